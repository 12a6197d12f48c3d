//! One PE's filter as `docs/filters.md` defines it, without an index.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use super::oracle::Offer;
use super::policy::Policy;
use super::reach::Reach;
use super::speaker::RouteName;
use crate::config::{CpOrfMatch, LegacyRtc};
use crate::wire::{
    CoveredHost, CoveringOrf, Family, FamilySet, Membership, OrfEntry, PerFamily, PrefixOrf, RouteTarget,
};

#[derive(Clone, PartialEq)]
pub struct Filter {
    pub has_rtc: bool,
    pub legacy_mode: LegacyRtc,
    pub cp_orf_match: CpOrfMatch,
    pub bound: Option<Vec<RouteTarget>>,
    pub import: Policy,
    pub export: Policy,
    /// Each with whether it is stale, as is `legacy`.
    pub memberships: BTreeMap<Membership, bool>,
    pub legacy: Option<(Vec<RouteTarget>, bool)>,
    /// The entries in effect.
    pub orfs: PerFamily<BTreeSet<OrfEntry>>,
    pub awaits_refresh: FamilySet,
    /// The PE's End-of-RIB in these. A VPN family is held until then, and for RTC our End-of-RIBs are.
    pub awaits_end_of_rib: FamilySet,
}

pub fn cover(entry: &CoveringOrf, reach: Reach) -> Option<u8> {
    let length = match (entry.host, reach) {
        (CoveredHost::V4(host), Reach::Prefix(prefix)) if prefix.contains(&IpAddr::V4(host)) => prefix.prefix_len(),
        (CoveredHost::V6(host), Reach::Prefix(prefix)) if prefix.contains(&IpAddr::V6(host)) => prefix.prefix_len(),
        (CoveredHost::Mac(_), Reach::Mac(mac)) if mac.0 == [0; 6] && entry.min_len == 0 => 0,
        (CoveredHost::Mac(host), Reach::Mac(mac)) if host == mac => 48,
        _ => return None,
    };
    (entry.min_len <= length && length <= entry.max_len).then_some(length)
}

impl Filter {
    fn pulls(&self, family: Family) -> impl Iterator<Item = &CoveringOrf> {
        self.orfs[family].iter().filter_map(|entry| match entry {
            OrfEntry::Covering(entry) => Some(entry),
            _ => None,
        })
    }

    pub fn selects(&self, family: Family, targets: &[RouteTarget]) -> bool {
        let legacy = match (self.legacy_mode, &self.legacy) {
            _ if family == Family::Ipv4 => return true,
            _ if matches!(family, Family::Evpn | Family::Vpls) => None,
            (LegacyRtc::Off, _) | (LegacyRtc::Auto, None) => None,
            (LegacyRtc::Always, None) => Some(&[][..]),
            (_, Some((imports, _))) => Some(&imports[..]),
        };
        let by_membership = |membership: &Membership| match membership {
            Membership::Default => true,
            Membership::Targets { prefix, .. } => {
                targets.iter().any(|target| (target.0 ^ prefix.bits()).leading_zeros() >= prefix.length().into())
            }
        };
        !self.has_rtc && legacy.is_none() && self.pulls(family).next().is_none()
            || self.memberships.keys().any(by_membership)
            || legacy.is_some_and(|imports| targets.iter().any(|target| imports.contains(target)))
    }

    pub fn bars(&self, (rd, reach): RouteName, targets: &[RouteTarget]) -> bool {
        let (family, mut prefix_entries) = (reach.family(), Vec::new());
        for entry in &self.orfs[family] {
            match entry {
                OrfEntry::Rd(entry) if entry.rd == rd => return true,
                OrfEntry::Prefix(entry) => prefix_entries.push(entry),
                _ => {}
            }
        }
        let matches = |entry: &&&PrefixOrf| {
            let Some(prefix) = reach.prefix() else { return false };
            let longest = if entry.max_len == 0 { entry.prefix.prefix_len() } else { entry.max_len };
            entry.prefix.contains(&prefix) && prefix.prefix_len() <= longest
        };
        let deciding = prefix_entries.iter().filter(matches).min_by_key(|entry| entry.sequence);
        self.awaits_refresh.contains(family)
            || self.awaits_end_of_rib.contains(family)
            || family != Family::Ipv4
                && self.bound.as_ref().is_some_and(|bound| !targets.iter().any(|target| bound.contains(target)))
            || !prefix_entries.is_empty() && deciding.is_none_or(|entry| !entry.permit)
    }

    /// The CP-ORF entries that a path matches, whether or not it is their longest match.
    pub fn covering(&self, reach: Reach, targets: &[RouteTarget]) -> impl Iterator<Item = &CoveringOrf> {
        self.pulls(reach.family())
            .filter(move |entry| cover(entry, reach).is_some() && targets.contains(&entry.vpn_target))
    }

    pub fn pulls_every_cover(&self, family: Family) -> bool {
        self.cp_orf_match == CpOrfMatch::All || family == Family::Evpn
    }

    /// Whether a path is wanted, whatever other routes there are. A longest match is not: it depends on all shards.
    pub fn surely_wants(&self, name @ (_, reach): RouteName, Offer { stored, sent }: &Offer) -> bool {
        let is_pulled = || self.pulls_every_cover(reach.family()) && self.covering(reach, stored).next().is_some();
        !self.bars(name, &sent.targets) && (self.selects(reach.family(), &sent.targets) || is_pulled())
    }

    pub fn delays_end_of_rib(&self, family: Family) -> bool {
        self.awaits_refresh.contains(family)
            || self.awaits_end_of_rib.contains(family)
            || family != Family::Ipv4 && self.awaits_end_of_rib.contains(Family::Rtc)
    }
}
