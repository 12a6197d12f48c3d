//! What a peer is sent of some routes in one store, and the difference between two such.

use foldhash::HashMap;
use smallvec::SmallVec;

use super::Effects;
use crate::filter::PeerId;
use crate::policy::{Fingerprint, fingerprint_of};
use crate::rib::export::{Evaluations, Outgoing, Receiver, differ};
use crate::rib::store::{BundleId, Class, Path, Place, RouteId, SetBuffer, Slots, Store};
use crate::wire::{RouteKey, WireProfile};

/// A peer shares a comparison only if it is among the last few.
const CASES_SEARCHED: usize = 16;

/// A path that ranks high enough.
#[derive(Clone, Copy)]
struct Offered {
    /// Its source and received id, which are the same in both stores.
    name: (PeerId, u32),
    place: Place,
    /// The position of its bundle in [`Offers::bundles`].
    bundle: usize,
}

/// The paths that the routes have in one bundle.
struct Part {
    id: BundleId,
    slots: Slots,
    evaluations: Evaluations,
    /// By the peer that was last judged.
    wanted: Slots,
}

pub struct Offers<'a, K: RouteKey> {
    store: &'a Store<K>,
    routes: Vec<Option<RouteId>>,
    bundles: Vec<Part>,
    positions: HashMap<BundleId, usize>,
    /// For each number of paths that some peer takes, those of each route.
    best: HashMap<usize, Vec<SmallVec<[Offered; 1]>>>,
}

impl<'a, K: RouteKey> Offers<'a, K> {
    pub fn new(store: &'a Store<K>, routes: Vec<Option<RouteId>>) -> Self {
        let (mut bundles, mut positions) = (Vec::new(), HashMap::default());
        for &route in routes.iter().flatten() {
            for Place { bundle: id, slot, .. } in store.paths(route).iter().map(|path| path.place) {
                let position = *positions.entry(id).or_insert(bundles.len());
                if position == bundles.len() {
                    bundles.push(Part {
                        id,
                        slots: Slots::NONE,
                        evaluations: Evaluations::default(),
                        wanted: Slots::NONE,
                    });
                }
                bundles[position].slots.insert(slot);
            }
        }
        Self { store, routes, bundles, positions, best: HashMap::default() }
    }

    pub fn classes(&self) -> impl Iterator<Item = &'a Class> {
        self.bundles.iter().map(|part| self.store.class_of(part.id))
    }

    /// Prepares [`Self::sent`] for a peer, and says whether that may give anything.
    fn judge(&mut self, receiver: &Receiver) -> bool {
        let (store, count) = (self.store, receiver.recipient.paths);
        for Part { id, slots, evaluations, wanted } in &mut self.bundles {
            *wanted = receiver.verdicts(store, *id, *slots, None, evaluations).wanted;
        }
        let best_of = |route: RouteId| {
            let offered = |path: &Path<K>| {
                let name = (store.class(path).source, path.received_id);
                Offered { name, place: path.place, bundle: self.positions[&path.place.bundle] }
            };
            store.best(&store.paths(route), count).map(offered).collect()
        };
        self.best
            .entry(count)
            .or_insert_with(|| self.routes.iter().map(|it| it.map(best_of).unwrap_or_default()).collect());
        self.bundles.iter().any(|part| !part.wanted.is_empty())
    }

    /// For each route, the paths that the peer is sent, which takes `count` of each.
    fn sent(&self, count: usize) -> impl Iterator<Item = SmallVec<[Offered; 2]>> {
        let is_wanted = |path: &&Offered| self.bundles[path.bundle].wanted.contains(path.place.slot);
        self.best[&count].iter().map(move |paths| paths.iter().filter(is_wanted).copied().collect())
    }

    fn outgoing<'s>(&'s self, path: &Offered, policy: Option<Fingerprint>, room: &'s mut SetBuffer) -> Outgoing<'s> {
        Outgoing::of(path.place, self.bundles[path.bundle].evaluations.get(policy), self.store, room)
    }
}

/// All that the effects on a peer depend on.
#[derive(PartialEq)]
struct Case {
    profile: WireProfile,
    paths: usize,
    policies: [Option<Fingerprint>; 2],
    /// By bundle, before and then after.
    wanted: SmallVec<[Slots; 4]>,
}

/// Some routes as they are and as they would be. Peers that are sent the same share the work.
pub struct Comparison<'a, K: RouteKey> {
    routes: &'a [RouteId],
    before: Offers<'a, K>,
    after: Offers<'a, K>,
    known: Vec<(Case, Effects)>,
    /// The routes that it has compared.
    pub work: usize,
}

impl<'a, K: RouteKey> Comparison<'a, K> {
    pub fn new(routes: &'a [RouteId], before: Offers<'a, K>, after: Offers<'a, K>) -> Self {
        Self { routes, before, after, known: Vec::new(), work: 0 }
    }

    /// The messages that take a peer from the one to the other. `None` if it wants nothing of either.
    pub fn effects(&mut self, old: &Receiver, new: &Receiver) -> Option<&Effects> {
        if [self.before.judge(old), self.after.judge(new)] == [false; 2] {
            return None;
        }
        let case = Case {
            profile: old.recipient.profile,
            paths: old.recipient.paths,
            policies: [old, new].map(|it| fingerprint_of(it.filter.export())),
            wanted: self.before.bundles.iter().chain(&self.after.bundles).map(|part| part.wanted).collect(),
        };
        let first_searched = self.known.len().saturating_sub(CASES_SEARCHED);
        let known = (first_searched..self.known.len()).rfind(|position| self.known[*position].0 == case);
        if known.is_none() {
            let effects = self.compare(&case);
            self.known.push((case, effects));
            self.work += self.routes.len();
        }
        Some(&self.known[known.unwrap_or(self.known.len() - 1)].1)
    }

    fn compare(&self, &Case { profile, paths, policies: [old, new], .. }: &Case) -> Effects {
        let (before, after, mut effects) = (&self.before, &self.after, Effects::default());
        let is_sent_again = |held: &Offered, wanted: &Offered| {
            let [first, second] = &mut <[SetBuffer; 2]>::default();
            held.name != wanted.name
                || before.store.attributes(held.place, first) != after.store.attributes(wanted.place, second)
                || before.store.received(held.place, first) != after.store.received(wanted.place, second)
                || differ([before.outgoing(held, old, first), after.outgoing(wanted, new, second)], profile)
        };
        let is_known_as = |first: &Offered, second: &Offered| !profile.add_path || first.name == second.name;
        for (&route, (held, wanted)) in self.routes.iter().zip(before.sent(paths).zip(after.sent(paths))) {
            for path in &wanted {
                match held.iter().find(|other| is_known_as(other, path)) {
                    None => effects.gained.note(route, before.store),
                    Some(held) if is_sent_again(held, path) => effects.changed.note(route, before.store),
                    Some(_) => {}
                }
            }
            for _ in held.iter().filter(|path| !wanted.iter().any(|other| is_known_as(other, path))) {
                effects.lost.note(route, before.store);
            }
        }
        effects
    }
}
