//! One peer's turn: its newest filter, a slice of its backlog, and a slice of its walk.

use std::time::Instant;

use bytes::Bytes;

use super::Export;
use super::bundle_out::{BundleOut, Cached, Cohort};
use super::encode::Delta;
use super::evaluation::{Evaluation, Evaluations};
use super::outbox::Outbox;
use super::plan::{Plan, Planner};
use super::receiver::Counted;
use crate::filter::{PeerId, PeerSet};
use crate::rib::store::{BundleId, Place, Slots, Store};
use crate::rib::{EventKind, Pace};
use crate::wire::{Family, RouteKey};

/// The routes that a slice takes on, give or take a bundle. Tests take few, to catch walks under way.
pub const SLICE: usize = if cfg!(test) { 4 } else { 512 };
/// Messages of this many octets add one route to the cost of a slice.
const OCTETS_FOR_A_ROUTE: usize = 64;
/// How often a barrier waits again for the backlog, into which a route may have moved from a bundle that the walk had
/// yet to visit. A peer that reads more slowly than the table changes always has one.
const BARRIER_ROUNDS: u8 = 8;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Occasion {
    Backlog,
    Walk,
}

impl Export {
    /// Gives the next peer with work a turn. The clock only times the walks.
    /// `settled` counts the reloads whose import policies are in effect, and is `None` during one. A peer with the filter
    /// of a later reload waits for [`Self::release_filters`].
    pub fn take_turn<K: RouteKey>(
        &mut self,
        store: &mut Store<K>,
        outbox: &mut Outbox,
        settled: Option<u64>,
        clock: &impl Fn() -> Instant,
    ) {
        let Some(peer) = self.receivers.next_turn() else { return };
        let receiver = &self.receivers[peer];
        let newest = receiver.has_new_filter.then(|| receiver.recipient.filter.load_full());
        if receiver.is_leaving {
            self.erase_some(peer, store);
        } else if newest.as_ref().is_some_and(|filter| settled.is_none_or(|reloads| filter.reloads() > reloads)) {
            return self.with_held_filters.insert(peer);
        } else {
            self.follow_filter(peer, newest, store, outbox, clock);
            if self.receivers[peer].has_settled_filter() && self.receivers[peer].pace == Pace::Free {
                self.drain(peer, Occasion::Backlog, store, outbox);
                self.drain(peer, Occasion::Walk, store, outbox);
                self.finish(peer, store.family(), outbox, clock);
            }
        }
        self.receivers.wake(peer);
    }

    pub fn release_filters(&mut self) {
        for peer in std::mem::take(&mut self.with_held_filters).iter() {
            self.receivers.wake(peer);
        }
    }

    fn drain<K: RouteKey>(&mut self, peer: PeerId, occasion: Occasion, store: &mut Store<K>, outbox: &mut Outbox) {
        let mut work = 0;
        while work < SLICE {
            let receiver = &mut self.receivers[peer];
            let next = if occasion == Occasion::Walk { receiver.walk.pop() } else { receiver.backlog.pop() };
            let Some(bundle) = next else { break };
            let before = outbox.size();
            work += 1 + match occasion {
                Occasion::Backlog => self.visit_backlog(peer, bundle, store, outbox),
                Occasion::Walk => self.visit(peer, bundle, occasion, store, outbox),
            };
            work += (outbox.size() - before) / OCTETS_FOR_A_ROUTE;
        }
        self.cache.trim(&mut self.groups);
    }

    /// Ends a walk that has no bundle left, and lets a barrier pass behind it.
    fn finish(&mut self, peer: PeerId, family: Family, outbox: &mut Outbox, clock: &impl Fn() -> Instant) {
        let receiver = &mut self.receivers[peer];
        if receiver.walk.has_bundles() {
            return;
        }
        let finished = receiver.walk.finish();
        match receiver.barrier {
            Some(rounds @ ..BARRIER_ROUNDS) if !receiver.backlog.is_empty() => {
                receiver.walk.add(receiver.backlog.take());
                receiver.barrier = Some(rounds + 1);
            }
            Some(_) => {
                receiver.barrier = None;
                receiver.report(EventKind::Passed(family), outbox);
            }
            None => {}
        }
        if let Some((started, visited)) = finished {
            self.stats.record(clock() - started, visited);
            self.end_walk();
        }
    }

    pub(super) fn end_walk(&mut self) {
        self.walks_running -= 1;
        if self.walks_running == 0 {
            self.cache.clear(&mut self.groups);
        }
    }

    /// Takes along the peers that have missed the same and have room. Their own turns then find nothing to do.
    fn visit_backlog<K: RouteKey>(
        &mut self,
        peer: PeerId,
        bundle: BundleId,
        store: &mut Store<K>,
        outbox: &mut Outbox,
    ) -> usize {
        let index = self.receivers[peer].group;
        let cohort = self.groups[index].adj_rib_out.get(bundle).and_then(|out| out.cohort_of(peer));
        let Some(cohort) = cohort.filter(|cohort| !cohort.state.changed.is_empty()) else { return 0 };
        // What an earlier policy has sent is compared in a visit of the peer's own.
        let may_share =
            |peer: &PeerId| self.receivers.get(*peer).is_some_and(|it| it.walk.earlier_policy(bundle).is_none());
        if !may_share(&peer) {
            return self.visit(peer, bundle, Occasion::Backlog, store, outbox);
        }
        let (mut with_room, state) = (cohort.peers.clone(), cohort.state);
        with_room.remove_all(self.receivers.congested());
        let peers: PeerSet = with_room.iter().filter(may_share).collect();
        let count = peers.len();
        if count == 1 {
            return self.visit(peer, bundle, Occasion::Backlog, store, outbox);
        }
        self.catch_up((index, bundle), Cohort { peers, state }, store, outbox);
        count + state.changed.len()
    }

    /// Brings a peer up to date in one bundle, and gives the routes that this concerned.
    fn visit<K: RouteKey>(
        &mut self,
        peer: PeerId,
        bundle: BundleId,
        occasion: Occasion,
        store: &mut Store<K>,
        outbox: &mut Outbox,
    ) -> usize {
        let receiver = &mut self.receivers[peer];
        let resends = occasion == Occasion::Walk && receiver.walk.take_resend(bundle);
        let earlier_policy = receiver.walk.take_earlier_policy(bundle);
        let (index, group) = (receiver.group, &mut self.groups[receiver.group]);
        let Some(class) = store.bundle(bundle).map(|bundle| &bundle.class) else { return 0 };
        if !group.adj_rib_out.has(bundle) && !receiver.may_want(class) {
            return 0;
        }
        let mut out = group.take_bundle(bundle, store);
        // The first path that it offers finds all peers that select it, but only while it has none.
        if out.offered().is_empty() && !out.has_peers() {
            group.adj_rib_out.remove(bundle);
            return 0;
        }
        let (before, offered, mut evaluations) = (out.remove(peer), out.offered(), out.take_evaluations());
        let (mut state, octets_kept) = (before, evaluations.memory());
        if resends {
            state.changed |= state.held;
        } else if let Some(earlier) = earlier_policy {
            let (chains, slots) =
                ([earlier.as_deref(), receiver.filter.export()], (state.held - state.changed) & offered);
            state.changed |= evaluations.differing(chains, group.profile, (store, bundle), slots);
        }
        let scope = if occasion == Occasion::Walk { Slots::ALL } else { state.changed };
        let mut planner =
            Planner { store, group, bundle, offered, selectors: None, evaluations, awaited: Vec::new(), judged: 0 };
        let plan = planner.plan(receiver, state, scope, outbox);
        let Planner { evaluations, awaited, judged, .. } = planner;
        let done = self.send(peer, (bundle, &mut out), (&plan, evaluations.get(plan.policy)), store, outbox);
        if !evaluations.is_empty() {
            self.keep_evaluations(peer, (bundle, &mut out), evaluations, octets_kept);
        }
        let routes = judged.max((done.announce | done.withdraw).len());
        let (after, receiver) = (plan.outcome(state.held, &done), &mut self.receivers[peer]);
        receiver.count(Counted::between(&before, &after.unwrap_or_default()));
        if occasion == Occasion::Walk {
            receiver.note_visited(routes);
        }
        if done != plan.delta && occasion == Occasion::Walk {
            receiver.walk.insert(bundle);
        } else if after.is_some_and(|state| !state.changed.is_empty()) {
            receiver.backlog.insert(bundle);
        }
        if let Some(state) = after {
            out.add(PeerSet::from_iter([peer]), state);
        }
        self.groups[index].adj_rib_out.put_back(bundle, out);
        for (peer, place) in awaited {
            self.reconsider(peer, place, store);
        }
        if !done.withdraw.is_empty() {
            self.reap(bundle, store);
        }
        routes
    }

    #[inline]
    fn others_may_follow(&self, peer: PeerId, out: &BundleOut) -> bool {
        self.walks_running > usize::from(self.receivers[peer].walk.is_running()) || out.has_lagging_peers()
    }

    /// The cache has counted `octets` of them already.
    fn keep_evaluations(
        &mut self,
        peer: PeerId,
        (bundle, out): (BundleId, &mut BundleOut),
        evaluations: Evaluations,
        octets: usize,
    ) {
        if !self.others_may_follow(peer, out) {
            return;
        }
        if evaluations.memory() > octets {
            self.cache.add(self.receivers[peer].group, bundle, evaluations.memory() - octets);
        }
        out.keep_evaluations(evaluations);
    }

    /// Sends what a plan says, or the first part of it, from the cache if another peer was sent the same.
    fn send<K: RouteKey>(
        &mut self,
        peer: PeerId,
        (bundle, out): (BundleId, &mut BundleOut),
        (plan, evaluation): (&Plan, Option<&Evaluation>),
        store: &Store<K>,
        outbox: &mut Outbox,
    ) -> Delta {
        if plan.delta.is_empty() {
            return plan.delta;
        }
        let (receiver, is_common) = (&self.receivers[peer], plan.imports.is_empty());
        let others_may_follow = self.others_may_follow(peer, out);
        let (span, done) = match out.cached(plan).filter(|_| is_common) {
            Some(cached) => (outbox.add_shared(&cached.messages), cached.done),
            None => {
                let profile = receiver.recipient.profile;
                let (messages, done) = self.encoder.encode(store, bundle, profile, plan, evaluation);
                if is_common && others_may_follow {
                    let messages = Bytes::copy_from_slice(messages);
                    let span = outbox.add_shared(&messages);
                    self.cache.add(receiver.group, bundle, messages.len());
                    out.cache(Cached { asked: plan.delta, policy: plan.policy, done, messages });
                    (span, done)
                } else {
                    (outbox.add(messages), done)
                }
            }
        };
        outbox.post(peer, span);
        if !others_may_follow {
            out.clear_cache();
        }
        done
    }

    /// Has one path judged again for one peer, and sent again if it is wanted.
    pub(super) fn reconsider<K: RouteKey>(&mut self, peer: PeerId, place: Place, store: &Store<K>) {
        let receiver = &mut self.receivers[peer];
        let group = &mut self.groups[receiver.group];
        let mut out = group.take_bundle(place.bundle, store);
        let before = out.remove(peer);
        let mut state = before;
        state.changed.insert(place.slot);
        out.add(PeerSet::from_iter([peer]), state);
        group.adj_rib_out.put_back(place.bundle, out);
        receiver.count(Counted::between(&before, &state));
        receiver.backlog.insert(place.bundle);
        self.receivers.wake(peer);
    }

    /// Takes a peer that is leaving out of some bundles, and forgets it after the last.
    pub(super) fn erase_some<K: RouteKey>(&mut self, peer: PeerId, store: &mut Store<K>) {
        let index = self.receivers[peer].group;
        for _ in 0..SLICE {
            let receiver = &mut self.receivers[peer];
            let Some(bundle) = receiver.walk.pop().or_else(|| receiver.backlog.pop()) else {
                self.receivers.remove(peer);
                self.groups[index].members -= 1;
                return self.watch_ranks();
            };
            let adj_rib_out = &mut self.groups[index].adj_rib_out;
            let Some(mut out) = adj_rib_out.take(bundle) else { continue };
            let holds_others = !(out.remove(peer).held - out.offered()).is_empty();
            adj_rib_out.put_back(bundle, out);
            if holds_others {
                self.reap(bundle, store);
            }
        }
    }
}
