//! Graceful restart (RFC 4724, RFC 8538) and long-lived restart (RFC 9494), a neighbour's and our own.

use crate::scene::capability::GRACEFUL_RESTART;
use crate::scene::*;

const RESTARTED: u16 = 0x8000;
const N_BIT: u16 = 0x4000;
const LLGR_STALE: u32 = 0xffff_0006;
const NO_LLGR: u32 = 0xffff_0007;

fn graceful(number: u32) -> Pe {
    Pe::new(number).graceful_restart(0, 4000)
}

/// PE 2 restarts, and PE 1 watches. The reflector is past its own start.
fn restart_scene(keys: &str, second: &Pe) -> (Daemon, Peer, Peer) {
    let daemon = config(keys).set("startup-wait = 0").start();
    let (a, b) = (Pe::new(1).connect(&daemon), second.connect(&daemon));
    (daemon, a, b)
}

#[test]
fn routes_that_come_back_unchanged_cause_no_update() {
    let (daemon, a, b) = restart_scene("", &graceful(2));
    let (same, changed, gone) = (spread(1, 64, X), route(100, &[X]), spread(21, 64, X));
    deliver(&b, &a, same.iter().chain(&gone).chain([&changed]));
    b.end_of_rib(&VPN_FAMILIES);
    lose(&daemon, 2, b);
    expect_nothing(&a, &a);
    Pe::new(3).connect(&daemon).wait_table(same.iter().chain(&gone).chain([&changed]));
    let b = Pe::new(2).graceful_restart(RESTARTED, 4000).connect(&daemon);
    b.announce(same.iter().chain([&changed.clone().med(1)]));
    expect(&b, &a, [&changed], []);
    b.end_of_rib(&VPN_FAMILIES);
    expect(&b, &a, [], &gone);
}

#[test]
fn a_new_connection_silently_replaces_the_old_one() {
    let (daemon, a, old) = restart_scene("", &graceful(2));
    let (p, q) = (route(1, &[X]), route(2, &[X]));
    deliver(&old, &a, [&p]);
    deliver(&a, &old, [&q]);
    let new = graceful(2).connect(&daemon);
    assert_eq!(old.wait_closed(), None);
    expect(&a, &new, [&q], []);
    expect_nothing(&new, &a);
}

#[test]
fn paths_that_come_back_under_other_ids_replace_the_stale_ones() {
    let daemon = Config::new().pes(1..=2, "add-path = 'all'").set("startup-wait = 0").start();
    let (a, pe) = (Pe::new(1).add_path().connect(&daemon), graceful(2).add_path());
    let (b, path) = (pe.connect(&daemon), |id| route(1, &[X]).path_id(id).label(id));
    deliver(&b, &a, &[path(1), path(2)]);
    let b = pe.connect(&daemon);
    b.announce(&[path(2), path(3)]);
    expect(&b, &a, [&path(3)], []);
    b.end_of_rib(&VPN_FAMILIES);
    expect(&b, &a, [], [&path(1)]);
    assert_eq!(a.routes().iter().map(Route::get_label).sum::<u32>(), 2 + 3);
}

#[test]
fn stale_routes_go_with_a_neighbour_that_is_removed_or_returns_without_their_family() {
    let config = config("").set("startup-wait = 0");
    let daemon = config.start();
    let [a, b, c] = [Pe::new(1), graceful(2), graceful(3)].map(|pe| pe.connect(&daemon));
    let (p, q) = (route(2, &[X]), route(3, &[X]));
    deliver(&b, &a, [&p]);
    deliver(&c, &a, [&q]);
    drop((b, c));
    let _b = Pe::new(2).families(&[EVPN]).graceful_restart(0, 4000).connect(&daemon);
    expect(&a, &a, [], [&p]);
    daemon.reload(&config.without(address(3)));
    expect(&a, &a, [], [&q]);
}

#[test]
fn stale_routes_go_when_the_restart_time_ends() {
    let (_daemon, a, b) = restart_scene("", &Pe::new(2).graceful_restart(0, 1));
    deliver(&b, &a, [&route(1, &[X])]);
    drop(b);
    expect(&a, &a, [], [&route(1, &[X])]);
}

#[test]
fn stale_routes_go_when_end_of_rib_never_comes() {
    let (daemon, a, b) = restart_scene("stale-time = '200ms'", &graceful(2));
    deliver(&b, &a, [&route(1, &[X])]);
    drop(b);
    expect(&graceful(2).connect(&daemon), &a, [], [&route(1, &[X])]);
}

#[test]
fn stale_routes_go_at_once_if_the_peer_lost_its_forwarding_state() {
    let (daemon, a, b) = restart_scene("", &graceful(2));
    deliver(&b, &a, [&route(1, &[X])]);
    drop(b);
    let b = Pe::new(2).offer(GRACEFUL_RESTART, &hex("8fa0 00018000")).connect(&daemon);
    expect(&b, &a, [], [&route(1, &[X])]);
}

#[test]
fn nothing_is_retained_where_graceful_restart_is_off() {
    let (_daemon, a, b) = restart_scene("graceful-restart = false", &graceful(2));
    assert_eq!(b.open().capability(GRACEFUL_RESTART), None);
    deliver(&b, &a, [&route(1, &[X])]);
    drop(b);
    expect(&a, &a, [], [&route(1, &[X])]);
}

#[test]
fn a_notification_is_graceful_only_with_the_n_bit_and_without_a_hard_reset() {
    let (reset, hard_reset) = (notification(6, 4, &[]), notification(6, 9, &[6, 4]));
    for (flags, farewell, retained) in [(0, &reset, false), (N_BIT, &reset, true), (N_BIT, &hard_reset, false)] {
        let (daemon, a, b) = restart_scene("", &Pe::new(2).graceful_restart(flags, 4000));
        let p = route(1, &[X]);
        deliver(&b, &a, [&p]);
        b.send(farewell);
        b.wait_closed();
        wait_shown(&daemon, 2, "/session-state", "ACTIVE");
        expect(&a, &a, [], (!retained).then_some(&p));
    }
}

#[test]
fn stale_memberships_stay_until_the_peer_has_repeated_its_own() {
    let pe = Pe::new(2).rtc().graceful_restart(0, 4000);
    let daemon = config("").pe(1, "client = false").set("startup-wait = 0").start();
    let (a, b) = (Pe::new(1).rtc().connect(&daemon).wanting(&[]), pe.connect(&daemon).wanting(&[X, Y]));
    let (p, q) = (route(1, &[X]), route(2, &[Y]));
    deliver(&a, &b, [&p, &q]);
    a.wait_memberships([&membership(X), &membership(Y)]);
    a.take_events();
    lose(&daemon, 2, b);
    let b = pe.connect(&daemon);
    b.join(&[X]);
    b.wait_route(&p);
    a.sync();
    assert_eq!(a.take_changes(), []);
    b.end_of_rib(&[RTC]);
    a.wait_memberships([&membership(X)]);
    settle(&[&a, &b]);
    b.wait_table([&p]);
}

#[test]
fn long_lived_routes_are_tagged_ranked_last_and_kept_from_those_who_do_not_know_them() {
    let knowing = |number| Pe::new(number).graceful_restart(0, 0).long_lived_restart(100_000);
    let daemon = config("").pes(2..=3, "long-lived-stale-time = 100000").set("startup-wait = 0").start();
    let [a, b, c] = [Pe::new(1), knowing(2), knowing(3)].map(|pe| pe.connect(&daemon));
    let (kept, refusing, contested) = (route(1, &[X]), route(2, &[X]).communities(&[NO_LLGR]), route(3, &[X]));
    deliver(&b, &c, [&kept, &refusing, &contested.clone().local_pref(200)]);
    a.announce([&contested]);
    expect_nothing(&a, &c);
    drop(b);
    expect(&a, &c, [&kept, &contested], [&refusing]);
    assert_eq!(c.wait_route(&kept), reflected(&kept, 2).communities(&[LLGR_STALE]));
    assert_eq!(c.wait_route(&contested), reflected(&contested, 1));
    a.wait_table([]);

    let b = knowing(2).connect(&daemon);
    deliver(&b, &c, [&kept]);
    assert_eq!(c.wait_route(&kept), reflected(&kept, 2));
    a.wait_table([&kept]);
}

#[test]
fn long_lived_routes_go_after_the_shorter_of_the_two_stale_times() {
    let knowing = |number| Pe::new(number).graceful_restart(0, 0).long_lived_restart(100_000);
    let daemon = config("").pes(1..=2, "long-lived-stale-time = 1").set("startup-wait = 0").start();
    let [a, b] = [1, 2].map(|number| knowing(number).connect(&daemon));
    deliver(&b, &a, [&route(1, &[X])]);
    drop(b);
    a.wait_table([]);
}

#[test]
fn after_our_restart_end_of_rib_follows_the_routes_of_the_last_neighbour() {
    let mut daemon = Config::new().pes(1..=3, "").set("startup-wait = 86400").start();
    daemon.restart();
    let (b, c) = (graceful(2).connect(&daemon), Pe::new(3).connect(&daemon));
    assert_eq!(b.open().capability(GRACEFUL_RESTART).unwrap()[0] & 0x80, 0x80);
    for peer in [&b, &c] {
        peer.end_of_rib(&VPN_FAMILIES);
    }
    c.wait_end_of_rib(&VPN_FAMILIES);
    sentinel(&c, &b, X);
    let (a, routes) = (graceful(1).connect(&daemon), spread(1, 3000, X));
    sentinel(&a, &b, X);
    assert_eq!(b.heard(|heard| heard.ends_of_rib.clone()), []);
    a.announce(&routes);
    a.end_of_rib(&VPN_FAMILIES);
    b.wait_table(&routes);
    assert_routes_precede(&b, &Event::EndOfRib(VPNV4));
    for peer in [&a, &b] {
        peer.wait_end_of_rib(&VPN_FAMILIES);
    }
}

#[test]
fn the_wait_for_a_neighbour_that_never_returns_is_bounded() {
    let daemon = config("").set("startup-wait = '500ms'").start();
    graceful(2).connect(&daemon).wait_end_of_rib(&VPN_FAMILIES);
}

#[test]
fn with_a_range_only_the_timer_ends_the_wait() {
    let daemon = Config::new().neighbor("127.0.1.0/24", "").set("startup-wait = 86400").start();
    let [a, b] = [1, 2].map(|number| graceful(number).connect(&daemon));
    for peer in [&a, &b] {
        peer.end_of_rib(&VPN_FAMILIES);
    }
    sentinel(&b, &a, X);
    sentinel(&a, &b, X);
    assert_eq!(b.heard(|heard| heard.ends_of_rib.clone()), []);
}
