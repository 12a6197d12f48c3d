//! The RTs that a peer may be asked for: the reflector's share of the VPNs, or what is accepted from one neighbour.

use std::sync::Arc;

use super::{RtSet, Trie};
use crate::wire::{Asn, Membership, RtPrefix, RtRange};

#[derive(Debug)]
pub struct Share {
    pub targets: RtSet,
    /// The reflector's share, where this is a neighbour's. Only what lies in both is asked for.
    within: Option<Arc<Share>>,
    /// Those that stand for the default.
    pub(super) memberships: Trie<()>,
}

impl PartialEq for Share {
    fn eq(&self, other: &Self) -> bool {
        self.targets == other.targets && self.within == other.within
    }
}

impl Share {
    pub fn new(ranges: &[RtRange], within: Option<Arc<Self>>, origin: Asn) -> Self {
        let mut share = Self { targets: RtSet::new(ranges), within, memberships: Trie::default() };
        let mut memberships = Trie::default();
        let lists: Vec<_> = share.sets().filter_map(RtSet::to_ask_for).collect();
        if lists.is_empty() {
            memberships.insert(Membership::Default, ());
        }
        // Of two prefixes that overlap, one lies within the other. A set without a list can only be come near.
        let suits =
            |set: &RtSet, prefix| if set.to_ask_for().is_some() { set.covers(prefix) } else { set.overlaps(prefix) };
        for &prefix in lists.into_iter().flatten().filter(|prefix| share.sets().all(|set| suits(set, **prefix))) {
            memberships.insert(Membership::Targets { origin, prefix }, ());
        }
        share.memberships = memberships;
        share
    }

    pub(super) fn covers(&self, prefix: RtPrefix) -> bool {
        self.sets().all(|set| set.covers(prefix))
    }

    /// Whether some of the prefix, and not all of it, may lie within.
    pub(super) fn cuts(&self, prefix: RtPrefix) -> bool {
        !self.covers(prefix) && self.sets().all(|set| set.overlaps(prefix))
    }

    fn sets(&self) -> impl Iterator<Item = &RtSet> {
        [self].into_iter().chain(self.within.as_deref()).map(|share| &share.targets)
    }
}
