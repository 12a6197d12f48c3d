//! The neighbours: their sessions, what they ask for, and their alarms. Leaves have OpenConfig's names where it has any.

use std::collections::BTreeMap;
use std::net::{Ipv4Addr, SocketAddr};

use serde::{Deserialize, Serialize};

use super::ByFamily;
use crate::config::NeighborAddress;
use crate::session::State;
use crate::wire::bfd::BfdState;
use crate::wire::{Asn, Family, RouteDistinguisher};

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Summary {
    pub version: String,
    #[serde(rename = "as")]
    pub asn: Asn,
    pub router_id: Ipv4Addr,
    pub cluster_id: Ipv4Addr,
    pub uptime_seconds: u64,
    /// Since the start, through all of which `uptime_seconds` counts.
    #[serde(default)]
    pub upgrades: u64,
    pub routes: u64,
    pub paths: u64,
    pub routes_by_family: ByFamily<u64>,
    pub paths_by_family: ByFamily<u64>,
    /// Kept beside `paths`, though import policies reject them.
    #[serde(default)]
    pub rejected_paths: u64,
    #[serde(default)]
    pub refused_connections: u64,
    pub established: usize,
    pub neighbors: Vec<Brief>,
}

/// A neighbour's row in the summary.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Brief {
    pub neighbor_address: NeighborAddress,
    pub description: Option<String>,
    /// That of its latest session. Before the first, it is known only if `asn` is one number.
    pub peer_as: Option<Asn>,
    pub session_state: State,
    pub disabled_by: Option<DisabledBy>,
    /// `None` without BFD.
    pub bfd_state: Option<BfdState>,
    /// Since it came up or went down, or was added.
    pub state_seconds: u64,
    /// This and the next two are paths of the VPN families.
    pub received: u64,
    pub sent: u64,
    pub backlog: u64,
    pub memberships: u64,
    pub alarms: u64,
    /// Why it is down though it is wanted up, or why its session carries no routes.
    #[serde(default)]
    pub problem: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum DisabledBy {
    Configuration,
    Operator,
    MaxRoutes,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct NeighborView {
    #[serde(flatten)]
    pub brief: Brief,
    pub peer_group: Option<String>,
    #[serde(default)]
    pub import_policy: Vec<String>,
    #[serde(default)]
    pub export_policy: Vec<String>,
    /// `client`, `non-client` or `external`.
    pub role: String,
    pub dynamically_configured: bool,
    pub established_transitions: u64,
    #[serde(default)]
    pub bfd_failures: u64,
    pub last_error: Option<String>,
    /// RFC 3339.
    #[serde(default)]
    pub last_error_time: Option<String>,
    pub session: Option<SessionView>,
    /// The VPN families that it is offered.
    pub families: ByFamily<FamilyView>,
    pub orf_entries: u64,
    /// What it makes us store. A daemon of an earlier release does not say.
    #[serde(default)]
    pub memory_bytes: u64,
    #[serde(default)]
    pub max_memory_bytes: u64,
    /// What is encoded for it and not yet written.
    pub queued_bytes: u64,
    /// What it sent and the shards have yet to apply.
    pub unapplied_bytes: u64,
    pub routes_visited: u64,
    pub bytes_received: u64,
    pub bytes_sent: u64,
    pub messages_received: u64,
    pub updates_received: u64,
    pub refreshes_received: u64,
    pub notifications_received: u64,
    pub notifications_sent: u64,
    /// By the action of RFC 7606.
    pub bad_updates: BTreeMap<String, u64>,
    /// By cause.
    pub ignored: BTreeMap<String, u64>,
}

impl NeighborView {
    /// The families that carry routes in its session.
    pub fn routed_families(&self) -> usize {
        self.session.iter().flat_map(|session| &session.families).filter(|family| **family != Family::Rtc).count()
    }

    pub fn is_wanted_up(&self) -> bool {
        matches!(self.brief.disabled_by, None | Some(DisabledBy::MaxRoutes))
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct SessionView {
    pub local: SocketAddr,
    pub remote: SocketAddr,
    /// The AS in our OPEN. A daemon of an earlier release does not say.
    pub local_as: Option<Asn>,
    pub remote_router_id: Ipv4Addr,
    pub negotiated_hold_time: u64,
    pub families: Vec<Family>,
    /// Those in effect.
    pub capabilities: Vec<String>,
    /// The codes of those that it offered and we do not use.
    pub ignored_capabilities: Vec<u8>,
    pub end_of_rib_received: Vec<Family>,
    pub end_of_rib_sent: Vec<Family>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct FamilyView {
    pub received: u64,
    pub max_routes: u64,
    pub sent: u64,
    pub backlog: u64,
    /// Some of its paths are kept from before a restart or a refresh.
    pub stale: bool,
    /// Nothing is sent until it has said what it wants.
    pub held: bool,
}

/// One thing that a neighbour has asked for, or that is set for it.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct FilterView {
    pub neighbor: NeighborAddress,
    pub kind: String,
    /// `None` is every family.
    pub family: Option<Family>,
    pub entry: String,
    /// `active`, `stale` or `deferred`.
    pub state: String,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct AlarmView {
    pub neighbor: NeighborAddress,
    pub kind: String,
    pub family: Option<Family>,
    pub rd: Option<RouteDistinguisher>,
    /// RFC 3339.
    pub since: String,
    /// The paths or entries concerned.
    pub count: u64,
    pub rd_orf_sent: bool,
    pub message: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Action {
    Reset,
    RefreshIn,
    RefreshOut,
    Shutdown,
    Enable,
    Lift,
    Forget,
}

/// The body of a request for an [`Action`].
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct ActionDetails {
    pub message: Option<String>,
    pub rd: Option<RouteDistinguisher>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ActionDone {
    pub neighbor: NeighborAddress,
    pub action: Action,
}
