//! The bundles that one peer has yet to be visited in, for a new filter or a refresh.

use std::time::{Duration, Instant};

use roaring::RoaringBitmap;

use super::bundle_queue::BundleQueue;
use crate::filter::{Difference, Filter, Renewed};
use crate::rib::store::{BundleId, Store};
use crate::wire::{RouteDistinguisher, RouteKey, RtPrefix};

/// The lowest ids go first. A first table was sent from there, so what a new filter takes back goes before the rest.
#[derive(Default)]
pub struct Walk {
    bundles: BundleQueue,
    /// Those of them in which all that the peer holds is sent again.
    resent: RoaringBitmap,
    /// When it began, and the routes that it has visited since. Only a walk for a filter or a refresh is counted.
    running: Option<(Instant, u64)>,
}

impl Walk {
    pub fn has_bundles(&self) -> bool {
        !self.bundles.is_empty()
    }

    pub fn is_running(&self) -> bool {
        self.running.is_some()
    }

    pub fn awaits_start(&self) -> bool {
        !self.resent.is_empty() && !self.is_running()
    }

    pub fn memory(&self) -> usize {
        self.bundles.memory() + self.resent.serialized_size()
    }

    pub fn start(&mut self, now: Instant) {
        self.running.get_or_insert((now, 0));
    }

    /// Gives when it began and the routes that it visited, if it was running.
    pub fn finish(&mut self) -> Option<(Instant, u64)> {
        self.running.take()
    }

    pub fn note_visited(&mut self, routes: usize) {
        if let Some((_, visited)) = &mut self.running {
            *visited += routes as u64;
        }
    }

    pub fn add(&mut self, bundles: RoaringBitmap) {
        self.bundles.add(bundles);
    }

    pub fn insert(&mut self, bundle: BundleId) {
        self.bundles.insert(bundle);
    }

    #[inline]
    pub fn pop(&mut self) -> Option<BundleId> {
        self.bundles.pop()
    }

    pub fn resend(&mut self, bundles: RoaringBitmap) {
        self.resent |= &bundles;
        self.bundles.add(bundles);
    }

    /// Those of the bundles that it has yet to visit.
    pub fn still_to_visit(&mut self, bundles: &RoaringBitmap) -> RoaringBitmap {
        let all = self.bundles.take();
        let common = &all & bundles;
        self.bundles.add(all);
        common
    }

    pub fn resend_all(&mut self) {
        self.resent = self.bundles.take();
        self.bundles.add(self.resent.clone());
    }

    #[inline]
    pub fn take_resend(&mut self, bundle: BundleId) -> bool {
        self.resent.remove(bundle.0)
    }
}

/// The bundles with a path that a filter could send.
pub fn reach<K: RouteKey>(store: &Store<K>, filter: &Filter) -> RoaringBitmap {
    if filter.blanket().is_some() {
        let mut all = RoaringBitmap::new();
        all.insert_range(0..store.bundles_end());
        return all;
    }
    under(store, filter.pulls().map(|pull| pull.entry.vpn_target.into()).chain(filter.selectors()).collect())
}

fn under<K: RouteKey>(store: &Store<K>, prefixes: Vec<RtPrefix>) -> RoaringBitmap {
    store.by_target().bundles_under(prefixes).into_iter().map(u32::from).collect()
}

/// The bundles on which two filters may disagree, their CP-ORF entries apart.
pub fn affected<K: RouteKey>(store: &Store<K>, old: &Filter, new: &Filter, difference: &Difference) -> RoaringBitmap {
    if difference.broad {
        return reach(store, old) | reach(store, new);
    }
    let selectors = difference.selectors.iter().copied().filter(|_| new.blanket().is_none());
    let mut bundles = under(store, selectors.chain(difference.bound.iter().copied()).collect());
    bundles.extend(of_rds(store, &difference.rds));
    bundles
}

/// The bundles that a peer with this filter has asked for again.
pub fn renewed<K: RouteKey>(store: &Store<K>, filter: &Filter, renewed: &Renewed) -> RoaringBitmap {
    if renewed.everything {
        return reach(store, filter);
    }
    let mut bundles = under(store, renewed.selectors.clone());
    bundles.extend(of_rds(store, &renewed.rds));
    bundles
}

fn of_rds<K: RouteKey>(store: &Store<K>, rds: &[RouteDistinguisher]) -> impl Iterator<Item = u32> {
    let tables = rds.iter().filter_map(|rd| store.table_of(*rd));
    tables.flat_map(|table| store.bundles_in(table)).map(u32::from)
}

/// The finished walks of one family in one shard.
#[derive(Clone, Copy, Debug, Default)]
pub struct WalkStats {
    pub walks: u64,
    pub routes_visited: u64,
    /// From start to end, with the waits for slow peers.
    pub time: Duration,
    /// The walks that took at most each of [`Self::BOUNDS`], and more than the one before.
    pub by_time: [u64; Self::BOUNDS.len()],
}

impl WalkStats {
    pub const BOUNDS: [Duration; 6] = {
        let micros = Duration::from_micros;
        [micros(100), micros(1_000), micros(10_000), micros(100_000), micros(1_000_000), micros(10_000_000)]
    };

    pub(super) fn record(&mut self, time: Duration, visited: u64) {
        self.walks += 1;
        self.routes_visited += visited;
        self.time += time;
        if let Some(bucket) = Self::BOUNDS.iter().position(|bound| time <= *bound) {
            self.by_time[bucket] += 1;
        }
    }
}
