//! Link-State NLRI of SAFI 71 (RFC 9552, section 5.2).
//!
//! A propagator checks only the framing and the order of TLVs (section 8.2.2), and passes on NLRI types and TLVs that
//! it does not know. These, and known TLVs of an unexpected length, are named in hexadecimal, so that no two routes
//! have one name.

use std::net::Ipv4Addr;

use ipnet::IpNet;

use super::codec::{Codec, Description, Soundness};
use super::words::{Name, address, hex_digits, padded_address};
use crate::wire::attribute;
use crate::wire::reader::Reader;

const NODE: u16 = 1;
const LINK: u16 = 2;
const IPV4_PREFIX: u16 = 3;
const IPV6_PREFIX: u16 = 4;

const LOCAL_NODE: u16 = 256;
const REMOTE_NODE: u16 = 257;
const LINK_IDENTIFIERS: u16 = 258;
const IPV4_INTERFACE: u16 = 259;
const IPV4_NEIGHBOR: u16 = 260;
const IPV6_INTERFACE: u16 = 261;
const IPV6_NEIGHBOR: u16 = 262;
const MULTI_TOPOLOGY: u16 = 263;
const OSPF_ROUTE_TYPE: u16 = 264;
const IP_REACHABILITY: u16 = 265;

const AUTONOMOUS_SYSTEM: u16 = 512;
const BGP_LS_IDENTIFIER: u16 = 513;
const OSPF_AREA: u16 = 514;
const IGP_ROUTER_ID: u16 = 515;

/// The Protocol-ID and the Identifier.
const BEFORE_DESCRIPTORS: usize = 9;

/// Protocol-IDs 1 to 6.
const PROTOCOL_NAMES: [&str; 6] = ["isis-l1", "isis-l2", "ospfv2", "direct", "static", "ospfv3"];
/// OSPF route types 1 to 6.
const OSPF_ROUTE_TYPE_NAMES: [&str; 6] = ["intra-area", "inter-area", "external-1", "external-2", "nssa-1", "nssa-2"];

pub struct LinkState;

/// Section 5.1. An NLRI has this form too.
#[derive(Clone, Copy)]
struct Tlv<'a> {
    kind: u16,
    value: &'a [u8],
}

impl<'a> Tlv<'a> {
    fn read(reader: &mut Reader<'a>) -> Option<Self> {
        let (kind, length) = (reader.u16()?, reader.u16()?);
        Some(Self { kind, value: reader.take(length.into())? })
    }

    fn is_node_descriptor(self) -> bool {
        matches!(self.kind, LOCAL_NODE | REMOTE_NODE)
    }
}

/// Up to the first that overruns.
fn each_tlv(bytes: &[u8]) -> impl Iterator<Item = Tlv<'_>> {
    let mut reader = Reader(bytes);
    std::iter::from_fn(move || Tlv::read(&mut reader))
}

fn is_whole_tlvs(bytes: &[u8]) -> bool {
    attribute::each_tlv::<2>(bytes).all(|tlv| tlv.is_some())
}

/// Whether TLVs fill the BGP-LS attribute exactly. Their order is free (section 5.1).
pub fn attribute_is_sound(value: &[u8]) -> bool {
    is_whole_tlvs(value)
}

/// In order of type, length and value (section 5.1).
fn descriptors_are_sound(descriptors: &[u8]) -> bool {
    is_whole_tlvs(descriptors)
        && each_tlv(descriptors).is_sorted_by_key(|tlv| (tlv.kind, tlv.value.len(), tlv.value))
        && each_tlv(descriptors).all(|tlv| !tlv.is_node_descriptor() || node_is_sound(tlv.value))
}

/// In order of type, and no type twice (section 5.2.1.4).
fn node_is_sound(sub_tlvs: &[u8]) -> bool {
    is_whole_tlvs(sub_tlvs) && each_tlv(sub_tlvs).is_sorted_by(|first, second| first.kind < second.kind)
}

/// `names` begins with that of code 1.
fn name_or_number(names: &[&str], code: u8) -> String {
    names.get(usize::from(code).wrapping_sub(1)).map_or_else(|| code.to_string(), |name| name.to_string())
}

/// An address, an OSPF pseudonode, or an IS-IS system or pseudonode (section 5.2.1.4).
fn router_id(value: &[u8]) -> Option<String> {
    match value.len() {
        6 | 7 => Some(value.chunks(2).map(hex_digits).collect::<Vec<_>>().join(".")),
        8 => Some(format!("{}-{}", address(&value[..4])?, address(&value[4..])?)),
        _ => Some(address(value)?.to_string()),
    }
}

fn node_field(sub_tlv: Tlv<'_>) -> Option<(&'static str, String)> {
    let number = sub_tlv.value.try_into().ok().map(u32::from_be_bytes);
    Some(match sub_tlv.kind {
        AUTONOMOUS_SYSTEM => ("as", number?.to_string()),
        BGP_LS_IDENTIFIER => ("ls-id", number?.to_string()),
        OSPF_AREA => ("area", Ipv4Addr::from(number?).to_string()),
        IGP_ROUTER_ID => ("router", router_id(sub_tlv.value)?),
        _ => return None,
    })
}

fn name_node(name: &mut Name, side: &str, sub_tlvs: &[u8]) {
    for sub_tlv in each_tlv(sub_tlvs) {
        match node_field(sub_tlv) {
            Some((field, value)) => name.field(format_args!("{side}{field}"), value),
            None => name.field(format_args!("{side}sub-tlv{}", sub_tlv.kind), hex_digits(sub_tlv.value)),
        }
    }
}

/// A link or prefix descriptor (sections 5.2.2 and 5.2.3), other than the prefix itself.
fn descriptor_field(tlv: Tlv<'_>) -> Option<(&'static str, String)> {
    let mut reader = Reader(tlv.value);
    Some(match (tlv.kind, tlv.value.len()) {
        (LINK_IDENTIFIERS, 8) => ("link-ids", format!("{}/{}", reader.u32()?, reader.u32()?)),
        (IPV4_INTERFACE, 4) | (IPV6_INTERFACE, 16) => ("interface", address(tlv.value)?.to_string()),
        (IPV4_NEIGHBOR, 4) | (IPV6_NEIGHBOR, 16) => ("neighbor", address(tlv.value)?.to_string()),
        (MULTI_TOPOLOGY, 2) => ("topology", reader.u16()?.to_string()),
        (OSPF_ROUTE_TYPE, 1) => ("route-type", name_or_number(&OSPF_ROUTE_TYPE_NAMES, reader.u8()?)),
        _ => return None,
    })
}

/// Section 5.2.3.2, with any trailing bits as they came.
fn reachable_prefix(nlri_type: u16, tlv: Tlv<'_>) -> Option<IpNet> {
    let (IPV4_PREFIX | IPV6_PREFIX, IP_REACHABILITY, [bits, octets @ ..]) = (nlri_type, tlv.kind, tlv.value) else {
        return None;
    };
    if octets.len() != usize::from(bits.div_ceil(8)) {
        return None;
    }
    IpNet::new(padded_address(octets, nlri_type == IPV6_PREFIX)?, *bits).ok()
}

/// `None` for an unknown type.
fn describe_known(nlri: Tlv<'_>) -> Option<Description> {
    let (kind, local_side) = match nlri.kind {
        NODE => ("node", ""),
        LINK => ("link", "local-"),
        IPV4_PREFIX => ("ipv4-prefix", ""),
        IPV6_PREFIX => ("ipv6-prefix", ""),
        _ => return None,
    };
    let mut reader = Reader(nlri.value);
    let mut name = Name::new(kind);
    name.field("protocol", name_or_number(&PROTOCOL_NAMES, reader.u8()?));
    name.field("instance", reader.u64()?);
    let (mut prefix, mut previous) = (None, None);
    for tlv in each_tlv(reader.0) {
        // An empty node would leave no trace in the name, and a second would merge with the first.
        if tlv.is_node_descriptor() && !tlv.value.is_empty() && previous != Some(tlv.kind) {
            name_node(&mut name, if tlv.kind == LOCAL_NODE { local_side } else { "remote-" }, tlv.value);
        } else if let Some(reachable) = reachable_prefix(nlri.kind, tlv) {
            name.field("prefix", reachable);
            prefix = Some(reachable.trunc());
        } else if let Some((field, value)) = descriptor_field(tlv) {
            name.field(field, value);
        } else {
            name.field(format_args!("tlv{}", tlv.kind), hex_digits(tlv.value));
        }
        previous = Some(tlv.kind);
    }
    Some(Description { name: name.finish(), prefix, label_field: None })
}

impl Codec for LinkState {
    fn length(&self, bytes: &[u8]) -> Option<usize> {
        let [_, _, high, low] = Reader(bytes).array()?;
        Some(4 + usize::from(u16::from_be_bytes([high, low])))
    }

    fn check(&self, nlri: &[u8]) -> Soundness {
        let is_sound = match Tlv::read(&mut Reader(nlri)) {
            Some(Tlv { kind: NODE..=IPV6_PREFIX, value }) => {
                value.get(BEFORE_DESCRIPTORS..).is_some_and(descriptors_are_sound)
            }
            Some(_) => true,
            None => false,
        };
        if is_sound { Soundness::Sound } else { Soundness::Malformed }
    }

    fn describe(&self, nlri: &[u8]) -> Description {
        let Some(nlri) = Tlv::read(&mut Reader(nlri)) else { return Description::default() };
        describe_known(nlri).unwrap_or_else(|| {
            let mut name = Name::new("unknown");
            name.field("type", nlri.kind);
            name.field("value", hex_digits(nlri.value));
            Description { name: name.finish(), prefix: None, label_field: None }
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::reader::hex;

    /// Of IS-IS level 2 and instance 7.
    fn nlri(kind: u16, descriptors: &str) -> Vec<u8> {
        hex(&format!("{kind:04x} {:04x} 02 0000000000000007 {descriptors}", 9 + hex(descriptors).len()))
    }

    #[test]
    fn a_route_is_named_by_its_descriptors() {
        for (kind, descriptors, name) in [
            (1, "0100 0012 0200 0004 0000fde8 0203 0006 192000002001", "node,*,as=65000,router=1920.0000.2001"),
            (
                1,
                "0100 0014 0202 0004 00000000 0203 0008 c0000201 0a000001",
                "node,*,area=0.0.0.0,router=192.0.2.1-10.0.0.1",
            ),
            (
                2,
                "0100 000a 0203 0006 192000002001  0101 000b 0203 0007 19200000200102  0103 0004 0a000001",
                "link,*,local-router=1920.0000.2001,remote-router=1920.0000.2001.02,interface=10.0.0.1",
            ),
            (2, "0102 0008 00000001 00000002  0107 0002 0002", "link,*,link-ids=1/2,topology=2"),
            (3, "0108 0001 01  0109 0003 100a01", "ipv4-prefix,*,route-type=intra-area,prefix=10.1.0.0/16"),
            (4, "0109 0005 2020010db8", "ipv6-prefix,*,prefix=2001:db8::/32"),
            // What is unknown, or wrong only in its meaning, is sound (section 8.2.2).
            (
                1,
                "0100 000a 0200 0001 05 0258 0001 ab  0400 0001 ff  0400 0002 0000",
                "node,*,sub-tlv512=05,sub-tlv600=ab,tlv1024=ff,tlv1024=0000",
            ),
            (1, "0100 0000  0100 0008 0200 0004 0000fde8", "node,*,tlv256=,tlv256=020000040000fde8"),
            (3, "0109 0002 180a", "ipv4-prefix,*,tlv265=180a"),
            (9, "ff", "unknown,type=9,value=020000000000000007ff"),
        ] {
            let nlri = nlri(kind, descriptors);
            assert_eq!(
                (LinkState.length(&nlri), LinkState.check(&nlri)),
                (Some(nlri.len()), Soundness::Sound),
                "{name}"
            );
            assert_eq!(LinkState.describe(&nlri).name, name.replace('*', "protocol=isis-l2,instance=7"));
        }
    }

    #[test]
    fn a_prefix_route_is_found_under_its_prefix() {
        assert_eq!(LinkState.describe(&nlri(3, "0109 0002 070b")).prefix, "10.0.0.0/7".parse().ok());
    }

    #[test]
    fn broken_framing_or_order_is_malformed() {
        assert_eq!(LinkState.check(&hex("0001 0001 02")), Soundness::Malformed);
        for (descriptors, fault) in [
            ("0103 0004 0a0000", "a TLV overruns"),
            ("0103 0000 01", "an octet is left"),
            ("0104 0000  0103 0000", "types descend"),
            ("0400 0002 0000  0400 0001 ff", "lengths descend"),
            ("0400 0001 02  0400 0001 01", "values descend"),
            ("0100 0004 0200 0004", "a sub-TLV overruns"),
            ("0101 0008 0203 0000 0200 0000", "sub-TLVs descend"),
            ("0100 0009 0203 0000 0203 0001 01", "a sub-TLV twice"),
        ] {
            assert_eq!(LinkState.check(&nlri(2, descriptors)), Soundness::Malformed, "{fault}");
        }
    }

    #[test]
    fn the_attribute_is_whole_tlvs_in_any_order() {
        for (value, is_sound) in
            [("", true), ("0447 0001 0a  0402 0002 7231", true), ("0402 0003 7231", false), ("04", false)]
        {
            assert_eq!(attribute_is_sound(&hex(value)), is_sound, "{value}");
        }
    }
}
