//! What an operator sees of BFD.

use super::*;

/// The row of PE 1 in `show bfd`, with single spaces.
fn row(scene: &Scene) -> String {
    let text = scene.daemon.run(&["show", "bfd", &scene.address.to_string()]);
    text.lines().nth(1).unwrap().split_whitespace().collect::<Vec<_>>().join(" ")
}

#[track_caller]
fn assert_has(text: &str, part: &str) {
    assert!(text.contains(part), "{part:?} in {text}");
}

#[test]
fn the_table_the_summary_and_the_metrics_follow_a_session() {
    let scene = Scene::new("bfd = { interval = '50ms', multihop = false }");
    let (a, _b) = scene.connect(scene.pe());
    let summary = || scene.daemon.run(&["show", "summary"]);
    let of_pe = |name: &str| scene.metric(&format!("vpnrr_neighbor_bfd_{name}{{neighbor=\"{}\"}}", scene.address));
    assert_has(&row(&scene), "- single hop 1000 ms - 0 the peer is silent");
    assert_has(&summary(), "BFD up: 0 of 1.");
    assert_has(&summary(), "(BFD down)");

    let bfd = scene.bfd_up(LINE_CARD);
    assert_has(&row(&scene), "UP single hop 100 ms 25500 ms 0");
    assert_has(&summary(), "BFD up: 1 of 1.");
    assert!(!summary().contains("BFD down"));
    assert_eq!([of_pe("up"), of_pe("failures_total")], [Some(1.0), Some(0.0)]);
    let view = scene.daemon.json(&["show", "bfd"])[0].take();
    assert_eq!(view["local-address"], scene.reflector.to_string());
    assert_eq!(view["remote-discriminator"], DISCRIMINATOR);
    assert_eq!(view["remote-control-plane-independent"], true);

    bfd.fall_silent();
    a.wait_closed();
    assert_has(&row(&scene), "- single hop 1000 ms - 1 the peer is silent");
    assert_has(&scene.daemon.run(&["show", "neighbors", &scene.address.to_string()]), "DOWN, failures 1");
    assert_eq!([of_pe("up"), of_pe("failures_total")], [Some(0.0), Some(1.0)]);
    assert!(scene.metric("vpnrr_bfd_busy_seconds_total") > Some(0.0));
    assert_eq!(scene.metric(&format!("vpnrr_neighbor_bfd_up{{neighbor=\"{}\"}}", address(2))), None);
    scene.daemon.wait_log(&["BFD is down", "no BFD packet came"]);
}

#[test]
fn the_note_says_why_a_session_is_not_up() {
    for (script, note) in [
        (Script { ttl: 64, ..PLAIN }, "the last for: ttl"),
        (Script { is_admin_down: true, ..PLAIN }, "the peer has switched BFD off"),
    ] {
        let scene = Scene::new(FAST);
        let _bfd = scene.bfd(script);
        wait_until(note, || row(&scene).ends_with(note));
    }
}
