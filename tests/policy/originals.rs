//! What an import policy rejects or rewrites is kept as it came.

use std::fs;
use std::os::unix::net::UnixStream;

use serde_json::json;

use crate::collector::{Collector, table_for};
use crate::scene::*;

const TERMS: [&str; 2] =
    ["match.community = '65000:666'; then = 'reject'", "match.route-target = '65000:1'; set.route-target = '65000:3'"];

/// One that is rewritten, one that is rejected, and one that is left alone.
fn routes() -> [Route; 3] {
    [route(1, &[X]), route(2, &[Y]).communities(&[TAG]), route(3, &[Y])]
}

fn running(base: &Config) -> (Daemon, Peer, Peer) {
    let daemon = between("import", &TERMS, base).start();
    let ([a, b], [rewritten, _, plain]) = (connect(&daemon, [1, 2]), routes());
    a.announce(&routes());
    expect(&a, &b, [&rewritten, &plain], []);
    (daemon, a, b)
}

#[test]
fn only_the_listing_of_what_was_received_has_the_originals() {
    let (daemon, _a, _b) = running(&config(""));
    let listed = |options: &str| {
        let mut rows = daemon.rows(&format!("show routes {options}"));
        rows.sort_by_key(|row| row["rd"].to_string());
        let brief = rows.iter().map(|row| json!([row["rd"], row["attributes"]["route-targets"], row["rejected"]]));
        brief.collect::<Vec<_>>()
    };
    let [original, rewritten] = ["65000:1", "65000:3"].map(|target| json!(["65000:1", [target], null]));
    let (rejected, plain) = (json!(["65000:2", ["65000:2"], true]), json!(["65000:3", ["65000:2"], null]));
    assert_eq!(listed("--received-from 127.0.1.1"), [original.clone(), rejected, plain.clone()]);
    assert_eq!(listed("--received-from 127.0.1.1 --rt 65000:1"), [original]);
    assert!(listed("--received-from 127.0.1.1 --rt 65000:3").is_empty());
    for options in ["", "--best", "--sent-to 127.0.1.2"] {
        assert_eq!(listed(options), [rewritten.clone(), plain.clone()], "{options}");
    }
    assert_eq!(listed("--rt 65000:3"), [rewritten]);
    assert_line(&daemon.text("show routes --received-from 127.0.1.1 --rd 65000:2"), "rejected");
}

#[test]
fn a_collector_hears_the_originals_live_and_in_its_first_table() {
    let port = free_port();
    let collector = Collector::listen(port);
    let (_daemon, a, _b) = running(&config("").table(&table_for(port)));
    let mut station = collector.accept();
    station.wait_table(1, &routes());
    drop(station);
    let mut station = collector.accept();
    station.wait_table(1, &routes());
    a.withdraw(&routes()[..2]);
    station.wait_table(1, &routes()[2..]);
}

#[test]
fn a_dump_has_the_originals() {
    let (daemon, _a, _b) = running(&config(""));
    assert_eq!(daemon.value("dump table.mrt")["paths"], 3);
    let dump = fs::read(daemon.path("table.mrt")).unwrap();
    let count = |octets: &[u8]| dump.windows(octets.len()).filter(|window| *window == octets).count();
    assert_eq!([&X[..], &Y, &Z, &TAG.to_be_bytes()].map(count), [1, 2, 0, 1]);
}

#[test]
fn rejected_paths_are_counted_while_they_are_kept() {
    let base = config("");
    let (daemon, a, b) = running(&base);
    let wait_counts = |accepted: u64, rejected: u64| {
        daemon.wait_value("show summary", "/rejected-paths", rejected);
        daemon.wait_value("show summary", "/paths", accepted);
        let (_, metrics) = http(UnixStream::connect(daemon.socket()).unwrap(), "GET /metrics", "");
        assert_line(&metrics, &format!("vpnrr_rejected_paths {rejected}.0"));
    };
    wait_counts(2, 1);
    assert_line(&daemon.text("show summary"), "Paths that import policies reject: 1.");
    daemon.reload(&base);
    wait_counts(3, 0);
    daemon.reload(&between("import", &["then = 'reject'"], &base));
    wait_counts(0, 3);
    a.withdraw(&routes()[..1]);
    wait_counts(0, 2);
    lose(&daemon, 1, a);
    wait_counts(0, 0);
    b.wait_table([]);
}

#[test]
fn rejected_and_rewritten_paths_count_once_towards_max_routes() {
    let daemon = config("").table(&policy("p", &TERMS)).pe(1, "import = 'p'\nmax-routes = 3").start();
    let ([a, b], [rewritten, rejected, plain]) = (connect(&daemon, [1, 2]), routes());
    a.announce(&routes());
    expect(&a, &b, [&rewritten, &plain], []);
    assert_eq!(daemon.value("show alarms"), json!([]));
    a.announce([&route(4, &[Y])]);
    expect_nothing(&a, &b);
    daemon.wait_value("show alarms 127.0.1.1", "/0/kind", "routes");
    a.withdraw([&rejected]);
    a.sync();
    deliver(&a, &b, [&route(5, &[Y])]);
}

#[test]
fn a_best_path_that_is_rejected_or_made_worse_gives_way_to_the_next() {
    let base = config("");
    let daemon = base.start();
    let [a, b, c] = connect(&daemon, [1, 2, 3]);
    let (best, next) = (route(1, &[X]).local_pref(200), route(1, &[X]).label(7));
    deliver(&a, &b, [&best]);
    c.announce([&next]);
    expect_nothing(&c, &b);
    for term in ["then = 'reject'", "set.local-pref = 50"] {
        for (config, winner) in
            [(&between("import", &[term], &base), reflected(&next, 3)), (&base, reflected(&best, 1))]
        {
            daemon.reload(config);
            expect(&a, &b, [&winner], []);
            assert_eq!(b.routes(), [winner], "{term}");
        }
    }
    daemon.reload(&between("export", &["match.neighbor = '127.0.1.1'; then = 'reject'"], &base));
    // Paths are chosen before the export policy, so there the next does not step in.
    expect(&a, &b, [], [&best]);
}
