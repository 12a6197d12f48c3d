//! How a PE gets its session, and tells the reflector what it wants.

use std::ops::Range;
use std::sync::Arc;
use std::time::Instant;

use super::bench::{Bench, Result};
use super::handshakes::Handshakes;
use super::plan::{self, Vrf, vpn_target};
use super::report::Failure;
use super::shape::{Hosts, Wants};
use crate::lab::link::{Agreed, Link, plain_open};
use crate::lab::messages::{announce_memberships, change_orfs, withdraw_memberships};
use crate::wire::{Family, Membership, Open, OrfChange, OrfEntry, OrfType, end_of_rib};

impl Bench {
    /// Fails unless a session has what the workload needs. Static filters may stand in for RT Constraint alone.
    pub(super) fn check_offer(&self, pe: usize) -> Result {
        let (family, cp_orf) = (self.plan.shape.family, self.plan.shape.cp_orf > 0);
        match self.agreed(pe) {
            Some(agreed) if !agreed.has(family) => Err(Failure::NotOffered(family.name())),
            _ if cp_orf && !self.has_rtc(pe) => Err(Failure::NotOffered("RT Constraint")),
            _ if cp_orf && !self.has_orf(pe, OrfType::CoveringPrefix) => Err(Failure::NotOffered("CP-ORF")),
            _ => Ok(()),
        }
    }

    pub(super) fn choose_filter(&mut self, pe: usize) {
        let (plan, own) = (Arc::clone(&self.plan), self.plan.own_vpns(pe));
        let shape = plan.shape;
        match shape.wants {
            Wants::Own => own.iter().for_each(|vpn| self.ledger.set_imported(pe, *vpn, true)),
            Wants::Everything => (0..shape.vpns).for_each(|vpn| self.ledger.set_imported(pe, vpn, true)),
        }
        if shape.cp_orf == 0 {
            return;
        }
        let suits =
            |vrf: &&Vrf| vrf.pe != pe && own.binary_search(&vrf.vpn).is_ok() == (shape.cp_orf_hosts == Hosts::Own);
        let vrfs: Vec<_> = plan.vrfs.iter().filter(suits).collect();
        let count = shape.cp_orf.min(vrfs.iter().map(|vrf| vrf.routes).sum());
        let mut random = fastrand::Rng::with_seed(shape.seed ^ (pe as u64) << 16);
        while self.ledger.accounts[pe].pulled.len() < count {
            let vrf = vrfs[random.usize(..vrfs.len())];
            self.ledger.set_pulled(pe, vrf.first_route + random.usize(vrf.all()), true);
        }
    }

    /// The OPEN of one of the workload's PEs.
    pub(super) fn open(&self, pe: usize) -> Open {
        let shape = self.plan.shape;
        let rtc = (shape.wants == Wants::Own).then_some(Family::Rtc);
        let mut open =
            plain_open(self.settings.addresses.asn, plan::router_id(pe), [shape.family].into_iter().chain(rtc));
        if self.settings.chaos {
            open.hold_time = 3;
            open.capabilities.orf_send[shape.family].insert(OrfType::Rd);
        }
        if shape.cp_orf > 0 || self.settings.chaos && rtc.is_some() {
            open.capabilities.orf_send[shape.family].insert(OrfType::CoveringPrefix);
        }
        open
    }

    pub(super) fn agreed(&self, pe: usize) -> Option<&Agreed> {
        self.fleet.link(pe).and_then(Link::agreed)
    }

    pub(super) fn has_rtc(&self, pe: usize) -> bool {
        self.agreed(pe).is_some_and(|agreed| agreed.has(Family::Rtc))
    }

    pub(super) fn has_orf(&self, pe: usize, kind: OrfType) -> bool {
        self.agreed(pe).is_some_and(|agreed| agreed.orf_send(self.plan.shape.family).contains(kind))
    }

    /// Connects these PEs. The result is the moment of the last attempt.
    pub(super) fn establish(&mut self, pes: Range<usize>, open: impl Fn(&Self, usize) -> Open) -> Result<Instant> {
        let mut attempt = Instant::now();
        let mut handshakes = Handshakes::new(pes.clone(), self.settings.addresses, self.settings.timeout);
        loop {
            while let Some(pe) = handshakes.next_due() {
                let open = open(self, pe);
                attempt = Instant::now();
                handshakes.dial(&mut self.fleet, pe, open)?;
            }
            self.serve(Handshakes::RETRY)?;
            let are_done = handshakes.are_done(&mut self.fleet)?;
            self.verdict()?;
            if are_done {
                return Ok(attempt);
            }
            if pes.len() > 1 {
                self.progress.done = pes.len() - handshakes.unfinished();
            }
        }
    }

    /// Tells the reflector a PE's whole filter, by whatever means their session has.
    pub(super) fn send_filter(&mut self, pe: usize) {
        let (account, family) = (&self.ledger.accounts[pe], self.plan.shape.family);
        let pulls = self.has_orf(pe, OrfType::CoveringPrefix);
        let mut messages = Vec::new();
        if pulls || self.has_orf(pe, OrfType::Rd) {
            let denials = account.denied.iter().map(|vrf| self.plan.vrfs[*vrf].denial());
            let entries = denials.chain(account.pulled.iter().map(|route| self.plan.pull(pe, *route)));
            messages.extend(change_orfs(family, entries.map(OrfChange::Add)));
        }
        if self.has_rtc(pe) {
            let targets = account.imported().map(vpn_target).chain(pulls.then(|| plan::import_target(pe)));
            let memberships = targets.map(|target| Membership::of(self.settings.addresses.asn, target));
            messages.extend(announce_memberships(plan::router_id(pe).into(), memberships));
            messages.extend(end_of_rib(Family::Rtc));
        }
        self.fleet.send(pe, messages);
    }

    /// Changes what a PE imports in the ledger, and gives the message that says so.
    pub(super) fn import(&mut self, pe: usize, vpn: usize, imported: bool) -> Vec<u8> {
        self.ledger.set_imported(pe, vpn, imported);
        let membership = [Membership::of(self.settings.addresses.asn, vpn_target(vpn))];
        match imported {
            true => announce_memberships(plan::router_id(pe).into(), membership),
            false => withdraw_memberships(membership),
        }
    }

    /// As [`Self::import`], for an RD-ORF.
    pub(super) fn deny(&mut self, pe: usize, vrf: &Vrf, denied: bool) -> Vec<u8> {
        self.ledger.set_denied(pe, vrf, denied);
        self.orf_message(vrf.denial(), denied)
    }

    /// As [`Self::import`], for a CP-ORF.
    pub(super) fn pull(&mut self, pe: usize, route: usize, pulled: bool) -> Vec<u8> {
        self.ledger.set_pulled(pe, route, pulled);
        self.orf_message(self.plan.pull(pe, route), pulled)
    }

    fn orf_message(&self, entry: OrfEntry, add: bool) -> Vec<u8> {
        change_orfs(self.plan.shape.family, [if add { OrfChange::Add(entry) } else { OrfChange::Remove(entry) }])
    }
}
