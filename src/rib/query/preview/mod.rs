//! What other policies and filters would send each peer, told from the live table without changing it.
//!
//! It visits the bundles that a reload would. Where an import policy changes, the routes of one bundle are imported
//! into a scratch store, and ranked there. Then the same verdicts as in any visit are asked of both stores, under the
//! peer's present filter and under the proposed one.

mod offers;
mod scratch;

use std::collections::BTreeMap;
use std::sync::Arc;

use foldhash::HashMap;
use roaring::RoaringBitmap;

use super::{Question, SLICE};
use crate::config::Role;
use crate::filter::{Filter, PeerId, PeerSet, Share};
use crate::policy::Chain;
use crate::rib::Shard;
use crate::rib::any_family::with_rib;
use crate::rib::export::{ChangedScope, Interest, Receiver, affected};
use crate::rib::family::FamilyRib;
use crate::rib::reimport::concerned;
use crate::rib::store::{BundleId, RouteId, Store};
use crate::wire::{Family, FamilySet, RouteKey};
use offers::{Comparison, Offers};
use scratch::Scratch;

/// The routes that are named for one kind of effect on one peer.
const EXAMPLES: usize = 3;

/// What a reload would change.
#[derive(Debug, Default)]
pub struct Proposal {
    pub sources: HashMap<PeerId, ProposedSource>,
    /// Of the peers that the reload concerns, each with the role that it would have.
    pub filters: HashMap<(PeerId, Family), (Arc<Filter>, Role)>,
}

#[derive(Clone, Debug, Default)]
pub struct ProposedSource {
    pub import: Option<Arc<Chain>>,
    /// A new `accept-route-targets`.
    pub accepted: Option<Arc<Share>>,
    /// A new share, as the peer's routes meet it.
    pub share: Option<Arc<Share>>,
    pub new_role: Option<Role>,
    /// The families in which all its routes would go.
    pub dropped: FamilySet,
}

impl ProposedSource {
    pub fn concerns_every_route(&self, family: Family) -> bool {
        self.accepted.is_some() || self.share.is_some() || self.new_role.is_some() || self.dropped.contains(family)
    }
}

/// Routes, or paths for a peer with add-path.
#[derive(Clone, Debug, Default)]
pub struct Effect {
    pub count: u64,
    /// NLRI without path ids.
    pub examples: Vec<(Family, Vec<u8>)>,
}

impl Effect {
    pub fn add(&mut self, other: &Self) {
        self.count += other.count;
        self.examples.extend(other.examples.iter().take(EXAMPLES - self.examples.len()).cloned());
    }

    fn note<K: RouteKey>(&mut self, route: RouteId, store: &Store<K>) {
        self.count += 1;
        if self.examples.len() < EXAMPLES {
            let (path, mut nlri) = (&store.paths(route)[0], Vec::new());
            store.key(route).write(store.family(), store.class(path).rd, &path.label, &mut nlri);
            self.examples.push((store.family(), nlri));
            self.examples.dedup();
        }
    }
}

#[derive(Clone, Debug, Default)]
pub struct Effects {
    pub gained: Effect,
    pub lost: Effect,
    /// Those that it holds, and would be sent again.
    pub changed: Effect,
}

impl Effects {
    pub fn add(&mut self, other: &Self) {
        self.gained.add(&other.gained);
        self.lost.add(&other.lost);
        self.changed.add(&other.changed);
    }

    fn is_empty(&self) -> bool {
        self.gained.count + self.lost.count + self.changed.count == 0
    }
}

/// One preview on its way through one shard. Routes that change meanwhile count as they are when it comes to them.
pub struct Preview {
    proposal: Arc<Proposal>,
    families_left: FamilySet,
    /// Of the first of them.
    progress: Option<Progress>,
    /// Of the peers that would be sent anything.
    pub effects: BTreeMap<PeerId, Effects>,
}

#[derive(Default)]
struct Progress {
    /// The peers with proposed filters that are not yet in the next three.
    unread: Vec<PeerId>,
    supposed: HashMap<PeerId, Receiver>,
    interest: Interest,
    bundles: RoaringBitmap,
    scope: ChangedScope,
    /// Routes with several paths, which were counted with the bundle of another.
    done: RoaringBitmap,
}

impl Preview {
    pub fn new(proposal: Arc<Proposal>) -> Self {
        Self { proposal, families_left: FamilySet::ROUTED, progress: None, effects: BTreeMap::new() }
    }
}

impl Question for Preview {
    fn is_done(&self) -> bool {
        self.families_left.is_empty()
    }

    fn advance(&mut self, shard: &Shard) {
        let Some(family) = self.families_left.iter().find(|family| shard.families.get(*family).is_some()) else {
            self.families_left = FamilySet::EMPTY;
            return;
        };
        if let Some(any) = shard.families.get(family) {
            with_rib!(any, rib => self.advance_in(rib, shard));
        }
    }
}

impl Preview {
    fn advance_in<K: RouteKey>(&mut self, rib: &FamilyRib<K>, shard: &Shard) {
        let (mut progress, mut work) = (self.progress.take().unwrap_or_else(|| self.begin(rib, shard)), 0);
        while work < SLICE {
            work += 1 + match (progress.unread.pop(), progress.bundles.min()) {
                (Some(peer), _) => self.suppose(peer, rib, &mut progress),
                (None, Some(bundle)) => self.visit(BundleId(bundle), rib, shard, &mut progress),
                (None, None) => return self.families_left.remove(rib.store.family()),
            };
        }
        self.progress = Some(progress);
    }

    fn begin<K: RouteKey>(&self, rib: &FamilyRib<K>, shard: &Shard) -> Progress {
        let (Proposal { sources, filters }, family) = (&*self.proposal, rib.store.family());
        let changes = sources.iter().map(|(peer, new)| (*peer, shard.imports.of(*peer), new.import.as_deref()));
        let mut bundles = concerned(changes, &rib.store);
        for (peer, _) in sources.iter().filter(|(_, new)| new.concerns_every_route(family)) {
            bundles.extend(rib.store.bundles_from(*peer).map(u32::from));
        }
        let unread = filters.keys().filter(|(_, own)| *own == family).map(|(peer, _)| *peer).collect();
        Progress { unread, bundles, ..Progress::default() }
    }

    /// Takes in a peer's proposed filter, and gives the work done.
    fn suppose<K: RouteKey>(&self, peer: PeerId, rib: &FamilyRib<K>, progress: &mut Progress) -> usize {
        let Some(receiver) = rib.export.receiver(peer) else { return 0 };
        let (old, (new, role)) = (&receiver.filter, &self.proposal.filters[&(peer, rib.store.family())]);
        let mut difference = old.difference(new);
        difference.broad |= *role != receiver.recipient.role;
        let mut bundles = affected(&rib.store, old, new, &difference) | progress.scope.bundles(&rib.store, old, new);
        if difference.broad {
            bundles |= receiver.reach(&rib.store);
        }
        progress.bundles |= &bundles;
        progress.interest.add(peer, new);
        progress.supposed.insert(peer, receiver.supposing(new.clone(), *role));
        bundles.len() as usize
    }

    /// Counts the routes of a bundle, and gives the work done.
    fn visit<K: RouteKey>(
        &mut self,
        id: BundleId,
        rib: &FamilyRib<K>,
        shard: &Shard,
        progress: &mut Progress,
    ) -> usize {
        progress.bundles.remove(id.0);
        let (store, mut routes) = (&rib.store, Vec::new());
        for (route, ..) in store.members(id) {
            let is_first = store.paths(route).len() == 1 || progress.done.insert(route.0);
            routes.extend(is_first.then_some(route));
        }
        let scratch = Scratch::of(&routes, store, &self.proposal, &shard.sources);
        let before = Offers::new(store, routes.iter().copied().map(Some).collect());
        let after = match &scratch {
            Some(scratch) => Offers::new(&scratch.store, scratch.routes.clone()),
            None => Offers::new(store, routes.iter().copied().map(Some).collect()),
        };
        let (mut peers, mut work) = (PeerSet::default(), routes.len());
        for class in before.classes().chain(after.classes()) {
            peers.insert_all(&rib.export.concerned(class));
            peers.insert_all(&progress.interest.peers(&class.targets));
        }
        let mut comparison = Comparison::new(&routes, before, after);
        for (peer, old) in peers.iter().filter_map(|peer| Some((peer, rib.export.receiver(peer)?))) {
            let Some(new) = progress.supposed.get(&peer).or(scratch.is_some().then_some(old)) else { continue };
            work += 1;
            if let Some(effects) = comparison.effects(old, new).filter(|effects| !effects.is_empty()) {
                self.effects.entry(peer).or_default().add(effects);
            }
        }
        work + comparison.work
    }
}
