//! What the policies do, and what another configuration would.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::config::NeighborAddress;
use crate::engine::ReloadSummary;
use crate::filter::PeerId;
use crate::neighbor::{Disruption, Foresight};
use crate::rib::query::{Effect, Effects};
use crate::wire::Nlri;
use crate::wire::route_fields::RouteFields;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct TermView {
    pub policy: String,
    pub term: usize,
    pub then: String,
    /// The neighbours that have the policy.
    pub import_neighbors: u64,
    pub export_neighbors: u64,
    /// The paths in the table that it matches as they came.
    pub import_matches: u64,
    /// Those that it matches on their way out, each once for every neighbour.
    pub export_matches: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ReloadPreview {
    #[serde(flatten)]
    pub summary: ReloadSummary,
    /// The neighbours that would be asked for their routes again. What that brings is not counted.
    pub refreshes: Vec<Disruption>,
    /// Those whose routes would change, by address.
    pub neighbors: Vec<EffectsView>,
    pub warnings: Vec<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct EffectsView {
    pub neighbor: NeighborAddress,
    pub gained: EffectView,
    pub lost: EffectView,
    pub changed: EffectView,
}

/// Routes, or paths for a neighbour with add-path.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct EffectView {
    pub count: u64,
    /// Each as its family, its RD if it has one, and its name.
    pub examples: Vec<String>,
}

impl ReloadPreview {
    /// `addresses` has at least the peers of `effects` that are still neighbours.
    pub fn new(
        summary: ReloadSummary,
        foresights: Vec<Foresight>,
        effects: &BTreeMap<PeerId, Effects>,
        addresses: &BTreeMap<PeerId, NeighborAddress>,
    ) -> Self {
        let mut preview = Self { summary, refreshes: Vec::new(), neighbors: Vec::new(), warnings: Vec::new() };
        for Foresight { reset, refresh, .. } in foresights {
            preview.summary.resets.extend(reset);
            preview.refreshes.extend(refresh);
        }
        for (peer, Effects { gained, lost, changed }) in effects {
            let [gained, lost, changed] = [gained, lost, changed].map(EffectView::of);
            preview.neighbors.extend(addresses.get(peer).map(|&neighbor| EffectsView {
                neighbor,
                gained,
                lost,
                changed,
            }));
        }
        preview.summary.resets.sort_unstable();
        preview.refreshes.sort_unstable();
        preview.neighbors.sort_unstable_by_key(|view| view.neighbor);
        preview
    }
}

impl EffectView {
    fn of(effect: &Effect) -> Self {
        let examples = effect.examples.iter().map(|(family, bytes)| {
            let route = RouteFields::of(*family, bytes);
            match (Nlri { path_id: 0, bytes }).rd(*family).filter(|_| family.has_rd()) {
                Some(rd) => format!("{family} {rd} {route}"),
                None => format!("{family} {route}"),
            }
        });
        let mut examples: Vec<_> = examples.collect();
        examples.sort_unstable();
        Self { count: effect.count, examples }
    }
}
