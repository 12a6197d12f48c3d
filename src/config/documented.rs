//! Holds the manual and the example files to the code.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;

use serde_json::Value;

use super::*;
use crate::wire::RouteTarget;

const MANUAL: &str = include_str!("../../docs/configuration.md");

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Place {
    Top,
    Neighbor,
    Bmp,
}

struct Row {
    place: Place,
    key: &'static str,
    default: &'static str,
    /// The values, or in the table of limits what is counted.
    detail: &'static str,
}

fn code(cell: &str) -> Option<&str> {
    cell.strip_prefix('`')?.strip_suffix('`').filter(|inner| !inner.contains('`'))
}

/// The rows of every table whose first column is `Key`.
fn keys() -> impl Iterator<Item = Row> {
    let (mut rows, mut section, mut in_table) = (Vec::new(), "", false);
    for line in MANUAL.lines() {
        section = line.strip_prefix("## ").unwrap_or(section);
        if in_table && let ["", key, default, detail, ..] = line.split('|').map(str::trim).collect::<Vec<_>>()[..] {
            let key = code(key).unwrap_or(key);
            let place = match section {
                "The reflector" => Place::Top,
                "Limits" if global::is_key(key) => Place::Top,
                "BMP" => Place::Bmp,
                _ => Place::Neighbor,
            };
            rows.push(Row { place, key, default, detail });
        }
        in_table = line.starts_with("| Key |") || in_table && line.starts_with('|');
    }
    rows.into_iter().filter(|row| row.key != "---")
}

/// The number in the row of fixed limits whose description begins with `what`.
pub fn documented_limit(what: &str) -> usize {
    let (_, tables) = MANUAL.split_once("### Fixed limits").unwrap();
    let mut rows = tables.lines().map(|line| line.split('|').map(str::trim).collect::<Vec<_>>());
    let cells = rows.find(|cells| cells.get(3).is_some_and(|counted| counted.starts_with(what))).expect(what);
    cells[2].replace(',', "").parse().expect(what)
}

impl Row {
    /// The smallest file that has this key's place, with the key set to `value` or left out.
    fn file(&self, value: Option<&str>) -> Result<Config, ConfigError> {
        let address = if matches!(self.key, "max-neighbors" | "forget-after") {
            "address = '10.0.0.0/8'"
        } else {
            "address = '192.0.2.2'"
        };
        let mut text = String::new();
        for (place, lines) in [
            (Place::Top, ["asn = 65000", "router-id = '192.0.2.1'"]),
            (Place::Neighbor, ["[[neighbor]]", address]),
            (Place::Bmp, ["[[bmp]]", "address = '192.0.2.9:11019'"]),
        ] {
            let here = place == self.place;
            let kept = lines.into_iter().filter(|line| !(here && line.starts_with(self.key)));
            text.extend(kept.map(|line| format!("{line}\n")));
            text.extend(value.filter(|_| here).map(|value| format!("{} = {value}\n", self.key)));
        }
        text.parse()
    }

    fn effective_default(&self) -> Value {
        let all = self.file(None).unwrap().to_json();
        let table = match self.place {
            Place::Top => &all,
            Place::Neighbor => &all["neighbor"][0],
            Place::Bmp => &all["bmp"][0],
        };
        let key = if self.key == "md5-secret-file" { "md5-secret" } else { self.key };
        table.get(key).unwrap_or_else(|| panic!("check --json lacks {key}")).clone()
    }
}

#[test]
fn the_manual_has_each_key_once_and_no_other() {
    let top = global::KEYS.iter().map(|(key, _)| (Place::Top, *key)).filter(|(_, key)| *key != "bmp");
    let neighbor = neighbor::keys();
    let known: BTreeSet<_> = (top.chain(neighbor.map(|key| (Place::Neighbor, key))))
        .chain(global::BMP_KEYS.map(|key| (Place::Bmp, key)))
        .collect();
    let mut documented: Vec<_> = keys().map(|row| (row.place, row.key)).collect();
    documented.sort();
    assert_eq!(documented, Vec::from_iter(known));
}

#[test]
fn writing_a_documented_default_changes_nothing() {
    let cores = std::thread::available_parallelism().unwrap().get().min(256);
    for row in keys() {
        if row.default == "required" {
            assert!(row.file(None).unwrap_err().to_string().contains("is missing"), "{}", row.key);
            continue;
        }
        let shown = row.effective_default();
        // The neighbour of these files is an iBGP client. The defaults of other roles are tested with the parser.
        let value = match row.default {
            "none" | "8 minutes, or twice the hold time if that is more" => {
                assert_eq!(shown, Value::Null, "{}", row.key);
                continue;
            }
            "the router id" => "'192.0.2.1'",
            "our AS" => "65000",
            "the cores" => &cores.to_string(),
            "half the cores, at least 1" => &(cores / 2).max(1).to_string(),
            "`true` for iBGP" => "true",
            "`\"all\"` for clients, otherwise `\"needed\"`" => "'all'",
            "all three for iBGP neighbours given by address, otherwise none" => "['prefix', 'covering-prefix', 'rd']",
            other => code(other).unwrap_or_else(|| panic!("{}: nothing checks {other}", row.key)),
        };
        assert_eq!(row.file(Some(value)), row.file(None), "{}", row.key);
    }
}

#[test]
fn documented_values_are_accepted_and_their_ranges_are_exact() {
    let mut ranges = 0;
    for row in keys() {
        let accepts = |value: &str| row.file(Some(value)).is_ok();
        for word in row.detail.split('`').filter(|word| word.starts_with('"')) {
            assert!(accepts(word), "{} = {word}", row.key);
        }
        let Some((least, most)) = row.detail.trim_end_matches(", or 0").split_once(" to ") else { continue };
        let most: i64 = most.parse().unwrap();
        let (below, least) = match least {
            "0.01" => ("'9ms'".to_owned(), "'10ms'"),
            _ => ((least.parse::<i64>().unwrap() - 1).to_string(), least),
        };
        let verdicts = [&below, least, &most.to_string(), &(most + 1).to_string()].map(accepts);
        assert_eq!(verdicts, [false, true, true, false], "{}", row.key);
        ranges += 1;
    }
    assert!(ranges > 10);
}

#[test]
fn the_manual_has_the_fixed_limits_of_the_file() {
    for (what, limit) in [
        ("neighbours in all", roster::MAX_NEIGHBORS),
        ("entries in all", roster::MAX_ROUTE_TARGETS),
        ("`listen` addresses", global::MAX_LISTENERS),
        ("BMP collectors", global::MAX_COLLECTORS),
        ("MiB in the configuration", text::MAX_FILE_MIB),
        ("octets in an MD5 key", value::MAX_SECRET),
        ("octets in a description", neighbor::MAX_DESCRIPTION),
        ("octets in the name of a group", names::MAX_NAME),
        ("terms in all policies", crate::policy::MAX_TERMS),
        ("terms in all different lists", policy::MAX_CHAINED_TERMS),
        ("entries of all sets", policy::MAX_ENTRIES),
        ("octets in one entry", policy::MAX_ENTRY),
        ("AS path expressions", policy::MAX_REGEXES),
        ("KiB in one compiled", crate::policy::MAX_REGEX_KIB),
        ("values of one key under `all`", policy::MAX_ALL),
        ("communities that one key", policy::MAX_ADDED),
        ("AS numbers that one term", policy::MAX_PREPEND),
        ("octets in `control-socket`", global::MAX_SOCKET_PATH),
    ] {
        assert_eq!(documented_limit(what), limit, "{what}");
    }
}

#[test]
fn the_manuals_snippets_are_valid() {
    let snippets: Vec<_> = MANUAL.split("```toml\n").skip(1).filter_map(|rest| rest.split("```").next()).collect();
    assert!(!snippets.is_empty());
    for snippet in snippets {
        let top = if snippet.starts_with("asn") { "" } else { "asn = 65000\nrouter-id = '192.0.2.1'\n" };
        format!("{top}{snippet}").parse::<Config>().expect(snippet);
    }
}

/// A shipped file with the keys that it has commented out put in. It must be valid without them too.
fn shipped(name: &str) -> Config {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join(name);
    Config::load(&path).unwrap();
    let directory = tempfile::tempdir().unwrap();
    let mut whole = String::new();
    for line in fs::read_to_string(path).unwrap().lines() {
        let line = line.strip_prefix('#').filter(|rest| !rest.starts_with(' ')).unwrap_or(line);
        if let Some(key_file) = line.strip_prefix("md5-secret-file = ") {
            fs::write(directory.path().join(key_file.trim_matches('"')), "key\n").unwrap();
        }
        whole += &format!("{line}\n");
    }
    fs::write(directory.path().join("whole.toml"), whole).unwrap();
    Config::load(directory.path().join("whole.toml")).unwrap()
}

#[test]
fn the_packaged_file_admits_nobody_until_it_is_edited() {
    let as_installed: Config = include_str!("../../packaging/vpnrr.toml").parse().unwrap();
    assert!(as_installed.neighbors.is_empty() && as_installed.ranges.is_empty());
    assert_eq!(shipped("packaging/vpnrr.toml").neighbors.len(), 2);
}

#[test]
fn the_minimal_example_needs_no_privileges() {
    let config = shipped("examples/minimal.toml");
    assert!(config.listen.iter().all(|address| address.ip().is_loopback() && address.port() > 1023));
    assert!(config.control_socket.is_relative());
}

#[test]
fn the_example_pair_has_the_same_clients_and_peers_with_each_other() {
    let pair = ["examples/pair-1.toml", "examples/pair-2.toml"].map(shipped);
    let with_role = |config: &Config, role| -> Vec<_> {
        config.neighbors.iter().filter(|neighbor| neighbor.settings.role == role).cloned().collect()
    };
    assert_eq!(with_role(&pair[0], Role::Client), with_role(&pair[1], Role::Client));
    assert_eq!(pair[0].ranges, pair[1].ranges);
    for (one, other) in [(&pair[0], &pair[1]), (&pair[1], &pair[0])] {
        assert_eq!(with_role(one, Role::NonClient)[0].address.ip, other.listen[0].ip());
    }
}

#[test]
fn the_option_c_example_bounds_its_external_neighbor() {
    let settings = shipped("examples/option-c.toml").neighbors.remove(0).settings;
    assert_eq!(settings.role, Role::External);
    assert!(settings.route_targets.is_some() && settings.md5_secret.is_some());
}

#[test]
fn the_example_shares_hold_each_rt_of_the_as_once() {
    let shares = ["examples/share-1.toml", "examples/share-2.toml"].map(|name| shipped(name).route_targets.unwrap());
    for number in [0, 4999, 5000, u32::MAX] {
        let target: RouteTarget = format!("65000:{number}").parse().unwrap();
        assert_eq!(
            shares.iter().flatten().filter(|range| range.prefixes().any(|prefix| prefix.covers(target.into()))).count(),
            1,
            "{target}"
        );
    }
}
