//! Malformed UPDATEs get the action of RFC 7606, a counter and a line in the log.

use crate::scene::attribute::*;
use crate::scene::*;

fn announcement(route: &Route) -> Vec<u8> {
    pack(&[route], true, &[])
}

#[track_caller]
fn wait_count(daemon: &Daemon, action: &str, count: usize) {
    wait_shown(daemon, 1, &format!("/bad-updates/{action}"), count);
}

#[test]
fn a_malformed_attribute_withdraws_the_route_and_the_session_stays() {
    let (daemon, a, b) = plain_scene();
    let p = route(1, &[X]);
    let with = |flags, code, value: &str| announcement(&p.clone().with(flags, code, &hex(value)));
    let cases = [
        with(WELL_KNOWN, ORIGIN, "03"),
        with(WELL_KNOWN, ORIGIN, "0000"),
        with(OPTIONAL_TRANSITIVE, ORIGIN, "00"),
        with(WELL_KNOWN, AS_PATH, "0202 00000001"),
        with(WELL_KNOWN, AS_PATH, "0200"),
        with(WELL_KNOWN, AS_PATH, "0901 00000001"),
        with(OPTIONAL, MED, "000001"),
        with(WELL_KNOWN, LOCAL_PREF, ""),
        with(OPTIONAL_TRANSITIVE, COMMUNITIES, "000001"),
        with(OPTIONAL, ORIGINATOR_ID, "0102030405"),
        with(OPTIONAL, CLUSTER_LIST, ""),
        with(OPTIONAL_TRANSITIVE, EXTENDED_COMMUNITIES, "0002fde8000000"),
        with(OPTIONAL_TRANSITIVE, LARGE_COMMUNITIES, "0000000100000002"),
        with(WELL_KNOWN, 99, ""),
        with(OPTIONAL_TRANSITIVE, EXTENDED_COMMUNITIES, "0002fde800000001 800b000000000000"),
        announcement(&p.clone().next_hop(&[192, 0, 2, 1, 0])),
        update(&[&[OPTIONAL_TRANSITIVE], &reach(&p, &p.nlri)[1..]].concat()),
        announcement(&p.clone().without(ORIGIN)),
        announcement(&p.clone().without(AS_PATH)),
        update(&[reach(&p, &p.nlri), hex("c00808 0001")].concat()),
    ];
    for case in &cases {
        deliver(&a, &b, [&p]);
        a.send(case);
        expect(&a, &b, [], [&p]);
    }
    wait_count(&daemon, "treat-as-withdraw", cases.len());
    daemon.wait_log(&["127.0.1.1", "ORIGIN is malformed"]);
}

#[test]
fn a_harmless_malformed_attribute_is_discarded_and_the_route_goes_on() {
    let (daemon, a, b) = plain_scene();
    let cases = [
        (WELL_KNOWN, ATOMIC_AGGREGATE, "01"),
        (OPTIONAL_TRANSITIVE, AGGREGATOR, "fde8c0000201"),
        (OPTIONAL, AIGP, "01000b ffffffffffffffff"),
        (OPTIONAL_TRANSITIVE, AIGP, "01000b 0000000000000001"),
        (WELL_KNOWN, LOCAL_PREF, "000000c8"),
    ];
    for (number, (flags, code, value)) in (1..).zip(cases) {
        let p = route(number, &[X]);
        a.announce([&p.clone().with_another(flags, code, &hex(value))]);
        assert_eq!(b.wait_route(&p), reflected(&p, 1));
    }
    wait_count(&daemon, "attribute-discard", cases.len());
    daemon.wait_log(&["127.0.1.1", "ATOMIC_AGGREGATE"]);
}

#[test]
fn routes_that_cannot_be_found_reset_that_session_alone() {
    let daemon = config("").start();
    let (b, p) = (Pe::new(2).connect(&daemon), route(1, &[X]));
    let cases = [
        message(UPDATE, &hex("0000 0010 40010100")),
        update(&[reach(&p, &p.nlri), reach(&p, &p.nlri)].concat()),
        update(&reach(&p, &p.nlri)[..20]),
        update(&hex("800f02 0001")),
        update(&hex("400101 07")),
    ];
    for case in &cases {
        let a = Pe::new(1).connect(&daemon);
        deliver(&a, &b, [&p]);
        a.send(case);
        assert_eq!(a.wait_notification().code, 3, "{}", to_hex(case));
        expect(&b, &b, [], [&p]);
    }
    wait_count(&daemon, "session-reset", cases.len());
    daemon.wait_log(&["127.0.1.1", "longer than the message"]);
}

#[test]
fn a_flood_of_bad_updates_is_counted_in_full_and_logged_sparingly() {
    let (daemon, a, b) = plain_scene();
    a.send(&announcement(&route(1, &[X]).origin(7)).repeat(5000));
    wait_count(&daemon, "treat-as-withdraw", 5000);
    daemon.wait_log(&["127.0.1.1", "ORIGIN"]);
    expect_nothing(&a, &b);
    assert!(daemon.log().lines().count() < 100);
}
