//! What a neighbour can see beyond itself, and what it asks the engine to do.

use std::net::SocketAddr;
use std::num::NonZeroU32;
use std::sync::Arc;
use std::time::Instant;

use bytes::Bytes;

use super::Idleness;
use super::dispatch::Dispatch;
use super::membership_export::CommonRequest;
use super::{BfdRequest, Common, Disruption, Settings};
use crate::config::NeighborAddress;
use crate::filter::{Memberships, PeerId};
use crate::rib::SessionId;
use crate::session::{ConnectionId, Down, Negotiated};

/// What the owner of the sockets must do, in order.
#[derive(Debug)]
pub enum SocketAction {
    Dial(PeerId),
    AbortDial(PeerId),
    /// Whole messages.
    Send(ConnectionId, Bytes),
    Established(ConnectionId),
    /// Has TCP find out when the peer is gone, as no hold timer will.
    KeepAlive(ConnectionId),
    Close(ConnectionId),
}

#[derive(Clone, Debug)]
pub struct SessionUp {
    pub address: NeighborAddress,
    /// The index of the interface, if the address has a zone.
    pub link: Option<NonZeroU32>,
    pub local: SocketAddr,
    pub remote_port: u16,
    pub negotiated: Arc<Negotiated>,
}

/// What others must hear of.
#[derive(Debug)]
pub enum Notice {
    /// With the memberships that were kept from an earlier session.
    Up(SessionId, SessionUp, Memberships),
    Down(SessionId, Box<Down>),
    /// A dynamic neighbour has become idle, or has ceased to be.
    Idle(PeerId, Option<Idleness>),
    /// The BFD session that it wants from now on.
    Bfd(PeerId, Option<Box<BfdRequest>>),
    /// The demand has changed, or how far our start has come. Those that depend on others are to be told.
    Recheck,
}

/// One serves all neighbours that take turns on a thread.
pub struct Context {
    pub settings: Arc<Settings>,
    pub now: Instant,
    pub socket_actions: Vec<SocketAction>,
    pub shards: Dispatch,
    pub notices: Vec<Notice>,
    /// The sessions that the latest reload has ended.
    pub resets: Vec<Disruption>,
    /// The neighbours come from a hand-over that is not complete, and must send nothing.
    pub is_restoring: bool,
    pub(super) common: Arc<Common>,
    pub(super) common_request: CommonRequest,
}

impl Context {
    pub fn new(common: Arc<Common>, settings: Arc<Settings>, now: Instant) -> Self {
        let (socket_actions, notices, resets, common_request) = Default::default();
        let shards = Dispatch::new(common.sharding.clone());
        Self { settings, now, socket_actions, shards, notices, resets, is_restoring: false, common, common_request }
    }
}
