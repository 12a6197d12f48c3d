//! What a peer sends: routes go on to the shards, and memberships and route-filter routes into its requests.

use std::net::IpAddr;
use std::time::Instant;

use tracing::info;

use super::runs::add_routes;
use super::{Alarm, Context, Dropped, Neighbor};
use crate::config::{LegacyRtc, Role};
use crate::filter::{MembershipAttributes, OverLimit, RouteFilter, RouteName};
use crate::rib::Input;
use crate::session::ConnectionId;
use crate::wire::attribute::code;
use crate::wire::update::Cause;
use crate::wire::{Family, FaultAction, MessageType, NlriBlock, Notes, OrfType, StoredAttributes, Update, next_frame};

impl Neighbor {
    /// Takes the whole messages off the front of `bytes`.
    pub fn receive(&mut self, connection: ConnectionId, bytes: &mut &[u8], context: &mut Context) {
        let (mut update, mut stored, length) = (Update::default(), Vec::new(), bytes.len());
        self.expect_input(length, context);
        while self.connection(connection).is_some() {
            let established = self.established.as_ref().filter(|established| established.connection.id == connection);
            let max = established
                .map_or_else(|| self.session.max_receive(connection), |established| established.negotiated.max_receive);
            let frame = match next_frame(bytes, max) {
                Ok(Some(frame)) => frame,
                Ok(None) => break,
                Err(notification) => {
                    self.session.fail(connection, notification, context.now);
                    break;
                }
            };
            self.counters.messages_received += 1;
            match (frame.kind, established) {
                (MessageType::Update, Some(established)) => {
                    self.counters.updates_received += 1;
                    let Err(error) = update.read(frame.body, &established.update_context) else {
                        self.take_update(&update, &mut stored, context);
                        continue;
                    };
                    self.note_fault(FaultAction::ResetSession, error.cause, context);
                    self.session.fail(connection, error.notification, context.now);
                }
                (MessageType::RouteRefresh, Some(_)) => self.take_refresh(frame.body, context),
                _ => {
                    self.counters.notifications_received += u64::from(frame.kind == MessageType::Notification);
                    self.session.received(connection, frame, context.now);
                }
            }
            self.obey_session(context);
        }
        self.counters.octets_received += (length - bytes.len()) as u64;
        if bytes.len() < length
            && self.established.as_ref().is_some_and(|established| established.connection.id == connection)
        {
            self.session.heard(context.now);
        }
    }

    #[cold]
    pub(super) fn note_fault(&mut self, action: FaultAction, cause: Cause, context: &Context) {
        self.counters.update_faults[action as usize] += 1;
        self.complain("bad UPDATE", format_args!("{cause} ({})", action.name()), context);
    }

    #[inline]
    fn take_update(&mut self, update: &Update<'_>, stored: &mut Vec<u8>, context: &mut Context) {
        if let Some(fault) = update.fault {
            self.note_fault(fault.action, fault.cause, context);
        }
        if let Some(family) = update.end_of_rib {
            self.take_end_of_rib(family, context);
        }
        if update.has_other_family {
            self.note_dropped(Dropped::OtherFamily, 1);
        }
        if let Some(block) = update.further_withdrawn {
            self.withdraw(block, context);
        }
        if let Some(block) = update.withdrawn {
            self.withdraw(block, context);
        } else if let Some(routes) = update.irregular_withdrawn {
            self.withdraw_irregular(routes, context);
        }
        if let Some(block) = update.announced {
            self.announce(update, block, &[], stored, context);
        } else if let Some(routes) = update.irregular_announced {
            self.announce_irregular(update, routes, context);
        }
        if let Some(part) = &update.ipv4_part()
            && let Some(block) = part.announced
        {
            if let Some(fault) = part.fault.filter(|fault| Some(*fault) != update.fault) {
                self.note_fault(fault.action, fault.cause, context);
            }
            self.announce(part, block, &[], stored, context);
        }
        for family in update.unreadable.iter() {
            self.disable_family(family, context);
        }
    }

    #[inline]
    pub(super) fn announce(
        &mut self,
        update: &Update<'_>,
        block: NlriBlock<'_>,
        outer_labels: &[u8],
        stored: &mut Vec<u8>,
        context: &mut Context,
    ) {
        let route_filter = matches!(block.family, Family::Vpnv4 | Family::Vpnv6)
            .then(|| RouteFilter::of(update, &context.settings.config.legacy_communities))
            .flatten();
        let notes = if route_filter.is_some() { Notes::ROUTE_FILTER } else { Notes::default() };
        let imported = self.import(update, block.family, notes, stored);
        if imported.is_none() {
            return self.withdraw(block, context);
        }
        if block.family == Family::Rtc {
            return self.take_memberships(block, StoredAttributes::new(stored), context);
        }
        if block.family.is_unicast() && self.has_foreign_loopback(StoredAttributes::new(stored)) {
            self.note_fault(FaultAction::TreatAsWithdraw, Cause::NextHop, context);
            return self.withdraw(block, context);
        }
        let admitted = match block.family {
            _ if route_filter.is_some() => Ok(()),
            family if family.is_selected_by_target() => self.admit_targets(stored),
            family if self.settings.barred_in().contains(family) => Err(Dropped::NoPolicy),
            _ => Ok(()),
        };
        if let Err(dropped) = admitted {
            self.note_dropped(dropped, if dropped == Dropped::OutsideShare { 1 } else { block.count() });
            return self.withdraw(block, context);
        }
        if !outer_labels.is_empty() {
            *stored = StoredAttributes::new(stored).with_outer_labels(outer_labels);
        }
        // One that another reflector passed on speaks for some PE behind it, not for the peer.
        match route_filter.filter(|_| update.attribute(code::CLUSTER_LIST).is_none()) {
            Some(filter) => self.take_route_filters(block, &filter, context),
            None => self.forget_route_filters(block),
        }
        let losses = add_routes(block, Some(StoredAttributes::new(stored)), &mut context.shards);
        if losses.has_invalid_overlay {
            self.note_fault(FaultAction::TreatAsWithdraw, Cause::OverlayIndex, context);
        }
        if losses.of_unknown_type > 0 {
            self.note_dropped(Dropped::UnknownType, losses.of_unknown_type);
        }
    }

    /// A loopback next hop resets some PEs, and means something only among the speakers of one machine.
    #[inline]
    fn has_foreign_loopback(&self, attributes: StoredAttributes<'_>) -> bool {
        let is_loopback = |address: IpAddr| address.to_canonical().is_loopback();
        !is_loopback(self.address.ip) && attributes.next_hop_address().is_some_and(is_loopback)
    }

    /// Fills `stored`. `None` if the routes count as withdrawn.
    #[inline]
    fn import(&mut self, update: &Update<'_>, family: Family, notes: Notes, stored: &mut Vec<u8>) -> Option<()> {
        let import = &self.established.as_ref().filter(|_| !update.treats_as_withdraw())?.import;
        stored.clear();
        let mut outcome = import.store(update, notes, stored);
        // RFC 4684, section 3.2: a reflector above us returns our own membership, to ask for those routes.
        if outcome.is_err() && family == Family::Rtc && self.settings.role != Role::External {
            outcome = import.store(update, Notes::LOOPED, stored);
        }
        if outcome.is_err() {
            self.note_dropped(Dropped::Looped, 1);
        }
        outcome.ok()
    }

    /// Removes the RTs that the peer may not use, and says whether the rest are any that we keep.
    #[inline]
    fn admit_targets(&self, stored: &mut Vec<u8>) -> Result<(), Dropped> {
        if let Some(accepted) = &self.admission.accepted {
            if let Some(rest) = StoredAttributes::new(stored).without_targets(|it| accepted.targets.contains(it)) {
                *stored = rest;
            }
            StoredAttributes::new(stored).targets().next().ok_or(Dropped::NotAccepted)?;
        }
        let Some(share) = &self.admission.share else { return Ok(()) };
        let mut targets = StoredAttributes::new(stored).targets();
        if targets.any(|target| share.targets.contains(target)) { Ok(()) } else { Err(Dropped::OutsideShare) }
    }

    pub(super) fn withdraw(&mut self, block: NlriBlock<'_>, context: &mut Context) {
        if block.family != Family::Rtc {
            self.forget_route_filters(block);
            add_routes(block, None, &mut context.shards);
            return;
        }
        for (membership, path_id) in block.filter_map(|nlri| Some((nlri.membership()?, nlri.path_id))) {
            let before = self.requests.memberships.count();
            self.requests.memberships.withdraw(membership, path_id);
            if self.requests.memberships.count() < before {
                self.filter_changes.add("withdraws the membership", membership);
            }
        }
        self.requests_changed();
    }

    fn take_memberships(&mut self, block: NlriBlock<'_>, attributes: StoredAttributes<'_>, context: &mut Context) {
        let has_memory = self.has_memory(attributes.bytes().len());
        let attributes = MembershipAttributes::new(attributes, &self.memory);
        let is_first = self.established.as_ref().is_some_and(|established| established.awaits_memberships);
        for (membership, id) in block.filter_map(|nlri| Some((nlri.membership()?, nlri.path_id))) {
            let (limits, before) = (&self.settings.limits, self.requests.memberships.count());
            let alarm = match self.requests.memberships.announce(membership, id, &attributes, limits, has_memory) {
                Ok(()) if self.requests.memberships.count() == before => continue,
                Ok(()) if is_first => {
                    self.filter_changes.add_first_membership();
                    continue;
                }
                Ok(()) => {
                    self.filter_changes.add("adds the membership", membership);
                    continue;
                }
                Err(OverLimit::Entries) => Alarm::Memberships,
                Err(OverLimit::Paths) => Alarm::PathsOfRoute(Family::Rtc),
                Err(OverLimit::Memory) => Alarm::Memory,
            };
            self.raise(alarm, 1, context);
        }
        self.requests_changed();
        // RFC 7543, section 4: a spoke gets its routes for a membership, and sends no refresh first.
        for family in Family::VPN {
            let Some(established) = &self.established else { return };
            if established.exports.get(family).is_some_and(|export| export.awaits_refresh)
                && established.negotiated.orf_receive[family].contains(OrfType::CoveringPrefix)
            {
                self.commit_orfs(family, context);
            }
        }
    }

    fn take_route_filters(&mut self, block: NlriBlock<'_>, filter: &RouteFilter, context: &mut Context) {
        let limit = self.settings.limits.memberships;
        for name in block.filter_map(|nlri| RouteName::of(block.family, nlri)) {
            let has_memory = self.has_memory(0);
            let alarm = match self.requests.route_filters.announce(name.clone(), filter, limit, has_memory) {
                Ok(()) => {
                    self.filter_changes.add("sends the route-filter route", name);
                    continue;
                }
                Err(OverLimit::Entries | OverLimit::Paths) => Alarm::RouteFilters,
                Err(OverLimit::Memory) => Alarm::Memory,
            };
            self.raise(alarm, 1, context);
        }
        self.requests_changed();
    }

    #[inline]
    fn forget_route_filters(&mut self, block: NlriBlock<'_>) {
        let filters = &mut self.requests.route_filters;
        if filters.is_empty() {
            return;
        }
        let mut has_changed = false;
        for name in block.filter_map(|nlri| RouteName::of(block.family, nlri)) {
            let was_filter = filters.withdraw(&name);
            if was_filter {
                self.filter_changes.add("withdraws the route-filter route", name);
            }
            has_changed |= was_filter;
        }
        if has_changed {
            self.requests_changed();
        }
    }

    pub(super) fn has_route_filters(&self) -> bool {
        !self.requests.route_filters.is_empty() && self.settings.legacy_rtc != LegacyRtc::Off
    }

    /// A legacy filter takes every other VPN from the peer, so its beginning and its end are logged.
    pub(super) fn log_legacy_filter(&mut self, now: Instant) {
        let has_filter = self.has_route_filters();
        if has_filter == self.has_legacy_filter {
            return;
        }
        self.has_legacy_filter = has_filter;
        let Some(suppressed) = self.filter_log.admit(now) else { return };
        match self.requests.route_filters.iter().next().filter(|_| has_filter) {
            Some((route, ..)) => info!(peer = %self.address, %route, suppressed, "its legacy filter begins"),
            None if has_filter => info!(peer = %self.address, suppressed, "its legacy filter begins"),
            None => info!(peer = %self.address, suppressed, "its legacy filter ends"),
        }
    }

    pub(super) fn take_end_of_rib(&mut self, family: Family, context: &mut Context) {
        self.retention.end_of_rib(family);
        self.obey_retention(context);
        let Some(established) =
            self.established.as_mut().filter(|established| !established.ends_received.contains(family))
        else {
            return;
        };
        established.ends_received.insert(family);
        if family != Family::Rtc {
            established.unabsorbed += context.shards.count();
            self.submit(Input::EndOfRib(family), context);
        }
    }
}
