//! A BFD session across a hand-over.

use super::Session;
use crate::bfd::pace::{Intervals, Pace, Poll};
use crate::bfd::{Cause, Failure};
use crate::state::{Clock, SavedBfdSession, SavedFailure};
use crate::wire::bfd::{Authentication, Diagnostic, Packet};

impl Session {
    pub fn save(&self, clock: Clock) -> SavedBfdSession {
        let [advertised, effective] = [self.pace.advertised, self.pace.effective].map(|it| [it.tx, it.rx]);
        let save_failure = |Failure { cause, is_independent, last_up }| {
            let (silence, diagnostic) = match cause {
                Cause::Silence(time) => (Some(time), 0),
                Cause::Signaled(diagnostic) => (None, diagnostic.0),
            };
            SavedFailure { silence, diagnostic, is_independent, last_up: clock.time(last_up) }
        };
        SavedBfdSession {
            state: self.state,
            diagnostic: self.diagnostic.0,
            discriminator: self.discriminator,
            since: clock.time(self.since),
            advertised,
            effective,
            is_polling: self.pace.poll == Poll::Running,
            remote: self
                .remote
                .map(|packet| Packet { authentication: Authentication::None, ..packet }.encode(&[]).into()),
            last_heard: clock.time(self.last_heard),
            last_sent: clock.time(self.last_sent),
            next_sequence: self.authenticator.next_sequence,
            heard_sequence: self.authenticator.heard_sequence,
            sequence_expires: clock.time(self.sequence_expires),
            failure: self.failure.map(save_failure),
        }
    }

    /// It keeps its settings.
    pub fn restore(&mut self, saved: &SavedBfdSession, clock: Clock) {
        let [advertised, effective] = [saved.advertised, saved.effective].map(|[tx, rx]| Intervals { tx, rx });
        self.pace =
            Pace { advertised, effective, poll: if saved.is_polling { Poll::Running } else { Poll::JustEnded } };
        (self.state, self.diagnostic, self.discriminator) =
            (saved.state, Diagnostic(saved.diagnostic), saved.discriminator);
        self.remote = saved.remote.as_deref().and_then(Packet::decode);
        [self.since, self.last_heard, self.last_sent, self.sequence_expires] =
            [saved.since, saved.last_heard, saved.last_sent, saved.sequence_expires].map(|time| clock.instant(time));
        self.authenticator.next_sequence = saved.next_sequence;
        self.authenticator.heard_sequence = saved.heard_sequence;
        self.failure = saved.failure.as_ref().map(|failure| Failure {
            cause: failure.silence.map_or(Cause::Signaled(Diagnostic(failure.diagnostic)), Cause::Silence),
            is_independent: failure.is_independent,
            last_up: clock.instant(failure.last_up),
        });
    }
}
