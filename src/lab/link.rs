//! The PE's end of one BGP connection, on a non-blocking socket.
//!
//! The owner has the `mio::Poll`. It passes each event to [`Link::ready`], then calls [`Link::read`] and
//! [`Link::write`] while [`Link::can_read`] and [`Link::can_write`] hold, and [`Link::tick`] a few times a second.
//! Each call does a bounded piece of work, so that one thread serves a thousand links fairly. After an error the
//! link is dead, and the owner drops it.

use std::collections::VecDeque;
use std::io::{self, IoSlice, Read, Write};
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::num::NonZeroUsize;
use std::time::{Duration, Instant};

use bytes::{Buf, Bytes};
use mio::event::Event;
use mio::net::TcpStream;
use mio::{Interest, Registry, Token};
use socket2::{Domain, Socket, Type};

use crate::wire::{
    Asn, Capabilities, Family, FamilySet, KEEPALIVE, MAX_EXTENDED_MESSAGE, MAX_MESSAGE, MessageType, Notification,
    Open, OpenError, OrfTypeSet, UpdateContext, next_frame,
};

const HANDSHAKE_TIME: Duration = Duration::from_secs(60);
const READ_SIZE: usize = 256 << 10;
/// The most that one call writes, so that feeds interleave as those of separate routers would.
const WRITE_SIZE: usize = 256 << 10;
const WRITE_SLICES: usize = 64;

#[derive(Debug, thiserror::Error)]
pub enum LinkError {
    #[error("{0}")]
    Io(#[from] io::Error),
    #[error("the reflector closed the connection")]
    Closed,
    #[error("the reflector sent a NOTIFICATION: {0}")]
    Notified(Notification),
    #[error("we closed the session: {0}")]
    Refused(Notification),
}

/// What a link hands to its owner. The slices are message bodies.
#[derive(Clone, Copy, Debug)]
pub enum Incoming<'a> {
    /// The session is up, and [`Link::agreed`] says on what terms.
    Established,
    Update(&'a [u8]),
    RouteRefresh(&'a [u8]),
}

/// What both OPENs add up to, seen from the PE.
#[derive(Clone, Debug)]
pub struct Agreed {
    pub reflector: Open,
    /// For reading the reflector's UPDATEs. Its families are the session's.
    pub context: UpdateContext,
    pub add_path_send: FamilySet,
    /// The longest message that we may send.
    pub max_message: usize,
    /// Zero is no timer.
    pub hold_time: Duration,
    offered: Capabilities,
}

impl Agreed {
    pub fn new(ours: &Open, reflector: Open) -> Self {
        let (offered, theirs) = (ours.capabilities.clone(), &reflector.capabilities);
        let families = offered.families & theirs.families;
        Self {
            context: UpdateContext {
                families,
                add_path: families & offered.add_path_receive & theirs.add_path_send,
                four_octet_as: offered.four_octet_as && theirs.four_octet_as,
                external: ours.asn != reflector.asn,
            },
            add_path_send: families & offered.add_path_send & theirs.add_path_receive,
            max_message: if theirs.extended_message { MAX_EXTENDED_MESSAGE } else { MAX_MESSAGE },
            hold_time: Duration::from_secs(ours.hold_time.min(reflector.hold_time).into()),
            offered,
            reflector,
        }
    }

    pub fn has(&self, family: Family) -> bool {
        self.context.families.contains(family)
    }

    /// The ORF types that we may send for a family.
    pub fn orf_send(&self, family: Family) -> OrfTypeSet {
        self.offered.orf_send[family] & self.reflector.capabilities.orf_receive[family]
    }
}

/// The OPEN of a plain PE: its families, 4-octet AS and route refresh. Callers add what else they offer.
pub fn plain_open(asn: Asn, router_id: Ipv4Addr, families: impl IntoIterator<Item = Family>) -> Open {
    let families = families.into_iter().collect();
    let capabilities = Capabilities { families, route_refresh: true, four_octet_as: true, ..Capabilities::default() };
    Open { asn, hold_time: 180, router_id, capabilities }
}

/// Where reads land. One serves all the links of a thread, and so stays in the cache.
pub struct ReadBuffer(Box<[u8]>);

impl Default for ReadBuffer {
    fn default() -> Self {
        Self(vec![0; MAX_EXTENDED_MESSAGE + READ_SIZE].into())
    }
}

pub struct Link {
    stream: TcpStream,
    ours: Open,
    agreed: Option<Agreed>,
    established: bool,
    readable: bool,
    writable: bool,
    /// The other end has closed, and no further event will say so.
    ending: bool,
    /// The start of a message whose end has not arrived.
    partial: Vec<u8>,
    output: VecDeque<Bytes>,
    /// What the owner queued before the session was up.
    early: Vec<Bytes>,
    queued: usize,
    last_read: Instant,
    last_written: Instant,
}

impl Link {
    /// Starts to connect, from `source` if there is one, and registers the socket under `token`.
    pub fn connect(
        reflector: SocketAddr,
        source: Option<IpAddr>,
        open: Open,
        registry: &Registry,
        token: Token,
    ) -> io::Result<Self> {
        Self::over(dial(reflector, source, None)?, open, registry, token)
    }

    /// Opens a session over a connection that exists, or is being made.
    pub fn over(mut stream: TcpStream, open: Open, registry: &Registry, token: Token) -> io::Result<Self> {
        stream.set_nodelay(true)?;
        registry.register(&mut stream, token, Interest::READABLE | Interest::WRITABLE)?;
        let (first, now) = (Bytes::from(open.encode()), Instant::now());
        Ok(Self {
            stream,
            ours: open,
            agreed: None,
            established: false,
            readable: false,
            writable: false,
            ending: false,
            partial: Vec::new(),
            queued: first.len(),
            output: [first].into(),
            early: Vec::new(),
            last_read: now,
            last_written: now,
        })
    }

    pub fn ready(&mut self, event: &Event) {
        self.ending |= event.is_read_closed() || event.is_error();
        self.readable |= event.is_readable() || self.ending;
        self.writable |= event.is_writable();
    }

    pub fn can_read(&self) -> bool {
        self.readable
    }

    pub fn can_write(&self) -> bool {
        self.writable && !self.output.is_empty()
    }

    /// The terms of the session, once it is up.
    pub fn agreed(&self) -> Option<&Agreed> {
        self.agreed.as_ref().filter(|_| self.established)
    }

    /// The octets that wait to be written.
    pub fn queued(&self) -> usize {
        self.queued
    }

    /// Queues whole messages. They leave in order, once the session is up.
    pub fn send(&mut self, messages: impl Into<Bytes>) {
        let messages = messages.into();
        self.queued += messages.len();
        match self.established {
            _ if messages.is_empty() => {}
            true => self.output.push_back(messages),
            false => self.early.push(messages),
        }
    }

    /// Reads once, and hands over the messages that this completes. The result is the number of octets.
    #[inline]
    pub fn read(
        &mut self,
        buffer: &mut ReadBuffer,
        now: Instant,
        receive: impl FnMut(&Agreed, Incoming<'_>),
    ) -> Result<usize, LinkError> {
        self.read_at_most(NonZeroUsize::MAX, buffer, now, receive)
    }

    /// As [`Self::read`], and leaves in the socket what is beyond `limit` octets.
    #[inline]
    pub fn read_at_most(
        &mut self,
        limit: NonZeroUsize,
        buffer: &mut ReadBuffer,
        now: Instant,
        mut receive: impl FnMut(&Agreed, Incoming<'_>),
    ) -> Result<usize, LinkError> {
        let limit = limit.get().min(READ_SIZE);
        let count = match self.stream.read(&mut buffer.0[MAX_EXTENDED_MESSAGE..][..limit]) {
            Ok(0) => return Err(LinkError::Closed),
            Ok(count) => count,
            Err(error) => {
                self.readable = retry_at_once(error)?;
                return Ok(0);
            }
        };
        // A short read has emptied the socket, and whatever comes later raises a new event (epoll(7)).
        self.readable = count == limit || self.ending;
        self.last_read = now;
        let start = MAX_EXTENDED_MESSAGE - self.partial.len();
        buffer.0[start..MAX_EXTENDED_MESSAGE].copy_from_slice(&self.partial);
        let mut bytes = &buffer.0[start..MAX_EXTENDED_MESSAGE + count];
        let max = if self.ours.capabilities.extended_message { MAX_EXTENDED_MESSAGE } else { MAX_MESSAGE };
        while let Some(frame) = next_frame(&mut bytes, max).map_err(|fault| self.refuse(fault))? {
            match (frame.kind, &self.agreed, self.established) {
                (MessageType::Update, Some(agreed), true) => receive(agreed, Incoming::Update(frame.body)),
                (MessageType::RouteRefresh, Some(agreed), true) => receive(agreed, Incoming::RouteRefresh(frame.body)),
                (MessageType::Keepalive, _, true) => {}
                (MessageType::Notification, ..) => return Err(LinkError::Notified(Notification::decode(frame.body))),
                (MessageType::Open, None, _) => self.accept_open(frame.body).map_err(|fault| self.refuse(fault))?,
                (MessageType::Keepalive, Some(agreed), false) => {
                    self.established = true;
                    self.output.extend(self.early.drain(..));
                    receive(agreed, Incoming::Established);
                }
                (_, agreed, established) => {
                    // RFC 6608 numbers OpenSent, OpenConfirm and Established from one.
                    let state = 1 + u8::from(agreed.is_some()) + u8::from(established);
                    return Err(self.refuse(Notification::new(Notification::STATE_MACHINE_ERROR, state)));
                }
            }
        }
        self.partial.clear();
        self.partial.extend_from_slice(bytes);
        Ok(count)
    }

    fn accept_open(&mut self, body: &[u8]) -> Result<(), Notification> {
        let theirs = Open::decode(body)?;
        if matches!(theirs.hold_time, 1 | 2) {
            return Err(Notification::open(OpenError::UnacceptableHoldTime));
        }
        self.agreed = Some(Agreed::new(&self.ours, theirs));
        self.queue_keepalive();
        Ok(())
    }

    fn queue_keepalive(&mut self) {
        self.queued += KEEPALIVE.len();
        self.output.push_back(Bytes::from_static(&KEEPALIVE));
    }

    /// Writes once, if there is anything to write and the socket takes it.
    pub fn write(&mut self, now: Instant) -> Result<(), LinkError> {
        if !self.can_write() {
            return Ok(());
        }
        let mut slices = [IoSlice::new(&[]); WRITE_SLICES];
        let (mut used, mut room) = (0, WRITE_SIZE);
        for (slice, chunk) in slices.iter_mut().zip(&self.output) {
            *slice = IoSlice::new(&chunk[..chunk.len().min(room)]);
            (used, room) = (used + 1, room - slice.len());
            if room == 0 {
                break;
            }
        }
        let mut count = match self.stream.write_vectored(&slices[..used]) {
            Ok(count) => count,
            Err(error) => {
                self.writable = retry_at_once(error)?;
                return Ok(());
            }
        };
        self.queued -= count;
        self.last_written = now;
        while let Some(chunk) = self.output.front_mut() {
            if count < chunk.len() {
                chunk.advance(count);
                break;
            }
            count -= chunk.len();
            self.output.pop_front();
        }
        Ok(())
    }

    /// Runs the timers. The hold timer does not expire while input waits that the owner has not read.
    pub fn tick(&mut self, now: Instant) -> Result<(), LinkError> {
        let hold_time = self.agreed().map_or(HANDSHAKE_TIME, |agreed| agreed.hold_time);
        if hold_time.is_zero() {
            return Ok(());
        }
        if now.duration_since(self.last_read) > hold_time && !self.readable {
            return Err(self.refuse(Notification::new(Notification::HOLD_TIMER_EXPIRED, 0)));
        }
        if self.established && self.output.is_empty() && now.duration_since(self.last_written) >= hold_time / 4 {
            self.queue_keepalive();
        }
        self.write(now)
    }

    /// Ends the session with a NOTIFICATION, if the socket takes it at once.
    pub fn close(mut self, notification: Notification) {
        self.refuse(notification);
    }

    /// Ends the connection with a TCP reset, as a router that lost power and came back would.
    pub fn abort(self) {
        // Without the option the connection still ends, by a FIN.
        let _ = socket2::SockRef::from(&self.stream).set_linger(Some(Duration::ZERO));
    }

    #[cold]
    fn refuse(&mut self, notification: Notification) -> LinkError {
        // The first chunk may be half written, and a NOTIFICATION inside a message would be garbage.
        let rest = self.output.pop_front().unwrap_or_default();
        // The connection ends either way.
        let _ = self.stream.write_vectored(&[IoSlice::new(&rest), IoSlice::new(&notification.encode())]);
        LinkError::Refused(notification)
    }
}

/// Starts a TCP connection. A `receive_buffer` in octets is set first, since the SYN fixes the scale of the window.
pub fn dial(reflector: SocketAddr, source: Option<IpAddr>, receive_buffer: Option<usize>) -> io::Result<TcpStream> {
    let socket = Socket::new(Domain::for_address(reflector), Type::STREAM, None)?;
    socket.set_nonblocking(true)?;
    if let Some(size) = receive_buffer {
        socket.set_recv_buffer_size(size)?;
    }
    if let Some(source) = source {
        socket.bind(&SocketAddr::new(source, 0).into())?;
    }
    match socket.connect(&reflector.into()) {
        Err(error) if error.raw_os_error() != Some(libc::EINPROGRESS) => Err(error),
        _ => Ok(TcpStream::from_std(socket.into())),
    }
}

/// Whether a failed read or write is to be tried again without waiting for an event.
fn retry_at_once(error: io::Error) -> io::Result<bool> {
    match error.kind() {
        io::ErrorKind::WouldBlock => Ok(false),
        io::ErrorKind::Interrupted => Ok(true),
        _ => Err(error),
    }
}

#[cfg(test)]
mod tests;
