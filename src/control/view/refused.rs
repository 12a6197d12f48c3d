//! The connections that never reached a neighbour.

use serde::{Deserialize, Serialize};

use crate::config::NeighborAddress;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct RefusalsView {
    /// With those whose addresses are no longer listed.
    pub connections: u64,
    /// The latest first.
    pub addresses: Vec<RefusedView>,
    /// Of the whole network namespace.
    pub md5: Vec<Md5View>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct RefusedView {
    pub address: NeighborAddress,
    pub connections: u64,
    pub first: String,
    pub last: String,
    pub cause: String,
}

/// TCP segments that the kernel has dropped.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Md5View {
    pub cause: String,
    pub message: String,
    pub segments: u64,
    pub last: Option<String>,
}
