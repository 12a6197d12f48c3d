//! The NLRI field of MP_REACH_NLRI and MP_UNREACH_NLRI, checked once and then read without copying.

use std::fmt::Debug;
use std::hash::Hash;

use ipnet::IpNet;

use super::irregular::IrregularBlock;
use super::opaque::Soundness;
use super::{Encoding, Family, MacAddress, Membership, RouteDistinguisher, evpn, label_stack, prefix};

/// No NLRI is longer whose length takes one octet.
pub const LONGEST_USUAL_NLRI: usize = 257;

/// Evaluates `$body` with `$key` as the [`RouteKey`] of a family, or `$otherwise` for memberships, which have none.
macro_rules! with_key {
    ($family:expr, $key:ident => $body:expr, $otherwise:expr) => {
        match $family.encoding() {
            $crate::wire::Encoding::Prefix(layout) if layout.is_ipv6() => {
                type $key = $crate::wire::Ipv6Key;
                $body
            }
            $crate::wire::Encoding::Prefix(_) => {
                type $key = $crate::wire::Ipv4Key;
                $body
            }
            $crate::wire::Encoding::Evpn => {
                type $key = $crate::wire::EvpnKey;
                $body
            }
            $crate::wire::Encoding::Opaque(_) => {
                type $key = $crate::wire::OpaqueKey;
                $body
            }
            $crate::wire::Encoding::Membership => $otherwise,
        }
    };
}
pub(crate) use with_key;

/// What identifies a route under its RD. Each `family` is one for which [`with_key`] gives this type.
pub trait RouteKey: Clone + Debug + Eq + Hash + Send + 'static {
    /// The fields of the NLRI that do not identify the route.
    type Label: Clone + Debug + Eq + Send;

    /// Splits an NLRI that came out of an [`NlriBlock`], and has an RD to stand under.
    fn read(family: Family, nlri: &[u8]) -> (Self, Self::Label);
    fn write(&self, family: Family, rd: RouteDistinguisher, label: &Self::Label, out: &mut Vec<u8>);
    /// `label` is the one that was announced, where it is still known.
    fn write_withdrawal(&self, family: Family, rd: RouteDistinguisher, label: Option<&Self::Label>, out: &mut Vec<u8>);
    fn destination(&self) -> Destination;
    /// Routes share an UPDATE only if this is the same.
    fn packing(&self) -> u8;
    /// The key of an IP prefix, if this family has such keys.
    fn from_prefix(prefix: IpNet) -> Option<Self>;
    /// What it has in common with its neighbours, which tend to come in one UPDATE: all but its last octet.
    fn block(&self) -> impl Hash + Eq;

    /// What a path takes beside the sizes of the two types, where a peer can make that large.
    #[inline]
    fn heap_octets(&self, _label: &Self::Label) -> usize {
        0
    }
}

/// The part of a key that ORFs match on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Destination {
    Prefix(IpNet),
    /// An EVPN MAC/IP route. Both forms of the default MAC route give the zero address.
    Mac(MacAddress),
    /// An EVPN route of any other type.
    EvpnType(u8),
    /// A route of a family that has no ORFs.
    Opaque,
}

/// One NLRI with its length octets and without its path id.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Nlri<'a> {
    /// Zero without add-path.
    pub path_id: u32,
    pub bytes: &'a [u8],
}

impl Nlri<'_> {
    /// The RD that a route stands under, which is zero in a family without them. `None` for a route of unknown type,
    /// which is to be skipped.
    #[inline]
    pub fn rd(&self, family: Family) -> Option<RouteDistinguisher> {
        let offset = match family.encoding() {
            Encoding::Prefix(layout) if layout.has_rd() => prefix::RD_OFFSET,
            Encoding::Evpn => evpn::rd_offset(self.bytes)?,
            Encoding::Opaque(codec) if codec.check(self.bytes) != Soundness::Sound => return None,
            Encoding::Opaque(codec) if family.has_rd() => codec.rd_offset(self.bytes)?,
            Encoding::Prefix(_) | Encoding::Opaque(_) => return Some(RouteDistinguisher::default()),
            Encoding::Membership => return None,
        };
        Some(RouteDistinguisher(u64::from_be_bytes(*self.bytes.get(offset..)?.first_chunk()?)))
    }

    /// Whether it is well formed, with one label at most.
    #[inline(always)]
    pub(super) fn is_regular(&self, family: Family, is_withdrawal: bool) -> bool {
        match family.encoding() {
            Encoding::Prefix(layout) if layout.has_label() => {
                label_stack::has_one_label(layout, self.bytes, is_withdrawal)
            }
            Encoding::Prefix(layout) => self.bytes[0] <= layout.address_bits,
            Encoding::Evpn => evpn::is_well_formed(self.bytes),
            Encoding::Membership => self.membership().is_some(),
            Encoding::Opaque(codec) => codec.check(self.bytes) != Soundness::Malformed,
        }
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
            is_regular &= rest.next()?.is_regular(family, is_withdrawal);
        }
        Some(if is_regular { Ok(block) } else { Err(IrregularBlock(block)) })
    }

    /// For whole NLRI that were copied out of a checked block.
    pub fn trusted(family: Family, add_path: bool, bytes: &'a [u8]) -> Self {
        Self { family, add_path, bytes }
    }

    /// Passes over the next prefixes that stand under this RD, and over nothing in other families. It is a checked block.
    #[inline]
    pub fn skip_prefixes_under(&mut self, rd: RouteDistinguisher) {
        let Encoding::Prefix(layout) = self.family.encoding() else { return };
        if !layout.has_rd() {
            self.bytes = &self.bytes[self.bytes.len()..];
            return;
        }
        let start = if self.add_path { size_of::<u32>() } else { 0 };
        while let Some([bits, _, _, _, own @ ..]) = self.bytes.get(start..).and_then(<[u8]>::first_chunk::<12>)
            && u64::from_be_bytes(*own) == rd.0
            && let Some(rest) = self.bytes.get(start + 1 + usize::from(*bits).div_ceil(8)..)
        {
            self.bytes = rest;
        }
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
        let length = match self.family.encoding() {
            Encoding::Prefix(_) | Encoding::Membership => 1 + usize::from(*rest.first()?).div_ceil(8),
            Encoding::Evpn => 2 + usize::from(*rest.get(1)?),
            Encoding::Opaque(codec) => codec.length(rest)?,
        };
        let (bytes, rest) = rest.split_at_checked(length)?;
        self.bytes = rest;
        Some(Nlri { path_id, bytes })
    }
}
