//! The decision process (RFC 4271, section 9.1.2), with every next hop reachable at no cost.

use std::cmp::{Ordering, Reverse};
use std::net::IpAddr;

use foldhash::HashMap;
use smallvec::SmallVec;

use super::class::{Class, Traits};
use super::route::{Path, Status};
use crate::config::Role;
use crate::filter::PeerId;
use crate::rib::Source;
use crate::wire::as_path::AsPath;
use crate::wire::attribute::{code, community};
use crate::wire::{Asn, RouteKey, StoredAttributes};

const MAC_MOBILITY: u64 = 0x0600;
const STICKY: u64 = 1 << 40;
/// Half the range of MAC sequence numbers.
const HALF: u64 = 1 << 31;

/// The steps, in order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Step {
    NotRejected,
    NotRouteFilter,
    NotLongLivedStale,
    NotLost,
    NotShuttingDown,
    StickyMac,
    MacSequence,
    LocalPref,
    Aigp,
    AsPathLength,
    Origin,
    Med,
    External,
    RouterId,
    ClusterListLength,
    PeerAddress,
    PathId,
}

/// Lower is better, and the fields count in their order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
struct BeforeMed {
    rejected: bool,
    route_filter: bool,
    long_lived_stale: bool,
    lost: bool,
    shutting_down: bool,
    sticky: Reverse<bool>,
    sequence: Reverse<u64>,
    local_pref: Reverse<u32>,
    /// All ones, which no valid metric is, where it is absent.
    aigp: u64,
    as_path_length: usize,
    origin: u8,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
struct AfterMed {
    internal: bool,
    router_id: u32,
    cluster_list_length: usize,
    /// Peers on several links may have one link-local address.
    address: (IpAddr, PeerId),
    path_id: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Rank {
    before: BeforeMed,
    neighbor_as: Option<Asn>,
    med: u32,
    after: AfterMed,
}

impl Rank {
    #[inline]
    pub fn of<K: RouteKey>(
        class: &Class,
        stored: StoredAttributes<'_>,
        source: &Source,
        path: &Path<K>,
        is_mac: bool,
    ) -> Self {
        let before = BeforeMed {
            rejected: class.is_rejected(),
            route_filter: class.traits.has(Traits::ROUTE_FILTER),
            long_lived_stale: class.traits.has(Traits::LONG_LIVED_STALE),
            lost: path.place.status == Status::Lost,
            aigp: u64::MAX,
            ..BeforeMed::default()
        };
        let (internal, router_id) = (class.role != Role::External, source.router_id.to_bits());
        let address = (source.address.ip, class.source);
        let after = AfterMed { internal, router_id, cluster_list_length: 0, address, path_id: path.received_id };
        let mut rank = Self { before, neighbor_as: None, med: 0, after };
        for attribute in stored.iter() {
            let word = || attribute.words().next().unwrap_or(0);
            match attribute.code {
                code::ORIGIN => rank.before.origin = attribute.value.first().copied().unwrap_or(0),
                code::AS_PATH => {
                    let path = AsPath::new(attribute.value);
                    (rank.before.as_path_length, rank.neighbor_as) = (path.length(), path.neighbor());
                }
                code::MED => rank.med = word(),
                code::LOCAL_PREF => rank.before.local_pref.0 = word(),
                // The border gives such a path LOCAL_PREF 0, and so do we. Any other value is somebody's decision.
                code::COMMUNITIES if rank.before.local_pref.0 == 0 => {
                    rank.before.shutting_down = attribute.words().any(|it| it == community::GRACEFUL_SHUTDOWN);
                }
                code::ORIGINATOR_ID => rank.after.router_id = word(),
                code::CLUSTER_LIST => rank.after.cluster_list_length = attribute.value.len(),
                code::AIGP => rank.before.aigp = stored.aigp().unwrap_or(u64::MAX),
                code::EXTENDED_COMMUNITIES if is_mac => {
                    let mobility =
                        attribute.extended_communities().find(|bits| bits >> 48 == MAC_MOBILITY).unwrap_or(0);
                    (rank.before.sticky.0, rank.before.sequence.0) = (mobility & STICKY != 0, mobility & 0xffff_ffff);
                }
                _ => {}
            }
        }
        rank
    }
}

/// Sequence numbers more than half their range apart have wrapped, and the low ones are the later.
fn unwrap_sequences<T>(ranked: &mut [(Rank, T)]) {
    let highest = ranked.iter().map(|(rank, _)| rank.before.sequence.0).max().unwrap_or(0);
    for (rank, _) in ranked.iter_mut().filter(|(rank, _)| highest - rank.before.sequence.0 > HALF) {
        rank.before.sequence.0 += 2 * HALF;
    }
}

/// Orders paths as they would win if each winner were taken away in turn.
///
/// MED orders paths only within one neighbouring AS, so no comparison of two paths gives this. A path comes up once
/// those before it in its AS have, so it ranks as the worst of them does.
pub fn sort<T>(ranked: &mut [(Rank, T)]) {
    unwrap_sequences(ranked);
    ranked.sort_unstable_by_key(|(rank, _)| *rank);
    for tied in ranked.chunk_by_mut(|first, second| first.0.before == second.0.before) {
        if tied[0].0.neighbor_as == tied[tied.len() - 1].0.neighbor_as {
            continue;
        }
        for index in 1..tied.len() {
            let (earlier, rank) = (tied[index - 1].0, &mut tied[index].0);
            if earlier.neighbor_as == rank.neighbor_as {
                rank.after = rank.after.max(earlier.after);
            }
        }
        tied.sort_by_key(|(rank, _)| rank.after);
    }
}

/// What is known of the ranks that a route's paths have had, which tells whether comparing two gives their order.
#[derive(Debug, Default)]
pub struct Field {
    /// The first MED of each neighbouring AS.
    meds: HashMap<Option<Asn>, u32>,
    has_rival_meds: bool,
    may_have_wrapped: bool,
}

impl Field {
    pub fn add(&mut self, rank: &Rank) {
        self.has_rival_meds |= *self.meds.entry(rank.neighbor_as).or_insert(rank.med) != rank.med;
        self.may_have_wrapped |= rank.before.sequence.0 > HALF;
    }

    pub fn neighbor_ases(&self) -> usize {
        self.meds.len()
    }

    /// A comparison that gives the order of [`sort`], if there is one.
    pub fn comparison(&self) -> Option<fn(&Rank, &Rank) -> Ordering> {
        match (self.may_have_wrapped, self.has_rival_meds, self.meds.len()) {
            (false, false, _) => Some(|first, second| (first.before, first.after).cmp(&(second.before, second.after))),
            (false, true, 1) => Some(Rank::cmp),
            _ => None,
        }
    }
}

/// For paths in the order of [`sort`], the step at which each after the first drops out.
pub fn losing_steps(ranks: impl IntoIterator<Item = Rank>) -> Vec<Step> {
    let mut ranked: SmallVec<[_; 4]> = ranks.into_iter().map(|rank| (rank, ())).collect();
    unwrap_sequences(&mut ranked);
    let step = |best: &Rank, rank: &Rank| {
        let (first, second, late, later) = (best.before, rank.before, best.after, rank.after);
        let rivals = ranked.iter().map(|(other, ())| other);
        let beaten_by_med = rivals
            .filter(|other| (other.before, other.neighbor_as) == (second, rank.neighbor_as))
            .any(|other| other.med < rank.med);
        [
            (Step::NotRejected, first.rejected != second.rejected),
            (Step::NotRouteFilter, first.route_filter != second.route_filter),
            (Step::NotLongLivedStale, first.long_lived_stale != second.long_lived_stale),
            (Step::NotLost, first.lost != second.lost),
            (Step::NotShuttingDown, first.shutting_down != second.shutting_down),
            (Step::StickyMac, first.sticky != second.sticky),
            (Step::MacSequence, first.sequence != second.sequence),
            (Step::LocalPref, first.local_pref != second.local_pref),
            (Step::Aigp, first.aigp != second.aigp),
            (Step::AsPathLength, first.as_path_length != second.as_path_length),
            (Step::Origin, first.origin != second.origin),
            (Step::Med, beaten_by_med),
            (Step::External, late.internal != later.internal),
            (Step::RouterId, late.router_id != later.router_id),
            (Step::ClusterListLength, late.cluster_list_length != later.cluster_list_length),
            (Step::PeerAddress, late.address != later.address),
        ]
        .into_iter()
        .find_map(|(step, decides)| decides.then_some(step))
        .unwrap_or(Step::PathId)
    };
    ranked.iter().skip(1).map(|(rank, ())| step(&ranked[0].0, rank)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn rank(neighbor_as: u32, med: u32, router_id: u32) -> Rank {
        let address = ([0; 4].into(), PeerId(0));
        let after = AfterMed { internal: true, router_id, cluster_list_length: 0, address, path_id: 0 };
        Rank { before: BeforeMed::default(), neighbor_as: Some(Asn(neighbor_as)), med, after }
    }

    #[test]
    fn med_gives_one_order_however_the_paths_arrive() {
        let mut paths = [(rank(1, 20, 1), 'a'), (rank(2, 0, 2), 'b'), (rank(1, 10, 3), 'c')];
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..20 {
            random.shuffle(&mut paths);
            let mut sorted = paths;
            sort(&mut sorted);
            assert_eq!(sorted.map(|(_, name)| name), ['b', 'c', 'a']);
        }
        assert_eq!(losing_steps([rank(2, 0, 2), rank(1, 10, 3), rank(1, 20, 1)]), [Step::RouterId, Step::Med]);
    }

    #[test]
    fn a_comparison_is_offered_only_where_it_gives_the_order_of_the_sort() {
        let (mut random, mut offered) = (fastrand::Rng::with_seed(1), 0);
        for _ in 0..500 {
            let (ases, meds, mut field) = (random.u32(1..4), random.u32(1..3), Field::default());
            let mut paths: Vec<_> = (0..6).map(|id| (rank(random.u32(..ases), random.u32(..meds), id), id)).collect();
            for (rank, _) in paths.iter() {
                field.add(rank);
            }
            let Some(compare) = field.comparison() else { continue };
            let mut compared = paths.clone();
            compared.sort_by(|first, second| compare(&first.0, &second.0));
            sort(&mut paths);
            assert!(paths.iter().map(|path| path.1).eq(compared.iter().map(|path| path.1)));
            offered += 1;
        }
        assert!((300..500).contains(&offered));
    }

    #[test]
    fn a_mac_sequence_that_wrapped_is_the_later() {
        let mut paths = [u64::from(u32::MAX), 1].map(|sequence| {
            let before = BeforeMed { sequence: Reverse(sequence), ..BeforeMed::default() };
            (Rank { before, ..rank(1, 0, 1) }, sequence)
        });
        sort(&mut paths);
        assert_eq!(paths[0].1, 1);
    }
}
