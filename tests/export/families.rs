//! BMP, dumps and replay in the families beyond the default ones.

use std::fs;
use std::process::Command;

use serde_json::{Value, json};

use crate::bmp::{connect, reflector};
use crate::common::*;
use crate::mrt::{Replayed, assert_fails, load};
use crate::samples::{
    EVERY_FAMILY, Feeder, IPV4, IPV6, announcements, families_of, node, parse_attributes, pe_for, remove, route,
    samples, take_nlri, withdrawals,
};

/// With a route that only an extended message holds.
fn long_samples(path_id: u32) -> Vec<Route> {
    samples().into_iter().chain([node(5000)]).map(|route| route.path_id(path_id)).collect()
}

fn end_of_rib(family: Family) -> Vec<u8> {
    update(&if family == IPV4 { Vec::new() } else { unreach(family, &[]) })
}

fn wait_dump(daemon: &Daemon, paths: usize) -> Vec<u8> {
    wait_for(|| {
        let answer = daemon.json(&["dump", "table.mrt"]);
        (answer["paths"] == paths).then_some(()).ok_or_else(|| format!("{answer}, not {paths} paths"))
    });
    fs::read(daemon.path("table.mrt")).unwrap()
}

/// Each path of a dump with its peer's place, in the order of [`sorted`].
fn paths_of(mut dump: &[u8]) -> Vec<(usize, Route)> {
    let mut paths = Vec::new();
    while !dump.is_empty() {
        assert_eq!(take(&mut dump, 6)[4..], [0, 13]);
        let (subtype, body) = (take_number(&mut dump, 2), &mut take_counted(&mut dump, 4));
        take(body, 4);
        let family = match subtype {
            1 => continue,
            2 | 8 => IPV4,
            4 | 10 => IPV6,
            6 | 12 => Family(take_number(body, 2) as u16, take(body, 1)[0]),
            _ => panic!("subtype {subtype}"),
        };
        assert_eq!(matches!(subtype, 6 | 12), family.1 != 1);
        let nlri = take_nlri(family, body);
        for _ in 0..take_number(body, 2) {
            let (peer, _time) = (take_number(body, 2), take(body, 4));
            let path_id = take_number(body, if subtype >= 8 { 4 } else { 0 }) as u32;
            let mut attributes = parse_attributes(take_counted(body, 2));
            let next_hop = match [attribute::NEXT_HOP, attribute::MP_REACH].map(|code| remove(&mut attributes, code)) {
                [Some(next_hop), None] if family == IPV4 => next_hop,
                [None, Some(reach)] if family != IPV4 || reach[0] > 4 => take_counted(&mut &reach[..], 1).to_vec(),
                other => panic!("the next hop of {family:?} is {other:?}"),
            };
            paths.push((peer, Route { family, path_id, nlri: nlri.clone(), next_hop, attributes: attributes.into() }));
        }
        assert!(body.is_empty());
    }
    sorted(paths)
}

fn sorted(mut paths: Vec<(usize, Route)>) -> Vec<(usize, Route)> {
    paths.sort_by_key(|(peer, route)| (*peer, route.family, route.nlri.clone(), route.path_id));
    paths
}

fn logged(peer: u8, message: &[u8]) -> Vec<u8> {
    let body = [&hex(&format!("0000fde8 0000fde8 0000 0001 c00002{peer:02x} c0000264")), message].concat();
    [hex("00000000 0010 0004"), words(&[body.len() as u32]), body].concat()
}

#[test]
fn a_collector_hears_every_family_as_it_comes_and_goes() {
    let (daemon, port) = reflector(EVERY_FAMILY);
    let mut station = connect(port);
    for (number, add_path) in [(1, false), (2, true)] {
        let routes = long_samples(if add_path { 7 } else { 0 });
        let (pe, families) = (pe_for(number, &routes), families_of(&routes));
        let pe = Feeder::connect(if add_path { pe.add_path() } else { pe }, &daemon);
        pe.send(&announcements(&routes, add_path));
        pe.send(&Vec::from_iter(families.iter().copied().flat_map(end_of_rib)));
        station.wait_table(number, &routes);
        station.wait("every end", |station| station.peer(number).ends_of_rib.len() == families.len());
        assert!(families.iter().all(|family| station.peer(number).ends_of_rib.iter().any(|end| end.0 == *family)));

        let gauge = |family: &Family| {
            let count = routes.iter().filter(|route| route.family == *family).count() as u64;
            (9, [&family.bytes()[..], &count.to_be_bytes()].concat())
        };
        let total = (7, (routes.len() as u64).to_be_bytes().to_vec());
        let gauges: Vec<_> = families.iter().map(gauge).chain([total]).collect();
        station.wait("the gauges", |it| gauges.iter().all(|gauge| it.peer(number).statistics.contains(gauge)));

        pe.send(&withdrawals(&routes, add_path));
        station.wait_table(number, []);
    }
}

#[test]
fn a_late_collector_gets_every_family_and_then_its_end_of_rib() {
    let (daemon, port) = reflector(EVERY_FAMILY);
    let routes = [long_samples(0), long_samples(7)].concat();
    let pe = Feeder::connect(pe_for(1, &routes).add_path(), &daemon);
    pe.send(&announcements(&routes, true));
    wait_dump(&daemon, routes.len());

    let (mut station, families) = (connect(port), families_of(&routes));
    station.wait_table(1, &routes);
    station.wait("the dump's end", |station| station.peer(1).ends_of_rib.len() == families.len());
    assert!(families.iter().all(|family| station.peer(1).ends_of_rib.contains(&(*family, routes.len()))));
}

/// An UPDATE that announces and withdraws both IPv4 routes and others, and those two pairs of routes.
fn mixed_update() -> (Vec<u8>, [Route; 2], [Route; 2]) {
    let old = [route(IPV4, "08 0a", "c0000201"), route(IPV6, "20 20010db8", &"20".repeat(16))];
    let new = [route(IPV4, "18 c63364", "c0000207"), vpn(1, "10.1.0.0/24")];
    let attributes = [reach(&new[1], &new[1].nlri), unreach(IPV6, &old[1].nlri), hex("400304 c0000207")].concat();
    (message(UPDATE, &[counted(&old[0].nlri), counted(&attributes), new[0].nlri.clone()].concat()), old, new)
}

#[test]
fn a_collector_hears_all_four_parts_of_an_update() {
    let ((daemon, port), (mixed, old, new)) = (reflector(EVERY_FAMILY), mixed_update());
    let mut station = connect(port);
    let pe = Feeder::connect(Pe::new(1).families(&[IPV4, IPV6, VPNV4]), &daemon);
    pe.send(&announcements(&old, false));
    station.wait_table(1, &old);
    pe.send(&mixed);
    station.wait_table(1, &new);
}

#[test]
fn a_dump_of_every_family_has_what_was_sent_and_replays_whole() {
    let daemon = Config::new().pes(1..=2, EVERY_FAMILY).start();
    // The first peer has no VPN route, and must still come first in the replay.
    let (plain, with_ids) = (long_samples(0), [long_samples(0), long_samples(7), crate::assorted(1)].concat());
    let [a, b] = [pe_for(1, &plain), pe_for(2, &with_ids).add_path()].map(|pe| Feeder::connect(pe, &daemon));
    a.send(&announcements(&plain, false));
    b.send(&announcements(&with_ids, true));
    let sent = [&plain, &with_ids].into_iter().enumerate();
    let sent = sorted(sent.flat_map(|(peer, routes)| routes.iter().map(move |route| (peer, route.clone()))).collect());
    assert_eq!(paths_of(&wait_dump(&daemon, sent.len())), sent);

    let replayed = Replayed::new(&daemon.path("table.mrt"));
    for (key, value) in [("announced", sent.len()), ("not-offered", 0), ("other-records", 0)] {
        assert_eq!(replayed.report[key], value, "{key}");
    }
    assert_eq!([&replayed.report["left-out"], &replayed.report["quirks"]], [&json!([]); 2]);
    assert_eq!(replayed.report["reflected"], plain.len() + crate::assorted(1).len());
    // The observer stands between the two.
    let expected: Vec<_> = sent.into_iter().map(|(peer, route)| (2 * peer, route)).collect();
    assert_eq!(paths_of(&wait_dump(&replayed.daemon, expected.len())), expected);
}

#[test]
fn a_log_of_every_family_replays_with_its_withdrawals() {
    let (routes, (mixed, old, new)) = (samples(), mixed_update());
    let mut records = vec![logged(1, &announcements(&old[..1], false)), logged(1, &announcements(&old[1..], false))];
    records.push(logged(1, &mixed));
    for route in routes.chunks(1) {
        records.extend([2, 3].map(|peer| logged(peer, &announcements(route, false))));
        records.push(logged(3, &withdrawals(route, false)));
    }
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, records.concat()).unwrap();
    let replayed = Replayed::new(file.path());
    assert_eq!([&replayed.report["left-out"], &replayed.report["quirks"]], [&json!([]); 2]);
    assert_eq!(
        [&replayed.report["announced"], &replayed.report["withdrawn"]],
        [4 + 2 * routes.len(), 2 + routes.len()]
    );
    let held = new.into_iter().map(|route| (0, route)).chain(routes.into_iter().map(|route| (2, route)));
    let held = sorted(held.collect());
    assert_eq!(paths_of(&wait_dump(&replayed.daemon, held.len())), held);
}

#[test]
fn a_reflector_of_vpns_takes_its_part_of_a_file_and_needs_no_neighbours_for_the_rest() {
    let daemon = Config::new().pes(1..=2, "").start();
    let (file, (mixed, old, _)) = (daemon.path("log.mrt"), mixed_update());
    let unicast = logged(1, &announcements(&old[..1], false));
    fs::write(&file, [unicast.clone(), logged(2, &mixed)].concat()).unwrap();
    let report: Value = serde_json::from_slice(&load(&file, daemon.port).output().unwrap().stdout).unwrap();
    assert_eq!([&report["announced"], &report["not-offered"], &report["reflected"]], [1, 4, 1]);
    assert_eq!(report["families-not-offered"], json!(["ipv4", "ipv6"]));

    let mut plain = Command::new(VPNRR);
    plain.args(["load", "--reflector", &daemon.address().to_string(), "--replay"]).arg(&file);
    let output = plain.output().unwrap();
    let text = String::from_utf8(output.stdout).unwrap();
    assert!(output.status.success() && text.contains("the reflector does not offer: ipv4,ipv6\n"), "{text}");

    let config = |reflector| load(&file, daemon.port).args(["--print-config", reflector]).output().unwrap();
    for reflector in ["bird", "gobgp", "frr"] {
        let text = String::from_utf8(config(reflector).stdout).unwrap();
        assert!(text.contains("not configured here: ipv4,ipv6\n") && text.contains("vpn"), "{text}");
    }
    fs::write(&file, unicast).unwrap();
    assert_fails(&config("bird"), 2, "only vpnrr's configuration can be printed for ipv4");
    let output = load(&file, daemon.port).args(["--timeout", "5s"]).output().unwrap();
    assert_fails(&output, 1, "offers none of the file's families: ipv4");
}

#[test]
fn a_path_that_is_too_long_for_a_dump_is_logged() {
    let daemon = Config::new().pe(1, "").start();
    let pe = Pe::new(1).without(capability::FOUR_OCTET_AS).offer(capability::EXTENDED_MESSAGES, &[]).connect(&daemon);
    // Its AS_PATH doubles in four octets.
    let path = hex(&format!("02 ff {}", "fc00".repeat(255))).repeat(40);
    let long = vpn(1, "10.1.0.0/24").with(WELL_KNOWN, attribute::AS_PATH, &path);
    pe.announce([&long.with(OPTIONAL_TRANSITIVE, 200, &[0; 30_000]), &vpn(1, "10.2.0.0/24")]);
    wait_dump(&daemon, 1);
    daemon.wait_log(&["too long for MRT", "127.0.1.1", "vpnv4"]);
}
