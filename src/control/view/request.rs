//! Query strings and request bodies. Those that are also a command's arguments carry its help.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};

use super::{NeighborName, PrefixText, RouteName, Since};
use crate::config::LogLevel;
use crate::wire::{Family, MacAddress, RouteDistinguisher, RouteTarget};

#[derive(Clone, Copy, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct NoParameters {}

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
    pub received_from: Option<NeighborName>,
    /// The paths for this neighbour, with the attributes that it is sent
    #[arg(long, value_name = "ADDRESS", group = "view")]
    pub sent_to: Option<NeighborName>,
    /// Only the best path of each route
    #[arg(long)]
    pub best: bool,
}

impl RouteRequest {
    /// Adds the conditions that a route's name stands for. A host stands for the routes that cover it.
    pub fn narrow_to(&mut self, name: &RouteName) -> Result<(), &'static str> {
        match name {
            RouteName::Host(_) | RouteName::Prefix(_) if self.prefix.or(self.covering).or(self.longer).is_some() => {
                return Err("give only one prefix");
            }
            RouteName::Host(host) => self.covering = Some(PrefixText((*host).into())),
            RouteName::Prefix(prefix) => self.prefix = Some(PrefixText(*prefix)),
            RouteName::Mac(_) if self.mac.is_some() => return Err("give only one MAC address"),
            RouteName::Mac(mac) => self.mac = Some(*mac),
            RouteName::Fields(_) => return Err("write a prefix, an address or a MAC address"),
            RouteName::UnderRd(rd, route) => {
                self.narrow_to_rd(*rd)?;
                self.narrow_to(route)?;
            }
        }
        Ok(())
    }

    pub fn narrow_to_rd(&mut self, rd: RouteDistinguisher) -> Result<(), &'static str> {
        if self.rd.is_some() {
            return Err("give only one RD");
        }
        self.rd = Some(rd);
        Ok(())
    }
}

#[derive(Clone, Debug, Serialize, Deserialize, clap::Args)]
#[serde(deny_unknown_fields)]
pub struct ExplainRequest {
    /// The neighbour that is sent the route, or is not
    #[arg(short, long, value_name = "ADDRESS")]
    pub neighbor: NeighborName,
    /// Only a route of this family
    #[arg(long)]
    pub family: Option<Family>,
    /// Only routes with this route target
    #[arg(long)]
    pub rt: Option<RouteTarget>,
    /// The route's route distinguisher [default: any]
    pub rd: Option<RouteDistinguisher>,
    /// A host, a prefix, a MAC address, or another route as `vpnrr show routes` prints it
    pub route: RouteName,
}

#[derive(Clone, Debug, Serialize, Deserialize, clap::Args)]
#[serde(deny_unknown_fields)]
pub struct NeighborChoice {
    /// Only this neighbour, by its address or its description
    #[arg(value_name = "ADDRESS")]
    pub neighbor: Option<NeighborName>,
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
