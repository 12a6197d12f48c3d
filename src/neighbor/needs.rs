//! A neighbour's needs go into the reflector's demand, and our start learns how far the neighbour has come.

use std::net::Ipv4Addr;

use super::startup::Stage;
use super::{Context, Neighbor, Notice};
use crate::filter::{Member, Needs};
use crate::state::{SavedNeeds, Unreadable};
use crate::wire::Asn;

#[derive(Default)]
pub(super) struct NeedsUpdate {
    /// What the demand has on its behalf, or is taking in.
    shared: Option<Needs>,
    has_changed: bool,
    is_under_way: bool,
}

impl NeedsUpdate {
    pub fn note_change(&mut self) {
        self.has_changed = true;
    }

    pub fn is_under_way(&self) -> bool {
        self.is_under_way
    }

    pub fn save(&self) -> Option<SavedNeeds> {
        self.shared.as_ref().map(Needs::save)
    }
}

impl Neighbor {
    /// Does one step of it.
    pub(super) fn update_needs(&mut self, context: &mut Context) {
        self.go_on_with_needs(context);
        // While a peer restarts, its needs stay as they were.
        let is_restarting = self.established.is_none() && self.has_stale_routes();
        if self.needs.has_changed && !self.needs.is_under_way && !is_restarting {
            self.replace_needs(context);
        }
        let Some(established) = &mut self.established else { return };
        for stage in established.reach_stages(!self.needs.is_under_way, &self.settings) {
            self.reach(stage, context);
        }
    }

    pub(super) fn go_on_with_needs(&mut self, context: &mut Context) {
        if self.needs.is_under_way {
            self.step_needs(context);
        }
    }

    pub(super) fn restore_needs(&mut self, saved: &SavedNeeds, context: &mut Context) -> Result<(), Unreadable> {
        let router_id =
            self.router_id.ok_or_else(|| Unreadable::new("a neighbour has needs and never had a session"))?;
        let member = self.member(self.peer_as.unwrap_or_default(), router_id, context);
        let needs = Needs::restore(saved, member, &self.requests.memberships, self.bound.clone());
        context.common.demand().replace(self.id, Some(needs.clone()));
        self.needs = NeedsUpdate { shared: Some(needs), has_changed: true, is_under_way: true };
        Ok(())
    }

    fn member(&self, peer_as: Asn, router_id: Ipv4Addr, context: &Context) -> Member {
        Member::new(self.settings.role, peer_as, self.address.ip, router_id, context.settings.config.cluster_id)
    }

    pub(super) fn reach(&self, stage: Stage, context: &mut Context) {
        let startup = &context.common.startup;
        if !startup.is_under_way(context.now) {
            return;
        }
        let may_release = startup.settle(stage, self.address);
        if may_release {
            context.notices.push(Notice::Recheck);
        }
    }

    fn replace_needs(&mut self, context: &mut Context) {
        let new = self.established.as_ref().filter(|_| context.settings.tracks_demand).map(|established| {
            let member = self.member(established.negotiated.peer_as, established.negotiated.peer_id, context);
            self.requests.needs(member, &self.provisions(established), established.held(), self.needs.shared.as_ref())
        });
        self.needs.has_changed = false;
        if new.is_some() || self.needs.shared.is_some() {
            context.common.demand().replace(self.id, new.clone());
            self.needs.shared = new;
            self.step_needs(context);
        }
    }

    fn step_needs(&mut self, context: &mut Context) {
        let progress = context.common.demand().step(self.id);
        self.needs.is_under_way = !progress.is_done;
        if progress.changed_shortlists {
            context.notices.push(Notice::Recheck);
        }
    }
}
