//! The way from RTs to the peers whose filters select them: the counterpart of the RT index.

use foldhash::HashMap;

use crate::filter::{Filter, PeerId, PeerSet, Trie};
use crate::wire::{RouteTarget, RtPrefix};

#[derive(Debug, Default)]
pub struct Interest {
    /// Peers that select every route.
    everything: PeerSet,
    /// Prefixes shorter than an RT.
    by_prefix: Trie<PeerSet>,
    /// Whole RTs, which nearly all are. One probe finds what would take a walk down the trie.
    by_target: HashMap<u64, PeerSet>,
}

fn set(peers: &mut PeerSet, peer: PeerId, selects: bool) {
    if selects {
        peers.insert(peer);
    } else {
        peers.remove(peer);
    }
}

impl Interest {
    pub fn memory(&self) -> usize {
        self.by_prefix.len() * Trie::<PeerSet>::ENTRY_SIZE + self.by_target.capacity() * size_of::<(u64, PeerSet)>()
    }

    pub fn add(&mut self, peer: PeerId, filter: &Filter) {
        self.set_everything(peer, filter.may_select_any());
        for prefix in filter.selectors() {
            self.set_prefix(peer, prefix, true);
        }
    }

    pub(super) fn set_everything(&mut self, peer: PeerId, selects: bool) {
        set(&mut self.everything, peer, selects);
    }

    pub(super) fn set_prefix(&mut self, peer: PeerId, prefix: RtPrefix, selects: bool) {
        if prefix.length() < 64 {
            return self.by_prefix.update(prefix, |slot| {
                let mut peers = slot.take().unwrap_or_default();
                set(&mut peers, peer, selects);
                *slot = (!peers.is_empty()).then_some(peers);
            });
        }
        let peers = self.by_target.entry(prefix.bits()).or_default();
        set(peers, peer, selects);
        if peers.is_empty() {
            self.by_target.remove(&prefix.bits());
            if self.by_target.len() < self.by_target.capacity() / 8 {
                self.by_target.shrink_to_fit();
            }
        }
    }

    /// The peers that select a route with these RTs.
    #[inline]
    pub fn peers(&self, targets: &[RouteTarget]) -> PeerSet {
        let mut peers = self.everything.clone();
        for target in targets {
            let by_prefix = self.by_prefix.covering(*target).map(|(_, selectors)| selectors);
            for selectors in self.by_target.get(&target.0).into_iter().chain(by_prefix) {
                peers.insert_all(selectors);
            }
        }
        peers
    }
}
