//! A neighbour's state in words, and what an operator does to it.

use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use super::{Reflector, Result, no_neighbor, problems};
use crate::config::{NeighborAddress, NeighborSettings, Role};
use crate::control::http::ApiError;
use crate::control::view::NeighborName;
use crate::control::view::{
    Action, ActionDetails, ActionDone, Brief, DisabledBy, FamilyView, NeighborView, SessionView,
};
use crate::filter::PeerId;
use crate::history::Timestamp;
use crate::neighbor::{ActionError, Counters, Disabled, Dropped, Neighbor, NeighborAction};
use crate::rib::query::Sending;
use crate::session::{Negotiated, State};
use crate::state::Refusals;
use crate::wire::bfd::BfdState;
use crate::wire::{Asn, Family, FamilySet, FaultAction, MAX_MESSAGE, OrfType, OrfTypeSet, PerFamily};

/// RFC 9003, section 2.
pub const MAX_SHUTDOWN_MESSAGE: usize = 255;

/// What is copied on a neighbour's thread, which has no time for words.
pub struct Snapshot {
    pub id: PeerId,
    address: NeighborAddress,
    peer_as: Option<Asn>,
    settings: Arc<NeighborSettings>,
    is_dynamic: bool,
    disabled: Option<Disabled>,
    state: State,
    bfd_state: Option<BfdState>,
    since: Instant,
    last_error: Option<(String, Timestamp)>,
    established: Option<SessionSnapshot>,
    received: PerFamily<u32>,
    stale: FamilySet,
    memberships: u32,
    orf_entries: usize,
    alarms: usize,
    in_flight: usize,
    memory: u64,
    counters: Counters,
}

struct SessionSnapshot {
    negotiated: Arc<Negotiated>,
    local: SocketAddr,
    remote: SocketAddr,
    unsent: u64,
    held: FamilySet,
    ends_received: FamilySet,
    ends_sent: FamilySet,
}

impl Snapshot {
    pub fn of(peer: &Neighbor) -> Self {
        Self {
            id: peer.id,
            address: peer.address,
            peer_as: peer.peer_as.or(peer.settings.asn.single()),
            settings: peer.settings.clone(),
            is_dynamic: peer.is_dynamic,
            disabled: peer.disabled,
            state: peer.session.state(),
            bfd_state: peer.bfd.state(),
            since: peer.since,
            last_error: peer
                .session
                .last_error()
                .map(str::to_owned)
                .zip(peer.session.last_error_time().map(time_of_day)),
            established: peer.established.as_ref().map(|established| SessionSnapshot {
                negotiated: established.negotiated.clone(),
                local: established.connection.local,
                remote: established.connection.remote,
                unsent: established.connection.unsent(),
                held: established.held(),
                ends_received: established.ends_received,
                ends_sent: established.ends_sent,
            }),
            received: PerFamily::from_fn(|family| peer.received[family].load(Relaxed)),
            stale: peer.retention.stale(),
            memberships: peer.requests.memberships.count(),
            orf_entries: peer.requests.orf_entries(),
            alarms: peer.alarms.iter().len(),
            in_flight: peer.in_flight,
            memory: peer.memory.octets(),
            counters: peer.counters,
        }
    }

    pub fn into_view(self, sending: &PerFamily<Sending>, refusals: &Refusals) -> NeighborView {
        let (settings, counters) = (&self.settings, self.counters);
        let family_view = |family| FamilyView {
            received: self.received[family].into(),
            max_routes: settings.limits.routes[family].into(),
            sent: sending[family].sent as u64,
            backlog: sending[family].backlog as u64,
            stale: self.stale.contains(family),
            held: self.established.as_ref().is_some_and(|established| established.held.contains(family)),
        };
        let ignored = [
            ("routes", counters.routes_over_limit),
            ("memberships", counters.memberships_over_limit),
            ("orf-entries", counters.orf_entries_over_limit),
            ("memory", counters.over_memory),
            ("bad-orf-messages", counters.orf_faults),
            ("too-big", counters.too_big),
        ];
        let dropped = Dropped::ALL.map(Dropped::name).into_iter().zip(counters.dropped);
        let role = match settings.role {
            Role::Client => "client",
            Role::NonClient => "non-client",
            Role::External => "external",
        };
        let [import_policy, export_policy] = [&settings.import, &settings.export]
            .map(|chain| chain.as_ref().map_or(Vec::new(), |it| it.names().to_vec()));
        NeighborView {
            brief: self.brief(sending, refusals),
            peer_group: settings.group.clone(),
            import_policy,
            export_policy,
            role: role.to_owned(),
            dynamically_configured: self.is_dynamic,
            established_transitions: counters.established_transitions,
            bfd_failures: counters.bfd_failures,
            session: self.established.as_ref().map(SessionSnapshot::view),
            families: (settings.families & FamilySet::ROUTED)
                .iter()
                .map(|family| (family, family_view(family)))
                .collect(),
            orf_entries: self.orf_entries as u64,
            memory_bytes: self.memory,
            max_memory_bytes: settings.limits.memory,
            queued_bytes: self.established.as_ref().map_or(0, |established| established.unsent),
            unapplied_bytes: self.in_flight as u64,
            routes_visited: sending.iter().map(|(_, sending)| sending.visited).sum(),
            bytes_received: counters.octets_received,
            bytes_sent: counters.octets_sent,
            messages_received: counters.messages_received,
            updates_received: counters.updates_received,
            refreshes_received: counters.refreshes_received,
            notifications_received: counters.notifications_received,
            notifications_sent: counters.notifications_sent,
            bad_updates: FaultAction::ALL
                .map(|it| it.name().to_owned())
                .into_iter()
                .zip(counters.update_faults)
                .collect(),
            ignored: dropped.chain(ignored).map(|(cause, count)| (cause.to_owned(), count)).collect(),
            last_error_time: self.last_error.as_ref().map(|(_, time)| time.seconds().to_string()),
            last_error: self.last_error.map(|(error, _)| error),
        }
    }

    fn problem(&self, refusals: &Refusals) -> Option<String> {
        match (&self.established, self.disabled) {
            (Some(session), _) => problems::of_session(&session.negotiated, &self.settings),
            (None, Some(Disabled::Setting | Disabled::Operator)) => None,
            (None, Some(Disabled::RouteLimit)) => {
                Some("max-routes has closed it, until `vpnrr neighbor enable`".to_owned())
            }
            (None, None) => {
                Some(problems::of_silence(self.address, &self.settings, self.last_error.as_ref(), refusals))
            }
        }
    }

    fn brief(&self, sending: &PerFamily<Sending>, refusals: &Refusals) -> Brief {
        Brief {
            neighbor_address: self.address,
            description: self.settings.description.clone(),
            peer_as: self.peer_as,
            session_state: self.state,
            bfd_state: self.bfd_state,
            disabled_by: self.disabled.map(|why| match why {
                Disabled::Setting => DisabledBy::Configuration,
                Disabled::Operator => DisabledBy::Operator,
                Disabled::RouteLimit => DisabledBy::MaxRoutes,
            }),
            state_seconds: self.since.elapsed().as_secs(),
            received: self.received.iter().map(|(_, paths)| u64::from(*paths)).sum(),
            sent: sending.iter().map(|(_, sending)| sending.sent as u64).sum(),
            backlog: sending.iter().map(|(_, sending)| sending.backlog as u64).sum(),
            memberships: self.memberships.into(),
            alarms: self.alarms as u64,
            problem: self.problem(refusals),
        }
    }
}

fn time_of_day(instant: Instant) -> Timestamp {
    Timestamp::now().earlier_by(instant.elapsed())
}

impl SessionSnapshot {
    fn view(&self) -> SessionView {
        SessionView {
            local: self.local,
            remote: self.remote,
            local_as: Some(self.negotiated.local_as),
            remote_router_id: self.negotiated.peer_id,
            negotiated_hold_time: self.negotiated.hold_time.as_secs(),
            families: self.negotiated.families.iter().collect(),
            capabilities: capabilities(&self.negotiated),
            ignored_capabilities: self.negotiated.peer_capabilities.ignored.clone(),
            end_of_rib_received: self.ends_received.iter().collect(),
            end_of_rib_sent: self.ends_sent.iter().collect(),
        }
    }
}

/// "Send" and "receive" are from our side.
fn capabilities(negotiated: &Negotiated) -> Vec<String> {
    let flags = [
        ("four-octet-as", negotiated.four_octet_as),
        ("route-refresh", negotiated.route_refresh),
        ("enhanced-refresh", negotiated.enhanced_refresh),
        ("extended-messages", negotiated.max_send > MAX_MESSAGE),
        ("extended-next-hop", !negotiated.send_ipv6_next_hop.is_empty()),
        ("graceful-restart", negotiated.graceful_restart.is_some()),
        ("graceful-notification", negotiated.graceful_notification()),
        ("long-lived-restart", negotiated.knows_long_lived),
        ("bfd-strict", negotiated.bfd_strict),
    ];
    let mut names: Vec<_> = flags.into_iter().filter(|(_, is_on)| *is_on).map(|(name, _)| name.to_owned()).collect();
    let mut add = |name: &dyn Fn() -> String, families: FamilySet| {
        let families: Vec<_> = families.iter().map(Family::name).collect();
        names.extend((!families.is_empty()).then(|| format!("{} ({})", name(), families.join(" "))));
    };
    let with_stacks = FamilySet::ALL.iter().filter(|family| negotiated.max_labels[*family] > 1);
    add(&|| "multiple-labels".to_owned(), with_stacks.collect());
    add(&|| "add-path-send".to_owned(), negotiated.add_path_send);
    add(&|| "add-path-receive".to_owned(), negotiated.add_path_receive);
    for kind in OrfType::ALL {
        let with = |orfs: &PerFamily<OrfTypeSet>| FamilySet::ALL.iter().filter(|it| orfs[*it].contains(kind)).collect();
        add(&|| format!("{kind}-orf-send"), with(&negotiated.orf_send));
        add(&|| format!("{kind}-orf-receive"), with(&negotiated.orf_receive));
    }
    names
}

impl Reflector {
    pub fn act(&self, name: &NeighborName, action: Action, details: ActionDetails) -> Result<ActionDone> {
        let neighbor = self.address_of(name)?;
        let order = match (action, details.message, details.rd) {
            (Action::Shutdown, Some(message), None) if message.len() > MAX_SHUTDOWN_MESSAGE => {
                let excess = format!("the message has {} octets, and {MAX_SHUTDOWN_MESSAGE} fit", message.len());
                return Err(ApiError::bad_request(excess));
            }
            (Action::Shutdown, message, None) => NeighborAction::Shutdown(message),
            (Action::Lift, None, rd) => NeighborAction::LiftRdLimit(rd),
            (Action::Reset, None, None) => NeighborAction::Reset,
            (Action::RefreshIn, None, None) => NeighborAction::RefreshIn,
            (Action::RefreshOut, None, None) => NeighborAction::RefreshOut,
            (Action::Enable, None, None) => NeighborAction::Enable,
            (Action::Forget, None, None) => {
                return done(neighbor, action, self.engine.forget(self.complete(neighbor)?)?);
            }
            _ => return Err(ApiError::bad_request("only shutdown takes a message, and only lift takes an RD")),
        };
        done(neighbor, action, self.engine.act(self.complete(neighbor)?, order)?)
    }
}

fn done(
    neighbor: NeighborAddress,
    action: Action,
    outcome: std::result::Result<(), ActionError>,
) -> Result<ActionDone> {
    match outcome {
        Ok(()) => Ok(ActionDone { neighbor, action }),
        Err(ActionError::Unknown) => Err(no_neighbor(neighbor)),
        Err(cause) => Err(ApiError::conflict(format!("{neighbor}: {cause}"))),
    }
}
