//! A term's `match`.

use super::sets::{SET_KEYS, Sets};
use crate::config::reader::{Result, Table, unknown_key};
use crate::config::value::Value;
use crate::policy::{Condition, Field};

/// The values of one key under `all`, each of which is a condition.
pub const MAX_ALL: usize = 64;

pub const FIELDS: [Field; 19] = {
    use Field::*;
    [
        Family,
        Prefix,
        Rd,
        RouteTarget,
        Community,
        ExtCommunity,
        LargeCommunity,
        Color,
        AsPath,
        OriginAs,
        AsPathLength,
        NextHop,
        Origin,
        Med,
        LocalPref,
        Neighbor,
        EvpnRouteType,
        Mac,
        Vni,
    ]
};

fn keys() -> impl Iterator<Item = &'static str> {
    FIELDS.map(Field::name).into_iter().chain(["group"]).chain(SET_KEYS.map(|(key, _)| key))
}

pub fn is_key(key: &str) -> bool {
    matches!(key, "not" | "all") || keys().any(|known| known == key)
}

pub fn read(value: Value<'_>, sets: &mut Sets<'_>) -> Result<Vec<Condition>> {
    let mut conditions = Vec::new();
    for value in table(value)?.values() {
        match value.key() {
            "not" => {
                for value in table(value)?.values() {
                    conditions.push(Condition { is_negated: true, ..condition(value, &[], sets)? });
                }
            }
            "all" => conditions.extend(each_of(table(value)?, sets)?),
            _ => conditions.push(condition(value, &["not", "all"], sets)?),
        }
    }
    Ok(conditions)
}

fn table(value: Value<'_>) -> Result<Table<'_>> {
    value.as_table().ok_or_else(|| value.expected("a table, as in { community = \"65000:1\" }"))
}

fn condition(value: Value<'_>, other_keys: &[&'static str], sets: &mut Sets<'_>) -> Result<Condition> {
    let key = value.key();
    let (field, set) = if let Some(field) = FIELDS.into_iter().find(|field| field.name() == key) {
        (field, sets.in_place(field, value)?)
    } else if let Some((key, field)) = SET_KEYS.into_iter().find(|(known, _)| *known == key) {
        (field, sets.named(key, field, value)?)
    } else if key == "group" {
        (Field::Neighbor, sets.of_groups(value)?)
    } else if super::actions::is_key(key) {
        return Err(value.error("this is an action: move it into set = { ... }"));
    } else if key == "then" {
        return Err(value.error("move this key out of match, to a line of its own"));
    } else {
        return Err(unknown_key(value, &keys().chain(other_keys.iter().copied()).collect::<Vec<_>>()));
    };
    Ok(Condition { field, is_negated: false, set })
}

/// RFC 9067's match-set-option "all".
fn each_of(table: Table<'_>, sets: &mut Sets<'_>) -> Result<Vec<Condition>> {
    let plain = FIELDS.into_iter().filter(|field| field.has_many_values()).map(Field::name);
    let named = SET_KEYS.into_iter().filter(|(_, field)| field.has_many_values()).map(|(key, _)| key);
    let mut conditions = Vec::new();
    for value in table.values() {
        if keys().any(|key| key == value.key()) && !plain.clone().any(|key| key == value.key()) {
            let is_set = named.clone().any(|key| key == value.key());
            let why = if is_set { "all takes values, and no named sets" } else { "a route has only one" };
            return Err(value.error(format!("{why}: move this key out of all")));
        }
        if !(1..=MAX_ALL).contains(&value.list().len()) {
            return Err(value.error(format!("write 1 to {MAX_ALL} values")));
        }
        for item in value.list() {
            if item.scalar().is_none() {
                return Err(item.expected("one value in quotes"));
            }
            conditions.push(condition(item, &[], sets)?);
        }
    }
    Ok(conditions)
}
