//! What a reload does to a neighbour.

use std::sync::Arc;

use super::foresight::transport_keys;
use super::{Alarm, Assignment, Context, Disabled, Neighbor};
use crate::config::NeighborSettings;
use crate::filter::{Commit, Share};
use crate::rib::{Command, Input};
use crate::session::{SessionConfig, StaleAction};
use crate::wire::{Asn, Cease, FamilySet, Notification};

impl Neighbor {
    pub fn reconfigure(&mut self, assignment: Assignment, context: &mut Context) {
        let (causes, was_up) = (self.causes(&assignment, &context.settings), self.established.is_some());
        self.take_assignment(assignment, context);
        self.ask_again(causes.incomplete, context);
        debug_assert_eq!(causes.reset.is_some(), was_up && self.session.established().is_none());
        context.resets.extend(causes.reset);
    }

    fn take_assignment(&mut self, assignment: Assignment, context: &mut Context) {
        let (old, old_as) = (self.settings.clone(), self.peer_as);
        self.configured = assignment.settings;
        self.assume_as(old_as);
        self.global = context.settings.clone();
        (self.bound, self.is_dynamic) = (assignment.bound, assignment.is_dynamic);
        let old_share = self.admission.share.clone();
        self.admission = context.settings.admission(&self.settings);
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
        if let Some(accepted) = self.admission.accepted.clone().filter(|_| !accepts_alike) {
            for family in FamilySet::SELECTED_BY_TARGET.iter() {
                self.submit(Input::Restrict(family, accepted.clone()), context);
            }
        }
        for family in (new.barred_in() - old.barred_in()).iter() {
            self.submit(Input::Stale(family, StaleAction::Purge), context);
        }
        self.requests_changed();
        self.recheck();
        self.reconfigure_established(&old, context);
        if old.import != new.import {
            self.change_import_policy(old_share, context);
        }
    }

    fn change_import_policy(&mut self, old_share: Option<Arc<Share>>, context: &mut Context) {
        // What was let into the share for the old policy to rewrite must not go out as it came.
        if let Some(share) = self.admission.share.clone().filter(|share| Some(share) != old_share.as_ref()) {
            for family in FamilySet::SELECTED_BY_TARGET.iter() {
                self.submit(Input::Confine(family, share.clone()), context);
            }
        }
        context.shards.command_all(|| Command::ExpectImport);
        self.submit(Input::Import { chain: self.settings.import.clone(), is_expected: true }, context);
    }

    fn reconfigure_established(&mut self, old: &NeighborSettings, context: &mut Context) {
        let (Some(established), new) = (&mut self.established, self.settings.clone()) else { return };
        established.import.allow_own_as = new.allow_own_as;
        for family in established.routed_families().iter() {
            established.note_change(family);
        }
        if old.limits != new.limits {
            (established.revision, established.asked_again) = (established.revision + 1, FamilySet::EMPTY);
            self.introduce(context);
            self.lift(|alarm| alarm.outdated_limit(&old.limits, &new.limits).is_some(), context);
            if self.memory.octets() >= new.limits.memory {
                self.raise(Alarm::Memory, 0, context);
            }
        }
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
        if transport_keys(old, &new).next().is_some() {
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
