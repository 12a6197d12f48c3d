//! What a VRF pulls by CP-ORF, as a file or an operator says it.

use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::config::VrfConfig;
use super::route::{AUTO_DISCOVERY, MULTICAST, SEGMENT};
use crate::wire::names::serde_as_text;
use crate::wire::{CoveredHost, CoveringOrf, Family, FamilySet, MacAddress, ParseError, RouteTarget};

const DEFAULT_MAC: CoveredHost = CoveredHost::Mac(MacAddress([0; 6]));
const NAMED_HOSTS: [(&str, CoveredHost); 4] = [
    ("default-mac", DEFAULT_MAC),
    ("auto-discovery", CoveredHost::EvpnType(AUTO_DISCOVERY)),
    ("multicast", CoveredHost::EvpnType(MULTICAST)),
    ("segment", CoveredHost::EvpnType(SEGMENT)),
];

/// An address, a MAC, or all EVPN routes of one type.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Host(CoveredHost);

impl Host {
    pub fn family(self) -> Family {
        match self.0 {
            CoveredHost::V4(_) => Family::Vpnv4,
            CoveredHost::V6(_) => Family::Vpnv6,
            CoveredHost::Mac(_) | CoveredHost::EvpnType(_) => Family::Evpn,
        }
    }
}

impl fmt::Display for Host {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match NAMED_HOSTS.iter().find(|(_, host)| *host == self.0) {
            Some((name, _)) => f.pad(name),
            None => self.0.fmt(f),
        }
    }
}

impl FromStr for Host {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        const ADVICE: &str = "write an IP or MAC address, default-mac, auto-discovery, multicast or segment";
        let bare = text.trim();
        let named = NAMED_HOSTS.iter().find(|(name, _)| name.eq_ignore_ascii_case(bare)).map(|(_, host)| *host);
        let host = match bare.parse() {
            Ok(IpAddr::V4(address)) => Some(CoveredHost::V4(address)),
            Ok(IpAddr::V6(address)) => Some(CoveredHost::V6(address)),
            // A mistyped address of twelve digits would pass for a MAC.
            Err(_) if bare.split('.').count() == 4 => None,
            Err(_) => named.or(bare.parse().ok().map(CoveredHost::Mac)),
        };
        host.map(Self).ok_or_else(|| ParseError::new(text, "a host", ADVICE))
    }
}

serde_as_text!(Host);

/// A pull whose missing parts its VRF supplies.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub struct PullRequest {
    pub host: Host,
    pub vpn_target: Option<RouteTarget>,
    pub import_target: Option<RouteTarget>,
    pub min_length: Option<u8>,
    pub max_length: Option<u8>,
}

/// A CP-ORF entry without its sequence number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Pull {
    pub host: Host,
    pub vpn_target: RouteTarget,
    pub import_target: RouteTarget,
    pub min_length: u8,
    pub max_length: u8,
}

impl PullRequest {
    pub fn of(host: Host) -> Self {
        Self { host, vpn_target: None, import_target: None, min_length: None, max_length: None }
    }

    /// `pulling` holds the families in which the PE offers CP-ORF. One bad entry would void its whole message, so
    /// everything that a reflector checks is checked here.
    pub fn resolve(self, vrf: &VrfConfig, pulling: FamilySet) -> Result<Pull, String> {
        let Self { host, .. } = self;
        if !pulling.contains(host.family()) {
            return Err(format!("to pull {host}, families needs \"{}\" and orf \"covering-prefix\"", host.family()));
        }
        let import_target = (self.import_target.or(vrf.import.first().copied()))
            .ok_or_else(|| format!("VRF {} imports no route target, so it could not take what it pulls", vrf.name))?;
        if !vrf.import.contains(&import_target) {
            return Err(format!(
                "VRF {} does not import {import_target}: name an import-target that it does",
                vrf.name
            ));
        }
        let vpn_target = self.vpn_target.or(vrf.export.first().copied()).unwrap_or(import_target);
        if RouteTarget::from_community(vpn_target.0).is_none() {
            return Err(format!("{vpn_target} is not a route target: write one as in 65000:1"));
        }
        // The lengths of the draft's examples: any route but the default, or the default MAC route alone.
        let width = host.0.width();
        let longest = if host.0 == DEFAULT_MAC { 0 } else { width };
        let max_length = self.max_length.unwrap_or(longest);
        let min_length = self.min_length.unwrap_or(max_length.min(1));
        if min_length > max_length || max_length > width {
            return Err(format!("for {host}, min-length and max-length must lie from 0 to {width}, the lower first"));
        }
        Ok(Pull { host, vpn_target, import_target, min_length, max_length })
    }
}

impl Pull {
    pub fn entry(self, sequence: u32) -> CoveringOrf {
        let Self { host: Host(host), vpn_target, import_target, min_length: min_len, max_length: max_len } = self;
        CoveringOrf { sequence, min_len, max_len, vpn_target, import_target, host }
    }
}

impl fmt::Display for Pull {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { host, vpn_target, import_target, min_length, max_length } = self;
        write!(f, "{host} from RT {vpn_target} into RT {import_target}, with lengths {min_length} to {max_length}")
    }
}
