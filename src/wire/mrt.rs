//! MRT records (RFC 6396 and RFC 8050), as far as they carry the families that we serve.

mod path;

use std::net::{IpAddr, Ipv4Addr};

pub use self::path::Path;
use self::path::Rib;
use super::attribute::{Attribute, OPTIONAL, code};
use super::reader::Reader;
use super::{Asn, Family, Frame, MAX_EXTENDED_MESSAGE, MessageType, StoredAttributes, next_frame};

pub const HEADER_LEN: usize = 12;

const TABLE_DUMP_V2: u16 = 13;
const BGP4MP: u16 = 16;
const BGP4MP_ET: u16 = 17;

const PEER_INDEX_TABLE: u16 = 1;
const RIB_GENERIC: u16 = 6;
const RIB_GENERIC_ADDPATH: u16 = 12;

/// The bits of a peer's type in the index.
const IPV6_PEER: u8 = 1;
const WIDE_AS: u8 = 2;

const ESTABLISHED: u16 = 6;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    kind: u16,
    subtype: u16,
    /// The octets that follow the header.
    pub length: u32,
}

impl Header {
    /// `None` if the type is none that MRT has ever had.
    pub fn decode(bytes: [u8; HEADER_LEN]) -> Option<Self> {
        let mut reader = Reader(&bytes[4..]);
        let header = Self { kind: reader.u16()?, subtype: reader.u16()?, length: reader.u32()? };
        matches!(header.kind, 1..=13 | 16 | 17 | 32 | 33 | 48 | 49).then_some(header)
    }

    /// Whether it is of a kind that BGP daemons write, which few other octets are by chance.
    pub fn is_bgp(self) -> bool {
        matches!((self.kind, self.subtype), (TABLE_DUMP_V2, 1..=12) | (BGP4MP | BGP4MP_ET, 0..=11))
    }

    pub fn is_peer_index(self) -> bool {
        (self.kind, self.subtype) == (TABLE_DUMP_V2, PEER_INDEX_TABLE)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Peer {
    pub address: IpAddr,
    pub router_id: Ipv4Addr,
    pub asn: Asn,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Record<'a> {
    /// Later paths name their peer by its place in this list.
    Peers(Vec<Peer>),
    /// The paths that share one NLRI.
    Paths(Vec<Path<'a>>),
    Update(LoggedUpdate<'a>),
    /// The body of an OPEN that a peer sent.
    Open {
        peer: IpAddr,
        body: &'a [u8],
    },
    SessionEnded(IpAddr),
    /// It says nothing of received routes in our families.
    Other,
}

/// An UPDATE that a peer sent. The two flags are what the subtype says, which need not be true.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LoggedUpdate<'a> {
    pub peer: IpAddr,
    pub four_octet_as: bool,
    pub add_path: bool,
    pub body: &'a [u8],
    /// The octets of the record that follow the message.
    pub surplus: usize,
}

impl<'a> Record<'a> {
    /// `None` if the fields do not fill the body exactly.
    pub fn decode(header: Header, body: &'a [u8]) -> Option<Self> {
        let mut reader = Reader(body);
        match (header.kind, header.subtype) {
            (TABLE_DUMP_V2, PEER_INDEX_TABLE) => read_peers(reader).map(Self::Peers),
            (TABLE_DUMP_V2, RIB_GENERIC | RIB_GENERIC_ADDPATH) => {
                let (sequence, afi, safi) = (reader.u32()?, reader.u16()?, reader.u8()?);
                let Some(family) = Family::from_afi_safi(afi, safi) else { return Some(Self::Other) };
                let rib = Rib { sequence, family, add_path: header.subtype == RIB_GENERIC_ADDPATH };
                rib.paths(reader.0).map(Self::Paths)
            }
            (BGP4MP, subtype) => read_bgp4mp(subtype, reader),
            (BGP4MP_ET, subtype) => reader.u32().and_then(|_microseconds| read_bgp4mp(subtype, reader)),
            _ => Some(Self::Other),
        }
    }
}

fn read_address(reader: &mut Reader<'_>, ipv6: bool) -> Option<IpAddr> {
    if ipv6 { reader.array::<16>().map(IpAddr::from) } else { reader.array::<4>().map(IpAddr::from) }
}

fn read_counted<'a>(reader: &mut Reader<'a>) -> Option<&'a [u8]> {
    let length = reader.u16()?;
    reader.take(length.into())
}

fn read_peers(mut reader: Reader<'_>) -> Option<Vec<Peer>> {
    let (_collector, _view, count) = (reader.u32()?, read_counted(&mut reader)?, reader.u16()?);
    let read_peer = |_| {
        let (kind, router_id) = (reader.u8()?, reader.u32()?.into());
        let address = read_address(&mut reader, kind & IPV6_PEER != 0)?;
        let asn = Asn(if kind & WIDE_AS != 0 { reader.u32()? } else { reader.u16()?.into() });
        Some(Peer { address, router_id, asn })
    };
    (0..count).map(read_peer).collect::<Option<_>>().filter(|_| reader.is_empty())
}

fn read_bgp4mp(subtype: u16, mut reader: Reader<'_>) -> Option<Record<'_>> {
    let (is_message, four_octet_as, add_path) = match subtype {
        0 | 5 => (false, subtype == 5, false),
        1 | 4 => (true, subtype == 4, false),
        8 | 9 => (true, subtype == 9, true),
        _ => return Some(Record::Other),
    };
    // Two AS numbers and an interface.
    reader.take(if four_octet_as { 10 } else { 6 })?;
    let afi = reader.u16().filter(|afi| matches!(afi, 1 | 2));
    // Quagga leaves the family and the addresses out of a state change when it knows none.
    let Some(ipv6) = afi.map(|afi| afi == 2).filter(|_| reader.0.len() > 4) else {
        return (!is_message).then_some(Record::Other);
    };
    let (peer, _local) = (read_address(&mut reader, ipv6)?, read_address(&mut reader, ipv6)?);
    if !is_message {
        let has_ended = reader.u16()? == ESTABLISHED && reader.u16()? != ESTABLISHED;
        return Some(if has_ended { Record::SessionEnded(peer) } else { Record::Other });
    }
    let is_update = reader.0.get(super::HEADER_LEN - 1) == Some(&(MessageType::Update as u8));
    match next_frame(&mut reader.0, MAX_EXTENDED_MESSAGE) {
        Ok(Some(Frame { kind: MessageType::Update, body })) => {
            Some(Record::Update(LoggedUpdate { peer, four_octet_as, add_path, body, surplus: reader.0.len() }))
        }
        Ok(Some(Frame { kind: MessageType::Open, body })) => Some(Record::Open { peer, body }),
        Ok(Some(_)) => Some(Record::Other),
        Ok(None) => None,
        // A message that its receiver refused is recorded all the same.
        Err(_) => (!is_update).then_some(Record::Other),
    }
}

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
    nlri_length: usize,
    entries: u16,
}

/// A RIB record's header, sequence number, AFI and SAFI.
const NLRI_OFFSET: usize = HEADER_LEN + 7;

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

    /// Adds a path with the attributes that its peer sent, unless those are too long for the format.
    pub fn push(&mut self, peer: u16, family: Family, path_id: Option<u32>, nlri: &[u8], stored: StoredAttributes<'_>) {
        self.entry.clear();
        stored.write_as_received(&mut self.entry);
        let next_hop = Attribute::new(OPTIONAL, code::MP_REACH_NLRI, stored.next_hop());
        next_hop.write_between(&[next_hop.value.len() as u8], &[], &mut self.entry);
        let Ok(length) = u16::try_from(self.entry.len()) else { return };

        let kind = (family, if path_id.is_some() { RIB_GENERIC_ADDPATH } else { RIB_GENERIC });
        let fits = |open: &OpenRecord| {
            let same_nlri = self.records[open.start + NLRI_OFFSET..][..open.nlri_length] == *nlri;
            open.kind == kind && open.entries < u16::MAX && same_nlri
        };
        let mut open = self.open.take().filter(fits).unwrap_or_else(|| self.begin_paths(kind, nlri));
        open.entries += 1;
        let out = &mut self.records;
        out[open.start + NLRI_OFFSET + nlri.len()..][..2].copy_from_slice(&open.entries.to_be_bytes());
        out.extend(peer.to_be_bytes());
        out.extend(self.time.to_be_bytes());
        out.extend(path_id.into_iter().flat_map(u32::to_be_bytes));
        out.extend(length.to_be_bytes());
        out.extend_from_slice(&self.entry);
        self.set_length(open.start);
        self.open = Some(open);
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
        self.records.extend(family.afi().to_be_bytes());
        self.records.push(family.safi());
        self.records.extend_from_slice(nlri);
        self.records.extend([0, 0]);
        OpenRecord { start, kind, nlri_length: nlri.len(), entries: 0 }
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

#[cfg(test)]
mod tests;
