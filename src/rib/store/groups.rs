//! The sets of attributes of one bundle. The small ones lie end to end in one block, which saves an allocation and its
//! padding for each. A set that goes leaves a gap, which the next of its length fills, until the block is packed.

use std::ops::Range;

use super::arena::AttributesId;
use super::attributes::AttributePool;
use crate::filter::PeerId;

/// For sets up to this size, a search for an equal one in other bundles would cost more than the copy.
const LARGEST_COPY: usize = 256;

/// A free group has no paths, and may still have a gap.
#[derive(Clone, Copy, Debug)]
struct Group {
    /// Its place in the block, or its id in the pool.
    start: u32,
    hash: u32,
    /// Zero if it has no part of the block.
    length: u16,
    paths: u16,
}

impl Group {
    #[inline]
    fn range(self) -> Range<usize> {
        self.start as usize..self.start as usize + usize::from(self.length)
    }
}

#[derive(Debug, Default)]
pub struct Groups {
    list: Vec<Group>,
    block: Vec<u8>,
    /// The octets of the block that no set has.
    gaps: u32,
    free: u16,
}

impl Groups {
    pub fn with_room(sets: usize) -> Self {
        Self { list: Vec::with_capacity(sets), ..Self::default() }
    }

    pub fn list_memory(&self) -> usize {
        self.list.capacity() * size_of::<Group>()
    }

    pub fn block_memory(&self) -> usize {
        self.block.capacity()
    }

    #[inline]
    pub fn get<'a>(&'a self, group: u8, pool: &'a AttributePool) -> &'a [u8] {
        self.octets_of(self.list[usize::from(group)], pool)
    }

    #[inline]
    fn octets_of<'a>(&'a self, group: Group, pool: &'a AttributePool) -> &'a [u8] {
        if group.length == 0 { pool.get(AttributesId(group.start)) } else { &self.block[group.range()] }
    }

    #[inline]
    pub fn is_used(&self, group: u8) -> bool {
        self.list.get(usize::from(group)).is_some_and(|group| group.paths > 0)
    }

    #[inline]
    pub fn find(&self, hash: u32, set: &[u8], pool: &AttributePool) -> Option<u8> {
        let is_wanted = |group: &Group| group.hash == hash && group.paths > 0 && self.octets_of(*group, pool) == set;
        self.list.iter().position(is_wanted).map(|group| group as u8)
    }

    /// A path joins the group at once.
    #[inline]
    pub fn add(&mut self, hash: u32, set: &[u8], source: PeerId, pool: &mut AttributePool) -> u8 {
        let free = if self.free > 0 { self.list.iter().position(|group| group.paths == 0) } else { None };
        let gap = free.map(|free| self.list[free]).filter(|gap| usize::from(gap.length) == set.len());
        let (start, length) = match gap {
            _ if !(1..=LARGEST_COPY).contains(&set.len()) => (pool.insert(source, set).0, 0),
            Some(gap) => {
                self.block[gap.range()].copy_from_slice(set);
                self.gaps -= u32::from(gap.length);
                (gap.start, gap.length)
            }
            None => (self.append(set), set.len() as u16),
        };
        let group = Group { start, hash, length, paths: 0 };
        let Some(free) = free else { return super::bundle::push_within_capacity(&mut self.list, group) };
        self.list[free] = group;
        self.free -= 1;
        free as u8
    }

    #[inline]
    fn append(&mut self, set: &[u8]) -> u32 {
        if self.block.capacity() - self.block.len() < set.len() {
            self.make_room(set.len());
        }
        self.block.extend_from_slice(set);
        (self.block.len() - set.len()) as u32
    }

    /// For as many more sets of this length as the list has room for, and at least for a quarter more.
    fn make_room(&mut self, length: usize) {
        let sets = (self.list.capacity() - self.list.len()).max(1);
        let room = (sets * length).max((self.block.len() - self.gaps as usize) / 4);
        if self.gaps > 0 {
            self.pack(room);
        } else {
            self.block.reserve_exact(room);
        }
    }

    #[inline]
    pub fn join(&mut self, group: u8) {
        self.list[usize::from(group)].paths += 1;
    }

    /// Says whether the set went with this path.
    #[inline]
    pub fn leave(&mut self, group: u8, pool: &mut AttributePool) -> bool {
        let group = &mut self.list[usize::from(group)];
        group.paths -= 1;
        if group.paths > 0 {
            return false;
        }
        if group.length == 0 {
            pool.release(AttributesId(group.start));
        }
        self.gaps += u32::from(group.length);
        self.free += 1;
        if usize::from(self.free) == self.list.len() {
            *self = Self::default();
        } else if self.gaps as usize > self.block.len() / 4 * 3 {
            self.pack(0);
        }
        true
    }

    /// No further set is expected.
    pub fn shrink(&mut self) {
        self.list.shrink_to_fit();
        if self.block.capacity() - self.block.len() > self.block.len() / 8 {
            self.pack(0);
        }
    }

    /// Moves the sets into a block without gaps, and with this much room.
    #[cold]
    fn pack(&mut self, room: usize) {
        let mut block = Vec::with_capacity(self.block.len() - self.gaps as usize + room);
        for group in self.list.iter_mut().filter(|group| group.length > 0) {
            if group.paths == 0 {
                group.length = 0;
                continue;
            }
            let set = &self.block[group.range()];
            group.start = block.len() as u32;
            block.extend_from_slice(set);
        }
        (self.block, self.gaps) = (block, 0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sets_keep_their_octets_while_others_come_and_go_and_memory_follows_them() {
        let (mut random, mut groups, mut pool) =
            (fastrand::Rng::with_seed(1), Groups::default(), AttributePool::default());
        let mut held: Vec<(u8, Vec<u8>)> = Vec::new();
        for step in 0..20_000_u32 {
            let is_rising = step / 500 % 2 == 0;
            if held.len() < 4 && random.u8(..10) < if is_rising { 7 } else { 3 } {
                let set: Vec<_> =
                    step.to_be_bytes().into_iter().cycle().take([40, 40, 90, 300][random.usize(..4)]).collect();
                let group = groups.add(step, &set, PeerId(0), &mut pool);
                groups.join(group);
                assert_eq!(groups.find(step, &set, &pool), Some(group));
                held.push((group, set));
            } else if !held.is_empty() {
                assert!(groups.leave(held.swap_remove(random.usize(..held.len())).0, &mut pool));
            }
            assert!(held.iter().all(|(group, set)| groups.get(*group, &pool) == set));
            let (own, pooled): (Vec<_>, Vec<_>) =
                held.iter().map(|(_, set)| set.len()).partition(|length| *length <= LARGEST_COPY);
            assert_eq!(groups.block.len() - groups.gaps as usize, own.iter().sum::<usize>());
            assert_eq!(pool.octets(), pooled.iter().sum::<usize>());
            assert!(!held.is_empty() || groups.block_memory() == 0);
        }
    }
}
