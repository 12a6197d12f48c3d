//! eBGP neighbours, with the next hop unchanged.

use crate::scene::attribute::*;
use crate::scene::*;

const THEIR_AS: u32 = 64500;

fn external_scene(keys: &str, pe: Pe) -> (Daemon, Peer, Peer) {
    scene(&format!("asn = {THEIR_AS}\n{keys}"), pe.asn(THEIR_AS))
}

fn through(route: Route, path: &[u32]) -> Route {
    route.through(path).without(LOCAL_PREF)
}

#[test]
fn a_route_leaves_with_our_as_and_its_next_hop_and_without_internal_attributes() {
    let (_daemon, a, b) = external_scene("", Pe::new(2));
    let p = route(1, &[X]).through(&[64999]);
    a.announce([&p.clone().med(5).aigp(5).cluster_list(&[[8; 4]]).targets(&[X, *b"\x43\x99inside"])]);
    assert_eq!(b.wait_route(&p), through(p, &[ASN, 64999]));
}

#[test]
fn a_route_enters_without_the_internal_attributes_that_it_claims() {
    let (_daemon, a, b) = external_scene("", Pe::new(2));
    let p = route(1, &[X]).through(&[THEIR_AS]).med(5);
    b.announce([&p.clone().local_pref(999).originator([7; 4]).cluster_list(&[ROUTER_ID]).aigp(1)]);
    assert_eq!(a.wait_route(&p), p);
}

#[test]
fn no_export_stays_inside_the_as() {
    let (_daemon, a, b) = external_scene("", Pe::new(2));
    for community in [NO_EXPORT, 0xffff_ff03] {
        deliver(&a, &b, [&route(1, &[X])]);
        a.announce([&route(1, &[X]).communities(&[community])]);
        expect(&a, &b, [], [&route(1, &[X])]);
    }
}

#[test]
fn our_own_as_is_a_loop_beyond_the_number_allowed() {
    for allowed in [0, 2] {
        let (_daemon, a, b) = external_scene(&format!("allow-own-as = {allowed}"), Pe::new(2));
        let with_ours = |count| through(route(1, &[X]), &[vec![THEIR_AS], vec![ASN; count]].concat());
        deliver(&b, &a, [&with_ours(allowed)]);
        b.announce([&with_ours(allowed + 1)]);
        expect(&b, &a, [], [&route(1, &[X])]);
    }
}

#[test]
fn non_clients_and_external_neighbours_hear_each_other() {
    let daemon = config("asn = 64500").pe(1, "client = false").start();
    let (a, b) = (Pe::new(1).connect(&daemon), Pe::new(2).asn(THEIR_AS).connect(&daemon));
    deliver(&a, &b, [&route(1, &[X])]);
    deliver(&b, &a, [&through(route(2, &[X]), &[THEIR_AS])]);
}

#[test]
fn rt_constraint_works_across_the_border() {
    let daemon = config("asn = 64500").start();
    let (a, b) = (Pe::new(1).rtc().connect(&daemon).wanting(&[Y]), Pe::new(2).asn(THEIR_AS).rtc().connect(&daemon));
    let theirs = through(membership_prefix(THEIR_AS, X, 96), &[THEIR_AS]);
    b.announce([&theirs]);
    b.end_of_rib(&[RTC]);
    b.wait_memberships([&membership(Y)]);
    let asked = b.wait_route(&membership(Y));
    assert_eq!(asked.attributes, through(membership(Y), &[ASN]).attributes);
    a.announce([&route(1, &[X]), &route(2, &[Y])]);
    expect(&a, &b, [&route(1, &[X])], []);
    b.withdraw([&theirs]);
    expect(&a, &b, [], [&route(1, &[X])]);
}
