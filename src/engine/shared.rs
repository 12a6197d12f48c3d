//! What all threads can reach.

use std::hash::BuildHasher;
use std::io;
use std::net::IpAddr;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicUsize};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use arc_swap::ArcSwap;
use crossbeam::channel::{self, Receiver, Sender};
use dashmap::DashMap;
use foldhash::quality::FixedState;

use super::mail::{CoordinatorMail, Inbox, IoMail, Mailbox, PeersMail, ShardMail, mailbox};
use super::startup::Startup;
use crate::config::{Config, RtcRequest};
use crate::filter::{Demand, PeerId, RtSet};
use crate::session::ConnectionId;
use crate::wire::RouteDistinguisher;

/// The sizes, in octets, that bound the queues. The model test shrinks them to reach every state with few routes.
#[derive(Clone, Copy, Debug)]
pub struct Tuning {
    /// Unsent output above which a peer's walks and backlog wait. They go on at half of it.
    pub busy: u64,
    /// Unsent output above which its live changes go into the backlog.
    pub congested: u64,
    /// Once blocked peers hold this much in private copies, any busy peer counts as congested.
    pub copies: usize,
    /// One peer's input in the shards, above which it is not read.
    pub peer_window: usize,
    /// The same for all peers of one I/O thread.
    pub thread_window: usize,
    /// The output that a shard gathers before it delivers.
    pub delivery: usize,
    /// The longest that a shard keeps to input, or to walks, before it delivers and reads its mail.
    pub slice: Duration,
}

impl Tuning {
    pub const DEFAULT: Self = Self {
        busy: 128 << 10,
        congested: 4 << 20,
        copies: 32 << 20,
        peer_window: 256 << 10,
        thread_window: 1 << 20,
        delivery: 128 << 10,
        slice: Duration::from_millis(1),
    };
}

/// The configuration, with what is derived from it once.
pub struct Settings {
    pub config: Arc<Config>,
    pub share: Option<Arc<RtSet>>,
    /// Some neighbour is asked only for what the others need.
    pub tracks_demand: bool,
}

impl Settings {
    pub fn new(config: Config) -> Self {
        let single = config.neighbors.iter().map(|neighbor| &neighbor.settings);
        let tracks_demand = (single.chain(config.ranges.iter().map(|range| &range.settings)))
            .any(|settings| settings.rtc_request == RtcRequest::Needed);
        let share = config.route_targets.as_deref().map(|ranges| Arc::new(RtSet::new(ranges)));
        Self { config: Arc::new(config), share, tracks_demand }
    }
}

pub struct Shared {
    pub tuning: Tuning,
    pub settings: ArcSwap<Settings>,
    pub coordinator: Mailbox<CoordinatorMail>,
    pub io_threads: Vec<Mailbox<IoMail>>,
    pub shards: Vec<Sender<ShardMail>>,
    /// Written by the coordinator alone.
    pub directory: DashMap<IpAddr, PeerId>,
    pub startup: Startup,
    /// The octets in blocked peers' private copies.
    pub copied: Arc<AtomicUsize>,
    /// By I/O thread: a [`PeersMail::Recheck`] is on its way.
    recheck_is_due: Vec<AtomicBool>,
    demand: Mutex<Demand>,
    rd_hasher: FixedState,
    next_connection: AtomicU32,
}

pub struct Inboxes {
    pub coordinator: Inbox<CoordinatorMail>,
    pub io_threads: Vec<Inbox<IoMail>>,
    pub shards: Vec<Receiver<ShardMail>>,
}

impl Shared {
    pub fn new(config: Config, tuning: Tuning) -> io::Result<(Arc<Self>, Inboxes)> {
        let (coordinator, coordinator_inbox) = mailbox()?;
        let (io_threads, io_inboxes) = (0..config.io_threads).map(|_| mailbox()).collect::<io::Result<_>>()?;
        let (shards, shard_inboxes) = (0..config.shards).map(|_| channel::unbounded()).collect();
        let shared = Self {
            tuning,
            coordinator,
            io_threads,
            shards,
            directory: DashMap::new(),
            startup: Startup::new(&config, Instant::now()),
            copied: Arc::default(),
            recheck_is_due: (0..config.io_threads).map(|_| AtomicBool::new(false)).collect(),
            demand: Mutex::default(),
            rd_hasher: FixedState::with_seed(fastrand::u64(..)),
            next_connection: AtomicU32::new(1),
            settings: ArcSwap::from_pointee(Settings::new(config)),
        };
        let inboxes = Inboxes { coordinator: coordinator_inbox, io_threads: io_inboxes, shards: shard_inboxes };
        Ok((Arc::new(shared), inboxes))
    }

    #[inline]
    pub fn shard_of(&self, rd: RouteDistinguisher) -> usize {
        (((self.rd_hasher.hash_one(rd.0) >> 32) * self.shards.len() as u64) >> 32) as usize
    }

    pub fn io_thread_of(&self, peer: PeerId) -> usize {
        peer.index() % self.io_threads.len()
    }

    pub fn tell_peers(&self, peer: PeerId, mail: PeersMail) {
        self.io_threads[self.io_thread_of(peer)].send(IoMail::Peers(mail));
    }

    pub fn new_connection(&self) -> ConnectionId {
        ConnectionId(self.next_connection.fetch_add(1, Relaxed))
    }

    pub fn demand(&self) -> MutexGuard<'_, Demand> {
        self.demand.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Has every I/O thread look again at its peers that wait on others. Calls in quick succession count as one.
    pub fn recheck(&self) {
        for (thread, is_due) in self.io_threads.iter().zip(&self.recheck_is_due) {
            if !is_due.swap(true, SeqCst) {
                thread.send(IoMail::Peers(PeersMail::Recheck));
            }
        }
    }

    pub fn recheck_begins(&self, io_thread: usize) {
        self.recheck_is_due[io_thread].store(false, SeqCst);
    }
}
