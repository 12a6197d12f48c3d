//! What all neighbours have in common, and what each is given.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use bytes::Bytes;
use foldhash::HashMap;

use super::dispatch::Sharding;
use super::startup::Startup;
use crate::config::{Config, NeighborAddress, NeighborSettings, RtcRequest};
use crate::filter::{Demand, PeerId, Provisions, Retargeting, RtSet, Share};
use crate::policy::{Chain, Fingerprint};
use crate::state::{Clock, SavedStartup, Unreadable};
use crate::wire::{FamilySet, RtRange};

/// The configuration, with what is derived from it once.
pub struct Settings {
    pub config: Arc<Config>,
    pub(super) share: Option<Arc<Share>>,
    /// How many came before them.
    reloads: u64,
    /// `None` for the policies that add no RT.
    retargetings: HashMap<Fingerprint, Option<Arc<Retargeting>>>,
    /// For each import policy that adds RTs, and each list of `accept-route-targets`.
    admissions: HashMap<AdmissionKey, Admission>,
    /// Some neighbour is asked only for what the others need.
    pub tracks_demand: bool,
}

type AdmissionKey = (Option<Fingerprint>, Option<Vec<RtRange>>);

/// The RTs with which a neighbour's routes are kept, as it sends them. `None` is all of them.
#[derive(Clone, Default, PartialEq)]
pub(super) struct Admission {
    /// The reflector's share, with the RTs to which the import policy may add one of it.
    pub share: Option<Arc<Share>>,
    /// From `accept-route-targets`.
    pub accepted: Option<Arc<Share>>,
}

impl Admission {
    /// What the neighbour may be asked for.
    pub fn asked(&self) -> Option<&Arc<Share>> {
        self.accepted.as_ref().or(self.share.as_ref())
    }
}

impl Settings {
    /// A share that was in the `earlier` settings stays the same object, which is quick to compare.
    pub fn new(config: Config, earlier: Option<&Self>) -> Self {
        let tracks_demand = config.entries().any(|(_, settings)| settings.rtc_request == RtcRequest::Needed);
        let share = match earlier.filter(|earlier| earlier.config.route_targets == config.route_targets) {
            Some(earlier) => earlier.share.clone(),
            None => config.route_targets.as_deref().map(|ranges| Arc::new(Share::new(ranges, None, config.asn))),
        };
        let config = Arc::new(config);
        let (retargetings, admissions) = Default::default();
        let reloads = earlier.map_or(0, |earlier| earlier.reloads + 1);
        let mut settings = Self { config: config.clone(), share, reloads, retargetings, admissions, tracks_demand };
        for (_, neighbor) in config.entries() {
            for chain in [&neighbor.import, &neighbor.export].into_iter().flatten() {
                let retargeting = settings.retargeting(Some(chain));
                settings.retargetings.insert(chain.fingerprint(), retargeting);
            }
            let admission = settings.admission(neighbor);
            settings.admissions.insert(settings.admission_key(neighbor), admission);
        }
        settings
    }

    pub(super) fn retargeting(&self, chain: Option<&Chain>) -> Option<Arc<Retargeting>> {
        let chain = chain?;
        self.retargetings.get(&chain.fingerprint()).cloned().unwrap_or_else(|| Retargeting::of(chain).map(Arc::new))
    }

    pub(super) fn provisions(
        &self,
        settings: &NeighborSettings,
        bound: Option<Arc<RtSet>>,
        families: FamilySet,
    ) -> Provisions {
        Provisions {
            families,
            barred: settings.barred_out(),
            legacy: settings.legacy_rtc,
            bound,
            export: settings.export.clone(),
            retargeting: self.retargeting(settings.export.as_deref()),
            reloads: self.reloads,
        }
    }

    fn admission_key(&self, settings: &NeighborSettings) -> AdmissionKey {
        let adding = settings.import.as_deref().filter(|chain| self.retargeting(Some(chain)).is_some());
        (adding.map(Chain::fingerprint), settings.accept_route_targets.list().map(<[_]>::to_vec))
    }

    pub(super) fn admission(&self, settings: &NeighborSettings) -> Admission {
        if let Some(known) = self.admissions.get(&self.admission_key(settings)) {
            return known.clone();
        }
        let new = |ranges: &[RtRange], within| Arc::new(Share::new(ranges, within, self.config.asn));
        let share = match (&self.share, self.retargeting(settings.import.as_deref())) {
            (Some(share), Some(retargeting)) => retargeting.widened(&share.targets).map(|ranges| new(&ranges, None)),
            (share, _) => share.clone(),
        };
        Admission { accepted: settings.accept_route_targets.list().map(|ranges| new(ranges, share.clone())), share }
    }

    /// Whether a neighbour whose own settings stay has nothing to do about a change from `self` to `new`.
    pub fn is_same_to_neighbors(&self, new: &Self) -> bool {
        let rest = |it: &Self| (it.config.legacy_communities, it.tracks_demand);
        self.share == new.share && rest(self) == rest(new)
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

    pub fn save_startup(&self, clock: Clock) -> Option<SavedStartup> {
        self.startup.save(clock)
    }

    pub fn restore_startup(&self, saved: Option<&SavedStartup>, clock: Clock) {
        self.startup.restore(saved, clock);
    }

    pub fn save_shortlists(&self) -> Vec<(Bytes, Vec<u16>)> {
        self.demand().save_shortlists()
    }

    pub fn restore_shortlists(&self, saved: &[(Bytes, Vec<u16>)]) -> Result<(), Unreadable> {
        self.demand().restore_shortlists(saved)
    }

    pub(super) fn demand(&self) -> MutexGuard<'_, Demand> {
        self.demand.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
