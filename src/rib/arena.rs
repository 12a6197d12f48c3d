//! Values under dense 32-bit ids, in chunks, so that growing never moves or copies them.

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

/// A freed slot keeps its value until it is reused, so its owner empties it first.
pub struct Arena<I, T> {
    chunks: Vec<Vec<T>>,
    free: Vec<I>,
    slots: u32,
}

impl<I, T> Default for Arena<I, T> {
    fn default() -> Self {
        Self { chunks: Vec::new(), free: Vec::new(), slots: 0 }
    }
}

impl<I: Id, T> Arena<I, T> {
    pub fn len(&self) -> usize {
        self.slots as usize - self.free.len()
    }

    /// All ids lie below this.
    pub fn slots(&self) -> u32 {
        self.slots
    }

    pub fn memory(&self) -> usize {
        self.slots as usize * size_of::<T>() + self.free.capacity() * size_of::<I>()
    }

    #[inline]
    pub fn insert(&mut self, value: T) -> I {
        if let Some(id) = self.free.pop() {
            self[id] = value;
            return id;
        }
        let id = I::from(self.slots);
        self.slots += 1;
        let (chunk, place) = id.split();
        if place == 0 {
            self.chunks.push(Vec::with_capacity(if chunk == 0 { 0 } else { CHUNK }));
        }
        self.chunks[chunk].push(value);
        id
    }

    #[inline]
    pub fn free(&mut self, id: I) {
        self.free.push(id);
    }
}

impl<I: Id, T> Index<I> for Arena<I, T> {
    type Output = T;

    #[inline]
    fn index(&self, id: I) -> &T {
        let (chunk, place) = id.split();
        &self.chunks[chunk][place]
    }
}

impl<I: Id, T> IndexMut<I> for Arena<I, T> {
    #[inline]
    fn index_mut(&mut self, id: I) -> &mut T {
        let (chunk, place) = id.split();
        &mut self.chunks[chunk][place]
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
        self.chunks[chunk].take_if(|(_, used)| *used == 0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn freed_ids_are_reused_before_the_arena_grows() {
        let mut arena = Arena::<RouteId, usize>::default();
        let ids: Vec<_> = (0..2 * CHUNK).map(|value| arena.insert(value)).collect();
        arena.free(ids[CHUNK]);
        assert_eq!((arena.insert(7), arena.slots()), (ids[CHUNK], 2 * CHUNK as u32));
        assert_eq!((arena[ids[CHUNK]], arena[ids[CHUNK + 1]]), (7, CHUNK + 1));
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
