//! Walks a TOML document so that every refusal has its line.
//!
//! ```text
//! reader::read(&Source::load(path)?, |top| {
//!     top.allow(&["asn", "hold-time"])?;
//!     let asn = top.require("asn", "65000")?.asn()?;
//!     let hold_time = top.get("hold-time").map(|value| value.seconds(3..=65535)).transpose()?;
//!     Ok((asn, hold_time))
//! })
//! ```

use std::fmt::Display;

use toml::de::DeTable;

use super::error::ConfigError;
pub use super::error::Result;
use super::text::Source;
use super::value::{Value, quoted};

/// Parses the document and hands its top table to `interpret`.
pub fn read<T>(source: &Source, interpret: impl FnOnce(Table<'_>) -> Result<T>) -> Result<T> {
    let document = DeTable::parse(source.text()).map_err(|error| syntax_error(source, &error))?;
    interpret(Table { source, entries: document.get_ref(), offset: None })
}

#[derive(Clone, Copy)]
pub struct Table<'a> {
    pub(super) source: &'a Source,
    pub(super) entries: &'a DeTable<'a>,
    /// Where the table begins; the top one has no place.
    pub(super) offset: Option<usize>,
}

impl<'a> Table<'a> {
    pub fn get(self, key: &str) -> Option<Value<'a>> {
        let (key, value) = self.entries.get_key_value(key)?;
        Some(Value::new(self.source, key.get_ref(), value))
    }

    /// The value of a key that has no default. `example` is a value as TOML spells it.
    pub fn require(self, key: &str, example: &str) -> Result<Value<'a>> {
        let place = if self.offset.is_some() { "to this table" } else { "above the first [table]" };
        self.get(key)
            .ok_or_else(|| self.error(format!("{key} is missing: add a line such as {key} = {example} {place}")))
    }

    /// Every value, in the order of the file.
    pub fn values(self) -> Vec<Value<'a>> {
        let mut values: Vec<_> =
            self.entries.iter().map(|(key, value)| Value::new(self.source, key.get_ref(), value)).collect();
        values.sort_by_key(|value| value.offset());
        values
    }

    /// Refuses the first key that is not one of `known`.
    pub fn allow(self, known: &[&str]) -> Result {
        let stranger = self.values().into_iter().find(|value| !known.contains(&value.key()));
        stranger.map_or(Ok(()), |value| Err(unknown_key(value, known)))
    }

    pub fn error(self, message: impl Display) -> ConfigError {
        match self.offset {
            Some(offset) => self.source.error_at(offset, message),
            None => self.source.error(message),
        }
    }
}

/// What other BGP daemons call our keys.
const SYNONYMS: &[(&str, &[&str])] = &[
    ("asn", &["as", "local-as", "peer-as", "remote-as"]),
    ("address", &["ip", "neighbor-address", "prefix", "range"]),
    ("client", &["route-reflector-client", "rr-client"]),
    ("families", &["address-family", "afi-safis"]),
    ("group", &["peer-group"]),
    ("interval", &["min-interval", "minimum-interval", "min-rx", "min-tx", "receive-interval", "transmit-interval"]),
    ("multiplier", &["detect-multiplier", "detection-multiplier"]),
    ("secret", &["key", "password", "authentication"]),
    ("local-address", &["update-source"]),
    ("max-routes", &["max-prefixes", "maximum-prefix", "prefix-limit"]),
    ("md5-secret", &["auth-password", "md5", "password", "secret"]),
    ("neighbor", &["peer", "peers", "source", "from"]),
    ("import", &["import-policy", "policy-in", "route-map-in", "route-policy-in", "in"]),
    ("export", &["export-policy", "policy-out", "route-map-out", "route-policy-out", "out"]),
    ("policy", &["route-map", "route-policy", "policy-statement", "policy-definition", "routing-policy", "filter"]),
    ("match", &["conditions", "from", "if", "when"]),
    ("set", &["actions"]),
    ("then", &["action", "policy-result", "result"]),
    ("not", &["invert", "except", "unless"]),
    ("family", &["afi-safi", "afi-safi-in", "address-family"]),
    ("prefix", &["destination", "route-filter", "network"]),
    ("prefix-set", &["prefix-list", "match-prefix-set"]),
    ("community-set", &["community-list", "match-community-set"]),
    ("rd", &["route-distinguisher"]),
    ("route-target", &["rt", "target"]),
    ("add-route-target", &["add-rt", "add-target"]),
    ("remove-route-target", &["remove-rt", "delete-rt", "remove-target", "delete-route-target"]),
    ("remove-community", &["delete-community"]),
    ("remove-large-community", &["delete-large-community"]),
    ("ext-community", &["extcommunity", "extended-community", "soo"]),
    ("add-ext-community", &["add-extcommunity", "add-extended-community"]),
    ("remove-ext-community", &["remove-extcommunity", "remove-extended-community", "delete-ext-community"]),
    ("remove-color", &["delete-color"]),
    ("local-pref", &["local-preference", "local-pref-eq", "set-local-pref", "preference"]),
    ("med", &["metric", "med-eq", "set-med", "multi-exit-disc"]),
    ("origin", &["origin-eq", "set-route-origin"]),
    ("next-hop", &["next-hop-in", "set-next-hop"]),
    ("evpn-route-type", &["route-type", "evpn-type"]),
    ("prepend", &["as-path-prepend", "set-as-path-prepend", "prepend-as"]),
    ("repeat", &["repeat-n", "count", "times"]),
];

/// Refuses a key and offers the nearest of `known`, or all of them when none is near.
pub(super) fn unknown_key(value: Value<'_>, known: &[&str]) -> ConfigError {
    let typed: String = value.key().chars().take(64).collect::<String>().to_lowercase().replace(['_', ' '], "-");
    let synonym = SYNONYMS.iter().find(|(ours, theirs)| known.contains(ours) && theirs.contains(&typed.as_str()));
    let synonym = synonym.filter(|_| !known.contains(&typed.as_str()));
    let nearest = (known.iter().map(|key| (strsim::jaro_winkler(&typed, key), *key)))
        .filter(|(likeness, _)| *likeness > 0.8)
        .max_by(|a, b| a.0.total_cmp(&b.0));
    let advice = match synonym.map(|(ours, _)| *ours).or(nearest.map(|(_, key)| key)) {
        Some(key) => format!("did you mean {key}?"),
        None => format!("the keys here are {}", known.join(", ")),
    };
    value.source().error_at(value.offset(), format!("unknown key {}: {advice}", quoted(value.key())))
}

/// The parser's own rendering would quote the line, so only its message is used.
fn syntax_error(source: &Source, error: &toml::de::Error) -> ConfigError {
    let Some(span) = error.span() else { return source.error(error.message()) };
    let line = source.text().split('\n').nth(source.line_at(span.start) - 1).unwrap_or_default();
    match likely_cause(line, error.message()) {
        Some(cause) => source.error_at(span.start, cause),
        None => source.error_at(span.start, format!("this is not valid TOML: {}", error.message())),
    }
}

/// The usual slips of word processors, web pages and fingers.
fn likely_cause(line: &str, message: &str) -> Option<&'static str> {
    let bare = outside_quotes(line);
    let value = bare.split_once('=').map(|(_, value)| value.trim().trim_matches(['[', ']', ',', ' ']));
    Some(if line.contains(['“', '”', '„', '‘', '’', '«', '»']) && !is_plain(&bare, line) {
        "typographic (smart) quotes are not TOML: write straight quotes (\")"
    } else if bare.contains(|c: char| !c.is_ascii() && c.is_whitespace() || matches!(c, '\u{200b}' | '\u{feff}')) {
        "the line has a no-break space or another invisible character: retype it with ordinary spaces"
    } else if bare.contains(['‐', '‑', '–', '—', '−']) {
        "the line has a typographic dash: write a plain hyphen (-)"
    } else if message.contains("duplicate") {
        "this key or table is given twice: remove one, or write [[double brackets]] for a table that repeats"
    } else if message.contains("escape") {
        "a backslash between double quotes begins an escape: write the value in single quotes"
    } else if bare.trim_start().starts_with([';', '!', '/']) {
        "a comment begins with #"
    } else if bare.trim_start().starts_with("```") {
        "this is the fence of a Markdown code block: remove the lines that begin with ```"
    } else if line.contains(['"', '\'']) {
        return None;
    } else if value.is_some_and(|value| ["true", "false"].iter().any(|word| value.eq_ignore_ascii_case(word))) {
        "write true or false in lower case"
    } else if value.is_some_and(|value| value.contains(|c: char| c.is_alphabetic() || matches!(c, '.' | ':' | '/'))) {
        "anything but a number, true or false needs quotes, as in key = \"value\""
    } else if value.is_none() && !bare.contains(['[', ']']) && message.contains('=') {
        "write key = value"
    } else {
        return None;
    })
}

/// Whether all that stands outside quotes is ASCII, and the quotes are paired.
fn is_plain(bare: &str, line: &str) -> bool {
    bare.is_ascii() && line.matches('"').count().is_multiple_of(2)
}

/// The line without its strings and its comment.
fn outside_quotes(line: &str) -> String {
    let mut quote = None;
    let mut bare = String::new();
    for c in line.chars() {
        match (quote, c) {
            (None, '#') => break,
            (None, '"' | '\'') => quote = Some(c),
            (None, _) => bare.push(c),
            (Some(opening), _) if opening == c => quote = None,
            (Some(_), _) => {}
        }
    }
    bare
}
