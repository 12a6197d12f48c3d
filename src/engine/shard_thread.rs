//! Drives one shard: messages in, slices of work, deliveries out.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam::channel::Receiver;

use super::allocator::Trimmer;
use super::channel::{Delivery, ToIo, ToNeighbors, ToShard};
use super::counted::counted;
use super::monitor::Monitors;
use super::shared::Shared;
use super::tap::Taps;
use crate::filter::PeerId;
use crate::history::Timestamp;
use crate::neighbor::{Connection, ShardOrder};
use crate::rib::{Command, Lane, Pace, Part, Shard, SpreadRule, TableName};
use crate::state::Unreadable;
use crate::wire::RouteDistinguisher;

/// A delivery takes time and memory for each of its peers, so one for many is gathered for several slices.
const PEERS_FOR_A_SLICE: usize = 256;
const MAX_SLICES: usize = 4;

/// Where one peer's UPDATEs go.
struct Destination {
    connection: Arc<Connection>,
    pace: Pace,
}

pub struct ShardThread {
    pub index: usize,
    pub shard: Shard,
    /// The time that it has spent awake.
    pub busy: Duration,
    pub(super) monitors: Monitors,
    pub(super) taps: Taps,
    shared: Arc<Shared>,
    inbox: Receiver<ToShard>,
    /// By peer.
    destinations: Vec<Option<Destination>>,
    /// By I/O thread.
    deliveries: Vec<Delivery>,
    /// Every peer counts as congested, for a hand-over.
    is_paused: bool,
    /// The lists of orders so far.
    orders_taken: u64,
}

impl ShardThread {
    pub fn new(index: usize, shared: Arc<Shared>, inbox: Receiver<ToShard>) -> Self {
        let fewest_routes = if shared.shards.len() > 1 { shared.tuning.spread } else { usize::MAX };
        let rule = SpreadRule { fewest_routes, io_threads: shared.io_threads.len() };
        Self {
            index,
            shard: Shard::new(shared.tuning.cache / shared.shards.len(), rule),
            busy: Duration::ZERO,
            monitors: Monitors::default(),
            taps: Taps::default(),
            inbox,
            destinations: Vec::new(),
            is_paused: false,
            orders_taken: 0,
            deliveries: shared.io_threads.iter().map(|_| Delivery::default()).collect(),
            shared,
        }
    }

    pub(super) fn run(mut self) {
        self.prepare_history();
        let mut trimmer = Trimmer::default();
        loop {
            let first = match trimmer.deadline() {
                _ if self.has_work() => None,
                Some(deadline) => self.inbox.recv_deadline(deadline).ok(),
                None => self.inbox.recv().ok(),
            };
            let ControlFlow::Continue(()) = self.turn(first) else { return };
            trimmer.tick(self.busy, Instant::now());
        }
    }

    pub fn has_work(&self) -> bool {
        self.shard.has_input() || self.shard.has_turns() || !self.inbox.is_empty()
    }

    /// Takes `first` and the messages that are waiting, and then gives urgent input, other input and the peers' turns
    /// one slice each.
    pub fn turn(&mut self, first: Option<ToShard>) -> ControlFlow<()> {
        let started = Instant::now();
        self.prepare_history();
        if let Some(message) = first {
            self.take(message)?;
        }
        for _ in 0..self.inbox.len() {
            let Ok(message) = self.inbox.try_recv() else { break };
            self.take(message)?;
        }
        self.slice(Shard::has_urgent_input, |thread| thread.monitors.ingest(&mut thread.shard, Lane::Urgent));
        self.deliver(Lane::Urgent);
        self.slice(Shard::has_input, |thread| thread.monitors.ingest(&mut thread.shard, Lane::Ordinary));
        self.deliver(Lane::Ordinary);
        self.slice(Shard::has_turns, |thread| thread.shard.serve(Instant::now));
        self.deliver(Lane::Ordinary);
        self.busy += started.elapsed();
        ControlFlow::Continue(())
    }

    fn prepare_history(&mut self) {
        let limit = self.shared.settings.load().config.max_history / self.shared.shards.len();
        self.shard.outbox.journal.prepare(Timestamp::now(), limit);
    }

    fn slice(&mut self, has_work: fn(&Shard) -> bool, step: impl Fn(&mut Self)) {
        let started = Instant::now();
        while has_work(&self.shard) {
            step(self);
            let (outbox, tuning) = (&self.shard.outbox, &self.shared.tuning);
            let slices = (outbox.addressed() / PEERS_FOR_A_SLICE).clamp(1, MAX_SLICES) as u32;
            if outbox.size() >= tuning.delivery || started.elapsed() >= slices * tuning.slice {
                break;
            }
        }
    }

    fn take(&mut self, message: ToShard) -> ControlFlow<()> {
        match message {
            ToShard::Orders(orders) => {
                self.orders_taken += 1;
                for order in orders {
                    self.obey(order);
                }
            }
            ToShard::Ask(ask) => ask(self),
            ToShard::Stop => return ControlFlow::Break(()),
        }
        ControlFlow::Continue(())
    }

    /// The outbox is empty here, so nothing that was meant for one connection reaches the next.
    fn obey(&mut self, order: ShardOrder) {
        match order {
            ShardOrder::Rib(command) => {
                if let Command::Detach(peer) = command {
                    self.set_destination(peer, None);
                }
                let attached = match &command {
                    Command::Attach(_, recipient) if self.is_paused => Some(recipient.peer),
                    _ => None,
                };
                self.shard.accept(command);
                if let Some(peer) = attached {
                    self.set_pace(peer, Pace::Congested);
                }
            }
            ShardOrder::Connect(peer, connection) => {
                self.set_destination(peer, Some(Destination { connection, pace: Pace::Free }));
            }
            ShardOrder::Resume(_) if self.is_paused => {}
            ShardOrder::Resume(peer) => self.set_pace(peer, Pace::Free),
        }
    }

    fn set_destination(&mut self, peer: PeerId, destination: Option<Destination>) {
        if self.destinations.len() <= peer.index() {
            self.destinations.resize_with(peer.index() + 1, || None);
        }
        self.destinations[peer.index()] = destination;
    }

    fn set_pace(&mut self, peer: PeerId, pace: Pace) {
        if let Some(Some(destination)) = self.destinations.get_mut(peer.index()) {
            destination.pace = pace;
            self.shard.accept(Command::Pace(peer, pace));
        }
    }

    fn deliver(&mut self, lane: Lane) {
        if self.shard.outbox.is_empty() {
            return;
        }
        let (mut slowed, mut tapped) = (Vec::new(), Vec::new());
        let (common, cached) = self.shard.outbox.take_messages(|peer, spans| {
            let Some(Some(Destination { connection, pace })) = self.destinations.get(peer.index()) else { return };
            let queued = connection.note_queued(spans.iter().map(|span| span.range().len()).sum());
            let new_pace = self.shared.pace_at(queued.saturating_sub(connection.written()));
            // The writing of these very octets is what resumes the shard.
            if new_pace != Pace::Free {
                connection.note_waiting(self.index);
            }
            if new_pace > *pace {
                slowed.push((peer, new_pace));
            }
            if self.taps.has(peer) {
                tapped.extend(spans.iter().map(|span| ((peer, connection.id), *span)));
            }
            let delivery = &mut self.deliveries[self.shared.io_thread_of(peer)];
            let first = delivery.spans.len();
            delivery.spans.extend_from_slice(spans);
            delivery.connections.push((connection.id, first..delivery.spans.len()));
        });
        let buffers: Arc<[_]> = [counted(common, &self.shared.delivered)].into_iter().chain(cached).collect();
        for (to, span) in tapped {
            self.taps.copy(to, &buffers[span.buffer as usize][span.range()]);
        }
        for (peer, pace) in slowed {
            self.set_pace(peer, pace);
        }
        for event in self.shard.outbox.events.drain(..) {
            self.deliveries[self.shared.io_thread_of(event.peer)].events.push(event);
        }
        for (delivery, thread) in self.deliveries.iter_mut().zip(&self.shared.io_threads) {
            if !delivery.connections.is_empty() || !delivery.events.is_empty() {
                let contents = std::mem::take(delivery);
                thread.send(ToIo::Delivery(Delivery { shard: self.index, lane, buffers: buffers.clone(), ..contents }));
            }
        }
        for spreading in self.shard.outbox.spreading.drain(..) {
            for thread in &self.shared.io_threads {
                thread.send(ToIo::Neighbors(ToNeighbors::Spreading(spreading.clone())));
            }
        }
    }
}

/// Its part in a hand-over.
impl ShardThread {
    /// It goes on with its input and with filters, and encodes nothing.
    pub fn pause(&mut self) {
        self.is_paused = true;
        for peer in (0..self.destinations.len()).map(|index| PeerId(index as u16)) {
            self.set_pace(peer, Pace::Congested);
        }
    }

    pub fn resume(&mut self) {
        self.is_paused = false;
        for index in 0..self.destinations.len() {
            let Some(Destination { connection, .. }) = &self.destinations[index] else { continue };
            // First, so that no write goes unnoticed.
            connection.note_waiting(self.index);
            self.set_pace(PeerId(index as u16), self.shared.pace_at(connection.unsent()));
        }
    }

    /// How much it has done so far, unless it is still at work.
    pub(super) fn activity(&self) -> Option<u64> {
        (!self.shard.has_input() && !self.shard.has_turns() && self.shard.outbox.is_empty())
            .then_some(self.orders_taken)
    }

    pub(super) fn spread_early(&mut self, tables: &[TableName]) {
        let part = OwnPart(&self.shared, self.index);
        for &table in tables.iter().filter(|(_, rd)| self.shared.shards.len() > 1 && part.has_rd(*rd)) {
            self.shard.spread_early(table);
        }
        self.deliver(Lane::Ordinary);
    }

    pub(super) fn restore_some(&mut self, frame: &[u8]) -> Result<(), Unreadable> {
        self.shard.restore_some(frame, &OwnPart(&self.shared, self.index))
    }
}

/// With the index of the shard.
struct OwnPart<'a>(&'a Shared, usize);

impl Part for OwnPart<'_> {
    fn has_rd(&self, rd: RouteDistinguisher) -> bool {
        self.0.common.sharding.home_of(rd) == self.1
    }

    fn has_block(&self, hash: u64) -> bool {
        self.0.common.sharding.shard_at(hash) == self.1
    }
}
