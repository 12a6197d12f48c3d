//! BFD through an upgrade.

use serde_json::json;

use super::peer::PLAIN;
use super::{FAST, Scene};
use crate::common::*;

fn packets_received(scene: &Scene) -> u64 {
    scene.daemon.query("/v1/bfd")[0]["received-packets"].as_u64().unwrap()
}

#[test]
fn the_session_is_slowed_for_an_upgrade_and_stays_the_same_whatever_comes_of_that() {
    let scene = Scene::new(FAST);
    let (a, b) = scene.connect(scene.pe());
    let _peer = scene.bfd_up(PLAIN);
    let before = scene.daemon.query("/v1/bfd")[0].take();
    for outcome in [libc::SIGKILL, libc::SIGCONT] {
        let (mut command, stopped) = scene.daemon.upgrade_until(3, "60");
        scene.daemon.wait_bfd(json!({ "transmit-interval-ms": 1000.0 }));
        send_signal(stopped.unwrap(), outcome);
        assert_eq!(command.wait().unwrap().success(), outcome == libc::SIGCONT);
        let so_far = packets_received(&scene);
        wait_until("packets go on", || packets_received(&scene) > so_far + 5);
        scene
            .daemon
            .wait_bfd(json!({ "transmit-interval-ms": 100.0, "local-discriminator": before["local-discriminator"] }));
        scene.assert_undisturbed(&a, &b);
    }
}

#[test]
fn a_failure_during_the_pause_is_acted_on_by_the_new_program() {
    let scene = Scene::new(FAST);
    let (a, b) = scene.connect(scene.pe());
    let peer = scene.bfd_up(PLAIN);
    let (mut command, stopped) = scene.daemon.upgrade_until(3, "60");
    drop(peer);
    scene.daemon.wait_bfd(json!({ "session-state": "DOWN" }));
    send_signal(stopped.unwrap(), libc::SIGCONT);
    assert!(command.wait().unwrap().success());
    assert_eq!(a.wait_notification().cause(), super::BFD_DOWN);
    b.wait_table([]);
}

#[test]
fn an_upgrade_that_would_leave_the_address_of_a_session_is_refused() {
    let scene = Scene::new(FAST);
    let (a, b) = scene.connect(scene.pe());
    let _peer = scene.bfd_up(PLAIN);
    scene.daemon.write_config(&scene.config.clone().listen_on(own_address(scene.config.port, 2)).text());
    let complaint = String::from_utf8(scene.daemon.output(&["upgrade"]).stderr).unwrap();
    assert!(complaint.contains(&format!("is at {}, which `listen` no longer has", scene.reflector)), "{complaint}");
    scene.daemon.wait_bfd(json!({ "session-state": "UP", "transmit-interval-ms": 100.0 }));
    scene.assert_undisturbed(&a, &b);
}
