//! Steady churn: single routes change at a fixed rate, and each delivery of each change is timed.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use hdrhistogram::Histogram;

use super::bench::{Bench, Progress, Result, SHORT_QUIET};
use super::feed::Feed;
use super::plan::Generation;
use super::report::{Latency, Measurement};

pub struct Stopwatch {
    /// The last change of each route that has changed.
    sent: HashMap<usize, (Generation, Instant)>,
    nanoseconds: Histogram<u64>,
}

impl Stopwatch {
    fn new() -> Self {
        Self { sent: HashMap::new(), nanoseconds: Histogram::new(3).expect("three digits are a valid precision") }
    }

    #[inline(never)]
    pub fn arrived(&mut self, routes: impl Iterator<Item = usize>, generation: Generation) {
        for (_, sent) in routes.filter_map(|route| self.sent.get(&route)).filter(|(latest, _)| *latest == generation) {
            // The histogram grows to take any value.
            let _ = self.nanoseconds.record(sent.elapsed().as_nanos() as u64);
        }
    }

    fn latency(&self) -> Latency {
        let seconds = |quantile| self.nanoseconds.value_at_quantile(quantile) as f64 / 1e9;
        Latency {
            samples: self.nanoseconds.len(),
            p50_seconds: seconds(0.5),
            p99_seconds: seconds(0.99),
            max_seconds: seconds(1.0),
        }
    }
}

impl Bench {
    /// With `dumps`, changes are made only while a late peer is taking the table, which it does again and again.
    pub(super) fn churn(&mut self, dumps: bool) -> Result<Measurement> {
        let name = if dumps { "churn-dump" } else { "churn" };
        let usual = std::mem::replace(&mut self.ledger.in_flux, true);
        self.ledger.stopwatch = Some(Stopwatch::new());
        let (clock, duration, guest) = (self.start(name), self.settings.duration, self.plan.guest());
        let mut random = fastrand::Rng::with_seed(self.plan.shape.seed);
        let (mut elapsed, mut changes) = (Duration::ZERO, 0.0);
        // Small dumps are mostly handshake, so the wall clock bounds them too.
        while elapsed < duration && clock.start.elapsed() < 10 * duration {
            if dumps {
                self.admit_late_peer()?;
            }
            let (start, before) = (Instant::now(), elapsed);
            loop {
                if changes <= elapsed.as_secs_f64() * f64::from(self.settings.rate) || elapsed == before {
                    self.change_route(random.usize(..self.plan.shape.routes()));
                    changes += 1.0;
                }
                self.progress = Progress::in_time(name, elapsed, duration);
                let behind = changes <= elapsed.as_secs_f64() * f64::from(self.settings.rate);
                self.turn(Duration::from_millis(u64::from(!behind)))?;
                elapsed = before + start.elapsed();
                // What the guest lacks at the end is the latest changes.
                let is_dumped = dumps && self.ledger.outstanding_at(guest) <= self.ledger.topology.reflectors();
                if elapsed >= duration || is_dumped {
                    break;
                }
            }
            self.settle(self.start(name), SHORT_QUIET)?;
            if dumps {
                self.dismiss_guest()?;
            }
        }
        self.ledger.in_flux = usual;
        let latency = self.ledger.stopwatch.take().map(|stopwatch| stopwatch.latency());
        let deliveries = latency.map_or(0, |latency| latency.samples as usize);
        let measurement = Measurement { seconds: elapsed.as_secs_f64(), deliveries, latency, ..self.read(&clock) };
        Ok(self.complete(&clock, measurement))
    }

    fn change_route(&mut self, route: usize) {
        let (vrf, offset) = self.plan.locate(route);
        let mut feed = Feed::new(vrf.pe);
        feed.change(&mut self.ledger, &vrf, offset..offset + 1, true);
        self.send(vrf.pe, feed.finish());
        if let Some((generation, stopwatch)) = self.ledger.offered(route).zip(self.ledger.stopwatch.as_mut()) {
            stopwatch.sent.insert(route, (generation, Instant::now()));
        }
    }
}
