//! Which paths a listing is about, and which index leads to them.

use std::net::IpAddr;
use std::ops::Range;

use ipnet::IpNet;
use roaring::RoaringBitmap;

use crate::filter::PeerId;
use crate::rib::export::{Grant, Outgoing};
use crate::rib::family::FamilyRib;
use crate::rib::store::{Path, Place, RouteId, SetBuffer, Store, Traits};
use crate::wire::nlri::with_key;
use crate::wire::route_fields::RouteFields;
use crate::wire::{
    Destination, Encoding, Family, FamilySet, MacAddress, Nlri, RouteDistinguisher, RouteKey, RouteTarget,
    StoredAttributes,
};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum View {
    /// The paths that import policies accept, as they leave them.
    #[default]
    Rib,
    /// Every path, as it came.
    Received,
    ReceivedFrom(PeerId),
    SentTo(PeerId),
}

impl View {
    /// The attributes that it shows of a path, which [`Query::judge`] has given this grant.
    pub(super) fn copy_of<'a, K: RouteKey>(
        self,
        place: Place,
        grant: &'a Grant,
        store: &'a Store<K>,
        room: &'a mut SetBuffer,
    ) -> Outgoing<'a> {
        match (&grant.rewritten, self) {
            (Some((attributes, has_own_med)), _) => {
                Outgoing { attributes: StoredAttributes::new(attributes), has_own_med: *has_own_med }
            }
            (None, Self::Received | Self::ReceivedFrom(_)) => {
                Outgoing { attributes: store.received(place, room), has_own_med: false }
            }
            (None, Self::Rib | Self::SentTo(_)) => Outgoing::of(place, None, store, room),
        }
    }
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
    pub fn all_received() -> Self {
        Self { view: View::Received, ..Self::default() }
    }

    /// The families that can hold a match.
    pub fn families(&self) -> FamilySet {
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
        let bundles_from = |peer| match table {
            Some(table) => store.bundles_in_table_from(table, peer).collect::<Vec<_>>(),
            None => store.bundles_from(peer).collect(),
        };
        // The index has the RTs that lie between the import and the export policies.
        let has_other_targets = match self.view {
            View::Rib => false,
            View::Received => true,
            View::ReceivedFrom(peer) => {
                bundles_from(peer).into_iter().any(|it| store.class_of(it).traits.has(Traits::REWRITTEN))
            }
            View::SentTo(peer) => rib.export.receiver(peer).is_some_and(|it| it.filter.alters_targets()),
        };
        let mut bundles: Vec<_> = match (self.view, table, self.target.filter(|_| !has_other_targets)) {
            (View::ReceivedFrom(peer), Some(_), _) | (View::ReceivedFrom(peer), _, None) => {
                bundles_from(peer).into_iter().map(u32::from).collect()
            }
            (_, Some(table), _) => store.bundles_in(table).map(u32::from).collect(),
            (_, None, Some(target)) => {
                store.by_target().bundles_under(vec![target.into()]).into_iter().map(u32::from).collect()
            }
            (View::SentTo(peer), None, None) => {
                return Plan::Bundles(rib.export.receiver(peer).map(|it| it.reach(store)).unwrap_or_default());
            }
            (View::Rib | View::Received, None, None) => return Plan::Routes(0..store.routes_end()),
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

    /// `None` if the path does not match. Otherwise how the copy in [`View::SentTo`] differs.
    pub(super) fn judge<K: RouteKey>(
        &self,
        rib: &FamilyRib<K>,
        route: RouteId,
        rank: usize,
        path: &Path<K>,
    ) -> Option<Grant> {
        let (store, class) = (&rib.store, rib.store.class(path));
        let is_match = (rank == 0 || !self.best_only)
            && self.rd.is_none_or(|rd| rd == class.rd)
            && self.matches_key(store.family(), store.key(route));
        let grant = match self.view {
            _ if !is_match => None,
            View::Rib => (!class.is_rejected()).then(Grant::default),
            View::Received => Some(Grant::default()),
            View::ReceivedFrom(peer) => (class.source == peer).then(Grant::default),
            View::SentTo(peer) => {
                let receiver = rib
                    .export
                    .receiver(peer)
                    .filter(|receiver| store.is_among_best(route, rank, receiver.recipient.paths))?;
                receiver.verdict(store, route, path).ok()
            }
        }?;
        let asks_attributes = self.target.is_some() || self.next_hop.is_some();
        let is_match = !asks_attributes
            || self
                .matches_attributes(self.view.copy_of(path.place, &grant, store, &mut SetBuffer::default()).attributes);
        is_match.then_some(grant)
    }

    pub fn matches_attributes(&self, attributes: StoredAttributes<'_>) -> bool {
        let next_hop = || attributes.next_hop_address().map(|own| own.to_canonical());
        self.target.is_none_or(|target| attributes.targets().any(|own| own == target))
            && self.next_hop.is_none_or(|wanted| next_hop() == Some(wanted.to_canonical()))
    }

    /// `nlri` came out of a checked block.
    pub fn matches_nlri(&self, family: Family, nlri: Nlri<'_>) -> bool {
        nlri.rd(family).is_some_and(|own| self.rd.is_none_or(|rd| rd == own))
            && with_key!(family, Key => self.matches_key(family, &Key::read(family, nlri.bytes).0), false)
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
