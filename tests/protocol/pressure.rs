//! Slow readers, long listings and endless churn.

use std::io::{BufRead, BufReader};
use std::process::Stdio;
use std::time::Duration;

use crate::scene::*;

/// About 2 MiB of routes. Each round has the same keys, unless `first_rd` differs, and attributes of its own.
fn heavy_round(round: u32, first_rd: u32) -> Vec<Route> {
    (0..600).map(|index| padded(vpn(first_rd + index, "10.0.0.0/8").targets(&[X]), 3500, round * 600 + index)).collect()
}

#[test]
fn a_peer_that_stops_reading_costs_bounded_memory_and_catches_up_exactly() {
    let (daemon, a, b) = scene("", Pe::new(2).small_window());
    let c = Pe::new(3).connect(&daemon);
    b.sync();
    b.stall();
    let before = daemon.peak_rss();
    for round in 0..40 {
        deliver(&a, &c, &heavy_round(round, 0));
        c.forget_messages();
    }
    let growth = daemon.peak_rss() - before;
    assert!(growth < 32 * MIB, "{} MiB", growth / MIB);
    a.withdraw(&heavy_round(0, 0)[..300]);
    settle(&[&a, &c]);
    b.resume();
    b.wait("the table of the others", |heard| heard.table.len() == 300 && heard.routes().eq(&c.routes()));
}

#[test]
fn the_send_hold_timer_closes_a_peer_that_sends_keepalives_and_does_not_read() {
    let (daemon, a, b) = scene("hold-time = 3\nsend-hold-time = 4", Pe::new(2).small_window());
    let (c, own) = (Pe::new(3).connect(&daemon), route(1, &[X]));
    deliver(&b, &c, [&own]);
    b.stall();
    let routes: Vec<_> = (0..5).flat_map(|round| heavy_round(round, 1000 * round)).collect();
    a.announce(&routes);
    c.wait_table(&routes);
    daemon.wait_log(&["127.0.1.2", "send hold timer"]);
}

#[test]
fn a_full_listing_streams_and_drops_no_session() {
    list_while_hold_times_are_short(100_000);
}

#[test]
#[ignore = "slow"]
fn a_full_listing_of_millions_of_routes_streams_and_drops_no_session() {
    list_while_hold_times_are_short(2_000_000);
}

fn list_while_hold_times_are_short(count: u32) {
    let daemon = Config::new().pes(1..=2, "hold-time = 3").start();
    let (a, b) = (Pe::new(1).connect(&daemon), Pe::new(2).rtc().connect(&daemon).wanting(&[Y]));
    for first in (0..count).step_by(10_000) {
        a.announce(&spread(1000 + first, 10_000, X));
    }
    a.sync();
    let walked = visited(&daemon);
    assert_eq!(shown(&daemon, 1)["received"], count);
    assert_eq!(visited(&daemon), walked);
    let before = daemon.rss();
    let mut listing = daemon.command(&["show", "routes"]).stdout(Stdio::piped()).spawn().unwrap();
    let is_route = |line: &String| line.contains("/32");
    let mut lines = BufReader::new(listing.stdout.take().unwrap()).lines().map(Result::unwrap).filter(is_route);
    lines.next().unwrap();

    // The reader pauses for longer than the hold time, and routing goes on.
    let keepalives = b.heard(|heard| heard.keepalives);
    deliver(&a, &b, [&route(100, &[Y])]);
    b.wait("four more keepalives", |heard| heard.keepalives >= keepalives + 4);
    let growth = daemon.rss().saturating_sub(before);
    assert!(growth < 16 * MIB, "{} MiB", growth / MIB);

    assert_eq!(1 + lines.count(), count as usize);
    assert!(listing.wait().unwrap().success());
    expect_nothing(&a, &b);
}

#[test]
fn memory_levels_off_under_endless_fresh_keys_and_attributes() {
    let (daemon, a, b) = rtc_scene(&[]);
    let churn = |rounds: std::ops::Range<u32>| {
        for round in rounds {
            let fresh = |index| padded(vpn(index, "10.0.0.0/8").targets(&[rt(index)]), 3500, index);
            let routes: Vec<_> = (500 * round..500 * (round + 1)).map(fresh).collect();
            let targets: Vec<_> = routes.iter().flat_map(Route::get_targets).collect();
            a.announce(&routes);
            b.join(&targets);
            expect(&a, &b, &routes, []);
            a.withdraw(&routes);
            b.leave(&targets);
            expect(&a, &b, [], &routes);
            b.forget_messages();
        }
        daemon.peak_rss()
    };
    let (warm, later) = (churn(0..8), churn(8..32));
    // The later rounds brought 40 MiB.
    assert!(later < warm + 16 * MIB, "from {} to {} MiB", warm / MIB, later / MIB);
}

#[test]
fn a_peer_that_asks_again_and_again_without_reading_costs_bounded_memory() {
    let (daemon, a, b) = scene("", Pe::new(2).rtc().small_window());
    let (b, routes) = (b.wanting(&[X]), heavy_round(0, 0));
    deliver(&a, &b, &routes);
    b.stall();
    let (before, own) = (daemon.peak_rss(), route(1, &[X]));
    for _ in 0..2000 {
        b.send(&[refresh(VPNV4, 0), refresh(RTC, 0)].concat().repeat(20));
        b.leave(&[X]);
        b.join(&[X]);
    }
    b.announce([&own]);
    a.wait_table([&own]);
    let growth = daemon.peak_rss() - before;
    assert!(growth < 32 * MIB, "{} MiB", growth / MIB);
    b.resume();
    settle(&[&a, &b]);
    b.wait_table(&routes);
}

#[test]
fn a_peer_that_is_lost_while_it_lags_starts_afresh() {
    let (daemon, a, b) = scene("", Pe::new(2).small_window());
    b.sync();
    b.stall();
    let routes: Vec<_> = (0..6).flat_map(|round| heavy_round(round, 1000 * round)).collect();
    a.announce(&routes);
    a.withdraw(&routes[100..]);
    a.sync();
    drop(b);
    expect(&a, &Pe::new(2).connect(&daemon), &routes[..100], []);
}

#[test]
fn sessions_outlast_a_pause_of_the_reflector_that_is_longer_than_their_hold_time() {
    let daemon = Config::new().pes(1..=2, "hold-time = 3").start();
    let [a, b] = [1, 2].map(|number| Pe::new(number).connect(&daemon));
    deliver(&a, &b, [&route(1, &[X])]);
    daemon.signal(libc::SIGSTOP);
    assert!(!b.within(Duration::from_millis(3500), |heard| heard.closed));
    daemon.signal(libc::SIGCONT);
    deliver(&a, &b, [&route(2, &[X])]);
}
