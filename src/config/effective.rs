//! The settings in effect as JSON, under the keys of the file. Times are seconds, and secrets are hidden.

use std::time::Duration;

use serde_json::{Map, Value, json};

use super::NeighborAddress;
use super::settings::*;
use crate::policy::Chain;
use crate::wire::FamilySet;

impl Config {
    pub(crate) fn to_json(&self) -> Value {
        let communities: Map<_, _> = (LegacyCommunities::KEYS.into_iter().zip(self.legacy_communities.to_array()))
            .map(|(key, value)| (key.to_owned(), format!("{}:{}", value >> 16, value & 0xffff).into()))
            .collect();
        let collectors = self.bmp.iter().map(|collector| {
            json!({
                "address": collector.address,
                "statistics-interval": seconds(collector.statistics_interval),
                "retry": seconds(collector.retry),
            })
        });
        let neighbors = self.neighbors.iter().map(|one| neighbor(one.address.to_string(), None, &one.settings));
        let ranges = self
            .ranges
            .iter()
            .map(|range| neighbor(range.prefix.to_string(), Some(range.max_neighbors), &range.settings));
        let mut all = json!({
            "asn": self.asn,
            "router-id": self.router_id,
            "cluster-id": self.cluster_id,
            "listen": self.listen,
            "control-socket": self.control_socket.to_string_lossy(),
            "shards": self.shards,
            "io-threads": self.io_threads,
            "route-targets": self.route_targets,
            "startup-wait": seconds(self.startup_wait),
            "max-handshakes": self.max_handshakes,
            "max-history": self.max_history,
            "legacy-communities": communities,
            "metrics-listen": self.metrics_listen,
            "log-level": self.log_level,
            "log-format": self.log_format.name(),
            "bmp": collectors.collect::<Value>(),
            "neighbor": neighbors.chain(ranges).collect::<Value>(),
        });
        for (key, value) in &self.policy_listing.json {
            all[key] = value.clone();
        }
        all
    }
}

impl NeighborSettings {
    pub(crate) fn to_json(&self, address: NeighborAddress) -> Value {
        neighbor(address.to_string(), None, self)
    }
}

fn neighbor(address: String, max_neighbors: Option<usize>, settings: &NeighborSettings) -> Value {
    let (limits, orf) = (&settings.limits, settings.orf);
    let orf = OrfTypes::NAMES.into_iter().zip([orf.prefix, orf.covering_prefix, orf.rd]);
    let limited = FamilySet::VPN | settings.families & FamilySet::ROUTED;
    let add_path = match settings.add_path {
        AddPath::Off => json!("off"),
        AddPath::All => json!("all"),
        AddPath::Best(paths) => json!(paths),
    };
    json!({
        "address": address,
        "group": settings.group,
        "max-neighbors": max_neighbors,
        "forget-after": max_neighbors.map(|_| seconds(settings.forget_after)),
        "description": settings.description,
        "enabled": settings.enabled,
        "asn": settings.asn,
        "local-as": settings.local_as,
        "local-as-no-prepend": settings.no_prepend,
        "local-as-replace-as": settings.replace_as,
        "client": settings.if_internal.as_deref().unwrap_or(settings).role == Role::Client,
        "passive": settings.passive,
        "port": settings.port,
        "local-address": settings.local_address,
        "md5-secret": settings.md5_secret.as_ref().map(|_| "(hidden)"),
        "ttl-security": settings.ttl_security,
        "bfd": settings.bfd.as_ref().map(bfd),
        "families": settings.families.iter().collect::<Vec<_>>(),
        "ebgp-requires-policy": settings.ebgp_requires_policy,
        "hold-time": seconds(settings.hold_time),
        "connect-retry": seconds(settings.connect_retry),
        "send-hold-time": settings.send_hold_time.map(seconds),
        "graceful-restart": settings.graceful_restart,
        "restart-time": seconds(settings.restart_time),
        "max-restart-time": seconds(settings.max_restart_time),
        "stale-time": seconds(settings.stale_time),
        "long-lived-stale-time": seconds(settings.long_lived_stale_time),
        "add-path": add_path,
        "enhanced-refresh": settings.enhanced_refresh,
        "extended-messages": settings.extended_messages,
        "allow-own-as": settings.allow_own_as,
        "aigp": settings.aigp,
        "send-non-transitive": settings.send_non_transitive,
        "rtc-request": settings.rtc_request.name(),
        "rtc-wait": seconds(settings.rtc_wait),
        "legacy-rtc": settings.legacy_rtc.name(),
        "orf": orf.filter_map(|(name, offered)| offered.then_some(name)).collect::<Value>(),
        "orf-wait": seconds(settings.orf_wait),
        "cp-orf-match": settings.cp_orf_match.name(),
        "route-targets": settings.route_targets,
        "accept-route-targets": settings.accept_route_targets.list(),
        "import": settings.import.as_deref().map_or(&[][..], Chain::names),
        "export": settings.export.as_deref().map_or(&[][..], Chain::names),
        "max-routes": limited.iter().map(|family| (family.name(), limits.routes[family])).collect::<Value>(),
        "max-routes-action": limits.action.name(),
        "max-routes-per-rd": limits.routes_per_rd,
        "max-paths-per-route": limits.paths_per_route,
        "max-memberships": limits.memberships,
        "max-orf-entries": limits.orf_entries,
        "max-memory": limits.memory,
    })
}

fn bfd(settings: &BfdSettings) -> Value {
    let strict = match settings.strict {
        Strictness::Off => json!(false),
        Strictness::Negotiated => json!(true),
        Strictness::Always => json!("always"),
    };
    json!({
        "interval": seconds(settings.interval),
        "multiplier": settings.multiplier,
        "multihop": settings.multihop.map_or(json!("auto"), Value::from),
        "strict": strict,
        "secret": settings.key.as_ref().map(|_| "(hidden)"),
        "key-id": settings.key.as_ref().map(|key| key.id),
        "meticulous": settings.key.as_ref().map(|key| key.is_meticulous),
    })
}

fn seconds(time: Duration) -> Value {
    if time.subsec_nanos() == 0 { time.as_secs().into() } else { time.as_secs_f64().into() }
}
