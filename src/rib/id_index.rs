//! A hash index of ids whose keys lie elsewhere. It grows by extendible hashing: a part that is full splits in two,
//! so no resize stalls the shard, however large the table.

use hashbrown::HashTable;
use smallvec::{SmallVec, smallvec};

/// What a table of 4,096 buckets holds.
const PART: usize = 3584;

struct Part<I> {
    ids: HashTable<I>,
    /// How many bits of [`steering`] its ids have in common.
    depth: u8,
}

pub struct IdIndex<I> {
    parts: SmallVec<[Part<I>; 1]>,
    /// The part for each value of the low bits of [`steering`]. Empty while there is one part.
    directory: Box<[u32]>,
    len: usize,
}

impl<I> Default for IdIndex<I> {
    fn default() -> Self {
        Self { parts: smallvec![Part { ids: HashTable::new(), depth: 0 }], directory: Box::default(), len: 0 }
    }
}

/// `hashbrown` uses the low bits and the top seven, so parts go by those between.
#[inline]
fn steering(hash: u64) -> usize {
    (hash >> 32) as usize
}

impl<I: Copy + Eq> IdIndex<I> {
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn memory(&self) -> usize {
        self.parts.iter().map(|part| part.ids.allocation_size()).sum::<usize>() + size_of_val(&*self.directory)
    }

    pub fn iter(&self) -> impl Iterator<Item = I> {
        self.parts.iter().flat_map(|part| &part.ids).copied()
    }

    #[inline]
    fn part_of(&self, hash: u64) -> usize {
        self.directory.get(steering(hash) & self.directory.len().wrapping_sub(1)).map_or(0, |part| *part as usize)
    }

    #[inline]
    pub fn find(&self, hash: u64, is_wanted: impl Fn(I) -> bool) -> Option<I> {
        self.parts[self.part_of(hash)].ids.find(hash, |id| is_wanted(*id)).copied()
    }

    /// An index that need not grow through every small size.
    pub fn with_room(ids: usize) -> Self {
        Self { parts: smallvec![Part { ids: HashTable::with_capacity(ids.min(PART)), depth: 0 }], ..Self::default() }
    }

    #[inline]
    pub fn insert(&mut self, hash: u64, id: I, hash_of: impl Fn(I) -> u64) {
        let part = self.part_of(hash);
        let ids = &mut self.parts[part].ids;
        ids.insert_unique(hash, id, |id| hash_of(*id));
        self.len += 1;
        if ids.len() >= PART {
            self.split(hash, hash_of);
        }
    }

    #[inline]
    pub fn remove(&mut self, hash: u64, id: I, hash_of: impl Fn(I) -> u64) {
        let part = self.part_of(hash);
        let ids = &mut self.parts[part].ids;
        if let Ok(entry) = ids.find_entry(hash, |other| *other == id) {
            entry.remove();
            self.len -= 1;
        }
        if ids.len() < ids.capacity() / 16 {
            ids.shrink_to(2 * ids.len(), |id| hash_of(*id));
        }
    }

    /// Splits the part of `hash` by one more bit.
    #[cold]
    fn split(&mut self, hash: u64, hash_of: impl Fn(I) -> u64) {
        let (old, new) = (self.part_of(hash), self.parts.len());
        let depth = self.parts[old].depth;
        let bit = 1 << depth;
        if bit >= self.directory.len() {
            // Hashes that do not spread must not blow the directory up. The part then grows as any table does.
            if bit > 16 * new {
                return;
            }
            self.directory = if self.directory.is_empty() { [0; 2].into() } else { self.directory.repeat(2).into() };
        }
        let first = steering(hash) & (bit - 1) | bit;
        self.directory[first..].iter_mut().step_by(2 * bit).for_each(|part| *part = new as u32);
        // The keys lie all over memory. A loop that does nothing else has many of them on their way at once.
        let hashed: Vec<_> =
            self.parts[old].ids.drain().collect::<Vec<_>>().into_iter().map(|id| (hash_of(id), id)).collect();
        self.parts[old].depth += 1;
        self.parts.push(Part { ids: HashTable::with_capacity(PART), depth: depth + 1 });
        let halves = self.parts.get_disjoint_mut([old, new]).expect("two parts");
        for (hash, id) in hashed {
            halves[usize::from(steering(hash) & bit != 0)].ids.insert_unique(hash, id, |id| hash_of(*id));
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
        assert!(index.parts.iter().all(|part| part.ids.capacity() <= PART));
        (0..50_000).step_by(2).for_each(|id| index.remove(hash_of(id), id, hash_of));
        assert!((0..50_000).all(|id| index.find(hash_of(id), |other| other == id).is_some() == (id % 2 == 1)));
        assert_eq!(index.len(), 25_000);
    }
}
