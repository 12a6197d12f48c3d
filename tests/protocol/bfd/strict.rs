//! Strict mode (draft-ietf-idr-bgp-bfd-strict-mode).

use super::*;

const STRICT_CAPABILITY: u8 = 74;
const NEGOTIATED: &str = "bfd = { interval = '50ms', strict = true }";
const ALWAYS: &str = "bfd = { interval = '50ms', strict = 'always' }";

/// A handshake in which the PE has done all of its part.
fn offer(scene: &Scene, pe: Pe) -> Peer {
    let peer = pe.dial(&scene.daemon);
    peer.send(&pe.open.encode());
    assert_eq!(peer.open().capability(STRICT_CAPABILITY), Some(Vec::new()));
    peer.confirm();
    peer
}

fn strict_pe(scene: &Scene) -> Pe {
    scene.pe().offer(STRICT_CAPABILITY, &[])
}

#[track_caller]
fn assert_waits(scene: &Scene, peer: &Peer) {
    scene.wait_neighbor("session-state", "OPENSENT");
    settle(&[&Pe::new(2).connect(&scene.daemon)]);
    assert_eq!((peer.heard(|heard| heard.keepalives), &scene.neighbor()["session-state"]), (0, &json!("OPENSENT")));
}

#[test]
fn the_handshake_waits_until_bfd_is_up_or_switched_off_at_the_peer() {
    for is_admin_down in [false, true] {
        let scene = Scene::new(NEGOTIATED);
        let a = offer(&scene, strict_pe(&scene));
        assert_waits(&scene, &a);
        let _bfd = scene.bfd(Script { is_admin_down, ..PLAIN });
        a.wait_end_of_rib(&[VPNV4]);
    }
}

#[test]
fn a_peer_without_the_capability_waits_only_under_always() {
    let scene = Scene::new(NEGOTIATED);
    offer(&scene, scene.pe()).wait_end_of_rib(&[VPNV4]);
    let scene = Scene::new(ALWAYS);
    let a = offer(&scene, scene.pe());
    assert_waits(&scene, &a);
    let _bfd = scene.bfd(PLAIN);
    a.wait_end_of_rib(&[VPNV4]);
}

#[test]
fn the_capability_is_ours_only_in_strict_mode() {
    let scene = Scene::new(FAST);
    assert_eq!(strict_pe(&scene).connect(&scene.daemon).open().capability(STRICT_CAPABILITY), None);
}

#[test]
fn a_wait_in_vain_ends_with_a_cease_after_the_hold_time() {
    let scene = Scene::new(NEGOTIATED);
    let pe = strict_pe(&scene).hold_time(3);
    let a = pe.dial(&scene.daemon);
    a.send(&pe.open.encode());
    assert_eq!(codes(&a.wait_notification()), BFD_DOWN);
    assert_eq!(a.heard(|heard| heard.keepalives), 0);
}

#[test]
fn a_reload_that_ends_strict_mode_lets_the_handshake_finish() {
    for keys in [FAST, ""] {
        let scene = Scene::new(ALWAYS);
        let a = offer(&scene, scene.pe());
        assert_waits(&scene, &a);
        scene.reload(keys);
        a.wait_end_of_rib(&[VPNV4]);
    }
}

#[test]
fn a_member_of_a_range_gets_its_bfd_session_while_it_waits() {
    let scene = Scene::with(|config, _| {
        let range = format!("{}/25", own_address(config.port, 128));
        config.neighbor(range, ALWAYS)
    });
    let _bfd = scene.bfd(PLAIN);
    let a = offer(&scene, scene.pe());
    a.wait_end_of_rib(&[VPNV4]);
    assert_eq!(scene.neighbor()["bfd-state"], "UP");
}
