//! What looks misconfigured in the network.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::Since;
use crate::config::NeighborAddress;

#[derive(Clone, Debug, Serialize, Deserialize, clap::Args)]
#[serde(deny_unknown_fields, default)]
pub struct AuditRequest {
    /// How many findings of each kind
    #[arg(long, value_name = "COUNT", default_value_t = Self::default().top)]
    pub top: usize,
    /// Count the moves of MAC addresses from this long ago, or from this time in UTC
    #[arg(long, value_name = "TIME", default_value_t = Self::default().since)]
    pub since: Since,
}

impl Default for AuditRequest {
    fn default() -> Self {
        Self { top: 20, since: Since::AN_HOUR }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Audit {
    /// By kind, and then the largest first.
    pub findings: Vec<Finding>,
    /// With those that are not listed.
    pub totals: BTreeMap<FindingKind, u64>,
    /// What could not be checked, or not for certain.
    pub notes: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum FindingKind {
    RtNotImported,
    RtNotExported,
    RdWithDifferentRts,
    HiddenPaths,
    MovingMac,
    NoRtc,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Finding {
    pub kind: FindingKind,
    /// An RT, an RD, a MAC address or a neighbour.
    pub subject: String,
    /// The paths, neighbours or moves that the message counts.
    pub count: u64,
    /// Some of those concerned.
    pub neighbors: Vec<NeighborAddress>,
    pub message: String,
    /// A neighbour that takes every RT may have a use for it.
    pub uncertain: bool,
}
