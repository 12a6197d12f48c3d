//! The arguments of every command that speaks to a running reflector.

use std::fs;
use std::io::{self, Write};
use std::os::unix::fs::MetadataExt;
use std::path::PathBuf;

use serde::Serialize;

use super::Result;
use super::table::{plain, print_json};
use crate::config::DEFAULT_CONTROL_SOCKET;
use crate::control::http::Client;

pub const START_COMMAND: &str = "vpnrr run --config FILE";

#[derive(clap::Args)]
#[command(next_help_heading = "Connection and output")]
pub struct Remote {
    /// The reflector's control socket
    #[arg(short, long, value_name = "PATH", env = "VPNRR_SOCKET", default_value = DEFAULT_CONTROL_SOCKET, global = true)]
    socket: PathBuf,
    /// Print the answer as JSON
    #[arg(long, global = true)]
    pub json: bool,
}

impl Remote {
    pub fn client(&self) -> Result<Client> {
        Ok(Client::new(&self.socket, START_COMMAND)?)
    }

    /// Tells one socket file from a later one at the same path. `None` if there is none.
    pub fn socket_identity(&self) -> Option<impl PartialEq + use<>> {
        fs::metadata(&self.socket).map(|file| (file.ino(), file.mtime(), file.mtime_nsec())).ok()
    }

    /// Prints `value` as JSON, or else one line.
    pub fn answer(&self, value: &impl Serialize, line: &str) -> Result {
        if self.json { print_json(value) } else { Ok(writeln!(io::stdout(), "{}", plain(line))?) }
    }
}
