//! `vpnrr check`: validates a configuration and starts nothing.

mod access;

use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use serde_json::json;

use super::reload::print_preview;
use super::{Error, Result};
use crate::config::{Config, DEFAULT_CONFIG_FILE, Files};
use crate::control::view::ReloadPreview;
use crate::lab::replay;

const EXAMPLES: &str = "\
Examples:
  vpnrr check vpnrr.toml
  vpnrr check --json | jq .settings.neighbor
  vpnrr check --config new.toml --against table.mrt --baseline running.toml";

/// Validate a configuration file without starting anything
#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// The configuration file, in place of --config
    #[arg(conflicts_with = "config")]
    file: Option<PathBuf>,
    /// The configuration file
    #[arg(short, long, value_name = "FILE", default_value = DEFAULT_CONFIG_FILE)]
    config: PathBuf,
    /// Check that this user can read it and its key files [default: vpnrr, if root checks the service's file]
    #[arg(long, value_name = "NAME")]
    user: Option<String>,
    /// Say what the file would do to the routes of this MRT dump
    #[arg(long, value_name = "DUMP")]
    against: Option<PathBuf>,
    /// The configuration that it would replace [default: the same file without its policies]
    #[arg(long, value_name = "FILE", requires = "against")]
    baseline: Option<PathBuf>,
    /// Print the verdict as JSON, with the settings in effect and their secrets hidden
    #[arg(long)]
    json: bool,
}

/// A file that may be used.
struct Sound {
    config: Config,
    warnings: Vec<String>,
}

/// Why one may not, and in which line.
type Fault = (Error, Option<usize>);

fn load(path: &Path, user: Option<&str>) -> std::result::Result<Sound, Fault> {
    let (config, files) =
        Config::load_from(path, Files::default()).map_err(|error| (Error::usage(&error), error.line()))?;
    let paths: Vec<_> = files.into_texts().into_keys().map(PathBuf::from).collect();
    let of_access = access::check(path, &paths, user).map_err(|error| (error, None))?;
    Ok(Sound { warnings: [config.warnings(), of_access].concat(), config })
}

pub fn run(mut args: Args) -> Result {
    args.config = args.file.take().unwrap_or(args.config);
    let loaded = load(&args.config, args.user.as_deref());
    let preview = match (&loaded, &args.against) {
        (Ok(Sound { config, .. }), Some(dump)) => Some(preview(config, dump, args.baseline.as_deref())?),
        _ => None,
    };
    let printed = print(&args, &loaded, preview);
    // The verdict comes first: a closed pipe must not make a bad file pass.
    loaded.map_err(|(error, _)| error)?;
    Ok(printed?)
}

fn preview(config: &Config, dump: &Path, baseline: Option<&Path>) -> Result<ReloadPreview> {
    let running = match baseline {
        Some(path) => Config::load(path)?,
        None => config.without_policies(),
    };
    let refuse = |cause| Error::Usage(format!("cannot check against {}: {cause}", dump.display()));
    replay::preview(dump, &running, config.clone()).map_err(refuse)
}

fn print(args: &Args, loaded: &std::result::Result<Sound, Fault>, preview: Option<ReloadPreview>) -> io::Result<()> {
    let mut out = BufWriter::new(io::stdout().lock());
    match (loaded, args.json) {
        (Ok(Sound { config, warnings }), true) => {
            let mut verdict = json!({ "valid": true, "warnings": warnings, "settings": config.to_json() });
            if let Some(preview) = preview {
                verdict["preview"] = json!(preview);
            }
            writeln!(out, "{verdict:#}")?;
        }
        (Err((error, line)), true) => {
            writeln!(out, "{:#}", json!({ "valid": false, "line": line, "error": error.to_string() }))?;
        }
        (Ok(Sound { config, warnings }), false) => {
            let (neighbors, ranges) = (count(config.neighbors.len(), "neighbour"), count(config.ranges.len(), "range"));
            let verdict = format!("{} is valid: AS {}, {neighbors}, {ranges}", args.config.display(), config.asn);
            if let Some(preview) = preview {
                return print_preview(&verdict, &preview);
            }
            for warning in warnings {
                writeln!(io::stderr(), "warning: {warning}")?;
            }
            writeln!(out, "{verdict}")?;
        }
        (Err(_), false) => {}
    }
    out.flush()
}

fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}
