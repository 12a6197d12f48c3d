//! Sorts routes and orders by shard, in the order in which each shard must see them.

use std::hash::BuildHasher;
use std::ops::Range;
use std::sync::Arc;

use foldhash::HashMap;
use foldhash::quality::FixedState;

use super::Connection;
use crate::filter::PeerId;
use crate::rib::{Batch, Block, Command, Input, Record, Spread, Spreading, TableName};
use crate::wire::nlri::with_key;
use crate::wire::{NlriBlock, RouteDistinguisher, RouteKey};

/// A shard applies a batch in one step, and works through the attributes of each record. Past this many octets of
/// them, a further batch begins.
const BATCH_ATTRIBUTES: usize = 512 << 10;

/// Which shard is the home of an RD. It is seeded, since peers choose the RDs.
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
    pub fn home_of(&self, rd: RouteDistinguisher) -> usize {
        self.shard_at(self.hasher.hash_one(rd.0))
    }

    /// For the hash of a block of a spread table, too.
    #[inline]
    pub fn shard_at(&self, hash: u64) -> usize {
        (((hash >> 32) * self.shards as u64) >> 32) as usize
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

impl Queue {
    #[inline]
    fn add(&mut self, record: Record<'_>, update: u64) {
        if self.attributes > BATCH_ATTRIBUTES {
            self.full.push(self.batch.take());
            self.attributes = 0;
        }
        self.batch.push(record, self.update == update);
        if let Some(attributes) = record.attributes {
            self.attributes += attributes.bytes().len();
            self.update = update;
        }
    }

    fn end_batch(&mut self) {
        if !self.batch.is_empty() {
            self.full.push(self.batch.take());
            self.attributes = 0;
        }
    }
}

pub struct Dispatch {
    sharding: Sharding,
    queues: Vec<Queue>,
    /// `None` while its routes have to wait.
    spreads: HashMap<TableName, Option<Arc<Spread>>>,
    /// The input of peers that have sent such routes, from those on.
    held: HashMap<PeerId, Vec<Input>>,
    /// The peer that is being read has.
    must_hold: bool,
    /// Takes the routes of the peer that is being read instead of the shards' queues, while it `keeps_order`.
    in_order: Queue,
    keeps_order: bool,
    /// As [`Batch::is_urgent`], for the routes of the peer that is being read.
    pub(super) is_urgent: bool,
    has_orders: bool,
    has_routes: bool,
    has_withdrawals: bool,
    update: u64,
}

impl Dispatch {
    pub(super) fn new(sharding: Sharding) -> Self {
        let queues = (0..sharding.shards).map(|_| Queue::default()).collect();
        Self {
            sharding,
            queues,
            spreads: HashMap::default(),
            held: HashMap::default(),
            must_hold: false,
            in_order: Queue::default(),
            keeps_order: false,
            is_urgent: false,
            has_orders: false,
            has_routes: false,
            has_withdrawals: false,
            update: 0,
        }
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

    /// Gives the peers whose input may go on, by [`Self::release`].
    pub fn follow(&mut self, spreading: Spreading) -> Vec<PeerId> {
        match spreading {
            Spreading::Hold(table) => {
                self.spreads.insert(table, None);
                self.order(self.sharding.home_of(table.1), ShardOrder::Rib(Command::Holding(table)));
                Vec::new()
            }
            Spreading::Begin(spread) => {
                self.command_all(|| Command::Spread(spread.clone()));
                self.spreads.insert(spread.table, Some(spread));
                self.held.keys().copied().collect()
            }
        }
    }

    #[cfg(test)]
    pub fn holds_input(&self) -> bool {
        !self.held.is_empty()
    }

    /// Those that have some of a table's routes, or are about to.
    pub(super) fn shards_of(&self, table: TableName) -> Range<usize> {
        let home = self.sharding.home_of(table.1);
        if self.spreads.contains_key(&table) { 0..self.count() } else { home..home + 1 }
    }

    pub(super) fn order_all(&mut self, order: impl Fn() -> ShardOrder) {
        for shard in 0..self.count() {
            self.order(shard, order());
        }
    }

    pub fn command_all(&mut self, command: impl Fn() -> Command) {
        self.order_all(|| ShardOrder::Rib(command()));
    }

    /// The announcements that follow have other attributes.
    #[inline]
    pub(super) fn next_update(&mut self) {
        self.update += 1;
    }

    /// Of the spread tables with an RD, if there are any. One that is about to be spread may have any number.
    pub(super) fn most_paths_in_spread_rd(&self, peer: PeerId) -> Option<u32> {
        let with_rd = self.spreads.iter().filter(|((family, _), _)| family.has_rd());
        with_rd.map(|(_, spread)| spread.as_ref().map_or(u32::MAX, |spread| spread.count_of(peer))).max()
    }

    /// The routes that follow are left for [`Self::take_in_order`].
    pub(super) fn keep_order(&mut self) {
        self.keeps_order = true;
    }

    pub(super) fn stop_keeping_order(&mut self) {
        self.keeps_order = false;
    }

    /// In none of these batches does an announcement follow a withdrawal.
    pub(super) fn take_in_order(&mut self) -> Vec<Batch> {
        self.in_order.end_batch();
        std::mem::take(&mut self.in_order.full)
    }

    /// Among the routes that [`Self::submit_routes`] would submit.
    pub(super) fn has_withdrawals(&self) -> bool {
        self.has_withdrawals
    }

    #[inline]
    pub(super) fn add_routes(&mut self, record: Record<'_>) {
        if !self.keeps_order {
            return self.sort_routes(record);
        }
        if record.attributes.is_some() && self.in_order.batch.ends_in_withdrawal() {
            self.in_order.end_batch();
        }
        self.in_order.add(record, self.update);
    }

    #[inline]
    fn sort_routes(&mut self, record: Record<'_>) {
        let (family, home) = (record.nlri.family, self.sharding.home_of(record.rd));
        self.has_routes = true;
        self.has_withdrawals |= record.attributes.is_none();
        match self.spreads.get(&(family, record.rd)) {
            Some(Some(spread)) => {
                let shard_in = |block: Block| self.sharding.shard_at(block.hash);
                let add = |shard: usize, nlri| self.queues[shard].add(Record { nlri, ..record }, self.update);
                with_key!(family, Key => divide::<Key>(record.nlri, spread, (home, shard_in), add), ());
            }
            closing => {
                self.must_hold |= closing.is_some();
                self.queues[home].add(record, self.update);
            }
        }
    }

    /// Turns the routes added so far into the peer's input, and gives their cost.
    pub(super) fn submit_routes(&mut self, peer: PeerId) -> usize {
        if !self.has_routes {
            return 0;
        }
        if self.must_hold {
            self.held.entry(peer).or_default();
        }
        let (mut held, mut cost) = (self.held.get_mut(&peer), 0);
        for queue in &mut self.queues {
            queue.end_batch();
            for mut batch in queue.full.drain(..) {
                batch.is_urgent = self.is_urgent;
                let input = Input::Routes(batch);
                cost += input.cost();
                match &mut held {
                    Some(held) => held.push(input),
                    None => queue.orders.push(ShardOrder::Rib(Command::Input(peer, input))),
                }
            }
        }
        (self.has_routes, self.has_withdrawals, self.must_hold, self.has_orders) = (false, false, false, true);
        cost
    }

    /// Sorts routes anew, or gives every shard any other input. Gives the cost of it all.
    pub(super) fn resubmit(&mut self, peer: PeerId, input: Input) -> usize {
        let Input::Routes(batch) = input else { return self.submit_to_all(peer, input) };
        let mut last = None;
        for record in batch.records() {
            let attributes = record.attributes.map(|it| it.bytes().as_ptr());
            if attributes.is_some() && attributes != last {
                last = attributes;
                self.next_update();
            }
            self.sort_routes(record);
        }
        self.submit_routes(peer)
    }

    fn submit_to_all(&mut self, peer: PeerId, input: Input) -> usize {
        let cost = input.cost();
        if let Some(held) = self.held.get_mut(&peer) {
            held.push(input);
            return cost;
        }
        self.command_all(|| Command::Input(peer, input.clone()));
        cost * self.count()
    }

    /// Sorts a peer's held input anew. Gives the cost that it had, and the cost that it has now.
    pub(super) fn release(&mut self, peer: PeerId) -> (usize, usize) {
        let (mut before, mut after) = (0, 0);
        for input in self.held.remove(&peer).unwrap_or_default() {
            before += input.cost();
            after += self.resubmit(peer, input);
        }
        (before, after)
    }
}

/// Hands `add` the routes of a spread table, in runs for one shard each.
#[inline]
fn divide<'a, K: RouteKey>(
    routes: NlriBlock<'a>,
    spread: &Spread,
    (home, shard_in): (usize, impl Fn(Block) -> usize),
    mut add: impl FnMut(usize, NlriBlock<'a>),
) {
    let (mut rest, mut run, mut run_shard) = (routes, routes.bytes(), home);
    let mut last = None::<(K, Block)>;
    let mut add_run = |shard, bytes: &'a [u8]| {
        if !bytes.is_empty() {
            add(shard, NlriBlock::trusted(routes.family, routes.add_path, bytes));
        }
    };
    loop {
        let position = rest.bytes();
        let Some(nlri) = rest.next() else { return add_run(run_shard, run) };
        let (key, _) = K::read(routes.family, nlri.bytes);
        let known = last.as_ref().filter(|(other, _)| other.block() == key.block()).map(|(_, block)| *block);
        let block = known.unwrap_or_else(|| spread.block_of(&key));
        let shard = if block.has_pinned_routes && spread.is_pinned(&key) { home } else { shard_in(block) };
        if shard != run_shard {
            add_run(run_shard, &run[..run.len() - position.len()]);
            (run, run_shard) = (position, shard);
        }
        last = Some((key, block));
    }
}
