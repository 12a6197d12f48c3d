//! One moment of the counters that `vpnrr top` makes its rates from.

use serde::{Deserialize, Serialize};

use super::{ShardView, Summary};
use crate::wire::RouteTarget;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Activity {
    pub summary: Summary,
    /// In the order of the summary's neighbours.
    pub traffic: Vec<Traffic>,
    pub shards: Vec<ShardView>,
    /// By I/O thread.
    pub io_busy_seconds: Vec<f64>,
    pub resident_bytes: Option<u64>,
    /// The RTs whose paths have changed most in `window_seconds`. `None` without a history.
    pub busiest: Option<Vec<BusyVpn>>,
    pub window_seconds: u64,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Traffic {
    pub updates_received: u64,
    pub bytes_received: u64,
    pub bytes_sent: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct BusyVpn {
    pub rt: RouteTarget,
    pub changes: u64,
}
