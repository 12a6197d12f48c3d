//! `vpnrr upgrade` between two processes. [`crate::state`] has what they say, and the engine the steps of each.
//!
//! The running process, the `predecessor`, starts its `successor` with a `channel` as standard input. All turns on one
//! message: the successor touches no socket before it has sent `TakenOver`, and the predecessor none once it has read
//! that. A predecessor that runs out of patience shuts the channel first, so the message either is there or can no
//! longer be sent.
//!
//! systemd is then told the new process id. Anybody else may be waiting for the first process, as a shell or a
//! container does, so that one stays as a `keeper`.

mod channel;
pub mod keeper;
mod predecessor;
#[cfg(feature = "bench")]
mod probe;
mod successor;

use std::io;
use std::net::IpAddr;
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::process::ExitStatus;
use std::time::{Duration, Instant};

pub use predecessor::{Successor, hand_over};
pub use successor::Succession;

use super::daemon::StartError;
use crate::config::{ConfigError, NeighborAddress};
use crate::engine::{HandOverError, ReloadError};

/// The hidden flag of `vpnrr run` that makes it a successor. Every later release keeps it.
pub const SUCCESSOR_FLAG: &str = "take-over";

/// What the processes of one reflector pass on to each other.
pub struct Lineage {
    /// Where the first was started from, and so where a newer release is installed.
    pub installed: PathBuf,
    pub age: Age,
    /// To the first process, if that has stayed.
    pub keeper: Option<UnixStream>,
}

#[derive(Clone, Copy)]
pub struct Age {
    pub started: Instant,
    pub upgrades: u64,
}

impl Age {
    pub fn new() -> Self {
        Self { started: Instant::now(), upgrades: 0 }
    }
}

impl Lineage {
    pub fn begin() -> Self {
        Self { installed: predecessor::own_path(), age: Age::new(), keeper: None }
    }
}

/// Why the running program goes on.
#[derive(Debug, thiserror::Error)]
pub enum UpgradeError {
    #[error("this reflector was not started by `vpnrr run`, so there is no program to replace")]
    NoProgram,
    #[error("another upgrade is under way, or the reflector is stopping")]
    UnderWay,
    #[error("the daemon's user cannot start {}: {cause}", binary.display())]
    Start { binary: PathBuf, cause: io::Error },
    #[error("the new program says: {0}")]
    Refused(String),
    #[error("the new program ended before it took over ({0}): the log may say why")]
    Ended(ExitStatus),
    #[error("the new program did not answer for {0:?}, and was killed")]
    Silent(Duration),
    #[error("the new program reads the state only up to version {0}: go back to it by a restart")]
    TooOld(u32),
    #[error("the new program does not answer as vpnrr does: a script around it must end in `exec`")]
    Stranger,
    #[error(transparent)]
    HandOver(#[from] HandOverError),
}

impl From<io::Error> for UpgradeError {
    fn from(error: io::Error) -> Self {
        Self::HandOver(error.into())
    }
}

/// Why a successor does not take over.
#[derive(Debug, thiserror::Error)]
pub enum TakeOverError {
    #[error(transparent)]
    File(#[from] ConfigError),
    #[error("the running configuration is refused: {0}")]
    RunningFile(ConfigError),
    #[error(
        "the BFD session of {neighbor} is at {address}, which `listen` no longer has: keep that address, or first reload without its `bfd`"
    )]
    StrandsBfd { neighbor: NeighborAddress, address: IpAddr },
    #[error(transparent)]
    Key(#[from] ReloadError),
    #[error(transparent)]
    Start(#[from] StartError),
    #[error(transparent)]
    HandOver(#[from] HandOverError),
    #[error(transparent)]
    Io(#[from] io::Error),
}
