//! The names of groups, policies and sets.

use std::collections::BTreeMap;

use super::reader::Result;
use super::value::Value;

pub(super) const MAX_NAME: usize = 64;

/// The key of `entry`, which defines something of this `kind`.
pub(super) fn check_name<'a>(entry: Value<'a>, kind: &str) -> Result<&'a str> {
    let name = entry.key();
    if !(1..=MAX_NAME).contains(&name.len()) || name.contains(char::is_control) || name != name.trim() {
        let advice = format!("write a {kind}'s name as 1 to {MAX_NAME} octets of plain text");
        return Err(entry.source().error_at(entry.offset(), advice));
    }
    Ok(name)
}

/// The one of that name, or else the only one that differs from it in letter case alone. `definition` says how to add
/// one under a key.
pub(super) fn find_named<'m, T>(
    all: &'m BTreeMap<&str, T>,
    value: Value<'_>,
    kind: &str,
    definition: impl FnOnce(&str) -> String,
) -> Result<&'m T> {
    let name = value.text(MAX_NAME)?;
    let mut alike = all.iter().filter(|(other, _)| value.is(other)).map(|(_, found)| found);
    all.get(name).or_else(|| alike.next().filter(|_| alike.next().is_none())).ok_or_else(|| {
        let nearest = all.keys().min_by_key(|other| strsim::damerau_levenshtein(name, other));
        let offer = nearest.map(|other| format!("write {other:?}, or ")).unwrap_or_default();
        let is_bare_key = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_".contains(&byte));
        let key = if is_bare_key { name.to_owned() } else { format!("{name:?}") };
        value.error(format!("there is no {kind} {name:?}: {offer}add {}", definition(&key)))
    })
}
