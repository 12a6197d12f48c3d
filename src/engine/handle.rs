//! The way into a running engine from any other thread. Every call blocks until it is answered.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use crossbeam::channel::{self, Receiver};

use super::bfd::BfdThread;
use super::channel::{ToBfd, ToCoordinator, ToIo, ToNeighbors, ToShard, post};
use super::coordinator::Coordinator;
use super::io::IoThread;
use super::shared::Shared;
use super::{Neighbors, ReloadError, ReloadPlan, ReloadSummary, ShardThread};
use crate::config::{Config, NeighborAddress};
use crate::filter::PeerId;
use crate::neighbor::{ActionError, Neighbor, NeighborAction};
use crate::state::Refusals;
use crate::wire::RouteDistinguisher;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the reflector is stopping")]
pub struct Stopped;

#[derive(Clone)]
pub struct Handle {
    shared: Arc<Shared>,
    listen_addresses: Arc<[SocketAddr]>,
}

fn collect<T>(answers: Vec<Receiver<T>>) -> Result<Vec<T>, Stopped> {
    answers.into_iter().map(|answer| answer.recv().map_err(|_| Stopped)).collect()
}

impl Handle {
    pub(super) fn new(shared: Arc<Shared>, listen_addresses: Vec<SocketAddr>) -> Self {
        Self { shared, listen_addresses: listen_addresses.into() }
    }

    pub(super) fn shared(&self) -> &Shared {
        &self.shared
    }

    pub fn config(&self) -> Arc<Config> {
        self.shared.settings.load().config.clone()
    }

    /// With the ports that the kernel chose.
    pub fn listen_addresses(&self) -> &[SocketAddr] {
        &self.listen_addresses
    }

    /// The octets of unsent UPDATEs, each once however many neighbours wait for it, apart from the shards' caches.
    pub fn output_memory(&self) -> usize {
        self.shared.delivered.load(Relaxed) + self.shared.copied.load(Relaxed)
    }

    /// The only shard of an RD, unless that is spread.
    pub fn home_of(&self, rd: RouteDistinguisher) -> usize {
        self.shared.common.sharding.home_of(rd)
    }

    pub fn peer_id(&self, address: NeighborAddress) -> Option<PeerId> {
        self.shared.directory.get(&address).map(|id| *id)
    }

    /// The neighbours with this address, on whichever link, in order.
    pub fn neighbors_at(&self, ip: IpAddr) -> Vec<NeighborAddress> {
        let mut found: Vec<_> = self.shared.directory.iter().map(|it| *it.key()).filter(|it| it.ip == ip).collect();
        found.sort_unstable();
        found
    }

    /// Runs `ask` on a shard's thread between two slices, so it must be brief.
    pub fn ask_shard<T: Send + 'static>(
        &self,
        shard: usize,
        ask: impl FnOnce(&mut ShardThread) -> T + Send + 'static,
    ) -> Result<T, Stopped> {
        self.post_to_shard(shard, ask).recv().map_err(|_| Stopped)
    }

    pub fn ask_shards<T: Send + 'static>(
        &self,
        ask: impl FnOnce(&mut ShardThread) -> T + Clone + Send + 'static,
    ) -> Result<Vec<T>, Stopped> {
        collect((0..self.shared.shards.len()).map(|shard| self.post_to_shard(shard, ask.clone())).collect())
    }

    pub fn ask_bfd<T: Send + 'static>(
        &self,
        ask: impl FnOnce(&mut BfdThread) -> T + Send + 'static,
    ) -> Result<T, Stopped> {
        let (reply, answer) = channel::bounded(1);
        self.shared.bfd.send(ToBfd::Ask(Box::new(move |thread| post(&reply, ask(thread)))));
        answer.recv().map_err(|_| Stopped)
    }

    pub(super) fn ask_coordinator<T: Send + 'static>(
        &self,
        ask: impl FnOnce(&mut Coordinator) -> T + Send + 'static,
    ) -> Result<T, Stopped> {
        let (reply, answer) = channel::bounded(1);
        self.shared.coordinator.send(ToCoordinator::Ask(Box::new(move |coordinator| post(&reply, ask(coordinator)))));
        answer.recv().map_err(|_| Stopped)
    }

    pub(super) fn ask_io_thread<T: Send + 'static>(
        &self,
        thread: usize,
        ask: impl FnOnce(&mut IoThread) -> T + Send + 'static,
    ) -> Result<T, Stopped> {
        let (reply, answer) = channel::bounded(1);
        self.shared.io_threads[thread].send(ToIo::Ask(Box::new(move |thread| post(&reply, ask(thread)))));
        answer.recv().map_err(|_| Stopped)
    }

    /// Gives one answer for each I/O thread.
    pub fn ask_neighbors<T: Send + 'static>(
        &self,
        ask: impl FnOnce(&Neighbors) -> T + Clone + Send + 'static,
    ) -> Result<Vec<T>, Stopped> {
        self.tell_neighbors(move |neighbors| ask(neighbors))
    }

    pub(super) fn tell_neighbors<T: Send + 'static>(
        &self,
        tell: impl FnOnce(&mut Neighbors) -> T + Clone + Send + 'static,
    ) -> Result<Vec<T>, Stopped> {
        collect((0..self.shared.io_threads.len()).map(|thread| self.post_to_neighbors(thread, tell.clone())).collect())
    }

    /// `None` if there is no such neighbour.
    pub fn ask_neighbor<T: Send + 'static>(
        &self,
        address: NeighborAddress,
        ask: impl FnOnce(&Neighbor) -> T + Send + 'static,
    ) -> Result<Option<T>, Stopped> {
        self.with_neighbor(address, |neighbors, id| neighbors.get(id).map(ask))
    }

    pub fn act(&self, address: NeighborAddress, action: NeighborAction) -> Result<Result<(), ActionError>, Stopped> {
        let act = move |neighbors: &mut Neighbors, id| {
            neighbors.with(id, |neighbor, context| neighbor.obey(&action, context))
        };
        Ok(self.with_neighbor(address, act)?.unwrap_or(Err(ActionError::Unknown)))
    }

    /// Drops a neighbour from a range that is down, before its time.
    pub fn forget(&self, address: NeighborAddress) -> Result<Result<(), ActionError>, Stopped> {
        self.ask_coordinator(move |coordinator| coordinator.roster.forget_early(address))
    }

    pub fn refusals(&self) -> Result<Refusals, Stopped> {
        self.ask_coordinator(|coordinator| {
            coordinator.look_at_md5();
            coordinator.roster.refusals.clone()
        })
    }

    /// Returns once every I/O thread has the new settings. On an error nothing has changed.
    pub fn reload(&self, config: Config) -> Result<ReloadSummary, ReloadError> {
        let (reply, answer) = channel::bounded(1);
        self.shared.coordinator.send(ToCoordinator::Reload(Box::new(config), reply));
        let summary = answer.recv().map_err(|_| Stopped)??;
        let mut resets = self.tell_neighbors(Neighbors::take_resets)?.concat();
        resets.sort_unstable();
        Ok(ReloadSummary { resets, ..summary })
    }

    /// Changes nothing. It fails as [`Self::reload`] would, unless the kernel would refuse an MD5 key.
    pub fn plan_reload(&self, config: Config) -> Result<ReloadPlan, ReloadError> {
        let (reply, answer) = channel::bounded(1);
        self.shared.coordinator.send(ToCoordinator::Plan(Box::new(config), reply));
        answer.recv().map_err(|_| Stopped)?
    }

    fn with_neighbor<T: Send + 'static>(
        &self,
        address: NeighborAddress,
        ask: impl FnOnce(&mut Neighbors, PeerId) -> Option<T> + Send + 'static,
    ) -> Result<Option<T>, Stopped> {
        let Some(id) = self.peer_id(address) else { return Ok(None) };
        let ask = move |neighbors: &mut Neighbors| {
            neighbors.get(id).filter(|neighbor| neighbor.address == address && !neighbor.is_leaving)?;
            ask(neighbors, id)
        };
        self.post_to_neighbors(self.shared.io_thread_of(id), ask).recv().map_err(|_| Stopped)
    }

    fn post_to_shard<T: Send + 'static>(
        &self,
        shard: usize,
        ask: impl FnOnce(&mut ShardThread) -> T + Send + 'static,
    ) -> Receiver<T> {
        let (reply, answer) = channel::bounded(1);
        post(&self.shared.shards[shard], ToShard::Ask(Box::new(move |thread| post(&reply, ask(thread)))));
        answer
    }

    fn post_to_neighbors<T: Send + 'static>(
        &self,
        thread: usize,
        ask: impl FnOnce(&mut Neighbors) -> T + Send + 'static,
    ) -> Receiver<T> {
        let (reply, answer) = channel::bounded(1);
        let message = ToNeighbors::Ask(Box::new(move |neighbors| post(&reply, ask(neighbors))));
        self.shared.io_threads[thread].send(ToIo::Neighbors(message));
        answer
    }
}
