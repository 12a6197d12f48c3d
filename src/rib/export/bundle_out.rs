//! What the peers of one update group hold of one bundle.

use bytes::Bytes;

use super::encode::Delta;
use super::evaluation::Evaluations;
use super::plan::Plan;
use crate::filter::{PeerId, PeerSet};
use crate::policy::Fingerprint;
use crate::rib::store::Slots;

/// A peer joins an equal cohort only if it is among the last few. Further back, the search would cost more.
const COHORTS_SEARCHED: usize = 8;
/// The encodings that one bundle keeps: for several cohorts, or for the parts of a bundle of large routes.
const MAX_CACHED: usize = 16;

/// One peer's standing in one bundle.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct State {
    /// The slots whose paths it holds, under their path ids, though perhaps as they were earlier.
    pub held: Slots,
    /// The slots that are to be judged again, and sent again if they are wanted. Its backlog counts them.
    pub changed: Slots,
}

#[derive(Debug)]
pub struct Cohort {
    pub peers: PeerSet,
    pub state: State,
}

/// The UPDATEs for a delta, or for as much of it as one visit sends.
#[derive(Debug)]
pub struct Cached {
    pub asked: Delta,
    pub policy: Option<Fingerprint>,
    pub done: Delta,
    pub messages: Bytes,
}

/// What a bundle has only while some peer lags or holds a part of it.
#[derive(Debug, Default)]
struct Unsettled {
    cohorts: Vec<Cohort>,
    /// The slots that have changed since the last flush.
    touched: Slots,
    /// Whether there are any. Reading them all just after one was set would stall the processor.
    is_touched: bool,
    cached: Vec<Cached>,
    evaluations: Evaluations,
}

impl Unsettled {
    /// Most bundles have one cohort, where a list would begin with room for four.
    fn push(&mut self, cohort: Cohort) {
        self.cohorts.reserve_exact(usize::from(self.cohorts.is_empty()));
        self.cohorts.push(cohort);
    }
}

/// One bundle in one Adj-RIB-Out. A peer stands in it once at most.
#[derive(Debug, Default)]
pub struct BundleOut {
    /// The slots of the usable paths that rank high enough for the group.
    offered: Slots,
    /// The peers that hold exactly those, as they are.
    settled: PeerSet,
    unsettled: Option<Box<Unsettled>>,
}

impl BundleOut {
    /// `peers` hold nothing yet.
    pub fn new(offered: Slots, peers: PeerSet) -> Self {
        let mut out = Self { offered, ..Self::default() };
        out.add(peers, State::default());
        out
    }

    #[inline]
    pub fn offered(&self) -> Slots {
        self.offered
    }

    /// All that there is to it, if every peer is settled.
    #[inline]
    pub fn as_settled(&self) -> Option<(Slots, &PeerSet)> {
        self.unsettled.is_none().then_some((self.offered, &self.settled))
    }

    /// Of one whose peers are all settled.
    #[inline]
    pub fn copy(&self) -> Self {
        debug_assert!(self.unsettled.is_none());
        Self { offered: self.offered, settled: self.settled.clone(), unsettled: None }
    }

    pub fn has_peers(&self) -> bool {
        !self.settled.is_empty() || !self.cohorts().is_empty()
    }

    pub fn has_lagging_peers(&self) -> bool {
        self.cohorts().iter().any(|cohort| !cohort.state.changed.is_empty())
    }

    /// Settled peers hold no withdrawn path, so this has all of those that are held.
    pub fn held_by_cohorts(&self) -> Slots {
        self.cohorts().iter().fold(Slots::NONE, |held, cohort| held | cohort.state.held)
    }

    pub fn state_of(&self, peer: PeerId) -> Option<State> {
        if self.settled.contains(peer) {
            return Some(self.settled_state());
        }
        self.cohort_of(peer).map(|cohort| cohort.state)
    }

    #[inline]
    pub fn cohort_of(&self, peer: PeerId) -> Option<&Cohort> {
        self.cohorts().iter().find(|cohort| cohort.peers.contains(peer))
    }

    /// All its peers, with their states.
    pub fn standings(&self) -> impl Iterator<Item = (&PeerSet, State)> {
        let cohorts = self.cohorts().iter().map(|cohort| (&cohort.peers, cohort.state));
        [(&self.settled, self.settled_state())].into_iter().chain(cohorts)
    }

    /// The octets that it has outside itself.
    pub fn memory(&self) -> usize {
        let cohorts = self.cohorts().iter().map(|cohort| size_of::<Cohort>() + cohort.peers.memory());
        let unsettled = if self.unsettled.is_some() { size_of::<Unsettled>() } else { 0 };
        self.settled.memory() + unsettled + cohorts.sum::<usize>()
    }

    #[inline]
    fn cohorts(&self) -> &[Cohort] {
        self.unsettled.as_ref().map_or(&[], |unsettled| &unsettled.cohorts)
    }

    fn settled_state(&self) -> State {
        State { held: self.offered, changed: Slots::NONE }
    }
}

/// Peers come and go.
impl BundleOut {
    /// Adds peers that are not in it.
    #[inline]
    pub fn add(&mut self, peers: PeerSet, state: State) {
        if peers.is_empty() {
            return;
        }
        match self.peers_in(state) {
            Some(others) if others.is_empty() => *others = peers,
            Some(others) => others.insert_all(&peers),
            None => self.unsettled.get_or_insert_default().push(Cohort { peers, state }),
        }
    }

    #[inline]
    fn peers_in(&mut self, state: State) -> Option<&mut PeerSet> {
        if state == self.settled_state() && !self.is_touched() {
            return Some(&mut self.settled);
        }
        let mut recent = self.unsettled.as_mut()?.cohorts.iter_mut().rev().take(COHORTS_SEARCHED);
        recent.find(|cohort| cohort.state == state).map(|cohort| &mut cohort.peers)
    }

    /// Adds those of `peers` that are not in it yet. They hold nothing.
    pub fn invite(&mut self, mut peers: PeerSet) {
        peers.remove_all(&self.settled);
        for cohort in self.cohorts() {
            peers.remove_all(&cohort.peers);
        }
        self.add(peers, State::default());
    }

    /// Adds to what peers hold and are owed, whether they are in it or not.
    pub fn merge(&mut self, mut peers: PeerSet, further: State) {
        let common = self.standings().map(|(others, state)| Cohort { peers: others.intersection(&peers), state });
        let common: Vec<_> = common.filter(|cohort| !cohort.peers.is_empty()).collect();
        if !common.is_empty() {
            self.remove_all(&peers);
        }
        for Cohort { peers: some, state } in common {
            peers.remove_all(&some);
            self.add(some, State { held: state.held | further.held, changed: state.changed | further.changed });
        }
        self.add(peers, further);
    }

    pub fn remove_all(&mut self, peers: &PeerSet) {
        self.settled.remove_all(peers);
        if let Some(unsettled) = &mut self.unsettled {
            for cohort in &mut unsettled.cohorts {
                cohort.peers.remove_all(peers);
            }
            unsettled.cohorts.retain(|cohort| !cohort.peers.is_empty());
        }
    }

    /// Takes a peer out. One that is not in it holds nothing.
    #[inline]
    pub fn remove(&mut self, peer: PeerId) -> State {
        let cohorts = self.cohorts();
        let Some(position) = cohorts.iter().position(|cohort| cohort.peers.contains(peer)) else {
            let was_settled = self.settled.remove(peer);
            return if was_settled { self.settled_state() } else { State::default() };
        };
        let cohorts = &mut self.unsettled.get_or_insert_default().cohorts;
        let state = cohorts[position].state;
        cohorts[position].peers.remove(peer);
        if cohorts[position].peers.is_empty() {
            cohorts.swap_remove(position);
        }
        state
    }

    /// Gives back the memory that settled peers do not need.
    #[inline]
    pub fn tidy(&mut self) {
        let Some(unsettled) = &mut self.unsettled else { return };
        let has_cache = !unsettled.cached.is_empty() || !unsettled.evaluations.is_empty();
        if unsettled.cohorts.is_empty() && !has_cache && !unsettled.is_touched {
            self.unsettled = None;
        } else if unsettled.cohorts.len() < unsettled.cohorts.capacity() / 3 {
            unsettled.cohorts.shrink_to_fit();
        }
    }
}

/// Paths change.
impl BundleOut {
    #[inline]
    pub fn is_touched(&self) -> bool {
        self.unsettled.as_ref().is_some_and(|unsettled| unsettled.is_touched)
    }

    /// Notes that slots have changed. Says whether they are the first since the last flush.
    #[inline(always)]
    pub fn touch(&mut self, slots: Slots, is_offered: bool) -> bool {
        let is_first = !self.is_touched();
        if is_first {
            self.unsettle();
        }
        self.unsettled.get_or_insert_default().touched |= slots;
        match is_offered {
            true => self.offered |= slots,
            false => self.offered -= slots,
        }
        is_first
    }

    /// The settled peers become a cohort, and the encodings void.
    fn unsettle(&mut self) {
        let (state, unsettled) = (self.settled_state(), self.unsettled.get_or_insert_default());
        (unsettled.cached, unsettled.evaluations, unsettled.is_touched) = (Vec::new(), Evaluations::default(), true);
        if !self.settled.is_empty() {
            unsettled.push(Cohort { peers: std::mem::take(&mut self.settled), state });
        }
    }

    /// Makes nobody hold some touched slots, and gives who held which.
    pub fn take_held(&mut self, slots: Slots) -> Vec<(Slots, PeerSet)> {
        let mut holders = Vec::<(Slots, PeerSet)>::new();
        for Cohort { peers, state } in self.unsettled.iter_mut().flat_map(|unsettled| &mut unsettled.cohorts) {
            let held = state.held & slots;
            state.held -= slots;
            match holders.iter_mut().rev().take(COHORTS_SEARCHED).find(|(others, _)| *others == held) {
                Some((_, others)) => others.insert_all(peers),
                None if held.is_empty() => {}
                None => holders.push((held, peers.clone())),
            }
        }
        holders
    }

    /// Makes peers hold some touched slots.
    pub fn add_held(&mut self, slots: Slots, mut peers: PeerSet) {
        let cohorts = &mut self.unsettled.get_or_insert_default().cohorts;
        for position in 0..cohorts.len() {
            let cohort = &mut cohorts[position];
            let common = cohort.peers.intersection(&peers);
            let state = State { held: cohort.state.held | slots, ..cohort.state };
            peers.remove_all(&common);
            if common == cohort.peers {
                cohort.state = state;
            } else if !common.is_empty() {
                cohort.peers.remove_all(&common);
                cohorts.push(Cohort { peers: common, state });
            }
        }
        self.add(peers, State { held: slots, changed: Slots::NONE });
    }

    pub fn touched(&self) -> Slots {
        self.unsettled.as_ref().map_or(Slots::NONE, |unsettled| unsettled.touched)
    }

    /// Takes all peers out of a touched bundle, which is then untouched.
    #[inline]
    pub fn take_cohorts(&mut self) -> Vec<Cohort> {
        debug_assert!(self.settled.is_empty());
        self.unsettled.take().map_or(Vec::new(), |unsettled| unsettled.cohorts)
    }
}

/// Encodings and evaluations, which last until the next change at most.
impl BundleOut {
    #[inline]
    pub fn cached(&self, plan: &Plan) -> Option<&Cached> {
        self.unsettled.as_ref()?.cached.iter().find(|cached| cached.asked == plan.delta && cached.policy == plan.policy)
    }

    #[inline]
    pub fn take_evaluations(&mut self) -> Evaluations {
        self.unsettled.as_mut().map(|unsettled| std::mem::take(&mut unsettled.evaluations)).unwrap_or_default()
    }

    pub fn keep_evaluations(&mut self, mut evaluations: Evaluations) {
        evaluations.trim();
        self.unsettled.get_or_insert_default().evaluations = evaluations;
    }

    pub fn cached_octets(&self) -> usize {
        let Some(unsettled) = &self.unsettled else { return 0 };
        unsettled.cached.iter().map(|cached| cached.messages.len()).sum::<usize>() + unsettled.evaluations.memory()
    }

    pub fn cache(&mut self, encoding: Cached) {
        let cached = &mut self.unsettled.get_or_insert_default().cached;
        if cached.len() == MAX_CACHED {
            cached.pop();
        }
        cached.reserve_exact(1);
        cached.push(encoding);
    }

    pub fn clear_cache(&mut self) {
        if let Some(unsettled) = &mut self.unsettled {
            (unsettled.cached, unsettled.evaluations) = Default::default();
        }
        self.tidy();
    }
}
