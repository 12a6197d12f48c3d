//! Everything that one peer has asked for, and the rule by which it becomes a filter.

use std::sync::Arc;

use super::legacy::RouteFilters;
use super::memberships::{MembershipPaths, Memberships};
use super::orfs::Orfs;
use super::tally::Tally;
use super::{Blanket, Filter, Member, Needs, OverLimit, Pull, RtSet, Trie};
use crate::config::LegacyRtc;
use crate::wire::{Family, FamilySet, OrfChange, OrfEntry, PerFamily, RouteTarget};

/// What an entry is taken to cost elsewhere: in the shards' indexes, and in what other peers are asked for.
const ELSEWHERE: usize = 256;

/// What the session and the settings add to a peer's requests.
#[derive(Clone, Debug)]
pub struct Policy {
    /// The negotiated families.
    pub families: FamilySet,
    pub legacy: LegacyRtc,
    pub bound: Option<Arc<RtSet>>,
}

#[derive(Debug, Default)]
pub struct Requests {
    pub memberships: Memberships,
    pub route_filters: RouteFilters,
    pub orfs: PerFamily<Orfs>,
}

impl Requests {
    pub fn orf_entries(&self) -> usize {
        self.orfs.iter().map(|(_, orfs)| orfs.len()).sum()
    }

    /// An estimate from the entries, each of which stands in two sets. The attributes of memberships count apart.
    pub fn memory(&self) -> usize {
        self.memberships.count() as usize * (MembershipPaths::ENTRY_SIZE + Tally::ENTRY_SIZE)
            + self.route_filters.weight() as usize * (size_of::<RouteTarget>() + Tally::ENTRY_SIZE)
            + self.orf_entries() * (size_of::<OrfEntry>() + Trie::<Pull>::ENTRY_SIZE)
    }

    /// As [`Self::memory`], with what they cause elsewhere.
    pub fn usage(&self) -> usize {
        let entries = self.memberships.count() as usize + self.route_filters.weight() as usize + self.orf_entries();
        self.memory() + entries * ELSEWHERE
    }

    pub fn change_orf(
        &mut self,
        family: Family,
        change: OrfChange,
        limit: u32,
        has_memory: bool,
    ) -> Result<(), OverLimit> {
        let room = match has_memory {
            _ if self.orf_entries() >= limit as usize => Err(OverLimit::Entries),
            false => Err(OverLimit::Memory),
            true => Ok(()),
        };
        self.orfs[family].change(change, room)
    }

    pub fn mark_stale(&mut self, family: Family) {
        match family {
            Family::Rtc => self.memberships.mark_stale(),
            _ => self.route_filters.mark_stale(family),
        }
    }

    pub fn sweep(&mut self, family: Family) {
        match family {
            Family::Rtc => self.memberships.sweep(),
            _ => self.route_filters.sweep(family),
        }
    }

    /// The legacy RTs that filter a family; `None` if it is not filtered that way.
    pub fn legacy_targets(&self, family: Family, mode: LegacyRtc) -> Option<Tally> {
        let targets = self.route_filters.targets(family).cloned();
        match mode {
            LegacyRtc::Auto => targets,
            LegacyRtc::Always if family != Family::Evpn => Some(targets.unwrap_or_default()),
            LegacyRtc::Always | LegacyRtc::Off => None,
        }
    }

    pub fn filter(&self, family: Family, policy: &Policy) -> Filter {
        let (orfs, legacy) = (&self.orfs[family], self.legacy_targets(family, policy.legacy));
        let has_rtc = policy.families.contains(Family::Rtc);
        let blanket = match has_rtc {
            true => self.memberships.has_default().then_some(Blanket::DefaultMembership),
            false => (legacy.is_none() && orfs.pulls.is_empty()).then_some(Blanket::Unfiltered),
        };
        Filter {
            blanket,
            default_since: self.memberships.default_since,
            released_rds: orfs.released_rds.clone(),
            memberships: if has_rtc { self.memberships.targets.clone() } else { Tally::default() },
            legacy: legacy.unwrap_or_default(),
            pulls: orfs.pulls.clone(),
            bound: policy.bound.clone(),
            denied_rds: orfs.denied_rds.clone(),
            prefixes: orfs.prefixes.clone(),
        }
    }

    /// What other peers must be asked for on this one's behalf. The families in `held` send nothing yet, and
    /// their ORFs are unknown: after a graceful restart, what followed from those stays as it was `earlier`.
    pub fn needs(&self, member: Member, policy: &Policy, held: FamilySet, earlier: Option<&Needs>) -> Needs {
        let mut needs =
            Needs { paths: self.memberships.paths.clone(), bound: policy.bound.clone(), ..Needs::nothing(member) };
        for family in (policy.families & FamilySet::VPN).iter() {
            let filter = self.filter(family, policy);
            let (may_take_all, pulled) = match earlier {
                Some(earlier) if held.contains(family) => (earlier.everything, &earlier.implied[family][1]),
                _ => (!held.contains(family), &self.orfs[family].pulled_targets),
            };
            needs.everything |= filter.blanket == Some(Blanket::Unfiltered) && may_take_all;
            needs.implied[family] = [filter.legacy, pulled.clone()];
        }
        needs
    }
}
