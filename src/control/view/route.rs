//! Paths, and counts of them.

use std::net::IpAddr;
use std::sync::Arc;

use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use super::ByFamily;
use super::attributes::Attributes;
use crate::config::NeighborAddress;
use crate::rib::query::{Found, View};
use crate::wire::route_fields::RouteFields;
use crate::wire::{Family, Label, MacAddress, RouteDistinguisher, StoredAttributes};

/// One path of one route.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct RouteView {
    pub family: Family,
    /// `None` in a family without RDs.
    pub rd: Option<RouteDistinguisher>,
    /// The name that `explain` takes.
    pub route: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub prefix: Option<IpNet>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mac: Option<MacAddress>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub esi: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub gateway: Option<IpAddr>,
    pub labels: Vec<u32>,
    /// Whom it came from.
    pub neighbor: NeighborAddress,
    /// The one that the neighbour gave it, or ours in a view of what is sent. Zero without add-path.
    pub path_id: u32,
    pub best: bool,
    pub stale: bool,
    /// When its source last changed it, as in RFC 3339. Only a path in the table has it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub since: Option<String>,
    /// By the import policy. Only a view of what is received has such paths.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub rejected: bool,
    pub attributes: Arc<Attributes>,
}

impl RouteView {
    pub fn of(found: &Found, view: View) -> Self {
        Self::with(found, Arc::new(Attributes::of(StoredAttributes::new(&found.attributes_in(view)))))
    }

    /// Puts attributes into words once for the paths that share them.
    pub fn of_all(found: &[Found], view: View) -> impl Iterator<Item = Self> {
        let share = |a: &Found, b: &Found| Arc::ptr_eq(&a.attributes, &b.attributes) && a.export == b.export;
        found.chunk_by(share).flat_map(move |run| {
            let first = Self::of(&run[0], view);
            let attributes = first.attributes.clone();
            std::iter::once(first).chain(run[1..].iter().map(move |found| Self::with(found, attributes.clone())))
        })
    }

    fn with(found: &Found, attributes: Arc<Attributes>) -> Self {
        let fields = RouteFields::of(found.family, &found.nlri);
        let is_vni = found.family == Family::Evpn && StoredAttributes::new(&found.attributes).has_vni();
        let outer_labels = StoredAttributes::new(&found.attributes).outer_labels().as_chunks().0;
        let own_labels = fields.label_fields.into_iter().flatten().map(|field| if is_vni { field } else { field >> 4 });
        let sent_id = found.export.as_ref().map(|(profile, _)| if profile.add_path { found.id } else { 0 });
        Self {
            family: found.family,
            rd: found.family.has_rd().then_some(found.rd),
            route: fields.to_string(),
            prefix: fields.prefix,
            mac: fields.mac,
            esi: fields.esi.map(|esi| esi.to_string()),
            gateway: fields.gateway,
            labels: outer_labels.iter().map(|label| Label(*label).value()).chain(own_labels).collect(),
            neighbor: found.source_address,
            path_id: sent_id.unwrap_or(found.received_id),
            best: found.rank == 0 && !found.rejected,
            stale: found.stale,
            since: found.since.map(|time| time.to_string()),
            rejected: found.rejected,
            attributes,
        }
    }
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct RouteCount {
    pub routes: u64,
    pub paths: u64,
    pub routes_by_family: ByFamily<u64>,
    pub paths_by_family: ByFamily<u64>,
    /// The paths that were tested to find them.
    pub paths_examined: u64,
}
