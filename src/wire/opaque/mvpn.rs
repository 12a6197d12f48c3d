//! MCAST-VPN NLRI (RFC 6514, section 4), with the wildcards of RFC 6625 and RFC 7582 and the mLDP types of RFC 7441.
//!
//! The AFI gives the family of sources and groups. That of a PE's address follows from the octets that are left for it
//! (RFC 6515, section 2). Every field is part of the key.
//!
//! A Leaf A-D route begins with the whole NLRI of the route that it answers, and stands under that one's RD. For the
//! global table it answers none, and begins with an RD of all zeros or all ones (RFC 7524, section 6.2.2).

use std::fmt::{self, Display};
use std::net::IpAddr;

use super::codec::{Codec, Description, Soundness};
use super::words::{Name, address, hex_digits};
use crate::wire::reader::Reader;

const INTRA_AS: u8 = 1;
const INTER_AS: u8 = 2;
const SELECTIVE: u8 = 3;
const LEAF: u8 = 4;
const SOURCE_ACTIVE: u8 = 5;
const SHARED_JOIN: u8 = 6;
const SOURCE_JOIN: u8 = 7;
const MLDP_SELECTIVE: u8 = 0x43;
const MLDP_LEAF: u8 = 0x44;
const MLDP_JOIN: u8 = 0x47;

// The address families of the root of an mLDP tree.
const IPV4: u16 = 1;
const IPV6: u16 = 2;
const MULTI_TOPOLOGY_IPV4: u16 = 29;
const MULTI_TOPOLOGY_IPV6: u16 = 30;

/// The type and the length.
const HEAD: usize = 2;

pub struct Mvpn {
    pub ipv6: bool,
}

fn type_name(kind: u8) -> Option<&'static str> {
    Some(match kind {
        INTRA_AS => "intra-as",
        INTER_AS => "inter-as",
        SELECTIVE => "selective",
        LEAF => "leaf",
        SOURCE_ACTIVE => "source-active",
        SHARED_JOIN => "shared-join",
        SOURCE_JOIN => "source-join",
        MLDP_SELECTIVE => "mldp-selective",
        MLDP_LEAF => "mldp-leaf",
        MLDP_JOIN => "mldp-join",
        _ => return None,
    })
}

fn is_global_leaf(nlri: &[u8]) -> bool {
    matches!(nlri, [LEAF | MLDP_LEAF, _, key @ ..] if key.starts_with(&[0; 8]) || key.starts_with(&[0xff; 8]))
}

/// A multicast source or group.
#[derive(Clone, Copy)]
enum Selector {
    Address(IpAddr),
    Any,
    AnyBidirectional,
}

impl Display for Selector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Address(address) => address.fmt(f),
            Self::Any => f.write_str("any"),
            Self::AnyBidirectional => f.write_str("any-bidir"),
        }
    }
}

/// An mLDP FEC element (RFC 6388, section 2.2), which stands in place of a source and a group (RFC 7441, section 3).
struct Fec<'a> {
    kind: u8,
    is_multi_topology: bool,
    root: &'a [u8],
    opaque: &'a [u8],
}

impl Fec<'_> {
    fn add_to(&self, name: &mut Name) {
        match self.kind {
            6 => name.field("fec", "p2mp"),
            7 => name.field("fec", "mp2mp-up"),
            8 => name.field("fec", "mp2mp-down"),
            kind => name.field("fec", kind),
        }
        match address(self.root) {
            Some(root) if !self.is_multi_topology => name.field("root", root),
            _ => name.field("mt-root", hex_digits(self.root)),
        }
        name.field("opaque", hex_digits(self.opaque));
    }
}

/// The fields after the RD, of any route but a Leaf A-D route.
#[derive(Default)]
struct Fields<'a> {
    kind: &'static str,
    source_as: Option<u32>,
    /// The source and the group.
    flow: Option<(Selector, Selector)>,
    /// The source is then the RP.
    is_shared_tree: bool,
    fec: Option<Fec<'a>>,
    originator: Option<IpAddr>,
    ingress: Option<IpAddr>,
}

struct Route<'a> {
    /// Of a Leaf A-D route, those of its route key.
    fields: Fields<'a>,
    /// The type and the originator of a Leaf A-D route.
    leaf: Option<(&'static str, IpAddr)>,
}

impl Mvpn {
    fn read<'a>(&self, nlri: &'a [u8]) -> Option<Route<'a>> {
        let [kind, _length, ref body @ ..] = *nlri else { return None };
        let (fields, originator) = match kind {
            _ if is_global_leaf(nlri) => self.read_global_key(kind, body)?,
            LEAF | MLDP_LEAF => self.read_answered(body)?,
            _ => return Some(Route { fields: self.read_fields(kind, body)?, leaf: None }),
        };
        Some(Route { fields, leaf: Some((type_name(kind)?, originator)) })
    }

    fn read_fields<'a>(&self, kind: u8, body: &'a [u8]) -> Option<Fields<'a>> {
        let mut reader = Reader(body);
        let _rd = reader.u64()?;
        let mut fields = Fields { kind: type_name(kind)?, is_shared_tree: kind == SHARED_JOIN, ..Fields::default() };
        if matches!(kind, INTER_AS | SHARED_JOIN | SOURCE_JOIN | MLDP_JOIN) {
            fields.source_as = Some(reader.u32()?);
        }
        if matches!(kind, SELECTIVE | SOURCE_ACTIVE | SHARED_JOIN | SOURCE_JOIN) {
            fields.flow = Some((self.read_selector(&mut reader)?, self.read_group(&mut reader)?));
        }
        if matches!(kind, MLDP_SELECTIVE | MLDP_JOIN) {
            fields.fec = Some(self.read_fec(&mut reader)?);
        }
        if matches!(kind, INTRA_AS | SELECTIVE | MLDP_SELECTIVE) {
            fields.originator = Some(address(reader.0)?);
            return Some(fields);
        }
        reader.is_empty().then_some(fields)
    }

    /// The route that a Leaf A-D route answers, which is never another one, and the leaf's originator.
    fn read_answered<'a>(&self, body: &'a [u8]) -> Option<(Fields<'a>, IpAddr)> {
        let mut reader = Reader(body);
        let [kind @ (INTRA_AS | INTER_AS | SELECTIVE | MLDP_SELECTIVE), length] = reader.array()? else { return None };
        Some((self.read_fields(kind, reader.take(length.into())?)?, address(reader.0)?))
    }

    /// An RD, a flow or a FEC, and then the ingress PE and the originator, which are of one family.
    fn read_global_key<'a>(&self, kind: u8, body: &'a [u8]) -> Option<(Fields<'a>, IpAddr)> {
        let mut reader = Reader(body);
        let mut fields = Fields { kind: "global", is_shared_tree: reader.u64()? == u64::MAX, ..Fields::default() };
        if kind == MLDP_LEAF {
            fields.fec = Some(self.read_fec(&mut reader)?);
        } else {
            fields.flow = Some((self.read_global_selector(&mut reader)?, self.read_global_selector(&mut reader)?));
        }
        let (ingress, originator) = reader.0.split_at(reader.0.len() / 2);
        fields.ingress = Some(address(ingress)?);
        Some((fields, address(originator)?))
    }

    /// The family of its root must correspond to the AFI.
    fn read_fec<'a>(&self, reader: &mut Reader<'a>) -> Option<Fec<'a>> {
        let (kind, family, root_length) = (reader.u8()?, reader.u16()?, reader.u8()?);
        let is_multi_topology = match (family, root_length, self.ipv6) {
            (IPV4, 4, false) | (IPV6, 16, true) => false,
            (MULTI_TOPOLOGY_IPV4, _, false) | (MULTI_TOPOLOGY_IPV6, _, true) => true,
            _ => return None,
        };
        let (root, opaque_length) = (reader.take(root_length.into())?, reader.u16()?);
        Some(Fec { kind, is_multi_topology, root, opaque: reader.take(opaque_length.into())? })
    }

    fn read_selector(&self, reader: &mut Reader<'_>) -> Option<Selector> {
        match (reader.u8()?, self.ipv6) {
            (0, _) => Some(Selector::Any),
            (bits @ 32, false) | (bits @ 128, true) => {
                address(reader.take(usize::from(bits / 8))?).map(Selector::Address)
            }
            _ => None,
        }
    }

    fn read_group(&self, reader: &mut Reader<'_>) -> Option<Selector> {
        if let [8, 0, rest @ ..] = reader.0 {
            reader.0 = rest;
            return Some(Selector::AnyBidirectional);
        }
        self.read_selector(reader)
    }

    /// RFC 7524 counts its length in octets. Bits, as in every other route, are taken too.
    fn read_global_selector(&self, reader: &mut Reader<'_>) -> Option<Selector> {
        match (reader.0.first()?, self.ipv6) {
            (4, false) | (16, true) => {
                let octets = reader.u8()?;
                address(reader.take(octets.into())?).map(Selector::Address)
            }
            _ => self.read_selector(reader),
        }
    }
}

impl Codec for Mvpn {
    fn length(&self, bytes: &[u8]) -> Option<usize> {
        Some(HEAD + usize::from(*bytes.get(1)?))
    }

    fn check(&self, nlri: &[u8]) -> Soundness {
        if self.read(nlri).is_some() {
            return Soundness::Sound;
        }
        match *nlri {
            [kind, ..] if type_name(kind).is_none() => Soundness::UnknownType,
            // The answer to a route of an unknown type is discarded as that route is. Types 0 and 255 are reserved.
            [LEAF | MLDP_LEAF, _, answered @ 1..=254, ..] if type_name(answered).is_none() => Soundness::UnknownType,
            _ => Soundness::Malformed,
        }
    }

    fn rd_offset(&self, nlri: &[u8]) -> Option<usize> {
        let answers = matches!(nlri, [LEAF | MLDP_LEAF, ..]) && !is_global_leaf(nlri);
        Some(if answers { 2 * HEAD } else { HEAD })
    }

    fn describe(&self, nlri: &[u8]) -> Description {
        let Some(Route { fields, leaf }) = self.read(nlri) else { return Description::default() };
        let mut name = Name::new(leaf.map_or(fields.kind, |(kind, _)| kind));
        if let Some((_, originator)) = leaf {
            name.field("originator", originator);
            name.field("for", fields.kind);
        }
        if let Some(source_as) = fields.source_as {
            name.field("as", source_as);
        }
        if let Some((source, group)) = fields.flow {
            name.field(if fields.is_shared_tree { "rp" } else { "source" }, source);
            name.field("group", group);
        }
        if let Some(fec) = fields.fec {
            fec.add_to(&mut name);
        }
        if let Some(originator) = fields.originator {
            name.field("originator", originator);
        }
        if let Some(ingress) = fields.ingress {
            name.field("ingress", ingress);
        }
        let prefix = match fields.flow {
            Some((_, Selector::Address(group))) => Some(group.into()),
            _ => None,
        };
        Description { name: name.finish(), prefix, label_field: None }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::reader::hex;

    const V4: Mvpn = Mvpn { ipv6: false };
    const V6: Mvpn = Mvpn { ipv6: true };

    fn nlri(kind: u8, body: &str) -> Vec<u8> {
        let body = body.replace("RD", "0000fde800000001").replace("FLOW", "20 0a000001 20 e8010101");
        let body = body.replace("FEC", "06 0001 04 0a000001 0007 01000400000009");
        let body = hex(&body.replace("PE6", "20010db8000000000000000000000001").replace("PE", "c0000201"));
        [vec![kind, body.len() as u8], body].concat()
    }

    #[test]
    fn each_type_is_named_by_its_fields_and_stands_under_an_rd() {
        for (codec, kind, body, rd_offset, name) in [
            (V6, 1, "RD PE", 2, "intra-as,originator=192.0.2.1"),
            (V4, 1, "RD PE6", 2, "intra-as,originator=2001:db8::1"),
            (V4, 2, "RD 0000fde8", 2, "inter-as,as=65000"),
            (V4, 3, "RD FLOW PE", 2, "selective,FLOW,originator=192.0.2.1"),
            (V6, 3, "RD 00 00 PE", 2, "selective,source=any,group=any,originator=192.0.2.1"),
            (V4, 3, "RD 00 0800 PE", 2, "selective,source=any,group=any-bidir,originator=192.0.2.1"),
            (V4, 4, "020c RD 0000fde8 PE6", 4, "leaf,originator=2001:db8::1,for=inter-as,as=65000"),
            (V4, 4, "0316 RD FLOW PE c0000202", 4, "leaf,originator=192.0.2.2,for=selective,FLOW,originator=192.0.2.1"),
            (
                V4,
                4,
                "0000000000000000 FLOW PE c0000202",
                2,
                "leaf,originator=192.0.2.2,for=global,FLOW,ingress=192.0.2.1",
            ),
            (
                V4,
                4,
                "ffffffffffffffff 04 0a000001 04 ef010101 PE c0000202",
                2,
                "leaf,originator=192.0.2.2,for=global,rp=10.0.0.1,group=239.1.1.1,ingress=192.0.2.1",
            ),
            (
                V6,
                5,
                "RD 80 PE6 80 ff0e0000000000000000000000000001",
                2,
                "source-active,source=2001:db8::1,group=ff0e::1",
            ),
            (V4, 6, "RD 0000fde8 20 0a000001 20 ef010101", 2, "shared-join,as=65000,rp=10.0.0.1,group=239.1.1.1"),
            (V4, 7, "RD 0000fde8 FLOW", 2, "source-join,as=65000,FLOW"),
            (V4, 0x43, "RD FEC PE", 2, "mldp-selective,FEC,originator=192.0.2.1"),
            (
                V4,
                0x44,
                "431d RD FEC PE c0000202",
                4,
                "mldp-leaf,originator=192.0.2.2,for=mldp-selective,FEC,originator=192.0.2.1",
            ),
            (
                V4,
                0x44,
                "0000000000000000 FEC PE c0000202",
                2,
                "mldp-leaf,originator=192.0.2.2,for=global,FEC,ingress=192.0.2.1",
            ),
            (V4, 0x47, "RD 0000fde8 FEC", 2, "mldp-join,as=65000,FEC"),
            (
                V4,
                0x47,
                "RD 0000fde8 08 001d 08 0a00000100000002 0001 ff",
                2,
                "mldp-join,as=65000,fec=mp2mp-down,mt-root=0a00000100000002,opaque=ff",
            ),
        ] {
            let nlri = nlri(kind, body);
            assert_eq!((codec.length(&nlri), codec.check(&nlri)), (Some(nlri.len()), Soundness::Sound), "{name}");
            assert_eq!(codec.rd_offset(&nlri), Some(rd_offset), "{name}");
            let name = name.replace("FEC", "fec=p2mp,root=10.0.0.1,opaque=01000400000009");
            assert_eq!(codec.describe(&nlri).name, name.replace("FLOW", "source=10.0.0.1,group=232.1.1.1"));
        }
    }

    #[test]
    fn a_route_is_found_under_its_group() {
        assert_eq!(V4.describe(&nlri(7, "RD 0000fde8 FLOW")).prefix, "232.1.1.1/32".parse().ok());
        assert_eq!(V4.describe(&nlri(3, "RD 00 00 PE")).prefix, None);
    }

    #[test]
    fn fields_that_do_not_fill_the_length_are_malformed() {
        for (codec, kind, body, fault) in [
            (V4, 1, "RD", "no originator"),
            (V4, 1, "RD PE 00", "an originator of five octets"),
            (V4, 2, "RD 0000fde8 00", "an octet too many"),
            (V4, 3, "RD 18 0a0000 20 e8010101 PE", "a source of 24 bits"),
            (V6, 7, "RD 0000fde8 FLOW", "IPv4 under the AFI of IPv6"),
            (V4, 4, "", "no route key"),
            (V4, 4, "020c RD 0000fde8", "a leaf with no originator"),
            (V4, 4, "02ff RD 0000fde8 PE", "a route key that overruns"),
            (V4, 4, "0412 020c RD 0000fde8 PE PE", "a leaf for a leaf"),
            (V4, 4, "0000000000000000 FLOW PE PE6", "PEs of two families"),
            (V4, 0x47, "RD 0000fde8", "no FEC"),
            (V6, 0x47, "RD 0000fde8 FEC", "an IPv4 root under the AFI of IPv6"),
        ] {
            assert_eq!(codec.check(&nlri(kind, body)), Soundness::Malformed, "{fault}");
        }
    }

    #[test]
    fn other_types_and_their_leaves_are_unknown() {
        for (kind, body) in [(0, ""), (8, "RD PE"), (0x45, "RD"), (4, "0808 RD PE")] {
            assert_eq!(V4.check(&nlri(kind, body)), Soundness::UnknownType);
        }
    }
}
