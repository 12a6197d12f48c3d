//! What has happened so far.

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use crate::history::{LogName, Timestamp};

/// A part of the history.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct SavedHistory {
    /// No log is known to be whole before it.
    pub since: Timestamp,
    /// The paths of first tables that were not recorded. The parts add up.
    pub unrecorded: u64,
    /// As [`crate::history::entry`] lays them out, each with the time after which its log is whole, if that is later.
    pub chunks: Vec<(LogName, Bytes, Option<Timestamp>)>,
}
