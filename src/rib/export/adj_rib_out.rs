//! What the peers of one update group hold, bundle by bundle.
//!
//! Once they are settled, many bundles offer the same slots to the same peers. Those share an entry until one changes.

use std::hash::BuildHasher;

use super::bundle_out::BundleOut;
use crate::rib::store::{Arena, BundleId, BundleOutId, Column};

/// The settled entries that it remembers for bundles to share.
const REMEMBERED: usize = 256;

struct Entry {
    out: BundleOut,
    /// More than one only if it is settled.
    bundles: u32,
}

/// It has the bundles that have peers.
pub struct AdjRibOut {
    entries: Arena<BundleOutId, Entry>,
    /// One more than the id of each bundle's entry.
    by_bundle: Column<BundleId>,
    /// By hash. Any of them may since have changed or gone.
    settled: Box<[BundleOutId; REMEMBERED]>,
    hasher: foldhash::fast::FixedState,
}

impl Default for AdjRibOut {
    fn default() -> Self {
        let (entries, by_bundle, hasher) = Default::default();
        Self { entries, by_bundle, settled: Box::new([BundleOutId::default(); REMEMBERED]), hasher }
    }
}

impl AdjRibOut {
    /// Without [`Self::memory_of`] each bundle.
    pub fn memory(&self) -> usize {
        self.entries.memory() + self.by_bundle.memory()
    }

    pub fn memory_of(&self, id: BundleId) -> usize {
        let entry = self.entry_of(id).map(|entry| &self.entries[entry]);
        entry.map_or(0, |entry| entry.out.memory() / entry.bundles as usize)
    }

    #[inline]
    fn entry_of(&self, id: BundleId) -> Option<BundleOutId> {
        self.by_bundle.get(id).checked_sub(1).map(BundleOutId)
    }

    #[inline]
    pub fn has(&self, id: BundleId) -> bool {
        self.entry_of(id).is_some()
    }

    #[inline]
    pub fn get(&self, id: BundleId) -> Option<&BundleOut> {
        Some(&self.entries[self.entry_of(id)?].out)
    }

    #[inline]
    pub fn get_mut(&mut self, id: BundleId) -> Option<&mut BundleOut> {
        let entry = self.entry_of(id)?;
        if self.entries[entry].bundles > 1 {
            return Some(self.insert(id, self.entries[entry].out.copy()));
        }
        Some(&mut self.entries[entry].out)
    }

    /// Gives the bundle an entry of its own.
    pub fn insert(&mut self, id: BundleId, out: BundleOut) -> &mut BundleOut {
        let entry = self.own_entry(id);
        self.entries[entry].out = out;
        &mut self.entries[entry].out
    }

    /// Takes a bundle out for a visit, which may look at others. [`Self::put_back`] follows.
    #[inline]
    pub fn take(&mut self, id: BundleId) -> Option<BundleOut> {
        let entry = self.entry_of(id)?;
        let Entry { out, bundles } = &mut self.entries[entry];
        Some(if *bundles > 1 { out.copy() } else { std::mem::take(out) })
    }

    #[inline]
    pub fn put_back(&mut self, id: BundleId, mut out: BundleOut) {
        if !out.has_peers() {
            return self.remove(id);
        }
        out.tidy();
        let Some(settled) = out.as_settled() else {
            self.insert(id, out);
            return;
        };
        let place = self.hasher.hash_one(settled) as usize % REMEMBERED;
        let like = self.settled[place];
        if self.entries.get(like).is_some_and(|entry| entry.out.as_settled() == Some(settled)) {
            self.entries[like].bundles += 1;
            return self.assign(id, Some(like));
        }
        let entry = self.own_entry(id);
        (self.entries[entry].out, self.settled[place]) = (out, entry);
    }

    pub fn remove(&mut self, id: BundleId) {
        self.assign(id, None);
    }

    /// One that no other bundle has. What is in it is to be replaced.
    #[inline]
    fn own_entry(&mut self, id: BundleId) -> BundleOutId {
        if let Some(own) = self.entry_of(id).filter(|entry| self.entries[*entry].bundles == 1) {
            return own;
        }
        let entry = self.entries.insert(Entry { out: BundleOut::default(), bundles: 1 });
        self.assign(id, Some(entry));
        entry
    }

    /// The new entry counts the bundle already.
    fn assign(&mut self, id: BundleId, new: Option<BundleOutId>) {
        if let Some(old) = self.entry_of(id) {
            self.entries[old].bundles -= 1;
            if self.entries[old].bundles == 0 {
                self.entries.remove(old);
            }
        }
        self.by_bundle.set(id, new.map_or(0, |entry| entry.0 + 1));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::filter::{PeerId, PeerSet};
    use crate::rib::export::State;
    use crate::rib::store::Slots;

    #[test]
    fn settled_bundles_share_an_entry_and_change_apart() {
        let (mut table, state) = (AdjRibOut::default(), State { held: Slots::below(2), changed: Slots::NONE });
        for id in (0..10).map(BundleId) {
            let mut out = BundleOut::new(state.held, PeerSet::default());
            out.add(PeerSet::from_iter([PeerId(1), PeerId(2)]), state);
            table.put_back(id, out);
        }
        assert_eq!(table.entries.len(), 1);

        table.get_mut(BundleId(3)).unwrap().touch(Slots::only(2), true);
        let mut out = table.take(BundleId(4)).unwrap();
        out.remove(PeerId(1));
        table.put_back(BundleId(4), out);
        for id in 0..10 {
            let out = table.get(BundleId(id)).unwrap();
            assert_eq!(out.offered(), Slots::below(if id == 3 { 3 } else { 2 }));
            assert_eq!(out.state_of(PeerId(1)), (id != 4).then_some(state));
        }
        for id in 0..10 {
            table.remove(BundleId(id));
        }
        assert_eq!((table.entries.len(), table.memory()), (0, 0));
    }
}
