//! Connections and sessions as they come and go, and what stays of them.

use std::sync::Arc;

use tracing::{debug, info, warn};

use super::{Link, Peer};
use crate::engine::mail::{CoordinatorMail, Order};
use crate::engine::pipe::Pipe;
use crate::engine::startup::Stage;
use crate::engine::wiring::{SocketJob, Wiring};
use crate::rib::{Command, Input, Recipient, Source};
use crate::session::{Action, ConnectionId, Direction, Down, Negotiated, StaleAction};
use crate::wire::{Cease, Family, Notification, PerFamily, RouteRefresh};

impl Peer {
    pub(in crate::engine) fn start(&mut self, wiring: &mut Wiring) {
        if self.disabled.is_none() {
            self.session.start(wiring.now);
        }
    }

    pub(in crate::engine) fn connected(&mut self, pipe: Arc<Pipe>, wiring: &Wiring) {
        self.accepted += u64::from(pipe.direction == Direction::Inbound);
        self.session.set_restarting(wiring.shared.startup.is_under_way(wiring.now));
        self.session.connected(pipe.connection, pipe.direction, wiring.now);
        self.pipes.push(pipe);
    }

    /// An inbound connection ended before it could be used.
    pub(in crate::engine) fn stillborn(&mut self) {
        self.accepted += 1;
    }

    pub(in crate::engine) fn dial_failed(&mut self, cause: String, wiring: &Wiring) {
        match self.session.last_error() == Some(&cause) {
            true => debug!(peer = %self.address, cause, "no connection"),
            false => self.complain("no connection", &cause, wiring),
        }
        self.session.connect_failed(cause, wiring.now);
    }

    /// Ends the session and removes all that came from it. [`Self::is_gone`] says when the shards have.
    pub(in crate::engine) fn leave(&mut self, wiring: &mut Wiring) {
        self.is_leaving = true;
        self.stop(Notification::cease(Cease::PeerDeconfigured), wiring);
    }

    pub(in crate::engine) fn is_gone(&self) -> bool {
        self.is_leaving && self.in_flight == 0
    }

    /// Closes for good: neither side retains routes, and our start waits for this neighbour no longer.
    pub(super) fn stop(&mut self, notification: Notification, wiring: &mut Wiring) {
        self.session.stop_hard(notification, wiring.now);
        self.abandon(wiring);
        [Stage::Needs, Stage::Routes].into_iter().for_each(|stage| self.reach(stage, wiring));
    }

    /// Removes the routes of the sessions that have ended.
    pub(super) fn abandon(&mut self, wiring: &mut Wiring) {
        self.obey_session(wiring);
        self.retention.abandon();
        self.obey_retention(wiring);
    }

    pub(super) fn reach(&self, stage: Stage, wiring: &Wiring) {
        let startup = &wiring.shared.startup;
        if startup.is_under_way(wiring.now) && startup.settle(stage, self.address) {
            wiring.shared.recheck();
        }
    }

    pub(super) fn obey_session(&mut self, wiring: &mut Wiring) {
        while let Some(action) = self.session.poll_action() {
            match action {
                Action::Connect => wiring.socket_jobs.push(SocketJob::Dial(self.id)),
                Action::AbortConnect => wiring.socket_jobs.push(SocketJob::AbortDial(self.id)),
                Action::Send(connection, message) => {
                    self.pipe(connection).inspect(|pipe| _ = pipe.fill(message.len()));
                    wiring.socket_jobs.push(SocketJob::Send(connection, message));
                }
                Action::Close(connection) => self.close(connection, wiring),
                Action::Established(connection, negotiated) => self.come_up(connection, negotiated, wiring),
                Action::Down(down) => self.go_down(&down, wiring),
            }
        }
        self.obey_retention(wiring);
    }

    pub(super) fn pipe(&self, connection: ConnectionId) -> Option<&Arc<Pipe>> {
        self.pipes.iter().find(|pipe| pipe.connection == connection)
    }

    fn close(&mut self, connection: ConnectionId, wiring: &mut Wiring) {
        self.pipes.retain(|pipe| pipe.connection != connection);
        wiring.socket_jobs.push(SocketJob::Close(connection));
        if self.link.is_none()
            && self.pipes.is_empty()
            && let Some(cause) = self.session.last_error().map(str::to_owned)
        {
            self.complain("the handshake failed", cause, wiring);
        }
    }

    fn come_up(&mut self, connection: ConnectionId, negotiated: Arc<Negotiated>, wiring: &mut Wiring) {
        let pipe = self.pipe(connection).expect("a connection has a pipe until it closes").clone();
        info!(peer = %self.address, router_id = %negotiated.peer_id, families = ?negotiated.families, "established");
        wiring.socket_jobs.push(SocketJob::Established(connection));
        wiring.order_all(|| Order::Connect(self.id, pipe.clone()));
        let mut link = Link::new(pipe, negotiated.clone(), &wiring.settings.config, &self.settings);
        for family in link.vpn_families().iter() {
            let recipient = self.recipient(&link, family);
            wiring.order_all(|| Order::Rib(Command::Attach(family, recipient.clone())));
            // RFC 5291, section 6: a peer that takes our ORFs sends nothing before our first refresh.
            if !negotiated.orf_send[family].is_empty() {
                link.send(RouteRefresh::Request(family).encode(), wiring);
            }
        }
        let is_restarting = negotiated.graceful_restart.is_some_and(|restart| restart.restarting);
        if is_restarting && wiring.shared.startup.note_restarting(self.address) {
            wiring.shared.recheck();
        }
        (self.link, self.since, self.needs_changed) = (Some(link), wiring.now, true);
        self.counters.established_transitions += 1;
        self.alarms.clear();
        wiring.taps.came_up(self);
        self.introduce(wiring);
        self.retention.up(&negotiated, wiring.now);
        self.obey_retention(wiring);
    }

    fn recipient(&self, link: &Link, family: Family) -> Recipient {
        Recipient {
            peer: self.id,
            session: link.session(),
            role: self.settings.role,
            profile: link.profile(family),
            paths: link.add_path(family, self.settings.add_path).unwrap_or(1),
            ipv6_next_hop: link.negotiated.send_ipv6_next_hop,
            long_lived: link.negotiated.knows_long_lived,
            filter: link.outflows[family].filter.clone(),
        }
    }

    /// Tells the shards who sends the routes that follow.
    pub(super) fn introduce(&mut self, wiring: &mut Wiring) {
        let Some(link) = &self.link else { return };
        let source = Source {
            session: link.session(),
            address: self.address,
            router_id: link.negotiated.peer_id,
            role: self.settings.role,
            limits: self.settings.limits,
            revision: link.revision,
            received: self.received.clone(),
        };
        self.submit(|| Input::Source(Box::new(source.clone())), wiring);
    }

    fn go_down(&mut self, down: &Down, wiring: &mut Wiring) {
        let Some(link) = self.link.take() else { return };
        warn!(peer = %self.address, cause = down.reason, routes_retained = down.graceful, "down");
        self.since = wiring.now;
        wiring.taps.went_down(link.session(), down);
        self.counters.notifications_sent += u64::from(down.sent.is_some());
        self.counters.notifications_received += u64::from(down.received.is_some());
        wiring.order_all(|| Order::Rib(Command::Detach(self.id)));
        self.requests.orfs = PerFamily::default();
        self.needs_changed = true;
        self.retention.down(&link.negotiated, down.graceful, wiring.now);
        self.obey_retention(wiring);
    }

    pub(super) fn obey_retention(&mut self, wiring: &mut Wiring) {
        while let Some((family, action)) = self.retention.poll_action() {
            if matches!(action, StaleAction::MarkStale | StaleAction::Purge) {
                self.requests.mark_stale(family);
            }
            if matches!(action, StaleAction::Sweep | StaleAction::Purge) {
                self.requests.sweep(family);
                self.requests_changed();
            }
            if family != Family::Rtc {
                self.submit(|| Input::Stale(family, action), wiring);
            }
        }
    }

    pub(super) fn has_stale_routes(&self) -> bool {
        Family::ALL.into_iter().any(|family| self.retention.is_stale(family))
    }

    /// Lets the coordinator forget a dynamic neighbour, unless it has handed on a further connection meanwhile.
    pub(super) fn report_idleness(&mut self, wiring: &Wiring) {
        let is_idle = || self.pipes.is_empty() && self.disabled.is_none() && !self.has_stale_routes();
        if self.is_dynamic && self.idle_at != Some(self.accepted) && is_idle() {
            self.idle_at = Some(self.accepted);
            wiring.shared.coordinator.send(CoordinatorMail::Idle(self.id, self.accepted));
        }
    }
}
