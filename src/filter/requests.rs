//! Everything that one peer has asked for, and the rule by which it becomes a filter.

use std::sync::{Arc, LazyLock};

use super::legacy::RouteFilters;
use super::memberships::{MembershipPaths, Memberships};
use super::orfs::Orfs;
use super::tally::Tally;
use super::{Blanket, Filter, Member, Needs, OverLimit, Pull, Retargeting, RtSet, Trie};
use crate::config::LegacyRtc;
use crate::policy::Chain;
use crate::wire::{Family, FamilyMap, FamilySet, OrfChange, OrfEntry, RouteTarget};

/// What an entry is taken to cost elsewhere: in the shards' indexes, and in what other peers are asked for.
const ELSEWHERE: usize = 256;

/// No membership can ask for an IPv6-specific RT, and a C-multicast route may have no other (RFC 6515). So every
/// peer is taken to have asked.
static IPV6_SPECIFIC: LazyLock<Tally> = LazyLock::new(|| {
    let mut targets = Tally::default();
    targets.count_up(RouteTarget::IPV6_SPECIFIC);
    targets
});

/// What the session and the settings add to a peer's requests.
#[derive(Clone, Debug)]
pub struct Provisions {
    /// The negotiated families.
    pub families: FamilySet,
    /// Those of which it is sent nothing.
    pub barred: FamilySet,
    pub legacy: LegacyRtc,
    pub bound: Option<Arc<RtSet>>,
    pub export: Option<Arc<Chain>>,
    /// That of `export`.
    pub retargeting: Option<Arc<Retargeting>>,
    /// How many came before these settings.
    pub reloads: u64,
}

#[derive(Debug, Default)]
pub struct Requests {
    pub memberships: Memberships,
    pub route_filters: RouteFilters,
    pub orfs: FamilyMap<Orfs>,
}

impl Requests {
    pub fn orf_entries(&self) -> usize {
        self.orfs.values().map(Orfs::len).sum()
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
        self.orfs.get_or_default(family).change(change, room)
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
            LegacyRtc::Always if matches!(family, Family::Vpnv4 | Family::Vpnv6) => Some(targets.unwrap_or_default()),
            LegacyRtc::Always | LegacyRtc::Off => None,
        }
    }

    pub fn filter(&self, family: Family, provisions: &Provisions) -> Filter {
        if provisions.barred.contains(family) {
            return Filter::default();
        }
        let mut filter = Filter {
            blanket: Some(Blanket::Unfiltered),
            export: provisions.export.clone(),
            reloads: provisions.reloads,
            ..Filter::default()
        };
        if let Some(orfs) = self.orfs.get(family) {
            (filter.denied_rds, filter.released_rds) = (orfs.denied_rds.clone(), orfs.released_rds.clone());
            (filter.pulls, filter.prefixes) = (orfs.pulls.clone(), orfs.prefixes.clone());
        }
        if !family.is_selected_by_target() {
            return filter;
        }
        let legacy = self.legacy_targets(family, provisions.legacy);
        if provisions.families.contains(Family::Rtc) {
            filter.blanket = self.memberships.has_default().then_some(Blanket::DefaultMembership);
            filter.memberships = self.memberships.targets.clone();
        } else if legacy.is_some() || !filter.pulls.is_empty() {
            filter.blanket = None;
        }
        filter.legacy = if family.is_mvpn() { IPV6_SPECIFIC.clone() } else { legacy.unwrap_or_default() };
        filter.retargeting = provisions.retargeting.clone();
        if let Some(retargeting) = provisions.retargeting.as_ref().filter(|_| filter.blanket.is_none()) {
            filter.retargeted = retargeting.sources_of(|target| filter.selects(&[target]).is_some());
        }
        Filter { default_since: self.memberships.default_since, bound: provisions.bound.clone(), ..filter }
    }

    /// What other peers must be asked for on this one's behalf. The families in `held` send nothing yet, and
    /// their ORFs are unknown: after a graceful restart, what followed from those stays as it was `earlier`.
    pub fn needs(&self, member: Member, provisions: &Provisions, held: FamilySet, earlier: Option<&Needs>) -> Needs {
        let mut needs =
            Needs { paths: self.memberships.paths.clone(), bound: provisions.bound.clone(), ..Needs::nothing(member) };
        let families = (provisions.families & FamilySet::SELECTED_BY_TARGET).iter();
        let filters: Vec<_> = families.map(|family| (family, self.filter(family, provisions))).collect();
        if let Some(retargeting) = &provisions.retargeting {
            let takes =
                |filter: &Filter, targets: &[_]| filter.selects(targets).is_some() && filter.is_within_bound(targets);
            let is_wanted = |target| filters.iter().any(|(_, filter)| takes(filter, &[target]));
            needs.retargeted = retargeting.to_ask_for(is_wanted);
        }
        for (family, filter) in filters {
            let Some(slot) = Family::VPN.iter().position(|it| *it == family) else {
                needs.everything |= filter.blanket == Some(Blanket::Unfiltered);
                continue;
            };
            let (may_take_all, pulled) = match earlier {
                Some(earlier) if held.contains(family) => (earlier.everything, earlier.implied[slot][1].clone()),
                _ => (
                    !held.contains(family),
                    self.orfs.get(family).map(|it| it.pulled_targets.clone()).unwrap_or_default(),
                ),
            };
            needs.everything |= filter.blanket == Some(Blanket::Unfiltered) && may_take_all;
            needs.implied[slot] = [filter.legacy, pulled];
        }
        needs
    }
}
