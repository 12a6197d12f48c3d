//! The loop of an I/O thread: it moves octets between its sockets and its [`Peers`].

use std::collections::VecDeque;
use std::io::{self, ErrorKind};
use std::net::Shutdown;
use std::sync::Arc;
use std::time::{Duration, Instant};

use foldhash::HashMap;
use mio::event::Event;
use mio::net::TcpStream;
use mio::{Events, Interest, Token};

use super::mail::{Delivery, Inbox, IoMail, Permit};
use super::pipe::Pipe;
use super::shared::Shared;
use super::socket::{Phase, READ_SIZE, Socket};
use super::wiring::SocketJob;
use super::{Farewell, Peers, socket_options};
use crate::filter::PeerId;
use crate::session::{ConnectionId, Direction};
use crate::wire::{Cease, MAX_EXTENDED_MESSAGE, Notification};

/// The most that one socket is offered in one round.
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

pub struct IoThread {
    peers: Peers,
    inbox: Inbox<IoMail>,
    sockets: HashMap<ConnectionId, Socket>,
    dials: HashMap<ConnectionId, (PeerId, TcpStream)>,
    to_read: VecDeque<ConnectionId>,
    to_write: Vec<ConnectionId>,
    /// Sockets with too little output to write yet.
    gathering: Vec<ConnectionId>,
    gathering_ends: Option<Instant>,
    /// Closing sockets, with when each is given up.
    lingering: VecDeque<(Instant, ConnectionId)>,
    buffer: Box<[u8]>,
    rounds_unread: u32,
    is_stopping: bool,
}

impl IoThread {
    pub fn new(index: usize, shared: Arc<Shared>, inbox: Inbox<IoMail>) -> Self {
        Self {
            peers: Peers::new(index, shared, Instant::now()),
            inbox,
            sockets: HashMap::default(),
            dials: HashMap::default(),
            to_read: VecDeque::new(),
            to_write: Vec::new(),
            gathering: Vec::new(),
            gathering_ends: None,
            lingering: VecDeque::new(),
            buffer: vec![0; MAX_EXTENDED_MESSAGE + READ_SIZE].into(),
            rounds_unread: 0,
            is_stopping: false,
        }
    }

    pub fn run(mut self) {
        let (mut events, mut has_work) = (Events::with_capacity(4096), true);
        while !(self.is_stopping && self.sockets.is_empty()) {
            let timers = [self.peers.next_deadline(), self.gathering_ends, self.lingering.front().map(|(end, _)| *end)];
            let timers = timers.into_iter().flatten();
            self.inbox.wait(&mut events, if has_work { Some(self.peers.wiring.now) } else { timers.min() });
            let (now, has_input_left) = (Instant::now(), !self.to_read.is_empty());
            self.peers.wiring.now = now;
            events.iter().for_each(|event| self.note(event));
            for _ in 0..self.inbox.mail.len() {
                self.inbox.mail.try_recv().into_iter().for_each(|mail| self.read_mail(mail));
            }
            self.end_gathering(has_input_left || self.peers.in_flight > READ_SIZE);
            self.write_round();
            self.rounds_unread =
                if self.to_write.is_empty() { 0 } else { (self.rounds_unread + 1) % MAX_ROUNDS_UNREAD };
            let has_read = self.rounds_unread == 0 && self.read_round();
            self.tick();
            has_work = has_read && !self.to_read.is_empty() || self.rounds_unread > 0 || !self.to_write.is_empty();
            self.peers.busy += now.elapsed();
        }
    }

    fn note(&mut self, event: &Event) {
        let Ok(id) = event.token().0.try_into().map(ConnectionId) else { return };
        let Some(socket) = self.sockets.get_mut(&id) else { return self.dialled(id) };
        socket.has_hung_up |= event.is_read_closed() || event.is_error();
        if (event.is_readable() || socket.has_hung_up) && !std::mem::replace(&mut socket.is_reading, true) {
            self.to_read.push_back(id);
        }
        if event.is_writable() && std::mem::take(&mut socket.is_blocked) {
            wake(socket, &mut self.to_write);
        }
    }

    fn read_mail(&mut self, mail: IoMail) {
        match mail {
            _ if self.is_stopping => {}
            IoMail::Delivery(delivery) => self.deliver(&delivery),
            IoMail::Accepted(peer, id, stream, permit) => {
                if self.adopt(peer, id, stream, Some(permit)).is_err() {
                    self.peers.with(peer, |peer, _| peer.stillborn());
                }
            }
            IoMail::Evict(id) if self.sockets.get(&id).is_some_and(|socket| socket.permit.is_some()) => {
                self.lose(id, "closed for a newer connection, as max-handshakes is reached".to_owned());
            }
            IoMail::Evict(_) => {}
            IoMail::Peers(mail) => self.peers.read(mail),
            IoMail::Stop(farewell) => self.stop(farewell),
        }
        self.do_jobs();
    }

    fn deliver(&mut self, delivery: &Delivery) {
        for (id, spans) in &delivery.parcels {
            if let Some(socket) = self.sockets.get_mut(id).filter(|socket| socket.phase == Phase::Established) {
                socket.send_spans(&delivery.buffer, &delivery.spans[spans.clone()], &self.peers.wiring.shared.copied);
                if socket.queue.octets() >= GATHER_SIZE {
                    wake(socket, &mut self.to_write);
                } else if !std::mem::replace(&mut socket.is_gathering, true) {
                    self.gathering.push(*id);
                    self.gathering_ends.get_or_insert(self.peers.wiring.now + GATHER_TIME);
                }
            }
        }
        self.peers.hear(delivery.shard, &delivery.events);
    }

    fn end_gathering(&mut self, is_flooded: bool) {
        if self.gathering_ends.take_if(|end| !is_flooded || *end <= self.peers.wiring.now).is_some() {
            for id in self.gathering.drain(..) {
                let Some(socket) = self.sockets.get_mut(&id) else { continue };
                socket.is_gathering = false;
                wake(socket, &mut self.to_write);
            }
        }
    }

    /// Carries out what the peers have asked for.
    fn do_jobs(&mut self) {
        while !self.peers.wiring.socket_jobs.is_empty() {
            for job in std::mem::take(&mut self.peers.wiring.socket_jobs) {
                match job {
                    SocketJob::Dial(peer) => self.dial(peer),
                    SocketJob::AbortDial(peer) => self.dials.retain(|_, (dialled, _)| *dialled != peer),
                    SocketJob::Send(id, messages) => self.send(id, messages),
                    SocketJob::Established(id) => {
                        if let Some(socket) = self.sockets.get_mut(&id) {
                            (socket.phase, socket.permit) = (Phase::Established, None);
                        }
                    }
                    SocketJob::Close(id) => self.close(id),
                }
            }
        }
        self.peers.wiring.post_orders();
    }

    fn dial(&mut self, id: PeerId) {
        let Some(peer) = self.peers.get(id) else { return };
        let connection = self.peers.wiring.shared.new_connection();
        let stream = socket_options::dial(peer.address, &peer.settings).and_then(|mut stream| {
            self.inbox.poll.registry().register(&mut stream, Token(connection.0 as usize), Interest::WRITABLE)?;
            Ok(stream)
        });
        match stream {
            Ok(stream) => _ = self.dials.insert(connection, (id, stream)),
            Err(cause) => self.dial_failed(id, &cause),
        }
    }

    fn dialled(&mut self, id: ConnectionId) {
        let Some((peer, mut stream)) = self.dials.remove(&id) else { return };
        let outcome = match stream.take_error() {
            Ok(Some(cause)) | Err(cause) => Err(cause),
            Ok(None) => self.inbox.poll.registry().deregister(&mut stream),
        };
        if let Err(cause) = outcome.and_then(|()| self.adopt(peer, id, stream, None)) {
            self.dial_failed(peer, &cause);
        }
        self.do_jobs();
    }

    fn dial_failed(&mut self, peer: PeerId, cause: &io::Error) {
        self.peers.with(peer, |peer, wiring| peer.dial_failed(format!("cannot connect: {cause}"), wiring));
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
        let pipe = Arc::new(Pipe::new(id, direction, stream.local_addr()?, stream.peer_addr()?));
        stream.set_nodelay(true)?;
        self.inbox.poll.registry().register(
            &mut stream,
            Token(id.0 as usize),
            Interest::READABLE | Interest::WRITABLE,
        )?;
        if self.peers.with(peer, |peer, wiring| peer.connected(pipe.clone(), wiring)).is_some() {
            self.sockets.insert(id, Socket::new(stream, peer, pipe, permit));
        }
        Ok(())
    }

    fn send(&mut self, id: ConnectionId, messages: Vec<u8>) {
        if let Some(socket) = self.sockets.get_mut(&id) {
            socket.send(messages);
            wake(socket, &mut self.to_write);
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
        self.lingering.push_back((self.peers.wiring.now + LINGER, id));
        if self.lingering.len() > MAX_LINGERING && !self.is_stopping {
            self.lingering.pop_front().map(|(_, oldest)| self.sockets.remove(&oldest));
        }
    }

    /// The connection is of no more use.
    fn lose(&mut self, id: ConnectionId, cause: String) {
        if let Some(socket) = self.sockets.remove(&id).filter(|socket| socket.phase != Phase::Closing) {
            self.peers.with(socket.peer, |peer, wiring| peer.session.closed(id, cause, wiring.now));
        }
    }

    fn write_round(&mut self) {
        for id in std::mem::take(&mut self.to_write) {
            let Some(socket) = self.sockets.get_mut(&id) else { continue };
            let (octets, outcome) = socket.queue.write_to(&mut socket.stream, WRITE_SIZE);
            socket.is_writing = false;
            // After any other error, reading finds the peer's last words and then the end.
            socket.is_blocked = outcome.is_err();
            if socket.is_blocked {
                socket.queue.release_buffers(usize::MAX, &self.peers.wiring.shared.copied);
            }
            wake(socket, &mut self.to_write);
            match socket.phase {
                Phase::Closing if socket.queue.is_empty() => _ = socket.stream.shutdown(Shutdown::Write),
                Phase::Closing => {}
                _ => self.peers.wrote(socket.peer, &socket.pipe, octets, socket.is_blocked),
            }
            self.do_jobs();
        }
    }

    /// Reads once from each socket that has input and room for it, and says whether any had.
    fn read_round(&mut self) -> bool {
        let (mut has_read, mut passed_over) = (false, Vec::new());
        for _ in 0..self.to_read.len() {
            let Some((id, socket)) = self.to_read.pop_front().and_then(|id| Some((id, self.sockets.get(&id)?))) else {
                continue;
            };
            if socket.phase == Phase::Closing || self.peers.may_read(socket.peer, socket.phase == Phase::Established) {
                has_read = true;
                self.read(id);
                self.do_jobs();
            } else {
                passed_over.push(id);
            }
        }
        passed_over.into_iter().rev().for_each(|id| self.to_read.push_front(id));
        has_read
    }

    fn read(&mut self, id: ConnectionId) {
        let Some(socket) = self.sockets.get_mut(&id) else { return };
        match socket.read(&mut self.buffer) {
            Ok((mut bytes, has_more)) => {
                socket.is_reading = has_more;
                if socket.phase != Phase::Closing {
                    self.peers.with(socket.peer, |peer, wiring| peer.receive(id, &mut bytes, wiring));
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
        self.to_read.extend(socket.is_reading.then_some(id));
    }

    fn tick(&mut self) {
        let now = self.peers.wiring.now;
        while let Some((_, id)) = self.lingering.pop_front_if(|(end, _)| *end <= now) {
            self.sockets.remove(&id);
        }
        let has_input = |id| self.sockets.get(&id).is_some_and(Socket::has_input);
        self.peers.tick(|peer| peer.link.as_ref().is_some_and(|link| has_input(link.pipe.connection)));
        self.do_jobs();
    }

    fn stop(&mut self, farewell: Farewell) {
        self.is_stopping = true;
        let nobody = Peers::new(self.peers.index, self.peers.wiring.shared.clone(), self.peers.wiring.now);
        let peers = std::mem::replace(&mut self.peers, nobody);
        self.dials.clear();
        let open = self.sockets.iter().filter(|(_, socket)| socket.phase != Phase::Closing);
        for (id, peer) in open.map(|(id, socket)| (*id, socket.peer)).collect::<Vec<_>>() {
            if farewell == Farewell::Cease {
                // A peer with the N bit would keep our routes after a plain Cease (RFC 8538, section 5.1).
                let link = peers.get(peer).and_then(|peer| peer.link.as_ref());
                let retains = link.is_some_and(|it| it.pipe.connection == id && it.negotiated.graceful_notification());
                let cease = Notification::cease(Cease::AdminShutdown);
                self.send(id, if retains { cease.into_hard_reset() } else { cease }.encode());
            }
            self.close(id);
        }
    }
}

/// Lists a socket for the next round of writing, if it has output and may take some.
#[inline]
fn wake(socket: &mut Socket, to_write: &mut Vec<ConnectionId>) {
    if !socket.is_writing && !socket.is_blocked && !socket.queue.is_empty() {
        socket.is_writing = true;
        to_write.push(socket.pipe.connection);
    }
}
