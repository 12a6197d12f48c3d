//! A policy lifts RFC 8212 for an eBGP neighbour, in its own direction.

use serde_json::json;

use crate::common::families::{IPV4, unicast};
use crate::scene::attribute::LOCAL_PREF;
use crate::scene::*;

const THEIR_AS: u32 = 64500;
const FAMILIES: &str = "families = ['ipv4', 'vpnv4']";

/// PE 2 is external, and has `keys`.
fn with(base: &Config, keys: &str) -> Config {
    let config = base.clone().table(&policy("short", &["match.prefix = '0.0.0.0/0 ge 25'; then = 'reject'"]));
    config.pe(1, FAMILIES).pe(2, &format!("asn = {THEIR_AS}\n{FAMILIES}\n{keys}"))
}

/// Each side has announced the route that is returned, and one that the policy rejects.
fn running(config: &Config) -> (Daemon, [Peer; 2], [Route; 2]) {
    let daemon = config.start();
    let [a, b] = [Pe::new(1), Pe::new(2).asn(THEIR_AS)].map(|pe| pe.families(&[IPV4, VPNV4]).connect(&daemon));
    let ours = ["10.1.0.0/24", "10.1.0.0/25"].map(unicast);
    let theirs = ["10.2.0.0/24", "10.2.0.0/25"].map(|it| unicast(it).through(&[THEIR_AS]).without(LOCAL_PREF));
    a.announce(&ours);
    b.announce(&theirs);
    (daemon, [a, b], [ours[0].clone(), theirs[0].clone()])
}

#[test]
fn a_policy_lets_routes_through_in_its_direction_alone() {
    for (keys, is_in, is_out) in [
        ("", false, false),
        ("import = 'short'", true, false),
        ("export = 'short'", false, true),
        ("import = 'short'\nexport = 'short'", true, true),
        ("import = []\nexport = []", false, false),
    ] {
        let (_daemon, [a, b], [ours, theirs]) = running(&with(&Config::new(), keys));
        expect(&b, &a, is_in.then_some(&theirs), []);
        expect(&a, &b, is_out.then_some(&ours), []);
    }
}

#[test]
fn a_reload_opens_and_closes_each_direction_without_a_reset() {
    let base = Config::new();
    let (daemon, [a, b], [ours, theirs]) = running(&with(&base, ""));
    settle(&[&a, &b]);
    daemon.write_config(&with(&base, "export = 'short'").text());
    assert_eq!(effects(&daemon.value("reload --dry-run")), [("127.0.1.2", [1, 0, 0])]);
    daemon.text("reload");
    expect(&a, &b, [&ours], []);
    assert_undisturbed(&[&a, &b]);

    // What it sent was dropped on arrival.
    daemon.write_config(&with(&base, "import = 'short'").text());
    let preview = daemon.value("reload --dry-run");
    assert_eq!(effects(&preview), [("127.0.1.2", [0, 1, 0])]);
    assert_eq!(preview["refreshes"], json!([{ "neighbor": "127.0.1.2", "causes": ["import"] }]));
    daemon.text("reload");
    b.wait_event(&Event::Refresh(IPV4, Vec::new()));
    expect(&a, &b, [], [&ours]);
    deliver(&b, &a, [&theirs]);

    daemon.write_config(&with(&base, "").text());
    assert_eq!(effects(&daemon.value("reload --dry-run")), [("127.0.1.1", [0, 1, 0])]);
    daemon.text("reload");
    expect(&b, &a, [], [&theirs]);
}
