//! Independent readers of what we export.

use std::collections::BTreeSet;
use std::fs;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};

use serde_json::Value;

use crate::bmp::{connect, reflector};
use crate::collector::table_for;
use crate::common::*;
use crate::samples::{EVERY_FAMILY, Feeder, announcements, families_of, pe_for, samples, withdrawals};

struct Pmbmpd {
    process: Child,
    log: PathBuf,
}

impl Pmbmpd {
    fn start(daemon: &Daemon, port: u16) -> Self {
        let (mut command, log) = (Command::new("pmbmpd"), daemon.path("pmbmpd.json"));
        command.args(["-L", "127.0.0.1", "-l", &port.to_string(), "-o"]).arg(&log);
        Self { process: command.stdout(Stdio::null()).stderr(Stdio::null()).spawn().expect("pmbmpd is installed"), log }
    }

    /// Until each line is the [`fields`] of some message of this kind.
    #[track_caller]
    fn wait(&self, kind: &str, pointers: &[&str], expected: &[&str]) {
        wait_for(|| {
            let text = fs::read_to_string(&self.log).unwrap_or_default();
            let lines = text.lines().filter_map(|line| serde_json::from_str::<Value>(line).ok());
            let seen: BTreeSet<_> =
                lines.filter(|it| it["bmp_msg_type"] == kind).map(|it| fields(&it, pointers)).collect();
            expected.iter().all(|line| seen.contains(*line)).then_some(()).ok_or_else(|| format!("{seen:#?}"))
        })
    }
}

impl Drop for Pmbmpd {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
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

    let pmbmpd = Pmbmpd::start(&daemon, port);
    let wait = |kind, pointers: &[&str], expected: &[&str]| pmbmpd.wait(kind, pointers, expected);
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

#[track_caller]
fn output(command: &mut Command) -> String {
    let output = command.output().unwrap_or_else(|error| panic!("{command:?}: {error}"));
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// PE 1, once the reflector has these routes of it.
fn feed(daemon: &Daemon, routes: &[Route]) -> Feeder {
    let pe = Feeder::connect(pe_for(1, routes), daemon);
    pe.send(&announcements(routes, false));
    wait_until("the routes are in", || daemon.json(&["dump", "table.mrt"])["paths"] == routes.len());
    pe
}

/// Of so few families that the OPEN is short, as neither pmbmpd 1.7.7 nor tshark 4.0 reads that of RFC 9072 in a Peer Up.
fn some_samples() -> Vec<Route> {
    let is_chosen = |route: &Route| match route.family {
        Family(_, 1 | 4 | 65 | 71) | Family(1, 5) => true,
        Family(1, 133) => route.next_hop.is_empty(),
        _ => false,
    };
    samples().into_iter().filter(is_chosen).collect()
}

#[test]
#[ignore = "needs pmbmpd, from Debian's pmacct"]
fn pmbmpd_finds_the_unicast_and_labelled_routes_among_others() {
    let (daemon, port) = reflector(EVERY_FAMILY);
    let pe = feed(&daemon, &some_samples());
    let pmbmpd = Pmbmpd::start(&daemon, port);
    let route = ["/log_type", "/safi", "/ip_prefix", "/label", "/bgp_nexthop"];
    let dumped = [
        "update | 1 | 198.51.100.0/24 | - | 192.0.2.1",
        "update | 1 | 0.0.0.0/0 | - | 192.0.2.1",
        "update | 1 | 2001:db8:1::/48 | - | 2001:db8::1",
        "update | 4 | 192.0.2.1/32 | 100 | 192.0.2.1",
        "update | 4 | 2001:db8:1::/48 | 100 | 2001:db8::1",
    ];
    pmbmpd.wait("route_monitor", &route, &dumped);
    // It shows no IPv6 next hop for an IPv4 route.
    pmbmpd.wait("route_monitor", &route[..3], &["update | 1 | 203.0.113.0/24"]);
    pmbmpd.wait(
        "stats",
        &["/counter_type", "/afi", "/safi", "/counter_value"],
        &["9 | 1 | 1 | 3", "9 | 16388 | 71 | 2"],
    );
    pe.send(&withdrawals(&some_samples(), false));
    let withdrawn = ["withdraw | 1 | 198.51.100.0/24", "withdraw | 1 | 2001:db8:1::/48", "withdraw | 4 | 192.0.2.1/32"];
    pmbmpd.wait("route_monitor", &route[..3], &withdrawn);
}

#[test]
#[ignore = "needs tshark"]
fn tshark_decodes_the_bmp_messages_of_the_families_that_it_knows() {
    let (daemon, port) = reflector(EVERY_FAMILY);
    let (pe, mut routes) = (feed(&daemon, &some_samples()), some_samples());
    let mut station = connect(port);
    station.recording = Some(Vec::new());
    station.wait_table(1, &routes);
    station.wait("the dump's end", |station| station.peer(1).ends_of_rib.len() == families_of(&routes).len());
    // tshark takes a default route among other prefixes for a sign of path ids.
    let default = routes.remove(1);
    pe.send(&withdrawals(&routes, false));
    station.wait_table(1, [&default]);
    station.wait("statistics", |station| !station.peer(1).statistics.is_empty());

    let messages = station.recording.unwrap();
    let octets = |message: &Vec<u8>| message.iter().map(|octet| format!(" {octet:02x}")).collect::<String>();
    let text: String = messages.iter().map(|message| format!("000000{}\n", octets(message))).collect();
    fs::write(daemon.path("text"), text).unwrap();
    output(Command::new("text2pcap").args(["-T", "40000,11019"]).args([daemon.path("text"), daemon.path("pcap")]));
    let tshark = |filter: &str, field: &str| {
        let arguments = ["-n", "-d", "tcp.port==11019,bmp", "-T", "fields", "-e", field, "-Y", filter, "-r"];
        let text = output(Command::new("tshark").args(arguments).arg(daemon.path("pcap")));
        text.lines().flat_map(|line| line.split(',')).map(str::to_owned).collect::<BTreeSet<_>>()
    };
    assert_eq!(tshark("bmp", "frame.number").len(), messages.len());
    let own_fields = tshark("bgp.update.path_attribute.next_hop == 192.0.2.1", "bgp.nlri_prefix");
    assert_eq!(Vec::from_iter(own_fields), ["0.0.0.0", "198.51.100.0"]);
    assert!(tshark("bgp.withdrawn_prefix", "bgp.withdrawn_prefix").contains("203.0.113.0"));
    let complaints = tshark("_ws.malformed || _ws.expert.severity >= warning", "_ws.expert.message");
    assert_eq!(complaints, BTreeSet::new());
}

#[test]
#[ignore = "needs bgpdump"]
fn bgpdump_reads_the_unicast_routes_of_a_dump() {
    let daemon = Config::new().pes(1..=2, EVERY_FAMILY).start();
    let (_a, b) = (feed(&daemon, &samples()), Feeder::connect(pe_for(2, &samples()).add_path(), &daemon));
    b.send(&announcements(&[0, 3].map(|index| samples()[index].clone().path_id(7)), true));
    wait_until("the routes are in", || daemon.json(&["dump", "table.mrt"])["paths"] == samples().len() + 2);

    let text = output(Command::new("bgpdump").args(["-v", "-m"]).arg(daemon.path("table.mrt")));
    let mut paths: Vec<_> = text.lines().map(|line| line.split_once("|B|").unwrap().1).collect();
    paths.sort_unstable();
    let expected = [
        "127.0.1.1|65000|0.0.0.0/0||IGP|192.0.2.1|100|0||NAG||",
        "127.0.1.1|65000|198.51.100.0/24|64512 4200000000|IGP|192.0.2.1|100|5||NAG||",
        "127.0.1.1|65000|2001:db8:1::/48||IGP|2001:db8::1|100|0||NAG||",
        "127.0.1.1|65000|203.0.113.0/24||IGP|2001:db8::1|100|0||NAG||",
        "127.0.1.2|65000|198.51.100.0/24|7|64512 4200000000|IGP|192.0.2.1|100|5||NAG||",
        "127.0.1.2|65000|2001:db8:1::/48|7||IGP|2001:db8::1|100|0||NAG||",
    ];
    assert_eq!(paths, expected);
}
