//! The paths that a PE is sent are those that it can use.

use crate::scene::attribute::*;
use crate::scene::*;

const LLGR_STALE: u32 = 0xffff_0006;
const GRACEFUL_SHUTDOWN: u32 = 0xffff_0000;
const N_BIT: u16 = 0x4000;

/// It sends End-of-RIB without waiting for PEs that never come.
fn settled() -> Config {
    config("").set("startup-wait = 0")
}

fn via(number: u8) -> Route {
    route(1, &[X]).next_hop(&[&[0; 8][..], &[192, 0, 2, number]].concat())
}

#[track_caller]
fn wait_next_hops(peer: &Peer, numbers: &[u8]) {
    peer.wait(&format!("paths by {numbers:?}"), |heard| {
        let mut held: Vec<_> = heard.routes().map(|path| path.next_hop[11]).collect();
        held.sort_unstable();
        held == numbers
    });
}

#[test]
fn a_limited_number_of_paths_are_the_best_with_different_next_hops() {
    let daemon = config("add-path = 2").pe(4, "client = false").pe(5, "add-path = 'all'").start();
    let [a, c, twin] = [1, 3, 4].map(|number| Pe::new(number).connect(&daemon));
    let [b, all] = [2, 5].map(|number| Pe::new(number).add_path().connect(&daemon));
    a.announce([&via(1)]);
    twin.announce([&via(1).originator(router_id(1)).cluster_list(&[router_id(4)])]);
    c.announce([&via(3).local_pref(50)]);
    wait_next_hops(&all, &[1, 1, 3]);
    wait_next_hops(&b, &[1, 3]);
    let explained = daemon.json(&["explain", "--neighbor", "127.0.1.2", "65000:1", "10.1.0.0/16"]);
    assert_eq!([0, 1, 2].map(|rank| explained["paths"][rank]["sent"] == true), [true, false, true]);
    a.withdraw([&via(1)]);
    b.wait_path(&via(1), |path| path.get(CLUSTER_LIST).is_some_and(|list| list.len() == 8));
    wait_next_hops(&b, &[1, 3]);
    a.announce([&via(9)]);
    wait_next_hops(&b, &[1, 9]);
}

#[test]
fn our_own_membership_from_above_selects_routes_and_goes_no_further() {
    let daemon = config("client = false").pe(3, "rtc-request = 'needed'").start();
    let [a, above, c] = [1, 2, 3].map(|number| Pe::new(number).rtc().connect(&daemon).wanting(&[]));
    let (p, q) = (route(1, &[X]), route(2, &[Y]));
    a.announce([&p, &q]);
    let returned = membership(X).originator(router_id(2)).cluster_list(&[router_id(2), ROUTER_ID]);
    above.announce([&returned, &membership(Y).originator(ROUTER_ID), &membership(Z)]);
    expect(&a, &above, [&p, &q], []);
    c.wait_memberships([&membership(Z)]);
    above.withdraw([&returned]);
    expect(&a, &above, [], [&p]);
}

#[test]
fn a_long_lived_stale_route_goes_to_whoever_sent_the_capability() {
    let daemon = settled().start();
    let restarting = |number| Pe::new(number).graceful_restart(0, 120);
    let [a, b, c] = [Pe::new(1), restarting(2).long_lived_restart(0), restarting(3)].map(|pe| pe.connect(&daemon));
    deliver(&a, &b, [&route(1, &[X]).communities(&[LLGR_STALE])]);
    expect_nothing(&a, &c);
}

#[test]
fn after_its_hold_timer_expires_a_pe_s_path_loses_to_any_fresh_one() {
    let daemon = settled().pe(4, "add-path = 2").pe(5, "add-path = 'all'").start();
    let silent = Pe::new(1).hold_time(3).graceful_restart(N_BIT, 4095);
    let [a, b, c, d] = [silent.clone(), Pe::new(2), Pe::new(3), Pe::new(4).add_path()].map(|pe| pe.connect(&daemon));
    let (e, alone) = (Pe::new(5).add_path().connect(&daemon), route(2, &[X]));
    deliver(&a, &b, [&via(1).local_pref(200), &alone]);
    c.announce([&via(3)]);
    expect_nothing(&c, &b);
    a.stop_keepalives();
    expect(&c, &b, [&via(3)], []);
    assert_eq!(b.wait_route(&via(3)), reflected(&via(3), 3));
    // Only the route that has no other path keeps that of PE 1.
    wait_next_hops(&d, &[1, 3]);
    wait_next_hops(&e, &[1, 3]);
    let explained = daemon.json(&["explain", "--neighbor", "127.0.1.2", "65000:1", "10.1.0.0/16"]);
    assert_eq!(explained["paths"][1]["step"], "not-lost");

    c.withdraw([&via(3)]);
    wait_next_hops(&e, &[1, 1]);
    c.announce([&via(3)]);
    wait_next_hops(&e, &[1, 3]);
    settle(&[&c, &b]);
    b.take_events();

    let a = silent.hold_time(90).connect(&daemon);
    a.announce([&via(1).local_pref(200), &alone]);
    expect(&a, &b, [&via(1)], []);
    assert_eq!(b.wait_route(&via(1)).next_hop, via(1).next_hop);
    wait_next_hops(&d, &[1, 1, 3]);
    wait_next_hops(&e, &[1, 1, 3]);
}

#[test]
fn after_a_clean_close_a_restarting_pe_s_path_stays_best_until_the_cap() {
    for (keys, stays) in [("", true), ("max-restart-time = 1", false)] {
        let daemon = settled().pe(1, keys).start();
        let [a, b, c] = [Pe::new(1).graceful_restart(0, 4095), Pe::new(2), Pe::new(3)].map(|pe| pe.connect(&daemon));
        deliver(&a, &b, [&via(1)]);
        c.announce([&via(3)]);
        lose(&daemon, 1, a);
        expect(&c, &b, (!stays).then_some(&via(3)), []);
    }
}

#[test]
fn an_external_path_that_is_shutting_down_loses_to_any_other() {
    let (daemon, a, outside) = scene("asn = 64500", Pe::new(2).asn(64500));
    let c = Pe::new(3).connect(&daemon);
    outside.announce([&via(2).through(&[64500]).without(LOCAL_PREF).communities(&[GRACEFUL_SHUTDOWN])]);
    assert_eq!(c.wait_route(&via(2)).get(LOCAL_PREF), Some(&[0; 4][..]));
    a.announce([&via(1).local_pref(0).through(&[1, 2, 3])]);
    wait_next_hops(&c, &[1]);
}
