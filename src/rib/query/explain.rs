//! What the decision process and the verdicts say of one route and one peer.

use super::{Found, Grant, Step, Withheld};
use crate::filter::{PeerId, Pull};
use crate::rib::any_family::with_rib;
use crate::rib::export::Receiver;
use crate::rib::family::FamilyRib;
use crate::rib::store::{Path, RouteId, losing_steps};
use crate::rib::{Shard, Source};
use crate::wire::{CoveringOrf, Family, Nlri, RouteKey};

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
        with_rib!(self.families.get(family)?, rib => explain(rib, &self.sources, nlri, peer))
    }
}

fn explain<K: RouteKey>(
    rib: &FamilyRib<K>,
    sources: &[Option<Source>],
    nlri: &[u8],
    peer: PeerId,
) -> Option<Explanation> {
    let table = rib.store.table_of(Nlri { path_id: 0, bytes: nlri }.rd(rib.store.family())?)?;
    let route = rib.store.route(table, &K::read(rib.store.family(), nlri).0)?;
    let (paths, receiver) = (rib.store.paths(route), rib.export.receiver(peer));
    let steps = losing_steps(paths.iter().map(|path| rib.store.rank(route, path, sources)));
    let explained = paths.iter().enumerate().map(|(rank, path)| PathExplanation {
        path: Found::of(rib, sources, (route, rank, path), None),
        lost_at: rank.checked_sub(1).map(|index| steps[index]),
        outcome: match receiver {
            None => Outcome::NoReceiver,
            Some(receiver) if !rib.store.is_among_best(route, rank, receiver.recipient.paths) => {
                Outcome::Outranked(receiver.recipient.paths)
            }
            Some(receiver) => outcome(rib, receiver, route, path),
        },
    });
    let is_owed = |receiver: &Receiver| paths.iter().any(|path| rib.export.is_owed(receiver, path.place));
    (!paths.is_empty()).then(|| Explanation {
        paths: explained.collect(),
        is_queued: receiver.is_some_and(is_owed),
        is_walking: receiver.is_some_and(Receiver::is_walking),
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
