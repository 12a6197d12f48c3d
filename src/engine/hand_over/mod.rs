//! One engine hands its sessions to another, which may have other numbers of threads.
//!
//! 1. The old one is *paused*. It reads nothing, serves no timer and encodes no route, so it soon comes to rest. It goes
//!    on writing what is queued, and KEEPALIVEs.
//! 2. It is *saved*, and the new one restores that. The new one is *frozen*: it touches no socket.
//! 3. The old one is frozen too, and tells how far it has written meanwhile.
//! 4. One of the two *resumes*. Until then the old one has lost nothing, so it can be either.
//!
//! The steps speak to the threads through [`Threads`], so the model test takes the very same ones.

mod buffers;
mod history;
mod restore;
mod running;
mod save;

use std::io;
use std::time::Duration;

pub use restore::{Restorer, catch_up};
pub use running::{Inheritance, Running};
pub use save::{freeze, pause, save};

use super::coordinator::roster::Roster;
use super::io::{Network, Sockets};
use super::shared::Shared;
use super::{ShardThread, Stopped};
use crate::state::Unreadable;

#[derive(Debug, thiserror::Error)]
pub enum HandOverError {
    #[error("the reflector was still at work on earlier changes after {0:?}")]
    Busy(Duration),
    #[error(transparent)]
    Unreadable(#[from] Unreadable),
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error(transparent)]
    Stopped(#[from] Stopped),
}

pub type Result<T = ()> = std::result::Result<T, HandOverError>;

/// Each call runs something on threads of an engine, behind what they were sent before, and waits for it.
pub trait Threads {
    type Network: Network;

    fn shared(&self) -> &Shared;

    fn on_roster<T: Send + 'static>(&mut self, ask: impl FnOnce(&mut Roster) -> T + Send + 'static) -> Result<T>;

    fn on_io_thread<T: Send + 'static>(
        &mut self,
        thread: usize,
        ask: impl FnOnce(&mut Sockets<Self::Network>) -> T + Send + 'static,
    ) -> Result<T>;

    fn on_shards<T: Send + 'static>(
        &mut self,
        ask: impl FnOnce(&mut ShardThread) -> T + Clone + Send + 'static,
    ) -> Result<Vec<T>>;

    /// Returns once no thread has work and no message is on its way.
    fn settle(&mut self) -> Result;

    fn on_io_threads<T: Send + 'static>(
        &mut self,
        ask: impl FnOnce(&mut Sockets<Self::Network>) -> T + Clone + Send + 'static,
    ) -> Result<Vec<T>> {
        (0..self.shared().io_threads.len()).map(|thread| self.on_io_thread(thread, ask.clone())).collect()
    }
}

/// Has a paused or frozen engine go on.
pub fn resume(threads: &mut impl Threads) -> Result {
    threads.on_shards(ShardThread::resume)?;
    threads.on_io_threads(Sockets::resume)?;
    Ok(())
}
