//! The fields of an NLRI by name, for operators to read and to search by.

use std::fmt;
use std::net::IpAddr;

use ipnet::IpNet;

use super::evpn::{IP_PREFIX, LEAF, MAC_IP};
use super::nlri::with_key;
use super::reader::Reader;
use super::{Destination, Encoding, Family, MacAddress, RouteKey};

/// EVPN route types 1 to 11.
pub const EVPN_TYPE_NAMES: [&str; 11] = [
    "auto-discovery",
    "mac-ip",
    "multicast",
    "segment",
    "ip-prefix",
    "selective",
    "join-sync",
    "leave-sync",
    "region-pmsi",
    "selective-pmsi",
    "leaf",
];

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Esi([u8; 10]);

impl fmt::Display for Esi {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0.map(|octet| format!("{octet:02x}")).join(":"))
    }
}

/// It displays as the route's name under its RD: the fields of the key, in one word that a shell leaves alone.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct RouteFields {
    /// Of a route with an opaque key, which has no fields but a prefix and a label.
    name: Option<String>,
    pub evpn_type: Option<u8>,
    pub esi: Option<Esi>,
    pub tag: Option<u32>,
    pub mac: Option<MacAddress>,
    /// Also the host of a MAC/IP route.
    pub prefix: Option<IpNet>,
    pub source: Option<IpAddr>,
    pub group: Option<IpAddr>,
    pub originator: Option<IpAddr>,
    pub gateway: Option<IpAddr>,
    pub region: Option<u64>,
    /// Of a Leaf A-D route, the route that it answers.
    pub answered: Option<Box<Self>>,
    /// Whole fields of 24 bits. An MPLS label is the top 20 of them, and a VNI all.
    pub label_fields: [Option<u32>; 2],
}

impl RouteFields {
    /// `nlri` came out of a checked block, and has an RD to stand under.
    pub fn of(family: Family, nlri: &[u8]) -> Self {
        let mut fields = Self::default();
        match family.encoding() {
            Encoding::Prefix(layout) => {
                let destination = with_key!(family, Key => Key::read(family, nlri).0.destination(), return fields);
                if let Destination::Prefix(prefix) = destination {
                    fields.prefix = Some(prefix);
                }
                fields.label_fields[0] = label_field(&mut Reader(&nlri[1..])).filter(|_| layout.has_label());
            }
            Encoding::Evpn => {
                fields.read_evpn(&mut Reader(nlri));
            }
            Encoding::Opaque(codec) => {
                let described = codec.describe(nlri);
                (fields.name, fields.prefix) = (Some(described.name), described.prefix);
                fields.label_fields[0] = described.label_field;
            }
            Encoding::Membership => {}
        }
        fields
    }

    fn read_evpn(&mut self, reader: &mut Reader<'_>) -> Option<()> {
        let [kind, _length] = reader.array()?;
        self.evpn_type = Some(kind);
        if kind == LEAF {
            let length = 2 + usize::from(*reader.0.get(1)?);
            self.answered = Some(Box::new(Self::of(Family::Evpn, reader.take(length)?)));
            self.originator = originator(reader);
            return Some(());
        }
        let _rd = reader.u64()?;
        if !matches!(kind, 3 | 6 | 9 | 10) {
            self.esi = Some(Esi(reader.array()?));
        }
        if kind != 4 {
            self.tag = Some(reader.u32()?);
        }
        match kind {
            1 => {}
            9 => self.region = reader.u64(),
            MAC_IP => {
                let (bits, mac) = (reader.u8()?, MacAddress(reader.array()?));
                self.mac = (bits > 0).then_some(mac);
                self.prefix = counted_address(reader).map(IpNet::from);
            }
            IP_PREFIX => {
                let length = reader.u8()?;
                let octets = reader.0.len().saturating_sub(3) / 2;
                self.prefix = IpNet::new(address(reader, octets)?, length).ok();
                self.gateway = address(reader, octets).filter(|gateway| !gateway.is_unspecified());
            }
            _ => {
                if kind >= 6 {
                    (self.source, self.group) = (counted_address(reader), counted_address(reader));
                }
                self.originator = originator(reader);
                return Some(());
            }
        }
        self.label_fields = [label_field(reader), label_field(reader)];
        Some(())
    }
}

fn address(reader: &mut Reader<'_>, octets: usize) -> Option<IpAddr> {
    match octets {
        4 => reader.array::<4>().map(IpAddr::from),
        16 => reader.array::<16>().map(IpAddr::from),
        _ => None,
    }
}

fn counted_address(reader: &mut Reader<'_>) -> Option<IpAddr> {
    let bits = reader.u8()?;
    address(reader, usize::from(bits / 8))
}

/// Its length is in bits, or in the types of RFC 9572 perhaps in octets.
fn originator(reader: &mut Reader<'_>) -> Option<IpAddr> {
    let length = reader.u8()?;
    address(reader, usize::from(if length < 32 { length } else { length / 8 }))
}

fn label_field(reader: &mut Reader<'_>) -> Option<u32> {
    reader.array().map(|[high, middle, low]| u32::from_be_bytes([0, high, middle, low]))
}

impl fmt::Display for RouteFields {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fn field(f: &mut fmt::Formatter<'_>, name: &str, value: Option<impl fmt::Display>) -> fmt::Result {
            value.map_or(Ok(()), |value| write!(f, ",{name}={value}"))
        }
        if let Some(name) = &self.name {
            return f.write_str(name);
        }
        let Some(kind) = self.evpn_type else { return self.prefix.map_or(Ok(()), |prefix| prefix.fmt(f)) };
        f.write_str(EVPN_TYPE_NAMES.get(usize::from(kind).wrapping_sub(1)).unwrap_or(&"unknown"))?;
        field(f, "esi", self.esi.filter(|_| !matches!(kind, MAC_IP | IP_PREFIX)))?;
        field(f, "tag", self.tag)?;
        field(f, "mac", self.mac)?;
        field(f, "ip", self.prefix.filter(|_| kind == MAC_IP).map(|host| host.addr()))?;
        field(f, "prefix", self.prefix.filter(|_| kind == IP_PREFIX))?;
        field(f, "source", self.source)?;
        field(f, "group", self.group)?;
        field(f, "region", self.region.map(|region| format!("{region:#018x}")))?;
        field(f, "originator", self.originator)?;
        field(f, "for", self.answered.as_ref())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::reader::hex;

    #[test]
    fn each_evpn_type_is_named_by_its_key() {
        let (esi, named) = ("00112233445566778899", "esi=00:11:22:33:44:55:66:77:88:99");
        for (kind, fields, name, label) in [
            (1, "ESI 00000005 000641", "auto-discovery,ESI,tag=5", Some(0x641)),
            (2, "ESI 00000005 30 020000000001 00 000064", "mac-ip,tag=5,mac=02:00:00:00:00:01", Some(100)),
            (2, "ESI 00000005 00 000000000000 20 0a000001 000064 0000c8", "mac-ip,tag=5,ip=10.0.0.1", Some(100)),
            (3, "00000005 20 c0000201", "multicast,tag=5,originator=192.0.2.1", None),
            (4, "ESI 20 c0000201", "segment,ESI,originator=192.0.2.1", None),
            (5, "ESI 00000000 18 0a000100 00000000 000064", "ip-prefix,tag=0,prefix=10.0.1.0/24", Some(100)),
            (6, "00000005 00 20 e8000001 20 c0000201 02", "selective,tag=5,group=232.0.0.1,originator=192.0.2.1", None),
            (
                8,
                "ESI 00000005 20 0a000001 20 e8000001 20 c0000201 00000000 01 04",
                "leave-sync,ESI,tag=5,source=10.0.0.1,group=232.0.0.1,originator=192.0.2.1",
                None,
            ),
        ] {
            let fields = hex(&fields.replace("ESI", esi));
            let read = RouteFields::of(Family::Evpn, &[&[kind, 8 + fields.len() as u8][..], &[0; 8], &fields].concat());
            assert_eq!((read.to_string(), read.label_fields[0]), (name.replace("ESI", named), label));
        }
    }
}
