//! Live changes, encoded once for everyone who keeps up.
//!
//! Peers with the same wire profile and number of paths form a *lane*. Changes from one bundle to another, one after
//! the other, form a *run*: its audience is worked out when it opens, and its UPDATEs are posted when it closes.

use std::ops::Range;

use smallvec::SmallVec;

use super::arena::{BundleId, RouteId};
use super::backlog::{Debt, Owed};
use super::bundle::Traits;
use super::pulls::{covered, is_candidate};
use super::receiver::Receivers;
use super::route::Path;
use super::sending::{Item, send_one};
use super::store::Store;
use super::verdict::Imports;
use super::{EventKind, Outbox, Recipient};
use crate::filter::PeerId;
use crate::wire::{RouteKey, UpdateWriter, WireProfile};

/// One path of one route, before and after.
struct Change<'a, K: RouteKey> {
    route: RouteId,
    path_id: u32,
    old: Option<&'a Path<K>>,
    new: Option<&'a Path<K>>,
}

/// The old and the new bundle, and [`Store::bundles_made`].
type RunKey = ([Option<BundleId>; 2], u64);

#[derive(Default)]
struct Audience {
    /// Those that gain the route, and after them those that hold its old path.
    announced: Vec<PeerId>,
    gaining: usize,
    withdrawn: Vec<PeerId>,
    lagging: Vec<(PeerId, Debt)>,
    /// Those whose verdict depends on the single route.
    particular: Vec<PeerId>,
    /// Some CP-ORF has an RT of either bundle.
    may_be_pulled: bool,
    /// A stretch of the line of hosts in which no such entry has one. Routes often come in order.
    unpulled: Range<u128>,
    /// Those in `announced` that were sent some routes of the run by themselves, with where each is in the messages.
    excepted: Vec<(PeerId, Range<usize>)>,
}

struct Lane {
    profile: WireProfile,
    paths: usize,
    members: usize,
    run: Option<RunKey>,
    audience: Audience,
    /// The changes in the run that are not yet posted.
    pending: usize,
    /// The attributes that `announcements` has: their group, and [`Store::groups_made`].
    group: Option<(u8, u64)>,
    announcements: UpdateWriter,
    withdrawals: UpdateWriter,
}

/// The peers that select the old or the new bundle, each once.
#[derive(Default)]
struct Candidates {
    peers: Vec<PeerId>,
    /// By peer. Bit 0 is the old bundle, and bit 1 the new.
    selects: Vec<u8>,
}

impl Candidates {
    #[inline]
    fn add(&mut self, peer: PeerId, bits: u8) {
        let selects = &mut self.selects[peer.index()];
        if *selects == 0 {
            self.peers.push(peer);
        }
        *selects |= bits;
    }
}

#[derive(Default)]
pub struct Fanout {
    lanes: Vec<Lane>,
    candidates: Candidates,
}

/// What a change is judged by, and where it goes.
pub struct Context<'a, K: RouteKey> {
    pub store: &'a Store<K>,
    pub receivers: &'a mut Receivers,
    /// For what goes to one peer alone.
    pub writer: &'a mut UpdateWriter,
    pub outbox: &'a mut Outbox,
}

impl Fanout {
    /// Gives the peer's lane.
    pub fn join(&mut self, recipient: &Recipient) -> usize {
        let Recipient { profile, paths, peer, .. } = *recipient;
        let selects = &mut self.candidates.selects;
        selects.resize(selects.len().max(peer.index() + 1), 0);
        let index = self.lanes.iter().position(|lane| (lane.profile, lane.paths) == (profile, paths));
        let index = index.unwrap_or_else(|| {
            self.lanes.push(Lane::new(profile, paths));
            let last = self.lanes.len() - 1;
            let unused = self.lanes.iter().position(|lane| lane.members == 0).unwrap_or(last);
            if unused < last {
                self.lanes.swap_remove(unused);
            }
            unused
        });
        self.lanes[index].members += 1;
        index
    }

    pub fn leave(&mut self, lane: usize) {
        self.lanes[lane].members -= 1;
    }

    /// Tells everyone that a route's paths, best first, were `old` and are `new`. The old are still attached.
    #[inline]
    pub fn tell<K: RouteKey>(
        &mut self,
        route: RouteId,
        old: &[Path<K>],
        new: &[Path<K>],
        context: &mut Context<'_, K>,
    ) {
        if !context.receivers.pull_index.is_empty() {
            track_longest(route, old.first(), new.first(), context);
        }
        for (index, lane) in self.lanes.iter_mut().enumerate().filter(|(_, lane)| lane.members > 0) {
            let (old, new) = (&old[..old.len().min(lane.paths)], &new[..new.len().min(lane.paths)]);
            if !lane.profile.add_path {
                let change = Change { route, path_id: 0, old: old.first(), new: new.first() };
                lane.tell(index, &change, &mut self.candidates, context);
                continue;
            }
            let mut unmatched: SmallVec<[_; 8]> = old.iter().map(|path| (path.id, Some(path))).collect();
            unmatched.sort_unstable_by_key(|(id, _)| *id);
            for path in new {
                let position = unmatched.binary_search_by_key(&path.id, |(id, _)| *id).ok();
                let old = position.and_then(|position| unmatched[position].1.take());
                lane.tell(
                    index,
                    &Change { route, path_id: path.id, old, new: Some(path) },
                    &mut self.candidates,
                    context,
                );
            }
            for (path_id, old) in unmatched {
                lane.tell(index, &Change { route, path_id, old, new: None }, &mut self.candidates, context);
            }
        }
    }

    /// Ends every run. It comes before anything else changes what a peer is sent.
    pub fn close(&mut self, receivers: &mut Receivers, outbox: &mut Outbox) {
        for lane in &mut self.lanes {
            lane.post(receivers, outbox);
            lane.run = None;
        }
    }
}

impl Lane {
    fn new(profile: WireProfile, paths: usize) -> Self {
        let [announcements, withdrawals] = [(); 2].map(|()| UpdateWriter::new(profile.max_message));
        let audience = Audience::default();
        Self { profile, paths, members: 0, run: None, audience, pending: 0, group: None, announcements, withdrawals }
    }

    #[inline]
    fn tell<K: RouteKey>(
        &mut self,
        index: usize,
        change: &Change<'_, K>,
        candidates: &mut Candidates,
        context: &mut Context<'_, K>,
    ) {
        match (change.old, change.new) {
            (None, None) => return,
            (Some(old), Some(new)) if old.looks_like(new) => return,
            _ => {}
        }
        let run = ([change.old, change.new].map(|path| path.map(|path| path.place.bundle)), context.store.bundles_made);
        if self.run != Some(run) {
            self.open(index, run, candidates, context);
        }
        if self.audience.may_be_pulled {
            self.write_around_pullers(index, change, context);
        } else {
            self.write(change, context.store);
        }
        let Change { route, path_id, .. } = *change;
        for &(peer, debt) in &self.audience.lagging {
            context.receivers.note(peer, Owed { debt, path_id, route });
        }
        for &peer in &self.audience.particular {
            judge_singly(peer, change, context).inspect(|(owed, _)| context.receivers.note(peer, *owed));
        }
    }

    #[inline]
    fn write<K: RouteKey>(&mut self, change: &Change<'_, K>, store: &Store<K>) {
        let (key, path_id) = (&store.routes[change.route].key, self.profile.add_path.then_some(change.path_id));
        self.pending += 1;
        // Paths that might not fit are judged singly, so none of these is too big.
        if let Some(path) = change.new.filter(|_| !self.audience.announced.is_empty()) {
            let bundle = &store.bundles[path.place.bundle];
            if self.group.replace((path.place.group, store.groups_made)) != self.group {
                let stored = bundle.attributes(path.place.group);
                self.announcements
                    .announce(K::FAMILY, stored.next_hop(), |out| self.profile.write_attributes(stored, out));
            }
            _ = self.announcements.push(path_id, |out| key.write(bundle.class.rd, &path.label, out));
        }
        if let Some(path) = change.old.filter(|_| !self.audience.withdrawn.is_empty()) {
            _ = self
                .withdrawals
                .push(path_id, |out| key.write_withdrawal(store.class(path).rd, Some(&path.label), out));
        }
    }

    fn open<K: RouteKey>(
        &mut self,
        index: usize,
        run: RunKey,
        candidates: &mut Candidates,
        context: &mut Context<'_, K>,
    ) {
        const WALKING: u8 = 4;
        self.post(context.receivers, context.outbox);
        (self.run, self.group) = (Some(run), None);
        self.withdrawals.withdraw(K::FAMILY);
        let (receivers, audience) = (&*context.receivers, &mut self.audience);
        let sides = run.0.map(|bundle| bundle.map(|bundle| (bundle, &context.store.bundles[bundle].class)));
        for (bit, (_, class)) in sides.iter().enumerate().filter_map(|(side, bundle)| Some((1 << side, (*bundle)?))) {
            receivers.interest.each_peer(&class.targets, |peer| candidates.add(peer, bit));
        }
        receivers.walking.iter().for_each(|peer| candidates.add(*peer, WALKING));
        let is_large = sides.iter().flatten().any(|(_, class)| class.traits.has(Traits::LARGE));

        audience.clear();
        audience.may_be_pulled = sides.iter().flatten().any(|(_, class)| receivers.pull_index.concerns(class));
        for peer in candidates.peers.drain(..) {
            let selects = std::mem::take(&mut candidates.selects[peer.index()]);
            let Some(receiver) = receivers.get(peer).filter(|receiver| receiver.lane == index) else { continue };
            let mut is_particular = is_large;
            let [held, wanted] = [0, 1].map(|side| {
                let Some((bundle, class)) = sides[side] else { return false };
                let filter = receiver.filter_of(bundle);
                is_particular |= filter.has_prefix_orf();
                let is_selected = match selects & WALKING {
                    0 => selects & 1 << side != 0,
                    _ => filter.selects(&class.targets).is_some(),
                };
                is_selected && receiver.recipient.admits(filter, class).is_ok()
            });
            match Debt::between(held, wanted) {
                None => {}
                Some(_) if is_particular => audience.particular.push(peer),
                Some(debt) if receiver.lags() => audience.lagging.push((peer, debt)),
                Some(debt) => audience.add(peer, debt),
            }
        }
    }

    /// The peers whose CP-ORFs may match this route.
    fn pullers<K: RouteKey>(&mut self, change: &Change<'_, K>, context: &Context<'_, K>) -> SmallVec<[PeerId; 8]> {
        let (destination, mut pullers) = (context.store.routes[change.route].key.destination(), SmallVec::new());
        let (hosts, unpulled) = (covered(destination), &mut self.audience.unpulled);
        if unpulled.start <= *hosts.start() && *hosts.end() < unpulled.end {
            return pullers;
        }
        let classes = [change.old, change.new].into_iter().flatten().map(|path| context.store.class(path));
        let index = &context.receivers.pull_index;
        let next = classes.map(|class| index.each_within(class, destination, |peer, _| pullers.push(peer))).min();
        *unpulled = hosts.end().saturating_add(1)..next.unwrap_or(0);
        pullers.sort_unstable();
        pullers.dedup();
        pullers
    }

    /// As [`Self::write`], but the peers that may pull the route are judged singly.
    fn write_around_pullers<K: RouteKey>(
        &mut self,
        index: usize,
        change: &Change<'_, K>,
        context: &mut Context<'_, K>,
    ) {
        let mut pullers = self.pullers(change, context);
        pullers.retain(|peer| {
            context.receivers.get(*peer).is_some_and(|it| it.lane == index) && !self.audience.particular.contains(peer)
        });
        for &peer in &pullers {
            // Only announcements can leave a route out for one peer. For the others, the run ends after this route.
            if self.audience.withdrawn.contains(&peer) || self.audience.lagging.iter().any(|(other, _)| *other == peer)
            {
                self.post(context.receivers, context.outbox);
                self.audience.withdrawn.retain(|other| *other != peer);
                self.audience.lagging.retain(|(other, _)| *other != peer);
                self.run = None;
            }
        }
        self.write(change, context.store);
        for peer in pullers {
            if self.audience.announced.contains(&peer) {
                self.audience.excepted.push((peer, self.announcements.last_nlri()));
            }
            send_singly(peer, change, context);
        }
    }

    fn post(&mut self, receivers: &mut Receivers, outbox: &mut Outbox) {
        let (routes, audience) = (std::mem::take(&mut self.pending), &mut self.audience);
        if routes == 0 {
            return;
        }
        outbox.post(self.withdrawals.finish(), &audience.withdrawn);
        self.withdrawals.clear();
        for peer in &audience.announced[..audience.gaining] {
            receivers.get_mut(*peer).into_iter().for_each(|receiver| receiver.sent += routes);
        }
        for peer in &audience.withdrawn {
            receivers.get_mut(*peer).into_iter().for_each(|receiver| receiver.sent -= routes);
        }
        if audience.excepted.is_empty() {
            outbox.post(self.announcements.finish(), &audience.announced);
        } else {
            audience.post_with_exceptions(&mut self.announcements, receivers, outbox);
        }
        self.announcements.clear();
    }
}

impl Audience {
    fn post_with_exceptions(
        &mut self,
        announcements: &mut UpdateWriter,
        receivers: &mut Receivers,
        outbox: &mut Outbox,
    ) {
        self.excepted.sort_unstable_by_key(|(peer, nlri)| (*peer, nlri.start));
        let is_whole = |peer: &PeerId| self.excepted.binary_search_by_key(peer, |(peer, _)| *peer).is_err();
        outbox.post(
            announcements.finish(),
            &self.announced.iter().copied().filter(is_whole).collect::<SmallVec<[_; 16]>>(),
        );
        for omitted in self.excepted.chunk_by(|first, second| first.0 == second.0) {
            let peer = omitted[0].0;
            outbox.post_with(&[peer], |out| {
                announcements.copy_without(omitted.iter().map(|(_, nlri)| nlri.clone()), out)
            });
            if self.announced[..self.gaining].contains(&peer) {
                receivers.get_mut(peer).into_iter().for_each(|receiver| receiver.sent -= omitted.len());
            }
        }
        self.excepted.clear();
    }

    fn clear(&mut self) {
        self.announced.clear();
        self.gaining = 0;
        self.withdrawn.clear();
        self.lagging.clear();
        self.particular.clear();
        self.unpulled = 0..0;
    }

    #[inline]
    fn add(&mut self, peer: PeerId, debt: Debt) {
        if debt == Debt::Withdraw {
            return self.withdrawn.push(peer);
        }
        let last = self.announced.len();
        self.announced.push(peer);
        if debt == Debt::Announce {
            self.announced.swap(self.gaining, last);
            self.gaining += 1;
        }
    }
}

/// What one peer is owed for a change, and the Import RTs that its copy gains.
fn judge_singly<K: RouteKey>(
    peer: PeerId,
    change: &Change<'_, K>,
    context: &mut Context<'_, K>,
) -> Option<(Owed, Imports)> {
    let (&Change { route, path_id, .. }, store) = (change, context.store);
    let receiver = context.receivers.get(peer)?;
    let held = change.old.is_some_and(|path| receiver.verdict(store, route, path).is_ok());
    let verdict = change.new.map(|path| receiver.verdict(store, route, path));
    let rd = store.tables[store.table_of(route)].rd;
    let debt = receiver.debt((K::FAMILY, rd), held, verdict.as_ref(), context.outbox)?;
    Some((Owed { debt, path_id, route }, verdict.and_then(Result::ok).map_or_else(Imports::new, |grant| grant.imports)))
}

/// Tells a peer at once if it keeps up, since one route in its backlog would send all others that way too.
fn send_singly<K: RouteKey>(peer: PeerId, change: &Change<'_, K>, context: &mut Context<'_, K>) {
    let Some((owed, imports)) = judge_singly(peer, change, context) else { return };
    match context.receivers.get_mut(peer).filter(|receiver| !receiver.lags()) {
        Some(receiver) => {
            let path = if owed.debt == Debt::Withdraw { change.old } else { change.new };
            send_one(
                receiver,
                &Item { owed, path: path.cloned() },
                &imports,
                context.store,
                context.writer,
                context.outbox,
            );
        }
        None => context.receivers.note(peer, owed),
    }
}

/// Keeps the longest cover of each CP-ORF entry that wants it, as a route's best path changes.
fn track_longest<K: RouteKey>(
    route: RouteId,
    old: Option<&Path<K>>,
    new: Option<&Path<K>>,
    context: &mut Context<'_, K>,
) {
    let Context { store, receivers, outbox, .. } = context;
    if receivers.tracked_pulls == 0 {
        return;
    }
    let destination = store.routes[route].key.destination();
    let mut entries = SmallVec::<[_; 4]>::new();
    for path in [old, new].into_iter().flatten() {
        receivers.pull_index.each_within(store.class(path), destination, |peer, key| entries.push((peer, key)));
    }
    for (peer, key) in entries {
        let Some(receiver) = receivers.get_mut(peer) else { continue };
        let Some(applied) = receiver.pulls.applied.get_mut(&key).filter(|entry| entry.pull.tracks_longest) else {
            continue;
        };
        let (pull, length) = (applied.pull, applied.pull.cover(destination));
        let counts = new.is_some_and(|best| is_candidate(store.class(best), &pull.entry));
        if counts && length > applied.longest {
            applied.longest = length;
            receiver.report(EventKind::Longest(K::FAMILY, pull.id, length), outbox);
        } else if !counts && length.is_some() && length == applied.longest {
            receiver.pulls.to_recount.insert(key);
            receivers.wake(peer);
        }
    }
}
