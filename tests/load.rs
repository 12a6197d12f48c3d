//! `vpnrr load` against the built daemon, at small sizes, and against reflectors that are wrong on purpose.

mod common;

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Child, Command, Output, Stdio};

use common::*;
use serde_json::Value;

/// 4,000 routes, each wanted by four PEs.
const SMALL: &str = "--pes 10 --vpns 40 --routes 20";
const SMALL_DELIVERIES: u64 = 16_000;

fn load(port: u16, flags: &str) -> Command {
    let mut command = Command::new(VPNRR);
    command.args(["load", "--reflector", &format!("127.0.0.1:{port}")]).args(flags.split_whitespace());
    command
}

fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).into_owned()
}

/// The daemon with the configuration that the generator prints, after `edit`.
fn reflector_with(shape: &str, edit: impl FnOnce(String) -> String) -> Daemon {
    let port = free_port();
    let config = load(port, shape).args(["--print-config", "vpnrr"]).output().unwrap();
    Daemon::start(&format!("shards = 3\n{}", edit(text(&config.stdout))), port)
}

#[track_caller]
fn report(output: Output) -> Value {
    assert!(output.status.success(), "{}", text(&output.stderr));
    serde_json::from_slice(&output.stdout).unwrap()
}

/// The report of a run against a fresh daemon.
#[track_caller]
fn run(shape: &str, more: &str) -> Value {
    let daemon = reflector_with(shape, |config| config);
    report(load(daemon.port, &format!("{shape} {more} --json --timeout 60s --pid {}", daemon.pid())).output().unwrap())
}

/// The two daemons of a pair, with the configurations that the generator prints, after `edit`.
struct Pair([Daemon; 2]);

impl Pair {
    fn with(shape: &str, edit: impl Fn(String) -> String) -> Self {
        let ports = [free_port(), free_port()];
        Self([1, 2].map(|member| {
            let flags = format!("--reflector 127.0.0.1:{} {shape} --print-config vpnrr --member {member}", ports[1]);
            let config = text(&load(ports[0], &flags).output().unwrap().stdout);
            Daemon::start(&format!("shards = 3\n{}", edit(config)), ports[member - 1])
        }))
    }

    /// What follows the first `--reflector`.
    fn flags(&self, more: &str) -> String {
        let [first, second] = &self.0;
        format!("--reflector {} --pid {} --pid {} {more}", second.address(), first.pid(), second.pid())
    }
}

/// The report of a run against a fresh pair.
#[track_caller]
fn run_on_pair(shape: &str, more: &str) -> Value {
    let pair = Pair::with(shape, |config| config);
    report(load(pair.0[0].port, &pair.flags(&format!("{shape} {more} --json --timeout 60s"))).output().unwrap())
}

#[track_caller]
fn step<'a>(report: &'a Value, name: &str) -> &'a Value {
    let steps = report["measurements"].as_array().unwrap();
    steps.iter().find(|step| step["name"] == name).unwrap_or_else(|| panic!("no {name} in {report:#}"))
}

/// The step made exactly these deliveries, and sent nothing else.
#[track_caller]
fn assert_minimal(report: &Value, name: &str, deliveries: u64) {
    let step = step(report, name);
    let count = |key: &str| step[key].as_u64().unwrap();
    let seen = [count("deliveries"), count("announced") + count("withdrawn"), count("needless"), count("echoed")];
    assert_eq!(seen, [deliveries, deliveries, 0, 0], "{step:#}");
}

/// A child that does not outlive its test.
struct Background(Child);

impl Drop for Background {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

impl Background {
    /// Starts a command, and reads its output up to a line with these words.
    fn until(command: &mut Command, words: &str) -> (Self, String) {
        let mut child = Self(command.stdout(Stdio::piped()).spawn().unwrap());
        let (mut output, mut seen) = (BufReader::new(child.0.stdout.as_mut().unwrap()), String::new());
        while !seen.contains(words) {
            assert!(output.read_line(&mut seen).unwrap() > 0, "it ended after: {seen}");
        }
        (child, seen)
    }

    fn interrupt(mut self) -> bool {
        // SAFETY: `kill` takes no pointers, and the child has not been waited for.
        assert_eq!(unsafe { libc::kill(self.0.id() as i32, libc::SIGINT) }, 0);
        self.0.wait().unwrap().success()
    }
}

#[test]
fn every_workload_loads_with_no_needless_delivery() {
    for (shape, deliveries) in [
        ("--workload rtc --vpns 100 --routes 10", 5_000 * 4),
        ("--workload full --vpns 20 --routes 10", 1_000 * 19),
        ("--workload unique --vpns 20 --routes 10", 1_000 * 9),
        ("--workload one-rd --routes 10000", 10_000 * 4),
        ("--workload wide --vpns 2 --routes 10", 100 * 999),
        ("--workload rtc-10m --vpns 1000 --routes 2", 10_000 * 4),
        ("--workload paced --vpns 2 --routes 10", 100 * 199),
    ] {
        let report = run(shape, "--scenario");
        assert_minimal(&report, "load", deliveries);
        assert!(step(&report, "load")["reflector-peak-rss-bytes"].as_u64().unwrap() > 1_000_000);
    }
}

/// Worse paths may pass before the best, so the reflector may send more than the deliveries.
#[test]
fn every_pe_gets_the_best_paths_of_the_internets_table() {
    for (shape, routes, receivers) in [
        ("--workload internet --routes 10000", 10_000, 11),
        ("--workload unicast --routes 10000", 12_000, 7),
        ("--workload internet --routes 1001 --pes 3 --shuffle --seed 2", 1_001, 2),
        ("--workload unicast --routes 3000 --group 2000 --paths 8 --pace 2MB", 3_600, 7),
    ] {
        let report = run(shape, "");
        assert_eq!((&report["routes"], &report["skipped"]), (&Value::from(routes), &Value::Array(Vec::new())));
        assert_eq!(step(&report, "load")["deliveries"], routes * receivers, "{shape}");
        assert!(step(&report, "load")["announced"].as_u64().unwrap() >= routes * receivers, "{report:#}");
    }
    assert_minimal(&run("--workload unicast --routes 1000 --paths 1", "--scenario"), "load", 1_200 * 7);
    assert_eq!(step(&run_on_pair("--workload unicast --routes 1000", ""), "load")["deliveries"], 2 * 1_200 * 7);
}

#[test]
fn the_reflector_holds_every_sources_path_of_the_internets_table() {
    let shape = "--workload unicast --routes 1000";
    let daemon = reflector_with(shape, |config| config);
    let (kept, output) = Background::until(load(daemon.port, shape).arg("--keep"), "Every PE holds exactly its routes");
    assert!(output.contains("8 PEs, 1,000 ipv4 and 200 ipv6 routes from each of 4;"), "{output}");
    let shards = daemon.json(&["show", "shards"]);
    let sum = |key: &str| shards.as_array().unwrap().iter().map(|shard| shard[key].as_u64().unwrap()).sum::<u64>();
    assert_eq!([sum("routes"), sum("paths")], [1_200, 4_800]);
    assert!(kept.interrupt());
}

#[test]
fn every_variant_loads_and_survives_changes() {
    for variant in ["--family vpnv6", "--family evpn", "--rts 10", "--paths 2", "--shuffle", "--skew", "--group 500"] {
        let report = run(&format!("{SMALL} {variant}"), "--scenario join,rd-orf,cp-orf,legacy,pe-down,flap --repeat 1");
        assert_eq!(step(&report, "load")["deliveries"], SMALL_DELIVERIES, "{variant}");
        assert_eq!(report["skipped"].as_array().unwrap().len(), usize::from(variant.contains("evpn")), "{variant}");
    }
}

#[test]
fn pulls_during_the_load_mark_own_routes_and_add_those_of_others() {
    for family in ["vpnv4", "vpnv6", "evpn"] {
        for (hosts, more) in [("own", 0), ("others", 10 * 50)] {
            let report = run(&format!("{SMALL} --family {family} --cp-orf 50 --cp-orf-hosts {hosts}"), "--scenario");
            assert_minimal(&report, "load", SMALL_DELIVERIES + more);
        }
    }
}

#[test]
fn the_load_waits_until_many_pulls_are_in_effect() {
    assert_minimal(&run(&format!("{SMALL} --cp-orf 1600"), "--scenario"), "load", SMALL_DELIVERIES);
}

#[test]
fn each_change_of_a_filter_sends_only_the_difference() {
    let report = run(SMALL, "--scenario join,rd-orf,legacy,cp-orf --repeat 3");
    for (names, routes) in [
        (["join", "leave"], 100),
        (["rd-orf-add", "rd-orf-remove"], 20),
        (["legacy-join", "legacy-leave"], 100),
        (["cp-orf-pull", "cp-orf-release"], 1),
    ] {
        for name in names {
            assert_minimal(&report, name, routes);
        }
    }
    let mut runs: Vec<f64> = serde_json::from_value(step(&report, "join")["runs"].clone()).unwrap();
    runs.sort_by(f64::total_cmp);
    assert_eq!((runs.len(), step(&report, "join")["seconds"].as_f64()), (3, Some(runs[1])));
}

#[test]
fn peers_come_go_and_stall() {
    let report = run(SMALL, "--scenario late-peer,pe-down,stall --repeat 1");
    assert_minimal(&report, "late-peer", 4_000);
    assert_minimal(&report, "pe-down", 1_600);
    assert_minimal(&report, "pe-up", 2 * 1_600);
    assert_minimal(&report, "flap", 10 * SMALL_DELIVERIES);
    assert_minimal(&report, "stall", 10 * (SMALL_DELIVERIES - 1_600));
    assert_eq!(step(&report, "catch-up")["deliveries"], 1_600);
}

#[test]
fn churn_reports_latencies_and_idling_hears_nothing() {
    let report = run(SMALL, "--scenario churn,churn-dump,idle --duration 300ms --rate 200");
    for name in ["churn", "churn-dump"] {
        let latency = &step(&report, name)["latency"];
        let seconds = ["p50", "p99", "max"].map(|key| latency[format!("{key}-seconds")].as_f64().unwrap());
        assert!(latency["samples"].as_u64().unwrap() >= 4 && seconds[0] > 0.0 && seconds.is_sorted(), "{latency}");
    }
    assert_minimal(&report, "idle", 0);
}

#[test]
fn every_pe_is_exact_after_chaos() {
    let shapes = ["--seed 1", "--seed 2 --wants everything --family evpn", "--seed 3 --paths 2 --family vpnv6"];
    let reports = shapes.map(|shape| run(&format!("{SMALL} {shape}"), "--chaos 4s --rate 100")["chaos"].take());
    let happened = |key: &'static str| reports.iter().map(move |chaos| chaos[key].as_u64().unwrap() > 0);
    for key in ["route-changes", "filter-changes", "resets", "checks", "announced", "withdrawn"] {
        assert!(happened(key).all(|it| it), "{key} in {reports:#?}");
    }
    for key in ["refreshes", "stalls", "reloads"] {
        assert!(happened(key).any(|it| it), "{key} in {reports:#?}");
    }
}

#[test]
fn a_paced_pe_reads_no_faster_than_its_pace() {
    let report = run("--workload one-rd --routes 2000 --pace 50kB", "--scenario");
    assert_minimal(&report, "load", 2_000 * 4);
    assert_eq!(report["shape"]["pace"], 50_000);
    // The NLRI alone are 30 kB, and a rested PE has 50 ms to its credit.
    assert!(step(&report, "load")["seconds"].as_f64().unwrap() >= 0.55, "{report:#}");
}

#[test]
fn a_paced_pe_outlasts_the_timeout_and_the_hold_time_within_one_update() {
    let shape = "--workload one-rd --routes 250 --group 250 --pace 1kB";
    let daemon = reflector_with(shape, |config| config.replace("passive = true", "passive = true\nhold-time = 3"));
    let output = load(daemon.port, &format!("{shape} --scenario --timeout 3s --json")).output().unwrap();
    assert_minimal(&report(output), "load", 250 * 4);
}

#[test]
fn a_pair_delivers_everything_twice_in_every_scenario() {
    let report = run_on_pair(&format!("{SMALL} --pace 2MB"), "--all-scenarios --repeat 1 --duration 100ms --rate 200");
    assert_eq!((&report["reflectors"], &report["skipped"]), (&Value::from(2), &Value::Array(Vec::new())));
    for (name, deliveries) in [
        ("load", SMALL_DELIVERIES),
        ("join", 100),
        ("rd-orf-add", 20),
        ("legacy-join", 100),
        ("cp-orf-pull", 1),
        ("late-peer", 4_000),
        ("pe-down", 1_600),
        ("catch-up", 1_600),
    ] {
        assert_eq!(step(&report, name)["deliveries"], 2 * deliveries, "{name}");
    }
}

/// With this seed, a PE loses one session at once and for longer than the run.
const PAIR_CHAOS: &str = "--chaos 2s --rate 20 --seed 5";

#[test]
fn paced_pes_are_exact_after_chaos_on_a_pair() {
    for shape in ["", "--wants everything --paths 2"] {
        let chaos = run_on_pair(&format!("{SMALL} {shape} --pace 500kB"), PAIR_CHAOS)["chaos"].take();
        for key in ["single-resets", "checks-through-twin"] {
            assert!(chaos[key].as_u64().unwrap() > 0, "{key} in {chaos:#}");
        }
    }
}

#[test]
fn chaos_fails_a_pair_whose_reflectors_do_not_peer() {
    let shape = format!("{SMALL} --wants everything");
    let pair = Pair::with(&shape, |config| config.replace("client = false", "enabled = false"));
    let complaint = complaint(pair.0[0].port, &pair.flags(&format!("{shape} {PAIR_CHAOS} --timeout 3s")));
    assert!(complaint.contains("chaos timed out: missing routes") && complaint.contains("(reflector "), "{complaint}");
}

#[test]
fn keep_leaves_the_routes_in_place_until_interrupted() {
    let daemon = reflector_with(SMALL, |config| config);
    let (kept, output) = Background::until(load(daemon.port, SMALL).arg("--keep"), "Every PE holds exactly its routes");
    assert!(output.contains("4,000 vpnv4 routes") && output.contains("\njoin "), "{output}");
    let guest = Pe::new(11).connect(&daemon);
    guest.wait("the table arrives", |heard| heard.routes().count() == 4_000);
    assert!(kept.interrupt());
}

#[test]
fn keep_ends_with_what_the_pes_were_sent_meanwhile() {
    let daemon = reflector_with(SMALL, |config| config);
    let (mut kept, _) = Background::until(load(daemon.port, SMALL).args(["--keep", "--json"]), "\n}\n");
    let ending = kept.0.stdout.take().unwrap();
    daemon.run(&["upgrade"]);
    assert!(kept.interrupt());
    let ending: Value = serde_json::from_reader(ending).unwrap();
    assert_eq!([&ending["updates"], &ending["inexact-routes"]], [0, 0], "{ending}");
}

#[test]
fn the_first_pid_stands_for_the_process_that_has_the_routes_after_upgrades() {
    let daemon = reflector_with(SMALL, |config| config);
    for _ in 0..2 {
        daemon.run(&["upgrade"]);
    }
    let report = report(load(daemon.port, &format!("{SMALL} --json --pid {}", daemon.pid())).output().unwrap());
    let step = step(&report, "load");
    // The keeper sleeps throughout.
    assert!(step["reflector-cpu-seconds"].as_f64().unwrap() > 0.0, "{step:#}");
    assert!(step["reflector-rss-bytes"].as_u64().unwrap() > daemon.peak_rss(), "{step:#}");
}

#[test]
fn no_routes_brings_up_the_sessions_alone() {
    let daemon = reflector_with(SMALL, |config| config);
    let (kept, _) = Background::until(load(daemon.port, SMALL).args(["--no-routes", "--keep"]), "10 PEs are up");
    let guest = Pe::new(11).connect(&daemon);
    guest.sync();
    assert_eq!(guest.routes().len(), 0);
    assert!(kept.interrupt());
}

fn demo(flags: &str, temporary: &Path) -> Command {
    let mut command = Command::new(VPNRR);
    command.arg("demo").args(flags.split_whitespace()).env("TMPDIR", temporary);
    command
}

#[test]
fn the_walk_of_the_demo_visits_one_vpn_whatever_the_size_of_the_table() {
    let temporary = tempfile::tempdir().unwrap();
    for (vpns, table) in [(1, "100"), (40, "4,000"), (400, "40,000")] {
        let output = demo(&format!("--pes 10 --routes 20 --vpns {vpns}"), temporary.path()).output().unwrap();
        let story = text(&output.stdout);
        assert!(output.status.success() && output.stderr.is_empty(), "{output:?}");
        assert!(story.contains("It had the VPN's 100 routes"), "{story}");
        assert!(story.contains(&format!("visited 100 of the {table} routes")), "{story}");
    }
    assert_eq!(temporary.path().read_dir().unwrap().count(), 0);
}

#[test]
fn the_commands_that_a_kept_demo_suggests_work_as_printed() {
    let temporary = tempfile::Builder::new().prefix("it's a ").tempdir().unwrap();
    for by_command in [false, true] {
        let (mut kept, story) = Background::until(&mut demo(&format!("{SMALL} --keep"), temporary.path()), "Ctrl-C");
        let suggested = story.split_once("try:").and_then(|(_, rest)| rest.split_once("\n\n")).unwrap().0;
        let stop = if by_command { "\n\"$0\" stop" } else { "" };
        let output = Command::new("sh").args(["-ec", &format!("{suggested}{stop}"), VPNRR]).output().unwrap();
        let shown = text(&output.stdout);
        assert!(
            output.status.success() && shown.contains("127.0.1.10") && shown.contains("10.0.99.0/24"),
            "{output:?}"
        );
        assert!(if by_command { kept.0.wait().unwrap().success() } else { kept.interrupt() });
        assert_eq!(temporary.path().read_dir().unwrap().count(), 0);
    }
}

#[test]
fn the_demo_refuses_what_it_cannot_play() {
    for (flags, words) in [
        ("--pes 5", "--pes must be above 5"),
        ("--vpns 0", "--vpns is 0"),
        ("two-vrf", "two-vrfs"),
        ("two-vrfs --keep", "cannot be used with"),
    ] {
        let output = demo(flags, &std::env::temp_dir()).output().unwrap();
        assert!(output.status.code() == Some(2) && text(&output.stderr).contains(words), "{flags}: {output:?}");
    }
}

#[test]
fn the_demo_names_a_temporary_directory_that_is_missing_or_too_deep() {
    let deep = tempfile::Builder::new().prefix(&"x".repeat(100)).tempdir().unwrap();
    for temporary in [deep.path(), &deep.path().join("missing")] {
        let output = demo("two-vrfs", temporary).output().unwrap();
        assert!(output.status.code() == Some(1) && text(&output.stderr).contains("set TMPDIR"), "{output:?}");
    }
}

/// The complaint of a run that must fail, which the JSON report repeats.
#[track_caller]
fn complaint(port: u16, flags: &str) -> String {
    let output = load(port, flags).arg("--json").output().unwrap();
    assert_eq!(output.status.code(), Some(1), "{}", text(&output.stderr));
    let report: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!(text(&output.stderr), format!("vpnrr: {}\n", report["error"].as_str().unwrap()));
    text(&output.stderr)
}

fn relay(flags: &str) -> (Background, u16) {
    let port = free_port();
    (Background(load(port, flags).arg("--relay").spawn().unwrap()), port)
}

#[test]
fn the_relay_serves_a_load_and_skips_what_it_cannot_do() {
    let (_relay, port) = relay(SMALL);
    let report = report(load(port, SMALL).arg("--json").output().unwrap());
    assert_minimal(&report, "load", SMALL_DELIVERIES);
    assert_eq!(report["skipped"][0], "join: the reflector does not offer RT Constraint");
}

#[test]
fn the_relay_copies_only_the_best_paths_of_the_internets_table() {
    for (shape, deliveries) in
        [("--workload internet --routes 500", 500 * 11), ("--workload unicast --routes 500", 600 * 7)]
    {
        let (_relay, port) = relay(shape);
        assert_minimal(&report(load(port, shape).arg("--json").output().unwrap()), "load", deliveries);
    }
}

#[test]
fn a_wrong_best_path_fails_the_run() {
    for shape in ["--workload internet --routes 500", "--workload unicast --routes 500"] {
        // The reflector refuses the paths of PE 2, and so reflects the second best in their place.
        let daemon = reflector_with(shape, |config| config.replace("\"127.0.1.2\"", "\"127.0.1.2\"\nmax-routes = 1"));
        let complaint = complaint(daemon.port, &format!("{shape} --timeout 3s"));
        let wrong = complaint.split_once("; wrong routes: ").unwrap_or_else(|| panic!("{complaint}")).1;
        assert!(wrong.contains("where that of PE 2 is best"), "{complaint}");
    }
}

#[test]
fn a_missing_route_fails_the_run() {
    let (_relay, port) = relay(SMALL);
    let complaint = complaint(port, &format!("{SMALL} --wants everything --timeout 5s"));
    assert!(complaint.contains("missing routes: 20000, such as "), "{complaint}");
}

#[test]
fn an_unwanted_route_fails_the_run() {
    let (_relay, port) = relay(&format!("{SMALL} --wants everything"));
    let complaint = complaint(port, SMALL);
    assert!(complaint.contains("unwanted route: PE "), "{complaint}");
}

#[test]
fn a_route_with_the_wrong_label_fails_the_run() {
    let daemon = reflector_with(SMALL, |config| config);
    // The first route of the workload in all but its label, and preferred to it.
    let next_hop = [0, 0, 0, 0, 0, 0, 0, 0, 198, 18, 1, 1];
    let impostor =
        vpn(1, "10.0.0.0/24").targets(&[rt(1)]).next_hop(&next_hop).med(1 << 24 | 1).local_pref(200).label(99);
    let pe = Pe::new(11).connect(&daemon);
    pe.announce([&impostor]);
    let complaint = complaint(daemon.port, SMALL);
    assert!(complaint.contains("was sent 10.0.0.0/24 of RD 65000:1 with the wrong label"), "{complaint}");
}

#[test]
fn a_reflector_that_lacks_a_neighbour_or_a_feature_is_named_as_the_cause() {
    let daemon = reflector_with(SMALL, |config| config.replace("\"127.0.1.3\"", "\"127.0.9.3\""));
    assert!(complaint(daemon.port, &format!("{SMALL} --timeout 3s")).contains("PE 3 got no session"));
    let daemon = reflector_with(SMALL, |config| config.replace("passive = true", "passive = true\norf = []"));
    assert!(complaint(daemon.port, &format!("{SMALL} --cp-orf 1")).contains("does not offer CP-ORF"));
    let unicast = "--workload unicast --routes 10";
    let daemon = reflector_with(unicast, |config| config.replace(", \"ipv6\"", ""));
    assert!(complaint(daemon.port, unicast).contains("does not offer ipv6"));
}

#[test]
fn bad_arguments_and_an_absent_reflector_have_their_exit_codes() {
    let port = free_port();
    for (flags, code, words) in [
        ("--vpns 1 --timeout 300ms", 3, "no reflector answers at 127.0.0.1:"),
        ("--pes 1", 2, "--pes is 1, and must be at least 2"),
        ("--sites 101", 2, "--sites is 101, and must be at most 100"),
        ("--routes 18446744073709551615", 2, "the number of routes"),
        ("--group 0", 2, "--group is 0"),
        ("--workload full --cp-orf 1", 2, "--cp-orf needs --wants own"),
        ("--family rtc", 2, "vpnv4, vpnv6 or evpn"),
        ("--family ipv4", 2, "vpnv4, vpnv6 or evpn"),
        ("--workload unicast --vpns 20", 2, "--vpns does not apply to --workload unicast"),
        ("--workload internet --family evpn", 2, "--family does not apply to --workload internet"),
        ("--workload internet --wants own", 2, "--wants does not apply"),
        ("--workload internet --scenario join", 2, "--scenario does not apply"),
        ("--workload unicast --chaos 1s", 2, "--chaos does not apply"),
        ("--workload unicast --paths 9", 2, "--paths is 9, and must be at most 8"),
        ("--workload unicast --routes 2000001", 2, "must be at most 2000000"),
        ("--pid 0", 2, "--pid 0"),
        ("--pace fast", 2, "as in 2MB"),
        ("--pace 0", 2, "at least 1kB"),
        ("--reflector 127.0.0.2:1 --reflector 127.0.0.3:1 --print-config vpnrr", 2, "for a pair twice"),
        ("--reflector 127.0.0.2:1 --print-config frr", 2, "knows only vpnrr"),
        ("--print-config vpnrr --member 2", 2, "--member needs a pair"),
        ("--pid 0 --pid 0", 2, "at most once for each"),
        ("--chaos 5", 2, "with its unit"),
        ("--family evpn --print-config openbgpd", 2, "OpenBGPD 7 has no EVPN"),
        ("--family evpn --print-config bird", 2, "BIRD 2 has no EVPN"),
    ] {
        let output = load(port, flags).output().unwrap();
        assert!(output.status.code() == Some(code) && text(&output.stderr).contains(words), "{flags}: {output:?}");
    }
}

/// BFD's ports are fixed, so its runs have a /24 of loopback to themselves. Gives the daemon and its `load`.
fn reflector_with_bfd(shape: &str, edit: impl FnOnce(String) -> String) -> (Daemon, impl Fn(&str) -> Command) {
    let port = free_port();
    let [reflector, source] = [1, 2].map(|host| own_address(port, host));
    let flags = format!("load --reflector {reflector}:{port} --source {source} --bfd 500ms {shape}");
    let load = move |more: &str| {
        let mut command = Command::new(VPNRR);
        command.args(flags.split_whitespace()).args(more.split_whitespace());
        command
    };
    let config = text(&load("--print-config vpnrr").output().unwrap().stdout);
    (Daemon::start(&format!("shards = 3\n{}", edit(config)), port), load)
}

#[test]
fn bfd_stays_up_through_the_load_and_then_finds_a_silent_pe() {
    let (daemon, load) = reflector_with_bfd(SMALL, |config| config);
    let report =
        report(load(&format!("--json --scenario pe-down --repeat 1 --pid {}", daemon.pid())).output().unwrap());
    assert_minimal(&report, "load", SMALL_DELIVERIES);
    assert_minimal(&report, "pe-silent", step(&report, "pe-down")["deliveries"].as_u64().unwrap());
    let number = |key: &str| report["bfd"][key].as_f64().unwrap();
    assert_eq!(["sessions", "down-at-pes", "down-at-reflector"].map(number), [10.0, 0.0, 0.0]);
    assert!(number("reflector-cpu-seconds-per-second") > 0.0);
    let times = [3.0 * 0.5, number("first-withdrawal-seconds"), number("last-withdrawal-seconds")];
    assert!(times.is_sorted(), "{times:?}");
    assert_eq!(daemon.log_lines(&["BFD is down"]).len(), 1);
    daemon.wait_log(&["no BFD packet came for 1500 ms", "routes_retained=false"]);

    let again = text(&load("--scenario").output().unwrap().stdout);
    assert!(again.contains("10 sessions at 3 x 500 ms; 0 went down at the PEs, and 0 at the reflector"), "{again}");
    assert!(again.contains("to the first withdrawal"), "{again}");
}

#[test]
fn a_reflector_without_bfd_fails_the_run_before_any_route_is_fed() {
    let (_daemon, load) = reflector_with_bfd(SMALL, |config| config.replace("\nbfd =", "\n# bfd ="));
    let output = load("--json --timeout 2s").output().unwrap();
    let report: Value = serde_json::from_slice(&output.stdout).unwrap();
    assert_eq!((output.status.code(), &report["measurements"]), (Some(1), &serde_json::json!([])));
    assert!(report["error"].as_str().unwrap().contains("BFD of PE 1 did not come up"), "{report}");
}

#[test]
fn a_bfd_session_that_goes_down_fails_the_run_and_is_counted() {
    let (daemon, load) = reflector_with_bfd(SMALL, |config| config);
    let mut command = load("--json --scenario idle --duration 50s");
    let mut running = Background(command.stdout(Stdio::piped()).stderr(Stdio::null()).spawn().unwrap());
    wait_until("routes are fed", || daemon.query("/v1/neighbors")[0]["received"].as_u64() > Some(0));
    daemon.run(&["stop"]);
    let report: Value = serde_json::from_reader(running.0.stdout.take().unwrap()).unwrap();
    assert_eq!(running.0.wait().unwrap().code(), Some(1));
    assert_eq!(report["error"], "BFD sessions went down: 0 at the PEs and 10 at the reflector");
}

#[test]
fn bfd_is_refused_where_it_cannot_run() {
    for (flags, advice) in [
        ("--bfd 100", "with its unit"),
        ("--bfd 1ms", "from 10ms to 60s"),
        ("--bfd 100ms --workload unicast", "does not apply"),
        ("--bfd 100ms --print-config bird", "only vpnrr"),
        (&format!("--bfd 100ms --reflector 127.0.0.1:{}", free_port()), "only one --reflector"),
    ] {
        let output = load(free_port(), flags).output().unwrap();
        assert_eq!(output.status.code(), Some(2), "{flags}");
        assert!(text(&output.stderr).contains(advice), "{flags}: {}", text(&output.stderr));
    }
}
