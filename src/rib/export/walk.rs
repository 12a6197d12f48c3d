//! The bundles that one peer has yet to be visited in, for a new filter or a refresh.

use std::sync::Arc;
use std::time::{Duration, Instant};

use roaring::RoaringBitmap;

use super::bundle_queue::BundleQueue;
use crate::filter::{Difference, Filter, Renewed};
use crate::policy::{Chain, Fingerprint, Scope, changed_scope, fingerprint_of};
use crate::rib::store::{BundleId, Store};
use crate::wire::{RouteDistinguisher, RouteKey, RouteTarget, RtPrefix};

/// The lowest ids go first. A first table was sent from there, so what a new filter takes back goes before the rest.
#[derive(Default)]
pub struct Walk {
    bundles: BundleQueue,
    /// Those of them in which all that the peer holds is sent again.
    resent: RoaringBitmap,
    /// The export policy under which the peer was sent what it holds in some of them.
    earlier_policy: Option<(Option<Arc<Chain>>, RoaringBitmap)>,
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

    /// One earlier policy is remembered. What the peer still holds under the one before it is all sent again.
    pub fn replace_policy(&mut self, earlier: Option<Arc<Chain>>, bundles: RoaringBitmap) {
        if bundles.is_empty() {
            return;
        }
        if let Some((_, overtaken)) = self.earlier_policy.take() {
            self.resend(overtaken);
        }
        self.bundles.add(bundles.clone());
        self.earlier_policy = Some((earlier, bundles));
    }

    /// The earlier policy, at the first visit of a bundle since that was replaced.
    #[inline]
    pub fn take_earlier_policy(&mut self, bundle: BundleId) -> Option<Option<Arc<Chain>>> {
        let (chain, bundles) = self.earlier_policy.as_mut()?;
        let earlier = bundles.remove(bundle.0).then(|| chain.clone());
        if bundles.is_empty() {
            self.earlier_policy = None;
        }
        earlier
    }

    /// Those of the bundles that it has yet to visit.
    pub fn still_to_visit(&mut self, bundles: &RoaringBitmap) -> RoaringBitmap {
        let all = self.bundles.take();
        let common = &all & bundles;
        self.bundles.add(all);
        common
    }

    pub fn has_resends(&self) -> bool {
        !self.resent.is_empty() || self.earlier_policy.is_some()
    }

    pub fn resends(&self, bundle: BundleId) -> bool {
        self.resent.contains(bundle.0)
    }

    /// As [`Self::take_earlier_policy`], and it stays.
    pub fn earlier_policy(&self, bundle: BundleId) -> Option<Option<&Chain>> {
        let (chain, bundles) = self.earlier_policy.as_ref()?;
        bundles.contains(bundle.0).then_some(chain.as_deref())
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
    if filter.may_select_any() {
        let mut all = RoaringBitmap::new();
        all.insert_range(0..store.bundles_end());
        return all;
    }
    under(store, filter.pulls().map(|pull| pull.entry.vpn_target.into()).chain(filter.selectors()).collect())
}

fn under<K: RouteKey>(store: &Store<K>, prefixes: Vec<RtPrefix>) -> RoaringBitmap {
    store.by_target().bundles_under(prefixes).into_iter().map(u32::from).collect()
}

/// The bundles on which two filters may disagree, their CP-ORF entries and policies apart.
pub fn affected<K: RouteKey>(store: &Store<K>, old: &Filter, new: &Filter, difference: &Difference) -> RoaringBitmap {
    if difference.broad {
        return reach(store, old) | reach(store, new);
    }
    let selectors = difference.selectors.iter().copied().filter(|_| new.blanket().is_none());
    let mut bundles = under(store, selectors.chain(difference.targets.iter().copied()).collect());
    bundles.extend(of_rds(store, &difference.rds));
    bundles
}

/// The bundles with the RTs or RDs of a scope, of those whose RTs `is_wanted`. `None` if they may be any.
pub fn in_scope<K: RouteKey>(
    store: &Store<K>,
    scope: &Scope,
    is_wanted: impl Fn(&[RouteTarget]) -> bool,
) -> Option<RoaringBitmap> {
    if scope.is_everything {
        return None;
    }
    let by_target = store.by_target().some_bundles_under(scope.targets.clone(), &is_wanted);
    let mut bundles: RoaringBitmap = by_target.into_iter().map(u32::from).collect();
    bundles.extend(of_rds(store, &scope.rds).filter(|id| is_wanted(&store.class_of(BundleId(*id)).targets)));
    Some(bundles)
}

/// Where the last two export policies that were compared differ. The next peer mostly has the same two.
#[derive(Default)]
pub struct ChangedScope(Option<([Option<Fingerprint>; 2], Scope)>);

impl ChangedScope {
    /// The bundles that either filter could send, and on which their export policies may disagree.
    pub fn bundles<K: RouteKey>(&mut self, store: &Store<K>, old: &Filter, new: &Filter) -> RoaringBitmap {
        let policies = [old, new].map(|filter| fingerprint_of(filter.export()));
        if policies[0] == policies[1] {
            return RoaringBitmap::new();
        }
        self.0.take_if(|(known, _)| *known != policies);
        let (_, scope) = self.0.get_or_insert_with(|| (policies, changed_scope(old.export(), new.export())));
        let has_pulls = [old, new].iter().any(|filter| filter.pulls().next().is_some());
        let is_wanted = |targets: &[_]| has_pulls || old.may_select(targets) || new.may_select(targets);
        in_scope(store, scope, is_wanted).unwrap_or_else(|| reach(store, old) | reach(store, new))
    }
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
