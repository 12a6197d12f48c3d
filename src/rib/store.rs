//! The routes of one family in one shard, and the indexes that lead to them by RD, RT and source.

use std::collections::BTreeSet;
use std::hash::BuildHasher;

use smallvec::SmallVec;

use super::arena::{Arena, BundleId, Column, PathListId, RouteId, TableId};
use super::batch::Expected;
use super::bundle::{Bundle, Class};
use super::id_index::{Hasher, IdIndex};
use super::pulls::anchor;
use super::route::{FIRST_PATH_ID, Path, Paths, Place, Route, State};
use crate::filter::{PeerId, Trie};
use crate::wire::{Destination, NlriBlock, RouteDistinguisher, RouteKey, RouteTarget, RtPrefix, StoredAttributes};

/// The routes of one RD.
pub struct Table {
    pub rd: RouteDistinguisher,
    pub routes: IdIndex<RouteId>,
    /// Bit `length % 64` is set if a prefix of that length was ever here.
    lengths: u64,
    /// EVPN routes by [`anchor`], built when the first CP-ORF asks.
    by_anchor: Option<BTreeSet<(u64, RouteId)>>,
}

impl Table {
    pub fn may_have_length(&self, length: u8) -> bool {
        self.lengths & 1 << (length % 64) != 0
    }

    /// The octets of its indexes.
    pub fn memory(&self) -> usize {
        self.routes.memory() + self.by_anchor.as_ref().map_or(0, BTreeSet::len) * size_of::<(u64, RouteId)>()
    }
}

/// Attributes on their way in, which remember where they were put for the next route that has them.
pub struct Offer<'a> {
    pub class: Class,
    pub attributes: StoredAttributes<'a>,
    pub table: TableId,
    expected: Expected,
    put: Option<(BundleId, u8)>,
}

impl<'a> Offer<'a> {
    pub fn new(class: Class, attributes: StoredAttributes<'a>, table: TableId, expected: Expected) -> Self {
        Self { class, attributes, table, expected, put: None }
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Counts {
    /// Those with a path.
    pub routes: usize,
    pub paths: usize,
    pub attribute_sets: usize,
    pub attribute_octets: usize,
}

pub struct Store<K: RouteKey> {
    pub routes: Arena<RouteId, Route<K>>,
    pub path_lists: Arena<PathListId, SmallVec<[Path<K>; 2]>>,
    /// Of routes with one path.
    pub received_ids: Column<RouteId>,
    pub bundles: Arena<BundleId, Bundle>,
    pub tables: Arena<TableId, Table>,
    pub by_rd: IdIndex<TableId>,
    /// For each class, the bundle that takes its new paths.
    pub by_class: IdIndex<BundleId>,
    pub by_target: Trie<BTreeSet<(TableId, BundleId)>>,
    by_table: BTreeSet<(TableId, BundleId)>,
    by_source: BTreeSet<(PeerId, TableId, BundleId)>,
    last_bundle: Option<BundleId>,
    hasher: Hasher,
    pub counts: Counts,
    /// While these stand still, no bundle id and no group index has changed its meaning.
    pub bundles_made: u64,
    pub groups_made: u64,
}

impl<K: RouteKey> Default for Store<K> {
    fn default() -> Self {
        Self {
            routes: Arena::default(),
            path_lists: Arena::default(),
            received_ids: Column::default(),
            bundles: Arena::default(),
            tables: Arena::default(),
            by_rd: IdIndex::default(),
            by_class: IdIndex::default(),
            by_target: Trie::default(),
            by_table: BTreeSet::new(),
            by_source: BTreeSet::new(),
            last_bundle: None,
            hasher: Hasher::default(),
            counts: Counts::default(),
            bundles_made: 0,
            groups_made: 0,
        }
    }
}

const LAST_TABLE: TableId = TableId(u32::MAX);
const LAST_BUNDLE: BundleId = BundleId(u32::MAX);

#[inline]
fn list_of<K: RouteKey>(paths: &[Path<K>]) -> SmallVec<[Path<K>; 2]> {
    match paths {
        [first, second] => SmallVec::from_buf([first.clone(), second.clone()]),
        _ => SmallVec::from_vec(paths.to_vec()),
    }
}

/// Lookups.
impl<K: RouteKey> Store<K> {
    #[inline]
    pub fn table(&self, rd: RouteDistinguisher) -> Option<TableId> {
        self.by_rd.find(self.hasher.hash_one(rd), |table| self.tables[table].rd == rd)
    }

    #[inline]
    pub fn route(&self, table: TableId, key: &K) -> Option<RouteId> {
        self.tables[table].routes.find(self.hasher.hash_one(key), |route| self.routes[route].key == *key)
    }

    /// Has the index lines of these routes fetched together, where one after the other each would miss the cache.
    #[inline]
    pub fn warm(&self, table: TableId, routes: NlriBlock<'_>) {
        let index = &self.tables[table].routes;
        if index.is_large()
            || self.last_bundle.is_none_or(|last| self.bundles[last].table != table) && !index.is_empty()
        {
            routes.for_each(|nlri| index.warm(self.hasher.hash_one(K::read(nlri.bytes).0)));
        }
    }

    #[inline]
    pub fn paths(&self, id: RouteId) -> Paths<'_, K> {
        let route = &self.routes[id];
        match route.state {
            State::One(place) => {
                let received_id = self.received_ids.get(id);
                Paths::One([Path { label: route.label.clone(), place, received_id, id: FIRST_PATH_ID }])
            }
            State::Many(list) => Paths::Others(&self.path_lists[list]),
            State::Gone(_) => Paths::Others(&[]),
        }
    }

    /// The path in a bundle's slot, with its route and its rank there.
    #[inline]
    pub fn member(&self, bundle: BundleId, slot: usize) -> Option<(RouteId, usize, Path<K>)> {
        let route = *self.bundles[bundle].members.get(slot)?;
        let paths = self.paths(route);
        let rank = paths.iter().position(|path| (path.place.bundle, path.place.slot.into()) == (bundle, slot))?;
        Some((route, rank, paths[rank].clone()))
    }

    #[inline]
    pub fn class(&self, path: &Path<K>) -> &Class {
        &self.bundles[path.place.bundle].class
    }

    #[inline]
    pub fn attributes(&self, path: &Path<K>) -> StoredAttributes<'_> {
        self.bundles[path.place.bundle].attributes(path.place.group)
    }

    #[inline]
    pub fn table_of(&self, route: RouteId) -> TableId {
        match self.routes[route].state {
            State::One(place) => self.bundles[place.bundle].table,
            State::Many(list) => self.bundles[self.path_lists[list][0].place.bundle].table,
            State::Gone(table) => table,
        }
    }

    pub fn bundles_under(&self, prefix: RtPrefix) -> impl Iterator<Item = BundleId> {
        self.by_target.within(prefix).flat_map(|(_, bundles)| bundles).map(|(_, bundle)| *bundle)
    }

    /// The tables in which some path has the RT.
    pub fn tables_with(&self, target: RouteTarget) -> impl Iterator<Item = TableId> {
        let bundles = self.by_target.get(target);
        let first_after = move |table: &TableId| bundles?.range((*table, LAST_BUNDLE)..).next().map(|entry| entry.0);
        std::iter::successors(bundles.and_then(BTreeSet::first).map(|entry| entry.0), first_after)
    }

    pub fn bundles_in(&self, table: TableId) -> impl Iterator<Item = BundleId> {
        self.by_table.range((table, BundleId(0))..=(table, LAST_BUNDLE)).map(|(_, bundle)| *bundle)
    }

    /// The bundles of a source, in one table or in all.
    pub fn bundles_from(&self, source: PeerId, table: Option<TableId>) -> impl Iterator<Item = BundleId> {
        let (first, last) = (table.unwrap_or(TableId(0)), table.unwrap_or(LAST_TABLE));
        self.by_source.range((source, first, BundleId(0))..=(source, last, LAST_BUNDLE)).map(|(_, _, bundle)| *bundle)
    }

    /// The EVPN routes of a table with this [`anchor`].
    pub fn anchored(&mut self, table: TableId, wanted: u64) -> impl Iterator<Item = RouteId> {
        let Table { routes, by_anchor, .. } = &mut self.tables[table];
        let entry = |route| (anchor(self.routes[route].key.destination()) as u64, route);
        let index = by_anchor.get_or_insert_with(|| routes.iter().map(entry).collect());
        index.range((wanted, RouteId(0))..=(wanted, RouteId(u32::MAX))).map(|(_, route)| *route)
    }
}

/// Changes. A path is first attached and then set in its route; it is taken from its route and then detached.
impl<K: RouteKey> Store<K> {
    /// The table of an RD, ready for about `routes` if it is new. [`Self::reap_table`] follows.
    #[inline]
    pub fn open_table(&mut self, rd: RouteDistinguisher, routes: usize) -> TableId {
        self.table(rd).unwrap_or_else(|| {
            let id = self.tables.insert(Table { rd, routes: IdIndex::with_room(routes), lengths: 0, by_anchor: None });
            let hash_of = |table| self.hasher.hash_one(self.tables[table].rd);
            self.by_rd.insert(hash_of(id), id, hash_of);
            id
        })
    }

    #[inline]
    pub fn reap_table(&mut self, id: TableId) {
        let table = &mut self.tables[id];
        if table.routes.is_empty() {
            (table.routes, table.by_anchor) = (IdIndex::default(), None);
            let hash_of = |table| self.hasher.hash_one(self.tables[table].rd);
            self.by_rd.remove(hash_of(id), id, hash_of);
            self.tables.free(id);
        }
    }

    /// Adds a route without a path.
    #[inline]
    pub fn add_route(&mut self, table: TableId, key: K, label: K::Label) -> RouteId {
        let (hash, destination) = (self.hasher.hash_one(&key), key.destination());
        let id = self.routes.insert(Route { key, label, state: State::Gone(table) });
        let table = &mut self.tables[table];
        table.routes.insert(hash, id, |route| self.hasher.hash_one(&self.routes[route].key));
        if let Destination::Prefix(prefix) = destination {
            table.lengths |= 1 << (prefix.prefix_len() % 64);
        } else if let Some(index) = &mut table.by_anchor {
            index.insert((anchor(destination) as u64, id));
        }
        id
    }

    /// Removes a route if it has no path, and gives its table for [`Self::reap_table`].
    #[inline]
    pub fn reap_route(&mut self, id: RouteId) -> Option<TableId> {
        let Route { key, state: State::Gone(table_id), .. } = &self.routes[id] else { return None };
        let (table_id, hash_of) = (*table_id, |route| self.hasher.hash_one(&self.routes[route].key));
        let table = &mut self.tables[table_id];
        table.routes.remove(self.hasher.hash_one(key), id, hash_of);
        if let Some(index) = &mut table.by_anchor {
            index.remove(&(anchor(key.destination()) as u64, id));
        }
        self.routes.free(id);
        Some(table_id)
    }

    /// Makes `paths`, best first, those of a route in `table`.
    #[inline]
    pub fn set_paths(&mut self, id: RouteId, table: TableId, paths: &[Path<K>]) {
        let route = &mut self.routes[id];
        self.counts.routes += usize::from(!paths.is_empty());
        self.counts.routes -= usize::from(!matches!(route.state, State::Gone(_)));
        let (before, mut received_id) = (route.state, 0);
        route.state = match (paths, before) {
            ([], _) => State::Gone(table),
            ([only], _) if only.id == FIRST_PATH_ID => {
                (route.label, received_id) = (only.label.clone(), only.received_id);
                State::One(only.place)
            }
            (_, State::Many(list)) => {
                self.path_lists[list] = list_of(paths);
                return;
            }
            _ => State::Many(self.path_lists.insert(list_of(paths))),
        };
        if let State::Many(list) = before {
            self.path_lists[list] = SmallVec::new();
            self.path_lists.free(list);
        }
        self.received_ids.set(id, received_id);
    }

    /// Alters where the path in a bundle's slot says that it is.
    #[inline]
    pub fn alter_place(&mut self, route: RouteId, bundle: BundleId, slot: u8, alter: impl FnOnce(&mut Place)) {
        match &mut self.routes[route].state {
            State::One(place) => alter(place),
            State::Many(list) => {
                let mut places = self.path_lists[*list].iter_mut().map(|path| &mut path.place);
                if let Some(place) = places.find(|place| (place.bundle, place.slot) == (bundle, slot)) {
                    alter(place);
                }
            }
            State::Gone(_) => {}
        }
    }

    #[inline]
    pub fn attach(&mut self, route: RouteId, offer: &mut Offer<'_>) -> Place {
        let put = offer.put.filter(|(bundle, _)| !self.bundles[*bundle].is_full());
        let (bundle, group) = put.unwrap_or_else(|| self.put(offer));
        self.counts.paths += 1;
        Place { bundle, group, slot: self.bundles[bundle].join(route, group), stale: false }
    }

    #[inline]
    pub fn detach(&mut self, Place { bundle: id, group, slot, .. }: Place) {
        let bundle = &mut self.bundles[id];
        self.counts.paths -= 1;
        if let Some(octets) = bundle.leave(slot, group) {
            self.counts.attribute_sets -= 1;
            self.counts.attribute_octets -= octets;
        }
        let last_slot = bundle.members.len() as u8;
        match bundle.members.get(usize::from(slot)) {
            Some(&moved) => self.alter_place(moved, id, last_slot, |place| place.slot = slot),
            None if last_slot == 0 => self.free_bundle(id),
            None => {}
        }
    }

    fn put(&mut self, offer: &mut Offer<'_>) -> (BundleId, u8) {
        let is_of_class = |bundle| self.bundles[bundle].class == offer.class;
        let known = (self.last_bundle.filter(|last| is_of_class(*last)))
            .or_else(|| self.by_class.find(self.hasher.hash_one(&offer.class), is_of_class));
        let id = known.filter(|id| !self.bundles[*id].is_full()).unwrap_or_else(|| self.make_bundle(offer, known));
        self.last_bundle = Some(id);
        let (bundle, bytes) = (&mut self.bundles[id], offer.attributes.bytes());
        let hash = self.hasher.hash_one(bytes) as u32;
        let group = bundle.find_group(bytes, hash).unwrap_or_else(|| {
            self.groups_made += 1;
            self.counts.attribute_sets += 1;
            self.counts.attribute_octets += bytes.len();
            bundle.add_group(bytes, hash)
        });
        *offer.put.insert((id, group))
    }

    fn make_bundle(&mut self, offer: &Offer<'_>, full: Option<BundleId>) -> BundleId {
        let (id, table) =
            (self.bundles.insert(Bundle::new(offer.class.clone(), offer.table, offer.expected)), offer.table);
        self.bundles_made += 1;
        let hash_of = |bundle| self.hasher.hash_one(&self.bundles[bundle].class);
        full.inspect(|full| self.by_class.remove(hash_of(id), *full, hash_of));
        self.by_class.insert(hash_of(id), id, hash_of);
        self.by_table.insert((table, id));
        self.by_source.insert((offer.class.source, table, id));
        for target in &offer.class.targets {
            self.by_target.update(*target, |bundles| bundles.get_or_insert_default().insert((table, id)));
        }
        id
    }

    fn free_bundle(&mut self, id: BundleId) {
        let hash_of = |bundle| self.hasher.hash_one(&self.bundles[bundle].class);
        self.by_class.remove(hash_of(id), id, hash_of);
        let Bundle { class, table, .. } = &mut self.bundles[id];
        self.by_table.remove(&(*table, id));
        self.by_source.remove(&(class.source, *table, id));
        for target in std::mem::take(&mut class.targets) {
            self.by_target.update(target, |slot| {
                slot.iter_mut().for_each(|bundles| _ = bundles.remove(&(*table, id)));
                slot.take_if(|bundles| bundles.is_empty());
            });
        }
        self.last_bundle.take_if(|last| *last == id);
        self.bundles.free(id);
    }
}
