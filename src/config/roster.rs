//! `[group.NAME]` and `[[neighbor]]` to the lists of neighbours and ranges.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use super::address::{NeighborAddress, NeighborPrefix};
use super::names::{check_name, find_named};
use super::neighbor::{Draft, IDENTITY_KEYS};
use super::policy::{GroupMembers, Member, Policies};
use super::reader::{Result, Table};
use super::settings::{Config, Neighbor, NeighborRange, NeighborSettings};
use super::value::Value;
use crate::wire::Asn;

/// Single neighbours and all that the ranges can admit, together.
pub(super) const MAX_NEIGHBORS: usize = 60_000;
/// A group's list is copied to each member, so the size of the file alone does not bound them.
pub(super) const MAX_ROUTE_TARGETS: usize = 10_000_000;

struct Group<'a> {
    name: &'a str,
    table: Table<'a>,
    draft: Draft,
}

type Groups<'a> = BTreeMap<&'a str, Group<'a>>;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Place {
    Address(NeighborAddress),
    Range(NeighborPrefix),
}

impl Place {
    fn read(value: Value<'_>) -> Result<Self> {
        Ok(match (value.is_prefix(), value.has_zone()) {
            (false, false) => Self::Address(value.address()?.into()),
            (false, true) => Self::Address(value.parse()?),
            (true, false) => Self::Range(NeighborPrefix { net: value.prefix()?, zone: None }),
            (true, true) => Self::Range(value.parse()?),
        })
    }
}

pub(super) fn read(top: Table<'_>, config: &mut Config) -> Result {
    let our_asn = config.asn;
    let mut groups = top.get("group").map_or(Ok(Groups::new()), |value| groups(value, our_asn))?;
    let tables = top.get("neighbor").map_or(Ok(Vec::new()), Value::tables)?;
    let mut policies = Policies::read(top, our_asn, members(&tables, &groups))?;
    for group in groups.values_mut() {
        policies.attach(group.table, &mut group.draft.settings)?;
    }
    let mut seen = HashMap::new();
    let (mut admitted, mut route_targets) = (0, 0);
    for table in tables {
        let group = table.get("group").map(|name| find_group(&groups, name)).transpose()?;
        let mut draft = group.map_or_else(|| Draft::new(our_asn), |group| group.draft.clone());
        draft.apply(table)?;
        policies.attach(table, &mut draft.settings)?;
        let address = table.require("address", "\"192.0.2.2\"")?;
        let place = Place::read(address)?;
        if let Some(first) = seen.insert(place, address) {
            return Err(address.error(format!("line {} has this neighbour already: remove one", first.line())));
        }
        let max_neighbors = draft.max_neighbors;
        let settings = Arc::new(settle(draft, place, table, group, our_asn)?);
        route_targets += settings.route_targets.as_ref().map_or(0, Vec::len);
        route_targets += settings.accept_route_targets.list().map_or(0, <[_]>::len);
        match place {
            Place::Address(address) => {
                admitted += 1;
                config.neighbors.push(Neighbor { address, settings });
            }
            Place::Range(prefix) => {
                let addresses = 2usize.saturating_pow((prefix.net.max_prefix_len() - prefix.net.prefix_len()).into());
                admitted += max_neighbors.min(addresses);
                config.ranges.push(NeighborRange { prefix, max_neighbors, settings });
            }
        }
        if admitted > MAX_NEIGHBORS {
            return Err(table.error(format!(
                "this makes more than {MAX_NEIGHBORS} neighbours in all: remove some, or lower a range's max-neighbors"
            )));
        }
        if route_targets > MAX_ROUTE_TARGETS {
            return Err(table.error(format!(
                "this makes more than {MAX_ROUTE_TARGETS} route-targets in all: write ranges, as in \"65000:1-999\""
            )));
        }
    }
    (config.policies, config.policy_listing) = policies.finish();
    Ok(())
}

/// Checks the keys against each other and against the neighbour's address.
fn settle(draft: Draft, place: Place, own: Table<'_>, group: Option<&Group<'_>>, asn: Asn) -> Result<NeighborSettings> {
    let refuse = |(key, why): (&str, String)| match (own.get(key), group.and_then(|group| group.table.get(key))) {
        (Some(value), _) => value.error(why),
        (None, Some(value)) => own.error(format!("{key}, from the group on line {}: {why}", value.line())),
        (None, None) => own.error(why),
    };
    let (address, is_range) = match place {
        Place::Address(address) => (address.ip, false),
        Place::Range(prefix) => (prefix.net.addr(), true),
    };
    // A group may serve both kinds, so these are held only against the neighbour's own keys.
    if is_range && !draft.settings.passive && own.get("passive").is_some() {
        return Err(refuse(("passive", "a range is always passive: remove this key".to_owned())));
    }
    if let Some(key) = ["max-neighbors", "forget-after"].into_iter().find(|key| !is_range && own.get(key).is_some()) {
        return Err(refuse((key, "it is for a range: write a prefix as the address".to_owned())));
    }
    if draft.settings.local_address.is_some_and(|local| local.is_ipv4() != address.is_ipv4()) {
        return Err(refuse(("local-address", format!("write an address of the same IP version as {address}"))));
    }
    for key in ["local-as-no-prepend", "local-as-replace-as"] {
        if draft.settings.local_as.is_none() && own.get(key).and_then(Value::as_boolean) == Some(true) {
            return Err(refuse((key, "it needs local-as: add that, or remove this key".to_owned())));
        }
    }
    draft.finish(asn, is_range).map_err(refuse)
}

fn groups(value: Value<'_>, our_asn: Asn) -> Result<Groups<'_>> {
    const FORM: &str = "write [group.NAME] on a line of its own, with its keys below";
    let mut groups = Groups::new();
    for entry in value.as_table().ok_or_else(|| value.error(FORM))?.values() {
        let table = entry.as_table().ok_or_else(|| value.error(FORM))?;
        let name = check_name(entry, "group")?;
        if let Some(misplaced) = IDENTITY_KEYS.into_iter().find_map(|key| table.get(key)) {
            return Err(misplaced.error("a group cannot hold this key: move it below [[neighbor]]"));
        }
        let mut draft = Draft::new(our_asn);
        draft.settings.group = Some(name.to_owned());
        draft.apply(table)?;
        groups.insert(name, Group { name, table, draft });
    }
    Ok(groups)
}

fn find_group<'g, 'a>(groups: &'g Groups<'a>, value: Value<'_>) -> Result<&'g Group<'a>> {
    find_named(groups, value, "group", |key| format!("[group.{key}]"))
}

/// Who is in which group, which policies must know before the neighbours can have them. It stops at an entry with a
/// fault, which is refused in its turn.
fn members<'a>(tables: &[Table<'a>], groups: &Groups<'a>) -> GroupMembers<'a> {
    let member = |table: &Table<'a>| {
        let group = table.get("group").map(|name| find_group(groups, name)).transpose().ok()?.map(|group| group.name);
        Some(match Place::read(table.get("address")?).ok()? {
            Place::Address(address) => Member { prefix: address.into(), is_range: false, group },
            Place::Range(prefix) => Member { prefix, is_range: true, group },
        })
    };
    GroupMembers::new(groups.keys().copied(), tables.iter().map_while(member).collect())
}
