//! Changes to a loaded table, each timed several times.
//!
//! Filters are changed by the guest, one more PE that imports what the first PE does. It offers just the
//! capability that its scenario needs, so the table load runs on plain sessions whatever follows it.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;

use super::bench::{Bench, Clock, LONG_QUIET, Progress, Result, SHORT_QUIET};
use super::feed::Feed;
use super::plan::{self, vpn_target};
use super::report::{Failure, Measurement};
use crate::lab::link::plain_open;
use crate::lab::messages::RouteFilterVrf;
use crate::wire::{Family, Open, OrfType, end_of_rib};

const FLAPS: usize = 5;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Scenario {
    /// A PE adds an RT by RT Constraint, and drops it again
    #[value(alias = "leave")]
    Join,
    /// A PE denies an RD by RD-ORF, and lifts that again
    RdOrf,
    /// A legacy PE adds an RT to its route-filter routes, and drops it again
    Legacy,
    /// A PE pulls a host by CP-ORF, and releases it again
    CpOrf,
    /// A new PE takes the whole table
    LatePeer,
    /// A PE's session ends, and comes back
    PeDown,
    /// All routes are withdrawn and announced five times
    Flap,
    /// The same, and again while one PE reads nothing, which then catches up
    Stall,
    /// Single routes change at a steady rate
    Churn,
    /// The same while a new PE takes the whole table
    ChurnDump,
    /// Nothing happens
    Idle,
}

impl Bench {
    /// Fails with [`Failure::NotOffered`], and leaves all as it was, if the reflector cannot do the scenario.
    pub fn run(&mut self, scenario: Scenario) -> Result<Vec<Measurement>> {
        let repeat = |usual| self.settings.repeat.unwrap_or(usual);
        let mut runs = Vec::new();
        match scenario {
            Scenario::Join | Scenario::RdOrf | Scenario::Legacy | Scenario::CpOrf => {
                runs = self.change_filters(scenario, repeat(21))?;
            }
            Scenario::LatePeer => {
                for _ in 0..repeat(3) {
                    let clock = self.admit_late_peer()?;
                    runs.push(self.settle(clock, SHORT_QUIET)?);
                    self.dismiss_guest()?;
                }
            }
            Scenario::PeDown => {
                for run in 0..repeat(3) {
                    runs.extend(self.bounce(self.plan.vrfs[run % self.plan.vrfs.len()].pe)?);
                }
            }
            Scenario::Flap | Scenario::Stall => {
                for _ in 0..repeat(3) {
                    runs.push(self.flap("flap")?);
                    if scenario == Scenario::Stall {
                        runs.extend(self.stall()?);
                    }
                }
            }
            Scenario::Churn => runs.push(self.churn(false)?),
            Scenario::ChurnDump => runs.push(self.churn(true)?),
            Scenario::Idle => runs.push(self.idle()?),
        }
        Ok(Measurement::medians(runs))
    }

    fn change_filters(&mut self, scenario: Scenario, repeat: usize) -> Result<Vec<Measurement>> {
        let (plan, guest) = (Arc::clone(&self.plan), self.plan.guest());
        let open = self.guest_open(scenario)?;
        let subjects: Vec<_> = (0..repeat).map(|run| (2 * run + 1) * plan.shape.vpns / (2 * repeat)).collect();
        if scenario == Scenario::Legacy {
            // A legacy PE may be sent anything until its first route-filter route is in.
            for vpn in 0..plan.shape.vpns {
                self.ledger.set_imported(guest, vpn, false);
            }
        }
        for vpn in plan.own_vpns(0) {
            self.ledger.set_imported(guest, vpn, true);
        }
        for vpn in subjects.iter() {
            self.ledger.set_imported(guest, *vpn, scenario == Scenario::RdOrf);
        }
        self.ledger.set_up(guest);

        let usual = self.ledger.in_flux;
        self.ledger.in_flux |= scenario == Scenario::Legacy;
        self.establish(guest..guest + 1, |_, _| open.clone())?;
        self.send_filter(guest);
        let mut filter_vrf = RouteFilterVrf::new(plan::router_id(guest).into());
        // The RT that no route has keeps the filter from being empty.
        let mut targets: Vec<_> = self.ledger.accounts[guest].imported().map(vpn_target).collect();
        targets.push(plan::import_target(guest));
        if scenario == Scenario::Legacy {
            self.send(guest, [filter_vrf.set(&targets), end_of_rib(Family::Vpnv4)].concat());
        }
        self.send(guest, end_of_rib(plan.shape.family));
        self.settle(self.start("guest"), LONG_QUIET)?;
        self.ledger.in_flux = usual;

        let mut runs = Vec::new();
        for (vpn, add) in subjects.into_iter().flat_map(|vpn| [(vpn, true), (vpn, false)]) {
            let vrf = plan.sites(vpn)[0];
            let (names, message) = match scenario {
                Scenario::RdOrf => (["rd-orf-add", "rd-orf-remove"], self.deny(guest, &vrf, add)),
                Scenario::CpOrf => (["cp-orf-pull", "cp-orf-release"], self.pull(guest, vrf.first_route, add)),
                Scenario::Legacy => {
                    self.ledger.set_imported(guest, vpn, add);
                    let all: Vec<_> = targets.iter().copied().chain(add.then(|| vpn_target(vpn))).collect();
                    (["legacy-join", "legacy-leave"], filter_vrf.set(&all))
                }
                _ => (["join", "leave"], self.import(guest, vpn, add)),
            };
            runs.push(self.measure(names[usize::from(!add)], &[(guest, message.into())], SHORT_QUIET)?);
        }
        self.dismiss_guest()?;
        Ok(runs)
    }

    /// The guest's OPEN for a change of filters, if each reflector offered the first PE what that needs.
    fn guest_open(&self, scenario: Scenario) -> Result<Open> {
        let family = self.plan.shape.family;
        let offers = || self.terms(0).map(|agreed| &agreed.reflector.capabilities);
        // Legacy filtering has no capability, but it builds on RT Constraint.
        if !offers().all(|offer| offer.families.contains(Family::Rtc)) {
            return Err(Failure::NotOffered("RT Constraint"));
        }
        let (second, orf) = match scenario {
            Scenario::Legacy if family == Family::Evpn => return Err(Failure::NotOffered("legacy filters for EVPN")),
            Scenario::Legacy => (Family::Vpnv4, None),
            Scenario::RdOrf => (Family::Rtc, Some((OrfType::Rd, "RD-ORF"))),
            Scenario::CpOrf => (Family::Rtc, Some((OrfType::CoveringPrefix, "CP-ORF"))),
            _ => (Family::Rtc, None),
        };
        let mut open = plain_open(self.settings.addresses.asn, plan::router_id(self.plan.guest()), [family, second]);
        if let Some((kind, name)) = orf {
            if !offers().all(|offer| offer.orf_receive[family].contains(kind)) {
                return Err(Failure::NotOffered(name));
            }
            open.capabilities.orf_send[family].insert(kind);
        }
        Ok(open)
    }

    /// Brings up the guest with no filter at all. Its clock starts with the connection that succeeds.
    pub(super) fn admit_late_peer(&mut self) -> Result<Clock> {
        let (guest, family) = (self.plan.guest(), self.plan.shape.family);
        for vpn in 0..self.plan.shape.vpns {
            self.ledger.set_imported(guest, vpn, true);
        }
        self.ledger.set_up(guest);
        let open = plain_open(self.settings.addresses.asn, plan::router_id(guest), [family]);
        let mut clock = self.start("late-peer");
        clock.start = self.establish(guest..guest + 1, |_, _| open.clone())?;
        self.send(guest, end_of_rib(family));
        Ok(clock)
    }

    pub(super) fn dismiss_guest(&mut self) -> Result {
        self.close(self.plan.guest());
        self.ledger.forget(self.plan.guest());
        self.settle(self.start("guest"), SHORT_QUIET).map(drop)
    }

    fn bounce(&mut self, pe: usize) -> Result<[Measurement; 2]> {
        self.ledger.set_down(pe);
        let clock = self.start("pe-down");
        self.close(pe);
        let down = self.settle(clock, SHORT_QUIET)?;
        self.ledger.set_up(pe);
        let table = self.table(pe).map(|messages| (pe, messages));
        self.establish(pe..pe + 1, Self::open)?;
        self.send_filter(pe);
        Ok([down, self.measure("pe-up", &table, SHORT_QUIET)?])
    }

    /// Each withdrawal and announcement is waited for, so that every run does the same work.
    fn flap(&mut self, name: &'static str) -> Result<Measurement> {
        let (plan, mut total) = (Arc::clone(&self.plan), Measurement::default());
        for offered in [[false, true]; FLAPS].concat() {
            let mut feeds: Vec<(usize, Bytes)> = Vec::new();
            for pe in 0..plan.shape.pes {
                let mut feed = Feed::new(pe);
                for vrf in plan.offers(pe).filter(|vrf| vrf.pe == pe) {
                    match offered {
                        true => self.ledger.set_offered(&vrf, vrf.all(), true),
                        false => feed.change(&mut self.ledger, &vrf, vrf.all(), false),
                    }
                }
                feeds.push((pe, if offered { feed.table(&self.ledger, false) } else { feed.finish() }));
            }
            total = total.then(self.measure(name, &feeds, Duration::ZERO)?);
        }
        Ok(total)
    }

    fn stall(&mut self) -> Result<[Measurement; 2]> {
        let pe = self.plan.shape.pes - 1;
        let usual = std::mem::replace(&mut self.ledger.in_flux, true);
        self.laggard = Some(pe);
        self.set_stalled(pe, true);
        let others = self.flap("stall")?;
        self.laggard = None;
        self.set_stalled(pe, false);
        let catch_up = self.settle(self.start("catch-up"), LONG_QUIET)?;
        self.ledger.in_flux = usual;
        Ok([others, catch_up])
    }

    fn idle(&mut self) -> Result<Measurement> {
        let (clock, duration) = (self.start("idle"), self.settings.duration);
        while let Some(left) = duration.checked_sub(clock.start.elapsed()) {
            self.progress = Progress::in_time("idle", duration - left, duration);
            self.turn(left)?;
        }
        Ok(self.complete(&clock, self.read(&clock)))
    }
}
