//! `vpnrr reload`, `stop` and `log-level`, and what holds for every command and for the API.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::UnixStream;
use std::process::Command;

use serde_json::{Value, json};

use crate::scene::*;

const COMMANDS: [(&str, &str); 30] = [
    ("show summary", ""),
    ("show neighbors", ""),
    ("show routes", ""),
    ("show filters", ""),
    ("show rts", ""),
    ("show rds", ""),
    ("show policies", ""),
    ("show shards", ""),
    ("show memory", ""),
    ("show alarms", ""),
    ("show bfd", ""),
    ("show flaps", ""),
    ("show refused", ""),
    ("show config", ""),
    ("history", ""),
    ("watch", ""),
    ("top", ""),
    ("audit", ""),
    ("neighbor forget", "127.0.1.1"),
    ("explain", "--neighbor 127.0.1.1 65000:1 10.0.0.0/8"),
    ("neighbor reset", "127.0.1.1"),
    ("neighbor refresh", "127.0.1.1 in"),
    ("neighbor shutdown", "127.0.1.1"),
    ("neighbor enable", "127.0.1.1"),
    ("neighbor lift", "127.0.1.1"),
    ("dump", "table.mrt"),
    ("reload", ""),
    ("reload --dry-run", ""),
    ("log-level", ""),
    ("stop", ""),
];

#[test]
fn every_command_has_an_example_a_line_in_the_manual_and_advice_when_no_daemon_answers() {
    let (directory, manual) = (tempfile::tempdir().unwrap(), include_str!("../../docs/commands.md"));
    for (command, arguments) in COMMANDS {
        let run = |more: &str| {
            let words = command.split(' ').chain(more.split_whitespace());
            Command::new(VPNRR).args(words).env("VPNRR_SOCKET", "absent").current_dir(&directory).output().unwrap()
        };
        let help = String::from_utf8(run("--help").stdout).unwrap();
        let examples = help.split_once("Example").unwrap_or_else(|| panic!("{help}")).1;
        assert!(examples.contains(&format!("vpnrr {command}")) && help.contains("--json"), "{help}");
        assert!(manual.contains(&format!("`{command}")), "{command}");
        assert_refused(&run(arguments), 3, "absent: start one with `vpnrr run");
    }
}

#[test]
fn a_reload_says_what_changed_or_why_nothing_did() {
    let config = Config::new().pes(1..=3, "");
    let daemon = config.start();
    let config = config.without(address(3)).pe(2, "hold-time = 30").pes(4..=5, "");
    daemon.write_config(&config.text());
    assert_eq!(daemon.value("reload"), json!({ "added": 2, "removed": 1, "changed": 1, "unchanged": 1, "resets": [] }));
    assert_line(&daemon.text("reload"), "0 added, 0 removed, 0 changed, 4 unchanged");
    daemon.write_config(&config.clone().pe(6, "hold-tme = 9").text());
    daemon.refuses("reload", 2, "hold-tme");
    daemon.write_config(&config.pe(6, "").set("shards = 2").text());
    daemon.refuses("reload", 2, "nothing has changed: shards");
    assert_eq!(daemon.rows("show neighbors").len(), 4);
}

#[test]
fn stop_sends_a_cease_unless_it_is_for_a_restart_and_returns_when_the_daemon_has_gone() {
    for (command, farewell) in [("stop", Some(6)), ("stop --restart", None)] {
        let daemon = Config::new().pe(1, "").start();
        let a = Pe::new(1).connect(&daemon);
        daemon.wait_value("show summary", "/established", 1);
        assert!(daemon.text(command).starts_with("Stopped"));
        assert!(!daemon.socket().exists());
        assert_eq!(a.wait_closed().map(|notification| notification.code), farewell);
    }
}

#[test]
fn the_log_level_changes_while_the_daemon_runs() {
    let daemon = Config::new().pe(1, "").start();
    assert_eq!(daemon.text("log-level"), "info\n");
    assert_eq!(daemon.value("log-level ERROR"), json!({ "level": "error" }));
    daemon.text("neighbor shutdown 127.0.1.1");
    daemon.text("log-level info");
    daemon.text("neighbor enable 127.0.1.1");
    daemon.wait_log(&["127.0.1.1", "enable"]);
    assert_eq!(daemon.log_lines(&["shutdown"]), [""; 0]);
    daemon.refuses("log-level loud", 2, "write error, warn");
}

#[test]
fn a_second_daemon_leaves_the_socket_to_the_first() {
    let daemon = Config::new().start();
    assert_eq!(fs::metadata(daemon.socket()).unwrap().permissions().mode() & 0o777, 0o660);
    daemon.write_config(&Config::new().text());
    let second = Command::new(VPNRR).args(["run", "--config", "vpnrr.toml"]).current_dir(daemon.path("")).output();
    assert_refused(&second.unwrap(), 1, "a daemon already answers");
    assert_line(&daemon.text("show summary"), "No neighbours");
}

#[test]
fn the_api_answers_each_get_in_the_manual_and_refuses_bad_requests_in_json() {
    let daemon = Config::new().pe(1, "").start();
    let ask = |request: &str, body: &str| http(UnixStream::connect(daemon.socket()).unwrap(), request, body);
    let gets = include_str!("../../docs/commands.md").split('`').filter(|code| code.starts_with("GET /"));
    let statuses: Vec<_> =
        gets.filter(|get| !get.ends_with("explain") && !get.ends_with("watch")).map(|get| ask(get, "").0).collect();
    assert_eq!(statuses, [200; 23]);
    for (request, body, status, words) in [
        ("GET /v1/routes?rd=blue", "", 400, "route distinguisher"),
        ("GET /v1/routes?colour=blue", "", 400, "colour"),
        ("GET /v1/routes?prefix=10.0.0.0/8&longer=10.0.0.0/8", "", 400, "only one"),
        ("GET /v1/explain", "", 400, "neighbor"),
        ("GET /v1/stop", "", 405, "Method Not Allowed"),
        ("GET /v2/summary", "", 404, "version"),
        ("POST /v1/neighbors/127.0.1.1/explode", "{}", 400, "refresh-in"),
        ("POST /v1/neighbors/127.0.1.1/reset", r#"{"rd": "1:1"}"#, 400, "only lift"),
        ("POST /v1/neighbors/127.0.1.1/refresh-in", "{}", 409, "not established"),
        ("POST /v1/stop", r#"{"restrat": true}"#, 422, "restrat"),
    ] {
        let (answered, text) = ask(request, body);
        let error: Value = serde_json::from_str(&text).unwrap();
        assert!(answered == status && error["error"].as_str().unwrap().contains(words), "{request}: {answered} {text}");
    }
}
