//! When to dial: the ConnectRetry timer, with back-off and jitter.

use std::time::{Duration, Instant};

use super::Action;
use super::connection::HANDSHAKE_TIME;
use crate::state::{Clock, Time};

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

    /// When to dial next, and the waits so far. A dial that is under way is made again.
    pub fn save(&self, clock: Clock) -> (Option<Time>, u32) {
        let next = if self.is_dialling() { Some(clock.0) } else { self.deadline() };
        (next.map(|next| clock.time(next)), self.waits)
    }

    pub fn restore(next: Option<Instant>, waits: u32) -> Self {
        Self { phase: next.map_or(Phase::Off, Phase::Waiting), waits, ..Self::default() }
    }

    pub fn forget_failures(&mut self) {
        self.waits = 0;
    }
}
