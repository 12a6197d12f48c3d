//! TABLE_DUMP_V2 records (RFC 6396, section 4.3), as we write them.

use std::net::{IpAddr, Ipv4Addr};
use std::ops::Range;

use super::{
    HEADER_LEN, IPV6_PEER, PEER_INDEX_TABLE, Peer, RIB_GENERIC, RIB_GENERIC_ADDPATH, RIB_IPV4_UNICAST,
    RIB_IPV4_UNICAST_ADDPATH, RIB_IPV6_UNICAST, RIB_IPV6_UNICAST_ADDPATH, TABLE_DUMP_V2, WIDE_AS,
};
use crate::wire::attribute::{Attribute, OPTIONAL, TRANSITIVE, code};
use crate::wire::{Family, StoredAttributes};

/// A path's attributes exceed the 65,535 octets of a RIB entry.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TooLong;

/// Writes a table dump, a piece at a time.
pub struct TableWriter {
    records: Vec<u8>,
    /// In seconds since 1970.
    time: u32,
    sequence: u32,
    /// The last record, to which further paths with its NLRI are added.
    open: Option<OpenRecord>,
    entry: Vec<u8>,
}

struct OpenRecord {
    start: usize,
    kind: (Family, u16),
    /// The count of entries follows it.
    nlri: Range<usize>,
    entries: u16,
}

impl TableWriter {
    /// Starts with the index of at most 65,535 peers.
    pub fn new(time: u32, router_id: Ipv4Addr, peers: &[Peer]) -> Self {
        let mut writer = Self { records: Vec::new(), time, sequence: 0, open: None, entry: Vec::new() };
        writer.begin(PEER_INDEX_TABLE);
        let out = &mut writer.records;
        out.extend(router_id.octets());
        out.extend([0, 0]);
        out.extend((peers.len() as u16).to_be_bytes());
        for peer in peers {
            out.push(WIDE_AS | if peer.address.is_ipv6() { IPV6_PEER } else { 0 });
            out.extend(peer.router_id.octets());
            match peer.address {
                IpAddr::V4(address) => out.extend(address.octets()),
                IpAddr::V6(address) => out.extend(address.octets()),
            }
            out.extend(peer.asn.0.to_be_bytes());
        }
        writer.set_length(0);
        writer
    }

    /// Adds a path with the attributes that its peer sent.
    pub fn push(
        &mut self,
        peer: u16,
        family: Family,
        path_id: Option<u32>,
        nlri: &[u8],
        stored: StoredAttributes<'_>,
    ) -> Result<(), TooLong> {
        write_attributes(family, stored, &mut self.entry);
        let length = u16::try_from(self.entry.len()).map_err(|_| TooLong)?;

        let kind = (family, rib_subtype(family, path_id.is_some()));
        let fits = |open: &OpenRecord| {
            open.kind == kind && open.entries < u16::MAX && self.records[open.nlri.clone()] == *nlri
        };
        let mut open = self.open.take().filter(fits).unwrap_or_else(|| self.begin_paths(kind, nlri));
        open.entries += 1;
        let out = &mut self.records;
        out[open.nlri.end..][..2].copy_from_slice(&open.entries.to_be_bytes());
        out.extend(peer.to_be_bytes());
        out.extend(self.time.to_be_bytes());
        out.extend(path_id.into_iter().flat_map(u32::to_be_bytes));
        out.extend(length.to_be_bytes());
        out.extend_from_slice(&self.entry);
        self.set_length(open.start);
        self.open = Some(open);
        Ok(())
    }

    /// The records since the last call.
    pub fn take(&mut self) -> Vec<u8> {
        self.open = None;
        std::mem::take(&mut self.records)
    }

    fn begin_paths(&mut self, kind @ (family, subtype): (Family, u16), nlri: &[u8]) -> OpenRecord {
        let start = self.records.len();
        self.begin(subtype);
        self.records.extend(self.sequence.to_be_bytes());
        self.sequence = self.sequence.wrapping_add(1);
        if matches!(subtype, RIB_GENERIC | RIB_GENERIC_ADDPATH) {
            self.records.extend(family.afi().to_be_bytes());
            self.records.push(family.safi());
        }
        let place = self.records.len()..self.records.len() + nlri.len();
        self.records.extend_from_slice(nlri);
        self.records.extend([0, 0]);
        OpenRecord { start, kind, nlri: place, entries: 0 }
    }

    fn begin(&mut self, subtype: u16) {
        self.records.extend(self.time.to_be_bytes());
        self.records.extend(TABLE_DUMP_V2.to_be_bytes());
        self.records.extend(subtype.to_be_bytes());
        self.records.extend([0; 4]);
    }

    fn set_length(&mut self, start: usize) {
        let length = (self.records.len() - start - HEADER_LEN) as u32;
        self.records[start + 8..start + HEADER_LEN].copy_from_slice(&length.to_be_bytes());
    }
}

fn rib_subtype(family: Family, has_path_id: bool) -> u16 {
    match (family, has_path_id) {
        (Family::Ipv4, false) => RIB_IPV4_UNICAST,
        (Family::Ipv4, true) => RIB_IPV4_UNICAST_ADDPATH,
        (Family::Ipv6, false) => RIB_IPV6_UNICAST,
        (Family::Ipv6, true) => RIB_IPV6_UNICAST_ADDPATH,
        (_, false) => RIB_GENERIC,
        (_, true) => RIB_GENERIC_ADDPATH,
    }
}

/// Fills `entry` with the attributes as they were received, and the next hop in NEXT_HOP or else in the short
/// MP_REACH_NLRI of section 4.3.4.
fn write_attributes(family: Family, stored: StoredAttributes<'_>, entry: &mut Vec<u8>) {
    entry.clear();
    stored.write_as_received(entry);
    let next_hop = stored.next_hop();
    if family != Family::Ipv4 || next_hop.len() != 4 {
        return Attribute::new(OPTIONAL, code::MP_REACH_NLRI, next_hop).write_between(
            &[next_hop.len() as u8],
            &[],
            entry,
        );
    }
    let mut later = &entry[..];
    while let [_, ..code::NEXT_HOP, ..] = later {
        let Some(_) = Attribute::read(&mut later) else { break };
    }
    let place = entry.len() - later.len();
    entry.splice(place..place, [TRANSITIVE, code::NEXT_HOP, 4].into_iter().chain(next_hop.iter().copied()));
}
