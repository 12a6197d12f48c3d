//! An established session across a hand-over.

use std::sync::Arc;

use super::Established;
use crate::config::NeighborSettings;
use crate::filter::{PeerId, Share};
use crate::neighbor::Context;
use crate::neighbor::family_export::FamilyExport;
use crate::state::{SavedEstablished, Unreadable};
use crate::wire::FamilySet;

impl Established {
    pub(in crate::neighbor) fn save(
        &self,
        peer: PeerId,
        settings: &NeighborSettings,
        share: Option<&Arc<Share>>,
        context: &Context,
    ) -> SavedEstablished {
        let (asked, owes_memberships_again) = self.memberships.save(&self.asker(peer, settings, share, context));
        SavedEstablished {
            ends_received: self.ends_received.iter().collect(),
            ends_sent: self.ends_sent.iter().collect(),
            disabled: (self.negotiated.families - self.update_context.families).iter().collect(),
            awaits_memberships: self.awaits_memberships,
            is_asked_in_full: self.progress.is_asked_in_full,
            has_ended_early: self.progress.has_ended_early,
            unwritten_until: self.output.unwritten_until,
            exports: self.exports.values().map(FamilyExport::save).collect(),
            asked,
            owes_memberships_again,
        }
    }

    pub(in crate::neighbor) fn restore(
        &mut self,
        saved: &SavedEstablished,
        (peer, settings, share): (PeerId, &NeighborSettings, Option<&Arc<Share>>),
        context: &Context,
    ) -> Result<(), Unreadable> {
        (self.ends_received, self.ends_sent) = (FamilySet::of(&saved.ends_received), FamilySet::of(&saved.ends_sent));
        self.update_context.families = self.negotiated.families - FamilySet::of(&saved.disabled);
        self.awaits_memberships = saved.awaits_memberships;
        self.progress.is_asked_in_full = saved.is_asked_in_full;
        self.progress.has_ended_early = saved.has_ended_early;
        self.output.unwritten_until = saved.unwritten_until;
        for export in &saved.exports {
            let unknown = || Unreadable(format!("a session has {}, which its OPENs lack", export.family));
            self.exports.get_mut(export.family).ok_or_else(unknown)?.restore(export);
        }
        self.memberships.restore(&saved.asked, saved.owes_memberships_again, self.asker(peer, settings, share, context))
    }
}
