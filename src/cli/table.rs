//! Answers on standard output, as tables or as JSON.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::io::{self, BufWriter, Write};

use bytes::Bytes;

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::{Error, Result, layout};
use crate::control::http::{Client, ClientError};
use crate::control::logging::disguises;
use crate::control::view::Attributes;

/// A longer listing is printed as several tables, so that it needs no more memory than one.
const ROWS_PER_TABLE: usize = 10_000;
/// The items of a list that one cell names.
const ITEMS_PER_CELL: usize = 4;

pub trait Row: Sized {
    const HEADER: &[&str];
    /// What stands in place of a table without rows.
    const NONE: &str = "None";

    fn cells(&self) -> Vec<String>;

    /// Orders the rows of one table.
    fn sort(_rows: &mut [Self]) {}
}

/// A path with its query string.
pub fn target(path: &str, query: &impl Serialize) -> Result<String> {
    Ok(format!("{path}?{}", serde_urlencoded::to_string(query).map_err(Error::usage)?))
}

pub fn print_json(value: &impl Serialize) -> Result {
    Ok(writeln!(io::stdout(), "{}", serde_json::to_string_pretty(value)?)?)
}

/// Prints an answer that is one array.
pub fn print_whole<T: Row + Serialize + DeserializeOwned>(client: &Client, target: &str, json: bool) -> Result {
    let views: Vec<T> = client.get(target)?;
    if json { print_json(&views) } else { print_tables(views.into_iter().map(Ok)) }
}

/// Prints an answer of one value to a line, as it arrives.
pub fn print_listing<T: Row + DeserializeOwned>(client: &Client, target: &str, json: bool) -> Result {
    let lines = client.lines(target)?;
    if json { print_array(lines) } else { print_tables(lines.map(parse_line::<T>)) }
}

pub fn parse_line<T: DeserializeOwned>(line: std::result::Result<Bytes, ClientError>) -> Result<T> {
    serde_json::from_slice(&line?).map_err(Error::failure)
}

fn print_array(lines: impl Iterator<Item = std::result::Result<Bytes, ClientError>>) -> Result {
    let mut out = BufWriter::with_capacity(1 << 16, io::stdout().lock());
    out.write_all(b"[")?;
    for (index, line) in lines.enumerate() {
        out.write_all(if index == 0 { b"\n" } else { b",\n" })?;
        out.write_all(line?.trim_ascii_end())?;
    }
    out.write_all(b"\n]\n")?;
    Ok(out.flush()?)
}

pub fn print_tables<T: Row>(rows: impl Iterator<Item = Result<T>>) -> Result {
    let mut rows = rows.peekable();
    if rows.peek().is_none() {
        return Ok(writeln!(io::stdout(), "{}", T::NONE)?);
    }
    while rows.peek().is_some() {
        let mut block = rows.by_ref().take(ROWS_PER_TABLE).collect::<Result<Vec<_>>>()?;
        T::sort(&mut block);
        writeln!(io::stdout(), "{}", table(T::HEADER, block.iter().map(T::cells)))?;
    }
    Ok(())
}

/// On a terminal it fits the width. Elsewhere each row is one line.
pub fn table(header: &[&str], rows: impl IntoIterator<Item = Vec<String>>) -> String {
    let header = (!header.is_empty()).then(|| header.iter().map(plain).collect());
    let rows = rows.into_iter().map(|cells| cells.into_iter().map(plain).collect());
    layout::lay_out(&header.into_iter().chain(rows).collect::<Vec<_>>(), layout::terminal_width())
}

/// One line, which a terminal has broken at spaces.
pub fn paragraph(text: impl ToString) -> String {
    layout::paragraph(&plain(text), layout::terminal_width())
}

/// Text from outside, such as a peer's parting words, must not steer the terminal.
pub fn plain(text: impl ToString) -> String {
    let text = text.to_string();
    if !text.contains(disguises) {
        return text;
    }
    text.chars().map(|c| if disguises(c) { c.escape_default().to_string() } else { c.to_string() }).collect()
}

/// A few items, and how many more there are.
pub fn list<T: Display>(items: &[T]) -> String {
    let named: Vec<_> = items.iter().take(ITEMS_PER_CELL).map(ToString::to_string).collect();
    match items.len() - named.len() {
        _ if items.is_empty() => "-".to_owned(),
        0 => named.join(" "),
        more => format!("{} and {more} more", named.join(" ")),
    }
}

/// The name and the text of each attribute.
pub fn in_words(attributes: &Attributes) -> Result<Vec<(String, String)>> {
    fn words(value: &Value) -> String {
        match value {
            Value::String(text) => text.clone(),
            Value::Array(items) => items.iter().map(words).collect::<Vec<_>>().join(" "),
            other => other.to_string(),
        }
    }
    let attributes = serde_json::to_value(attributes.for_people())?;
    Ok(attributes.as_object().into_iter().flatten().map(|(name, value)| (name.clone(), words(value))).collect())
}

/// Each attribute that differs, as in `med: none -> 10`.
pub fn differences(before: &Attributes, after: &Attributes) -> Result<Vec<String>> {
    let mut both = BTreeMap::<_, [String; 2]>::new();
    for (side, attributes) in [before, after].into_iter().enumerate() {
        for (name, text) in in_words(attributes)? {
            both.entry(name).or_default()[side] = text;
        }
    }
    let line = |(name, texts): (String, [String; 2])| {
        let [before, after] = texts.map(|text| if text.is_empty() { "none".to_owned() } else { text });
        format!("{name}: {before} -> {after}")
    };
    Ok(both.into_iter().filter(|(_, [before, after])| before != after).map(line).collect())
}

/// As routers write it: `01:02:03`, or `4d05h` from a day on.
pub fn age(seconds: u64) -> String {
    match (seconds / 86_400, seconds / 3600 % 24) {
        (0, hours) => format!("{hours:02}:{:02}:{:02}", seconds / 60 % 60, seconds % 60),
        (days, hours) => format!("{days}d{hours:02}h"),
    }
}

pub fn optional(value: Option<impl Display>) -> String {
    list(value.as_slice())
}
