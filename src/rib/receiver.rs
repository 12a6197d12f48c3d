//! What a shard knows of the peers that it sends one family to.

use std::collections::VecDeque;
use std::sync::Arc;

use super::arena::{BundleId, RouteId};
use super::backlog::{Backlog, Debt, Owed, Pins};
use super::interest::Interest;
use super::pulls::{PeerPulls, PullIndex};
use super::verdict::{Verdict, Withheld};
use super::walk::{Walk, WalkStats};
use super::{Event, EventKind, Job, Outbox, Pace, Recipient};
use crate::filter::{Filter, PeerId};
use crate::wire::{Family, RouteDistinguisher};

pub struct Receiver {
    pub recipient: Recipient,
    pub lane: usize,
    /// In force for every bundle that `walk` does not have yet to visit.
    pub filter: Arc<Filter>,
    pub pulls: PeerPulls,
    pub walk: Option<Box<Walk>>,
    pub jobs: VecDeque<Job>,
    /// The round of the backlog at which the first job, a barrier, has passed.
    pub barrier_round: Option<u64>,
    pub backlog: Backlog,
    pub pace: Pace,
    /// The paths that it holds from this shard.
    pub sent: usize,
    /// The routes that its walks have visited.
    pub visited: u64,
    is_ready: bool,
}

impl Receiver {
    #[inline]
    pub fn filter_of(&self, bundle: BundleId) -> &Filter {
        self.walk.as_ref().filter(|walk| walk.todo.contains(bundle.0)).map_or(&self.filter, |walk| &walk.old)
    }

    /// Whether a change must go behind what the peer is already owed.
    #[inline]
    pub fn lags(&self) -> bool {
        self.pace == Pace::Congested || !self.backlog.is_empty()
    }

    pub fn has_work(&self) -> bool {
        !self.backlog.is_empty() || self.walk.is_some() || !self.jobs.is_empty() || !self.pulls.to_recount.is_empty()
    }

    pub fn report(&self, kind: EventKind, outbox: &mut Outbox) {
        let event = Event { peer: self.recipient.peer, session: self.recipient.session, kind };
        if outbox.events.last() != Some(&event) || matches!(event.kind, EventKind::Passed(_)) {
            outbox.events.push(event);
        }
    }

    /// What the peer is owed when a verdict changes. A route that is newly too big is reported.
    pub fn debt(
        &self,
        (family, rd): (Family, RouteDistinguisher),
        held: bool,
        verdict: Option<&Verdict>,
        outbox: &mut Outbox,
    ) -> Option<Debt> {
        if verdict == Some(&Err(Withheld::TooBig)) {
            self.report(EventKind::TooBig(family, rd), outbox);
        }
        Debt::between(held, verdict.is_some_and(Result::is_ok))
    }
}

#[derive(Default)]
pub struct Receivers {
    by_peer: Vec<Option<Receiver>>,
    pub interest: Interest,
    pub pull_index: PullIndex,
    /// How many of its entries track their longest cover.
    pub tracked_pulls: usize,
    /// Peers in mid-walk, for whom `interest` does not tell the whole truth.
    pub walking: Vec<PeerId>,
    pub pins: Pins,
    /// Peers with work that they are free to take, in turn.
    ready: VecDeque<PeerId>,
    pub stats: WalkStats,
}

impl Receivers {
    #[inline]
    pub fn get(&self, peer: PeerId) -> Option<&Receiver> {
        self.by_peer.get(peer.index())?.as_ref()
    }

    #[inline]
    pub fn get_mut(&mut self, peer: PeerId) -> Option<&mut Receiver> {
        self.by_peer.get_mut(peer.index())?.as_mut()
    }

    pub fn iter(&self) -> impl Iterator<Item = &Receiver> {
        self.by_peer.iter().flatten()
    }

    pub fn attach(&mut self, recipient: Recipient, lane: usize) {
        let index = recipient.peer.index();
        if self.by_peer.len() <= index {
            self.by_peer.resize_with(index + 1, || None);
        }
        self.by_peer[index] = Some(Receiver {
            recipient,
            lane,
            filter: Arc::default(),
            pulls: PeerPulls::default(),
            walk: None,
            jobs: VecDeque::new(),
            barrier_round: None,
            backlog: Backlog::default(),
            pace: Pace::Free,
            sent: 0,
            visited: 0,
            is_ready: false,
        });
    }

    /// Gives the peer's lane, and hands `unpinned` each route that only its backlog kept.
    pub fn detach(&mut self, peer: PeerId, unpinned: impl FnMut(RouteId)) -> Option<usize> {
        let receiver = self.by_peer.get_mut(peer.index())?.take()?;
        self.interest.set_everything(peer, false);
        receiver.filter.selectors().for_each(|prefix| self.interest.set_prefix(peer, prefix, false));
        receiver.pulls.applied.keys().for_each(|key| self.pull_index.remove(peer, *key));
        self.tracked_pulls -= receiver.pulls.applied.values().filter(|entry| entry.pull.tracks_longest).count();
        self.walking.retain(|other| *other != peer);
        self.ready.retain(|other| *other != peer);
        receiver.backlog.into_pinned().filter(|route| self.pins.unpin(*route)).for_each(unpinned);
        Some(receiver.lane)
    }

    #[inline]
    pub fn note(&mut self, peer: PeerId, change: Owed) {
        if let Some(Some(receiver)) = self.by_peer.get_mut(peer.index()) {
            receiver.backlog.note(change, &mut self.pins);
            self.wake(peer);
        }
    }

    /// Gives a peer a turn, if it has work and is free to take it.
    #[inline]
    pub fn wake(&mut self, peer: PeerId) {
        let Some(Some(receiver)) = self.by_peer.get_mut(peer.index()) else { return };
        if !receiver.is_ready && receiver.pace == Pace::Free && receiver.has_work() {
            receiver.is_ready = true;
            self.ready.push_back(peer);
        }
    }

    pub fn has_ready(&self) -> bool {
        !self.ready.is_empty()
    }

    /// Takes the next peer out for its turn, until [`Self::end_turn`].
    pub fn next_turn(&mut self) -> Option<Receiver> {
        let peer = self.ready.pop_front()?;
        self.by_peer[peer.index()].take()
    }

    pub fn end_turn(&mut self, receiver: Receiver) {
        let peer = receiver.recipient.peer;
        self.by_peer[peer.index()] = Some(Receiver { is_ready: false, ..receiver });
        self.wake(peer);
    }
}
