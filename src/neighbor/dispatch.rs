//! Sorts routes and orders by shard, in the order in which each shard must see them.

use std::hash::BuildHasher;
use std::sync::Arc;

use foldhash::quality::FixedState;

use super::Connection;
use crate::filter::PeerId;
use crate::rib::{Batch, Command, Input, Record};
use crate::wire::RouteDistinguisher;

/// A shard applies a batch in one step, and works through the attributes of each record. Past this many octets of
/// them, a further batch begins.
const BATCH_ATTRIBUTES: usize = 512 << 10;

/// Which shard has an RD. It is seeded, since peers choose the RDs.
#[derive(Clone)]
pub struct Sharding {
    hasher: FixedState,
    shards: usize,
}

impl Sharding {
    pub(super) fn new(shards: usize) -> Self {
        Self { hasher: FixedState::with_seed(fastrand::u64(..)), shards }
    }

    #[inline]
    pub fn shard_of(&self, rd: RouteDistinguisher) -> usize {
        (((self.hasher.hash_one(rd.0) >> 32) * self.shards as u64) >> 32) as usize
    }
}

pub enum ShardOrder {
    Rib(Command),
    /// The peer's UPDATEs go to this connection from now on.
    Connect(PeerId, Arc<Connection>),
    /// Its connection has room again.
    Resume(PeerId),
}

/// What is gathered for one shard.
#[derive(Default)]
struct Queue {
    orders: Vec<ShardOrder>,
    /// Of the peer that is being read.
    batch: Batch,
    /// The octets of its records' attributes, shared or not.
    attributes: usize,
    /// The batches before it.
    full: Vec<Batch>,
    /// The UPDATE whose attributes the batch last took.
    update: u64,
}

pub struct Dispatch {
    sharding: Sharding,
    queues: Vec<Queue>,
    has_orders: bool,
    has_routes: bool,
    update: u64,
}

impl Dispatch {
    pub(super) fn new(sharding: Sharding) -> Self {
        let queues = (0..sharding.shards).map(|_| Queue::default()).collect();
        Self { sharding, queues, has_orders: false, has_routes: false, update: 0 }
    }

    pub fn count(&self) -> usize {
        self.queues.len()
    }

    pub fn order(&mut self, shard: usize, order: ShardOrder) {
        self.queues[shard].orders.push(order);
        self.has_orders = true;
    }

    /// Hands each shard's orders to `post`, if it has any.
    pub fn take_orders(&mut self, mut post: impl FnMut(usize, Vec<ShardOrder>)) {
        if !self.has_orders {
            return;
        }
        self.has_orders = false;
        for (shard, queue) in self.queues.iter_mut().enumerate().filter(|(_, queue)| !queue.orders.is_empty()) {
            post(shard, std::mem::take(&mut queue.orders));
        }
    }

    pub(super) fn shard_of(&self, rd: RouteDistinguisher) -> usize {
        self.sharding.shard_of(rd)
    }

    pub(super) fn order_all(&mut self, order: impl Fn() -> ShardOrder) {
        for shard in 0..self.count() {
            self.order(shard, order());
        }
    }

    pub(super) fn command_all(&mut self, command: impl Fn() -> Command) {
        self.order_all(|| ShardOrder::Rib(command()));
    }

    /// The announcements that follow have other attributes.
    #[inline]
    pub(super) fn next_update(&mut self) {
        self.update += 1;
    }

    #[inline]
    pub(super) fn add_routes(&mut self, record: Record<'_>) {
        let queue = &mut self.queues[self.sharding.shard_of(record.rd)];
        if queue.attributes > BATCH_ATTRIBUTES {
            queue.full.push(queue.batch.take());
            queue.attributes = 0;
        }
        queue.batch.push(record, queue.update == self.update);
        if let Some(attributes) = record.attributes {
            queue.attributes += attributes.bytes().len();
            queue.update = self.update;
        }
        self.has_routes = true;
    }

    /// Turns the routes added so far into the peer's input, and gives their cost.
    pub(super) fn submit_routes(&mut self, peer: PeerId) -> usize {
        if !self.has_routes {
            return 0;
        }
        let mut cost = 0;
        for queue in self.queues.iter_mut().filter(|queue| !queue.batch.is_empty()) {
            queue.attributes = 0;
            for input in queue.full.drain(..).chain([queue.batch.take()]).map(Input::Routes) {
                cost += input.cost();
                queue.orders.push(ShardOrder::Rib(Command::Input(peer, input)));
            }
        }
        (self.has_routes, self.has_orders) = (false, true);
        cost
    }

    /// Gives every shard an input behind the peer's routes, and gives the cost of it all.
    pub(super) fn submit(&mut self, peer: PeerId, input: impl Fn() -> Input) -> usize {
        let (routes, cost) = (self.submit_routes(peer), input().cost() * self.count());
        self.command_all(|| Command::Input(peer, input()));
        routes + cost
    }
}
