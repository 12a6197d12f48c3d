//! CP-ORF, from an entry to the routes that cover its host under any RD.
//!
//! Each table with the VPN RT is probed for the prefixes that could. Once that has cost as much as an index of the
//! RT's paths would, the index is built, and it lasts while some entry names the RT. EVPN has no key to probe for,
//! and always gets one.

use std::collections::BTreeSet;

use foldhash::HashMap;
use ipnet::IpNet;

use super::pulls::{Point, host_route};
use crate::rib::store::{BundleId, Change, Place, PrefixLengths, RouteId, Store, TableId, in_tree};
use crate::wire::{CoveringOrf, Destination, Family, MacAddress, RouteKey, RouteTarget};

/// So few tables are always probed.
const FEW_TABLES: usize = if cfg!(test) { 1 } else { 16 };

/// A route, by where its stretch of hosts begins and its prefix length, and one of its paths.
type Entry = (Point, u8, BundleId, u8);

fn entry(route: Destination, (bundle, slot): (BundleId, u8)) -> Entry {
    let length = if let Destination::Prefix(prefix) = route { prefix.prefix_len() } else { 0 };
    (Point::of(route), length, bundle, slot)
}

/// The usable paths with one RT.
#[derive(Default)]
struct Index {
    paths: BTreeSet<Entry>,
    lengths: PrefixLengths,
    /// The bundles that it has yet to take in.
    unread: Vec<BundleId>,
}

enum Method {
    /// With the tables probed so far, and the paths that the RT had when they were last counted.
    Probing(usize, usize),
    Index(Index),
}

#[derive(Default)]
pub struct Covers {
    by_target: HashMap<RouteTarget, Method>,
    indexes: usize,
}

/// Finds the routes of one RT.
pub enum Finder<'a> {
    Tables(Vec<TableId>),
    Index(&'a BTreeSet<Entry>, PrefixLengths),
}

impl Covers {
    pub fn memory(&self) -> usize {
        let paths = |method: &Method| if let Method::Index(index) = method { index.paths.len() } else { 0 };
        in_tree::<Entry>(self.by_target.values().map(paths).sum())
    }

    pub fn remove(&mut self, target: RouteTarget) {
        if let Some(Method::Index(_)) = self.by_target.remove(&target) {
            self.indexes -= 1;
        }
    }

    /// Gives a finder, or else the work that it has put into the index for one.
    pub fn finder<K: RouteKey>(&mut self, target: RouteTarget, store: &Store<K>) -> Result<Finder<'_>, usize> {
        if !matches!(self.by_target.get(&target), Some(Method::Index(_))) {
            let tables = store.by_target().tables_with(target);
            if store.family() != Family::Evpn && self.goes_on_probing(target, tables.len(), store) {
                return Ok(Finder::Tables(tables));
            }
            let unread = store.by_target().bundles_under(vec![target.into()]);
            self.by_target.insert(target, Method::Index(Index { unread, ..Index::default() }));
            self.indexes += 1;
        }
        let Some(Method::Index(index)) = self.by_target.get_mut(&target) else { return Err(1) };
        let Some(bundle) = index.unread.pop() else { return Ok(Finder::Index(&index.paths, index.lengths)) };
        // Its id may have passed to another class meanwhile.
        if store.bundle(bundle).is_some_and(|bundle| bundle.class.targets.contains(&target)) {
            for (route, _, path) in store.members(bundle) {
                index.insert(store.key(route).destination(), path.place);
            }
        }
        Err(1 + store.paths_in(bundle))
    }

    fn goes_on_probing<K: RouteKey>(&mut self, target: RouteTarget, tables: usize, store: &Store<K>) -> bool {
        if tables <= FEW_TABLES {
            return true;
        }
        let method = self.by_target.entry(target).or_insert(Method::Probing(0, 0));
        let Method::Probing(probed, paths) = method else { return false };
        *probed += tables;
        if probed > paths {
            let bundles = store.by_target().bundles_under(vec![target.into()]);
            *paths = bundles.into_iter().map(|bundle| store.paths_in(bundle)).sum();
        }
        probed <= paths
    }

    #[inline]
    pub fn has_indexes(&self) -> bool {
        self.indexes > 0
    }

    #[inline]
    pub fn follow<K: RouteKey>(&mut self, change: &Change, store: &Store<K>) {
        if self.has_indexes() {
            self.update_indexes(change, store);
        }
    }

    fn update_indexes<K: RouteKey>(&mut self, change: &Change, store: &Store<K>) {
        let route = store.key(change.route).destination();
        if let Some(old) = change.old.filter(|old| !old.is_withdrawn()) {
            self.each_index(old, store, |index| index.remove(route, old));
        }
        if !change.new.is_withdrawn() {
            self.each_index(change.new, store, |index| index.insert(route, change.new));
        }
    }

    fn each_index<K: RouteKey>(&mut self, place: Place, store: &Store<K>, change: impl Fn(&mut Index)) {
        for target in store.class_of(place.bundle).targets.iter() {
            if let Some(Method::Index(index)) = self.by_target.get_mut(target) {
                change(index);
            }
        }
    }
}

impl Index {
    fn insert(&mut self, route: Destination, place: Place) {
        self.lengths.insert_that_of(route);
        self.paths.insert(entry(route, place.address()));
    }

    fn remove(&mut self, route: Destination, place: Place) {
        self.paths.remove(&entry(route, place.address()));
    }
}

impl Finder<'_> {
    /// What it costs to look for one route.
    pub fn cost(&self) -> usize {
        if let Self::Tables(tables) = self { tables.len() } else { 1 }
    }

    /// The routes that might cover an entry's host, longest first.
    pub fn candidates<K: RouteKey>(&self, entry: &CoveringOrf, store: &Store<K>) -> Vec<Destination> {
        match host_route(entry.host) {
            Destination::Prefix(host) => {
                let known = match self {
                    Self::Tables(tables) => (tables.iter().filter_map(|table| store.table(*table)))
                        .fold(PrefixLengths::default(), |lengths, table| lengths.union(table.lengths)),
                    Self::Index(_, lengths) => *lengths,
                };
                let lengths = (entry.min_len..=entry.max_len).rev().filter(|length| known.may_have(*length));
                let prefixes = lengths.filter_map(|length| IpNet::new(host.addr(), length).ok());
                prefixes.map(|prefix| Destination::Prefix(prefix.trunc())).collect()
            }
            host @ Destination::Mac(mac) if mac != MacAddress::default() => {
                vec![host, Destination::Mac(MacAddress::default())]
            }
            host => vec![host],
        }
    }

    /// The routes to a destination, under every RD in which some path has the RT. One may come more than once.
    pub fn routes<'a, K: RouteKey>(
        &'a self,
        route: Destination,
        store: &'a Store<K>,
    ) -> Box<dyn Iterator<Item = RouteId> + 'a> {
        match (self, route) {
            (Self::Tables(tables), Destination::Prefix(prefix)) => {
                let key = K::from_prefix(prefix);
                Box::new(tables.iter().filter_map(move |table| store.route(*table, key.as_ref()?)))
            }
            (Self::Tables(_), _) => Box::new(std::iter::empty()),
            (Self::Index(paths, _), _) => {
                let paths = paths.range(entry(route, (BundleId(0), 0))..=entry(route, (BundleId(u32::MAX), 0)));
                Box::new(paths.filter_map(|&(_, _, bundle, slot)| Some(store.bundle(bundle)?.route(slot))))
            }
        }
    }
}
