//! A neighbour's connections, and its timers.

use std::fmt;
use std::net::{AddrParseError, SocketAddr};
use std::str::FromStr;
use std::time::Duration;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::Time;
use crate::wire::Family;
use crate::wire::names::serde_as_text;

/// As text, since serde's binary form leaves out the link.
#[derive(Clone, Copy, Debug)]
pub struct Endpoint(pub SocketAddr);

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl FromStr for Endpoint {
    type Err = AddrParseError;

    fn from_str(text: &str) -> Result<Self, AddrParseError> {
        text.parse().map(Self)
    }
}

serde_as_text!(Endpoint);

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct SavedSession {
    pub is_running: bool,
    pub is_restarting: bool,
    /// We dial under our other AS.
    pub falls_back: bool,
    pub bfd_allows: bool,
    /// An OPEN with the capabilities to which a long one of ours is cut.
    pub earlier_open: Option<Bytes>,
    pub connections: Vec<SavedHandshake>,
    pub next_dial: Option<Time>,
    pub failed_dials: u32,
    pub last_error: Option<(String, Time)>,
}

/// How far one connection has come.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct SavedHandshake {
    pub connection: u32,
    pub is_inbound: bool,
    /// Whole messages.
    pub open_sent: Option<Bytes>,
    pub open_received: Option<Bytes>,
    pub is_keepalive_sent: bool,
    pub is_keepalive_received: bool,
    pub opened: Time,
    pub last_heard: Time,
    pub last_keepalive: Time,
    pub blocked_since: Option<Time>,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct SavedStream {
    pub connection: u32,
    pub local: Endpoint,
    pub remote: Endpoint,
    /// The start of a message.
    pub input: Bytes,
    /// Each piece as a buffer, a start and a length. It is whole messages, but for the start of the first.
    pub output: Vec<[u32; 3]>,
    /// The octets before those.
    pub written: u64,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct SavedRetention {
    pub families: Vec<SavedStale>,
    pub refreshable: Vec<Family>,
    pub awaiting_end_of_rib: Vec<Family>,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct SavedStale {
    pub family: Family,
    pub phase: SavedPhase,
    pub long_lived_until: Option<Time>,
    pub is_long_lived_spent: bool,
    pub first_return: Option<Time>,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", rename_all_fields = "kebab-case")]
pub enum SavedPhase {
    Fresh,
    Restarting { until: Time, long_lived: Duration },
    LongLived,
    Returned { since: Time },
    Refreshing { since: Time },
}
