//! `vpnrr check`: validates a configuration and starts nothing.

use std::io::{self, BufWriter, Write};
use std::path::PathBuf;

use serde_json::json;

use super::Result;
use crate::config::{Config, DEFAULT_CONFIG_FILE};

/// Validate a configuration file without starting anything
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  vpnrr check --config vpnrr.toml\n  vpnrr check --json | jq .settings.neighbor")]
pub struct Args {
    /// The configuration file
    #[arg(short, long, value_name = "FILE", default_value = DEFAULT_CONFIG_FILE)]
    config: PathBuf,
    /// Print the verdict as JSON, with the settings in effect and their secrets hidden
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> Result {
    let loaded = Config::load(&args.config);
    let printed = print(&args, &loaded);
    // The verdict comes first: a closed pipe must not make a bad file pass.
    loaded?;
    Ok(printed?)
}

fn print(args: &Args, loaded: &std::result::Result<Config, crate::ConfigError>) -> io::Result<()> {
    let mut out = BufWriter::new(io::stdout().lock());
    match (loaded, args.json) {
        (Ok(config), true) => writeln!(
            out,
            "{:#}",
            json!({ "valid": true, "warnings": config.warnings(), "settings": config.to_json() })
        )?,
        (Err(error), true) => {
            writeln!(out, "{:#}", json!({ "valid": false, "line": error.line(), "error": error.to_string() }))?;
        }
        (Ok(config), false) => {
            let (neighbors, ranges) = (count(config.neighbors.len(), "neighbour"), count(config.ranges.len(), "range"));
            for warning in config.warnings() {
                writeln!(io::stderr(), "warning: {warning}")?;
            }
            writeln!(out, "{} is valid: AS {}, {neighbors}, {ranges}", args.config.display(), config.asn)?;
        }
        (Err(_), false) => {}
    }
    out.flush()
}

fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}
