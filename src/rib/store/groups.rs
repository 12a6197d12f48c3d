//! The sets of attributes of one bundle, each as a base and its patches.
//!
//! One set with a few patches takes no memory outside its bundle. Otherwise the patches lie end to end in one block.
//! A set that goes leaves a gap, which the next of its size fills, until the block is packed.

use std::ops::Range;

use super::arena::AttributesId;
use super::bundle::growth;
use super::patch::{Patch, tag_of};

/// As many as leave [`Groups`] at three words.
const INLINE_PATCHES: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Set<'a> {
    pub base: AttributesId,
    pub patches: &'a [Patch],
}

#[derive(Debug, Default)]
pub enum Groups {
    #[default]
    Empty,
    /// Group zero.
    One {
        base: AttributesId,
        paths: u16,
        count: u8,
        patches: [Patch; INLINE_PATCHES],
    },
    Many(Box<GroupList>),
}

const _: () = assert!(size_of::<Groups>() == 24);

impl Groups {
    pub fn with_room(sets: usize) -> Self {
        if sets > 1 { Self::Many(Box::new(GroupList::with_room(sets))) } else { Self::Empty }
    }

    /// The octets that it has outside itself.
    #[inline]
    pub fn memory(&self) -> usize {
        if let Self::Many(list) = self { list.memory() } else { 0 }
    }

    /// Of a group that is in use.
    #[inline]
    pub fn get(&self, group: u8) -> Set<'_> {
        match self {
            Self::Empty => unreachable!("the group is in use"),
            Self::One { base, count, patches, .. } => Set { base: *base, patches: &patches[..usize::from(*count)] },
            Self::Many(list) => list.set_of(list.groups[usize::from(group)]),
        }
    }

    #[inline]
    pub fn is_used(&self, group: u8) -> bool {
        match self {
            Self::Empty => false,
            Self::One { .. } => group == 0,
            Self::Many(list) => list.groups.get(usize::from(group)).is_some_and(|group| group.paths > 0),
        }
    }

    #[inline]
    pub fn find(&self, set: Set<'_>) -> Option<u8> {
        match self {
            Self::Empty => None,
            Self::One { .. } => (self.get(0) == set).then_some(0),
            Self::Many(list) => list.find(set),
        }
    }

    /// A path joins the group at once.
    #[inline]
    pub fn add(&mut self, set: Set<'_>) -> u8 {
        let mut list = match self {
            Self::Many(list) => return list.add(set, 0),
            Self::Empty if set.patches.len() <= INLINE_PATCHES => {
                let mut patches = [Patch::default(); INLINE_PATCHES];
                patches[..set.patches.len()].copy_from_slice(set.patches);
                *self = Self::One { base: set.base, paths: 0, count: set.patches.len() as u8, patches };
                return 0;
            }
            Self::Empty => GroupList::with_room(1),
            &mut Self::One { paths, .. } => {
                let mut list = GroupList::with_room(2);
                list.add(self.get(0), paths);
                list
            }
        };
        let group = list.add(set, 0);
        *self = Self::Many(Box::new(list));
        group
    }

    #[inline]
    pub fn join(&mut self, group: u8, paths: u16) {
        *self.paths_mut(group) += paths;
    }

    /// Gives the set's base, if the set went with this path.
    #[inline]
    pub fn leave(&mut self, group: u8) -> Option<AttributesId> {
        let paths = self.paths_mut(group);
        *paths -= 1;
        if *paths > 0 {
            return None;
        }
        let base = self.get(group).base;
        match self {
            Self::Many(list) if usize::from(list.free) + 1 < list.groups.len() => list.release(group),
            _ => *self = Self::Empty,
        }
        Some(base)
    }

    #[inline]
    fn paths_mut(&mut self, group: u8) -> &mut u16 {
        match self {
            Self::Empty => unreachable!("the group is in use"),
            Self::One { paths, .. } => paths,
            Self::Many(list) => &mut list.groups[usize::from(group)].paths,
        }
    }

    /// No further set is expected.
    pub fn shrink(&mut self) {
        if let Self::Many(list) = self {
            list.shrink();
        }
    }
}

/// A free group has no paths, and may still have a gap.
#[derive(Clone, Copy, Debug)]
struct Group {
    base: AttributesId,
    /// Its part of the block.
    start: u32,
    count: u8,
    paths: u16,
}

impl Group {
    #[inline]
    fn range(self) -> Range<usize> {
        self.start as usize..self.start as usize + usize::from(self.count)
    }
}

#[derive(Debug)]
pub struct GroupList {
    groups: Vec<Group>,
    /// By group. They are far quicker to search than the groups.
    tags: Vec<u8>,
    block: Vec<Patch>,
    /// The patches in the block that no set has.
    gaps: u32,
    free: u16,
}

impl GroupList {
    fn with_room(sets: usize) -> Self {
        Self { groups: Vec::with_capacity(sets), tags: Vec::with_capacity(sets), block: Vec::new(), gaps: 0, free: 0 }
    }

    #[inline]
    fn memory(&self) -> usize {
        let lists = self.groups.capacity() * size_of::<Group>() + self.tags.capacity();
        size_of::<Self>() + lists + self.block.capacity() * size_of::<Patch>()
    }

    #[inline]
    fn set_of(&self, group: Group) -> Set<'_> {
        Set { base: group.base, patches: &self.block[group.range()] }
    }

    #[inline]
    fn find(&self, set: Set<'_>) -> Option<u8> {
        let is_wanted = |index: &usize| self.groups[*index].paths > 0 && self.set_of(self.groups[*index]) == set;
        memchr::memchr_iter(tag_of(set.patches), &self.tags).find(is_wanted).map(|index| index as u8)
    }

    #[inline]
    fn add(&mut self, Set { base, patches }: Set<'_>, paths: u16) -> u8 {
        let free = if self.free > 0 { self.groups.iter().position(|group| group.paths == 0) } else { None };
        let start = match free.map(|free| self.groups[free]) {
            Some(gap) if usize::from(gap.count) == patches.len() => {
                self.block[gap.range()].copy_from_slice(patches);
                self.gaps -= u32::from(gap.count);
                gap.start
            }
            _ => self.append(patches),
        };
        let group = Group { base, start, count: patches.len() as u8, paths };
        if let Some(free) = free {
            (self.groups[free], self.tags[free]) = (group, tag_of(patches));
            self.free -= 1;
            return free as u8;
        }
        if self.groups.len() == self.groups.capacity() {
            self.groups.reserve_exact(growth(self.groups.len()));
            self.tags.reserve_exact(growth(self.tags.len()));
        }
        self.groups.push(group);
        self.tags.push(tag_of(patches));
        (self.groups.len() - 1) as u8
    }

    #[inline]
    fn append(&mut self, patches: &[Patch]) -> u32 {
        if self.block.capacity() - self.block.len() < patches.len() {
            self.make_room(patches.len());
        }
        self.block.extend_from_slice(patches);
        (self.block.len() - patches.len()) as u32
    }

    /// For as many more sets of this size as the list has room for, and at least for a quarter more.
    fn make_room(&mut self, patches: usize) {
        let sets = (self.groups.capacity() - self.groups.len()).max(1);
        let room = (sets * patches).max((self.block.len() - self.gaps as usize) / 4);
        if self.gaps > 0 {
            self.pack(room);
        } else {
            self.block.reserve_exact(room);
        }
    }

    /// The group has lost its last path.
    #[inline]
    fn release(&mut self, group: u8) {
        self.gaps += u32::from(self.groups[usize::from(group)].count);
        self.free += 1;
        if self.gaps as usize > self.block.len() / 4 * 3 {
            self.pack(0);
        }
    }

    fn shrink(&mut self) {
        self.groups.shrink_to_fit();
        self.tags.shrink_to_fit();
        if self.block.capacity() - self.block.len() > self.block.len() / 8 {
            self.pack(0);
        }
    }

    /// Moves the patches into a block without gaps, and with this much room.
    #[cold]
    fn pack(&mut self, room: usize) {
        let mut block = Vec::with_capacity(self.block.len() - self.gaps as usize + room);
        for group in &mut self.groups {
            if group.paths == 0 {
                group.count = 0;
            }
            let patches = &self.block[group.range()];
            group.start = block.len() as u32;
            block.extend_from_slice(patches);
        }
        (self.block, self.gaps) = (block, 0);
    }
}

#[cfg(test)]
mod tests {
    use super::super::attributes::AttributePool;
    use super::super::patch::{self, Patches, SetBuffer};
    use super::*;
    use crate::filter::PeerId;

    #[test]
    fn sets_keep_their_octets_while_others_come_and_go_and_memory_follows_them() {
        let (mut random, mut groups, mut pool) =
            (fastrand::Rng::with_seed(1), Groups::default(), AttributePool::default());
        let mut held: Vec<(u8, Vec<u8>)> = Vec::new();
        for step in 0..20_000_u32 {
            let is_rising = step / 500 % 2 == 0;
            if held.len() < 4 && random.u8(..10) < if is_rising { 7 } else { 3 } {
                let (mut bytes, mut patches) = (vec![0; [40, 40, 90, 300][random.usize(..4)]], Patches::new());
                for word in bytes.as_chunks_mut().0.iter_mut().step_by(2).take(random.usize(1..6)) {
                    *word = step.to_be_bytes();
                }
                let set = Set { base: pool.split(PeerId(0), &bytes, &mut patches), patches: &patches };
                assert_eq!(groups.find(set), None);
                let group = groups.add(set);
                pool.hold(set.base);
                groups.join(group, 1);
                assert_eq!(groups.find(set), Some(group));
                held.push((group, bytes));
            } else if !held.is_empty() {
                let (group, _) = held.swap_remove(random.usize(..held.len()));
                pool.release(groups.leave(group).unwrap());
                assert!(!groups.is_used(group));
            }
            for (group, bytes) in &held {
                let Set { base, patches } = groups.get(*group);
                assert_eq!(patch::apply(pool.get(base), patches, &mut SetBuffer::default()), bytes);
            }
            if let Groups::Many(list) = &groups {
                let patches = held.iter().map(|(group, _)| groups.get(*group).patches.len());
                assert_eq!(list.block.len() - list.gaps as usize, patches.sum::<usize>());
            }
            assert!(pool.octets() <= held.iter().map(|(_, bytes)| bytes.len()).sum());
            assert!(!held.is_empty() || groups.memory() == 0);
        }
    }
}
