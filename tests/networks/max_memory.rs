//! The limit in octets on all that one neighbour causes. `b` is the neighbour with the limit.

use std::ops::Range;
use std::os::unix::net::UnixStream;

use crate::scene::*;

const LIMIT: u64 = 8 * MIB;
const LIMITED: &str = "max-memory = '8MiB'";
const PREFIX_ORF: u8 = 64;

/// 3,500 octets of attributes each, which no two share.
fn heavy(numbers: Range<u32>) -> Vec<Route> {
    numbers.map(|number| padded(vpn(1000 + number, "10.0.0.0/8").targets(&[X]), 3500, number)).collect()
}

/// Twice what [`LIMIT`] has room for.
fn too_many() -> Vec<Route> {
    heavy(0..5000)
}

fn figure(daemon: &Daemon, number: u32, pointer: &str) -> u64 {
    let shown = shown(daemon, number);
    shown.pointer(pointer).and_then(|value| value.as_u64()).unwrap_or_else(|| panic!("no {pointer} in {shown}"))
}

/// The neighbour and kind of each.
fn alarms(daemon: &Daemon) -> Vec<String> {
    let alarms = daemon.json(&["show", "alarms"]);
    let name = |alarm: &serde_json::Value| ["neighbor", "kind"].map(|field| alarm[field].as_str().unwrap()).join(" ");
    alarms.as_array().unwrap().iter().map(name).collect()
}

fn metric(daemon: &Daemon, name: &str, number: u32) -> u64 {
    let (_, text) = http(UnixStream::connect(daemon.socket()).unwrap(), "GET /metrics", "");
    let series = format!("{name}{{neighbor=\"{}\"}} ", address(number));
    let value = text.lines().find_map(|line| line.strip_prefix(&series)).unwrap_or_else(|| panic!("no {series}"));
    value.parse::<f64>().unwrap() as u64
}

/// Checks that `b` alone has the alarm, that some input was refused, and that its figure is near the limit.
#[track_caller]
fn assert_at_limit(daemon: &Daemon, limit: u64) {
    wait_until("an alarm is up", || !alarms(daemon).is_empty());
    let mut alarms = alarms(daemon);
    alarms.dedup();
    assert_eq!(alarms, ["127.0.1.2 max-memory"]);
    assert!(figure(daemon, 2, "/ignored/memory") > 0);
    let used = figure(daemon, 2, "/memory-bytes");
    assert!((limit / 2..limit + limit / 4).contains(&used), "{used} of {limit} octets");
}

/// Has `b` announce 20 rounds of 1,000, and checks that the limit holds the daemon's resident memory too.
#[track_caller]
fn flood(daemon: &Daemon, b: &Peer, round: impl Fn(Range<u32>) -> Vec<Route>) {
    b.sync();
    let before = daemon.peak_rss();
    for first in (0..20_000).step_by(1000) {
        b.announce(&round(first..first + 1000));
    }
    b.sync();
    let growth = daemon.peak_rss() - before;
    assert!(growth < 2 * LIMIT + 16 * MIB, "{} MiB", growth / MIB);
    assert_at_limit(daemon, LIMIT);
}

#[test]
fn the_limit_is_octets_or_text_and_shows_beside_the_figure() {
    let daemon = Config::new().pe(1, "").pe(2, "max-memory = '64MiB'").pe(3, "max-memory = 50_000_000").start();
    for (number, limit) in [(1, 16 << 30), (2, 64 * MIB), (3, 50_000_000)] {
        assert_eq!(figure(&daemon, number, "/max-memory-bytes"), limit);
        assert_eq!(metric(&daemon, "vpnrr_neighbor_max_memory_bytes", number), limit);
    }
    let b = Pe::new(2).connect(&daemon);
    b.announce(&heavy(0..1000));
    b.sync();
    for used in [figure(&daemon, 2, "/memory-bytes"), metric(&daemon, "vpnrr_neighbor_memory_bytes", 2)] {
        assert!((3_500_000..10_000_000).contains(&used), "{used} octets for 3.5 MB of attributes");
    }
    assert_eq!(figure(&daemon, 2, "/ignored/memory"), 0);
    assert!(alarms(&daemon).is_empty());
}

#[test]
fn routes_with_large_attributes_are_refused_past_the_limit() {
    let (daemon, a, b) = scene(LIMITED, Pe::new(2));
    flood(&daemon, &b, heavy);
    a.sync();
    let received = figure(&daemon, 2, "/received");
    assert_eq!(a.routes().len() as u64, received);
    assert_eq!(figure(&daemon, 2, "/ignored/memory"), 20_000 - received);
}

#[test]
fn routes_with_many_targets_are_refused_past_the_limit() {
    let daemon = config(LIMITED).start();
    let route = |number: u32| {
        let targets: Vec<_> = (100 * number..100 * (number + 1)).map(rt).collect();
        vpn(number, "10.0.0.0/8").targets(&targets)
    };
    flood(&daemon, &Pe::new(2).connect(&daemon), |numbers| numbers.map(route).collect());
}

#[test]
fn memberships_with_large_attributes_are_refused_past_the_limit() {
    // The attributes must be kept, to be passed on to the non-client.
    let daemon = config(LIMITED).pe(4, "client = false").start();
    let _non_client = Pe::new(4).rtc().connect(&daemon).wanting(&[]);
    let b = Pe::new(2).rtc().connect(&daemon).wanting(&[]);
    let memberships = |numbers: Range<u32>| numbers.map(|n| padded(membership(rt(n)), 3500, n)).collect::<Vec<_>>();
    flood(&daemon, &b, memberships);
    assert_eq!(figure(&daemon, 2, "/memberships") + figure(&daemon, 2, "/ignored/memory"), 20_000);

    b.leave(&(0..20_000).map(rt).collect::<Vec<_>>());
    wait_until("the figure is back down", || figure(&daemon, 2, "/memory-bytes") < LIMIT / 8);
}

#[test]
fn orf_entries_are_refused_past_the_limit() {
    let (daemon, _a, b) = scene("max-memory = '1MiB'", Pe::new(2).orf(VPNV4, &[PREFIX_ORF], 2));
    // RFC 5292, section 3. They are fewer than max-orf-entries.
    let permit = |host: u32| [&[0][..], &words(&[host]), &[0, 0, 32], &words(&[10 << 24 | host])].concat();
    for first in (0..90_000).step_by(300) {
        b.send(&orf(VPNV4, IMMEDIATE, PREFIX_ORF, &(first..first + 300).flat_map(permit).collect::<Vec<_>>()));
    }
    b.sync();
    assert_at_limit(&daemon, MIB);
    assert_eq!(figure(&daemon, 2, "/orf-entries") + figure(&daemon, 2, "/ignored/memory"), 90_000);
}

#[test]
fn a_path_whose_replacement_is_refused_counts_as_withdrawn() {
    let (_daemon, a, b) = scene(LIMITED, Pe::new(2));
    let small = hosts(&route(1, &[X]), 0..1000);
    deliver(&b, &a, &small);
    b.announce(&too_many());
    b.sync();
    let grown: Vec<_> = small.iter().zip(0..).map(|(route, seed)| padded(route.clone().med(1), 3500, seed)).collect();
    b.announce(&grown);
    settle(&[&b, &a]);
    // What a withdrawn path frees may let a later replacement in.
    let held: Vec<_> = a.heard(|heard| small.iter().flat_map(|route| heard.paths(route)).collect());
    assert!(held.len() < small.len() / 2, "{} paths are left", held.len());
    assert_eq!(held.iter().find(|path| path.get(attribute::MED).is_none()), None, "an outdated path is left");
}

#[test]
fn the_figure_goes_back_down_when_the_routes_go() {
    let (daemon, a, b) = scene(LIMITED, Pe::new(2));
    let wait_down = || wait_until("the figure is back down", || figure(&daemon, 2, "/memory-bytes") < LIMIT / 8);
    b.announce(&too_many());
    b.sync();
    assert_at_limit(&daemon, LIMIT);
    b.withdraw(&too_many());
    wait_down();

    let others = heavy(10_000..11_000);
    b.announce(&others);
    a.wait_table(&others);
    lose(&daemon, 2, b);
    wait_down();
}

#[test]
fn other_neighbours_are_unaffected() {
    let (daemon, a, b) = scene(LIMITED, Pe::new(2));
    b.announce(&too_many());
    settle(&[&b, &a]);
    a.take_events();
    let (c, routes) = (Pe::new(3).connect(&daemon), heavy(10_000..13_000));
    deliver(&c, &a, &routes);
    b.wait_table(&routes);
    assert_at_limit(&daemon, LIMIT);
    assert_eq!(figure(&daemon, 3, "/ignored/memory"), 0);
}

#[test]
fn a_reload_that_raises_the_limit_asks_for_the_routes_again() {
    let config = config(LIMITED);
    let daemon = config.start();
    let ([a, b], routes) = ([1, 2].map(|number| Pe::new(number).connect(&daemon)), too_many());
    b.announce(&routes);
    b.sync();
    assert_at_limit(&daemon, LIMIT);
    b.take_events();

    daemon.reload(&config.pe(2, "max-memory = '64MiB'"));
    b.wait_event(&Event::Refresh(VPNV4, Vec::new()));
    b.announce(&routes);
    a.wait_table(&routes);
    assert!(alarms(&daemon).is_empty());
    assert_eq!(figure(&daemon, 2, "/max-memory-bytes"), 64 * MIB);
}
