//! Adds new routes by the run. Those of one UPDATE mostly share their table, bundle and group, and need no decision.

use std::hash::BuildHasher;

use super::arena::BundleId;
use super::change::Change;
use super::placement::Offer;
use super::route::{Place, Route, State, Status};
use super::{Slots, Store};
use crate::wire::{NlriBlock, RouteKey};

/// New routes, each with one path in the same group.
pub struct Added {
    pub bundle: BundleId,
    group: u8,
    pub slots: Slots,
    pub count: u16,
}

impl Added {
    pub fn changes<K: RouteKey>(&self, store: &Store<K>) -> impl Iterator<Item = Change> {
        self.places().map(|place| Change::of_only_path(store.bundles[place.bundle].route(place.slot), None, place))
    }

    pub(super) fn places(&self) -> impl Iterator<Item = Place> {
        self.slots.iter().map(|slot| self.place(slot))
    }

    #[inline]
    fn place(&self, slot: u8) -> Place {
        Place { bundle: self.bundle, slot, group: self.group, status: Status::Fresh }
    }
}

impl<K: RouteKey> Store<K> {
    /// Follows [`Self::add_route`], which has put a path of the offer at `beside`. Takes further routes off the front of
    /// `routes`, while they are new, are of the usual size, and the bundle has room.
    #[inline(never)]
    pub fn add_routes_beside(&mut self, beside: Place, routes: &mut NlriBlock<'_>, offer: &Offer<'_>) -> Added {
        let mut added = Added { bundle: beside.bundle, group: beside.group, slots: Slots::NONE, count: 0 };
        let (bundle, mut rest) = (&mut self.bundles[beside.bundle], *routes);
        let table = &mut self.tables[bundle.table];
        while !bundle.is_full() {
            let Some(nlri) = rest.next() else { break };
            let (key, label) = K::read(rest.family, nlri.bytes);
            let hash = self.hasher.hash_one(&key);
            if key.heap_octets(&label) > 0 || table.routes.find(hash, |route| self.routes[route].key == key).is_some() {
                break;
            }
            table.lengths.insert_that_of(key.destination());
            let slot = bundle.occupy(self.routes.next_id());
            let route = self.routes.insert(Route { key, label, state: State::One(added.place(slot)) });
            table.routes.insert(hash, route, |route| self.hasher.hash_one(&self.routes[route].key));
            self.received_ids.set(route, nlri.path_id);
            added.slots.insert(slot);
            added.count += 1;
            *routes = rest;
        }
        bundle.join_group(added.group, added.count);
        *self.counts.paths_of(&bundle.class) += usize::from(added.count);
        if !offer.is_rejected() {
            self.counts.routes += usize::from(added.count);
        }
        self.usage.recharge(bundle);
        added
    }
}
