//! Sets of families, and values by family.

use std::fmt;
use std::ops::{BitAnd, BitOr, Index, IndexMut, Sub};

use super::Family;

#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct FamilySet(u32);

/// The families of which a method of [`Family`] holds, as a constant.
macro_rules! those_with {
    ($test:ident) => {{
        let (mut bits, mut index) = (0, 0);
        while index < Family::ALL.len() {
            bits |= (Family::ALL[index].$test() as u32) << index;
            index += 1;
        }
        Self(bits)
    }};
}

impl FamilySet {
    pub const EMPTY: Self = Self(0);
    pub const ALL: Self = Self((1 << Family::ALL.len()) - 1);
    pub const VPN: Self = Self::of(&Family::VPN);
    /// What a neighbour is offered unless its `families` say otherwise.
    pub const DEFAULT: Self = Self(Self::VPN.0 | Self::of(&[Family::Rtc]).0);
    /// Those whose routes live in the shards: all but the memberships.
    pub const ROUTED: Self = Self(Self::ALL.0 & !Self::of(&[Family::Rtc]).0);
    pub const WITH_RD: Self = those_with!(has_rd);
    pub const SELECTED_BY_TARGET: Self = those_with!(is_selected_by_target);
    pub const WITH_IPV4_NEXT_HOPS: Self = those_with!(has_ipv4_next_hops);

    pub const fn of(mut families: &[Family]) -> Self {
        let mut bits = 0;
        while let [family, rest @ ..] = families {
            bits |= 1 << *family as u8;
            families = rest;
        }
        Self(bits)
    }

    #[inline]
    pub fn contains(self, family: Family) -> bool {
        self.0 & (1 << family as u8) != 0
    }

    pub fn insert(&mut self, family: Family) {
        self.0 |= 1 << family as u8;
    }

    pub fn remove(&mut self, family: Family) {
        self.0 &= !(1 << family as u8);
    }

    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    #[inline]
    pub fn iter(self) -> impl Iterator<Item = Family> {
        let mut rest = self.0;
        std::iter::from_fn(move || {
            let family = *Family::ALL.get(rest.trailing_zeros() as usize)?;
            rest &= rest - 1;
            Some(family)
        })
    }

    /// How many of its families come before this one.
    #[inline]
    fn position(self, family: Family) -> usize {
        (self.0 & ((1 << family as u8) - 1)).count_ones() as usize
    }
}

impl BitAnd for FamilySet {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

impl BitOr for FamilySet {
    type Output = Self;

    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl Sub for FamilySet {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }
}

impl FromIterator<Family> for FamilySet {
    fn from_iter<I: IntoIterator<Item = Family>>(families: I) -> Self {
        let mut set = Self::EMPTY;
        for family in families {
            set.insert(family);
        }
        set
    }
}

/// Their names, with commas between.
impl fmt::Display for FamilySet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.iter().map(Family::name).collect::<Vec<_>>().join(","))
    }
}

impl fmt::Debug for FamilySet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self.iter()).finish()
    }
}

/// One small value for each family.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct PerFamily<T>([T; Family::ALL.len()]);

impl<T> PerFamily<T> {
    pub fn from_fn(value: impl FnMut(Family) -> T) -> Self {
        Self(Family::ALL.map(value))
    }

    pub fn iter(&self) -> impl Iterator<Item = (Family, &T)> {
        Family::ALL.into_iter().zip(&self.0)
    }
}

impl<T> Index<Family> for PerFamily<T> {
    type Output = T;

    fn index(&self, family: Family) -> &T {
        &self.0[family as usize]
    }
}

impl<T> IndexMut<Family> for PerFamily<T> {
    fn index_mut(&mut self, family: Family) -> &mut T {
        &mut self.0[family as usize]
    }
}

/// Values for some families. The others take no memory and no time.
#[derive(Clone, Debug)]
pub struct FamilyMap<T> {
    families: FamilySet,
    values: Vec<T>,
}

impl<T> Default for FamilyMap<T> {
    fn default() -> Self {
        Self { families: FamilySet::EMPTY, values: Vec::new() }
    }
}

impl<T> FamilyMap<T> {
    pub fn from_fn(families: FamilySet, value: impl FnMut(Family) -> T) -> Self {
        let mut values: Vec<T> = families.iter().map(value).collect();
        values.shrink_to_fit();
        Self { families, values }
    }

    #[inline]
    pub fn families(&self) -> FamilySet {
        self.families
    }

    #[inline]
    pub fn get(&self, family: Family) -> Option<&T> {
        self.families.contains(family).then(|| &self.values[self.families.position(family)])
    }

    #[inline]
    pub fn get_mut(&mut self, family: Family) -> Option<&mut T> {
        self.families.contains(family).then(|| &mut self.values[self.families.position(family)])
    }

    #[inline]
    pub fn get_or_insert_with(&mut self, family: Family, new: impl FnOnce() -> T) -> &mut T {
        let position = self.families.position(family);
        if !self.families.contains(family) {
            self.families.insert(family);
            self.values.reserve_exact(1);
            self.values.insert(position, new());
        }
        &mut self.values[position]
    }

    pub fn get_or_default(&mut self, family: Family) -> &mut T
    where
        T: Default,
    {
        self.get_or_insert_with(family, T::default)
    }

    pub fn iter(&self) -> impl Iterator<Item = (Family, &T)> {
        self.families.iter().zip(&self.values)
    }

    pub fn values(&self) -> impl Iterator<Item = &T> {
        self.values.iter()
    }

    pub fn values_mut(&mut self) -> impl Iterator<Item = &mut T> {
        self.values.iter_mut()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_map_keeps_each_value_with_its_family_in_whatever_order_they_come() {
        let mut map = FamilyMap::default();
        for family in [Family::Ct6, Family::Vpnv4, Family::Mdt, Family::Vpnv4] {
            map.get_or_insert_with(family, || family.name());
        }
        let entries: Vec<_> = map.iter().map(|(family, name)| (family, *name)).collect();
        assert_eq!(entries, [(Family::Vpnv4, "vpnv4"), (Family::Mdt, "mdt"), (Family::Ct6, "ct6")]);
        assert_eq!((map.get(Family::Mdt), map.get(Family::Ipv4)), (Some(&"mdt"), None));
    }
}
