//! The RT index. Each set of RTs is stored once: the trie leads to sets, and a set to its bundles. So a new RD with a
//! known set adds nothing to the trie.

use std::hash::BuildHasher;
use std::ops::Deref;
use std::sync::Arc;

use smallvec::SmallVec;

use super::arena::{Arena, BundleId, TableId, TargetSetId};
use super::id_index::{Hasher, IdIndex};
use super::sorted::SortedSet;
use super::target_trie::TargetTrie;
use crate::wire::{RouteTarget, RtPrefix};

#[derive(Debug)]
pub struct TargetSet {
    id: TargetSetId,
    targets: SmallVec<[RouteTarget; 2]>,
}

impl TargetSet {
    pub(super) fn id(&self) -> TargetSetId {
        self.id
    }

    /// Its octets, with those of its entries in the trie.
    pub(super) fn memory(&self) -> usize {
        2 * size_of::<Self>() + self.len() * (size_of::<RouteTarget>() + TargetTrie::ENTRY_SIZE)
    }
}

impl Deref for TargetSet {
    type Target = [RouteTarget];

    #[inline]
    fn deref(&self) -> &[RouteTarget] {
        &self.targets
    }
}

#[derive(Default)]
pub struct TargetIndex {
    sets: Arena<TargetSetId, Arc<TargetSet>>,
    by_targets: IdIndex<TargetSetId>,
    trie: TargetTrie,
    bundles: SortedSet<(TargetSetId, TableId, BundleId)>,
    hasher: Hasher,
    /// Those of the sets themselves.
    octets: usize,
}

impl TargetIndex {
    pub fn memory(&self) -> usize {
        self.octets + self.trie.memory() + self.sets.memory() + self.by_targets.memory() + self.bundles.memory()
    }

    /// Each RT within the prefix, in ascending order, once for each set that has it.
    pub fn within(&self, prefix: RtPrefix) -> impl Iterator<Item = (RouteTarget, TargetSetId)> {
        self.trie.within(prefix)
    }

    pub fn bundles_of(&self, set: TargetSetId) -> impl Iterator<Item = BundleId> {
        self.entries_from(set, TableId(0)).map(|(_, bundle)| bundle)
    }

    /// The bundles with an RT within any of the prefixes, each once and in order.
    pub fn bundles_under(&self, prefixes: Vec<RtPrefix>) -> Vec<BundleId> {
        self.some_bundles_under(prefixes, |_| true)
    }

    /// Only those of them whose RTs `is_wanted`.
    pub fn some_bundles_under(
        &self,
        mut prefixes: Vec<RtPrefix>,
        is_wanted: impl Fn(&[RouteTarget]) -> bool,
    ) -> Vec<BundleId> {
        prefixes.sort_unstable();
        prefixes.dedup_by(|later, earlier| earlier.covers(*later));
        let mut sets: Vec<_> =
            prefixes.into_iter().flat_map(|prefix| self.within(prefix)).map(|(_, set)| set).collect();
        sets.sort_unstable();
        sets.dedup();
        sets.retain(|set| is_wanted(&self.sets[*set]));
        let mut bundles: Vec<_> = sets.into_iter().flat_map(|set| self.bundles_of(set)).collect();
        bundles.sort_unstable();
        bundles
    }

    /// The tables in which some path has the RT, each once.
    pub fn tables_with(&self, target: RouteTarget) -> Vec<TableId> {
        let mut tables = Vec::new();
        for (_, set) in self.within(target.into()) {
            let mut from = TableId(0);
            while let Some((table, _)) = self.entries_from(set, from).next() {
                tables.push(table);
                from = TableId(table.0 + 1);
            }
        }
        tables.sort_unstable();
        tables.dedup();
        tables
    }

    fn entries_from(&self, set: TargetSetId, table: TableId) -> impl Iterator<Item = (TableId, BundleId)> + use<'_> {
        let entries = self.bundles.iter_from((set, table, BundleId(0))).take_while(move |entry| entry.0 == set);
        entries.map(|(_, table, bundle)| (table, bundle))
    }

    /// The one copy of these RTs. [`Self::add_bundle`] follows.
    pub(super) fn intern(&mut self, targets: &[RouteTarget]) -> Arc<TargetSet> {
        let hash = self.hasher.hash_one(targets);
        if let Some(known) = self.by_targets.find(hash, |id| self.sets[id][..] == *targets) {
            return self.sets[known].clone();
        }
        let set = Arc::new(TargetSet { id: self.sets.next_id(), targets: targets.into() });
        let id = self.sets.insert(set.clone());
        self.by_targets.insert(hash, id, |id| self.hasher.hash_one(&self.sets[id][..]));
        self.octets += size_of::<TargetSet>() + size_of_val(targets);
        for target in targets {
            self.trie.insert(*target, id);
        }
        set
    }

    pub(super) fn add_bundle(&mut self, set: &TargetSet, table: TableId, bundle: BundleId) {
        self.bundles.insert((set.id, table, bundle));
    }

    /// A set goes with its last bundle.
    pub(super) fn remove_bundle(&mut self, set: &TargetSet, table: TableId, bundle: BundleId) {
        self.bundles.remove((set.id, table, bundle));
        if self.bundles_of(set.id).next().is_some() {
            return;
        }
        let hash_of = |id| self.hasher.hash_one(&self.sets[id][..]);
        self.by_targets.remove(hash_of(set.id), set.id, hash_of);
        self.sets.remove(set.id);
        self.octets -= size_of::<TargetSet>() + size_of_val(&set[..]);
        for target in set.iter() {
            self.trie.remove(*target, set.id);
        }
    }
}
