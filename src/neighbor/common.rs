//! What all neighbours have in common, and what each is given.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use foldhash::HashMap;

use super::dispatch::Sharding;
use super::startup::Startup;
use crate::config::{Config, NeighborAddress, NeighborSettings, RtcRequest};
use crate::filter::{Demand, PeerId, RtSet, Share};
use crate::wire::RtRange;

/// The configuration, with what is derived from it once.
pub struct Settings {
    pub config: Arc<Config>,
    pub share: Option<Arc<Share>>,
    /// For each list of `accept-route-targets`.
    accepted: HashMap<Vec<RtRange>, Arc<Share>>,
    /// Some neighbour is asked only for what the others need.
    pub tracks_demand: bool,
}

impl Settings {
    /// A share that was in the `earlier` settings stays the same object, which is quick to compare.
    pub fn new(config: Config, earlier: Option<&Self>) -> Self {
        let tracks_demand = config.entries().any(|(_, settings)| settings.rtc_request == RtcRequest::Needed);
        let share = match earlier.filter(|earlier| earlier.config.route_targets == config.route_targets) {
            Some(earlier) => earlier.share.clone(),
            None => config.route_targets.as_deref().map(|ranges| Arc::new(Share::new(ranges, None, config.asn))),
        };
        let mut accepted = HashMap::<Vec<RtRange>, _>::default();
        for ranges in config.entries().filter_map(|(_, settings)| settings.accept_route_targets.list()) {
            if !accepted.contains_key(ranges) {
                accepted.insert(ranges.to_vec(), Arc::new(Share::new(ranges, share.clone(), config.asn)));
            }
        }
        Self { config: Arc::new(config), share, accepted, tracks_demand }
    }

    /// What a neighbour may send and be asked for, unless that is the reflector's whole share.
    pub(super) fn accepted_targets(&self, settings: &NeighborSettings) -> Option<Arc<Share>> {
        let ranges = settings.accept_route_targets.list()?;
        let new = || Arc::new(Share::new(ranges, self.share.clone(), self.config.asn));
        Some(self.accepted.get(ranges).cloned().unwrap_or_else(new))
    }

    /// Whether the same UPDATE gives the same routes under both.
    pub(super) fn imports_like(&self, other: &Self) -> bool {
        self.share == other.share && self.config.legacy_communities == other.config.legacy_communities
    }

    /// Whether a neighbour whose own settings stay has nothing to do about a change from `self` to `new`.
    pub fn is_same_to_neighbors(&self, new: &Self) -> bool {
        self.imports_like(new) && self.tracks_demand == new.tracks_demand
    }
}

/// A neighbour, as it is configured.
#[derive(Clone)]
pub struct Assignment {
    pub id: PeerId,
    pub address: NeighborAddress,
    pub settings: Arc<NeighborSettings>,
    pub bound: Option<Arc<RtSet>>,
    /// It came through a range, and is forgotten once nothing of it is left.
    pub is_dynamic: bool,
}

pub struct Common {
    pub sharding: Sharding,
    pub(super) startup: Startup,
    demand: Mutex<Demand>,
}

impl Common {
    pub fn new(config: &Config, now: Instant) -> Self {
        Self { sharding: Sharding::new(config.shards), startup: Startup::new(config, now), demand: Mutex::default() }
    }

    pub(super) fn demand(&self) -> MutexGuard<'_, Demand> {
        self.demand.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
