//! Outbound route filter entries (RFC 5291): prefix (RFC 5292), covering prefix (RFC 7543) and RD
//! (draft-wang-idr-rd-orf-07).
//!
//! No entry carries its length, so a block is read whole or not at all. What a bad block does to the rest of
//! its message differs by type, and is decided in [`super::refresh`].

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::ops::BitAnd;

use ipnet::IpNet;

use super::reader::Reader;
use super::{Family, MacAddress, RouteDistinguisher, RouteTarget};

const ACTION: u8 = 0xc0;
const ADD: u8 = 0x00;
const REMOVE: u8 = 0x40;
const REMOVE_ALL: u8 = 0x80;
const DENY: u8 = 0x20;
/// Reserved in draft -07, and in use by the VPN Prefix ORF that succeeds it.
const OVERLOAD_METHOD: u8 = 0x10;
const EVPN_MAC_IP: u8 = 2;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum OrfType {
    Prefix = 64,
    CoveringPrefix = 65,
    Rd = 66,
}

impl OrfType {
    pub const ALL: [Self; 3] = [Self::Prefix, Self::CoveringPrefix, Self::Rd];

    pub fn from_code(code: u8) -> Option<Self> {
        Self::ALL.into_iter().find(|kind| *kind as u8 == code)
    }

    pub const fn name(self) -> &'static str {
        match self {
            Self::Prefix => "prefix",
            Self::CoveringPrefix => "covering-prefix",
            Self::Rd => "rd",
        }
    }

    fn bit(self) -> u8 {
        1 << (self as u8 - Self::Prefix as u8)
    }
}

impl fmt::Display for OrfType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct OrfTypeSet(u8);

impl OrfTypeSet {
    pub fn contains(self, kind: OrfType) -> bool {
        self.0 & kind.bit() != 0
    }

    pub fn insert(&mut self, kind: OrfType) {
        self.0 |= kind.bit();
    }

    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    pub fn iter(self) -> impl Iterator<Item = OrfType> {
        OrfType::ALL.into_iter().filter(move |kind| self.contains(*kind))
    }
}

impl BitAnd for OrfTypeSet {
    type Output = Self;

    fn bitand(self, other: Self) -> Self {
        Self(self.0 & other.0)
    }
}

impl FromIterator<OrfType> for OrfTypeSet {
    fn from_iter<I: IntoIterator<Item = OrfType>>(kinds: I) -> Self {
        Self(kinds.into_iter().fold(0, |bits, kind| bits | kind.bit()))
    }
}

impl fmt::Debug for OrfTypeSet {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_set().entries(self.iter()).finish()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PrefixOrf {
    pub sequence: u32,
    pub permit: bool,
    /// Without an RD, and with the padding masked.
    pub prefix: IpNet,
    /// Zero is unset.
    pub min_len: u8,
    /// Zero is unset.
    pub max_len: u8,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct CoveringOrf {
    pub sequence: u32,
    pub min_len: u8,
    pub max_len: u8,
    pub vpn_target: RouteTarget,
    pub import_target: RouteTarget,
    pub host: CoveredHost,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum CoveredHost {
    V4(Ipv4Addr),
    V6(Ipv6Addr),
    /// EVPN route type 2.
    Mac(MacAddress),
    /// Every EVPN route of type 1, 3 or 4.
    EvpnType(u8),
}

impl CoveredHost {
    /// The bits of the address, which bound both lengths of an entry.
    pub fn width(self) -> u8 {
        match self {
            Self::V4(_) => 32,
            Self::V6(_) => 128,
            Self::Mac(_) => 48,
            Self::EvpnType(_) => 0,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RdOrf {
    pub sequence: u32,
    pub rd: RouteDistinguisher,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum OrfEntry {
    Prefix(PrefixOrf),
    Covering(CoveringOrf),
    Rd(RdOrf),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum OrfChange {
    Add(OrfEntry),
    Remove(OrfEntry),
    RemoveAll(OrfType),
}

/// Why a block of entries could not be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum EntryError {
    #[error("an entry is cut short")]
    Truncated,
    #[error("the action is undefined")]
    Action,
    #[error("the match is PERMIT")]
    Permit,
    #[error("the match is DENY")]
    Deny,
    #[error("the prefix length {0} is too long")]
    PrefixLength(u8),
    #[error("the lengths {0} to {1} are out of range")]
    Lengths(u8, u8),
    #[error("route type {0} is not allowed")]
    RouteType(u8),
    #[error("{0:#018x} is not a route target")]
    NotATarget(u64),
    #[error("the overload method bit is set")]
    OverloadMethod,
    #[error("the RD would have type {0}")]
    RdType(u16),
}

impl OrfEntry {
    pub fn kind(self) -> OrfType {
        match self {
            Self::Prefix(_) => OrfType::Prefix,
            Self::Covering(_) => OrfType::CoveringPrefix,
            Self::Rd(_) => OrfType::Rd,
        }
    }
}

impl OrfChange {
    pub fn kind(self) -> OrfType {
        match self {
            Self::Add(entry) | Self::Remove(entry) => entry.kind(),
            Self::RemoveAll(kind) => kind,
        }
    }

    /// Reads all the entries of one block. `kind` must apply to `family`.
    pub(super) fn read_block(kind: OrfType, family: Family, block: &[u8]) -> Result<Vec<Self>, EntryError> {
        let mut reader = Reader(block);
        let mut changes = Vec::new();
        while let Some(common) = reader.u8() {
            if kind == OrfType::Rd && common & OVERLOAD_METHOD != 0 {
                return Err(EntryError::OverloadMethod);
            }
            let permit = common & DENY == 0;
            let mut entry = || match kind {
                OrfType::Prefix => PrefixOrf::read(&mut reader, family, permit).map(OrfEntry::Prefix),
                OrfType::CoveringPrefix if permit => CoveringOrf::read(&mut reader, family).map(OrfEntry::Covering),
                OrfType::CoveringPrefix => Err(EntryError::Deny),
                OrfType::Rd if permit => Err(EntryError::Permit),
                OrfType::Rd => RdOrf::read(&mut reader).map(OrfEntry::Rd),
            };
            changes.push(match common & ACTION {
                ADD => Self::Add(entry()?),
                REMOVE => Self::Remove(entry()?),
                REMOVE_ALL => Self::RemoveAll(kind),
                _ => return Err(EntryError::Action),
            });
        }
        Ok(changes)
    }

    pub(super) fn write(self, out: &mut Vec<u8>) {
        let (action, entry) = match self {
            Self::Add(entry) => (ADD, entry),
            Self::Remove(entry) => (REMOVE, entry),
            Self::RemoveAll(_) => return out.push(REMOVE_ALL),
        };
        match entry {
            OrfEntry::Prefix(entry) => entry.write(action, out),
            OrfEntry::Covering(entry) => entry.write(action, out),
            OrfEntry::Rd(entry) => entry.write(action, out),
        }
    }
}

fn whole<T>(field: Option<T>) -> Result<T, EntryError> {
    field.ok_or(EntryError::Truncated)
}

impl PrefixOrf {
    fn read(reader: &mut Reader<'_>, family: Family, permit: bool) -> Result<Self, EntryError> {
        let sequence = whole(reader.u32())?;
        let [min_len, max_len, length] = whole(reader.array())?;
        let width = if family.afi() == 1 { 32 } else { 128 };
        if length > width {
            return Err(EntryError::PrefixLength(length));
        }
        // RFC 5292 wants Length < Minlen. An equal one can mean only one thing, and is not worth the whole filter.
        let shortest = if min_len == 0 { length } else { min_len };
        let longest = if max_len == 0 { width } else { max_len };
        if ![length, shortest, longest, width].is_sorted() {
            return Err(EntryError::Lengths(min_len, max_len));
        }
        let leading = whole(reader.take(usize::from(length).div_ceil(8)))?;
        let mut octets = [0; 16];
        octets[..leading.len()].copy_from_slice(leading);
        let [a, b, c, d, ..] = octets;
        let address = if width == 32 { IpAddr::from([a, b, c, d]) } else { IpAddr::from(octets) };
        let prefix = IpNet::new(address, length).map_err(|_| EntryError::PrefixLength(length))?.trunc();
        Ok(Self { sequence, permit, prefix, min_len, max_len })
    }

    fn write(self, action: u8, out: &mut Vec<u8>) {
        out.push(if self.permit { action } else { action | DENY });
        out.extend(self.sequence.to_be_bytes());
        out.extend([self.min_len, self.max_len, self.prefix.prefix_len()]);
        let leading = usize::from(self.prefix.prefix_len()).div_ceil(8);
        match self.prefix.network() {
            IpAddr::V4(address) => out.extend(&address.octets()[..leading]),
            IpAddr::V6(address) => out.extend(&address.octets()[..leading]),
        }
    }
}

impl CoveringOrf {
    fn read(reader: &mut Reader<'_>, family: Family) -> Result<Self, EntryError> {
        let sequence = whole(reader.u32())?;
        let [min_len, max_len] = whole(reader.array())?;
        // The Import RT is copied into routes, so it must not be some other extended community.
        let mut target = || {
            let community = whole(reader.u64())?;
            RouteTarget::from_community(community).ok_or(EntryError::NotATarget(community))
        };
        let (vpn_target, import_target) = (target()?, target()?);
        let host = match (family, whole(reader.u8())?) {
            (Family::Vpnv4, 0) => CoveredHost::V4(whole(reader.array::<4>())?.into()),
            (Family::Vpnv6, 0) => CoveredHost::V6(whole(reader.array::<16>())?.into()),
            (Family::Evpn, EVPN_MAC_IP) => CoveredHost::Mac(MacAddress(whole(reader.array())?)),
            (Family::Evpn, route_type @ (1 | 3 | 4)) => CoveredHost::EvpnType(route_type),
            (_, route_type) => return Err(EntryError::RouteType(route_type)),
        };
        if min_len > max_len || max_len > host.width() {
            return Err(EntryError::Lengths(min_len, max_len));
        }
        Ok(Self { sequence, min_len, max_len, vpn_target, import_target, host })
    }

    fn write(self, action: u8, out: &mut Vec<u8>) {
        out.push(action);
        out.extend(self.sequence.to_be_bytes());
        out.extend([self.min_len, self.max_len]);
        out.extend(self.vpn_target.0.to_be_bytes());
        out.extend(self.import_target.0.to_be_bytes());
        match self.host {
            CoveredHost::V4(address) => out.extend([0].into_iter().chain(address.octets())),
            CoveredHost::V6(address) => out.extend([0].into_iter().chain(address.octets())),
            CoveredHost::Mac(address) => out.extend([EVPN_MAC_IP].into_iter().chain(address.0)),
            CoveredHost::EvpnType(route_type) => out.push(route_type),
        }
    }
}

impl RdOrf {
    /// The size of a block cannot tell this layout from its successors. Their late revisions put a length of at
    /// least 8 where the RD type is; their early ones put a TLV type, which reads as PERMIT, where the next
    /// entry would start.
    fn read(reader: &mut Reader<'_>) -> Result<Self, EntryError> {
        let (sequence, rd) = (whole(reader.u32())?, whole(reader.u64())?);
        match (rd >> 48) as u16 {
            0..=2 => Ok(Self { sequence, rd: RouteDistinguisher(rd) }),
            other => Err(EntryError::RdType(other)),
        }
    }

    fn write(self, action: u8, out: &mut Vec<u8>) {
        out.push(action | DENY);
        out.extend(self.sequence.to_be_bytes());
        out.extend(self.rd.0.to_be_bytes());
    }
}

impl fmt::Display for PrefixOrf {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "seq {} {} {}", self.sequence, if self.permit { "permit" } else { "deny" }, self.prefix)?;
        [("ge", self.min_len), ("le", self.max_len)]
            .into_iter()
            .filter(|(_, length)| *length != 0)
            .try_for_each(|(bound, length)| write!(f, " {bound} {length}"))
    }
}

impl fmt::Display for CoveredHost {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::V4(address) => address.fmt(f),
            Self::V6(address) => address.fmt(f),
            Self::Mac(address) => address.fmt(f),
            Self::EvpnType(route_type) => write!(f, "EVPN type {route_type}"),
        }
    }
}

impl fmt::Display for CoveringOrf {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "seq {} cover {}", self.sequence, self.host)?;
        if self.host.width() != 0 {
            write!(f, " length {}-{}", self.min_len, self.max_len)?;
        }
        write!(f, " in {} import {}", self.vpn_target, self.import_target)
    }
}

impl fmt::Display for RdOrf {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "seq {} deny RD {}", self.sequence, self.rd)
    }
}

impl fmt::Display for OrfEntry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Prefix(entry) => entry.fmt(f),
            Self::Covering(entry) => entry.fmt(f),
            Self::Rd(entry) => entry.fmt(f),
        }
    }
}
