//! What all peers together need, counted by membership.
//!
//! Most peers that need a membership are interchangeable: their paths came the same way, and may go to the same
//! others. Each membership has a set of peers for each such *kind* of path, and a *shortlist* with a few paths of
//! each kind. Peers are asked from the shortlists, which a further peer that joins or leaves seldom changes.

use std::sync::Arc;

use bytes::Bytes;
use foldhash::HashMap;
use smallvec::SmallVec;

use super::membership_attributes::{Provenance, Scope};
use super::saved::{membership_in, nlri_of};
use super::{MembershipAttributes, Needs, PeerId, PeerSet, Retargeting, Trie};
use crate::config::Role;
use crate::state::Unreadable;
use crate::wire::Membership;

/// The memberships that one step takes on. Tests take few, to catch changes under way.
const STEP: usize = if cfg!(test) { 2 } else { 4096 };
/// The most paths on a shortlist with one role and scope, and the most of them from one peer.
const LISTED_FOR_AN_AUDIENCE: usize = 16;
const LISTED_FOR_A_PEER: usize = 2;

/// Nearest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Kind {
    pub provenance: Provenance,
    pub role: Role,
}

impl Kind {
    /// A peer is not asked on its own behalf, so two are listed. Reflectors also learn their cluster's id from the list.
    fn places(self) -> usize {
        if self.provenance.distance == 0 { 2 } else { 4 }
    }

    fn audience(self) -> (Role, Scope) {
        (self.role, self.provenance.scope)
    }
}

/// One peer's path for a membership.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Listed {
    pub peer: PeerId,
    pub kind: Kind,
    pub attributes: MembershipAttributes,
}

/// A snapshot. Each list has the nearest first, and among equals the longest listed, so that a choice lasts.
pub type Shortlists = Trie<Shortlist>;

#[derive(Clone, Debug, Default)]
pub struct Shortlist(pub(super) Arc<[Listed]>);

#[derive(Debug, Default)]
struct Count {
    /// In order, and none without a peer.
    kinds: SmallVec<[(Kind, PeerSet); 1]>,
    shortlist: Shortlist,
}

/// One peer's needs. Each membership is counted as `counted` has it, unless it is still in `touched`.
#[derive(Debug)]
struct Contribution {
    counted: Needs,
    earlier: Option<Needs>,
    touched: Vec<Membership>,
}

#[derive(Debug, Default)]
pub struct Demand {
    counts: HashMap<Membership, Count>,
    contributions: HashMap<PeerId, Contribution>,
    needed: Needed,
}

/// A snapshot.
#[derive(Clone, Debug, Default)]
pub struct Needed {
    pub(super) shortlists: Shortlists,
    /// Those of the memberships that have a prefix shorter than an RT.
    pub(super) wide: Trie<()>,
}

impl Needed {
    /// With the memberships for routes to which an import policy may add a needed RT.
    pub fn before(&self, retargeting: &Retargeting) -> Self {
        let mut widened = self.clone();
        for (key, list) in self.shortlists.iter() {
            let Membership::Targets { origin, prefix } = key.into() else { continue };
            for added in retargeting.under(prefix) {
                let Some(prefixes) = added.to_ask_for() else {
                    widened.add(Membership::Default, list);
                    continue;
                };
                for &prefix in prefixes {
                    widened.add(Membership::Targets { origin, prefix }, list);
                }
            }
        }
        widened
    }

    fn add(&mut self, membership: Membership, further: &Shortlist) {
        let mut list = self.shortlists.get(membership).map_or(Vec::new(), |list| list.0.to_vec());
        for path in further.0.iter() {
            let alike = || list.iter().filter(|other| other.kind == path.kind);
            if alike().count() < path.kind.places() && alike().all(|other| other.peer != path.peer) {
                list.push(path.clone());
            }
        }
        list.sort_by_key(|path| path.kind.provenance.distance);
        self.shortlists.insert(membership, Shortlist(list.into()));
        if membership.is_wide() {
            self.wide.insert(membership, ());
        }
    }
}

/// What one step has done.
#[derive(Clone, Copy, Debug, Default)]
pub struct Progress {
    pub changed_shortlists: bool,
    pub is_done: bool,
}

fn paths(needs: &Needs, membership: Membership) -> impl Iterator<Item = (Kind, &MembershipAttributes)> {
    let paths = needs.paths_of(membership).into_iter();
    let paths = paths.map(|path| (Kind { provenance: path.provenance(), role: needs.member.role }, path));
    paths.filter(|(kind, _)| kind.provenance.scope != Scope::Nowhere)
}

impl Demand {
    pub fn needed(&self) -> Needed {
        self.needed.clone()
    }

    /// Begins to replace a peer's needs, once [`Self::step`] is done with the last.
    pub fn replace(&mut self, peer: PeerId, needs: Option<Needs>) {
        let earlier = self.contributions.remove(&peer).map(|contribution| contribution.counted);
        let Some(member) = needs.as_ref().or(earlier.as_ref()).map(|needs| needs.member.clone()) else { return };
        let [earlier, counted] = [earlier, needs].map(|it| it.unwrap_or_else(|| Needs::nothing(member.clone())));
        let touched = earlier.touched(&counted);
        self.contributions.insert(peer, Contribution { counted, earlier: Some(earlier), touched });
    }

    pub fn step(&mut self, peer: PeerId) -> Progress {
        let mut progress = Progress::default();
        let Some(Contribution { counted, earlier, touched }) = self.contributions.get_mut(&peer) else {
            return Progress { is_done: true, ..progress };
        };
        let mut outdated = Vec::new();
        for membership in touched.drain(touched.len().saturating_sub(STEP)..) {
            let count = self.counts.entry(membership).or_default();
            for (kind, _) in earlier.iter().flat_map(|earlier| paths(earlier, membership)) {
                count.remove(peer, kind);
            }
            let mut is_outdated = count.kinds.is_empty() || count.shortlist.0.iter().any(|path| path.peer == peer);
            for (kind, _) in paths(counted, membership) {
                count.add(peer, kind);
                is_outdated |= count.shortlist.0.iter().filter(|path| path.kind == kind).count() < kind.places();
            }
            if is_outdated {
                outdated.push(membership);
            }
        }
        progress.is_done = touched.is_empty();
        if progress.is_done {
            (*earlier, *touched) = (None, Vec::new());
        }
        for membership in outdated {
            progress.changed_shortlists |= self.relist(membership);
        }
        if self.counts.len() < self.counts.capacity() / 8 {
            self.counts.shrink_to_fit();
        }
        progress
    }

    /// Each membership's NLRI, with the peers on its shortlist.
    pub fn save_shortlists(&self) -> Vec<(Bytes, Vec<u16>)> {
        let peers = |list: &Shortlist| list.0.iter().map(|path| path.peer.0).collect();
        self.needed.shortlists.iter().map(|(key, list)| (nlri_of(key.into()), peers(list))).collect()
    }

    /// Lists these peers first, as they were before a hand-over, so that nobody is asked anew. All needs are counted.
    pub fn restore_shortlists(&mut self, saved: &[(Bytes, Vec<u16>)]) -> Result<(), Unreadable> {
        for (nlri, peers) in saved {
            let membership = membership_in(nlri)?;
            let Some(count) = self.counts.get_mut(&membership) else { continue };
            let needs = peers.iter().filter_map(|peer| self.contributions.get_key_value(&PeerId(*peer)));
            let listed = needs.flat_map(|(&peer, needs)| {
                paths(&needs.counted, membership).map(move |(kind, path)| Listed {
                    peer,
                    kind,
                    attributes: path.clone(),
                })
            });
            count.shortlist = Shortlist(listed.collect());
            self.needed.shortlists.insert(membership, count.shortlist.clone());
            self.relist(membership);
        }
        Ok(())
    }

    /// Says whether the shortlist has changed.
    fn relist(&mut self, membership: Membership) -> bool {
        let Some(count) = self.counts.get_mut(&membership) else { return false };
        let path_of = |peer: PeerId, kind: Kind| {
            let Contribution { counted, earlier, .. } = self.contributions.get(&peer)?;
            let mut paths = std::iter::once(counted).chain(earlier).flat_map(|needs| paths(needs, membership));
            paths.find(|(own, _)| *own == kind).map(|(_, path)| Listed { peer, kind, attributes: path.clone() })
        };
        let list = count.select(path_of);
        let has_changed = list[..] != count.shortlist.0[..];
        if count.kinds.is_empty() {
            self.counts.remove(&membership);
            self.needed.shortlists.remove(membership);
            self.needed.wide.remove(membership);
        } else if has_changed {
            count.shortlist = Shortlist(list.into());
            self.needed.shortlists.insert(membership, count.shortlist.clone());
            if membership.is_wide() {
                self.needed.wide.insert(membership, ());
            }
        }
        has_changed
    }
}

impl Count {
    fn add(&mut self, peer: PeerId, kind: Kind) {
        match self.kinds.binary_search_by_key(&kind, |(kind, _)| *kind) {
            Ok(position) => self.kinds[position].1.insert(peer),
            Err(position) => self.kinds.insert(position, (kind, PeerSet::from_iter([peer]))),
        }
    }

    fn remove(&mut self, peer: PeerId, kind: Kind) {
        let Ok(position) = self.kinds.binary_search_by_key(&kind, |(kind, _)| *kind) else { return };
        self.kinds[position].1.remove(peer);
        if self.kinds[position].1.is_empty() {
            self.kinds.remove(position);
        }
    }

    fn select(&self, path_of: impl Fn(PeerId, Kind) -> Option<Listed>) -> Vec<Listed> {
        let (earlier, mut list) = (&self.shortlist.0, Vec::<Listed>::new());
        for &(kind, ref peers) in &self.kinds {
            let listed = earlier.iter().filter(|path| path.kind == kind).map(|path| path.peer);
            // Peers that leave in any fixed order would each take a listed path along, if the next in order got the place.
            let candidates = listed.filter(|peer| peers.contains(*peer)).chain(peers.iter_from_anywhere());
            let first = list.len();
            for peer in candidates {
                let rivals = list.iter().filter(|path| path.kind.audience() == kind.audience());
                if list.len() - first == kind.places() || rivals.clone().count() == LISTED_FOR_AN_AUDIENCE {
                    break;
                }
                let is_listed = list[first..].iter().any(|path| path.peer == peer);
                if !is_listed && rivals.filter(|path| path.peer == peer).count() < LISTED_FOR_A_PEER {
                    list.extend(path_of(peer, kind));
                }
            }
        }
        let seniority = |path: &Listed| earlier.iter().position(|old| (old.peer, old.kind) == (path.peer, path.kind));
        list.sort_by_key(|path| (path.kind.provenance.distance, seniority(path).unwrap_or(usize::MAX)));
        list
    }
}
