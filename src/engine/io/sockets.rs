//! Moves octets between the connections of one I/O thread and its [`Neighbors`].
//!
//! A round has a slice of time for each kind of work, so timers run on time however much of it there is. The streams
//! and the clock come from a [`Network`], so tests run this very loop without either.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, Read, Write};
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use foldhash::HashMap;
use tracing::debug;

use super::Neighbors;
use super::socket::{Phase, READ_SIZE, Socket};
use crate::engine::Farewell;
use crate::engine::channel::{Delivery, Permit, ToNeighbors};
use crate::engine::shared::Shared;
use crate::filter::PeerId;
use crate::neighbor::{Connection, Context, Neighbor, SocketAction};
use crate::session::ConnectionId;
use crate::wire::{Cease, MAX_EXTENDED_MESSAGE, Notification};

/// The most that one socket is offered at a time.
const WRITE_SIZE: usize = 256 << 10;
/// The rounds for which reading may wait while sockets would take more output. Output comes first, as input
/// only makes more of it.
const MAX_ROUNDS_UNREAD: u32 = 16;
/// While input floods in, output waits until a socket has this much or the time is over. A write costs as much as
/// copying tens of kilobytes, and one delivery may have only a few routes for each of a thousand peers.
const GATHER_SIZE: usize = 64 << 10;
const GATHER_TIME: Duration = Duration::from_millis(25);
/// The longest that a closed connection stays for the peer to read our NOTIFICATION.
const LINGER: Duration = Duration::from_secs(2);
const MAX_LINGERING: usize = 4096;

pub trait Network {
    /// It never blocks.
    type Stream: Read + Write;

    fn now(&self) -> Instant;
    fn has_input(stream: &Self::Stream) -> bool;
    fn end_output(stream: &Self::Stream) -> io::Result<()>;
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
    to_write: VecDeque<ConnectionId>,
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
            to_write,
            gathering,
            gathering_ends: None,
            lingering,
            buffer: vec![0; MAX_EXTENDED_MESSAGE + READ_SIZE].into(),
            rounds_unread: 0,
            can_read_on: false,
            had_input_left: false,
            is_stopping: false,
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
        let has_output = self.rounds_unread > 0 || !self.to_write.is_empty();
        if self.can_read_on || has_output || !self.dials.is_empty() || self.neighbors.have_work() {
            return Some(self.network.now());
        }
        let timers = [self.neighbors.next_deadline(), self.gathering_ends, self.lingering.front().map(|(end, _)| *end)];
        timers.into_iter().flatten().min()
    }

    pub fn next_dial(&mut self) -> Option<Dial> {
        self.dials.pop_front()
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
        if !socket.is_reading {
            socket.is_reading = true;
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
            if socket.queue.octets() >= GATHER_SIZE {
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

/// What it does.
impl<N: Network> Sockets<N> {
    pub fn round(&mut self) {
        self.end_gathering(self.had_input_left || self.neighbors.in_flight() > READ_SIZE);
        self.write_some();
        self.rounds_unread = if self.to_write.is_empty() { 0 } else { (self.rounds_unread + 1) % MAX_ROUNDS_UNREAD };
        if self.rounds_unread == 0 {
            self.read_some();
        }
        self.had_input_left = !self.to_read.is_empty();
        self.go_on_with_neighbors();
        self.tick();
    }

    fn read_clock(&mut self) -> Instant {
        self.neighbors.context.now = self.network.now();
        self.neighbors.context.now
    }

    /// Does a step again and again, until it says that nothing is left or its slice of time is over.
    fn for_a_slice(&mut self, mut step: impl FnMut(&mut Self) -> Option<()>) {
        let ends = self.read_clock() + self.shared.tuning.io_slice;
        while let Some(()) = step(self) {
            self.carry_out();
            let now = self.read_clock();
            if now >= ends {
                break;
            }
        }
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
                SocketAction::Close(id) => self.close(id),
            }
        }
        self.neighbors.post_orders();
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
        if let Some(socket) = self.sockets.remove(&id).filter(|socket| socket.phase != Phase::Closing) {
            self.with_neighbor(socket.peer, |neighbor, context| neighbor.session.closed(id, cause, context.now));
        }
    }

    fn end_gathering(&mut self, is_flooded: bool) {
        if self.gathering_ends.is_none_or(|end| is_flooded && self.network.now() < end) {
            return;
        }
        self.gathering_ends = None;
        for id in self.gathering.drain(..) {
            let Some(socket) = self.sockets.get_mut(&id) else { continue };
            socket.is_gathering = false;
            socket.list_for_writing(&mut self.to_write);
        }
    }

    /// Writes once to each socket that has output and may take some.
    fn write_some(&mut self) {
        let mut left = self.to_write.len();
        self.for_a_slice(|sockets| {
            left = left.checked_sub(1)?;
            let id = sockets.to_write.pop_front()?;
            sockets.write(id);
            Some(())
        });
    }

    fn write(&mut self, id: ConnectionId) {
        let Some(socket) = self.sockets.get_mut(&id) else { return };
        let (octets, outcome) = socket.queue.write_to(&mut socket.stream, WRITE_SIZE);
        socket.is_writing = false;
        // After any other error, reading finds the peer's last words and then the end.
        socket.is_blocked = outcome.is_err();
        if socket.is_blocked {
            socket.queue.release_buffers(usize::MAX, &self.shared.copied);
        }
        socket.list_for_writing(&mut self.to_write);
        if socket.phase != Phase::Closing {
            return self.neighbors.wrote(socket.peer, &socket.connection, octets, socket.is_blocked);
        }
        if socket.queue.is_empty()
            && let Err(cause) = N::end_output(&socket.stream)
        {
            debug!(peer = %socket.connection.remote.ip(), %cause, "the peer closed first");
        }
    }

    /// Reads once from each socket that has input and room for it.
    fn read_some(&mut self) {
        let (mut left, mut passed_over, mut has_read) = (self.to_read.len(), Vec::new(), false);
        self.for_a_slice(|sockets| {
            loop {
                left = left.checked_sub(1)?;
                let id = sockets.to_read.pop_front()?;
                let Some(Socket { phase, peer, .. }) = sockets.sockets.get(&id) else { continue };
                if *phase == Phase::Closing || sockets.neighbors.may_read(*peer, *phase == Phase::Established) {
                    has_read = true;
                    sockets.read(id);
                    return Some(());
                }
                passed_over.push(id);
            }
        });
        for id in passed_over.into_iter().rev() {
            self.to_read.push_front(id);
        }
        self.can_read_on = has_read && !self.to_read.is_empty();
    }

    /// Reads once, whether the shards have room or not.
    pub fn read(&mut self, id: ConnectionId) {
        let Some(socket) = self.sockets.get_mut(&id) else { return };
        match socket.read(&mut self.buffer) {
            Ok((mut bytes, has_more)) => {
                socket.is_reading = has_more;
                if socket.phase != Phase::Closing {
                    self.neighbors.with(socket.peer, |neighbor, context| neighbor.receive(id, &mut bytes, context));
                    socket.partial = bytes.to_vec();
                }
            }
            Err(error) => match error.kind() {
                ErrorKind::Interrupted => {}
                ErrorKind::WouldBlock => socket.is_reading = false,
                ErrorKind::UnexpectedEof => return self.lose(id, "the peer closed the connection".to_owned()),
                _ => return self.lose(id, format!("the connection failed: {error}")),
            },
        }
        if socket.is_reading {
            self.to_read.push_back(id);
        }
        self.carry_out();
    }

    fn go_on_with_neighbors(&mut self) {
        if self.neighbors.have_work() {
            self.for_a_slice(|sockets| sockets.neighbors.go_on());
        }
    }

    fn tick(&mut self) {
        self.for_a_slice(|Self { neighbors, sockets, .. }| {
            // The stream is asked too: after the thread was paused, timers fall due before any event tells of input.
            let has_input = |id| sockets.get(&id).is_some_and(|it| it.is_reading || N::has_input(&it.stream));
            neighbors.tick(|neighbor| neighbor.established.as_ref().is_some_and(|it| has_input(it.connection.id)))
        });
        let now = self.neighbors.context.now;
        while let Some((_, id)) = self.lingering.pop_front_if(|(end, _)| *end <= now) {
            self.sockets.remove(&id);
        }
    }
}
