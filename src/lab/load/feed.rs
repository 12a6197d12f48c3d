//! The UPDATEs that tell a reflector what the ledger has on offer.

use std::ops::Range;

use bytes::Bytes;

use super::ledger::Ledger;
use super::plan::{self, Generation, Vrf};
use super::shape::Distinct;
use crate::lab::messages::{PathAttributes, next_hop, push_small};
use crate::wire::attribute::{Attribute, OPTIONAL, TRANSITIVE, code};
use crate::wire::{Asn, Label, MAX_MESSAGE, RouteTarget, UpdateWriter};

const CUSTOMER_AS: Asn = Asn(64512);

/// Collects the messages of one PE.
pub struct Feed {
    pe: usize,
    writer: UpdateWriter,
    targets: Vec<RouteTarget>,
}

impl Feed {
    pub fn new(pe: usize) -> Self {
        Self { pe, writer: UpdateWriter::new(MAX_MESSAGE), targets: Vec::new() }
    }

    /// All that the PE offers; without `backups`, the routes of its own VRFs alone.
    pub fn table(mut self, ledger: &Ledger, backups: bool) -> Bytes {
        let (shape, pe) = (ledger.plan.shape, self.pe);
        let vrfs = ledger.plan.offers(pe).filter(|vrf| backups || vrf.pe == pe);
        let mut groups: Vec<_> =
            vrfs.flat_map(|vrf| vrf.all().step_by(shape.group).map(move |at| (vrf.id, at))).collect();
        let mut random = fastrand::Rng::with_seed(shape.seed ^ (pe as u64) << 32);
        if shape.shuffle {
            random.shuffle(&mut groups);
        }
        let mut offsets = Vec::new();
        for (id, start) in groups {
            let vrf = &ledger.plan.vrfs[id];
            offsets.extend(start..vrf.routes.min(start + shape.group));
            if shape.shuffle {
                random.shuffle(&mut offsets);
            }
            self.announce(ledger, vrf, offsets.drain(..));
        }
        self.finish()
    }

    /// Announces those of these routes that the PE offers.
    pub fn announce(&mut self, ledger: &Ledger, vrf: &Vrf, offsets: impl Iterator<Item = usize>) {
        let (plan, mut current) = (&ledger.plan, None);
        for offset in offsets {
            let is_home = vrf.pe == self.pe;
            let offered = if is_home { ledger.offered(vrf.first_route + offset) } else { Some(Generation::BACKUP) };
            let Some(generation) = offered else { continue };
            let group = vrf.first_group + offset / plan.shape.group;
            if current.replace((group, generation)) != Some((group, generation)) {
                self.targets.clear();
                if plan.shape.distinct == Some(Distinct::Rt) {
                    self.targets.push(plan::group_target(group));
                }
                self.targets.extend(plan.targets(vrf.vpn));
                let attributes = PathAttributes {
                    as_path: &[CUSTOMER_AS],
                    med: Some(generation.med(group)),
                    local_pref: if is_home { 100 } else { 90 },
                    communities: &[],
                    targets: &self.targets,
                };
                let next_hop = next_hop(plan.shape.family, plan::router_id(self.pe).into());
                self.writer.announce(plan.shape.family, &next_hop, |out| {
                    attributes.write(out);
                    if plan.shape.distinct == Some(Distinct::Sid) {
                        Attribute::new(OPTIONAL | TRANSITIVE, code::PREFIX_SID, &plan::group_sid(group)).write(out);
                    }
                });
            }
            let label = Some(Label::new(generation.label(group)));
            push_small(&mut self.writer, |out| plan.reach(vrf.first_number + offset).write(vrf.rd(), label, out));
        }
    }

    pub fn withdraw(&mut self, ledger: &Ledger, vrf: &Vrf, offsets: Range<usize>) {
        self.writer.withdraw(ledger.plan.shape.family);
        for offset in offsets {
            push_small(&mut self.writer, |out| ledger.plan.reach(vrf.first_number + offset).write(vrf.rd(), None, out));
        }
    }

    /// Announces routes of the PE's own VRF anew, or withdraws them, both in the ledger and here.
    pub fn change(&mut self, ledger: &mut Ledger, vrf: &Vrf, offsets: Range<usize>, offered: bool) {
        ledger.set_offered(vrf, offsets.clone(), offered);
        if offered { self.announce(ledger, vrf, offsets) } else { self.withdraw(ledger, vrf, offsets) }
    }

    pub fn finish(mut self) -> Bytes {
        Bytes::copy_from_slice(self.writer.finish())
    }
}
