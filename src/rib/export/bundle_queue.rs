//! A set of bundles that is drained in the order of their ids.

use roaring::RoaringBitmap;

use crate::rib::store::BundleId;

/// Some of 64 consecutive ids.
#[derive(Clone, Copy, Default)]
struct Word {
    first: u32,
    bits: u64,
}

impl Word {
    const IDS: u32 = u64::BITS;

    #[inline]
    fn around(id: u32) -> Self {
        Self { first: id - id % Self::IDS, bits: 0 }
    }

    #[inline]
    fn spans(self, id: u32) -> bool {
        id.wrapping_sub(self.first) < Self::IDS
    }

    #[inline]
    fn insert(&mut self, id: u32) {
        self.bits |= 1 << (id - self.first);
    }

    #[inline]
    fn pop(&mut self) -> Option<u32> {
        let lowest = (self.bits != 0).then(|| self.first + self.bits.trailing_zeros())?;
        self.bits &= self.bits - 1;
        Some(lowest)
    }

    fn empty_into(&mut self, ids: &mut RoaringBitmap) {
        ids.extend(std::iter::from_fn(|| self.pop()));
    }
}

/// Each of a thousand peers has one, so a bitmap is seldom in the cache. Ids go in and out of it by the word.
/// Draining goes round, so that no bundle starves under churn.
#[derive(Default)]
pub struct BundleQueue {
    ids: RoaringBitmap,
    leaving: Word,
    entering: Word,
    /// Where the next word to leave is looked for.
    cursor: u32,
}

impl BundleQueue {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.leaving.bits == 0 && self.entering.bits == 0 && self.ids.is_empty()
    }

    pub fn memory(&self) -> usize {
        self.ids.serialized_size()
    }

    /// A bundle that is about to leave may then come out twice.
    #[inline]
    pub fn insert(&mut self, BundleId(id): BundleId) {
        if !self.entering.spans(id) {
            self.entering.empty_into(&mut self.ids);
            self.entering = Word::around(id);
        }
        self.entering.insert(id);
    }

    /// Draining begins again with the lowest id.
    pub fn add(&mut self, ids: RoaringBitmap) {
        self.ids = self.take() | ids;
    }

    #[inline]
    pub fn pop(&mut self) -> Option<BundleId> {
        if self.leaving.bits == 0 {
            self.take_next_word();
        }
        self.leaving.pop().map(BundleId)
    }

    pub fn take(&mut self) -> RoaringBitmap {
        let Self { mut ids, mut leaving, mut entering, .. } = std::mem::take(self);
        leaving.empty_into(&mut ids);
        entering.empty_into(&mut ids);
        ids
    }

    fn take_next_word(&mut self) {
        self.entering.empty_into(&mut self.ids);
        let Some(next) = self.ids.range(self.cursor..).next().or_else(|| self.ids.min()) else { return };
        self.leaving = Word::around(next);
        let last = self.leaving.first + (Word::IDS - 1);
        for id in self.ids.range(next..=last) {
            self.leaving.insert(id);
        }
        self.ids.remove_range(next..=last);
        self.cursor = if self.ids.is_empty() { 0 } else { last.wrapping_add(1) };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn drained(queue: &mut BundleQueue, count: usize) -> Vec<u32> {
        std::iter::from_fn(|| queue.pop()).take(count).map(u32::from).collect()
    }

    #[test]
    fn draining_goes_round_and_begins_again_after_an_addition() {
        let mut queue = BundleQueue::default();
        for id in [200, 3, 64, 63, u32::MAX, 3] {
            queue.insert(BundleId(id));
        }
        assert_eq!(drained(&mut queue, 3), [3, 63, 64]);
        queue.insert(BundleId(5));
        assert_eq!(drained(&mut queue, 9), [200, u32::MAX, 5]);
        assert!(queue.is_empty());

        queue.add(RoaringBitmap::from_iter([70, 71, 300]));
        assert_eq!(drained(&mut queue, 1), [70]);
        queue.add(RoaringBitmap::from_iter([1]));
        assert_eq!(drained(&mut queue, 9), [1, 71, 300]);
    }
}
