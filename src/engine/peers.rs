//! The peers of one I/O thread and their timers, without the sockets.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use foldhash::HashMap;

use super::Peer;
use super::mail::{Assignment, CoordinatorMail, Order, PeersMail};
use super::pipe::Pipe;
use super::shared::Shared;
use super::wiring::Wiring;
use crate::filter::PeerId;
use crate::rib::Event;

struct Slot {
    peer: Box<Peer>,
    /// Its entry in `timers`, which may be earlier than it needs.
    due: Option<Instant>,
}

pub struct Peers {
    pub index: usize,
    /// The time that the thread has spent awake.
    pub busy: Duration,
    pub(super) wiring: Wiring,
    /// The cost of the input that the shards have yet to apply. A peer counts for no more than its own window, as
    /// one read can take it far past that, and would then keep the others from being read.
    pub(super) in_flight: usize,
    slots: HashMap<PeerId, Slot>,
    timers: BTreeSet<(Instant, PeerId)>,
}

impl Peers {
    pub(super) fn new(index: usize, shared: Arc<Shared>, now: Instant) -> Self {
        let wiring = Wiring::new(shared, now);
        Self { index, busy: Duration::ZERO, wiring, in_flight: 0, slots: HashMap::default(), timers: BTreeSet::new() }
    }

    pub fn get(&self, id: PeerId) -> Option<&Peer> {
        self.slots.get(&id).map(|slot| &*slot.peer)
    }

    /// In no order, and without those that are being removed.
    pub fn iter(&self) -> impl Iterator<Item = &Peer> {
        self.slots.values().map(|slot| &*slot.peer).filter(|peer| !peer.is_leaving)
    }

    /// Tells a peer something, and then has it do all that follows from it.
    pub(super) fn with<T>(&mut self, id: PeerId, tell: impl FnOnce(&mut Peer, &mut Wiring) -> T) -> Option<T> {
        let Slot { peer, due } = self.slots.get_mut(&id)?;
        let window = self.wiring.shared.tuning.peer_window;
        self.in_flight -= peer.in_flight.min(window);
        let outcome = tell(peer, &mut self.wiring);
        peer.settle(&mut self.wiring);
        self.in_flight += peer.in_flight.min(window);
        if peer.is_gone() {
            due.map(|due| self.timers.remove(&(due, id)));
            self.slots.remove(&id);
            self.wiring.post_orders();
            self.wiring.shared.coordinator.send(CoordinatorMail::Gone(id));
        } else if let Some(next) = peer.next_deadline(&self.wiring).filter(|next| due.is_none_or(|due| *next < due)) {
            due.replace(next).map(|later| self.timers.remove(&(later, id)));
            self.timers.insert((next, id));
        }
        Some(outcome)
    }

    pub(super) fn read(&mut self, mail: PeersMail) {
        match mail {
            PeersMail::Configure(settings, assignments) => {
                let earlier = std::mem::replace(&mut self.wiring.settings, settings);
                for assignment in assignments {
                    match self.slots.contains_key(&assignment.id) {
                        true => {
                            _ = self.with(assignment.id, |peer, wiring| peer.reconfigure(assignment, &earlier, wiring))
                        }
                        false => self.add(assignment),
                    }
                }
            }
            PeersMail::Add(assignment) => self.add(assignment),
            PeersMail::Remove(id) => _ = self.with(id, Peer::leave),
            PeersMail::Recheck => {
                self.wiring.shared.recheck_begins(self.index);
                let waiting: Vec<_> = self.iter().filter(|peer| peer.depends_on_others()).map(|peer| peer.id).collect();
                waiting.into_iter().for_each(|id| _ = self.with(id, |peer, _| peer.recheck()));
            }
            PeersMail::Ask(ask) => ask(self),
        }
    }

    fn add(&mut self, assignment: Assignment) {
        let id = assignment.id;
        self.slots.insert(id, Slot { peer: Box::new(Peer::new(assignment, &self.wiring)), due: None });
        self.with(id, Peer::start);
    }

    pub(super) fn hear(&mut self, shard: usize, events: &[Event]) {
        for events in events.chunk_by(|first, second| first.peer == second.peer) {
            self.with(events[0].peer, |peer, wiring| events.iter().for_each(|event| peer.hear(shard, event, wiring)));
        }
    }

    /// Whether the shards have room for more from this connection.
    pub(super) fn may_read(&self, id: PeerId, is_established: bool) -> bool {
        let tuning = &self.wiring.shared.tuning;
        (!is_established || self.in_flight < tuning.thread_window)
            && self.get(id).is_none_or(|peer| peer.in_flight < tuning.peer_window)
    }

    /// The socket took some octets, and then perhaps no more.
    pub(super) fn wrote(&mut self, id: PeerId, pipe: &Pipe, octets: usize, is_blocked: bool) {
        pipe.drain(octets, &self.wiring.shared).for_each(|shard| self.wiring.order(shard, Order::Resume(id)));
        let Some(Slot { peer, .. }) = self.slots.get_mut(&id) else { return };
        if peer.wrote(pipe, octets, is_blocked, self.wiring.now) {
            self.with(id, |_, _| {});
        }
    }

    pub(super) fn next_deadline(&self) -> Option<Instant> {
        self.timers.first().map(|(due, _)| *due)
    }

    /// Serves the timers. `is_unread` tells the peers whose input we are holding back.
    pub(super) fn tick(&mut self, is_unread: impl Fn(&Peer) -> bool) {
        let due: Vec<_> = self.timers.extract_if(..=(self.wiring.now, PeerId(u16::MAX)), |_| true).collect();
        for (_, id) in due {
            self.slots.get_mut(&id).into_iter().for_each(|slot| slot.due = None);
            self.with(id, |peer, wiring| peer.tick(is_unread(peer), wiring));
        }
    }
}
