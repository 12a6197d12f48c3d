//! What all peers together need, as membership NLRI with the peers that wish for each.

use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;

use smallvec::SmallVec;

use super::memberships::MembershipPaths;
use super::tally::Tally;
use super::{PeerId, Prefix, RtSet, Trie};
use crate::config::Role;
use crate::wire::attribute::{Attribute, OPTIONAL, TRANSITIVE, code};
use crate::wire::import::DEFAULT_LOCAL_PREF;
use crate::wire::{Asn, Family, Membership, PerFamily, RtPrefix, StoredAttributes};

/// A snapshot of what one peer needs.
#[derive(Clone, Debug, Default)]
pub struct Needs {
    pub(super) paths: MembershipPaths,
    /// RTs that it needs without a membership: its legacy RTs, and the VPN RTs of its CP-ORF entries.
    pub(super) implied: PerFamily<[Tally; 2]>,
    /// It takes a family unfiltered.
    pub(super) everything: bool,
    pub(super) bound: Option<Arc<RtSet>>,
}

/// The peer whose needs they are.
#[derive(Clone, Debug, PartialEq)]
pub struct Wisher {
    peer: PeerId,
    role: Role,
    asn: Asn,
    /// The stored attributes that its implied memberships would have had.
    attributes: Arc<[u8]>,
}

impl Wisher {
    pub fn new(peer: PeerId, role: Role, asn: Asn, address: IpAddr, router_id: Ipv4Addr, cluster_id: Ipv4Addr) -> Self {
        let external = role == Role::External;
        let mut attributes = originated(address, external.then_some(asn));
        if !external {
            Attribute::new(OPTIONAL, code::ORIGINATOR_ID, &router_id.octets()).write(&mut attributes);
            Attribute::new(OPTIONAL, code::CLUSTER_LIST, &cluster_id.octets()).write(&mut attributes);
        }
        Self { peer, role, asn, attributes: attributes.into() }
    }
}

/// The stored attributes of a membership that starts at `next_hop`, in our AS or in `outside`.
pub(super) fn originated(next_hop: IpAddr, outside: Option<Asn>) -> Vec<u8> {
    let mut attributes = Vec::new();
    begin_with(next_hop, &mut attributes);
    let path = outside.map(|asn| crate::wire::as_path::AsPath::new(&[]).prepended(asn)).unwrap_or_default();
    Attribute::new(TRANSITIVE, code::ORIGIN, &[0]).write(&mut attributes);
    Attribute::new(TRANSITIVE, code::AS_PATH, &path).write(&mut attributes);
    Attribute::new(TRANSITIVE, code::LOCAL_PREF, &DEFAULT_LOCAL_PREF.to_be_bytes()).write(&mut attributes);
    attributes
}

pub(super) fn begin_with(next_hop: IpAddr, out: &mut Vec<u8>) {
    match next_hop {
        IpAddr::V4(address) => StoredAttributes::begin(&address.octets(), out),
        IpAddr::V6(address) => StoredAttributes::begin(&address.octets(), out),
    }
}

/// One peer's path for a membership.
#[derive(Clone, Debug)]
pub(super) struct Wish {
    /// The path id under which it goes on.
    pub id: u32,
    pub peer: PeerId,
    pub role: Role,
    /// The path id under which it came; `None` if it is implied.
    received_id: Option<u32>,
    /// The ASes and clusters between its origin and the peer.
    pub distance: u16,
    pub attributes: Arc<[u8]>,
}

type Paths<'a> = SmallVec<[(Option<u32>, &'a Arc<[u8]>); 2]>;

impl Needs {
    fn takes_all(&self) -> bool {
        self.everything || self.paths.get(Membership::Default).is_some()
    }

    fn tallies(&self) -> impl Iterator<Item = &Tally> {
        Family::VPN.into_iter().flat_map(|family| &self.implied[family])
    }

    /// The bound, as the memberships that stand for the default.
    fn whole_bound(&self) -> Vec<RtPrefix> {
        let mut prefixes = self.bound.as_ref().filter(|_| self.takes_all()).map_or(Vec::new(), |set| set.to_ask_for());
        prefixes.sort_unstable();
        prefixes
    }

    fn paths_of<'a>(&'a self, membership: Membership, wisher: &'a Wisher, whole_bound: &[RtPrefix]) -> Paths<'a> {
        let (allowed, implied) = match membership {
            Membership::Default => (self.bound.is_none(), self.everything),
            Membership::Targets { origin, prefix } => (
                self.bound.as_ref().is_none_or(|bound| bound.overlaps(prefix)),
                origin == wisher.asn
                    && (self.tallies().any(|tally| tally.get(prefix).is_some())
                        || whole_bound.binary_search(&prefix).is_ok()),
            ),
        };
        match self.paths.get(membership) {
            Some(paths) if allowed => paths.iter().map(|path| (Some(path.path_id), &path.attributes)).collect(),
            None if allowed && implied => smallvec::smallvec![(None, &wisher.attributes)],
            _ => Paths::new(),
        }
    }

    /// The memberships whose paths may differ from `self` to `new`, the bound's own apart.
    fn touched(&self, new: &Self, origin: Asn, touched: &mut Vec<Membership>) {
        self.paths.diff(&new.paths, |key, _, _| touched.push(key.into()));
        for (old, new) in self.tallies().zip(new.tallies()) {
            old.diff_keys(new, |key, _| touched.push(Membership::Targets { origin, prefix: key.into() }));
        }
        if self.everything != new.everything {
            touched.push(Membership::Default);
        }
    }
}

/// Its clones are snapshots.
#[derive(Clone, Debug, Default)]
pub struct Demand {
    /// Nearest first, and among equals the oldest, so that a further wish changes no choice.
    pub(super) wishes: Trie<Vec<Wish>>,
    last_id: u32,
}

impl Demand {
    /// Replaces one peer's needs, and says whether anything changed.
    pub fn update(&mut self, wisher: &Wisher, old: &Needs, new: &Needs) -> bool {
        let (mut touched, origin) = (Vec::new(), wisher.asn);
        if old.bound == new.bound {
            old.touched(new, origin, &mut touched);
        } else {
            [old, new].into_iter().for_each(|needs| needs.touched(&Needs::default(), origin, &mut touched));
        }
        let bound_moved = old.bound != new.bound || old.takes_all() != new.takes_all();
        if touched.is_empty() && !bound_moved {
            return false;
        }
        let whole_bound = new.whole_bound();
        if bound_moved {
            let prefixes = old.whole_bound().into_iter().chain(whole_bound.iter().copied());
            touched.extend(prefixes.map(|prefix| Membership::Targets { origin, prefix }));
        }
        let mut changed = false;
        for membership in touched {
            changed |= self.set(membership.into(), wisher, &new.paths_of(membership, wisher, &whole_bound));
        }
        changed
    }

    fn set(&mut self, key: Prefix, wisher: &Wisher, paths: &Paths<'_>) -> bool {
        let is_current =
            |wish: &Wish| wish.role == wisher.role && paths.contains(&(wish.received_id, &wish.attributes));
        let own = self.wishes.get(key).into_iter().flatten().filter(|wish| wish.peer == wisher.peer);
        if own.clone().count() == paths.len() && own.clone().all(is_current) {
            return false;
        }
        self.wishes.update(key, |slot| {
            let wishes = slot.get_or_insert_with(|| Vec::with_capacity(1));
            let earlier: Vec<_> = wishes.extract_if(.., |wish| wish.peer == wisher.peer && !is_current(wish)).collect();
            for &(received_id, attributes) in paths {
                let is_same_path = |wish: &&Wish| wish.peer == wisher.peer && wish.received_id == received_id;
                if wishes.iter().any(|wish| is_same_path(&wish)) {
                    continue;
                }
                self.last_id = self.last_id.wrapping_add(1);
                let id = earlier.iter().find(is_same_path).map_or(self.last_id, |wish| wish.id);
                let stored = StoredAttributes::new(attributes);
                let distance = (stored.as_path().length() + stored.earlier_clusters().count()) as u16;
                let Wisher { peer, role, .. } = *wisher;
                let wish = Wish { id, peer, role, received_id, distance, attributes: attributes.clone() };
                wishes.insert(wishes.partition_point(|other| other.distance <= distance), wish);
            }
            slot.take_if(|wishes| wishes.is_empty());
        });
        true
    }
}
