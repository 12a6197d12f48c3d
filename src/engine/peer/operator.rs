//! What an operator does to a neighbour, by command or by reload.

use tracing::info;

use super::{Alarm, Disabled, Peer};
use crate::config::NeighborSettings;
use crate::engine::mail::Assignment;
use crate::engine::shared::Settings;
use crate::engine::wiring::Wiring;
use crate::engine::{ActionError, NeighborAction};
use crate::filter::Commit;
use crate::session::SessionConfig;
use crate::wire::{Cease, Family, FamilySet, Notification, RouteRefresh};

impl Peer {
    pub(in crate::engine) fn act(&mut self, action: &NeighborAction, wiring: &mut Wiring) -> Result<(), ActionError> {
        let negotiated = self.link.as_ref().map(|link| link.negotiated.clone()).ok_or(ActionError::NotEstablished);
        match action {
            NeighborAction::Reset => {
                self.session.reset(Notification::cease(Cease::AdminReset).into_hard_reset(), wiring.now);
                self.abandon(wiring);
                self.disabled.take_if(|why| *why == Disabled::RouteLimit);
                self.start(wiring);
            }
            NeighborAction::RefreshIn => {
                negotiated?.route_refresh.then_some(()).ok_or(ActionError::NoRouteRefresh)?;
                self.lift(
                    |alarm| !matches!(alarm, Alarm::RoutesOfRd(..) | Alarm::OrfEntries | Alarm::TooBig(..)),
                    wiring,
                );
                self.ask_again(FamilySet::ALL, wiring);
            }
            NeighborAction::RefreshOut => negotiated?.families.iter().for_each(|family| self.owe_refresh(family)),
            NeighborAction::Shutdown(message) => {
                self.disabled.get_or_insert(Disabled::Operator);
                let cease = Notification::cease(Cease::AdminShutdown);
                self.stop(if let Some(message) = message { cease.with_message(message) } else { cease }, wiring);
            }
            NeighborAction::Enable if !self.settings.enabled => return Err(ActionError::DisabledBySetting),
            NeighborAction::Enable => {
                self.disabled = None;
                self.start(wiring);
            }
            NeighborAction::LiftRdLimit(rd) => {
                let concerns =
                    |alarm: &Alarm| matches!(alarm, Alarm::RoutesOfRd(_, it) if rd.is_none_or(|rd| rd == *it));
                let incomplete = self.lift(concerns, wiring).ok_or(ActionError::NothingToLift)?;
                self.ask_again(incomplete, wiring);
            }
        }
        info!(peer = %self.address, ?action, "done for an operator");
        Ok(())
    }

    /// Has the neighbour send these families again, by a new session if it knows no other way.
    pub(super) fn ask_again(&mut self, families: FamilySet, wiring: &mut Wiring) {
        let Some(link) = &mut self.link else { return };
        for family in (families & link.negotiated.families).iter() {
            if !link.negotiated.route_refresh {
                return self.session.reset(Notification::cease(Cease::ConfigChange), wiring.now);
            }
            link.asked_again.insert(family);
            link.send(RouteRefresh::Request(family).encode(), wiring);
        }
    }

    /// `earlier` are the reflector's settings before the reload.
    pub(in crate::engine) fn reconfigure(&mut self, assignment: Assignment, earlier: &Settings, wiring: &mut Wiring) {
        let old = std::mem::replace(&mut self.settings, assignment.settings);
        (self.bound, self.is_dynamic, self.idle_at) = (assignment.bound, assignment.is_dynamic, None);
        self.reconfigure_session(&old, wiring);
        let new = self.settings.clone();
        if old.cp_orf_match != new.cp_orf_match {
            let commit = Commit { mode: new.cp_orf_match, shards: wiring.shards() };
            Family::VPN.into_iter().for_each(|family| self.requests.orfs[family].rematch(commit));
        }
        self.requests_changed();
        self.recheck();

        let Some(link) = &mut self.link else { return };
        link.import.allow_own_as = new.allow_own_as;
        let mut incomplete = FamilySet::EMPTY;
        if old.limits != new.limits {
            (link.revision, link.asked_again) = (link.revision + 1, FamilySet::EMPTY);
            self.introduce(wiring);
            let is_outdated = |alarm: &Alarm| match alarm {
                Alarm::RoutesOfRd(..) => old.limits.routes_per_rd != new.limits.routes_per_rd,
                Alarm::OrfEntries | Alarm::TooBig(..) => false,
                _ => true,
            };
            incomplete = self.lift(is_outdated, wiring).unwrap_or_default();
        }
        // No copy of what was dropped on arrival is kept.
        if earlier.share != wiring.settings.share
            || earlier.config.legacy_communities != wiring.settings.config.legacy_communities
            || old.allow_own_as != new.allow_own_as
        {
            incomplete = FamilySet::ALL;
        }
        self.ask_again(incomplete, wiring);
    }

    fn reconfigure_session(&mut self, old: &NeighborSettings, wiring: &mut Wiring) {
        let (new, changed) = (self.settings.clone(), Notification::cease(Cease::ConfigChange));
        self.retention.set_stale_time(new.stale_time);
        if old.enabled && !new.enabled {
            self.disabled = Some(Disabled::Setting);
            self.stop(Notification::cease(Cease::AdminShutdown), wiring);
        }
        // Its routes were stored under the old role and AS.
        if (old.role, old.asn) != (new.role, new.asn) {
            self.session.reset(changed.clone().into_hard_reset(), wiring.now);
            self.abandon(wiring);
        }
        self.session.reconfigure(SessionConfig::for_neighbor(&wiring.settings.config, &new), wiring.now);
        let fixed = |it: &NeighborSettings| (it.ttl_security, it.port, it.local_address, it.add_path, it.aigp);
        if fixed(old) != fixed(&new) || old.md5_secret != new.md5_secret {
            self.session.reset(changed, wiring.now);
        }
        self.obey_session(wiring);
        self.disabled.take_if(|why| match why {
            Disabled::Setting => new.enabled,
            Disabled::Operator => false,
            Disabled::RouteLimit => old.limits != new.limits,
        });
        self.start(wiring);
    }
}
