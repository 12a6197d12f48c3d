//! `vpnrr stop` and `log-level`: commands to the daemon as a whole.

use std::thread;
use std::time::{Duration, Instant};

use super::remote::Remote;
use super::{Error, Result};
use crate::config::LogLevel;
use crate::control::view::{LevelSetting, StopRequest, path};

const STOP_TIME: Duration = Duration::from_secs(60);
const STOP_POLL: Duration = Duration::from_millis(10);

/// Stop the reflector, and wait until its sessions are closed
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  vpnrr stop\n  vpnrr stop --restart && vpnrr run --config vpnrr.toml")]
pub struct Stop {
    #[command(flatten)]
    request: StopRequest,
    #[command(flatten)]
    remote: Remote,
}

pub fn stop(Stop { request, remote }: Stop) -> Result {
    let (socket, asked) = (remote.socket_identity(), Instant::now());
    let done: StopRequest = remote.client()?.post(path::STOP, &request)?;
    // The socket's file goes last. A service manager may put the next daemon's there at once.
    while socket.is_some() && remote.socket_identity() == socket {
        if asked.elapsed() > STOP_TIME {
            return Err(Error::failure(format!("the reflector has not stopped after {STOP_TIME:?}: look at its log")));
        }
        thread::sleep(STOP_POLL);
    }
    remote.answer(&done, if done.restart { "Stopped for a restart" } else { "Stopped" })
}

/// Show or change how much the reflector logs
#[derive(clap::Args)]
#[command(after_help = "Example:\n  vpnrr log-level debug")]
pub struct Level {
    /// error, warn, info, debug or trace
    level: Option<LogLevel>,
    #[command(flatten)]
    remote: Remote,
}

pub fn log_level(Level { level, remote }: Level) -> Result {
    let setting: LevelSetting = match level {
        Some(level) => remote.client()?.post(path::LOG_LEVEL, &LevelSetting { level })?,
        None => remote.client()?.get(path::LOG_LEVEL)?,
    };
    remote.answer(&setting, setting.level.name())
}
