//! What a full rescan of all that the PEs have said gives each of them. No index, and none of the engine's code.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use super::filter::{Filter, cover};
use super::policy::Policy;
use super::speaker::{Path, PathKey, RouteName, Speaker};
use crate::wire::attribute::community;
use crate::wire::{CoveringOrf, Family, RouteTarget};

/// A path as a PE holds it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Held {
    pub name: RouteName,
    pub label: [u8; 3],
    pub originator: Ipv4Addr,
    pub local_pref: u32,
    pub med: u32,
    pub communities: usize,
    /// Sorted, and each once.
    pub extended_communities: Vec<u64>,
}

impl Held {
    /// With the Import RTs of the CP-ORF entries that pull it.
    pub fn of(name: RouteName, path: &Path, imports: &[u64]) -> Self {
        const COLOR: u64 = 0x030b << 48;
        let (targets, colors) =
            (path.targets.iter().map(|it| it.0), path.colors.iter().map(|it| COLOR | u64::from(*it)));
        let mark = (!imports.is_empty()).then_some(community::CP_ORF);
        let mut extended_communities: Vec<_> =
            targets.chain(colors).chain(imports.iter().copied()).chain(mark).collect();
        extended_communities.sort_unstable();
        extended_communities.dedup();
        let Path { label, originator, local_pref, med, padding, .. } = *path;
        Self { name, label: label.0, originator, local_pref, med, communities: padding, extended_communities }
    }
}

/// A path that goes to a PE if its filter wants it.
pub struct Offer {
    /// The RTs before the export policy, which CP-ORF looks at.
    pub stored: Vec<RouteTarget>,
    pub sent: Path,
}

/// A path in the reflector's table.
#[derive(Clone)]
pub struct Candidate<'a> {
    pub source: &'a Speaker,
    pub path_id: u32,
    pub path: Path,
}

impl<'a> Candidate<'a> {
    /// `None` if the policy rejects it.
    pub fn imported(policy: &Policy, source: &'a Speaker, (name, path_id): PathKey, path: &Path) -> Option<Self> {
        Some(Self { source, path_id, path: policy.apply(name, source.address, path)? })
    }

    /// Lower is better. What a reflector has passed on has the longer CLUSTER_LIST.
    fn rank(&self) -> impl Ord + use<> {
        let Self { source, path_id, path } = self;
        (Reverse(path.local_pref), path.med, path.originator, source.is_reflector, source.address, *path_id)
    }

    /// A PE's own path may come back through the other reflector, but the PE ignores it (RFC 4456, section 8).
    fn is_usable_for(&self, to: &Speaker) -> bool {
        let Self { source, path, .. } = self;
        source.address != to.address
            && path.originator != to.address
            && (source.is_client || to.is_client)
            && !path.no_advertise
    }
}

/// `filter` is the PE's, at some time.
pub fn offers(name: RouteName, candidates: &[Candidate<'_>], to: &Speaker, filter: &Filter) -> Vec<Offer> {
    let mut ranked: Vec<_> = candidates.iter().collect();
    ranked.sort_by_key(|it| it.rank());
    // A limited number are the best with different next hops. A PE's next hop is its router id.
    if to.add_path != Some(usize::MAX) {
        let is_first = |at: &usize| ranked[..*at].iter().all(|it| it.path.originator != ranked[*at].path.originator);
        ranked = (0..ranked.len()).filter(is_first).map(|at| ranked[at]).collect();
    }
    let offer = |candidate: &Candidate<'_>| {
        let sent = filter.export.apply(name, candidate.source.address, &candidate.path)?;
        let fits = to.has_extended_messages || !sent.needs_extended_messages();
        (fits && candidate.is_usable_for(to)).then(|| Offer { stored: candidate.path.targets.clone(), sent })
    };
    ranked.into_iter().take(to.add_path.unwrap_or(1)).filter_map(offer).collect()
}

pub struct Oracle<'a> {
    table: BTreeMap<RouteName, Vec<Candidate<'a>>>,
}

impl<'a> Oracle<'a> {
    pub fn new(speakers: &'a [Speaker]) -> Self {
        let mut table = BTreeMap::<_, Vec<_>>::new();
        for source in speakers {
            for (&key @ (name, _), path) in source.paths() {
                table.entry(name).or_default().extend(Candidate::imported(&source.filter.import, source, key, path));
            }
        }
        Self { table }
    }

    /// What a PE must hold, sorted.
    pub fn due(&self, to: &Speaker, families: &[Family]) -> Vec<Held> {
        let (filter, mut due) = (&to.filter, Vec::new());
        for (&name @ (_, reach), candidates) in &self.table {
            let family = reach.family();
            if !families.contains(&family) {
                continue;
            }
            for Offer { stored, sent: path } in offers(name, candidates, to, filter) {
                let pulls = |entry: &&CoveringOrf| {
                    filter.pulls_every_cover(family) || cover(entry, reach) == self.longest(entry)
                };
                let imports: Vec<_> =
                    filter.covering(reach, &stored).filter(pulls).map(|entry| entry.import_target.0).collect();
                if filter.bars(name, &path.targets) || imports.is_empty() && !filter.selects(family, &path.targets) {
                    continue;
                }
                due.push(Held::of(name, &path, &imports));
            }
        }
        due.sort();
        due
    }

    fn longest(&self, entry: &CoveringOrf) -> Option<u8> {
        let length = |((_, reach), candidates): (&RouteName, &Vec<Candidate<'_>>)| {
            let length = cover(entry, *reach)?;
            let best = candidates.iter().min_by_key(|it| it.rank())?;
            best.path.targets.contains(&entry.vpn_target).then_some(length)
        };
        self.table.iter().filter_map(length).max()
    }
}
