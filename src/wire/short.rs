//! A few octets in 24, which is 8 fewer than a `SmallVec` takes for the usual fields of an EVPN route.

use std::cmp::Ordering;
use std::hash::{Hash, Hasher};
use std::ops::Deref;

const INLINE: usize = 22;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum ShortOctets {
    /// The rest is zero.
    Inline(u8, [u8; INLINE]),
    /// More than fit.
    Boxed(Box<[u8]>),
}

const _: () = assert!(size_of::<ShortOctets>() == 24);

impl ShortOctets {
    #[inline]
    pub fn join(first: &[u8], second: &[u8]) -> Self {
        let (mut inline, length) = ([0; INLINE], first.len() + second.len());
        let Some(room) = inline.get_mut(..length) else { return Self::Boxed([first, second].concat().into()) };
        room[..first.len()].copy_from_slice(first);
        room[first.len()..].copy_from_slice(second);
        Self::Inline(length as u8, inline)
    }
}

impl Deref for ShortOctets {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        match self {
            Self::Inline(length, octets) => &octets[..usize::from(*length)],
            Self::Boxed(octets) => octets,
        }
    }
}

impl Hash for ShortOctets {
    #[inline]
    fn hash<H: Hasher>(&self, state: &mut H) {
        state.write(self);
    }
}

impl Ord for ShortOctets {
    fn cmp(&self, other: &Self) -> Ordering {
        self[..].cmp(&other[..])
    }
}

impl PartialOrd for ShortOctets {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}
