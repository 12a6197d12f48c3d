//! A peer's new filter takes effect: its RTs and RDs become a walk, and its CP-ORF entries are applied one by one.
//! The longest cover of an entry then follows the table.

use std::sync::Arc;
use std::time::Instant;

use smallvec::SmallVec;

use super::Export;
use super::covers::Finder;
use super::outbox::Outbox;
use super::pulls::{AppliedPull, PullCursor, PullKey};
use super::turn::SLICE;
use super::walk::{affected, renewed};
use crate::filter::{Filter, PeerId, Pull};
use crate::rib::EventKind;
use crate::rib::store::{BundleId, Change, Class, Place, RouteId, Store, Traits};
use crate::wire::{CoveringOrf, Destination, RouteKey};

/// What applying a CP-ORF entry counts as, beside the routes that it finds.
const PULL_COST: usize = 16;
/// The other entries that are searched for one with the same effect on a route. Past them it is sent again.
const ENTRIES_SEARCHED: usize = 64;

/// Whether a best path of this class counts towards the longest cover of an entry.
fn is_candidate(class: &Class, entry: &CoveringOrf) -> bool {
    !class.traits.has(Traits::ROUTE_FILTER) && !class.is_rejected() && class.targets.contains(&entry.vpn_target)
}

fn longest_cover<K: RouteKey>(pull: &Pull, finder: &Finder<'_>, store: &Store<K>) -> Option<u8> {
    let counts = |route| store.paths(route).first().is_some_and(|best| is_candidate(store.class(best), &pull.entry));
    let mut candidates = finder.candidates(&pull.entry, store).into_iter();
    pull.cover(candidates.find(|route| finder.routes(*route, store).any(counts))?)
}

impl Export {
    /// Takes the peer's newest filter once the last is applied, and does a slice of what its CP-ORF entries need.
    pub(super) fn follow_filter<K: RouteKey>(
        &mut self,
        peer: PeerId,
        newest: Option<Arc<Filter>>,
        store: &Store<K>,
        outbox: &mut Outbox,
        clock: &impl Fn() -> Instant,
    ) {
        let receiver = &mut self.receivers[peer];
        if !receiver.walk.is_running() && (receiver.has_new_filter || receiver.walk.awaits_start()) {
            receiver.walk.start(clock());
            self.walks_running += 1;
        }
        if let Some(new) = newest.filter(|_| !receiver.pulls.are_changing()) {
            self.take_filter(peer, new, store);
        }
        let mut work = 0;
        while work < SLICE {
            let pulls = &self.receivers[peer].pulls;
            work += match (pulls.to_set.last(), pulls.to_remove.last(), pulls.to_recount.first()) {
                (Some(&pull), _, _) => self.apply_pull(peer, pull, Some(pull), store, outbox),
                (None, Some(&pull), _) => self.apply_pull(peer, pull, None, store, outbox),
                (None, None, Some(&key)) => self.recount(peer, key, store, outbox),
                (None, None, None) => break,
            };
        }
        let pulls = &mut self.receivers[peer].pulls;
        if !pulls.are_changing() {
            (pulls.to_set, pulls.to_remove, pulls.reconsidered) = Default::default();
        }
    }

    fn take_filter<K: RouteKey>(&mut self, peer: PeerId, new: Arc<Filter>, store: &Store<K>) {
        let receiver = &mut self.receivers[peer];
        let difference = receiver.filter.difference(&new);
        let bundles = affected(store, &receiver.filter, &new, &difference);
        // The peer may have flushed what it gave up, though it has yet to be sent the withdrawals.
        let (adj_rib_out, waiting) = (&self.groups[receiver.group].adj_rib_out, receiver.walk.still_to_visit(&bundles));
        let is_in_doubt = |id| receiver.filter.alters_targets() || !receiver.may_want(store.class_of(id));
        let was_given_up = |id: &u32| {
            let state = adj_rib_out.get(BundleId(*id)).and_then(|out| out.state_of(peer));
            state.is_some_and(|state| !state.held.is_empty()) && is_in_doubt(BundleId(*id))
        };
        let mut resent = renewed(store, &new, &difference.renewed);
        resent.extend(waiting.iter().filter(was_given_up));
        receiver.walk.resend(resent);
        receiver.walk.add(bundles);
        if receiver.filter.sends_any() {
            let rejudged = self.changed_scope.bundles(store, &receiver.filter, &new);
            receiver.walk.replace_policy(receiver.filter.shared_export(), rejudged);
        }
        self.interest.set_everything(peer, new.may_select_any());
        for &prefix in &difference.selectors {
            self.interest.set_prefix(peer, prefix, new.has_selector(prefix));
        }
        (receiver.pulls.to_set, receiver.pulls.to_remove) = (difference.pulls_set, difference.pulls_removed);
        (receiver.filter, receiver.has_new_filter) = (new, false);
    }

    /// Makes the next entry in the peer's lists `new`, unless an index has to be built first. Gives the work done.
    fn apply_pull<K: RouteKey>(
        &mut self,
        peer: PeerId,
        pull: Pull,
        new: Option<Pull>,
        store: &Store<K>,
        outbox: &mut Outbox,
    ) -> usize {
        let (key, target, receiver) = (PullKey::of(&pull), pull.entry.vpn_target, &mut self.receivers[peer]);
        let finder = match self.covers.finder(target, store) {
            Ok(finder) => finder,
            Err(work) => return work,
        };
        let old = receiver.pulls.applied.remove(&key);
        let (mut routes, mut work) = (Vec::<RouteId>::new(), PULL_COST + finder.cost());
        for route in finder.candidates(&pull.entry, store) {
            let matches = |pull: Option<Pull>| pull.is_some_and(|pull| pull.matches(route));
            // One route may cover very many hosts. While another entry gives it the same mark, nothing changes.
            let marks_alike =
                |other: &Pull| other.entry.import_target == pull.entry.import_target && other.matches(route);
            if matches(old.map(|old| old.pull)) == matches(new)
                || receiver.pulls.reconsidered.contains(&(target, route))
                || receiver.pulls.within(target, route).take(ENTRIES_SEARCHED).any(marks_alike)
            {
                continue;
            }
            let before = routes.len();
            routes.extend(finder.routes(route, store));
            work += finder.cost();
            if routes.len() > before {
                receiver.pulls.reconsidered.insert((target, route));
            }
        }
        match (old, new) {
            (Some(old), Some(pull)) => {
                receiver.pulls.applied.insert(key, AppliedPull { pull, ..old });
            }
            (None, Some(pull)) => {
                let longest = if pull.tracks_longest { longest_cover(&pull, &finder, store) } else { None };
                receiver.pulls.applied.insert(key, AppliedPull { pull, longest });
                self.pull_index.insert(peer, key, pull.tracks_longest);
                if pull.tracks_longest {
                    receiver.report(EventKind::Longest(store.family(), pull.id, longest), outbox);
                }
            }
            (_, None) => {
                self.pull_index.remove(peer, key, pull.tracks_longest);
                if !self.pull_index.has_target(target) {
                    self.covers.remove(target);
                }
            }
        }
        let list = if new.is_some() { &mut receiver.pulls.to_set } else { &mut receiver.pulls.to_remove };
        list.pop();
        routes.sort_unstable();
        routes.dedup();
        receiver.note_visited(routes.len());
        let offered = receiver.recipient.paths;
        for &route in &routes {
            let paths = store.paths(route);
            for path in store.best(&paths, offered).filter(|path| store.class(path).targets.contains(&target)) {
                self.reconsider(peer, path.place, store);
            }
        }
        work + routes.len()
    }

    fn recount<K: RouteKey>(&mut self, peer: PeerId, key: PullKey, store: &Store<K>, outbox: &mut Outbox) -> usize {
        let (receiver, mut work) = (&mut self.receivers[peer], PULL_COST);
        if let Some(applied) = receiver.pulls.applied.get_mut(&key) {
            let (pull, earlier) = (applied.pull, applied.longest);
            let finder = match self.covers.finder(pull.entry.vpn_target, store) {
                Ok(finder) => finder,
                Err(work) => return work,
            };
            let longest = longest_cover(&pull, &finder, store);
            applied.longest = longest;
            work += finder.cost();
            if longest != earlier {
                receiver.report(EventKind::Longest(store.family(), pull.id, longest), outbox);
            }
        }
        receiver.pulls.to_recount.remove(&key);
        work
    }

    /// Keeps the longest cover of each entry that wants it, as a route's best path changes.
    #[inline]
    pub(super) fn track_longest<K: RouteKey>(&mut self, change: &Change, store: &Store<K>, outbox: &mut Outbox) {
        let [old, new] = [change.old_first, Some(change.new_first)]
            .map(|first| first.filter(|first: &Place| !first.is_withdrawn()).map(|first| first.bundle));
        if old == new {
            return;
        }
        let route: Destination = store.key(change.route).destination();
        let mut entries = SmallVec::<[_; 4]>::new();
        for bundle in [old, new].into_iter().flatten() {
            let note = |peer, key| entries.push((peer, key));
            self.pull_index.each_within(store.class_of(bundle), route, &mut PullCursor::default(), note);
        }
        for (peer, key) in entries {
            let receiver = &mut self.receivers[peer];
            let Some(applied) = receiver.pulls.applied.get_mut(&key).filter(|entry| entry.pull.tracks_longest) else {
                continue;
            };
            let (pull, length) = (applied.pull, applied.pull.cover(route));
            let counts = new.is_some_and(|best| is_candidate(store.class_of(best), &pull.entry));
            if counts && length > applied.longest {
                applied.longest = length;
                receiver.report(EventKind::Longest(store.family(), pull.id, length), outbox);
            } else if !counts && length.is_some() && length == applied.longest {
                receiver.pulls.to_recount.insert(key);
                self.receivers.wake(peer);
            }
        }
    }
}
