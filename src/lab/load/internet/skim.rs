//! Reads just enough of an UPDATE to check it, in its own IPv4 fields and in the multiprotocol attributes.

use super::prefixes::{IpVersion, Prefix};
use super::table::RD;
use crate::wire::Family;
use crate::wire::attribute::{Attribute, code};

/// The bits of a label and an RD.
const VPN_HEAD_BITS: u8 = 88;

/// NLRI of one family.
#[derive(Clone, Copy)]
pub struct Block<'a> {
    pub family: Family,
    pub next_hop: &'a [u8],
    pub nlri: &'a [u8],
}

pub struct Skim<'a> {
    /// Those in the UPDATE's own field, and those in the attribute. Either may be empty.
    pub withdrawn: [Block<'a>; 2],
    pub announced: [Block<'a>; 2],
    /// Zero if there is none.
    pub med: u32,
    pub extended_communities: &'a [u8],
}

impl<'a> Skim<'a> {
    /// `None` if the lengths do not add up, or a family is unknown.
    #[inline(always)]
    pub fn of(body: &'a [u8]) -> Option<Self> {
        let (withdrawn, rest) = split_counted(body)?;
        let (mut list, announced) = split_counted(rest)?;
        let ipv4 = |nlri| Block { family: Family::Ipv4, next_hop: &[], nlri };
        let mut skim = Self {
            withdrawn: [ipv4(withdrawn), ipv4(&[])],
            announced: [ipv4(announced), ipv4(&[])],
            med: 0,
            extended_communities: &[],
        };
        while !list.is_empty() {
            let attribute = Attribute::read(&mut list)?;
            match attribute.code {
                code::NEXT_HOP => skim.announced[0].next_hop = attribute.value,
                code::MED => skim.med = u32::from_be_bytes(attribute.value.try_into().ok()?),
                code::EXTENDED_COMMUNITIES => skim.extended_communities = attribute.value,
                code::MP_REACH_NLRI => {
                    let (family, rest) = split_family(attribute.value)?;
                    let (length, rest) = rest.split_first()?;
                    let (next_hop, rest) = rest.split_at_checked(usize::from(*length))?;
                    skim.announced[1] = Block { family, next_hop, nlri: rest.get(1..)? };
                }
                code::MP_UNREACH_NLRI => {
                    let (family, nlri) = split_family(attribute.value)?;
                    skim.withdrawn[1] = Block { family, next_hop: &[], nlri };
                }
                _ => {}
            }
        }
        Some(skim)
    }
}

#[inline(always)]
fn split_counted(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    let (length, rest) = bytes.split_first_chunk()?;
    rest.split_at_checked(usize::from(u16::from_be_bytes(*length)))
}

#[inline(always)]
fn split_family(value: &[u8]) -> Option<(Family, &[u8])> {
    let (&[high, low, safi], rest) = value.split_first_chunk()?;
    Some((Family::from_afi_safi(u16::from_be_bytes([high, low]), safi)?, rest))
}

pub struct Route {
    pub prefix: Prefix,
    /// Twenty bits, since some reflectors rewrite the other four.
    pub label: Option<u32>,
}

impl Block<'_> {
    /// Takes the first NLRI. `None` if it cannot be one of a workload's.
    #[inline(always)]
    pub fn take(&mut self) -> Option<Route> {
        let (&bits, rest) = self.nlri.split_first()?;
        let (version, length, label, rest) = match self.family {
            Family::Ipv4 => (IpVersion::V4, bits, None, rest),
            Family::Ipv6 => (IpVersion::V6, bits, None, rest),
            Family::Vpnv4 => {
                let (&[high, middle, low], rest) = rest.split_first_chunk()?;
                let label = u32::from_be_bytes([0, high, middle, low]) >> 4;
                (IpVersion::V4, bits.checked_sub(VPN_HEAD_BITS)?, Some(label), rest.strip_prefix(&RD.0.to_be_bytes())?)
            }
            _ => return None,
        };
        if length > version.longest() {
            return None;
        }
        let (octets, rest) = rest.split_at_checked(usize::from(length.div_ceil(8)))?;
        self.nlri = rest;
        let mut address = 0;
        for (place, octet) in octets.iter().enumerate() {
            address |= u64::from(*octet) << (56 - 8 * place);
        }
        Some(Route { prefix: Prefix::new(version, address, length), label })
    }
}
