//! Whose the paths of a table dump are.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr};

use crate::wire::mrt::{Path, Peer};

/// A peer of the file, in the order of the PEs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum PeerId {
    Address(IpAddr),
    /// A place that the PEER_INDEX_TABLE lacks. GoBGP gives its own routes the one past the end.
    Unlisted(u16),
}

impl PeerId {
    /// Whether it can stand for the router that wrote the dump.
    pub fn may_be_the_writer(self) -> bool {
        match self {
            Self::Address(address) => address.is_unspecified(),
            Self::Unlisted(_) => true,
        }
    }
}

impl fmt::Display for PeerId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Address(address) => address.fmt(f),
            Self::Unlisted(place) => write!(f, "the unlisted peer {place}"),
        }
    }
}

/// The PEER_INDEX_TABLE in force.
#[derive(Default)]
pub struct PeerIndex {
    /// `None` before the first, and empty in place of one that is lost to damage.
    peers: Option<Vec<Peer>>,
    last_sequence: Option<u32>,
    /// Damage since the last path may hide the index of another dump.
    follows_gap: bool,
}

impl PeerIndex {
    pub fn replace(&mut self, peers: Vec<Peer>) {
        *self = Self { peers: Some(peers), last_sequence: None, follows_gap: false };
    }

    pub fn into_peers(self) -> Vec<Peer> {
        self.peers.unwrap_or_default()
    }

    pub fn note_gap(&mut self) {
        self.follows_gap = true;
    }

    /// The peer and its BGP identifier. `None` if the path is part of no dump. Paths must come in the file's order.
    pub fn sender_of(&mut self, path: &Path<'_>) -> Option<(PeerId, Option<Ipv4Addr>)> {
        // Each dump numbers its records afresh.
        let is_another_dump = self.peers.is_none() || self.last_sequence.is_some_and(|last| path.sequence <= last);
        if self.follows_gap && is_another_dump {
            self.replace(Vec::new());
        }
        (self.last_sequence, self.follows_gap) = (Some(path.sequence), false);
        Some(match self.peers.as_ref()?.get(usize::from(path.peer)) {
            Some(peer) => (PeerId::Address(peer.address), Some(peer.router_id)),
            None => (PeerId::Unlisted(path.peer), None),
        })
    }
}
