//! The engine without threads or sockets, stepped by its caller: for the model test and the benchmarks.

use std::io::{self, Write};
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Instant;

use foldhash::HashMap;

use super::mail::{Inbox, IoMail};
use super::pipe::Pipe;
use super::roster::Roster;
use super::send_queue::SendQueue;
use super::shared::Shared;
pub use super::shared::Tuning;
use super::wiring::SocketJob;
use super::{Peers, ShardThread};
use crate::config::Config;
use crate::filter::PeerId;
use crate::session::{ConnectionId, Direction};
use crate::wire::{Capabilities, KEEPALIVE, Open};

/// Stands for a socket.
struct Wire {
    pipe: Arc<Pipe>,
    queue: SendQueue,
}

/// Stands for an I/O thread.
pub struct Desk {
    peers: Peers,
    inbox: Inbox<IoMail>,
    wires: HashMap<ConnectionId, Wire>,
}

/// A PE's connection.
#[derive(Clone, Copy, Debug)]
pub struct Plug {
    pub desk: usize,
    pub peer: PeerId,
    connection: ConnectionId,
}

pub struct Rig {
    pub desks: Vec<Desk>,
    pub shards: Vec<ShardThread>,
    shared: Arc<Shared>,
    roster: Roster,
}

impl Rig {
    pub fn new(config: Config, tuning: Tuning) -> io::Result<Self> {
        let (shared, inboxes) = Shared::new(config, tuning)?;
        let desk = |(index, inbox)| Desk {
            peers: Peers::new(index, shared.clone(), Instant::now()),
            inbox,
            wires: HashMap::default(),
        };
        let desks = inboxes.io_threads.into_iter().enumerate().map(desk).collect();
        let shards = inboxes.shards.into_iter().enumerate();
        let shards = shards.map(|(index, inbox)| ShardThread::new(index, shared.clone(), inbox)).collect();
        let mut rig = Self { desks, shards, roster: Roster::new(shared.clone()), shared };
        rig.read_all_mail();
        Ok(rig)
    }

    #[cfg(test)]
    pub fn reload(&mut self, config: Config) {
        self.roster.apply(Arc::new(super::shared::Settings::new(config)));
        self.read_all_mail();
    }

    /// Establishes an iBGP session without keepalives. The address is the router id too.
    pub fn connect(&mut self, address: std::net::Ipv4Addr, capabilities: Capabilities) -> Plug {
        let peer = self.roster.admit(IpAddr::V4(address)).expect("it is a neighbour").id;
        let plug = Plug { desk: self.shared.io_thread_of(peer), peer, connection: self.shared.new_connection() };
        let [local, remote] = [[127, 0, 0, 1].into(), address].map(|address| SocketAddr::from((address, 179)));
        let pipe = Arc::new(Pipe::new(plug.connection, Direction::Inbound, local, remote));
        let desk = &mut self.desks[plug.desk];
        desk.wires.insert(plug.connection, Wire { pipe: pipe.clone(), queue: SendQueue::default() });
        desk.peers.with(peer, |peer, wiring| peer.connected(pipe, wiring));
        let open = Open { asn: self.shared.settings.load().config.asn, hold_time: 0, router_id: address, capabilities };
        desk.feed(plug, &[&open.encode()[..], &KEEPALIVE].concat());
        plug
    }

    #[cfg(test)]
    pub fn pass_time(&mut self, time: std::time::Duration) {
        for desk in &mut self.desks {
            desk.peers.wiring.now += time;
            desk.peers.tick(|_| false);
            desk.do_jobs();
        }
    }

    fn read_all_mail(&mut self) -> bool {
        self.desks.iter_mut().map(|desk| std::iter::from_fn(|| desk.read_mail().then_some(())).count()).sum::<usize>()
            > 0
    }

    /// Gives every shard a turn and every desk its mail, and says whether there was anything to do.
    pub fn step(&mut self) -> bool {
        let turns = self.shards.iter_mut().map(ShardThread::step).filter(|had_work| *had_work).count();
        self.read_all_mail() || turns > 0
    }
}

impl ShardThread {
    /// Takes one turn, if there is work for it.
    pub fn step(&mut self) -> bool {
        self.has_work() && self.turn(None).is_continue()
    }
}

impl Desk {
    #[cfg(test)]
    pub fn may_read(&self, plug: Plug) -> bool {
        self.peers.may_read(plug.peer, true)
    }

    /// Takes whole messages as one read.
    pub fn feed(&mut self, plug: Plug, mut messages: &[u8]) {
        self.peers.with(plug.peer, |peer, wiring| peer.receive(plug.connection, &mut messages, wiring));
        self.do_jobs();
        assert!(messages.is_empty() && self.wires.contains_key(&plug.connection), "the session has ended");
    }

    #[cfg(test)]
    pub fn disconnect(&mut self, plug: Plug) {
        self.peers.with(plug.peer, |peer, wiring| peer.session.closed(plug.connection, String::new(), wiring.now));
        self.do_jobs();
    }

    /// Writes a PE's output until `sink` takes no more, and gives the octets.
    pub fn drain(&mut self, plug: Plug, sink: &mut impl Write) -> usize {
        let Some(wire) = self.wires.get_mut(&plug.connection).filter(|wire| !wire.queue.is_empty()) else { return 0 };
        let (octets, outcome) = wire.queue.write_to(sink, usize::MAX);
        self.peers.wrote(plug.peer, &wire.pipe, octets, outcome.is_err());
        self.do_jobs();
        octets
    }

    /// Reads one piece of mail, if there is any.
    pub fn read_mail(&mut self) -> bool {
        match self.inbox.mail.try_recv() {
            Ok(IoMail::Delivery(delivery)) => {
                for (connection, spans) in &delivery.parcels {
                    let Some(wire) = self.wires.get_mut(connection) else { continue };
                    wire.queue.push_spans(&delivery.buffer, &delivery.spans[spans.clone()]);
                }
                self.peers.hear(delivery.shard, &delivery.events);
            }
            Ok(IoMail::Peers(mail)) => self.peers.read(mail),
            _ => return false,
        }
        self.do_jobs();
        true
    }

    fn do_jobs(&mut self) {
        for job in self.peers.wiring.socket_jobs.drain(..) {
            match job {
                SocketJob::Send(connection, messages) => {
                    self.wires.entry(connection).and_modify(|wire| wire.queue.push(messages.into(), false));
                }
                SocketJob::Close(connection) => _ = self.wires.remove(&connection),
                _ => {}
            }
        }
        self.peers.wiring.post_orders();
    }
}
