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
use crate::filter::PeerId;
use crate::neighbor::{Connection, ShardOrder};
use crate::rib::{Command, Pace, Shard, SpreadRule};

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
    shared: Arc<Shared>,
    inbox: Receiver<ToShard>,
    /// By peer.
    destinations: Vec<Option<Destination>>,
    /// By I/O thread.
    deliveries: Vec<Delivery>,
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
            inbox,
            destinations: Vec::new(),
            deliveries: shared.io_threads.iter().map(|_| Delivery::default()).collect(),
            shared,
        }
    }

    pub(super) fn run(mut self) {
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

    /// Takes `first` and the messages that are waiting, and then gives input and the peers' turns one slice each.
    pub fn turn(&mut self, first: Option<ToShard>) -> ControlFlow<()> {
        let started = Instant::now();
        if let Some(message) = first {
            self.take(message)?;
        }
        for _ in 0..self.inbox.len() {
            let Ok(message) = self.inbox.try_recv() else { break };
            self.take(message)?;
        }
        self.slice(Shard::has_input, |thread| thread.monitors.ingest(&mut thread.shard));
        self.slice(Shard::has_turns, |thread| thread.shard.serve(Instant::now));
        self.busy += started.elapsed();
        ControlFlow::Continue(())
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
        self.deliver();
    }

    fn take(&mut self, message: ToShard) -> ControlFlow<()> {
        match message {
            ToShard::Orders(orders) => {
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
                self.shard.accept(command);
            }
            ShardOrder::Connect(peer, connection) => {
                self.set_destination(peer, Some(Destination { connection, pace: Pace::Free }));
            }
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

    fn deliver(&mut self) {
        if self.shard.outbox.is_empty() {
            return;
        }
        let mut slowed = Vec::new();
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
            let delivery = &mut self.deliveries[self.shared.io_thread_of(peer)];
            let first = delivery.spans.len();
            delivery.spans.extend_from_slice(spans);
            delivery.connections.push((connection.id, first..delivery.spans.len()));
        });
        let buffers: Arc<[_]> = [counted(common, &self.shared.delivered)].into_iter().chain(cached).collect();
        for (peer, pace) in slowed {
            self.set_pace(peer, pace);
        }
        for event in self.shard.outbox.events.drain(..) {
            self.deliveries[self.shared.io_thread_of(event.peer)].events.push(event);
        }
        for (delivery, thread) in self.deliveries.iter_mut().zip(&self.shared.io_threads) {
            if !delivery.connections.is_empty() || !delivery.events.is_empty() {
                let contents = std::mem::take(delivery);
                thread.send(ToIo::Delivery(Delivery { shard: self.index, buffers: buffers.clone(), ..contents }));
            }
        }
        for spreading in self.shard.outbox.spreading.drain(..) {
            for thread in &self.shared.io_threads {
                thread.send(ToIo::Neighbors(ToNeighbors::Spreading(spreading.clone())));
            }
        }
    }
}
