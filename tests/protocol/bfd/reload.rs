//! A reload changes BFD, and never resets BGP for it.

use std::net::UdpSocket;

use super::*;

#[test]
fn bfd_is_added_retimed_and_removed_under_a_running_session() {
    let scene = Scene::new("");
    let (a, b) = scene.connect(scene.pe());
    scene.reload(FAST);
    let bfd = scene.bfd_up(LINE_CARD);
    let first = bfd.wait(|packet| packet.state == UP).discriminator;

    scene.reload("bfd = { interval = '200ms', multiplier = 5, strict = true }");
    let poll = bfd.wait(|packet| packet.desired_tx_ms == 200);
    assert_eq!((poll.state, poll.flags, poll.required_rx_ms, poll.multiplier), (UP, POLL, 200, 5));
    assert_eq!(poll.discriminator, first);
    scene.daemon.wait_bfd(json!({ "transmit-interval-ms": 200.0, "detection-time-ms": 255.0 * 200.0 }));

    scene.reload("");
    bfd.wait(|packet| packet.state == ADMIN_DOWN);
    wait_until("the session has ended", || scene.daemon.query("/v1/bfd") == json!([]));
    wait_until("the port is free", || UdpSocket::bind((scene.reflector, SINGLE_HOP)).is_ok());
    scene.assert_undisturbed(&a, &b);
}

#[test]
fn a_new_key_ends_the_old_session_under_the_old_key() {
    let scene = Scene::new("bfd = { interval = '50ms', secret = 'old' }");
    let (a, b) = scene.connect(scene.pe());
    let bfd = scene.bfd_up(Script { secret: Some("old"), ..LINE_CARD });
    scene.reload("bfd = { interval = '50ms', secret = 'new' }");
    assert!(bfd.wait(|packet| packet.state == ADMIN_DOWN).has_secret(Some("old")));
    bfd.wait(|packet| packet.has_secret(Some("new")));
    bfd.change(|script| script.secret = Some("new"));
    scene.wait_up();
    scene.assert_undisturbed(&a, &b);
}

#[test]
fn a_new_mode_ends_the_old_session_in_the_old_mode() {
    let scene = Scene::new("bfd = { interval = '50ms', multihop = false }");
    let (a, b) = scene.connect(scene.pe());
    let old = scene.bfd_up(LINE_CARD);
    scene.reload("bfd = { interval = '50ms', multihop = true }");
    old.wait(|packet| packet.state == ADMIN_DOWN);
    let _new = scene.bfd_up(Script { port: MULTIHOP, ..LINE_CARD });
    scene.daemon.wait_bfd(json!({ "multihop": true }));
    scene.assert_undisturbed(&a, &b);
}

#[test]
fn a_neighbour_that_is_removed_hears_admin_down() {
    let scene = Scene::new(FAST);
    let bfd = scene.bfd_up(PLAIN);
    scene.daemon.reload(&scene.config.clone().without(scene.address));
    assert_eq!(bfd.wait(|packet| packet.state == ADMIN_DOWN).diagnostic, 7);
}

#[test]
fn a_port_that_is_taken_refuses_the_whole_reload_and_says_what_to_do() {
    let scene = Scene::new("");
    let (a, b) = scene.connect(scene.pe());
    let other_daemon = UdpSocket::bind((scene.reflector, MULTIHOP)).unwrap();
    scene.daemon.write_config(&scene.config_with(FAST).without(address(2)).text());
    let refusal = scene.daemon.output(&["reload"]);
    let said = String::from_utf8_lossy(&refusal.stderr);
    assert!(!refusal.status.success());
    assert!(said.contains(&format!("cannot listen for BFD on {}:4784", scene.reflector)), "{said}");
    assert!(said.contains("stop the other BFD daemon"), "{said}");
    assert_eq!(scene.daemon.output(&["reload", "--dry-run"]).status.code(), Some(2));
    assert_eq!(scene.daemon.query("/v1/bfd"), json!([]));
    scene.assert_undisturbed(&a, &b);

    drop(other_daemon);
    scene.reload(FAST);
    scene.bfd_up(PLAIN);
}
