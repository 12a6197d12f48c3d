//! When to dial: the ConnectRetry timer, with back-off and jitter.

use std::time::{Duration, Instant};

use super::Action;
use super::connection::HANDSHAKE_TIME;

const FIRST_WAIT: Duration = Duration::from_secs(1);
/// Keeps a connect-retry of zero from spinning.
const SHORTEST_WAIT: Duration = Duration::from_millis(10);

#[derive(Clone, Copy, Debug, Default)]
enum Phase {
    #[default]
    Off,
    Waiting(Instant),
    /// Until it is given up.
    Dialling(Instant),
}

#[derive(Debug, Default)]
pub(super) struct Dialer {
    phase: Phase,
    /// Waits since the last success.
    waits: u32,
    jitter: fastrand::Rng,
}

impl Dialer {
    pub fn is_dialling(&self) -> bool {
        matches!(self.phase, Phase::Dialling(_))
    }

    pub fn deadline(&self) -> Option<Instant> {
        match self.phase {
            Phase::Off => None,
            Phase::Waiting(deadline) | Phase::Dialling(deadline) => Some(deadline),
        }
    }

    pub fn dial(&mut self, now: Instant) -> Action {
        self.phase = Phase::Dialling(now + HANDSHAKE_TIME);
        Action::Connect
    }

    /// The dial has ended by itself, well or badly.
    pub fn finished(&mut self) {
        self.phase = Phase::Off;
    }

    pub fn cancel(&mut self) -> Option<Action> {
        matches!(std::mem::take(&mut self.phase), Phase::Dialling(_)).then_some(Action::AbortConnect)
    }

    /// Plans the next dial, unless one is planned or under way.
    pub fn plan(&mut self, longest: Duration, now: Instant) {
        if let Phase::Off = self.phase {
            let wait = (FIRST_WAIT * (1 << self.waits.min(16))).min(longest).max(SHORTEST_WAIT);
            self.waits = self.waits.saturating_add(1);
            // RFC 4271, section 10.
            self.phase = Phase::Waiting(now + wait * self.jitter.u32(750..=1000) / 1000);
        }
    }

    pub fn forget_failures(&mut self) {
        self.waits = 0;
    }
}
