//! A session across a hand-over.

use std::sync::Arc;
use std::time::Instant;

use super::Session;
use crate::session::connection::{Connection, Stage, Timer};
use crate::session::dialer::Dialer;
use crate::session::{ConnectionId, Direction, Negotiated, SessionConfig};
use crate::state::{Clock, SavedHandshake, SavedSession, Unreadable};
use crate::wire::{Capabilities, HEADER_LEN, Open};

impl Session {
    /// The connection that is due a KEEPALIVE, which the caller sends. It is all that a paused session does.
    pub fn take_keepalive(&mut self, now: Instant) -> Option<ConnectionId> {
        let is_due = |(timer, deadline)| timer == Timer::Keepalive && deadline <= now;
        let connection = self.connections.iter_mut().find(|it| it.timers(&self.config).any(is_due))?;
        connection.last_keepalive = now;
        Some(connection.id)
    }

    /// It has no action left.
    pub fn save(&self, clock: Clock) -> SavedSession {
        let as_open = |theirs: &Capabilities| Open { capabilities: theirs.clone(), ..self.config.open(false) }.encode();
        let (next_dial, failed_dials) = self.dialer.save(clock);
        SavedSession {
            is_running: self.running,
            is_restarting: self.restarting,
            falls_back: self.falls_back,
            bfd_allows: self.bfd_allows,
            earlier_open: self.peer_capabilities.as_deref().map(|theirs| as_open(theirs).into()),
            connections: self.connections.iter().map(|connection| save_connection(connection, clock)).collect(),
            next_dial,
            failed_dials,
            last_error: self.last_error.as_ref().map(|(error, time)| (error.clone(), clock.time(*time))),
        }
    }

    pub fn restore(config: SessionConfig, saved: &SavedSession, clock: Clock) -> Result<Self, Unreadable> {
        let earlier_open = saved.earlier_open.as_deref().map(read_open).transpose()?;
        Ok(Self {
            running: saved.is_running,
            restarting: saved.is_restarting,
            falls_back: saved.falls_back,
            bfd_allows: saved.bfd_allows,
            peer_capabilities: earlier_open.map(|open| Box::new(open.capabilities)),
            connections: saved.connections.iter().map(|it| restore_connection(it, clock)).collect::<Result<_, _>>()?,
            dialer: Dialer::restore(saved.next_dial.map(|time| clock.instant(time)), saved.failed_dials),
            last_error: saved.last_error.as_ref().map(|(error, time)| (error.clone(), clock.instant(*time))),
            ..Self::new(config)
        })
    }
}

fn read_open(message: &[u8]) -> Result<Open, Unreadable> {
    let body = message.get(HEADER_LEN..).unwrap_or_default();
    Open::decode(body).map_err(|error| Unreadable(format!("an OPEN is refused: {error}")))
}

fn save_connection(connection: &Connection, clock: Clock) -> SavedHandshake {
    let (stage, negotiated) = (&connection.stage, connection.negotiated());
    let open_sent = match stage {
        Stage::OpenSent(open) => Some(open.encode()),
        _ => negotiated.map(|negotiated| negotiated.local_open.clone()),
    };
    SavedHandshake {
        connection: connection.id.0,
        is_inbound: connection.direction == Direction::Inbound,
        open_sent: open_sent.map(Into::into),
        open_received: negotiated.map(|negotiated| negotiated.peer_open.clone().into()),
        is_keepalive_sent: matches!(stage, Stage::OpenConfirm(_) | Stage::Established(_)),
        is_keepalive_received: matches!(stage, Stage::AwaitingBfd { is_confirmed: true, .. } | Stage::Established(_)),
        opened: clock.time(connection.opened),
        last_heard: clock.time(connection.last_heard),
        last_keepalive: clock.time(connection.last_keepalive),
        blocked_since: connection.blocked_since.map(|since| clock.time(since)),
    }
}

fn restore_connection(saved: &SavedHandshake, clock: Clock) -> Result<Connection, Unreadable> {
    let stage = match (&saved.open_sent, &saved.open_received) {
        (None, _) => Stage::OpenDelayed,
        (Some(ours), None) => Stage::OpenSent(Box::new(read_open(ours)?)),
        (Some(ours), Some(theirs)) => {
            let negotiated = Negotiated::new(&read_open(ours)?, read_open(theirs)?, theirs.to_vec());
            let negotiated = Arc::new(Negotiated { local_open: ours.to_vec(), ..negotiated });
            match (saved.is_keepalive_sent, saved.is_keepalive_received) {
                (false, is_confirmed) => Stage::AwaitingBfd { negotiated, is_confirmed },
                (true, false) => Stage::OpenConfirm(negotiated),
                (true, true) => Stage::Established(negotiated),
            }
        }
    };
    Ok(Connection {
        id: ConnectionId(saved.connection),
        direction: if saved.is_inbound { Direction::Inbound } else { Direction::Outbound },
        stage,
        opened: clock.instant(saved.opened),
        last_heard: clock.instant(saved.last_heard),
        last_keepalive: clock.instant(saved.last_keepalive),
        blocked_since: saved.blocked_since.map(|since| clock.instant(since)),
    })
}
