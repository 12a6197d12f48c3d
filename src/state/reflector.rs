//! What belongs to no single neighbour.

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::{Refusals, SavedBfd, Time};
use crate::config::NeighborAddress;
use crate::wire::Family;

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Head {
    /// With the numbers by which all else names them.
    pub neighbors: Vec<(u16, NeighborAddress)>,
    pub next_connection: u32,
    /// `None` once End-of-RIB waits for nobody.
    pub startup: Option<SavedStartup>,
    /// The tables that are too large for one shard, by family and RD.
    pub large_tables: Vec<(Family, u64)>,
    /// For each membership NLRI, the neighbours whose paths of it are passed on, best first.
    pub shortlists: Vec<(Bytes, Vec<u16>)>,
    pub refusals: Refusals,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct SavedStartup {
    pub deadline: Time,
    pub is_open_ended: bool,
    /// The neighbours that have yet to send these, each with its R bit.
    pub needs: Vec<(NeighborAddress, bool)>,
    pub routes: Vec<(NeighborAddress, bool)>,
}

/// What has happened while the rest was being read.
#[derive(Debug, Default, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Progress {
    pub connections: Vec<Written>,
    pub bfd: Vec<SavedBfd>,
    /// By cause.
    pub bfd_discarded: Vec<(String, u64)>,
}

/// The octets of one connection so far. All that was queued since its neighbour's record is KEEPALIVEs.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Written {
    pub neighbor: u16,
    pub connection: u32,
    pub queued: u64,
    pub written: u64,
}
