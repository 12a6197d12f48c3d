use super::vrf::*;
use super::*;
use crate::lab::pe::peer::RTC_WAIT;
use crate::lab::pe::wishes::{MAX_MEMBERSHIPS, MAX_RD_ORFS};

const MANUAL: &str = include_str!("../../../../docs/pe.md");
const HEAD: &str = "asn = 65000\nrouter-id = '192.0.2.11'\n";
const REFLECTOR: &str = "[[reflector]]\naddress = '192.0.2.1'\n";
const VRF: &str = "[[vrf]]\nname = 'red'\nrd = '1:1'\nimport = '1:2'\nexport = '1:3'\n";

fn file(top: &str, vrf: &str) -> Result<PeConfig> {
    format!("{HEAD}{top}\n{REFLECTOR}{VRF}{vrf}").parse()
}

#[test]
fn a_pull_takes_its_targets_from_the_vrf_and_its_lengths_from_the_draft() {
    let config = file("", "pulls = ['192.0.2.1', '::1', '0200.0000.0001', 'Default-MAC', 'multicast']").unwrap();
    let entries: Vec<_> = config.vrfs[0].pulls.iter().map(|pull| pull.entry(9).to_string()).collect();
    let expected = [
        "192.0.2.1 length 1-32",
        "::1 length 1-128",
        "00:00:00:00:00:00 length 0-0",
        "02:00:00:00:00:01 length 1-48",
        "EVPN type 3",
    ];
    assert_eq!(entries, expected.map(|text| format!("seq 9 cover {text} in 1:3 import 1:2")));
}

#[test]
fn a_mistake_is_refused_with_its_line_and_its_cause() {
    for (top, vrf, line, cause) in [
        ("signal = 'legacy'\nfamilies = 'evpn'", "", 4, "add \"vpnv4\""),
        ("families = ['vpnv4', 'rtc']", "", 3, "signal = \"rtc\""),
        ("local-address = '::1'", "", 5, "its own local-address"),
        ("orf = 'prefix'", "", 3, "covering-prefix"),
        ("[[neighbor]]", "", 3, "[[reflector]]"),
        ("", "signal = 'none'", 11, "above the first [table]"),
        ("", "prefix-limit = 5", 11, "max-routes"),
        ("", "max-routes = 0", 11, "from 1"),
        ("", "routes = ['10.0.0.1/24']", 11, "host bits"),
        ("", "routes = ['10.0.0.1']", 11, "needs its length"),
        ("", "routes = ['segment 00:11']", 11, "ten octets"),
        ("", "routes = [{ route = '10.0.0.0/24', count = 2 },\n'10.0.1.0/24']", 12, "twice"),
        ("", "routes = [{ route = '254.0.0.0/8', count = 3 }]", 11, "ends after 2"),
        ("", "routes = ['::/0', { route = '::/128', count = 1000000 }]", 11, "at most 1000000"),
        ("", "routes = [{ route = '::/0', export = [] }]", 11, "no VRF could import"),
        ("families = 'vpnv4'", "routes = ['::/0']", 11, "add \"vpnv6\""),
        ("orf = 'rd'", "pulls = ['192.0.2.1']", 11, "covering-prefix"),
        ("", "pulls = ['192.168.100.300']", 11, "not a host"),
        ("", "pulls = [{ host = '192.0.2.1', max-length = 33 }]", 11, "from 0 to 32"),
        ("", "pulls = [{ host = '192.0.2.1', import-target = '1:9' }]", 11, "does not import 1:9"),
        ("", "[[vrf]]\nname = 'red'\nrd = '1:9'", 12, "another VRF named red"),
        ("", "[[vrf]]\nname = 'blue'\nrd = '1:1'", 13, "VRF red has 1:1 too"),
    ] {
        let error = file(top, vrf).expect_err(cause);
        assert!(error.line() == Some(line) && error.to_string().contains(cause), "{cause}: {error}");
    }
    assert!(HEAD.parse::<PeConfig>().unwrap_err().to_string().contains("there is no reflector"));
}

#[test]
fn the_manual_has_every_key_with_its_default() {
    let row = |key: &str| MANUAL.lines().find(|line| line.starts_with(&format!("| `{key}` |")));
    let keys = [&super::KEYS[..], &REFLECTOR_KEYS, &vrf::KEYS, &ROUTE_KEYS, &PULL_KEYS].concat();
    for key in keys.into_iter().filter(|key| !["reflector", "vrf"].contains(key)) {
        let default = row(key).expect(key).split('|').nth(2).unwrap().trim();
        if let Some(value) = default.strip_prefix('`').filter(|_| super::KEYS.contains(&key)) {
            assert_eq!(file(&format!("{key} = {}", value.trim_end_matches('`')), ""), file("", ""), "{key}");
        }
    }
}

#[test]
fn the_manual_has_every_limit() {
    let text = MANUAL.replace(',', "");
    for (limit, what) in [
        (MAX_REFLECTORS, "reflectors"),
        (MAX_VRFS, "VRFs"),
        (MAX_ROUTES, "own routes"),
        (MAX_PULLS, "pulls"),
        (MAX_TARGETS, "route targets"),
        (MAX_MEMBERSHIPS, "memberships"),
        (MAX_RD_ORFS, "RD-ORF entries"),
        (RTC_WAIT.as_secs() as usize, "seconds"),
    ] {
        assert!(text.contains(&format!("| {limit} | {what}")), "{what}");
    }
}

#[test]
fn the_files_in_the_manuals_are_valid() {
    for page in [MANUAL, include_str!("../../../../docs/filters.md")] {
        let snippets = page.split("```toml\n").skip(1).filter_map(|rest| rest.split("```").next());
        let of_a_pe: Vec<_> = snippets.filter(|snippet| snippet.contains("[[vrf]]")).collect();
        assert!(!of_a_pe.is_empty());
        for snippet in of_a_pe {
            let whole = if snippet.starts_with("asn") { snippet } else { &format!("{HEAD}{snippet}{REFLECTOR}") };
            whole.parse::<PeConfig>().expect(snippet);
        }
    }
}
