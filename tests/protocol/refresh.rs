//! Route refresh, plain (RFC 2918) and enhanced (RFC 7313).

use crate::scene::*;

#[test]
fn a_refresh_repeats_what_the_filter_allows_between_the_markers() {
    let (_daemon, a, b) = rtc_scene(&[X]);
    let routes = spread(1, 3000, X);
    a.announce([&route(100, &[Y]), &vpn(1, "2001:db8::/32").targets(&[X])]);
    b.wait_route(&vpn(1, "2001:db8::/32"));
    b.take_events();
    deliver(&a, &b, &routes);
    b.send(&refresh(VPNV4, 0));
    assert_routes_precede(&b, &Event::EndRefresh(VPNV4));
    assert_eq!(b.heard(|heard| heard.events[0].clone()), Event::BeginRefresh(VPNV4));
    expect(&a, &b, &routes, []);
}

#[test]
fn a_peer_without_enhanced_refresh_gets_no_markers() {
    for (keys, pe) in [("", Pe::new(2).without(capability::ENHANCED_REFRESH)), ("enhanced-refresh = false", Pe::new(2))]
    {
        let (_daemon, a, b) = scene(keys, pe);
        let p = route(1, &[X]);
        a.announce([&p]);
        b.wait_table([&p]);
        b.wait_end_of_rib(&VPN_FAMILIES);
        b.take_events();
        b.send(&refresh(VPNV4, 0));
        b.wait("the route again", |heard| !heard.events.is_empty());
        sentinel(&a, &b, X);
        assert_eq!(b.take_events(), [Event::Announce(reflected(&p, 1))]);
    }
}

#[test]
fn a_refresh_of_memberships_repeats_the_default() {
    let (_daemon, _a, b) = rtc_scene(&[]);
    let default = b.wait_route(&default_membership());
    b.wait_end_of_rib(&[RTC, VPNV4, VPNV6, EVPN]);
    b.take_events();
    b.send(&refresh(RTC, 0));
    b.wait_event(&Event::EndRefresh(RTC));
    assert_eq!(b.take_events(), [Event::BeginRefresh(RTC), Event::Announce(default), Event::EndRefresh(RTC)]);
}

#[test]
fn what_a_peer_does_not_repeat_between_its_markers_is_purged() {
    let (daemon, a, b) = plain_scene();
    let (kept, dropped, other_family) = (spread(1, 32, X), spread(21, 32, X), vpn(1, "2001:db8::/32").targets(&[X]));
    deliver(&a, &b, kept.iter().chain(&dropped).chain([&other_family]));
    daemon.run(&["neighbor", "refresh", "127.0.1.1", "in"]);
    a.wait_event(&Event::Refresh(VPNV4, Vec::new()));
    a.send(&refresh(VPNV4, 1));
    a.announce(&kept);
    expect_nothing(&a, &b);
    a.send(&refresh(VPNV4, 2));
    expect(&a, &b, [], &dropped);
}

#[test]
fn memberships_that_are_not_repeated_are_purged() {
    let (_daemon, a, b) = rtc_scene(&[X, Y]);
    deliver(&a, &b, [&route(1, &[X]), &route(2, &[Y])]);
    b.send(&refresh(RTC, 1));
    b.join(&[X]);
    b.send(&refresh(RTC, 2));
    expect(&a, &b, [], [&route(2, &[Y])]);
}

#[test]
fn stray_markers_are_ignored_and_an_overlong_one_ends_the_session() {
    let (_daemon, a, b) = plain_scene();
    deliver(&a, &b, [&route(1, &[X])]);
    a.send(&[refresh(VPNV4, 2), refresh(VPNV4, 9)].concat());
    expect_nothing(&a, &b);
    a.send(&message(ROUTE_REFRESH, &hex("0001 01 80 00")));
    assert_eq!(a.wait_notification().cause(), (7, 1));
}
