//! The engine without threads, TCP or a clock, stepped by its caller: for tests and benchmarks. It does not ship.
//!
//! Shards take their real turns, and each I/O thread is the real [`Sockets`] on streams in memory.

#[cfg(test)]
mod documented_limits;
#[cfg(test)]
mod hand_over;
#[cfg(test)]
mod model;
mod network;
#[cfg(test)]
mod orderings;
#[cfg(test)]
mod preview;

use std::io;
use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::Instant;

use crate::config::Config;
use crate::engine::ShardThread;
pub use crate::engine::parts::Tuning;
use crate::engine::parts::{PollReceiver, Roster, Shared, Sockets, ToIo};
use crate::filter::PeerId;
use crate::neighbor::Connection;
use crate::session::{ConnectionId, Direction};
use crate::wire::{Capabilities, KEEPALIVE, Open};
use network::{Memory, Stream};

/// Stands for an I/O thread.
pub struct IoRig {
    sockets: Sockets<Memory>,
    inbox: PollReceiver<ToIo>,
}

/// A PE's connection.
#[derive(Clone, Copy, Debug)]
pub struct Port {
    pub io_thread: usize,
    pub peer: PeerId,
    connection: ConnectionId,
}

pub struct Rig {
    pub io_threads: Vec<IoRig>,
    pub shards: Vec<ShardThread>,
    shared: Arc<Shared>,
    roster: Roster,
}

impl Rig {
    pub fn new(config: Config, tuning: Tuning) -> io::Result<Self> {
        let mut rig = Self::without_neighbors(config, tuning, Instant::now())?;
        rig.roster.start();
        rig.step_io_threads();
        Ok(rig)
    }

    fn without_neighbors(config: Config, tuning: Tuning, now: Instant) -> io::Result<Self> {
        let (shared, inboxes) = Shared::new(config, tuning)?;
        let io_rig = |(index, inbox)| IoRig { sockets: Sockets::new(index, shared.clone(), Memory { now }), inbox };
        let io_threads = inboxes.io_threads.into_iter().enumerate().map(io_rig).collect();
        let shards = inboxes.shards.into_iter().enumerate();
        let shards = shards.map(|(index, inbox)| ShardThread::new(index, shared.clone(), inbox)).collect();
        Ok(Self { io_threads, shards, roster: Roster::new(shared.clone()), shared })
    }

    #[cfg(test)]
    pub fn reload(&mut self, config: Config) {
        self.roster.apply(config);
        self.step_io_threads();
    }

    #[cfg(test)]
    pub fn home_of(&self, rd: crate::wire::RouteDistinguisher) -> usize {
        self.shared.common.sharding.home_of(rd)
    }

    /// Establishes an iBGP session without keepalives. The address is the router id too.
    pub fn connect(&mut self, address: Ipv4Addr, capabilities: Capabilities) -> Port {
        let peer = self.roster.admit(address.into()).expect("it is a neighbour").id;
        let port = Port { io_thread: self.shared.io_thread_of(peer), peer, connection: self.shared.new_connection() };
        let [local, remote] = [[127, 0, 0, 1].into(), address].map(|address| SocketAddr::from((address, 179)));
        let connection = Connection::new(port.connection, Direction::Inbound, local, remote);
        let io_thread = &mut self.io_threads[port.io_thread];
        io_thread.sockets.adopt(peer, connection, Stream::default(), None);
        let open = Open { asn: self.shared.settings.load().config.asn, hold_time: 0, router_id: address, capabilities };
        io_thread.feed(port, &[&open.encode()[..], &KEEPALIVE].concat());
        port
    }

    #[cfg(test)]
    pub fn pass_time(&mut self, time: std::time::Duration) {
        for io_thread in &mut self.io_threads {
            io_thread.sockets.network.now += time;
            io_thread.sockets.round();
        }
    }

    /// Gives every shard a turn and every I/O thread its messages, and says whether there was anything to do.
    pub fn step(&mut self) -> bool {
        let mut had_work = false;
        for shard in &mut self.shards {
            had_work |= shard.step();
        }
        had_work | self.step_io_threads()
    }

    fn step_io_threads(&mut self) -> bool {
        let mut had_work = false;
        for io_thread in &mut self.io_threads {
            while io_thread.step() {
                had_work = true;
            }
        }
        had_work
    }
}

impl ShardThread {
    /// Takes one turn, if there is work for it.
    pub fn step(&mut self) -> bool {
        self.has_work() && self.turn(None).is_continue()
    }
}

impl IoRig {
    #[cfg(test)]
    pub fn may_read(&self, port: Port) -> bool {
        self.sockets.neighbors.may_read(port.peer, true)
    }

    /// Whether some input has been read, and waits for a table to be spread.
    #[cfg(test)]
    pub fn holds_input(&self) -> bool {
        self.sockets.neighbors.hold_input()
    }

    /// The octets that the shards and this thread have encoded for a PE so far, written or not.
    #[cfg(test)]
    pub fn queued(&self, port: Port) -> u64 {
        let established = self.sockets.neighbors.get(port.peer).and_then(|neighbor| neighbor.established.as_ref());
        let connection = &established.expect("the session is up").connection;
        connection.written() + connection.unsent()
    }

    /// Has whole messages read at once, whether the shards have room or not.
    pub fn feed(&mut self, port: Port, messages: &[u8]) {
        self.stream(port).input.extend(messages);
        while !self.stream(port).input.is_empty() {
            self.sockets.read(port.connection);
        }
        let neighbor = self.sockets.neighbors.get(port.peer);
        assert!(neighbor.is_some_and(|neighbor| neighbor.established.is_some()), "the session has ended");
    }

    #[cfg(test)]
    pub fn disconnect(&mut self, port: Port) {
        self.stream(port).is_closed = true;
        self.sockets.read(port.connection);
    }

    /// Lets a PE read up to `most` octets.
    pub fn read(&mut self, port: Port, most: usize) -> Vec<u8> {
        self.stream(port).room = most;
        self.sockets.note_writable(port.connection);
        loop {
            let before = self.stream(port).room;
            self.sockets.round();
            if self.stream(port).room == before {
                break;
            }
        }
        let stream = self.stream(port);
        stream.room = 0;
        std::mem::take(&mut stream.output)
    }

    /// Whether some neighbour has work left, which any round goes on with.
    pub fn has_work(&self) -> bool {
        self.sockets.neighbors.have_work()
    }

    /// Takes one message, or else does a round if a neighbour has unfinished work. Says whether there was either.
    pub fn step(&mut self) -> bool {
        match self.inbox.messages.try_recv() {
            Ok(ToIo::Delivery(delivery)) => self.sockets.deliver(&delivery),
            Ok(ToIo::Neighbors(message)) => self.sockets.tell_neighbors(message),
            _ if self.has_work() => self.sockets.round(),
            _ => return false,
        }
        true
    }

    fn stream(&mut self, port: Port) -> &mut Stream {
        self.sockets.stream(port.connection).expect("the session has ended")
    }
}
