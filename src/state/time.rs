//! Times, which no two processes can share as they are.

use std::time::{Duration, Instant};

use serde::{Deserialize, Serialize};

/// Microseconds from the moment at which the `Head` or the `Progress` before it was sent.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Time(i64);

/// That moment.
#[derive(Clone, Copy, Debug)]
pub struct Clock(pub Instant);

impl Clock {
    pub fn time(self, instant: Instant) -> Time {
        let micros = |time: Duration| i64::try_from(time.as_micros()).unwrap_or(i64::MAX);
        Time(micros(instant.saturating_duration_since(self.0)) - micros(self.0.saturating_duration_since(instant)))
    }

    pub fn instant(self, Time(micros): Time) -> Instant {
        let distance = Duration::from_micros(micros.unsigned_abs());
        if micros < 0 { self.0.checked_sub(distance) } else { self.0.checked_add(distance) }.unwrap_or(self.0)
    }
}
