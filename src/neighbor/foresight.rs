//! What a reload would do to a neighbour, and which keys cause it.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Assignment, Neighbor, Settings};
use crate::config::{NeighborAddress, NeighborSettings, Role};
use crate::filter::{Filter, PeerId};
use crate::policy::fingerprint_of;
use crate::rib::query::{Proposal, ProposedSource};
use crate::session::SessionConfig;
use crate::wire::{Family, FamilySet};

/// A session that a reload ends, or asks for its routes again.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Disruption {
    pub neighbor: NeighborAddress,
    /// Keys of the configuration, or `removed`.
    pub causes: Vec<String>,
}

pub struct Foresight {
    peer: PeerId,
    pub reset: Option<Disruption>,
    pub refresh: Option<Disruption>,
    source: Option<ProposedSource>,
    filters: Vec<(Family, Arc<Filter>)>,
    role: Role,
}

impl Foresight {
    pub fn proposal(all: &[Self]) -> Proposal {
        let mut proposal = Proposal::default();
        for Self { peer, source, filters, role, .. } in all {
            proposal.sources.extend(source.clone().map(|source| (*peer, source)));
            proposal.filters.extend(filters.iter().map(|(family, filter)| ((*peer, *family), (filter.clone(), *role))));
        }
        proposal
    }
}

/// Of a session that is established.
#[derive(Default)]
pub(super) struct Causes {
    pub reset: Option<Disruption>,
    refresh: Option<Disruption>,
    /// The families that must be sent again, as no copy is kept of what is dropped on arrival.
    pub incomplete: FamilySet,
}

fn changed<const N: usize>(keys: [(&'static str, bool); N]) -> impl Iterator<Item = &'static str> {
    keys.into_iter().filter_map(|(key, has_changed)| has_changed.then_some(key))
}

/// The changed keys that are fixed for a session, though they need not show in its OPEN.
pub(super) fn transport_keys(
    old: &NeighborSettings,
    new: &NeighborSettings,
) -> impl Iterator<Item = &'static str> + use<> {
    changed([
        ("port", old.port != new.port),
        ("local-address", old.local_address != new.local_address),
        ("md5-secret", old.md5_secret != new.md5_secret),
        ("ttl-security", old.ttl_security != new.ttl_security),
        ("add-path", old.add_path != new.add_path),
        ("aigp", old.aigp != new.aigp),
        ("local-as-replace-as", old.replace_as != new.replace_as),
        ("send-non-transitive", old.send_non_transitive != new.send_non_transitive),
    ])
}

fn open_keys(old: &NeighborSettings, new: &NeighborSettings) -> impl Iterator<Item = &'static str> + use<> {
    let restarts = old.graceful_restart && new.graceful_restart;
    changed([
        ("hold-time", old.hold_time != new.hold_time),
        ("families", old.families != new.families),
        ("graceful-restart", old.graceful_restart != new.graceful_restart),
        ("restart-time", restarts && old.restart_time != new.restart_time),
        ("long-lived-stale-time", restarts && old.long_lived_stale_time != new.long_lived_stale_time),
        ("enhanced-refresh", old.enhanced_refresh != new.enhanced_refresh),
        ("extended-messages", old.extended_messages != new.extended_messages),
        ("orf", old.orf != new.orf),
        ("max-routes-per-rd", old.limits.routes_per_rd.is_some() != new.limits.routes_per_rd.is_some()),
        ("asn", new.local_as.is_some() && old.asn != new.asn),
    ])
}

impl Neighbor {
    pub(super) fn foresee_removal(&self) -> Foresight {
        let families = self.established.iter().flat_map(|established| established.routed_families().iter());
        Foresight {
            peer: self.id,
            reset: self.disruption(vec!["removed"]),
            refresh: None,
            source: Some(ProposedSource { dropped: FamilySet::ROUTED, ..ProposedSource::default() }),
            filters: families.map(|family| (family, Arc::default())).collect(),
            role: self.settings.role,
        }
    }

    /// `None` removes it. A session that is reset is taken to come back with the same routes and requests, if it can.
    pub fn foresee(&self, assignment: Option<&Assignment>, global: &Settings) -> Foresight {
        let Some(assignment) = assignment else { return self.foresee_removal() };
        let Causes { reset, refresh, .. } = self.causes(assignment, global);
        let Some(new) = self.settings_in_its_as(assignment).filter(|new| new.enabled) else {
            return Foresight { reset, ..self.foresee_removal() };
        };
        let (old, admission) = (&self.settings, global.admission(&new));
        let source = ProposedSource {
            import: new.import.clone(),
            accepted: admission.accepted.filter(|_| old.accept_route_targets != new.accept_route_targets),
            share: admission.share.filter(|share| Some(share) != self.admission.share.as_ref()),
            new_role: (old.role != new.role).then_some(new.role),
            dropped: (new.barred_in() - old.barred_in()) | (old.families - new.families),
        };
        let has_new_policy = fingerprint_of(old.import.as_deref()) != fingerprint_of(new.import.as_deref());
        let concerns_routes = has_new_policy || old.families.iter().any(|family| source.concerns_every_route(family));
        let mut filters = Vec::new();
        if let Some(established) = &self.established {
            let provisions =
                global.provisions(&new, assignment.bound.clone(), established.negotiated.families & new.families);
            for family in (established.routed_families() - established.held()).iter() {
                let filter = new.families.contains(family).then(|| self.requests.filter(family, &provisions));
                filters.push((family, Arc::new(filter.unwrap_or_default())));
            }
        }
        let source = concerns_routes.then_some(source);
        Foresight { peer: self.id, reset, refresh, source, filters, role: new.role }
    }

    pub(super) fn causes(&self, assignment: &Assignment, global: &Settings) -> Causes {
        let Some(established) = &self.established else { return Causes::default() };
        let Some(new) = self.settings_in_its_as(assignment) else {
            return Causes { reset: self.disruption(vec!["asn"]), ..Causes::default() };
        };
        let resets = self.reset_keys(&new, global);
        if !resets.is_empty() {
            return Causes { reset: self.disruption(resets), ..Causes::default() };
        }
        let mut refreshes = self.refresh_keys(&new, global);
        refreshes.retain(|(_, families)| !(*families & established.negotiated.families).is_empty());
        let incomplete = refreshes.iter().fold(FamilySet::EMPTY, |all, (_, families)| all | *families);
        let disruption = self.disruption(refreshes.into_iter().map(|(key, _)| key).collect());
        match established.negotiated.route_refresh {
            true => Causes { reset: None, refresh: disruption, incomplete },
            false => Causes { reset: disruption, refresh: None, incomplete },
        }
    }

    /// `None` if they rule out the AS that it is in.
    fn settings_in_its_as(&self, assignment: &Assignment) -> Option<Arc<NeighborSettings>> {
        match self.peer_as {
            Some(asn) => assignment.settings.in_as(asn, self.global.config.asn),
            None => Some(assignment.settings.clone()),
        }
    }

    fn reset_keys(&self, new: &NeighborSettings, global: &Settings) -> Vec<&'static str> {
        let old = &*self.settings;
        let mut keys: Vec<_> = transport_keys(old, new).collect();
        keys.extend(changed([
            ("enabled", old.enabled && !new.enabled),
            ("local-as", old.local_as != new.local_as),
            ("client", old.local_as == new.local_as && old.role != new.role),
            ("local-as-no-prepend", old.no_prepend != new.no_prepend),
        ]));
        let [before, after] = [old, new].map(|settings| SessionConfig::for_neighbor(&global.config, settings));
        if !before.offers_like(&after) {
            keys.extend(open_keys(old, new));
        }
        keys
    }

    /// Each with the families that it concerns.
    fn refresh_keys(&self, new: &NeighborSettings, global: &Settings) -> Vec<(&'static str, FamilySet)> {
        let (old, earlier) = (&*self.settings, &self.global);
        let accepts_alike = old.accept_route_targets == new.accept_route_targets;
        let is_admitted_alike = || self.admission == global.admission(new);
        let by_target = changed([
            ("accept-route-targets", !accepts_alike),
            ("route-targets", earlier.share != global.share && !is_admitted_alike()),
            ("import", accepts_alike && earlier.share == global.share && !is_admitted_alike()),
            ("legacy-communities", earlier.config.legacy_communities != global.config.legacy_communities),
        ]);
        let mut keys: Vec<_> = by_target.map(|key| (key, FamilySet::SELECTED_BY_TARGET | FamilySet::DEFAULT)).collect();
        if old.allow_own_as != new.allow_own_as {
            keys.push(("allow-own-as", FamilySet::ALL));
        }
        let unbarring = if new.import.is_some() { "import" } else { "ebgp-requires-policy" };
        keys.push((unbarring, old.barred_in() - new.barred_in()));
        for (alarm, _) in self.alarms.iter() {
            keys.extend(alarm.outdated_limit(&old.limits, &new.limits).map(|key| (key, alarm.incomplete())));
        }
        keys
    }

    fn disruption(&self, mut causes: Vec<&str>) -> Option<Disruption> {
        causes.sort_unstable();
        causes.dedup();
        let causes: Vec<_> = causes.into_iter().map(str::to_owned).collect();
        (self.established.is_some() && !causes.is_empty()).then_some(Disruption { neighbor: self.address, causes })
    }
}
