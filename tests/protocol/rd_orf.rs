//! RD-ORF (draft-wang-idr-rd-orf-07), received and sent.

use crate::orf::{ADD, DENY, RD, REMOVE, REMOVE_ALL};
use crate::scene::*;

/// Section 3 of the draft.
fn entry(action: u8, sequence: u32, rd_number: u32) -> Vec<u8> {
    [&[action | DENY][..], &sequence.to_be_bytes(), &rd(rd_number)].concat()
}

fn rd_orf_scene(family: Family) -> (Daemon, Peer, Peer) {
    let (daemon, a, b) = scene("", Pe::new(2).orf(family, &[RD], 2));
    b.send(&refresh(family, 0));
    b.wait_end_of_rib(&[family]);
    (daemon, a, b)
}

#[test]
fn an_rd_is_withdrawn_and_held_back_from_that_peer_alone() {
    let makers: [fn(u32, u8) -> Route; 3] = [
        |rd, host| vpn(rd, &format!("10.0.0.{host}/32")),
        |rd, host| vpn(rd, &format!("2001:db8::{host}/128")),
        |rd, host| mac_route(rd, [2, 0, 0, 0, 0, host], &[]),
    ];
    for make in makers {
        let [early, late, other, late_other] =
            [(1, 1), (1, 2), (2, 1), (2, 2)].map(|(rd, n)| make(rd, n).targets(&[X]));
        let (daemon, a, b) = rd_orf_scene(early.family);
        let c = Pe::new(3).connect(&daemon);
        deliver(&a, &b, [&early, &other]);
        b.send(&orf(early.family, IMMEDIATE, RD, &entry(ADD, 1, 1)));
        expect(&a, &b, [], [&early]);
        a.announce([&late, &late_other]);
        expect(&a, &b, [&late_other], []);
        expect(&a, &c, [&early, &late, &other, &late_other], []);
        b.send(&orf(early.family, IMMEDIATE, RD, &entry(REMOVE, 1, 1)));
        expect(&a, &b, [&early, &late], []);
    }
}

#[test]
fn only_the_shard_of_the_rd_does_any_work() {
    let (daemon, a, b) = rd_orf_scene(VPNV4);
    let routes = spread(1, 1600, X);
    deliver(&a, &b, &routes);
    let before = visited(&daemon);
    b.send(&orf(VPNV4, IMMEDIATE, RD, &entry(ADD, 1, 1)));
    expect(&a, &b, [], &routes[..100]);
    let mut work: Vec<_> = visited(&daemon).iter().zip(before).map(|(after, before)| after - before).collect();
    work.sort_unstable();
    assert_eq!(work, [0, 0, 100]);
    b.send(&orf(VPNV4, IMMEDIATE, RD, &[REMOVE_ALL]));
    expect(&a, &b, &routes[..100], []);
}

#[test]
fn an_entry_in_the_layout_of_the_successor_is_logged_and_never_misread() {
    let (daemon, a, b) = rd_orf_scene(VPNV4);
    b.send(&orf(VPNV4, IMMEDIATE, RD, &entry(ADD, 1, 1)));
    b.sync();
    a.announce([&route(1, &[X]), &route(2, &[X])]);
    expect(&a, &b, [&route(2, &[X])], []);
    // Sequence, Length, RD and TLVs. The third block has 26 octets, like two entries of the draft.
    for block in [
        "00 ffffffff 0008 0000000000000000",
        "20 00000002 000e 0000fde800000002 0104c0000201",
        "20 00000002 0013 0000fde800000002 050102 0306fde800000001",
        "30 00000002 0000fde800000002",
        "20 00000002 0000fde800000002 20",
    ] {
        b.send(&orf(VPNV4, IMMEDIATE, RD, &hex(block)));
        expect_nothing(&a, &b);
    }
    daemon.wait_log(&["127.0.1.2", "successor"]);
}

/// The ORF entry of the next ROUTE-REFRESH for VPNv4 that has one.
fn wait_entry(peer: &Peer) -> Vec<u8> {
    let entry = |event: &Event| match event {
        Event::Refresh(VPNV4, tail) => tail.strip_prefix(&[IMMEDIATE, RD, 0, 13]).map(<[u8]>::to_vec),
        _ => None,
    };
    peer.wait("an RD-ORF", |heard| heard.events.iter().any(|event| entry(event).is_some()));
    peer.take_events().iter().find_map(entry).unwrap()
}

#[test]
fn a_runaway_rd_is_cut_off_by_an_orf_until_the_operator_lifts_it() {
    let (daemon, a, b) = scene("max-routes-per-rd = 10", Pe::new(2).orf(VPNV4, &[RD], 1));
    assert!(b.open().orf_types(VPNV4).contains(&(RD, 3)));
    // A peer that takes ORFs sends nothing before our first refresh.
    b.wait("the first refresh", |heard| heard.events.iter().any(|event| matches!(event, Event::Refresh(VPNV4, _))));
    let (runaway, healthy) = (hosts(&route(1, &[X]), 0..50), hosts(&route(2, &[X]), 0..10));
    b.announce(runaway.iter().chain(&healthy));
    let added = wait_entry(&b);
    assert_eq!((added[0], &added[5..]), (ADD | DENY, &rd(1)[..]));
    expect(&b, &a, runaway[..10].iter().chain(&healthy), []);
    daemon.wait_log(&["127.0.1.2", "65000:1"]);
    assert!(daemon.run(&["show", "alarms"]).contains("65000:1"));

    b.withdraw(&runaway);
    expect(&b, &a, [], &runaway[..10]);
    assert!(!b.take_events().iter().any(|event| matches!(event, Event::Refresh(..))));
    daemon.run(&["neighbor", "lift", "127.0.1.2", "65000:1"]);
    assert_eq!(wait_entry(&b), [&[REMOVE | DENY], &added[1..]].concat());
    deliver(&b, &a, &runaway[40..]);
    assert!(!daemon.run(&["show", "alarms"]).contains("65000:1"));
}

#[test]
fn a_neighbour_that_takes_no_orf_has_its_excess_refused_and_is_asked_again_after_a_lift() {
    let (daemon, a, b) = scene("max-routes-per-rd = 10", Pe::new(2));
    let runaway = hosts(&route(1, &[X]), 0..50);
    b.announce(runaway.iter().chain([&route(2, &[X])]));
    expect(&b, &a, runaway[..10].iter().chain([&route(2, &[X])]), []);
    wait_until("the alarm is up", || daemon.run(&["show", "alarms"]).contains("65000:1"));
    assert!(!b.take_events().iter().any(|event| matches!(event, Event::Refresh(..))));
    daemon.run(&["neighbor", "lift", "127.0.1.2", "65000:1"]);
    b.wait_event(&Event::Refresh(VPNV4, Vec::new()));
}
