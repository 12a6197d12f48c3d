//! When an overflow becomes an RD-ORF, and how it ends (draft-wang-idr-rd-orf-07, sections 4 and 6).

use std::collections::BTreeSet;

use tracing::{info, warn};

use super::{Refusal, Router, Vrf};
use crate::wire::{Family, OrfEntry, OrfType, RdOrf, RouteDistinguisher};

impl Router {
    /// Brings a VRF back within its limit, and adds the RDs that this costs to `blamed`.
    pub(super) fn enforce_limit(&mut self, vrf: usize, blamed: &mut BTreeSet<RouteDistinguisher>) {
        let Vrf { config, occupancy, .. } = &mut self.vrfs[vrf];
        while let Some(rd) = occupancy.shed() {
            warn!(vrf = config.name, limit = config.max_routes, %rd, "alarm: a VRF overflowed and discards an RD");
            self.overflows.entry(rd).or_default();
            self.discards += 1;
            blamed.insert(rd);
        }
    }

    /// The VRFs that an RD-ORF would rob of routes.
    pub(super) fn still_importing(&self, rd: RouteDistinguisher) -> impl Iterator<Item = &Vrf> {
        self.vrfs.iter().filter(move |vrf| vrf.occupancy.offered(rd) > 0 && !vrf.occupancy.discarded().contains(&rd))
    }

    /// Sends the RD-ORF once the RD's routes still come and every VRF that imports them has overflowed on them.
    pub(super) fn review_overflow(&mut self, rd: RouteDistinguisher) {
        if self.overflows.get(&rd) == Some(&None)
            && self.speaker.orf.contains(OrfType::Rd)
            && self.vrfs.iter().any(|vrf| vrf.occupancy.offered(rd) > 0)
            && self.still_importing(rd).next().is_none()
        {
            let sequence = self.next_sequence();
            warn!(%rd, sequence, "alarm: no VRF has room for an RD, so an RD-ORF asks for no more of its routes");
            self.overflows.insert(rd, Some(sequence));
            self.set_rd_orf(RdOrf { sequence, rd }, true);
        }
    }

    /// After the VRFs were replaced. An RD-ORF outlives the VRFs that caused it, since only an operator ends it.
    pub(super) fn review_all_overflows(&mut self) {
        self.discards = self.vrfs.iter().map(|vrf| vrf.occupancy.discarded().len()).sum();
        for vrf in 0..self.vrfs.len() {
            self.enforce_limit(vrf, &mut BTreeSet::new());
        }
        let discarded: BTreeSet<_> = self.vrfs.iter().flat_map(|vrf| vrf.occupancy.discarded()).collect();
        self.overflows.retain(|rd, sequence| sequence.is_some() || discarded.contains(rd));
        for (rd, sequence) in self.overflows.clone() {
            match sequence {
                Some(sequence) => self.set_rd_orf(RdOrf { sequence, rd }, true),
                None => self.review_overflow(rd),
            }
        }
    }

    /// Ends an overflow: the VRFs take the RD again, and its RD-ORF, if one was sent, is removed. A VRF that still
    /// has no room overflows anew.
    pub fn withdraw_rd_orf(&mut self, rd: RouteDistinguisher) -> Result<(), Refusal> {
        let unknown = || Refusal::NotFound(format!("RD {rd} has overflowed no VRF, so there is nothing to withdraw"));
        if let Some(sequence) = self.overflows.remove(&rd).ok_or_else(unknown)? {
            self.set_rd_orf(RdOrf { sequence, rd }, false);
        }
        info!(%rd, "an operator ended an overflow");
        let mut blamed = BTreeSet::new();
        for vrf in 0..self.vrfs.len() {
            self.discards -= usize::from(self.vrfs[vrf].occupancy.restore(rd));
            self.enforce_limit(vrf, &mut blamed);
        }
        for rd in blamed {
            self.review_overflow(rd);
        }
        Ok(())
    }

    /// A limit counts all families together, so the RD is refused in all of them.
    fn set_rd_orf(&mut self, entry: RdOrf, present: bool) {
        for family in Family::VPN {
            match present {
                true => self.wanted.orfs[family].insert(OrfEntry::Rd(entry)),
                false => self.wanted.orfs[family].remove(&OrfEntry::Rd(entry)),
            };
        }
        self.tell_all();
    }
}
