//! `[[policy.NAME]]` and the named sets to compiled policies, and a neighbour's `import` and `export` to chains.

mod actions;
mod conditions;
mod groups;
mod sets;
mod warnings;

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use serde_json::{Map, Value as Json, json};

use super::names::{check_name, find_named};
use super::reader::{Result, Table};
use super::settings::NeighborSettings;
use super::value::Value;
use crate::policy::{Chain, MAX_TERMS, Policy, Term, Then};
use crate::wire::Asn;
pub(super) use groups::{GroupMembers, Member};
pub(super) use sets::SET_KEYS;
use sets::Sets;
#[cfg(test)]
pub(super) use {
    actions::{MAX_ADDED, MAX_PREPEND},
    conditions::MAX_ALL,
    sets::{MAX_ENTRIES, MAX_ENTRY, MAX_REGEXES},
};

/// Each different list of policies has its own list of terms, so the size of the file alone does not bound them.
pub(super) const MAX_CHAINED_TERMS: usize = 2_000_000;
/// The keys of a neighbour or group that name policies.
pub(super) const CHAIN_KEYS: [&str; 2] = ["import", "export"];
const TERM_KEYS: [&str; 3] = ["match", "set", "then"];

/// What only `check` and the log need to know of the policies.
#[derive(Clone, Debug, Default)]
pub struct PolicyListing {
    /// The top-level keys of the policies and sets, with their values as the file has them.
    pub(super) json: Map<String, Json>,
    /// Those that the compiled policies cannot tell.
    warnings: Vec<String>,
}

/// Spelling is no part of a configuration's meaning.
impl PartialEq for PolicyListing {
    fn eq(&self, _: &Self) -> bool {
        true
    }
}

/// The policies of a file, while its neighbours are read.
#[derive(Default)]
pub(super) struct Policies<'a> {
    by_name: BTreeMap<&'a str, Arc<Policy>>,
    in_order: Vec<Arc<Policy>>,
    chains: HashMap<Vec<String>, Arc<Chain>>,
    chained_terms: usize,
    listing: PolicyListing,
}

impl<'a> Policies<'a> {
    pub fn read(top: Table<'a>, our_asn: Asn, members: GroupMembers<'a>) -> Result<Self> {
        const FORM: &str = "write [[policy.NAME]] on a line of its own for each term, with its keys below";
        let mut sets = Sets::read(top, members)?;
        let (mut policies, mut listed, mut count) = (Self::default(), Map::new(), 0);
        let all = top.get("policy").map(|value| value.as_table().ok_or_else(|| value.error(FORM))).transpose()?;
        for entry in all.map_or(Vec::new(), Table::values) {
            let name = check_name(entry, "policy")?;
            let (mut terms, mut written) = (Vec::new(), Vec::new());
            for item in entry.list() {
                let table = item.as_table().ok_or_else(|| item.error(FORM))?;
                count += 1;
                if count > MAX_TERMS {
                    return Err(table.error(format!("write at most {MAX_TERMS} terms in all, and use sets")));
                }
                let term = read_term(table, name, terms.len() + 1, our_asn, &mut sets)?;
                if term.then == Then::Reject && table.get("set").is_some() {
                    let warning = format!("policy {name}, term {}: set has no effect, as it rejects", term.number);
                    policies.listing.warnings.push(warning);
                }
                if let Some(field) = term.empty_negation.map(|field| field.name()) {
                    let why = format!("the set for {field} under not is empty, so every route passes that condition");
                    policies.listing.warnings.push(format!("policy {name}, term {}: {why}", term.number));
                }
                let part = |key| table.get(key).map_or(json!({}), as_written);
                written.push(json!({ "match": part("match"), "set": part("set"), "then": term.then.name() }));
                terms.push(Arc::new(term));
            }
            listed.insert(name.to_owned(), written.into());
            let policy = Arc::new(Policy { name: name.to_owned(), terms });
            policies.by_name.insert(name, policy.clone());
            policies.in_order.push(policy);
        }
        policies.listing.json = sets.to_json();
        policies.listing.json.insert("policy".to_owned(), listed.into());
        policies.listing.warnings.extend(sets.unused());
        Ok(policies)
    }

    /// Lays the `import` and `export` of a neighbour or group over its settings.
    pub fn attach(&mut self, table: Table<'_>, settings: &mut NeighborSettings) -> Result {
        for (key, chain) in CHAIN_KEYS.into_iter().zip([&mut settings.import, &mut settings.export]) {
            if let Some(value) = table.get(key) {
                *chain = self.chain(value)?;
            }
        }
        Ok(())
    }

    fn chain(&mut self, value: Value<'_>) -> Result<Option<Arc<Chain>>> {
        let mut policies: Vec<Arc<Policy>> = Vec::new();
        for item in value.list() {
            let policy = find_named(&self.by_name, item, "policy", |key| format!("[[policy.{key}]]"))?;
            if policies.iter().any(|earlier| Arc::ptr_eq(earlier, policy)) {
                return Err(item.error(format!("the policy {:?} is given twice: remove one", policy.name)));
            }
            policies.push(policy.clone());
        }
        if policies.is_empty() {
            return Ok(None);
        }
        let names: Vec<_> = policies.iter().map(|policy| policy.name.clone()).collect();
        if !self.chains.contains_key(&names) {
            self.chained_terms += policies.iter().map(|policy| policy.terms.len()).sum::<usize>();
        }
        if self.chained_terms > MAX_CHAINED_TERMS {
            return Err(value.error(format!(
                "this makes more than {MAX_CHAINED_TERMS} terms in all different lists of policies: \
                 give more neighbours the same list"
            )));
        }
        Ok(Some(self.chains.entry(names).or_insert_with(|| Arc::new(Chain::new(&policies))).clone()))
    }

    pub fn finish(self) -> (Vec<Arc<Policy>>, Arc<PolicyListing>) {
        (self.in_order, Arc::new(self.listing))
    }
}

fn read_term(table: Table<'_>, policy: &str, number: usize, our_asn: Asn, sets: &mut Sets<'_>) -> Result<Term> {
    for value in table.values() {
        let place = match (conditions::is_key(value.key()), actions::is_key(value.key())) {
            (true, true) => "match = { ... } or set = { ... }",
            (true, false) => "match = { ... }",
            (false, true) => "set = { ... }",
            (false, false) if super::neighbor::is_key(value.key()) => {
                return Err(value.error("this is a neighbour's key: move it below [[neighbor]] or [group.NAME]"));
            }
            (false, false) => continue,
        };
        return Err(value.error(format!("move this key into {place}")));
    }
    table.allow(&TERM_KEYS)?;
    let conditions = table.get("match").map_or(Ok(Vec::new()), |value| conditions::read(value, sets))?;
    let actions = table.get("set").map(|value| actions::read(value, our_asn)).transpose()?;
    let choices = [Then::Accept, Then::Reject, Then::Next].map(|then| (then.name(), then));
    let then = table.get("then").map_or(Ok(Then::Next), |value| value.choice(&choices))?;
    Ok(Term::new(policy, number, conditions, actions.unwrap_or_default(), then))
}

/// A value that has been read without fault, with a single one for a list of one.
fn as_written(value: Value<'_>) -> Json {
    if let Some(table) = value.as_table() {
        return table.values().into_iter().map(|value| (value.key(), as_written(value))).collect();
    }
    let item = |item: Value<'_>| item.as_integer::<u64>().map_or_else(|| json!(item.scalar()), Json::from);
    match value.list()[..] {
        [only] => item(only),
        ref items => items.iter().copied().map(item).collect(),
    }
}

#[cfg(test)]
mod tests;
