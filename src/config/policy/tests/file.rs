use std::fs;

use serde_json::json;

use super::*;
use crate::config::policy::{SET_KEYS, actions, conditions};

const MANUAL: &str = include_str!("../../../../docs/policy.md");

/// The file is refused on its last line, with `advice`.
fn assert_refused(rest: &str, advice: &str) {
    let text = format!("{TOP}{rest}");
    let error = text.parse::<Config>().expect_err(rest);
    assert!(error.to_string().contains(advice), "{rest}: {error}");
    assert_eq!(error.line(), Some(text.lines().count()), "{rest}: {error}");
}

#[test]
fn a_bad_term_is_refused_with_its_line_and_the_remedy() {
    let many = |count, item: &str| format!("[{}]", format!("'{item}',").repeat(count));
    for (lines, advice) in [
        ("from = {}", "did you mean match?"),
        ("then = 'permit'", "one of \"accept\", \"reject\", \"next\""),
        ("prefix = '10.0.0.0/8'", "into match = { ... }"),
        ("export = 'p'", "a neighbour's key"),
        ("match = 'all'", "a table"),
        ("match.rt = '1:1'", "did you mean route-target?"),
        ("match.colour = 1", "did you mean color?"),
        ("match.add-color = 1", "this is an action"),
        ("match.then = 'reject'", "out of match"),
        ("match.not.not.med = 1", "unknown key"),
        ("match.all.med = [1, 2]", "only one"),
        ("match.all.community-set = 'a'", "no named sets"),
        ("match.all.community = []", "1 to 64"),
        ("match.family = 'rtc'", "memberships"),
        ("match.prefix = '10.0.0.1/8'", "host bits"),
        ("match.prefix = '010.0.0.0/8'", "192.0.2.0/24"),
        ("match.prefix = '10.0.0.0/8 ge 7'", "from its own length"),
        ("match.prefix = '10.0.0.0/8 le 33'", "at most 32"),
        ("match.prefix = '10.0.0.0/8 ge 24 le 16'", "upwards"),
        ("match.prefix = '10.0.0.0/8 or so'", "write it as in"),
        ("match.prefix = [['10.0.0.0/8']]", "a value in quotes"),
        ("match.prefix-set = 'a'", "add a = [...] below [prefix-set]"),
        ("match.rd = '192.0.2.1:1-65536'", "route distinguishers"),
        ("match.route-target = '0x0003000100000002'", "under ext-community"),
        ("match.community = '65536:1'", "up to 65535"),
        ("match.community = '1-2:3'", "a community"),
        ("match.large-community = '1:2'", "three numbers"),
        ("match.ext-community = '65000:1'", "its kind first"),
        ("match.ext-community = '0x*'", "its kind first"),
        ("match.color = 'red'", "a colour"),
        ("match.as-path = '(1'", "brackets"),
        ("match.as-path = '_AS65001_'", "plain decimal"),
        ("match.as-path = '1.{24}$'", "too complex"),
        ("match.as-path = '(1{999}){999}'", "too complex"),
        ("match.origin = 65001", "origin-as"),
        ("match.origin-as = '9-1'", "lower number first"),
        ("match.med = -1", "a whole number"),
        ("match.med = 1.000", "a whole number"),
        ("match.neighbor = 'fe80::2%eth1'", "remove the zone"),
        ("match.group = 'pe'", "add [group.pe]"),
        ("match.evpn-route-type = 0", "mac-ip"),
        ("match.mac = '00:00:5e:00:53:01/24'", "spare bits"),
        ("match.vni = 16777216", "a VNI"),
        ("set = 1", "a table"),
        ("set.metric = 1", "did you mean med?"),
        ("set.prefix = '10.0.0.0/8'", "this is a condition"),
        ("set.as-path = 1", "write prepend"),
        ("set.med = '+10'", "without a sign"),
        ("set.local-pref = 4294967296", "from 0 to"),
        ("set.next-hop = 'self'", "forwards nothing"),
        ("set.next-hop = '240.0.0.1'", "one host"),
        ("set.next-hop = 'fe80::1'", "a global address"),
        ("set.prepend = 3", "{ repeat = 3 }"),
        ("set.prepend = [0]", "reserved"),
        ("set.prepend.repeat = 33", "from 1 to 32"),
        ("set.prepend.repeat-n = 3", "did you mean repeat?"),
        (&format!("set.prepend = {}", many(33, "1")), "1 to 32"),
        (&format!("set.add-color = {}", many(257, "1")), "at most 256"),
        ("set.add-community = '*:1'", "one value"),
        ("set.route-target = '1:1-2'", "one value"),
        ("set.remove-community = 'llgr-stale'", "long-lived restart"),
        ("set.ext-community = []", "write remove-ext-community"),
    ] {
        assert_refused(&format!("[[policy.p]]\n{lines}"), advice);
    }
}

#[test]
fn a_bad_policy_set_or_name_is_refused_with_its_line_and_the_remedy() {
    let links = "[group.a]\n[[neighbor]]\naddress = 'fe80::2%eth1'\ngroup = 'a'\n[[neighbor]]\naddress = 'fe80::/64'";
    for (rest, advice) in [
        ("[[policy]]", "[[policy.NAME]]"),
        ("policy.p = 1", "[[policy.NAME]]"),
        ("[[policy.'']]", "1 to 64 octets"),
        ("[route-map.p]", "did you mean policy?"),
        ("[prefix-list]", "did you mean prefix-set?"),
        ("prefix-set = ['10.0.0.0/8']", "[prefix-set] on a line of its own"),
        ("[prefix-set.a]\nprefixes = []", "has the one key file"),
        ("[prefix-set]\na.file = '/nonexistent/a.txt'", "cannot read"),
        ("[rd-set]\na = '1:1'\n[[policy.p]]\nmatch.rd = 'a'", "write rd-set as the key"),
        ("[[policy.gold]]\n[group.unused]\nimport = 'glod'", "write \"gold\", or add [[policy.glod]]"),
        ("[[policy.p]]\n[[neighbor]]\naddress = '192.0.2.2'\nexport = ['p', 'p']", "given twice"),
        ("[[neighbor]]\naddress = '192.0.2.2'\nimport-policy = []", "did you mean import?"),
        (&format!("{links}\n[[policy.p]]\nmatch.group = 'a'"), "cannot tell fe80::2%eth1/128 from fe80::/64"),
    ] {
        assert_refused(rest, advice);
    }
}

#[test]
fn the_most_terms_are_all_reached_and_one_more_is_refused() {
    let file = |count: usize| format!("{USER}[policy]\np = [{}{{ then = 'reject' }}]", "{},".repeat(count - 1));
    let chain = config(&file(65_535)).neighbors[0].settings.import.clone().unwrap();
    assert_eq!(Route::plain().decide(&chain).matched().last(), Some(65_534));
    let error = format!("{TOP}{}", file(65_536)).parse::<Config>().unwrap_err();
    assert!(error.to_string().contains("at most 65535 terms"), "{error}");
}

#[test]
fn neighbors_share_a_chain_and_an_empty_list_undoes_the_groups() {
    let neighbors = ["group = 'g'", "import = ['A', 'b']", "group = 'g'\nimport = []\nexport = 'b'"];
    let neighbors =
        neighbors.iter().zip(2..).map(|(keys, host)| format!("[[neighbor]]\naddress = '192.0.2.{host}'\n{keys}\n"));
    let rest = "[group.g]\nasn = 65001\nimport = ['a', 'b']\n[[policy.b]]\n[[policy.a]]\n[[policy.b]]";
    let config = config(&format!("{}{rest}", neighbors.collect::<String>()));
    let [first, second, third] = [0, 1, 2].map(|index| &config.neighbors[index].settings);
    let chain = first.import.as_ref().unwrap();
    assert!(Arc::ptr_eq(chain, second.import.as_ref().unwrap()) && third.import.is_none());
    assert!(chain.terms().iter().map(|it| (&*it.policy, it.number)).eq([("a", 1), ("b", 1), ("b", 2)]));
    assert!(first.barred_in().is_empty() && first.barred_out().contains(Family::Ipv4));
    assert!(third.barred_out().is_empty() && third.barred_in().contains(Family::Ipv4));
    let json = config.to_json();
    assert_eq!(json["neighbor"][0]["import"], json!(["a", "b"]));
    assert_eq!(json["policy"]["a"], json!([{ "match": {}, "set": {}, "then": "next" }]));
}

#[test]
fn a_fingerprint_follows_the_meaning_and_not_the_spelling() {
    let plain = chain("match = { med = '1-3', prefix = '10.0.0.0/8 le 9' }\nset.add-color = [1, 2]");
    let respelled = "match = { prefix-set = 's', med = [3, 1, 2] }\nset.add-ext-community = ['color:2', 'color:1']\n\
        [prefix-set]\ns = ['10.128.0.0/9', '10.0.0.0/8', '10.0.0.0/9']";
    assert_eq!(plain, chain(respelled));
    for (old, new) in [("med", "local-pref"), ("color:2", "color:3"), ("10.128.", "11.128."), ("match", "match.not")] {
        assert_ne!(plain.fingerprint(), chain(&respelled.replace(old, new)).fingerprint(), "{new}");
    }
}

#[test]
fn a_sets_file_is_found_beside_the_configuration_and_read_at_each_load() {
    let directory = tempfile::tempdir().unwrap();
    let (path, list) = (directory.path().join("vpnrr.toml"), directory.path().join("list.txt"));
    let rest = "[prefix-set]\ns.file = 'list.txt'\n[[policy.p]]\nmatch.prefix-set = 's'\nthen = 'reject'";
    fs::write(&path, format!("{TOP}{USER}{rest}")).unwrap();
    let load = |text: &str| {
        fs::write(&list, text).unwrap();
        Config::load(&path).map(|config| config.neighbors[0].settings.import.clone().unwrap())
    };
    let long: String =
        (0..100_000).map(|it| format!("{}/24\n", std::net::Ipv4Addr::from(0x0a00_0100 + (it << 9)))).collect();
    assert!(Route::plain().decide(&load(&long).unwrap()).is_rejected());
    let short = load("\u{feff}# ours\r\n\r\n  \"10.4.0.0/16 le 24\", # a note\r\n").unwrap();
    assert_eq!(short, chain("match.prefix = '10.4.0.0/16 le 24'\nthen = 'reject'"));
    let error = load("10.0.0.0/8\n\n10.0.0.0/33\n").unwrap_err().to_string();
    assert!(error.starts_with(&format!("{}, line 3: ", list.display())), "{error}");
}

#[test]
fn what_can_have_no_effect_is_warned_of() {
    let then = |first: &str, second: &str| format!("{first}\nthen = 'reject'\n[[policy.p]]\n{second}");
    let shadowed = "policy p, term 2 can never match: term 1 rejects all its routes first";
    for (lines, warning) in [
        (then("", "match.med = 1"), shadowed),
        (then("match.prefix = '10.0.0.0/8 le 32'", "match = { prefix = '10.1.0.0/16', med = 1 }"), shadowed),
        (then("match.community = '*:1'", "match.community = '5:1'"), shadowed),
        (then("match.not.med = 1", "match.med = 2"), shadowed),
        (then("match.not.community = '1:1'", "match.community = '1:2'"), ""),
        (then("match.prefix = '10.0.0.0/8 le 15'", "match.prefix = '10.1.0.0/16'"), ""),
        (then("match.family = 'evpn'", "match.med = 1"), ""),
        ("match = { family = 'vpnv4', prefix = '::/0' }".into(), "no family has routes"),
        ("match = { family = 'ipv4', rd = '1:1' }".into(), "no family has routes"),
        ("match = { evpn-route-type = 5, mac = '*' }".into(), "on evpn-route-type and mac contradict"),
        ("match = { color = 5, not.color = '1-9' }".into(), "on color contradict"),
        ("match.rd = []".into(), "an empty set for rd"),
        ("match.not.rd = []".into(), "the set for rd under not is empty"),
        ("set.med = 1\nthen = 'reject'".into(), "set has no effect"),
        ("[[policy.q]]".into(), "policy q: no neighbour uses it"),
        ("[rd-set]\ns = '1:1'".into(), "rd-set s: no term uses it"),
        (
            "then = 'accept'\n[[policy.q]]\n[[neighbor]]\naddress = '192.0.2.3'\nexport = ['p', 'q']".into(),
            "policy q, term 1 can never match in [\"p\", \"q\"]: term 1 of p accepts",
        ),
    ] {
        let warnings = config(&format!("{USER}[[policy.p]]\n{lines}")).warnings();
        assert_eq!(warnings.len(), usize::from(!warning.is_empty()), "{lines}: {warnings:?}");
        assert!(warnings.concat().contains(warning), "{lines}: {warnings:?}");
    }
}

/// The cells of each row of the manual's table that has this first heading.
fn rows(heading: &str) -> Vec<Vec<&'static str>> {
    let table = MANUAL.lines().skip_while(|line| !line.starts_with(&format!("| {heading} |"))).skip(2);
    let rows: Vec<_> = table.map_while(|line| Some(line.strip_prefix("| ")?.split(" | ").collect())).collect();
    assert!(!rows.is_empty(), "{heading}");
    rows
}

fn code_spans(cell: &str) -> impl Iterator<Item = &str> {
    cell.split('`').skip(1).step_by(2)
}

#[test]
fn the_manual_has_every_key_and_its_examples_are_valid() {
    let mut keys = Vec::new();
    for (heading, table) in [("Condition", "match"), ("Action", "set")] {
        for row in rows(heading) {
            let key = row[0].trim_matches('`');
            keys.push(key);
            for value in code_spans(row[1]) {
                chain(&format!("{table}.{key} = {value}\n[group.pe]"));
            }
        }
    }
    let mut known: Vec<_> = conditions::FIELDS.map(|it| it.name()).into_iter().chain(actions::keys()).collect();
    known.push("group");
    known.sort_unstable();
    keys.sort_unstable();
    assert_eq!(keys, known);
    assert!(SET_KEYS.iter().all(|(key, _)| MANUAL.contains(&format!("`{key}`"))));
    for value in rows("Kind").iter().flat_map(|row| code_spans(row[1])) {
        chain(&format!("match.ext-community = {value}"));
    }
    for row in rows("Entry") {
        let prefix = |value: &str| chain(&format!("match.prefix = {}", value.trim_matches('`')));
        assert!(code_spans(row[2]).all(|other| prefix(other) == prefix(row[0])), "{row:?}");
    }
    for snippet in MANUAL.split("```toml\n").skip(1).filter_map(|rest| rest.split("```").next()) {
        config(snippet);
    }
}

#[test]
fn the_example_files_have_no_warnings() {
    for name in ["color", "rt-rewrite", "bogons"] {
        let config = Config::load(format!("{}/examples/policy-{name}.toml", env!("CARGO_MANIFEST_DIR"))).unwrap();
        assert_eq!(config.warnings(), [""; 0], "{name}");
    }
}

#[test]
fn a_change_that_names_very_many_rds_counts_as_one_of_every_route() {
    let scope =
        |rd: &str| crate::policy::changed_scope(None, Some(&chain(&format!("match.rd = {rd}\nthen = 'reject'"))));
    assert_eq!(scope("'192.0.2.1:*'").rds.len(), 1 << 16);
    let many: Vec<_> = (1..=5).map(|host| format!("192.0.2.{}:*", 2 * host)).collect();
    assert!(scope(&format!("{many:?}")).is_everything && scope("'65000:*'").is_everything);
}
