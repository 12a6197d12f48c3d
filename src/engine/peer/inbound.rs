//! What a peer sends: routes go on to the shards, and memberships and route-filter routes into its requests.

use std::sync::Arc;

use super::{Alarm, Peer};
use crate::engine::wiring::Wiring;
use crate::filter::{RouteFilter, RouteName};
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

impl Peer {
    /// Takes the whole messages off the front of `bytes`.
    pub(in crate::engine) fn receive(&mut self, connection: ConnectionId, bytes: &mut &[u8], wiring: &mut Wiring) {
        let (mut update, mut stored, length) = (Update::default(), Vec::new(), bytes.len());
        while self.pipe(connection).is_some() {
            let link = self.link.as_ref().filter(|link| link.pipe.connection == connection);
            let max = link.map_or_else(|| self.session.max_receive(connection), |link| link.negotiated.max_receive);
            let frame = match next_frame(bytes, max) {
                Ok(Some(frame)) => frame,
                Ok(None) => break,
                Err(notification) => {
                    self.session.fail(connection, notification, wiring.now);
                    break;
                }
            };
            self.counters.messages_received += 1;
            match (frame.kind, link) {
                (MessageType::Update, Some(link)) => {
                    self.counters.updates_received += 1;
                    let Err(error) = update.read(frame.body, &link.context) else {
                        self.take_update(&update, &mut stored, wiring);
                        continue;
                    };
                    self.note_fault(FaultAction::ResetSession, error.cause, wiring);
                    self.session.fail(connection, error.notification, wiring.now);
                }
                (MessageType::RouteRefresh, Some(_)) => self.take_refresh(frame.body, wiring),
                _ => self.session.received(connection, frame, wiring.now),
            }
            self.obey_session(wiring);
        }
        self.counters.octets_received += (length - bytes.len()) as u64;
        if bytes.len() < length && self.link.as_ref().is_some_and(|link| link.pipe.connection == connection) {
            self.session.heard(wiring.now);
        }
    }

    #[cold]
    fn note_fault(&mut self, action: FaultAction, cause: Cause, wiring: &Wiring) {
        self.counters.update_faults[action as usize] += 1;
        self.complain("bad UPDATE", format_args!("{cause} ({})", action.name()), wiring);
    }

    #[inline]
    fn take_update(&mut self, update: &Update<'_>, stored: &mut Vec<u8>, wiring: &mut Wiring) {
        update.fault.inspect(|fault| self.note_fault(fault.action, fault.cause, wiring));
        update.end_of_rib.inspect(|family| self.take_end_of_rib(*family, wiring));
        update.withdrawn.inspect(|block| self.withdraw(*block, wiring));
        let Some(block) = update.announced else { return };
        let route_filter = matches!(block.family, Family::Vpnv4 | Family::Vpnv6)
            .then(|| RouteFilter::of(update, &wiring.settings.config.legacy_communities))
            .flatten();
        let notes = if route_filter.is_some() { Notes::ROUTE_FILTER } else { Notes::default() };
        let Some(attributes) = self.import(update, notes, stored) else { return self.withdraw(block, wiring) };
        if block.family == Family::Rtc {
            return self.take_memberships(block, attributes, wiring);
        }
        let share = wiring.settings.share.as_ref().filter(|_| route_filter.is_none());
        if share.is_some_and(|share| !attributes.targets().any(|target| share.contains(target))) {
            self.counters.updates_outside_share += 1;
            return self.withdraw(block, wiring);
        }
        // One that another reflector passed on speaks for some PE behind it, not for the peer.
        match route_filter.filter(|_| update.attribute(code::CLUSTER_LIST).is_none()) {
            Some(filter) => self.take_route_filters(block, &filter, wiring),
            None => self.forget_route_filters(block),
        }
        wiring.next_update();
        if !add_routes(block, Some(attributes), wiring) {
            self.note_fault(FaultAction::TreatAsWithdraw, Cause::OverlayIndex, wiring);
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
        let link = self.link.as_ref().filter(|_| !update.treats_as_withdraw())?;
        stored.clear();
        let is_looped = link.import.store(update, notes, stored).is_err();
        self.counters.looped_updates += u64::from(is_looped);
        (!is_looped).then(|| StoredAttributes::new(stored))
    }

    fn withdraw(&mut self, block: NlriBlock<'_>, wiring: &mut Wiring) {
        if block.family != Family::Rtc {
            self.forget_route_filters(block);
            add_routes(block, None, wiring);
            return;
        }
        for (membership, path_id) in block.filter_map(|nlri| Some((nlri.membership()?, nlri.path_id))) {
            self.requests.memberships.withdraw(membership, path_id);
        }
        self.requests_changed();
    }

    fn take_memberships(&mut self, block: NlriBlock<'_>, attributes: StoredAttributes<'_>, wiring: &mut Wiring) {
        let (attributes, memberships) = (Arc::from(attributes.bytes()), &mut self.requests.memberships);
        let refused = (block.filter_map(|nlri| Some((nlri.membership()?, nlri.path_id))))
            .filter(|&(membership, id)| {
                memberships.announce(membership, id, &attributes, &self.settings.limits).is_err()
            })
            .count();
        self.raise(Alarm::Memberships, refused as u64, wiring);
        self.requests_changed();
        // RFC 7543, section 4: a spoke gets its routes for a membership, and sends no refresh first.
        for family in Family::VPN {
            let Some(link) = &self.link else { return };
            if link.outflows[family].awaits_refresh
                && link.negotiated.orf_receive[family].contains(OrfType::CoveringPrefix)
            {
                self.commit_orfs(family, wiring);
            }
        }
    }

    fn take_route_filters(&mut self, block: NlriBlock<'_>, filter: &RouteFilter, wiring: &mut Wiring) {
        let (filters, limit) = (&mut self.requests.route_filters, self.settings.limits.memberships);
        let names = block.filter_map(|nlri| RouteName::of(block.family, nlri));
        let refused = names.map(|name| filters.announce(name, filter, limit)).filter(Result::is_err).count();
        self.raise(Alarm::RouteFilters, refused as u64, wiring);
        self.requests_changed();
    }

    #[inline]
    fn forget_route_filters(&mut self, block: NlriBlock<'_>) {
        let filters = &mut self.requests.route_filters;
        let names = block.filter_map(|nlri| RouteName::of(block.family, nlri));
        if !filters.is_empty() && names.filter(|name| filters.withdraw(name)).count() > 0 {
            self.requests_changed();
        }
    }

    fn take_end_of_rib(&mut self, family: Family, wiring: &mut Wiring) {
        self.retention.end_of_rib(family);
        self.obey_retention(wiring);
        let Some(link) = self.link.as_mut().filter(|link| !link.ends_received.contains(family)) else { return };
        link.ends_received.insert(family);
        if family != Family::Rtc {
            link.unabsorbed += wiring.shards();
            self.submit(|| Input::EndOfRib(family), wiring);
        }
    }
}

/// Passes each run of NLRI with one RD to its shard. Says whether all that were to be announced could be.
#[inline]
fn add_routes(block: NlriBlock<'_>, attributes: Option<StoredAttributes<'_>>, wiring: &mut Wiring) -> bool {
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
                wiring.add_routes(Record { rd, nlri, attributes: attributes.filter(|_| !is_void) });
                all_are_valid &= !is_void;
            }
            (run, run_start) = (next_run, position);
        }
        if nlri.is_none() {
            return all_are_valid;
        }
    }
}
