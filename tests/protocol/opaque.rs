//! The families with opaque keys: what names a route, what a bad one costs, and long NLRI.

use crate::common::families::*;
use crate::families::scene_of_all;
use crate::scene::attribute::*;
use crate::scene::*;

fn sample(family: Family) -> Route {
    samples().into_iter().map(|sample| sample.route).find(|route| route.family == family).unwrap()
}

/// Of an unknown type, so that it can have any length.
fn link_state(number: u8, octets: usize) -> Route {
    Route { nlri: [vec![0, 9], counted(&vec![number; octets])].concat(), ..sample(LINK_STATE) }
}

#[test]
fn a_new_label_block_replaces_a_vpls_route_and_any_withdraws_it() {
    let (_daemon, a, b) = scene_of_all("", polyglot(1), polyglot(2));
    let with = |block: &str| Route { nlri: hex(&format!("0011 0000fde800000001 0005 0001 {block}")), ..sample(VPLS) };
    let discovery = Route { nlri: hex("000c 0000fde800000001 00050001"), ..sample(VPLS) };
    deliver(&a, &b, [&with("0008 000641"), &discovery]);
    deliver(&a, &b, [&with("0010 000c81")]);
    assert_eq!(b.wait_route(&sample(VPLS)).nlri, with("0010 000c81").nlri);
    a.withdraw([&with("0000 800000")]);
    b.wait_table([&discovery]);
}

#[test]
fn a_malformed_nlri_costs_that_route_and_an_overrun_its_family() {
    let (daemon, a, b) = scene_of_all("", polyglot(1), polyglot(2));
    let (flow, join) = (sample(FLOWSPEC4), sample(MVPN4));
    a.send(&update(&reach(&flow, &[hex("06 038106 01080a"), flow.nlri.clone()].concat())));
    a.send(&update(&reach(&join, &[hex("63 02 0000"), join.nlri.clone()].concat())));
    expect(&a, &b, [&flow, &join], []);
    let shown = shown(&daemon, 1);
    assert_eq!([&shown["bad-updates"]["treat-as-withdraw"], &shown["ignored"]["routes-of-unknown-type"]], [1, 1]);
    a.send(&update(&reach(&flow, &hex("09 0118c00002"))));
    expect(&a, &b, [], [&flow]);
    assert_eq!(daemon.json(&["show", "alarms"])[0]["family"], "flowspec4");
}

#[test]
fn a_policy_without_its_tunnel_or_its_head_end_is_withdrawn() {
    let (_daemon, a, b) = scene_of_all("", polyglot(1), polyglot(2));
    let policy = sample(SR_POLICY4);
    let other_tunnel = policy.clone().with(OPTIONAL_TRANSITIVE, TUNNEL_ENCAPSULATION, &hex("0008 0000"));
    for bad in [policy.clone().without(TUNNEL_ENCAPSULATION), other_tunnel, policy.clone().targets(&[X])] {
        deliver(&a, &b, [&policy]);
        a.announce([&bad]);
        expect(&a, &b, [], [&policy]);
    }
}

#[test]
fn the_link_state_attribute_travels_only_whole_and_in_its_family() {
    let (_daemon, a, b) = scene_of_all("", polyglot(1), polyglot(2));
    let cut = sample(LINK_STATE).with(OPTIONAL, BGP_LS, &hex("0402 0003 7231"));
    let stray = unicast("10.0.0.0/8").with(OPTIONAL, BGP_LS, &hex("0402 0002 7231"));
    deliver(&a, &b, [&cut, &stray]);
    assert!(b.routes().iter().all(|route| route.get(BGP_LS).is_none() && route.get(ORIGIN).is_some()));
}

#[test]
fn an_nlri_too_long_for_a_peer_is_withheld_from_that_peer_alone() {
    let roomy = |number| polyglot(number).offer(capability::EXTENDED_MESSAGES, &[]);
    let (daemon, a, b) = scene_of_all("", roomy(1), polyglot(2));
    let c = roomy(3).connect(&daemon);
    let routes = [link_state(1, 10), link_state(2, 3900), link_state(3, 5000)];
    deliver(&a, &c, &routes);
    expect(&a, &b, &routes[..2], []);
    assert_eq!(daemon.json(&["show", "alarms"])[0]["kind"], "too-big");
    a.withdraw(&routes);
    expect(&a, &b, [], &routes[..2]);
}

#[test]
fn long_keys_count_against_max_memory_and_are_given_back() {
    let roomy = |number| polyglot(number).offer(capability::EXTENDED_MESSAGES, &[]);
    let (daemon, a, b) = scene_of_all("max-memory = '1MiB'", roomy(1), roomy(2));
    let routes: Vec<_> = (0..100).map(|number| link_state(number, 50_000)).collect();
    for route in &routes {
        a.announce([route]);
    }
    settle(&[&a, &b]);
    assert!((15..=22).contains(&b.routes().len()), "{}", b.routes().len());
    drop(a);
    b.wait_table([]);
    wait_shown(&daemon, 1, "/memory-bytes", 0);
}
