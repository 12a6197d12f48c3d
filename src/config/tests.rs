//! Whole files: what they mean, and what is said when they are refused.

use std::fs;
use std::time::Duration;

use super::*;
use crate::wire::{Asn, Family, FamilySet};

const TOP: &str = "asn = 65000\nrouter-id = \"192.0.2.1\"\n";
const NEIGHBOR: &str = "[[neighbor]]\naddress = \"192.0.2.2\"\n";

fn config(rest: &str) -> Config {
    format!("{TOP}{rest}").parse().unwrap_or_else(|error| panic!("{rest}: {error}"))
}

fn neighbor(keys: &str) -> NeighborSettings {
    (*config(&format!("{NEIGHBOR}{keys}")).neighbors[0].settings).clone()
}

/// The file is refused on its last line, with `advice`.
fn assert_refused(rest: &str, advice: &str) {
    let text = format!("{TOP}{rest}");
    let error = text.parse::<Config>().expect_err(rest);
    assert!(error.to_string().contains(advice), "{rest}: {error}");
    assert_eq!(error.line(), Some(text.lines().count()), "{rest}: {error}");
}

#[test]
fn a_neighbor_is_a_client_with_every_family_unless_told_otherwise() {
    let config = config(&format!("listen = [\"127.0.0.1:0\"]\n{NEIGHBOR}passive = true"));
    assert_eq!(config.cluster_id, config.router_id);
    assert_eq!(config.listen, ["127.0.0.1:0".parse().unwrap()]);
    let settings = &config.neighbors[0].settings;
    assert_eq!(
        (settings.asn, settings.role, settings.families),
        (PeerAs::One(Asn(65000)), Role::Client, FamilySet::DEFAULT)
    );
    assert!(settings.passive);
}

#[test]
fn some_defaults_follow_the_role() {
    let all_orfs = OrfTypes { prefix: true, covering_prefix: true, rd: true };
    let essentials = |settings: &NeighborSettings| (settings.role, settings.rtc_request, settings.orf, settings.aigp);
    assert_eq!(essentials(&neighbor("")), (Role::Client, RtcRequest::All, all_orfs, true));
    assert_eq!(essentials(&neighbor("client = false")), (Role::NonClient, RtcRequest::Needed, all_orfs, true));
    assert_eq!(essentials(&neighbor("asn = 65001")), (Role::External, RtcRequest::Needed, OrfTypes::default(), false));
    let range = config("[[neighbor]]\naddress = \"10.0.0.0/8\"").ranges.remove(0);
    assert_eq!(essentials(&range.settings), (Role::Client, RtcRequest::All, OrfTypes::default(), true));
    assert!(range.settings.passive);
}

#[test]
fn a_neighbors_keys_lie_over_its_groups() {
    let group = "[group.pe]\nhold-time = 9\nport = 1179\nmd5-secret = 'key'\nmax-routes = 7";
    let settings = neighbor(&format!("group = 'PE'\nport = 2\nmd5-secret = false\nmax-routes.evpn = 8\n{group}"));
    assert_eq!((settings.hold_time, settings.port, settings.md5_secret), (Duration::from_secs(9), 2, None));
    assert_eq!(Family::VPN.map(|family| settings.limits.routes[family]), [7, 7, 8]);
    assert_eq!(settings.group.as_deref(), Some("pe"));
}

#[test]
fn each_spelling_of_a_value_means_the_same() {
    for (plain, others) in [
        ("asn = 65546", &["asn = 1.10", "asn = '1.10'", "asn = 'AS65546'", "asn = 65_546"][..]),
        ("asn = '65546-65547'", &["asn = '1.10 - 1.11'", "asn = 'AS65546-AS65547'"]),
        ("hold-time = 120", &["hold-time = '2m'", "hold-time = ' 120S '", "hold-time = '120'"]),
        ("passive = true", &["passive = 'Yes'", "passive = 'TRUE'"]),
        ("families = ['vpnv4']", &["families = 'VPNv4'"]),
        ("add-path = 'all'", &["add-path = 'ALL'"]),
        ("route-targets = ['65000:1', '65000:2']", &["route-targets = ['RT:65000:2', 'target:65000:1', '65000:1']"]),
    ] {
        assert_ne!(neighbor(plain), neighbor(""), "{plain}");
        for other in others.iter() {
            assert_eq!(neighbor(other), neighbor(plain), "{other}");
        }
    }
}

#[test]
fn a_bad_top_key_is_refused_with_its_line_and_the_remedy() {
    for (rest, advice) in [
        ("cluster_id = '192.0.2.9'", "did you mean cluster-id?"),
        ("cluster-id = 192.0.2.9", "needs quotes"),
        ("cluster-id = “192.0.2.9”", "straight quotes"),
        ("```", "Markdown"),
        ("asn = 65001", "given twice"),
        ("shards = 0", "a whole number from 1 to"),
        ("listen = ['0.0.0.0:179', '192.0.2.1']", "overlaps"),
        ("listen = 'localhost:179'", "an IP address and a port"),
        ("hold-time = 9", "move it below [[neighbor]]"),
        ("route-targets = []", "remove the key"),
        ("legacy-communities = { v4 = '65535:2' }", "must differ"),
        ("[[bmp]]\naddress = '192.0.2.9'", "an IP address and a port"),
        ("[[neighbor]]", "address is missing"),
        ("[[neighbor]]\naddress = '2001:db8::2%eth1'", "only a link-local IPv6 address has a zone"),
        ("[[neighbor]]\naddress = 'fe80::2%'", "an interface's name or index"),
        ("[[neighbor]]\naddress = 'fe80::2%a-name-that-is-too-long'", "an interface's name or index"),
        ("[[neighbor]]\naddress = 'fe80::2%eth1/64'", "clear its host bits"),
        ("[[neighbor]]\naddress = 'fe80::%eth1/9'", "within fe80::/10"),
        ("[[neighbor]]\naddress = 'fe80::%eth1/64'\n[[neighbor]]\naddress = 'fe80::/64%eth1'", "already"),
        ("[[neighbor]]\naddress = '10.0.0.1/8'", "write \"10.0.0.0/8\""),
    ] {
        assert_refused(rest, advice);
    }
    assert!("asn = 1".parse::<Config>().unwrap_err().to_string().starts_with("router-id is missing"));
    assert!("local-as = 1".parse::<Config>().unwrap_err().to_string().contains("did you mean asn?"));
}

#[test]
fn a_bad_neighbor_key_is_refused_with_its_line_and_the_remedy() {
    for (keys, advice) in [
        ("remote-as = 65001", "did you mean asn?"),
        ("hold-time = 2", "3 to 65535"),
        ("passive = True", "lower case"),
        ("asn = 23456", "reserved"),
        ("asn = 65001\nclient = true", "only iBGP has clients"),
        ("asn = 'external'\nclient = true", "only iBGP has clients"),
        ("asn = '64511-64496'", "from low to high"),
        ("asn = '0-9'", "from low to high"),
        ("local_as = 64510", "did you mean local-as?"),
        ("local-as-replace-as = true", "it needs local-as"),
        ("local-address = 'fe80::1%eth1'", "remove the zone"),
        ("families = ['ipv4-multicast']", "write vpnv4, vpnv6, evpn or rtc"),
        ("local-address = '2001:db8::1'", "same IP version"),
        ("send-hold-time = 90", "more than hold-time"),
        ("max-routes = 0", "from 1 to"),
        ("max-routes = 1.000", "a whole number"),
        ("max-neighbors = 5", "for a range"),
        ("shards = 2", "above the first [table]"),
        ("group = 'pe'", "add [group.pe]"),
        ("group = 'pe.1'", "add [group.\"pe.1\"]"),
        ("[[neighbor]]\naddress = '::ffff:192.0.2.2'", "line 4 has this neighbour already"),
    ] {
        assert_refused(&format!("{NEIGHBOR}{keys}"), advice);
    }
}

#[test]
fn ranges_count_towards_the_limit_with_all_that_they_admit() {
    let range = format!("[[neighbor]]\naddress = '10.0.0.0/8'\nmax-neighbors = {}\n", roster::MAX_NEIGHBORS);
    assert_eq!(config(&range).ranges[0].max_neighbors, 60_000);
    let error = format!("{TOP}{range}{NEIGHBOR}").parse::<Config>().unwrap_err();
    assert!(error.to_string().contains("more than 60000 neighbours"), "{error}");
}

#[test]
fn no_refusal_and_no_output_shows_a_secret() {
    let long = format!("md5-secret = 'hunter2{}'", "x".repeat(80));
    for line in [
        "md5-secret = hunter2",
        "md5-secret = \"hunter2",
        "md5-secret = \"hunter2\\q\"",
        "md5-secret = ['hunter2']",
        "md5-secret 'hunter2'",
        "md5_secret = 'hunter2'",
        "md5-secret-file = 'hunter2'",
        "description = '''PE\nmd5-secret = 'hunter2'\n'''",
        &long,
    ] {
        let error = format!("{TOP}{NEIGHBOR}{line}").parse::<Config>().expect_err(line);
        assert!(!format!("{error} {error:?}").contains("hunter2"), "{error}");
    }
    let config = config(&format!("{NEIGHBOR}md5-secret = 'hunter2'"));
    let shown = format!("{config:?} {}", config.to_json());
    assert!(!shown.contains("hunter2") && !shown.contains("104, 117"), "{shown}");
}

#[test]
fn a_secrets_file_is_found_beside_the_configuration_and_loses_its_line_ending() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("vpnrr.toml");
    fs::write(&path, format!("{TOP}{NEIGHBOR}md5-secret-file = 'key'")).unwrap();
    let missing = Config::load(&path).unwrap_err().to_string();
    assert!(missing.starts_with(&format!("{}, line 5: md5-secret-file: cannot read", path.display())), "{missing}");
    fs::write(directory.path().join("key"), "\u{feff}a key \r\n").unwrap();
    let config = Config::load(&path).unwrap();
    assert_eq!(config.neighbors[0].settings.md5_secret.as_ref().unwrap().expose(), b"a key ");
}

#[test]
fn deep_nesting_is_refused_without_overflowing_the_stack() {
    for nest in ["[".repeat(100_000), "{a=".repeat(100_000)] {
        assert!(format!("{TOP}listen = {nest}").parse::<Config>().is_err());
    }
    assert!(format!("{TOP}{}a = 1", "a.".repeat(100_000)).parse::<Config>().is_err());
}
