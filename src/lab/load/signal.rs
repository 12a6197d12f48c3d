//! How a PE gets its session, and tells the reflector what it wants.

use std::io;
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::bench::{Bench, Result};
use super::plan::{self, Vrf, vpn_target};
use super::report::Failure;
use super::shape::{Hosts, Wants};
use crate::lab::link::{Agreed, Link, LinkError, plain_open};
use crate::lab::messages::{announce_memberships, change_orfs, withdraw_memberships};
use crate::wire::{Family, Membership, Open, OrfChange, OrfEntry, OrfType, end_of_rib};

const RETRY: Duration = Duration::from_millis(50);
/// More would overflow the short listen queues of some reflectors, and cost seconds in retransmissions.
const MAX_HANDSHAKES: usize = 8;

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

    /// Connects these PEs, and tries again while the reflector is starting or still clearing their last session.
    /// The result is the moment of the last attempt.
    pub(super) fn establish(&mut self, pes: Range<usize>, open: impl Fn(&Self, usize) -> Open) -> Result<Instant> {
        let mut attempt = Instant::now();
        let (mut waiting, mut trying): (Vec<_>, Vec<usize>) = (pes.clone().rev().collect(), Vec::new());
        let (mut advanced, mut retry, mut last_error) = (Instant::now(), Instant::now(), None);
        loop {
            while let Some(pe) = waiting.pop_if(|_| trying.len() < MAX_HANDSHAKES && Instant::now() >= retry) {
                let (addresses, open) = (self.settings.addresses, open(self, pe));
                attempt = Instant::now();
                match self.fleet.connect(pe, &addresses, open) {
                    Err(error) if error.kind() == io::ErrorKind::ConnectionRefused => {
                        self.fleet.lost.push((pe, error.into()))
                    }
                    Err(error) => {
                        return Err(Failure::NoSession { pe, cause: format!("{}: {error}", addresses.of(pe)) });
                    }
                    Ok(()) => {}
                }
                trying.push(pe);
            }
            self.serve(RETRY)?;
            for (pe, error) in self.fleet.lost.extract_if(.., |(pe, _)| trying.contains(pe)).collect::<Vec<_>>() {
                trying.retain(|other| *other != pe);
                waiting.push(pe);
                (retry, last_error) = (Instant::now() + RETRY, Some((pe, error)));
            }
            self.verdict()?;
            if trying.extract_if(.., |pe| self.agreed(*pe).is_some()).count() > 0 {
                advanced = Instant::now();
            }
            let Some(&pe) = trying.first().or(waiting.last()) else { return Ok(attempt) };
            if pes.len() > 1 {
                self.progress.done = pes.len() - waiting.len() - trying.len();
            }
            if advanced.elapsed() > self.settings.timeout {
                return Err(match last_error {
                    Some((_, LinkError::Io(error))) if error.kind() == io::ErrorKind::ConnectionRefused => {
                        Failure::NoReflector(self.settings.addresses.reflector)
                    }
                    Some((pe, error)) => Failure::NoSession { pe, cause: error.to_string() },
                    None => Failure::NoSession { pe, cause: "no OPEN came".into() },
                });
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
