//! Independent readers of what we export.

use std::collections::BTreeSet;
use std::fs;
use std::process::{Child, Command, Stdio};

use serde_json::Value;

use crate::collector::table_for;
use crate::common::*;

struct Killed(Child);

impl Drop for Killed {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// The values at some JSON pointers, with a dash for each that is missing.
fn fields(object: &Value, pointers: &[&str]) -> String {
    let text = |value: &Value| value.as_str().map_or(value.to_string(), str::to_owned);
    pointers.iter().map(|pointer| object.pointer(pointer).map_or("-".into(), text)).collect::<Vec<_>>().join(" | ")
}

/// bgpctl 7.7 stops short of its last closing brackets, whatever the file.
fn closed(json: String) -> String {
    let mut open = Vec::new();
    for character in json.chars() {
        match character {
            '{' => open.push('}'),
            '[' => open.push(']'),
            '}' | ']' => assert_eq!(open.pop(), Some(character)),
            _ => {}
        }
    }
    json.chars().chain(open.into_iter().rev()).collect()
}

fn routes() -> [Route; 3] {
    [
        vpn(1, "10.1.0.0/24").label(1001).targets(&[rt(1)]).through(&[64512, 4_200_000_000]).med(5),
        vpn(2, "2001:db8:1::/48").label(1002).targets(&[rt(2)]).local_pref(200),
        vpn(3, "10.3.0.0/16").label(1003).targets(&[rt(3)]).path_id(7),
    ]
}

#[test]
#[ignore = "needs pmbmpd, from Debian's pmacct"]
fn pmbmpd_decodes_the_dump_and_the_changes_after_it() {
    let port = free_port();
    let daemon = Config::new().pes(1..=2, "add-path = 'all'").table(&table_for(port)).start();
    let (a, b) = (Pe::new(1).rtc().connect(&daemon).wanting(&[rt(1)]), Pe::new(2).add_path().connect(&daemon));
    let routes = routes();
    a.announce(&routes[..2]);
    b.wait_table(&routes[..2]);

    let log = daemon.path("pmbmpd.json");
    let mut pmbmpd = Command::new("pmbmpd");
    pmbmpd
        .args(["-L", "127.0.0.1", "-l", &port.to_string(), "-o"])
        .arg(&log)
        .stdout(Stdio::null())
        .stderr(Stdio::null());
    let _pmbmpd = Killed(pmbmpd.spawn().expect("pmbmpd is installed"));
    let wait = |kind: &str, pointers: &[&str], expected: &[&str]| {
        wait_for(|| {
            let text = fs::read_to_string(&log).unwrap_or_default();
            let lines = text.lines().filter_map(|line| serde_json::from_str::<Value>(line).ok());
            let seen: BTreeSet<_> =
                lines.filter(|it| it["bmp_msg_type"] == kind).map(|it| fields(&it, pointers)).collect();
            expected.iter().all(|line| seen.contains(*line)).then_some(()).ok_or_else(|| format!("{seen:#?}"))
        })
    };
    let route =
        ["/log_type", "/peer_ip", "/rd", "/ip_prefix", "/label", "/as_path_id", "/bgp_nexthop", "/ecomms", "/as_path"];
    wait(
        "peer_up",
        &["/peer_ip", "/peer_asn", "/bgp_id"],
        &["127.0.1.1 | 65000 | 10.0.0.1", "127.0.1.2 | 65000 | 10.0.0.2"],
    );
    let dumped = [
        "update | 127.0.1.1 | 0:65000:1 | 10.1.0.0/24 | 1001 | - | 192.0.2.1 | RT:65000:1 | 64512 4200000000",
        "update | 127.0.1.1 | 0:65000:2 | 2001:db8:1::/48 | 1002 | - | ::ffff:192.0.2.1 | RT:65000:2 | ",
    ];
    wait("route_monitor", &route, &dumped);
    wait("stats", &["/peer_ip", "/counter_type", "/counter_value"], &["127.0.1.1 | 7 | 3"]);

    b.announce(&routes[2..]);
    a.withdraw(&routes[..1]);
    wait(
        "route_monitor",
        &route,
        &["update | 127.0.1.2 | 0:65000:3 | 10.3.0.0/16 | 1003 | 7 | 192.0.2.1 | RT:65000:3 | "],
    );
    wait("route_monitor", &route[..4], &["withdraw | 127.0.1.1 | 0:65000:1 | 10.1.0.0/24"]);
    drop(a);
    wait("peer_down", &["/peer_ip", "/reason_type"], &["127.0.1.1 | 4"]);
}

#[test]
#[ignore = "needs bgpctl, from Debian's openbgpd"]
fn bgpctl_reads_a_dump() {
    let daemon = Config::new().pes(1..=2, "add-path = 'all'").start();
    let (a, b, routes) = (Pe::new(1).connect(&daemon), Pe::new(2).add_path().connect(&daemon), routes());
    a.announce(&routes[..2]);
    b.announce([&routes[0], &routes[2]]);
    wait_until("the routes are in", || daemon.json(&["dump", "table.mrt"])["paths"] == 4);

    let mut bgpctl = Command::new("bgpctl");
    let output = bgpctl.args(["-j", "show", "mrt", "detail", "file"]).arg(daemon.path("table.mrt")).output();
    let text = String::from_utf8(output.expect("bgpctl is installed").stdout).unwrap();
    let table: Value = serde_json::from_str(&closed(text)).unwrap();
    let pointers = ["/prefix", "/neighbor/remote_addr", "/neighbor/bgp_id", "/path_id", "/exit_nexthop", "/aspath"];
    let pointers = [&pointers[..], &["/metric", "/localpref", "/attributes/0/extended_communities/0"]].concat();
    let mut paths: Vec<_> = table["rib"].as_array().unwrap().iter().map(|path| fields(path, &pointers)).collect();
    paths.sort();
    let expected = [
        "rd 65000:1 10.1.0.0/24 | 127.0.1.1 | 10.0.0.1 | - | rd 0:0 192.0.2.1 | 64512 4200000000 | 5 | 100 | rt 65000:1",
        "rd 65000:1 10.1.0.0/24 | 127.0.1.2 | 10.0.0.2 | - | rd 0:0 192.0.2.1 | 64512 4200000000 | 5 | 100 | rt 65000:1",
        "rd 65000:2 2001:db8:1::/48 | 127.0.1.1 | 10.0.0.1 | - | rd 0:0 ::ffff:192.0.2.1 |  | 0 | 200 | rt 65000:2",
        "rd 65000:3 10.3.0.0/16 | 127.0.1.2 | 10.0.0.2 | 7 | rd 0:0 192.0.2.1 |  | 0 | 100 | rt 65000:3",
    ];
    assert_eq!(paths, expected);
}
