//! What a shard knows of the peers that it sends one family to, and whose turn it is.

use std::collections::VecDeque;
use std::ops::{Index, IndexMut};
use std::sync::Arc;

use roaring::RoaringBitmap;

use super::bundle_out::State;
use super::bundle_queue::BundleQueue;
use super::outbox::Outbox;
use super::pulls::PeerPulls;
use super::walk::{Walk, reach};
use crate::config::Role;
use crate::filter::{Filter, PeerId, PeerSet, Pull};
use crate::rib::store::{Class, Store};
use crate::rib::{Event, EventKind, Pace, Recipient};
use crate::wire::{Destination, RouteKey};

pub struct Receiver {
    pub recipient: Recipient,
    /// The newest that it has taken. Every verdict is under this one.
    pub filter: Arc<Filter>,
    /// The paths that it holds from this shard.
    pub sent: usize,
    /// The paths whose changes it has missed.
    pub owed: usize,
    /// The routes that its walks have visited.
    pub visited: u64,
    pub(super) group: usize,
    pub(super) pace: Pace,
    /// A newer filter is published.
    pub(super) has_new_filter: bool,
    pub(super) pulls: PeerPulls,
    pub(super) walk: Walk,
    /// The bundles with changes that it has missed.
    pub(super) backlog: BundleQueue,
    /// How often a barrier has waited for the backlog, if there is one.
    pub(super) barrier: Option<u8>,
    /// Its session is over, and it is still in some bundles of the Adj-RIB-Out.
    pub(super) is_leaving: bool,
}

/// How a peer's counts change with its state in one bundle.
#[derive(Clone, Copy)]
pub(super) struct Counted {
    sent: isize,
    owed: isize,
}

impl Counted {
    #[inline]
    pub fn between(before: &State, after: &State) -> Self {
        let sent = after.held.len() as isize - before.held.len() as isize;
        Self { sent, owed: after.changed.len() as isize - before.changed.len() as isize }
    }
}

impl Receiver {
    pub(super) fn new(recipient: Recipient, group: usize) -> Self {
        let (filter, pace, pulls, walk, backlog) = Default::default();
        Self {
            recipient,
            filter,
            sent: 0,
            owed: 0,
            visited: 0,
            group,
            pace,
            has_new_filter: false,
            pulls,
            walk,
            backlog,
            barrier: None,
            is_leaving: false,
        }
    }

    /// A copy that gives the verdicts of another filter and role, and is sent nothing.
    pub fn supposing(&self, filter: Arc<Filter>, role: Role) -> Self {
        let pulls = PeerPulls { applied: self.pulls.applied.clone(), ..PeerPulls::default() };
        Self { filter, pulls, ..Self::new(Recipient { role, ..self.recipient.clone() }, self.group) }
    }

    /// Whether a new filter or a refresh is on its way through the shard.
    pub fn is_walking(&self) -> bool {
        !self.has_settled_filter() || self.walk.has_bundles()
    }

    /// The bundles with a path that it could be sent.
    pub fn reach<K: RouteKey>(&self, store: &Store<K>) -> RoaringBitmap {
        reach(store, &self.filter)
    }

    /// Its CP-ORF entries for the RTs of a class, whose hosts lie within a route.
    pub fn pulls_within<'a>(&'a self, class: &'a Class, route: Destination) -> impl Iterator<Item = &'a Pull> {
        class.targets.iter().flat_map(move |target| self.pulls.within(*target, route))
    }

    /// Until then it is sent nothing, since no verdict would be under its newest filter.
    #[inline]
    pub(super) fn has_settled_filter(&self) -> bool {
        !self.has_new_filter && !self.pulls.are_changing()
    }

    /// Whether it is sent changes as they come.
    #[inline]
    pub(super) fn keeps_up(&self) -> bool {
        self.pace != Pace::Congested && self.has_settled_filter() && !self.is_leaving
    }

    #[inline]
    pub(super) fn count(&mut self, counted: Counted) {
        self.sent = self.sent.wrapping_add_signed(counted.sent);
        self.owed = self.owed.wrapping_add_signed(counted.owed);
    }

    pub(super) fn note_visited(&mut self, routes: usize) {
        if self.walk.is_running() {
            self.visited += routes as u64;
            self.walk.note_visited(routes);
        }
    }

    pub(super) fn resend<K: RouteKey>(&mut self, store: &Store<K>) {
        self.walk_all_held(store);
        self.walk.resend_all();
    }

    pub(super) fn leave<K: RouteKey>(&mut self, store: &Store<K>) {
        self.walk_all_held(store);
        self.walk.finish();
        (self.filter, self.pulls, self.is_leaving) = (Arc::default(), PeerPulls::default(), true);
    }

    /// Puts every bundle into its walk in which it may stand.
    fn walk_all_held<K: RouteKey>(&mut self, store: &Store<K>) {
        self.walk.add(self.reach(store));
        self.walk.add(self.backlog.take());
        self.walk
            .add(store.by_target().bundles_under(self.pulls.leaving_targets()).into_iter().map(u32::from).collect());
    }

    pub(super) fn report(&self, kind: EventKind, outbox: &mut Outbox) {
        let event = Event { peer: self.recipient.peer, session: self.recipient.session, kind };
        if outbox.events.last() != Some(&event) || matches!(event.kind, EventKind::Passed(_)) {
            outbox.events.push(event);
        }
    }

    pub(super) fn queue_memory(&self) -> usize {
        self.walk.memory() + self.backlog.memory()
    }

    fn can_take_turn(&self) -> bool {
        let has_work =
            || !self.backlog.is_empty() || self.is_walking() || self.walk.is_running() || self.barrier.is_some();
        self.is_leaving
            || !self.has_settled_filter()
            || self.pulls.have_recounts()
            || self.pace == Pace::Free && has_work()
    }
}

#[derive(Default)]
pub struct Receivers {
    by_peer: Vec<Option<Box<Receiver>>>,
    /// Peers with work that they are free to take, in turn.
    turns: VecDeque<PeerId>,
    /// By peer: it is in `turns`, perhaps from an earlier session.
    has_turn: Vec<bool>,
    /// Those whose pace is [`Pace::Congested`].
    congested: PeerSet,
}

impl Receivers {
    #[inline]
    pub fn get(&self, peer: PeerId) -> Option<&Receiver> {
        self.by_peer.get(peer.index())?.as_deref()
    }

    #[inline]
    pub fn get_mut(&mut self, peer: PeerId) -> Option<&mut Receiver> {
        self.by_peer.get_mut(peer.index())?.as_deref_mut()
    }

    pub fn iter(&self) -> impl Iterator<Item = &Receiver> {
        self.by_peer.iter().filter_map(Option::as_deref)
    }

    pub fn is_leaving(&self, peer: PeerId) -> bool {
        self.get(peer).is_some_and(|receiver| receiver.is_leaving)
    }

    pub fn insert(&mut self, receiver: Receiver) {
        let index = receiver.recipient.peer.index();
        if self.by_peer.len() <= index {
            self.by_peer.resize_with(index + 1, || None);
            self.has_turn.resize(index + 1, false);
        }
        self.congested.remove(receiver.recipient.peer);
        self.by_peer[index] = Some(Box::new(receiver));
    }

    pub fn set_pace(&mut self, peer: PeerId, pace: Pace) {
        let Some(receiver) = self.get_mut(peer) else { return };
        receiver.pace = pace;
        if pace == Pace::Congested {
            self.congested.insert(peer);
        } else {
            self.congested.remove(peer);
        }
        self.wake(peer);
    }

    pub fn congested(&self) -> &PeerSet {
        &self.congested
    }

    pub fn remove(&mut self, peer: PeerId) {
        self.by_peer[peer.index()] = None;
    }

    /// Gives a peer a turn, if it has work and is free to take it.
    #[inline]
    pub fn wake(&mut self, peer: PeerId) {
        if self.get(peer).is_some_and(Receiver::can_take_turn) && !self.has_turn[peer.index()] {
            self.has_turn[peer.index()] = true;
            self.turns.push_back(peer);
        }
    }

    pub fn has_turns(&self) -> bool {
        !self.turns.is_empty()
    }

    pub fn next_turn(&mut self) -> Option<PeerId> {
        let peer = self.turns.pop_front()?;
        self.has_turn[peer.index()] = false;
        self.get(peer).map(|_| peer)
    }
}

impl Index<PeerId> for Receivers {
    type Output = Receiver;

    #[inline]
    fn index(&self, peer: PeerId) -> &Receiver {
        self.get(peer).expect("the peer is attached")
    }
}

impl IndexMut<PeerId> for Receivers {
    #[inline]
    fn index_mut(&mut self, peer: PeerId) -> &mut Receiver {
        self.get_mut(peer).expect("the peer is attached")
    }
}
