//! One neighbour, apart from its routes and from those that it holds.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;
use std::time::SystemTime;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

use super::{Endpoint, SavedRetention, SavedSession, SavedStream, Time};
use crate::wire::bfd::BfdState;
use crate::wire::{Asn, Family};

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct SavedNeighbor {
    pub id: u16,
    /// These two are of its latest session.
    pub peer_as: Option<Asn>,
    pub router_id: Option<Ipv4Addr>,
    pub disabled_by: Option<SavedDisabled>,
    pub since: Time,
    pub session: SavedSession,
    pub streams: Vec<SavedStream>,
    pub established: Option<SavedEstablished>,
    pub retention: SavedRetention,
    pub requests: SavedRequests,
    pub needs: Option<SavedNeeds>,
    pub alarms: Vec<SavedAlarm>,
    pub last_rd_orf: u32,
    /// By name. An unknown one is skipped.
    pub counters: BTreeMap<String, u64>,
    pub bfd_state: BfdState,
    /// The local and the remote end of the connection that BFD follows.
    pub bfd_ends: Option<[Endpoint; 2]>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum SavedDisabled {
    Setting,
    Operator,
    RouteLimit,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct SavedEstablished {
    pub ends_received: Vec<Family>,
    pub ends_sent: Vec<Family>,
    /// The families whose routes could not be read.
    pub disabled: Vec<Family>,
    pub awaits_memberships: bool,
    pub is_asked_in_full: bool,
    pub has_ended_early: bool,
    /// Where in the output the last message ends that has no routes, until it is written.
    pub unwritten_until: Option<u64>,
    pub exports: Vec<SavedExport>,
    pub asked: SavedAsked,
    pub owes_memberships_again: bool,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct SavedExport {
    pub family: Family,
    pub awaits_refresh: bool,
    pub awaits_route_filters: bool,
    pub owes_refresh: bool,
    /// What is sent once it has all that it is owed.
    pub marker: Option<SavedMarker>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum SavedMarker {
    EndOfRib,
    EndOfRefresh,
    /// A refresh is under way that has no markers.
    Unmarked,
}

/// The memberships that the neighbour holds from us.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", rename_all_fields = "kebab-case")]
pub enum SavedAsked {
    Nothing,
    /// The default, or the share that stands for it.
    AsConfigured,
    /// Each NLRI with the attributes of its paths, in the order of their ids.
    Listed(Vec<(Bytes, Vec<Bytes>)>),
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct SavedRequests {
    pub memberships: Vec<SavedMemberships>,
    pub route_filters: Vec<SavedRouteFilter>,
    pub orfs: Vec<SavedOrfs>,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct SavedMemberships {
    /// As in [`super::runs`].
    pub attributes: Bytes,
    /// With path ids.
    pub nlri: Bytes,
    pub is_stale: bool,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct SavedRouteFilter {
    pub family: Family,
    pub nlri: Bytes,
    pub path_id: u32,
    /// For VPNv4 and for VPNv6.
    pub targets: [Option<Vec<u64>>; 2],
    pub is_stale: bool,
}

/// ROUTE-REFRESH messages.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct SavedOrfs {
    pub in_effect: Vec<Bytes>,
    pub deferred: Vec<Bytes>,
}

/// What others are asked for on its behalf beside its memberships. It outlasts a graceful restart.
#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct SavedNeeds {
    pub everything: bool,
    /// For VPNv4, VPNv6 and EVPN: the RTs of its route-filter routes, and those of its CP-ORF entries.
    pub implied: [[Vec<u64>; 2]; 3],
    /// The RT prefixes to which its export policy may add an RT that it takes, each with its length.
    pub retargeted: Vec<(u64, u8)>,
    pub is_any_retargeted: bool,
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct SavedAlarm {
    pub cause: SavedCause,
    pub since: SystemTime,
    pub count: u64,
    /// The sequence number of the RD-ORF that was sent for it.
    pub rd_orf: Option<u32>,
}

/// An RD stands as its eight octets.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum SavedCause {
    Routes(Family),
    RoutesOfRd(Family, u64),
    PathsOfRoute(Family),
    Memberships,
    RouteFilters,
    OrfEntries,
    Memory,
    Unreadable(Family),
    TooBig(Family, u64),
}
