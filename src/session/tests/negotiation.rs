use super::*;
use crate::wire::Family::{Evpn, Rtc, Vpnv4, Vpnv6};
use crate::wire::GracefulRestart;
use crate::wire::{Asn, Capabilities, OrfType, OrfTypeSet, PerFamily};

fn orf_codes(types: &PerFamily<OrfTypeSet>) -> [Vec<u8>; 4] {
    FAMILIES.map(|family| types[family].iter().map(|kind| kind as u8).collect())
}

#[test]
fn two_reflectors_with_default_settings_agree_on_the_defaults() {
    let pair = Pair::with_keys("", "");
    let agreed = pair.negotiated(A);
    assert_eq!((agreed.peer_id, agreed.peer_as, agreed.hold_time), ([192, 0, 2, 2].into(), Asn(65000), secs(90)));
    assert!(
        agreed.four_octet_as
            && agreed.route_refresh
            && agreed.enhanced_refresh
            && agreed.send_ipv6_next_hop.contains(Family::Vpnv4)
    );
    assert_eq!((agreed.families, agreed.max_send, agreed.max_receive), (FamilySet::DEFAULT, 65535, 65535));
    assert!(agreed.add_path_send.is_empty() && agreed.add_path_receive.is_empty() && !agreed.knows_long_lived);
    let (families, forwarding) = (FamilySet::DEFAULT, FamilySet::DEFAULT);
    let restart = GracefulRestart { restarting: false, notification: true, time: secs(120), families, forwarding };
    assert_eq!(agreed.graceful_restart, Some(restart));
    assert_eq!([&agreed.local_open, &agreed.peer_open], [&pair.sides[A].sent[0], &pair.sides[B].sent[0]]);
    assert_eq!(orf_codes(&agreed.peer_capabilities.orf_receive), [&[64, 65, 66][..], &[64, 65, 66], &[65, 66], &[]]);
}

#[test]
fn a_peer_without_capabilities_is_established_with_nothing() {
    let bare = SessionConfig { capabilities: Capabilities::default(), ..configured(B, "") };
    let pair = Pair::joined(configured(A, "add-path = 'all'\nlong-lived-stale-time = 600"), bare);
    let agreed = pair.negotiated(A);
    assert!(agreed.families.is_empty() && agreed.graceful_restart.is_none() && agreed.add_path_send.is_empty());
    assert!(!(agreed.four_octet_as || agreed.route_refresh || agreed.enhanced_refresh || agreed.knows_long_lived));
    // We offered extended messages, so we must take them.
    assert_eq!((agreed.max_send, pair.sides[A].session.max_receive(pair.connection(A))), (4096, 65535));
    assert_eq!(pair.sides[B].session.max_receive(pair.connection(B)), 4096);
}

#[test]
fn add_path_and_orf_need_opposite_directions_and_a_common_family() {
    let mut pe = SessionConfig::internal(Asn(65000), [192, 0, 2, 2].into(), set(&[Vpnv4, Evpn, Rtc]));
    pe.capabilities.route_refresh = false;
    pe.capabilities.add_path_send = set(&[Vpnv4, Vpnv6]);
    pe.capabilities.add_path_receive = set(&[Rtc]);
    pe.capabilities.orf_send = PerFamily::from_fn(|_| OrfType::ALL.into_iter().collect());
    pe.capabilities.orf_receive[Evpn] = OrfType::ALL.into_iter().collect();
    let pair = Pair::joined(configured(A, "add-path = 2\norf = ['prefix', 'rd']\nmax-routes-per-rd = 10"), pe);
    let agreed = pair.negotiated(A);
    assert_eq!((agreed.add_path_receive, agreed.add_path_send), (set(&[Vpnv4]), set(&[Rtc])));
    assert_eq!(orf_codes(&agreed.orf_receive), [&[64, 66][..], &[], &[66], &[]]);
    assert_eq!(orf_codes(&agreed.orf_send), [&[][..], &[], &[66], &[]]);
    assert_eq!(agreed.orf_receive, pair.negotiated(B).orf_send);
    assert!(agreed.route_refresh, "ORF implies it");
}

#[test]
fn the_long_lived_stale_time_is_capped_by_ours() {
    let pair = Pair::with_keys("long-lived-stale-time = 600", "long-lived-stale-time = 9000\nfamilies = ['evpn']");
    let agreed = pair.negotiated(A);
    assert_eq!(FAMILIES.map(|family| agreed.long_lived[family]), [None, None, Some(secs(600)), None]);
    assert_eq!((agreed.knows_long_lived, agreed.long_lived_forwarding), (true, set(&[Evpn])));
}

#[test]
fn long_lived_restart_is_void_without_graceful_restart() {
    let mut peer = configured(B, "long-lived-stale-time = 600");
    peer.capabilities.graceful_restart = None;
    let pair = Pair::joined(configured(A, "long-lived-stale-time = 600"), peer);
    let agreed = pair.negotiated(A);
    assert!(agreed.long_lived[Vpnv4].is_none() && !agreed.knows_long_lived && !agreed.restarts_gracefully());
}
