//! ROUTE-REFRESH messages from a peer: requests, ORF changes and the markers of an enhanced refresh.

use super::{Alarm, Context, Dropped, Neighbor};
use crate::filter::{Commit, OverLimit};
use crate::wire::{Family, OrfChange, OrfFault, RefreshError, RouteRefresh, When};

impl Neighbor {
    pub(super) fn take_refresh(&mut self, body: &[u8], context: &mut Context) {
        let Some(established) = &mut self.established else { return };
        self.counters.refreshes_received += 1;
        let refresh = match RouteRefresh::decode(body, &established.negotiated.orf_receive) {
            Ok(Some(refresh)) if established.negotiated.families.contains(refresh.family()) => refresh,
            Ok(_) => return self.note_dropped(Dropped::OtherFamily, 1),
            Err(RefreshError::Ignored(fault)) => return self.note_orf_faults(&[fault], context),
            Err(RefreshError::Fatal(notification)) => {
                return self.session.fail(established.connection.id, notification, context.now);
            }
        };
        match refresh {
            RouteRefresh::Request(family) => {
                established.note_refresh(family);
                self.commit_orfs(family, context);
            }
            RouteRefresh::Orf { family, when, changes, faults } => {
                self.note_orf_faults(&faults, context);
                self.change_orfs(family, changes, context);
                if when == When::Immediate {
                    self.commit_orfs(family, context);
                }
            }
            RouteRefresh::Begin(family) => self.retention.refresh_begun(family, context.now),
            RouteRefresh::End(family) => self.retention.refresh_ended(family),
        }
    }

    fn note_orf_faults(&mut self, faults: &[OrfFault], context: &Context) {
        self.counters.orf_faults += u64::from(!faults.is_empty());
        for fault in faults {
            self.complain("bad ORF", fault, context);
        }
    }

    fn change_orfs(&mut self, family: Family, changes: Vec<OrfChange>, context: &mut Context) {
        let (limit, has_memory) = (self.settings.limits.orf_entries, self.has_memory(0));
        for change in changes {
            match &change {
                OrfChange::Add(entry) => {
                    self.filter_changes.add("adds", format_args!("the {family} {}-ORF {entry}", entry.kind()))
                }
                OrfChange::Remove(entry) => {
                    self.filter_changes.add("removes", format_args!("the {family} {}-ORF {entry}", entry.kind()))
                }
                OrfChange::RemoveAll(kind) => {
                    self.filter_changes.add("removes", format_args!("every {family} {kind}-ORF"))
                }
            }
            let alarm = match self.requests.change_orf(family, change, limit, has_memory) {
                Ok(()) => continue,
                Err(OverLimit::Entries | OverLimit::Paths) => Alarm::OrfEntries,
                Err(OverLimit::Memory) => Alarm::Memory,
            };
            self.raise(alarm, 1, context);
        }
    }

    /// Puts a family's ORF entries into effect, and ends its wait for the first refresh.
    pub(super) fn commit_orfs(&mut self, family: Family, context: &Context) {
        let Some(export) = self.established.as_mut().and_then(|it| it.exports.get_mut(family)) else { return };
        if let Some(orfs) = self.requests.orfs.get_mut(family) {
            orfs.commit(Commit { mode: self.settings.cp_orf_match, shards: context.shards.count() });
        }
        export.awaits_refresh = false;
        export.note_change();
        self.needs.note_change();
    }
}
