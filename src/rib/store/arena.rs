//! Values under dense 32-bit ids, in chunks, so that growing never moves or copies them.

use std::collections::BTreeSet;
use std::marker::PhantomData;
use std::ops::{Index, IndexMut};

const CHUNK: usize = 4096;

pub trait Id: Copy + From<u32> + Into<u32> {
    /// The chunk, and the place within it.
    #[inline]
    fn split(self) -> (usize, usize) {
        let index = self.into() as usize;
        (index / CHUNK, index % CHUNK)
    }
}

macro_rules! id {
    ($name:ident) => {
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(pub u32);

        impl From<u32> for $name {
            fn from(index: u32) -> Self {
                Self(index)
            }
        }

        impl From<$name> for u32 {
            fn from(id: $name) -> Self {
                id.0
            }
        }

        impl Id for $name {}
    };
}

id!(RouteId);
id!(BundleId);
id!(TableId);
id!(PathListId);
id!(TargetSetId);
id!(AttributesId);
id!(BundleOutId);

struct Chunk<T> {
    values: Vec<Option<T>>,
    /// The places in `values` that are `None`.
    free: Vec<u16>,
}

impl<T> Chunk<T> {
    const EMPTY: Self = Self { values: Vec::new(), free: Vec::new() };

    #[inline]
    fn is_full(&self) -> bool {
        self.values.len() == CHUNK && self.free.is_empty()
    }
}

/// Low ids are used first, and a chunk that empties is given back.
pub struct Arena<I, T> {
    chunks: Vec<Chunk<T>>,
    /// The chunks that are not full.
    with_room: BTreeSet<usize>,
    /// The first of them, or the chunk after the last.
    open: usize,
    len: usize,
    ids: PhantomData<I>,
}

impl<I, T> Default for Arena<I, T> {
    fn default() -> Self {
        Self { chunks: Vec::new(), with_room: BTreeSet::new(), open: 0, len: 0, ids: PhantomData }
    }
}

impl<I: Id, T> Arena<I, T> {
    pub fn len(&self) -> usize {
        self.len
    }

    /// All ids lie below this.
    pub fn end(&self) -> u32 {
        self.chunks.last().map_or(0, |last| (self.chunks.len() - 1) * CHUNK + last.values.len()) as u32
    }

    pub fn memory(&self) -> usize {
        self.chunks.iter().map(|chunk| size_of_val(&*chunk.values) + size_of_val(&*chunk.free)).sum()
    }

    #[inline]
    pub fn get(&self, id: I) -> Option<&T> {
        let (chunk, place) = id.split();
        self.chunks.get(chunk)?.values.get(place)?.as_ref()
    }

    /// The id that the next value gets.
    #[inline]
    pub fn next_id(&self) -> I {
        let next = |chunk: &Chunk<T>| chunk.free.last().map_or(chunk.values.len(), |place| usize::from(*place));
        I::from((self.open * CHUNK + self.chunks.get(self.open).map_or(0, next)) as u32)
    }

    #[inline(always)]
    pub fn insert(&mut self, value: T) -> I {
        let index = self.open;
        if index == self.chunks.len() {
            self.chunks.push(Chunk::EMPTY);
            self.with_room.insert(index);
        }
        let chunk = &mut self.chunks[index];
        let place = match chunk.free.pop() {
            Some(place) => {
                chunk.values[usize::from(place)] = Some(value);
                usize::from(place)
            }
            None => {
                if chunk.values.is_empty() && index > 0 {
                    chunk.values.reserve_exact(CHUNK);
                }
                chunk.values.push(Some(value));
                chunk.values.len() - 1
            }
        };
        if chunk.is_full() {
            chunk.free = Vec::new();
            self.with_room.remove(&index);
            self.open = self.with_room.first().copied().unwrap_or(self.chunks.len());
        }
        self.len += 1;
        I::from((index * CHUNK + place) as u32)
    }

    #[inline]
    pub fn remove(&mut self, id: I) -> T {
        let (index, place) = id.split();
        let chunk = &mut self.chunks[index];
        if chunk.is_full() {
            self.with_room.insert(index);
            self.open = self.open.min(index);
        }
        let value = chunk.values[place].take().expect("the id is in use");
        chunk.free.push(place as u16);
        self.len -= 1;
        if chunk.free.len() == chunk.values.len() {
            *chunk = Chunk::EMPTY;
            while self.chunks.last().is_some_and(|last| last.values.is_empty()) {
                self.chunks.pop();
                self.with_room.remove(&self.chunks.len());
            }
        }
        value
    }
}

impl<I: Id, T> Index<I> for Arena<I, T> {
    type Output = T;

    #[inline]
    fn index(&self, id: I) -> &T {
        self.get(id).expect("the id is in use")
    }
}

impl<I: Id, T> IndexMut<I> for Arena<I, T> {
    #[inline]
    fn index_mut(&mut self, id: I) -> &mut T {
        let (chunk, place) = id.split();
        self.chunks[chunk].values[place].as_mut().expect("the id is in use")
    }
}

/// A number for each id that takes no memory for a chunk in which all are zero.
pub struct Column<I> {
    /// Each with its count of values that are not zero.
    chunks: Vec<Option<(Box<[u32]>, usize)>>,
    ids: PhantomData<I>,
}

impl<I> Default for Column<I> {
    fn default() -> Self {
        Self { chunks: Vec::new(), ids: PhantomData }
    }
}

impl<I: Id> Column<I> {
    pub fn memory(&self) -> usize {
        self.chunks.iter().flatten().count() * CHUNK * size_of::<u32>()
    }

    #[inline]
    pub fn get(&self, id: I) -> u32 {
        let (chunk, place) = id.split();
        self.chunks.get(chunk).and_then(Option::as_ref).map_or(0, |(values, _)| values[place])
    }

    #[inline]
    pub fn set(&mut self, id: I, value: u32) {
        if self.get(id) != value {
            self.change(id, value);
        }
    }

    fn change(&mut self, id: I, value: u32) {
        let (chunk, place) = id.split();
        if self.chunks.len() <= chunk {
            self.chunks.resize(chunk + 1, None);
        }
        let (values, used) = self.chunks[chunk].get_or_insert_with(|| (vec![0; CHUNK].into(), 0));
        *used = *used + usize::from(value != 0) - usize::from(values[place] != 0);
        values[place] = value;
        if *used == 0 {
            self.chunks[chunk] = None;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn freed_ids_are_reused_before_the_arena_grows() {
        let mut arena = Arena::<RouteId, usize>::default();
        let ids: Vec<_> = (0..2 * CHUNK).map(|value| arena.insert(value)).collect();
        arena.remove(ids[CHUNK]);
        assert_eq!((arena.insert(7), arena.end()), (ids[CHUNK], 2 * CHUNK as u32));
        assert_eq!((arena[ids[CHUNK]], arena[ids[CHUNK + 1]]), (7, CHUNK + 1));
    }

    #[test]
    fn an_arena_gives_back_each_chunk_that_empties() {
        let mut arena = Arena::<RouteId, u32>::default();
        let ids: Vec<_> = (0..3 * CHUNK as u32).map(|value| arena.insert(value)).collect();
        let whole = arena.memory();
        for id in &ids[CHUNK..2 * CHUNK] {
            arena.remove(*id);
        }
        assert_eq!((arena.memory(), arena.get(ids[CHUNK])), (whole / 3 * 2, None));
        for id in &ids[2 * CHUNK..] {
            arena.remove(*id);
        }
        assert_eq!((arena.memory(), arena.end(), arena.insert(7)), (whole / 3, CHUNK as u32, ids[CHUNK]));
    }

    #[test]
    fn a_column_gives_back_a_chunk_of_zeros() {
        let mut column = Column::default();
        column.set(RouteId(5000), 9);
        assert_eq!((column.get(RouteId(5000)), column.get(RouteId(1)), column.memory()), (9, 0, 4 * CHUNK));
        column.set(RouteId(5000), 0);
        assert_eq!(column.memory(), 0);
    }
}
