//! What all threads can reach.

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicUsize};
use std::time::{Duration, Instant};

use arc_swap::ArcSwap;
use crossbeam::channel::{self, Receiver, Sender};
use dashmap::DashMap;

use super::channel::{PollReceiver, PollSender, ToBfd, ToCoordinator, ToIo, ToNeighbors, ToShard, poll_channel};
use crate::config::{Config, NeighborAddress};
use crate::filter::PeerId;
use crate::neighbor::{Common, Settings};
use crate::rib::Pace;
use crate::session::ConnectionId;

/// The sizes, in octets, that bound the queues. The model test shrinks them to reach every state with few routes.
#[derive(Clone, Copy, Debug)]
pub struct Tuning {
    /// Unsent output above which a peer's walks and backlog wait. They go on at half of it.
    pub busy: u64,
    /// Unsent output above which its live changes go into the backlog.
    pub congested: u64,
    /// Once blocked peers hold this much in private copies, any busy peer counts as congested.
    pub copies: usize,
    /// The UPDATEs of one family that all shards together keep for peers which lag behind others.
    pub cache: usize,
    /// One peer's input in the shards, above which it is not read.
    pub peer_window: usize,
    /// The same for all peers of one I/O thread.
    pub thread_window: usize,
    /// The output that a shard gathers before it delivers.
    pub delivery: usize,
    /// The fewest routes of a table that is spread.
    pub spread: usize,
    /// The longest that a shard keeps to input, or to walks, before it delivers and takes its messages.
    pub slice: Duration,
    /// The longest that an I/O thread keeps to one kind of work.
    pub io_slice: Duration,
}

impl Tuning {
    pub const DEFAULT: Self = Self {
        busy: 128 << 10,
        congested: 4 << 20,
        copies: 32 << 20,
        cache: 32 << 20,
        peer_window: 256 << 10,
        thread_window: 1 << 20,
        delivery: 128 << 10,
        spread: 4096,
        slice: Duration::from_millis(1),
        io_slice: Duration::from_millis(1),
    };
}

pub struct Shared {
    pub tuning: Tuning,
    pub settings: ArcSwap<Settings>,
    pub coordinator: PollSender<ToCoordinator>,
    pub bfd: PollSender<ToBfd>,
    pub io_threads: Vec<PollSender<ToIo>>,
    pub shards: Vec<Sender<ToShard>>,
    /// Written by the coordinator alone.
    pub directory: DashMap<NeighborAddress, PeerId>,
    pub common: Arc<Common>,
    /// The octets in blocked peers' private copies.
    pub copied: Arc<AtomicUsize>,
    /// Those in the shards' buffers that some queue still shares.
    pub delivered: Arc<AtomicUsize>,
    /// By I/O thread: a [`ToNeighbors::Recheck`] is on its way.
    recheck_is_due: Vec<AtomicBool>,
    next_connection: AtomicU32,
}

pub struct Inboxes {
    pub coordinator: PollReceiver<ToCoordinator>,
    pub bfd: PollReceiver<ToBfd>,
    pub io_threads: Vec<PollReceiver<ToIo>>,
    pub shards: Vec<Receiver<ToShard>>,
}

impl Shared {
    pub fn new(config: Config, tuning: Tuning) -> io::Result<(Arc<Self>, Inboxes)> {
        let (coordinator, coordinator_inbox) = poll_channel()?;
        let (bfd, bfd_inbox) = poll_channel()?;
        let (io_threads, io_inboxes) = (0..config.io_threads).map(|_| poll_channel()).collect::<io::Result<_>>()?;
        let (shards, shard_inboxes) = (0..config.shards).map(|_| channel::unbounded()).collect();
        let shared = Self {
            tuning,
            coordinator,
            bfd,
            io_threads,
            shards,
            directory: DashMap::new(),
            common: Arc::new(Common::new(&config, Instant::now())),
            copied: Arc::default(),
            delivered: Arc::default(),
            recheck_is_due: (0..config.io_threads).map(|_| AtomicBool::new(false)).collect(),
            next_connection: AtomicU32::new(1),
            settings: ArcSwap::from_pointee(Settings::new(config, None)),
        };
        let inboxes =
            Inboxes { coordinator: coordinator_inbox, bfd: bfd_inbox, io_threads: io_inboxes, shards: shard_inboxes };
        Ok((Arc::new(shared), inboxes))
    }

    /// How a peer with this much unsent output is served.
    pub fn pace_at(&self, unsent: u64) -> Pace {
        match &self.tuning {
            tuning if unsent <= tuning.busy => Pace::Free,
            tuning if unsent > tuning.congested || self.copied.load(Relaxed) > tuning.copies => Pace::Congested,
            _ => Pace::Busy,
        }
    }

    pub fn io_thread_of(&self, peer: PeerId) -> usize {
        peer.index() % self.io_threads.len()
    }

    pub fn tell_neighbors(&self, peer: PeerId, message: ToNeighbors) {
        self.io_threads[self.io_thread_of(peer)].send(ToIo::Neighbors(message));
    }

    pub fn new_connection(&self) -> ConnectionId {
        ConnectionId(self.next_connection.fetch_add(1, Relaxed))
    }

    /// Connections from a hand-over have the numbers below this.
    pub fn skip_connections(&self, next: u32) {
        self.next_connection.store(next, Relaxed);
    }

    /// Has every I/O thread look again at its peers that wait on others. Calls in quick succession count as one.
    pub fn recheck(&self) {
        for (thread, is_due) in self.io_threads.iter().zip(&self.recheck_is_due) {
            let was_due = is_due.swap(true, SeqCst);
            if !was_due {
                thread.send(ToIo::Neighbors(ToNeighbors::Recheck));
            }
        }
    }

    pub fn recheck_begins(&self, io_thread: usize) {
        self.recheck_is_due[io_thread].store(false, SeqCst);
    }
}
