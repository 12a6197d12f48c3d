//! CP-ORF in a shard: from a route to the entries whose hosts it covers, and from an entry to its covers.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::ops::RangeInclusive;

use foldhash::HashMap;
use ipnet::IpNet;

use super::arena::RouteId;
use super::bundle::{Class, Traits};
use super::store::Store;
use crate::filter::{PeerId, Prefix, Pull, PullId};
use crate::wire::{CoveredHost, CoveringOrf, Destination, MacAddress, RouteKey, RouteTarget};

const LAST_MAC: u128 = (1 << 48) - 1;

/// Puts hosts and routes on one line, on which a route covers a range that starts at its anchor.
pub fn anchor(destination: Destination) -> u128 {
    match destination {
        Destination::Prefix(prefix) => Prefix::from(prefix).bits(),
        Destination::Mac(mac) => mac.to_bits().into(),
        Destination::EvpnType(kind) => LAST_MAC + 1 + u128::from(kind),
    }
}

#[inline]
pub fn covered(route: Destination) -> RangeInclusive<u128> {
    let first = anchor(route);
    match route {
        Destination::Prefix(prefix) => first..=first | u128::MAX.checked_shr(prefix.prefix_len().into()).unwrap_or(0),
        Destination::Mac(_) if first == 0 => 0..=LAST_MAC,
        _ => first..=first,
    }
}

fn destination(host: CoveredHost) -> Destination {
    match host {
        CoveredHost::V4(address) => Destination::Prefix(IpAddr::V4(address).into()),
        CoveredHost::V6(address) => Destination::Prefix(IpAddr::V6(address).into()),
        CoveredHost::Mac(mac) => Destination::Mac(mac),
        CoveredHost::EvpnType(kind) => Destination::EvpnType(kind),
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct PullKey {
    target: RouteTarget,
    /// The anchor of the host, in two halves that need no padding.
    host: [u64; 2],
    id: PullId,
}

fn halves(anchor: u128) -> [u64; 2] {
    [(anchor >> 64) as u64, anchor as u64]
}

impl PullKey {
    pub fn of(pull: &Pull) -> Self {
        Self { target: pull.entry.vpn_target, host: halves(anchor(destination(pull.entry.host))), id: pull.id }
    }

    fn range(target: RouteTarget, hosts: RangeInclusive<u128>) -> RangeInclusive<Self> {
        let (first, last) = (halves(*hosts.start()), halves(*hosts.end()));
        Self { target, host: first, id: PullId(0) }..=Self { target, host: last, id: PullId(u64::MAX) }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct AppliedPull {
    pub pull: Pull,
    /// What the peer's thread was last told, if the pull tracks the longest cover.
    pub longest: Option<u8>,
}

/// The entries of one peer that this shard has applied.
#[derive(Debug, Default)]
pub struct PeerPulls {
    pub applied: BTreeMap<PullKey, AppliedPull>,
    /// Entries that may have lost their longest cover.
    pub to_recount: BTreeSet<PullKey>,
}

impl PeerPulls {
    #[inline]
    pub fn concern(&self, class: &Class) -> bool {
        let has = |target: &RouteTarget| self.applied.range(PullKey::range(*target, 0..=u128::MAX)).next().is_some();
        !self.applied.is_empty() && class.targets.iter().any(has)
    }

    /// The entries for these RTs whose hosts lie within the route.
    pub fn within<'a>(&'a self, class: &'a Class, route: Destination) -> impl Iterator<Item = &'a Pull> {
        let near = move |target: &RouteTarget| self.applied.range(PullKey::range(*target, covered(route)));
        class.targets.iter().flat_map(near).map(|(_, applied)| &applied.pull)
    }

    pub fn matching<'a>(&'a self, class: &'a Class, route: Destination) -> impl Iterator<Item = &'a Pull> {
        self.within(class, route).filter(move |pull| pull.matches(route))
    }
}

/// The entries of all peers.
#[derive(Debug, Default)]
pub struct PullIndex(HashMap<RouteTarget, BTreeSet<([u64; 2], PeerId, PullId)>>);

impl PullIndex {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    #[inline]
    pub fn concerns(&self, class: &Class) -> bool {
        !self.is_empty() && class.targets.iter().any(|target| self.0.contains_key(target))
    }

    pub fn insert(&mut self, peer: PeerId, key: PullKey) {
        self.0.entry(key.target).or_default().insert((key.host, peer, key.id));
    }

    pub fn remove(&mut self, peer: PeerId, key: PullKey) {
        if self.0.get_mut(&key.target).is_some_and(|set| set.remove(&(key.host, peer, key.id)) && set.is_empty()) {
            self.0.remove(&key.target);
        }
    }

    /// Visits the entries for these RTs whose hosts lie within the route, and gives the first host after it.
    #[inline]
    pub fn each_within(&self, class: &Class, route: Destination, mut visit: impl FnMut(PeerId, PullKey)) -> u128 {
        let (hosts, mut next) = (covered(route), u128::MAX);
        let (first, last) = (halves(*hosts.start()), halves(*hosts.end()));
        for (&target, entries) in class.targets.iter().filter_map(|target| self.0.get_key_value(target)) {
            for &(host, peer, id) in entries.range((first, PeerId(0), PullId(0))..) {
                if host > last {
                    next = next.min(u128::from(host[0]) << 64 | u128::from(host[1]));
                    break;
                }
                visit(peer, PullKey { target, host, id });
            }
        }
        next
    }
}

/// Whether a best path of this class counts towards the longest cover of an entry.
pub fn is_candidate(class: &Class, entry: &CoveringOrf) -> bool {
    !class.traits.has(Traits::ROUTE_FILTER) && class.targets.contains(&entry.vpn_target)
}

/// The routes that cover an entry's host, under every RD that has its VPN RT: a few probes for each.
pub fn covers<K: RouteKey>(store: &mut Store<K>, entry: &CoveringOrf) -> Vec<RouteId> {
    let mut routes = Vec::new();
    for table in store.tables_with(entry.vpn_target).collect::<Vec<_>>() {
        match destination(entry.host) {
            Destination::Prefix(host) => {
                let lengths =
                    (entry.min_len..=entry.max_len).filter(|length| store.tables[table].may_have_length(*length));
                let keys = lengths.filter_map(|length| K::from_prefix(IpNet::new(host.addr(), length).ok()?));
                routes.extend(keys.filter_map(|key| store.route(table, &key)));
            }
            host => {
                routes.extend(store.anchored(table, anchor(host) as u64));
                if entry.min_len == 0 && matches!(host, Destination::Mac(mac) if mac != MacAddress::default()) {
                    routes.extend(store.anchored(table, 0));
                }
            }
        }
    }
    routes
}

pub fn longest_among<K: RouteKey>(store: &Store<K>, covers: &[RouteId], pull: &Pull) -> Option<u8> {
    let counts = |route: &&RouteId| {
        store.paths(**route).first().is_some_and(|best| is_candidate(store.class(best), &pull.entry))
    };
    covers.iter().filter(counts).filter_map(|route| pull.cover(store.routes[*route].key.destination())).max()
}
