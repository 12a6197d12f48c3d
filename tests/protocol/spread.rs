//! One RD that outgrows its shard.

use crate::orf::{ADD, COVERING, DENY, RD, REMOVE_ALL};
use crate::scene::*;

const ROUTES: u32 = 40_000;

/// In blocks of 100, so that there are enough for every shard.
fn table(rd_number: u32) -> Vec<Route> {
    hosts(&vpn(rd_number, "0.0.0.0/0").targets(&[X]), (0..ROUTES).map(|number| number / 100 * 256 + number % 100))
}

/// The routes that were on their way when it was spread stay at home, so the first come by themselves.
fn load(daemon: &Daemon, from: &Peer, routes: &[Route]) {
    from.announce(&routes[..5000]);
    wait_until("the RD is spread", || daemon.json(&["show", "rds"])[0]["spread"] == true);
    from.announce(&routes[5000..]);
}

fn paths_by_shard(daemon: &Daemon) -> Vec<u64> {
    let shards = daemon.json(&["show", "shards"]);
    shards.as_array().unwrap().iter().map(|shard| shard["paths"].as_u64().unwrap()).collect()
}

#[test]
fn it_lies_on_all_shards_with_each_route_whole_and_its_updates_packed() {
    let (daemon, a, b) = plain_scene();
    let routes = table(1);
    load(&daemon, &a, &routes);
    expect(&a, &b, &routes, []);
    assert!(paths_by_shard(&daemon).iter().all(|paths| *paths > u64::from(ROUTES) / 6));
    let updates = b.heard(|heard| heard.messages.iter().filter(|message| message[18] == UPDATE).count());
    assert!(updates < 2 * routes.len() / 100, "{updates}");

    // A second source sends them in another order, and each of its paths meets the first.
    let c = Pe::new(3).connect(&daemon);
    let backups: Vec<_> = routes.iter().rev().map(|route| route.clone().med(1)).collect();
    c.announce(&backups);
    expect_nothing(&c, &b);
    let count = daemon.json(&["show", "routes", "--rd", "65000:1", "--count"]);
    assert_eq!([&count["routes"], &count["paths"]], [ROUTES, 2 * ROUTES]);
    let rds = daemon.json(&["show", "rds"]);
    assert_eq!((rds.as_array().unwrap().len(), &rds[0]["paths"]), (1, &(2 * ROUTES).into()));
    for host in ["10.0.0.1", "10.0.200.1", "10.0.201.1", "10.1.100.99"] {
        let explained = daemon.json(&["explain", "-n", "127.0.1.2", "65000:1", host]);
        assert_eq!((&explained["sent"], explained["paths"].as_array().unwrap().len()), (&true.into(), 2));
    }
    drop(a);
    expect(&c, &b, &routes, []);
}

#[test]
fn an_rd_orf_holds_in_every_part_whether_it_came_before_or_after() {
    let (daemon, a, b) = scene("", Pe::new(2).orf(VPNV4, &[RD], 2));
    let deny = orf(VPNV4, IMMEDIATE, RD, &[&[ADD | DENY, 0, 0, 0, 1][..], &rd(1)].concat());
    b.send(&refresh(VPNV4, 0));
    b.wait_end_of_rib(&[VPNV4]);
    b.send(&deny);
    b.sync();
    let routes = table(1);
    load(&daemon, &a, &routes);
    expect_nothing(&a, &b);
    b.send(&orf(VPNV4, IMMEDIATE, RD, &[REMOVE_ALL]));
    expect(&a, &b, &routes, []);
    b.send(&deny);
    expect(&a, &b, [], &routes);
}

#[test]
fn the_limit_for_an_rd_counts_all_parts_also_when_a_reload_sets_it() {
    let routes = table(1);
    for is_set_later in [false, true] {
        let (config, limit) = (config("").set("startup-wait = 0"), "max-routes-per-rd = 30000");
        let config = if is_set_later { config } else { config.pe(1, limit) };
        let daemon = config.start();
        let source = Pe::new(1).graceful_restart(0x4000, 120);
        let (mut a, b) = (source.connect(&daemon), Pe::new(2).connect(&daemon));
        load(&daemon, &a, &routes[..20_000]);
        b.wait_table(&routes[..20_000]);
        if is_set_later {
            // The limit changes our OPEN, and the routes outlast the reset.
            daemon.reload(&config.pe(1, limit));
            a.wait_closed();
            a = source.connect(&daemon);
        }
        a.announce(&routes[20_000..]);
        settle(&[&a, &b]);
        assert_eq!(b.routes().len(), 30_000);
        a.withdraw(&routes[..100]);
        a.sync();
        a.announce(&routes[20_000..]);
        settle(&[&a, &b]);
        assert_eq!((b.routes().len(), b.holds(&routes[0])), (30_000, false));
    }
}

#[test]
fn the_longest_cover_is_found_across_the_parts() {
    let (daemon, a, b) = scene("cp-orf-match = 'longest'", Pe::new(2).orf(VPNV4, &[COVERING], 2));
    load(&daemon, &a, &table(1));
    let covers = ["172.0.0.0/8", "172.16.0.0/16", "172.16.1.0/24", "172.16.1.0/28"].map(|it| vpn(1, it).targets(&[X]));
    a.announce(&covers);
    b.send(&orf(VPNV4, IMMEDIATE, COVERING, &[&[ADD, 0, 0, 0, 1, 1, 32][..], &X, &Z, &[0, 172, 16, 1, 1]].concat()));
    for cover in covers.iter().rev() {
        b.wait_table([cover]);
        a.withdraw([cover]);
    }
    b.wait_table([]);
}

#[test]
fn a_neighbour_that_withdraws_before_it_announces_stays_within_its_limit() {
    let routes = table(1);
    let (held, spare) = routes.split_at(38_000);
    for limit in ["max-routes-per-rd = 38000", "max-routes = 38000"] {
        let daemon = config("").set("shards = 4").pe(1, limit).start();
        let (a, b) = (Pe::new(1).connect(&daemon), Pe::new(2).connect(&daemon));
        load(&daemon, &a, held);
        let (mut old, mut new) = (&held[..spare.len()], spare);
        for _ in 0..10 {
            let [gone, come] = [old, new].map(|routes| routes.iter().collect::<Vec<_>>());
            a.send(&[pack(&gone, false, &[]), pack(&come, true, &[])].concat());
            (old, new) = (new, old);
        }
        settle(&[&a, &b]);
        assert_eq!(daemon.json(&["show", "alarms"]), serde_json::json!([]), "{limit}");
        b.wait_table(held);
    }
}
