//! The memory of a shard by structure. Trees are estimated from their entries, and allocator overhead is left out.

use std::collections::{BTreeMap, BTreeSet};

use super::{Question, SLICE};
use crate::filter::{PeerId, Trie};
use crate::rib::Shard;
use crate::rib::arena::{BundleId, PathListId, TableId};
use crate::rib::family::FamilyRib;
use crate::rib::pulls::{AppliedPull, PullKey};
use crate::rib::route::Path;
use crate::rib::shard::in_family;
use crate::wire::{Family, RouteKey};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Structure {
    Routes,
    PathLists,
    Attributes,
    Bundles,
    RdTables,
    RtIndex,
    PeerIndex,
    Backlogs,
}

impl Structure {
    pub fn name(self) -> &'static str {
        match self {
            Self::Routes => "routes",
            Self::PathLists => "path-lists",
            Self::Attributes => "attributes",
            Self::Bundles => "bundles",
            Self::RdTables => "rd-tables",
            Self::RtIndex => "rt-index",
            Self::PeerIndex => "neighbor-indexes",
            Self::Backlogs => "backlogs",
        }
    }
}

/// One measurement on its way through one shard.
#[derive(Debug, Default)]
pub struct Measuring {
    /// The ids from here on are still to be measured, in every arena.
    from: u32,
    is_done: bool,
    pub octets: BTreeMap<Structure, usize>,
}

/// A B-tree's nodes are about two thirds full.
fn in_tree<T>(entries: usize) -> usize {
    entries * size_of::<T>() * 3 / 2
}

impl Question for Measuring {
    fn is_done(&self) -> bool {
        self.is_done
    }

    fn advance(&mut self, shard: &Shard) {
        let until = self.from.saturating_add(SLICE as u32);
        let slots = Family::VPN.map(|family| in_family!((&) shard.families, family, rib => self.measure(rib, until)));
        (self.from, self.is_done) = (until, slots.iter().all(|slots| *slots <= until));
    }
}

impl Measuring {
    fn add(&mut self, structure: Structure, octets: usize) {
        *self.octets.entry(structure).or_default() += octets;
    }

    /// Gives the slots of the largest arena.
    fn measure<K: RouteKey>(&mut self, rib: &FamilyRib<K>, until: u32) -> u32 {
        if self.from == 0 {
            self.measure_totals(rib);
        }
        let store = &rib.store;
        let slots = [store.path_lists.slots(), store.bundles.slots(), store.tables.slots()];
        let [lists, bundles, tables] = slots.map(|slots| self.from..until.min(slots));
        let paths: usize = lists
            .map(|id| &store.path_lists[PathListId(id)])
            .filter(|list| list.spilled())
            .map(|list| list.capacity())
            .sum();
        self.add(Structure::PathLists, paths * size_of::<Path<K>>());
        for bundle in bundles.map(|id| &store.bundles[BundleId(id)]) {
            self.add(Structure::Bundles, bundle.memory());
            self.add(Structure::RtIndex, in_tree::<(TableId, BundleId)>(bundle.class.targets.len()));
        }
        self.add(Structure::RdTables, tables.map(|id| store.tables[TableId(id)].memory()).sum());
        slots.into_iter().fold(0, u32::max)
    }

    fn measure_totals<K: RouteKey>(&mut self, rib: &FamilyRib<K>) {
        let (store, receivers, bundles) = (&rib.store, &rib.receivers, rib.store.bundles.len());
        self.add(Structure::Routes, store.routes.memory() + store.received_ids.memory());
        self.add(Structure::PathLists, store.path_lists.memory());
        self.add(Structure::Attributes, store.counts.attribute_octets);
        self.add(Structure::Bundles, store.bundles.memory() + store.by_class.memory());
        self.add(Structure::RdTables, store.tables.memory() + store.by_rd.memory());
        self.add(Structure::RdTables, in_tree::<(TableId, BundleId)>(bundles));
        self.add(Structure::RtIndex, store.by_target.len() * Trie::<BTreeSet<()>>::ENTRY_SIZE);
        self.add(Structure::PeerIndex, receivers.interest.memory() + in_tree::<(PeerId, TableId, BundleId)>(bundles));
        self.add(Structure::Backlogs, receivers.pins.memory());
        for receiver in receivers.iter() {
            // Each CP-ORF entry stands in the peer's own tree, and by its key in that of all peers.
            self.add(Structure::PeerIndex, in_tree::<([PullKey; 2], AppliedPull)>(receiver.pulls.applied.len()));
            self.add(Structure::Backlogs, receiver.backlog.memory());
        }
    }
}
