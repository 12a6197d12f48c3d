//! What an operator does to a neighbour, by command or by reload.

use tracing::info;

use super::{Alarm, Assignment, Context, Disabled, Neighbor};
use crate::config::NeighborSettings;
use crate::filter::Commit;
use crate::rib::Input;
use crate::session::{SessionConfig, StaleAction};
use crate::wire::{Asn, Cease, FamilySet, Notification, RouteDistinguisher, RouteRefresh};

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum NeighborAction {
    /// Ends the session and drops its routes. It also readmits a neighbour that `max-routes` has closed.
    Reset,
    /// Asks the neighbour for its routes again.
    RefreshIn,
    /// Sends it ours again.
    RefreshOut,
    /// Keeps it down, with a message (RFC 9003).
    Shutdown(Option<String>),
    Enable,
    /// Lets one RD that `max-routes-per-rd` has cut off come back, or all of them.
    LiftRdLimit(Option<RouteDistinguisher>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ActionError {
    #[error("there is no such neighbour")]
    Unknown,
    #[error("the session is not established")]
    NotEstablished,
    #[error("the neighbour does not offer route refresh: reset it instead")]
    NoRouteRefresh,
    #[error("the configuration has `enabled = false` for this neighbour: change it and reload")]
    DisabledBySetting,
    #[error("max-routes-per-rd has cut off no such RD of this neighbour")]
    NothingToLift,
}

impl Neighbor {
    pub fn obey(&mut self, action: &NeighborAction, context: &mut Context) -> Result<(), ActionError> {
        match action {
            NeighborAction::Reset => {
                self.session.reset(Notification::cease(Cease::AdminReset).into_hard_reset(), context.now);
                self.abandon(context);
                self.disabled = self.disabled.filter(|why| *why != Disabled::RouteLimit);
                self.start(context);
            }
            NeighborAction::RefreshIn => {
                if !self.established.as_ref().ok_or(ActionError::NotEstablished)?.negotiated.route_refresh {
                    return Err(ActionError::NoRouteRefresh);
                }
                self.lift(
                    |alarm| !matches!(alarm, Alarm::RoutesOfRd(..) | Alarm::OrfEntries | Alarm::TooBig(..)),
                    context,
                );
                self.ask_again(FamilySet::ALL, context);
            }
            NeighborAction::RefreshOut => {
                let established = self.established.as_mut().ok_or(ActionError::NotEstablished)?;
                for family in established.negotiated.families.iter() {
                    established.note_refresh(family);
                }
            }
            NeighborAction::Shutdown(message) => {
                self.disabled.get_or_insert(Disabled::Operator);
                let cease = Notification::cease(Cease::AdminShutdown);
                self.stop(if let Some(message) = message { cease.with_message(message) } else { cease }, context);
            }
            NeighborAction::Enable if !self.settings.enabled => return Err(ActionError::DisabledBySetting),
            NeighborAction::Enable => {
                self.disabled = None;
                self.start(context);
            }
            NeighborAction::LiftRdLimit(rd) => {
                let concerns =
                    |alarm: &Alarm| matches!(alarm, Alarm::RoutesOfRd(_, it) if rd.is_none_or(|rd| rd == *it));
                let incomplete = self.lift(concerns, context).ok_or(ActionError::NothingToLift)?;
                self.ask_again(incomplete, context);
            }
        }
        info!(peer = %self.address, ?action, "done for an operator");
        Ok(())
    }

    /// Has the neighbour send these families again, by a new session if it knows no other way.
    pub(super) fn ask_again(&mut self, families: FamilySet, context: &mut Context) {
        let Some(established) = &mut self.established else { return };
        for family in (families & established.negotiated.families).iter() {
            if !established.negotiated.route_refresh {
                return self.session.reset(Notification::cease(Cease::ConfigChange), context.now);
            }
            established.asked_again.insert(family);
            established.output.send(RouteRefresh::Request(family).encode(), context);
        }
    }

    pub fn reconfigure(&mut self, assignment: Assignment, context: &mut Context) {
        let (old, old_as) = (self.settings.clone(), self.peer_as);
        self.configured = assignment.settings;
        self.assume_as(old_as);
        let earlier = std::mem::replace(&mut self.global, context.settings.clone());
        (self.bound, self.is_dynamic, self.idle_at) = (assignment.bound, assignment.is_dynamic, None);
        self.accepted_targets = context.settings.accepted_targets(&self.settings);
        self.reconfigure_session(&old, old_as, context);
        let new = self.settings.clone();
        if old.cp_orf_match != new.cp_orf_match {
            let commit = Commit { mode: new.cp_orf_match, shards: context.shards.count() };
            for orfs in self.requests.orfs.values_mut() {
                orfs.rematch(commit);
            }
        }
        let accepts_alike = old.accept_route_targets == new.accept_route_targets;
        // The bound must not wait for the neighbour to repeat its routes.
        if let Some(accepted) = self.accepted_targets.clone().filter(|_| !accepts_alike) {
            for family in FamilySet::SELECTED_BY_TARGET.iter() {
                self.submit(Input::Restrict(family, accepted.clone()), context);
            }
        }
        for family in (new.barred_families() - old.barred_families()).iter() {
            self.submit(Input::Stale(family, StaleAction::Purge), context);
        }
        self.requests_changed();
        self.recheck();

        let Some(established) = &mut self.established else { return };
        established.import.allow_own_as = new.allow_own_as;
        for family in (old.barred_families() | new.barred_families()).iter() {
            established.note_change(family);
        }
        let mut incomplete = old.barred_families() - new.barred_families();
        if old.limits != new.limits {
            (established.revision, established.asked_again) = (established.revision + 1, FamilySet::EMPTY);
            self.introduce(context);
            let is_outdated = |alarm: &Alarm| match alarm {
                Alarm::RoutesOfRd(..) => old.limits.routes_per_rd != new.limits.routes_per_rd,
                Alarm::OrfEntries | Alarm::Unreadable(_) | Alarm::TooBig(..) => false,
                _ => true,
            };
            incomplete = incomplete | self.lift(is_outdated, context).unwrap_or_default();
            if self.memory.octets() >= new.limits.memory {
                self.raise(Alarm::Memory, 0, context);
            }
        }
        // No copy of what was dropped on arrival is kept.
        if old.allow_own_as != new.allow_own_as {
            incomplete = FamilySet::ALL;
        } else if !earlier.imports_like(&context.settings) || !accepts_alike {
            incomplete = incomplete | FamilySet::SELECTED_BY_TARGET | FamilySet::DEFAULT;
        }
        self.ask_again(incomplete, context);
    }

    fn reconfigure_session(&mut self, old: &NeighborSettings, old_as: Option<Asn>, context: &mut Context) {
        let (new, changed) = (self.settings.clone(), Notification::cease(Cease::ConfigChange));
        self.retention.set_stale_time(new.stale_time);
        if old.enabled && !new.enabled {
            self.disabled = Some(Disabled::Setting);
            self.stop(Notification::cease(Cease::AdminShutdown), context);
        }
        // Its routes were stored under the old role and AS numbers.
        let stored_under = |it: &NeighborSettings| (it.role, it.local_as, it.no_prepend);
        if old_as != self.peer_as || stored_under(old) != stored_under(&new) {
            self.session.reset(changed.clone().into_hard_reset(), context.now);
            self.abandon(context);
        }
        self.session.reconfigure(SessionConfig::for_neighbor(&context.settings.config, &new), context.now);
        let fixed = |it: &NeighborSettings| (it.ttl_security, it.port, it.local_address, it.add_path, it.aigp);
        let profile = |it: &NeighborSettings| (it.replace_as, it.send_non_transitive);
        if fixed(old) != fixed(&new) || profile(old) != profile(&new) || old.md5_secret != new.md5_secret {
            self.session.reset(changed, context.now);
        }
        self.obey_session(context);
        self.disabled = self.disabled.filter(|why| match why {
            Disabled::Setting => !new.enabled,
            Disabled::Operator => true,
            Disabled::RouteLimit => old.limits == new.limits,
        });
        self.start(context);
    }
}
