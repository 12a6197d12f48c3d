//! The keys at the top of the file, and `[[bmp]]`.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::num::NonZero;
use std::sync::Arc;
use std::time::Duration;

use super::neighbor::{self, BGP_PORT, INTERVAL, WAIT, route_targets};
use super::policy::SET_KEYS;
use super::reader::{Result, Table, unknown_key};
use super::roster;
use super::settings::*;
use super::value::Value;
use crate::wire::Asn;

const MAX_THREADS: usize = 256;
pub(super) const MAX_LISTENERS: usize = 64;
pub(super) const MAX_COLLECTORS: usize = 16;
/// What fits `sockaddr_un`.
pub const MAX_SOCKET_PATH: usize = 107;

type Setter = fn(&mut Config, Value<'_>) -> Result;

pub(super) const KEYS: &[(&str, Setter)] = &[
    ("asn", |c, v| v.asn().map(|asn| c.asn = asn)),
    ("router-id", |c, v| v.identifier().map(|id| c.router_id = id)),
    ("cluster-id", |c, v| v.identifier().map(|id| c.cluster_id = id)),
    ("listen", |c, v| listen(v).map(|addresses| c.listen = addresses)),
    ("control-socket", |c, v| v.text(MAX_SOCKET_PATH).map(|path| c.control_socket = path.into())),
    ("shards", |c, v| v.integer(1..=MAX_THREADS).map(|count| c.shards = count)),
    ("io-threads", |c, v| v.integer(1..=MAX_THREADS).map(|count| c.io_threads = count)),
    ("route-targets", set_share),
    ("startup-wait", |c, v| v.duration(WAIT).map(|time| c.startup_wait = time)),
    ("max-handshakes", |c, v| v.integer(1..=roster::MAX_NEIGHBORS).map(|count| c.max_handshakes = count)),
    ("max-history", |c, v| max_history(v).map(|octets| c.max_history = octets)),
    ("legacy-communities", |c, v| legacy_communities(v).map(|values| c.legacy_communities = values)),
    ("metrics-listen", |c, v| v.socket_address(None).map(|address| c.metrics_listen = Some(address))),
    ("log-level", |c, v| v.parse().map(|level| c.log_level = level)),
    ("log-format", |c, v| v.choice(LogFormat::NAMES).map(|format| c.log_format = format)),
    ("bmp", |c, v| collectors(v).map(|collectors| c.bmp = collectors)),
];

pub(super) const BMP_KEYS: [&str; 3] = ["address", "statistics-interval", "retry"];

/// Read last, since neighbours and policies depend on our AS.
fn roster_keys() -> impl Iterator<Item = &'static str> {
    ["group", "neighbor", "policy"].into_iter().chain(SET_KEYS.map(|(key, _)| key))
}

pub(super) fn read(top: Table<'_>) -> Result<Config> {
    let mut config = defaults();
    for value in top.values() {
        match KEYS.iter().find(|(key, _)| *key == value.key()) {
            Some((_, set)) => set(&mut config, value)?,
            None if roster_keys().any(|key| key == value.key()) => {}
            None if value.key() == "local-as" && top.get("asn").is_none() => return Err(unknown_key(value, &["asn"])),
            None if neighbor::is_key(value.key()) => {
                return Err(value.error("this is a neighbour's key: move it below [[neighbor]] or [group.NAME]"));
            }
            None => {
                let known: Vec<_> = KEYS.iter().map(|(key, _)| *key).chain(roster_keys()).collect();
                return Err(unknown_key(value, &known));
            }
        }
    }
    top.require("asn", "65000")?;
    top.require("router-id", "\"192.0.2.1\"")?;
    if top.get("cluster-id").is_none() {
        config.cluster_id = config.router_id;
    }
    roster::read(top, &mut config)?;
    Ok(config)
}

pub(super) fn is_key(key: &str) -> bool {
    KEYS.iter().any(|(known, _)| *known == key)
}

fn defaults() -> Config {
    let cores = std::thread::available_parallelism().map_or(1, NonZero::get);
    Config {
        asn: Asn::default(),
        router_id: Ipv4Addr::UNSPECIFIED,
        cluster_id: Ipv4Addr::UNSPECIFIED,
        listen: vec![(Ipv4Addr::UNSPECIFIED, BGP_PORT).into(), (Ipv6Addr::UNSPECIFIED, BGP_PORT).into()],
        control_socket: DEFAULT_CONTROL_SOCKET.into(),
        shards: cores.min(MAX_THREADS),
        io_threads: (cores / 2).clamp(1, MAX_THREADS),
        route_targets: None,
        startup_wait: Duration::from_secs(120),
        max_handshakes: 4096,
        max_history: 16 << 20,
        legacy_communities: LegacyCommunities::IANA,
        metrics_listen: None,
        log_level: LogLevel::Info,
        log_format: LogFormat::Text,
        bmp: Vec::new(),
        neighbors: Vec::new(),
        ranges: Vec::new(),
        policies: Vec::new(),
        policy_listing: Arc::default(),
    }
}

fn listen(value: Value<'_>) -> Result<Vec<SocketAddr>> {
    let mut addresses: Vec<SocketAddr> = Vec::new();
    for item in value.list() {
        let address = item.socket_address(Some(BGP_PORT))?;
        let overlaps = |other: &&SocketAddr| {
            let either_is_any = other.ip().is_unspecified() || address.ip().is_unspecified();
            **other == address
                || either_is_any && (other.port(), other.is_ipv4()) == (address.port(), address.is_ipv4())
        };
        if let Some(other) = addresses.iter().find(overlaps).filter(|_| address.port() != 0) {
            return Err(item.error(format!("{address} overlaps {other}: remove one of them")));
        }
        if addresses.len() == MAX_LISTENERS {
            return Err(item.error(format!("write at most {MAX_LISTENERS} addresses")));
        }
        addresses.push(address);
    }
    Ok(addresses)
}

fn max_history(value: Value<'_>) -> Result<usize> {
    if value.is_off() || value.as_integer() == Some(0) {
        return Ok(0);
    }
    Ok(value.octets(64 << 10..=1 << 30)? as usize)
}

fn set_share(config: &mut Config, value: Value<'_>) -> Result {
    config.route_targets = route_targets(value)?;
    if config.route_targets.as_ref().is_some_and(Vec::is_empty) {
        return Err(value.error("with an empty list the reflector would serve no VPN: remove the key to serve all"));
    }
    Ok(())
}

pub fn legacy_communities(value: Value<'_>) -> Result<LegacyCommunities> {
    let Some(table) = value.as_table() else {
        return (value.choice(&[("iana", LegacyCommunities::IANA), ("draft", LegacyCommunities::DRAFT)]))
            .map_err(|_| value.expected("\"iana\", \"draft\", or a table of v4, translated-v4, v6 and translated-v6"));
    };
    table.allow(&LegacyCommunities::KEYS)?;
    let mut values = LegacyCommunities::IANA.to_array();
    for (key, slot) in LegacyCommunities::KEYS.into_iter().zip(&mut values) {
        *slot = table.get(key).map_or(Ok(*slot), community)?;
    }
    if (1..values.len()).any(|index| values[..index].contains(&values[index])) {
        return Err(value.error("the four communities must differ, and those left out have IANA's values"));
    }
    let [v4, translated_v4, v6, translated_v6] = values;
    Ok(LegacyCommunities { v4, translated_v4, v6, translated_v6 })
}

fn community(value: Value<'_>) -> Result<u32> {
    let pair = || {
        let (high, low) = value.text(16).ok()?.split_once(':')?;
        Some(u32::from(high.parse::<u16>().ok()?) << 16 | u32::from(low.parse::<u16>().ok()?))
    };
    value.as_integer().or_else(pair).ok_or_else(|| value.expected("a community, as in \"65535:2\" or 0xffff0002"))
}

fn collectors(value: Value<'_>) -> Result<Vec<BmpCollector>> {
    let mut collectors: Vec<BmpCollector> = Vec::new();
    for table in value.tables()? {
        table.allow(&BMP_KEYS)?;
        let given = table.require("address", "\"192.0.2.9:11019\"")?;
        let address = given.socket_address(None)?;
        if address.port() == 0 || address.ip().is_unspecified() {
            return Err(given.expected("the address and port on which the collector listens"));
        }
        if collectors.iter().any(|other| other.address == address) {
            return Err(given.error(format!("the collector {address} is given twice: remove one")));
        }
        if collectors.len() == MAX_COLLECTORS {
            return Err(table.error(format!("write at most {MAX_COLLECTORS} BMP collectors")));
        }
        let time = |key, default| table.get(key).map_or(Ok(Duration::from_secs(default)), |v| v.duration(INTERVAL));
        collectors.push(BmpCollector {
            address,
            statistics_interval: time("statistics-interval", 60)?,
            retry: time("retry", 5)?,
        });
    }
    Ok(collectors)
}
