//! What the two programs say to each other before and after the engine's state.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Endpoint;
use crate::config::{LogLevel, NeighborAddress};

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Hello {
    pub release: String,
    pub pid: u32,
    /// The newest version of the state that it reads.
    pub reads: u32,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Setup {
    pub version: u32,
    /// The text of each file as the running configuration was read from it, keys included.
    pub files: BTreeMap<String, String>,
    /// Where the first program was started from.
    pub installed: OsString,
    pub log_level: LogLevel,
    pub uptime: Duration,
    pub upgrades: u64,
    /// In the order of the sockets beside the frame.
    pub sockets: Vec<SavedSocket>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", rename_all_fields = "kebab-case")]
pub enum SavedSocket {
    Control,
    Metrics,
    /// `configured` is its entry in `listen`, and `None` for that of a single link.
    Bgp {
        configured: Option<Endpoint>,
    },
    /// With the kernel's count of dropped packets.
    Bfd {
        dropped: u32,
    },
    /// To the process that stays in the place of the first.
    Keeper,
}

/// What the configuration file has changed. The neighbours are counted as in a reload.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Done {
    pub added: usize,
    pub removed: usize,
    pub changed: usize,
    pub unchanged: usize,
    /// Each with the keys that caused it.
    pub resets: Vec<(NeighborAddress, Vec<String>)>,
    /// Why the file could not be applied after all.
    pub refusal: Option<String>,
}
