//! Connections and sessions as they come and go, and what stays of them.

use std::sync::Arc;

use tracing::{debug, info, warn};

use super::startup::Stage;
use super::{Connection, Context, Established, Neighbor, Notice, SocketAction};
use crate::history::Topic;
use crate::rib::{Command, Input, Source};
use crate::session::{Action, ConnectionId, Direction, Down, Loss, Negotiated, StaleAction};
use crate::wire::{Cease, Family, FamilyMap, Notification, RouteRefresh, is_notification};

/// How the history's note of that begins. A hand-over passes notes on, so it stays.
pub const SESSION_ENDED: &str = "down: ";

impl Neighbor {
    pub fn start(&mut self, context: &mut Context) {
        self.bfd.note_change();
        if self.disabled.is_none() {
            self.session.start(context.now);
        }
    }

    pub fn connected(&mut self, connection: Arc<Connection>, context: &Context) {
        self.accepted += u64::from(connection.direction == Direction::Inbound);
        self.session.set_restarting(context.common.startup.is_under_way(context.now));
        self.session.connected(connection.id, connection.direction, context.now);
        if self.established.is_none() {
            self.bfd.note_ends(connection.local, connection.remote);
        }
        self.connections.push(connection);
    }

    /// An inbound connection ended before it could be used.
    pub fn stillborn(&mut self) {
        self.accepted += 1;
    }

    pub fn dial_failed(&mut self, cause: String, context: &Context) {
        match self.session.last_error() == Some(&cause) {
            true => debug!(peer = %self.address, cause, "no connection"),
            false => self.complain("no connection", &cause, context),
        }
        self.session.connect_failed(cause, context.now);
    }

    /// Ends the session and removes all that came from it. [`Self::is_gone`] says when the shards have.
    pub fn leave(&mut self, context: &mut Context) {
        self.is_leaving = true;
        context.resets.extend(self.foresee_removal().reset);
        self.stop(Notification::cease(Cease::PeerDeconfigured), context);
    }

    pub fn is_gone(&self) -> bool {
        self.is_leaving && self.in_flight == 0 && !self.needs.is_under_way()
    }

    /// Closes for good: neither side retains routes, and our start waits for this neighbour no longer.
    pub(super) fn stop(&mut self, notification: Notification, context: &mut Context) {
        self.session.stop_hard(notification, context.now);
        self.bfd.note_change();
        self.abandon(context);
        self.reach(Stage::Needs, context);
        self.reach(Stage::Routes, context);
    }

    /// Removes the routes of the sessions that have ended.
    pub(super) fn abandon(&mut self, context: &mut Context) {
        self.obey_session(context);
        self.retention.abandon();
        self.obey_retention(context);
    }

    pub(super) fn obey_session(&mut self, context: &mut Context) {
        while let Some(action) = self.session.poll_action() {
            match action {
                Action::Connect => context.socket_actions.push(SocketAction::Dial(self.id)),
                Action::AbortConnect => context.socket_actions.push(SocketAction::AbortDial(self.id)),
                Action::Send(id, message) => {
                    self.counters.notifications_sent += u64::from(is_notification(&message));
                    if let Some(connection) = self.connection(id) {
                        connection.note_queued(message.len());
                    }
                    context.socket_actions.push(SocketAction::Send(id, message.into()));
                }
                Action::Close(connection) => self.close(connection, context),
                Action::Established(connection, negotiated) => self.come_up(connection, negotiated, context),
                Action::Down(down) => self.go_down(&down, context),
            }
        }
        self.obey_retention(context);
    }

    pub(super) fn connection(&self, id: ConnectionId) -> Option<&Arc<Connection>> {
        self.connections.iter().find(|connection| connection.id == id)
    }

    fn close(&mut self, connection: ConnectionId, context: &mut Context) {
        self.connections.retain(|other| other.id != connection);
        context.socket_actions.push(SocketAction::Close(connection));
        if self.established.is_none()
            && self.connections.is_empty()
            && let Some(cause) = self.session.last_error().map(str::to_owned)
        {
            self.complain("the handshake failed", &cause, context);
            self.note_failed_handshake(cause, context);
        }
    }

    fn come_up(&mut self, id: ConnectionId, negotiated: Arc<Negotiated>, context: &mut Context) {
        let connection = self.connection(id).expect("a connection is known until it closes").clone();
        let Negotiated { peer_id, peer_as, families, .. } = *negotiated;
        info!(peer = %self.address, router_id = %peer_id, %families, asn = peer_as.0, "established");
        let named = if families.is_empty() { "no family".to_owned() } else { format!("families {families}") };
        self.note(Topic::Session, format!("up: AS {peer_as}, router id {peer_id}, {named}"), context);
        context.socket_actions.push(SocketAction::Established(id));
        self.bfd.note_ends(connection.local, connection.remote);
        if negotiated.hold_time.is_zero() {
            context.socket_actions.push(SocketAction::KeepAlive(id));
        }
        // What is retained came from a speaker in another AS, and perhaps in another role.
        if self.peer_as != Some(negotiated.peer_as) {
            self.retention.abandon();
            self.obey_retention(context);
            self.assume_as(Some(negotiated.peer_as));
        }

        let config = &context.settings.config;
        let mut established = Established::new(self.id, connection, negotiated.clone(), config, &self.settings);
        established.attach(self.id, &self.settings, &mut context.shards);
        for family in established.routed_families().iter() {
            // RFC 5291, section 6: a peer that takes our ORFs sends nothing before our first refresh.
            if !negotiated.orf_send[family].is_empty() {
                established.output.send(RouteRefresh::Request(family).encode(), context);
            }
        }
        if negotiated.graceful_restart.is_some_and(|restart| restart.restarting) {
            let may_release = context.common.startup.note_restarting(self.address);
            if may_release {
                context.notices.push(Notice::Recheck);
            }
        }
        let (up, memberships) = (established.describe(self.address), self.requests.memberships.clone());
        context.notices.push(Notice::Up(established.session(), up, memberships));
        (self.established, self.router_id, self.since) = (Some(established), Some(peer_id), context.now);
        self.needs.note_change();
        self.counters.established_transitions += 1;
        self.alarms.clear();
        self.noted_failure = None;
        self.submit(Input::Import { chain: self.settings.import.clone(), is_expected: false }, context);
        self.introduce(context);
        self.retention.up(&negotiated, context.now);
        self.obey_retention(context);
    }

    /// Tells the shards who sends the routes that follow.
    pub(super) fn introduce(&mut self, context: &mut Context) {
        let Some(router_id) = self.router_id else { return };
        let established = self.established.as_ref();
        let source = Source {
            session: established.map(Established::session).unwrap_or_default(),
            address: self.address,
            router_id,
            role: self.settings.role,
            limits: self.settings.limits,
            revision: established.map_or(0, |established| established.revision),
            received: self.received.clone(),
            memory: self.memory.clone(),
        };
        self.submit(Input::Source(Box::new(source)), context);
    }

    fn go_down(&mut self, down: &Down, context: &mut Context) {
        let Some(established) = self.established.take() else { return };
        warn!(peer = %self.address, cause = down.reason, routes_retained = down.graceful, "down");
        let retained = if down.graceful { "; its routes are retained" } else { "" };
        self.note_filter_changes(context);
        self.note(Topic::Session, format!("{SESSION_ENDED}{}{retained}", down.reason), context);
        self.since = context.now;
        context.notices.push(Notice::Down(established.session(), Box::new(down.clone())));
        context.shards.command_all(|| Command::Detach(self.id));
        self.requests.orfs = FamilyMap::default();
        self.needs.note_change();
        let loss = Loss::of(down, self.settings.max_restart_time);
        self.retention.down(&established.negotiated, loss, context.now);
        self.obey_retention(context);
    }

    pub(super) fn obey_retention(&mut self, context: &mut Context) {
        while let Some((family, action)) = self.retention.poll_action() {
            self.age(family, action, context);
        }
    }

    fn age(&mut self, family: Family, action: StaleAction, context: &mut Context) {
        if matches!(action, StaleAction::MarkStale | StaleAction::MarkLost | StaleAction::Purge) {
            self.requests.mark_stale(family);
        }
        if matches!(action, StaleAction::Sweep | StaleAction::Purge) {
            self.requests.sweep(family);
            self.requests_changed();
        }
        if family != Family::Rtc {
            self.submit(Input::Stale(family, action), context);
        }
    }

    pub(super) fn has_stale_routes(&self) -> bool {
        !self.retention.stale().is_empty()
    }
}
