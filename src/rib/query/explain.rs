//! What the decision process and the verdicts say of one route and one peer.

use std::sync::Arc;

use super::{Found, Grant, Step, Withheld};
use crate::filter::{PeerId, Pull};
use crate::policy::{Chain, Decision};
use crate::rib::Shard;
use crate::rib::any_family::with_rib;
use crate::rib::export::Receiver;
use crate::rib::family::FamilyRib;
use crate::rib::store::{Path, RouteId, SetBuffer, Store, Traits, losing_steps};
use crate::wire::{CoveringOrf, Family, Nlri, RouteKey, StoredAttributes};

#[derive(Debug)]
pub struct Explanation {
    /// Best first.
    pub paths: Vec<PathExplanation>,
    /// The peer has yet to be sent a change of this route.
    pub is_queued: bool,
    /// A newer filter may be on its way through the shard.
    pub is_walking: bool,
}

#[derive(Debug)]
pub struct PathExplanation {
    pub path: Found,
    /// `None` for the best path.
    pub lost_at: Option<Step>,
    pub outcome: Outcome,
    /// Through its source's import policy, and through the peer's export policy if it comes so far.
    pub import: Option<Passage>,
    pub export: Option<Passage>,
}

/// One path's way through a policy.
#[derive(Debug)]
pub struct Passage {
    pub chain: Arc<Chain>,
    pub decision: Decision,
    /// Stored attributes.
    pub before: Vec<u8>,
    /// `None` if the policy rejects the path, or leaves it as it is.
    pub after: Option<Vec<u8>>,
}

impl Passage {
    fn of<K: RouteKey>(
        chain: Arc<Chain>,
        store: &Store<K>,
        (route, path): (RouteId, &Path<K>),
        before: StoredAttributes<'_>,
    ) -> Self {
        let decision = chain.prepare(&store.subject(store.class(path), before)).decide(store.key(route), &path.label);
        let mut after = Vec::new();
        let is_rewritten = !decision.is_rejected() && chain.rewrite(&decision, store.family(), before, &mut after);
        Self { chain, decision, before: before.bytes().to_vec(), after: is_rewritten.then_some(after) }
    }
}

#[derive(Debug)]
pub enum Outcome {
    /// With the CP-ORF entries that pull it.
    Sent(Grant, Vec<CoveringOrf>),
    /// With the CP-ORF entries that it covers, but not as their longest cover.
    Withheld(Withheld, Vec<CoveringOrf>),
    /// The peer is offered only this many of the best paths.
    Outranked(usize),
    /// The shard sends the peer nothing of this family.
    NoReceiver,
}

impl Shard {
    /// `nlri` is that of a [`Found`]. `None` if the route has gone since.
    pub fn explain(&self, family: Family, nlri: &[u8], peer: PeerId) -> Option<Explanation> {
        with_rib!(self.families.get(family)?, rib => explain(rib, self, nlri, peer))
    }
}

fn explain<K: RouteKey>(rib: &FamilyRib<K>, shard: &Shard, nlri: &[u8], peer: PeerId) -> Option<Explanation> {
    let table = rib.store.table_of(Nlri { path_id: 0, bytes: nlri }.rd(rib.store.family())?)?;
    let route = rib.store.route(table, &K::read(rib.store.family(), nlri).0)?;
    let (store, sources) = (&rib.store, &shard.sources);
    let (paths, receiver) = (store.paths(route), rib.export.receiver(peer));
    let steps = losing_steps(paths.iter().map(|path| rib.store.rank(route, path, sources)));
    let explained = paths.iter().enumerate().map(|(rank, path)| {
        let [in_effect, received] = &mut <[SetBuffer; 2]>::default();
        let (class, attributes) = (store.class(path), store.attributes(path.place, in_effect));
        let outcome = match receiver {
            _ if class.is_rejected() => Outcome::Withheld(Withheld::ImportPolicy, Vec::new()),
            None => Outcome::NoReceiver,
            Some(receiver) if !rib.store.is_among_best(route, rank, receiver.recipient.paths) => {
                Outcome::Outranked(receiver.recipient.paths)
            }
            Some(receiver) => outcome(rib, receiver, route, path),
        };
        let import = shard.imports.shared(class.source).filter(|_| !class.traits.has(Traits::ROUTE_FILTER));
        let is_exported = |it: &&Receiver| !matches!(outcome, Outcome::Outranked(_)) && it.admits(class).is_ok();
        let export = receiver.filter(is_exported).and_then(|receiver| receiver.filter.shared_export());
        PathExplanation {
            path: Found::of(rib, sources, (route, rank, path), attributes, None),
            lost_at: rank.checked_sub(1).map(|index| steps[index]),
            import: import.map(|chain| Passage::of(chain, store, (route, path), store.received(path.place, received))),
            export: export.map(|chain| Passage::of(chain, store, (route, path), attributes)),
            outcome,
        }
    });
    let is_owed = |receiver: &Receiver| paths.iter().any(|path| rib.export.is_owed(receiver, path.place));
    (!paths.is_empty()).then(|| Explanation {
        paths: explained.collect(),
        is_queued: receiver.is_some_and(is_owed),
        is_walking: receiver.is_some_and(Receiver::is_walking) || shard.imports.have_work(),
    })
}

fn outcome<K: RouteKey>(rib: &FamilyRib<K>, receiver: &Receiver, route: RouteId, path: &Path<K>) -> Outcome {
    let (class, destination) = (rib.store.class(path), rib.store.key(route).destination());
    let entry = |pull: &Pull| pull.entry;
    match receiver.verdict(&rib.store, route, path) {
        Ok(grant) => {
            let matching = receiver.pulls_within(class, destination).filter(|pull| pull.matches(destination));
            Outcome::Sent(grant, matching.map(entry).collect())
        }
        Err(Withheld::NotAsked) => {
            let covered = receiver.pulls_within(class, destination).filter(|pull| pull.cover(destination).is_some());
            Outcome::Withheld(Withheld::NotAsked, covered.map(entry).collect())
        }
        Err(cause) => Outcome::Withheld(cause, Vec::new()),
    }
}
