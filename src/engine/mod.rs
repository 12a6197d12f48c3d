//! Threads, queues, sockets and timers: what makes sessions, filters and shards into a reflector.
//!
//! There are four kinds of thread, and they share little but channels.
//!
//! - The **coordinator** listens, decides who gets in, and applies a reload.
//! - An **I/O thread** owns some neighbours and their sockets. It hands them what arrives, keeps their timers, and
//!   passes their routes to the shards in batches. It never waits for a shard.
//! - A **shard thread** owns some of the routes, and passes UPDATEs back in buffers that their audience shares.
//! - The **BFD thread** runs the BFD sessions that the neighbours ask for, and tells them of each change.
//!
//! Both directions are bounded. A peer is not read while too much of its input is in the shards, and a shard holds
//! back from a peer whose connection has much output queued.

mod allocator;
mod bfd;
mod channel;
mod coordinator;
mod counted;
mod hand_over;
mod handle;
mod io;
mod links;
mod monitor;
mod reload;
mod shard_thread;
mod shared;
mod socket_options;
mod tap;

/// What it takes to step an engine by hand.
#[cfg(any(test, feature = "bench"))]
pub mod parts {
    pub use super::channel::{PollReceiver, ToIo};
    pub use super::coordinator::roster::Roster;
    #[cfg(test)]
    pub use super::hand_over::{Restorer, Result, Threads, catch_up, freeze, pause, resume, save};
    pub use super::io::{Network, Sockets};
    pub use super::shared::{Shared, Tuning};
}

use std::net::SocketAddr;

use std::thread::{self, JoinHandle};

pub use allocator::trim_memory;
pub use bfd::{BfdPeer, BfdThread};
pub use hand_over::{HandOverError, Inheritance, Running};
pub use handle::{Handle, Stopped};
pub use io::Neighbors;
pub use monitor::{Monitor, MonitorError, News, SessionNews, membership_changes};
pub use reload::{ReloadError, ReloadPlan, ReloadSummary, check_fixed_keys};
pub use shard_thread::ShardThread;
pub use socket_options::bind_over;
pub use tap::Tap;

use crate::config::Config;
use channel::{ToBfd, ToCoordinator, ToIo, ToShard, post};
use coordinator::{Coordinator, keys, listeners};
use io::IoThread;
use shared::{Shared, Tuning};

#[derive(Debug, thiserror::Error)]
pub enum StartError {
    #[error("cannot listen on {address}: {cause}{}", listeners::advice(cause))]
    Listen { address: SocketAddr, cause: std::io::Error },
    #[error(transparent)]
    Key(#[from] keys::KeyError),
    #[error(transparent)]
    Bfd(#[from] bfd::ports::PortError),
    #[error("cannot start the engine: {0}")]
    System(#[from] std::io::Error),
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
    bfd: Option<JoinHandle<()>>,
    io_threads: Vec<JoinHandle<()>>,
    shards: Vec<JoinHandle<()>>,
}

impl Engine {
    /// With an inheritance it is frozen, for [`Running::restore`].
    pub fn start(config: Config, inheritance: Option<Inheritance<'_>>) -> Result<Self, StartError> {
        let is_frozen = inheritance.is_some();
        let (shared, inboxes) = Shared::new(config, Tuning::DEFAULT)?;
        let coordinator = Coordinator::new(shared.clone(), inboxes.coordinator, inheritance)?;
        let handle = Handle::new(shared.clone(), coordinator.listen_addresses());
        let mut engine = Self { handle, coordinator: None, bfd: None, io_threads: Vec::new(), shards: Vec::new() };
        for (index, inbox) in inboxes.shards.into_iter().enumerate() {
            let mut thread = ShardThread::new(index, shared.clone(), inbox);
            if is_frozen {
                thread.pause();
            }
            engine.shards.push(spawn(format!("shard-{index}"), move || thread.run())?);
        }
        for (index, inbox) in inboxes.io_threads.into_iter().enumerate() {
            let mut thread = IoThread::new(index, shared.clone(), inbox);
            if is_frozen {
                thread.sockets.begin_restoring();
            }
            engine.io_threads.push(spawn(format!("io-{index}"), move || thread.run())?);
        }
        let mut bfd = BfdThread::new(shared, inboxes.bfd);
        if is_frozen {
            bfd.begin_restoring();
        }
        engine.bfd = Some(spawn("bfd".to_owned(), move || bfd.run())?);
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
        shared.coordinator.send(ToCoordinator::Stop);
        join(self.coordinator.take());
        // AdminDown comes before the end of TCP, so that no peer takes the silence for a failure.
        shared.bfd.send(ToBfd::Stop);
        join(self.bfd.take());
        // The shards go first, so that no peer is sent withdrawals for the sessions that close before its own.
        for shard in &shared.shards {
            post(shard, ToShard::Stop);
        }
        join(self.shards.drain(..));
        for thread in &shared.io_threads {
            thread.send(ToIo::Stop(farewell));
        }
        join(self.io_threads.drain(..));
    }
}

impl Drop for Engine {
    fn drop(&mut self) {
        self.end(Farewell::Cease);
    }
}

fn join(threads: impl IntoIterator<Item = JoinHandle<()>>) {
    for thread in threads {
        thread.join().expect("a thread that panics ends the process");
    }
}

/// A thread whose panic ends the process: without it, peers would keep routes that nobody maintains.
fn spawn(name: String, run: impl FnOnce() + Send + 'static) -> std::io::Result<JoinHandle<()>> {
    thread::Builder::new().name(name).spawn(|| {
        if std::panic::catch_unwind(std::panic::AssertUnwindSafe(run)).is_err() {
            std::process::abort();
        }
    })
}
