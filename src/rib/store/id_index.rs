//! A hash index of ids whose keys lie elsewhere. It grows by extendible hashing: a part that is full splits in two,
//! so no resize stalls the shard, however large the table.

use std::marker::PhantomData;

use smallvec::{SmallVec, smallvec};

use super::id_lines::IdLines;

/// The ids in a part of 16 KiB.
const PART: usize = 2560;

/// Seeded, as keys come from peers. The faster kind spreads sequential keys so evenly that all parts split at once.
pub type Hasher = foldhash::quality::RandomState;

#[derive(Default)]
struct Part {
    ids: IdLines,
    /// How many bits of [`steering`] its ids have in common.
    depth: u8,
}

pub struct IdIndex<I> {
    parts: SmallVec<[Part; 1]>,
    /// The part for each value of the low bits of [`steering`]. Empty while there is one part.
    directory: Box<[u32]>,
    len: u32,
    ids: PhantomData<I>,
}

impl<I> Default for IdIndex<I> {
    fn default() -> Self {
        Self { parts: smallvec![Part::default()], directory: Box::default(), len: 0, ids: PhantomData }
    }
}

/// The bits of a hash that a part does not use itself.
#[inline]
fn steering(hash: u64) -> usize {
    (hash >> 32) as usize
}

impl<I: From<u32> + Into<u32>> IdIndex<I> {
    /// An index that need not grow through every small size.
    pub fn with_room(ids: usize) -> Self {
        Self { parts: smallvec![Part { ids: IdLines::with_room(ids.min(PART)), depth: 0 }], ..Self::default() }
    }

    pub fn len(&self) -> usize {
        self.len as usize
    }

    pub fn iter(&self) -> impl Iterator<Item = I> {
        self.parts.iter().flat_map(|part| part.ids.iter()).map(I::from)
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// Whether it is too large to stay in the cache.
    pub fn is_large(&self) -> bool {
        !self.directory.is_empty()
    }

    pub fn memory(&self) -> usize {
        self.parts.iter().map(|part| part.ids.memory()).sum::<usize>() + size_of_val(&*self.directory)
    }

    #[inline]
    fn part_of(&self, hash: u64) -> usize {
        self.directory.get(steering(hash) & self.directory.len().wrapping_sub(1)).map_or(0, |part| *part as usize)
    }

    #[inline]
    pub fn warm(&self, hash: u64) {
        self.parts[self.part_of(hash)].ids.warm(hash);
    }

    #[inline(always)]
    pub fn find(&self, hash: u64, is_wanted: impl Fn(I) -> bool) -> Option<I> {
        self.parts[self.part_of(hash)].ids.find(hash, |id| is_wanted(id.into())).map(I::from)
    }

    #[inline(always)]
    pub fn insert(&mut self, hash: u64, id: I, hash_of: impl Fn(I) -> u64) {
        loop {
            let part = self.part_of(hash);
            let ids = &mut self.parts[part].ids;
            if ids.len() < ids.room() {
                self.len += 1;
                return ids.insert(hash, id.into());
            }
            self.make_room(hash, &hash_of);
        }
    }

    #[inline]
    pub fn remove(&mut self, hash: u64, id: I, hash_of: impl Fn(I) -> u64) {
        let part = self.part_of(hash);
        let ids = &mut self.parts[part].ids;
        self.len -= u32::from(ids.remove(hash, id.into()));
        if 16 * ids.len() < ids.room() {
            resize(ids, 2 * ids.len(), &hash_of);
        }
    }

    /// Grows the part of `hash`, or splits it by one more bit.
    #[cold]
    fn make_room(&mut self, hash: u64, hash_of: &impl Fn(I) -> u64) {
        let (old, new) = (self.part_of(hash), self.parts.len());
        let Part { ids, depth } = &mut self.parts[old];
        let (bit, room) = (1 << *depth, ids.room());
        // Hashes that do not spread must not blow the directory up.
        if room < PART || bit > 16 * new {
            return resize(ids, (2 * room).clamp(1, if room < PART { PART } else { usize::MAX }), hash_of);
        }
        *depth += 1;
        let (depth, hashed) = (*depth, hashed(ids, hash_of));
        if bit >= self.directory.len() {
            self.directory = if self.directory.is_empty() { [0; 2].into() } else { self.directory.repeat(2).into() };
        }
        let first = steering(hash) & (bit - 1) | bit;
        for part in self.directory[first..].iter_mut().step_by(2 * bit) {
            *part = new as u32;
        }
        let mut halves = [(); 2].map(|()| IdLines::with_room(room));
        for (hash, id) in hashed {
            halves[usize::from(steering(hash) & bit != 0)].insert(hash, id);
        }
        let [staying, leaving] = halves;
        self.parts[old].ids = staying;
        self.parts.push(Part { ids: leaving, depth });
    }
}

/// The keys lie all over memory. A loop that does nothing but hash them has many on their way at once.
fn hashed<I: From<u32>>(ids: &IdLines, hash_of: &impl Fn(I) -> u64) -> Vec<(u64, u32)> {
    let mut hashed = Vec::with_capacity(ids.len());
    hashed.extend(ids.iter().map(|id| (0, id)));
    for (hash, id) in &mut hashed {
        *hash = hash_of(I::from(*id));
    }
    hashed
}

#[cold]
fn resize<I: From<u32>>(ids: &mut IdLines, room: usize, hash_of: &impl Fn(I) -> u64) {
    let hashed = hashed(ids, hash_of);
    *ids = IdLines::with_room(room);
    for (hash, id) in hashed {
        ids.insert(hash, id);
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
        for id in 0..50_000 {
            index.insert(hash_of(id), id, hash_of);
        }
        assert!(index.parts.iter().all(|part| part.ids.room() <= PART));
        for id in (0..50_000).step_by(2) {
            index.remove(hash_of(id), id, hash_of);
        }
        assert!((0..50_000).all(|id| index.find(hash_of(id), |other| other == id).is_some() == (id % 2 == 1)));
        assert_eq!(index.len, 25_000);
    }

    #[test]
    fn sequential_keys_do_not_make_all_parts_split_at_once() {
        let (hasher, mut index) = (Hasher::default(), IdIndex::default());
        let hash_of = |id: u32| hasher.hash_one(id);
        for first in (0..200_000).step_by(100) {
            let before = index.parts.len();
            for id in first..first + 100 {
                index.insert(hash_of(id), id, hash_of);
            }
            assert!(index.parts.len() - before <= 12, "{before} parts became {}", index.parts.len());
        }
    }
}
