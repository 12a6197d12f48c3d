//! A dry run and a reload name the sessions that reset, and the keys that cause it.

use std::collections::BTreeSet;

use serde_json::{Value, json};

use crate::scene::*;

const EXTERNAL: &str = "asn = 64500";
const MIGRATING: &str = "asn = 64500\nlocal-as = 64510";

/// What a neighbour has throughout, and the line that a reload adds.
const RESETTING: [(&str, &str); 21] = [
    ("", "asn = 64501"),
    (EXTERNAL, "local-as = 64510"),
    (MIGRATING, "local-as-no-prepend = true"),
    (MIGRATING, "local-as-replace-as = true"),
    (EXTERNAL, "send-non-transitive = true"),
    ("", "client = false"),
    ("", "families = ['vpnv4', 'vpnv6', 'evpn']"),
    ("", "hold-time = 30"),
    ("", "port = 1179"),
    ("", "local-address = '127.0.0.1'"),
    ("", "md5-secret = 'secret'"),
    ("", "ttl-security = 255"),
    ("", "graceful-restart = false"),
    ("", "restart-time = 30"),
    ("", "long-lived-stale-time = 600"),
    ("", "add-path = 'all'"),
    ("", "aigp = false"),
    ("", "enhanced-refresh = false"),
    ("", "extended-messages = false"),
    ("", "orf = 'prefix'"),
    ("", "max-routes-per-rd = 10"),
];

fn key_of(line: &str) -> &str {
    line.split(' ').next().unwrap()
}

fn reset(number: u32, cause: &str) -> Value {
    json!({ "neighbor": address(number), "causes": [cause] })
}

#[test]
fn the_table_has_every_key_that_the_manual_says_resets() {
    let row = include_str!("../../docs/operations.md").lines().find(|line| line.starts_with("| resets that session"));
    let mut listed: BTreeSet<_> = row.unwrap().split('`').skip(1).step_by(2).collect();
    listed.extend(["local-as-no-prepend", "local-as-replace-as"]);
    assert_eq!(listed, RESETTING.iter().map(|(_, line)| key_of(line)).collect());
}

#[test]
fn each_key_that_resets_is_named_when_it_is_added_and_when_it_is_removed() {
    let rows = || (2..).zip(RESETTING);
    let base = Config::new().pe(1, "");
    let without = rows().fold(base.clone(), |config, (number, (keys, _))| config.pe(number, keys));
    let with = rows().fold(base, |config, (number, (keys, line))| config.pe(number, &format!("{keys}\n{line}")));
    let expected: Vec<_> = rows().map(|(number, (_, line))| reset(number, key_of(line))).collect();
    let daemon = without.start();
    let [bystander] = connect(&daemon, [1]);
    for (is_added, new) in [(true, &with), (false, &without)] {
        let connect = |(number, (keys, line)): (u32, (&str, &str))| {
            let pe = Pe::new(number).asn(if keys.is_empty() { ASN } else { 64500 });
            let pe = match key_of(line) {
                "asn" if !is_added => pe.asn(64501),
                "md5-secret" if !is_added => pe.md5("secret"),
                _ => pe,
            };
            let peer = pe.connect(&daemon);
            wait_shown(&daemon, number, "/session-state", "ESTABLISHED");
            peer
        };
        let peers: Vec<_> = rows().map(connect).collect();
        daemon.write_config(&new.text());
        assert_eq!(daemon.value("reload --dry-run")["resets"], json!(expected));
        assert_eq!(daemon.value("show summary")["established"], 1 + peers.len());
        assert_eq!(daemon.value("reload")["resets"], json!(expected));
        for peer in peers {
            peer.wait_closed();
        }
    }
    assert_undisturbed(&[&bystander]);
}

#[test]
fn a_groups_hold_time_is_named_for_the_sessions_that_it_resets() {
    let base = Config::new().pes(1..=3, "group = 'pe'").pe(4, "group = 'pe'\nhold-time = 60");
    let [old, new] = [30, 40].map(|seconds| base.clone().table(&format!("[group.pe]\nhold-time = {seconds}")));
    let daemon = old.start();
    let [a, b, d] = connect(&daemon, [1, 2, 4]);
    daemon.write_config(&new.text());
    for (command, heading) in [("reload --dry-run", "Sessions that would reset: 2"), ("reload", "Sessions reset: 2")] {
        settle(&[&a, &b]);
        let text = daemon.text(command);
        for line in ["0 added, 0 removed, 3 changed, 1 unchanged", heading, "hold-time: 127.0.1.1 127.0.1.2"] {
            assert_line(&text, line);
        }
    }
    assert_eq!([a, b].map(|peer| peer.wait_notification().cause()), [(6, 6); 2]);
    assert_undisturbed(&[&d]);
}

#[test]
fn a_session_that_ends_or_cannot_be_asked_again_is_named_too() {
    let base = config("");
    let daemon = base.start();
    let peers = [Pe::new(1), Pe::new(2), Pe::new(3).without(capability::REFRESH).without(capability::ENHANCED_REFRESH)];
    let peers = peers.map(|pe| pe.connect(&daemon));
    daemon.wait_value("show summary", "/established", 3);
    daemon.write_config(&base.without(address(1)).pe(2, "enabled = false").pe(3, "allow-own-as = 1").text());
    let expected = json!([reset(1, "removed"), reset(2, "enabled"), reset(3, "allow-own-as")]);
    assert_eq!(daemon.value("reload --dry-run")["resets"], expected);
    assert_eq!(daemon.value("reload")["resets"], expected);
    assert_eq!(peers.map(|peer| peer.wait_notification().cause()), [(6, 3), (6, 2), (6, 6)]);
}
