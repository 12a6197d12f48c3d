//! A set of the slots of one bundle.

use std::ops::{BitAnd, BitOr, BitOrAssign, Sub, SubAssign};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Slots([u64; 4]);

impl Slots {
    pub const NONE: Self = Self([0; 4]);
    pub const ALL: Self = Self([u64::MAX; 4]);

    #[inline]
    pub fn only(slot: u8) -> Self {
        Self(std::array::from_fn(|word| u64::from(word == usize::from(slot / 64)) << (slot % 64)))
    }

    #[inline]
    pub fn below(end: usize) -> Self {
        Self(std::array::from_fn(|word| !u64::MAX.unbounded_shl(end.saturating_sub(64 * word) as u32)))
    }

    pub fn from_words(words: [u64; 4]) -> Self {
        Self(words)
    }

    pub fn words(self) -> [u64; 4] {
        self.0
    }

    #[inline]
    pub fn is_empty(self) -> bool {
        self == Self::NONE
    }

    #[inline]
    pub fn len(self) -> usize {
        self.0.iter().map(|word| word.count_ones() as usize).sum()
    }

    #[inline]
    pub fn contains(&self, slot: u8) -> bool {
        self.0[usize::from(slot / 64)] & 1 << (slot % 64) != 0
    }

    #[inline]
    pub fn insert(&mut self, slot: u8) {
        self.0[usize::from(slot / 64)] |= 1 << (slot % 64);
    }

    #[inline]
    pub fn remove(&mut self, slot: u8) {
        self.0[usize::from(slot / 64)] &= !(1 << (slot % 64));
    }

    /// In ascending order.
    #[inline]
    pub fn iter(self) -> impl Iterator<Item = u8> {
        let (mut index, mut word) = (0, self.0[0]);
        std::iter::from_fn(move || {
            while word == 0 {
                index += 1;
                word = *self.0.get(index)?;
            }
            let lowest = word.trailing_zeros() as usize;
            word &= word - 1;
            Some((index * 64 + lowest) as u8)
        })
    }

    #[inline]
    fn combine(self, other: Self, combine: impl Fn(u64, u64) -> u64) -> Self {
        Self(std::array::from_fn(|index| combine(self.0[index], other.0[index])))
    }
}

impl FromIterator<u8> for Slots {
    #[inline]
    fn from_iter<I: IntoIterator<Item = u8>>(slots: I) -> Self {
        let mut set = Self::NONE;
        for slot in slots {
            set.insert(slot);
        }
        set
    }
}

impl BitAnd for Slots {
    type Output = Self;

    #[inline]
    fn bitand(self, other: Self) -> Self {
        self.combine(other, |own, other| own & other)
    }
}

impl BitOr for Slots {
    type Output = Self;

    #[inline]
    fn bitor(self, other: Self) -> Self {
        self.combine(other, |own, other| own | other)
    }
}

impl Sub for Slots {
    type Output = Self;

    #[inline]
    fn sub(self, other: Self) -> Self {
        self.combine(other, |own, other| own & !other)
    }
}

impl BitOrAssign for Slots {
    #[inline]
    fn bitor_assign(&mut self, other: Self) {
        *self = *self | other;
    }
}

impl SubAssign for Slots {
    #[inline]
    fn sub_assign(&mut self, other: Self) {
        *self = *self - other;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slots_in_every_word_combine_and_come_out_in_order() {
        let (first, second) = (Slots::from_iter([255, 0, 64, 130]), Slots::from_iter([63, 130, 255]));
        assert!((first | second).iter().eq([0, 63, 64, 130, 255]));
        assert!((first & second).iter().eq([130, 255]));
        assert!((first - second).iter().eq([0, 64]));
        assert!(Slots::below(66).iter().eq(0..66) && Slots::only(130).iter().eq([130]));
        assert_eq!((Slots::below(0), Slots::below(256)), (Slots::NONE, Slots::ALL));
        assert_eq!((Slots::ALL.len(), (Slots::ALL - first).contains(64)), (256, false));
    }
}
