//! Covering Prefixes ORF (RFC 7543 and its draft).

use crate::orf::{ADD, COVERING, DENY, REMOVE, REMOVE_ALL};
use crate::scene::*;

const VPN: Rt = X;
const IMPORT: Rt = Z;
const PULLED: Rt = [3, 3, 0, 0, 0, 0, 0, 0];

/// RFC 7543, section 2.
fn entry(common: u8, sequence: u32, lengths: [u8; 2], route_type: u8, host: &[u8]) -> Vec<u8> {
    [&[common][..], &sequence.to_be_bytes(), &lengths, &VPN, &IMPORT, &[route_type], host].concat()
}

fn pull(common: u8, host: &str) -> Vec<u8> {
    let host = octets(host);
    entry(common, host[host.len() - 1].into(), [1, 8 * host.len() as u8], 0, &host)
}

fn pulling(family: Family) -> Pe {
    Pe::new(2).orf(family, &[COVERING], 2)
}

fn in_vpn(rd: u32, prefix: &str) -> Route {
    vpn(rd, prefix).targets(&[VPN])
}

#[test]
fn every_route_of_the_vpn_that_covers_the_host_is_sent_with_the_marks() {
    let (daemon, a, b) = scene("", pulling(VPNV4));
    let c = Pe::new(3).connect(&daemon);
    let covers = [in_vpn(1, "192.0.2.0/24"), in_vpn(2, "192.0.2.0/25")];
    let others = [in_vpn(3, "0.0.0.0/0"), in_vpn(3, "200.1.1.1/32"), vpn(4, "192.0.2.0/26").targets(&[Y])];
    deliver(&a, &c, covers.iter().chain(&others));
    let body = "0001 00 80 01 41 001c 00 00000001 01 20 0002fde800000001 0002fde800000003 00 c0000201";
    b.send(&message(ROUTE_REFRESH, &hex(body)));
    expect(&a, &b, &covers, []);
    assert_eq!(b.wait_route(&covers[0]), reflected(&covers[0], 1).targets(&[VPN, IMPORT, PULLED]));
    expect_nothing(&a, &c);
    assert_eq!(Pe::new(4).connect(&daemon).wait_route(&covers[0]), reflected(&covers[0], 1));
}

#[test]
fn a_pull_follows_the_table_and_its_entries() {
    let (_daemon, a, b) = scene("", pulling(VPNV6));
    let change = |entries: &[u8]| b.send(&orf(VPNV6, IMMEDIATE, COVERING, entries));
    change(&[pull(ADD, "2001:db8:1::1"), pull(ADD, "2001:db8:2::2")].concat());
    let [both, first, neither] =
        ["2001:db8::/32", "2001:db8:1::/48", "2001:db8:3::/48"].map(|prefix| in_vpn(1, prefix));
    a.announce([&both, &first, &neither]);
    expect(&a, &b, [&both, &first], []);
    a.announce([&first.clone().targets(&[Y])]);
    expect(&a, &b, [], [&first]);
    deliver(&a, &b, [&first]);
    change(&pull(REMOVE, "2001:db8:1::1"));
    expect(&a, &b, [], [&first]);
    change(&[REMOVE_ALL]);
    expect(&a, &b, [&both, &first, &neither], []);
    assert!(b.routes().iter().all(|route| route.get_targets() == [VPN]));
}

#[test]
fn the_longest_cover_is_found_across_rds_and_shards() {
    let (_daemon, a, b) = scene("cp-orf-match = 'longest'", pulling(VPNV4));
    let under = |rds: std::ops::Range<u32>, prefix| rds.map(|rd| in_vpn(rd, prefix)).collect::<Vec<_>>();
    let (short, long, longest) =
        (under(0..16, "192.0.0.0/16"), under(16..32, "192.0.2.0/24"), in_vpn(40, "192.0.2.0/28"));
    a.announce(short.iter().chain(&long));
    a.sync();
    b.send(&orf(VPNV4, IMMEDIATE, COVERING, &pull(ADD, "192.0.2.1")));
    expect(&a, &b, &long, []);
    a.announce([&longest]);
    expect(&a, &b, [&longest], &long);
    a.withdraw([&longest]);
    expect(&a, &b, &long, [&longest]);
    a.withdraw(&long);
    expect(&a, &b, &short, &long);
}

#[test]
fn one_bad_entry_voids_its_whole_message() {
    let (daemon, a, b) = scene("", pulling(VPNV4));
    let (first, second) = (in_vpn(1, "192.0.2.1/32"), in_vpn(1, "192.0.2.2/32"));
    a.announce([&first, &second]);
    b.send(&orf(VPNV4, IMMEDIATE, COVERING, &pull(ADD, "192.0.2.1")));
    expect(&a, &b, [&first], []);
    let host = [192, 0, 2, 9];
    for bad in [
        entry(ADD | DENY, 9, [1, 32], 0, &host),
        entry(ADD, 9, [1, 33], 0, &host),
        entry(ADD, 9, [25, 24], 0, &host),
        entry(ADD, 9, [1, 32], 2, &host),
        entry(ADD, 9, [1, 32], 0, &host[..3]),
    ] {
        b.send(&orf(VPNV4, IMMEDIATE, COVERING, &[pull(REMOVE, "192.0.2.1"), pull(ADD, "192.0.2.2"), bad].concat()));
        expect_nothing(&a, &b);
    }
    daemon.wait_log(&["127.0.1.2", "CP-ORF"]);
}

#[test]
fn with_rt_constraint_a_pull_adds_to_the_memberships_and_its_vpn_is_asked_for() {
    let daemon = config("orf-wait = 86400").pe(1, "client = false").start();
    let (a, b) = (Pe::new(1).rtc().connect(&daemon).wanting(&[]), pulling(VPNV4).rtc().connect(&daemon).wanting(&[Y]));
    let (hub_default, spoke) = (vpn(1, "0.0.0.0/0").targets(&[Y]), in_vpn(2, "192.0.2.0/24"));
    a.announce([&hub_default, &spoke]);
    expect(&a, &b, [&hub_default], []);
    b.send(&orf(VPNV4, IMMEDIATE, COVERING, &pull(ADD, "192.0.2.1")));
    expect(&a, &b, [&spoke], []);
    a.wait_memberships([&membership(Y), &membership(VPN)]);
    b.send(&orf(VPNV4, IMMEDIATE, COVERING, &pull(REMOVE, "192.0.2.1")));
    expect(&a, &b, [], [&spoke]);
    a.wait_memberships([&membership(Y)]);
}

#[test]
fn an_evpn_pull_takes_an_equal_mac_the_default_mac_or_a_whole_type() {
    let (_daemon, a, b) = scene("", pulling(EVPN));
    let [wanted, near, unknown] =
        [[2, 0, 0, 0, 0, 1], [2, 0, 0, 0, 0, 3], [0; 6]].map(|mac| mac_route(1, mac, &[]).targets(&[VPN]));
    let multicast = evpn(3, 1, &hex("00000000 20c0000201")).targets(&[VPN]);
    a.announce([&wanted, &near, &unknown, &multicast]);
    for (entry, pulled) in [
        (entry(ADD, 1, [1, 48], 2, &[2, 0, 0, 0, 0, 1]), &wanted),
        (entry(ADD, 2, [0, 0], 2, &[0; 6]), &unknown),
        (entry(ADD, 3, [0, 0], 3, &[]), &multicast),
    ] {
        b.send(&orf(EVPN, IMMEDIATE, COVERING, &entry));
        expect(&a, &b, [pulled], []);
    }
}
