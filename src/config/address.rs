//! Where a neighbour is: an address or a prefix, and for a link-local one its link (RFC 4007, section 11).

use std::fmt;
use std::net::{IpAddr, Ipv4Addr};
use std::num::NonZeroU32;
use std::str::FromStr;

use ipnet::IpNet;

use crate::wire::ParseError;
use crate::wire::names::serde_as_text;

/// The longest name of an interface in Linux.
const MAX_NAME: usize = 15;

/// An interface. Of two entries that differ only in this, the one with the greater zone applies.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Zone {
    Index(NonZeroU32),
    /// Padded with zeros.
    Name([u8; MAX_NAME]),
}

impl FromStr for Zone {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let refusal = || ParseError::new(text, "a zone", "write an interface's name or index, as in fe80::2%eth1");
        if text.bytes().all(|byte| byte.is_ascii_digit()) {
            return text.parse().map(Self::Index).map_err(|_| refusal());
        }
        if text.len() > MAX_NAME || !text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.@".contains(&byte)) {
            return Err(refusal());
        }
        let mut name = [0; MAX_NAME];
        name[..text.len()].copy_from_slice(text.as_bytes());
        Ok(Self::Name(name))
    }
}

impl fmt::Display for Zone {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Index(index) => index.fmt(f),
            Self::Name(name) => f.pad(String::from_utf8_lossy(name).trim_end_matches('\0')),
        }
    }
}

/// What names a neighbour. Only a link-local address has a zone.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NeighborAddress {
    pub ip: IpAddr,
    pub zone: Option<Zone>,
}

impl NeighborAddress {
    pub fn is_link_local(self) -> bool {
        matches!(self.ip, IpAddr::V6(ip) if ip.is_unicast_link_local())
    }

    /// It is link-local, and does not say on which link.
    pub fn lacks_zone(self) -> bool {
        self.is_link_local() && self.zone.is_none()
    }
}

/// An IPv4-mapped address becomes the IPv4 address.
impl From<IpAddr> for NeighborAddress {
    fn from(ip: IpAddr) -> Self {
        Self { ip: ip.to_canonical(), zone: None }
    }
}

impl From<Ipv4Addr> for NeighborAddress {
    fn from(ip: Ipv4Addr) -> Self {
        IpAddr::V4(ip).into()
    }
}

impl FromStr for NeighborAddress {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let refusal = |advice| ParseError::new(text, "a neighbour's address", advice);
        let (ip, zone) = text.split_once('%').map_or((text, None), |(ip, zone)| (ip, Some(zone)));
        let ip: IpAddr =
            ip.parse().map_err(|_| refusal("write an IP address, as in 192.0.2.1, 2001:db8::1 or fe80::2%eth1"))?;
        let address = Self { zone: zone.map(str::parse).transpose()?, ..ip.into() };
        if address.zone.is_some() && !address.is_link_local() {
            return Err(refusal("only a link-local IPv6 address has a zone, so remove it"));
        }
        Ok(address)
    }
}

impl fmt::Display for NeighborAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.zone {
            Some(zone) => f.pad(&format!("{}%{zone}", self.ip)),
            None => self.ip.fmt(f),
        }
    }
}

serde_as_text!(NeighborAddress);

/// The addresses of a range. A link-local prefix without a zone is on every link.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct NeighborPrefix {
    pub net: IpNet,
    pub zone: Option<Zone>,
}

impl NeighborPrefix {
    /// The zones must be spelled alike.
    pub fn contains(self, address: NeighborAddress) -> bool {
        self.zone == address.zone && self.net.contains(&address.ip)
    }
}

impl From<NeighborAddress> for NeighborPrefix {
    fn from(address: NeighborAddress) -> Self {
        Self { net: address.ip.into(), zone: address.zone }
    }
}

/// A link-local prefix with its zone before the length, as RFC 4007 has it, or after.
impl FromStr for NeighborPrefix {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let refusal = |advice| ParseError::new(text, "a link-local prefix", advice);
        let malformed = || refusal("write one within fe80::/10, as in fe80::%eth1/64");
        let (address, length) = text.split_once('/').ok_or_else(malformed)?;
        let (address, length): (NeighborAddress, _) = match length.split_once('%') {
            Some((length, zone)) => (format!("{address}%{zone}").parse()?, length),
            None => (address.parse()?, length),
        };
        let length = length.parse().ok().filter(|length| *length >= 10 && address.is_link_local());
        let net = length.and_then(|length| IpNet::new(address.ip, length).ok()).ok_or_else(malformed)?;
        if net != net.trunc() {
            return Err(refusal("clear its host bits, as in fe80::%eth1/64"));
        }
        Ok(Self { net, zone: address.zone })
    }
}

impl fmt::Display for NeighborPrefix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", NeighborAddress { ip: self.net.addr(), zone: self.zone }, self.net.prefix_len())
    }
}
