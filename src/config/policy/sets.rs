//! The sets of conditions: those written in place, and named ones such as `[prefix-set]`, which may come from files.

use std::borrow::Cow;
use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;

use serde_json::{Map, Value as Json, json};

use super::GroupMembers;
use crate::config::names::{check_name, find_named};
use crate::config::reader::{Result, Table};

use crate::config::value::{Value, quoted};
use crate::policy::{Entries, Field, Set};

pub const MAX_ENTRIES: usize = 2_000_000;
pub const MAX_REGEXES: usize = 1_000;
pub const MAX_ENTRY: usize = 4_096;

/// Each is a table at the top of the file, and a key in `match` that names sets of that table.
pub const SET_KEYS: [(&str, Field); 13] = [
    ("prefix-set", Field::Prefix),
    ("rd-set", Field::Rd),
    ("route-target-set", Field::RouteTarget),
    ("community-set", Field::Community),
    ("ext-community-set", Field::ExtCommunity),
    ("large-community-set", Field::LargeCommunity),
    ("color-set", Field::Color),
    ("as-path-set", Field::AsPath),
    ("origin-as-set", Field::OriginAs),
    ("next-hop-set", Field::NextHop),
    ("neighbor-set", Field::Neighbor),
    ("mac-set", Field::Mac),
    ("vni-set", Field::Vni),
];

struct Named<'a> {
    value: Value<'a>,
    entries: Entries,
}

/// Counts what is read against the limits.
#[derive(Default)]
struct Budget {
    entries: usize,
    regexes: usize,
}

impl Budget {
    fn spend(&mut self, entries: usize) -> std::result::Result<(), String> {
        self.entries += entries;
        if self.entries > MAX_ENTRIES {
            return Err(format!(
                "this makes more than {MAX_ENTRIES} entries in all sets: write ranges, or remove some"
            ));
        }
        Ok(())
    }

    fn add(&mut self, entries: &mut Entries, field: Field, text: &str) -> std::result::Result<(), String> {
        self.spend(1)?;
        self.regexes += usize::from(field == Field::AsPath);
        if self.regexes > MAX_REGEXES {
            return Err(format!("write at most {MAX_REGEXES} expressions in all: origin-as takes long lists"));
        }
        entries.add(text).map_err(|error| error.to_string())
    }
}

pub struct Sets<'a> {
    named: BTreeMap<&'static str, BTreeMap<&'a str, Named<'a>>>,
    /// By key and sorted names, so that terms share them.
    compiled: HashMap<(&'static str, Vec<&'a str>), Arc<Set>>,
    members: GroupMembers<'a>,
    budget: Budget,
}

impl<'a> Sets<'a> {
    pub fn read(top: Table<'a>, members: GroupMembers<'a>) -> Result<Self> {
        let mut sets = Self { named: BTreeMap::new(), compiled: HashMap::new(), members, budget: Budget::default() };
        for (key, field) in SET_KEYS {
            let form = || format!("[{key}] on a line of its own, and below it NAME = [...] or NAME.file = \"...\"");
            let table = top.get(key).map(|it| it.as_table().ok_or_else(|| it.expected(form()))).transpose()?;
            let mut by_name = BTreeMap::new();
            for value in table.map_or(Vec::new(), Table::values) {
                let entries = match value.as_table() {
                    Some(table) => sets.read_file(field, table)?,
                    None => sets.read_list(field, value)?,
                };
                by_name.insert(check_name(value, "set")?, Named { value, entries });
            }
            sets.named.insert(key, by_name);
        }
        Ok(sets)
    }

    fn read_list(&mut self, field: Field, value: Value<'_>) -> Result<Entries> {
        let mut entries = Entries::new(field);
        for item in value.list() {
            let text = entry_text(item)?;
            self.budget.add(&mut entries, field, &text).map_err(|mut why| {
                if let Some((key, _)) = SET_KEYS.iter().find(|(_, of)| *of == field)
                    && self.named.get(key).is_some_and(|sets| sets.contains_key(&*text))
                {
                    why = format!("{} is the name of a set: write {key} as the key", quoted(&text));
                }
                item.error(why)
            })?;
        }
        Ok(entries)
    }

    fn read_file(&mut self, field: Field, table: Table<'_>) -> Result<Entries> {
        if let Some(other) = table.values().into_iter().find(|value| value.key() != "file") {
            return Err(other.error("a set is a list, as in NAME = [...], or has the one key file"));
        }
        let name = table.require("file", "\"entries.txt\"")?;
        let path = name.path()?;
        let file = name
            .source()
            .load_other(&path)
            .map_err(|error| if error.line().is_some() { error } else { name.error(error) })?;
        let (mut entries, mut offset) = (Entries::new(field), 0);
        for line in file.text().split_inclusive('\n') {
            // Lists that are pasted from a router, or saved by a spreadsheet, have separators and quotes.
            let bare = line.split('#').next().unwrap_or_default().trim().trim_end_matches([',', ';']);
            let text = bare.trim().trim_matches(['"', '\'']).trim();
            if text.len() > MAX_ENTRY {
                return Err(
                    file.error_at(offset, format!("write one entry of at most {MAX_ENTRY} octets on each line"))
                );
            }
            if !text.is_empty() {
                self.budget.add(&mut entries, field, text).map_err(|why| file.error_at(offset, why))?;
            }
            offset += line.len();
        }
        Ok(entries)
    }

    pub fn in_place(&mut self, field: Field, value: Value<'_>) -> Result<Arc<Set>> {
        Ok(self.read_list(field, value)?.compile())
    }

    /// The union of the sets that `value` names.
    pub fn named(&mut self, key: &'static str, field: Field, value: Value<'_>) -> Result<Arc<Set>> {
        let sets = &self.named[key];
        let find = |item| find_named(sets, item, key, |name| format!("{name} = [...] below [{key}]"));
        let names = value.list().into_iter().map(|item| Ok(find(item)?.value.key())).collect::<Result<_>>()?;
        let identity = (key, sorted(names));
        if let Some(set) = self.compiled.get(&identity) {
            return Ok(set.clone());
        }
        let mut union = Entries::new(field);
        for name in &identity.1 {
            union.extend(&sets[name].entries);
        }
        if identity.1.len() > 1 {
            self.budget.spend(union.count()).map_err(|why| value.error(why))?;
        }
        Ok(self.compiled.entry(identity).or_insert(union.compile()).clone())
    }

    /// The addresses of the neighbours in the groups that `value` names.
    pub fn of_groups(&mut self, value: Value<'_>) -> Result<Arc<Set>> {
        let identity = ("group", sorted(self.members.names(value)?));
        if let Some(set) = self.compiled.get(&identity) {
            return Ok(set.clone());
        }
        let entries = self.members.addresses(&identity.1).map_err(|why| value.error(why))?;
        self.budget.spend(entries.count()).map_err(|why| value.error(why))?;
        Ok(self.compiled.entry(identity).or_insert(entries.compile()).clone())
    }

    /// A warning for each set that no term names.
    pub fn unused(&self) -> Vec<String> {
        let used: HashSet<_> =
            self.compiled.keys().flat_map(|(key, names)| names.iter().map(move |name| (*key, *name))).collect();
        let all = self.named.iter().flat_map(|(key, sets)| sets.keys().map(move |name| (*key, *name)));
        all.filter(|set| !used.contains(set)).map(|(key, name)| format!("{key} {name}: no term uses it")).collect()
    }

    /// The sets of files are only counted.
    pub fn to_json(&self) -> Map<String, Json> {
        let show = |set: &Named<'_>| match set.value.as_table().and_then(|table| table.get("file")) {
            Some(file) => json!({ "file": file.scalar(), "entries": set.entries.count() }),
            None => super::as_written(set.value),
        };
        let kinds = self.named.iter().filter(|(_, sets)| !sets.is_empty());
        kinds
            .map(|(key, sets)| (key.to_string(), sets.iter().map(|(name, set)| (*name, show(set))).collect()))
            .collect()
    }
}

fn sorted(mut names: Vec<&str>) -> Vec<&str> {
    names.sort_unstable();
    names.dedup();
    names
}

/// One value as text, with a number in any of TOML's notations as plain decimal.
pub fn entry_text(value: Value<'_>) -> Result<Cow<'_, str>> {
    match value.as_integer::<u64>() {
        Some(number) => Ok(number.to_string().into()),
        None if value.scalar().is_none() => Err(value.expected("a value in quotes, or a list of them")),
        None => value.text(MAX_ENTRY).map(Cow::from),
    }
}
