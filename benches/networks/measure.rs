//! CPU time, and a figure beside its limit.

use std::fmt;
use std::time::Duration;

use crate::common::{Daemon, wait_for};

/// The daemon's CPU time from `start` until it is idle and `is_done`. Asking that is left out, as it may cost CPU time.
#[track_caller]
pub fn cost(daemon: &Daemon, start: impl FnOnce(), is_done: impl Fn() -> bool) -> Duration {
    daemon.wait_idle();
    let before = daemon.cpu_time();
    start();
    // Outside `wait_for`, whose patience a slow build may outlast.
    daemon.wait_idle();
    wait_for(|| {
        daemon.wait_idle();
        let spent = daemon.cpu_time() - before;
        if is_done() { Ok(spent) } else { Err("the daemon is idle, with its work undone".to_owned()) }
    })
}

pub struct Outcome {
    pub figure: f64,
    pub limit: f64,
    pub unit: &'static str,
    pub detail: String,
}

impl Outcome {
    pub fn ratio(cost: Duration, base: Duration, limit: f64) -> Self {
        let detail = format!("{cost:.1?} of CPU against {base:.1?}");
        Self { figure: cost.div_duration_f64(base), limit, unit: "times", detail }
    }

    pub fn is_met(&self) -> bool {
        self.figure <= self.limit
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { figure, limit, unit, detail } = self;
        let verdict = if self.is_met() { "ok" } else { "MISS" };
        write!(f, "{figure:>8.2} {unit:<5}  limit {limit:<4} {verdict:<4}  {detail}")
    }
}
