//! One neighbour's BFD session with its addresses: which packets are its own, and where ours go (RFC 5881 and 5883).

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::time::Instant;

use super::ports::{Arrival, Outlet, with_port};
use crate::bfd::{Discard, Report, Session};
use crate::engine::socket_options::least_ttl;
use crate::filter::PeerId;
use crate::neighbor::BfdRequest;
use crate::wire::bfd::{BfdState, MULTIHOP_PORT, Packet, SINGLE_HOP_PORT};

#[derive(Clone, Copy, Debug, Default)]
pub struct Traffic {
    pub sent: u64,
    pub unsent: u64,
    pub received: u64,
    pub discarded: u64,
}

pub struct BfdPeer {
    pub id: PeerId,
    pub request: BfdRequest,
    pub session: Session,
    /// Where the settings leave it open, that of the packets that the peer sends.
    pub is_multihop: bool,
    pub traffic: Traffic,
    pub last_discard: Option<Discard>,
    pub last_send_error: Option<io::Error>,
    /// With port 0.
    pub(super) remote: SocketAddr,
    /// What follows once the session has ended.
    pub(super) successor: Option<Box<BfdRequest>>,
    /// The address that we send from. It does not change while the session is up.
    pub(super) source: Option<IpAddr>,
    pub(super) outlet: Outlet,
    /// What the neighbour was last told, and when it may be told more.
    pub(super) reported: Option<Report>,
    pub(super) next_report: Instant,
    /// Its entry among the timers, which may be earlier than it needs.
    pub(super) due: Option<Instant>,
}

impl BfdPeer {
    pub(super) fn new(id: PeerId, request: BfdRequest, remote: SocketAddr, session: Session, outlet: Outlet) -> Self {
        Self {
            id,
            is_multihop: request.settings.multihop.unwrap_or(false),
            source: request.source,
            request,
            next_report: session.since(),
            session,
            traffic: Traffic::default(),
            last_discard: None,
            last_send_error: None,
            remote,
            successor: None,
            outlet,
            reported: None,
            due: None,
        }
    }

    pub fn local_address(&self) -> Option<IpAddr> {
        self.outlet.local_address()
    }

    /// A session that the peer would no longer recognise says AdminDown first, so that it sees no failure.
    pub(super) fn follow(&mut self, id: PeerId, request: Option<Box<BfdRequest>>, now: Instant) {
        let goes_on = |request: &BfdRequest| {
            let has_same_mode = request.settings.multihop.is_none_or(|is_multihop| is_multihop == self.is_multihop);
            has_same_mode && request.settings.key.as_ref() == self.session.key()
        };
        (self.id, self.reported) = (id, None);
        match request {
            Some(request) if goes_on(&request) && self.session.state() != BfdState::AdminDown => {
                self.session.retime(&request.settings);
                self.request = *request;
            }
            successor => {
                self.session.shut_down(now);
                self.successor = successor;
            }
        }
    }

    /// The packet is `None` if the datagram is malformed.
    pub(super) fn receive(
        &mut self,
        (packet, datagram): (Option<Packet>, &[u8]),
        arrival: &Arrival,
        port: u16,
        now: Instant,
    ) -> Result<(), Discard> {
        let outcome = packet
            .ok_or(Discard::Malformed)
            .and_then(|packet| self.take((packet, datagram), arrival, port == MULTIHOP_PORT, now));
        match outcome {
            Ok(()) => self.traffic.received += 1,
            Err(discard) => (self.traffic.discarded, self.last_discard) = (self.traffic.discarded + 1, Some(discard)),
        }
        outcome
    }

    fn take(
        &mut self,
        (packet, datagram): (Packet, &[u8]),
        arrival: &Arrival,
        is_multihop: bool,
        now: Instant,
    ) -> Result<(), Discard> {
        // The peer may run further sessions with this host, in the other mode or to another of its addresses.
        let is_elsewhere = is_multihop != self.is_multihop
            || self.source.zip(arrival.destination).is_some_and(|(ours, named)| ours != named);
        let is_other = self.session.remote().is_some_and(|known| known.my_discriminator != packet.my_discriminator);
        // Packets to an address of this host come back to a wildcard port.
        let is_our_own = packet.my_discriminator == self.session.discriminator();
        if self.request.settings.multihop == Some(!is_multihop) || is_elsewhere && is_other || is_our_own {
            return Err(Discard::OtherSession);
        }
        let was_up = self.session.state() == BfdState::Up;
        // A session that is up over one hop takes nothing from further away, on either port.
        let is_single_hop = !is_multihop || was_up && !self.is_multihop;
        let hops = if is_single_hop { Some(1) } else { self.request.ttl_security };
        if hops.is_some_and(|hops| arrival.ttl.is_none_or(|ttl| ttl < least_ttl(hops))) {
            return Err(Discard::TooFar);
        }
        self.session.received(&packet, datagram, now)?;
        if !was_up {
            (self.is_multihop, self.source) = (is_multihop, arrival.destination.or(self.source));
        }
        Ok(())
    }

    /// `fallback` is the address to send from if nothing else says.
    pub(super) fn send_due(&mut self, fallback: Option<IpAddr>, now: Instant) {
        while let Some(datagram) = self.session.poll_packet(now) {
            if self.session.remote().is_none() && self.session.state() == BfdState::Down {
                self.source = self.request.source.or(self.source).or(fallback);
                // A peer that has fallen silent hears of it in the mode that it had. After that both are tried.
                let is_searching = self.session.since() < now && self.request.settings.multihop.is_none();
                self.is_multihop ^= is_searching;
            }
            self.send(&datagram);
        }
    }

    pub(super) fn send(&mut self, datagram: &[u8]) {
        let port = if self.is_multihop { MULTIHOP_PORT } else { SINGLE_HOP_PORT };
        self.last_send_error = self.outlet.send(datagram, self.source, with_port(self.remote, port)).err();
        match self.last_send_error {
            None => self.traffic.sent += 1,
            Some(_) => self.traffic.unsent += 1,
        }
    }

    /// What the neighbour has yet to hear.
    pub(super) fn news(&self) -> Option<Report> {
        Some(self.session.report()).filter(|report| Some(*report) != self.reported)
    }
}
