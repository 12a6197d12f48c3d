//! Bounds the encoded UPDATEs that bundles keep for peers which will come by later. The oldest go first.

use std::collections::VecDeque;

use super::update_group::UpdateGroup;
use crate::rib::store::BundleId;

/// What an encoding costs beside its messages.
const OVERHEAD: usize = 320;
/// What an encoding saves grows with the peers that it can serve, so fewer than these get a part of the limit.
const PEERS_FOR_THE_LIMIT: usize = if cfg!(test) { 1 } else { 256 };

/// An encoding that a change has removed counts until its turn to go, so the bound errs on the safe side.
#[derive(Default)]
pub struct CacheOrder {
    /// Each with its update group and its octets.
    entries: VecDeque<(BundleId, u16, u32)>,
    octets: usize,
    limit: usize,
}

impl CacheOrder {
    pub fn new(limit: usize) -> Self {
        Self { limit, ..Self::default() }
    }

    pub fn add(&mut self, group: usize, bundle: BundleId, octets: usize) {
        self.entries.push_back((bundle, group as u16, (octets + OVERHEAD) as u32));
        self.octets += octets + OVERHEAD;
    }

    #[inline]
    pub fn trim(&mut self, groups: &mut [UpdateGroup]) {
        let peers: usize = groups.iter().map(|group| group.members).sum();
        self.trim_to(self.limit * peers.min(PEERS_FOR_THE_LIMIT) / PEERS_FOR_THE_LIMIT, groups);
    }

    pub fn clear(&mut self, groups: &mut [UpdateGroup]) {
        self.trim_to(0, groups);
        self.entries = VecDeque::new();
    }

    #[inline]
    fn trim_to(&mut self, limit: usize, groups: &mut [UpdateGroup]) {
        while self.octets > limit {
            let Some((bundle, group, octets)) = self.entries.pop_front() else { return };
            self.octets -= octets as usize;
            let adj_rib_out = &mut groups[usize::from(group)].adj_rib_out;
            if let Some(mut out) = adj_rib_out.take(bundle) {
                out.clear_cache();
                adj_rib_out.put_back(bundle, out);
            }
        }
    }
}
