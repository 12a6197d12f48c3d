//! The packets that we send, and those that we do not take.

use std::net::{Ipv6Addr, SocketAddrV6};

use super::*;
use crate::common::namespace::{Namespace, index_of, ip, isolated};

#[test]
fn auto_keeps_to_the_mode_of_the_peer_and_our_packets_are_as_the_rfcs_ask() {
    for port in [SINGLE_HOP, MULTIHOP] {
        let scene = Scene::new("bfd = { interval = '50ms', multiplier = 4 }");
        let bfd = scene.bfd(Script { port, is_silent: true, ..PLAIN });
        let first = bfd.wait(|packet| packet.state == DOWN);
        assert_eq!((first.desired_tx_ms, first.required_rx_ms, first.multiplier), (1000, 50, 4));
        bfd.change(|script| script.is_silent = false);
        bfd.wait(|packet| (packet.state, packet.flags, packet.desired_tx_ms) == (UP, POLL, 50));
        bfd.wait(|packet| (packet.state, packet.flags, packet.desired_tx_ms) == (UP, 0, 50));
        scene.daemon.wait_bfd(json!({ "multihop": port == MULTIHOP, "transmit-interval-ms": 100.0 }));
        assert!(first.source.ip() == scene.reflector && first.source.port() >= 49152, "{first:?}");
        for packet in bfd.heard() {
            assert_eq!((packet.source, packet.ttl, packet.flags & C_BIT), (first.source, 255, 0));
        }
    }
}

#[test]
fn a_poll_is_answered_with_a_final() {
    let scene = Scene::new(FAST);
    let bfd = scene.bfd_up(PLAIN);
    let ours = bfd.wait(|packet| packet.state == UP).discriminator;
    send_from(scene.address, 255, (scene.reflector, SINGLE_HOP).into(), &encode(UP, POLL, u8::MAX, ours));
    assert_eq!(bfd.wait(|packet| packet.flags & FINAL != 0).flags, FINAL);
}

#[test]
fn a_packet_from_too_far_away_is_discarded() {
    for (port, keys, least) in [(SINGLE_HOP, "", 255), (MULTIHOP, "ttl-security = 3", 253)] {
        let scene = Scene::new(&format!("{FAST}\n{keys}"));
        let bfd = scene.bfd(Script { port, ttl: least - 1, ..PLAIN });
        scene.daemon.wait_bfd(json!({ "last-discard": "ttl", "received-packets": 0 }));
        bfd.change(|script| script.ttl = least);
        scene.wait_up();
    }
}

#[test]
fn the_multihop_port_is_no_way_round_the_ttl_check_of_a_single_hop_session() {
    let scene = Scene::new(FAST);
    let (a, b) = scene.connect(scene.pe());
    let _bfd = scene.bfd_up(LINE_CARD);
    send_from(scene.address, 64, (scene.reflector, MULTIHOP).into(), &encode(DOWN, 0, 3, 0));
    scene.daemon.wait_bfd(json!({ "last-discard": "ttl" }));
    scene.assert_undisturbed(&a, &b);
}

#[test]
fn multihop_takes_any_ttl_without_ttl_security() {
    let scene = Scene::new("bfd = { multihop = true }");
    let _bfd = scene.bfd_up(Script { port: MULTIHOP, ttl: 1, ..PLAIN });
    scene.daemon.wait_bfd(json!({ "multihop": true, "discarded-packets": 0 }));
}

#[test]
fn bad_packets_and_those_of_other_sessions_leave_ours_up() {
    let scene = Scene::new(FAST);
    let (a, b) = scene.connect(scene.pe());
    let bfd = scene.bfd_up(LINE_CARD);
    let ours = bfd.wait(|packet| packet.state == UP).discriminator;
    let send = |port, datagram: &[u8]| send_from(scene.address, 255, (scene.reflector, port).into(), datagram);
    let down_with = |at: usize, octet: u8| {
        let mut datagram = encode(DOWN, 0, 3, 0);
        datagram[at] = octet;
        datagram
    };
    // The version, the M bit, the multiplier, the length twice, and the sender's discriminator.
    for (at, octet) in [(0, 0x40), (1, 0x41), (2, 0), (3, 23), (3, 25), (7, 0)] {
        send(SINGLE_HOP, &down_with(at, octet));
    }
    send(SINGLE_HOP, &[]);
    send(SINGLE_HOP, &encode(UP, 0, 3, 0));
    scene.wait_discarded("malformed", 8);
    send(SINGLE_HOP, &encode(DOWN, 0, 3, ours.wrapping_add(1).max(1)));
    send(MULTIHOP, &down_with(7, 99));
    scene.wait_discarded("other-session", 2);
    scene.daemon.wait_bfd(json!({ "session-state": "UP", "discarded-packets": 10 }));
    scene.assert_undisturbed(&a, &b);
}

#[test]
fn only_the_right_key_brings_a_session_up() {
    let scene = Scene::new("bfd = { interval = '50ms', secret = 'right' }");
    let bfd = scene.bfd(Script { is_silent: true, ..PLAIN });
    send_from(scene.address, 255, (scene.reflector, SINGLE_HOP).into(), &encode(DOWN, 0, 3, 0));
    scene.wait_discarded("authentication", 1);
    bfd.change(|script| (script.secret, script.is_silent) = (Some("wrong"), false));
    scene.wait_discarded("authentication", 2);
    scene.daemon.wait_bfd(json!({ "authenticated": true, "received-packets": 0 }));
    bfd.change(|script| script.secret = Some("right"));
    scene.wait_up();
    assert!(bfd.heard().iter().all(|packet| packet.has_secret(Some("right"))));
}

#[test]
fn strangers_are_counted_and_get_no_session_no_answer_and_no_log_line() {
    let scene = Scene::new(FAST);
    let _bfd = scene.bfd_up(PLAIN);
    scene.daemon.wait_log(&["BFD is up"]);
    let log = scene.daemon.log();
    for host in 2..=100 {
        let stranger = own_address(scene.config.port, host);
        send_from(stranger, 255, (scene.reflector, SINGLE_HOP).into(), &encode(DOWN, POLL, 3, 0));
    }
    scene.wait_discarded("stranger", 99);
    let stranger = BfdPeer::start(own_address(scene.config.port, 101), scene.reflector, PLAIN);
    scene.wait_discarded("stranger", 102);
    assert!(stranger.heard().is_empty());
    assert_eq!(scene.daemon.query("/v1/bfd").as_array().unwrap().len(), 1);
    assert_eq!(scene.daemon.log(), log);
}

#[test]
#[ignore = "needs root and iproute2"]
fn ipv6_has_both_modes_and_answers_from_the_address_that_the_peer_chose() {
    for port in [SINGLE_HOP, MULTIHOP] {
        isolated(|| {
            let [address, chosen] = ["2001:db8::2", "2001:db8:1::1"].map(|text| text.parse::<IpAddr>().unwrap());
            let pe = Namespace::new();
            pe.link("access", "2001:db8::1/64 nodad", "2001:db8::2/64 nodad");
            ip(&format!("address add {chosen}/128 dev lo"));
            pe.run(|| ip(&format!("route add {chosen} via 2001:db8::1")));
            let config = Config::new().listen_on(Ipv6Addr::UNSPECIFIED.into());
            let daemon = config.neighbor(address, &format!("passive = true\nttl-security = 1\n{FAST}")).start();
            let bfd = pe.run(|| BfdPeer::start(address, chosen, Script { port, ttl: 254, ..LINE_CARD }));
            daemon.wait_bfd(json!({ "last-discard": "ttl", "received-packets": 0 }));
            bfd.change(|script| script.ttl = 255);
            daemon.wait_bfd(json!({ "remote-session-state": "UP", "multihop": port == MULTIHOP }));
            let packet = bfd.wait(|packet| packet.state == UP);
            assert_eq!((packet.source.ip(), packet.ttl), (chosen, 255));
            bfd.fall_silent();
            daemon.wait_bfd(json!({ "session-state": "DOWN", "failure-transitions": 1 }));
        });
    }
}

#[test]
#[ignore = "needs root and iproute2"]
fn a_link_local_neighbour_has_bfd_with_or_without_its_zone() {
    for entry in ["fe80::2%access", "fe80::2", "fe80::/64"] {
        isolated(|| {
            let [reflector, address] = ["fe80::1", "fe80::2"].map(|text| text.parse::<Ipv6Addr>().unwrap());
            let pe = Namespace::new();
            pe.link("access", "fe80::1/64 nodad", "fe80::2/64 nodad");
            let config = Config::new().listen_on(Ipv6Addr::UNSPECIFIED.into());
            let daemon = config.neighbor(entry, &format!("passive = true\n{FAST}")).start();
            let (a, bfd) = pe.run(|| {
                let scope = index_of("access");
                let remote = SocketAddrV6::new(reflector, daemon.port, 0, scope).into();
                let a = Pe::new(1).from("fe80::2").scope(scope).connect_to(remote);
                (a, BfdPeer::start(address.into(), reflector.into(), Script { scope, ..LINE_CARD }))
            });
            daemon.wait_bfd(json!({ "session-state": "UP", "local-address": "fe80::1" }));
            bfd.fall_silent();
            assert_eq!(a.wait_notification().cause(), BFD_DOWN);
        });
    }
}
