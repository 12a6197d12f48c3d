//! Finds a path its table, bundle, slot and group, and gives them back.

use std::hash::BuildHasher;

use super::arena::{BundleId, RouteId, TableId};
use super::bundle::Bundle;
use super::class::{NewClass, Traits};
use super::groups::Set;
use super::id_index::IdIndex;
use super::patch::{Patches, SetBuffer};
use super::route::{Place, Status};
use super::{PrefixLengths, Store, Table};
use crate::rib::batch::Expected;
use crate::wire::RouteKey;

/// Attributes on their way in, which remember where they were put for the next route that has them.
pub struct Offer<'a> {
    class: NewClass,
    /// Stored attributes, or a pair.
    attributes: &'a [u8],
    expected: Expected,
    /// That of its RD, once there is one.
    table: Option<TableId>,
    last_group: Option<(BundleId, u8)>,
}

impl Offer<'_> {
    #[inline]
    pub fn table(&self) -> Option<TableId> {
        self.table
    }

    #[inline]
    pub(super) fn is_rejected(&self) -> bool {
        self.class.traits.has(Traits::REJECTED)
    }
}

impl<K: RouteKey> Store<K> {
    /// The offer holds until the next [`Self::reap`], or until paths come with another.
    #[inline]
    pub fn offer<'a>(&self, class: NewClass, attributes: &'a [u8], expected: Expected) -> Offer<'a> {
        Offer {
            table: self.recent_table(class.rd).or_else(|| self.table_of(class.rd)),
            class,
            attributes,
            expected,
            last_group: None,
        }
    }

    /// Whether the usable path at this place has what is offered.
    #[inline]
    pub fn has_offer(&self, place: Place, offer: &Offer<'_>) -> bool {
        self.as_offered(place, &mut SetBuffer::default()) == offer.attributes
            && self.class_of(place.bundle).is_rejected() == offer.is_rejected()
    }

    #[inline]
    pub(super) fn open_table(&mut self, offer: &mut Offer<'_>) -> TableId {
        if let Some(table) = offer.table {
            return table;
        }
        let routes = IdIndex::with_room(offer.expected.routes);
        let id = self.tables.insert(Table { rd: offer.class.rd, lengths: PrefixLengths::default(), routes });
        let hash_of = |table| self.hasher.hash_one(self.tables[table].rd);
        self.by_rd.insert(hash_of(id), id, hash_of);
        offer.table = Some(id);
        id
    }

    pub(super) fn free_table(&mut self, id: TableId) {
        let hash_of = |table| self.hasher.hash_one(self.tables[table].rd);
        self.by_rd.remove(hash_of(id), id, hash_of);
        self.tables.remove(id);
    }

    /// A place for a further path. Mostly it is beside the last.
    #[inline(always)]
    pub(super) fn place(&mut self, route: RouteId, offer: &mut Offer<'_>) -> Place {
        let Some((id, group)) = offer.last_group else { return self.find_place(route, offer) };
        let bundle = &mut self.bundles[id];
        if bundle.is_full() || !bundle.groups.is_used(group) {
            return self.find_place(route, offer);
        }
        let room = bundle.capacity();
        let slot = bundle.occupy(route);
        bundle.join_group(group, 1);
        *self.counts.paths_of(&bundle.class) += 1;
        if usize::from(slot) == room {
            self.usage.recharge(bundle);
        }
        Place { bundle: id, slot, group, status: Status::Fresh }
    }

    fn find_place(&mut self, route: RouteId, offer: &mut Offer<'_>) -> Place {
        let bundle = match offer.last_group {
            Some((bundle, _)) if !self.bundles[bundle].is_full() => bundle,
            _ => self.bundle_with_room(offer),
        };
        let slot = self.bundles[bundle].occupy(route);
        Place { bundle, slot, group: self.join_group(bundle, offer), status: Status::Fresh }
    }

    /// A place for the path that takes over from the one at `old`. It is the same slot if the class is the same.
    #[inline]
    pub(super) fn replace(&mut self, route: RouteId, old: Place, offer: &mut Offer<'_>) -> Place {
        if !old.is_withdrawn() {
            self.leave_group(old);
        }
        let is_known = offer.last_group.is_some_and(|(bundle, _)| bundle == old.bundle);
        if is_known || self.bundles[old.bundle].class.key() == offer.class.key() {
            self.bundles[old.bundle].unmark_withdrawn(old.slot);
            return Place { group: self.join_group(old.bundle, offer), status: Status::Fresh, ..old };
        }
        self.bundles[old.bundle].vacate(old.slot);
        self.note_shrunk(old.bundle);
        self.place(route, offer)
    }

    /// The place of a path that is withdrawn. It keeps its slot, and loses its attributes.
    #[inline]
    pub(super) fn retire(&mut self, place: Place) -> Place {
        self.leave_group(place);
        self.bundles[place.bundle].mark_withdrawn(place.slot);
        self.note_shrunk(place.bundle);
        Place { status: Status::Withdrawn, ..place }
    }

    #[inline]
    fn note_shrunk(&mut self, bundle: BundleId) {
        if self.shrunk.last() != Some(&bundle) {
            self.shrunk.push(bundle);
        }
    }

    #[inline]
    fn join_group(&mut self, id: BundleId, offer: &mut Offer<'_>) -> u8 {
        let group = match offer.last_group {
            Some((last, group)) if last == id && self.bundles[id].groups.is_used(group) => group,
            _ => self.open_group(id, offer),
        };
        offer.last_group = Some((id, group));
        let bundle = &mut self.bundles[id];
        bundle.join_group(group, 1);
        *self.counts.paths_of(&bundle.class) += 1;
        if bundle.paths() == 1 {
            self.usage.add_bundle(&bundle.class);
        }
        self.usage.recharge(bundle);
        group
    }

    fn open_group(&mut self, id: BundleId, offer: &Offer<'_>) -> u8 {
        let (bundle, mut patches) = (&mut self.bundles[id], Patches::new());
        let base = self.pool.split(offer.class.source, offer.attributes, &mut patches);
        let set = Set { base, patches: &patches };
        if let Some(group) = bundle.groups.find(set) {
            return group;
        }
        self.groups_made += 1;
        self.counts.attribute_sets += 1;
        self.pool.hold(base);
        bundle.groups.add(set)
    }

    #[inline]
    fn leave_group(&mut self, place: Place) {
        let bundle = &mut self.bundles[place.bundle];
        *self.counts.paths_of(&bundle.class) -= 1;
        let unused_base = bundle.leave_group(place.group);
        if let Some(base) = unused_base {
            self.pool.release(base);
            self.counts.attribute_sets -= 1;
            self.usage.recharge(bundle);
        }
        if bundle.paths() == 0 {
            self.usage.remove_bundle(&bundle.class);
        }
    }

    fn bundle_with_room(&mut self, offer: &mut Offer<'_>) -> BundleId {
        let key = offer.class.key();
        let is_of_class = |bundle| self.bundles[bundle].class.key() == key;
        let known = match self.last_bundle {
            Some(last) if is_of_class(last) => Some(last),
            _ => self.by_class.find(self.hasher.hash_one(&key), is_of_class),
        };
        let id = match known {
            Some(id) if !self.bundles[id].is_full() => id,
            full => self.make_bundle(offer, full),
        };
        self.last_bundle = Some(id);
        id
    }

    fn make_bundle(&mut self, offer: &mut Offer<'_>, full: Option<BundleId>) -> BundleId {
        // The last one may have been given room for paths of this class. Only its own source may change what it costs.
        let is_own = |last: &BundleId| self.bundles[*last].class.source == offer.class.source;
        if let Some(last) = full.or(self.last_bundle).filter(is_own) {
            self.bundles[last].shrink();
            self.usage.recharge(&mut self.bundles[last]);
        }
        let table = self.open_table(offer);
        let class = offer.class.with_targets(self.by_target.intern(&offer.class.targets));
        let id = self.bundles.insert(Bundle::new(class, table, offer.expected));
        let hash_of = |bundle| self.hasher.hash_one(self.bundles[bundle].class.key());
        let hash = hash_of(id);
        if let Some(full) = full {
            self.by_class.remove(hash, full, hash_of);
        }
        self.by_class.insert(hash, id, hash_of);
        self.by_target.add_bundle(&self.bundles[id].class.targets, table, id);
        self.by_table.insert((table, offer.class.source, id));
        self.by_source.entry(offer.class.source).or_default().insert(id.0);
        id
    }

    /// Has the index lines fetched that freeing a bundle and its table would miss.
    #[inline]
    pub fn warm_entries_of(&self, id: BundleId) {
        let Some(bundle) = self.bundles.get(id).filter(|bundle| bundle.paths() == 0) else { return };
        self.by_class.warm(self.hasher.hash_one(bundle.class.key()));
        self.by_rd.warm(self.hasher.hash_one(bundle.class.rd));
    }

    pub(super) fn free_bundle(&mut self, id: BundleId) {
        self.forget_ages(id);
        let hash_of = |bundle| self.hasher.hash_one(self.bundles[bundle].class.key());
        self.by_class.remove(hash_of(id), id, hash_of);
        let Bundle { class, table, .. } = self.bundles.remove(id);
        self.by_target.remove_bundle(&class.targets, table, id);
        self.by_table.remove((table, class.source, id));
        if let Some(of_source) = self.by_source.get_mut(&class.source) {
            of_source.remove(id.0);
        }
        if self.last_bundle == Some(id) {
            self.last_bundle = None;
        }
        if self.tables[table].routes.is_empty() && self.bundles_in(table).next().is_none() {
            self.free_table(table);
        }
    }
}
