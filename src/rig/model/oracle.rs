//! What a full rescan of all that the PEs have said gives each of them. No index, and none of the engine's code.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use super::filter::cover;
use super::speaker::{Path, RouteName, Speaker};
use crate::wire::attribute::community;
use crate::wire::{CoveringOrf, Family};

/// A path as a PE holds it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Held {
    pub name: RouteName,
    pub label: [u8; 3],
    pub originator: Ipv4Addr,
    pub communities: usize,
    /// Sorted, and each once.
    pub extended_communities: Vec<u64>,
}

/// A path in the reflector's table.
#[derive(Clone, Copy)]
pub struct Candidate<'a> {
    pub source: &'a Speaker,
    pub path_id: u32,
    pub path: &'a Path,
}

impl Candidate<'_> {
    /// Lower is better. What a reflector has passed on has the longer CLUSTER_LIST.
    fn rank(&self) -> impl Ord + use<> {
        let Self { source, path_id, path } = *self;
        (Reverse(path.local_pref), path.med, path.originator, source.is_reflector, source.address, path_id)
    }

    /// A PE's own path may come back through the other reflector, but the PE ignores it (RFC 4456, section 8).
    fn is_usable_for(&self, to: &Speaker) -> bool {
        let Self { source, path, .. } = *self;
        source.address != to.address
            && path.originator != to.address
            && (source.is_client || to.is_client)
            && !path.no_advertise
            && (to.has_extended_messages || !path.needs_extended_messages())
    }
}

/// The paths of one route that go to a PE if its filter wants them.
pub fn usable<'a>(candidates: &[Candidate<'a>], to: &Speaker) -> Vec<&'a Path> {
    let mut ranked = candidates.to_vec();
    ranked.sort_by_key(Candidate::rank);
    // A limited number are the best with different next hops. A PE's next hop is its router id.
    if to.add_path != Some(usize::MAX) {
        let is_first = |at: &usize| ranked[..*at].iter().all(|it| it.path.originator != ranked[*at].path.originator);
        ranked = (0..ranked.len()).filter(is_first).map(|at| ranked[at]).collect();
    }
    ranked.iter().take(to.add_path.unwrap_or(1)).filter(|it| it.is_usable_for(to)).map(|it| it.path).collect()
}

pub struct Oracle<'a> {
    table: BTreeMap<RouteName, Vec<Candidate<'a>>>,
}

impl<'a> Oracle<'a> {
    pub fn new(speakers: &'a [Speaker]) -> Self {
        let mut table = BTreeMap::<_, Vec<_>>::new();
        for source in speakers {
            for (&(name, path_id), path) in source.paths() {
                table.entry(name).or_default().push(Candidate { source, path_id, path });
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
            for path in usable(candidates, to) {
                let pulls = |entry: &&CoveringOrf| {
                    filter.pulls_every_cover(family) || cover(entry, reach) == self.longest(entry)
                };
                let imports: Vec<_> =
                    filter.covering(reach, &path.targets).filter(pulls).map(|entry| entry.import_target.0).collect();
                if filter.bars(name, &path.targets) || imports.is_empty() && !filter.selects(family, &path.targets) {
                    continue;
                }
                let mark = (!imports.is_empty()).then_some(community::CP_ORF);
                let mut extended_communities: Vec<_> =
                    path.targets.iter().map(|target| target.0).chain(imports).chain(mark).collect();
                extended_communities.sort_unstable();
                extended_communities.dedup();
                let (label, originator, communities) = (path.label.0, path.originator, path.padding);
                due.push(Held { name, label, originator, communities, extended_communities });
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
