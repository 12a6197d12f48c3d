//! The hot path: an UPDATE from the reflector, held against the ledger.
//!
//! A MED belongs to one group, so the attributes of an UPDATE say which few routes it may announce, and under
//! which label.

use std::hint::black_box;
use std::ops::Sub;

use serde::Serialize;

use super::ledger::{Cell, Ledger, Version};
use super::plan::{self, Generation, Vrf};
use super::sessions::Session;
use super::shape::Distinct;
use super::skim::{Pattern, Route, Skim, read_mac, read_v4, read_v6};
use crate::lab::messages::Reach;
use crate::wire::attribute::community;
use crate::wire::{Family, RouteDistinguisher};

const CACHE_LINE: usize = 64;

/// What has arrived, over all PEs.
#[derive(Clone, Copy, Debug, Default, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct Tally {
    /// Those that announce or withdraw VPN routes.
    pub updates: usize,
    pub announced: usize,
    pub withdrawn: usize,
    /// Announcements and withdrawals that changed nothing, or took away a route that was wanted.
    pub needless: usize,
    /// Routes that went back to their own source, which ignores them (RFC 4456, section 8).
    pub echoed: usize,
}

impl Sub for Tally {
    type Output = Self;

    fn sub(self, earlier: Self) -> Self {
        Self {
            updates: self.updates - earlier.updates,
            announced: self.announced - earlier.announced,
            withdrawn: self.withdrawn - earlier.withdrawn,
            needless: self.needless - earlier.needless,
            echoed: self.echoed - earlier.echoed,
        }
    }
}

/// Why a delivery cannot be right.
enum Fault {
    Malformed,
    Foreign,
    Unwanted(Route),
    Wrong(Route, &'static str),
}

/// What the attributes of the last announcement came to, for those that look like it.
#[derive(Default)]
pub struct Precedent {
    pub pattern: Pattern,
    session: Session,
    vrf: Vrf,
    first_cell: usize,
    version: Version,
}

/// Nothing but an empty MP_UNREACH_NLRI, with either size of length field (RFC 4724, section 2).
fn is_end_of_rib(body: &[u8], family: Family) -> bool {
    let [high, low] = family.afi().to_be_bytes();
    body.len() <= 11 && body.ends_with(&[3, high, low, family.safi()])
}

impl Ledger {
    #[inline]
    pub fn receive(&mut self, session: Session, body: &[u8]) {
        let outcome = match self.plan.shape.family {
            Family::Vpnv4 => self.apply(session, body, read_v4),
            Family::Vpnv6 => self.apply(session, body, read_v6),
            _ => self.apply(session, body, read_mac),
        };
        if let Err(fault) = outcome {
            self.record(session, fault);
        }
    }

    #[inline(always)]
    fn apply<const N: usize>(
        &mut self,
        session: Session,
        body: &[u8],
        read: impl Fn(&[u8; N]) -> Option<Route>,
    ) -> Result<(), Fault> {
        let (med, nlri) = match self.precedent.pattern.read(body).filter(|_| self.precedent.session == session) {
            Some(alike) => alike,
            None => self.examine(session, body, &read)?,
        };
        if nlri.is_empty() { Ok(()) } else { self.add(med, nlri.as_chunks().0, &read) }
    }

    /// Deals with all of an UPDATE but the routes that it announces. Those it returns, as the new precedent.
    #[inline(never)]
    fn examine<'a, const N: usize>(
        &mut self,
        session: Session,
        body: &'a [u8],
        read: &impl Fn(&[u8; N]) -> Option<Route>,
    ) -> Result<(u32, &'a [u8]), Fault> {
        let pe = self.topology.pe(session);
        let skim = Skim::of(body, self.plan.shape.family).ok_or(Fault::Malformed)?;
        let ((withdrawn, []), (announced, [])) = (skim.withdrawn.as_chunks(), skim.announced.as_chunks()) else {
            return Err(Fault::Foreign);
        };
        if !withdrawn.is_empty() {
            self.tally.updates += usize::from(announced.is_empty());
            self.tally.withdrawn += withdrawn.len();
            self.remove(session, withdrawn, read)?;
        }
        let Some(first) = announced.first() else {
            self.tables[session.0].has_end_of_rib |=
                withdrawn.is_empty() && is_end_of_rib(body, self.plan.shape.family);
            return Ok((0, &[]));
        };
        let first = read(first).ok_or(Fault::Foreign)?;
        let vrf = *self.plan.vrf_of_rd(first.rd).ok_or(Fault::Foreign)?;
        let (generation, group) = Generation::of_med(skim.med());
        let source = if generation == Generation::BACKUP { vrf.backup } else { Some(vrf.pe) };
        let source = source.filter(|_| skim.med() != 0).ok_or(Fault::Wrong(first, "MED"))?;
        if source == pe {
            self.tally.updates += 1;
            self.tally.announced += announced.len();
            self.tally.echoed += announced.len();
            // The PE ignores the route, and so loses any earlier copy. That it had none is not counted again.
            let needless = self.tally.needless;
            self.remove(session, announced, read)?;
            self.tally.needless = needless;
            return Ok((0, &[]));
        }
        if skim.next_hop.last_chunk() != Some(&plan::router_id(source).octets()) {
            return Err(Fault::Wrong(first, "next hop"));
        }
        let target_sum = match self.plan.shape.distinct {
            Some(Distinct::Sid) if skim.prefix_sid != plan::group_sid(group) => return Err(Fault::Wrong(first, "SID")),
            Some(Distinct::Rt) => vrf.target_sum.wrapping_add(plan::group_target(group).0),
            _ => vrf.target_sum,
        };
        let version = match skim.community_sum.wrapping_sub(target_sum) {
            0 => Version::of(generation),
            marks if marks == plan::import_target(pe).0 + community::CP_ORF => Version::of(generation).marked(),
            _ => return Err(Fault::Wrong(first, "extended communities")),
        };
        let first_cell = self.accounts[pe].first_cell(&vrf).ok_or(Fault::Unwanted(first))?;
        // The cells of a small VRF span a few cache lines. Asking for all of them now overlaps the waits.
        let cells = &self.tables[session.0].cells[first_cell..][..vrf.routes.min(2 * CACHE_LINE)];
        black_box([cells[0], cells[cells.len() / 2], cells[cells.len() - 1]]);

        let precedent = &mut self.precedent;
        (precedent.session, precedent.vrf) = (session, vrf);
        (precedent.first_cell, precedent.version) = (first_cell, version);
        precedent.pattern.clear();
        // The VRFs that one PE has in one VPN would look alike.
        let shape = &self.plan.shape;
        let is_recognizable =
            !shape.shuffle && shape.distinct.is_none() && (shape.sources.is_none() || shape.sites == 1);
        if withdrawn.is_empty() && is_recognizable {
            precedent.pattern.learn(body, &skim);
        }
        Ok((skim.med(), skim.announced))
    }

    /// Enters routes that have the attributes of the precedent, and the group of this MED.
    #[inline(always)]
    fn add<const N: usize>(
        &mut self,
        med: u32,
        nlri: &[[u8; N]],
        read: &impl Fn(&[u8; N]) -> Option<Route>,
    ) -> Result<(), Fault> {
        let Precedent { session, ref vrf, first_cell, version, .. } = self.precedent;
        let (table, size, in_flux) = (&mut self.tables[session.0], self.plan.shape.group, self.in_flux);
        let (generation, group) = Generation::of_med(med);
        // The group of another VRF has no cells here.
        let start = group.wrapping_sub(vrf.first_group).saturating_mul(size).min(vrf.routes);
        let cells = &mut table.cells[first_cell + start..first_cell + vrf.routes.min(start + size)];
        let (rd, first_number, label) = (vrf.rd().0, vrf.first_number + start, generation.label(group));
        let exact = Cell::new(version, version);
        let (mut settled, mut unsettled) = (0, 0);
        for nlri in nlri {
            let route = read(nlri).ok_or(Fault::Foreign)?;
            let Some(cell) = cells.get_mut(route.number.wrapping_sub(first_number)).filter(|_| route.rd == rd) else {
                return Err(Fault::Wrong(route, "MED"));
            };
            if route.label != label {
                return Err(Fault::Wrong(route, "label"));
            }
            match cell.wanted() {
                wanted if wanted == version && *cell != exact => settled += 1,
                Version::NONE if !in_flux => return Err(Fault::Unwanted(route)),
                wanted if wanted != version && !in_flux => return Err(Fault::Wrong(route, "MED or marks")),
                _ if cell.held() == version => self.tally.needless += 1,
                _ => unsettled += usize::from(!cell.is_due()),
            }
            *cell = Cell::new(cell.wanted(), version);
        }
        table.outstanding = table.outstanding + unsettled - settled;
        self.outstanding = self.outstanding + unsettled - settled;
        self.tally.updates += 1;
        self.tally.announced += nlri.len();
        if let Some(stopwatch) = self.stopwatch.as_mut().filter(|_| self.topology.pe(session) != self.plan.guest()) {
            let routes = nlri.iter().filter_map(read).map(|route| vrf.first_route + route.number - vrf.first_number);
            stopwatch.arrived(routes, generation);
        }
        Ok(())
    }

    #[inline(never)]
    fn remove<const N: usize>(
        &mut self,
        session: Session,
        nlri: &[[u8; N]],
        read: &impl Fn(&[u8; N]) -> Option<Route>,
    ) -> Result<(), Fault> {
        let (account, table) = (&mut self.accounts[self.topology.pe(session)], &mut self.tables[session.0]);
        let (mut settled, mut unsettled) = (0, 0);
        let (mut rd, mut first_number, mut cells): (_, _, &mut [Cell]) = (0, 0, &mut []);
        for nlri in nlri {
            let route = read(nlri).ok_or(Fault::Foreign)?;
            if route.rd != rd {
                let vrf = self.plan.vrf_of_rd(route.rd).ok_or(Fault::Foreign)?;
                let place = account.first_cell(vrf).map_or(0..0, |first| first..first + vrf.routes);
                (rd, first_number, cells) = (route.rd, vrf.first_number, &mut table.cells[place]);
            }
            match cells.get_mut(route.number.wrapping_sub(first_number)) {
                Some(cell) if cell.held() != Version::NONE => {
                    if cell.wanted() == Version::NONE {
                        settled += 1;
                    } else {
                        unsettled += usize::from(!cell.is_due());
                        self.tally.needless += usize::from(!self.in_flux);
                    }
                    *cell = Cell::new(cell.wanted(), Version::NONE);
                }
                _ => self.tally.needless += 1,
            }
        }
        table.outstanding = table.outstanding + unsettled - settled;
        self.outstanding = self.outstanding + unsettled - settled;
        Ok(())
    }

    #[cold]
    fn record(&mut self, session: Session, fault: Fault) {
        if self.fault.is_some() {
            return;
        }
        let name = |route: Route| self.name(RouteDistinguisher(route.rd), route.number);
        let pe = self.topology.describe(session);
        self.fault = Some(match fault {
            Fault::Malformed => format!("wrong route: {pe} was sent a malformed UPDATE"),
            Fault::Foreign => format!("unwanted route: {pe} was sent a route that is not of this workload"),
            Fault::Unwanted(route) => format!("unwanted route: {pe} was sent {}", name(route)),
            Fault::Wrong(route, what) => format!("wrong route: {pe} was sent {} with the wrong {what}", name(route)),
        });
    }

    fn name(&self, rd: RouteDistinguisher, number: usize) -> String {
        match self.plan.reach(number) {
            Reach::Prefix(prefix) => format!("{prefix} of RD {rd}"),
            Reach::Mac(mac) => format!("{mac} of RD {rd}"),
        }
    }

    /// How the PEs' tables differ from what they should be, in words.
    pub fn differences(&self) -> String {
        let mut kinds = [("missing", 0, None), ("unwanted", 0, None), ("wrong", 0, None)];
        for (session, vrf, offset, cell) in self.due() {
            let (_, count, example) = match (cell.wanted(), cell.held()) {
                (_, Version::NONE) => &mut kinds[0],
                (Version::NONE, _) => &mut kinds[1],
                _ => &mut kinds[2],
            };
            *count += 1;
            if example.is_none() {
                let route = self.name(vrf.rd(), vrf.first_number + offset);
                *example = Some(format!("{route} at {}", self.topology.describe(session)));
            }
        }
        let found = kinds.into_iter().filter_map(|(kind, count, example)| Some((kind, count, example?)));
        let words = found.map(|(kind, count, example)| format!("{kind} routes: {count}, such as {example}"));
        words.collect::<Vec<_>>().join("; ")
    }
}

#[cfg(test)]
mod tests;
