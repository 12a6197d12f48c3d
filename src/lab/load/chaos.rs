//! Chaos: seeded random changes and faults that overlap, with pauses in which every PE must be exact.
//!
//! The seed fixes the sequence of actions. How they interleave with the reflector's work is up to the machine.

use std::sync::Arc;
use std::time::{Duration, Instant};

use serde::Serialize;

use super::bench::{Bench, LONG_QUIET, Progress, Result};
use super::feed::Feed;
use super::process::Process;
use super::report::Failure;
use crate::wire::{OrfType, RouteRefresh};

/// Later faults repair what earlier ones broke, so the PEs are not only checked at the end.
const CHECK_EVERY: Duration = Duration::from_secs(10);
const MAX_BURST: Duration = Duration::from_millis(50);
const SAMPLES: u32 = 40;
/// A shorter run says nothing about memory.
const LEAST_FOR_VERDICT: Duration = Duration::from_secs(60);
/// A PE's filter changes stay within this many VPNs, so that the tables have a steady size.
const VPNS_IN_PLAY: usize = 16;
const MAX_GROUPS_IN_FLAP: usize = 100;

#[derive(Clone, Debug, Default, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct ChaosReport {
    pub seconds: f64,
    pub route_changes: usize,
    pub filter_changes: usize,
    pub refreshes: usize,
    pub resets: usize,
    pub stalls: usize,
    pub reloads: usize,
    /// The pauses in which every PE was exact.
    pub checks: usize,
    pub announced: usize,
    pub withdrawn: usize,
    /// Evenly spread over the run.
    pub reflector_rss_bytes: Vec<u64>,
    /// `None` without samples, or if the run was too short to tell.
    pub memory_levelled_off: Option<bool>,
}

impl ChaosReport {
    pub fn verdict(&self) -> Result {
        match self.memory_levelled_off {
            Some(false) => Err(Failure::Incorrect("the reflector's memory did not level off".into())),
            _ => Ok(()),
        }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Ailment {
    Down,
    Stalled,
}

struct Chaos<'a> {
    bench: &'a mut Bench,
    random: fastrand::Rng,
    report: ChaosReport,
    actions: u64,
    /// PEs, each with the number of the action that ends its ailment.
    ailing: Vec<(usize, Ailment, u64)>,
}

impl Bench {
    /// Any session that ends by itself fails the run. Memory is judged by [`ChaosReport::verdict`].
    pub fn chaos(&mut self, duration: Duration) -> Result<ChaosReport> {
        let usual = std::mem::replace(&mut self.ledger.in_flux, true);
        let (random, tally) = (fastrand::Rng::with_seed(self.plan.shape.seed), self.ledger.tally);
        let mut chaos = Chaos { bench: self, random, report: ChaosReport::default(), actions: 0, ailing: Vec::new() };
        chaos.run(duration)?;
        let report = chaos.report;
        self.ledger.in_flux = usual;
        let tally = self.ledger.tally - tally;
        Ok(ChaosReport {
            announced: tally.announced,
            withdrawn: tally.withdrawn,
            memory_levelled_off: levelled_off(&report.reflector_rss_bytes).filter(|_| duration >= LEAST_FOR_VERDICT),
            ..report
        })
    }
}

impl Chaos<'_> {
    fn run(&mut self, duration: Duration) -> Result {
        let (start, rate) = (Instant::now(), u64::from(self.bench.settings.rate));
        let actions_between_checks = rate * CHECK_EVERY.as_secs();
        let (mut next_action, mut samples) = (start, 0);
        while start.elapsed() < duration {
            self.bench.progress = Progress::in_time("chaos", start.elapsed(), duration);
            self.bench.turn(next_action.saturating_duration_since(Instant::now()))?;
            if start.elapsed() >= duration / SAMPLES * samples {
                self.report.reflector_rss_bytes.extend(self.bench.settings.reflector.and_then(Process::rss));
                samples += 1;
            }
            let now = Instant::now();
            if now < next_action {
                continue;
            }
            // Time that was lost to a pause is not made up for in a burst.
            next_action = next_action.max(now - MAX_BURST) + Duration::from_secs(1) / self.bench.settings.rate;
            self.actions += 1;
            self.heal(self.actions)?;
            self.act(rate);
            if self.actions.is_multiple_of(actions_between_checks) {
                self.check()?;
            }
        }
        self.check()?;
        self.report.seconds = start.elapsed().as_secs_f64();
        Ok(())
    }

    fn check(&mut self) -> Result {
        self.heal(u64::MAX)?;
        self.bench.settle(self.bench.start("chaos"), LONG_QUIET)?;
        self.report.checks += 1;
        Ok(())
    }

    /// At any rate, there are about two resets, one stall, one refresh and half a reload a second.
    fn act(&mut self, rate: u64) {
        let pe = self.random.usize(..self.bench.plan.shape.pes);
        let healthy = !self.ailing.iter().any(|(other, ..)| *other == pe);
        let may_ail = healthy && self.ailing.len() < self.bench.plan.shape.pes.div_ceil(3);
        match self.random.u64(..2 * rate.max(20)) {
            0 => self.report.reloads += usize::from(self.bench.settings.reflector.is_some_and(Process::reload)),
            _ if !self.bench.ledger.is_up(pe) => {}
            1..=4 if may_ail => {
                self.reset(pe);
                self.ailing.push((pe, Ailment::Down, self.actions + self.random.u64(..=rate)));
            }
            5..=6 if may_ail => {
                self.bench.fleet.set_stalled(pe, true);
                self.ailing.push((pe, Ailment::Stalled, self.actions + self.random.u64(..=6 * rate)));
                self.report.stalls += 1;
            }
            7..=8 => {
                self.bench.fleet.send(pe, RouteRefresh::Request(self.bench.plan.shape.family).encode());
                self.report.refreshes += 1;
            }
            _ if self.random.u8(..4) == 0 => self.change_filter(pe),
            _ => self.change_routes(pe),
        }
    }

    fn change_routes(&mut self, pe: usize) {
        let plan = Arc::clone(&self.bench.plan);
        let Some(vrf) = self.random.choice(plan.offers(pe).filter(|vrf| vrf.pe == pe).collect::<Vec<_>>()) else {
            return;
        };
        let start = self.random.usize(..vrf.routes.div_ceil(plan.shape.group)) * plan.shape.group;
        let end = vrf.routes.min(start + self.random.usize(1..=MAX_GROUPS_IN_FLAP) * plan.shape.group);
        let mut feed = Feed::new(pe);
        // Most routes are on offer at any time, so the table stays near its full size.
        feed.change(&mut self.bench.ledger, &vrf, start..end, self.random.u8(..5) > 0);
        self.bench.fleet.send(pe, feed.finish());
        self.report.route_changes += 1;
    }

    fn change_filter(&mut self, pe: usize) {
        let (bench, random) = (&mut *self.bench, &mut self.random);
        let vpn = (pe + random.usize(..VPNS_IN_PLAY)) % bench.plan.shape.vpns;
        let vrf = bench.plan.sites(vpn)[random.usize(..bench.plan.shape.sites)];
        let route = vrf.first_route + random.usize(..vrf.routes.min(2));
        let account = &bench.ledger.accounts[pe];
        let (denied, pulled) = (account.denied.contains(&vrf.id), account.pulled.contains(&route));
        let message = match random.u8(..4) {
            0 if bench.has_orf(pe, OrfType::Rd) => bench.deny(pe, &vrf, !denied),
            1 if bench.has_orf(pe, OrfType::CoveringPrefix) => bench.pull(pe, route, !pulled),
            _ if bench.has_rtc(pe) => {
                let imported = bench.ledger.imports(pe, vpn);
                bench.import(pe, vpn, !imported)
            }
            _ => return,
        };
        bench.fleet.send(pe, message);
        self.report.filter_changes += 1;
    }

    /// Resets the connection in the middle of an UPDATE.
    fn reset(&mut self, pe: usize) {
        let mut feed = Feed::new(pe);
        let vrf = self.bench.plan.vrfs[0];
        feed.withdraw(&self.bench.ledger, &vrf, 0..1);
        let message = feed.finish();
        let half = message.slice(..self.random.usize(1..message.len()));
        if let Some(mut link) = self.bench.fleet.take(pe) {
            link.send(half);
            // The connection is about to go anyway.
            let _ = link.write(Instant::now());
            link.abort();
        }
        self.bench.ledger.set_down(pe);
        self.report.resets += 1;
    }

    /// Ends the ailments that are due by this action.
    fn heal(&mut self, action: u64) -> Result {
        for (pe, ailment, _) in self.ailing.extract_if(.., |(.., end)| *end <= action) {
            self.bench.fleet.set_stalled(pe, false);
            if ailment == Ailment::Down {
                self.bench.ledger.set_up(pe);
                self.bench.establish(pe..pe + 1, Bench::open)?;
                self.bench.send_filter(pe);
                self.bench.table(pe).into_iter().for_each(|messages| self.bench.fleet.send(pe, messages));
            }
        }
        Ok(())
    }
}

/// Whether the last quarter of the samples stays within a tenth, and a few megabytes, of the first half's peak.
fn levelled_off(samples: &[u64]) -> Option<bool> {
    let early = samples[..samples.len() / 2].iter().max()?;
    let late = samples[samples.len() * 3 / 4..].iter().max()?;
    Some(*late <= early + early / 10 + (2 << 20))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn steady_growth_is_told_from_a_plateau() {
        let megabytes = |sizes: [u64; 8]| sizes.map(|size| size << 20);
        assert_eq!(levelled_off(&megabytes([50, 70, 80, 82, 81, 83, 82, 84])), Some(true));
        assert_eq!(levelled_off(&megabytes([50, 55, 60, 65, 70, 75, 80, 85])), Some(false));
        assert_eq!(levelled_off(&[]), None);
    }
}
