//! An I/O thread's part in a hand-over.

use std::time::{Duration, Instant};

use bytes::Bytes;

use super::{Network, Sockets};
use crate::engine::io::socket::{Phase, Socket};
use crate::filter::PeerId;
use crate::neighbor::Neighbor;
use crate::session::ConnectionId;
use crate::state::{Clock, Endpoint, SavedNeighbor, SavedStream, Unreadable, Written};
use crate::wire::KEEPALIVE;

/// The time between two looks at the KEEPALIVE timers of a paused thread.
const KEEPALIVE_LOOK: Duration = Duration::from_millis(100);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Mode {
    Running,
    /// It writes what is queued, and KEEPALIVEs.
    Paused {
        next_look: Instant,
    },
    /// It touches no socket.
    Frozen,
}

/// A neighbour whose streams have yet to get their `output`.
pub struct SavedPeer<Ticket> {
    pub neighbor: SavedNeighbor,
    /// These two are by stream.
    pub output: Vec<Vec<Bytes>>,
    pub tickets: Vec<Ticket>,
}

/// The old thread.
impl<N: Network> Sockets<N> {
    pub fn is_running(&self) -> bool {
        self.mode == Mode::Running
    }

    pub fn pause(&mut self) {
        (self.mode, self.neighbors.is_paused) = (Mode::Paused { next_look: self.network.now() }, true);
    }

    pub(super) fn paused_round(&mut self) {
        if let Mode::Paused { next_look } = self.mode {
            let now = self.read_clock();
            if next_look <= now {
                self.mode = Mode::Paused { next_look: now + KEEPALIVE_LOOK };
                for id in self.neighbors.take_keepalives() {
                    self.send(id, Bytes::from_static(&KEEPALIVE));
                }
            }
            self.end_gathering(false);
            self.write_some();
        }
        self.go_on_with_neighbors();
    }

    pub(super) fn paused_deadline(&self) -> Option<Instant> {
        match self.mode {
            _ if self.neighbors.have_work() => Some(self.network.now()),
            Mode::Paused { .. } if self.has_output() => Some(self.network.now()),
            Mode::Paused { next_look } => Some(next_look),
            Mode::Running | Mode::Frozen => None,
        }
    }

    /// A connection that only waits for its NOTIFICATION to be read stays behind.
    pub fn save(&self, id: PeerId, clock: Clock) -> Option<SavedPeer<N::Ticket>> {
        let neighbor = self.neighbors.get(id)?;
        let sockets: Vec<_> = neighbor.connections().iter().filter_map(|it| self.sockets.get(&it.id)).collect();
        let stream = |socket: &&Socket<N::Stream>| {
            debug_assert_eq!(socket.connection.unsent(), socket.queue.octets() as u64);
            SavedStream {
                connection: socket.connection.id.0,
                local: Endpoint(socket.connection.local),
                remote: Endpoint(socket.connection.remote),
                input: socket.partial.clone().into(),
                output: Vec::new(),
                written: socket.connection.written(),
            }
        };
        Some(SavedPeer {
            neighbor: neighbor.save(sockets.iter().map(stream).collect(), clock, &self.neighbors.context),
            output: sockets.iter().map(|socket| socket.queue.slices().cloned().collect()).collect(),
            tickets: sockets.iter().map(|socket| N::ticket(&socket.stream)).collect(),
        })
    }

    pub fn freeze(&mut self) -> Vec<Written> {
        self.mode = Mode::Frozen;
        let progress = |Socket { peer, connection, .. }: &Socket<N::Stream>| Written {
            neighbor: peer.0,
            connection: connection.id.0,
            queued: connection.written() + connection.unsent(),
            written: connection.written(),
        };
        self.sockets.values().filter(|socket| socket.phase != Phase::Closing).map(progress).collect()
    }

    pub fn resume(&mut self) {
        (self.mode, self.neighbors.is_paused, self.neighbors.context.is_restoring) = (Mode::Running, false, false);
        for socket in self.sockets.values_mut() {
            socket.list_for_writing(&mut self.to_write);
        }
        self.neighbors.have_all_act();
    }
}

/// The new thread.
impl<N: Network> Sockets<N> {
    /// Comes before its neighbours do.
    pub fn begin_restoring(&mut self) {
        (self.mode, self.neighbors.is_paused, self.neighbors.context.is_restoring) = (Mode::Frozen, true, true);
    }

    /// `streams` are those of the record, each with its unsent output.
    pub fn restore(
        &mut self,
        saved: &SavedNeighbor,
        streams: impl Iterator<Item = (N::Stream, Vec<Bytes>)>,
        clock: Clock,
    ) -> Result<(), Unreadable> {
        let (id, unknown) = (PeerId(saved.id), || Unreadable::new("it has a neighbour that its head lacks"));
        self.read_clock();
        self.neighbors.with(id, |neighbor, context| neighbor.restore(saved, clock, context)).ok_or_else(unknown)??;
        let neighbor = self.neighbors.get(id).ok_or_else(unknown)?;
        for ((connection, saved), (stream, output)) in neighbor.connections().iter().zip(&saved.streams).zip(streams) {
            let mut socket = Socket::new(stream, id, connection.clone(), None);
            if neighbor.established.as_ref().is_some_and(|established| established.connection.id == connection.id) {
                socket.phase = Phase::Established;
            }
            socket.partial = saved.input.to_vec();
            for slice in output {
                socket.queue.push(slice, false);
            }
            self.sockets.insert(connection.id, socket);
        }
        self.carry_out();
        Ok(())
    }

    pub fn attach_restored(&mut self) {
        for id in self.neighbors.iter().map(|neighbor| neighbor.id).collect::<Vec<_>>() {
            self.with_neighbor(id, Neighbor::attach_restored);
        }
    }

    pub fn streams(&mut self) -> impl Iterator<Item = (ConnectionId, &mut N::Stream)> {
        self.sockets.iter_mut().map(|(id, socket)| (*id, &mut socket.stream))
    }

    pub fn catch_up(&mut self, progress: &Written) -> Result<(), Unreadable> {
        let at_odds = || Unreadable::new("what was written does not fit what was queued");
        let socket = self.sockets.get_mut(&ConnectionId(progress.connection)).ok_or_else(at_odds)?;
        let (connection, queue) = (&socket.connection, &mut socket.queue);
        let added = progress.queued.checked_sub(connection.written() + connection.unsent()).ok_or_else(at_odds)?;
        for _ in 0..added as usize / KEEPALIVE.len() {
            connection.note_queued(KEEPALIVE.len());
            queue.push(Bytes::from_static(&KEEPALIVE), false);
        }
        let written = progress.written.checked_sub(connection.written()).filter(|it| *it <= connection.unsent());
        let written = written.ok_or_else(at_odds)? as usize;
        queue.advance(written);
        self.neighbors.wrote(socket.peer, connection, written, false);
        Ok(())
    }
}
