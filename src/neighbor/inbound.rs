//! What a peer sends: routes go on to the shards, and memberships and route-filter routes into its requests.

use super::{Alarm, Context, Neighbor};
use crate::filter::{MembershipAttributes, OverLimit, RouteFilter, RouteName};
use crate::rib::{Input, Record};
use crate::session::ConnectionId;
use crate::wire::attribute::code;
use crate::wire::update::Cause;
use crate::wire::{
    Family, FaultAction, MessageType, Nlri, NlriBlock, Notes, OrfType, StoredAttributes, Update, evpn, next_frame,
};

/// The type and subtype of the EVPN Router's MAC community (RFC 9135).
const ROUTER_MAC: u64 = 0x0603;
/// Routes with more octets of attributes are costly one by one, so each is a record, and batches can end between them.
const HUGE_ATTRIBUTES: usize = 2048;

impl Neighbor {
    /// Takes the whole messages off the front of `bytes`.
    pub fn receive(&mut self, connection: ConnectionId, bytes: &mut &[u8], context: &mut Context) {
        let (mut update, mut stored, length) = (Update::default(), Vec::new(), bytes.len());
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
                _ => self.session.received(connection, frame, context.now),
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
    fn note_fault(&mut self, action: FaultAction, cause: Cause, context: &Context) {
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
        if let Some(block) = update.withdrawn {
            self.withdraw(block, context);
        }
        let Some(block) = update.announced else { return };
        let route_filter = matches!(block.family, Family::Vpnv4 | Family::Vpnv6)
            .then(|| RouteFilter::of(update, &context.settings.config.legacy_communities))
            .flatten();
        let notes = if route_filter.is_some() { Notes::ROUTE_FILTER } else { Notes::default() };
        let Some(attributes) = self.import(update, notes, stored) else { return self.withdraw(block, context) };
        if block.family == Family::Rtc {
            return self.take_memberships(block, attributes, context);
        }
        let share = context.settings.share.as_ref().filter(|_| route_filter.is_none());
        if share.is_some_and(|share| !attributes.targets().any(|target| share.targets.contains(target))) {
            self.counters.updates_outside_share += 1;
            return self.withdraw(block, context);
        }
        // One that another reflector passed on speaks for some PE behind it, not for the peer.
        match route_filter.filter(|_| update.attribute(code::CLUSTER_LIST).is_none()) {
            Some(filter) => self.take_route_filters(block, &filter, context),
            None => self.forget_route_filters(block),
        }
        context.shards.next_update();
        let all_are_valid = add_routes(block, Some(attributes), context);
        if !all_are_valid {
            self.note_fault(FaultAction::TreatAsWithdraw, Cause::OverlayIndex, context);
        }
    }

    /// `None` if the routes count as withdrawn.
    #[inline]
    fn import<'a>(
        &mut self,
        update: &Update<'_>,
        notes: Notes,
        stored: &'a mut Vec<u8>,
    ) -> Option<StoredAttributes<'a>> {
        let established = self.established.as_ref().filter(|_| !update.treats_as_withdraw())?;
        stored.clear();
        let is_looped = established.import.store(update, notes, stored).is_err();
        self.counters.looped_updates += u64::from(is_looped);
        (!is_looped).then(|| StoredAttributes::new(stored))
    }

    fn withdraw(&mut self, block: NlriBlock<'_>, context: &mut Context) {
        if block.family != Family::Rtc {
            self.forget_route_filters(block);
            add_routes(block, None, context);
            return;
        }
        for (membership, path_id) in block.filter_map(|nlri| Some((nlri.membership()?, nlri.path_id))) {
            self.requests.memberships.withdraw(membership, path_id);
        }
        self.requests_changed();
    }

    fn take_memberships(&mut self, block: NlriBlock<'_>, attributes: StoredAttributes<'_>, context: &mut Context) {
        let has_memory = self.has_memory();
        let attributes = MembershipAttributes::new(attributes, &self.memory);
        for (membership, id) in block.filter_map(|nlri| Some((nlri.membership()?, nlri.path_id))) {
            let limits = &self.settings.limits;
            let alarm = match self.requests.memberships.announce(membership, id, &attributes, limits, has_memory) {
                Ok(()) => continue,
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
            if established.exports[family].awaits_refresh
                && established.negotiated.orf_receive[family].contains(OrfType::CoveringPrefix)
            {
                self.commit_orfs(family, context);
            }
        }
    }

    fn take_route_filters(&mut self, block: NlriBlock<'_>, filter: &RouteFilter, context: &mut Context) {
        let limit = self.settings.limits.memberships;
        for name in block.filter_map(|nlri| RouteName::of(block.family, nlri)) {
            let has_memory = self.has_memory();
            let alarm = match self.requests.route_filters.announce(name, filter, limit, has_memory) {
                Ok(()) => continue,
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
            has_changed |= filters.withdraw(&name);
        }
        if has_changed {
            self.requests_changed();
        }
    }

    fn take_end_of_rib(&mut self, family: Family, context: &mut Context) {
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
            self.submit(|| Input::EndOfRib(family), context);
        }
    }
}

/// Passes each run of NLRI with one RD to its shard. Says whether all that were to be announced could be.
#[inline]
fn add_routes(block: NlriBlock<'_>, attributes: Option<StoredAttributes<'_>>, context: &mut Context) -> bool {
    let family = block.family;
    let resolves_overlay = |attributes: StoredAttributes<'_>| {
        attributes.find(code::PREFIX_SID).is_some()
            || attributes.extended_communities().any(|community| community >> 48 == ROUTER_MAC)
    };
    let is_void = |nlri: Nlri<'_>| {
        family == Family::Evpn
            && attributes.is_some_and(|it| evpn::lacks_valid_overlay(nlri.bytes, || resolves_overlay(it)))
    };
    let goes_singly = attributes.is_some_and(|it| it.bytes().len() > HUGE_ATTRIBUTES);
    let (mut rest, mut run_start, mut run, mut all_are_valid) = (block, block.bytes(), None, true);
    loop {
        let position = rest.bytes();
        let nlri = rest.next();
        let next_run = nlri.and_then(|nlri| Some((nlri.rd(family)?, is_void(nlri))));
        if next_run != run || goes_singly {
            if let Some((rd, is_void)) = run {
                let nlri = NlriBlock::trusted(family, block.add_path, &run_start[..run_start.len() - position.len()]);
                context.shards.add_routes(Record { rd, nlri, attributes: attributes.filter(|_| !is_void) });
                all_are_valid &= !is_void;
            }
            (run, run_start) = (next_run, position);
        }
        if nlri.is_none() {
            return all_are_valid;
        }
    }
}
