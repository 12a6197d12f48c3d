//! The import policies of a shard's sources, and how a new one is applied to the paths that were kept as they came.
//!
//! A reload may move a rule from an import policy to an export policy, or back, so no path must meet the new of one
//! and the old of the other. Input therefore waits until every I/O thread has made its changes, and new filters wait
//! until every path is imported anew. Peers whose filters stay are served meanwhile: each route changes in one step.

use std::sync::Arc;

use foldhash::HashMap;
use roaring::RoaringBitmap;

use super::any_family::{AnyRib, with_rib};
use super::batch::Expected;
use super::export::in_scope;
use super::family::FamilyRib;
use super::import::Importer;
use super::store::{BundleId, Path, RouteId, SetBuffer, Store, Traits};
use super::{Event, EventKind, Limit, Outbox, Source};
use crate::filter::{PeerId, PeerSet};
use crate::history::Cause;
use crate::policy::{Chain, changed_scope, fingerprint_of};
use crate::wire::{FamilyMap, RouteKey, StoredAttributes};

/// The paths that one slice takes on, give or take a bundle.
const SLICE: usize = if cfg!(test) { 4 } else { 1024 };

/// A source, with its policy before and after.
pub type ImportChange<'a> = (PeerId, Option<&'a Chain>, Option<&'a Chain>);

/// The bundles with a path that some of the changes may concern.
pub fn concerned<'a, K: RouteKey>(changes: impl Iterator<Item = ImportChange<'a>>, store: &Store<K>) -> RoaringBitmap {
    let mut alike = HashMap::<_, (_, _, PeerSet)>::default();
    for (peer, old, new) in changes.filter(|(peer, ..)| store.bundles_from(*peer).next().is_some()) {
        let fingerprints = (fingerprint_of(old), fingerprint_of(new));
        alike.entry(fingerprints).or_insert((old, new, PeerSet::default())).2.insert(peer);
    }
    let mut bundles = Vec::new();
    for (old, new, peers) in alike.into_values() {
        let (scope, all) = (changed_scope(old, new), peers.iter().flat_map(|peer| store.bundles_from(peer)));
        let Some(named) = in_scope(store, &scope, |_| true) else {
            bundles.extend(all);
            continue;
        };
        bundles.extend(named.iter().map(BundleId).filter(|id| peers.contains(store.class_of(*id).source)));
        // The index has the RTs that these were given, and the terms look at those that they came with.
        if old.is_some_and(Chain::alters_targets) {
            bundles.extend(all.filter(|id| store.class_of(*id).traits.has(Traits::REWRITTEN)));
        }
    }
    bundles.sort_unstable();
    bundles.into_iter().map(u32::from).collect()
}

/// What is left to import anew in one family.
#[derive(Default)]
struct Pending {
    bundles: RoaringBitmap,
    /// Routes with several paths, which were done with the bundle of another.
    done: RoaringBitmap,
}

#[derive(Default)]
pub struct ImportPolicies {
    /// By peer.
    chains: Vec<Option<Arc<Chain>>>,
    /// The earlier policies of the sources whose bundles have yet to be listed. Paths may have come under each.
    replaced: HashMap<PeerId, Vec<Option<Arc<Chain>>>>,
    /// The sources of the pending bundles.
    changing: PeerSet,
    pending: FamilyMap<Pending>,
    /// The I/O threads that have yet to finish their part of a reload.
    pub awaited: usize,
    /// The policies of a reload that are still behind other input.
    pub expected: usize,
}

impl ImportPolicies {
    #[inline]
    pub fn of(&self, peer: PeerId) -> Option<&Chain> {
        self.chains.get(peer.index())?.as_deref()
    }

    pub fn shared(&self, peer: PeerId) -> Option<Arc<Chain>> {
        self.chains.get(peer.index())?.clone()
    }

    pub fn set(&mut self, peer: PeerId, chain: Option<Arc<Chain>>) {
        let is_new = fingerprint_of(self.of(peer)) != fingerprint_of(chain.as_deref());
        if self.chains.len() <= peer.index() {
            self.chains.resize(peer.index() + 1, None);
        }
        let old = std::mem::replace(&mut self.chains[peer.index()], chain);
        if is_new {
            self.replaced.entry(peer).or_default().push(old);
        }
    }

    /// Whether some path may be stored under a policy that is no longer its source's.
    #[inline]
    pub fn have_work(&self) -> bool {
        !self.replaced.is_empty() || !self.changing.is_empty()
    }

    /// All sources of one reload change together, so that no route takes a step between the two tables.
    #[inline]
    pub fn can_advance(&self) -> bool {
        self.expected == 0 && self.have_work()
    }

    pub fn is_changing(&self, peer: PeerId) -> bool {
        self.changing.contains(peer) || self.replaced.contains_key(&peer)
    }

    pub fn are_settled(&self) -> bool {
        self.awaited == 0 && self.expected == 0 && !self.have_work()
    }

    /// Does one slice.
    pub fn advance(&mut self, families: &mut FamilyMap<AnyRib>, sources: &[Option<Source>], outbox: &mut Outbox) {
        self.list_bundles(families);
        let mut all = std::mem::take(&mut self.pending);
        for (family, pending) in all.families().iter().zip(all.values_mut()) {
            let Some(any) = families.get_mut(family).filter(|_| !pending.bundles.is_empty()) else { continue };
            with_rib!(any, rib => Reimport { rib, policies: self, sources, outbox }.advance(pending));
        }
        let is_done = all.values().all(|pending| pending.bundles.is_empty());
        match is_done {
            true => self.changing = PeerSet::default(),
            false => self.pending = all,
        }
    }

    fn list_bundles(&mut self, families: &FamilyMap<AnyRib>) {
        let replaced = std::mem::take(&mut self.replaced);
        if replaced.is_empty() {
            return;
        }
        for (family, any) in families.iter() {
            let earlier = replaced.iter().flat_map(|(peer, chains)| chains.iter().map(move |old| (*peer, old)));
            let changes = earlier.map(|(peer, old)| (peer, old.as_deref(), self.of(peer)));
            let bundles = with_rib!(any, rib => concerned(changes, &rib.store));
            let pending = self.pending.get_or_default(family);
            pending.bundles |= bundles;
            pending.done.clear();
        }
        self.changing.insert_all(&replaced.into_keys().collect());
    }
}

/// One slice in one family.
struct Reimport<'a, K: RouteKey> {
    rib: &'a mut FamilyRib<K>,
    policies: &'a ImportPolicies,
    sources: &'a [Option<Source>],
    outbox: &'a mut Outbox,
}

impl<K: RouteKey> Reimport<'_, K> {
    fn advance(&mut self, pending: &mut Pending) {
        let mut work = 0;
        while work < SLICE {
            let Some(bundle) = pending.bundles.min() else { break };
            pending.bundles.remove(bundle);
            let paths = self.visit(BundleId(bundle), &mut pending.done);
            self.rib.export.note_reimported(paths);
            work += 1 + paths;
        }
        self.rib.export.flush(&mut self.rib.store, self.outbox);
    }

    /// Gives the paths that it has imported. The id may have passed to a bundle that needs nothing, which does no harm.
    fn visit(&mut self, id: BundleId, done: &mut RoaringBitmap) -> usize {
        let members = self.rib.store.members(id).filter(|(route, ..)| !done.contains(route.0));
        let members = members.map(|(route, _, path)| (route, path));
        let (mut alone, with_rivals): (Vec<_>, Vec<_>) =
            members.partition(|(route, _)| self.changing_paths(*route).len() <= 1);
        alone.sort_by_key(|(_, path)| path.place.group);
        for group in alone.chunk_by(|(_, first), (_, second)| first.place.group == second.place.group) {
            self.import(group);
        }
        let mut work = alone.len();
        for (route, _) in with_rivals {
            let is_first = done.insert(route.0);
            // Best first, so that no path leaves the best few and returns.
            for path in if is_first { self.changing_paths(route) } else { Default::default() } {
                self.import(&[(route, path)]);
                work += 1;
            }
        }
        work
    }

    fn changing_paths(&self, route: RouteId) -> smallvec::SmallVec<[Path<K>; 2]> {
        let (store, changing) = (&self.rib.store, &self.policies.changing);
        store.paths(route).iter().filter(|path| changing.contains(store.class(path).source)).cloned().collect()
    }

    /// The paths are of one group.
    fn import(&mut self, paths: &[(RouteId, Path<K>)]) {
        let (store, place, mut buffer) = (&self.rib.store, paths[0].1.place, Vec::new());
        let room = &mut SetBuffer::default();
        let (class, received) = (store.class_of(place.bundle), store.received(place, room).bytes().to_vec());
        let source = class.source;
        if let Some(from) = &self.sources[source.index()] {
            self.outbox.journal.begin(source, from, Cause::Reload);
        }
        let importer = Importer::again(self.policies.of(source), class, StoredAttributes::new(&received), store);
        let decide =
            |(route, path): &(RouteId, Path<K>)| (importer.decide(store.key(*route), &path.label), *route, path.place);
        let decided: Vec<_> = paths.iter().map(decide).collect();
        for alike in decided.chunk_by(|first, second| first.0 == second.0) {
            let (class, attributes) = importer.outcome(&alike[0].0, &mut buffer);
            let grows = class.traits.has(Traits::REWRITTEN)
                && attributes.len() > self.rib.store.as_offered(alike[0].2, room).len();
            let (class, attributes) = match self.sources[source.index()].as_ref().filter(|_| grows) {
                Some(from) if from.memory.octets() >= from.limits.memory => {
                    self.report_memory((source, from), alike.len());
                    importer.rejection()
                }
                _ => (class, attributes),
            };
            let mut offer = self.rib.store.offer(class, attributes, Expected::default());
            if self.rib.store.has_offer(alike[0].2, &offer) {
                continue;
            }
            for &(_, route, place) in alike {
                let (rank, path) = self.rib.store.path_at(route, place.address());
                self.rib.replace((route, rank, path), (&mut offer, place.status), self.sources, self.outbox);
            }
        }
        self.outbox.journal.end();
        if let Some(source) = &self.sources[source.index()] {
            source.memory.add(self.rib.take_charge());
        }
    }

    fn report_memory(&mut self, (peer, source): (PeerId, &Source), paths: usize) {
        let (family, revision) = (self.rib.store.family(), source.revision);
        let kind = EventKind::Exceeded { family, limit: Limit::Memory, revision, paths: paths as u32 };
        self.outbox.events.push(Event { peer, session: source.session, kind });
    }
}
