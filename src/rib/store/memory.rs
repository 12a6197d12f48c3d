//! The octets of a store: quickly as sources cause them, and thoroughly by structure. Trees are estimated from their
//! entries, and the allocator's overhead is left out.

use std::ops::Range;

use foldhash::HashMap;
use roaring::RoaringBitmap;

use super::Store;
use super::arena::{BundleId, RouteId, TableId, TargetSetId};
use super::bundle::Bundle;
use super::class::Class;
use super::route::{Path, Route};
use crate::filter::PeerId;
use crate::wire::RouteKey;

/// What a bundle is taken to cost with a table of its own, its entries in the indexes and in the Adj-RIBs-Out.
const BUNDLE: usize = 512;
/// A set with more RTs counts once for each source, and a smaller one for each bundle.
const FEW_TARGETS: usize = 4;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Structure {
    Routes,
    PathLists,
    Attributes,
    Bundles,
    RdTables,
    RtIndex,
    PeerIndex,
    AdjRibsOut,
    Backlogs,
    Ages,
    History,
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
            Self::AdjRibsOut => "adj-ribs-out",
            Self::Backlogs => "backlogs",
            Self::Ages => "ages",
            Self::History => "history",
        }
    }
}

/// A B-tree's nodes are about two thirds full.
pub fn in_tree<T>(entries: usize) -> usize {
    entries * size_of::<T>() * 3 / 2
}

/// What the bundles with usable paths cost, with their RTs.
#[derive(Default)]
pub(super) struct Usage {
    octets: usize,
    /// How many such bundles a source has with each large set of RTs.
    large_sets: HashMap<(PeerId, TargetSetId), u32>,
}

impl Usage {
    #[inline]
    pub fn recharge(&mut self, bundle: &mut Bundle) {
        self.octets = self.octets.wrapping_add_signed(bundle.recharge());
    }

    pub fn add_bundle(&mut self, class: &Class) {
        self.octets += BUNDLE;
        if class.targets.len() > FEW_TARGETS {
            let bundles = self.large_sets.entry((class.source, class.targets.id())).or_default();
            *bundles += 1;
            if *bundles > 1 {
                return;
            }
        }
        self.octets += class.targets.memory();
    }

    pub fn remove_bundle(&mut self, class: &Class) {
        self.octets -= BUNDLE;
        if class.targets.len() > FEW_TARGETS {
            let key = (class.source, class.targets.id());
            if let Some(bundles @ 2..) = self.large_sets.get_mut(&key) {
                *bundles -= 1;
                return;
            }
            self.large_sets.remove(&key);
            if self.large_sets.len() < self.large_sets.capacity() / 8 {
                self.large_sets.shrink_to_fit();
            }
        }
        self.octets -= class.targets.memory();
    }
}

impl<K: RouteKey> Store<K> {
    /// The octets that all sources cause. Each part of it is due to one source, and changes only with its input.
    #[inline]
    pub fn usage(&self) -> usize {
        // A path has a route or an entry in a list, and a share of a line of its table's index.
        let path = size_of::<Route<K>>().max(size_of::<Path<K>>()) + 3 * size_of::<RouteId>();
        (self.counts.paths + self.counts.rejected) * path + self.pool.octets() + self.usage.octets
    }

    /// All ids that [`Self::measure`] looks at lie below this.
    pub fn measured_end(&self) -> u32 {
        self.path_lists.measured_end().max(self.bundles.end()).max(self.tables.end())
    }

    /// Reports the octets of what has these ids. With the first come those that are known without a look at each.
    pub fn measure(&self, ids: Range<u32>, add: &mut impl FnMut(Structure, usize)) {
        if ids.start == 0 {
            let by_table = self.by_table.memory();
            add(Structure::Routes, self.routes.memory() + self.received_ids.memory());
            add(Structure::Attributes, self.pool.octets());
            add(Structure::Bundles, self.bundles.memory() + self.by_class.memory());
            add(Structure::RdTables, self.tables.memory() + self.by_rd.memory() + by_table);
            add(Structure::RtIndex, self.by_target.memory());
            add(Structure::PeerIndex, self.by_source.values().map(RoaringBitmap::serialized_size).sum());
        }
        add(Structure::PathLists, self.path_lists.measure(ids.clone()));
        let bundles = ids.clone().filter_map(|id| self.bundles.get(BundleId(id)));
        add(Structure::Attributes, bundles.clone().map(|bundle| bundle.groups.memory()).sum());
        add(Structure::Bundles, bundles.map(|bundle| bundle.memory()).sum());
        add(Structure::Ages, ids.clone().map(|id| self.memory_of_ages(BundleId(id))).sum());
        let tables = ids.filter_map(|id| self.tables.get(TableId(id)));
        add(Structure::RdTables, tables.map(|table| table.routes.memory()).sum());
    }
}
