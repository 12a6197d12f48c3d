//! NLRI that name an IP prefix: its length in bits, a label and an RD if the family has them, and the prefix
//! (RFC 4271, RFC 8277, RFC 4364, RFC 4659, RFC 9832).

use std::hash::{Hash, Hasher};
use std::net::{Ipv4Addr, Ipv6Addr};

use ipnet::{IpNet, Ipv4Net, Ipv6Net};

use super::nlri::{Destination, RouteKey};
use super::{Encoding, Family, RouteDistinguisher};

pub(super) const RD_OFFSET: usize = 4;
const LONGEST_HEAD: usize = 12;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Layout {
    pub address_bits: u8,
    /// The octets before the prefix.
    head: u8,
}

impl Layout {
    pub(super) const IPV4: Self = Self { address_bits: 32, head: 1 };
    pub(super) const IPV6: Self = Self { address_bits: 128, head: 1 };
    pub(super) const LABELED_IPV4: Self = Self { head: RD_OFFSET as u8, ..Self::IPV4 };
    pub(super) const LABELED_IPV6: Self = Self { head: RD_OFFSET as u8, ..Self::IPV6 };
    pub(super) const VPN_IPV4: Self = Self { head: LONGEST_HEAD as u8, ..Self::IPV4 };
    pub(super) const VPN_IPV6: Self = Self { head: LONGEST_HEAD as u8, ..Self::IPV6 };

    #[inline]
    fn of(family: Family) -> Self {
        let Encoding::Prefix(layout) = family.encoding() else { unreachable!("{family} has no prefixes") };
        layout
    }

    #[inline]
    pub const fn has_label(self) -> bool {
        self.head > 1
    }

    #[inline]
    pub const fn has_rd(self) -> bool {
        self.head as usize == LONGEST_HEAD
    }

    #[inline]
    pub const fn is_ipv6(self) -> bool {
        self.address_bits == 128
    }

    /// Those of one label and the RD, which count towards the length of an NLRI.
    #[inline]
    pub(super) const fn head_bits(self) -> u8 {
        8 * (self.head - 1)
    }
}

/// The three octets of a label field.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Label(pub [u8; 3]);

impl Label {
    const WITHDRAWN: Self = Self([0x80, 0, 0]);

    /// A 20-bit label at the bottom of its stack.
    pub fn new(value: u32) -> Self {
        let [_, octets @ ..] = (value << 4 | 1).to_be_bytes();
        Self(octets)
    }

    pub fn value(self) -> u32 {
        u32::from_be_bytes([0, self.0[0], self.0[1], self.0[2]]) >> 4
    }
}

/// Defines the key of a family whose addresses have `$octets` octets. The spare bits are zero.
macro_rules! prefix_key {
    ($name:ident, $octets:literal, $bits:ty, $address:ty, $net:ty, $variant:path) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub struct $name {
            address: [u8; $octets],
            length: u8,
        }

        impl Hash for $name {
            #[inline]
            fn hash<H: Hasher>(&self, state: &mut H) {
                <$bits>::from_ne_bytes(self.address).hash(state);
                state.write_u8(self.length);
            }
        }

        impl RouteKey for $name {
            type Label = Label;

            #[inline(always)]
            fn read(family: Family, nlri: &[u8]) -> (Self, Label) {
                let layout = Layout::of(family);
                let length = nlri[0] - layout.head_bits();
                // Most NLRI are longer than an address, so one load of its tail holds the whole prefix.
                let mut tail = [0; $octets];
                match nlri.last_chunk() {
                    Some(last) => tail = *last,
                    None => tail[$octets - nlri.len()..].copy_from_slice(nlri),
                }
                let spare_octets = ($octets + usize::from(layout.head) - nlri.len()) as u32;
                let bits = <$bits>::from_be_bytes(tail).checked_shl(8 * spare_octets).unwrap_or(0);
                let address = (bits & !<$bits>::MAX.checked_shr(length.into()).unwrap_or(0)).to_be_bytes();
                // RFC 8277, section 2.2: the bottom-of-stack bit is ignored here and set on sending.
                let label = if layout.has_label() { Label([nlri[1], nlri[2], nlri[3] | 1]) } else { Label::WITHDRAWN };
                (Self { address, length }, label)
            }

            #[inline]
            fn write(&self, family: Family, rd: RouteDistinguisher, label: &Label, out: &mut Vec<u8>) {
                let (layout, mut nlri) = (Layout::of(family), [0; LONGEST_HEAD + $octets]);
                let head = usize::from(layout.head).min(LONGEST_HEAD);
                nlri[0] = layout.head_bits() + self.length;
                // The prefix overwrites what the family does not have.
                nlri[1..RD_OFFSET].copy_from_slice(&label.0);
                nlri[RD_OFFSET..LONGEST_HEAD].copy_from_slice(&rd.0.to_be_bytes());
                nlri[head..head + $octets].copy_from_slice(&self.address);
                let end = out.len() + head + usize::from(self.length).div_ceil(8);
                out.extend_from_slice(&nlri);
                out.truncate(end);
            }

            #[inline]
            fn write_withdrawal(&self, family: Family, rd: RouteDistinguisher, _: Option<&Label>, out: &mut Vec<u8>) {
                self.write(family, rd, &Label::WITHDRAWN, out);
            }

            #[inline]
            fn destination(&self) -> Destination {
                Destination::Prefix($variant(<$net>::new_assert(<$address>::from(self.address), self.length)))
            }

            #[inline]
            fn packing(&self) -> u8 {
                0
            }

            fn from_prefix(prefix: IpNet) -> Option<Self> {
                let $variant(prefix) = prefix else { return None };
                Some(Self { address: prefix.network().octets(), length: prefix.prefix_len() })
            }

            #[inline]
            fn block(&self) -> impl Hash + Eq {
                let leading_bits = u32::from(self.length.saturating_sub(1) & !7);
                <$bits>::from_be_bytes(self.address) & !(<$bits>::MAX >> leading_bits)
            }
        }
    };
}

prefix_key!(Ipv4Key, 4, u32, Ipv4Addr, Ipv4Net, IpNet::V4);
prefix_key!(Ipv6Key, 16, u128, Ipv6Addr, Ipv6Net, IpNet::V6);

#[cfg(test)]
mod tests {
    use super::*;

    const RD: [u8; 8] = [0, 0, 0xfd, 0xe8, 0, 0, 0, 7];

    fn nlri(length: u8, label: [u8; 3], prefix: &[u8]) -> Vec<u8> {
        [&[88 + length][..], &label, &RD, prefix].concat()
    }

    #[test]
    fn every_prefix_length_goes_out_as_it_came_with_spare_bits_cleared() {
        for length in 0..=128_u8 {
            let octets = usize::from(length).div_ceil(8);
            let (key, label) = Ipv6Key::read(Family::Vpnv6, &nlri(length, [0, 1, 0x01], &[0xff; 16][..octets]));
            let network = Ipv6Net::new_assert(Ipv6Addr::from([0xff; 16]), length).trunc();
            assert_eq!(key.destination(), Destination::Prefix(network.into()));
            let mut out = Vec::new();
            key.write(Family::Vpnv6, RouteDistinguisher(u64::from_be_bytes(RD)), &label, &mut out);
            assert_eq!(out, nlri(length, [0, 1, 0x01], &network.addr().octets()[..octets]));
        }
    }

    #[test]
    fn a_family_without_an_rd_or_a_label_leaves_them_out() {
        for (family, nlri) in [
            (Family::Ipv4, &[0][..]),
            (Family::Ipv4, &[9, 10, 0x80]),
            (Family::Ipv4, &[32, 192, 0, 2, 1]),
            (Family::Ipv4Labeled, &[24, 0, 1, 1]),
            (Family::Ipv4Labeled, &[48, 0, 1, 1, 192, 0, 2]),
        ] {
            let ((key, label), mut out) = (Ipv4Key::read(family, nlri), Vec::new());
            key.write(family, RouteDistinguisher(u64::MAX), &label, &mut out);
            assert_eq!(out, nlri);
        }
    }

    #[test]
    fn prefixes_that_differ_only_in_their_last_octet_share_a_block() {
        let keys = ["10.1.0.0/24", "10.1.255.0/24", "10.1.128.0/17", "10.2.0.0/24"]
            .map(|prefix| Ipv4Key::from_prefix(prefix.parse().unwrap()).unwrap());
        assert_eq!(keys.each_ref().map(|key| key.block() == keys[0].block()), [true, true, true, false]);
    }

    #[test]
    fn a_withdrawal_carries_the_compatibility_label() {
        let (key, label) = Ipv4Key::read(Family::Vpnv4, &nlri(24, [0, 1, 0x00], &[192, 0, 2]));
        assert_eq!(label, Label::new(16));
        let mut out = Vec::new();
        key.write_withdrawal(Family::Vpnv4, RouteDistinguisher(u64::from_be_bytes(RD)), Some(&label), &mut out);
        assert_eq!(out, nlri(24, [0x80, 0, 0], &[192, 0, 2]));
    }
}
