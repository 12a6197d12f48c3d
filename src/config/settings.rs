//! Validated settings, with defaults and groups applied.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use super::policy::PolicyListing;
use super::{NeighborAddress, NeighborPrefix, PeerAs};
use crate::policy::{Chain, Policy};
use crate::wire::names::serde_as_text;
use crate::wire::{Asn, FamilySet, ParseError, PerFamily, RtRange};

pub const DEFAULT_CONFIG_FILE: &str = "/etc/vpnrr/vpnrr.toml";
pub const DEFAULT_CONTROL_SOCKET: &str = "/run/vpnrr/vpnrr.sock";

/// Gives the variants of an enum the words that the file has for them.
macro_rules! named {
    ($type:ty { $($variant:ident = $name:literal),+ }) => {
        impl $type {
            pub const NAMES: &[(&str, Self)] = &[$(($name, Self::$variant)),+];

            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $name),+
                }
            }
        }
    };
}

/// The validated configuration of a reflector.
#[derive(Clone, Debug, PartialEq)]
pub struct Config {
    pub(crate) asn: Asn,
    pub(crate) router_id: Ipv4Addr,
    pub(crate) cluster_id: Ipv4Addr,
    pub(crate) listen: Vec<SocketAddr>,
    pub(crate) control_socket: PathBuf,
    pub(crate) shards: usize,
    pub(crate) io_threads: usize,
    /// This reflector's share of the VPNs; `None` is all of them.
    pub(crate) route_targets: Option<Vec<RtRange>>,
    /// The longest that End-of-RIB waits, after our start, for the other neighbours' routes.
    pub(crate) startup_wait: Duration,
    /// Inbound connections that may be between accept and Established at one time.
    pub(crate) max_handshakes: usize,
    /// In octets, for all shards together. Zero switches it off.
    pub(crate) max_history: usize,
    pub(crate) legacy_communities: LegacyCommunities,
    pub(crate) metrics_listen: Option<SocketAddr>,
    pub(crate) log_level: LogLevel,
    pub(crate) log_format: LogFormat,
    pub(crate) bmp: Vec<BmpCollector>,
    pub(crate) neighbors: Vec<Neighbor>,
    pub(crate) ranges: Vec<NeighborRange>,
    /// In the order of the file.
    pub(crate) policies: Vec<Arc<Policy>>,
    pub(crate) policy_listing: Arc<PolicyListing>,
}

impl Config {
    /// The single neighbours and then the ranges, each with its address.
    pub(crate) fn entries(&self) -> impl Iterator<Item = (&dyn fmt::Display, &NeighborSettings)> {
        let single = self.neighbors.iter().map(|it| (&it.address as &dyn fmt::Display, &*it.settings));
        single.chain(self.ranges.iter().map(|it| (&it.prefix as &dyn fmt::Display, &*it.settings)))
    }

    /// The same, with the keys of `next` that only a new process can apply, and that concern no session.
    pub(crate) fn with_process_of(&self, next: &Self) -> Self {
        Self {
            listen: next.listen.clone(),
            control_socket: next.control_socket.clone(),
            shards: next.shards,
            io_threads: next.io_threads,
            metrics_listen: next.metrics_listen,
            log_format: next.log_format,
            ..self.clone()
        }
    }

    /// The same, but for every neighbour's `import` and `export`.
    pub(crate) fn without_policies(&self) -> Self {
        let mut config = Self { policies: Vec::new(), policy_listing: Arc::default(), ..self.clone() };
        let single = config.neighbors.iter_mut().map(|it| &mut it.settings);
        for settings in single.chain(config.ranges.iter_mut().map(|it| &mut it.settings)) {
            *settings = settings.without_policies();
        }
        config
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LogLevel {
    Error,
    Warn,
    Info,
    Debug,
    Trace,
}

named!(LogLevel { Error = "error", Warn = "warn", Info = "info", Debug = "debug", Trace = "trace" });

impl fmt::Display for LogLevel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl FromStr for LogLevel {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        (Self::NAMES.iter().chain(&[("warning", Self::Warn)]))
            .find_map(|(name, level)| name.eq_ignore_ascii_case(text.trim()).then_some(*level))
            .ok_or_else(|| ParseError::new(text, "a log level", "write error, warn, info, debug or trace"))
    }
}

serde_as_text!(LogLevel);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LogFormat {
    Text,
    Json,
}

named!(LogFormat { Text = "text", Json = "json" });

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BmpCollector {
    pub address: SocketAddr,
    pub statistics_interval: Duration,
    /// The time between attempts to connect.
    pub retry: Duration,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Neighbor {
    pub address: NeighborAddress,
    pub settings: Arc<NeighborSettings>,
}

/// Whoever connects from these addresses becomes a passive neighbour. The longest prefix wins.
#[derive(Clone, Debug, PartialEq)]
pub struct NeighborRange {
    pub prefix: NeighborPrefix,
    pub max_neighbors: usize,
    pub settings: Arc<NeighborSettings>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct NeighborSettings {
    pub description: Option<String>,
    pub group: Option<String>,
    pub enabled: bool,
    pub asn: PeerAs,
    pub role: Role,
    /// Where `asn` is a span that holds an AS of ours: the settings of a neighbour that turns out to be in it.
    pub if_internal: Option<Arc<Self>>,
    /// The AS under which the neighbour knows us, if that is not the reflector's (RFC 7705).
    pub local_as: Option<Asn>,
    /// `local_as` is not prepended to the paths that we receive.
    pub no_prepend: bool,
    /// The reflector's AS is not prepended to the paths that we send, only `local_as`.
    pub replace_as: bool,
    pub passive: bool,
    /// How long a neighbour from a range stays listed once it is down.
    pub forget_after: Duration,
    pub port: u16,
    pub local_address: Option<IpAddr>,
    pub md5_secret: Option<Secret>,
    /// GTSM (RFC 5082): the most hops that the neighbour may be away.
    pub ttl_security: Option<u8>,
    pub bfd: Option<BfdSettings>,
    pub families: FamilySet,
    /// RFC 8212.
    pub ebgp_requires_policy: bool,
    pub hold_time: Duration,
    pub connect_retry: Duration,
    /// `None` is the default of RFC 9687, which follows the negotiated hold time.
    pub send_hold_time: Option<Duration>,
    pub graceful_restart: bool,
    /// The restart time that we announce.
    pub restart_time: Duration,
    /// The most that we grant of the restart time that the neighbour asks for.
    pub max_restart_time: Duration,
    /// The longest that stale routes wait for End-of-RIB once the neighbour is back.
    pub stale_time: Duration,
    /// Long-lived restart: the stale time that we announce and the most that we grant; zero is off.
    pub long_lived_stale_time: Duration,
    pub add_path: AddPath,
    pub enhanced_refresh: bool,
    pub extended_messages: bool,
    /// How often our own AS may stand in a received path.
    pub allow_own_as: u8,
    pub aigp: bool,
    pub send_non_transitive: bool,
    pub rtc_request: RtcRequest,
    /// The longest that our VPN End-of-RIB waits for the neighbour's RTC End-of-RIB, and that
    /// `legacy-rtc = "always"` holds a family.
    pub rtc_wait: Duration,
    pub legacy_rtc: LegacyRtc,
    pub orf: OrfTypes,
    /// The longest that a family waits for the first refresh of a neighbour that sends ORFs.
    pub orf_wait: Duration,
    pub cp_orf_match: CpOrfMatch,
    /// A bound on what the neighbour may be sent; `None` is no bound.
    pub route_targets: Option<Vec<RtRange>>,
    pub accept_route_targets: AcceptedTargets,
    /// The policies for the routes that it sends. Neighbours with the same list share the chain.
    pub import: Option<Arc<Chain>>,
    /// The policies for the routes that it is sent.
    pub export: Option<Arc<Chain>>,
    pub limits: Limits,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BfdSettings {
    /// The least time between packets, in both directions.
    pub interval: Duration,
    pub multiplier: u8,
    /// `None` follows the neighbour.
    pub multihop: Option<bool>,
    pub strict: Strictness,
    pub key: Option<BfdKey>,
}

impl BfdSettings {
    pub const DEFAULT: Self = Self {
        interval: Duration::from_millis(300),
        multiplier: 3,
        multihop: None,
        strict: Strictness::Off,
        key: None,
    };
}

/// Whether a BGP session waits for BFD to come up.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Strictness {
    Off,
    /// If the neighbour offers the capability too.
    Negotiated,
    Always,
}

/// For keyed SHA-1.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct BfdKey {
    pub secret: Secret,
    pub id: u8,
    pub is_meticulous: bool,
}

/// The RTs that a neighbour's routes may have.
#[derive(Clone, Debug)]
pub enum AcceptedTargets {
    /// All, as nothing is said.
    Unset,
    All,
    Only(Vec<RtRange>),
}

impl PartialEq for AcceptedTargets {
    fn eq(&self, other: &Self) -> bool {
        self.list() == other.list()
    }
}

impl AcceptedTargets {
    pub fn list(&self) -> Option<&[RtRange]> {
        if let Self::Only(ranges) = self { Some(ranges) } else { None }
    }
}

impl NeighborSettings {
    fn without_policies(&self) -> Arc<Self> {
        let if_internal = self.if_internal.as_deref().map(Self::without_policies);
        Arc::new(Self { import: None, export: None, if_internal, ..self.clone() })
    }

    /// The families in which no route is taken from it, as neither RTs nor a policy confine them (RFC 8212).
    #[inline]
    pub fn barred_in(&self) -> FamilySet {
        self.barred_unless(self.import.is_some())
    }

    /// The families in which it is sent no route, for the same reason.
    #[inline]
    pub fn barred_out(&self) -> FamilySet {
        self.barred_unless(self.export.is_some())
    }

    /// The families that are barred in either direction.
    #[inline]
    pub fn barred_families(&self) -> FamilySet {
        self.barred_in() | self.barred_out()
    }

    #[inline]
    fn barred_unless(&self, has_policy: bool) -> FamilySet {
        let is_barred = self.role == Role::External && self.ebgp_requires_policy && !has_policy;
        if is_barred { FamilySet::ROUTED - FamilySet::SELECTED_BY_TARGET } else { FamilySet::EMPTY }
    }

    /// Whether a session with a neighbour in `asn` is iBGP.
    pub fn is_internal(&self, asn: Asn, our_asn: Asn) -> bool {
        asn == our_asn || Some(asn) == self.local_as
    }

    /// The settings of a neighbour that is in `asn`, if it may be.
    pub fn in_as(self: &Arc<Self>, asn: Asn, our_asn: Asn) -> Option<Arc<Self>> {
        let is_ours = |asn| self.is_internal(asn, our_asn);
        let settings = self.if_internal.as_ref().filter(|_| is_ours(asn)).unwrap_or(self);
        self.asn.admits(asn, is_ours).then(|| settings.clone())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Role {
    Client,
    NonClient,
    External,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum AddPath {
    Off,
    All,
    Best(u16),
}

/// What we ask a neighbour for by RT Constraint.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RtcRequest {
    /// The default membership, or this reflector's share of the VPNs.
    All,
    /// What our other neighbours need.
    Needed,
}

named!(RtcRequest { All = "all", Needed = "needed" });

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LegacyRtc {
    Auto,
    Always,
    Off,
}

named!(LegacyRtc { Auto = "auto", Always = "always", Off = "off" });

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LegacyCommunities {
    pub v4: u32,
    pub translated_v4: u32,
    pub v6: u32,
    pub translated_v6: u32,
}

impl LegacyCommunities {
    pub const IANA: Self =
        Self { translated_v4: 0xffff_0002, v4: 0xffff_0003, translated_v6: 0xffff_0004, v6: 0xffff_0005 };
    pub const DRAFT: Self = Self { v4: Self::IANA.translated_v4, translated_v4: Self::IANA.v4, ..Self::IANA };
    pub(super) const KEYS: [&str; 4] = ["v4", "translated-v4", "v6", "translated-v6"];

    /// In the order of [`Self::KEYS`].
    pub(super) fn to_array(self) -> [u32; 4] {
        [self.v4, self.translated_v4, self.v6, self.translated_v6]
    }
}

/// The ORF types that we offer to receive.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct OrfTypes {
    pub prefix: bool,
    pub covering_prefix: bool,
    pub rd: bool,
}

impl OrfTypes {
    /// In the order of the fields.
    pub(super) const NAMES: [&str; 3] = ["prefix", "covering-prefix", "rd"];
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CpOrfMatch {
    All,
    Longest,
}

named!(CpOrfMatch { All = "all", Longest = "longest" });

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Limits {
    /// Paths in each family. The RTC slot is unused.
    pub routes: PerFamily<u32>,
    pub action: LimitAction,
    pub routes_per_rd: Option<u32>,
    /// Paths of one route, received by add-path.
    pub paths_per_route: u16,
    /// RTC NLRI, and apart from them the RTs of route-filter routes.
    pub memberships: u32,
    /// ORF entries of all families and types together.
    pub orf_entries: u32,
    /// The octets of all that the neighbour makes us store.
    pub memory: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LimitAction {
    Warn,
    Refuse,
    Close,
}

named!(LimitAction { Warn = "warn", Refuse = "refuse", Close = "close" });

/// A key that never prints.
#[derive(Clone, PartialEq, Eq)]
pub struct Secret(pub(super) Vec<u8>);

impl Secret {
    pub fn expose(&self) -> &[u8] {
        &self.0
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret(..)")
    }
}
