//! The neighbours of one I/O thread: their timers, their unfinished work, and what they ask of other threads.

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use foldhash::HashMap;

use crate::engine::channel::{ToBfd, ToCoordinator, ToNeighbors, ToShard, post};
use crate::engine::monitor::SessionMonitors;
use crate::engine::shared::Shared;
use crate::filter::{PeerId, PeerSet};
use crate::neighbor::{Connection, Context, Disruption, Neighbor, Notice, ShardOrder};
use crate::rib::{Command, Event};
use crate::session::ConnectionId;
use crate::wire::KEEPALIVE;

struct Slot {
    neighbor: Box<Neighbor>,
    /// Its entry in `timers`, which may be earlier than it needs.
    due: Option<Instant>,
    /// It is in `unfinished`.
    is_unfinished: bool,
}

pub struct Neighbors {
    pub index: usize,
    /// The time that the thread has spent awake.
    pub busy: Duration,
    pub(super) context: Context,
    /// For a hand-over, writes do not make a neighbour act.
    pub(super) is_paused: bool,
    /// How often it or a neighbour was told something.
    events: u64,
    pub(in crate::engine) monitors: SessionMonitors,
    shared: Arc<Shared>,
    /// The cost of the input that the shards have yet to apply. A peer counts for no more than its own window, as
    /// one read can take it far past that, and would then keep the others from being read.
    in_flight: usize,
    slots: HashMap<PeerId, Slot>,
    timers: BTreeSet<(Instant, PeerId)>,
    /// Those that have work left, in turn.
    unfinished: VecDeque<PeerId>,
    /// Those that depend on others, and the ones among them that have yet to hear of the last change.
    dependents: PeerSet,
    to_recheck: Vec<PeerId>,
    /// A further change has come meanwhile.
    rechecks_again: bool,
}

impl Neighbors {
    pub(super) fn new(index: usize, shared: Arc<Shared>, now: Instant) -> Self {
        let (busy, monitors, slots, timers, unfinished, dependents, to_recheck) = Default::default();
        Self {
            index,
            busy,
            context: Context::new(shared.common.clone(), shared.settings.load_full(), now),
            is_paused: false,
            events: 0,
            monitors,
            shared,
            in_flight: 0,
            slots,
            timers,
            unfinished,
            dependents,
            to_recheck,
            rechecks_again: false,
        }
    }

    pub fn get(&self, id: PeerId) -> Option<&Neighbor> {
        self.slots.get(&id).map(|slot| &*slot.neighbor)
    }

    /// In no order, and without those that are being removed.
    pub fn iter(&self) -> impl Iterator<Item = &Neighbor> {
        self.slots.values().map(|slot| &*slot.neighbor).filter(|neighbor| !neighbor.is_leaving)
    }

    /// Whether the shards have room for more from this connection.
    pub fn may_read(&self, id: PeerId, is_established: bool) -> bool {
        let tuning = &self.shared.tuning;
        (!is_established || self.in_flight < tuning.thread_window)
            && self.get(id).is_none_or(|neighbor| neighbor.in_flight < tuning.peer_window)
    }

    #[cfg(test)]
    pub fn hold_input(&self) -> bool {
        self.context.shards.holds_input() || self.slots.values().any(|slot| slot.neighbor.holds_input())
    }

    pub fn take_resets(&mut self) -> Vec<Disruption> {
        std::mem::take(&mut self.context.resets)
    }

    pub fn have_work(&self) -> bool {
        !self.unfinished.is_empty() || !self.to_recheck.is_empty() || self.rechecks_again
    }

    /// How much they have done so far, unless one is still at work.
    pub(in crate::engine) fn activity(&self) -> Option<u64> {
        (!self.have_work()).then_some(self.events)
    }

    /// Gives each a turn, as they may have missed some.
    pub(super) fn have_all_act(&mut self) {
        for (id, slot) in self.slots.iter_mut().filter(|(_, slot)| !slot.is_unfinished) {
            slot.is_unfinished = true;
            self.unfinished.push_back(*id);
        }
    }

    /// The connections that are due a KEEPALIVE, which is counted as queued.
    pub(super) fn take_keepalives(&mut self) -> Vec<ConnectionId> {
        let mut due = Vec::new();
        for Slot { neighbor, .. } in self.slots.values_mut() {
            let Some(id) = neighbor.session.take_keepalive(self.context.now) else { continue };
            for connection in neighbor.connections().iter().filter(|connection| connection.id == id) {
                connection.note_queued(KEEPALIVE.len());
                due.push(id);
            }
        }
        due
    }

    /// Tells a neighbour something, and then has it do all that follows from it.
    pub(in crate::engine) fn with<T>(
        &mut self,
        id: PeerId,
        tell: impl FnOnce(&mut Neighbor, &mut Context) -> T,
    ) -> Option<T> {
        let (neighbor, window) = (&mut self.slots.get_mut(&id)?.neighbor, self.shared.tuning.peer_window);
        self.in_flight -= neighbor.in_flight.min(window);
        self.events += 1;
        let outcome = tell(neighbor, &mut self.context);
        neighbor.act(&mut self.context);
        self.in_flight += neighbor.in_flight.min(window);
        for notice in self.context.notices.drain(..) {
            match notice {
                Notice::Up(session, up, memberships) => self.monitors.came_up(session, up, memberships),
                Notice::Down(session, down) => self.monitors.went_down(session, down),
                Notice::Idle(peer, idleness) => self.shared.coordinator.send(ToCoordinator::Idle(peer, idleness)),
                Notice::Bfd(peer, request) => self.shared.bfd.send(ToBfd::Request(peer, request)),
                Notice::Recheck => self.shared.recheck(),
            }
        }
        self.monitors.follow(neighbor);
        self.schedule(id);
        Some(outcome)
    }

    /// Notes when and why a neighbour must act again, or forgets one that is gone.
    fn schedule(&mut self, id: PeerId) {
        let Some(Slot { neighbor, due, is_unfinished }) = self.slots.get_mut(&id) else { return };
        if neighbor.depends_on_others() {
            self.dependents.insert(id);
        } else {
            self.dependents.remove(id);
        }
        if neighbor.has_work(&self.context) && !*is_unfinished {
            *is_unfinished = true;
            self.unfinished.push_back(id);
        }
        let next = neighbor.next_deadline(&self.context).filter(|next| due.is_none_or(|due| *next < due));
        if let Some(outdated) = due.filter(|_| next.is_some() || neighbor.is_gone()) {
            self.timers.remove(&(outdated, id));
        }
        if neighbor.is_gone() {
            self.slots.remove(&id);
            self.post_orders();
            self.shared.coordinator.send(ToCoordinator::Gone(id));
        } else if let Some(next) = next {
            *due = Some(next);
            self.timers.insert((next, id));
        }
    }

    pub(super) fn post_orders(&mut self) {
        self.context.shards.take_orders(|shard, orders| post(&self.shared.shards[shard], ToShard::Orders(orders)));
    }

    pub(super) fn take(&mut self, message: ToNeighbors) {
        self.events += u64::from(!matches!(message, ToNeighbors::Ask(_)));
        match message {
            ToNeighbors::Configure(settings) => self.context.settings = settings,
            ToNeighbors::Configured => self.context.shards.command_all(|| Command::Reloaded),
            ToNeighbors::Assign(assignment) if self.slots.contains_key(&assignment.id) => {
                self.with(assignment.id, |neighbor, context| neighbor.reconfigure(assignment, context));
            }
            ToNeighbors::Assign(assignment) => {
                let (id, neighbor) = (assignment.id, Box::new(Neighbor::new(assignment, &self.context)));
                self.slots.insert(id, Slot { neighbor, due: None, is_unfinished: false });
                self.with(id, Neighbor::start);
            }
            ToNeighbors::Remove(id) => {
                self.with(id, Neighbor::leave);
            }
            ToNeighbors::Recheck => self.rechecks_again = true,
            ToNeighbors::Spreading(spreading) => {
                for id in self.context.shards.follow(spreading) {
                    self.with(id, Neighbor::release_input);
                }
            }
            ToNeighbors::Bfd(id, address, report) => {
                if self.get(id).is_some_and(|neighbor| neighbor.address == address) {
                    self.with(id, |neighbor, context| neighbor.hear_bfd(report, context));
                }
            }
            ToNeighbors::Ask(ask) => ask(self),
        }
    }

    /// Gives one neighbour with unfinished work a turn, and one that has to hear of others. `None` if there is none.
    pub(super) fn go_on(&mut self) -> Option<()> {
        if self.rechecks_again && self.to_recheck.is_empty() {
            self.rechecks_again = false;
            self.shared.recheck_begins(self.index);
            self.to_recheck = self.dependents.iter().collect();
        }
        let (unfinished, dependent) = (self.unfinished.pop_front(), self.to_recheck.pop());
        if let Some(id) = unfinished
            && let Some(slot) = self.slots.get_mut(&id)
        {
            slot.is_unfinished = false;
            self.with(id, |_, _| {});
        }
        if let Some(id) = dependent {
            self.with(id, |neighbor, _| neighbor.recheck());
        }
        unfinished.or(dependent).map(drop)
    }

    pub(super) fn hear(&mut self, shard: usize, events: &[Event]) {
        for events in events.chunk_by(|first, second| first.peer == second.peer) {
            self.with(events[0].peer, |neighbor, context| {
                for event in events {
                    neighbor.hear(shard, event, context);
                }
            });
        }
    }

    pub(super) fn in_flight(&self) -> usize {
        self.in_flight
    }

    /// The socket took some octets, and then perhaps no more.
    pub(super) fn wrote(&mut self, id: PeerId, connection: &Connection, octets: usize, is_blocked: bool) {
        connection.note_written(octets);
        if connection.unsent() <= self.shared.tuning.busy / 2 {
            for shard in connection.take_waiting(self.shared.shards.len()) {
                self.context.shards.order(shard, ShardOrder::Resume(id));
            }
        }
        let Some(Slot { neighbor, .. }) = self.slots.get_mut(&id) else { return };
        let must_act = neighbor.wrote(connection, octets, is_blocked, self.context.now);
        if must_act && !self.is_paused {
            self.with(id, |_, _| {});
        }
    }

    pub(super) fn next_deadline(&self) -> Option<Instant> {
        self.timers.first().map(|(due, _)| *due)
    }

    /// Serves the first timer, if it is due. `is_unread` tells the peers whose input we are holding back.
    pub(super) fn tick(&mut self, is_unread: impl Fn(&Neighbor) -> bool) -> Option<()> {
        let (due, id) = *self.timers.first().filter(|(due, _)| *due <= self.context.now)?;
        self.timers.remove(&(due, id));
        self.slots.get_mut(&id)?.due = None;
        self.with(id, |neighbor, context| neighbor.tick(is_unread(neighbor), context.now))
    }
}
