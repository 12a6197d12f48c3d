//! What carries over.

use crate::common::*;
use crate::scene::{self, Scene, views};
use crate::{Pair, config, upgrades};

#[test]
fn every_kind_of_state_carries_over_to_other_numbers_of_threads() {
    let Scene { daemon, config, source, laggard, others, second_half } = Scene::new();
    let before = views(&daemon.socket());
    let counts = |key| {
        let neighbors = daemon.query("/v1/neighbors");
        Vec::from_iter(neighbors.as_array().unwrap().iter().map(|neighbor| neighbor[key].as_u64().unwrap()))
    };
    let (sent, backlog) = (counts("sent"), counts("backlog"));
    for (shards, io_threads) in [(1, 1), (5, 3), (2, 1)] {
        daemon.write_config(
            &config.clone().set(&format!("shards = {shards}")).set(&format!("io-threads = {io_threads}")).text(),
        );
        daemon.run(&["upgrade"]);
        assert_eq!(daemon.query("/v1/shards").as_array().unwrap().len(), shards);
        assert_eq!(views(&daemon.socket()), before);
        assert_eq!((&counts("sent"), &counts("backlog")), (&sent, &backlog));
    }
    assert_eq!(upgrades(&daemon), 3);
    for peer in &others {
        peer.sync();
        assert_eq!(peer.take_events(), []);
    }
    source.send(&second_half);
    others[0].wait_route(&scene::half_sent());
    laggard.take_events();
    laggard.resume();
    laggard.wait_table(&scene::bulk());
    laggard.sync();
    assert!(laggard.take_changes().len() <= scene::bulk().len() + 1, "something came twice");
}

#[test]
fn a_slow_pe_gets_each_route_of_its_first_table_once_and_then_end_of_rib() {
    let daemon = config().start();
    let (source, routes) = (Pe::new(1).connect(&daemon), scene::bulk());
    source.announce(&routes);
    source.sync();
    let slow = Pe::new(2).slow_link().dial(&daemon);
    slow.stall_at(10);
    let slow = slow.establish().unwrap();
    daemon.wait_idle();
    daemon.run(&["upgrade"]);
    slow.resume();
    slow.wait_end_of_rib(&[VPNV4]);
    let events = slow.take_events();
    let before_the_end = events.iter().take_while(|event| **event != Event::EndOfRib(VPNV4));
    assert_eq!(before_the_end.filter(|event| matches!(event, Event::Announce(_))).count(), routes.len());
}

#[test]
fn a_handshake_goes_on_from_each_of_its_states() {
    let daemon = config().start();
    let [silent, opened] = [1, 2].map(|number| Pe::new(number).dial(&daemon));
    silent.open();
    opened.send(&Pe::new(2).open.encode());
    opened.wait("a KEEPALIVE", |heard| heard.keepalives > 0);
    daemon.run(&["upgrade"]);
    opened.confirm();
    sentinel(&silent.establish().unwrap(), &opened, rt(1));
}

#[test]
fn a_neighbor_that_was_being_dialled_is_dialled_by_the_new_program() {
    let port = free_port();
    let daemon = Config::new().neighbor(address(1), &format!("port = {port}\nconnect-retry = '50ms'")).start();
    daemon.wait_log(&["no connection"]);
    daemon.run(&["upgrade"]);
    Pe::new(1).listen(port).accept().establish().unwrap().sync();
}

#[test]
fn md5_keys_hold_for_old_and_new_sessions() {
    let daemon = Config::new().pes(1..=2, "md5-secret = 'hunter2'").start();
    let first = Pe::new(1).md5("hunter2").connect(&daemon);
    daemon.run(&["upgrade"]);
    sentinel(&first, &Pe::new(2).md5("hunter2").connect(&daemon), rt(1));
    assert_eq!(daemon.log_lines(&["hunter2"]), [""; 0]);
}

#[test]
fn the_timers_of_stale_routes_and_of_silent_pes_run_on() {
    let daemon = config().start();
    let Pair { a, b } = Pair::connect(&daemon);
    let (restarting, stale) = (Pe::new(3).graceful_restart(0, 3).connect(&daemon), vpn(30, "10.3.0.0/24"));
    restarting.announce([&stale]);
    b.wait_route(&stale);
    drop(restarting);
    a.stop_keepalives();
    daemon.run(&["upgrade"]);
    assert_eq!(a.wait_notification().cause(), (4, 0));
    b.wait_table([]);
}

#[test]
fn end_of_rib_still_waits_for_the_neighbors_that_our_start_waited_for() {
    let daemon = config().start();
    let [early, other] = [1, 2].map(|number| Pe::new(number).graceful_restart(0, 120).connect(&daemon));
    other.end_of_rib(&VPN_FAMILIES);
    sentinel(&other, &early, rt(1));
    daemon.run(&["upgrade"]);
    sentinel(&other, &early, rt(1));
    assert_eq!(early.heard(|heard| heard.ends_of_rib.len()), 0);
    let late = Pe::new(3).connect(&daemon);
    late.end_of_rib(&VPN_FAMILIES);
    early.wait_end_of_rib(&VPN_FAMILIES);
}

#[test]
fn a_huge_table_of_one_shard_is_spread_over_the_new_ones() {
    let config = config().set("shards = 1");
    let daemon = config.start();
    let (source, model) = (Pe::new(1).connect(&daemon), vpn(1, "10.0.0.0/32").targets(&[rt(1)]));
    source.send(&host_announcements(&model, 0..40_000));
    source.sync();
    daemon.write_config(&config.set("shards = 4").text());
    daemon.run(&["upgrade"]);
    let paths = || {
        Vec::from_iter(daemon.query("/v1/shards").as_array().unwrap().iter().map(|it| it["paths"].as_u64().unwrap()))
    };
    assert!(paths().iter().all(|paths| *paths > 2000), "{:?}", paths());
    source.send(&host_withdrawals(&model, 0..40_000));
    wait_until("each withdrawal has found its route", || paths() == [0; 4]);
}
