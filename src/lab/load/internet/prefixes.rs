//! Prefixes with about the Internet's mix of lengths, dealt in groups of neighbours.

use std::net::{Ipv4Addr, Ipv6Addr};
use std::ops::Range;

use fastrand::Rng;
use ipnet::{IpNet, Ipv4Net, Ipv6Net};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum IpVersion {
    V4,
    V6,
}

/// From the top: 48 bits of address, an octet for the IP version, and one for the length.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Prefix(u64);

impl Prefix {
    /// `address` starts at the top bit, and `length` is at most [`IpVersion::longest`].
    #[inline]
    pub fn new(version: IpVersion, address: u64, length: u8) -> Self {
        Self(address & !(u64::MAX >> length) | (version as u64) << 8 | u64::from(length))
    }

    fn version(self) -> IpVersion {
        if self.0 & 0xff00 == 0 { IpVersion::V4 } else { IpVersion::V6 }
    }

    pub fn net(self) -> IpNet {
        let (address, length) = (self.0 & !0xffff, self.0 as u8);
        match self.version() {
            IpVersion::V4 => Ipv4Net::new_assert(Ipv4Addr::from_bits((address >> 32) as u32), length).into(),
            IpVersion::V6 => Ipv6Net::new_assert(Ipv6Addr::from_bits(u128::from(address) << 64), length).into(),
        }
    }

    /// As a unicast NLRI.
    pub fn write(self, out: &mut Vec<u8>) {
        let length = self.0 as u8;
        out.push(length);
        out.extend_from_slice(&self.0.to_be_bytes()[..usize::from(length.div_ceil(8))]);
    }
}

/// Values, each with its share of 10,000.
pub struct Mix(pub &'static [(u8, u16)]);

impl Mix {
    pub fn draw(&self, random: &mut Rng) -> u8 {
        let mut ticket = random.u16(..10_000);
        for &(value, share) in self.0 {
            if ticket < share {
                return value;
            }
            ticket -= share;
        }
        unreachable!("the shares add up to 10,000")
    }
}

#[rustfmt::skip]
const IPV4_LENGTHS: Mix = Mix(&[
    (24, 6141), (23, 1050), (22, 1150), (21, 530), (20, 460), (19, 260), (18, 140), (17, 85), (16, 140), (15, 22),
    (14, 12), (13, 6), (12, 3), (11, 1),
]);
#[rustfmt::skip]
const IPV6_LENGTHS: Mix = Mix(&[
    (48, 4700), (47, 350), (46, 280), (45, 130), (44, 950), (42, 130), (40, 950), (38, 120), (36, 380), (35, 100),
    (34, 200), (33, 200), (32, 1200), (30, 50), (29, 240), (28, 20),
]);

/// With more, the short IPv4 prefixes would not fit the address space.
pub const MAX_PREFIXES: usize = 2_000_000;
/// A prefix of up to this many units may have the next beside it. A larger one always covers the next.
const SMALL_BLOCK: u64 = 16;

impl IpVersion {
    /// The length of the longest prefix, which is the unit in which addresses are counted.
    #[inline]
    pub fn longest(self) -> u8 {
        match self {
            Self::V4 => 24,
            Self::V6 => 48,
        }
    }

    fn lengths(self) -> Mix {
        match self {
            Self::V4 => IPV4_LENGTHS,
            Self::V6 => IPV6_LENGTHS,
        }
    }

    /// The units at which groups start. That of IPv4 ends well before the multicast addresses.
    fn space(self) -> Range<u64> {
        match self {
            Self::V4 => 1 << 16..219 << 16,
            Self::V6 => 0x2003 << 32..0x2c10 << 32,
        }
    }

    /// Steps over 127.0.0.0/8, which some reflectors refuse.
    fn address(self, unit: u64) -> u64 {
        let unit = if self == Self::V4 && unit >= 127 << 16 { unit + (1 << 16) } else { unit };
        unit << (64 - self.longest())
    }
}

/// Distinct prefixes. Groups are evenly spaced, and each is sorted.
pub fn generate(version: IpVersion, count: usize, group: usize, random: &mut Rng) -> Vec<Prefix> {
    let (space, lengths) = (version.space(), version.lengths());
    let mut prefixes = Vec::with_capacity(count);
    // For each length, the unit behind its last prefix.
    let mut free = [0; 49];
    for first in (0..count).step_by(group) {
        let offset = u128::from(space.end - space.start) * first as u128 / count as u128;
        let mut cursor = space.start + offset as u64;
        for _ in first..count.min(first + group) {
            let length = lengths.draw(random);
            let size = 1 << (version.longest() - length);
            let start = (cursor / size * size).max(free[usize::from(length)]);
            free[usize::from(length)] = start + size;
            prefixes.push(Prefix::new(version, version.address(start), length));
            if size <= SMALL_BLOCK && random.bool() {
                cursor = cursor / size * size + size;
            }
        }
        prefixes[first..].sort_unstable();
    }
    prefixes
}
