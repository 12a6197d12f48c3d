//! One connection's output, as the shards that fill it and the I/O thread that empties it both see it.

use std::net::SocketAddr;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use super::shared::Shared;
use crate::rib::Pace;
use crate::session::{ConnectionId, Direction};

#[derive(Debug)]
pub struct Pipe {
    pub connection: ConnectionId,
    pub direction: Direction,
    pub local: SocketAddr,
    pub remote: SocketAddr,
    filled: AtomicU64,
    written: AtomicU64,
    /// The shards that hold back until there is room, each as the bit of its index modulo 64.
    waiting: AtomicU64,
}

impl Pipe {
    pub fn new(connection: ConnectionId, direction: Direction, local: SocketAddr, remote: SocketAddr) -> Self {
        let [filled, written, waiting] = Default::default();
        Self { connection, direction, local, remote, filled, written, waiting }
    }

    pub fn written(&self) -> u64 {
        self.written.load(SeqCst)
    }

    pub fn unsent(&self) -> u64 {
        self.filled.load(SeqCst).saturating_sub(self.written())
    }

    /// Counts octets that are on their way, and gives the total so far.
    pub(super) fn fill(&self, octets: usize) -> u64 {
        self.filled.fetch_add(octets as u64, SeqCst) + octets as u64
    }

    /// As [`Self::fill`]. The shard must then deliver the octets: their writing is what resumes it.
    pub(super) fn fill_from(&self, shard: usize, octets: usize, shared: &Shared) -> Pace {
        let (unsent, tuning) = (self.fill(octets).saturating_sub(self.written()), &shared.tuning);
        if unsent <= tuning.busy {
            return Pace::Free;
        }
        self.waiting.fetch_or(1 << (shard % 64), SeqCst);
        if unsent > tuning.congested || shared.copied.load(Relaxed) > tuning.copies {
            Pace::Congested
        } else {
            Pace::Busy
        }
    }

    /// Counts octets that the socket took, and gives the shards to resume.
    pub(super) fn drain(&self, octets: usize, shared: &Shared) -> impl Iterator<Item = usize> + use<> {
        self.written.fetch_add(octets as u64, SeqCst);
        let waiting = if self.unsent() <= shared.tuning.busy / 2 { self.waiting.swap(0, SeqCst) } else { 0 };
        let shards = if waiting == 0 { 0 } else { shared.shards.len() };
        (0..shards).filter(move |shard| waiting & 1 << (shard % 64) != 0)
    }
}
