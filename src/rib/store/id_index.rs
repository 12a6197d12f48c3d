//! A hash index of ids whose keys lie elsewhere. It grows by extendible hashing: a part that is full splits in two,
//! so no resize stalls the shard, however large the table.

use std::marker::PhantomData;

use super::id_lines::IdLines;

/// The ids in a part of 16 KiB.
const PART: usize = 2560;

/// Seeded, as keys come from peers. The faster kind spreads sequential keys so evenly that all parts split at once.
pub type Hasher = foldhash::quality::RandomState;

struct Part {
    ids: IdLines,
    /// How many bits of [`steering`] its ids have in common.
    depth: u8,
}

struct Split {
    parts: Vec<Part>,
    /// The part for each value of the low bits of [`steering`].
    directory: Box<[u32]>,
    len: usize,
}

/// Most tables are small, and there may be millions.
enum Parts {
    One(IdLines),
    Many(Box<Split>),
}

pub struct IdIndex<I> {
    parts: Parts,
    ids: PhantomData<I>,
}

impl<I> Default for IdIndex<I> {
    fn default() -> Self {
        Self { parts: Parts::One(IdLines::default()), ids: PhantomData }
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
        Self { parts: Parts::One(IdLines::with_room(ids.min(PART))), ids: PhantomData }
    }

    pub fn len(&self) -> usize {
        match &self.parts {
            Parts::One(ids) => ids.len(),
            Parts::Many(split) => split.len,
        }
    }

    fn all_parts(&self) -> impl Iterator<Item = &IdLines> {
        let (only, many) = match &self.parts {
            Parts::One(ids) => (Some(ids), &[][..]),
            Parts::Many(split) => (None, &split.parts[..]),
        };
        only.into_iter().chain(many.iter().map(|part| &part.ids))
    }

    pub fn iter(&self) -> impl Iterator<Item = I> {
        self.all_parts().flat_map(IdLines::iter).map(I::from)
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Whether it is too large to stay in the cache.
    pub fn is_large(&self) -> bool {
        matches!(self.parts, Parts::Many(_))
    }

    pub fn memory(&self) -> usize {
        let directory = if let Parts::Many(split) = &self.parts { size_of_val(&*split.directory) } else { 0 };
        self.all_parts().map(IdLines::memory).sum::<usize>() + directory
    }

    #[inline(always)]
    fn part(&self, hash: u64) -> &IdLines {
        match &self.parts {
            Parts::One(ids) => ids,
            Parts::Many(split) => &split.parts[split.part_of(hash)].ids,
        }
    }

    #[inline(always)]
    fn part_mut(&mut self, hash: u64) -> &mut IdLines {
        match &mut self.parts {
            Parts::One(ids) => ids,
            Parts::Many(split) => {
                let part = split.part_of(hash);
                &mut split.parts[part].ids
            }
        }
    }

    #[inline]
    pub fn warm(&self, hash: u64) {
        self.part(hash).warm(hash);
    }

    #[inline(always)]
    pub fn find(&self, hash: u64, is_wanted: impl Fn(I) -> bool) -> Option<I> {
        self.part(hash).find(hash, |id| is_wanted(id.into())).map(I::from)
    }

    #[inline(always)]
    pub fn insert(&mut self, hash: u64, id: I, hash_of: impl Fn(I) -> u64) {
        loop {
            let ids = self.part_mut(hash);
            if ids.len() < ids.room() {
                ids.insert(hash, id.into());
                break;
            }
            self.make_room(hash, &hash_of);
        }
        if let Parts::Many(split) = &mut self.parts {
            split.len += 1;
        }
    }

    #[inline]
    pub fn remove(&mut self, hash: u64, id: I, hash_of: impl Fn(I) -> u64) {
        let ids = self.part_mut(hash);
        let was_there = ids.remove(hash, id.into());
        if 16 * ids.len() < ids.room() {
            resize(ids, 2 * ids.len(), &hash_of);
        }
        if let Parts::Many(split) = &mut self.parts {
            split.len -= usize::from(was_there);
        }
    }

    /// Grows the part of `hash`, or splits it.
    #[cold]
    fn make_room(&mut self, hash: u64, hash_of: &impl Fn(I) -> u64) {
        let ids = self.part_mut(hash);
        if ids.room() < PART {
            return resize(ids, (2 * ids.room()).clamp(1, PART), hash_of);
        }
        match &mut self.parts {
            Parts::Many(split) => split.divide(hash, hash_of),
            Parts::One(ids) => {
                let (len, parts) = (ids.len(), vec![Part { ids: std::mem::take(ids), depth: 0 }]);
                self.parts = Parts::Many(Box::new(Split { parts, directory: [0].into(), len }));
            }
        }
    }
}

impl Split {
    #[inline]
    fn part_of(&self, hash: u64) -> usize {
        self.directory[steering(hash) & (self.directory.len() - 1)] as usize
    }

    /// Divides the part of `hash` by one more bit.
    fn divide<I: From<u32>>(&mut self, hash: u64, hash_of: &impl Fn(I) -> u64) {
        let (old, new) = (self.part_of(hash), self.parts.len());
        let Part { ids, depth } = &mut self.parts[old];
        let (bit, room) = (1 << *depth, ids.room());
        // Hashes that do not spread must not blow the directory up.
        if bit > 16 * new {
            return resize(ids, 2 * room, hash_of);
        }
        *depth += 1;
        let (depth, hashed) = (*depth, hashed(ids, hash_of));
        if bit >= self.directory.len() {
            self.directory = self.directory.repeat(2).into();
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
        assert!(index.all_parts().all(|ids| ids.room() <= PART));
        for id in (0..50_000).step_by(2) {
            index.remove(hash_of(id), id, hash_of);
        }
        assert!((0..50_000).all(|id| index.find(hash_of(id), |other| other == id).is_some() == (id % 2 == 1)));
        assert_eq!(index.len(), 25_000);
    }

    #[test]
    fn sequential_keys_do_not_make_all_parts_split_at_once() {
        let (hasher, mut index) = (Hasher::default(), IdIndex::default());
        let hash_of = |id: u32| hasher.hash_one(id);
        for first in (0..200_000).step_by(100) {
            let before = index.all_parts().count();
            for id in first..first + 100 {
                index.insert(hash_of(id), id, hash_of);
            }
            assert!(index.all_parts().count() - before <= 12, "{before} parts became {}", index.all_parts().count());
        }
    }
}
