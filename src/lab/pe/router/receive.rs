//! What a reflector's messages do to the PE.

use std::collections::BTreeSet;
use std::fmt::Display;
use std::sync::Arc;

use tracing::warn;

use super::{Router, importers_of};
use crate::lab::pe::table::{Attributes, Path, RouteName};
use crate::wire::attribute::{code, community};
use crate::wire::{
    Family, NlriBlock, Notification, RefreshError, RouteDistinguisher, RouteRefresh, RouteTarget, StoredAttributes,
    Update, When,
};

impl Router {
    /// An error ends the session.
    pub fn update(&mut self, reflector: usize, body: &[u8]) -> Result<(), Notification> {
        let state = &mut self.reflectors[reflector];
        let Some(peer) = &mut state.peer else { return Ok(()) };
        state.counters.updates += 1;
        let update = Update::decode(body, &peer.terms.context).map_err(|error| error.notification)?;
        if let Some(family) = update.end_of_rib {
            peer.complete.insert(family);
        }
        if let Some(cause) = update.irregularity().or(update.fault.map(|fault| fault.cause)) {
            self.note_fault(reflector, cause);
        }
        // RFC 4456, section 8: what started here is ignored, be it a route or a membership.
        let is_ours =
            update.attribute(code::ORIGINATOR_ID).is_some_and(|it| it.value == self.speaker.router_id.octets());
        let usable = !is_ours && !update.treats_as_withdraw();
        let mut touched = BTreeSet::new();
        for (block, present) in [(update.withdrawn, false), (update.announced, usable)] {
            match block {
                Some(block) if block.family == Family::Rtc => self.set_memberships(reflector, block, present),
                Some(block) => {
                    let attributes = present.then(|| Arc::new(self.attributes_of(&update)));
                    self.set_routes(reflector, block, attributes, &mut touched);
                }
                None => {}
            }
        }
        for rd in touched {
            self.review_overflow(rd);
        }
        Ok(())
    }

    /// An error ends the session.
    pub fn refresh(&mut self, reflector: usize, body: &[u8]) -> Result<(), Notification> {
        let Some(peer) = &mut self.reflectors[reflector].peer else { return Ok(()) };
        match RouteRefresh::decode(body, &peer.terms.orf_receive) {
            Ok(Some(RouteRefresh::Request(family))) => {
                peer.wishes.commit(family);
                peer.resend.insert(family);
                peer.behind = true;
            }
            Ok(Some(RouteRefresh::Orf { family, when, changes, faults })) => {
                let refused = changes.into_iter().filter(|change| peer.wishes.change_orf(family, *change).is_err());
                let refused = refused.count();
                if when == When::Immediate {
                    peer.wishes.commit(family);
                    peer.behind = true;
                }
                self.note_refused(reflector, refused, "RD-ORF entries");
                for fault in faults {
                    self.note_fault(reflector, fault);
                }
            }
            Ok(Some(RouteRefresh::Begin(_) | RouteRefresh::End(_)) | None) => {}
            Err(RefreshError::Ignored(fault)) => self.note_fault(reflector, fault),
            Err(RefreshError::Fatal(notification)) => return Err(notification),
        }
        Ok(())
    }

    /// Forgets all that a reflector sent.
    pub(super) fn purge(&mut self, reflector: usize) {
        let sent = self.table.paths().filter(|(_, path)| path.reflector == reflector);
        let mut touched = BTreeSet::new();
        for name in sent.map(|(name, _)| name.clone()).collect::<Vec<_>>() {
            self.set_path(&name, reflector, None, &mut touched);
        }
        for rd in touched {
            self.review_overflow(rd);
        }
    }

    fn attributes_of(&self, update: &Update<'_>) -> Attributes {
        let list = update.attribute(code::EXTENDED_COMMUNITIES);
        let communities = || list.into_iter().flat_map(|list| list.extended_communities());
        let targets: Vec<_> = communities().filter_map(RouteTarget::from_community).collect();
        let mut stored = Vec::new();
        StoredAttributes::begin(&update.next_hop, &mut stored);
        Attributes {
            next_hop: StoredAttributes::new(&stored).next_hop_address().map(|address| address.to_canonical()),
            // RFC 7543 leaves the value open.
            pulled: communities().any(|community| community >> 48 == community::CP_ORF >> 48),
            importers: importers_of(&self.importers, &targets),
            targets,
        }
    }

    fn set_memberships(&mut self, reflector: usize, block: NlriBlock<'_>, present: bool) {
        let Some(peer) = &mut self.reflectors[reflector].peer else { return };
        let memberships = block.filter_map(|nlri| nlri.membership());
        let refused = memberships.filter(|it| peer.wishes.set_membership(*it, present).is_err()).count();
        peer.behind = true;
        self.note_refused(reflector, refused, "memberships");
    }

    /// Without attributes, the routes are withdrawn.
    fn set_routes(
        &mut self,
        reflector: usize,
        block: NlriBlock<'_>,
        attributes: Option<Arc<Attributes>>,
        touched: &mut BTreeSet<RouteDistinguisher>,
    ) {
        for (name, label) in block.filter_map(|nlri| RouteName::read(block.family, nlri)) {
            let counters = &mut self.reflectors[reflector].counters;
            *(if attributes.is_some() { &mut counters.announcements } else { &mut counters.withdrawals }) += 1;
            let mut path = attributes.clone().map(|attributes| Path { reflector, label, attributes });
            let others =
                self.table.weight() + self.discards - self.table.path(&name, reflector).map_or(0, Path::weight);
            // A refused route still ends its earlier version, which the reflector no longer vouches for.
            if path.take_if(|path| others + path.weight() > self.speaker.max_received).is_some() {
                self.note_refused(reflector, 1, "routes");
            }
            self.set_path(&name, reflector, path, touched);
        }
    }

    fn set_path(
        &mut self,
        name: &RouteName,
        reflector: usize,
        path: Option<Path>,
        touched: &mut BTreeSet<RouteDistinguisher>,
    ) {
        let (before, after) = self.table.set(name, reflector, path);
        for &vrf in before.iter().filter(|vrf| after.binary_search(vrf).is_err()) {
            self.vrfs[usize::from(vrf)].occupancy.remove(name.rd);
        }
        for &vrf in after.iter().filter(|vrf| before.binary_search(vrf).is_err()) {
            self.vrfs[usize::from(vrf)].occupancy.add(name.rd);
            self.enforce_limit(vrf.into(), touched);
        }
        touched.insert(name.rd);
    }

    fn note_refused(&mut self, reflector: usize, count: usize, what: &str) {
        let refused = &mut self.reflectors[reflector].refused;
        if *refused == 0 && count > 0 {
            let reflector = self.speaker.reflectors[reflector].address;
            warn!(%reflector, "alarm: {what} past the limit are refused");
        }
        *refused += count as u64;
    }

    /// Logs the first, the second, the fourth and so on, so that a stream of faults cannot flood the log.
    fn note_fault(&mut self, reflector: usize, cause: impl Display) {
        let count = &mut self.reflectors[reflector].counters.bad_messages;
        *count += 1;
        if count.is_power_of_two() {
            warn!(reflector = %self.speaker.reflectors[reflector].address, %cause, count, "bad message");
        }
    }
}
