//! ROUTE-REFRESH messages from a peer: requests, ORF changes and the markers of an enhanced refresh.

use super::{Alarm, Peer};
use crate::engine::wiring::Wiring;
use crate::filter::Commit;
use crate::wire::{Family, OrfChange, OrfFault, RefreshError, RouteRefresh, When};

impl Peer {
    pub(super) fn take_refresh(&mut self, body: &[u8], wiring: &mut Wiring) {
        let Some(link) = &self.link else { return };
        self.counters.refreshes_received += 1;
        let refresh = match RouteRefresh::decode(body, &link.negotiated.orf_receive) {
            Ok(Some(refresh)) if link.negotiated.families.contains(refresh.family()) => refresh,
            Ok(_) => return,
            Err(RefreshError::Ignored(fault)) => return self.note_orf_faults(&[fault], wiring),
            Err(RefreshError::Fatal(notification)) => {
                return self.session.fail(link.pipe.connection, notification, wiring.now);
            }
        };
        match refresh {
            RouteRefresh::Request(family) => {
                self.owe_refresh(family);
                self.commit_orfs(family, wiring);
            }
            RouteRefresh::Orf { family, when, changes, faults } => {
                self.note_orf_faults(&faults, wiring);
                self.change_orfs(family, changes, wiring);
                if when == When::Immediate {
                    self.commit_orfs(family, wiring);
                }
            }
            RouteRefresh::Begin(family) => self.retention.refresh_begun(family, wiring.now),
            RouteRefresh::End(family) => self.retention.refresh_ended(family),
        }
    }

    fn note_orf_faults(&mut self, faults: &[OrfFault], wiring: &Wiring) {
        self.counters.orf_faults += u64::from(!faults.is_empty());
        faults.iter().for_each(|fault| self.complain("bad ORF", fault, wiring));
    }

    fn change_orfs(&mut self, family: Family, changes: Vec<OrfChange>, wiring: &mut Wiring) {
        let limit = self.settings.limits.orf_entries;
        let refused =
            changes.into_iter().filter(|change| self.requests.change_orf(family, *change, limit).is_err()).count();
        self.raise(Alarm::OrfEntries, refused as u64, wiring);
    }

    /// Puts a family's ORF entries into effect, and ends its wait for the first refresh.
    pub(super) fn commit_orfs(&mut self, family: Family, wiring: &Wiring) {
        let Some(link) = &mut self.link else { return };
        self.requests.orfs[family].commit(Commit { mode: self.settings.cp_orf_match, shards: wiring.shards() });
        link.outflows[family].awaits_refresh = false;
        link.outflows[family].filter_changed = true;
        self.needs_changed = true;
    }

    /// Has a family sent again, unless nothing of it was sent yet.
    pub(super) fn owe_refresh(&mut self, family: Family) {
        let Some(link) = &mut self.link else { return };
        match family {
            Family::Rtc => link.memberships.owes_refresh = true,
            _ => link.outflows[family].owes_refresh |= link.outflows[family].has_begun,
        }
    }
}
