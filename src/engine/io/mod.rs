//! An I/O thread: it polls, dials and adopts TCP connections, and gives [`Sockets`] its rounds.

mod neighbors;
mod send_queue;
mod socket;
mod sockets;

use std::io;
use std::net::Shutdown;
use std::os::fd::{AsRawFd, RawFd};
use std::sync::Arc;
use std::time::Instant;

use foldhash::HashMap;
use mio::event::Event;
use mio::net::TcpStream;
use mio::{Events, Interest, Token};

pub use neighbors::Neighbors;
pub use sockets::{Network, SavedPeer, Sockets};

use super::allocator::Trimmer;
use super::channel::{Permit, PollReceiver, ToIo};
use super::shared::Shared;
use super::socket_options;
use crate::filter::PeerId;
use crate::neighbor::Connection;
use crate::session::{ConnectionId, Direction};
use sockets::Dial;

pub struct Tcp;

impl Network for Tcp {
    type Stream = TcpStream;
    type Ticket = RawFd;

    fn now(&self) -> Instant {
        Instant::now()
    }

    fn has_input(stream: &TcpStream) -> bool {
        stream.peek(&mut [0]).is_ok_and(|octets| octets > 0)
    }

    fn keep_alive(stream: &TcpStream) -> io::Result<()> {
        socket_options::keep_alive(stream)
    }

    fn end_output(stream: &TcpStream) -> io::Result<()> {
        stream.shutdown(Shutdown::Write)
    }

    fn ticket(stream: &TcpStream) -> RawFd {
        stream.as_raw_fd()
    }
}

pub struct IoThread {
    pub(super) sockets: Sockets<Tcp>,
    shared: Arc<Shared>,
    inbox: PollReceiver<ToIo>,
    dials: HashMap<ConnectionId, (PeerId, TcpStream)>,
    dial_of: HashMap<PeerId, ConnectionId>,
    /// Those that have ended while it was paused.
    ended_dials: Vec<ConnectionId>,
    trimmer: Trimmer,
}

impl IoThread {
    pub fn new(index: usize, shared: Arc<Shared>, inbox: PollReceiver<ToIo>) -> Self {
        let (dials, dial_of, ended_dials, trimmer) = Default::default();
        Self { sockets: Sockets::new(index, shared.clone(), Tcp), shared, inbox, dials, dial_of, ended_dials, trimmer }
    }

    pub fn run(mut self) {
        let mut events = Events::with_capacity(4096);
        while !self.sockets.has_stopped() {
            let deadline = [self.sockets.next_deadline(), self.trimmer.deadline()].into_iter().flatten().min();
            self.inbox.wait(&mut events, deadline);
            let started = Instant::now();
            for event in &events {
                self.note(event);
            }
            self.take_messages();
            if self.sockets.is_running() {
                for id in std::mem::take(&mut self.ended_dials) {
                    self.dialled(id);
                }
            }
            self.sockets.round();
            self.dial_some();
            let now = Instant::now();
            self.sockets.neighbors.busy += now - started;
            self.trimmer.tick(self.sockets.neighbors.busy, now);
        }
    }

    pub(super) fn register_restored(&mut self) -> io::Result<()> {
        for (id, stream) in self.sockets.streams() {
            self.inbox.poll.registry().register(
                stream,
                Token(id.0 as usize),
                Interest::READABLE | Interest::WRITABLE,
            )?;
        }
        Ok(())
    }

    fn note(&mut self, event: &Event) {
        let Ok(id) = event.token().0.try_into().map(ConnectionId) else { return };
        if self.dials.contains_key(&id) {
            return if self.sockets.is_running() { self.dialled(id) } else { self.ended_dials.push(id) };
        }
        let has_hung_up = event.is_read_closed() || event.is_error();
        if event.is_readable() || has_hung_up {
            self.sockets.note_readable(id, has_hung_up);
        }
        if event.is_writable() {
            self.sockets.note_writable(id);
        }
    }

    fn take_messages(&mut self) {
        let ends = Instant::now() + self.shared.tuning.io_slice;
        for _ in 0..self.inbox.messages.len() {
            let Ok(message) = self.inbox.messages.try_recv() else { return };
            match message {
                _ if self.sockets.is_stopping() => {}
                ToIo::Delivery(delivery) => self.sockets.deliver(&delivery),
                ToIo::Neighbors(message) => self.sockets.tell_neighbors(message),
                ToIo::Accepted(peer, id, stream, permit) => self.accept(peer, id, stream, permit),
                ToIo::Ask(ask) => ask(self),
                ToIo::Evict(id) => self.sockets.evict(id),
                ToIo::Stop(farewell) => {
                    self.dials.clear();
                    self.sockets.stop(farewell);
                }
            }
            if Instant::now() >= ends {
                return;
            }
        }
    }

    fn accept(&mut self, peer: PeerId, id: ConnectionId, stream: TcpStream, permit: Permit) {
        let adopted = self.adopt(peer, id, stream, Some(permit));
        if adopted.is_err() {
            self.sockets.with_neighbor(peer, |neighbor, _| neighbor.stillborn());
        }
    }

    fn dial_some(&mut self) {
        let ends = Instant::now() + self.shared.tuning.io_slice;
        while let Some(dial) = self.sockets.next_dial() {
            let (Dial::Start(peer) | Dial::Abort(peer)) = dial;
            if let Some(earlier) = self.dial_of.remove(&peer) {
                self.dials.remove(&earlier);
            }
            if let Dial::Start(peer) = dial {
                self.dial(peer);
            }
            if Instant::now() >= ends {
                return;
            }
        }
    }

    fn dial(&mut self, peer: PeerId) {
        let Some(neighbor) = self.sockets.neighbors.get(peer) else { return };
        let id = self.shared.new_connection();
        let stream = socket_options::dial(neighbor.address, &neighbor.settings).and_then(|mut stream| {
            self.inbox.poll.registry().register(&mut stream, Token(id.0 as usize), Interest::WRITABLE)?;
            Ok(stream)
        });
        match stream {
            Ok(stream) => {
                self.dials.insert(id, (peer, stream));
                self.dial_of.insert(peer, id);
            }
            Err(cause) => self.dial_failed(peer, &cause),
        }
    }

    fn dialled(&mut self, id: ConnectionId) {
        let Some((peer, mut stream)) = self.dials.remove(&id) else { return };
        self.dial_of.remove(&peer);
        let connected = match stream.take_error() {
            Ok(Some(cause)) | Err(cause) => Err(cause),
            Ok(None) => self.inbox.poll.registry().deregister(&mut stream),
        };
        let adopted = connected.and_then(|()| self.adopt(peer, id, stream, None));
        if let Err(cause) = adopted {
            self.dial_failed(peer, &cause);
        }
    }

    fn dial_failed(&mut self, peer: PeerId, cause: &io::Error) {
        let cause = format!("cannot connect: {cause}");
        self.sockets.with_neighbor(peer, |neighbor, context| neighbor.dial_failed(cause, context));
    }

    /// Only an inbound connection has a permit.
    fn adopt(
        &mut self,
        peer: PeerId,
        id: ConnectionId,
        mut stream: TcpStream,
        permit: Option<Permit>,
    ) -> io::Result<()> {
        let direction = if permit.is_some() { Direction::Inbound } else { Direction::Outbound };
        let connection = Connection::new(id, direction, stream.local_addr()?, stream.peer_addr()?);
        stream.set_nodelay(true)?;
        let interest = Interest::READABLE | Interest::WRITABLE;
        self.inbox.poll.registry().register(&mut stream, Token(id.0 as usize), interest)?;
        self.sockets.adopt(peer, connection, stream, permit);
        Ok(())
    }
}
