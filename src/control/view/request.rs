//! Query strings and request bodies. Those that are also a command's arguments carry its help.

use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;

use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use super::Since;
use crate::config::{LogLevel, NeighborAddress};
use crate::control::logging::disguises;
use crate::wire::names::serde_as_text;
use crate::wire::{Family, MacAddress, ParseError, RouteDistinguisher, RouteTarget};

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct NoParameters {}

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

#[derive(Clone, Debug, Default, Serialize, Deserialize, clap::Args)]
#[serde(rename_all = "kebab-case", deny_unknown_fields, default)]
pub struct RouteRequest {
    /// Routes of this family, such as vpnv4, evpn or ipv4
    #[arg(long)]
    pub family: Option<Family>,
    /// Routes under this route distinguisher
    #[arg(long)]
    pub rd: Option<RouteDistinguisher>,
    /// Routes with this route target
    #[arg(long)]
    pub rt: Option<RouteTarget>,
    /// Exactly this prefix
    #[arg(long, group = "prefixes")]
    pub prefix: Option<PrefixText>,
    /// This prefix or address, and the prefixes that contain it
    #[arg(long, value_name = "PREFIX", group = "prefixes")]
    pub covering: Option<PrefixText>,
    /// This prefix, and the prefixes that it contains
    #[arg(long, value_name = "PREFIX", group = "prefixes")]
    pub longer: Option<PrefixText>,
    /// EVPN routes of this MAC address
    #[arg(long)]
    pub mac: Option<MacAddress>,
    /// Paths with this next hop
    #[arg(long, value_name = "ADDRESS")]
    pub next_hop: Option<IpAddr>,
    /// The paths from this neighbour, with the attributes that it sent
    #[arg(long, value_name = "ADDRESS", group = "view")]
    pub received_from: Option<NeighborAddress>,
    /// The paths for this neighbour, with the attributes that it is sent
    #[arg(long, value_name = "ADDRESS", group = "view")]
    pub sent_to: Option<NeighborAddress>,
    /// Only the best path of each route
    #[arg(long)]
    pub best: bool,
}

/// How an operator names routes under an RD.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum RouteName {
    Prefix(IpNet),
    Mac(MacAddress),
    /// Any other route as listings print it, in lower case.
    Fields(String),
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
        (name.parse().map(|PrefixText(prefix)| Self::Prefix(prefix)).or_else(|_| name.parse().map(Self::Mac)))
            .map_err(|_| ParseError::new(text, "a route", advice))
    }
}

impl fmt::Display for RouteName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Prefix(prefix) => prefix.fmt(f),
            Self::Mac(mac) => mac.fmt(f),
            Self::Fields(name) => f.pad(name),
        }
    }
}

serde_as_text!(RouteName);

#[derive(Clone, Debug, Serialize, Deserialize, clap::Args)]
#[serde(deny_unknown_fields)]
pub struct ExplainRequest {
    /// The neighbour that is sent the route, or is not
    #[arg(short, long, value_name = "ADDRESS")]
    pub neighbor: NeighborAddress,
    /// Only a route of this family
    #[arg(long)]
    pub family: Option<Family>,
    /// The route's route distinguisher, if its family has them
    pub rd: Option<RouteDistinguisher>,
    /// A prefix, a MAC address, or another route as `vpnrr show routes` prints it
    pub route: RouteName,
}

#[derive(Clone, Debug, Serialize, Deserialize, clap::Args)]
#[serde(deny_unknown_fields)]
pub struct NeighborChoice {
    /// Only this neighbour
    #[arg(value_name = "ADDRESS")]
    pub neighbor: Option<NeighborAddress>,
}

#[derive(Clone, Debug, Serialize, Deserialize, clap::Args)]
#[serde(deny_unknown_fields, default)]
pub struct TopRequest {
    /// Only this one
    #[arg(value_name = "RT_OR_RD")]
    pub only: Option<String>,
    /// How many of the largest
    #[arg(long, value_name = "COUNT", default_value_t = Self::default().top)]
    pub top: usize,
    /// Count the change from this long ago, or from this time in UTC [default: 1h]
    #[arg(long, value_name = "TIME")]
    pub since: Option<Since>,
    /// Those that have grown most, in place of the largest
    #[arg(long)]
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub growing: bool,
}

impl Default for TopRequest {
    fn default() -> Self {
        Self { only: None, top: 20, since: None, growing: false }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct LevelSetting {
    pub level: LogLevel,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize, clap::Args)]
#[serde(deny_unknown_fields, default)]
pub struct StopRequest {
    /// Close without a Cease, so that PEs with graceful restart keep our routes until we are back
    #[arg(long)]
    pub restart: bool,
}
