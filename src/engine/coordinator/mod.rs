//! The thread that accepts connections and applies reloads.

pub mod keys;
pub mod listeners;
pub mod refusals;
pub mod roster;

use std::collections::VecDeque;
use std::fmt::Display;
use std::io;
use std::net::SocketAddr;
use std::os::fd::OwnedFd;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use mio::Events;
use tracing::warn;

use super::bfd::ports::{self, Port};
use super::channel::{Permit, PollReceiver, ToBfd, ToCoordinator, ToIo, post};
use super::hand_over::Inheritance;
use super::shared::Shared;
use super::socket_options::enforce_hop_limit;
use super::{ReloadError, ReloadPlan, ReloadSummary, StartError};
use crate::config::{Config, NeighborAddress};
use crate::filter::PeerId;
use crate::history::Timestamp;
use crate::neighbor::Throttle;
use crate::session::ConnectionId;
use crate::state::SavedSocket;
use listeners::{Accepted, Listeners};
use refusals::Md5Watch;
use roster::Roster;

/// The connections that are accepted between two looks at the messages.
const ACCEPTS_IN_A_ROUND: usize = 256;
/// The wait after an accept has failed, as for want of descriptors, or while too many connections are handed on.
const PAUSE: Duration = Duration::from_millis(20);

/// An inbound connection that is unfinished while its permit lives.
struct Handshake {
    peer: PeerId,
    connection: ConnectionId,
    permit: Weak<()>,
}

pub struct Coordinator {
    shared: Arc<Shared>,
    inbox: PollReceiver<ToCoordinator>,
    listeners: Listeners,
    bfd_ports: Vec<Arc<Port>>,
    pub(super) roster: Roster,
    /// For a hand-over, connections wait in the kernel.
    pub(super) is_paused: bool,
    /// The neighbours that have gone idle or away so far.
    pub(super) activity: u64,
    /// Oldest first.
    handshakes: VecDeque<Handshake>,
    handshakes_of_ranges: VecDeque<Handshake>,
    /// Those that their I/O threads were told to close.
    evicted: Vec<Weak<()>>,
    log: Throttle,
    md5: Md5Watch,
    md5_log: Throttle,
}

impl Coordinator {
    /// With an inheritance it is paused, and has no neighbours until they are restored.
    pub fn new(
        shared: Arc<Shared>,
        inbox: PollReceiver<ToCoordinator>,
        inheritance: Option<Inheritance<'_>>,
    ) -> Result<Self, StartError> {
        let (config, is_paused) = (shared.settings.load().config.clone(), inheritance.is_some());
        let Inheritance { listeners, bfd_ports: inherited, next } =
            inheritance.unwrap_or(Inheritance { listeners: Vec::new(), bfd_ports: Vec::new(), next: &config });
        let listeners = Listeners::open(&config, listeners, inbox.poll.registry())?;
        let in_use = ports::open_beside(&config, &inherited)?;
        // Those of the next configuration are opened now, while a refusal still changes nothing.
        let bfd_ports = ports::open_beside(next, &[inherited, in_use.clone()].concat())?;
        shared.bfd.send(ToBfd::Listen(in_use));
        let (mut roster, (handshakes, evicted, log)) = (Roster::new(shared.clone()), Default::default());
        if !is_paused {
            roster.start();
        }
        Ok(Self {
            shared,
            inbox,
            listeners,
            bfd_ports,
            roster,
            is_paused,
            activity: 0,
            handshakes,
            handshakes_of_ranges: VecDeque::new(),
            evicted,
            log,
            md5: Md5Watch::new(),
            md5_log: Throttle::default(),
        })
    }

    pub fn listen_addresses(&self) -> Vec<SocketAddr> {
        self.listeners.addresses()
    }

    pub(super) fn copy_sockets(&self) -> io::Result<Vec<(SavedSocket, OwnedFd)>> {
        let copy = |port: &Arc<Port>| {
            Ok((SavedSocket::Bfd { dropped: port.dropped.load(Relaxed) }, port.socket.try_clone()?.into()))
        };
        self.listeners.copy_sockets().chain(self.bfd_ports.iter().map(copy)).collect()
    }

    pub fn run(mut self) {
        let mut events = Events::with_capacity(64);
        loop {
            let deadline = if self.is_paused { None } else { self.serve() };
            self.inbox.wait(&mut events, deadline);
            while let Ok(message) = self.inbox.messages.try_recv() {
                self.activity += u64::from(matches!(message, ToCoordinator::Idle(..) | ToCoordinator::Gone(_)));
                match message {
                    ToCoordinator::Idle(peer, idleness) => self.roster.note_idleness(peer, idleness),
                    ToCoordinator::Gone(peer) => self.roster.note_gone(peer),
                    ToCoordinator::Reload(config, reply) => post(&reply, self.reload(*config)),
                    ToCoordinator::Plan(config, reply) => {
                        post(&reply, self.plan(*config));
                    }
                    ToCoordinator::Ask(ask) => ask(&mut self),
                    ToCoordinator::Stop => return,
                }
            }
        }
    }

    /// Gives when it is due again.
    fn serve(&mut self) -> Option<Instant> {
        if self.md5.next_look <= Instant::now() {
            self.look_at_md5();
        }
        let next_overdue = self.roster.forget_overdue(Instant::now());
        self.follow_links();
        let again = self.accept_round().map(|wait| Instant::now() + wait);
        [again, self.listeners.next_look(), next_overdue, Some(self.md5.next_look)].into_iter().flatten().min()
    }

    pub(super) fn look_at_md5(&mut self) {
        for fault in self.md5.look(&mut self.roster.refusals) {
            if let Some(suppressed) = self.md5_log.admit(Instant::now()) {
                warn!(suppressed, "the kernel drops TCP segments that are {}", fault.words());
            }
        }
    }

    fn follow_links(&mut self) {
        let (settings, now) = (self.shared.settings.load(), Instant::now());
        let followed = self.listeners.follow_links(&settings.config, self.inbox.poll.registry(), now);
        if let Err(cause) = followed
            && let Some(suppressed) = self.log.admit(now)
        {
            warn!(%cause, suppressed, "cannot listen with the MD5 keys of a link");
        }
    }

    /// Gives the wait until the next round, if connections may be left.
    fn accept_round(&mut self) -> Option<Duration> {
        self.evicted.retain(|permit| permit.strong_count() > 0);
        if self.evicted.len() >= ACCEPTS_IN_A_ROUND {
            return Some(PAUSE);
        }
        for _ in 0..ACCEPTS_IN_A_ROUND {
            match self.listeners.accept()? {
                Ok(accepted) => self.admit(accepted),
                Err(cause) => {
                    if let Some(suppressed) = self.log.admit(Instant::now()) {
                        warn!(%cause, suppressed, "cannot accept");
                    }
                    return Some(PAUSE);
                }
            }
        }
        Some(Duration::ZERO)
    }

    fn admit(&mut self, Accepted { stream, remote, link_local_key }: Accepted) {
        let address = self.roster.identify(remote);
        let hops = match self.roster.vet(address) {
            // It has reached a listener that does not know the keys of its link.
            Ok(settings) if address.is_link_local() && settings.md5_secret != link_local_key => {
                return self.refuse(address, "it is not signed with the MD5 key that it has on this link");
            }
            Ok(settings) => settings.ttl_security,
            Err(cause) => return self.refuse(address, cause),
        };
        match hops.map(|hops| enforce_hop_limit(&stream, address.ip, hops)) {
            Some(Ok(false)) => return self.refuse(address, "it is further away than ttl-security allows"),
            Some(Err(cause)) => return self.refuse(address, cause),
            _ => {}
        }
        let Some((peer, is_dynamic)) = self.roster.admit(address).map(|it| (it.id, it.is_dynamic)) else { return };
        self.make_room(is_dynamic);
        let (connection, permit) = (self.shared.new_connection(), Permit::default());
        self.handshakes(is_dynamic).push_back(Handshake { peer, connection, permit: Arc::downgrade(&permit) });
        self.tell(peer, ToIo::Accepted(peer, connection, stream, permit));
    }

    fn handshakes(&mut self, is_dynamic: bool) -> &mut VecDeque<Handshake> {
        if is_dynamic { &mut self.handshakes_of_ranges } else { &mut self.handshakes }
    }

    fn refuse(&mut self, address: NeighborAddress, cause: impl Display) {
        self.roster.refusals.note(address, cause.to_string(), Timestamp::now());
        if let Some(suppressed) = self.log.admit(Instant::now()) {
            warn!(peer = %address, %cause, suppressed, "a connection was refused");
        }
    }

    /// The oldest handshake of its kind gives way, so that idle connections lock nobody out. All single neighbours may
    /// connect at once.
    fn make_room(&mut self, is_dynamic: bool) {
        let settings = self.shared.settings.load();
        let limit = settings.config.max_handshakes + if is_dynamic { 0 } else { settings.config.neighbors.len() };
        if self.handshakes(is_dynamic).len() >= limit {
            self.handshakes(is_dynamic).retain(|handshake| handshake.permit.strong_count() > 0);
        }
        while self.handshakes(is_dynamic).len() >= limit {
            let Some(oldest) = self.handshakes(is_dynamic).pop_front() else { return };
            self.tell(oldest.peer, ToIo::Evict(oldest.connection));
            self.evicted.push(oldest.permit);
        }
    }

    fn tell(&self, peer: PeerId, message: ToIo) {
        self.shared.io_threads[self.shared.io_thread_of(peer)].send(message);
    }

    fn plan(&self, new: Config) -> Result<ReloadPlan, ReloadError> {
        self.roster.check(&new)?;
        // The new ones are closed again.
        ports::open(&new, &self.bfd_ports)?;
        Ok(self.roster.foresee(new))
    }

    fn reload(&mut self, new: Config) -> Result<ReloadSummary, ReloadError> {
        let old = self.shared.settings.load().config.clone();
        self.roster.check(&new)?;
        let bfd_ports = ports::open(&new, &self.bfd_ports)?;
        self.listeners.replace_keys(&old, &new)?;
        self.shared.bfd.send(ToBfd::Listen(bfd_ports.clone()));
        self.bfd_ports = bfd_ports;
        Ok(self.roster.apply(new))
    }
}
