//! A BFD session, in the variables of RFC 5880, section 6.8.1.

use std::net::IpAddr;
use std::time::Duration;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::Time;
use crate::wire::bfd::BfdState;

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct SavedBfd {
    pub neighbor: u16,
    pub is_multihop: bool,
    pub source: Option<IpAddr>,
    pub source_port: u16,
    /// The packets that were sent, not sent, received and discarded.
    pub packets: [u64; 4],
    pub session: SavedBfdSession,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct SavedBfdSession {
    pub state: BfdState,
    pub diagnostic: u8,
    pub discriminator: u32,
    pub since: Time,
    /// The transmit and the receive interval, as our packets have them and as we go by them.
    pub advertised: [Duration; 2],
    pub effective: [Duration; 2],
    pub is_polling: bool,
    /// The peer's last packet, without its authentication.
    pub remote: Option<Bytes>,
    pub last_heard: Time,
    pub last_sent: Time,
    pub next_sequence: u32,
    pub heard_sequence: Option<u32>,
    pub sequence_expires: Time,
    /// One that BGP has yet to hear of.
    pub failure: Option<SavedFailure>,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct SavedFailure {
    /// The detection time that passed, or else the peer has said `diagnostic`.
    pub silence: Option<Duration>,
    pub diagnostic: u8,
    pub is_independent: bool,
    pub last_up: Time,
}
