//! One neighbour on its I/O thread: the session, what it has asked for, and what it is owed besides routes.
//!
//! Events only record what happened. [`Peer::settle`] follows each of them and does whatever has become due, so
//! changes that arrive together are published together.

mod alarms;
mod asking;
mod counters;
mod inbound;
mod lifecycle;
mod link;
mod operator;
mod outflow;
mod refresh;

use std::fmt::Display;
use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::time::Instant;

use tracing::warn;

#[cfg(test)]
pub use alarms::MAX_ALARMS;
pub use alarms::{Alarm, Alarms, Raised};
pub use counters::Counters;
pub use link::Link;

use super::mail::Assignment;
use super::pipe::Pipe;
use super::throttle::Throttle;
use super::wiring::Wiring;
use crate::config::NeighborSettings;
use crate::filter::{Needs, PeerId, Requests, RtSet, Wisher};
use crate::rib::{Event, EventKind, Input};
use crate::session::{Retention, Session, SessionConfig};
use crate::wire::{Family, PerFamily};

/// Why a neighbour is kept down.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Disabled {
    Setting,
    Operator,
    RouteLimit,
}

pub struct Peer {
    pub id: PeerId,
    pub address: IpAddr,
    pub settings: Arc<NeighborSettings>,
    /// It came through a range.
    pub is_dynamic: bool,
    pub disabled: Option<Disabled>,
    pub session: Session,
    pub retention: Retention,
    pub requests: Requests,
    /// The established session.
    pub link: Option<Link>,
    /// When it was added, or last came up or went down.
    pub since: Instant,
    /// Its paths in all shards together.
    pub received: Arc<PerFamily<AtomicU32>>,
    pub counters: Counters,
    pub alarms: Alarms,
    /// The cost of its input that the shards have yet to apply.
    pub in_flight: usize,
    pub(super) is_leaving: bool,
    bound: Option<Arc<RtSet>>,
    /// One for each connection.
    pipes: Vec<Arc<Pipe>>,
    /// The inbound connections so far.
    accepted: u64,
    /// How many they were when the coordinator was last told that it is idle.
    idle_at: Option<u64>,
    /// What the reflector's demand holds on its behalf.
    needs: Option<(Wisher, Needs)>,
    needs_changed: bool,
    log: Throttle,
}

impl Peer {
    pub(super) fn new(assignment: Assignment, wiring: &Wiring) -> Self {
        let Assignment { id, address, settings, bound, is_dynamic } = assignment;
        Self {
            id,
            address,
            is_dynamic,
            disabled: (!settings.enabled).then_some(Disabled::Setting),
            session: Session::new(SessionConfig::for_neighbor(&wiring.settings.config, &settings)),
            retention: Retention::new(settings.stale_time),
            settings,
            requests: Requests::default(),
            link: None,
            since: wiring.now,
            received: Arc::default(),
            counters: Counters::default(),
            alarms: Alarms::default(),
            in_flight: 0,
            is_leaving: false,
            bound,
            pipes: Vec::new(),
            accepted: 0,
            idle_at: None,
            needs: None,
            needs_changed: false,
            log: Throttle::default(),
        }
    }

    pub(super) fn settle(&mut self, wiring: &mut Wiring) {
        self.in_flight += wiring.submit_routes(self.id);
        self.obey_session(wiring);
        self.end_waits(wiring);
        self.publish_filters(wiring);
        self.share_needs(wiring);
        self.ask_for_routes(wiring);
        Family::VPN.into_iter().for_each(|family| self.advance(family, wiring));
        self.report_idleness(wiring);
        wiring.taps.follow(self);
    }

    pub(super) fn hear(&mut self, shard: usize, event: &Event, wiring: &mut Wiring) {
        if let EventKind::Consumed(cost) = event.kind {
            self.in_flight -= cost;
        }
        let Some(link) = self.link.as_mut().filter(|link| link.session() == event.session) else { return };
        match event.kind {
            EventKind::Consumed(_) => {}
            EventKind::Absorbed(_) => link.unabsorbed -= 1,
            EventKind::Passed(family) => link.outflows[family].note_passed(),
            EventKind::Longest(family, pull, length) => {
                if self.requests.orfs[family].report_longest(pull, shard, length) {
                    link.outflows[family].note_new_longest();
                }
            }
            EventKind::Exceeded { family, limit, revision, paths } if revision == link.revision => {
                self.exceeded(family, limit, paths, wiring);
            }
            // A reload has overtaken it. The routes must come again, for the new limits to judge.
            EventKind::Exceeded { family, paths, .. } => {
                self.counters.routes_over_limit += u64::from(paths);
                if !link.asked_again.contains(family) {
                    self.ask_again([family].into_iter().collect(), wiring);
                }
            }
            EventKind::TooBig(family, rd) => _ = self.raise(Alarm::TooBig(family, rd), 1, wiring),
        }
    }

    /// A peer that we are not reading is not expired for its silence.
    pub(super) fn tick(&mut self, is_unread: bool, wiring: &Wiring) {
        if is_unread {
            self.session.heard(wiring.now);
        }
        self.session.tick(wiring.now);
        self.retention.tick(wiring.now);
    }

    pub(super) fn next_deadline(&self, wiring: &Wiring) -> Option<Instant> {
        let startup = &wiring.shared.startup;
        let gate = self.link.as_ref().is_some_and(Link::owes_end_of_rib) && startup.is_under_way(wiring.now);
        [
            self.session.next_deadline(),
            self.retention.next_deadline(),
            self.next_wait(),
            gate.then_some(startup.deadline),
        ]
        .into_iter()
        .flatten()
        .min()
    }

    /// Takes the outcome of a write, and says whether the peer must settle.
    pub(super) fn wrote(&mut self, pipe: &Pipe, octets: usize, is_blocked: bool, now: Instant) -> bool {
        self.counters.octets_sent += octets as u64;
        let Some(link) = self.link.as_mut().filter(|link| link.pipe.connection == pipe.connection) else {
            return false;
        };
        if octets > 0 {
            self.session.output_flowing(now);
        }
        if is_blocked {
            self.session.output_blocked(now);
        }
        link.catches_up() || is_blocked
    }

    /// Gives every shard an input, behind the routes that were read before it.
    fn submit(&mut self, input: impl Fn() -> Input, wiring: &mut Wiring) {
        self.in_flight += wiring.submit(self.id, input);
    }

    /// Logs what the neighbour did wrong, unless it has filled its share of the log.
    fn complain(&mut self, what: &str, cause: impl Display, wiring: &Wiring) {
        if let Some(suppressed) = self.log.admit(wiring.now) {
            warn!(peer = %self.address, %cause, suppressed, "{what}");
        }
    }
}
