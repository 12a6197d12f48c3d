//! Which paths a listing is about, and which index leads to them.

use std::net::IpAddr;
use std::ops::Range;

use ipnet::IpNet;
use roaring::RoaringBitmap;

use crate::filter::PeerId;
use crate::rib::export::Imports;
use crate::rib::family::FamilyRib;
use crate::rib::store::{Path, RouteId};
use crate::wire::route_fields::RouteFields;
use crate::wire::{Destination, Encoding, Family, FamilySet, MacAddress, RouteDistinguisher, RouteKey, RouteTarget};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum View {
    #[default]
    Rib,
    ReceivedFrom(PeerId),
    SentTo(PeerId),
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum PrefixMatch {
    #[default]
    Exact,
    /// The prefix and those that contain it.
    Covering,
    /// The prefix and those that it contains.
    Longer,
}

/// A path must meet every condition. The default is the whole RIB.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Query {
    pub view: View,
    /// `None` is all of them.
    pub families: Option<FamilySet>,
    pub rd: Option<RouteDistinguisher>,
    pub target: Option<RouteTarget>,
    /// In EVPN it is matched against IP prefix routes and the hosts of MAC/IP routes, and in other families
    /// against the prefix that their codec names.
    pub prefix: Option<(IpNet, PrefixMatch)>,
    pub mac: Option<MacAddress>,
    pub next_hop: Option<IpAddr>,
    pub best_only: bool,
}

/// What is left to look at in one family.
#[derive(Debug)]
pub(super) enum Plan {
    /// A few keys, looked up in each of these tables.
    Probe(Range<u32>, Vec<IpNet>),
    Bundles(RoaringBitmap),
    Routes(Range<u32>),
}

impl Query {
    /// The families that can hold a match.
    pub(super) fn families(&self) -> FamilySet {
        let can_match = |family: &Family| match (family.encoding(), self.prefix) {
            _ if self.rd.is_some() && !family.has_rd() => false,
            (Encoding::Prefix(layout), Some((prefix, _))) if layout.is_ipv6() != prefix.addr().is_ipv6() => false,
            _ => *family == Family::Evpn || self.mac.is_none(),
        };
        self.families.unwrap_or(FamilySet::ROUTED).iter().filter(can_match).collect()
    }

    pub(super) fn plan<K: RouteKey>(&self, rib: &FamilyRib<K>) -> Plan {
        let store = &rib.store;
        let table = match self.rd.map(|rd| store.table_of(rd)) {
            Some(None) => return Plan::Routes(0..0),
            table => table.flatten(),
        };
        if let Some(keys) = self.keys().filter(|_| matches!(store.family().encoding(), Encoding::Prefix(_))) {
            return Plan::Probe(table.map_or(0..store.tables_end(), |table| table.0..table.0 + 1), keys);
        }
        let mut bundles: Vec<_> = match (self.view, table, self.target) {
            (View::ReceivedFrom(peer), Some(_), _) | (View::ReceivedFrom(peer), _, None) => {
                store.bundles_from(peer, table).map(u32::from).collect()
            }
            (_, Some(table), _) => store.bundles_in(table).map(u32::from).collect(),
            (_, None, Some(target)) => {
                store.by_target().bundles_under(vec![target.into()]).into_iter().map(u32::from).collect()
            }
            (View::SentTo(peer), None, None) => {
                return Plan::Bundles(rib.export.receiver(peer).map(|it| it.reach(store)).unwrap_or_default());
            }
            (View::Rib, None, None) => return Plan::Routes(0..store.routes_end()),
        };
        bundles.sort_unstable();
        Plan::Bundles(bundles.into_iter().collect())
    }

    /// Every prefix that can match, where they are few.
    fn keys(&self) -> Option<Vec<IpNet>> {
        match self.prefix? {
            (prefix, PrefixMatch::Exact) => Some(vec![prefix]),
            (prefix, PrefixMatch::Covering) => Some(std::iter::successors(Some(prefix), IpNet::supernet).collect()),
            (_, PrefixMatch::Longer) => None,
        }
    }

    /// `None` if the path does not match. Otherwise the Import RTs that the viewed copy gains.
    pub(super) fn judge<K: RouteKey>(
        &self,
        rib: &FamilyRib<K>,
        route: RouteId,
        rank: usize,
        path: &Path<K>,
    ) -> Option<Imports> {
        let (store, class) = (&rib.store, rib.store.class(path));
        let is_match = (rank == 0 || !self.best_only)
            && self.rd.is_none_or(|rd| rd == class.rd)
            && self.target.is_none_or(|target| class.targets.contains(&target))
            && self.next_hop.is_none_or(|wanted| {
                store
                    .attributes(path.place)
                    .next_hop_address()
                    .is_some_and(|own| own.to_canonical() == wanted.to_canonical())
            })
            && self.matches_key(store.family(), store.key(route));
        match self.view {
            _ if !is_match => None,
            View::Rib => Some(Imports::new()),
            View::ReceivedFrom(peer) => (class.source == peer).then(Imports::new),
            View::SentTo(peer) => {
                let receiver = rib
                    .export
                    .receiver(peer)
                    .filter(|receiver| store.is_among_best(route, rank, receiver.recipient.paths))?;
                receiver.verdict(store, route, path).ok().map(|grant| grant.imports)
            }
        }
    }

    fn matches_key<K: RouteKey>(&self, family: Family, key: &K) -> bool {
        if self.mac.is_some_and(|mac| key.destination() != Destination::Mac(mac)) {
            return false;
        }
        let Some((wanted, how)) = self.prefix else { return true };
        let own = match key.destination() {
            Destination::Prefix(prefix) => Some(prefix),
            Destination::Mac(_) | Destination::EvpnType(_) | Destination::Opaque => {
                let mut nlri = Vec::new();
                key.write_withdrawal(family, RouteDistinguisher::default(), None, &mut nlri);
                RouteFields::of(family, &nlri).prefix
            }
        };
        own.is_some_and(|own| match how {
            PrefixMatch::Exact => own.trunc() == wanted.trunc(),
            PrefixMatch::Covering => own.contains(&wanted),
            PrefixMatch::Longer => wanted.contains(&own),
        })
    }
}
