//! One TCP connection's ends, and how much of its output is on its way. Shards and the session add to that output,
//! and the socket takes from it.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;

use bytes::Bytes;

use super::{Context, SocketAction};
use crate::session::{ConnectionId, Direction};

#[derive(Debug)]
pub struct Connection {
    pub id: ConnectionId,
    pub direction: Direction,
    pub local: SocketAddr,
    pub remote: SocketAddr,
    queued: AtomicU64,
    written: AtomicU64,
    /// The shards that hold back until there is room, each as the bit of its index modulo 64.
    waiting: AtomicU64,
}

impl Connection {
    pub fn new(id: ConnectionId, direction: Direction, local: SocketAddr, remote: SocketAddr) -> Self {
        let [queued, written, waiting] = Default::default();
        Self { id, direction, local, remote, queued, written, waiting }
    }

    pub fn written(&self) -> u64 {
        self.written.load(SeqCst)
    }

    pub fn unsent(&self) -> u64 {
        self.queued.load(SeqCst).saturating_sub(self.written())
    }

    /// Counts octets that are on their way, and gives the total so far.
    pub fn note_queued(&self, octets: usize) -> u64 {
        self.queued.fetch_add(octets as u64, SeqCst) + octets as u64
    }

    pub fn note_written(&self, octets: usize) {
        self.written.fetch_add(octets as u64, SeqCst);
    }

    pub fn note_waiting(&self, shard: usize) {
        self.waiting.fetch_or(1 << (shard % 64), SeqCst);
    }

    /// Those of the shards that have waited since the last call, and past 64 some others.
    pub fn take_waiting(&self, shards: usize) -> impl Iterator<Item = usize> + use<> {
        let waiting = self.waiting.swap(0, SeqCst);
        (0..if waiting == 0 { 0 } else { shards }).filter(move |shard| waiting & 1 << (shard % 64) != 0)
    }
}

/// The messages of an established session that do not come from a shard.
pub(super) struct Output {
    connection: Arc<Connection>,
    /// Where in the connection's output the last of them ends, until it is written.
    pub unwritten_until: Option<u64>,
}

impl Output {
    pub fn new(connection: Arc<Connection>) -> Self {
        Self { connection, unwritten_until: None }
    }

    pub fn send(&mut self, messages: impl Into<Bytes>, context: &mut Context) {
        let messages = messages.into();
        if !messages.is_empty() {
            self.unwritten_until = Some(self.connection.note_queued(messages.len()));
            context.socket_actions.push(SocketAction::Send(self.connection.id, messages));
        }
    }

    /// What a peer can make us send again and again waits for this, and so stays bounded if it does not read.
    pub fn has_caught_up(&self) -> bool {
        self.unwritten_until.is_none()
    }

    /// Says whether the last write has made [`Self::has_caught_up`] true.
    pub fn note_written(&mut self) -> bool {
        self.unwritten_until.take_if(|end| self.connection.written() >= *end).is_some()
    }
}
