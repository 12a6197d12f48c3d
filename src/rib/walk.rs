//! One peer's turn: a slice of its backlog, and a slice of its present job.

use std::sync::Arc;
use std::time::{Duration, Instant};

use roaring::RoaringBitmap;

use super::arena::BundleId;
use super::backlog::{Debt, Owed};
use super::bundle::Traits;
use super::family::FamilyRib;
use super::pulls::{AppliedPull, PullKey, covers, longest_among};
use super::receiver::Receiver;
use super::sending::{Item, send};
use super::store::Store;
use super::{EventKind, Job, Outbox, Pace};
use crate::filter::{Difference, Filter, Pull};
use crate::wire::{RouteKey, RtPrefix};

/// The routes that one turn takes on, give or take a bundle. Tests take few, to catch walks under way.
const TURN: usize = if cfg!(test) { 4 } else { 512 };
/// What applying a CP-ORF entry counts as, beside the routes that it finds.
const PULL_COST: usize = 16;

/// The way from one filter to another. New pulls come first and dropped ones last, so that a route which both
/// filters send is never withdrawn in between.
pub struct Walk {
    pub old: Arc<Filter>,
    pulls_to_set: Vec<Pull>,
    /// The bundles that are still under `old`.
    pub todo: RoaringBitmap,
    pulls_to_remove: Vec<Pull>,
    /// What the peer holds is sent again.
    resends: bool,
    started: Instant,
    visited_before: u64,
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

    fn record(&mut self, time: Duration, visited: u64) {
        self.walks += 1;
        self.routes_visited += visited;
        self.time += time;
        if let Some(bucket) = Self::BOUNDS.iter().position(|bound| time <= *bound) {
            self.by_time[bucket] += 1;
        }
    }
}

/// The bundles with a path that a filter could send.
pub fn reach<K: RouteKey>(store: &Store<K>, filter: &Filter, todo: &mut RoaringBitmap) {
    if filter.blanket().is_some() {
        todo.insert_range(0..store.bundles.slots());
        return;
    }
    let mut prefixes: Vec<RtPrefix> = filter.pulls().map(|pull| pull.entry.vpn_target.into()).collect();
    prefixes.extend(filter.selectors());
    under(store, prefixes, todo);
}

/// Adds the bundles under RT prefixes, and looks beneath none of them twice.
fn under<K: RouteKey>(store: &Store<K>, mut prefixes: Vec<RtPrefix>, todo: &mut RoaringBitmap) {
    prefixes.sort_unstable();
    prefixes.dedup_by(|later, earlier| earlier.covers(*later));
    let mut bundles: Vec<_> =
        prefixes.into_iter().flat_map(|prefix| store.bundles_under(prefix)).map(u32::from).collect();
    bundles.sort_unstable();
    todo.extend(bundles);
}

/// The bundles on which two filters may disagree.
fn affected<K: RouteKey>(store: &Store<K>, old: &Filter, new: &Filter, difference: &Difference) -> RoaringBitmap {
    let mut todo = RoaringBitmap::new();
    if difference.broad {
        [old, new].into_iter().for_each(|filter| reach(store, filter, &mut todo));
        return todo;
    }
    let selectors = difference.selectors.iter().map(|(prefix, _)| *prefix).filter(|_| new.blanket().is_none());
    under(store, selectors.chain(difference.bound.iter().copied()).collect(), &mut todo);
    let tables = difference.rds.iter().filter_map(|rd| store.table(*rd));
    todo.extend(tables.flat_map(|table| store.bundles_in(table)).map(u32::from));
    todo
}

impl<K: RouteKey> FamilyRib<K> {
    /// Gives the next peer with work a turn.
    pub fn take_turn(&mut self, outbox: &mut Outbox, clock: &impl Fn() -> Instant) {
        let Some(mut receiver) = self.receivers.next_turn() else { return };
        if receiver.pace == Pace::Free {
            self.advance(&mut receiver, outbox, clock);
            self.drain(&mut receiver, outbox);
        }
        self.receivers.end_turn(receiver);
    }

    /// Sends more than a walk's slice adds, so that the backlog empties while the walk goes on.
    fn drain(&mut self, receiver: &mut Receiver, outbox: &mut Outbox) {
        if receiver.backlog.is_empty() {
            return;
        }
        let mut taken = Vec::with_capacity(receiver.backlog.len().min(2 * TURN));
        receiver.backlog.take(2 * TURN, &mut taken);
        self.items.extend(taken.iter().map(|owed| Item::of(*owed, &self.store)));
        send(receiver, &mut self.items, &self.store, &mut self.writer, outbox);
        self.items.clear();
        for owed in taken.into_iter().filter(|owed| owed.debt == Debt::Withdraw) {
            if self.receivers.pins.unpin(owed.route) {
                self.store.reap_route(owed.route).inspect(|table| self.store.reap_table(*table));
            }
        }
    }

    fn advance(&mut self, receiver: &mut Receiver, outbox: &mut Outbox, clock: &impl Fn() -> Instant) {
        let mut work = 0;
        while let Some(key) = (work < TURN).then(|| receiver.pulls.to_recount.pop_first()).flatten() {
            work += PULL_COST + self.recount(receiver, key, outbox);
        }
        if receiver.walk.is_none() {
            match receiver.jobs.front() {
                None => return,
                Some(Job::Barrier) => return pass_barrier::<K>(receiver, outbox),
                Some(&job) => self.start_walk(receiver, job, clock()),
            }
        }
        work = 0;
        while let Some(walk) = receiver.walk.as_mut().filter(|_| work < TURN) {
            work += if let Some(pull) = walk.pulls_to_set.pop() {
                PULL_COST + self.apply_pull(receiver, &pull, true, outbox)
            } else if let Some(bundle) = walk.todo.min() {
                walk.todo.remove(bundle);
                1 + self.visit(receiver, BundleId(bundle), outbox)
            } else if let Some(pull) = walk.pulls_to_remove.pop() {
                PULL_COST + self.apply_pull(receiver, &pull, false, outbox)
            } else {
                self.receivers.stats.record(clock() - walk.started, receiver.visited - walk.visited_before);
                self.receivers.walking.retain(|peer| *peer != receiver.recipient.peer);
                receiver.walk = None;
                0
            };
        }
    }

    fn start_walk(&mut self, receiver: &mut Receiver, job: Job, started: Instant) {
        let (peer, resends) = (receiver.recipient.peer, job == Job::Resend);
        receiver.jobs.pop_front();
        let new = if resends { receiver.filter.clone() } else { receiver.recipient.filter.load_full() };
        // A peer that holds nothing can take the new bars at once, before any pull is applied.
        let old = if receiver.filter.is_closed() { Arc::new(new.closed()) } else { receiver.filter.clone() };
        let difference = old.difference(&new);
        let mut todo = affected(&self.store, &old, &new, &difference);
        if resends {
            reach(&self.store, &new, &mut todo);
        }
        let interest = &mut self.receivers.interest;
        interest.set_everything(peer, new.blanket().is_some());
        difference.selectors.iter().for_each(|&(prefix, selects)| interest.set_prefix(peer, prefix, selects));
        self.receivers.walking.push(peer);
        let Difference { pulls_set: pulls_to_set, pulls_removed: pulls_to_remove, .. } = difference;
        let visited_before = receiver.visited;
        receiver.filter = new;
        receiver.walk =
            Some(Box::new(Walk { old, pulls_to_set, todo, pulls_to_remove, resends, started, visited_before }));
    }

    /// Brings one bundle under the new filter, and gives the routes visited.
    fn visit(&mut self, receiver: &mut Receiver, id: BundleId, outbox: &mut Outbox) -> usize {
        let (store, recipient) = (&self.store, &receiver.recipient);
        let (class, members) = (&store.bundles[id].class, store.bundles[id].members.len());
        let Some(walk) = receiver.walk.as_ref().filter(|_| members > 0) else { return 0 };
        let filters = [&*walk.old, &*receiver.filter];
        let may_be_pulled = receiver.pulls.concern(class);
        let standing = filters.map(|filter| {
            recipient.admits(filter, class).ok()?;
            Some(filter.selects(&class.targets).is_some()).filter(|is_selected| *is_selected || may_be_pulled)
        });
        let has_prefix_orf = filters.iter().any(|filter| filter.has_prefix_orf());
        if standing == [None; 2] || standing[0] == standing[1] && !has_prefix_orf && !walk.resends {
            return 0;
        }
        let is_particular = may_be_pulled || has_prefix_orf || class.traits.has(Traits::LARGE);
        let whole = Debt::between(standing[0].is_some(), standing[1].is_some());
        for (route, _, path) in (0..members).filter_map(|slot| store.member(id, slot)).filter(|m| m.1 < recipient.paths)
        {
            let debt = if is_particular {
                let [old, new] = filters.map(|filter| receiver.verdict_under(filter, store, route, &path));
                (old != new || walk.resends)
                    .then(|| receiver.debt((K::FAMILY, class.rd), old.is_ok(), Some(&new), outbox))
                    .flatten()
            } else {
                whole
            };
            if let Some(debt) = debt.filter(|debt| *debt != Debt::Replace || walk.resends) {
                self.items
                    .push(Item { owed: Owed { debt, path_id: recipient.path_id(&path), route }, path: Some(path) });
            }
        }
        if receiver.lags() {
            self.items.iter().for_each(|item| receiver.backlog.note(item.owed, &mut self.receivers.pins));
        } else {
            send(receiver, &mut self.items, store, &mut self.writer, outbox);
        }
        self.items.clear();
        receiver.visited += members as u64;
        members
    }

    /// Sets or removes one CP-ORF entry, and gives the routes and other entries that it looked at.
    fn apply_pull(&mut self, receiver: &mut Receiver, pull: &Pull, sets: bool, outbox: &mut Outbox) -> usize {
        let (routes, key, peer) = (covers(&mut self.store, &pull.entry), PullKey::of(pull), receiver.recipient.peer);
        let store = &self.store;
        let (mut offered, mut neighbours) = (Vec::new(), 0);
        for &route in &routes {
            for (path_id, path) in receiver.recipient.offered(&store.paths(route)) {
                // One route may cover very many hosts. While another entry gives it the same mark, nothing changes.
                let (class, destination) = (store.class(path), store.routes[route].key.destination());
                let marks_alike = |other: &Pull| {
                    neighbours += 1;
                    other.id != pull.id
                        && other.entry.import_target == pull.entry.import_target
                        && other.matches(destination)
                };
                if receiver.pulls.within(class, destination).any(marks_alike) {
                    continue;
                }
                offered.push((route, path_id, path.clone(), receiver.verdict(store, route, path)));
            }
        }
        match (receiver.pulls.applied.get_mut(&key), sets) {
            (Some(applied), true) => applied.pull = *pull,
            (None, true) => {
                let longest = longest_among(store, &routes, pull);
                receiver.pulls.applied.insert(key, AppliedPull { pull: *pull, longest });
                self.receivers.pull_index.insert(peer, key);
                if pull.tracks_longest {
                    self.receivers.tracked_pulls += 1;
                    receiver.report(EventKind::Longest(K::FAMILY, pull.id, longest), outbox);
                }
            }
            (_, false) => {
                receiver.pulls.applied.remove(&key);
                self.receivers.pull_index.remove(peer, key);
                self.receivers.tracked_pulls -= usize::from(pull.tracks_longest);
            }
        }
        for (route, path_id, path, old) in offered {
            let (new, rd) = (receiver.verdict(store, route, &path), store.class(&path).rd);
            if let Some(debt) =
                (old != new).then(|| receiver.debt((K::FAMILY, rd), old.is_ok(), Some(&new), outbox)).flatten()
            {
                receiver.backlog.note(Owed { debt, path_id, route }, &mut self.receivers.pins);
            }
        }
        receiver.visited += routes.len() as u64;
        routes.len() + neighbours
    }

    fn recount(&mut self, receiver: &mut Receiver, key: PullKey, outbox: &mut Outbox) -> usize {
        let Some(applied) = receiver.pulls.applied.get_mut(&key) else { return 0 };
        let (pull, routes) = (applied.pull, covers(&mut self.store, &applied.pull.entry));
        let longest = longest_among(&self.store, &routes, &pull);
        if std::mem::replace(&mut applied.longest, longest) != longest {
            receiver.report(EventKind::Longest(K::FAMILY, pull.id, longest), outbox);
        }
        routes.len()
    }
}

fn pass_barrier<K: RouteKey>(receiver: &mut Receiver, outbox: &mut Outbox) {
    let rounds = receiver.backlog.rounds();
    if receiver.backlog.is_empty() || rounds >= *receiver.barrier_round.get_or_insert(rounds + 2) {
        receiver.jobs.pop_front();
        receiver.barrier_round = None;
        receiver.report(EventKind::Passed(K::FAMILY), outbox);
    }
}
