//! The way from RTs to the peers whose filters select them: the counterpart of the RT index.

use smallvec::SmallVec;

use crate::filter::{PeerId, Trie};
use crate::wire::{RouteTarget, RtPrefix};

#[derive(Debug, Default)]
pub struct Interest {
    /// Peers that select every route.
    everything: Vec<PeerId>,
    /// A peer stands here once for each way in which it selects the prefix.
    by_prefix: Trie<SmallVec<[PeerId; 8]>>,
}

impl Interest {
    pub fn memory(&self) -> usize {
        self.by_prefix.len() * Trie::<SmallVec<[PeerId; 8]>>::ENTRY_SIZE
    }

    pub fn set_everything(&mut self, peer: PeerId, selects: bool) {
        match (self.everything.binary_search(&peer), selects) {
            (Err(position), true) => self.everything.insert(position, peer),
            (Ok(position), false) => _ = self.everything.remove(position),
            _ => {}
        }
    }

    pub fn set_prefix(&mut self, peer: PeerId, prefix: RtPrefix, selects: bool) {
        self.by_prefix.update(prefix, |slot| {
            let peers = slot.get_or_insert_default();
            if selects {
                peers.push(peer);
            } else if let Some(position) = peers.iter().position(|other| *other == peer) {
                peers.swap_remove(position);
            }
            slot.take_if(|peers| peers.is_empty());
        });
    }

    /// Visits each peer that selects a route with these RTs, some more than once.
    #[inline]
    pub fn each_peer(&self, targets: &[RouteTarget], mut visit: impl FnMut(PeerId)) {
        self.everything.iter().copied().for_each(&mut visit);
        for target in targets {
            self.by_prefix.covering(*target).flat_map(|(_, peers)| peers).copied().for_each(&mut visit);
        }
    }
}
