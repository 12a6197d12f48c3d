//! A hash index of ids whose keys lie elsewhere. It grows by linear hashing: one small part splits at a time, so no
//! resize stalls the shard, however large the table.

use hashbrown::HashTable;
use smallvec::{SmallVec, smallvec};

/// The mean size of a part. The largest has twice as many ids.
const PART: usize = 2048;

pub struct IdIndex<I> {
    parts: SmallVec<[HashTable<I>; 1]>,
    len: usize,
}

impl<I> Default for IdIndex<I> {
    fn default() -> Self {
        Self { parts: smallvec![HashTable::new()], len: 0 }
    }
}

/// `hashbrown` uses the low bits and the top seven, so parts go by those between.
#[inline]
fn part_of(hash: u64, parts: usize) -> usize {
    let mask = parts.next_power_of_two() - 1;
    let part = (hash >> 32) as usize & mask;
    if part < parts { part } else { part & mask >> 1 }
}

impl<I: Copy + Eq> IdIndex<I> {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub fn memory(&self) -> usize {
        self.parts.iter().map(HashTable::allocation_size).sum()
    }

    pub fn iter(&self) -> impl Iterator<Item = I> {
        self.parts.iter().flatten().copied()
    }

    #[inline]
    pub fn find(&self, hash: u64, is_wanted: impl Fn(I) -> bool) -> Option<I> {
        self.parts[part_of(hash, self.parts.len())].find(hash, |id| is_wanted(*id)).copied()
    }

    /// Makes room in a small index, which would otherwise grow through every size.
    #[inline]
    pub fn expect(&mut self, more: usize, hash_of: impl Fn(I) -> u64) {
        if let [only] = &mut self.parts[..] {
            only.reserve(more, |id| hash_of(*id));
        }
    }

    #[inline]
    pub fn insert(&mut self, hash: u64, id: I, hash_of: impl Fn(I) -> u64) {
        let part = part_of(hash, self.parts.len());
        self.parts[part].insert_unique(hash, id, |id| hash_of(*id));
        self.len += 1;
        if self.len > self.parts.len() * PART {
            self.split(hash_of);
        }
    }

    #[inline]
    pub fn remove(&mut self, hash: u64, id: I, hash_of: impl Fn(I) -> u64) {
        let part = part_of(hash, self.parts.len());
        let part = &mut self.parts[part];
        if let Ok(entry) = part.find_entry(hash, |other| *other == id) {
            entry.remove();
            self.len -= 1;
        }
        if part.len() < part.capacity() / 16 {
            part.shrink_to(2 * part.len(), |id| hash_of(*id));
        }
    }

    #[cold]
    fn split(&mut self, hash_of: impl Fn(I) -> u64) {
        let parts = self.parts.len() + 1;
        let from = parts - 1 - parts.next_power_of_two() / 2;
        let half = || HashTable::with_capacity(self.parts[from].len() / 2);
        let (staying, leaving) = (half(), half());
        self.parts.push(leaving);
        for id in std::mem::replace(&mut self.parts[from], staying) {
            let hash = hash_of(id);
            self.parts[part_of(hash, parts)].insert_unique(hash, id, |id| hash_of(*id));
        }
    }
}

#[cfg(test)]
mod tests {
    use std::hash::BuildHasher;

    use super::*;

    #[test]
    fn every_id_is_found_while_no_part_grows_large() {
        let hash_of = |id: u32| foldhash::quality::FixedState::with_seed(1).hash_one(id);
        let mut index = IdIndex::default();
        (0..50_000).for_each(|id| index.insert(hash_of(id), id, hash_of));
        assert!(index.parts.iter().all(|part| part.len() < 3 * PART));
        (0..50_000).step_by(2).for_each(|id| index.remove(hash_of(id), id, hash_of));
        assert!((0..50_000).all(|id| index.find(hash_of(id), |other| other == id).is_some() == (id % 2 == 1)));
        assert_eq!(index.len(), 25_000);
    }
}
