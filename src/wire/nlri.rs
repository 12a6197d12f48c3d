//! The NLRI field of MP_REACH_NLRI and MP_UNREACH_NLRI, checked once and then read without copying.

use std::fmt::Debug;
use std::hash::Hash;

use ipnet::IpNet;

use super::irregular::IrregularBlock;
use super::{Family, MacAddress, Membership, RouteDistinguisher, evpn, label_stack, vpn_prefix};

/// What identifies a route of one VPN family under its RD.
pub trait RouteKey: Clone + Debug + Eq + Hash + Send + 'static {
    const FAMILY: Family;
    /// The fields of the NLRI that do not identify the route.
    type Label: Clone + Debug + Eq + Send;

    /// Splits an NLRI that came out of an [`NlriBlock`] of this family.
    fn read(nlri: &[u8]) -> (Self, Self::Label);
    fn write(&self, rd: RouteDistinguisher, label: &Self::Label, out: &mut Vec<u8>);
    /// `label` is the one that was announced, where it is still known.
    fn write_withdrawal(&self, rd: RouteDistinguisher, label: Option<&Self::Label>, out: &mut Vec<u8>);
    fn destination(&self) -> Destination;
    /// Routes share an UPDATE only if this is the same.
    fn packing(&self) -> u8;
    /// The key of an IP prefix, if this family has such keys.
    fn from_prefix(prefix: IpNet) -> Option<Self>;
}

/// The part of a key that ORFs match on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Destination {
    Prefix(IpNet),
    /// An EVPN MAC/IP route. Both forms of the default MAC route give the zero address.
    Mac(MacAddress),
    /// An EVPN route of any other type.
    EvpnType(u8),
}

/// One NLRI with its length octets and without its path id.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Nlri<'a> {
    /// Zero without add-path.
    pub path_id: u32,
    pub bytes: &'a [u8],
}

impl Nlri<'_> {
    /// The RD of a VPN route; `None` for an EVPN route of unknown type, which is to be skipped.
    #[inline]
    pub fn rd(&self, family: Family) -> Option<RouteDistinguisher> {
        let offset = match family {
            Family::Vpnv4 | Family::Vpnv6 => vpn_prefix::RD_OFFSET,
            Family::Evpn => evpn::rd_offset(self.bytes)?,
            Family::Rtc => return None,
        };
        Some(RouteDistinguisher(u64::from_be_bytes(*self.bytes.get(offset..)?.first_chunk()?)))
    }

    pub fn membership(&self) -> Option<Membership> {
        Membership::read(&mut { self.bytes })
    }
}

/// A run of NLRI of one family. It iterates over them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NlriBlock<'a> {
    pub family: Family,
    pub add_path: bool,
    bytes: &'a [u8],
}

impl<'a> NlriBlock<'a> {
    /// `None` if the last NLRI overruns. An irregular block is the error.
    #[inline]
    pub fn checked(
        family: Family,
        add_path: bool,
        bytes: &'a [u8],
        is_withdrawal: bool,
    ) -> Option<Result<Self, IrregularBlock<'a>>> {
        let block = Self { family, add_path, bytes };
        let (mut rest, mut is_regular) = (block, true);
        while !rest.bytes.is_empty() {
            let nlri = rest.next()?;
            is_regular &= match family {
                Family::Vpnv4 | Family::Vpnv6 => label_stack::has_one_label(family, nlri.bytes, is_withdrawal),
                Family::Evpn => evpn::is_well_formed(nlri.bytes),
                Family::Rtc => nlri.membership().is_some(),
            };
        }
        Some(if is_regular { Ok(block) } else { Err(IrregularBlock(block)) })
    }

    /// For whole NLRI that were copied out of a checked block.
    pub fn trusted(family: Family, add_path: bool, bytes: &'a [u8]) -> Self {
        Self { family, add_path, bytes }
    }

    /// The NLRI not yet iterated over.
    pub fn bytes(&self) -> &'a [u8] {
        self.bytes
    }
}

impl<'a> Iterator for NlriBlock<'a> {
    type Item = Nlri<'a>;

    #[inline]
    fn next(&mut self) -> Option<Nlri<'a>> {
        let (path_id, rest) = if self.add_path {
            self.bytes.split_first_chunk().map(|(id, rest)| (u32::from_be_bytes(*id), rest))?
        } else {
            (0, self.bytes)
        };
        let length = match self.family {
            Family::Evpn => 2 + usize::from(*rest.get(1)?),
            _ => 1 + usize::from(*rest.first()?).div_ceil(8),
        };
        let (bytes, rest) = rest.split_at_checked(length)?;
        self.bytes = rest;
        Some(Nlri { path_id, bytes })
    }
}
