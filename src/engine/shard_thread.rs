//! Drives one shard: mail in, slices of work, deliveries out.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam::channel::Receiver;

use super::mail::{Delivery, IoMail, Order, ShardMail};
use super::pipe::Pipe;
use super::shared::Shared;
use super::tap::Taps;
use crate::filter::PeerId;
use crate::rib::{Command, Pace, Shard};

/// Where one peer's UPDATEs go.
struct Outlet {
    pipe: Arc<Pipe>,
    pace: Pace,
}

pub struct ShardThread {
    pub index: usize,
    pub shard: Shard,
    /// The time that it has spent awake.
    pub busy: Duration,
    pub(super) taps: Taps,
    shared: Arc<Shared>,
    inbox: Receiver<ShardMail>,
    /// By peer.
    outlets: Vec<Option<Outlet>>,
    /// By I/O thread.
    deliveries: Vec<Delivery>,
}

impl ShardThread {
    pub(super) fn new(index: usize, shared: Arc<Shared>, inbox: Receiver<ShardMail>) -> Self {
        let deliveries = shared.io_threads.iter().map(|_| Delivery::default()).collect();
        Self {
            index,
            shard: Shard::default(),
            busy: Duration::ZERO,
            taps: Taps::default(),
            shared,
            inbox,
            outlets: Vec::new(),
            deliveries,
        }
    }

    pub(super) fn run(mut self) {
        loop {
            let first = if self.has_work() { None } else { self.inbox.recv().ok() };
            if self.turn(first).is_break() {
                return;
            }
        }
    }

    pub(super) fn has_work(&self) -> bool {
        self.shard.has_input() || self.shard.has_turns() || !self.inbox.is_empty()
    }

    /// Reads `first` and the mail that is waiting, and then gives input and walks one slice each.
    pub(super) fn turn(&mut self, first: Option<ShardMail>) -> ControlFlow<()> {
        let started = Instant::now();
        first.into_iter().try_for_each(|mail| self.read(mail))?;
        for _ in 0..self.inbox.len() {
            self.inbox.try_recv().into_iter().try_for_each(|mail| self.read(mail))?;
        }
        self.slice(Shard::has_input, |thread| thread.taps.ingest(&mut thread.shard));
        self.slice(Shard::has_turns, |thread| thread.shard.serve(Instant::now));
        self.busy += started.elapsed();
        ControlFlow::Continue(())
    }

    fn slice(&mut self, has_work: fn(&Shard) -> bool, step: impl Fn(&mut Self)) {
        let ends = Instant::now() + self.shared.tuning.slice;
        while has_work(&self.shard) {
            step(self);
            if self.shard.outbox.size() >= self.shared.tuning.delivery || Instant::now() >= ends {
                break;
            }
        }
        self.deliver();
    }

    fn read(&mut self, mail: ShardMail) -> ControlFlow<()> {
        match mail {
            ShardMail::Orders(orders) => orders.into_iter().for_each(|order| self.obey(order)),
            ShardMail::Ask(ask) => ask(self),
            ShardMail::Stop => return ControlFlow::Break(()),
        }
        ControlFlow::Continue(())
    }

    /// The outbox is empty here, so nothing that was meant for one connection reaches the next.
    fn obey(&mut self, order: Order) {
        match order {
            Order::Rib(command) => {
                if let Command::Detach(peer) = command {
                    self.outlets.get_mut(peer.index()).map(Option::take);
                }
                self.shard.accept(command);
            }
            Order::Connect(peer, pipe) => {
                self.outlets.resize_with(self.outlets.len().max(peer.index() + 1), || None);
                self.outlets[peer.index()] = Some(Outlet { pipe, pace: Pace::Free });
            }
            Order::Resume(peer) => self.set_pace(peer, Pace::Free),
        }
    }

    fn set_pace(&mut self, peer: PeerId, pace: Pace) {
        if let Some(Some(outlet)) = self.outlets.get_mut(peer.index()) {
            outlet.pace = pace;
            self.shard.accept(Command::Pace(peer, pace));
        }
    }

    fn deliver(&mut self) {
        if self.shard.outbox.is_empty() {
            return;
        }
        let mut slowed = Vec::new();
        let buffer = self.shard.outbox.take_messages(|peer, spans| {
            let Some(Some(outlet)) = self.outlets.get(peer.index()) else { return };
            let octets = spans.iter().map(ExactSizeIterator::len).sum();
            let pace = outlet.pipe.fill_from(self.index, octets, &self.shared);
            slowed.extend((pace > outlet.pace).then_some((peer, pace)));
            let delivery = &mut self.deliveries[self.shared.io_thread_of(peer)];
            let first = delivery.spans.len();
            delivery.spans.extend_from_slice(spans);
            delivery.parcels.push((outlet.pipe.connection, first..delivery.spans.len()));
        });
        slowed.into_iter().for_each(|(peer, pace)| self.set_pace(peer, pace));
        for event in self.shard.outbox.events.drain(..) {
            self.deliveries[self.shared.io_thread_of(event.peer)].events.push(event);
        }
        for (delivery, thread) in self.deliveries.iter_mut().zip(&self.shared.io_threads) {
            if !delivery.parcels.is_empty() || !delivery.events.is_empty() {
                let contents = std::mem::take(delivery);
                thread.send(IoMail::Delivery(Delivery { shard: self.index, buffer: buffer.clone(), ..contents }));
            }
        }
    }
}
