//! What lasts as long as one established session, and the order of what we send in it besides routes.

mod saved;

use std::net::SocketAddr;
use std::num::NonZeroU32;
use std::sync::Arc;
use std::time::Duration;

use smallvec::SmallVec;

use super::Dropped;
use super::connection::Output;
use super::dispatch::{Dispatch, ShardOrder};
use super::family_export::{FamilyExport, Marker};
use super::membership_export::MembershipExport;
use super::startup::Stage;
use super::{Connection, Context, SessionUp};
use crate::config::{AddPath, Config, NeighborAddress, NeighborSettings, Role, RtcRequest};
use crate::filter::{Asker, Asking, Needed, PeerId, Share};
use crate::rib::{Command, Recipient, SessionId};
use crate::session::Negotiated;
use crate::wire::import::OldAs;
use crate::wire::{Family, FamilyMap, FamilySet, Import, RouteRefresh, UpdateContext, WireProfile, end_of_rib};

pub struct Established {
    pub connection: Arc<Connection>,
    pub negotiated: Arc<Negotiated>,
    /// The families in which the peer has sent End-of-RIB.
    pub ends_received: FamilySet,
    /// The families in which we have.
    pub ends_sent: FamilySet,
    /// Of each negotiated family but the memberships.
    pub exports: FamilyMap<FamilyExport>,
    /// In the families that RTs select, our End-of-RIB waits for the peer's RTC End-of-RIB.
    pub awaits_memberships: bool,
    pub(super) memberships: MembershipExport,
    pub(super) output: Output,
    pub(super) update_context: UpdateContext,
    pub(super) import: Import,
    /// The shards' answers that are due for the peer's End-of-RIBs.
    pub(super) unabsorbed: usize,
    /// How often the limits have changed.
    pub(super) revision: u32,
    /// The families that the peer was asked to repeat since they last did.
    pub(super) asked_again: FamilySet,
    /// By [`Dropped`].
    pub(super) has_logged: [bool; Dropped::ALL.len()],
    progress: Progress,
}

/// What the session means to our own start.
#[derive(Default)]
struct Progress {
    /// By [`Stage`].
    has_reached: [bool; 2],
    /// Our RTC End-of-RIB follows the needs of all other neighbours.
    is_asked_in_full: bool,
    /// The peer ended its routes before that, so they say nothing of how far our start has come.
    has_ended_early: bool,
}

impl Established {
    pub(super) fn new(
        peer: PeerId,
        connection: Arc<Connection>,
        negotiated: Arc<Negotiated>,
        config: &Config,
        settings: &NeighborSettings,
    ) -> Self {
        let external = settings.role == Role::External;
        let Negotiated { families, four_octet_as, .. } = *negotiated;
        let old_as = Some(negotiated.local_as).filter(|asn| external && *asn != config.asn);
        Self {
            output: Output::new(connection.clone()),
            connection,
            ends_received: FamilySet::EMPTY,
            ends_sent: FamilySet::EMPTY,
            exports: FamilyMap::from_fn(families & FamilySet::ROUTED, |family| {
                FamilyExport::new(peer, family, &negotiated, settings)
            }),
            memberships: MembershipExport::default(),
            awaits_memberships: families.contains(Family::Rtc),
            update_context: UpdateContext { families, add_path: negotiated.add_path_receive, four_octet_as, external },
            import: Import {
                local_as: config.asn,
                router_id: config.router_id,
                cluster_id: config.cluster_id,
                peer_id: negotiated.peer_id,
                external,
                four_octet_as,
                aigp: settings.aigp,
                allow_own_as: settings.allow_own_as,
                old_as: old_as.map(|asn| OldAs { asn, is_prepended: !settings.no_prepend }),
            },
            negotiated,
            unabsorbed: 0,
            revision: 0,
            asked_again: FamilySet::EMPTY,
            has_logged: Default::default(),
            progress: Progress::default(),
        }
    }

    pub fn session(&self) -> SessionId {
        SessionId(self.connection.id.0)
    }

    pub fn routed_families(&self) -> FamilySet {
        self.exports.families()
    }

    /// The families that send nothing until the peer has said what it wants.
    pub fn held(&self) -> FamilySet {
        self.exports.iter().filter(|(_, export)| export.is_held()).map(|(family, _)| family).collect()
    }

    /// Every shard has applied what came before the End-of-RIBs so far.
    pub fn has_absorbed_ends(&self) -> bool {
        self.unabsorbed == 0
    }

    pub fn describe(&self, address: NeighborAddress) -> SessionUp {
        let (local, remote_port) = (self.connection.local, self.connection.remote.port());
        let link = match self.connection.remote {
            SocketAddr::V6(remote) if address.zone.is_some() => NonZeroU32::new(remote.scope_id()),
            _ => None,
        };
        SessionUp { address, link, local, remote_port, negotiated: self.negotiated.clone() }
    }

    /// Tells the shards where its routes go.
    pub(super) fn attach(&self, peer: PeerId, settings: &NeighborSettings, shards: &mut Dispatch) {
        shards.order_all(|| ShardOrder::Connect(peer, self.connection.clone()));
        for (family, export) in self.exports.iter() {
            let recipient = self.recipient(peer, (family, export), settings);
            shards.command_all(|| Command::Attach(family, recipient.clone()));
        }
    }

    fn recipient(
        &self,
        peer: PeerId,
        (family, export): (Family, &FamilyExport),
        settings: &NeighborSettings,
    ) -> Recipient {
        Recipient {
            peer,
            session: self.session(),
            role: settings.role,
            profile: self.profile(family, settings),
            paths: self.add_path(family, settings.add_path).unwrap_or(1),
            ipv6_next_hop: self.negotiated.send_ipv6_next_hop.contains(family),
            max_labels: self.negotiated.max_labels[family],
            long_lived: self.negotiated.knows_long_lived,
            filter: export.filter.clone(),
        }
    }

    pub(super) fn owes_end_of_rib(&self) -> bool {
        self.ends_sent != self.negotiated.families
    }

    pub(super) fn depends_on_others(&self, settings: &NeighborSettings) -> bool {
        settings.rtc_request == RtcRequest::Needed
            || self.owes_end_of_rib() && self.negotiated.graceful_restart.is_some()
    }

    /// Whether more memberships can be sent at once.
    pub(super) fn can_go_on(&self) -> bool {
        let has_more = self.memberships.is_under_way() || self.memberships.is_outdated();
        has_more && self.output.has_caught_up() && self.negotiated.families.contains(Family::Rtc)
    }

    /// The time from its start at which the first wait for the peer's requests is given up.
    pub(super) fn longest_wait(&self, settings: &NeighborSettings) -> Option<Duration> {
        let any = |waits: fn(&FamilyExport) -> bool| self.exports.values().any(waits);
        let rtc = self.awaits_memberships || any(|export| export.awaits_route_filters);
        let waits = [(rtc, settings.rtc_wait), (any(|export| export.awaits_refresh), settings.orf_wait)];
        waits.into_iter().filter_map(|(waits, longest)| waits.then_some(longest)).min()
    }

    /// The stages of our start that the peer has reached since the last call.
    pub(super) fn reach_stages(&mut self, needs_are_shared: bool, settings: &NeighborSettings) -> SmallVec<[Stage; 2]> {
        let has_all_routes =
            self.unabsorbed == 0 && self.ends_received & self.routed_families() == self.routed_families();
        let has_all_needs = needs_are_shared && !self.awaits_memberships && self.held().is_empty();
        let is_asked = settings.rtc_request == RtcRequest::Needed && self.negotiated.families.contains(Family::Rtc);
        let is_asked_in_full = self.progress.is_asked_in_full && self.ends_sent.contains(Family::Rtc);
        self.progress.has_ended_early |= has_all_routes && is_asked && !is_asked_in_full;
        let reached = [has_all_needs, has_all_routes && !self.progress.has_ended_early];
        let before = std::mem::replace(&mut self.progress.has_reached, reached);
        let is_new = |stage: &Stage| reached[*stage as usize] && !before[*stage as usize];
        [Stage::Needs, Stage::Routes].into_iter().filter(is_new).collect()
    }

    /// Sends the next of the memberships that the peer should hold from us.
    pub(super) fn ask_for_routes(
        &mut self,
        peer: PeerId,
        address: NeighborAddress,
        settings: &NeighborSettings,
        share: Option<&Arc<Share>>,
        context: &mut Context,
    ) {
        if !self.negotiated.families.contains(Family::Rtc) || !self.output.has_caught_up() {
            return;
        }
        if !self.memberships.is_under_way() {
            // At our End-of-RIB, a peer that has kept our memberships drops those that we have not repeated.
            let ends = !self.ends_sent.contains(Family::Rtc)
                && (settings.rtc_request == RtcRequest::All || self.startup_allows(Stage::Needs, address, context));
            if !self.memberships.is_outdated() && !ends {
                return;
            }
            if ends {
                let is_restarting = self.negotiated.graceful_restart.is_some_and(|restart| restart.restarting);
                self.progress.is_asked_in_full =
                    context.common.startup.allows(Stage::Needs, address, is_restarting, context.now);
            }
            let (asking, marks_refresh) =
                (self.asking(peer, settings, share, context), self.marks_refresh(Family::Rtc));
            self.memberships.begin(asking, marks_refresh, ends, &mut self.output, context);
        }
        let ending = self.memberships.step(self.profile(Family::Rtc, settings), &mut self.output, context);
        if ending.is_some_and(|ending| ending.of_rib) {
            self.ends_sent.insert(Family::Rtc);
        }
    }

    /// Sends the markers whose barriers have passed, and raises the next.
    pub(super) fn send_markers(&mut self, address: NeighborAddress, context: &mut Context) {
        let mut exports = std::mem::take(&mut self.exports);
        // The VPNv4 route-filter routes may serve VPNv6 too.
        let awaits_route_filters = exports.get(Family::Vpnv4).is_some_and(|export| export.awaits_route_filters);
        for (family, export) in exports.families().iter().zip(exports.values_mut()) {
            match export.take_marker(&mut context.shards) {
                Some(Marker::EndOfRib) => {
                    self.ends_sent.insert(family);
                    self.output.send(end_of_rib(family), context);
                }
                Some(Marker::EndOfRefresh) => self.output.send(RouteRefresh::End(family).encode(), context),
                None => {}
            }
            if !export.is_ready() {
                continue;
            }
            let awaits_requests = self.awaits_memberships && family.is_selected_by_target()
                || awaits_route_filters && family == Family::Vpnv6;
            if !self.ends_sent.contains(family)
                && !awaits_requests
                && self.startup_allows(Stage::Routes, address, context)
            {
                export.end_rib(&mut context.shards);
            } else if export.owes_refresh() && self.output.has_caught_up() {
                let is_marked = self.marks_refresh(family);
                if is_marked {
                    self.output.send(RouteRefresh::Begin(family).encode(), context);
                }
                export.refresh(is_marked, &mut context.shards);
            }
        }
        self.exports = exports;
    }

    pub(super) fn note_change(&mut self, family: Family) {
        if let Some(export) = self.exports.get_mut(family) {
            export.note_change();
        }
    }

    /// Has a family sent again.
    pub(super) fn note_refresh(&mut self, family: Family) {
        if family == Family::Rtc {
            self.memberships.note_refresh();
        } else if let Some(export) = self.exports.get_mut(family) {
            export.note_refresh();
        }
    }

    fn asker(&self, peer: PeerId, settings: &NeighborSettings, share: Option<&Arc<Share>>, context: &Context) -> Asker {
        Asker {
            peer,
            role: settings.role,
            peer_as: self.negotiated.peer_as,
            peer_id: self.negotiated.peer_id,
            request: settings.rtc_request,
            add_path: self.add_path(Family::Rtc, settings.add_path),
            router_id: context.settings.config.router_id,
            local_address: self.connection.local.ip(),
            share: share.cloned(),
        }
    }

    fn asking(
        &self,
        peer: PeerId,
        settings: &NeighborSettings,
        share: Option<&Arc<Share>>,
        context: &Context,
    ) -> Asking {
        let asker = self.asker(peer, settings, share, context);
        match settings.rtc_request {
            RtcRequest::All => Asking::new(asker, Needed::default()),
            RtcRequest::Needed => {
                let needed = context.common.demand().needed();
                match context.settings.retargeting(settings.import.as_deref()) {
                    Some(retargeting) => Asking::new(asker, needed.before(&retargeting)),
                    None => Asking::new(asker, needed),
                }
            }
        }
    }

    /// Whether our own start lets the peer have an End-of-RIB that depends on this stage of the others.
    fn startup_allows(&self, stage: Stage, address: NeighborAddress, context: &Context) -> bool {
        let restart = self.negotiated.graceful_restart;
        restart.is_none_or(|restart| context.common.startup.allows(stage, address, restart.restarting, context.now))
    }

    fn profile(&self, family: Family, settings: &NeighborSettings) -> WireProfile {
        let (prepend, old_as) = match self.import.old_as {
            Some(old) if settings.replace_as => (old.asn, None),
            old => (self.import.local_as, old.map(|old| old.asn)),
        };
        WireProfile {
            prepend: self.import.external.then_some(prepend),
            old_as,
            non_transitive: self.import.external && settings.send_non_transitive,
            any_med: false,
            four_octet_as: self.negotiated.four_octet_as,
            aigp: self.import.aigp,
            add_path: self.negotiated.add_path_send.contains(family),
            max_message: self.negotiated.max_send,
        }
    }

    /// How many paths of a route the peer takes, if it takes path ids.
    fn add_path(&self, family: Family, setting: AddPath) -> Option<usize> {
        self.negotiated.add_path_send.contains(family).then_some(match setting {
            AddPath::Off => 1,
            AddPath::Best(paths) => paths.into(),
            AddPath::All => usize::MAX,
        })
    }

    /// RFC 7313, section 4: with graceful restart, no refresh begins before End-of-RIB.
    fn marks_refresh(&self, family: Family) -> bool {
        self.negotiated.enhanced_refresh
            && (self.ends_sent.contains(family) || self.negotiated.graceful_restart.is_none())
    }
}
