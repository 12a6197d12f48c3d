//! A table that outgrows its shard is spread over all of them, and no route moves.
//!
//! The routes that it has by then are *pinned* to its home shard for good. Any other goes to the shard of its block
//! of neighbouring prefixes, so UPDATEs stay packed. All paths of a route thus meet in one shard at all times, and no
//! peer notices. All I/O threads must agree on the pinned routes, which takes three messages:
//!
//! 1. The home shard says [`Spreading::Hold`]. Each I/O thread then holds back the peers that send the table's routes,
//! 2. and answers with [`super::Command::Holding`], behind all that it has passed on.
//! 3. When the shard has applied that, it pins what it has, and says [`Spreading::Begin`].

use std::hash::BuildHasher;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, PoisonError};

use foldhash::quality::FixedState;
use foldhash::{HashMap, HashSet};

use super::store::{Store, Table, TableId};
use crate::filter::PeerId;
use crate::wire::{Family, RouteDistinguisher, RouteKey};

/// A table is spread once it has this part of its family's routes in the shard,
const PART_OF_SHARD: usize = 8;
/// or this many, which bounds the step that pins them.
const MOST_UNSPREAD: usize = 1 << 17;
/// Of the tables that have one shard as their home. Further ones stay whole.
pub const MAX_SPREAD: usize = 256;

pub type TableName = (Family, RouteDistinguisher);

#[derive(Clone, Debug)]
pub enum Spreading {
    Hold(TableName),
    Begin(Arc<Spread>),
}

#[derive(Debug)]
pub struct Spread {
    pub table: TableName,
    hasher: FixedState,
    /// The hashes of the pinned routes and of their blocks. A route with the hash of another is pinned too.
    pinned: HashSet<u32>,
    /// Each source's paths in all parts, for `max-routes-per-rd`.
    paths: Mutex<HashMap<PeerId, Arc<AtomicU32>>>,
}

/// Where the routes of one block go.
#[derive(Clone, Copy)]
pub struct Block {
    pub hash: u64,
    pub has_pinned_routes: bool,
}

impl Spread {
    /// A withdrawn route that some peer still holds is pinned too, or its withdrawal could follow its return.
    pub(super) fn pinning<K: RouteKey>(rd: RouteDistinguisher, store: &Store<K>) -> Self {
        let (hasher, (pinned, paths)) = (FixedState::with_seed(fastrand::u64(..)), Default::default());
        let mut spread = Self { table: (store.family(), rd), hasher, pinned, paths };
        let Some(table) = store.table_of(rd) else { return spread };
        for key in store.keys_in(table) {
            let hashes = [spread.hasher.hash_one(key), spread.hasher.hash_one(key.block())];
            spread.pinned.extend(hashes.map(|hash| hash as u32));
        }
        for bundle in store.bundles_in(table) {
            spread.paths_of(store.class_of(bundle).source).fetch_add(store.paths_in(bundle) as u32, Relaxed);
        }
        spread
    }

    #[inline]
    pub fn block_of(&self, key: &impl RouteKey) -> Block {
        let hash = self.hasher.hash_one(key.block());
        Block { hash, has_pinned_routes: self.pinned.contains(&(hash as u32)) }
    }

    /// For a route whose block has pinned routes.
    #[inline]
    pub fn is_pinned(&self, key: &impl RouteKey) -> bool {
        self.pinned.contains(&(self.hasher.hash_one(key) as u32))
    }

    pub fn count_of(&self, source: PeerId) -> u32 {
        self.paths.lock().unwrap_or_else(PoisonError::into_inner).get(&source).map_or(0, |paths| paths.load(Relaxed))
    }

    pub(super) fn paths_of(&self, source: PeerId) -> Arc<AtomicU32> {
        self.paths.lock().unwrap_or_else(PoisonError::into_inner).entry(source).or_default().clone()
    }
}

#[derive(Clone, Copy, Debug)]
pub struct SpreadRule {
    /// No table with fewer routes is spread.
    pub fewest_routes: usize,
    pub io_threads: usize,
}

#[inline]
fn is_large<K: RouteKey>(table: &Table, store: &Store<K>) -> bool {
    table.routes() >= (store.counts().routes / PART_OF_SHARD).min(MOST_UNSPREAD)
}

/// Those that would be spread if they grew.
pub(super) fn large_tables<K: RouteKey>(store: &Store<K>, fewest_routes: usize) -> impl Iterator<Item = TableName> {
    let tables = (0..store.tables_end()).filter_map(|id| store.table(TableId(id)));
    tables
        .filter(move |table| table.routes() >= fewest_routes && is_large(table, store))
        .map(|table| (store.family(), table.rd))
}

/// A table of this shard between [`Spreading::Hold`] and [`Spreading::Begin`].
struct Closing {
    table: TableName,
    threads_left: usize,
    /// Once no thread is left: how many inputs of each peer are still to be applied.
    inputs_left: HashMap<PeerId, usize>,
}

/// What one shard knows of the tables that are spread.
pub(super) struct Spreads {
    rule: SpreadRule,
    known: HashMap<TableName, Arc<Spread>>,
    closing: Vec<Closing>,
    /// How many have this shard as their home, and their size.
    own: usize,
    octets: usize,
}

impl Spreads {
    pub fn new(rule: SpreadRule) -> Self {
        Self { rule, known: HashMap::default(), closing: Vec::new(), own: 0, octets: 0 }
    }

    #[inline]
    pub fn get(&self, table: TableName) -> Option<&Arc<Spread>> {
        self.known.get(&table)
    }

    pub fn tables(&self) -> impl Iterator<Item = TableName> {
        self.known.keys().copied()
    }

    /// Of those that have this shard as their home.
    pub fn memory(&self) -> usize {
        self.octets
    }

    pub fn begin(&mut self, spread: Spread) -> Spreading {
        self.octets += spread.pinned.capacity() * (size_of::<u32>() + 1);
        let spread = Arc::new(spread);
        self.learn(spread.clone());
        Spreading::Begin(spread)
    }

    /// Says whether it is new.
    pub fn learn(&mut self, spread: Arc<Spread>) -> bool {
        self.known.insert(spread.table, spread).is_none()
    }

    /// The table that has last gained a path, if it is to be spread.
    #[inline]
    pub fn outgrown<K: RouteKey>(&self, store: &Store<K>) -> Option<TableName> {
        let table = store.growing_table().filter(|table| table.routes() >= self.rule.fewest_routes)?;
        let name = (store.family(), table.rd);
        (is_large(table, store) && self.may_close(name)).then_some(name)
    }

    fn may_close(&self, table: TableName) -> bool {
        self.own < MAX_SPREAD && self.get(table).is_none() && self.closing.iter().all(|it| it.table != table)
    }

    pub fn close(&mut self, table: TableName) -> Option<Spreading> {
        if !self.may_close(table) {
            return None;
        }
        self.own += 1;
        self.closing.push(Closing { table, threads_left: self.rule.io_threads, inputs_left: HashMap::default() });
        Some(Spreading::Hold(table))
    }

    /// `queued` counts each peer's inputs, up to the last with routes of the table.
    pub fn note_holding(&mut self, table: TableName, queued: impl FnOnce() -> HashMap<PeerId, usize>) {
        let Some(closing) = self.closing.iter_mut().find(|closing| closing.table == table) else { return };
        closing.threads_left -= 1;
        if closing.threads_left == 0 {
            closing.inputs_left = queued();
        }
    }

    #[inline]
    pub fn note_applied(&mut self, peer: PeerId) {
        for closing in &mut self.closing {
            match closing.inputs_left.get_mut(&peer) {
                Some(inputs @ 2..) => *inputs -= 1,
                _ => {
                    closing.inputs_left.remove(&peer);
                }
            }
        }
    }

    /// Whether no more routes of some table can come.
    #[inline]
    pub fn has_closed(&self) -> bool {
        self.closing.iter().any(Closing::is_closed)
    }

    pub fn take_closed(&mut self) -> Option<TableName> {
        let position = self.closing.iter().position(Closing::is_closed)?;
        Some(self.closing.swap_remove(position).table)
    }
}

impl Closing {
    fn is_closed(&self) -> bool {
        self.threads_left == 0 && self.inputs_left.is_empty()
    }
}
