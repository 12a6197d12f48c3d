//! Failures that must not hide: neighbours from ranges, refusals, MD5, families and files.

use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;
use std::process::Command;
use std::time::Duration;

use serde_json::{Value, json};

use crate::scene::*;

fn metrics(daemon: &Daemon) -> String {
    http(UnixStream::connect(daemon.socket()).unwrap(), "GET /metrics", "").1
}

#[track_caller]
fn wait_listed(daemon: &Daemon, expected: &[(u32, bool)]) {
    let expected: Vec<_> = expected.iter().map(|(number, is_up)| json!([address(*number), is_up])).collect();
    wait_for(|| {
        let row = |it: &Value| json!([it["neighbor-address"], !it["session"].is_null()]);
        let listed: Vec<_> = daemon.rows("show neighbors").iter().map(row).collect();
        (listed == expected).then_some(()).ok_or(format!("{listed:?}"))
    });
}

#[track_caller]
fn wait_problem(daemon: &Daemon, number: u32, words: &str) {
    wait_for(|| {
        let problem = daemon.value(&format!("show neighbors {}", address(number)))[0]["problem"].to_string();
        problem.contains(words).then_some(()).ok_or(problem)
    });
}

#[test]
fn a_neighbour_from_a_range_stays_listed_with_its_counters_and_the_reason() {
    let daemon = Config::new().any_pe().start();
    for _ in 0..2 {
        let peer = Pe::new(1).connect(&daemon);
        wait_listed(&daemon, &[(1, true)]);
        daemon.refuses("neighbor forget 127.0.1.1", 1, "once it is down");
        drop(peer);
        wait_listed(&daemon, &[(1, false)]);
    }
    daemon.text("reload");
    daemon.text("upgrade");
    let metrics = metrics(&daemon);
    assert_line(&metrics, r#"vpnrr_neighbor_up{neighbor="127.0.1.1"} 0.0"#);
    assert_line(&metrics, r#"vpnrr_neighbor_enabled{neighbor="127.0.1.1"} 1.0"#);
    assert_line(&metrics, r#"vpnrr_neighbor_established_transitions_total{neighbor="127.0.1.1"} 2.0"#);
    let neighbor = daemon.value("show neighbors")[0].take();
    let [error, time] = ["last-error", "last-error-time"].map(|key| neighbor[key].as_str().unwrap());
    assert!(humantime::parse_rfc3339(time).unwrap().elapsed().unwrap() < PATIENCE);
    assert_line(&daemon.text("show neighbors"), &format!("Last error {error}, at {time}"));
    assert!(daemon.text("show summary").contains(&format!("127.0.1.1  {error}")));
    wait_until("it is forgotten", || daemon.output(&["neighbor", "forget", "127.0.1.1"]).status.success());
    wait_listed(&daemon, &[]);
}

#[test]
fn it_gives_way_in_a_full_range_and_goes_after_its_time() {
    let range = |keys: &str| format!("max-neighbors = 2\n{keys}");
    let config = Config::new().neighbor("127.0.1.0/24", &range(""));
    let daemon = config.start();
    for number in [2, 1] {
        drop(Pe::new(number).connect(&daemon));
        daemon.wait_log(&[&address(number).to_string(), "down"]);
    }
    let _third = Pe::new(3).connect(&daemon);
    wait_listed(&daemon, &[(1, false), (3, true)]);
    daemon.reload(&config.clone().neighbor("127.0.1.0/24", "max-neighbors = 1"));
    wait_listed(&daemon, &[(3, true)]);

    daemon.reload(&config);
    drop(Pe::new(4).connect(&daemon));
    wait_listed(&daemon, &[(3, true), (4, false)]);
    daemon.reload(&config.neighbor("127.0.1.0/24", &range("forget-after = '200ms'")));
    wait_listed(&daemon, &[(3, true)]);
}

#[test]
fn one_that_is_shut_down_while_down_is_not_forgotten() {
    let config = Config::new().any_pe();
    let daemon = config.start();
    for number in [1, 2] {
        drop(Pe::new(number).connect(&daemon));
    }
    wait_listed(&daemon, &[(1, false), (2, false)]);
    daemon.text("neighbor shutdown 127.0.1.1");
    daemon.reload(&config.neighbor("127.0.0.0/16", "forget-after = 0"));
    wait_listed(&daemon, &[(1, false)]);
    daemon.text("neighbor enable 127.0.1.1");
    wait_listed(&daemon, &[]);
}

#[test]
fn strangers_are_listed_with_their_address_and_count() {
    let daemon = Config::new().pe(1, "ttl-security = 1").start();
    assert_line(&daemon.text("show refused"), "No connection was refused");
    wait_problem(&daemon, 1, "no connection has come");
    for number in [7, 8, 7] {
        Pe::new(number).dial(&daemon).wait_closed();
    }
    daemon.text("upgrade");
    let refused = daemon.value("show refused");
    let row = |it: &Value| json!([it["address"], it["connections"], it["cause"]]);
    let rows: Vec<_> = refused["addresses"].as_array().unwrap().iter().map(row).collect();
    assert_eq!(
        rows,
        [json!(["127.0.1.7", 2, "it is not a neighbour"]), json!(["127.0.1.8", 1, "it is not a neighbour"])]
    );
    assert_line(&daemon.text("show summary"), "Refused connections: 3.");
    assert_line(&metrics(&daemon), "vpnrr_refused_connections_total 3.0");
    let _far = Pe::new(1).dial(&daemon);
    wait_problem(&daemon, 1, "refused: it is further away than ttl-security allows");
}

#[test]
fn an_md5_mismatch_is_suspected_from_the_kernels_counters() {
    let daemon = Config::new().pe(1, "md5-secret = 'right'").pe(2, "").start();
    for (pe, number, words) in [
        (Pe::new(1).md5("wrong"), 1, "signed with another MD5 key"),
        (Pe::new(1), 1, "not signed though we have an MD5 key"),
        (Pe::new(2).md5("any"), 2, "signed though we have no MD5 key"),
    ] {
        // Other tests add to the counters, so the latest kind may be another for a moment.
        wait_until(words, || {
            assert!(pe.tcp(daemon.address(), Duration::from_millis(50)).is_err());
            daemon.text(&format!("show neighbors {}", address(number))).contains(words)
        });
        assert_line(&daemon.text("show refused"), words);
        daemon.wait_log(&["kernel drops", words]);
    }
}

#[test]
fn a_session_with_no_family_in_common_says_so() {
    let daemon = Config::new().pes(1..=2, "families = ['evpn', 'rtc']").start();
    let _peers = [Pe::new(1).families(&[VPNV4, VPNV6]).rtc().connect(&daemon), Pe::new(2).connect(&daemon)];
    daemon.wait_value("show summary", "/established", 2);
    let summary = daemon.text("show summary");
    assert_line(&summary, "127.0.1.1 65000 ESTABLISHED (no family)");
    assert_line(
        &summary,
        "127.0.1.1 no family with routes in common: it offers vpnv4,vpnv6,rtc, and we offer evpn,rtc",
    );
    assert_eq!(daemon.value("show summary")["neighbors"][1]["problem"], Value::Null);
    assert_line(&metrics(&daemon), r#"vpnrr_neighbor_families{neighbor="127.0.1.1"} 0.0"#);
    assert_line(&metrics(&daemon), r#"vpnrr_neighbor_families{neighbor="127.0.1.2"} 1.0"#);
}

#[test]
fn the_directory_of_the_control_socket_is_made() {
    let daemon = Config::new().set("control-socket = 'run/vpnrr.sock'").start();
    assert_eq!(fs::metadata(daemon.path("run")).unwrap().permissions().mode() & 0o027, 0);
    assert_eq!(http(UnixStream::connect(daemon.path("run/vpnrr.sock")).unwrap(), "GET /health", "").0, 200);
}

#[test]
#[ignore = "needs root"]
fn check_refuses_a_key_file_that_the_user_cannot_read() {
    let directory = tempfile::tempdir().unwrap();
    let place = |name: &str, text: &str, mode| {
        fs::write(directory.path().join(name), text).unwrap();
        fs::set_permissions(directory.path().join(name), Permissions::from_mode(mode)).unwrap();
    };
    fs::set_permissions(&directory, Permissions::from_mode(0o755)).unwrap();
    place("vpnrr.toml", &Config::new().pe(1, "md5-secret-file = 'key'").text(), 0o644);
    let check =
        |user| Command::new(VPNRR).args(["check", "vpnrr.toml", "--user", user]).current_dir(&directory).output();
    place("key", "secret", 0o600);
    assert_refused(&check("nobody").unwrap(), 2, "the user nobody cannot read");
    assert!(check("root").unwrap().status.success());
    assert_refused(&check("no-such-user").unwrap(), 2, "there is no user");
    place("key", "secret", 0o644);
    assert!(check("nobody").unwrap().status.success());
}
