//! The routes of one family in one shard, and the indexes that lead to them by RD, RT and source.
//!
//! A *table* has the routes of one RD, and a route its paths, best first. Each path has a slot in a *bundle* of paths
//! with the same source, RD and RTs, and belongs to a *group* of that bundle, which has its attributes.
//!
//! Every change is one call that leaves all of this consistent and returns a [`Change`]. A withdrawn path keeps its
//! slot, out of sight of [`Store::paths`], until [`Store::reap`] is told that no peer holds it. Only that call frees
//! routes, bundles and tables, so their ids hold in between.

mod added;
mod ages;
mod arena;
mod attributes;
mod best;
mod bundle;
mod change;
mod class;
mod groups;
mod id_index;
mod id_lines;
mod memory;
mod patch;
mod path_list;
mod path_lists;
mod placement;
mod rank;
mod route;
mod slots;
mod sorted;
mod target_trie;
mod targets;

use std::hash::BuildHasher;
use std::net::IpAddr;

use foldhash::HashMap;
use roaring::RoaringBitmap;

pub use added::Added;
pub use arena::{Arena, BundleId, BundleOutId, Column, RouteId, TableId};
pub use attributes::pair_with;
pub use bundle::Bundle;
pub use change::Change;
pub use class::{Class, NewClass, Traits};
pub use memory::{Structure, in_tree};
pub use patch::SetBuffer;
pub use placement::Offer;
pub use rank::{Rank, Step, losing_steps};
pub use route::{Member, Members, Path, Place, Status};
pub use slots::Slots;
pub use targets::TargetIndex;

use super::Source;
use crate::filter::PeerId;
use crate::policy::Subject;
use crate::wire::{Destination, Family, NlriBlock, RouteDistinguisher, RouteKey, StoredAttributes};
use attributes::{AttributePool, unpair};
use change::Contest;
use id_index::{Hasher, IdIndex};
use memory::Usage;
use path_list::{Digest, Judge, SHORT, usable};
use path_lists::PathLists;
use route::{FIRST_PATH_ID, Paths, Route, State};
use sorted::SortedSet;

/// The routes of one RD.
pub struct Table {
    pub rd: RouteDistinguisher,
    /// Those that its prefixes have ever had.
    pub lengths: PrefixLengths,
    routes: IdIndex<RouteId>,
}

impl Table {
    /// With those that are withdrawn but still held.
    #[inline]
    pub fn routes(&self) -> usize {
        self.routes.len()
    }
}

/// A set of prefix lengths that may also seem to have those 64 further on.
#[derive(Clone, Copy, Debug, Default)]
pub struct PrefixLengths(u64);

impl PrefixLengths {
    pub fn may_have(self, length: u8) -> bool {
        self.0 & 1 << (length % 64) != 0
    }

    #[inline]
    pub fn insert_that_of(&mut self, destination: Destination) {
        if let Destination::Prefix(prefix) = destination {
            self.0 |= 1 << (prefix.prefix_len() % 64);
        }
    }

    pub fn union(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SetName(Family, BundleId, u8, u64);

/// Withdrawn paths do not count, and rejected ones only as such.
#[derive(Clone, Copy, Debug, Default)]
pub struct Counts {
    pub routes: usize,
    pub paths: usize,
    pub rejected: usize,
    pub attribute_sets: usize,
}

impl Counts {
    #[inline]
    fn paths_of(&mut self, class: &Class) -> &mut usize {
        if class.is_rejected() { &mut self.rejected } else { &mut self.paths }
    }
}

pub struct Store<K: RouteKey> {
    family: Family,
    routes: Arena<RouteId, Route<K>>,
    path_lists: PathLists<K>,
    /// Of each route with more than [`SHORT`] paths.
    digests: HashMap<RouteId, Digest>,
    /// Of routes with one path.
    received_ids: Column<RouteId>,
    bundles: Arena<BundleId, Bundle>,
    ages: ages::AgeLists,
    pool: AttributePool,
    tables: Arena<TableId, Table>,
    by_rd: IdIndex<TableId>,
    /// For each class, the bundle that takes its new paths.
    by_class: IdIndex<BundleId>,
    by_target: TargetIndex,
    by_table: SortedSet<(TableId, PeerId, BundleId)>,
    by_source: HashMap<PeerId, RoaringBitmap>,
    /// Of the sources, by peer.
    addresses: Vec<IpAddr>,
    /// The bundles that have lost a path since [`Self::take_shrunk`].
    shrunk: Vec<BundleId>,
    last_bundle: Option<BundleId>,
    last_contest: Contest,
    /// While this stands still, no group has changed its meaning.
    groups_made: u64,
    hasher: Hasher,
    counts: Counts,
    usage: Usage,
}

impl<K: RouteKey> Store<K> {
    pub fn new(family: Family) -> Self {
        let (routes, path_lists, digests, received_ids, bundles, pool, tables) = Default::default();
        let (by_rd, by_class, by_target, by_table, by_source, shrunk, hasher, counts, usage) = Default::default();
        Self {
            family,
            routes,
            path_lists,
            digests,
            received_ids,
            bundles,
            ages: Default::default(),
            pool,
            tables,
            by_rd,
            by_class,
            by_target,
            by_table,
            by_source,
            addresses: Vec::new(),
            shrunk,
            last_bundle: None,
            last_contest: Contest::default(),
            groups_made: 0,
            hasher,
            counts,
            usage,
        }
    }
}

/// Tables and bundles.
impl<K: RouteKey> Store<K> {
    #[inline]
    pub fn family(&self) -> Family {
        self.family
    }

    pub fn counts(&self) -> Counts {
        self.counts
    }

    pub fn table_count(&self) -> usize {
        self.tables.len()
    }

    /// All route ids lie below this, as do those of tables and bundles below the next two.
    pub fn routes_end(&self) -> u32 {
        self.routes.end()
    }

    pub fn tables_end(&self) -> u32 {
        self.tables.end()
    }

    pub fn bundles_end(&self) -> u32 {
        self.bundles.end()
    }

    #[inline]
    pub fn table_of(&self, rd: RouteDistinguisher) -> Option<TableId> {
        self.by_rd.find(self.hasher.hash_one(rd), |table| self.tables[table].rd == rd)
    }

    /// The same, if it is the table that has last needed room in a bundle.
    #[inline]
    fn recent_table(&self, rd: RouteDistinguisher) -> Option<TableId> {
        let bundle = &self.bundles[self.last_bundle?];
        (bundle.class.rd == rd).then_some(bundle.table)
    }

    /// `None` for an id that was kept past a [`Self::reap`] and is free now, as with [`Self::bundle`].
    #[inline]
    pub fn table(&self, id: TableId) -> Option<&Table> {
        self.tables.get(id)
    }

    #[inline]
    pub fn bundle(&self, id: BundleId) -> Option<&Bundle> {
        self.bundles.get(id)
    }

    /// The table that has last needed room in a bundle.
    #[inline]
    pub fn growing_table(&self) -> Option<&Table> {
        self.last_bundle.map(|last| &self.tables[self.bundles[last].table])
    }

    /// With those of routes that have only withdrawn paths.
    pub fn keys_in(&self, table: TableId) -> impl Iterator<Item = &K> {
        self.tables[table].routes.iter().map(|route| self.key(route))
    }

    pub fn by_target(&self) -> &TargetIndex {
        &self.by_target
    }

    pub fn bundles_in(&self, table: TableId) -> impl Iterator<Item = BundleId> {
        let entries = self.by_table.iter_from((table, PeerId(0), BundleId(0)));
        entries.take_while(move |entry| entry.0 == table).map(|(_, _, bundle)| bundle)
    }

    pub fn bundles_from(&self, source: PeerId) -> impl Iterator<Item = BundleId> {
        self.by_source.get(&source).into_iter().flatten().map(BundleId)
    }

    pub fn bundles_in_table_from(&self, table: TableId, source: PeerId) -> impl Iterator<Item = BundleId> {
        let entries = self.by_table.iter_from((table, source, BundleId(0)));
        entries.take_while(move |entry| (entry.0, entry.1) == (table, source)).map(|(_, _, bundle)| bundle)
    }

    pub fn paths_in(&self, bundle: BundleId) -> usize {
        self.bundles.get(bundle).map_or(0, Bundle::paths)
    }

    /// Comes before the source's paths.
    #[inline]
    pub fn set_address(&mut self, source: PeerId, address: IpAddr) {
        if self.addresses.len() <= source.index() {
            self.addresses.resize(source.index() + 1, address);
        }
        self.addresses[source.index()] = address;
    }

    #[inline]
    pub fn source_address(&self, place: Place) -> IpAddr {
        self.addresses[self.class_of(place.bundle).source.index()]
    }

    /// What a policy is told of paths of a class with these attributes.
    #[inline]
    pub fn subject<'a, Targets>(&self, class: &Class<Targets>, attributes: StoredAttributes<'a>) -> Subject<'a> {
        Subject { family: self.family, rd: class.rd, source: self.addresses[class.source.index()], attributes }
    }
}

/// Routes and paths.
impl<K: RouteKey> Store<K> {
    /// It may have only withdrawn paths.
    #[inline(always)]
    pub fn route(&self, table: TableId, key: &K) -> Option<RouteId> {
        self.tables[table].routes.find(self.hasher.hash_one(key), |route| self.routes[route].key == *key)
    }

    /// Has the index lines of these routes fetched together, where one after the other each would miss the cache.
    #[inline]
    pub fn warm(&self, rd: RouteDistinguisher, routes: NlriBlock<'_>) {
        let recent = self.recent_table(rd);
        let Some(table) = recent.or_else(|| self.table_of(rd)) else { return };
        let index = &self.tables[table].routes;
        if index.is_large() || recent.is_none() {
            for nlri in routes {
                index.warm(self.hasher.hash_one(K::read(routes.family, nlri.bytes).0));
            }
        }
    }

    #[inline]
    pub fn key(&self, route: RouteId) -> &K {
        &self.routes[route].key
    }

    /// The usable paths, best first. A free id has none.
    #[inline]
    pub fn paths(&self, id: RouteId) -> Paths<'_, K> {
        match self.routes.get(id).map(|route| (route, route.state)) {
            Some((route, State::One(place))) if !place.is_withdrawn() => Paths::One([self.only_path(id, route, place)]),
            Some((_, State::Many(list))) => Paths::Others(usable(&self.path_lists[list])),
            _ => Paths::Others(&[]),
        }
    }

    /// That of its best path, or else of the last that was withdrawn.
    pub fn first_place(&self, route: RouteId) -> Place {
        match self.routes[route].state {
            State::One(place) => place,
            State::Many(list) => self.path_lists[list][0].place,
        }
    }

    /// The path in a slot that is in use, with its position in its route. That is its rank, unless it is withdrawn.
    #[inline(always)]
    pub fn path_at(&self, route: RouteId, address: (BundleId, u8)) -> (usize, Path<K>) {
        let entry = &self.routes[route];
        match entry.state {
            State::One(place) => (0, self.only_path(route, entry, place)),
            State::Many(list) => {
                let list = &self.path_lists[list];
                let position = self.position_among(route, list, address);
                (position, list[position].clone())
            }
        }
    }

    fn position_among(&self, route: RouteId, list: &[Path<K>], address: (BundleId, u8)) -> usize {
        let is_there = |position: &usize| list[*position].place.address() == address;
        let position = match self.digest(route, list) {
            Some(digest) => digest.positions(self.bundles[address.0].class.source).find(is_there),
            None => (0..list.len()).find(is_there),
        };
        position.expect("a slot in use has a path")
    }

    /// Appends the paths of [`Self::paths_at`], with just what it takes to send each.
    #[inline]
    pub fn list_members<'a>(&'a self, id: BundleId, slots: Slots, members: &mut Members<'a, K>) {
        let routes = self.bundles[id].routes();
        for slot in slots.iter() {
            let route = routes[usize::from(slot)];
            let Route { key, label, state } = &self.routes[route];
            members.push(match *state {
                State::One(place) => Member { key, label, place, id: FIRST_PATH_ID },
                State::Many(list) => {
                    let list = &self.path_lists[list];
                    let path = &list[self.position_among(route, list, (id, slot))];
                    Member { key, label: &path.label, place: path.place, id: path.id }
                }
            });
        }
    }

    /// The paths in some slots that are in use, each with its route.
    #[inline]
    pub fn paths_at(&self, id: BundleId, slots: Slots) -> impl Iterator<Item = (RouteId, Path<K>)> {
        let bundle = &self.bundles[id];
        slots.iter().map(move |slot| (bundle.route(slot), self.path_at(bundle.route(slot), (id, slot)).1))
    }

    /// The usable paths of a bundle, each with its route and its rank there.
    pub fn members(&self, id: BundleId) -> impl Iterator<Item = (RouteId, usize, Path<K>)> {
        self.bundle(id).into_iter().flat_map(move |bundle| {
            bundle.slots().iter().map(move |slot| {
                let route = bundle.route(slot);
                let (rank, path) = self.path_at(route, (id, slot));
                (route, rank, path)
            })
        })
    }

    /// The source's usable path with this id, and its rank. If there is none, how many others the source has.
    #[inline]
    pub fn path_from(&self, route: RouteId, source: PeerId, received_id: u32) -> Result<(usize, Path<K>), usize> {
        let (paths, mut siblings) = (self.paths(route), 0);
        let mut is_wanted = |rank: &usize| {
            siblings += 1;
            paths[*rank].received_id == received_id
        };
        let rank = match self.digest(route, &paths) {
            Some(digest) => digest.positions(source).take_while(|rank| *rank < paths.len()).find(is_wanted),
            None => (0..paths.len()).filter(|rank| self.class(&paths[*rank]).source == source).find(&mut is_wanted),
        };
        rank.map(|rank| (rank, paths[rank].clone())).ok_or(siblings)
    }

    #[inline]
    pub fn class(&self, path: &Path<K>) -> &Class {
        self.class_of(path.place.bundle)
    }

    #[inline]
    pub fn class_of(&self, bundle: BundleId) -> &Class {
        &self.bundles[bundle].class
    }

    /// Of a usable path, as its source's import policy has left them.
    #[inline]
    pub fn attributes<'a>(&'a self, place: Place, room: &'a mut SetBuffer) -> StoredAttributes<'a> {
        self.both_attributes(place, room)[0]
    }

    #[inline]
    pub fn next_hop(&self, place: Place) -> Option<IpAddr> {
        self.attributes(place, &mut SetBuffer::default()).next_hop_address()
    }

    /// As they were before that policy.
    pub fn received<'a>(&'a self, place: Place, room: &'a mut SetBuffer) -> StoredAttributes<'a> {
        self.both_attributes(place, room)[1]
    }

    /// Equal names are of equal attributes and class. Finding that out from the octets costs far more.
    #[inline]
    pub fn name_of_set(&self, place: Place) -> SetName {
        SetName(self.family, place.bundle, place.group, self.groups_made)
    }

    /// The two as they were offered: one set, or a pair.
    #[inline]
    pub fn as_offered<'a>(&'a self, place: Place, room: &'a mut SetBuffer) -> &'a [u8] {
        debug_assert!(!place.is_withdrawn());
        self.bundles[place.bundle].set_of(place.group, &self.pool, room)
    }

    #[inline]
    fn both_attributes<'a>(&'a self, place: Place, room: &'a mut SetBuffer) -> [StoredAttributes<'a>; 2] {
        unpair(self.as_offered(place, room), self.bundles[place.bundle].class.traits)
    }

    pub fn rank(&self, route: RouteId, path: &Path<K>, sources: &[Option<Source>]) -> Rank {
        Judge { bundles: &self.bundles, pool: &self.pool, sources, is_mac: self.is_mac(route) }.rank(path)
    }

    #[inline]
    fn is_mac(&self, route: RouteId) -> bool {
        matches!(self.key(route).destination(), Destination::Mac(_))
    }

    #[inline]
    fn only_path(&self, id: RouteId, route: &Route<K>, place: Place) -> Path<K> {
        Path { label: route.label.clone(), place, received_id: self.received_ids.get(id), id: FIRST_PATH_ID }
    }

    #[inline]
    fn digest(&self, route: RouteId, paths: &[Path<K>]) -> Option<&Digest> {
        if paths.len() > SHORT { self.digests.get(&route) } else { None }
    }
}
