//! What each change of BFD's state does to the BGP session and its routes (RFC 5882 and RFC 9384).

use super::*;

#[test]
fn with_the_c_bit_the_routes_go_at_once_despite_graceful_restart() {
    for (flags, outer) in [(N_BIT, HARD_RESET), (0, BFD_DOWN)] {
        let scene = Scene::new(FAST);
        let (a, b) = scene.connect(scene.pe().graceful_restart(flags, 4000));
        let bfd = scene.bfd_up(LINE_CARD);
        bfd.fall_silent();
        let notification = a.wait_notification();
        assert_eq!((codes(&notification), notification.cause()), (outer, BFD_DOWN));
        expect(&b, &b, [], [&site()]);
        bfd.wait(|packet| (packet.state, packet.diagnostic, packet.desired_tx_ms) == (DOWN, 1, 1000));
        assert!(scene.neighbor()["last-error"].as_str().unwrap().contains("no BFD packet came for 100 ms"));
    }
}

#[test]
fn with_the_c_bit_a_failure_ends_a_restart_that_is_under_way() {
    let scene = Scene::new(FAST);
    let (a, b) = scene.connect(scene.pe().graceful_restart(0, 4000));
    let bfd = scene.bfd_up(LINE_CARD);
    drop(a);
    scene.wait_neighbor("session-state", "ACTIVE");
    expect_nothing(&b, &b);
    bfd.fall_silent();
    expect(&b, &b, [], [&site()]);
}

#[test]
fn without_the_c_bit_the_routes_are_kept_and_lose_to_a_fresh_path() {
    for flags in [N_BIT, 0] {
        let scene = Scene::new(FAST);
        let (a, b) = scene.connect(scene.pe().graceful_restart(flags, 4000));
        scene.bfd_up(PLAIN).fall_silent();
        assert_eq!(codes(&a.wait_notification()), BFD_DOWN);
        expect_nothing(&b, &b);
        let c = Pe::new(3).connect(&scene.daemon);
        c.announce([&site().local_pref(1).label(33)]);
        b.wait_path(&site(), |path| path.get_label() == 33);
        c.withdraw([&site()]);
        b.wait_path(&site(), |path| path.get_label() == site().get_label());
    }
}

#[test]
fn without_the_c_bit_the_routes_go_if_there_is_no_restart_to_wait_for() {
    for (keys, restarts) in [("", false), ("max-restart-time = 0", true)] {
        let scene = Scene::new(&format!("{FAST}\n{keys}"));
        let (a, b) = scene.connect(if restarts { scene.pe().graceful_restart(N_BIT, 4000) } else { scene.pe() });
        scene.bfd_up(PLAIN).fall_silent();
        assert_eq!(a.wait_notification().cause(), BFD_DOWN);
        expect(&b, &b, [], [&site()]);
    }
}

#[test]
fn a_peer_that_says_down_has_failed_and_may_come_back() {
    let scene = Scene::new(FAST);
    let (a, b) = scene.connect(scene.pe());
    let bfd = scene.bfd_up(LINE_CARD);
    // A BGP session that is younger than the last good packet would be spared.
    let received = || scene.daemon.query("/v1/bfd")[0]["received-packets"].as_u64();
    let before = received();
    wait_until("another packet is in", || received() > before);
    bfd.signal_down();
    assert_eq!(a.wait_notification().cause(), BFD_DOWN);
    expect(&b, &b, [], [&site()]);
    bfd.change(|script| script.is_silent = false);
    scene.wait_up();
    deliver(&scene.pe().connect(&scene.daemon), &b, [&site()]);
    assert_eq!(scene.neighbor()["bfd-failures"], 1);
}

#[test]
fn admin_down_and_the_silence_after_it_are_no_failure() {
    let scene = Scene::new(FAST);
    let (a, b) = scene.connect(scene.pe());
    let bfd = scene.bfd_up(LINE_CARD);
    bfd.change(|script| script.is_admin_down = true);
    scene.daemon.wait_bfd(json!({ "session-state": "DOWN", "remote-session-state": "ADMIN_DOWN" }));
    bfd.fall_silent();
    scene.daemon.wait_bfd(json!({ "remote-session-state": null }));
    scene.wait_neighbor("bfd-state", "DOWN");
    scene.assert_undisturbed(&a, &b);
}

#[test]
fn a_session_that_never_came_up_takes_nothing_down() {
    let scene = Scene::new(FAST);
    let (a, b) = scene.connect(scene.pe());
    let bfd = scene.bfd(Script { is_silent: true, ..PLAIN });
    send_from(scene.address, 255, (scene.reflector, SINGLE_HOP).into(), &encode(DOWN, C_BIT, 1, 0));
    bfd.wait(|packet| packet.state == INIT);
    bfd.wait(|packet| (packet.state, packet.diagnostic) == (DOWN, 1));
    scene.assert_undisturbed(&a, &b);
}

#[test]
fn we_say_admin_down_when_we_stop_or_restart() {
    for command in [&["stop"][..], &["stop", "--restart"]] {
        let scene = Scene::new(FAST);
        let bfd = scene.bfd_up(PLAIN);
        scene.daemon.run(command);
        assert_eq!(bfd.wait(|packet| packet.state == ADMIN_DOWN).diagnostic, 7);
    }
}

#[test]
fn a_neighbour_that_is_shut_down_hears_admin_down_and_has_bfd_again_when_enabled() {
    let scene = Scene::new(FAST);
    let (bfd, address) = (scene.bfd_up(PLAIN), scene.address.to_string());
    scene.daemon.run(&["neighbor", "shutdown", &address]);
    bfd.wait(|packet| packet.state == ADMIN_DOWN);
    scene.daemon.run(&["neighbor", "enable", &address]);
    scene.wait_up();
    assert_eq!(scene.neighbor()["bfd-failures"], 0);
}

#[test]
fn a_member_of_a_range_has_bfd_from_its_first_connection() {
    let scene = Scene::with(|config, _| {
        let range = format!("{}/25", own_address(config.port, 128));
        config.neighbor(range, FAST)
    });
    let bfd = scene.bfd(LINE_CARD);
    scene.wait_discarded("stranger", 1);
    let (a, b) = scene.connect(scene.pe());
    scene.wait_up();
    bfd.fall_silent();
    assert_eq!(a.wait_notification().cause(), BFD_DOWN);
    expect(&b, &b, [], [&site()]);
}
