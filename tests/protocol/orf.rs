//! The ORF framework (RFC 5291) and prefix ORF (RFC 5292).

use crate::scene::*;

pub const PREFIX: u8 = 64;
pub const COVERING: u8 = 65;
pub const RD: u8 = 66;

pub const ADD: u8 = 0x00;
pub const REMOVE: u8 = 0x40;
pub const REMOVE_ALL: u8 = 0x80;
pub const DENY: u8 = 0x20;

/// RFC 5292, section 3.
pub fn prefix_entry(common: u8, sequence: u32, min: u8, max: u8, prefix: &str) -> Vec<u8> {
    let (address, length) = prefix.split_once('/').unwrap();
    let length: u8 = length.parse().unwrap();
    [&[common][..], &sequence.to_be_bytes(), &[min, max, length], &octets(address)[..length.div_ceil(8).into()]]
        .concat()
}

/// The entry that names `route(number, ..)`.
fn exact(common: u8, number: u8) -> Vec<u8> {
    prefix_entry(common, number.into(), 0, 0, &format!("10.{number}.0.0/16"))
}

/// PE 2 sends prefix ORFs for VPNv4, and has sent no refresh yet. PE 1 has announced the routes.
fn orf_scene(keys: &str) -> (Daemon, Peer, Peer, [Route; 3]) {
    let (daemon, a, b) = scene(keys, Pe::new(2).orf(VPNV4, &[PREFIX], 2));
    let routes = [1, 2, 3].map(|number| route(number, &[X]));
    a.announce(&routes);
    a.sync();
    (daemon, a, b, routes)
}

#[test]
fn orfs_are_offered_only_to_internal_neighbours_given_by_address() {
    let daemon = config("asn = 64500").pe(3, "orf = ['rd']").neighbor("127.0.1.0/24", "").start();
    let offered = |pe: Pe| {
        let open = pe.connect(&daemon).open();
        [VPNV4, VPNV6, EVPN, RTC].map(|family| open.orf_types(family))
    };
    let (all, rd) = (vec![(PREFIX, 1), (COVERING, 1), (RD, 1)], vec![(RD, 1)]);
    assert_eq!(offered(Pe::new(1)), [all.clone(), all.clone(), all[1..].to_vec(), vec![]]);
    assert_eq!(offered(Pe::new(3)), [rd.clone(), rd.clone(), rd, vec![]]);
    for pe in [Pe::new(2).asn(64500), Pe::new(9)] {
        assert!(offered(pe).iter().all(Vec::is_empty));
    }
}

#[test]
fn a_family_waits_for_the_first_refresh_and_the_others_do_not() {
    let (_daemon, a, b, routes) = orf_scene("orf-wait = 86400");
    deliver(&a, &b, [&vpn(1, "2001:db8::/32").targets(&[X])]);
    assert!(b.heard(|heard| !heard.ends_of_rib.contains(&VPNV4)));
    b.send(&refresh(VPNV4, 0));
    b.wait_end_of_rib(&[VPNV4]);
    expect(&a, &b, &routes, []);
}

#[test]
fn the_wait_for_the_first_refresh_is_bounded() {
    let (_daemon, a, b, routes) = orf_scene("orf-wait = '300ms'");
    b.wait_end_of_rib(&[VPNV4]);
    expect(&a, &b, &routes, []);
}

#[test]
fn add_remove_and_remove_all_send_only_the_routes_affected() {
    let (_daemon, a, b, [p, q, r]) = orf_scene("");
    let change = |entries: &[u8]| b.send(&orf(VPNV4, IMMEDIATE, PREFIX, entries));
    change(&exact(ADD, 1));
    expect(&a, &b, [&p], []);
    change(&exact(ADD, 2));
    // A peer would purge all else at the end of a partial refresh.
    b.wait_table([&p, &q]);
    b.sync();
    assert_eq!(b.take_events(), [Event::Announce(reflected(&q, 1))]);
    change(&[exact(ADD, 2), exact(REMOVE, 3)].concat());
    expect_nothing(&a, &b);
    change(&exact(REMOVE, 1));
    expect(&a, &b, [], [&p]);
    b.send(&refresh(VPNV4, 0));
    expect(&a, &b, [&q], []);
    change(&[REMOVE_ALL]);
    expect(&a, &b, [&p, &r], []);
}

#[test]
fn deferred_entries_take_effect_at_the_next_refresh() {
    let (_daemon, a, b, [p, q, r]) = orf_scene("");
    b.send(&orf(VPNV4, DEFER, PREFIX, &exact(ADD, 1)));
    expect_nothing(&a, &b);
    b.send(&orf(VPNV4, IMMEDIATE, PREFIX, &exact(ADD, 2)));
    expect(&a, &b, [&p, &q], []);
    b.send(&orf(VPNV4, DEFER, PREFIX, &[exact(REMOVE, 1), exact(ADD, 3)].concat()));
    expect_nothing(&a, &b);
    b.send(&refresh(VPNV4, 0));
    b.wait_table([&q, &r]);
}

#[test]
fn the_lowest_matching_sequence_decides_under_every_rd() {
    let (_daemon, a, b) = scene("", Pe::new(2).orf(VPNV4, &[PREFIX], 2).orf(VPNV6, &[PREFIX], 3));
    let v4 = [prefix_entry(ADD, 20, 16, 24, "10.0.0.0/8"), prefix_entry(ADD | DENY, 10, 0, 32, "10.9.0.0/16")];
    b.send(&orf(VPNV4, IMMEDIATE, PREFIX, &v4.concat()));
    b.send(&orf(VPNV6, IMMEDIATE, PREFIX, &prefix_entry(ADD, 1, 48, 0, "2001:db8::/32")));
    let under_many_rds = |prefixes: &[&str]| -> Vec<_> {
        prefixes.iter().flat_map(|prefix| (1..=8).map(|rd| vpn(rd, prefix).targets(&[X]))).collect()
    };
    let sent = under_many_rds(&["10.1.0.0/16", "10.1.1.0/24", "2001:db8:1::/48", "2001:db8::1/128"]);
    let held = under_many_rds(&["10.0.0.0/8", "10.1.1.0/25", "10.9.1.0/24", "11.1.0.0/16", "2001:db8::/47"]);
    a.announce(sent.iter().chain(&held));
    expect(&a, &b, &sent, []);
}

#[test]
fn an_orf_narrows_what_rt_constraint_selects() {
    let (_daemon, a, b) = scene("", Pe::new(2).rtc().orf(VPNV4, &[PREFIX], 2));
    b.send(&orf(VPNV4, IMMEDIATE, PREFIX, &[exact(ADD, 1), exact(ADD, 2)].concat()));
    let b = b.wanting(&[X]);
    a.announce([&route(1, &[X]), &route(2, &[Y]), &route(3, &[X])]);
    expect(&a, &b, [&route(1, &[X])], []);
}

#[test]
fn entries_that_make_no_sense_are_ignored_and_an_unknown_action_ends_the_orf() {
    let (daemon, a, b, [p, q, r]) = orf_scene("");
    b.send(&orf(VPNV4, IMMEDIATE, PREFIX, &exact(ADD, 1)));
    expect(&a, &b, [&p], []);
    b.send(&orf(VPNV4, 7, PREFIX, &exact(ADD, 2)));
    b.send(&message(ROUTE_REFRESH, &hex("0001 00 80 01 40 0020 00")));
    b.send(&orf(VPNV4, IMMEDIATE, RD, &[hex("20 00000001"), rd(1).to_vec()].concat()));
    b.send(&orf(VPNV4, IMMEDIATE, 99, &[1, 2, 3]));
    expect_nothing(&a, &b);
    daemon.wait_log(&["127.0.1.2", "when-to-refresh"]);
    b.send(&orf(VPNV4, IMMEDIATE, PREFIX, &exact(0xc0, 2)));
    expect(&a, &b, [&q, &r], []);
}

#[test]
fn orfs_end_with_their_session() {
    let (daemon, a, b, routes) = orf_scene("");
    b.send(&orf(VPNV4, IMMEDIATE, PREFIX, &exact(ADD, 1)));
    expect(&a, &b, &routes[..1], []);
    drop(b);
    let b = Pe::new(2).orf(VPNV4, &[PREFIX], 2).connect(&daemon);
    b.send(&refresh(VPNV4, 0));
    b.wait_table(&routes);
}
