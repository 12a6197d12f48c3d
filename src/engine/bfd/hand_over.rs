//! The BFD thread's part in a hand-over. It runs on while the rest is paused, and stops only for the last step.

use std::time::Instant;

use super::BfdThread;
use super::peer::{BfdPeer, Traffic};
use super::ports::Outlet;
use crate::bfd::Discard;
use crate::filter::PeerId;
use crate::state::{Clock, Progress, SavedBfd};
use crate::wire::bfd::BfdState;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Mode {
    Running,
    /// The neighbours are told nothing, and the peers are asked to expect few packets.
    Paused,
    /// It touches no socket.
    Frozen {
        since: Instant,
    },
}

impl BfdThread {
    pub(in crate::engine) fn begin_restoring(&mut self) {
        self.mode = Mode::Frozen { since: Instant::now() };
    }

    pub(in crate::engine) fn pause(&mut self) {
        self.enter(Mode::Paused);
    }

    pub(in crate::engine) fn is_slowing(&self) -> bool {
        self.peers.values().any(|peer| peer.session.is_changing_pace())
    }

    /// A session that is ending stays behind.
    pub(in crate::engine) fn freeze(&mut self) -> Progress {
        let clock = Clock(Instant::now());
        self.mode = Mode::Frozen { since: clock.0 };
        let save = |peer: &BfdPeer| {
            let Traffic { sent, unsent, received, discarded } = peer.traffic;
            SavedBfd {
                neighbor: peer.id.0,
                is_multihop: peer.is_multihop,
                source: peer.source,
                source_port: peer.outlet.port,
                packets: [sent, unsent, received, discarded],
                session: peer.session.save(clock),
            }
        };
        Progress {
            connections: Vec::new(),
            bfd: self.peers.values().filter(|peer| peer.session.state() != BfdState::AdminDown).map(save).collect(),
            bfd_discarded: Discard::ALL.map(|it| it.name().to_owned()).into_iter().zip(self.discarded).collect(),
        }
    }

    /// The neighbours have asked for their sessions.
    pub(in crate::engine) fn restore(&mut self, progress: &Progress, clock: Clock) {
        self.mode = Mode::Frozen { since: clock.0 };
        for saved in &progress.bfd {
            let remote = self.remote_of.get(&PeerId(saved.neighbor));
            let Some(peer) = remote.and_then(|remote| self.peers.get_mut(remote)) else { continue };
            let [sent, unsent, received, discarded] = saved.packets;
            peer.traffic = Traffic { sent, unsent, received, discarded };
            (peer.is_multihop, peer.source, peer.outlet) =
                (saved.is_multihop, saved.source, Outlet::new(saved.source_port));
            peer.session.restore(&saved.session, clock);
        }
        self.by_discriminator = self.peers.values().map(|peer| (peer.session.discriminator(), peer.remote)).collect();
        for (discard, count) in Discard::ALL.into_iter().zip(&mut self.discarded) {
            *count = progress.bfd_discarded.iter().find(|(name, _)| name == discard.name()).map_or(0, |it| it.1);
        }
    }

    pub(in crate::engine) fn resume(&mut self) {
        if let Mode::Frozen { since } = self.mode {
            self.excuse(since.elapsed(), Instant::now());
        }
        self.enter(Mode::Running);
    }

    fn enter(&mut self, mode: Mode) {
        self.mode = mode;
        for remote in self.peers.keys().copied().collect::<Vec<_>>() {
            if let Some(peer) = self.peers.get_mut(&remote) {
                peer.session.set_slowed(mode == Mode::Paused);
            }
            self.act(remote, Instant::now());
        }
    }
}
