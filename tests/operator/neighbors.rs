//! `vpnrr show summary`, `neighbors`, `filters` and `alarms`, and `vpnrr neighbor`.

use serde_json::{Value, json};

use crate::scene::*;

const SECOND: &str = "show neighbors 127.0.1.2";

#[test]
fn the_summary_counts_what_each_neighbour_sent_and_holds() {
    let daemon = Config::new().pe(1, "description = 'north'").pe(2, "").pe(3, "enabled = false").start();
    let (a, b) = (Pe::new(1).connect(&daemon), Pe::new(2).rtc().connect(&daemon).wanting(&[rt(1), rt(5)]));
    a.announce(&hosts(&vpn(1, "0.0.0.0/0").targets(&[rt(1)]), 0..30));
    a.announce([&mac_route(2, MAC, &[]).targets(&[rt(2)])]);
    b.announce([&vpn(1, "10.0.0.0/32").targets(&[rt(1)]).local_pref(1)]);
    daemon.wait_paths(32);
    daemon.wait_value("show summary", "/neighbors/1/sent", 30);
    let summary = daemon.value("show summary");
    assert_eq!(summary["routes-by-family"], json!({ "vpnv4": 30, "vpnv6": 0, "evpn": 1 }));
    let fields = ["neighbor-address", "session-state", "received", "sent", "memberships", "disabled-by"];
    let rows: Vec<_> = summary["neighbors"].as_array().unwrap().iter().map(|row| fields.map(|it| &row[it])).collect();
    let expected = json!([
        ["127.0.1.1", "ESTABLISHED", 31, 0, 0, null],
        ["127.0.1.2", "ESTABLISHED", 1, 30, 2, null],
        ["127.0.1.3", "IDLE", 0, 0, 0, "configuration"],
    ]);
    assert_eq!(json!(rows), expected);
    let text = daemon.text("show summary");
    assert_line(&text, "Routes: 31 (vpnv4 30, evpn 1). Paths: 32. Established: 2 of 3.");
    assert_line(&text, "31 0 0 0 north");
    assert_line(&text, "127.0.1.3 65000 IDLE (disabled)");
}

#[test]
fn a_neighbour_shows_its_capabilities_counters_and_last_error_as_harmless_text() {
    let daemon = Config::new().pes(1..=2, "add-path = 'all'").start();
    let b = Pe::new(2).families(&[VPNV4]).add_path().orf(VPNV4, &[RD_ORF], 2).offer(200, &[]).connect(&daemon);
    b.announce([&vpn(1, "10.0.0.0/8").origin(9), &vpn(1, "10.1.0.0/16").cluster_list(&[ROUTER_ID])]);
    daemon.wait_value(SECOND, "/0/ignored/looped-updates", 1);
    let neighbor = &daemon.rows(SECOND)[0];
    assert_eq!((&neighbor["bad-updates"]["treat-as-withdraw"], &neighbor["updates-received"]), (&json!(1), &json!(2)));
    assert_eq!(neighbor["session"]["ignored-capabilities"], json!([200]));
    let text = daemon.text(SECOND);
    assert_line(&text, "add-path-send (vpnv4), add-path-receive (vpnv4), rd-orf-receive (vpnv4)");
    assert_line(&text, "vpnv4 0 50000000 0 0 held");
    assert_line(&text, "Bad UPDATEs treat-as-withdraw 1");

    let words = "bye\u{1b}[2J\n\u{202e}";
    b.send(&notification(6, 2, &[&[words.len() as u8], words.as_bytes()].concat()));
    daemon.wait_value(SECOND, "/0/notifications-received", 1);
    let text = daemon.text("show neighbors");
    let error = text.lines().filter(|line| line.contains("Last error")).nth(1).unwrap();
    assert!(error.to_lowercase().contains("shutdown") && error.contains("bye"), "{error}");
    assert!(!text.contains(['\u{1b}', '\u{202e}']));
    daemon.refuses("show neighbors 127.0.1.9", 1, "127.0.1.9 is not a neighbour");
}

#[test]
fn a_neighbour_that_does_not_read_shows_its_backlog() {
    let daemon = Config::new().pes(1..=2, "").start();
    let (a, b) = (Pe::new(1).connect(&daemon), Pe::new(2).small_window().connect(&daemon));
    b.stall();
    let big = |number: u32| vpn(number, "10.0.0.0/8").with(OPTIONAL_TRANSITIVE | PARTIAL, 240, &[0; 3500]);
    a.announce(&(0..5000).map(big).collect::<Vec<_>>());
    daemon.wait_paths(5000);
    let neighbor = &daemon.rows(SECOND)[0];
    let [sent, backlog, queued] = ["sent", "backlog", "queued-bytes"].map(|field| neighbor[field].as_u64().unwrap());
    assert!(backlog > 0 && queued > 0 && sent + backlog == 5000, "{neighbor}");
    b.resume();
    daemon.wait_value(SECOND, "/0/sent", 5000);
    daemon.wait_value(SECOND, "/0/queued-bytes", 0);
}

#[test]
fn every_way_of_asking_is_listed() {
    let daemon = Config::new().pe(1, "route-targets = '65000:1-9'").pes(2..=4, "").start();
    let _a = Pe::new(1).families(&[VPNV4]).rtc().connect(&daemon).wanting(&[rt(1)]);
    let b = Pe::new(2).families(&[VPNV4]).orf(VPNV4, &[PREFIX_ORF, COVERING_ORF, RD_ORF], 2).connect(&daemon);
    let c = Pe::new(3).families(&[VPNV4, EVPN]).connect(&daemon);
    daemon.wait_value("show filters 127.0.1.2", "/0/kind", "held");
    b.send(&orf(VPNV4, DEFER, PREFIX_ORF, &prefix_entry(true, 5, "10.0.0.0/8", 24)));
    b.send(&orf(VPNV4, IMMEDIATE, COVERING_ORF, &covering_entry(6, rt(1), rt(2), "10.0.0.1")));
    b.send(&orf(VPNV4, DEFER, RD_ORF, &rd_entry(7, 3)));
    c.announce([&route_filter(&[rt(4)])]);
    let expected = json!([
        ["127.0.1.1", "bound", null, "65000:1-9", "active"],
        ["127.0.1.1", "membership", null, "65000:1 (origin AS 65000)", "active"],
        ["127.0.1.2", "prefix-orf", "vpnv4", "seq 5 permit 10.0.0.0/8 le 24", "active"],
        [
            "127.0.1.2",
            "covering-prefix-orf",
            "vpnv4",
            "seq 6 cover 10.0.0.1 length 1-32 in 65000:1 import 65000:2",
            "active"
        ],
        ["127.0.1.2", "rd-orf", "vpnv4", "seq 7 deny RD 65000:3", "deferred"],
        ["127.0.1.3", "unfiltered", "evpn", "every RT", "active"],
        ["127.0.1.3", "route-filter", "vpnv4", "65000:4 (route 65000:999 198.51.100.3/32)", "active"],
    ]);
    wait_for(|| {
        let brief = |row: &Value| json!(["neighbor", "kind", "family", "entry", "state"].map(|field| &row[field]));
        let rows: Value = daemon.rows("show filters").iter().map(brief).collect();
        if rows == expected { Ok(()) } else { Err(rows.to_string()) }
    });
    assert_line(&daemon.text("show filters"), "127.0.1.1 membership all active 65000:1");

    let _d = Pe::new(4).rtc().connect(&daemon).wanting(&(0..2500).map(rt).collect::<Vec<_>>());
    daemon.wait_value("show summary", "/neighbors/3/memberships", 2500);
    assert_eq!(daemon.rows("show filters 127.0.1.4").len(), 2500);
}

#[test]
fn reset_shutdown_and_enable_reach_the_neighbour() {
    let daemon = Config::new().pe(1, "enabled = false").pe(2, "").start();
    let connect = || {
        let peer = Pe::new(2).connect(&daemon);
        daemon.wait_value(SECOND, "/0/session-state", "ESTABLISHED");
        peer
    };
    let b = connect();
    assert_eq!(daemon.value("neighbor reset 127.0.1.2"), json!({ "neighbor": "127.0.1.2", "action": "reset" }));
    assert_eq!(b.wait_notification().cause(), (6, 4));

    let b = connect();
    daemon.refuses(&format!("neighbor shutdown 127.0.1.2 --message {}", "ü".repeat(128)), 2, "256 octets, and 255 fit");
    assert_eq!(daemon.text("neighbor shutdown 127.0.1.2 --message später"), "127.0.1.2 is shut down\n");
    let farewell = b.wait_notification();
    assert_eq!((farewell.cause(), &farewell.data[1..]), ((6, 2), "später".as_bytes()));
    assert_line(&daemon.text("show summary"), "127.0.1.2 65000 IDLE (shut down)");
    daemon.refuses("neighbor refresh 127.0.1.2 out", 1, "not established");
    daemon.text("neighbor enable 127.0.1.2");
    let _b = connect();
    assert_eq!(daemon.rows(SECOND)[0]["established-transitions"], 3);
    daemon.refuses("neighbor enable 127.0.1.1", 1, "enabled = false");
    daemon.refuses("neighbor reset 127.0.1.9", 1, "127.0.1.9 is not a neighbour");
}

#[test]
fn a_refresh_goes_in_the_direction_asked_for() {
    let daemon = Config::new().pes(1..=2, "").start();
    let [a, b] = [1, 2].map(|number| Pe::new(number).connect(&daemon));
    let route = vpn(1, "10.0.0.0/8");
    a.announce([&route]);
    let held = b.wait_route(&route);
    b.take_events();
    daemon.text("neighbor refresh 127.0.1.2 out");
    b.wait_event(&Event::Announce(held));
    assert!(!b.take_events().iter().any(|event| matches!(event, Event::Refresh(..))));
    daemon.text("neighbor refresh 127.0.1.2 IN");
    b.wait_event(&Event::Refresh(VPNV4, Vec::new()));
}

#[test]
fn an_rd_past_its_limit_is_an_alarm_until_it_is_lifted() {
    let daemon = Config::new().pe(2, "max-routes-per-rd = 2").start();
    let b = Pe::new(2).orf(VPNV4, &[RD_ORF], 1).connect(&daemon);
    assert_eq!(daemon.text("show alarms"), "No alarms\n");
    b.announce(&[1, 2, 3].map(|rd| hosts(&vpn(rd, "0.0.0.0/0"), 0..5)).concat());
    daemon.wait_value("show summary", "/neighbors/0/alarms", 3);
    let alarm = &daemon.rows("show alarms")[0];
    let fields = ["neighbor", "kind", "family", "rd", "count", "rd-orf-sent"].map(|field| &alarm[field]);
    assert_eq!(json!(fields), json!(["127.0.1.2", "routes-of-rd", "vpnv4", "65000:1", 3, true]));
    assert_line(&daemon.text("show alarms"), "3 sent its vpnv4 routes under RD 65000:1 are past max-routes-per-rd");
    assert_line(&daemon.text("show summary"), "Alarms: 3.");

    daemon.text("neighbor lift 127.0.1.2 65000:1");
    let is_removal = |body: &[u8]| body.len() > 4 && body[4] == 0x60 && body.ends_with(&rd(1));
    b.wait("the removal", |heard| {
        heard.events.iter().any(|it| matches!(it, Event::Refresh(_, body) if is_removal(body)))
    });
    assert_eq!(daemon.rows("show alarms 127.0.1.2").len(), 2);
    daemon.refuses("neighbor lift 127.0.1.2 65000:1", 1, "no such RD");
    daemon.text("neighbor lift 127.0.1.2");
    assert!(daemon.rows("show alarms").is_empty());
}
