//! A limit on the log lines that one cause can produce.

use std::time::{Duration, Instant};

const PERIOD: Duration = Duration::from_secs(10);
const LINES_IN_A_PERIOD: u32 = 10;

#[derive(Debug, Default)]
pub struct Throttle {
    period_ends: Option<Instant>,
    lines: u32,
    suppressed: u64,
}

impl Throttle {
    /// `None` suppresses the line. Otherwise it gives how many were suppressed before it, if any.
    pub fn admit(&mut self, now: Instant) -> Option<Option<u64>> {
        if self.period_ends.is_none_or(|end| end <= now) {
            (self.period_ends, self.lines) = (Some(now + PERIOD), 0);
        }
        if self.lines == LINES_IN_A_PERIOD {
            self.suppressed += 1;
            return None;
        }
        self.lines += 1;
        Some(Some(std::mem::take(&mut self.suppressed)).filter(|lines| *lines > 0))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_next_period_tells_how_many_lines_were_suppressed() {
        let (mut throttle, now) = (Throttle::default(), Instant::now());
        assert_eq!((0..25).filter_map(|_| throttle.admit(now)).collect::<Vec<_>>(), [None; 10]);
        assert_eq!(throttle.admit(now + PERIOD), Some(Some(15)));
        assert_eq!(throttle.admit(now + PERIOD), Some(None));
    }
}
