//! A PE that gives routes up may flush them at once, so it is sent them again however soon it asks anew.

use crate::orf::{ADD, DENY, RD, REMOVE};
use crate::scene::*;

fn off_and_on(route: &Route) -> Vec<u8> {
    [pack(&[route], false, &[]), pack(&[route], true, &[])].concat()
}

/// Withdrawals may come between, if the two messages are read apart.
#[track_caller]
fn expect_again(from: &Peer, to: &Peer, route: &Route) {
    let is_route = |event: &Event| matches!(event, Event::Announce(sent) if sent.key() == route.key());
    to.wait("the route again", |heard| heard.events.iter().any(is_route));
    settle(&[from, to]);
    let events = to.take_events();
    assert_eq!(events.iter().filter(|event| matches!(event, Event::Announce(_))).count(), 1, "{events:?}");
    assert!(to.holds(route));
}

#[test]
fn a_membership_that_goes_and_comes_in_one_read_has_its_routes_sent_again() {
    let (_daemon, a, b) = rtc_scene(&[X, Y]);
    let p = route(1, &[X]);
    deliver(&a, &b, [&p, &route(2, &[Y])]);
    b.send(&off_and_on(&membership(X)));
    expect_again(&a, &b, &p);
    b.join(&[X]);
    expect_nothing(&a, &b);
}

#[test]
fn so_has_the_default_membership() {
    let (_daemon, a, b) = rtc_scene(&[]);
    b.announce([&default_membership()]);
    deliver(&a, &b, [&route(1, &[X])]);
    b.send(&off_and_on(&default_membership()));
    expect_again(&a, &b, &route(1, &[X]));
}

#[test]
fn so_has_a_route_filter_route() {
    let (_daemon, a, b) = scene("legacy-rtc = 'always'", Pe::new(2));
    let filter = |targets| route(99, targets).communities(&[0xffff_0003, NO_ADVERTISE]);
    b.announce([&filter(&[X])]);
    b.end_of_rib(&VPN_FAMILIES);
    deliver(&a, &b, [&route(1, &[X])]);
    b.send(&off_and_on(&filter(&[X])));
    expect_again(&a, &b, &route(1, &[X]));
    b.announce([&filter(&[X, Y])]);
    expect_nothing(&a, &b);
}

#[test]
fn so_has_an_rd_that_is_denied_and_released() {
    let (_daemon, a, b) = scene("", Pe::new(2).orf(VPNV4, &[RD], 2));
    b.send(&refresh(VPNV4, 0));
    deliver(&a, &b, [&route(1, &[X]), &route(2, &[X])]);
    let change = |action| orf(VPNV4, 1, RD, &[&[action | DENY, 0, 0, 0, 1][..], &rd(1)].concat());
    b.send(&[change(ADD), change(REMOVE)].concat());
    expect_again(&a, &b, &route(1, &[X]));
}

#[test]
fn so_has_a_slow_pe_that_was_not_yet_sent_the_withdrawals() {
    let (daemon, a, b) = scene("", Pe::new(2).rtc().slow_link());
    let (b, p) = (b.wanting(&[X, Y]), route(200, &[X]));
    deliver(&a, &b, [&p]);
    b.stall();
    a.announce(&spread(1, 100_000, Y));
    wait_until("its output waits", || shown(&daemon, 2)["queued-bytes"].as_u64() > Some(256 << 10));
    b.leave(&[X]);
    wait_shown(&daemon, 2, "/memberships", 1);
    b.join(&[X]);
    wait_shown(&daemon, 2, "/memberships", 2);
    b.resume();
    b.wait_event(&Event::Announce(reflected(&p, 1)));
}
