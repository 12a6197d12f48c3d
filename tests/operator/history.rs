//! `vpnrr history`, `show flaps`, the change of RTs and RDs, and ages.

use serde_json::{Value, json};

use crate::scene::*;

/// Its first table is over, so all that it sends is recorded.
pub fn settled_pe(daemon: &Daemon, number: u32) -> Peer {
    let peer = Pe::new(number).connect(daemon);
    peer.end_of_rib(&VPN_FAMILIES);
    peer
}

fn kinds(daemon: &Daemon, arguments: &str) -> Vec<String> {
    let history = daemon.value(&format!("history {arguments}"));
    history["changes"].as_array().unwrap().iter().map(|change| change["kind"].as_str().unwrap().to_owned()).collect()
}

#[test]
fn it_tells_what_changed_where_the_best_path_went_and_why() {
    let daemon = Config::new().any_pe().start();
    let (a, b, route) = (settled_pe(&daemon, 1), settled_pe(&daemon, 2), vpn(1, "10.2.0.0/24").targets(&[rt(1)]));
    for (peer, route) in [(&a, route.clone()), (&b, from_pe(route.clone().med(5), 2)), (&a, route.clone().med(9))] {
        peer.announce([&route, &mac_route(2, MAC, &[])]);
        settle(&[peer]);
    }
    drop(b);
    daemon.wait_paths(2);
    a.withdraw([&route]);
    daemon.wait_paths(1);
    daemon.text("upgrade");
    let text = daemon.text("history 10.2.0.0/24 --since 1h");
    assert_line(
        &text,
        "announced 127.0.1.1 vpnv4 65000:1 10.2.0.0/24; next hop 192.0.2.1, label 100, route targets 65000:1",
    );
    assert_line(
        &text,
        "changed 127.0.1.1 vpnv4 65000:1 10.2.0.0/24; med: none -> 9; best path: 127.0.1.1 -> 127.0.1.2",
    );
    assert_line(
        &text,
        "withdrawn 127.0.1.2 vpnv4 65000:1 10.2.0.0/24; as the session has ended; best path: 127.0.1.2 -> 127.0.1.1",
    );
    assert_line(&text, "withdrawn 127.0.1.1 vpnv4 65000:1 10.2.0.0/24; no path is left");
    assert_line(&text, "The history reaches back to");
    let story = ["announced", "announced", "changed", "withdrawn", "withdrawn"];
    for subject in ["10.2.0.0/24", "10.2.0.77", "65000:1", "65000:1:10.2.0.0/24", "--rt 65000:1"] {
        assert_eq!(kinds(&daemon, subject), story, "{subject}");
    }
    assert_eq!(kinds(&daemon, "02:00:00:00:00:01"), ["announced", "announced", "withdrawn"]);
    assert_eq!(kinds(&daemon, "127.0.1.2").iter().filter(|kind| *kind == "session").count(), 2);
    assert_eq!(kinds(&daemon, "--until 1h"), [""; 0]);
    assert_eq!(daemon.value("history 65000:1 --last 2")["earlier"], 3);
    daemon.refuses("history --since yesterday", 2, "how long ago");
}

#[test]
fn it_has_the_changes_of_filters_and_can_be_switched_off() {
    let config = Config::new().any_pe();
    let daemon = config.start();
    let peer = Pe::new(1).rtc().connect(&daemon).wanting(&[rt(1)]);
    settle(&[&peer]);
    peer.join(&[rt(2)]);
    settle(&[&peer]);
    peer.leave(&[rt(2)]);
    settle(&[&peer]);
    let text = daemon.text("history 127.0.1.1");
    for words in ["first memberships: 1", "adds the membership 65000:2", "withdraws the membership 65000:2"] {
        assert_line(&text, &format!("filter 127.0.1.1 {words}"));
    }
    assert_eq!(kinds(&daemon, "--rt 65000:2"), ["filter", "filter"]);
    daemon.refuses("history --since 1m --until 1h", 2, "later than");
    daemon.reload(&config.set("max-history = 0"));
    assert_eq!(daemon.value("show rts 65000:1")[0].get("change"), Some(&Value::Null));
    daemon.refuses("show rds --growing", 1, "switched off");
    daemon.refuses("history", 1, "switched off");
    daemon.refuses("watch", 1, "switched off");
}

#[test]
fn a_table_load_and_a_flapping_pe_push_out_nobody_elses() {
    let daemon = Config::new().any_pe().set("max-history = '192KiB'").start();
    let (quiet, flapper, loader) = (settled_pe(&daemon, 1), settled_pe(&daemon, 2), Pe::new(3).connect(&daemon));
    quiet.announce([&vpn(1, "10.1.0.0/24")]);
    let model = vpn(1, "10.0.0.0/32").targets(&[rt(2)]);
    loader.send(&host_announcements(&model, 100_000..130_000));
    for _ in 0..40 {
        flapper.send(&[host_announcements(&model, 0..500), host_withdrawals(&model, 0..500)].concat());
    }
    settle(&[&quiet, &flapper, &loader]);
    assert_eq!(kinds(&daemon, "10.1.0.0/24"), ["announced"]);
    let reach = daemon.value("history --last 1")["reach"].take();
    assert_eq!((reach["shortened"].as_array().unwrap().len(), &reach["shortened"][0][0]), (1, &json!("127.0.1.2")));
    assert!(reach["unrecorded-paths"].as_u64().unwrap() > 29_000);
    let memory = daemon.value("show memory");
    let history = memory["structures"].as_array().unwrap().iter().find(|it| it["structure"] == "history").unwrap();
    assert!((1..=192 << 10).contains(&history["bytes"].as_u64().unwrap()), "{history}");
}

#[test]
fn handshakes_that_fail_alike_are_one_line_and_their_notifications_count() {
    let daemon = Config::new().pe(1, "asn = 65001").start();
    for count in 1..=2 {
        let refused = Pe::new(1).dial(&daemon);
        refused.send(&Pe::new(1).open.encode());
        assert_eq!(refused.wait_notification().cause(), (2, 2));
        daemon.wait_value("show neighbors 127.0.1.1", "/0/notifications-sent", count);
    }
    daemon.wait_value("history 127.0.1.1", "/changes/0/kind", "session");
    let text = daemon.text("history 127.0.1.1");
    assert!(text.matches("the handshake failed").count() == 1 && text.contains("sent bad peer AS"), "{text}");
}

#[test]
fn flaps_and_growth_are_ranked() {
    let daemon = Config::new().any_pe().start();
    let peer = Pe::new(1).connect(&daemon);
    let site = |number| vpn(number, "10.0.0.0/32").targets(&[rt(number)]);
    peer.announce(&hosts(&site(1), 0..50));
    peer.end_of_rib(&VPN_FAMILIES);
    peer.announce(&hosts(&site(2), 0..7));
    peer.withdraw(&hosts(&site(1), 0..2));
    for med in 0..3 {
        peer.announce([&site(3)]);
        peer.announce([&site(3).med(med)]);
        peer.withdraw([&site(3)]);
    }
    settle(&[&peer]);
    drop(Pe::new(2).connect(&daemon));
    daemon.wait_value("show flaps", "/sessions", json!([["127.0.1.2", 1]]));
    assert_line(&daemon.text("show flaps --top 1"), "65000:3 10.0.0.0/32 127.0.1.1 3 3");
    assert_eq!(daemon.value("show flaps")["paths"].as_array().unwrap().len(), 3);
    let changes = |command: &str| json!(daemon.rows(command).iter().map(|row| &row["change"]).collect::<Vec<&Value>>());
    for topic in ["rts", "rds"] {
        assert_eq!(changes(&format!("show {topic}")), json!([-2, 7]));
        assert_eq!(changes(&format!("show {topic} --growing")), json!([7, -2]));
        assert_eq!(changes(&format!("show {topic} --since 0s")), json!([0, 0]));
    }
}

#[test]
fn growth_is_right_without_an_end_of_rib_and_says_when_it_is_partial() {
    let daemon = Config::new().any_pe().set("max-history = '192KiB'").start();
    let (peer, model) = (Pe::new(1).connect(&daemon), vpn(1, "10.0.0.0/32").targets(&[rt(1)]));
    let row = |command: &str| {
        settle(&[&peer]);
        let row = daemon.value(command)[0].take();
        json!([row["paths"], row["change"], row["change-is-partial"]])
    };
    peer.announce(&hosts(&model, 0..6));
    for _ in 0..5 {
        peer.withdraw([&model]);
        peer.announce([&model]);
    }
    peer.announce(&hosts(&model, 6..11));
    assert_eq!(row("show rts"), json!([11, 5, false]));
    peer.withdraw(&hosts(&model, 0..11));
    for command in ["show rts 65000:1", "show rds 65000:1", "show rds --growing"] {
        assert_eq!(row(command), json!([0, -6, false]), "{command}");
    }
    peer.end_of_rib(&VPN_FAMILIES);
    peer.send(&host_announcements(&model, 0..30_000));
    assert_eq!(row("show rts")[2], true);
    assert_line(&daemon.text("show rds"), "(partial)");
}

#[test]
fn a_path_is_as_old_as_its_last_change_also_after_an_upgrade() {
    let daemon = Config::new().any_pe().start();
    let (peer, routes) = (settled_pe(&daemon, 1), hosts(&vpn(1, "10.0.0.0/32"), 0..3));
    peer.announce(&routes[..2]);
    daemon.wait_paths(2);
    let since = |number| {
        let path = daemon.value(&format!("show routes 10.0.0.{number}/32"))[0].take();
        humantime::parse_rfc3339(path["since"].as_str().unwrap()).unwrap()
    };
    let first = since(0);
    wait_until("the paths are four seconds old", || first.elapsed().unwrap().as_secs() >= 4);
    peer.announce(&[routes[0].clone(), routes[1].clone().med(1), routes[2].clone()]);
    daemon.wait_paths(3);
    let before = [0, 1, 2].map(since);
    assert!(before[0] == first && before[1] > first && before[2] > first, "{before:?}");
    daemon.text("upgrade");
    assert_eq!([0, 1, 2].map(since), before);
    assert_line(&daemon.text("show routes"), "Route targets Age AS path");
}
