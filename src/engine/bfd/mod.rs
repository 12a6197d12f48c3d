//! The thread that runs every BFD session. It shares no work with the others, so its timers never wait for routes.

mod hand_over;
mod peer;
pub mod ports;

use std::collections::BTreeSet;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::time::{Duration, Instant};

use foldhash::HashMap;
use mio::unix::SourceFd;
use mio::{Events, Interest, Token};
use tracing::{debug, error};

use hand_over::Mode;
pub use peer::BfdPeer;
use ports::{Arrival, Outlet, Port, SOURCE_PORTS};

use super::channel::{PollReceiver, ToBfd, ToNeighbors};
use super::links;
use super::shared::Shared;
use crate::bfd::{Discard, Session};
use crate::config::NeighborAddress;
use crate::filter::PeerId;
use crate::neighbor::BfdRequest;
use crate::wire::bfd::{BfdState, Packet};

/// The packets that are taken from one port between two looks at the timers.
const PACKETS_IN_A_ROUND: usize = 16_384;
/// A neighbour hears of its session no more often, however its packets flap.
const REPORT_INTERVAL: Duration = Duration::from_millis(10);
/// A round that begins later than this after it was due means that the machine has not run us.
const STALL: Duration = Duration::from_millis(20);
const NICENESS: i32 = -10;

pub struct BfdThread {
    /// The time that it has spent awake.
    pub busy: Duration,
    /// In the order of [`Discard::ALL`].
    pub discarded: [u64; Discard::ALL.len()],
    mode: Mode,
    shared: Arc<Shared>,
    inbox: PollReceiver<ToBfd>,
    ports: Vec<Arc<Port>>,
    peers: HashMap<SocketAddr, BfdPeer>,
    remote_of: HashMap<PeerId, SocketAddr>,
    by_discriminator: HashMap<u32, SocketAddr>,
    timers: BTreeSet<(Instant, SocketAddr)>,
    next_port: std::iter::Cycle<std::ops::RangeInclusive<u16>>,
}

impl BfdThread {
    pub(super) fn new(shared: Arc<Shared>, inbox: PollReceiver<ToBfd>) -> Self {
        let (busy, discarded, ports, peers, remote_of, by_discriminator, timers) = Default::default();
        let next_port = SOURCE_PORTS.cycle();
        Self {
            busy,
            discarded,
            mode: Mode::Running,
            shared,
            inbox,
            ports,
            peers,
            remote_of,
            by_discriminator,
            timers,
            next_port,
        }
    }

    pub fn peers(&self) -> impl Iterator<Item = &BfdPeer> {
        self.peers.values()
    }

    /// A neighbour whose session is up at an address of ours that `listen` lacks, with that address.
    pub fn stranded(&self) -> Option<(NeighborAddress, IpAddr)> {
        let listen = self.shared.settings.load().config.listen.clone();
        let up = self.peers().filter(|peer| peer.session.state() == BfdState::Up);
        let mut ends = up.filter_map(|peer| Some((peer.request.address, peer.source?)));
        ends.find(|(_, ours)| !listen.iter().any(|address| ports::receives(address.ip(), *ours)))
    }

    pub(super) fn run(mut self) {
        raise_priority();
        let (mut events, mut has_input, mut now) = (Events::with_capacity(16), false, Instant::now());
        loop {
            let deadline = match self.mode {
                Mode::Frozen { .. } => None,
                _ if has_input => Some(now),
                _ => self.timers.first().map(|(due, _)| now.max(*due)),
            };
            self.inbox.wait(&mut events, deadline);
            now = Instant::now();
            if let Some(absence) = deadline.map(|due| now.saturating_duration_since(due)).filter(|it| *it > STALL) {
                self.excuse(absence, now);
            }
            for _ in 0..self.inbox.messages.len() {
                match self.inbox.messages.try_recv() {
                    Ok(ToBfd::Listen(ports)) => self.listen(ports),
                    Ok(ToBfd::Request(id, request)) => self.follow(id, request, now),
                    Ok(ToBfd::Ask(ask)) => ask(&mut self),
                    Ok(ToBfd::Stop) if self.is_frozen() => return,
                    Ok(ToBfd::Stop) => return self.stop(now),
                    Err(_) => break,
                }
            }
            if self.is_frozen() {
                continue;
            }
            // All that arrived before `now` is taken first, so a timer is never judged on an unread packet.
            has_input = self.receive();
            while let Some(&(due, remote)) = self.timers.first().filter(|(due, _)| *due <= now) {
                self.timers.remove(&(due, remote));
                self.tick(remote, now);
            }
            self.busy += now.elapsed();
        }
    }

    fn is_frozen(&self) -> bool {
        matches!(self.mode, Mode::Frozen { .. })
    }

    fn excuse(&mut self, absence: Duration, now: Instant) {
        for peer in self.peers.values_mut() {
            peer.session.excuse(absence, now);
        }
    }

    fn listen(&mut self, ports: Vec<Arc<Port>>) {
        let registry = self.inbox.poll.registry();
        for port in &self.ports {
            // It fails only for one whose registration failed, which the log has.
            let _ = registry.deregister(&mut SourceFd(&port.socket.as_raw_fd()));
        }
        for port in &ports {
            // Any event has every port tried.
            if let Err(cause) = registry.register(&mut SourceFd(&port.socket.as_raw_fd()), Token(0), Interest::READABLE)
            {
                error!(address = %port.address, %cause, "cannot wait for BFD packets");
            }
        }
        self.ports = ports;
    }

    fn follow(&mut self, id: PeerId, request: Option<Box<BfdRequest>>, now: Instant) {
        let remote = request.as_deref().and_then(remote_of);
        let earlier = self.remote_of.remove(&id).filter(|earlier| Some(*earlier) != remote);
        // A new neighbour at the same address may have spoken first.
        if let Some(peer) = earlier.and_then(|earlier| self.peers.get_mut(&earlier)).filter(|peer| peer.id == id) {
            peer.follow(id, None, now);
            let remote = peer.remote;
            self.act(remote, now);
        }
        let Some((remote, request)) = remote.zip(request) else { return };
        self.remote_of.insert(id, remote);
        match self.peers.get_mut(&remote) {
            Some(peer) => peer.follow(id, Some(request), now),
            None => self.begin(id, *request, remote, now),
        }
        self.act(remote, now);
    }

    fn begin(&mut self, id: PeerId, request: BfdRequest, remote: SocketAddr, now: Instant) {
        let mut discriminator = 0;
        while discriminator == 0 || self.by_discriminator.contains_key(&discriminator) {
            discriminator = fastrand::u32(..);
        }
        self.by_discriminator.insert(discriminator, remote);
        let mut session = Session::new(&request.settings, discriminator, fastrand::Rng::new(), now);
        session.set_slowed(self.mode == Mode::Paused);
        let outlet = Outlet::new(self.next_port.next().expect("a cycle has no end"));
        self.peers.insert(remote, BfdPeer::new(id, request, remote, session, outlet));
    }

    /// Says whether packets may be left.
    fn receive(&mut self) -> bool {
        let (mut buffer, mut has_more) = ([0; 1 + u8::MAX as usize], false);
        'ports: for index in 0..self.ports.len() {
            for _ in 0..PACKETS_IN_A_ROUND {
                let port = &self.ports[index];
                let arrival = match port.receive(&mut buffer) {
                    Ok(arrival) => arrival,
                    Err(error) if error.kind() == io::ErrorKind::WouldBlock => continue 'ports,
                    Err(_) => {
                        self.discarded[Discard::Malformed as usize] += 1;
                        continue;
                    }
                };
                self.discarded[Discard::Overflow as usize] += u64::from(arrival.overflow);
                if let Err(discard) = self.take(&buffer[..arrival.length], &arrival, port.address.port()) {
                    self.discarded[discard as usize] += 1;
                }
            }
            has_more = true;
        }
        has_more
    }

    fn take(&mut self, datagram: &[u8], arrival: &Arrival, port: u16) -> Result<(), Discard> {
        let (packet, now) = (Packet::decode(datagram), Instant::now());
        // RFC 5880, section 6.8.6.
        let named = packet.and_then(|packet| self.by_discriminator.get(&packet.your_discriminator));
        let remote = named.copied().unwrap_or(arrival.remote);
        self.peers.get_mut(&remote).ok_or(Discard::Stranger)?.receive((packet, datagram), arrival, port, now)?;
        self.act(remote, now);
        Ok(())
    }

    fn tick(&mut self, remote: SocketAddr, now: Instant) {
        if let Some(peer) = self.peers.get_mut(&remote) {
            peer.due = None;
            peer.session.tick(now);
            self.act(remote, now);
        }
    }

    /// Sends what is due to the peer and to its neighbour, and notes when to look again.
    fn act(&mut self, remote: SocketAddr, now: Instant) {
        if self.is_frozen() {
            return;
        }
        let fallback = self.only_address_for(remote);
        let Some(peer) = self.peers.get_mut(&remote) else { return };
        peer.send_due(fallback, now);
        if peer.session.has_ended() {
            return self.end(remote, now);
        }
        let news = |peer: &BfdPeer| peer.news().filter(|_| self.mode == Mode::Running);
        if let Some(report) = news(peer).filter(|_| peer.next_report <= now) {
            self.shared.tell_neighbors(peer.id, ToNeighbors::Bfd(peer.id, peer.request.address, report));
            peer.session.forget_failure();
            (peer.reported, peer.next_report) = (Some(peer.session.report()), now + REPORT_INTERVAL);
        }
        let next = peer.session.next_deadline().into_iter().chain(news(peer).map(|_| peer.next_report)).min();
        if let Some(next) = next.filter(|next| peer.due.is_none_or(|due| *next < due)) {
            if let Some(outdated) = peer.due.replace(next) {
                self.timers.remove(&(outdated, remote));
            }
            self.timers.insert((next, remote));
        }
    }

    fn end(&mut self, remote: SocketAddr, now: Instant) {
        let Some(peer) = self.peers.remove(&remote) else { return };
        self.by_discriminator.remove(&peer.session.discriminator());
        if let Some(due) = peer.due {
            self.timers.remove(&(due, remote));
        }
        if let Some(request) = peer.successor {
            self.begin(peer.id, *request, remote, now);
            self.act(remote, now);
        }
    }

    /// Answers can come only to an address that we listen on.
    fn only_address_for(&self, remote: SocketAddr) -> Option<IpAddr> {
        let mut addresses =
            self.ports.iter().map(|port| port.address.ip()).filter(|ip| ip.is_ipv4() == remote.is_ipv4());
        addresses.next().filter(|first| !first.is_unspecified() && addresses.all(|other| other == *first))
    }

    fn stop(&mut self, now: Instant) {
        for peer in self.peers.values_mut() {
            for datagram in peer.session.last_words(now) {
                peer.send(&datagram);
            }
        }
    }
}

/// With port 0. `None` for a link-local neighbour whose link is not known yet.
fn remote_of(request: &BfdRequest) -> Option<SocketAddr> {
    match (request.address.ip, request.link) {
        (IpAddr::V6(ip), Some(link)) => Some(std::net::SocketAddrV6::new(ip, 0, 0, link).into()),
        _ => links::socket_address(request.address, 0).ok(),
    }
}

/// Of this thread alone, where `RLIMIT_NICE` allows it.
fn raise_priority() {
    // SAFETY: it takes no pointer.
    if unsafe { libc::setpriority(libc::PRIO_PROCESS, 0, NICENESS) } != 0 {
        debug!(cause = %io::Error::last_os_error(), "the BFD thread keeps its priority");
    }
}
