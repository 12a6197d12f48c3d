//! A set of peers that is small both when it has a few and when it has nearly all.

use smallvec::SmallVec;

use super::PeerId;

const BLOCK: u16 = u16::BITS as u16;

/// Sixteen consecutive peers, of which some are in the set.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
struct Block {
    index: u16,
    members: u16,
}

impl Block {
    #[inline]
    fn of(peer: PeerId) -> Self {
        Self { index: peer.0 / BLOCK, members: 1 << (peer.0 % BLOCK) }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct PeerSet {
    /// In order, and none is empty.
    blocks: SmallVec<[Block; 4]>,
}

impl PeerSet {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.blocks.is_empty()
    }

    pub fn len(&self) -> usize {
        self.blocks.iter().map(|block| block.members.count_ones() as usize).sum()
    }

    /// The octets that it has outside itself.
    pub fn memory(&self) -> usize {
        if self.blocks.spilled() { self.blocks.capacity() * size_of::<Block>() } else { 0 }
    }

    #[inline]
    pub fn contains(&self, peer: PeerId) -> bool {
        let block = Block::of(peer);
        self.members_at(block.index) & block.members != 0
    }

    /// In ascending order.
    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = PeerId> {
        self.blocks.iter().flat_map(|&Block { index, mut members }| {
            std::iter::from_fn(move || {
                if members == 0 {
                    return None;
                }
                let lowest = members.trailing_zeros() as u16;
                members &= members - 1;
                Some(PeerId(index * BLOCK + lowest))
            })
        })
    }

    /// Each once, from a random one on.
    pub fn iter_from_anywhere(&self) -> impl Iterator<Item = PeerId> {
        let first = fastrand::usize(..self.len().max(1));
        self.iter().skip(first).chain(self.iter().take(first))
    }

    #[inline]
    pub fn insert(&mut self, peer: PeerId) {
        self.add(Block::of(peer));
    }

    /// Says whether it was there.
    #[inline]
    pub fn remove(&mut self, peer: PeerId) -> bool {
        let block = Block::of(peer);
        let Ok(position) = self.position(block.index) else { return false };
        let members = &mut self.blocks[position].members;
        let was_there = *members & block.members != 0;
        *members &= !block.members;
        if *members == 0 {
            self.blocks.remove(position);
        }
        was_there
    }

    #[inline]
    pub fn insert_all(&mut self, other: &Self) {
        for &block in &other.blocks {
            self.add(block);
        }
    }

    pub fn remove_all(&mut self, other: &Self) {
        self.blocks.retain(|block| {
            block.members &= !other.members_at(block.index);
            block.members != 0
        });
    }

    pub fn intersection(&self, other: &Self) -> Self {
        let common = |block: &Block| Block { members: block.members & other.members_at(block.index), ..*block };
        Self { blocks: self.blocks.iter().map(common).filter(|block| block.members != 0).collect() }
    }

    /// As [`crate::state::runs`] has it.
    pub fn write(&self, out: &mut Vec<u8>) {
        for block in &self.blocks {
            out.extend(block.index.to_be_bytes());
            out.extend(block.members.to_be_bytes());
        }
    }

    pub fn read(bytes: &[u8]) -> Self {
        let mut set = Self::default();
        for &[a, b, c, d] in bytes.as_chunks().0 {
            let block = Block { index: u16::from_be_bytes([a, b]), members: u16::from_be_bytes([c, d]) };
            if block.members != 0 {
                set.add(block);
            }
        }
        set
    }

    #[inline]
    fn add(&mut self, block: Block) {
        match self.position(block.index) {
            Ok(position) => self.blocks[position].members |= block.members,
            Err(position) => self.blocks.insert(position, block),
        }
    }

    #[inline]
    fn members_at(&self, index: u16) -> u16 {
        self.position(index).map_or(0, |position| self.blocks[position].members)
    }

    /// Peers mostly come in ascending order, so the last block is tried first.
    #[inline]
    fn position(&self, index: u16) -> Result<usize, usize> {
        match self.blocks.last() {
            Some(last) if last.index == index => Ok(self.blocks.len() - 1),
            Some(last) if last.index > index => self.blocks.binary_search_by_key(&index, |block| block.index),
            _ => Err(self.blocks.len()),
        }
    }
}

impl FromIterator<PeerId> for PeerSet {
    #[inline]
    fn from_iter<I: IntoIterator<Item = PeerId>>(peers: I) -> Self {
        let mut set = Self::default();
        for peer in peers {
            set.insert(peer);
        }
        set
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn it_agrees_with_a_sorted_set() {
        let mut random = fastrand::Rng::with_seed(1);
        let mut draw = || (0..random.usize(..40)).map(|_| PeerId(random.u16(..70).wrapping_sub(5))).collect();
        for _ in 0..500 {
            let models: [BTreeSet<PeerId>; 2] = [draw(), draw()];
            let [first, second] = models.each_ref().map(|model| model.iter().rev().copied().collect::<PeerSet>());
            let (mut union, mut difference, mut one_by_one) = (first.clone(), first.clone(), first.clone());
            union.insert_all(&second);
            difference.remove_all(&second);
            for peer in second.iter() {
                assert_eq!(first.contains(peer), models[0].contains(&peer));
                assert_eq!(one_by_one.remove(peer), models[0].contains(&peer));
            }
            assert!(union.iter().eq(&models[0] | &models[1]));
            assert!(difference.iter().eq(&models[0] - &models[1]));
            assert!(first.intersection(&second).iter().eq(&models[0] & &models[1]));
            assert_eq!(one_by_one, difference);
        }
    }
}
