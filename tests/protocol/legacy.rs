//! PEs without RT Constraint that ask by route-filter routes (draft-ietf-idr-legacy-rtc-08).

use crate::scene::*;

const TRANSLATED_V4: u32 = 0xffff_0002;
const AS_IS_V4: u32 = 0xffff_0003;
const TRANSLATED_V6: u32 = 0xffff_0004;
const AS_IS_V6: u32 = 0xffff_0005;

/// All PEs use the same RD and prefix for one community.
fn filter_route(community: u32, targets: &[Rt]) -> Route {
    let prefix = format!("198.51.100.{}/32", community & 0xff);
    vpn(999, &prefix).targets(targets).communities(&[community, NO_EXPORT, NO_ADVERTISE])
}

fn v6(number: u32, target: Rt) -> Route {
    vpn(number, "2001:db8::/32").targets(&[target])
}

#[test]
fn in_auto_mode_a_pe_is_filtered_while_it_has_filter_routes() {
    let (_daemon, a, b) = plain_scene();
    let (p, q) = (route(1, &[X]), route(2, &[Y]));
    deliver(&a, &b, [&p, &q]);
    b.announce([&filter_route(AS_IS_V4, &[X])]);
    expect(&a, &b, [], [&q]);
    b.announce([&filter_route(AS_IS_V4, &[Y])]);
    expect(&a, &b, [&q], [&p]);
    b.withdraw([&filter_route(AS_IS_V4, &[Y])]);
    expect(&a, &b, [&p], []);
}

#[test]
fn pes_that_share_one_filter_route_each_keep_their_own_filter_and_it_is_never_reflected() {
    let (daemon, a, b) = plain_scene();
    let c = Pe::new(3).connect(&daemon);
    b.announce([&filter_route(AS_IS_V4, &[X]).communities(&[AS_IS_V4])]);
    c.announce([&filter_route(AS_IS_V4, &[Y]).local_pref(200)]);
    settle(&[&b, &c]);
    a.announce([&route(1, &[X]), &route(2, &[Y])]);
    expect(&a, &b, [&route(1, &[X])], []);
    expect(&a, &c, [&route(2, &[Y])], []);
    expect_nothing(&b, &a);
}

#[test]
fn an_ordinary_route_that_becomes_a_filter_route_is_withdrawn_and_the_reverse() {
    let (_daemon, a, b) = plain_scene();
    let (filter, q) = (filter_route(AS_IS_V4, &[X]), route(2, &[Y]));
    let ordinary = filter.clone().without(attribute::COMMUNITIES);
    deliver(&a, &b, [&q]);
    deliver(&b, &a, [&ordinary]);
    b.announce([&filter]);
    expect(&b, &a, [], [&ordinary]);
    b.wait_table([]);
    deliver(&b, &a, [&ordinary]);
    b.wait_table([&q]);
}

#[test]
fn translated_targets_of_all_three_kinds_are_restored() {
    let (_daemon, a, b) = plain_scene();
    let with_type = |kind: u8| -> Rt { [kind, 2, 0xff, 0xdc, 0, 0, 0x2f, 0xd4] };
    let routes = [0, 1, 2].map(|kind| route(kind, &[with_type(kind)]));
    deliver(&a, &b, &routes);
    for (on_the_wire, restored) in [(1, 0), (2, 1), (0, 2)] {
        b.announce([&filter_route(TRANSLATED_V4, &[with_type(on_the_wire)])]);
        b.wait_table([&routes[restored]]);
    }
}

#[test]
fn v4_filters_serve_vpnv6_until_it_has_its_own_and_never_evpn() {
    let (_daemon, a, b) = plain_scene();
    let (p, mac) = (route(1, &[X]), mac_route(1, [2; 6], &[]).targets(&[Z]));
    b.announce([&filter_route(AS_IS_V4, &[X])]);
    a.announce([&p, &route(2, &[Y]), &v6(1, X), &v6(2, Y), &mac]);
    b.wait_table([&p, &v6(1, X), &mac]);
    for own in [filter_route(AS_IS_V6, &[Y]), filter_route(TRANSLATED_V6, &[[1, 2, 0xfd, 0xe8, 0, 0, 0, 2]])] {
        b.announce([&own]);
        b.wait_table([&p, &v6(2, Y), &mac]);
        b.withdraw([&own]);
        b.wait_table([&p, &v6(1, X), &mac]);
    }
}

#[test]
fn in_always_mode_a_family_waits_for_end_of_rib_and_no_filter_means_no_routes() {
    let (_daemon, a, b) = scene("legacy-rtc = 'always'\nrtc-wait = 86400", Pe::new(2));
    let (p, filter) = (route(1, &[X]), filter_route(AS_IS_V4, &[X]));
    a.announce([&p, &route(2, &[Y])]);
    b.announce([&filter]);
    b.end_of_rib(&[EVPN]);
    expect_nothing(&a, &b);
    assert!(b.heard(|heard| !heard.ends_of_rib.contains(&VPNV4)));
    b.end_of_rib(&[VPNV4]);
    b.wait_table([&p]);
    assert_routes_precede(&b, &Event::EndOfRib(VPNV4));
    b.withdraw([&filter]);
    expect(&a, &b, [&p], [&p]);
}

#[test]
fn in_always_mode_the_wait_is_bounded() {
    let (_daemon, a, b) = scene("legacy-rtc = 'always'\nrtc-wait = '300ms'", Pe::new(2));
    b.announce([&filter_route(AS_IS_V4, &[X])]);
    b.wait_end_of_rib(&VPN_FAMILIES);
    deliver(&a, &b, [&route(1, &[X])]);
}

#[test]
fn in_off_mode_filter_routes_filter_nothing() {
    let (_daemon, a, b) = scene("legacy-rtc = 'off'", Pe::new(2));
    b.announce([&filter_route(AS_IS_V4, &[X])]);
    expect_nothing(&b, &a);
    deliver(&a, &b, [&route(1, &[X]), &route(2, &[Y])]);
}

#[test]
fn a_setting_selects_the_communities_of_the_draft_or_any_others() {
    for (setting, as_is) in [("'draft'", 0xffff_0002), ("{ v4 = '65000:3' }", 65000 << 16 | 3)] {
        let daemon = config("").set(&format!("legacy-communities = {setting}")).start();
        let [a, b] = [1, 2].map(|number| Pe::new(number).connect(&daemon));
        deliver(&a, &b, [&route(1, &[X]), &route(2, &[Y])]);
        b.announce([&filter_route(as_is, &[X])]);
        expect(&a, &b, [], [&route(2, &[Y])]);
    }
}

#[test]
fn its_targets_go_on_as_memberships() {
    let daemon = config("").pe(1, "client = false").start();
    let (a, b) = (Pe::new(1).rtc().connect(&daemon).wanting(&[]), Pe::new(2).families(&[VPNV4]).connect(&daemon));
    a.wait_memberships([&default_membership()]);
    b.announce([&filter_route(AS_IS_V4, &[X, Y])]);
    a.wait_memberships([&membership(X), &membership(Y)]);
    drop(b);
    a.wait_memberships([]);
}

#[test]
fn a_customer_s_route_with_the_community_is_an_ordinary_route() {
    let (daemon, a, b) = plain_scene();
    let (p, q) = (route(1, &[X]), route(2, &[Y]));
    deliver(&a, &b, [&p, &q]);
    let marked = |number| route(number, &[X]).communities(&[AS_IS_V4]);
    let in_attribute_set = marked(4).with(OPTIONAL_TRANSITIVE, 128, &hex("0000fde7 40010100"));
    deliver(&b, &a, [&marked(3).through(&[64999]), &in_attribute_set]);
    expect_nothing(&a, &b);
    assert_eq!(daemon.log_lines(&["legacy filter"]), [""; 0]);

    for own in [marked(5), marked(6).through(&[64999]).communities(&[AS_IS_V4, NO_ADVERTISE])] {
        b.announce([&own]);
        expect(&a, &b, [], [&q]);
        b.withdraw([&own]);
        expect(&a, &b, [&q], []);
    }
    daemon.wait_log(&["127.0.1.2", "legacy filter begins", "65000:6 10.6.0.0/16"]);
    daemon.wait_log(&["127.0.1.2", "legacy filter ends"]);
}

#[test]
fn a_pe_whose_routes_have_reached_max_memory_can_still_change_its_filter() {
    let (daemon, a, b) = scene("max-memory = '1MiB'", Pe::new(2));
    let (p, q) = (route(101, &[X]), route(102, &[Y]));
    deliver(&a, &b, [&p, &q]);
    b.announce(&spread(1, 60_000, Z));
    wait_shown(&daemon, 2, "/alarms", 1);
    b.announce([&filter_route(AS_IS_V4, &[X])]);
    expect(&a, &b, [], [&q]);
    b.announce([&filter_route(AS_IS_V4, &[Y, Z])]);
    expect(&a, &b, [&q], [&p]);
}

#[test]
fn a_filter_outlasts_the_disabling_of_its_family() {
    let (daemon, a, b) = plain_scene();
    b.announce([&filter_route(AS_IS_V4, &[X])]);
    b.send(&update(&reach(&route(3, &[X]), &hex("70 0000"))));
    wait_shown(&daemon, 2, "/bad-updates/family-disable", 1);
    a.announce([&route(1, &[X]), &route(2, &[Y])]);
    expect(&a, &b, [&route(1, &[X])], []);
}
