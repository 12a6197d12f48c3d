//! A hash index of ids whose keys lie elsewhere. It grows by extendible hashing: a part that is full splits in two,
//! so no resize stalls the shard, however large the table.

use std::marker::PhantomData;

use smallvec::SmallVec;

use super::id_lines::IdLines;

/// The ids in a part of 16 KiB.
const PART: usize = 2560;
/// So few ids are searched one by one, and take no line.
const FEW: usize = 4;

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
    Few(SmallVec<[u32; FEW]>),
    One(IdLines),
    Many(Box<Split>),
}

pub struct IdIndex<I> {
    parts: Parts,
    ids: PhantomData<I>,
}

impl<I> Default for IdIndex<I> {
    fn default() -> Self {
        Self { parts: Parts::Few(SmallVec::new()), ids: PhantomData }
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
        if ids <= FEW {
            return Self::default();
        }
        Self { parts: Parts::One(IdLines::with_room(ids.min(PART))), ids: PhantomData }
    }

    pub fn len(&self) -> usize {
        match &self.parts {
            Parts::Few(ids) => ids.len(),
            Parts::One(ids) => ids.len(),
            Parts::Many(split) => split.len,
        }
    }

    fn all_parts(&self) -> impl Iterator<Item = &IdLines> {
        let (only, many) = match &self.parts {
            Parts::Few(_) => (None, &[][..]),
            Parts::One(ids) => (Some(ids), &[][..]),
            Parts::Many(split) => (None, &split.parts[..]),
        };
        only.into_iter().chain(many.iter().map(|part| &part.ids))
    }

    pub fn iter(&self) -> impl Iterator<Item = I> {
        let few = if let Parts::Few(ids) = &self.parts { &ids[..] } else { &[] };
        few.iter().copied().chain(self.all_parts().flat_map(IdLines::iter)).map(I::from)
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

    #[inline]
    pub fn warm(&self, hash: u64) {
        if let Parts::Many(split) = &self.parts {
            split.part(hash).warm(hash);
        } else if let Parts::One(ids) = &self.parts {
            ids.warm(hash);
        }
    }

    #[inline(always)]
    pub fn find(&self, hash: u64, is_wanted: impl Fn(I) -> bool) -> Option<I> {
        let ids = match &self.parts {
            Parts::Few(ids) => return ids.iter().copied().find(|id| is_wanted(I::from(*id))).map(I::from),
            Parts::One(ids) => ids,
            Parts::Many(split) => split.part(hash),
        };
        ids.find(hash, |id| is_wanted(id.into())).map(I::from)
    }

    #[inline(always)]
    pub fn insert(&mut self, hash: u64, id: I, hash_of: impl Fn(I) -> u64) {
        loop {
            match &mut self.parts {
                Parts::Few(ids) if ids.len() < FEW => return ids.push(id.into()),
                Parts::One(ids) if ids.len() < ids.room() => return ids.insert(hash, id.into()),
                Parts::Many(split) if split.part(hash).len() < split.part(hash).room() => {
                    split.len += 1;
                    return split.part_mut(hash).insert(hash, id.into());
                }
                _ => self.make_room(hash, &hash_of),
            }
        }
    }

    #[inline]
    pub fn remove(&mut self, hash: u64, id: I, hash_of: impl Fn(I) -> u64) {
        let id = id.into();
        let ids = match &mut self.parts {
            Parts::Few(ids) => return ids.retain(|other| *other != id),
            Parts::One(ids) => ids,
            Parts::Many(split) => split.part_mut(hash),
        };
        let was_there = ids.remove(hash, id);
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
        let grow = |ids: &mut IdLines| resize(ids, (2 * ids.room()).clamp(1, PART), hash_of);
        match &mut self.parts {
            Parts::Few(few) => {
                let mut ids = IdLines::with_room(2 * FEW);
                for &id in few.iter() {
                    ids.insert(hash_of(I::from(id)), id);
                }
                self.parts = Parts::One(ids);
            }
            Parts::One(ids) if ids.room() < PART => grow(ids),
            Parts::One(ids) => {
                let (len, parts) = (ids.len(), vec![Part { ids: std::mem::take(ids), depth: 0 }]);
                self.parts = Parts::Many(Box::new(Split { parts, directory: [0].into(), len }));
            }
            Parts::Many(split) if split.part(hash).room() < PART => grow(split.part_mut(hash)),
            Parts::Many(split) => split.divide(hash, hash_of),
        }
    }
}

impl Split {
    #[inline]
    fn part_of(&self, hash: u64) -> usize {
        self.directory[steering(hash) & (self.directory.len() - 1)] as usize
    }

    #[inline]
    fn part(&self, hash: u64) -> &IdLines {
        &self.parts[self.part_of(hash)].ids
    }

    #[inline]
    fn part_mut(&mut self, hash: u64) -> &mut IdLines {
        let part = self.part_of(hash);
        &mut self.parts[part].ids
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
