//! VPNv4 and VPNv6 NLRI: length in bits, one label, RD, prefix (RFC 4364, RFC 4659, RFC 8277).

use std::hash::{Hash, Hasher};
use std::net::{Ipv4Addr, Ipv6Addr};

use ipnet::{IpNet, Ipv4Net, Ipv6Net};

use super::nlri::{Destination, RouteKey};
use super::{Family, RouteDistinguisher};

pub(super) const RD_OFFSET: usize = 4;
const PREFIX_OFFSET: usize = 12;
const LABEL_AND_RD_BITS: u8 = 88;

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
    ($name:ident, $family:expr, $octets:literal, $bits:ty, $address:ty, $net:ty, $variant:path) => {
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
            const FAMILY: Family = $family;
            type Label = Label;

            #[inline]
            fn read(nlri: &[u8]) -> (Self, Label) {
                let length = nlri[0] - LABEL_AND_RD_BITS;
                // The NLRI is longer than an address, so one load of its tail holds the whole prefix.
                let mut tail = [0; $octets];
                match nlri.last_chunk() {
                    Some(last) => tail = *last,
                    None => tail[$octets - nlri.len()..].copy_from_slice(nlri),
                }
                let spare_octets = ($octets + PREFIX_OFFSET - nlri.len()) as u32;
                let bits = <$bits>::from_be_bytes(tail).checked_shl(8 * spare_octets).unwrap_or(0);
                let address = (bits & !<$bits>::MAX.checked_shr(length.into()).unwrap_or(0)).to_be_bytes();
                // RFC 8277, section 2.2: the bottom-of-stack bit is ignored here and set on sending.
                (Self { address, length }, Label([nlri[1], nlri[2], nlri[3] | 1]))
            }

            #[inline]
            fn write(&self, rd: RouteDistinguisher, label: &Label, out: &mut Vec<u8>) {
                let mut nlri = [0; PREFIX_OFFSET + $octets];
                nlri[0] = LABEL_AND_RD_BITS + self.length;
                nlri[1..RD_OFFSET].copy_from_slice(&label.0);
                nlri[RD_OFFSET..PREFIX_OFFSET].copy_from_slice(&rd.0.to_be_bytes());
                nlri[PREFIX_OFFSET..].copy_from_slice(&self.address);
                let end = out.len() + PREFIX_OFFSET + usize::from(self.length).div_ceil(8);
                out.extend_from_slice(&nlri);
                out.truncate(end);
            }

            #[inline]
            fn write_withdrawal(&self, rd: RouteDistinguisher, _: Option<&Label>, out: &mut Vec<u8>) {
                self.write(rd, &Label::WITHDRAWN, out);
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
        }
    };
}

prefix_key!(Vpnv4Key, Family::Vpnv4, 4, u32, Ipv4Addr, Ipv4Net, IpNet::V4);
prefix_key!(Vpnv6Key, Family::Vpnv6, 16, u128, Ipv6Addr, Ipv6Net, IpNet::V6);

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
            let (key, label) = Vpnv6Key::read(&nlri(length, [0, 1, 0x01], &[0xff; 16][..octets]));
            let network = Ipv6Net::new_assert(Ipv6Addr::from([0xff; 16]), length).trunc();
            assert_eq!(key.destination(), Destination::Prefix(network.into()));
            let mut out = Vec::new();
            key.write(RouteDistinguisher(u64::from_be_bytes(RD)), &label, &mut out);
            assert_eq!(out, nlri(length, [0, 1, 0x01], &network.addr().octets()[..octets]));
        }
    }

    #[test]
    fn a_withdrawal_carries_the_compatibility_label() {
        let (key, label) = Vpnv4Key::read(&nlri(24, [0, 1, 0x00], &[192, 0, 2]));
        assert_eq!(label, Label::new(16));
        let mut out = Vec::new();
        key.write_withdrawal(RouteDistinguisher(u64::from_be_bytes(RD)), Some(&label), &mut out);
        assert_eq!(out, nlri(24, [0x80, 0, 0], &[192, 0, 2]));
    }
}
