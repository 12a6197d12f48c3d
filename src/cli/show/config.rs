//! `vpnrr show config`: the settings in effect, in the syntax of the file.

use std::io::{self, BufWriter, Write};

use serde_json::Value;

use crate::cli::table::plain;
use crate::cli::{Error, Result};

pub fn print_config(settings: &Value) -> Result {
    let text = toml::to_string(&as_toml(settings)).map_err(Error::failure)?;
    let mut out = BufWriter::new(io::stdout().lock());
    writeln!(out, "# With defaults and groups applied. Times are seconds, sizes are octets, and secrets are hidden.")?;
    for line in text.lines() {
        writeln!(out, "{}", plain(line))?;
    }
    Ok(out.flush()?)
}

/// `None` for a key that is not set.
fn as_toml(value: &Value) -> Option<toml::Value> {
    Some(match value {
        Value::Null => return None,
        Value::Bool(on) => (*on).into(),
        Value::Number(number) => number.as_i64().map(toml::Value::from).or(number.as_f64().map(toml::Value::from))?,
        Value::String(text) => text.as_str().into(),
        Value::Array(items) => toml::Value::Array(items.iter().filter_map(as_toml).collect()),
        Value::Object(keys) => {
            toml::Value::Table(keys.iter().filter_map(|(key, value)| Some((key.clone(), as_toml(value)?))).collect())
        }
    })
}
