//! What a PE shows of itself. These are also the JSON of its control socket.

use std::fmt;
use std::net::{IpAddr, SocketAddr};

use serde::{Deserialize, Serialize};

pub use super::pull::Pull;
use crate::session::State;
use crate::wire::{Family, RouteDistinguisher, RouteTarget};

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct VrfView {
    pub name: String,
    pub rd: RouteDistinguisher,
    pub import: Vec<RouteTarget>,
    pub export: Vec<RouteTarget>,
    pub own_routes: usize,
    pub imported_routes: u32,
    pub max_routes: Option<u32>,
    /// It is at least 80 % full, and counts the RDs of what comes.
    pub watching: bool,
    pub discarded_rds: Vec<RouteDistinguisher>,
}

/// One route as one reflector sent it.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct RouteView {
    pub family: Family,
    pub rd: RouteDistinguisher,
    pub route: String,
    pub next_hop: Option<IpAddr>,
    pub label: Option<u32>,
    pub route_targets: Vec<RouteTarget>,
    /// It bears the CP-ORF community.
    pub pulled: bool,
    pub reflector: SocketAddr,
    /// The VRFs that hold it.
    pub vrfs: Vec<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct PullView {
    pub vrf: String,
    pub sequence: u32,
    #[serde(flatten)]
    pub pull: Pull,
    pub sent_to: Vec<SocketAddr>,
}

/// Since the PE started.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Counters {
    pub established_transitions: u64,
    /// UPDATE messages of all families.
    pub updates: u64,
    /// VPN routes.
    pub announcements: u64,
    pub withdrawals: u64,
    pub bad_messages: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct ReflectorView {
    pub address: SocketAddr,
    pub session_state: State,
    pub families: Vec<Family>,
    /// The families that it has finished sending.
    pub end_of_rib: Vec<Family>,
    pub routes_received: usize,
    /// Those received that no VRF's RTs select.
    pub routes_unwanted: usize,
    pub routes_sent: usize,
    /// What it asks of us: `default`, RTs and RT prefixes.
    pub memberships: Vec<String>,
    #[serde(flatten)]
    pub counters: Counters,
    pub last_error: Option<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "kebab-case", rename_all_fields = "kebab-case")]
pub enum Alarm {
    Overflow {
        rd: RouteDistinguisher,
        discarded_in: Vec<String>,
        /// The VRFs for whose sake no RD-ORF is sent.
        imported_in: Vec<String>,
        /// The sequence number of the RD-ORF.
        rd_orf: Option<u32>,
        sent_to: Vec<SocketAddr>,
    },
    /// A reflector refuses one of our RDs by RD-ORF.
    Denied { rd: RouteDistinguisher, reflector: SocketAddr },
    /// Routes, memberships or ORF entries were past one of our limits.
    Refused { reflector: SocketAddr, count: u64 },
}

impl fmt::Display for Alarm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Overflow { rd, discarded_in, imported_in, rd_orf, sent_to } => {
                let vrfs = if discarded_in.is_empty() { "a VRF that is gone" } else { &discarded_in.join(", ") };
                write!(f, "RD {rd} overflowed {vrfs}; ")?;
                let sent_to: Vec<_> = sent_to.iter().map(ToString::to_string).collect();
                match rd_orf {
                    None if imported_in.is_empty() => f.write_str("no RD-ORF was sent"),
                    None => write!(f, "no RD-ORF, as it is still imported in {}", imported_in.join(", ")),
                    Some(sequence) if sent_to.is_empty() => write!(f, "no reflector has taken RD-ORF {sequence}"),
                    Some(sequence) => write!(f, "RD-ORF {sequence} was sent to {}", sent_to.join(", ")),
                }
            }
            Self::Denied { rd, reflector } => write!(f, "{reflector} refuses our routes of RD {rd} by RD-ORF"),
            Self::Refused { reflector, count } => {
                write!(f, "{count} routes, memberships or ORF entries from {reflector} were past our limits")
            }
        }
    }
}
