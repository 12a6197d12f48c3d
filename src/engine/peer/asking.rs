//! RT Constraint from our side: a peer's needs go into the reflector's demand, and it is asked for the others'.

use super::{Link, Peer};
use crate::config::RtcRequest;
use crate::engine::startup::Stage;
use crate::engine::wiring::Wiring;
use crate::filter::{Asked, Asker, Asking, Demand, Needs, Wisher};
use crate::wire::{Family, RouteRefresh, StoredAttributes, UpdateWriter, WireProfile, end_of_rib};

/// The memberships on their way to one peer.
#[derive(Default)]
pub struct MembershipFlow {
    /// What it has been sent.
    pub asked: Option<Asking>,
    pub(super) is_current: bool,
    pub(super) owes_refresh: bool,
    /// Our End-of-RIB came after the needs of all other neighbours.
    is_whole: bool,
    /// It ended its routes before that, so they say nothing of how far our start has come.
    ended_early: bool,
}

impl Peer {
    /// Whether other peers' needs or their progress after our start can make something due for this one.
    pub(in crate::engine) fn depends_on_others(&self) -> bool {
        self.link.as_ref().is_some_and(|link| {
            self.settings.rtc_request == RtcRequest::Needed
                || link.owes_end_of_rib() && link.negotiated.graceful_restart.is_some()
        })
    }

    pub(in crate::engine) fn recheck(&mut self) {
        self.link.iter_mut().for_each(|link| link.memberships.is_current = false);
    }

    /// While a peer restarts, its needs stay as they were.
    pub(super) fn share_needs(&mut self, wiring: &Wiring) {
        if self.needs_changed && (self.link.is_some() || !self.has_stale_routes()) {
            self.needs_changed = false;
            self.replace_needs(wiring);
        }
        let Some(link) = &mut self.link else { return };
        let has_all_routes = link.unabsorbed == 0 && link.ends_received & link.vpn_families() == link.vpn_families();
        let is_asked =
            self.settings.rtc_request == RtcRequest::Needed && link.negotiated.families.contains(Family::Rtc);
        link.memberships.ended_early |= has_all_routes && is_asked && !link.memberships.is_whole;
        let reached =
            [!link.awaits_memberships && link.held().is_empty(), has_all_routes && !link.memberships.ended_early];
        let before = std::mem::replace(&mut link.has_reached, reached);
        for stage in [Stage::Needs, Stage::Routes] {
            if reached[stage as usize] && !before[stage as usize] {
                self.reach(stage, wiring);
            }
        }
    }

    fn replace_needs(&mut self, wiring: &Wiring) {
        let new = self.link.as_ref().filter(|_| wiring.settings.tracks_demand).map(|link| {
            let (settings, cluster_id) = (&self.settings, wiring.settings.config.cluster_id);
            let wisher =
                Wisher::new(self.id, settings.role, settings.asn, self.address, link.negotiated.peer_id, cluster_id);
            let earlier = self.needs.as_ref().map(|(_, needs)| needs);
            (wisher, self.requests.needs(&self.policy(link), link.held(), earlier))
        });
        let mut old = std::mem::replace(&mut self.needs, new);
        if old.is_none() && self.needs.is_none() {
            return;
        }
        let (mut demand, nothing) = (wiring.shared.demand(), Needs::default());
        let kept = old.take_if(|(old, _)| self.needs.as_ref().is_some_and(|(new, _)| old == new));
        let mut changed = old.is_some_and(|(wisher, needs)| demand.update(&wisher, &needs, &nothing));
        if let Some((wisher, needs)) = &self.needs {
            changed |= demand.update(wisher, kept.as_ref().map_or(&nothing, |(_, needs)| needs), needs);
        }
        drop(demand);
        if changed {
            wiring.shared.recheck();
        }
    }

    pub(super) fn ask_for_routes(&mut self, wiring: &mut Wiring) {
        let Some(link) = self.link.as_ref().filter(|link| link.negotiated.families.contains(Family::Rtc)) else {
            return;
        };
        // At our End-of-RIB, a peer that has kept our memberships drops those that we have not repeated.
        let ends = !link.ends_sent.contains(Family::Rtc)
            && (self.settings.rtc_request == RtcRequest::All || self.startup_allows(Stage::Needs, wiring));
        if !link.has_caught_up() || link.memberships.is_current && !link.memberships.owes_refresh && !ends {
            return;
        }
        let is_restarting = link.negotiated.graceful_restart.is_some_and(|restart| restart.restarting);
        let is_whole = ends && wiring.shared.startup.allows(Stage::Needs, self.address, is_restarting, wiring.now);
        let asking = self.asking(link, wiring);
        let Some(link) = &mut self.link else { return };
        let earlier = link.memberships.asked.take();
        let refreshes = std::mem::take(&mut link.memberships.owes_refresh) && earlier.is_some();
        let (mut announced, withdrawn) = match earlier {
            Some(earlier) => earlier.changes(&asking),
            None => (asking.everything(), Asked::new()),
        };
        if refreshes {
            announced = asking.everything();
        }
        let mut messages = encode(&announced, &withdrawn, link.profile(Family::Rtc));
        if refreshes && link.marks_refresh(Family::Rtc) {
            messages =
                [RouteRefresh::Begin(Family::Rtc).encode(), messages, RouteRefresh::End(Family::Rtc).encode()].concat();
        }
        if ends {
            link.ends_sent.insert(Family::Rtc);
            link.memberships.is_whole = is_whole;
            messages.extend(end_of_rib(Family::Rtc));
        }
        (link.memberships.asked, link.memberships.is_current) = (Some(asking), true);
        link.send(messages, wiring);
    }

    fn asking(&self, link: &Link, wiring: &Wiring) -> Asking {
        let (settings, config) = (&self.settings, &wiring.settings.config);
        let asker = Asker {
            peer: self.id,
            role: settings.role,
            peer_as: settings.asn,
            peer_id: link.negotiated.peer_id,
            request: settings.rtc_request,
            add_path: link.add_path(Family::Rtc, settings.add_path),
            local_as: config.asn,
            router_id: config.router_id,
            local_address: link.pipe.local.ip(),
            share: wiring.settings.share.clone(),
        };
        let demand = match settings.rtc_request {
            RtcRequest::All => Demand::default(),
            RtcRequest::Needed => wiring.shared.demand().clone(),
        };
        Asking { asker, demand }
    }
}

/// Announcements come first, so that a route which both old and new memberships select is never withdrawn.
fn encode(announced: &Asked, withdrawn: &Asked, profile: WireProfile) -> Vec<u8> {
    let mut writer = UpdateWriter::new(profile.max_message);
    let (mut current, mut too_big) = (None, Vec::new());
    for (&(membership, path_id), attributes) in announced {
        if current.replace(attributes) != Some(attributes) {
            let stored = StoredAttributes::new(attributes);
            writer.announce(Family::Rtc, stored.next_hop(), |out| profile.write_attributes(stored, out));
        }
        if writer.push(path_id, |out| membership.write(out)).is_err() {
            too_big.push((membership, path_id));
        }
    }
    writer.withdraw(Family::Rtc);
    for (membership, path_id) in withdrawn.keys().copied().chain(too_big) {
        _ = writer.push(path_id, |out| membership.write(out));
    }
    writer.finish().to_vec()
}
