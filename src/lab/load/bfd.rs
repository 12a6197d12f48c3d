//! BFD on the bench: it comes up before the load, must stay up, and at the end finds a PE that has fallen silent.

use std::time::{Duration, Instant};

use serde::Serialize;

use super::bench::{Bench, Progress, Result, SHORT_QUIET};
use super::bfd_fleet::{BfdFleet, MULTIPLIER};
use super::checker::Checker;
use super::process::ThreadTime;
use super::report::{Failure, Measurement};

/// The name of vpnrr's thread.
const REFLECTOR_THREAD: &str = "bfd";
const CENSUS_INTERVAL: Duration = Duration::from_millis(10);

#[derive(Clone, Debug, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct BfdReport {
    pub sessions: usize,
    pub interval_seconds: f64,
    pub multiplier: u8,
    /// Since all were up.
    pub seconds: f64,
    pub down_at_pes: usize,
    pub down_at_reflector: usize,
    /// The CPU time of the reflector's BFD thread, over `seconds` or since the latest upgrade.
    pub reflector_cpu_seconds_per_second: Option<f64>,
    #[serde(flatten)]
    pub detection: Detection,
}

/// From the last BFD packet of the PE that fell silent, to the changes at the others.
#[derive(Clone, Copy, Debug, Default, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct Detection {
    pub first_withdrawal_seconds: Option<f64>,
    pub last_withdrawal_seconds: Option<f64>,
}

impl BfdReport {
    pub fn verdict(&self) -> Result {
        match (self.down_at_pes, self.down_at_reflector) {
            (0, 0) => Ok(()),
            (pes, reflector) => Err(Failure::Incorrect(format!(
                "BFD sessions went down: {pes} at the PEs and {reflector} at the reflector"
            ))),
        }
    }
}

pub(super) struct BfdRun {
    fleet: BfdFleet,
    interval: Duration,
    /// When all were up, and the CPU time of the reflector's thread then.
    start: (Instant, Option<ThreadTime>),
    detection: Detection,
}

impl<C: Checker> Bench<C> {
    /// `None` unless BFD was started.
    pub fn bfd_report(&self) -> Option<BfdReport> {
        let run = self.bfd.as_ref()?;
        let (census, seconds) = (run.fleet.census(), run.start.0.elapsed().as_secs_f64());
        let cpu = self.reflector_bfd_cpu().zip(run.start.1).and_then(|(now, then)| now.since(then));
        // Less than one interval is no fair sample.
        let cpu = cpu.filter(|(_, span)| *span >= run.interval);
        Some(BfdReport {
            sessions: self.shape.pes,
            interval_seconds: run.interval.as_secs_f64(),
            multiplier: MULTIPLIER,
            seconds,
            down_at_pes: census.down_at_pes,
            down_at_reflector: census.down_at_reflector,
            reflector_cpu_seconds_per_second: cpu.map(|(cpu, span)| cpu.div_duration_f64(span)),
            detection: run.detection,
        })
    }

    fn reflector_bfd_cpu(&self) -> Option<ThreadTime> {
        self.settings.processes.first()?.thread_time(REFLECTOR_THREAD)
    }
}

impl Bench {
    /// Returns once every PE's session is up at its full pace.
    pub fn start_bfd(&mut self, interval: Duration) -> Result {
        let pes = self.shape.pes;
        let fleet = BfdFleet::start(&self.settings.addresses, pes, interval)?;
        let (mut most, mut advanced) = (0, Instant::now());
        loop {
            let census = fleet.census();
            let Some(pe) = census.first_not_up else { break };
            if census.up > most {
                (most, advanced) = (census.up, Instant::now());
            } else if advanced.elapsed() > self.settings.timeout {
                return Err(Failure::NoBfd { pe });
            }
            self.progress = Progress { step: "bfd", done: census.up, total: pes };
            self.turn(CENSUS_INTERVAL)?;
        }
        let start = (Instant::now(), self.reflector_bfd_cpu());
        self.bfd = Some(BfdRun { fleet, interval, start, detection: Detection::default() });
        Ok(())
    }

    /// A PE stops its BFD and its BGP for good, and closes nothing. `None` without BFD.
    pub fn silence_a_pe(&mut self) -> Result<Option<Measurement>> {
        let Some(run) = &self.bfd else { return Ok(None) };
        let (pe, patience) = (self.plan.vrfs[0].pe, run.interval * MULTIPLIER.into() + self.settings.timeout);
        self.ledger.set_down(pe);
        let mut clock = self.start("pe-silent");
        let _open_socket = self.fleet.take(pe);
        clock.start = run.fleet.silence(pe);
        let first = self.await_first_change(clock.start, patience)?;
        let measurement = self.settle(clock, SHORT_QUIET)?;
        if let Some((run, first)) = self.bfd.as_mut().zip(first) {
            run.detection = Detection {
                first_withdrawal_seconds: Some(first.as_secs_f64()),
                last_withdrawal_seconds: Some(measurement.seconds),
            };
        }
        Ok(Some(measurement))
    }

    /// `None` if no PE is due any.
    fn await_first_change(&mut self, start: Instant, patience: Duration) -> Result<Option<Duration>> {
        let due = self.ledger.outstanding;
        if due == 0 {
            return Ok(None);
        }
        // One read in a turn, so that the time is that of the first PE to hear.
        let usual = std::mem::replace(&mut self.fleet.read_budget, 1);
        while self.ledger.outstanding >= due {
            if start.elapsed() > patience {
                return Err(Failure::Incorrect("the routes of a PE whose BFD fell silent were not withdrawn".into()));
            }
            self.progress = Progress { step: "pe-silent", done: 0, total: due };
            self.turn(Duration::MAX)?;
        }
        self.fleet.read_budget = usual;
        Ok(Some(start.elapsed()))
    }
}
