//! The routes that a VRF originates.

use std::fmt;
use std::net::{Ipv4Addr, Ipv6Addr};
use std::str::FromStr;
use std::sync::Arc;

use ipnet::{IpNet, Ipv4Net, Ipv6Net};

use crate::lab::messages::{PathAttributes, Reach, next_hop};
use crate::wire::attribute::{Attribute, OPTIONAL, TRANSITIVE, code};
use crate::wire::names::strip_prefix_ignoring_case;
use crate::wire::{
    Destination, EvpnKey, Family, Label, MacAddress, ParseError, RouteDistinguisher, RouteKey, RouteTarget,
    UpdateWriter, evpn,
};

// EVPN route types (RFC 7432, section 7).
pub const AUTO_DISCOVERY: u8 = 1;
pub const MULTICAST: u8 = 3;
pub const SEGMENT: u8 = 4;

const INGRESS_REPLICATION: u8 = 6;

/// An Ethernet segment identifier.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Esi([u8; 10]);

impl Esi {
    fn parse(text: &str) -> Option<Self> {
        let octets = text.trim().split(':').map(|octet| u8::from_str_radix(octet, 16).ok());
        octets.collect::<Option<Vec<_>>>()?.try_into().ok().map(Self)
    }
}

impl fmt::Display for Esi {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0.map(|octet| format!("{octet:02x}")).join(":"))
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Route {
    Plain(Reach),
    /// The CP-ORF draft's form, with MAC length 0. That of RFC 7543 is the plain route to the zero MAC.
    DefaultMac,
    AutoDiscovery(Esi),
    Multicast,
    Segment(Esi),
}

impl Route {
    pub fn family(self) -> Family {
        match self {
            Self::Plain(reach) => reach.family(),
            _ => Family::Evpn,
        }
    }

    /// The prefix of the same length, or the MAC, that lies `steps` further on.
    pub fn advanced(self, steps: u32) -> Option<Self> {
        let advance = |bits: u128, width: u8, spare: u8| {
            let number = bits.checked_shr(spare.into()).unwrap_or(0).checked_add(steps.into())?;
            let fits = number.checked_shr((width - spare).into()).unwrap_or(0) == 0;
            fits.then(|| number.checked_shl(spare.into()).unwrap_or(0))
        };
        Some(Self::Plain(match self {
            _ if steps == 0 => return Some(self),
            Self::Plain(Reach::Prefix(IpNet::V4(net))) => {
                let bits = advance(net.addr().to_bits().into(), 32, 32 - net.prefix_len())?;
                Reach::Prefix(Ipv4Net::new_assert(Ipv4Addr::from_bits(bits as u32), net.prefix_len()).into())
            }
            Self::Plain(Reach::Prefix(IpNet::V6(net))) => {
                let bits = advance(net.addr().to_bits(), 128, 128 - net.prefix_len())?;
                Reach::Prefix(Ipv6Net::new_assert(Ipv6Addr::from_bits(bits), net.prefix_len()).into())
            }
            Self::Plain(Reach::Mac(mac)) => {
                Reach::Mac(MacAddress(*advance(mac.to_bits().into(), 48, 0)?.to_be_bytes().last_chunk()?))
            }
            _ => return None,
        }))
    }

    /// Writes the NLRI; without a label, the one that withdraws it.
    pub fn write(self, rd: RouteDistinguisher, label: Option<Label>, router: Ipv4Addr, out: &mut Vec<u8>) {
        const NO_TAG: &[u8] = &[0; 4];
        let (label_field, router) = (label.map_or([0; 3], |label| label.0), router.octets());
        let (route_type, fields) = match self {
            Self::Plain(reach) => return reach.write(rd, label, out),
            Self::AutoDiscovery(esi) => (AUTO_DISCOVERY, [&esi.0[..], NO_TAG, &label_field].concat()),
            // The ESI, the tag, the MAC and both lengths are zero.
            Self::DefaultMac => (evpn::MAC_IP, [&[0; 22][..], &label_field].concat()),
            Self::Multicast => (MULTICAST, [NO_TAG, &[32], &router].concat()),
            Self::Segment(esi) => (SEGMENT, [&esi.0[..], &[32], &router].concat()),
        };
        out.extend([route_type, 8 + fields.len() as u8]);
        out.extend(rd.0.to_be_bytes());
        out.extend(fields);
    }
}

impl fmt::Display for Route {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Plain(Reach::Prefix(prefix)) => prefix.fmt(f),
            Self::Plain(Reach::Mac(mac)) => mac.fmt(f),
            Self::DefaultMac => f.pad("default-mac"),
            Self::AutoDiscovery(esi) => write!(f, "auto-discovery {esi}"),
            Self::Multicast => f.pad("multicast"),
            Self::Segment(esi) => write!(f, "segment {esi}"),
        }
    }
}

/// Reads the EVPN routes. Prefixes have a reader of their own, with better advice.
impl FromStr for Route {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let refuse = |advice| ParseError::new(text, "a route", advice);
        let esi = |rest| Esi::parse(rest).ok_or_else(|| refuse("end it with an ESI: ten octets, with colons between"));
        let after = |word| strip_prefix_ignoring_case(text, word);
        if let Some(rest) = after("auto-discovery") {
            return esi(rest).map(Self::AutoDiscovery);
        }
        if let Some(rest) = after("segment") {
            return esi(rest).map(Self::Segment);
        }
        let is_named = |route: &Self| route.to_string().eq_ignore_ascii_case(text);
        if let Some(route) = [Self::DefaultMac, Self::Multicast].into_iter().find(is_named) {
            return Ok(route);
        }
        // Twelve digits with dots between would pass for a MAC.
        if text.split('.').count() == 4 || text.parse::<Ipv6Addr>().is_ok() {
            return Err(refuse("a prefix needs its length, as in 192.0.2.1/32"));
        }
        text.parse().map(|mac| Self::Plain(Reach::Mac(mac))).map_err(|_| {
            refuse("write a prefix, a MAC address, default-mac, multicast, auto-discovery ESI or segment ESI")
        })
    }
}

/// A received EVPN route, as the file would spell it.
pub fn describe_evpn(key: &EvpnKey) -> String {
    let mut nlri = Vec::new();
    key.write_withdrawal(Family::Evpn, RouteDistinguisher(0), None, &mut nlri);
    let fields = &nlri[10..];
    let esi = || Esi(fields.first_chunk().copied().unwrap_or_default());
    match key.destination() {
        Destination::Mac(mac) if mac == MacAddress::default() => Route::DefaultMac.to_string(),
        Destination::Mac(mac) => mac.to_string(),
        Destination::EvpnType(AUTO_DISCOVERY) => Route::AutoDiscovery(esi()).to_string(),
        Destination::EvpnType(MULTICAST) => Route::Multicast.to_string(),
        Destination::EvpnType(SEGMENT) => Route::Segment(esi()).to_string(),
        _ => format!("type {}", nlri[0]),
    }
}

/// Routes of one family that share all their attributes.
#[derive(Debug, PartialEq, Eq)]
pub struct RouteGroup {
    pub family: Family,
    pub rd: RouteDistinguisher,
    pub label: Label,
    pub targets: Arc<[RouteTarget]>,
    /// An inclusive multicast route stands alone, since it alone names a tunnel.
    pub routes: Vec<Route>,
}

impl RouteGroup {
    /// Starts the UPDATEs that announce these routes.
    pub fn begin(&self, router: Ipv4Addr, writer: &mut UpdateWriter) {
        writer.announce(self.family, &next_hop(self.family, router.into()), |out| {
            PathAttributes { targets: &self.targets, ..PathAttributes::default() }.write(out);
            // RFC 7432, section 11.2.
            if self.routes == [Route::Multicast] {
                let tunnel = [&[0, INGRESS_REPLICATION][..], &self.label.0, &router.octets()].concat();
                Attribute::new(OPTIONAL | TRANSITIVE, code::PMSI_TUNNEL, &tunnel).write(out);
            }
        });
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn route(text: &str) -> Route {
        text.parse().map_or_else(|_| text.parse().unwrap(), |prefix| Route::Plain(Reach::Prefix(prefix)))
    }

    #[test]
    fn a_series_steps_by_the_size_of_its_prefix_and_stops_at_the_end() {
        for (first, steps, last) in [
            ("10.0.255.0/24", 2, Some("10.1.1.0/24")),
            ("2001:db8::/48", 16, Some("2001:db8:10::/48")),
            ("02:00:00:00:00:ff", 1, Some("02:00:00:00:01:00")),
            ("0.0.0.0/0", 0, Some("0.0.0.0/0")),
            ("0.0.0.0/0", 1, None),
            ("::/0", 1, None),
            ("255.255.255.0/24", 1, None),
            ("ffff:ffff:ffff:ffff:ffff:ffff:ffff:ffff/128", 1, None),
            ("ff:ff:ff:ff:ff:ff", 1, None),
            ("multicast", 1, None),
        ] {
            assert_eq!(route(first).advanced(steps), last.map(route), "{first}");
        }
    }

    #[test]
    fn evpn_routes_have_the_layouts_of_rfc_7432() {
        for (text, head, fields) in [
            ("auto-discovery 00:01:02:03:04:05:06:07:08:09", "0119", "00010203040506070809 00000000 000101"),
            ("default-mac", "0221", "00000000000000000000 00000000 00 000000000000 00 000101"),
            ("multicast", "0311", "00000000 20 c0000201"),
            ("segment 00:01:02:03:04:05:06:07:08:09", "0417", "00010203040506070809 20 c0000201"),
        ] {
            let mut nlri = Vec::new();
            route(text).write(RouteDistinguisher(7), Some(Label::new(16)), Ipv4Addr::new(192, 0, 2, 1), &mut nlri);
            let written: String = nlri.iter().map(|octet| format!("{octet:02x}")).collect();
            assert_eq!(written, format!("{head}0000000000000007{}", fields.replace(' ', "")));
            assert_eq!(route(text).to_string(), text);
        }
    }

    #[test]
    fn an_address_without_a_length_is_not_taken_for_a_mac() {
        assert!("192.168.100.200".parse::<Route>().unwrap_err().to_string().contains("needs its length"));
    }
}
