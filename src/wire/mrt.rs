//! MRT records (RFC 6396 and RFC 8050), as far as they carry the families that we serve.

mod path;
mod table_writer;

use std::net::{IpAddr, Ipv4Addr};

pub use self::path::Path;
use self::path::Rib;
pub use self::table_writer::TableWriter;
use super::reader::Reader;
use super::{Asn, Family, Frame, MAX_EXTENDED_MESSAGE, MessageType, next_frame};

pub const HEADER_LEN: usize = 12;

const TABLE_DUMP_V2: u16 = 13;
const BGP4MP: u16 = 16;
const BGP4MP_ET: u16 = 17;

const PEER_INDEX_TABLE: u16 = 1;
const RIB_IPV4_UNICAST: u16 = 2;
const RIB_IPV6_UNICAST: u16 = 4;
const RIB_GENERIC: u16 = 6;
const RIB_IPV4_UNICAST_ADDPATH: u16 = 8;
const RIB_IPV6_UNICAST_ADDPATH: u16 = 10;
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
            (TABLE_DUMP_V2, subtype) => read_rib(subtype, reader),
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

fn read_rib(subtype: u16, mut reader: Reader<'_>) -> Option<Record<'_>> {
    let implied = match subtype {
        RIB_IPV4_UNICAST | RIB_IPV4_UNICAST_ADDPATH => Some(Family::Ipv4),
        RIB_IPV6_UNICAST | RIB_IPV6_UNICAST_ADDPATH => Some(Family::Ipv6),
        RIB_GENERIC | RIB_GENERIC_ADDPATH => None,
        _ => return Some(Record::Other),
    };
    let sequence = reader.u32()?;
    let family = match implied {
        None => Family::from_afi_safi(reader.u16()?, reader.u8()?),
        implied => implied,
    };
    let Some(family) = family else { return Some(Record::Other) };
    let add_path = matches!(subtype, RIB_IPV4_UNICAST_ADDPATH | RIB_IPV6_UNICAST_ADDPATH | RIB_GENERIC_ADDPATH);
    Rib { sequence, family, add_path, is_generic: implied.is_none() }.paths(reader.0).map(Record::Paths)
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

#[cfg(test)]
mod tests;
