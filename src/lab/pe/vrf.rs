//! How full one VRF is, and whom it blames when it overflows (draft-wang-idr-rd-orf-07, section 4.1.1).

use std::collections::{BTreeMap, BTreeSet};

use crate::wire::RouteDistinguisher;

#[derive(Debug, Default)]
pub struct Occupancy {
    limit: Option<u32>,
    /// The routes that the VRF's RTs select, discarded or not.
    offered: BTreeMap<RouteDistinguisher, u32>,
    held: u32,
    /// While the VRF is at least 80 % full, the routes that have come since. Together they are never fewer than
    /// those above that mark, so an overflow always has a culprit.
    watch: Watch,
    discarded: BTreeSet<RouteDistinguisher>,
}

impl Occupancy {
    /// A VRF whose routes came in an unknown order, so that the RD with the most is blamed first.
    pub fn of(
        limit: Option<u32>,
        offered: BTreeMap<RouteDistinguisher, u32>,
        discarded: BTreeSet<RouteDistinguisher>,
    ) -> Self {
        let mut this = Self { limit, discarded, ..Self::default() };
        for (&rd, &count) in offered.iter().filter(|(rd, _)| !this.discarded.contains(rd)) {
            this.held += count;
            this.watch.set(rd, count);
        }
        this.offered = offered;
        this.end_watch_if_low();
        this
    }

    pub fn held(&self) -> u32 {
        self.held
    }

    pub fn offered(&self, rd: RouteDistinguisher) -> u32 {
        self.offered.get(&rd).copied().unwrap_or(0)
    }

    pub fn discarded(&self) -> &BTreeSet<RouteDistinguisher> {
        &self.discarded
    }

    pub fn is_watching(&self) -> bool {
        self.limit.is_some_and(|limit| 5 * u64::from(self.held) >= 4 * u64::from(limit))
    }

    pub fn add(&mut self, rd: RouteDistinguisher) {
        *self.offered.entry(rd).or_default() += 1;
        if !self.discarded.contains(&rd) {
            if self.is_watching() {
                self.watch.set(rd, self.watch.get(rd) + 1);
            }
            self.held += 1;
        }
    }

    pub fn remove(&mut self, rd: RouteDistinguisher) {
        let left = self.offered(rd) - 1;
        match left {
            0 => self.offered.remove(&rd),
            _ => self.offered.insert(rd, left),
        };
        if !self.discarded.contains(&rd) {
            self.held -= 1;
            // One route that flaps is not a flood.
            self.watch.set(rd, self.watch.get(rd).min(left));
            self.end_watch_if_low();
        }
    }

    /// If the VRF is past its limit, discards the routes of the RD that it received most, and names it.
    pub fn shed(&mut self) -> Option<RouteDistinguisher> {
        let rd = self.watch.most().filter(|_| self.limit.is_some_and(|limit| self.held > limit))?;
        self.discarded.insert(rd);
        self.held -= self.offered(rd);
        self.watch.set(rd, 0);
        self.end_watch_if_low();
        Some(rd)
    }

    /// Takes an RD's routes again, as if they had just come. It says whether they were discarded.
    pub fn restore(&mut self, rd: RouteDistinguisher) -> bool {
        let was_discarded = self.discarded.remove(&rd);
        if was_discarded {
            self.held += self.offered(rd);
            self.watch.set(rd, self.offered(rd));
            self.end_watch_if_low();
        }
        was_discarded
    }

    fn end_watch_if_low(&mut self) {
        if !self.is_watching() {
            self.watch = Watch::default();
        }
    }
}

/// A count for each RD, and the highest of them.
#[derive(Debug, Default)]
struct Watch {
    counts: BTreeMap<RouteDistinguisher, u32>,
    ranking: BTreeSet<(u32, RouteDistinguisher)>,
}

impl Watch {
    fn get(&self, rd: RouteDistinguisher) -> u32 {
        self.counts.get(&rd).copied().unwrap_or(0)
    }

    fn set(&mut self, rd: RouteDistinguisher, count: u32) {
        if let Some(earlier) = self.counts.remove(&rd) {
            self.ranking.remove(&(earlier, rd));
        }
        if count > 0 {
            self.counts.insert(rd, count);
            self.ranking.insert((count, rd));
        }
    }

    fn most(&self) -> Option<RouteDistinguisher> {
        self.ranking.last().map(|(_, rd)| *rd)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const RDS: [RouteDistinguisher; 3] = [RouteDistinguisher(1), RouteDistinguisher(2), RouteDistinguisher(3)];

    fn filled(limit: u32, arrivals: &[(RouteDistinguisher, u32)]) -> Occupancy {
        let mut vrf = Occupancy::of(Some(limit), BTreeMap::new(), BTreeSet::new());
        for &(rd, count) in arrivals.iter() {
            for _ in 0..count {
                vrf.add(rd);
            }
        }
        vrf
    }

    #[test]
    fn the_rd_received_most_since_four_fifths_is_blamed_and_not_the_largest_or_the_last() {
        let [large, busy, last] = RDS;
        let mut vrf = filled(100, &[(large, 79)]);
        assert!(!vrf.is_watching());
        vrf.add(large);
        assert!(vrf.is_watching());
        let mut vrf = filled(100, &[(large, 85), (busy, 12), (last, 3)]);
        assert_eq!(vrf.shed(), None, "at the limit is not past it");
        vrf.add(last);
        assert_eq!((vrf.shed(), vrf.shed(), vrf.held()), (Some(busy), None, 89));
    }

    #[test]
    fn a_route_that_flaps_counts_once() {
        let [large, busy, flapping] = RDS;
        let mut vrf = filled(100, &[(large, 85), (busy, 15)]);
        for _ in 0..50 {
            vrf.add(flapping);
            vrf.remove(flapping);
        }
        vrf.add(flapping);
        assert_eq!(vrf.shed(), Some(busy));
    }

    #[test]
    fn a_vrf_never_stays_past_its_limit() {
        let mut random = fastrand::Rng::with_seed(7);
        for limit in 1..30 {
            let mut vrf = filled(limit, &[]);
            for _ in 0..2000 {
                let rd = RouteDistinguisher(random.u64(0..8));
                match random.u8(0..10) {
                    0 => drop(vrf.restore(rd)),
                    1..5 if vrf.offered(rd) > 0 => vrf.remove(rd),
                    _ => vrf.add(rd),
                }
                while vrf.shed().is_some() {}
                let kept = vrf.offered.iter().filter(|(rd, _)| !vrf.discarded.contains(rd)).map(|(_, count)| count);
                assert_eq!(vrf.held(), kept.sum::<u32>());
                assert!(vrf.held() <= limit);
            }
        }
    }
}
