//! The keys of a neighbour, which a group may hold too.

use std::net::IpAddr;
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Duration;

use super::global;
use super::peer_as::PeerAs;
use super::policy::CHAIN_KEYS;
use super::reader::{Result, Table, unknown_key};
use super::roster::MAX_NEIGHBORS;
use super::settings::*;
use super::value::Value;
use crate::wire::{Asn, Family, FamilySet, PerFamily, RtRange};

pub const BGP_PORT: u16 = 179;
const DAY: Duration = Duration::from_secs(86_400);
pub(super) const WAIT: RangeInclusive<Duration> = Duration::ZERO..=DAY;
/// The time between repeats, which must not become a busy loop.
pub const INTERVAL: RangeInclusive<Duration> = Duration::from_millis(10)..=DAY;
pub(super) const MAX_DESCRIPTION: usize = 255;

/// Settings while the group's keys and then the neighbour's are laid over the defaults.
#[derive(Clone)]
pub(super) struct Draft {
    pub settings: NeighborSettings,
    pub max_neighbors: usize,
    // The defaults of these follow from other keys.
    client: Option<bool>,
    aigp: Option<bool>,
    rtc_request: Option<RtcRequest>,
    orf: Option<OrfTypes>,
}

type Setter = fn(&mut Draft, Value<'_>) -> Result;

/// The keys that say who the neighbour is. The roster reads them.
pub(super) const IDENTITY_KEYS: [&str; 2] = ["address", "group"];

pub(super) const KEYS: &[(&str, Setter)] = &[
    ("max-neighbors", |d, v| v.integer(1..=MAX_NEIGHBORS).map(|count| d.max_neighbors = count)),
    ("forget-after", |d, v| v.duration(Duration::ZERO..=365 * DAY).map(|time| d.settings.forget_after = time)),
    ("description", |d, v| description(v).map(|text| d.settings.description = text)),
    ("enabled", |d, v| v.boolean().map(|on| d.settings.enabled = on)),
    ("asn", |d, v| PeerAs::read(v).map(|asn| d.settings.asn = asn)),
    ("local-as", |d, v| optional(v, Value::asn).map(|asn| d.settings.local_as = asn)),
    ("local-as-no-prepend", |d, v| v.boolean().map(|on| d.settings.no_prepend = on)),
    ("local-as-replace-as", |d, v| v.boolean().map(|on| d.settings.replace_as = on)),
    ("client", |d, v| v.boolean().map(|on| d.client = Some(on))),
    ("passive", |d, v| v.boolean().map(|on| d.settings.passive = on)),
    ("port", |d, v| v.integer(1..=u16::MAX).map(|port| d.settings.port = port)),
    ("local-address", |d, v| optional(v, local_address).map(|address| d.settings.local_address = address)),
    ("md5-secret", |d, v| v.secret().map(|secret| d.settings.md5_secret = secret)),
    ("md5-secret-file", |d, v| v.secret_from_file().map(|secret| d.settings.md5_secret = Some(secret))),
    ("ttl-security", |d, v| optional(v, |v| count_or_switch(v, 1)).map(|hops| d.settings.ttl_security = hops)),
    ("bfd", |d, v| super::bfd::read(v, d.settings.bfd.as_ref()).map(|bfd| d.settings.bfd = bfd)),
    ("families", |d, v| families(v).map(|families| d.settings.families = families)),
    ("ebgp-requires-policy", |d, v| v.boolean().map(|on| d.settings.ebgp_requires_policy = on)),
    ("hold-time", |d, v| hold_time(v).map(|time| d.settings.hold_time = time)),
    ("connect-retry", |d, v| v.duration(INTERVAL).map(|time| d.settings.connect_retry = time)),
    ("send-hold-time", |d, v| v.duration(INTERVAL).map(|time| d.settings.send_hold_time = Some(time))),
    ("graceful-restart", |d, v| v.boolean().map(|on| d.settings.graceful_restart = on)),
    ("restart-time", |d, v| v.seconds(0..=0xfff).map(|time| d.settings.restart_time = time)),
    ("max-restart-time", |d, v| v.seconds(0..=0xfff).map(|time| d.settings.max_restart_time = time)),
    ("stale-time", |d, v| v.duration(INTERVAL).map(|time| d.settings.stale_time = time)),
    ("long-lived-stale-time", |d, v| v.seconds(0..=0xff_ffff).map(|time| d.settings.long_lived_stale_time = time)),
    ("add-path", |d, v| add_path(v).map(|mode| d.settings.add_path = mode)),
    ("enhanced-refresh", |d, v| v.boolean().map(|on| d.settings.enhanced_refresh = on)),
    ("extended-messages", |d, v| v.boolean().map(|on| d.settings.extended_messages = on)),
    ("allow-own-as", |d, v| count_or_switch(v, 0).map(|count| d.settings.allow_own_as = count)),
    ("aigp", |d, v| v.boolean().map(|on| d.aigp = Some(on))),
    ("send-non-transitive", |d, v| v.boolean().map(|on| d.settings.send_non_transitive = on)),
    ("rtc-request", |d, v| v.choice(RtcRequest::NAMES).map(|request| d.rtc_request = Some(request))),
    ("rtc-wait", |d, v| v.duration(WAIT).map(|time| d.settings.rtc_wait = time)),
    ("legacy-rtc", |d, v| legacy_rtc(v).map(|mode| d.settings.legacy_rtc = mode)),
    ("orf", |d, v| orf(v).map(|types| d.orf = Some(types))),
    ("orf-wait", |d, v| v.duration(WAIT).map(|time| d.settings.orf_wait = time)),
    ("cp-orf-match", |d, v| v.choice(CpOrfMatch::NAMES).map(|mode| d.settings.cp_orf_match = mode)),
    ("route-targets", |d, v| route_targets(v).map(|bound| d.settings.route_targets = bound)),
    ("accept-route-targets", |d, v| accepted_targets(v).map(|accepted| d.settings.accept_route_targets = accepted)),
    ("max-routes", |d, v| set_max_routes(&mut d.settings.limits.routes, v)),
    ("max-routes-action", |d, v| v.choice(LimitAction::NAMES).map(|action| d.settings.limits.action = action)),
    ("max-routes-per-rd", |d, v| optional(v, limit).map(|count| d.settings.limits.routes_per_rd = count)),
    ("max-paths-per-route", |d, v| v.integer(1..=u16::MAX).map(|count| d.settings.limits.paths_per_route = count)),
    ("max-memberships", |d, v| limit(v).map(|count| d.settings.limits.memberships = count)),
    ("max-orf-entries", |d, v| limit(v).map(|count| d.settings.limits.orf_entries = count)),
    ("max-memory", |d, v| v.octets(1 << 20..=1 << 50).map(|octets| d.settings.limits.memory = octets)),
];

pub(super) fn is_key(key: &str) -> bool {
    keys().any(|known| known == key)
}

pub(super) fn keys() -> impl Iterator<Item = &'static str> {
    IDENTITY_KEYS.into_iter().chain(KEYS.iter().map(|(key, _)| *key)).chain(CHAIN_KEYS)
}

impl Draft {
    pub fn new(our_asn: Asn) -> Self {
        let settings = NeighborSettings {
            description: None,
            group: None,
            enabled: true,
            asn: PeerAs::One(our_asn),
            role: Role::Client,
            if_internal: None,
            local_as: None,
            no_prepend: false,
            replace_as: false,
            passive: false,
            forget_after: DAY,
            port: BGP_PORT,
            local_address: None,
            md5_secret: None,
            ttl_security: None,
            bfd: None,
            families: FamilySet::DEFAULT,
            ebgp_requires_policy: true,
            hold_time: Duration::from_secs(90),
            connect_retry: Duration::from_secs(30),
            send_hold_time: None,
            graceful_restart: true,
            restart_time: Duration::from_secs(120),
            max_restart_time: Duration::from_secs(0xfff),
            stale_time: Duration::from_secs(180),
            long_lived_stale_time: Duration::ZERO,
            add_path: AddPath::Off,
            enhanced_refresh: true,
            extended_messages: true,
            allow_own_as: 0,
            aigp: true,
            send_non_transitive: false,
            rtc_request: RtcRequest::All,
            rtc_wait: Duration::from_secs(60),
            legacy_rtc: LegacyRtc::Auto,
            orf: OrfTypes::default(),
            orf_wait: Duration::from_secs(60),
            cp_orf_match: CpOrfMatch::All,
            route_targets: None,
            accept_route_targets: AcceptedTargets::Unset,
            import: None,
            export: None,
            limits: Limits {
                routes: PerFamily::from_fn(|_| 50_000_000),
                action: LimitAction::Refuse,
                routes_per_rd: None,
                paths_per_route: 256,
                memberships: 250_000,
                orf_entries: 100_000,
                memory: 16 << 30,
            },
        };
        Self { settings, max_neighbors: 10_000, client: None, aigp: None, rtc_request: None, orf: None }
    }

    pub fn apply(&mut self, table: Table<'_>) -> Result {
        if let (Some(_), Some(file)) = (table.get("md5-secret"), table.get("md5-secret-file")) {
            return Err(file.error("md5-secret is given too: remove one of them"));
        }
        for value in table.values() {
            match KEYS.iter().find(|(key, _)| *key == value.key()) {
                Some((_, set)) => set(self, value)?,
                None if is_key(value.key()) => {}
                None if global::is_key(value.key()) => {
                    return Err(value.error("this is the whole reflector's key: move it above the first [table]"));
                }
                None => return Err(unknown_key(value, &keys().collect::<Vec<_>>())),
            }
        }
        Ok(())
    }

    /// Fills in the defaults that follow from other keys, or gives the key that contradicts another and why.
    pub fn finish(self, our_asn: Asn, is_range: bool) -> std::result::Result<NeighborSettings, (&'static str, String)> {
        let mut settings = self.settings;
        settings.local_as = settings.local_as.filter(|asn| *asn != our_asn);
        let is_ours = |asn| settings.is_internal(asn, our_asn);
        let internal = settings.asn.single().is_some_and(is_ours);
        let may_be_internal = settings.local_as.into_iter().chain([our_asn]).any(|it| settings.asn.admits(it, is_ours));
        if !may_be_internal && self.client == Some(true) {
            let asn = settings.asn;
            return Err(("client", format!("AS {asn} is not ours, and only iBGP has clients: remove this key")));
        }
        let internal_role = if self.client == Some(false) { Role::NonClient } else { Role::Client };
        let with_role = |settings, role| {
            let request = if role == Role::Client { RtcRequest::All } else { RtcRequest::Needed };
            let aigp = self.aigp.unwrap_or(role != Role::External);
            NeighborSettings { role, aigp, rtc_request: self.rtc_request.unwrap_or(request), ..settings }
        };
        settings.passive |= is_range;
        settings.orf = self.orf.unwrap_or(every_orf(internal && !is_range));
        if settings.send_hold_time.is_some_and(|time| time <= settings.hold_time) {
            let hold_time = settings.hold_time.as_secs();
            return Err(("send-hold-time", format!("write more than hold-time, which is {hold_time} (RFC 9687)")));
        }
        if !settings.graceful_restart && !settings.long_lived_stale_time.is_zero() {
            return Err(("long-lived-stale-time", "it needs graceful-restart: turn that on, or write 0".to_owned()));
        }
        if may_be_internal && !internal {
            settings.if_internal = Some(Arc::new(with_role(settings.clone(), internal_role)));
        }
        Ok(with_role(settings, if internal { internal_role } else { Role::External }))
    }
}

fn optional<'a, T>(value: Value<'a>, read: impl FnOnce(Value<'a>) -> Result<T>) -> Result<Option<T>> {
    (!value.is_off()).then(|| read(value)).transpose()
}

fn local_address(value: Value<'_>) -> Result<IpAddr> {
    if value.has_zone() {
        return Err(value.error("a link-local address is on the neighbour's link: remove the zone here"));
    }
    value.address()
}

fn description(value: Value<'_>) -> Result<Option<String>> {
    (!value.is("")).then(|| value.text(MAX_DESCRIPTION).map(str::to_owned)).transpose()
}

/// A small number, for which `true` is 1 and `false` is 0.
fn count_or_switch(value: Value<'_>, least: u8) -> Result<u8> {
    value.as_boolean().map_or_else(|| value.integer(least..=u8::MAX), |on| Ok(on.into()))
}

/// Zero is refused, since other daemons read it as "no limit".
fn limit(value: Value<'_>) -> Result<u32> {
    value.integer(1..=u32::MAX)
}

fn families(value: Value<'_>) -> Result<FamilySet> {
    let families: FamilySet = value.list().into_iter().map(Value::parse::<Family>).collect::<Result<_>>()?;
    if families.is_empty() {
        return Err(value.error("write at least one family, such as \"vpnv4\""));
    }
    Ok(families)
}

pub fn hold_time(value: Value<'_>) -> Result<Duration> {
    // RFC 4271, section 4.2.
    (value.seconds(0..=0xffff).ok().filter(|time| !matches!(time.as_secs(), 1 | 2)))
        .ok_or_else(|| value.expected("0 for no timer, or 3 to 65535 whole seconds, as in 90 or \"90s\""))
}

fn add_path(value: Value<'_>) -> Result<AddPath> {
    match value.as_integer() {
        Some(paths @ 1..) => Ok(AddPath::Best(paths)),
        _ if value.is_off() => Ok(AddPath::Off),
        _ if value.is("all") => Ok(AddPath::All),
        _ => Err(value.expected("\"off\", \"all\" or a number of paths from 1 to 65535")),
    }
}

fn legacy_rtc(value: Value<'_>) -> Result<LegacyRtc> {
    if value.is_off() { Ok(LegacyRtc::Off) } else { value.choice(LegacyRtc::NAMES) }
}

fn every_orf(on: bool) -> OrfTypes {
    OrfTypes { prefix: on, covering_prefix: on, rd: on }
}

fn orf(value: Value<'_>) -> Result<OrfTypes> {
    if let Some(on) = value.as_boolean() {
        return Ok(every_orf(on));
    }
    let mut offered = [false; 3];
    for item in value.list() {
        offered[item.choice(&[0, 1, 2].map(|index| (OrfTypes::NAMES[index], index)))?] = true;
    }
    let [prefix, covering_prefix, rd] = offered;
    Ok(OrfTypes { prefix, covering_prefix, rd })
}

/// Sorted, so that a reload which only reorders the list changes nothing.
pub(super) fn route_targets(value: Value<'_>) -> Result<Option<Vec<RtRange>>> {
    if value.is("all") {
        return Ok(None);
    }
    let mut ranges = value.list().into_iter().map(Value::parse).collect::<Result<Vec<RtRange>>>()?;
    ranges.sort_unstable();
    ranges.dedup();
    Ok(Some(ranges))
}

fn accepted_targets(value: Value<'_>) -> Result<AcceptedTargets> {
    Ok(route_targets(value)?.map_or(AcceptedTargets::All, AcceptedTargets::Only))
}

fn set_max_routes(routes: &mut PerFamily<u32>, value: Value<'_>) -> Result {
    let Some(table) = value.as_table() else {
        return limit(value).map(|count| *routes = PerFamily::from_fn(|_| count));
    };
    let mut given = FamilySet::EMPTY;
    for value in table.values() {
        let Some(family) = value.key().parse().ok().filter(|family| FamilySet::ROUTED.contains(*family)) else {
            return Err(unknown_key(value, &FamilySet::ROUTED.iter().map(Family::name).collect::<Vec<_>>()));
        };
        if given.contains(family) {
            return Err(value.error(format!("{family} is given twice: remove one of them")));
        }
        given.insert(family);
        routes[family] = limit(value)?;
    }
    Ok(())
}
