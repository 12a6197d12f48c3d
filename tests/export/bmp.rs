//! What a BMP collector hears.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;

use crate::assorted;
use crate::collector::{Collector, Station, table_for};
use crate::common::*;

/// A reflector with two PEs, and the port of its collector, on which nothing listens yet.
pub fn reflector(keys: &str) -> (Daemon, u16) {
    let port = free_port();
    (Config::new().pes(1..=2, keys).table(&table_for(port)).start(), port)
}

/// A connection that has heard its Initiation.
pub fn connect(port: u16) -> Station {
    let mut station = Collector::listen(port).accept();
    station.wait("the initiation", |station| station.name.is_some());
    station
}

#[test]
fn a_collector_follows_a_session_from_its_open_to_its_notification() {
    let (mut daemon, port) = reflector("");
    let mut station = connect(port);
    let pe = Pe::new(1).rtc().connect(&daemon).wanting(&[rt(1), rt(2)]);
    let mut routes = assorted(1);
    pe.announce(&routes);
    pe.end_of_rib(&[VPNV4]);
    routes.extend([membership(rt(1)), membership(rt(2))]);
    station.wait_table(1, &routes);
    let peer = station.peer(1);
    assert_eq!((peer.asn, peer.router_id, peer.local), (ASN, router_id(1), ([127, 0, 0, 1].into(), daemon.port)));
    assert_eq!(peer.opens.each_ref().map(|open| open.id), [ROUTER_ID, router_id(1)]);
    let has_ended = |station: &Station, family| station.peer(1).ends_of_rib.iter().any(|end| end.0 == family);
    station.wait("both ends", |station| has_ended(station, RTC) && has_ended(station, VPNV4));

    pe.withdraw(&[routes.remove(0), routes.pop().unwrap()]);
    routes[0] = routes[0].clone().med(9);
    pe.announce(&routes[..1]);
    pe.announce(&[vpn(1, "10.3.0.0/24").origin(9)]);
    station.wait_table(1, &routes);
    let gauges = [(7, "0000000000000005"), (9, "0001 80 0000000000000002"), (9, "0001 84 0000000000000001")];
    for (kind, value) in gauges.into_iter().chain([(11, "00000001")]) {
        station.wait(value, |station| station.peer(1).statistics.contains(&(kind, hex(value))));
    }

    pe.send(&notification(6, 4, &[]));
    station.wait("Peer Down", |station| !station.downs.is_empty());
    assert_eq!(station.downs, [(address(1), [vec![3], notification(6, 4, &[])].concat())]);
    drop(Pe::new(1).connect(&daemon));
    station.wait("the second Peer Down", |station| station.downs.len() == 2);
    assert_eq!(station.downs[1].1, [4]);

    assert!(daemon.stop(libc::SIGTERM).success());
    station.wait_closed();
    assert_eq!(station.termination, Some(0));
}

#[test]
fn each_new_connection_gets_the_whole_table_and_then_end_of_rib() {
    let (daemon, port) = reflector("add-path = 'all'");
    let a = Pe::new(1).rtc().add_path().connect(&daemon).wanting(&[rt(7)]);
    let b = Pe::new(2).without(capability::FOUR_OCTET_AS).connect(&daemon);
    let mut paths: Vec<_> = [0, 7].iter().flat_map(|id| assorted(1).into_iter().map(|it| it.path_id(*id))).collect();
    paths.extend(hosts(&vpn(3, "10.0.0.0/32"), 0..3000));
    a.announce(&paths);
    let narrow = vpn(2, "10.1.0.0/24")
        .with(WELL_KNOWN, attribute::AS_PATH, &hex("02 01 fc00"))
        .without(attribute::LOCAL_PREF)
        .targets(&[rt(7)]);
    b.announce([&narrow]);
    a.wait_route(&narrow);
    settle(&[&a]);
    paths.push(membership(rt(7)));

    for _ in 0..2 {
        let mut station = connect(port);
        let ends = |station: &Station, number| station.peers.get(&address(number)).map(|peer| peer.ends_of_rib.len());
        station.wait("the dump's end", |station| (ends(station, 1), ends(station, 2)) == (Some(4), Some(3)));
        assert!(station.peer(1).ends_of_rib.iter().all(|(_, routes)| *routes == paths.len()));
        station.wait_table(1, &paths);
        station.wait_table(2, [&narrow.clone().through(&[64512])]);
    }
}

#[test]
fn changes_during_a_dump_leave_the_collector_exact() {
    let (daemon, port) = reflector("");
    let pe = Pe::new(1).connect(&daemon);
    let all: Vec<_> = (1..=20).flat_map(|rd| hosts(&vpn(rd, "10.0.0.0/32"), 0..1000)).collect();
    pe.announce(&all);
    let mut held: BTreeMap<_, _> = all.iter().cloned().enumerate().collect();
    let has_dump = AtomicBool::new(false);
    let mut station = thread::scope(|scope| {
        scope.spawn(|| {
            let mut random = fastrand::Rng::with_seed(1);
            for round in (0..200_000).take_while(|_| !has_dump.load(Ordering::Relaxed)) {
                let index = random.usize(..all.len());
                if random.bool() {
                    held.insert(index, all[index].clone().med(round));
                    pe.announce([&held[&index]]);
                } else {
                    pe.withdraw(&held.remove(&index));
                }
            }
        });
        let mut station = connect(port);
        station.wait("the dump's end", |it| it.peers.values().any(|peer| !peer.ends_of_rib.is_empty()));
        has_dump.store(true, Ordering::Relaxed);
        station
    });
    // One route for each RD, and so for each shard, comes after all that went before.
    let last: Vec<_> = (1..=20).map(|rd| vpn(rd, "192.0.2.0/24")).collect();
    pe.announce(&last);
    for route in &last {
        station.wait("the last routes", |station| station.peer(1).table.contains_key(&(route.key(), 0)));
    }
    assert!(station.peer(1).table.len() == held.len() + last.len());
    station.wait_table(1, held.values().chain(&last));
}

#[test]
fn what_a_refresh_leaves_out_is_withdrawn() {
    let (daemon, port) = reflector("");
    let mut station = connect(port);
    let pe = Pe::new(1).rtc().connect(&daemon);
    let kept = [vpn(1, "10.1.0.0/24"), membership(rt(1))];
    let dropped = [vpn(1, "10.2.0.0/24"), membership(rt(2))];
    pe.announce(kept.iter().chain(&dropped));
    station.wait_table(1, kept.iter().chain(&dropped));
    pe.send(&[refresh(VPNV4, 1), refresh(RTC, 1)].concat());
    pe.announce(&kept);
    pe.send(&[refresh(VPNV4, 2), refresh(RTC, 2)].concat());
    station.wait_table(1, &kept);
}

#[test]
fn routes_retained_from_an_earlier_session_are_not_reported_as_received() {
    let (daemon, port) = reflector("");
    let (pe, watcher) = (Pe::new(1).rtc().graceful_restart(0, 120), Pe::new(2).connect(&daemon));
    let (old, both) = (vpn(1, "10.1.0.0/24"), [vpn(1, "10.2.0.0/24"), membership(rt(2))]);
    let first = pe.connect(&daemon).wanting(&[rt(1)]);
    first.announce(both.iter().chain([&old]));
    watcher.wait_table([&old, &both[0]]);
    let mut live = connect(port);
    live.wait("Peer Up", |station| station.peers.len() == 2);
    drop(first);
    live.wait("Peer Down", |station| station.downs.len() == 1);
    let second = pe.connect(&daemon);
    second.announce(&both);
    live.wait_table(1, &both);
    drop(live);

    let mut late = connect(port);
    late.wait("the dump's end", |it| it.peers.get(&address(1)).is_some_and(|peer| peer.ends_of_rib.len() == 4));
    late.wait_table(1, &both);
    assert!(watcher.holds(&old));
}

#[test]
fn a_collector_that_reads_nothing_is_dropped_while_routes_flow_and_then_starts_afresh() {
    let (daemon, port) = reflector("");
    let collector = Collector::listen(port);
    let mut stalled = collector.accept();
    let (a, b) = (Pe::new(1).connect(&daemon), Pe::new(2).connect(&daemon));
    let bulky = |round| vpn(1, "10.1.0.0/24").med(round).with(OPTIONAL_TRANSITIVE | PARTIAL, 200, &[0; 3800]);
    let flood = |round: u32| {
        a.announce(&Vec::from_iter((0..1000).map(|step| bulky(1000 * round + step))));
        daemon.log_lines(&["BMP", "behind"]).is_empty()
    };
    assert!((0..60).map(flood).any(|is_connected| !is_connected), "the queue has no bound");
    let last = vpn(1, "10.1.0.0/24").med(7).local_pref(200);
    a.announce([&last]);
    b.wait_path(&last, |path| path.get(attribute::LOCAL_PREF) == last.get(attribute::LOCAL_PREF));
    stalled.wait_closed();
    collector.accept().wait_table(1, [&last]);
}

#[test]
fn a_reload_adds_and_removes_collectors_and_leaves_the_others_alone() {
    let ports = [free_port(), free_port(), free_port()];
    let base = Config::new().pe(1, "").table(&table_for(ports[0]));
    let daemon = base.clone().table(&table_for(ports[1])).start();
    let (mut kept, mut removed) = (connect(ports[0]), connect(ports[1]));
    let (pe, routes) = (Pe::new(1).connect(&daemon), assorted(1));
    pe.announce(&routes[..1]);
    removed.wait_table(1, &routes[..1]);

    daemon.reload(&base.table(&table_for(ports[2])));
    removed.wait_closed();
    assert_eq!(removed.termination, Some(4));
    pe.announce(&routes);
    kept.wait_table(1, &routes);
    connect(ports[2]).wait_table(1, &routes);
}
