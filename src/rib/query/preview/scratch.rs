//! Some routes as they would be stored once their sources had the proposed settings.

use super::Proposal;
use crate::rib::Source;
use crate::rib::batch::Expected;
use crate::rib::import::Importer;
use crate::rib::store::{NewClass, Path, RouteId, SetBuffer, Status, Store, Traits};
use crate::wire::{RouteKey, StoredAttributes};

pub struct Scratch<K: RouteKey> {
    pub store: Store<K>,
    /// For each of the live routes, unless it would have no path.
    pub routes: Vec<Option<RouteId>>,
}

impl<K: RouteKey> Scratch<K> {
    /// `None` if the proposal has none of their sources.
    pub fn of(routes: &[RouteId], live: &Store<K>, proposal: &Proposal, sources: &[Option<Source>]) -> Option<Self> {
        let is_proposed = |path: &Path<K>| proposal.sources.contains_key(&live.class(path).source);
        if !routes.iter().any(|route| live.paths(*route).iter().any(is_proposed)) {
            return None;
        }
        let (mut scratch, mut buffer) = (Self { store: Store::new(live.family()), routes: Vec::new() }, Vec::new());
        for &route in routes {
            scratch.routes.push(None);
            for path in live.paths(route).iter() {
                if let Some(class) = imported(live, (route, path), proposal, &mut buffer) {
                    scratch.add((live.key(route), path), class, &buffer, sources);
                }
            }
        }
        Some(scratch)
    }

    /// Gives the last route a path.
    fn add(&mut self, (key, path): (&K, &Path<K>), class: NewClass, attributes: &[u8], sources: &[Option<Source>]) {
        let (store, label) = (&mut self.store, path.label.clone());
        let (Some(route), Some(source)) = (self.routes.last_mut(), &sources[class.source.index()]) else { return };
        store.set_address(class.source, source.address.ip);
        let mut offer = store.offer(class, attributes, Expected::default());
        let change = match *route {
            None => store.add_route(key.clone(), label, path.received_id, &mut offer),
            Some(route) => store.set_path(route, None, (label, path.received_id), &mut offer, sources),
        };
        *route = Some(change.route);
        if path.place.status != Status::Fresh {
            let (rank, _) = store.path_at(change.route, change.new.address());
            store.set_status(change.route, rank, path.place.status, sources);
        }
    }
}

/// Gives the class that a path would have, and leaves in `out` what the store would be offered. `None` if it would go.
fn imported<K: RouteKey>(
    live: &Store<K>,
    (route, path): (RouteId, &Path<K>),
    proposal: &Proposal,
    out: &mut Vec<u8>,
) -> Option<NewClass> {
    let (class, room) = (live.class(path), &mut SetBuffer::default());
    let Some(proposed) = proposal.sources.get(&class.source) else {
        live.as_offered(path.place, room).clone_into(out);
        return Some(class.with_targets(class.targets[..].into()));
    };
    let received = live.received(path.place, room);
    let is_bounded = live.family().is_selected_by_target() && !class.traits.has(Traits::ROUTE_FILTER);
    let accepted = proposed.accepted.as_ref().map(|share| &share.targets).filter(|_| is_bounded);
    let is_refused = accepted.is_some_and(|accepted| !received.targets().any(|target| accepted.contains(target)));
    if is_refused || proposed.dropped.contains(live.family()) {
        return None;
    }
    let rest = accepted.and_then(|accepted| received.without_targets(|target| accepted.contains(target)));
    let received = rest.as_deref().map_or(received, StoredAttributes::new);
    let share = proposed.share.as_ref().filter(|_| is_bounded);
    if share.is_some_and(|share| !received.targets().any(|target| share.targets.contains(target))) {
        return None;
    }
    let importer = Importer::again(proposed.import.as_deref(), class, received, live);
    let mut buffer = Vec::new();
    let (class, attributes) = importer.outcome(&importer.decide(live.key(route), &path.label), &mut buffer);
    attributes.clone_into(out);
    Some(NewClass { role: proposed.new_role.unwrap_or(class.role), ..class })
}
