//! The steps on real threads, with what those alone have: listeners, BFD and descriptors.

use std::io;
use std::net::SocketAddr;
use std::os::fd::{OwnedFd, RawFd};
use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use super::{HandOverError, Restorer, Result, Threads};
use crate::config::Config;
use crate::engine::bfd::ports::Port;
use crate::engine::coordinator::Coordinator;
use crate::engine::coordinator::roster::Roster;
use crate::engine::io::{IoThread, Sockets, Tcp};
use crate::engine::shared::Shared;
use crate::engine::{BfdThread, Handle, ShardThread};
use crate::state::{Clock, Progress, Record, SavedSocket, Unreadable};

const LOOK_INTERVAL: Duration = Duration::from_millis(1);
/// The longest wait for BFD peers to confirm our slower pace. One that does not will have to do without.
const SLOWING_TIME: Duration = Duration::from_millis(500);

/// The sockets that an engine is left by the one before it.
pub struct Inheritance<'a> {
    /// Each with its entry in `listen`, unless it is for a single link.
    pub(in crate::engine) listeners: Vec<(Option<SocketAddr>, OwnedFd)>,
    pub(in crate::engine) bfd_ports: Vec<Arc<Port>>,
    /// The configuration that follows the hand-over.
    pub(in crate::engine) next: &'a Config,
}

impl<'a> Inheritance<'a> {
    /// It takes those of the sockets that are an engine's.
    pub fn new(sockets: impl IntoIterator<Item = (SavedSocket, OwnedFd)>, next: &'a Config) -> io::Result<Self> {
        let mut inheritance = Self { listeners: Vec::new(), bfd_ports: Vec::new(), next };
        for (saved, socket) in sockets {
            match saved {
                SavedSocket::Bgp { configured } => inheritance.listeners.push((configured.map(|it| it.0), socket)),
                SavedSocket::Bfd { dropped } => inheritance.bfd_ports.push(Arc::new(Port::inherit(socket, dropped)?)),
                SavedSocket::Control | SavedSocket::Metrics | SavedSocket::Keeper => {}
            }
        }
        Ok(inheritance)
    }
}

/// One side of a hand-over.
pub struct Running {
    engine: Handle,
    /// The longest wait for the engine to come to rest.
    patience: Duration,
}

impl Running {
    pub fn new(engine: Handle, patience: Duration) -> Self {
        Self { engine, patience }
    }

    /// Copies of the sockets that belong to no neighbour.
    pub fn listeners(&self) -> Result<Vec<(SavedSocket, OwnedFd)>> {
        Ok(self.engine.ask_coordinator(|coordinator| coordinator.copy_sockets())??)
    }

    /// [`Self::resume`] follows, also after an error.
    pub fn pause(&mut self) -> Result {
        self.engine.ask_coordinator(|coordinator| coordinator.is_paused = true)?;
        self.engine.ask_bfd(BfdThread::pause)?;
        super::pause(self)
    }

    /// The descriptors stay open until [`Self::resume`].
    pub fn save(&mut self, send: impl FnMut(Record, &[RawFd]) -> io::Result<()>) -> Result {
        super::save(self, || Clock(Instant::now()), send)
    }

    pub fn freeze(&mut self) -> Result<Progress> {
        let deadline = Instant::now() + SLOWING_TIME;
        while Instant::now() < deadline && self.engine.ask_bfd(|thread| thread.is_slowing())? {
            thread::sleep(LOOK_INTERVAL);
        }
        let connections = super::freeze(self)?;
        Ok(Progress { connections, ..self.engine.ask_bfd(BfdThread::freeze)? })
    }

    pub fn resume(&mut self) -> Result {
        self.engine.ask_bfd(BfdThread::resume)?;
        super::resume(self)?;
        Ok(self.engine.ask_coordinator(|coordinator| coordinator.is_paused = false)?)
    }

    /// Takes the records from `Head` to `End`.
    pub fn restore(&mut self, mut receive: impl FnMut() -> Result<(Record, Vec<OwnedFd>)>) -> Result {
        let (Record::Head(head), _) = receive()? else { return Err(Unreadable::new("it lacks its head").into()) };
        let mut restorer = Restorer::new(self, *head, Clock(Instant::now()))?;
        loop {
            let (record, sockets) = receive()?;
            let streams = sockets.into_iter().map(|socket| mio::net::TcpStream::from_std(socket.into())).collect();
            let flow = restorer.take(self, record, streams)?;
            if flow.is_break() {
                break;
            }
        }
        for thread in 0..self.shared().io_threads.len() {
            self.engine.ask_io_thread(thread, IoThread::register_restored)??;
        }
        Ok(())
    }

    pub fn catch_up(&mut self, mut progress: Progress) -> Result {
        let (clock, connections) = (Clock(Instant::now()), std::mem::take(&mut progress.connections));
        self.engine.ask_bfd(move |thread| thread.restore(&progress, clock))?;
        super::catch_up(self, connections)
    }

    /// How much each thread has done so far, unless one is still at work.
    fn activity(&mut self) -> Result<Option<Vec<u64>>> {
        let mut counts = self.engine.ask_shards(|thread| thread.activity())?;
        counts.extend(self.on_io_threads(|sockets| sockets.neighbors.activity())?);
        counts.push(Some(self.engine.ask_coordinator(|coordinator: &mut Coordinator| coordinator.activity)?));
        Ok(counts.into_iter().collect())
    }
}

impl Threads for Running {
    type Network = Tcp;

    fn shared(&self) -> &Shared {
        self.engine.shared()
    }

    fn on_roster<T: Send + 'static>(&mut self, ask: impl FnOnce(&mut Roster) -> T + Send + 'static) -> Result<T> {
        Ok(self.engine.ask_coordinator(|coordinator| ask(&mut coordinator.roster))?)
    }

    fn on_io_thread<T: Send + 'static>(
        &mut self,
        thread: usize,
        ask: impl FnOnce(&mut Sockets<Tcp>) -> T + Send + 'static,
    ) -> Result<T> {
        Ok(self.engine.ask_io_thread(thread, |thread| ask(&mut thread.sockets))?)
    }

    fn on_shards<T: Send + 'static>(
        &mut self,
        ask: impl FnOnce(&mut ShardThread) -> T + Clone + Send + 'static,
    ) -> Result<Vec<T>> {
        Ok(self.engine.ask_shards(ask)?)
    }

    /// A question waits behind every message that was sent before it. So if two rounds of them find every thread idle
    /// with the same count, none was on its way.
    fn settle(&mut self) -> Result {
        let (began, mut earlier) = (Instant::now(), None);
        while began.elapsed() < self.patience {
            match self.activity()? {
                None => thread::sleep(LOOK_INTERVAL),
                counts if counts == earlier => return Ok(()),
                counts => earlier = counts,
            }
        }
        Err(HandOverError::Busy(self.patience))
    }
}
