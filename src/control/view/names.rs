//! How an operator names neighbours and routes.

use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;

use ipnet::IpNet;

use crate::config::NeighborAddress;
use crate::control::logging::disguises;
use crate::wire::names::serde_as_text;
use crate::wire::{MacAddress, ParseError, RouteDistinguisher};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum NeighborName {
    Address(NeighborAddress),
    Description(String),
}

impl FromStr for NeighborName {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        match text.parse() {
            Ok(address) => Ok(Self::Address(address)),
            Err(_) if may_be_description(text) => Ok(Self::Description(text.trim().to_owned())),
            Err(error) => Err(error),
        }
    }
}

/// A mistyped address is none.
fn may_be_description(text: &str) -> bool {
    let address = text.trim().split('%').next().unwrap_or_default();
    let is_numeric = address.chars().all(|c| c.is_ascii_digit() || ".:/".contains(c));
    let is_hexadecimal = address.contains(':') && address.chars().all(|c| c.is_ascii_hexdigit() || ".:/".contains(c));
    !is_numeric && !is_hexadecimal
}

impl fmt::Display for NeighborName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Address(address) => address.fmt(f),
            Self::Description(text) => f.pad(text),
        }
    }
}

serde_as_text!(NeighborName);

/// An IP prefix, of which an address alone is the host route.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PrefixText(pub IpNet);

impl FromStr for PrefixText {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        (text.trim().parse::<IpNet>().ok().or_else(|| text.trim().parse::<IpAddr>().ok().map(IpNet::from)))
            .map(|prefix| Self(prefix.trunc()))
            .ok_or_else(|| ParseError::new(text, "a prefix", "write an address and a length, as in 10.1.0.0/24"))
    }
}

impl fmt::Display for PrefixText {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

serde_as_text!(PrefixText);

/// GoBGP's `RD:prefix`. Where the text is an IPv6 prefix too, it is that, unless it has bits past its length.
fn under_rd(text: &str) -> Option<(RouteDistinguisher, RouteName)> {
    if text.parse::<IpAddr>().is_ok() || text.parse::<IpNet>().is_ok_and(|prefix| prefix == prefix.trunc()) {
        return None;
    }
    let (end, _) = text.match_indices(':').nth(1)?;
    Some((text[..end].parse().ok()?, RouteName::of_address(&text[end + 1..])?))
}

/// How an operator names routes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum RouteName {
    /// An address without a length, which the longest match may reach.
    Host(IpAddr),
    Prefix(IpNet),
    Mac(MacAddress),
    /// Any other route as listings print it, in lower case.
    Fields(String),
    /// A host or a prefix.
    UnderRd(RouteDistinguisher, Box<Self>),
}

impl RouteName {
    fn of_address(text: &str) -> Option<Self> {
        text.parse().map(Self::Host).or_else(|_| text.parse().map(|PrefixText(prefix)| Self::Prefix(prefix))).ok()
    }
}

impl FromStr for RouteName {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let name = text.trim().to_ascii_lowercase();
        let is_kind = |kind: &str| kind.starts_with(|first: char| first.is_ascii_alphabetic());
        if name.split_once(',').is_some_and(|(kind, _)| is_kind(kind)) && !name.contains(disguises) {
            return Ok(Self::Fields(name));
        }
        let advice = "write a prefix, a MAC address, or another route as `vpnrr show routes` prints it";
        (under_rd(&name).map(|(rd, route)| Self::UnderRd(rd, Box::new(route))))
            .or_else(|| Self::of_address(&name))
            .or_else(|| name.parse().ok().map(Self::Mac))
            .ok_or_else(|| ParseError::new(text, "a route", advice))
    }
}

impl fmt::Display for RouteName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Host(host) => host.fmt(f),
            Self::Prefix(prefix) => prefix.fmt(f),
            Self::Mac(mac) => mac.fmt(f),
            Self::Fields(name) => f.pad(name),
            Self::UnderRd(rd, route) => write!(f, "{rd}:{route}"),
        }
    }
}

serde_as_text!(RouteName);

/// What an operator names without saying what it is.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Subject {
    /// An address that is no neighbour's is a host's.
    Neighbor(NeighborName),
    Route(RouteName),
    Rd(RouteDistinguisher),
}

impl FromStr for Subject {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let name = text.trim();
        let route = name.parse().ok().filter(|route| !matches!(route, RouteName::Host(_) | RouteName::Fields(_)));
        (route.map(Self::Route))
            .or_else(|| name.parse().ok().map(Self::Rd))
            .or_else(|| name.parse().ok().map(Self::Neighbor))
            .ok_or_else(|| {
                ParseError::new(
                    text,
                    "a route, an RD or a neighbour",
                    "write a prefix, an address, a MAC address or an RD",
                )
            })
    }
}

impl fmt::Display for Subject {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Neighbor(name) => name.fmt(f),
            Self::Route(route) => route.fmt(f),
            Self::Rd(rd) => rd.fmt(f),
        }
    }
}

serde_as_text!(Subject);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_rd_is_split_off_unless_the_whole_is_a_sound_ipv6_prefix() {
        let rd_of = |text: &str| match text.parse().unwrap() {
            RouteName::UnderRd(rd, route) => format!("{rd} {route}"),
            route => route.to_string(),
        };
        assert_eq!(rd_of("65000:1:10.1.0.0/24"), "65000:1 10.1.0.0/24");
        assert_eq!(rd_of("192.0.2.1:7:10.1.0.5"), "192.0.2.1:7 10.1.0.5");
        assert_eq!(rd_of("65000:1:2001:db8::/32"), "65000:1 2001:db8::/32");
        assert_eq!(rd_of("100:1:2001:db8::/32"), "100:1 2001:db8::/32");
        assert_eq!(rd_of("2001:1:2001:db8::/64"), "2001:1:2001:db8::/64");
        assert_eq!(rd_of("02:00:00:00:00:01"), "02:00:00:00:00:01");
    }

    #[test]
    fn a_mistyped_address_is_no_description() {
        for text in ["192.0.2.300", "10.0.0.0/8", "2001:db8:::1", "fe80::1%", ""] {
            assert!(text.parse::<NeighborName>().is_err(), "{text}");
        }
        for text in ["pe1", "cafe", "PE 7: Oslo"] {
            assert_eq!(text.parse::<NeighborName>().unwrap(), NeighborName::Description(text.to_owned()));
        }
    }
}
