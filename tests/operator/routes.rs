//! `vpnrr show routes`.

use std::collections::BTreeSet;
use std::io::{BufRead, BufReader};
use std::process::Stdio;

use serde_json::json;

use crate::scene::*;

/// PEs 1 and 2 share one route, and PE 3 wants RT 1.
fn scene() -> (Daemon, [Peer; 3]) {
    let daemon = Config::new().pes(1..=3, "").start();
    let peers = [1, 2].map(|number| Pe::new(number).connect(&daemon));
    let ([a, b], c) = (peers, Pe::new(3).rtc().connect(&daemon).wanting(&[rt(1)]));
    let type_5 = hex("00000000000000000000 00000000 18 0a010500 00000000 000641");
    a.announce([
        &vpn(1, "10.0.0.0/8").targets(&[rt(1)]),
        &vpn(1, "10.1.0.0/16").targets(&[rt(1), rt(2)]),
        &vpn(2, "10.1.1.0/24").targets(&[rt(2)]),
        &vpn(2, "2001:db8::/32").targets(&[rt(1)]),
        &mac_route(3, MAC, &[10, 1, 1, 1]).targets(&[rt(3)]),
        &evpn(5, 3, &type_5).targets(&[rt(3)]),
    ]);
    b.announce([&vpn(1, "10.1.0.0/16").targets(&[rt(1)]).local_pref(50).next_hop(&hex("0000000000000000 c0000202"))]);
    daemon.wait_paths(7);
    c.wait("its routes", |heard| heard.routes().count() == 3);
    (daemon, [a, b, c])
}

#[test]
fn each_option_selects_its_paths_and_counts_the_same() {
    const MAC_IP: &str = "mac-ip,tag=0,mac=02:00:00:00:00:01,ip=10.1.1.1";
    const TYPE_5: &str = "ip-prefix,tag=0,prefix=10.1.5.0/24";
    let (daemon, _peers) = scene();
    let cases: [(&str, &[&str]); 17] = [
        ("", &["10.0.0.0/8", "10.1.0.0/16", "10.1.0.0/16", "10.1.1.0/24", "2001:db8::/32", TYPE_5, MAC_IP]),
        ("--family vpnv6", &["2001:db8::/32"]),
        ("--family vpnv4 --best", &["10.0.0.0/8", "10.1.0.0/16", "10.1.1.0/24"]),
        ("--rd 65000:2", &["10.1.1.0/24", "2001:db8::/32"]),
        ("--rd 65000:9", &[]),
        ("--rt target:65000:2", &["10.1.0.0/16", "10.1.1.0/24"]),
        ("--rd 65000:2 --rt 65000:1", &["2001:db8::/32"]),
        ("--prefix 10.1.0.0/16", &["10.1.0.0/16", "10.1.0.0/16"]),
        ("--prefix 10.1.5.0/24", &[TYPE_5]),
        ("--covering 10.1.1.1 --best", &["10.0.0.0/8", "10.1.0.0/16", "10.1.1.0/24", MAC_IP]),
        ("--covering 2001:db8::1 --rd 65000:2", &["2001:db8::/32"]),
        ("--longer 10.1.0.0/17", &["10.1.1.0/24", TYPE_5, MAC_IP]),
        ("--mac 0200.0000.0001", &[MAC_IP]),
        ("--next-hop 192.0.2.2", &["10.1.0.0/16"]),
        ("--received-from 127.0.1.2", &["10.1.0.0/16"]),
        ("--sent-to 127.0.1.3", &["10.0.0.0/8", "10.1.0.0/16", "2001:db8::/32"]),
        ("--sent-to 127.0.1.1", &[]),
    ];
    for (options, expected) in cases {
        let rows = daemon.rows(&format!("show routes {options}"));
        let mut names: Vec<_> = rows.iter().map(|row| row["route"].as_str().unwrap()).collect();
        names.sort_unstable();
        assert_eq!(names, expected, "{options}");
        let count = daemon.value(&format!("show routes --count {options}"));
        let routes = BTreeSet::from_iter(expected).len();
        assert_eq!((&count["routes"], &count["paths"]), (&json!(routes), &json!(expected.len())), "{options}");
    }
}

#[test]
fn the_manual_shows_what_explain_prints() {
    let command = "explain --neighbor 127.0.1.3 65000:1 10.1.0.0/16";
    let (daemon, _peers) = scene();
    let shown = format!("$ vpnrr {command}\n{}```", daemon.text(command));
    assert!(include_str!("../../docs/commands.md").contains(&shown), "{shown}");
}

#[test]
fn the_table_is_sorted_with_the_best_path_first() {
    let (daemon, _peers) = scene();
    let text = daemon.text("show routes --family vpnv4");
    let without_age =
        |line: &str| line.split_whitespace().filter(|word| !word.starts_with("00:")).collect::<Vec<_>>().join(" ");
    let rows: Vec<_> = text.lines().skip(1).map(without_age).collect();
    let expected = [
        "65000:1 10.0.0.0/8 best 192.0.2.1 100 127.0.1.1 100 - 65000:1",
        "65000:1 10.1.0.0/16 best 192.0.2.1 100 127.0.1.1 100 - 65000:1 65000:2",
        "65000:1 10.1.0.0/16 - 192.0.2.2 100 127.0.1.2 50 - 65000:1",
        "65000:2 10.1.1.0/24 best 192.0.2.1 100 127.0.1.1 100 - 65000:2",
    ];
    assert_eq!(rows, expected);
    assert_line(&daemon.text("show routes --count"), "vpnv4 3 4");
    assert_eq!(daemon.text("show routes --rd 65000:9"), "No routes\n");
}

#[test]
fn each_view_has_the_attributes_of_its_side() {
    let daemon = Config::new().pe(1, "").pe(2, "asn = 65002").start();
    let (a, b) = (Pe::new(1).connect(&daemon), Pe::new(2).asn(65002).connect(&daemon));
    let others = ["0003fde800000007", "030c000000000008", "0600010000000005", "8888000000000001"].map(hex).concat();
    let route = (mac_route(1, MAC, &[]).through(&[64500]).med(7).origin(2).communities(&[0xfde8_0001]))
        .with(OPTIONAL_TRANSITIVE, attribute::EXTENDED_COMMUNITIES, &[&rt(1)[..], &others].concat())
        .with(OPTIONAL_TRANSITIVE, attribute::LARGE_COMMUNITIES, &words(&[1, 2, 3]))
        .with(OPTIONAL_TRANSITIVE | PARTIAL, 240, &[0xab]);
    a.announce([&route]);
    b.wait_route(&route);
    let mut attributes = json!({
        "next-hop": "192.0.2.1", "origin": "incomplete", "as-path": "64500", "local-pref": 100, "med": 7,
        "route-targets": ["65000:1"], "communities": ["65000:1"], "large-communities": ["1:2:3"],
        "extended-communities": ["origin:65000:7", "encapsulation:8", "mac-mobility:5:sticky", "0x8888000000000001"],
        "others": [{ "code": 240, "flags": 0xe0, "value": "ab" }],
    });
    let received = &daemon.rows("show routes --received-from 127.0.1.1")[0];
    assert_eq!((&received["attributes"], &received["labels"]), (&attributes, &json!([100])));
    (attributes["originator-id"], attributes["cluster-list"]) = (json!("10.0.0.1"), json!(["198.18.0.1"]));
    assert_eq!(daemon.rows("show routes")[0]["attributes"], attributes);
    let sent = &daemon.rows("show routes --sent-to 127.0.1.2")[0]["attributes"];
    assert_eq!((&sent["as-path"], sent.get("local-pref"), sent.get("med")), (&json!("65000 64500"), None, None));
    assert_line(&daemon.text("show routes --detail"), "large-communities 1:2:3");
}

#[test]
fn lookups_examine_only_the_paths_under_their_index() {
    let daemon = Config::new().pes(1..=2, "").start();
    let (a, b) = (Pe::new(1).connect(&daemon), Pe::new(2).rtc().connect(&daemon).wanting(&[rt(7)]));
    let of_vpn = |number| hosts(&vpn(number, "0.0.0.0/0").targets(&[rt(number)]), 0..1500);
    a.announce(&(1..=10).flat_map(of_vpn).collect::<Vec<_>>());
    daemon.wait_paths(15_000);
    b.sync();
    for (options, paths) in [
        ("--rd 65000:3", 1500),
        ("--rt 65000:4", 1500),
        ("--sent-to 127.0.1.2", 1500),
        ("--prefix 10.0.0.9", 10),
        ("--rd 65000:3 --covering 10.0.0.9", 1),
        ("--received-from 127.0.1.2", 0),
    ] {
        let count = daemon.value(&format!("show routes --count {options}"));
        assert_eq!((&count["paths"], &count["paths-examined"]), (&json!(paths), &json!(paths)), "{options}");
    }
    let all = daemon.value("show routes --count");
    assert_eq!((&all["paths"], &all["paths-examined"]), (&json!(15_000), &json!(0)));
}

#[test]
fn a_listing_has_each_steady_path_once_while_others_come_and_go_and_ends_quietly_in_a_pipe() {
    let daemon = Config::new().pe(1, "").start();
    let a = Pe::new(1).connect(&daemon);
    let model = vpn(1, "0.0.0.0/0").targets(&[rt(1)]);
    let all = hosts(&model, 0..16_000);
    a.announce(&all);
    daemon.wait_paths(16_000);
    let start = |options: &[&str]| {
        let mut command = daemon.command(&[&["show", "routes", "--json"], options].concat());
        let mut child = command.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
        let mut lines = BufReader::new(child.stdout.take().unwrap()).lines().map(Result::unwrap);
        assert_eq!(lines.next().unwrap(), "[");
        (child, lines)
    };
    let listings = [start(&[]), start(&["--rt", "65000:1"])];
    a.withdraw(all.iter().step_by(2));
    a.announce(&hosts(&model, 20_000..24_000));
    daemon.wait_value("show routes --count --prefix 10.0.93.191", "/paths", 1);
    for (mut child, lines) in listings {
        let host = |line: &str| line.split('"').find_map(|word| word.strip_suffix("/32")?.parse().ok());
        let numbers = lines.filter_map(|line| host(&line)).map(|host: std::net::Ipv4Addr| host.to_bits() & 0xffff);
        let mut steady: Vec<_> = numbers.filter(|number| *number < 16_000 && number % 2 == 1).collect();
        steady.sort_unstable();
        assert!(steady.into_iter().eq((1..16_000).step_by(2)));
        assert!(child.wait().unwrap().success());
    }

    let (child, lines) = start(&[]);
    drop(lines);
    assert_refused(&child.wait_with_output().unwrap(), 0, "");
}

#[test]
fn options_that_make_no_sense_are_refused_with_advice() {
    let daemon = Config::new().pe(1, "").start();
    daemon.refuses("show routes --rd 65000", 2, "as in 65000:1");
    daemon.refuses("show routes --prefix 10.0.0.0/33", 2, "as in 10.1.0.0/24");
    daemon.refuses("show routes --family rtc", 2, "show filters");
    daemon.refuses("show routes --sent-to 127.0.1.1 --received-from 127.0.1.1", 2, "cannot be used with");
    daemon.refuses("show routes --sent-to 127.0.1.9", 1, "127.0.1.9 is not a neighbour");
    assert!(daemon.rows("show routes --sent-to 127.0.1.1").is_empty());
}
