//! The embedding API. All that is public here is a promise, so none of it names a type of the engine.

use std::fmt;
use std::net::SocketAddr;

use crate::config::Config;
use crate::control::daemon::{Daemon, Origin, ReloadError, StartError};
use crate::engine::{Farewell, Handle, Neighbors, ShardThread};

/// A route reflector that runs on threads of its own. Dropping it is the same as [`Self::stop`].
///
/// It serves all that its [`Config`] names: the neighbours, the control socket, the metrics and the BMP collectors.
/// Signals, the limit on open files and the `tracing` subscriber are left to the program, so `log-level` and
/// `log-format` have no effect.
///
/// Every method but [`Self::listen_addresses`] blocks, so async code calls them where it may block. A panic on one of
/// the engine's threads aborts the process, since the PEs would otherwise keep routes that nobody maintains.
pub struct Reflector {
    daemon: Daemon,
    engine: Handle,
}

impl Reflector {
    /// Returns once it listens.
    ///
    /// # Errors
    ///
    /// If an address or the control socket is taken or not allowed, or the kernel refuses an MD5 key or a thread.
    pub fn start(config: Config) -> Result<Self, Error> {
        let daemon = Daemon::start(config, Origin::Embedded).map_err(|cause| Error(cause.into()))?;
        Ok(Self { engine: daemon.handle(), daemon })
    }

    /// Where neighbours can connect. A port 0 of `listen` shows as the port that the kernel chose.
    pub fn listen_addresses(&self) -> &[SocketAddr] {
        self.engine.listen_addresses()
    }

    /// Puts another configuration into effect. Neighbours whose settings are the same stay up.
    ///
    /// # Errors
    ///
    /// If `config` cannot be applied whole, as when it changes a key that needs a restart. Nothing has changed then.
    pub fn reload(&self, config: Config) -> Result<(), Error> {
        self.daemon.controls().reload(config).map(drop).map_err(|cause| Error(cause.into()))
    }

    /// What it holds now. The cost does not grow with the number of routes.
    pub fn counts(&self) -> Counts {
        const RUNS: &str = "the engine runs as long as its reflector exists";
        let sessions = |peers: &Neighbors| peers.iter().map(|peer| peer.established.is_some()).collect::<Vec<_>>();
        let routes = |thread: &mut ShardThread| thread.shard.stats().map(|(_, stats)| stats.routes).sum::<usize>();
        let sessions = self.engine.ask_neighbors(sessions).expect(RUNS).concat();
        Counts {
            neighbors: sessions.len(),
            established: sessions.iter().filter(|is_up| **is_up).count(),
            routes: self.engine.ask_shards(routes).expect(RUNS).iter().sum(),
        }
    }

    /// Closes each session with a Cease, so that the PEs drop our routes. Returns once the ports are free.
    pub fn stop(self) {
        self.daemon.stop(Farewell::Cease);
    }

    /// As [`Self::stop`] with no NOTIFICATION, so that PEs with graceful restart keep our routes for the next start.
    pub fn stop_for_restart(self) {
        self.daemon.stop(Farewell::Silent);
    }
}

impl fmt::Debug for Reflector {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reflector").field("listen_addresses", &self.listen_addresses()).finish_non_exhaustive()
    }
}

/// The answer of [`Reflector::counts`]. The threads are asked one by one, so it is exact only while nothing changes.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counts {
    /// The neighbours given by address, and those that have come through a range.
    pub neighbors: usize,
    /// The neighbours whose session is established.
    pub established: usize,
    /// The routes of all families but `rtc`. A route with several paths counts once.
    pub routes: usize,
}

/// Why a [`Reflector`] did not start or reload. Its text is for people, and may change.
#[derive(Debug, thiserror::Error)]
#[error(transparent)]
pub struct Error(Cause);

#[derive(Debug, thiserror::Error)]
enum Cause {
    #[error(transparent)]
    Start(#[from] StartError),
    #[error(transparent)]
    Reload(#[from] ReloadError),
}
