//! How fast a slow PE reads, and the token bucket that holds a session to it.

use std::fmt;
use std::num::NonZeroU64;
use std::str::FromStr;
use std::time::{Duration, Instant};

use bytesize::ByteSize;
use serde::Serialize;

use super::sessions::Topology;

const NANOSECONDS: u128 = 1_000_000_000;
/// The unused time that a session may make up for, so that a late turn does not slow it further.
const MAX_CREDIT: Duration = Duration::from_millis(50);

/// Octets a second.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct Pace(NonZeroU64);

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("write the octets a second, at least 1kB, as in 2MB, 500kB, 2MiB or 2000000")]
pub struct InvalidPace;

impl Pace {
    /// About 100,000 routes a second.
    pub const ROUTER: Self = Self(NonZeroU64::new(2_000_000).unwrap());
    /// Leaves room for a KEEPALIVE in the credit of either session of a pair.
    const SLOWEST: u64 = 1000;

    /// The pace of each session of a PE. They get equal parts, so that neither reflector can starve the other.
    pub(super) fn shared_by(self, topology: Topology) -> Self {
        NonZeroU64::new(self.0.get() / topology.reflectors() as u64).map_or(self, Self)
    }

    pub(super) fn time_for(self, octets: u64) -> Duration {
        let nanoseconds = (u128::from(octets) * NANOSECONDS).div_ceil(self.0.get().into());
        Duration::from_nanos(nanoseconds.try_into().unwrap_or(u64::MAX))
    }

    fn octets_in(self, time: Duration) -> usize {
        (time.as_nanos() * u128::from(self.0.get()) / NANOSECONDS).try_into().unwrap_or(usize::MAX)
    }
}

impl FromStr for Pace {
    type Err = InvalidPace;

    fn from_str(text: &str) -> Result<Self, InvalidPace> {
        let size: ByteSize = text.strip_suffix("/s").unwrap_or(text).parse().map_err(|_| InvalidPace)?;
        NonZeroU64::new(size.as_u64()).filter(|rate| rate.get() >= Self::SLOWEST).map(Self).ok_or(InvalidPace)
    }
}

impl fmt::Display for Pace {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{} a second", ByteSize(self.0.get()).display().si())
    }
}

#[derive(Clone, Copy, Debug)]
pub struct TokenBucket {
    pace: Pace,
    credit: Duration,
    filled: Instant,
}

impl TokenBucket {
    pub fn new(pace: Pace, now: Instant) -> Self {
        Self { pace, credit: Duration::ZERO, filled: now }
    }

    /// The octets that may be read now.
    pub fn refill(&mut self, now: Instant) -> usize {
        self.credit = MAX_CREDIT.min(self.credit + now.duration_since(self.filled));
        self.filled = now;
        self.pace.octets_in(self.credit)
    }

    pub fn spend(&mut self, octets: usize) {
        self.credit = self.credit.saturating_sub(self.pace.time_for(octets as u64));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pace_is_a_size_with_or_without_a_unit() {
        let octets = |text: &str| text.parse().map(|pace: Pace| pace.0.get());
        for (text, rate) in [("2MB", 2_000_000), ("500kB", 500_000), ("2MiB", 2 << 20), ("1.5 MB/s", 1_500_000)] {
            assert_eq!(octets(text), Ok(rate), "{text}");
        }
        assert_eq!(octets("1000"), Ok(1000));
        for text in ["", "0", "999", "-2MB", "2Mbit", "fast", "1.2.3MB", "2µB"] {
            assert_eq!(octets(text), Err(InvalidPace), "{text}");
        }
    }

    #[test]
    fn a_greedy_reader_gets_its_pace_whatever_the_length_of_its_turns() {
        for turn in [7, 1_000, 10_000, 40_000].map(Duration::from_micros) {
            let (start, turns) = (Instant::now(), 1000);
            let (mut bucket, mut total) = (TokenBucket::new(Pace::ROUTER, start), 0);
            for number in 1..=turns {
                let octets = bucket.refill(start + turn * number);
                bucket.spend(octets);
                total += octets;
            }
            assert_eq!(total, Pace::ROUTER.octets_in(turn * turns));
        }
    }

    #[test]
    fn a_long_rest_earns_only_a_short_burst() {
        let start = Instant::now();
        let later = start + Duration::from_secs(3600);
        assert_eq!(TokenBucket::new(Pace::ROUTER, start).refill(later), 100_000);
        assert!(TokenBucket::new(Pace(NonZeroU64::MAX), start).refill(later) > 100_000);
    }
}
