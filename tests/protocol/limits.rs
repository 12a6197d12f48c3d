//! Input past each limit is refused, memory stays under a cap, and the other peers notice nothing.

use crate::orf::{ADD, PREFIX, prefix_entry};
use crate::scene::*;

/// Runs `flood` and checks that it took less than `cap` of memory.
#[track_caller]
fn within_memory(daemon: &Daemon, cap: u64, flood: impl FnOnce()) {
    let before = daemon.peak_rss();
    flood();
    let growth = daemon.peak_rss() - before;
    assert!(growth < cap, "{} MiB", growth / MIB);
}

#[test]
fn routes_past_the_limit_are_refused_and_those_within_it_can_still_change() {
    let (daemon, a, b) = scene("max-routes = 100", Pe::new(2));
    let routes = spread(1, 100, X);
    deliver(&b, &a, &routes);
    within_memory(&daemon, 32 * MIB, || {
        for index in 0..20_000 {
            b.announce([&padded(vpn(100 + index, "10.0.0.0/8").targets(&[X]), 3500, index)]);
        }
        expect_nothing(&b, &a);
    });
    daemon.wait_log(&["127.0.1.2", "max-routes"]);
    deliver(&b, &a, [&routes[0].clone().med(1), &vpn(1, "2001:db8::/32").targets(&[X])]);
    b.withdraw([&routes[1]]);
    expect(&b, &a, [], [&routes[1]]);
    deliver(&b, &a, [&route(200, &[X])]);
}

#[test]
fn the_route_limit_is_exact_across_shards_and_for_each_family() {
    let (_daemon, a, b) = scene("max-routes = { vpnv4 = 100 }", Pe::new(2));
    let v6: Vec<_> = (0..150).map(|rd| vpn(rd, "2001:db8::/32").targets(&[X])).collect();
    b.announce(spread(1, 3000, X).iter().chain(&v6));
    settle(&[&b, &a]);
    assert_eq!(a.routes().len(), 100 + 150);
}

#[test]
fn a_route_limit_that_warns_keeps_the_excess() {
    let (daemon, a, b) = scene("max-routes = 10\nmax-routes-action = 'warn'", Pe::new(2));
    deliver(&b, &a, &spread(1, 50, X));
    daemon.wait_log(&["127.0.1.2", "max-routes"]);
}

#[test]
fn a_route_limit_that_closes_keeps_the_neighbour_down_until_it_is_enabled() {
    let (daemon, a, b) = scene("max-routes = 10\nmax-routes-action = 'close'", Pe::new(2));
    let routes = spread(1, 10, X);
    deliver(&b, &a, &routes);
    b.announce([&route(100, &[X])]);
    let farewell = b.wait_notification();
    assert_eq!((farewell.cause(), farewell.data), ((6, 1), hex("0001 80 0000000a")));
    a.wait_table([]);
    assert!(Pe::new(2).dial(&daemon).establish().is_err());
    daemon.run(&["neighbor", "enable", "127.0.1.2"]);
    Pe::new(2).connect(&daemon).sync();
}

#[test]
fn paths_of_one_route_past_the_limit_are_refused() {
    let daemon = Config::new().pes(1..=2, "add-path = 'all'\nmax-paths-per-route = 4").start();
    let [a, b] = [1, 2].map(|number| Pe::new(number).add_path().connect(&daemon));
    let paths: Vec<_> = (0..2000).map(|id| route(1, &[X]).path_id(id)).collect();
    a.announce(paths.iter().chain([&route(2, &[X])]));
    expect(&a, &b, paths[..4].iter().chain([&route(2, &[X])]), []);
    daemon.wait_log(&["127.0.1.1", "max-paths-per-route"]);
}

#[test]
fn memberships_past_the_limit_are_ignored() {
    let (daemon, a, b) = scene("max-memberships = 2", Pe::new(2).rtc());
    let b = b.wanting(&[X, Y]);
    a.announce([&route(1, &[X]), &route(3, &[Z])]);
    within_memory(&daemon, 16 * MIB, || {
        let model = membership(X);
        for index in 3..15_000 {
            b.announce([&padded(Route { nlri: membership(rt(index)).nlri, ..model.clone() }, 3500, index)]);
        }
        expect(&a, &b, [&route(1, &[X])], []);
    });
    daemon.wait_log(&["127.0.1.2", "max-memberships"]);
    assert!(daemon.log().lines().count() < 100);
    b.leave(&[Y]);
    b.join(&[Z]);
    expect(&a, &b, [&route(3, &[Z])], []);
}

#[test]
fn targets_of_route_filter_routes_past_the_limit_are_ignored() {
    let (daemon, a, b) = scene("max-memberships = 2", Pe::new(2));
    let filter = |number, targets: &[Rt]| route(number, targets).communities(&[0xffff_0003]);
    b.announce([&filter(101, &[X, Y]), &filter(102, &[Z])]);
    b.sync();
    a.announce([&route(1, &[X]), &route(3, &[Z])]);
    expect(&a, &b, [&route(1, &[X])], []);
    expect_nothing(&b, &a);
    daemon.wait_log(&["127.0.1.2", "max-memberships"]);
}

#[test]
fn orf_entries_past_the_limit_are_ignored_and_counted() {
    let (daemon, a, b) = scene("max-orf-entries = 2", Pe::new(2).orf(VPNV4, &[PREFIX], 2));
    let routes = [1, 2, 3].map(|number| route(number, &[X]));
    a.announce(&routes);
    let entries = [1, 2, 3].map(|number| prefix_entry(ADD, number, 0, 0, &format!("10.{number}.0.0/16")));
    b.send(&orf(VPNV4, IMMEDIATE, PREFIX, &entries.concat()));
    expect(&a, &b, &routes[..2], []);
    within_memory(&daemon, 16 * MIB, || {
        for round in 0..500 {
            let entries =
                (0..400).flat_map(|index| [&[ADD][..], &words(&[400 * round + index]), &[0, 0, 8, 10]].concat());
            b.send(&orf(VPNV4, DEFER, PREFIX, &entries.collect::<Vec<_>>()));
        }
        b.send(&orf(VPNV4, IMMEDIATE, PREFIX, &entries[0]));
        expect_nothing(&a, &b);
    });
    daemon.wait_log(&["127.0.1.2", "max-orf-entries"]);
    wait_shown(&daemon, 2, "/ignored/orf-entries", 200_001);
}
