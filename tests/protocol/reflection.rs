//! What is reflected to whom, and that it arrives as it was sent (RFC 4456).

use crate::scene::attribute::*;
use crate::scene::*;

#[test]
fn a_route_gains_originator_and_cluster_and_nothing_else_changes() {
    let (_daemon, a, b) = plain_scene();
    let dress = |route: Route| {
        (route.targets(&[X, *b"\x43\x99opaque"]).origin(2).through(&[64500, 4_200_000_000]).med(7).local_pref(9))
            .communities(&[NO_EXPORT, 5])
            .with(WELL_KNOWN, ATOMIC_AGGREGATE, &[])
            .with(OPTIONAL_TRANSITIVE, AGGREGATOR, &hex("0000fbf4 c0000209"))
            .with(OPTIONAL_TRANSITIVE, LARGE_COMMUNITIES, &words(&[1, 2, 3]))
            .aigp(44)
    };
    let routes = [vpn(1, "0.0.0.0/0"), vpn(1, "10.1.2.128/25"), vpn(2, "2001:db8::1/128"), mac_route(3, [2; 6], &[])];
    for route in routes.map(dress) {
        a.announce([&route]);
        assert_eq!(b.wait_route(&route), reflected(&route, 1));
    }
}

#[test]
fn an_originator_is_kept_and_the_cluster_id_is_prepended() {
    let daemon = config("").set("cluster-id = '9.9.9.9'").start();
    let [a, b] = [1, 2].map(|number| Pe::new(number).connect(&daemon));
    let p = route(1, &[X]).originator([7; 4]).cluster_list(&[[8; 4]]);
    a.announce([&p]);
    assert_eq!(b.wait_route(&p), p.cluster_list(&[[9; 4], [8; 4]]));
}

#[test]
fn unknown_attributes_travel_only_if_transitive_and_are_marked_partial() {
    let (_daemon, a, b) = plain_scene();
    let p = route(1, &[X]);
    a.announce([&p.clone().with(OPTIONAL_TRANSITIVE, 200, b"on").with(OPTIONAL, 201, b"off")]);
    assert_eq!(b.wait_route(&p), reflected(&p, 1).with(OPTIONAL_TRANSITIVE | PARTIAL, 200, b"on"));
}

#[test]
fn local_pref_is_supplied_and_next_hop_is_dropped() {
    let (_daemon, a, b) = plain_scene();
    let p = route(1, &[X]);
    a.announce([&p.clone().without(LOCAL_PREF).with(WELL_KNOWN, NEXT_HOP, &[192, 0, 2, 9])]);
    assert_eq!(b.wait_route(&p), reflected(&p, 1));
}

#[test]
fn non_clients_hear_clients_but_not_each_other_and_nobody_hears_itself() {
    let daemon = Config::new().pes(1..=2, "").pes(3..=4, "client = false").start();
    let [a, b, c, d] = [1, 2, 3, 4].map(|number| Pe::new(number).connect(&daemon));
    let (of_client, of_other) = (route(1, &[X]), route(3, &[X]));
    a.announce([&of_client]);
    c.announce([&of_other]);
    settle(&[&a, &c]);
    expect(&c, &a, [&of_other], []);
    expect(&a, &b, [&of_client, &of_other], []);
    expect(&a, &c, [&of_client], []);
    expect(&c, &d, [&of_client], []);
}

#[test]
fn a_late_peer_gets_each_route_once_and_then_end_of_rib() {
    let daemon = config("").start();
    let (a, routes) = (Pe::new(1).connect(&daemon), spread(1, 5000, X));
    a.announce(&routes);
    a.sync();
    let b = Pe::new(2).connect(&daemon);
    b.wait_table(&routes);
    assert_routes_precede(&b, &Event::EndOfRib(VPNV4));
    expect(&a, &b, &routes, []);
    drop(a);
    expect(&b, &b, [], &routes);
}

#[test]
fn a_route_that_is_announced_again_unchanged_causes_no_update() {
    let (_daemon, a, b) = plain_scene();
    let p = route(1, &[X]);
    deliver(&a, &b, [&p]);
    a.announce([&p]);
    a.withdraw([&route(2, &[X])]);
    expect_nothing(&a, &b);
}

#[test]
fn a_copy_that_has_looped_or_may_not_be_advertised_removes_the_earlier_path() {
    let (_daemon, a, b) = plain_scene();
    let p = route(1, &[X]);
    let looped = [p.clone().cluster_list(&[[8; 4], ROUTER_ID]), p.clone().originator(ROUTER_ID)];
    for barred in looped.iter().chain([&p.clone().communities(&[1, NO_ADVERTISE])]) {
        deliver(&a, &b, [&p]);
        a.announce([barred]);
        expect(&a, &b, [], [&p]);
    }
}

#[test]
fn our_own_as_in_an_internal_path_is_no_loop() {
    let (_daemon, a, b) = plain_scene();
    deliver(&a, &b, [&route(1, &[X]).through(&[64500, ASN])]);
}

#[test]
fn a_withdrawal_works_with_any_label_field_and_is_sent_with_0x800000() {
    let (_daemon, a, b) = plain_scene();
    for p in [route(1, &[X]), vpn(1, "2001:db8::/32").targets(&[X])] {
        for field in [0x80_0000, 0, 100 << 4 | 1] {
            deliver(&a, &b, [&p]);
            a.withdraw([&p.clone().label_field(field)]);
            b.wait_table([]);
            let [Event::Withdraw(withdrawal)] = &b.take_changes()[..] else { panic!("not one withdrawal") };
            assert_eq!(withdrawal.nlri, p.clone().label_field(0x80_0000).nlri);
        }
    }
}

#[test]
fn a_change_of_the_label_alone_is_reflected() {
    let (_daemon, a, b) = plain_scene();
    deliver(&a, &b, [&route(1, &[X])]);
    deliver(&a, &b, [&route(1, &[X]).label(0xf_ffff)]);
    assert_eq!(b.routes()[0].get_label(), 0xf_ffff);
}

#[test]
fn ipv6_next_hops_are_untouched_over_an_ipv4_connection() {
    let (_daemon, a, b) = plain_scene();
    let global = [vec![0; 8], octets("2001:db8::1")].concat();
    let with_link_local = [global.clone(), vec![0; 8], octets("fe80::1")].concat();
    for (rd, next_hop) in [(1, global), (2, with_link_local)] {
        for prefix in ["2001:db8:1::/48", "10.1.0.0/16"] {
            let p = vpn(rd, prefix).targets(&[X]).next_hop(&next_hop);
            a.announce([&p]);
            assert_eq!(b.wait_route(&p), reflected(&p, 1));
        }
    }
}

#[test]
fn vpnv4_with_an_ipv6_next_hop_goes_only_to_those_who_offered_to_take_it() {
    let (_daemon, a, b) = scene("", Pe::new(2).without(capability::EXTENDED_NEXT_HOP));
    let p = route(1, &[X]);
    deliver(&a, &b, [&p]);
    a.announce([&p.clone().next_hop(&[vec![0; 8], octets("2001:db8::1")].concat())]);
    expect(&a, &b, [], [&p]);
}

#[test]
fn an_update_that_reflection_makes_too_long_is_split() {
    let (_daemon, a, b) = plain_scene();
    let routes = hosts(&route(1, &[X]), 0..251);
    let full = update(&reach(&routes[0], &routes.iter().flat_map(|route| route.nlri.clone()).collect::<Vec<_>>()));
    assert!((4083..=4096).contains(&full.len()), "{}", full.len());
    a.send(&full);
    expect(&a, &b, &routes, []);
}

/// A route whose own UPDATE has exactly `size` octets.
fn sized(route: &Route, size: usize) -> Route {
    let overhead = pack(&[&padded(route.clone(), 1000, 0)], true, &[]).len() - 1000;
    padded(route.clone(), size - overhead, 0)
}

#[test]
fn a_single_route_that_cannot_fit_is_withdrawn_and_logged() {
    let (daemon, a, b) = plain_scene();
    let c = Pe::new(3).offer(capability::EXTENDED_MESSAGES, &[]).connect(&daemon);
    let p = route(1, &[X]);
    deliver(&a, &b, [&sized(&p, 4080)]);
    let big = sized(&p, 4096);
    a.announce([&big]);
    expect(&a, &b, [], [&p]);
    daemon.wait_log(&["too big"]);
    c.wait_path(&p, |path| *path == reflected(&big, 1));
}

#[test]
fn extended_messages_pass_between_those_who_offer_them() {
    let daemon = config("").start();
    let [a, b] = [1, 2].map(|number| Pe::new(number).offer(capability::EXTENDED_MESSAGES, &[]).connect(&daemon));
    let c = Pe::new(3).connect(&daemon);
    let (huge, many) = (sized(&route(1, &[X]), 65_000), hosts(&route(2, &[X]), 0..4000));
    a.announce([&huge]);
    a.send(&update(&reach(&many[0], &many.iter().flat_map(|route| route.nlri.clone()).collect::<Vec<_>>())));
    expect(&a, &b, many.iter().chain([&huge]), []);
    assert_eq!(b.wait_route(&huge), reflected(&huge, 1));
    expect(&a, &c, &many, []);
}

#[test]
fn an_extended_message_that_we_did_not_offer_to_take_ends_the_session() {
    let (_daemon, _a, b) = scene("extended-messages = false", Pe::new(2).offer(capability::EXTENDED_MESSAGES, &[]));
    b.announce([&sized(&route(1, &[X]), 4097)]);
    assert_eq!(b.wait_notification(), Notification { code: 1, subcode: 2, data: hex("1001") });
}

#[test]
fn paths_are_translated_both_ways_for_a_two_octet_peer() {
    let (_daemon, a, b) = scene("", Pe::new(2).without(capability::FOUR_OCTET_AS));
    let aggregator = hex("00010001 c0000209");
    let wide = |route: Route| route.through(&[64500, 65537]).with(OPTIONAL_TRANSITIVE, AGGREGATOR, &aggregator);
    let narrow = |route: Route| {
        (route.with(WELL_KNOWN, AS_PATH, &hex("0202 fbf4 5ba0")))
            .with(OPTIONAL_TRANSITIVE, AGGREGATOR, &hex("5ba0 c0000209"))
            .with(OPTIONAL_TRANSITIVE, AS4_PATH, &as_sequence(&[64500, 65537]))
            .with(OPTIONAL_TRANSITIVE, AS4_AGGREGATOR, &aggregator)
    };
    let (p, q) = (route(1, &[X]), route(2, &[X]));
    a.announce([&wide(p.clone())]);
    b.announce([&narrow(q.clone())]);
    assert_eq!(b.wait_route(&p), reflected(&narrow(p), 1));
    assert_eq!(a.wait_route(&q), reflected(&wide(q), 2));
}

#[test]
fn a_reflector_in_a_four_octet_as_opens_with_as_trans() {
    let daemon = config("").set("asn = 4200000000").start();
    let [a, b] = [1, 2].map(|number| Pe::new(number).asn(4_200_000_000).connect(&daemon));
    assert_eq!(u32::from(a.open().asn), AS_TRANS);
    deliver(&a, &b, [&route(1, &[X])]);
}
