//! BFD sessions. Leaves have OpenConfig's names where it has any.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};

use crate::config::NeighborAddress;
use crate::wire::bfd::BfdState;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct BfdView {
    pub neighbor: NeighborAddress,
    pub local_address: Option<IpAddr>,
    pub multihop: bool,
    /// The peer is silent and `multihop` is "auto", so both modes are tried in turn.
    pub trying_both: bool,
    pub authenticated: bool,
    pub session_state: BfdState,
    /// Since it began, or last came up or went down.
    pub state_seconds: u64,
    pub local_discriminator: u32,
    pub local_diagnostic: String,
    /// These are `None` while the peer is silent.
    pub remote_session_state: Option<BfdState>,
    pub remote_discriminator: Option<u32>,
    pub remote_diagnostic: Option<String>,
    pub remote_control_plane_independent: Option<bool>,
    pub detection_time_ms: Option<f64>,
    pub transmit_interval_ms: f64,
    pub failure_transitions: u64,
    pub transmitted_packets: u64,
    pub unsent_packets: u64,
    pub received_packets: u64,
    pub discarded_packets: u64,
    /// The cause, as the metric names it.
    pub last_discard: Option<String>,
    /// Why the latest packet could not be sent.
    pub send_error: Option<String>,
}
