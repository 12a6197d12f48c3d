//! One neighbour's connections, from the first dial to the last NOTIFICATION (RFC 4271, section 8).

mod saved;

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::connection::{Connection, HANDSHAKE_TIME, Stage, Timer};
use super::dialer::Dialer;
use super::{Action, ConnectionId, Direction, Down, Negotiated, SessionConfig, State};
use crate::config::PeerAs;
use crate::wire::{
    Asn, Capabilities, Cease, Frame, KEEPALIVE, MAX_MESSAGE, MessageType, Notification, Open, OpenError,
};

const MAX_UNFINISHED: usize = 2;
/// A session that ends sooner counts as a failed dial, so that a flapping neighbour is dialled ever less often.
const STABLE_AFTER: Duration = Duration::from_secs(30);

/// How a connection ends.
enum Ending {
    /// With no NOTIFICATION either way.
    Silent(String),
    TimedOut(String),
    Sent(Notification),
    /// We send this, and know more about the cause than it says.
    Explained(Notification, String),
    Received(Notification),
    /// BFD has failed, and with `is_final` the peer's forwarding too.
    BfdDown {
        cause: String,
        is_final: bool,
    },
}

#[derive(Debug)]
pub struct Session {
    config: SessionConfig,
    running: bool,
    restarting: bool,
    /// BFD is up, or the peer has switched it off.
    bfd_allows: bool,
    /// The peer has refused our first AS, so we dial under the other (RFC 7705, section 4.2).
    falls_back: bool,
    /// Those of the last OPEN since the last session, if the peer may not read long ones. An OPEN of ours that would be
    /// long leaves out what they have no use for.
    peer_capabilities: Option<Box<Capabilities>>,
    /// Oldest first. At most one is past OpenSent.
    connections: Vec<Connection>,
    dialer: Dialer,
    actions: VecDeque<Action>,
    last_error: Option<(String, Instant)>,
}

impl Session {
    pub fn new(config: SessionConfig) -> Self {
        Self {
            config,
            running: false,
            restarting: false,
            bfd_allows: false,
            falls_back: false,
            peer_capabilities: None,
            connections: Vec::new(),
            dialer: Dialer::default(),
            actions: VecDeque::new(),
            last_error: None,
        }
    }

    pub fn start(&mut self, now: Instant) {
        if !std::mem::replace(&mut self.running, true) && !self.config.passive {
            self.dialer.forget_failures();
            self.actions.push_back(self.dialer.dial(now));
        }
    }

    /// Closes every connection and stays Idle until [`Self::start`].
    pub fn stop(&mut self, notification: Notification, now: Instant) {
        self.running = false;
        self.reset(notification, now);
    }

    /// As [`Self::stop`], and neither side retains routes.
    pub fn stop_hard(&mut self, notification: Notification, now: Instant) {
        self.stop(notification.into_hard_reset(), now);
    }

    /// Closes every connection and goes on.
    ///
    /// Here and in [`Self::fail`], a Hard Reset is unwrapped for a peer that did not set the N bit.
    pub fn reset(&mut self, notification: Notification, now: Instant) {
        while let Some(id) = self.connections.first().map(|connection| connection.id) {
            self.end(id, Ending::Sent(notification.clone()), now);
        }
        self.actions.extend(self.dialer.cancel());
        self.dialer.forget_failures();
        self.steer_dialer(now);
    }

    /// Resets the session if our OPEN changes, or the peer's AS is no longer allowed. Anything else takes effect in place.
    pub fn reconfigure(&mut self, config: SessionConfig, now: Instant) {
        let old = std::mem::replace(&mut self.config, config);
        let mut agreed = self.connections.iter().filter_map(Connection::negotiated);
        if old.offers_like(&self.config) && agreed.all(|negotiated| self.config.admits(negotiated.peer_as)) {
            self.release_for_bfd(now);
            self.steer_dialer(now);
        } else {
            self.falls_back = false;
            self.reset(Notification::cease(Cease::ConfigChange), now);
        }
    }

    /// Sets the R bit of later OPENs.
    pub fn set_restarting(&mut self, restarting: bool) {
        self.restarting = restarting;
    }

    /// Says whether strict mode lets a handshake finish.
    pub fn set_bfd_allows(&mut self, allows: bool, now: Instant) {
        self.bfd_allows = allows;
        self.release_for_bfd(now);
    }

    /// Ends the session, or a handshake in strict mode. With `is_final`, neither side retains routes (RFC 5882, section 4.3).
    pub fn bfd_failed(&mut self, cause: String, is_final: bool, now: Instant) {
        let depends =
            |it: &&Connection| it.is_established() || it.negotiated().is_some_and(|it| self.config.requires_bfd(it));
        if let Some(id) = self.connections.iter().find(depends).map(|connection| connection.id) {
            self.end(id, Ending::BfdDown { cause, is_final }, now);
            self.steer_dialer(now);
        }
    }

    pub fn connected(&mut self, id: ConnectionId, direction: Direction, now: Instant) {
        if self.connection(id).is_some() {
            return;
        }
        if direction == Direction::Outbound {
            self.dialer.finished();
        }
        // An OPEN on a late dial of ours would look to the peer as if we had restarted.
        let late = direction == Direction::Outbound && self.established().is_some();
        if late || !self.running {
            let cause = if late { Cease::Collision } else { Cease::ConnectionRejected };
            self.actions.extend([Action::Send(id, Notification::cease(cause).encode()), Action::Close(id)]);
            return;
        }
        self.make_room(now);
        let stage = match (self.config.alias(), direction) {
            (alias, Direction::Inbound) if alias.is_some() || self.config.open(false).is_long() => Stage::OpenDelayed,
            (Some(alias), Direction::Outbound) if self.falls_back => self.send_open(id, alias),
            _ => self.send_open(id, self.config.local_as),
        };
        self.connections.reserve_exact(1);
        self.connections.push(Connection::new(id, direction, stage, now));
        self.steer_dialer(now);
    }

    pub fn connect_failed(&mut self, reason: String, now: Instant) {
        if self.dialer.is_dialling() {
            self.last_error = Some((reason, now));
            self.dialer.finished();
            self.steer_dialer(now);
        }
    }

    /// TCP has ended the connection.
    pub fn closed(&mut self, id: ConnectionId, reason: String, now: Instant) {
        self.end(id, Ending::Silent(reason), now);
        self.steer_dialer(now);
    }

    /// As [`Self::closed`], where TCP has given up on the peer.
    pub fn timed_out(&mut self, id: ConnectionId, reason: String, now: Instant) {
        self.end(id, Ending::TimedOut(reason), now);
        self.steer_dialer(now);
    }

    /// The caller found a fatal error in what arrived.
    pub fn fail(&mut self, id: ConnectionId, notification: Notification, now: Instant) {
        self.end(id, Ending::Sent(notification), now);
        self.steer_dialer(now);
    }

    pub fn received(&mut self, id: ConnectionId, frame: Frame<'_>, now: Instant) {
        let Some(connection) = self.connections.iter_mut().find(|connection| connection.id == id) else { return };
        connection.last_heard = now;
        if frame.kind == MessageType::Open {
            let short = Open::decode(frame.body).ok().filter(|_| !Open::has_long_form(frame.body));
            self.peer_capabilities = short.map(|open| Box::new(open.capabilities));
        }
        match (&connection.stage, frame.kind) {
            (_, MessageType::Notification) => {
                let (received, bad_as) = (Notification::decode(frame.body), Notification::open(OpenError::BadPeerAs));
                if (received.code, received.subcode) == (bad_as.code, bad_as.subcode) {
                    self.falls_back = connection.local_as() == Some(self.config.local_as);
                }
                self.end(id, Ending::Received(received), now);
            }
            (Stage::OpenDelayed, MessageType::Open) => {
                self.send_delayed_open(id, frame);
                self.received(id, frame, now);
            }
            (Stage::OpenSent(local), MessageType::Open) => match accept_open(&self.config, local, frame) {
                Ok(negotiated) => self.confirm(id, negotiated, now),
                Err(ending) => self.end(id, ending, now),
            },
            (Stage::AwaitingBfd { negotiated, .. }, MessageType::Keepalive) => {
                connection.stage = Stage::AwaitingBfd { negotiated: negotiated.clone(), is_confirmed: true };
            }
            (Stage::OpenConfirm(negotiated), MessageType::Keepalive) => {
                let negotiated = negotiated.clone();
                self.establish(id, negotiated, now);
            }
            (Stage::Established(_), MessageType::Keepalive | MessageType::Update | MessageType::RouteRefresh) => {}
            (stage, kind) => {
                // RFC 6608, section 4.
                let subcode = match stage {
                    Stage::OpenDelayed => 0,
                    Stage::OpenSent(_) | Stage::AwaitingBfd { .. } => 1,
                    Stage::OpenConfirm(_) => 2,
                    Stage::Established(_) => 3,
                };
                let error = Notification::new(Notification::STATE_MACHINE_ERROR, subcode).with_data(&[kind as u8]);
                self.end(id, Ending::Explained(error, format!("the peer sent {kind}")), now);
            }
        }
        self.steer_dialer(now);
    }

    /// Restarts the hold timer: a message arrived on the established connection, or the caller is not reading it.
    #[inline]
    pub fn heard(&mut self, now: Instant) {
        if let Some(connection) = self.established_mut() {
            connection.last_heard = now;
        }
    }

    /// The established connection takes no more octets. Starts the send hold timer, unless it is running.
    pub fn output_blocked(&mut self, now: Instant) {
        if let Some(connection) = self.established_mut() {
            connection.blocked_since.get_or_insert(now);
        }
    }

    /// The established connection took some octets, however few. Stops the send hold timer.
    pub fn output_flowing(&mut self, _now: Instant) {
        if let Some(connection) = self.established_mut() {
            connection.blocked_since = None;
        }
    }

    /// Serves the timers that are due; harmless at any other time.
    pub fn tick(&mut self, now: Instant) {
        while let Some((id, timer)) = self.due_timer(now) {
            let expired = |code| Notification::new(code, 0);
            let ending = match timer {
                Timer::Keepalive => {
                    self.send_keepalive(id, now);
                    continue;
                }
                Timer::Handshake | Timer::Hold if self.connection(id).is_some_and(Connection::awaits_bfd) => {
                    Ending::Explained(
                        Notification::cease(Cease::BfdDown),
                        "BFD did not come up, and the mode is strict".into(),
                    )
                }
                Timer::Handshake => Ending::Explained(
                    expired(Notification::HOLD_TIMER_EXPIRED),
                    format!("the peer did not finish the handshake in {} s", HANDSHAKE_TIME.as_secs()),
                ),
                Timer::Hold => Ending::Sent(expired(Notification::HOLD_TIMER_EXPIRED)),
                Timer::SendHold => Ending::Explained(
                    expired(Notification::SEND_HOLD_TIMER_EXPIRED),
                    "the peer has stopped reading".into(),
                ),
            };
            self.end(id, ending, now);
        }
        if self.dialer.deadline().is_some_and(|deadline| deadline <= now) {
            let abort = self.dialer.cancel();
            if abort.is_some() {
                self.last_error = Some((format!("no answer to our connection in {} s", HANDSHAKE_TIME.as_secs()), now));
            }
            self.actions.push_back(abort.unwrap_or_else(|| self.dialer.dial(now)));
        }
        self.steer_dialer(now);
    }

    /// [`Self::heard`] and [`Self::output_flowing`] only ever make it later.
    pub fn next_deadline(&self) -> Option<Instant> {
        let timers = self.connections.iter().flat_map(|connection| connection.timers(&self.config));
        timers.map(|(_, deadline)| deadline).chain(self.dialer.deadline()).min()
    }

    pub fn poll_action(&mut self) -> Option<Action> {
        self.actions.pop_front()
    }

    #[cfg(any(test, fuzzing))]
    pub fn config(&self) -> &SessionConfig {
        &self.config
    }

    pub fn state(&self) -> State {
        match self.connections.iter().map(Connection::state).max() {
            Some(state) => state,
            None if !self.running => State::Idle,
            None if self.dialer.is_dialling() => State::Connect,
            None => State::Active,
        }
    }

    pub fn established(&self) -> Option<(ConnectionId, &Arc<Negotiated>)> {
        let connection = self.connections.iter().find(|connection| connection.is_established())?;
        Some((connection.id, connection.negotiated()?))
    }

    /// Why the last connection or dial failed. It outlasts the next success.
    pub fn last_error(&self) -> Option<&str> {
        self.last_error.as_ref().map(|(error, _)| error.as_str())
    }

    pub fn last_error_time(&self) -> Option<Instant> {
        self.last_error.as_ref().map(|(_, time)| *time)
    }

    /// The longest message that may arrive next on the connection.
    pub fn max_receive(&self, id: ConnectionId) -> usize {
        self.connection(id).and_then(Connection::negotiated).map_or(MAX_MESSAGE, |negotiated| negotiated.max_receive)
    }

    fn connection(&self, id: ConnectionId) -> Option<&Connection> {
        self.connections.iter().find(|connection| connection.id == id)
    }

    fn established_mut(&mut self) -> Option<&mut Connection> {
        self.connections.iter_mut().find(|connection| connection.is_established())
    }

    fn due_timer(&self, now: Instant) -> Option<(ConnectionId, Timer)> {
        self.connections.iter().find_map(|connection| {
            let (timer, _) = connection.timers(&self.config).find(|(_, deadline)| *deadline <= now)?;
            Some((connection.id, timer))
        })
    }

    fn send_open(&mut self, id: ConnectionId, asn: Asn) -> Stage {
        let mut open = Open { asn, ..self.config.open(self.restarting) };
        if let Some(theirs) = self.peer_capabilities.as_deref().filter(|_| open.is_long()) {
            let families = theirs.spoken_families();
            // An OPEN that names no family would offer IPv4 unicast.
            let first = open.capabilities.families.iter().take(1).collect();
            let has_common = !(families & open.capabilities.families).is_empty();
            open.capabilities.retain(if has_common { families } else { first });
            if open.is_long() {
                open.capabilities.retain_answered(theirs);
            }
        }
        self.actions.push_back(Action::Send(id, open.encode()));
        Stage::OpenSent(Box::new(open))
    }

    /// A peer in one of our two AS numbers is answered with that one.
    fn send_delayed_open(&mut self, id: ConnectionId, peer_open: Frame<'_>) {
        let shared = Open::decode(peer_open.body).ok().map(|open| open.asn).filter(|asn| self.config.is_ours(*asn));
        let stage = self.send_open(id, shared.unwrap_or(self.config.local_as));
        self.set_stage(id, stage);
    }

    fn send_keepalive(&mut self, id: ConnectionId, now: Instant) {
        if let Some(connection) = self.connections.iter_mut().find(|connection| connection.id == id) {
            connection.last_keepalive = now;
            self.actions.push_back(Action::Send(id, KEEPALIVE.to_vec()));
        }
    }

    /// We dial unless a connection of ours is under way or the peer has sent a valid OPEN on one of its own.
    fn steer_dialer(&mut self, now: Instant) {
        let promising = |it: &Connection| it.direction == Direction::Outbound || it.negotiated().is_some();
        if self.running && !self.config.passive && !self.connections.iter().any(promising) {
            self.dialer.plan(self.config.connect_retry, now);
        } else {
            self.actions.extend(self.dialer.cancel());
        }
    }

    /// A newcomer displaces the oldest connection that has said nothing, by preference one that the peer opened.
    fn make_room(&mut self, now: Instant) {
        let unfinished = self.connections.iter().filter(|connection| !connection.is_established());
        if unfinished.clone().count() >= MAX_UNFINISHED
            && let Some(idle) = unfinished.min_by_key(|it| (it.state(), it.direction == Direction::Outbound))
        {
            let rejected = Notification::cease(Cease::ConnectionRejected);
            self.end(idle.id, Ending::Explained(rejected, "too many unfinished connections".into()), now);
        }
    }

    /// A valid OPEN has arrived on `id`: settles any collision (RFC 4271, section 6.8) and answers.
    fn confirm(&mut self, id: ConnectionId, negotiated: Negotiated, now: Instant) {
        let collision = || Ending::Sent(Notification::cease(Cease::Collision));
        // The higher identifier's connection stays, or the higher AS's (RFC 6286, section 2.3).
        let ours_stays = (self.config.router_id, negotiated.local_as) > (negotiated.peer_id, negotiated.peer_as);
        let preferred = if ours_stays { Direction::Outbound } else { Direction::Inbound };
        let direction = self.connection(id).map(|connection| connection.direction);
        if let Some(rival) = self.connections.iter().find(|rival| rival.negotiated().is_some()) {
            match &rival.stage {
                // RFC 4724, section 4.2.
                Stage::Established(old) if old.restarts_gracefully() => {
                    self.end(rival.id, Ending::Silent("the peer restarted and opened a new connection".into()), now);
                }
                Stage::Established(_) => return self.end(id, collision(), now),
                _ if rival.direction == preferred && direction != Some(preferred) => {
                    return self.end(id, collision(), now);
                }
                // Also where the peer opened both: it has given up the one on which it spoke first.
                _ => self.end(rival.id, collision(), now),
            }
        }
        self.set_stage(id, Stage::AwaitingBfd { negotiated: Arc::new(negotiated), is_confirmed: false });
        self.release_for_bfd(now);
    }

    /// Answers the peer's OPEN, unless strict mode still holds that back.
    fn release_for_bfd(&mut self, now: Instant) {
        let Some(Connection { id, stage: Stage::AwaitingBfd { negotiated, is_confirmed }, .. }) =
            self.connections.iter().find(|connection| connection.awaits_bfd())
        else {
            return;
        };
        if !self.bfd_allows && self.config.requires_bfd(negotiated) {
            return;
        }
        let (id, negotiated, is_confirmed) = (*id, negotiated.clone(), *is_confirmed);
        self.send_keepalive(id, now);
        if is_confirmed {
            self.establish(id, negotiated, now);
        } else {
            self.set_stage(id, Stage::OpenConfirm(negotiated));
        }
    }

    fn establish(&mut self, id: ConnectionId, negotiated: Arc<Negotiated>, now: Instant) {
        self.set_stage(id, Stage::Established(negotiated.clone()));
        while let Some(rival) = self.connections.iter().map(|rival| rival.id).find(|rival| *rival != id) {
            self.end(rival, Ending::Sent(Notification::cease(Cease::Collision)), now);
        }
        self.actions.push_back(Action::Established(id, negotiated));
    }

    fn set_stage(&mut self, id: ConnectionId, stage: Stage) {
        if let Some(connection) = self.connections.iter_mut().find(|connection| connection.id == id) {
            connection.stage = stage;
        }
    }

    fn end(&mut self, id: ConnectionId, ending: Ending, now: Instant) {
        let Some(index) = self.connections.iter().position(|connection| connection.id == id) else { return };
        let connection = self.connections.remove(index);
        let down = ending.into_down(connection.negotiated().map(Arc::as_ref));
        self.actions.extend(down.sent.as_ref().map(|notification| Action::Send(id, notification.encode())));
        self.actions.push_back(Action::Close(id));
        let collided = down.sent.iter().chain(&down.received).any(|notification| notification.is(Cease::Collision));
        if connection.is_established() || !collided {
            self.last_error = Some((down.reason.clone(), now));
        }
        if connection.is_established() {
            if now.saturating_duration_since(connection.opened) >= STABLE_AFTER {
                self.dialer.forget_failures();
            }
            self.peer_capabilities = None;
            self.actions.push_back(Action::Down(down));
        }
    }
}

impl Ending {
    fn into_down(self, negotiated: Option<&Negotiated>) -> Down {
        let n_bit = negotiated.is_some_and(Negotiated::graceful_notification);
        // Only a peer with the N bit knows a Hard Reset (RFC 8538, section 4).
        let outgoing = |sent: Notification| sent.hard_reset_cause().filter(|_| !n_bit).unwrap_or(sent);
        let has_timed_out = matches!(self, Self::TimedOut(_) | Self::BfdDown { .. });
        // A peer whose BFD shares the fate of its BGP may be restarting, whatever it knows of the N bit.
        let may_restart = matches!(self, Self::BfdDown { is_final: false, .. });
        let (reason, sent, received) = match self {
            Self::Silent(reason) | Self::TimedOut(reason) => (reason, None, None),
            Self::Sent(sent) => {
                let sent = outgoing(sent);
                (format!("sent {sent}"), Some(sent), None)
            }
            Self::Explained(sent, cause) => (format!("{cause}; sent {sent}"), Some(sent), None),
            Self::BfdDown { cause, is_final } => {
                let cease = Notification::cease(Cease::BfdDown);
                let sent = if is_final { outgoing(cease.into_hard_reset()) } else { cease };
                (format!("{cause}; sent {sent}"), Some(sent), None)
            }
            Self::Received(received) => (format!("received {received}"), None, Some(received)),
        };
        let soft = sent.iter().chain(&received).all(|notification| n_bit && !notification.is(Cease::HardReset));
        let is_silent = has_timed_out
            || sent.as_ref().is_some_and(|sent| {
                matches!(sent.code, Notification::HOLD_TIMER_EXPIRED | Notification::SEND_HOLD_TIMER_EXPIRED)
            });
        Down {
            is_silent,
            graceful: (soft || may_restart) && negotiated.is_some_and(Negotiated::restarts_gracefully),
            reason,
            sent,
            received,
        }
    }
}

/// RFC 4271, section 6.2, with the identifiers of RFC 6286.
fn accept_open(config: &SessionConfig, local: &Open, frame: Frame<'_>) -> Result<Negotiated, Ending> {
    let open = Open::decode(frame.body).map_err(Ending::Sent)?;
    let (error, cause) = if !config.admits(open.asn) {
        let expected = match config.peer_as {
            PeerAs::External => "an external one".to_owned(),
            named => format!("AS {named}"),
        };
        (OpenError::BadPeerAs, format!("the peer is in AS {}, not in {expected}", open.asn))
    } else if matches!(open.hold_time, 1 | 2) {
        (OpenError::UnacceptableHoldTime, format!("the peer's hold time is {} s", open.hold_time))
    } else if open.router_id.is_unspecified() {
        (OpenError::BadIdentifier, "the peer's router id is zero".into())
    } else if open.router_id == local.router_id && config.is_ours(open.asn) {
        (OpenError::BadIdentifier, format!("the peer has our own router id, {}", open.router_id))
    } else {
        return Ok(Negotiated::new(local, open, frame.encode()));
    };
    Err(Ending::Explained(Notification::open(error), cause))
}
