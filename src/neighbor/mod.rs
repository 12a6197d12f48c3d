//! One neighbour's protocol decisions: what an UPDATE, a refresh, a restart or a reload means. It has no threads,
//! sockets or clock.
//!
//! A [`Neighbor`] is told of an event, which it only records. [`Neighbor::act`] follows and does whatever has become
//! due, so changes that arrive together are published together. What it wants of sockets and shards it leaves in the
//! [`Context`], for the engine to carry out.
//!
//! | Part | Owns |
//! |---|---|
//! | [`Session`], [`Retention`] | the connections, and the timers of stale routes |
//! | [`Requests`] | what the neighbour has asked for |
//! | [`Established`] | what lasts for one session |
//! | `FamilyExport` | one family's filter and markers, within that |
//! | `MembershipExport` | what the neighbour is asked for, within that |
//! | `NeedsUpdate` | its part in what the others are asked for |
//! | `Waiting` | its input that must not overtake a withdrawal |
//! | [`Alarms`] | the limits that it has passed |
//! | [`BfdWatch`] | the BFD session that it has asked for, and its state |

mod alarms;
mod bad_routes;
mod bfd;
mod common;
mod connection;
mod context;
mod counters;
mod dispatch;
mod dropped;
mod established;
mod family_export;
mod foresight;
mod idleness;
mod inbound;
mod input;
mod lifecycle;
mod membership_export;
mod needs;
mod notes;
mod operator;
mod refresh;
mod reload;
mod runs;
mod saved;
mod startup;
mod throttle;

use std::fmt::Display;
use std::net::Ipv4Addr;
use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::time::Instant;

use tracing::warn;

#[cfg(test)]
pub use alarms::MAX_ALARMS;
pub use alarms::{Alarm, Alarms, Raised};
pub use bfd::{BfdRequest, BfdWatch};
pub use common::{Assignment, Common, Settings};
pub use connection::Connection;
pub use context::{Context, Notice, SessionUp, SocketAction};
pub use counters::Counters;
pub use dispatch::ShardOrder;
pub use dropped::Dropped;
pub use established::Established;
pub use foresight::{Disruption, Foresight};
pub use idleness::Idleness;
pub use input::SMALL_INPUT;
pub use lifecycle::SESSION_ENDED;
pub use operator::{ActionError, NeighborAction};
pub use throttle::Throttle;

use crate::config::{NeighborAddress, NeighborSettings};
use crate::filter::{Charge, MemoryAccount, PeerId, Provisions, Requests, RtSet};
use crate::rib::{Event, EventKind};
use crate::session::{Retention, Session, SessionConfig};
use crate::wire::{Asn, Family, FamilySet, PerFamily};
use common::Admission;
use input::Waiting;
use needs::NeedsUpdate;

/// Why a neighbour is kept down.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Disabled {
    Setting,
    Operator,
    RouteLimit,
}

pub struct Neighbor {
    pub id: PeerId,
    pub address: NeighborAddress,
    /// The settings for the AS that it is in.
    pub settings: Arc<NeighborSettings>,
    /// The AS of its latest session, unless a reload has ruled that out.
    pub peer_as: Option<Asn>,
    /// That of its latest session.
    router_id: Option<Ipv4Addr>,
    /// It came through a range.
    pub is_dynamic: bool,
    pub disabled: Option<Disabled>,
    pub session: Session,
    pub retention: Retention,
    pub requests: Requests,
    pub established: Option<Established>,
    /// When it was added, or last came up or went down.
    pub since: Instant,
    /// Its paths in all shards together.
    pub received: Arc<PerFamily<AtomicU32>>,
    pub memory: MemoryAccount,
    pub counters: Counters,
    pub alarms: Alarms,
    pub bfd: BfdWatch,
    /// The cost of its input that the shards have yet to apply.
    pub in_flight: usize,
    pub is_leaving: bool,
    waiting: Waiting,
    /// Its settings, whichever AS it is in.
    configured: Arc<NeighborSettings>,
    /// The reflector's settings, as they were when it was last configured.
    global: Arc<Settings>,
    bound: Option<Arc<RtSet>>,
    admission: Admission,
    /// It has route-filter routes that count, as the log has said.
    has_legacy_filter: bool,
    connections: Vec<Arc<Connection>>,
    /// The inbound connections so far.
    accepted: u64,
    /// As it last reported it.
    idleness: Option<Idleness>,
    needs: NeedsUpdate,
    requests_charge: Charge,
    log: Throttle,
    filter_log: Throttle,
    /// Why the last handshake failed that the history has, since the last session.
    noted_failure: Option<String>,
    filter_changes: notes::FilterChanges,
}

impl Neighbor {
    pub fn new(assignment: Assignment, context: &Context) -> Self {
        let Assignment { id, address, settings, bound, is_dynamic } = assignment;
        let memory = MemoryAccount::default();
        Self {
            id,
            address,
            is_dynamic,
            disabled: (!settings.enabled).then_some(Disabled::Setting),
            session: Session::new(SessionConfig::for_neighbor(&context.settings.config, &settings)),
            retention: Retention::new(settings.stale_time),
            admission: context.settings.admission(&settings),
            has_legacy_filter: false,
            configured: settings.clone(),
            settings,
            peer_as: None,
            router_id: None,
            requests: Requests::default(),
            established: None,
            since: context.now,
            received: Arc::default(),
            requests_charge: memory.charge(0),
            memory,
            counters: Counters::default(),
            alarms: Alarms::default(),
            bfd: BfdWatch::default(),
            in_flight: 0,
            is_leaving: false,
            waiting: Waiting::default(),
            global: context.settings.clone(),
            bound,
            connections: Vec::new(),
            accepted: 0,
            idleness: None,
            needs: NeedsUpdate::default(),
            log: Throttle::default(),
            filter_log: Throttle::default(),
            noted_failure: None,
            filter_changes: Default::default(),
        }
    }

    /// Does what is due, from the input to the output: the session, then what it needs, then what it is sent.
    pub fn act(&mut self, context: &mut Context) {
        self.submit_routes(context);
        if context.is_restoring {
            return self.prepare(context);
        }
        self.request_bfd(context);
        self.obey_session(context);
        self.end_waits(context);
        self.log_legacy_filter(context.now);
        self.note_filter_changes(context);
        self.requests_charge.set(self.requests.usage());
        self.update_needs(context);
        self.export(context);
        self.report_idleness(context);
    }

    /// The part of [`Self::act`] that sends nothing to the neighbour.
    fn prepare(&mut self, context: &mut Context) {
        self.requests_charge.set(self.requests.usage());
        self.go_on_with_needs(context);
        self.publish_filters(context);
    }

    /// Whether [`Self::act`] has left a part of its work for the next call, which nothing else need bring about.
    pub fn has_work(&self, context: &Context) -> bool {
        self.needs.is_under_way()
            || !context.is_restoring && self.established.as_ref().is_some_and(Established::can_go_on)
    }

    pub fn hear(&mut self, shard: usize, event: &Event, context: &mut Context) {
        if let EventKind::Consumed(cost) = event.kind {
            self.in_flight -= cost;
        }
        let Some(established) = self.established.as_mut().filter(|it| it.session() == event.session) else { return };
        match event.kind {
            EventKind::Consumed(_) => {}
            EventKind::Absorbed(_) => established.unabsorbed -= 1,
            EventKind::Passed(family) => {
                if let Some(export) = established.exports.get_mut(family) {
                    export.note_passed();
                }
            }
            EventKind::Longest(family, pull, length) => {
                let has_changed = self.requests.orfs.get_or_default(family).report_longest(pull, shard, length);
                if has_changed && let Some(export) = established.exports.get_mut(family) {
                    export.note_new_longest();
                }
            }
            EventKind::Exceeded { family, limit, revision, paths } if revision == established.revision => {
                self.exceeded(family, limit, paths, context);
            }
            // A reload has overtaken it. The routes must come again, for the new limits to judge.
            EventKind::Exceeded { family, paths, .. } => {
                self.counters.routes_over_limit += u64::from(paths);
                if !established.asked_again.contains(family) {
                    self.ask_again([family].into_iter().collect(), context);
                }
            }
            EventKind::TooBig(family, rd) => {
                self.raise(Alarm::TooBig(family, rd), 1, context);
            }
        }
    }

    /// A peer that we are not reading is not expired for its silence.
    pub fn tick(&mut self, is_unread: bool, now: Instant) {
        if is_unread {
            self.session.heard(now);
        }
        self.session.tick(now);
        self.retention.tick(now);
    }

    pub fn next_deadline(&self, context: &Context) -> Option<Instant> {
        let (startup, established) = (&context.common.startup, self.established.as_ref());
        let is_gated = established.is_some_and(Established::owes_end_of_rib) && startup.is_under_way(context.now);
        let wait = established.and_then(|it| it.longest_wait(&self.settings)).map(|wait| self.since + wait);
        let gate = is_gated.then(|| startup.deadline());
        [self.session.next_deadline(), self.retention.next_deadline(), wait, gate].into_iter().flatten().min()
    }

    /// Takes the outcome of a write, and says whether something may have become due.
    pub fn wrote(&mut self, connection: &Connection, octets: usize, is_blocked: bool, now: Instant) -> bool {
        self.counters.octets_sent += octets as u64;
        let Some(established) = self.established.as_mut().filter(|it| it.connection.id == connection.id) else {
            return false;
        };
        if octets > 0 {
            self.session.output_flowing(now);
        }
        if is_blocked {
            self.session.output_blocked(now);
        }
        let has_caught_up = established.output.note_written();
        has_caught_up || is_blocked
    }

    /// Whether other peers' needs or their progress after our start can make something due for this one.
    pub fn depends_on_others(&self) -> bool {
        self.established.as_ref().is_some_and(|established| established.depends_on_others(&self.settings))
    }

    /// Others' needs or progress have changed.
    pub fn recheck(&mut self) {
        if let Some(established) = &mut self.established {
            established.memberships.note_change();
        }
    }

    /// Takes the settings for a neighbour in this AS.
    fn assume_as(&mut self, peer_as: Option<Asn>) {
        let settings = peer_as.and_then(|asn| self.configured.in_as(asn, self.global.config.asn));
        self.peer_as = peer_as.filter(|_| settings.is_some());
        self.settings = settings.unwrap_or_else(|| self.configured.clone());
    }

    fn provisions(&self, established: &Established) -> Provisions {
        self.global.provisions(&self.settings, self.bound.clone(), established.negotiated.families)
    }

    /// Something that bears on the filter of every family that RTs select has changed.
    fn requests_changed(&mut self) {
        self.needs.note_change();
        if let Some(established) = &mut self.established {
            for family in (established.routed_families() & FamilySet::SELECTED_BY_TARGET).iter() {
                established.note_change(family);
            }
        }
    }

    /// Whether `max-memory` lets it ask for more, with attributes of this size. Its requests may have an eighth of
    /// that whatever its routes take, so that it can always say what it wants.
    fn has_memory(&mut self, attributes: usize) -> bool {
        const ORDINARY_ATTRIBUTES: usize = 256;
        let (limit, requests) = (self.settings.limits.memory, self.requests.usage());
        self.requests_charge.set(requests);
        self.memory.octets() < limit || attributes <= ORDINARY_ATTRIBUTES && (requests as u64) < limit / 8
    }

    /// Ends the waits that the peer's End-of-RIB or the time has ended.
    fn end_waits(&mut self, context: &Context) {
        let waited = context.now.saturating_duration_since(self.since);
        let Some(established) = &mut self.established else { return };
        let ended = if waited >= self.settings.rtc_wait { FamilySet::ALL } else { established.ends_received };
        established.awaits_memberships &= !ended.contains(Family::Rtc);
        for family in established.held().iter() {
            let Some(export) = self.established.as_mut().and_then(|it| it.exports.get_mut(family)) else { return };
            if export.awaits_route_filters && ended.contains(family) {
                export.awaits_route_filters = false;
                self.needs.note_change();
            }
            if export.awaits_refresh && waited >= self.settings.orf_wait {
                self.commit_orfs(family, context);
            }
        }
    }

    fn publish_filters(&mut self, context: &mut Context) {
        let Some(provisions) = self.established.as_ref().map(|it| self.provisions(it)) else { return };
        let Some(established) = &mut self.established else { return };
        for (family, export) in established.routed_families().iter().zip(established.exports.values_mut()) {
            export.publish(|| self.requests.filter(family, &provisions), &mut context.shards);
        }
    }

    /// Publishes the filters that have changed, and sends the memberships and markers that are due.
    fn export(&mut self, context: &mut Context) {
        self.publish_filters(context);
        let Some(established) = &mut self.established else { return };
        established.ask_for_routes(self.id, self.address, &self.settings, self.admission.asked(), context);
        established.send_markers(self.address, context);
    }

    /// Logs what the neighbour did wrong, unless it has filled its share of the log.
    fn complain(&mut self, what: &str, cause: impl Display, context: &Context) {
        if let Some(suppressed) = self.log.admit(context.now) {
            warn!(peer = %self.address, %cause, suppressed, "{what}");
        }
    }
}
