//! A term's `set`.

use std::net::IpAddr;

use super::sets::entry_text;
use crate::config::reader::{Result, unknown_key};
use crate::config::value::Value;
use crate::policy::{Actions, CommunityKind, ListEdit, syntax};
use crate::wire::Asn;
use crate::wire::next_hop::is_host;

pub const MAX_PREPEND: usize = 32;
/// The communities that one key adds.
pub const MAX_ADDED: usize = 256;

const SINGLE_KEYS: [&str; 5] = ["local-pref", "med", "origin", "next-hop", "prepend"];

/// The keys that replace, add and remove.
const LIST_KEYS: [([&str; 3], CommunityKind); 5] = [
    (["community", "add-community", "remove-community"], CommunityKind::Standard),
    (["ext-community", "add-ext-community", "remove-ext-community"], CommunityKind::Extended),
    (["large-community", "add-large-community", "remove-large-community"], CommunityKind::Large),
    (["route-target", "add-route-target", "remove-route-target"], CommunityKind::RouteTarget),
    (["color", "add-color", "remove-color"], CommunityKind::Color),
];

pub fn keys() -> impl Iterator<Item = &'static str> {
    SINGLE_KEYS.into_iter().chain(LIST_KEYS.into_iter().flat_map(|(keys, _)| keys))
}

pub fn is_key(key: &str) -> bool {
    keys().any(|known| known == key)
}

pub fn read(value: Value<'_>, our_asn: Asn) -> Result<Actions> {
    let table = value.as_table().ok_or_else(|| value.expected("a table, as in { local-pref = 200 }"))?;
    let (mut actions, mut edits) = (Actions::default(), Vec::new());
    for value in table.values() {
        match value.key() {
            "local-pref" => actions.local_pref = Some(metric(value)?),
            "med" => actions.med = Some(metric(value)?),
            "origin" => actions.origin = Some(syntax::origin(&entry_text(value)?).map_err(|it| value.error(it))?),
            "next-hop" => actions.next_hop = Some(next_hop(value)?),
            "prepend" => actions.prepend = prepend(value, our_asn)?,
            _ => edits.push(edit(value)?),
        }
    }
    actions.set_edits(&edits);
    Ok(actions)
}

/// Routers read `+10` as an increment.
fn metric(value: Value<'_>) -> Result<u32> {
    if value.scalar().is_some_and(|text| text.starts_with(['+', '-'])) {
        return Err(value.expected("the new value itself, without a sign"));
    }
    value.integer(0..=u32::MAX)
}

fn next_hop(value: Value<'_>) -> Result<IpAddr> {
    if value.is("self") {
        return Err(value.error("the reflector forwards nothing: write the address of a router that does"));
    }
    let address = value.address()?;
    let is_usable = match address {
        IpAddr::V4(address) => is_host(&address.octets()),
        IpAddr::V6(address) => is_host(&address.octets()),
    };
    if is_usable { Ok(address) } else { Err(value.expected("a global address of one host")) }
}

/// `65000`, `[65000, 65001]`, `"65000 65001"` or `{ asn = 65000, repeat = 2 }`.
fn prepend(value: Value<'_>, our_asn: Asn) -> Result<Vec<Asn>> {
    if let Some(table) = value.as_table() {
        table.allow(&["asn", "repeat"])?;
        let asn = table.get("asn").map_or(Ok(our_asn), Value::asn)?;
        return Ok(vec![asn; table.get("repeat").map_or(Ok(1), |it| it.integer(1..=MAX_PREPEND))?]);
    }
    if let Some(number) = value.as_integer::<usize>().filter(|number| (1..=MAX_PREPEND).contains(number)) {
        return Err(value.error(format!(
            "{number} may be a count or an AS: write {{ repeat = {number} }} for our own AS, or \"AS{number}\""
        )));
    }
    let mut path = Vec::new();
    for item in value.list() {
        for word in entry_text(item)?.split_whitespace() {
            match word.parse().map_err(|error| item.error(error))? {
                Asn(0) | Asn::TRANS => return Err(item.error("AS 0 and AS 23456 are reserved: write a real AS number")),
                asn => path.push(asn),
            }
        }
    }
    if !(1..=MAX_PREPEND).contains(&path.len()) {
        return Err(value.error(format!("write 1 to {MAX_PREPEND} AS numbers")));
    }
    Ok(path)
}

fn edit(value: Value<'_>) -> Result<ListEdit> {
    let key = value.key();
    let Some(([replacing, _, removing], kind)) = LIST_KEYS.into_iter().find(|(keys, _)| keys.contains(&key)) else {
        return Err(match key {
            "then" => value.error("move this key out of set, to a line of its own"),
            "as-path" => value.error("a path can only grow: write prepend"),
            _ if super::conditions::is_key(key) => value.error("this is a condition: move it into match = { ... }"),
            _ => unknown_key(value, &keys().collect::<Vec<_>>()),
        });
    };
    let (mut edit, items) = (ListEdit::new(kind), value.list());
    if key != removing && items.len() > MAX_ADDED {
        return Err(value.error(format!("write at most {MAX_ADDED} values")));
    }
    if key == replacing && kind == CommunityKind::Extended && items.is_empty() {
        return Err(value.error(format!("each value replaces its own kind, so this does nothing: write {removing}")));
    }
    for item in items {
        let text = entry_text(item)?;
        let outcome = if key == removing { edit.remove(&text) } else { edit.add(&text) };
        outcome.map_err(|error| item.error(error))?;
    }
    if key == replacing {
        edit.remove_others();
    }
    Ok(edit)
}
