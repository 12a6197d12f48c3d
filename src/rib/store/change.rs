//! Adds, replaces and withdraws paths, and keeps those of each route in order.

use std::hash::BuildHasher;

use smallvec::smallvec;

use super::arena::{BundleId, RouteId};
use super::path_list::{Digest, Judge, PathList, SHORT, lowest_free_id, usable};
use super::placement::Offer;
use super::route::{FIRST_PATH_ID, Path, Place, Route, State, Status};
use super::{Slots, Store};
use crate::rib::Source;
use crate::state::runs::PathIds;
use crate::wire::RouteKey;

/// What has happened to one path id of one route. Any of the places may be that of a withdrawn path.
#[derive(Clone, Copy, Debug)]
pub struct Change {
    pub route: RouteId,
    /// Where the path with this id was, and is.
    pub old: Option<Place>,
    pub new: Place,
    /// The same for the route's first path: the best, or the last that was withdrawn.
    pub old_first: Option<Place>,
    pub new_first: Place,
}

impl Change {
    #[inline]
    pub(super) fn of_only_path(route: RouteId, old: Option<Place>, new: Place) -> Self {
        Self { route, old, new, old_first: old, new_first: new }
    }
}

/// A path's bundle, group, status and received id.
type Side = (BundleId, u8, Status, u32);

/// The last decision among a few paths. It holds for the next routes too, which mostly have the same.
#[derive(Default)]
pub(super) struct Contest {
    /// None if it is void.
    sides: Vec<Side>,
    /// Whether the route is a MAC, and how many groups were made.
    terms: (bool, u64),
    /// The swaps that put the paths in order: each position in turn with this one.
    swaps: Vec<usize>,
}

impl Contest {
    #[inline]
    fn sort<K: RouteKey>(&mut self, paths: &mut [Path<K>], judge: &Judge<'_>, groups_made: u64) {
        let side = |path: &Path<K>| (path.place.bundle, path.place.group, path.place.status, path.received_id);
        if self.terms == (judge.is_mac, groups_made) && self.sides.iter().copied().eq(paths.iter().map(side)) {
            for (position, other) in self.swaps.iter().enumerate() {
                paths.swap(position, *other);
            }
            return;
        }
        self.terms = (judge.is_mac, groups_made);
        self.sides.clear();
        self.sides.extend(paths.iter().map(side));
        self.swaps.clear();
        for (position, (_, id)) in judge.order(paths, |path| path.id).iter().enumerate() {
            let other = position + paths[position..].iter().take_while(|path| path.id != *id).count();
            paths.swap(position, other);
            self.swaps.push(other);
        }
    }
}

impl<K: RouteKey> Store<K> {
    /// Adds a route that [`Self::route`] does not find.
    #[inline(always)]
    pub fn add_route(&mut self, key: K, label: K::Label, received_id: u32, offer: &mut Offer<'_>) -> Change {
        let (table, hash) = (self.open_table(offer), self.hasher.hash_one(&key));
        let place = self.place(self.routes.next_id(), offer);
        let table = &mut self.tables[table];
        table.lengths.insert_that_of(key.destination());
        let route = self.routes.insert(Route { key, label, state: State::One(place) });
        table.routes.insert(hash, route, |route| self.hasher.hash_one(&self.routes[route].key));
        self.received_ids.set(route, received_id);
        self.counts.routes += usize::from(!offer.is_rejected());
        Change::of_only_path(route, None, place)
    }

    /// Gives a route a further path, or one in place of that with the rank `replaced`.
    #[inline]
    pub fn set_path(
        &mut self,
        route: RouteId,
        replaced: Option<usize>,
        (label, received_id): (K::Label, u32),
        offer: &mut Offer<'_>,
        sources: &[Option<Source>],
    ) -> Change {
        if let State::One(old) = self.routes[route].state
            && (replaced.is_some() || old.is_withdrawn())
        {
            let new = self.replace(route, old, offer);
            (self.routes[route].label, self.routes[route].state) = (label, State::One(new));
            self.received_ids.set(route, received_id);
            return self.counted(Change::of_only_path(route, Some(old), new));
        }
        let mut list = self.take_list(route);
        let (old_first, usable) = (list[0].place, usable(&list));
        let id = match (replaced, self.digest(route, usable)) {
            (Some(rank), _) => usable[rank].id,
            (None, Some(digest)) => digest.lowest_free_id(),
            (None, None) => lowest_free_id(usable),
        };
        // It takes over from a withdrawn path with its id, which is then replaced at the peers that hold it.
        let position = replaced.or_else(|| (usable.len()..list.len()).find(|position| list[*position].id == id));
        let old = position.map(|position| self.remove_from(route, &mut list, position).place);
        let new = match old {
            Some(old) => self.replace(route, old, offer),
            None => self.place(route, offer),
        };
        self.insert_into(route, &mut list, Path { label, place: new, received_id, id }, sources);
        let new_first = list[0].place;
        self.put_list(route, list);
        self.counted(Change { route, old, new, old_first: Some(old_first), new_first })
    }

    /// Adds a path as it was before a hand-over. Its route has no other with its id.
    #[inline]
    pub fn restore_path(
        &mut self,
        (key, label, ids): (K, K::Label, PathIds),
        status: Status,
        offer: &mut Offer<'_>,
        sources: &[Option<Source>],
    ) -> Place {
        let (route, old_first, mut list, fresh) = match offer.table().and_then(|table| self.route(table, &key)) {
            Some(route) => (route, self.first_place(route), self.take_list(route), self.place(route, offer)),
            None if (ids.ours, status) == (FIRST_PATH_ID, Status::Fresh) => {
                return self.add_route(key, label, ids.received, offer).new;
            }
            None => {
                let Change { route, new, .. } = self.add_route(key, label.clone(), ids.received, offer);
                (route, new, PathList::new(), new)
            }
        };
        let new = if status == Status::Withdrawn { self.retire(fresh) } else { Place { status, ..fresh } };
        self.insert_into(
            route,
            &mut list,
            Path { label, place: new, received_id: ids.received, id: ids.ours },
            sources,
        );
        let new_first = list[0].place;
        self.put_list(route, list);
        self.counted(Change { route, old: None, new, old_first: Some(old_first), new_first }).new
    }

    /// Withdraws the usable path with this rank.
    #[inline]
    pub fn withdraw(&mut self, route: RouteId, rank: usize, sources: &[Option<Source>]) -> Change {
        if let State::One(old) = self.routes[route].state {
            let new = self.retire(old);
            self.routes[route].state = State::One(new);
            return self.counted(Change::of_only_path(route, Some(old), new));
        }
        let mut list = self.take_list(route);
        let old_first = list[0].place;
        let path = self.remove_from(route, &mut list, rank);
        let (old, new) = (path.place, self.retire(path.place));
        self.insert_into(route, &mut list, Path { place: new, ..path }, sources);
        let new_first = list[0].place;
        self.put_list(route, list);
        self.counted(Change { route, old: Some(old), new, old_first: Some(old_first), new_first })
    }

    /// Gives the usable path with this rank another status but [`Status::Withdrawn`]. That is a change only if the
    /// route's paths had to be ranked again.
    #[inline]
    pub fn set_status(
        &mut self,
        route: RouteId,
        rank: usize,
        status: Status,
        sources: &[Option<Source>],
    ) -> Option<Change> {
        let place = match &mut self.routes[route].state {
            State::One(place) => {
                place.status = status;
                return None;
            }
            State::Many(list) => &mut self.path_lists[*list][rank].place,
        };
        debug_assert!(!place.is_withdrawn() && status != Status::Withdrawn);
        if (place.status == Status::Lost) == (status == Status::Lost) {
            place.status = status;
            return None;
        }
        let mut list = self.take_list(route);
        let old_first = list[0].place;
        let path = self.remove_from(route, &mut list, rank);
        let (old, new) = (path.place, Place { status, ..path.place });
        self.insert_into(route, &mut list, Path { place: new, ..path }, sources);
        let new_first = list[0].place;
        self.put_list(route, list);
        Some(Change { route, old: Some(old), new, old_first: Some(old_first), new_first })
    }

    /// Ends a series of changes, and gives the bundles in which they have left something for [`Self::reap`].
    pub fn take_shrunk(&mut self) -> Vec<BundleId> {
        // A source's router id may change before the next.
        self.last_contest.sides.clear();
        std::mem::take(&mut self.shrunk)
    }

    /// Forgets a bundle's withdrawn paths, but for those that some peer holds. Says whether the bundle went with them.
    pub fn reap(&mut self, id: BundleId, held: Slots) -> bool {
        let Some(bundle) = self.bundles.get(id) else { return false };
        let (slots, index) = (bundle.withdrawn() - held, &self.tables[bundle.table].routes);
        if index.is_large() {
            for slot in slots.iter() {
                index.warm(self.hasher.hash_one(self.key(bundle.route(slot))));
            }
        }
        for slot in slots.iter() {
            self.forget(id, slot);
        }
        let is_vacant = self.bundles[id].is_vacant();
        if is_vacant {
            self.free_bundle(id);
        }
        is_vacant
    }

    #[inline]
    fn forget(&mut self, id: BundleId, slot: u8) {
        let bundle = &mut self.bundles[id];
        let (route, table) = (bundle.route(slot), bundle.table);
        bundle.vacate(slot);
        if let State::Many(list) = self.routes[route].state {
            if self.path_lists[list].len() > 1 {
                let (position, _) = self.path_at(route, (id, slot));
                let mut list = self.take_list(route);
                self.remove_from(route, &mut list, position);
                return self.put_list(route, list);
            }
            self.path_lists.remove(list);
        }
        let hash_of = |route| self.hasher.hash_one(&self.routes[route].key);
        self.tables[table].routes.remove(hash_of(route), route, hash_of);
        self.routes.remove(route);
        self.received_ids.set(route, 0);
    }

    #[inline]
    fn counted(&mut self, change: Change) -> Change {
        self.counts.routes += usize::from(self.is_accepted(change.new_first));
        self.counts.routes -= usize::from(change.old_first.is_some_and(|first| self.is_accepted(first)));
        change
    }

    #[inline]
    pub fn is_accepted(&self, place: Place) -> bool {
        !place.is_withdrawn() && !self.bundles[place.bundle].class.is_rejected()
    }

    /// [`Self::put_list`] follows.
    #[inline]
    fn take_list(&mut self, id: RouteId) -> PathList<K> {
        let route = &self.routes[id];
        match route.state {
            State::One(place) => smallvec![self.only_path(id, route, place)],
            State::Many(list) => self.path_lists.take(list),
        }
    }

    #[inline]
    fn put_list(&mut self, id: RouteId, paths: PathList<K>) {
        let route = &mut self.routes[id];
        match (&paths[..], route.state) {
            ([only], before) if only.id == FIRST_PATH_ID => {
                (route.label, route.state) = (only.label.clone(), State::One(only.place));
                self.received_ids.set(id, only.received_id);
                if let State::Many(list) = before {
                    self.path_lists.remove(list);
                }
            }
            (_, State::Many(list)) => route.state = State::Many(self.path_lists.put(Some(list), paths)),
            (_, State::One(_)) => {
                route.state = State::Many(self.path_lists.put(None, paths));
                self.received_ids.set(id, 0);
            }
        }
    }

    #[inline]
    fn remove_from(&mut self, route: RouteId, list: &mut PathList<K>, position: usize) -> Path<K> {
        if list.len() == SHORT + 1 {
            self.digests.remove(&route);
            if self.digests.len() < self.digests.capacity() / 8 {
                self.digests.shrink_to_fit();
            }
        } else if list.len() > SHORT
            && let Some(digest) = self.digests.get_mut(&route)
        {
            return digest.remove(list, position);
        }
        list.remove(position)
    }

    /// Leaves the list in order. A withdrawn path goes before those that were withdrawn earlier.
    #[inline]
    fn insert_into(&mut self, route: RouteId, list: &mut PathList<K>, path: Path<K>, sources: &[Option<Source>]) {
        let judge = Judge { bundles: &self.bundles, pool: &self.pool, sources, is_mac: self.is_mac(route) };
        if list.len() > SHORT
            && let Some(digest) = self.digests.get_mut(&route)
        {
            return digest.insert(list, path, &judge);
        }
        let others = usable(list).len();
        let count = others + usize::from(!path.place.is_withdrawn());
        list.reserve_exact(1);
        list.insert(others, path);
        if list.len() > SHORT {
            self.digests.insert(route, Digest::of(list, &judge));
            return;
        }
        if count > 1 {
            self.last_contest.sort(&mut list[..count], &judge, self.groups_made);
        }
    }
}
