//! The model's routes on the wire: the three VPN families, one without RDs, and one with opaque keys.

use ipnet::{IpNet, Ipv4Net};

use crate::lab::messages;
use crate::wire::attribute::{Attribute, OPTIONAL, TRANSITIVE, code};
use crate::wire::route_fields::RouteFields;
use crate::wire::{Family, Label, MacAddress, Nlri, RouteDistinguisher, Update};

pub const FAMILIES: [Family; 5] = [Family::Vpnv4, Family::Vpnv6, Family::Evpn, Family::Ipv4, Family::Vpls];

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reach {
    /// In VPNv4 or VPNv6.
    Prefix(IpNet),
    Mac(MacAddress),
    /// Its RD is zero.
    Unicast(Ipv4Net),
    /// The label block of a VPLS site.
    Site(u8),
}

impl Reach {
    pub fn family(self) -> Family {
        match self {
            Self::Prefix(prefix) => messages::Reach::Prefix(prefix).family(),
            Self::Mac(_) => Family::Evpn,
            Self::Unicast(_) => Family::Ipv4,
            Self::Site(_) => Family::Vpls,
        }
    }

    pub fn prefix(self) -> Option<IpNet> {
        match self {
            Self::Prefix(prefix) => Some(prefix),
            Self::Unicast(prefix) => Some(prefix.into()),
            Self::Mac(_) | Self::Site(_) => None,
        }
    }

    /// Without a label, the NLRI that withdraws it.
    pub fn write(self, rd: RouteDistinguisher, label: Option<Label>, out: &mut Vec<u8>) {
        match self {
            Self::Prefix(prefix) => messages::Reach::Prefix(prefix).write(rd, label, out),
            Self::Mac(mac) => messages::Reach::Mac(mac).write(rd, label, out),
            Self::Unicast(prefix) => {
                out.push(prefix.prefix_len());
                out.extend(&prefix.addr().octets()[..prefix.prefix_len().div_ceil(8).into()]);
            }
            Self::Site(site) => {
                let base = label.map_or([0; 3], |label| label.0);
                out.extend([&[0, 17][..], &rd.0.to_be_bytes(), &[0, site, 0, 1, 0, 8], &base].concat());
            }
        }
    }

    pub fn read(family: Family, nlri: Nlri<'_>) -> Self {
        let fields = RouteFields::of(family, nlri.bytes);
        match (family, fields.prefix) {
            (Family::Ipv4, Some(IpNet::V4(prefix))) => Self::Unicast(prefix),
            (Family::Vpnv4 | Family::Vpnv6, Some(prefix)) => Self::Prefix(prefix),
            (Family::Evpn, None) => Self::Mac(fields.mac.unwrap()),
            (Family::Vpls, None) => Self::Site(nlri.bytes[11]),
            _ => panic!("nobody has sent {family} {fields}"),
        }
    }
}

/// A label tells the model's paths apart. A unicast route has none, and so carries it in a large community.
pub fn write_unicast_label(label: Label, attributes: &mut Vec<u8>) {
    let community = [&[0; 9][..], &label.0].concat();
    Attribute::new(OPTIONAL | TRANSITIVE, code::LARGE_COMMUNITIES, &community).write(attributes);
}

pub fn label_of(family: Family, nlri: Nlri<'_>, update: &Update<'_>) -> [u8; 3] {
    let label = match family {
        Family::Ipv4 => update.attribute(code::LARGE_COMMUNITIES).and_then(|it| it.value.last_chunk()),
        Family::Vpnv4 | Family::Vpnv6 => nlri.bytes[1..].first_chunk(),
        _ => nlri.bytes.last_chunk(),
    };
    label.copied().unwrap_or_default()
}
