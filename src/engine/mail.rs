//! What the threads say to each other, and the mailbox of a thread that sleeps in `poll`.

use std::io;
use std::net::IpAddr;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

use bytes::Bytes;
use crossbeam::channel::{self, Receiver, Sender};
use mio::net::TcpStream;
use mio::{Events, Poll, Token, Waker};

use super::pipe::Pipe;
use super::shared::Settings;
use super::{Farewell, Peers, ReloadError, ReloadSummary, ShardThread};
use crate::config::{Config, NeighborSettings};
use crate::filter::{PeerId, RtSet};
use crate::rib::{Command, Event};
use crate::session::ConnectionId;

pub enum ShardMail {
    Orders(Vec<Order>),
    Ask(Box<dyn FnOnce(&mut ShardThread) + Send>),
    Stop,
}

pub enum Order {
    Rib(Command),
    /// The peer's UPDATEs go into this pipe from now on.
    Connect(PeerId, Arc<Pipe>),
    /// Its pipe has room again.
    Resume(PeerId),
}

pub enum IoMail {
    Delivery(Delivery),
    Accepted(PeerId, ConnectionId, TcpStream, Permit),
    /// Makes room for a newer handshake.
    Evict(ConnectionId),
    Peers(PeersMail),
    Stop(Farewell),
}

pub enum PeersMail {
    Configure(Arc<Settings>, Vec<Assignment>),
    Add(Assignment),
    /// Answered by [`CoordinatorMail::Gone`].
    Remove(PeerId),
    /// The demand or the start-up gate has changed.
    Recheck,
    Ask(Box<dyn FnOnce(&mut Peers) + Send>),
}

/// Held by an inbound connection until it is established.
pub type Permit = Arc<()>;

/// A neighbour, as the coordinator hands it to an I/O thread.
#[derive(Clone)]
pub struct Assignment {
    pub id: PeerId,
    pub address: IpAddr,
    pub settings: Arc<NeighborSettings>,
    pub bound: Option<Arc<RtSet>>,
    /// It came through a range, and is forgotten once nothing of it is left.
    pub is_dynamic: bool,
}

/// What one shard has for the peers of one I/O thread. The events follow the messages.
#[derive(Default)]
pub struct Delivery {
    pub shard: usize,
    pub buffer: Bytes,
    /// Each connection with its run of `spans`.
    pub parcels: Vec<(ConnectionId, Range<usize>)>,
    pub spans: Vec<Range<u32>>,
    pub events: Vec<Event>,
}

pub enum CoordinatorMail {
    /// Nothing is left of a dynamic neighbour, which has seen this many inbound connections.
    Idle(PeerId, u64),
    /// No shard refers to the peer any more.
    Gone(PeerId),
    Reload(Box<Config>, Sender<Result<ReloadSummary, ReloadError>>),
    Stop,
}

pub struct Mailbox<T> {
    sender: Sender<T>,
    waker: Waker,
    is_awake: Arc<AtomicBool>,
}

pub struct Inbox<T> {
    pub mail: Receiver<T>,
    pub poll: Poll,
    is_awake: Arc<AtomicBool>,
}

pub fn mailbox<T>() -> io::Result<(Mailbox<T>, Inbox<T>)> {
    let (poll, (sender, mail), is_awake) = (Poll::new()?, channel::unbounded(), Arc::new(AtomicBool::new(true)));
    let waker = Waker::new(poll.registry(), Token(usize::MAX))?;
    Ok((Mailbox { sender, waker, is_awake: is_awake.clone() }, Inbox { mail, poll, is_awake }))
}

impl<T> Mailbox<T> {
    /// Mail for a thread that has ended is dropped.
    pub fn send(&self, mail: T) {
        if self.sender.send(mail).is_ok() && !self.is_awake.swap(true, SeqCst) {
            self.waker.wake().expect("an eventfd takes a write");
        }
    }
}

impl<T> Inbox<T> {
    /// Waits for mail, for a socket or for the deadline.
    pub fn wait(&mut self, events: &mut Events, deadline: Option<Instant>) {
        let mut timeout = deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()));
        if timeout != Some(Duration::ZERO) {
            self.is_awake.swap(false, SeqCst);
            timeout = if self.mail.is_empty() { timeout } else { Some(Duration::ZERO) };
        }
        match self.poll.poll(events, timeout) {
            Err(error) if error.kind() != io::ErrorKind::Interrupted => panic!("cannot poll: {error}"),
            _ => self.is_awake.store(true, SeqCst),
        }
    }
}
