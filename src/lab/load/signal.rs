//! How a PE gets its sessions, and tells each reflector what it wants.

use std::ops::Range;
use std::sync::Arc;
use std::time::Instant;

use super::bench::Settings;
use super::bench::{Bench, Result};
use super::checker::Checker;
use super::handshakes::Handshakes;
use super::plan::{self, Vrf, vpn_target};
use super::report::Failure;
use super::sessions::Session;
use super::shape::{Hosts, Wants};
use crate::lab::link::{Agreed, Link, plain_open};
use crate::lab::messages::{announce_memberships, change_orfs, withdraw_memberships};
use crate::wire::{Family, Membership, Open, OrfChange, OrfEntry, OrfType, end_of_rib};

/// The kinds of filter that a PE can signal.
#[derive(Clone, Copy)]
pub struct FilterSupport {
    pub rtc: bool,
    pub rd_orf: bool,
    pub cp_orf: bool,
}

impl FilterSupport {
    /// What all of these sessions have in common.
    pub fn of<'a>(sessions: impl IntoIterator<Item = &'a Agreed>, family: Family) -> Self {
        let mut support = Self { rtc: true, rd_orf: true, cp_orf: true };
        for agreed in sessions {
            support.rtc &= agreed.has(Family::Rtc);
            support.rd_orf &= agreed.orf_send(family).contains(OrfType::Rd);
            support.cp_orf &= agreed.orf_send(family).contains(OrfType::CoveringPrefix);
        }
        support
    }
}

impl<C: Checker> Bench<C> {
    pub(super) fn agreed(&self, session: Session) -> Option<&Agreed> {
        self.fleet.link(session.0).and_then(Link::agreed)
    }

    /// Connects these PEs to each reflector. The result is the moment of the last attempt.
    pub(super) fn establish(&mut self, pes: Range<usize>, open: impl Fn(&Self, usize) -> Open) -> Result<Instant> {
        let start = Instant::now();
        let last_attempt = self.establish_sessions(self.topology().numbers(pes), open)?;
        self.connect_time.get_or_insert(start.elapsed());
        Ok(last_attempt)
    }

    fn establish_sessions(&mut self, numbers: Range<usize>, open: impl Fn(&Self, usize) -> Open) -> Result<Instant> {
        let (topology, mut attempt) = (self.topology(), Instant::now());
        let Settings { handshakes, addresses, timeout, .. } = self.settings;
        let mut handshakes = Handshakes::new(numbers.clone(), handshakes, addresses, timeout);
        loop {
            while let Some(number) = handshakes.next_due() {
                let open = open(self, topology.pe(Session(number)));
                attempt = Instant::now();
                handshakes.dial(&mut self.fleet, number, open)?;
            }
            self.serve(Handshakes::RETRY)?;
            let are_done = handshakes.are_done(&mut self.fleet)?;
            self.verdict()?;
            if are_done {
                return Ok(attempt);
            }
            if numbers.len() > topology.reflectors() {
                self.progress.done = (numbers.len() - handshakes.unfinished()) / topology.reflectors();
            }
        }
    }
}

impl Bench {
    /// Fails unless a session has what the workload needs. Static filters may stand in for RT Constraint alone.
    pub(super) fn check_offer(&self, session: Session) -> Result {
        let (family, cp_orf) = (self.plan.shape.family, self.plan.shape.cp_orf > 0);
        let support = FilterSupport::of(self.agreed(session), family);
        match self.agreed(session) {
            Some(agreed) if !agreed.has(family) => Err(Failure::NotOffered(family.name())),
            _ if cp_orf && !support.rtc => Err(Failure::NotOffered("RT Constraint")),
            _ if cp_orf && !support.cp_orf => Err(Failure::NotOffered("CP-ORF")),
            _ => Ok(()),
        }
    }

    pub(super) fn choose_filter(&mut self, pe: usize) {
        let (plan, own) = (Arc::clone(&self.plan), self.plan.own_vpns(pe));
        let shape = plan.shape;
        match shape.wants {
            Wants::Own => {
                for vpn in &own {
                    self.ledger.set_imported(pe, *vpn, true);
                }
            }
            Wants::Everything => {
                for vpn in 0..shape.vpns {
                    self.ledger.set_imported(pe, vpn, true);
                }
            }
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

    /// The terms of each of a PE's sessions that is up.
    pub(super) fn terms(&self, pe: usize) -> impl Iterator<Item = &Agreed> {
        self.ledger.topology.sessions(pe).filter_map(|session| self.agreed(session))
    }

    /// Brings back one session of a PE that has kept its other, and repeats the PE's filter and routes on it.
    pub(super) fn restore(&mut self, session: Session) -> Result {
        let pe = self.ledger.topology.pe(session);
        self.ledger.set_up(pe);
        self.establish_sessions(session.0..session.0 + 1, Self::open)?;
        self.send_filter_on(session);
        for messages in self.offered_table(pe) {
            self.fleet.send(session.0, messages);
        }
        Ok(())
    }

    pub(super) fn send_filter(&mut self, pe: usize) {
        for session in self.ledger.topology.sessions(pe) {
            self.send_filter_on(session);
        }
    }

    /// Tells one reflector a PE's whole filter, by whatever means their session has.
    fn send_filter_on(&mut self, session: Session) {
        let Some(agreed) = self.agreed(session) else { return };
        let (pe, family) = (self.ledger.topology.pe(session), self.plan.shape.family);
        let (account, support) = (&self.ledger.accounts[pe], FilterSupport::of([agreed], family));
        let mut messages = Vec::new();
        if support.cp_orf || support.rd_orf {
            let denials = account.denied.iter().map(|vrf| self.plan.vrfs[*vrf].denial());
            let entries = denials.chain(account.pulled.iter().map(|route| self.plan.pull(pe, *route)));
            messages.extend(change_orfs(family, entries.map(OrfChange::Add)));
        }
        if support.rtc {
            let targets = account.imported().map(vpn_target).chain(support.cp_orf.then(|| plan::import_target(pe)));
            let memberships = targets.map(|target| Membership::of(self.settings.addresses.asn, target));
            messages.extend(announce_memberships(plan::router_id(pe).into(), memberships));
            messages.extend(end_of_rib(Family::Rtc));
        }
        self.fleet.send(session.0, messages);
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
