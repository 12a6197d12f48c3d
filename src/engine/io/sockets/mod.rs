//! Moves octets between the connections of one I/O thread and its [`Neighbors`].
//!
//! The streams and the clock come from a [`Network`], so tests run this very loop without either.

mod hand_over;
mod round;

use std::collections::VecDeque;
use std::io::{self, Read, Write};
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use foldhash::HashMap;
use tracing::warn;

use super::Neighbors;
use super::socket::{Phase, READ_SIZE, Socket};
use crate::engine::Farewell;
use crate::engine::channel::{Delivery, Permit, ToNeighbors};
use crate::engine::shared::Shared;
use crate::filter::PeerId;
use crate::neighbor::{Connection, Context, Neighbor, SocketAction};
use crate::rib::Lane;
use crate::session::{ConnectionId, Session};
use crate::wire::{Cease, MAX_EXTENDED_MESSAGE, Notification};
use hand_over::Mode;
pub use hand_over::SavedPeer;

/// While input floods in, output waits until a socket has this much or the time is over. A write costs as much as
/// copying tens of kilobytes, and one delivery may have only a few routes for each of a thousand peers.
const GATHER_SIZE: usize = 64 << 10;
const GATHER_TIME: Duration = Duration::from_millis(25);
/// The longest that a closed connection stays for the peer to read our NOTIFICATION.
const LINGER: Duration = Duration::from_secs(2);
const MAX_LINGERING: usize = 4096;

pub trait Network: 'static {
    /// It never blocks.
    type Stream: Read + Write + Send;
    /// What names a stream in a hand-over.
    type Ticket: Send;

    fn now(&self) -> Instant;
    fn has_input(stream: &Self::Stream) -> bool;
    fn keep_alive(stream: &Self::Stream) -> io::Result<()>;
    fn end_output(stream: &Self::Stream) -> io::Result<()>;
    fn ticket(stream: &Self::Stream) -> Self::Ticket;
}

#[derive(Clone, Copy)]
pub enum Dial {
    Start(PeerId),
    Abort(PeerId),
}

pub struct Sockets<N: Network> {
    pub neighbors: Neighbors,
    pub network: N,
    shared: Arc<Shared>,
    sockets: HashMap<ConnectionId, Socket<N::Stream>>,
    dials: VecDeque<Dial>,
    to_read: VecDeque<ConnectionId>,
    /// Those whose input is likely to be a small change, which does not wait for others' tables.
    to_read_first: VecDeque<ConnectionId>,
    to_write: VecDeque<ConnectionId>,
    /// Those that had nothing else to write when such a change came for them.
    to_write_first: VecDeque<ConnectionId>,
    /// Sockets with too little output to write yet.
    gathering: Vec<ConnectionId>,
    gathering_ends: Option<Instant>,
    /// Closing sockets, with when each is given up.
    lingering: VecDeque<(Instant, ConnectionId)>,
    buffer: Box<[u8]>,
    rounds_unread: u32,
    /// The last round left input that the shards had room for.
    can_read_on: bool,
    had_input_left: bool,
    is_stopping: bool,
    mode: Mode,
}

/// What happens to it.
impl<N: Network> Sockets<N> {
    pub fn new(index: usize, shared: Arc<Shared>, network: N) -> Self {
        let (sockets, dials, to_read, to_write, gathering, lingering) = Default::default();
        Self {
            neighbors: Neighbors::new(index, shared.clone(), network.now()),
            network,
            shared,
            sockets,
            dials,
            to_read,
            to_read_first: VecDeque::new(),
            to_write,
            to_write_first: VecDeque::new(),
            gathering,
            gathering_ends: None,
            lingering,
            buffer: vec![0; MAX_EXTENDED_MESSAGE + READ_SIZE].into(),
            rounds_unread: 0,
            can_read_on: false,
            had_input_left: false,
            is_stopping: false,
            mode: Mode::Running,
        }
    }

    pub fn is_stopping(&self) -> bool {
        self.is_stopping
    }

    pub fn has_stopped(&self) -> bool {
        self.is_stopping && self.sockets.is_empty()
    }

    /// When the next round is due, unless something happens before.
    pub fn next_deadline(&self) -> Option<Instant> {
        if !self.is_running() {
            return self.paused_deadline();
        }

        let has_output = self.rounds_unread > 0 || self.has_output();
        let has_input = self.can_read_on || !self.to_read_first.is_empty();
        if has_input || has_output || !self.dials.is_empty() || self.neighbors.have_work() {
            return Some(self.network.now());
        }
        let timers = [self.neighbors.next_deadline(), self.gathering_ends, self.lingering.front().map(|(end, _)| *end)];
        timers.into_iter().flatten().min()
    }

    fn has_output(&self) -> bool {
        !self.to_write.is_empty() || !self.to_write_first.is_empty()
    }

    pub fn next_dial(&mut self) -> Option<Dial> {
        if self.is_running() { self.dials.pop_front() } else { None }
    }

    #[cfg(any(test, feature = "bench"))]
    pub fn stream(&mut self, id: ConnectionId) -> Option<&mut N::Stream> {
        self.sockets.get_mut(&id).map(|socket| &mut socket.stream)
    }

    pub fn adopt(&mut self, peer: PeerId, connection: Connection, stream: N::Stream, permit: Option<Permit>) {
        if self.neighbors.get(peer).is_some() {
            let connection = Arc::new(connection);
            self.sockets.insert(connection.id, Socket::new(stream, peer, connection.clone(), permit));
            self.with_neighbor(peer, |neighbor, context| neighbor.connected(connection, context));
        }
    }

    pub fn evict(&mut self, id: ConnectionId) {
        if self.sockets.get(&id).is_some_and(|socket| socket.permit.is_some()) {
            self.lose(id, "closed for a newer connection, as max-handshakes is reached".to_owned());
        }
    }

    pub fn note_readable(&mut self, id: ConnectionId, has_hung_up: bool) {
        let Some(socket) = self.sockets.get_mut(&id) else { return };
        socket.has_hung_up |= has_hung_up;
        if socket.is_reading {
            return;
        }
        socket.is_reading = true;
        if socket.phase == Phase::Established && !socket.is_streaming {
            self.to_read_first.push_back(id);
        } else {
            self.to_read.push_back(id);
        }
    }

    pub fn note_writable(&mut self, id: ConnectionId) {
        if let Some(socket) = self.sockets.get_mut(&id).filter(|socket| socket.is_blocked) {
            socket.is_blocked = false;
            socket.list_for_writing(&mut self.to_write);
        }
    }

    pub fn with_neighbor(&mut self, peer: PeerId, tell: impl FnOnce(&mut Neighbor, &mut Context)) {
        self.read_clock();
        self.neighbors.with(peer, tell);
        self.carry_out();
    }

    pub fn tell_neighbors(&mut self, message: ToNeighbors) {
        self.read_clock();
        self.neighbors.take(message);
        self.carry_out();
    }

    pub fn deliver(&mut self, delivery: &Delivery) {
        let now = self.read_clock();
        for (id, spans) in &delivery.connections {
            let Some(socket) = self.sockets.get_mut(id).filter(|it| it.phase == Phase::Established) else { continue };
            socket.send_spans(&delivery.buffers, &delivery.spans[spans.clone()], &self.shared.copied);
            if delivery.lane == Lane::Urgent {
                socket.list_for_writing(&mut self.to_write_first);
            } else if socket.queue.octets() >= GATHER_SIZE {
                socket.list_for_writing(&mut self.to_write);
            } else if !socket.is_gathering {
                socket.is_gathering = true;
                self.gathering.push(*id);
                self.gathering_ends.get_or_insert(now + GATHER_TIME);
            }
        }
        self.neighbors.hear(delivery.shard, &delivery.events);
        self.carry_out();
    }

    pub fn stop(&mut self, farewell: Farewell) {
        self.is_stopping = true;
        self.dials.clear();
        if self.mode == Mode::Frozen {
            // The connections may be another process's.
            return self.sockets.clear();
        }
        self.mode = Mode::Running;
        let nobody = Neighbors::new(self.neighbors.index, self.shared.clone(), self.network.now());
        let neighbors = std::mem::replace(&mut self.neighbors, nobody);
        let open = self.sockets.iter().filter(|(_, socket)| socket.phase != Phase::Closing);
        for (id, peer) in open.map(|(id, socket)| (*id, socket.peer)).collect::<Vec<_>>() {
            if farewell == Farewell::Cease {
                // A peer with the N bit would keep our routes after a plain Cease (RFC 8538, section 5.1).
                let established = neighbors.get(peer).and_then(|neighbor| neighbor.established.as_ref());
                let retains =
                    established.is_some_and(|it| it.connection.id == id && it.negotiated.graceful_notification());
                let cease = Notification::cease(Cease::AdminShutdown);
                self.send(id, if retains { cease.into_hard_reset() } else { cease }.encode().into());
            }
            self.close(id);
        }
    }
}

/// What its neighbours ask of it.
impl<N: Network> Sockets<N> {
    fn read_clock(&mut self) -> Instant {
        self.neighbors.context.now = self.network.now();
        self.neighbors.context.now
    }

    /// Does what the neighbours have asked for.
    fn carry_out(&mut self) {
        for action in std::mem::take(&mut self.neighbors.context.socket_actions) {
            match action {
                SocketAction::Dial(peer) => self.dials.push_back(Dial::Start(peer)),
                SocketAction::AbortDial(peer) => self.dials.push_back(Dial::Abort(peer)),
                SocketAction::Send(id, messages) => self.send(id, messages),
                SocketAction::Established(id) => {
                    if let Some(socket) = self.sockets.get_mut(&id) {
                        (socket.phase, socket.permit) = (Phase::Established, None);
                    }
                }
                SocketAction::KeepAlive(id) => self.keep_alive(id),
                SocketAction::Close(id) => self.close(id),
            }
        }
        self.neighbors.post_orders();
    }

    fn keep_alive(&self, id: ConnectionId) {
        let Some(socket) = self.sockets.get(&id) else { return };
        if let Err(cause) = N::keep_alive(&socket.stream) {
            warn!(remote = %socket.connection.remote, %cause, "cannot turn TCP keepalive on");
        }
    }

    /// A socket that has nothing else goes first, so that a KEEPALIVE does not wait for others' routes.
    fn send(&mut self, id: ConnectionId, messages: Bytes) {
        let Some(socket) = self.sockets.get_mut(&id) else { return };
        socket.send(messages);
        if socket.is_writing || socket.is_blocked {
            return;
        }
        socket.is_writing = true;
        match socket.queue.octets() {
            ..=64 => self.to_write.push_front(id),
            _ => self.to_write.push_back(id),
        }
    }

    /// Closing a socket with unread input would reset the connection, and the peer might lose our NOTIFICATION.
    fn close(&mut self, id: ConnectionId) {
        let Some(socket) = self.sockets.get_mut(&id) else { return };
        if !socket.has_notification {
            self.sockets.remove(&id);
            return;
        }
        (socket.phase, socket.partial) = (Phase::Closing, Vec::new());
        self.lingering.push_back((self.neighbors.context.now + LINGER, id));
        if self.lingering.len() > MAX_LINGERING
            && !self.is_stopping
            && let Some((_, oldest)) = self.lingering.pop_front()
        {
            self.sockets.remove(&oldest);
        }
    }

    /// The connection is of no more use.
    fn lose(&mut self, id: ConnectionId, cause: String) {
        self.lose_by(Session::closed, id, cause);
    }

    fn lose_by(&mut self, tell: fn(&mut Session, ConnectionId, String, Instant), id: ConnectionId, cause: String) {
        if let Some(socket) = self.sockets.remove(&id).filter(|socket| socket.phase != Phase::Closing) {
            self.with_neighbor(socket.peer, |neighbor, context| tell(&mut neighbor.session, id, cause, context.now));
        }
    }
}
