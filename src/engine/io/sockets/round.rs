//! One round of an I/O thread. It has a slice of time for each kind of work, so timers run on time however much of
//! it there is.

use std::io::ErrorKind;

use tracing::debug;

use super::{Network, Sockets};
use crate::engine::io::socket::{Phase, READ_SIZE, Socket};
use crate::neighbor::{Neighbor, SMALL_INPUT};
use crate::session::{ConnectionId, Session};

/// The most that one socket is offered at a time.
const WRITE_SIZE: usize = 256 << 10;
/// The rounds for which reading may wait while sockets would take more output. Output comes first, as input
/// only makes more of it.
const MAX_ROUNDS_UNREAD: u32 = 16;

impl<N: Network> Sockets<N> {
    pub fn round(&mut self) {
        if !self.is_running() {
            return self.paused_round();
        }

        self.read_small_changes();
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

    pub(super) fn end_gathering(&mut self, is_flooded: bool) {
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
    pub(super) fn write_some(&mut self) {
        self.for_a_slice(|sockets| {
            let id = sockets.to_write_first.pop_front()?;
            sockets.write(id);
            Some(())
        });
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

    /// Reads a little, whatever others have in the shards. A socket that has more then waits for its turn.
    fn read_small_changes(&mut self) {
        self.for_a_slice(|sockets| {
            let id = sockets.to_read_first.pop_front()?;
            let neighbor = sockets.sockets.get(&id).and_then(|socket| sockets.neighbors.get(socket.peer));
            if neighbor.is_some_and(Neighbor::sends_little) {
                sockets.read_up_to(id, SMALL_INPUT);
            } else {
                sockets.to_read.push_back(id);
            }
            Some(())
        });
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
        self.read_up_to(id, READ_SIZE);
    }

    fn read_up_to(&mut self, id: ConnectionId, most: usize) {
        let Some(socket) = self.sockets.get_mut(&id) else { return };
        match socket.read(&mut self.buffer, most) {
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
                ErrorKind::TimedOut | ErrorKind::HostUnreachable | ErrorKind::NetworkUnreachable => {
                    return self.lose_by(Session::timed_out, id, format!("the connection failed: {error}"));
                }
                _ => return self.lose(id, format!("the connection failed: {error}")),
            },
        }
        if socket.is_reading {
            self.to_read.push_back(id);
        }
        self.carry_out();
    }

    pub(super) fn go_on_with_neighbors(&mut self) {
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
