//! What each PE has told the reflector, and what a full rescan of that gives it. No index, and none of `rib` or `filter`.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::net::{IpAddr, Ipv4Addr};

use crate::config::{CpOrfMatch, LegacyRtc};
use crate::lab::messages::Reach;
use crate::wire::attribute::community;
use crate::wire::{
    CoveredHost, CoveringOrf, Family, FamilySet, Label, Membership, OrfEntry, PerFamily, PrefixOrf, RouteDistinguisher,
    RouteTarget,
};

pub type RouteName = (RouteDistinguisher, Reach);

#[derive(Clone, Debug)]
pub struct Path {
    pub label: Label,
    pub local_pref: u32,
    pub med: u32,
    pub targets: Vec<RouteTarget>,
    pub no_advertise: bool,
    pub is_stale: bool,
}

/// A path as a PE holds it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Held {
    pub name: RouteName,
    pub label: [u8; 3],
    pub originator: Ipv4Addr,
    pub extended_communities: BTreeSet<u64>,
}

pub struct Speaker {
    pub address: Ipv4Addr,
    pub is_client: bool,
    pub has_rtc: bool,
    pub sends_orfs: bool,
    pub restarts_gracefully: bool,
    /// The paths of a route that it is offered, with add-path.
    pub add_path: Option<usize>,
    pub legacy_mode: LegacyRtc,
    pub cp_orf_match: CpOrfMatch,
    pub bound: Option<Vec<RouteTarget>>,

    /// With the path id.
    pub paths: BTreeMap<(RouteName, u32), Path>,
    /// Each with whether it is stale, as is `legacy`.
    pub memberships: BTreeMap<Membership, bool>,
    pub legacy: Option<(Vec<RouteTarget>, bool)>,
    pub orfs_sent: PerFamily<BTreeSet<OrfEntry>>,
    pub orfs_in_effect: PerFamily<BTreeSet<OrfEntry>>,
    pub has_pulled: bool,
    pub awaits_refresh: FamilySet,
    pub awaits_end_of_rib: FamilySet,
}

/// What PE number `pe` must hold, sorted.
pub fn due(speakers: &[Speaker], pe: usize, families: &[Family]) -> Vec<Held> {
    let mut table = BTreeMap::<RouteName, Vec<_>>::new();
    for source in speakers {
        for ((name, path_id), path) in &source.paths {
            table.entry(*name).or_default().push((
                (Reverse(path.local_pref), path.med, source.address, *path_id),
                source,
                path,
            ));
        }
    }
    table.values_mut().for_each(|paths| paths.sort_by_key(|(rank, _, _)| *rank));
    let longest = |entry: &CoveringOrf| {
        let candidates = table.iter().filter(|(_, paths)| paths[0].2.targets.contains(&entry.vpn_target));
        candidates.filter_map(|((_, reach), _)| cover(entry, *reach)).max()
    };

    let (to, mut due) = (&speakers[pe], Vec::new());
    for (&name @ (rd, reach), paths) in table.iter().filter(|((_, reach), _)| families.contains(&reach.family())) {
        for (_, source, path) in paths.iter().take(to.add_path.unwrap_or(1)) {
            let is_reflected = source.address != to.address && (source.is_client || to.is_client) && !path.no_advertise;
            let is_pulled = |entry: &&CoveringOrf| {
                let takes_any = to.cp_orf_match == CpOrfMatch::All || reach.family() == Family::Evpn;
                path.targets.contains(&entry.vpn_target)
                    && cover(entry, reach).is_some_and(|length| takes_any || Some(length) == longest(entry))
            };
            let imports: Vec<_> =
                to.pulls(reach.family()).filter(is_pulled).map(|entry| entry.import_target.0).collect();
            if is_reflected
                && !to.bars(rd, reach, &path.targets)
                && (to.selects(reach.family(), &path.targets) || !imports.is_empty())
            {
                let mark = (!imports.is_empty()).then_some(community::CP_ORF);
                let extended_communities =
                    path.targets.iter().map(|target| target.0).chain(imports).chain(mark).collect();
                due.push(Held { name, label: path.label.0, originator: source.address, extended_communities });
            }
        }
    }
    due.sort();
    due
}

fn cover(entry: &CoveringOrf, reach: Reach) -> Option<u8> {
    let length = match (entry.host, reach) {
        (CoveredHost::V4(host), Reach::Prefix(prefix)) if prefix.contains(&IpAddr::V4(host)) => prefix.prefix_len(),
        (CoveredHost::V6(host), Reach::Prefix(prefix)) if prefix.contains(&IpAddr::V6(host)) => prefix.prefix_len(),
        (CoveredHost::Mac(_), Reach::Mac(mac)) if mac.0 == [0; 6] && entry.min_len == 0 => 0,
        (CoveredHost::Mac(host), Reach::Mac(mac)) if host == mac => 48,
        _ => return None,
    };
    (entry.min_len <= length && length <= entry.max_len).then_some(length)
}

impl Speaker {
    fn pulls(&self, family: Family) -> impl Iterator<Item = &CoveringOrf> {
        self.orfs_in_effect[family].iter().filter_map(|entry| match entry {
            OrfEntry::Covering(entry) => Some(entry),
            _ => None,
        })
    }

    fn selects(&self, family: Family, targets: &[RouteTarget]) -> bool {
        let legacy = match (self.legacy_mode, &self.legacy) {
            _ if family == Family::Evpn => None,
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

    fn bars(&self, rd: RouteDistinguisher, reach: Reach, targets: &[RouteTarget]) -> bool {
        let (family, mut prefix_entries) = (reach.family(), Vec::new());
        for entry in &self.orfs_in_effect[family] {
            match entry {
                OrfEntry::Rd(entry) if entry.rd == rd => return true,
                OrfEntry::Prefix(entry) => prefix_entries.push(entry),
                _ => {}
            }
        }
        let matches = |entry: &&&PrefixOrf| {
            let Reach::Prefix(prefix) = reach else { return false };
            let longest = if entry.max_len == 0 { entry.prefix.prefix_len() } else { entry.max_len };
            entry.prefix.contains(&prefix) && prefix.prefix_len() <= longest
        };
        let deciding = prefix_entries.iter().filter(matches).min_by_key(|entry| entry.sequence);
        self.awaits_refresh.contains(family)
            || self.awaits_end_of_rib.contains(family)
            || self.bound.as_ref().is_some_and(|bound| !targets.iter().any(|target| bound.contains(target)))
            || !prefix_entries.is_empty() && deciding.is_none_or(|entry| !entry.permit)
    }

    pub fn mark_stale(&mut self, family: Family) {
        self.paths.iter_mut().for_each(|(((_, reach), _), path)| path.is_stale |= reach.family() == family);
        self.memberships.values_mut().for_each(|is_stale| *is_stale |= family == Family::Rtc);
        self.legacy.iter_mut().for_each(|(_, is_stale)| *is_stale |= family == Family::Vpnv4);
    }

    pub fn sweep(&mut self, family: Family) {
        self.paths.retain(|((_, reach), _), path| !(path.is_stale && reach.family() == family));
        self.memberships.retain(|_, is_stale| !(*is_stale && family == Family::Rtc));
        self.legacy.take_if(|(_, is_stale)| *is_stale && family == Family::Vpnv4);
    }

    pub fn commit_orfs(&mut self, family: Family) {
        self.orfs_in_effect[family] = self.orfs_sent[family].clone();
        self.awaits_refresh.remove(family);
    }
}
