//! The paths of a RIB record, and the UPDATE that each stands for.
//!
//! RFC 8050 puts the path id of a RIB_GENERIC_ADDPATH record before its NLRI. GoBGP and OpenBGPD, which write and
//! read such records, put it in each entry, as the RFC does for unicast. We write their layout and read both.

use std::net::Ipv4Addr;

use super::read_counted;
use crate::wire::attribute::{Attribute, OPTIONAL, TRANSITIVE, code, each_attribute};
use crate::wire::next_hop::{NextHops, is_host};
use crate::wire::opaque::Soundness;
use crate::wire::reader::Reader;
use crate::wire::update::Cause;
use crate::wire::{Encoding, EvpnKey, Family, NlriBlock, RouteKey};

/// A global and a link-local address, each behind an RD.
const LONGEST_NEXT_HOP: usize = 48;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Path<'a> {
    /// The number of its record within the dump.
    pub sequence: u32,
    pub peer: u16,
    pub family: Family,
    pub path_id: Option<u32>,
    /// It has a path id though the subtype says that it has none, or the reverse.
    pub defies_subtype: bool,
    nlri: &'a [u8],
    attributes: &'a [u8],
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum PathIds {
    None,
    InEntries,
    BeforeNlri,
}

/// What a record says before its NLRI.
#[derive(Clone, Copy)]
pub(super) struct Rib {
    pub sequence: u32,
    pub family: Family,
    pub add_path: bool,
    /// It names its family, which the subtype does not imply.
    pub is_generic: bool,
}

impl Rib {
    /// The paths as the subtype lays them out, or else in the one other layout that fills `bytes` exactly.
    pub fn paths(self, bytes: &[u8]) -> Option<Vec<Path<'_>>> {
        let plain = &[PathIds::None][..];
        let with_ids =
            if self.is_generic { &[PathIds::InEntries, PathIds::BeforeNlri][..] } else { &[PathIds::InEntries] };
        let (stated, others) = if self.add_path { (with_ids, plain) } else { (plain, with_ids) };
        stated.iter().find_map(|ids| self.read(*ids, bytes)).or_else(|| {
            let mut readings = others.iter().filter_map(|ids| self.read(*ids, bytes));
            readings.next().filter(|paths| !paths.is_empty()).xor(readings.next())
        })
    }

    fn read(self, ids: PathIds, bytes: &[u8]) -> Option<Vec<Path<'_>>> {
        let Self { sequence, family, add_path, .. } = self;
        let mut block = NlriBlock::trusted(family, ids == PathIds::BeforeNlri, bytes);
        let (nlri, mut reader) = (block.next()?, Reader(block.bytes()));
        let mut paths = Vec::new();
        for _ in 0..reader.u16()? {
            let (peer, _originated) = (reader.u16()?, reader.u32()?);
            let path_id = match ids {
                PathIds::None => None,
                PathIds::InEntries => Some(reader.u32()?),
                PathIds::BeforeNlri => Some(nlri.path_id),
            };
            let (attributes, defies_subtype) = (read_counted(&mut reader)?, path_id.is_some() != add_path);
            paths.push(Path { sequence, peer, family, path_id, defies_subtype, nlri: nlri.bytes, attributes });
        }
        reader.is_empty().then_some(paths)
    }
}

impl<'a> Path<'a> {
    /// Writes the body of an UPDATE that announces the path. A route of the dumping router itself, which has crossed
    /// no session, is given the empty AS_PATH that it would be sent with.
    pub fn write_update(&self, is_own: bool, out: &mut Vec<u8>) -> Result<(), Cause> {
        let (start, mut rest, mut reach) = (out.len(), self.attributes, None);
        out.extend([0; 4]);
        while !rest.is_empty() {
            let attribute = Attribute::read(&mut rest).ok_or(Cause::Overrun)?;
            match (attribute.code, reach) {
                (code::MP_REACH_NLRI, None) => reach = Some(attribute.value),
                (code::MP_REACH_NLRI, Some(_)) => return Err(Cause::Repeated(code::MP_REACH_NLRI)),
                // A remnant of the UPDATE that brought the path. It speaks of other routes.
                (code::MP_UNREACH_NLRI, _) => {}
                _ => attribute.write(out),
            }
        }
        if is_own && self.find(code::AS_PATH).is_none() {
            Attribute::new(TRANSITIVE, code::AS_PATH, &[]).write(out);
        }
        let (next_hop, nlri) = self.next_hop_and_nlri(reach)?;
        let (next_hop, [high, low]) = (standard_next_hop(self.family, next_hop), self.family.afi().to_be_bytes());
        let hop_length = u8::try_from(next_hop.len()).map_err(|_| Cause::NextHop)?;
        let head = [&[high, low, self.family.safi(), hop_length], &next_hop[..], &[0]].concat();
        let path_id = self.path_id.map(u32::to_be_bytes);
        let path_id = path_id.as_ref().map_or(&[][..], |id| id);
        Attribute::new(OPTIONAL, code::MP_REACH_NLRI, path_id).write_between(&head, nlri, out);
        let length = u16::try_from(out.len() - start - 4).map_err(|_| Cause::Lengths)?;
        out[start + 2..start + 4].copy_from_slice(&length.to_be_bytes());
        Ok(())
    }

    fn find(&self, code: u8) -> Option<&'a [u8]> {
        each_attribute(self.attributes).find(|attribute| attribute.code == code).map(|attribute| attribute.value)
    }

    fn next_hop_and_nlri(&self, reach: Option<&'a [u8]>) -> Result<(&'a [u8], &'a [u8]), Cause> {
        let is_ipv4 = self.family == Family::Ipv4;
        let (next_hop, nlri) = match (self.find(code::NEXT_HOP), reach) {
            // An MP_REACH_NLRI beside it came with other routes of the same UPDATE.
            (Some(next_hop), _) if is_ipv4 && next_hop.len() == 4 && is_host(next_hop) => (next_hop, self.nlri),
            (_, Some(value)) => self.read_reach(value).ok_or(Cause::Value(code::MP_REACH_NLRI))?,
            // OpenBGPD writes an IPv4 next hop here, whatever the family.
            (Some(next_hop), None) => (next_hop, self.nlri),
            (None, None) if self.family.next_hops() == NextHops::Optional => (&[][..], self.nlri),
            (None, None) => return Err(Cause::Missing(if is_ipv4 { code::NEXT_HOP } else { code::MP_REACH_NLRI })),
        };
        // A router may list its own routes with the next hop zero, which no UPDATE may have in NEXT_HOP.
        if is_ipv4 && next_hop.len() == 4 && !is_host(next_hop) {
            return Err(Cause::Value(code::NEXT_HOP));
        }
        Ok((next_hop, nlri))
    }

    /// The next hop and the NLRI. GoBGP keeps the whole attribute, against RFC 6396, section 4.3.4. Only there does
    /// each path have its own label, since the record has one NLRI for all.
    fn read_reach(&self, value: &'a [u8]) -> Option<(&'a [u8], &'a [u8])> {
        let (length, next_hop) = value.split_first()?;
        // The AFI of link-state begins with what could be a length of 64.
        if usize::from(*length) == next_hop.len() && next_hop.len() <= LONGEST_NEXT_HOP {
            return Some((next_hop, self.nlri));
        }
        let (&[_, _, _, length], rest) = value.split_first_chunk()?;
        let (next_hop, rest) = rest.split_at_checked(length.into())?;
        let routes = rest.get(1..).unwrap_or_default();
        let readings = [false, true].map(|add_path| NlriBlock::trusted(self.family, add_path, routes));
        let own = readings.into_iter().flatten().find(|nlri| is_same_route(self.family, nlri.bytes, self.nlri));
        Some((next_hop, own.map_or(self.nlri, |nlri| nlri.bytes)))
    }
}

/// Whether two NLRI, which need not be well formed, differ at most in labels and the like.
fn is_same_route(family: Family, a: &[u8], b: &[u8]) -> bool {
    match family.encoding() {
        Encoding::Prefix(layout) if layout.has_label() => {
            a.len() >= 4 && (a.first(), a.get(4..)) == (b.first(), b.get(4..))
        }
        Encoding::Opaque(codec) => {
            [a, b].iter().all(|nlri| codec.check(nlri) == Soundness::Sound) && codec.key(a) == codec.key(b)
        }
        Encoding::Evpn => {
            a.len() > 10 && a.get(2..10) == b.get(2..10) && EvpnKey::read(family, a).0 == EvpnKey::read(family, b).0
        }
        Encoding::Prefix(_) | Encoding::Membership => false,
    }
}

/// A table may hold a VPN next hop as bare addresses, without the RD of zero that each has on the wire.
fn standard_next_hop(family: Family, next_hop: &[u8]) -> Vec<u8> {
    const RD: &[u8] = &[0; 8];
    match (family, next_hop) {
        (Family::Vpnv6, &[a, b, c, d] | &[0, 0, 0, 0, 0, 0, 0, 0, a, b, c, d]) => {
            [RD, &Ipv4Addr::new(a, b, c, d).to_ipv6_mapped().octets()].concat()
        }
        (Family::Vpnv4 | Family::Vpnv6, _) if matches!(next_hop.len(), 4 | 16 | 32) => {
            next_hop.chunks(16).flat_map(|address| [RD, address].concat()).collect()
        }
        _ => next_hop.to_vec(),
    }
}
