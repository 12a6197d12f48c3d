//! What a peer can reach beyond itself, and what it has asked of the sockets and the shards.

use std::sync::Arc;
use std::time::Instant;

use super::mail::{Order, ShardMail};
use super::shared::{Settings, Shared};
use super::tap::SessionTaps;
use crate::filter::PeerId;
use crate::rib::{Batch, Command, Input, Record};
use crate::session::ConnectionId;

/// A shard applies a batch in one step, and works through the attributes of each record. Past this many octets of
/// them, a further batch begins.
const BATCH_ATTRIBUTES: usize = 512 << 10;

/// What the owner of the sockets must do, in order.
#[derive(Debug)]
pub enum SocketJob {
    Dial(PeerId),
    AbortDial(PeerId),
    /// Whole messages.
    Send(ConnectionId, Vec<u8>),
    Established(ConnectionId),
    Close(ConnectionId),
}

/// What is gathered for one shard.
#[derive(Default)]
struct Tray {
    orders: Vec<Order>,
    /// Of the peer that is being read.
    batch: Batch,
    /// The octets of its records' attributes, shared or not.
    attributes: usize,
    /// The batches before it.
    full: Vec<Batch>,
    /// The UPDATE whose attributes the batch last took.
    update: u64,
}

pub struct Wiring {
    pub shared: Arc<Shared>,
    pub settings: Arc<Settings>,
    pub now: Instant,
    pub socket_jobs: Vec<SocketJob>,
    pub(super) taps: SessionTaps,
    trays: Vec<Tray>,
    has_orders: bool,
    has_routes: bool,
    update: u64,
}

impl Wiring {
    pub fn new(shared: Arc<Shared>, now: Instant) -> Self {
        Self {
            settings: shared.settings.load_full(),
            trays: shared.shards.iter().map(|_| Tray::default()).collect(),
            shared,
            now,
            socket_jobs: Vec::new(),
            taps: SessionTaps::default(),
            has_orders: false,
            has_routes: false,
            update: 0,
        }
    }

    pub fn shards(&self) -> usize {
        self.trays.len()
    }

    /// The announcements that follow have other attributes.
    #[inline]
    pub fn next_update(&mut self) {
        self.update += 1;
    }

    #[inline]
    pub fn add_routes(&mut self, record: Record<'_>) {
        let tray = &mut self.trays[self.shared.shard_of(record.rd)];
        if tray.attributes > BATCH_ATTRIBUTES {
            tray.full.push(tray.batch.take());
            tray.attributes = 0;
        }
        tray.attributes += record.attributes.map_or(0, |attributes| attributes.bytes().len());
        let same_update =
            record.attributes.is_some() && std::mem::replace(&mut tray.update, self.update) == self.update;
        tray.batch.push(record, same_update);
        self.has_routes = true;
    }

    /// Turns the routes added so far into the peer's input, and gives their cost.
    pub fn submit_routes(&mut self, peer: PeerId) -> usize {
        if !std::mem::take(&mut self.has_routes) {
            return 0;
        }
        let mut cost = 0;
        for tray in self.trays.iter_mut().filter(|tray| !tray.batch.is_empty()) {
            tray.attributes = 0;
            for input in tray.full.drain(..).chain([tray.batch.take()]).map(Input::Routes) {
                cost += input.cost();
                tray.orders.push(Order::Rib(Command::Input(peer, input)));
            }
        }
        self.has_orders = true;
        cost
    }

    /// Gives every shard an input behind the peer's routes, and gives the cost of it all.
    pub fn submit(&mut self, peer: PeerId, input: impl Fn() -> Input) -> usize {
        let (routes, cost) = (self.submit_routes(peer), input().cost() * self.shards());
        self.order_all(|| Order::Rib(Command::Input(peer, input())));
        routes + cost
    }

    pub fn order(&mut self, shard: usize, order: Order) {
        self.trays[shard].orders.push(order);
        self.has_orders = true;
    }

    pub fn order_all(&mut self, order: impl Fn() -> Order) {
        (0..self.shards()).for_each(|shard| self.order(shard, order()));
    }

    pub fn post_orders(&mut self) {
        if std::mem::take(&mut self.has_orders) {
            for (tray, shard) in self.trays.iter_mut().zip(&self.shared.shards) {
                if !tray.orders.is_empty() {
                    _ = shard.send(ShardMail::Orders(std::mem::take(&mut tray.orders)));
                }
            }
        }
    }
}
