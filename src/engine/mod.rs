//! Threads, queues, sockets and timers: what makes sessions, filters and shards into a reflector.
//!
//! There are three kinds of thread, and they share little but mailboxes.
//!
//! - The **coordinator** listens, decides who gets in, and applies a reload.
//! - An **I/O thread** owns some peers and their sockets. It frames and judges what arrives, keeps the timers and the
//!   filters, and passes routes to the shards in batches. It never waits for a shard.
//! - A **shard thread** owns the routes of some RDs, and passes UPDATEs back in buffers that their audience shares.
//!
//! Both directions are bounded. A peer is not read while too much of its input is in the shards, and a shard holds
//! back from a peer whose [`pipe::Pipe`] is full.
//!
//! [`Peers`] and [`ShardThread`] touch no socket and never block, so the model test and the benchmarks step them in
//! any order that they like.

mod coordinator;
#[cfg(test)]
mod edges;
mod handle;
mod io_thread;
mod listeners;
mod mail;
#[cfg(test)]
mod manual;
#[cfg(test)]
mod model;
mod peer;
mod peers;
mod pipe;
#[cfg(any(test, feature = "bench"))]
pub mod rig;
mod roster;
mod send_queue;
mod shard_thread;
mod shared;
mod socket;
mod socket_options;
mod startup;
mod tap;
mod throttle;
mod wiring;

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::thread::{self, JoinHandle};

pub use handle::{ActionError, Handle, NeighborAction, ReloadError, ReloadSummary, Stopped};
pub use peer::{Alarm, Counters, Disabled, Link, Peer, Raised};
pub use peers::Peers;
pub use shard_thread::ShardThread;
pub use tap::{News, SessionNews, SessionUp, Tap, TapError, membership_changes};

use crate::config::Config;
use coordinator::Coordinator;
use io_thread::IoThread;
use mail::{CoordinatorMail, IoMail, ShardMail};
use shared::{Shared, Tuning};

#[derive(Debug, thiserror::Error)]
pub enum StartError {
    #[error("cannot listen on {address}: {cause}{}", listeners::advice(cause))]
    Listen { address: SocketAddr, cause: io::Error },
    #[error(transparent)]
    Key(#[from] listeners::KeyError),
    #[error("cannot start the engine: {0}")]
    System(#[from] io::Error),
}

/// How sessions end when the engine stops.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Farewell {
    /// With a Cease.
    Cease,
    /// With no NOTIFICATION, so that every peer with graceful restart keeps our routes.
    Silent,
}

/// A running reflector. Dropping it stops it with a Cease.
pub struct Engine {
    handle: Handle,
    coordinator: Option<JoinHandle<()>>,
    io_threads: Vec<JoinHandle<()>>,
    shards: Vec<JoinHandle<()>>,
}

impl Engine {
    pub fn start(config: Config) -> Result<Self, StartError> {
        let (shared, inboxes) = Shared::new(config, Tuning::DEFAULT)?;
        let coordinator = Coordinator::new(shared.clone(), inboxes.coordinator)?;
        let handle = Handle::new(shared.clone(), coordinator.listen_addresses());
        let mut engine = Self { handle, coordinator: None, io_threads: Vec::new(), shards: Vec::new() };
        for (index, inbox) in inboxes.shards.into_iter().enumerate() {
            let shared = Arc::clone(&shared);
            engine.shards.push(spawn(format!("shard-{index}"), move || ShardThread::new(index, shared, inbox).run())?);
        }
        for (index, inbox) in inboxes.io_threads.into_iter().enumerate() {
            let shared = Arc::clone(&shared);
            engine.io_threads.push(spawn(format!("io-{index}"), move || IoThread::new(index, shared, inbox).run())?);
        }
        engine.coordinator = Some(spawn("coordinator".to_owned(), move || coordinator.run())?);
        Ok(engine)
    }

    pub fn handle(&self) -> Handle {
        self.handle.clone()
    }

    /// Returns once every thread has ended.
    pub fn stop(mut self, farewell: Farewell) {
        self.end(farewell);
    }

    fn end(&mut self, farewell: Farewell) {
        let shared = self.handle.shared();
        let join = |thread: JoinHandle<()>| _ = thread.join();
        shared.coordinator.send(CoordinatorMail::Stop);
        self.coordinator.take().into_iter().for_each(join);
        // The shards go first, so that no peer is sent withdrawals for the sessions that close before its own.
        shared.shards.iter().for_each(|shard| _ = shard.send(ShardMail::Stop));
        self.shards.drain(..).for_each(join);
        shared.io_threads.iter().for_each(|thread| thread.send(IoMail::Stop(farewell)));
        self.io_threads.drain(..).for_each(join);
    }
}

impl Drop for Engine {
    fn drop(&mut self) {
        self.end(Farewell::Cease);
    }
}

/// A thread whose panic ends the process: without it, peers would keep routes that nobody maintains.
fn spawn(name: String, run: impl FnOnce() + Send + 'static) -> io::Result<JoinHandle<()>> {
    thread::Builder::new().name(name).spawn(|| {
        if std::panic::catch_unwind(std::panic::AssertUnwindSafe(run)).is_err() {
            std::process::abort();
        }
    })
}
