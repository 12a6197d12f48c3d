//! The way into a running engine from any other thread. Every call blocks until it is answered.

use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;

use crossbeam::channel::{self, Receiver};

use super::listeners::KeyError;
use super::mail::{CoordinatorMail, IoMail, PeersMail, ShardMail};
use super::shared::Shared;
use super::{Peer, Peers, ShardThread};
use crate::config::Config;
use crate::filter::PeerId;
use crate::wire::RouteDistinguisher;

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the reflector is stopping")]
pub struct Stopped;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum NeighborAction {
    /// Ends the session and drops its routes. It also readmits a neighbour that `max-routes` has closed.
    Reset,
    /// Asks the neighbour for its routes again.
    RefreshIn,
    /// Sends it ours again.
    RefreshOut,
    /// Keeps it down, with a message (RFC 9003).
    Shutdown(Option<String>),
    Enable,
    /// Lets one RD that `max-routes-per-rd` has cut off come back, or all of them.
    LiftRdLimit(Option<RouteDistinguisher>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ActionError {
    #[error("there is no such neighbour")]
    Unknown,
    #[error("the session is not established")]
    NotEstablished,
    #[error("the neighbour does not offer route refresh: reset it instead")]
    NoRouteRefresh,
    #[error("the configuration has `enabled = false` for this neighbour: change it and reload")]
    DisabledBySetting,
    #[error("max-routes-per-rd has cut off no such RD of this neighbour")]
    NothingToLift,
    #[error(transparent)]
    Stopped(#[from] Stopped),
}

/// How many neighbours a reload has affected.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct ReloadSummary {
    pub added: usize,
    pub removed: usize,
    pub changed: usize,
    pub unchanged: usize,
}

#[derive(Debug, thiserror::Error)]
pub enum ReloadError {
    #[error("{0} cannot change while vpnrr runs: restore it, or restart vpnrr")]
    NeedsRestart(&'static str),
    #[error("the old and the new neighbours are too many together: remove in one reload, and add in the next")]
    TooManyAtOnce,
    #[error(transparent)]
    Key(#[from] KeyError),
    #[error(transparent)]
    Stopped(#[from] Stopped),
}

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

    pub fn shard_of(&self, rd: RouteDistinguisher) -> usize {
        self.shared.shard_of(rd)
    }

    pub fn peer_id(&self, address: IpAddr) -> Option<PeerId> {
        self.shared.directory.get(&address).map(|id| *id)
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

    /// Gives one answer for each I/O thread.
    pub fn ask_peers<T: Send + 'static>(
        &self,
        ask: impl FnOnce(&Peers) -> T + Clone + Send + 'static,
    ) -> Result<Vec<T>, Stopped> {
        self.tell_peers(move |peers| ask(peers))
    }

    pub(super) fn tell_peers<T: Send + 'static>(
        &self,
        tell: impl FnOnce(&mut Peers) -> T + Clone + Send + 'static,
    ) -> Result<Vec<T>, Stopped> {
        collect((0..self.shared.io_threads.len()).map(|thread| self.post_to_peers(thread, tell.clone())).collect())
    }

    /// `None` if there is no such neighbour.
    pub fn ask_peer<T: Send + 'static>(
        &self,
        address: IpAddr,
        ask: impl FnOnce(&Peer) -> T + Send + 'static,
    ) -> Result<Option<T>, Stopped> {
        self.with_peer(address, |peers, id| peers.get(id).map(ask))
    }

    pub fn act(&self, address: IpAddr, action: NeighborAction) -> Result<(), ActionError> {
        let act = move |peers: &mut Peers, id| peers.with(id, |peer, wiring| peer.act(&action, wiring));
        self.with_peer(address, act)?.ok_or(ActionError::Unknown)?
    }

    /// Returns once every I/O thread has the new settings. On an error nothing has changed.
    pub fn reload(&self, config: Config) -> Result<ReloadSummary, ReloadError> {
        let (reply, answer) = channel::bounded(1);
        self.shared.coordinator.send(CoordinatorMail::Reload(Box::new(config), reply));
        let summary = answer.recv().map_err(|_| Stopped)??;
        self.ask_peers(|_| ())?;
        Ok(summary)
    }

    fn with_peer<T: Send + 'static>(
        &self,
        address: IpAddr,
        ask: impl FnOnce(&mut Peers, PeerId) -> Option<T> + Send + 'static,
    ) -> Result<Option<T>, Stopped> {
        let Some(id) = self.peer_id(address) else { return Ok(None) };
        let ask = move |peers: &mut Peers| {
            peers.get(id).filter(|peer| peer.address == address && !peer.is_leaving)?;
            ask(peers, id)
        };
        self.post_to_peers(self.shared.io_thread_of(id), ask).recv().map_err(|_| Stopped)
    }

    fn post_to_shard<T: Send + 'static>(
        &self,
        shard: usize,
        ask: impl FnOnce(&mut ShardThread) -> T + Send + 'static,
    ) -> Receiver<T> {
        let (reply, answer) = channel::bounded(1);
        _ = self.shared.shards[shard].send(ShardMail::Ask(Box::new(move |thread| _ = reply.send(ask(thread)))));
        answer
    }

    fn post_to_peers<T: Send + 'static>(
        &self,
        thread: usize,
        ask: impl FnOnce(&mut Peers) -> T + Send + 'static,
    ) -> Receiver<T> {
        let (reply, answer) = channel::bounded(1);
        let mail = PeersMail::Ask(Box::new(move |peers| _ = reply.send(ask(peers))));
        self.shared.io_threads[thread].send(IoMail::Peers(mail));
        answer
    }
}
