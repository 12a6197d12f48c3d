//! Where the lists of paths lie. Two paths are the usual case and lie in their arena. Any other list has a block of
//! exactly its size.

use std::ops::{Index, IndexMut, Range};

use super::arena::{Arena, PathListId};
use super::path_list::PathList;
use super::route::Path;
use crate::wire::RouteKey;

/// An id is twice the place in an arena, and one more if that is the arena of blocks.
enum Home {
    Pair(PathListId),
    Block(PathListId),
}

impl From<PathListId> for Home {
    #[inline]
    fn from(PathListId(id): PathListId) -> Self {
        if id % 2 == 0 { Self::Pair(PathListId(id / 2)) } else { Self::Block(PathListId(id / 2)) }
    }
}

pub struct PathLists<K: RouteKey> {
    pairs: Arena<PathListId, [Path<K>; 2]>,
    blocks: Arena<PathListId, Box<[Path<K>]>>,
}

impl<K: RouteKey> Default for PathLists<K> {
    fn default() -> Self {
        Self { pairs: Arena::default(), blocks: Arena::default() }
    }
}

impl<K: RouteKey> PathLists<K> {
    /// Stores a list, in place of the one that [`Self::take`] gave, if any.
    #[inline]
    pub fn put(&mut self, earlier: Option<PathListId>, paths: PathList<K>) -> PathListId {
        match (earlier.map(|id| (id, Home::from(id))), &paths[..]) {
            (Some((id, Home::Pair(place))), [first, second]) => {
                self.pairs[place] = [first.clone(), second.clone()];
                return id;
            }
            (Some((id, Home::Block(place))), [_] | [_, _, _, ..]) => {
                self.blocks[place] = paths.into_boxed_slice();
                return id;
            }
            (Some((id, _)), _) => self.remove(id),
            (None, _) => {}
        }
        match &paths[..] {
            [first, second] => PathListId(2 * self.pairs.insert([first.clone(), second.clone()]).0),
            _ => PathListId(2 * self.blocks.insert(paths.into_boxed_slice()).0 + 1),
        }
    }

    /// [`Self::put`] or [`Self::remove`] follows.
    #[inline]
    pub fn take(&mut self, id: PathListId) -> PathList<K> {
        match id.into() {
            Home::Pair(place) => PathList::from_buf(self.pairs[place].clone()),
            Home::Block(place) => std::mem::take(&mut self.blocks[place]).into_vec().into(),
        }
    }

    #[inline]
    pub fn remove(&mut self, id: PathListId) {
        match id.into() {
            Home::Pair(place) => drop(self.pairs.remove(place)),
            Home::Block(place) => drop(self.blocks.remove(place)),
        }
    }

    /// All places that [`Self::measure`] looks at lie below this.
    pub fn measured_end(&self) -> u32 {
        self.blocks.end()
    }

    /// The octets of the blocks in these places. With the first come those of the arenas.
    pub fn measure(&self, places: Range<u32>) -> usize {
        let arenas = if places.start == 0 { self.pairs.memory() + self.blocks.memory() } else { 0 };
        let blocks = places.filter_map(|place| self.blocks.get(PathListId(place)));
        arenas + blocks.map(|block| size_of_val(&**block)).sum::<usize>()
    }
}

impl<K: RouteKey> Index<PathListId> for PathLists<K> {
    type Output = [Path<K>];

    #[inline]
    fn index(&self, id: PathListId) -> &[Path<K>] {
        match id.into() {
            Home::Pair(place) => &self.pairs[place],
            Home::Block(place) => &self.blocks[place],
        }
    }
}

impl<K: RouteKey> IndexMut<PathListId> for PathLists<K> {
    #[inline]
    fn index_mut(&mut self, id: PathListId) -> &mut [Path<K>] {
        match id.into() {
            Home::Pair(place) => &mut self.pairs[place],
            Home::Block(place) => &mut self.blocks[place],
        }
    }
}
