//! One TCP connection: how far it has come, and its timers.

use std::sync::Arc;
use std::time::{Duration, Instant};

use super::{ConnectionId, Direction, Negotiated, SessionConfig, State};
use crate::wire::{Asn, Open};

/// The longest from dialling to TCP's answer, and from there to Established.
pub(super) const HANDSHAKE_TIME: Duration = Duration::from_secs(30);

#[derive(Debug)]
pub(super) enum Stage {
    /// Our OPEN waits for the peer's, which tells which of our two AS numbers it expects, or which families we
    /// can leave out.
    OpenDelayed,
    /// With the OPEN that we sent.
    OpenSent(Box<Open>),
    /// In strict mode, our KEEPALIVE waits for BFD. The peer's may have come.
    AwaitingBfd {
        negotiated: Arc<Negotiated>,
        is_confirmed: bool,
    },
    OpenConfirm(Arc<Negotiated>),
    Established(Arc<Negotiated>),
}

/// Of several that are due, the first in this order is served.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Timer {
    Handshake,
    Hold,
    SendHold,
    Keepalive,
}

#[derive(Debug)]
pub(super) struct Connection {
    pub id: ConnectionId,
    pub direction: Direction,
    pub stage: Stage,
    pub opened: Instant,
    pub last_heard: Instant,
    pub last_keepalive: Instant,
    pub blocked_since: Option<Instant>,
}

impl Connection {
    pub fn new(id: ConnectionId, direction: Direction, stage: Stage, now: Instant) -> Self {
        Self { id, direction, stage, opened: now, last_heard: now, last_keepalive: now, blocked_since: None }
    }

    pub fn state(&self) -> State {
        match self.stage {
            Stage::OpenDelayed => State::Active,
            Stage::OpenSent(_) | Stage::AwaitingBfd { .. } => State::OpenSent,
            Stage::OpenConfirm(_) => State::OpenConfirm,
            Stage::Established(_) => State::Established,
        }
    }

    pub fn is_established(&self) -> bool {
        matches!(self.stage, Stage::Established(_))
    }

    pub fn awaits_bfd(&self) -> bool {
        matches!(self.stage, Stage::AwaitingBfd { .. })
    }

    pub fn negotiated(&self) -> Option<&Arc<Negotiated>> {
        match &self.stage {
            Stage::OpenDelayed | Stage::OpenSent(_) => None,
            Stage::AwaitingBfd { negotiated, .. } | Stage::OpenConfirm(negotiated) | Stage::Established(negotiated) => {
                Some(negotiated)
            }
        }
    }

    /// The AS in the OPEN that we sent.
    pub fn local_as(&self) -> Option<Asn> {
        match &self.stage {
            Stage::OpenSent(open) => Some(open.asn),
            _ => self.negotiated().map(|negotiated| negotiated.local_as),
        }
    }

    /// The timers that are running, and when each ends.
    pub fn timers(&self, config: &SessionConfig) -> impl Iterator<Item = (Timer, Instant)> + use<> {
        let hold_time = self.negotiated().map(|negotiated| negotiated.hold_time).filter(|time| !time.is_zero());
        let send_hold = || self.blocked_since?.checked_add(config.send_hold_time(hold_time?)?);
        [
            (Timer::Handshake, (!self.is_established()).then(|| self.opened + HANDSHAKE_TIME)),
            (Timer::Hold, hold_time.map(|time| self.last_heard + time)),
            (Timer::SendHold, send_hold()),
            (Timer::Keepalive, hold_time.filter(|_| !self.awaits_bfd()).map(|time| self.last_keepalive + time / 3)),
        ]
        .into_iter()
        .filter_map(|(timer, deadline)| Some((timer, deadline?)))
    }
}
