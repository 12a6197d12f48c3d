//! `vpnrr upgrade`: the installed program takes the place of the running one.

use std::io::{self, Write};
use std::path::{self, PathBuf};
use std::time::Duration;

use hyper::StatusCode;

use super::error::{Error, Result};
use super::reload::{counts, write_disruptions};
use super::remote::Remote;
use super::table::{plain, print_json};
use crate::control::http::ClientError;
use crate::control::view::{UpgradeRequest, Upgraded, path as route};

const AFTER_HELP: &str = "\
Examples:
  vpnrr upgrade
  vpnrr upgrade --binary ./target/release/vpnrr

Exit status 4: the running release is too old for this, and needs a restart";

/// Replace the running reflector with the installed program, and keep every session
#[derive(clap::Args)]
#[command(after_help = AFTER_HELP)]
pub struct Args {
    /// Another program than the one at the path from which the reflector was started
    #[arg(long, value_name = "PATH")]
    binary: Option<PathBuf>,
    /// Go on with the running program if the new one gets nowhere for this long [default: 10s]
    #[arg(long, value_name = "TIME", value_parser = time)]
    timeout: Option<Duration>,
    #[command(flatten)]
    remote: Remote,
}

fn time(text: &str) -> std::result::Result<Duration, humantime::DurationError> {
    text.parse().map(Duration::from_secs).or_else(|_| humantime::parse_duration(text))
}

pub fn run(Args { binary, timeout, remote }: Args) -> Result {
    let binary = binary.map(path::absolute).transpose().map_err(Error::usage)?;
    let request = UpgradeRequest { binary, timeout_seconds: timeout.map(|time| time.as_secs_f64()) };
    let upgraded: Upgraded = match remote.client()?.patient().post(route::UPGRADE, &request) {
        Err(ClientError::Refused { status: StatusCode::NOT_FOUND, .. }) => return Err(Error::NoUpgrade),
        answer => answer?,
    };
    if remote.json {
        print_json(&upgraded)?;
    } else {
        print(&upgraded)?;
    }
    let refusal =
        |cause| Error::failure(format!("the new program runs, but perhaps not by the new file: {}", plain(cause)));
    upgraded.reload_error.map_or(Ok(()), |cause| Err(refusal(cause)))
}

fn print(Upgraded { previous_version, version, pid, paused_seconds, reload, .. }: &Upgraded) -> io::Result<()> {
    let (mut out, version) = (io::stdout().lock(), plain(version));
    writeln!(
        out,
        "Upgraded from {previous_version} to {version}, in process {pid}. Routes waited for {paused_seconds:.2} s."
    )?;
    writeln!(out, "Neighbours: {}", counts(reload))?;
    write_disruptions(&mut out, "Sessions that the file has reset", &reload.resets)
}
