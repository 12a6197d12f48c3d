//! The way from RTs to the peers whose filters select them: the counterpart of the RT index.

use foldhash::HashMap;
use smallvec::SmallVec;

use crate::filter::{PeerId, Trie};
use crate::wire::{RouteTarget, RtPrefix};

#[derive(Debug, Default)]
pub struct Interest {
    /// Peers that select every route.
    everything: Vec<PeerId>,
    /// Prefixes shorter than an RT.
    by_prefix: Trie<Selectors>,
    /// Whole RTs, which nearly all are. One probe finds what would take a walk down the trie.
    by_target: HashMap<u64, Selectors>,
}

/// A peer stands here once for each way in which it selects.
type Selectors = SmallVec<[PeerId; 8]>;

impl Interest {
    pub fn memory(&self) -> usize {
        self.by_prefix.len() * Trie::<Selectors>::ENTRY_SIZE + self.by_target.capacity() * size_of::<(u64, Selectors)>()
    }

    pub fn set_everything(&mut self, peer: PeerId, selects: bool) {
        match (self.everything.binary_search(&peer), selects) {
            (Err(position), true) => self.everything.insert(position, peer),
            (Ok(position), false) => _ = self.everything.remove(position),
            _ => {}
        }
    }

    pub fn set_prefix(&mut self, peer: PeerId, prefix: RtPrefix, selects: bool) {
        let change = |slot: &mut Option<Selectors>| {
            let peers = slot.get_or_insert_default();
            if selects {
                peers.push(peer);
            } else if let Some(position) = peers.iter().position(|other| *other == peer) {
                peers.swap_remove(position);
            }
            slot.take_if(|peers| peers.is_empty());
        };
        if prefix.length() < 64 {
            return self.by_prefix.update(prefix, change);
        }
        let mut slot = self.by_target.remove(&prefix.bits());
        change(&mut slot);
        self.by_target.extend(slot.map(|peers| (prefix.bits(), peers)));
    }

    /// Visits each peer that selects a route with these RTs, some more than once.
    #[inline]
    pub fn each_peer(&self, targets: &[RouteTarget], mut visit: impl FnMut(PeerId)) {
        self.everything.iter().copied().for_each(&mut visit);
        for target in targets {
            self.by_target.get(&target.0).into_iter().flatten().copied().for_each(&mut visit);
            self.by_prefix.covering(*target).flat_map(|(_, peers)| peers).copied().for_each(&mut visit);
        }
    }
}
