//! The metrics, the health check and the example alerts.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::net::TcpStream;
use std::process::Command;

use crate::scene::*;

const PACKAGING: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/packaging");

struct Monitored {
    daemon: Daemon,
    port: u16,
    _peers: [Peer; 2],
}

impl Monitored {
    fn start() -> Self {
        let port = free_port();
        let config = Config::new().set(&format!("metrics-listen = '127.0.0.1:{port}'"));
        let config = config.pe(1, r#"description = 'the "north" \ PE'"#).pe(2, "");
        let daemon =
            config.listen_on(own_address(port, 1)).neighbor(own_address(port, 3), "passive = true\nbfd = true").start();
        let (a, b) = (Pe::new(1).connect(&daemon), Pe::new(2).rtc().connect(&daemon).wanting(&[rt(1)]));
        a.announce([&vpn(2, "10.0.0.0/8").origin(9), &vpn(2, "2001:db8::/32")]);
        a.announce(&hosts(&vpn(1, "0.0.0.0/0").targets(&[rt(1)]), 0..30));
        daemon.wait_paths(31);
        b.wait("its routes", |heard| heard.routes().count() == 30);
        Self { daemon, port, _peers: [a, b] }
    }

    fn ask(&self, request: &str) -> (u16, String) {
        http(TcpStream::connect(("127.0.0.1", self.port)).unwrap(), request, "")
    }
}

#[test]
fn the_metrics_follow_sessions_routes_and_bad_updates() {
    let monitored = Monitored::start();
    let ((status, text), absent) = (monitored.ask("GET /metrics"), own_address(monitored.port, 3));
    assert_eq!(status, 200);
    let value = |series: &str| text.lines().find_map(|line| line.strip_prefix(series)?.trim().parse::<f64>().ok());
    for (series, expected) in [
        ("neighbors", 3),
        ("established_neighbors", 2),
        (r#"routes{family="vpnv4"}"#, 30),
        (r#"paths{family="vpnv6"}"#, 1),
        (r#"neighbor_up{neighbor="127.0.1.1"}"#, 1),
        (&format!(r#"neighbor_up{{neighbor="{absent}"}}"#), 0),
        (&format!(r#"neighbor_bfd_up{{neighbor="{absent}"}}"#), 0),
        (r#"neighbor_memberships{neighbor="127.0.1.2"}"#, 1),
        (r#"neighbor_received_paths{neighbor="127.0.1.1",family="vpnv4"}"#, 30),
        (r#"neighbor_sent_paths{neighbor="127.0.1.2",family="vpnv4"}"#, 30),
        (r#"neighbor_sent_paths{neighbor="127.0.1.2",family="vpnv6"}"#, 0),
        (r#"neighbor_bad_updates_total{neighbor="127.0.1.1",action="treat-as-withdraw"}"#, 1),
    ] {
        assert_eq!(value(&format!("vpnrr_{series}")), Some(expected.into()), "{series}\n{text}");
    }
    assert!(value(r#"vpnrr_shard_walk_seconds_count{shard="2"}"#) > Some(0.0), "{text}");
    assert!(text.contains(r#"description="the \"north\" \\ PE"}"#), "{text}");
}

#[test]
fn tcp_serves_the_health_check_and_nothing_of_the_api() {
    let monitored = Monitored::start();
    assert_eq!(monitored.ask("GET /health"), (200, r#"{"healthy":true}"#.to_owned()));
    for request in ["POST /v1/stop", "POST /v1/neighbors/127.0.1.1/reset", "POST /v1/reload", "GET /v1/routes"] {
        assert_eq!(monitored.ask(request).0, 404, "{request}");
    }
    assert_eq!(monitored.daemon.value("show summary")["established"], 2);
}

#[test]
fn the_manual_has_exactly_the_metrics_and_the_alerts_use_no_others() {
    fn names(text: &str) -> BTreeSet<&str> {
        let words = text.split(|c: char| !c.is_ascii_alphanumeric() && c != '_').filter(|it| it.starts_with("vpnrr_"));
        words
            .map(|it| ["_bucket", "_sum", "_count"].iter().find_map(|end| it.strip_suffix(end)).unwrap_or(it))
            .collect()
    }
    let (_, text) = Monitored::start().ask("GET /metrics");
    assert_eq!(names(&text), names(include_str!("../../docs/monitoring.md")));
    assert!(names(include_str!("../../packaging/alerts.yml")).is_subset(&names(&text)));
}

#[track_caller]
fn promtool(set_up: impl FnOnce(&mut Command) -> &mut Command) {
    let output = set_up(Command::new("promtool").current_dir(PACKAGING)).output().expect("promtool is installed");
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&[output.stdout, output.stderr].concat()));
}

#[test]
#[ignore = "needs prometheus"]
fn promtool_accepts_the_metrics() {
    let monitored = Monitored::start();
    let file = monitored.daemon.path("metrics");
    fs::write(&file, monitored.ask("GET /metrics").1).unwrap();
    promtool(|command| command.args(["check", "metrics"]).stdin(File::open(file).unwrap()));
}

#[test]
#[ignore = "needs prometheus"]
fn promtool_accepts_the_alerts_and_each_fires_on_its_fault() {
    promtool(|command| command.args(["check", "rules", "alerts.yml"]));
    promtool(|command| command.args(["test", "rules", "../tests/operator/alerts-test.yml"]));
}
