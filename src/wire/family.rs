//! The four address families that the reflector serves.

use std::fmt;
use std::ops::{BitAnd, Index, IndexMut};
use std::str::FromStr;

use super::names::{ParseError, serde_as_text};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Family {
    Vpnv4,
    Vpnv6,
    Evpn,
    /// RT membership (RFC 4684).
    Rtc,
}

impl Family {
    pub const ALL: [Self; 4] = [Self::Vpnv4, Self::Vpnv6, Self::Evpn, Self::Rtc];
    /// The families whose routes have an RD and live in the shards.
    pub const VPN: [Self; 3] = [Self::Vpnv4, Self::Vpnv6, Self::Evpn];

    pub fn from_afi_safi(afi: u16, safi: u8) -> Option<Self> {
        Self::ALL.into_iter().find(|family| (family.afi(), family.safi()) == (afi, safi))
    }

    pub const fn afi(self) -> u16 {
        match self {
            Self::Vpnv4 | Self::Rtc => 1,
            Self::Vpnv6 => 2,
            Self::Evpn => 25,
        }
    }

    pub const fn safi(self) -> u8 {
        match self {
            Self::Vpnv4 | Self::Vpnv6 => 128,
            Self::Evpn => 70,
            Self::Rtc => 132,
        }
    }

    pub const fn name(self) -> &'static str {
        match self {
            Self::Vpnv4 => "vpnv4",
            Self::Vpnv6 => "vpnv6",
            Self::Evpn => "evpn",
            Self::Rtc => "rtc",
        }
    }
}

impl fmt::Display for Family {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for Family {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        Self::ALL
            .into_iter()
            .find(|family| family.name().eq_ignore_ascii_case(text.trim()))
            .ok_or_else(|| ParseError::new(text, "a family", "write vpnv4, vpnv6, evpn or rtc"))
    }
}

serde_as_text!(Family);

#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct FamilySet(u8);

impl FamilySet {
    pub const EMPTY: Self = Self(0);
    pub const ALL: Self = Self(0b1111);
    pub const VPN: Self = Self(0b0111);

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

    pub fn iter(self) -> impl Iterator<Item = Family> {
        Family::ALL.into_iter().filter(move |family| self.contains(*family))
    }
}

impl BitAnd for FamilySet {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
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

impl fmt::Debug for FamilySet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self.iter()).finish()
    }
}

/// One value for each family.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct PerFamily<T>([T; 4]);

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
