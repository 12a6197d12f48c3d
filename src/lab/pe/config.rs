//! The PE's TOML file to validated settings.

mod vrf;

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::Duration;

use serde_json::json;
pub use vrf::{MAX_PULLS, VrfConfig};

use super::Router;
use crate::config::reader::{self, Result, Table};
use crate::config::text::Source;
use crate::config::value::Value;
use crate::config::{
    BGP_PORT, ConfigError, INTERVAL, LegacyCommunities, LogFormat, LogLevel, MAX_SOCKET_PATH, hold_time,
    legacy_communities,
};
use crate::lab::link::plain_open;
use crate::wire::{Asn, Family, FamilySet, Open, OrfType, OrfTypeSet, PerFamily};

pub const DEFAULT_SOCKET: &str = "vpnrr-pe.sock";
const MAX_REFLECTORS: usize = 16;

const KEYS: [&str; 15] = [
    "asn",
    "router-id",
    "local-address",
    "control-socket",
    "families",
    "signal",
    "legacy-communities",
    "orf",
    "hold-time",
    "connect-retry",
    "max-received",
    "log-level",
    "log-format",
    "reflector",
    "vrf",
];
const REFLECTOR_KEYS: [&str; 2] = ["address", "local-address"];

#[derive(Clone, Debug, PartialEq)]
pub struct PeConfig {
    pub speaker: Speaker,
    pub vrfs: Vec<VrfConfig>,
}

/// All but the VRFs, which is what a reload cannot change.
#[derive(Clone, Debug, PartialEq)]
pub struct Speaker {
    pub asn: Asn,
    /// Also the next hop of our routes.
    pub router_id: Ipv4Addr,
    pub control_socket: PathBuf,
    /// The VPN families.
    pub families: FamilySet,
    pub signal: Signal,
    pub legacy_communities: LegacyCommunities,
    pub orf: OrfTypeSet,
    pub hold_time: Duration,
    pub connect_retry: Duration,
    pub max_received: usize,
    pub log_level: LogLevel,
    pub log_format: LogFormat,
    pub reflectors: Vec<ReflectorConfig>,
}

/// How the PE tells a reflector its import RTs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Signal {
    Rtc,
    Legacy { translated: bool },
    None,
}

impl Signal {
    const NAMES: &[(&str, Self)] = &[
        ("rtc", Self::Rtc),
        ("legacy", Self::Legacy { translated: false }),
        ("legacy-translated", Self::Legacy { translated: true }),
        ("none", Self::None),
    ];

    pub fn name(self) -> &'static str {
        Self::NAMES.iter().find(|(_, signal)| *signal == self).map_or("", |(name, _)| name)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct ReflectorConfig {
    pub address: SocketAddr,
    pub local_address: Option<IpAddr>,
}

impl PeConfig {
    pub fn load(path: &Path) -> Result<Self> {
        reader::read(&Source::load(path)?, read)
    }

    /// The settings in effect, with the VRFs as a PE that has just started shows them.
    pub fn to_json(&self) -> serde_json::Value {
        let (speaker, router) = (&self.speaker, Router::new(self.clone()));
        let reflector = |it: &ReflectorConfig| json!({ "address": it.address, "local-address": it.local_address });
        json!({
            "asn": speaker.asn,
            "router-id": speaker.router_id,
            "control-socket": speaker.control_socket,
            "families": Vec::from_iter(speaker.families.iter()),
            "signal": speaker.signal.name(),
            "orf": Vec::from_iter(speaker.orf.iter().map(OrfType::name)),
            "hold-time": speaker.hold_time.as_secs(),
            "connect-retry": speaker.connect_retry.as_secs_f64(),
            "max-received": speaker.max_received,
            "reflectors": Vec::from_iter(speaker.reflectors.iter().map(reflector)),
            "vrfs": router.vrfs(),
            "pulls": router.pulls(),
        })
    }
}

impl FromStr for PeConfig {
    type Err = ConfigError;

    fn from_str(text: &str) -> Result<Self> {
        reader::read(&Source::from_text(text)?, read)
    }
}

impl Speaker {
    pub fn open(&self) -> Open {
        let rtc = (self.signal == Signal::Rtc).then_some(Family::Rtc);
        let mut open = plain_open(self.asn, self.router_id, self.families.iter().chain(rtc));
        let in_each_family = |types: OrfTypeSet| {
            PerFamily::from_fn(|family| if self.families.contains(family) { types } else { OrfTypeSet::default() })
        };
        open.hold_time = self.hold_time.as_secs() as u16;
        open.capabilities.extended_next_hop = self.families & FamilySet::WITH_IPV4_NEXT_HOPS;
        open.capabilities.orf_send = in_each_family(self.orf);
        open.capabilities.orf_receive = in_each_family(self.orf & OrfTypeSet::from_iter([OrfType::Rd]));
        open
    }

    /// The families in which the PE offers CP-ORF.
    pub fn pulling(&self) -> FamilySet {
        if self.orf.contains(OrfType::CoveringPrefix) { self.families } else { FamilySet::EMPTY }
    }
}

fn optional<'a, T>(table: Table<'a>, key: &str, read: impl FnOnce(Value<'a>) -> Result<T>) -> Result<Option<T>> {
    table.get(key).map(read).transpose()
}

fn read(top: Table<'_>) -> Result<PeConfig> {
    if let Some(value) = top.get("neighbor") {
        return Err(value.error("this looks like a reflector's file: a PE names its peers in [[reflector]]"));
    }
    top.allow(&KEYS)?;
    let speaker = Speaker {
        asn: top.require("asn", "65000")?.asn()?,
        router_id: top.require("router-id", "\"192.0.2.11\"")?.identifier()?,
        control_socket: optional(top, "control-socket", |v| v.text(MAX_SOCKET_PATH))?.unwrap_or(DEFAULT_SOCKET).into(),
        families: optional(top, "families", families)?.unwrap_or(FamilySet::VPN),
        signal: optional(top, "signal", signal)?.unwrap_or(Signal::Rtc),
        legacy_communities: optional(top, "legacy-communities", legacy_communities)?.unwrap_or(LegacyCommunities::IANA),
        orf: optional(top, "orf", orf)?.unwrap_or(ORF_TYPES.into_iter().collect()),
        hold_time: optional(top, "hold-time", hold_time)?.unwrap_or(Duration::from_secs(90)),
        connect_retry: optional(top, "connect-retry", |v| v.duration(INTERVAL))?.unwrap_or(Duration::from_secs(2)),
        max_received: optional(top, "max-received", |v| v.integer(1..=100_000_000))?.unwrap_or(2_000_000),
        log_level: optional(top, "log-level", Value::parse)?.unwrap_or(LogLevel::Info),
        log_format: optional(top, "log-format", |v| v.choice(LogFormat::NAMES))?.unwrap_or(LogFormat::Text),
        reflectors: reflectors(top)?,
    };
    if let (Signal::Legacy { .. }, Some(value)) = (speaker.signal, top.get("families"))
        && !speaker.families.contains(Family::Vpnv4)
    {
        return Err(value.error("a legacy PE's route-filter routes are VPNv4 routes: add \"vpnv4\""));
    }
    let vrfs = vrf::read_all(&optional(top, "vrf", Value::tables)?.unwrap_or_default(), &speaker)?;
    Ok(PeConfig { speaker, vrfs })
}

fn signal(value: Value<'_>) -> Result<Signal> {
    if value.is_off() { Ok(Signal::None) } else { value.choice(Signal::NAMES) }
}

fn families(value: Value<'_>) -> Result<FamilySet> {
    let family = |item: Value<'_>| match item.is("rtc") {
        true => Err(item.error("RT Constraint is not listed here: signal = \"rtc\", the default, turns it on")),
        false => item.choice(&Family::VPN.map(|family| (family.name(), family))),
    };
    let families: FamilySet = value.list().into_iter().map(family).collect::<Result<_>>()?;
    if families.is_empty() {
        return Err(value.error("write at least one of \"vpnv4\", \"vpnv6\" and \"evpn\""));
    }
    Ok(families)
}

const ORF_TYPES: [OrfType; 2] = [OrfType::CoveringPrefix, OrfType::Rd];

fn orf(value: Value<'_>) -> Result<OrfTypeSet> {
    if value.is_off() || value.as_boolean().is_some() {
        return Ok(ORF_TYPES.into_iter().filter(|_| !value.is_off()).collect());
    }
    value.list().into_iter().map(|item| item.choice(&ORF_TYPES.map(|kind| (kind.name(), kind)))).collect()
}

fn reflectors(top: Table<'_>) -> Result<Vec<ReflectorConfig>> {
    let shared_source = optional(top, "local-address", Value::address)?;
    let mut reflectors: Vec<ReflectorConfig> = Vec::new();
    for table in optional(top, "reflector", Value::tables)?.unwrap_or_default() {
        allow(table, &REFLECTOR_KEYS)?;
        let given = table.require("address", "\"192.0.2.1:179\"")?;
        let address = given.socket_address(Some(BGP_PORT))?;
        let local_address = optional(table, "local-address", Value::address)?.or(shared_source);
        if address.port() == 0 || address.ip().is_unspecified() {
            return Err(given.expected("the address and port on which the reflector listens"));
        }
        if let Some(source) = local_address.filter(|source| source.is_ipv4() != address.is_ipv4()) {
            return Err(given.error(format!("it cannot be reached from {source}: give it its own local-address")));
        }
        if reflectors.iter().any(|other| other.address == address) {
            return Err(given.error(format!("the reflector {address} is given twice: remove one")));
        }
        if reflectors.len() == MAX_REFLECTORS {
            return Err(table.error(format!("write at most {MAX_REFLECTORS} reflectors")));
        }
        reflectors.push(ReflectorConfig { address, local_address });
    }
    if reflectors.is_empty() {
        return Err(top.error("there is no reflector: add [[reflector]], and below it address = \"192.0.2.1:179\""));
    }
    Ok(reflectors)
}

/// As [`Table::allow`], with a word for the key that was added at the end of the file and fell into a table.
fn allow(table: Table<'_>, known: &[&str]) -> Result {
    match table.values().into_iter().find(|value| !known.contains(&value.key()) && KEYS.contains(&value.key())) {
        Some(value) => Err(value.error("this is a key of the whole PE: move it above the first [table]")),
        None => table.allow(known),
    }
}

#[cfg(test)]
mod tests;
