//! Chaos: seeded random changes and faults that overlap, with pauses in which every PE must be exact.
//!
//! The seed fixes the sequence of actions. How they interleave with the reflector's work is up to the machine.
//!
//! On a pair, a PE may also lose just one session. That lasts through a pause, which so shows that the reflector
//! without it has its routes from the twin.

use std::sync::Arc;
use std::time::{Duration, Instant};

use serde::Serialize;

use super::bench::{Bench, LONG_QUIET, Progress, Result};
use super::feed::Feed;
use super::report::Failure;
use super::sessions::{Session, Topology};
use super::signal::FilterSupport;
use crate::wire::RouteRefresh;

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
    /// Of only one of a PE's two sessions.
    pub single_resets: usize,
    pub stalls: usize,
    pub reloads: usize,
    /// The pauses in which every PE was exact.
    pub checks: usize,
    /// Those of them in which some PE had only one of its two sessions.
    pub checks_through_twin: usize,
    pub announced: usize,
    pub withdrawn: usize,
    /// Evenly spread over the run. Of a pair, the larger.
    pub reflector_rss_bytes: Vec<u64>,
    /// `None` without samples, or if the run was too short to tell. Each reflector is judged by itself.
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
    /// This session is down, and the PE's other is up.
    SingleHomed(Session),
}

struct Chaos<'a> {
    bench: &'a mut Bench,
    random: fastrand::Rng,
    report: ChaosReport,
    actions: u64,
    /// By PE, what it can signal to every reflector.
    support: Vec<FilterSupport>,
    /// By process, its resident memory over the run.
    samples: Vec<Vec<u64>>,
    /// PEs, each with the number of the action that ends its ailment.
    ailing: Vec<(usize, Ailment, u64)>,
}

impl Bench {
    /// Any session that ends by itself fails the run. Memory is judged by [`ChaosReport::verdict`].
    pub fn chaos(&mut self, duration: Duration) -> Result<ChaosReport> {
        let usual = std::mem::replace(&mut self.ledger.in_flux, true);
        let (shape, tally) = (self.plan.shape, self.ledger.tally);
        let mut chaos = Chaos {
            random: fastrand::Rng::with_seed(shape.seed),
            report: ChaosReport::default(),
            actions: 0,
            support: (0..shape.pes).map(|pe| FilterSupport::of(self.terms(pe), shape.family)).collect(),
            samples: vec![Vec::new(); self.settings.processes.len()],
            ailing: Vec::new(),
            bench: self,
        };
        chaos.run(duration)?;
        let Chaos { report, samples, .. } = chaos;
        let verdict = samples.iter().filter_map(|series| levelled_off(series)).reduce(|first, second| first && second);
        self.ledger.in_flux = usual;
        let tally = self.ledger.tally - tally;
        Ok(ChaosReport {
            announced: tally.announced,
            withdrawn: tally.withdrawn,
            memory_levelled_off: verdict.filter(|_| duration >= LEAST_FOR_VERDICT),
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
                self.sample_memory();
                samples += 1;
            }
            let now = Instant::now();
            if now < next_action {
                continue;
            }
            // Time that was lost to a pause is not made up for in a burst.
            next_action = next_action.max(now - MAX_BURST) + Duration::from_secs(1) / self.bench.settings.rate;
            self.actions += 1;
            let action = self.actions;
            self.heal(|_, end| end <= action)?;
            self.act(rate);
            if self.actions.is_multiple_of(actions_between_checks) {
                self.check()?;
            }
        }
        self.check()?;
        if !self.ailing.is_empty() {
            self.heal(|_, _| true)?;
            self.check()?;
        }
        self.report.seconds = start.elapsed().as_secs_f64();
        Ok(())
    }

    fn sample_memory(&mut self) {
        for (process, series) in self.bench.settings.processes.iter().zip(&mut self.samples) {
            series.extend(process.rss());
        }
        self.report.reflector_rss_bytes.extend(self.samples.iter().filter_map(|series| series.last()).max());
    }

    fn check(&mut self) -> Result {
        self.heal(|ailment, _| !matches!(ailment, Ailment::SingleHomed(_)))?;
        self.bench.settle(self.bench.start("chaos"), LONG_QUIET)?;
        self.report.checks += 1;
        self.report.checks_through_twin += usize::from(!self.ailing.is_empty());
        Ok(())
    }

    /// At any rate, there are about two resets, one stall, one refresh and half a reload a second, and on a pair
    /// one reset of a single session.
    fn act(&mut self, rate: u64) {
        let pe = self.random.usize(..self.bench.plan.shape.pes);
        let topology = self.bench.ledger.topology;
        let healthy = !self.ailing.iter().any(|(other, ..)| *other == pe);
        let may_ail = healthy && self.ailing.len() < self.bench.plan.shape.pes.div_ceil(3);
        match self.random.u64(..2 * rate.max(20)) {
            0 => self.reload(),
            _ if !self.bench.ledger.is_up(pe) => {}
            1..=4 if may_ail => {
                for session in topology.sessions(pe) {
                    self.reset(session);
                }
                self.bench.ledger.set_down(pe);
                self.report.resets += 1;
                self.ailing.push((pe, Ailment::Down, self.actions + self.random.u64(..=rate)));
            }
            5..=6 if may_ail => {
                self.bench.set_stalled(pe, true);
                self.ailing.push((pe, Ailment::Stalled, self.actions + self.random.u64(..=6 * rate)));
                self.report.stalls += 1;
            }
            7..=8 => {
                self.bench.send(pe, RouteRefresh::Request(self.bench.plan.shape.family).encode());
                self.report.refreshes += 1;
            }
            9..=10 if may_ail && topology == Topology::Pair => {
                let session = Session(self.random.usize(topology.numbers(pe..pe + 1)));
                self.reset(session);
                self.bench.ledger.end_session(session);
                self.ailing.push((pe, Ailment::SingleHomed(session), self.actions + self.random.u64(..=6 * rate)));
                self.report.single_resets += 1;
            }
            _ if self.random.u8(..4) == 0 => self.change_filter(pe),
            _ => self.change_routes(pe),
        }
    }

    /// The reflectors of a pair do not reload together.
    fn reload(&mut self) {
        let processes = &self.bench.settings.processes;
        let Some(turn) = self.actions.checked_rem(processes.len() as u64) else { return };
        let is_sent = processes[turn as usize].reload();
        self.report.reloads += usize::from(is_sent);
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
        self.bench.send(pe, feed.finish());
        self.report.route_changes += 1;
    }

    fn change_filter(&mut self, pe: usize) {
        let (bench, random, support) = (&mut *self.bench, &mut self.random, self.support[pe]);
        let vpn = (pe + random.usize(..VPNS_IN_PLAY)) % bench.plan.shape.vpns;
        let vrf = bench.plan.sites(vpn)[random.usize(..bench.plan.shape.sites)];
        let route = vrf.first_route + random.usize(..vrf.routes.min(2));
        let account = &bench.ledger.accounts[pe];
        let (denied, pulled) = (account.denied.contains(&vrf.id), account.pulled.contains(&route));
        let message = match random.u8(..4) {
            0 if support.rd_orf => bench.deny(pe, &vrf, !denied),
            1 if support.cp_orf => bench.pull(pe, route, !pulled),
            _ if support.rtc => {
                let imported = bench.ledger.imports(pe, vpn);
                bench.import(pe, vpn, !imported)
            }
            _ => return,
        };
        bench.send(pe, message);
        self.report.filter_changes += 1;
    }

    /// Resets the connection in the middle of an UPDATE.
    fn reset(&mut self, session: Session) {
        let mut feed = Feed::new(self.bench.ledger.topology.pe(session));
        let vrf = self.bench.plan.vrfs[0];
        feed.withdraw(&self.bench.ledger, &vrf, 0..1);
        let message = feed.finish();
        let half = message.slice(..self.random.usize(1..message.len()));
        if let Some(mut link) = self.bench.fleet.take(session.0) {
            link.send(half);
            // The connection is about to go anyway.
            let _ = link.write(Instant::now());
            link.abort();
        }
    }

    /// Ends the ailments that `is_due` picks by their kind and the action that was to end them.
    fn heal(&mut self, is_due: impl Fn(Ailment, u64) -> bool) -> Result {
        for (pe, ailment, _) in self.ailing.extract_if(.., |(_, ailment, end)| is_due(*ailment, *end)) {
            match ailment {
                Ailment::Stalled => self.bench.set_stalled(pe, false),
                Ailment::SingleHomed(session) => self.bench.restore(session)?,
                Ailment::Down => {
                    self.bench.ledger.set_up(pe);
                    self.bench.establish(pe..pe + 1, Bench::open)?;
                    self.bench.send_filter(pe);
                    for messages in self.bench.table(pe) {
                        self.bench.send(pe, messages);
                    }
                }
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
