//! A neighbour's `bfd` key.

use std::ops::RangeInclusive;
use std::time::Duration;

use super::reader::{Result, Table};
use super::value::Value;
use super::{BfdKey, BfdSettings, Secret, Strictness};
use crate::wire::bfd::MAX_KEY;

const KEYS: [&str; 8] =
    ["interval", "multiplier", "multihop", "strict", "secret", "secret-file", "key-id", "meticulous"];
const DEFAULT_KEY_ID: u8 = 1;

impl BfdSettings {
    pub const INTERVALS: RangeInclusive<Duration> = Duration::from_millis(10)..=Duration::from_secs(60);
}

/// A table is laid over the `inherited` settings of the group.
pub(super) fn read(value: Value<'_>, inherited: Option<&BfdSettings>) -> Result<Option<BfdSettings>> {
    let mut settings = inherited.cloned().unwrap_or(BfdSettings::DEFAULT);
    let Some(table) = value.as_table() else {
        return match value.as_boolean() {
            _ if value.is_off() => Ok(None),
            Some(_) => Ok(Some(settings)),
            None => Err(value.expected("true, false, or a table as in { interval = \"100ms\", multiplier = 3 }")),
        };
    };
    table.allow(&KEYS)?;
    if let Some(value) = table.get("interval") {
        settings.interval = interval(value)?;
    }
    if let Some(value) = table.get("multiplier") {
        settings.multiplier = value.integer(1..=u8::MAX)?;
    }
    if let Some(value) = table.get("multihop") {
        settings.multihop = switch_or(value, "auto")?;
    }
    if let Some(value) = table.get("strict") {
        settings.strict = match switch_or(value, "always")? {
            Some(false) => Strictness::Off,
            Some(true) => Strictness::Negotiated,
            None => Strictness::Always,
        };
    }
    settings.key = key(table, settings.key)?;
    Ok(Some(settings))
}

/// Routers take a bare number as milliseconds and our other keys as seconds, so this one needs its unit.
fn interval(value: Value<'_>) -> Result<Duration> {
    let with_unit = value.duration(BfdSettings::INTERVALS).ok().filter(|_| value.as_integer::<u64>().is_none());
    with_unit.ok_or_else(|| value.expected("a time from \"10ms\" to \"60s\", with its unit and in quotes"))
}

/// `None` for the word.
fn switch_or(value: Value<'_>, word: &str) -> Result<Option<bool>> {
    match value.as_boolean() {
        None if !value.is(word) => Err(value.expected(format!("true, false or \"{word}\""))),
        switch => Ok(switch),
    }
}

fn key(table: Table<'_>, inherited: Option<BfdKey>) -> Result<Option<BfdKey>> {
    let (id, is_meticulous) = inherited.as_ref().map_or((DEFAULT_KEY_ID, false), |key| (key.id, key.is_meticulous));
    let secret = match (table.get("secret"), table.get("secret-file")) {
        (Some(_), Some(file)) => return Err(file.error("secret is given too: remove one of them")),
        (Some(text), None) if text.is("") => return Err(text.error("write a key, or false for none")),
        (Some(text), None) => text.secret()?.map(|secret| fitting(secret, text)).transpose()?,
        (None, Some(file)) => Some(fitting(file.secret_from_file()?, file)?),
        (None, None) => inherited.map(|key| key.secret),
    };
    let (given_id, meticulous) = (table.get("key-id"), table.get("meticulous"));
    let Some(secret) = secret else {
        let stray = given_id.or(meticulous);
        return stray
            .map_or(Ok(None), |value| Err(value.error("it needs secret or secret-file: add one, or remove this key")));
    };
    Ok(Some(BfdKey {
        secret,
        id: given_id.map_or(Ok(id), |value| value.integer(0..=u8::MAX))?,
        is_meticulous: meticulous.map_or(Ok(is_meticulous), Value::boolean)?,
    }))
}

fn fitting(secret: Secret, value: Value<'_>) -> Result<Secret> {
    if secret.expose().len() > MAX_KEY {
        return Err(value.error(format!("a BFD key has at most {MAX_KEY} octets (RFC 5880): write a shorter one")));
    }
    Ok(secret)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::{Config, ConfigError};

    fn settings(of_group: &str, own: &str) -> std::result::Result<Option<BfdSettings>, ConfigError> {
        let text = format!(
            "asn = 1\nrouter-id = '1.1.1.1'\n[group.pe]\n{of_group}\n[[neighbor]]\naddress = '10.0.0.1'\ngroup = 'pe'\n{own}"
        );
        Ok(text.parse::<Config>()?.neighbors[0].settings.bfd.clone())
    }

    #[test]
    fn a_neighbors_table_is_laid_over_its_groups() {
        let group = "bfd = { interval = '50ms', multihop = true, secret = 'k', key-id = 9 }";
        let both = settings(group, "bfd = { multiplier = 5, meticulous = true, strict = 'always' }").unwrap();
        let expected = BfdSettings {
            interval: Duration::from_millis(50),
            multiplier: 5,
            multihop: Some(true),
            strict: Strictness::Always,
            key: Some(BfdKey { secret: Secret(b"k".into()), id: 9, is_meticulous: true }),
        };
        assert_eq!(both, Some(expected));
        assert_eq!(settings(group, "bfd = true"), settings(group, ""));
        assert_eq!(settings(group, "bfd = false"), Ok(None));
        assert_eq!(settings(group, "bfd = { secret = false }").unwrap().unwrap().key, None);
        assert_eq!(settings("", "bfd = true"), Ok(Some(BfdSettings::DEFAULT)));
    }

    #[test]
    fn a_refusal_says_what_to_write_and_repeats_no_key() {
        for (table, advice) in [
            ("{ interval = 30 }", "with its unit"),
            ("{ interval = '9ms' }", "from \"10ms\""),
            ("{ multiplier = 0 }", "from 1 to 255"),
            ("{ multi-hop = true }", "did you mean multihop"),
            ("{ strict = 'maybe' }", "\"always\""),
            ("{ key-id = 2 }", "needs secret"),
            ("{ secret = 'hunter2-hunter2-hunter2' }", "at most 20 octets"),
            ("'100ms'", "a table as in"),
        ] {
            let error = settings("", &format!("bfd = {table}")).unwrap_err().to_string();
            assert!(error.contains(advice) && !error.contains("hunter"), "{error}");
        }
    }
}
