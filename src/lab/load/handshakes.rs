//! Brings up the sessions of some PEs, a few at a time, and tries again while the reflector is starting or still
//! clearing their last session.

use std::io;
use std::ops::Range;
use std::time::{Duration, Instant};

use super::fleet::{Addresses, Fleet};
use super::report::Failure;
use crate::lab::link::{Link, LinkError};
use crate::wire::Open;

/// More would overflow the short listen queues of some reflectors, and cost seconds in retransmissions.
const MAX_HANDSHAKES: usize = 8;

/// Its owner dials each PE that is due, gives the fleet a turn, and asks whether all are done.
pub struct Handshakes {
    addresses: Addresses,
    timeout: Duration,
    waiting: Vec<usize>,
    trying: Vec<usize>,
    advanced: Instant,
    retry: Instant,
    last_error: Option<(usize, LinkError)>,
}

impl Handshakes {
    pub const RETRY: Duration = Duration::from_millis(50);

    pub fn new(pes: Range<usize>, addresses: Addresses, timeout: Duration) -> Self {
        let (waiting, now) = (pes.rev().collect(), Instant::now());
        Self { addresses, timeout, waiting, trying: Vec::new(), advanced: now, retry: now, last_error: None }
    }

    pub fn unfinished(&self) -> usize {
        self.waiting.len() + self.trying.len()
    }

    pub fn next_due(&mut self) -> Option<usize> {
        self.waiting.pop_if(|_| self.trying.len() < MAX_HANDSHAKES && Instant::now() >= self.retry)
    }

    pub fn dial(&mut self, fleet: &mut Fleet, pe: usize, open: Open) -> Result<(), Failure> {
        match fleet.connect(pe, &self.addresses, open) {
            Err(error) if error.kind() == io::ErrorKind::ConnectionRefused => fleet.lost.push((pe, error.into())),
            Err(error) => return Err(Failure::NoSession { pe, cause: format!("{}: {error}", self.addresses.of(pe)) }),
            Ok(()) => {}
        }
        self.trying.push(pe);
        Ok(())
    }

    /// Leaves in [`Fleet::lost`] only the sessions that had been up.
    pub fn are_done(&mut self, fleet: &mut Fleet) -> Result<bool, Failure> {
        for (pe, error) in fleet.lost.extract_if(.., |(pe, _)| self.trying.contains(pe)).collect::<Vec<_>>() {
            self.trying.retain(|other| *other != pe);
            self.waiting.push(pe);
            (self.retry, self.last_error) = (Instant::now() + Self::RETRY, Some((pe, error)));
        }
        if self.trying.extract_if(.., |pe| fleet.link(*pe).and_then(Link::agreed).is_some()).count() > 0 {
            self.advanced = Instant::now();
        }
        let Some(&pe) = self.trying.first().or(self.waiting.last()) else { return Ok(true) };
        if self.advanced.elapsed() <= self.timeout {
            return Ok(false);
        }
        Err(match self.last_error.take() {
            Some((_, LinkError::Io(error))) if error.kind() == io::ErrorKind::ConnectionRefused => {
                Failure::NoReflector(self.addresses.reflector)
            }
            Some((pe, error)) => Failure::NoSession { pe, cause: error.to_string() },
            None => Failure::NoSession { pe, cause: "no OPEN came".into() },
        })
    }
}
