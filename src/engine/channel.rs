//! What the threads say to each other, and the channel to a thread that sleeps in `poll`.

use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

use bytes::Bytes;
use crossbeam::channel::{self, Receiver, Sender};
use mio::net::TcpStream;
use mio::{Events, Poll, Token, Waker};

use super::bfd::BfdThread;
use super::bfd::ports::Port;
use super::coordinator::Coordinator;
use super::io::IoThread;
use super::{Farewell, Neighbors, ReloadError, ReloadPlan, ReloadSummary, ShardThread};
use crate::bfd::Report;
use crate::config::{Config, NeighborAddress};
use crate::filter::PeerId;
use crate::neighbor::Idleness;
use crate::neighbor::{Assignment, BfdRequest, Settings, ShardOrder};
use crate::rib::{Event, Lane, Span, Spreading};
use crate::session::ConnectionId;

pub enum ToShard {
    Orders(Vec<ShardOrder>),
    Ask(Box<dyn FnOnce(&mut ShardThread) + Send>),
    Stop,
}

pub enum ToIo {
    Delivery(Delivery),
    Accepted(PeerId, ConnectionId, TcpStream, Permit),
    /// Makes room for a newer handshake.
    Evict(ConnectionId),
    Neighbors(ToNeighbors),
    Ask(Box<dyn FnOnce(&mut IoThread) + Send>),
    Stop(Farewell),
}

pub enum ToNeighbors {
    /// An assignment follows for each neighbour that they concern.
    Configure(Arc<Settings>),
    /// Follows the last assignment of a reload.
    Configured,
    /// Adds a neighbour, or changes it.
    Assign(Assignment),
    /// Answered by [`ToCoordinator::Gone`].
    Remove(PeerId),
    /// The demand has changed, or how far our start has come.
    Recheck,
    Spreading(Spreading),
    /// The address tells a neighbour from a later one with its number.
    Bfd(PeerId, NeighborAddress, Report),
    Ask(Box<dyn FnOnce(&mut Neighbors) + Send>),
}

/// Held by an inbound connection until it is established.
pub type Permit = Arc<()>;

/// What one shard has for the peers of one I/O thread. The events follow the messages.
#[derive(Default)]
pub struct Delivery {
    pub shard: usize,
    pub lane: Lane,
    pub buffers: Arc<[Bytes]>,
    /// Each connection with its run of `spans`.
    pub connections: Vec<(ConnectionId, Range<usize>)>,
    pub spans: Vec<Span>,
    pub events: Vec<Event>,
}

pub enum ToBfd {
    /// All the ports from now on.
    Listen(Vec<Arc<Port>>),
    Request(PeerId, Option<Box<BfdRequest>>),
    Ask(Box<dyn FnOnce(&mut BfdThread) + Send>),
    /// With AdminDown.
    Stop,
}

pub enum ToCoordinator {
    /// A dynamic neighbour has become idle, or has ceased to be.
    Idle(PeerId, Option<Idleness>),
    /// No shard refers to the peer any more.
    Gone(PeerId),
    Reload(Box<Config>, Sender<Result<ReloadSummary, ReloadError>>),
    Plan(Box<Config>, Sender<Result<ReloadPlan, ReloadError>>),
    Ask(Box<dyn FnOnce(&mut Coordinator) + Send>),
    Stop,
}

pub struct PollSender<T> {
    sender: Sender<T>,
    waker: Waker,
    is_awake: Arc<AtomicBool>,
}

pub struct PollReceiver<T> {
    pub messages: Receiver<T>,
    pub poll: Poll,
    is_awake: Arc<AtomicBool>,
}

pub fn poll_channel<T>() -> io::Result<(PollSender<T>, PollReceiver<T>)> {
    let (poll, (sender, messages), is_awake) = (Poll::new()?, channel::unbounded(), Arc::new(AtomicBool::new(true)));
    let waker = Waker::new(poll.registry(), Token(usize::MAX))?;
    Ok((PollSender { sender, waker, is_awake: is_awake.clone() }, PollReceiver { messages, poll, is_awake }))
}

/// A thread ends before those that send to it only when the engine stops, so a message that finds it gone is void.
pub fn post<T>(sender: &Sender<T>, message: T) {
    drop(sender.send(message));
}

impl<T> PollSender<T> {
    pub fn send(&self, message: T) {
        post(&self.sender, message);
        let was_awake = self.is_awake.swap(true, SeqCst);
        if !was_awake {
            self.waker.wake().expect("an eventfd takes a write");
        }
    }
}

impl<T> PollReceiver<T> {
    /// Waits for a message, for a socket or for the deadline.
    pub fn wait(&mut self, events: &mut Events, deadline: Option<Instant>) {
        let mut timeout = deadline.map(|deadline| deadline.saturating_duration_since(Instant::now()));
        if timeout != Some(Duration::ZERO) {
            self.is_awake.swap(false, SeqCst);
            timeout = if self.messages.is_empty() { timeout } else { Some(Duration::ZERO) };
        }
        match self.poll.poll(events, timeout) {
            Err(error) if error.kind() != io::ErrorKind::Interrupted => panic!("cannot poll: {error}"),
            _ => self.is_awake.store(true, SeqCst),
        }
    }
}
