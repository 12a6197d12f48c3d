//! Our two intervals, and the poll sequences that change them (RFC 5880, section 6.8.3).

use std::time::Duration;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Intervals {
    pub tx: Duration,
    pub rx: Duration,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Poll {
    None,
    Running,
    /// A further Final may be on its way, which the next poll would take for its own.
    JustEnded,
}

#[derive(Debug)]
pub(super) struct Pace {
    /// What our packets say.
    pub advertised: Intervals,
    /// What we go by. During a poll it is the safer of the old and the new.
    pub effective: Intervals,
    pub poll: Poll,
}

impl Pace {
    /// For a session that is not up, whose peer relies on nothing.
    pub fn new(intervals: Intervals) -> Self {
        Self { advertised: intervals, effective: intervals, poll: Poll::None }
    }

    /// Begins a poll if one is needed and allowed, and says whether it has.
    pub fn aim_at(&mut self, wanted: Intervals) -> bool {
        if wanted == self.advertised || self.poll != Poll::None {
            return false;
        }
        self.effective = Intervals { tx: self.effective.tx.min(wanted.tx), rx: self.effective.rx.max(wanted.rx) };
        (self.advertised, self.poll) = (wanted, Poll::Running);
        true
    }

    pub fn heard(&mut self, is_final: bool) {
        match (self.poll, is_final) {
            (Poll::Running, true) => (self.effective, self.poll) = (self.advertised, Poll::JustEnded),
            (Poll::JustEnded, false) => self.poll = Poll::None,
            _ => {}
        }
    }
}
