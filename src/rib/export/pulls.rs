//! CP-ORF, from a route to the entries whose hosts it covers: those of one peer, and those of all.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::ops::{Range, RangeInclusive};

use foldhash::HashMap;

use super::verdict::Imports;
use crate::filter::{PeerId, PeerSet, Prefix, Pull, PullId};
use crate::rib::store::{BundleId, Class, Slots, Store, in_tree};
use crate::wire::{CoveredHost, Destination, RouteKey, RouteTarget, RtPrefix};

const LAST_MAC: u128 = (1 << 48) - 1;

/// A point on the line of hosts, in two halves that need no padding. A route covers a stretch of that line.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Point([u64; 2]);

impl Point {
    const LAST: Self = Self([u64::MAX; 2]);

    #[inline]
    fn new(position: u128) -> Self {
        Self([(position >> 64) as u64, position as u64])
    }

    /// Where the stretch of a route begins.
    #[inline]
    pub fn of(route: Destination) -> Self {
        *covered(route).start()
    }
}

#[inline]
fn covered(route: Destination) -> RangeInclusive<Point> {
    let (first, spare) = match route {
        Destination::Prefix(prefix) => {
            (Prefix::from(prefix).bits(), u128::MAX.checked_shr(prefix.prefix_len().into()).unwrap_or(0))
        }
        Destination::Mac(mac) if mac.to_bits() == 0 => (0, LAST_MAC),
        Destination::Mac(mac) => (mac.to_bits().into(), 0),
        Destination::EvpnType(kind) => (LAST_MAC + 1 + u128::from(kind), 0),
        Destination::Opaque => (u128::MAX, 0),
    };
    Point::new(first)..=Point::new(first | spare)
}

/// The route that covers a host and nothing else.
pub fn host_route(host: CoveredHost) -> Destination {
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
    host: Point,
    id: PullId,
}

impl PullKey {
    pub fn of(pull: &Pull) -> Self {
        Self { target: pull.entry.vpn_target, host: Point::of(host_route(pull.entry.host)), id: pull.id }
    }

    fn range(target: RouteTarget, hosts: RangeInclusive<Point>) -> RangeInclusive<Self> {
        Self { target, host: *hosts.start(), id: PullId(0) }..=Self { target, host: *hosts.end(), id: PullId(u64::MAX) }
    }
}

/// A stretch of the line in which no entry for the RTs of one class has its host. Routes often come in order.
#[derive(Default)]
pub struct PullCursor(Range<Point>);

impl PullCursor {
    #[inline]
    fn is_clear(&self, hosts: &RangeInclusive<Point>) -> bool {
        self.0.start < *hosts.start() && *hosts.end() < self.0.end
    }
}

#[derive(Clone, Copy, Debug)]
pub struct AppliedPull {
    pub pull: Pull,
    /// What the peer's thread was last told, if the pull tracks the longest cover.
    pub longest: Option<u8>,
}

/// The entries of one peer that this shard has applied, and those that it has yet to.
#[derive(Debug, Default)]
pub struct PeerPulls {
    pub applied: BTreeMap<PullKey, AppliedPull>,
    pub to_set: Vec<Pull>,
    /// They come last, so that a route which an old and a new entry mark alike is left alone.
    pub to_remove: Vec<Pull>,
    /// The routes that these two lists have already had judged again, by VPN RT.
    pub reconsidered: BTreeSet<(RouteTarget, Destination)>,
    /// Entries that may have lost their longest cover.
    pub to_recount: BTreeSet<PullKey>,
}

impl PeerPulls {
    pub fn iter(&self) -> impl Iterator<Item = (PullKey, &Pull)> {
        self.applied.iter().map(|(key, applied)| (*key, &applied.pull))
    }

    /// Each entry stands here, and by its key in the index of all peers.
    pub fn memory(&self) -> usize {
        in_tree::<([PullKey; 2], AppliedPull)>(self.applied.len())
    }

    #[inline]
    pub fn are_changing(&self) -> bool {
        !self.to_set.is_empty() || !self.to_remove.is_empty()
    }

    pub fn have_recounts(&self) -> bool {
        !self.to_recount.is_empty()
    }

    /// The VPN RTs of entries that are still applied, though the filter has them no more.
    pub fn leaving_targets(&self) -> Vec<RtPrefix> {
        self.to_remove.iter().map(|pull| pull.entry.vpn_target.into()).collect()
    }

    #[inline]
    pub fn concern(&self, class: &Class) -> bool {
        let line = || Point::default()..=Point::LAST;
        let has = |target: &RouteTarget| self.applied.range(PullKey::range(*target, line())).next().is_some();
        !self.applied.is_empty() && class.targets.iter().any(has)
    }

    /// The entries for an RT whose hosts lie within the route.
    pub fn within(&self, target: RouteTarget, route: Destination) -> impl Iterator<Item = &Pull> {
        self.applied.range(PullKey::range(target, covered(route))).map(|(_, applied)| &applied.pull)
    }

    /// Those of the entries that match a route of the class.
    #[inline]
    pub fn imports(&self, class: &Class, route: Destination, cursor: &mut PullCursor) -> Imports {
        let (hosts, mut imports) = (covered(route), Imports::new());
        if cursor.is_clear(&hosts) {
            return imports;
        }
        cursor.0 = *hosts.end()..Point::LAST;
        for &target in class.targets.iter() {
            for (key, applied) in self.applied.range(PullKey::range(target, *hosts.start()..=Point::LAST)) {
                if key.host > *hosts.end() {
                    cursor.0.end = cursor.0.end.min(key.host);
                    break;
                }
                let import = applied.pull.entry.import_target;
                if imports.last() != Some(&import) && applied.pull.matches(route) {
                    imports.push(import);
                }
            }
        }
        imports.sort_unstable();
        imports.dedup();
        imports
    }
}

/// The entries of all peers.
#[derive(Debug, Default)]
pub struct PullIndex {
    by_target: HashMap<RouteTarget, BTreeSet<(Point, PeerId, PullId)>>,
    /// How many track their longest cover.
    tracking: usize,
}

impl PullIndex {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.by_target.is_empty()
    }

    #[inline]
    pub fn tracks_longest(&self) -> bool {
        self.tracking > 0
    }

    pub fn has_target(&self, target: RouteTarget) -> bool {
        self.by_target.contains_key(&target)
    }

    #[inline]
    pub fn concerns(&self, class: &Class) -> bool {
        !self.is_empty() && class.targets.iter().any(|target| self.has_target(*target))
    }

    pub fn insert(&mut self, peer: PeerId, key: PullKey, tracks_longest: bool) {
        self.by_target.entry(key.target).or_default().insert((key.host, peer, key.id));
        self.tracking += usize::from(tracks_longest);
    }

    pub fn remove(&mut self, peer: PeerId, key: PullKey, tracks_longest: bool) {
        let Some(entries) = self.by_target.get_mut(&key.target) else { return };
        entries.remove(&(key.host, peer, key.id));
        self.tracking -= usize::from(tracks_longest);
        if entries.is_empty() {
            self.by_target.remove(&key.target);
        }
    }

    /// Visits the entries for the RTs of a class whose hosts lie within the route.
    #[inline]
    pub fn each_within(
        &self,
        class: &Class,
        route: Destination,
        cursor: &mut PullCursor,
        mut visit: impl FnMut(PeerId, PullKey),
    ) {
        let hosts = covered(route);
        if cursor.is_clear(&hosts) {
            return;
        }
        cursor.0 = *hosts.end()..Point::LAST;
        for (&target, entries) in class.targets.iter().filter_map(|target| self.by_target.get_key_value(target)) {
            for &(host, peer, id) in entries.range((*hosts.start(), PeerId(0), PullId(0))..) {
                if host > *hosts.end() {
                    cursor.0.end = cursor.0.end.min(host);
                    break;
                }
                visit(peer, PullKey { target, host, id });
            }
        }
    }

    /// The peers that may pull a path in these slots.
    pub fn peers_for<K: RouteKey>(&self, store: &Store<K>, bundle: BundleId, slots: Slots) -> PeerSet {
        let (class, mut peers, mut cursor) = (store.class_of(bundle), PeerSet::default(), PullCursor::default());
        for (route, _) in store.paths_at(bundle, slots) {
            self.each_within(class, store.key(route).destination(), &mut cursor, |peer, _| peers.insert(peer));
        }
        peers
    }
}
