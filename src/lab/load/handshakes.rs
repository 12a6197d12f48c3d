//! Brings up some sessions, a few at a time, and tries again while the reflector is starting or still
//! clearing their last connection.

use std::collections::BTreeSet;
use std::io;
use std::ops::Range;
use std::time::{Duration, Instant};

use super::addresses::Addresses;
use super::fleet::Fleet;
use super::report::Failure;
use super::sessions::Session;
use crate::lab::link::{Link, LinkError};
use crate::wire::Open;

/// Its owner dials each session that is due, gives the fleet a turn, and asks whether all are done. Sessions go by
/// their numbers.
pub struct Handshakes {
    addresses: Addresses,
    timeout: Duration,
    waiting: Vec<usize>,
    trying: BTreeSet<usize>,
    at_once: usize,
    advanced: Instant,
    retry: Instant,
    last_error: Option<(usize, LinkError)>,
}

impl Handshakes {
    pub const RETRY: Duration = Duration::from_millis(50);
    /// More at once would overflow the short listen queues of some reflectors, and cost seconds in retransmissions.
    pub const FEW: usize = 8;

    pub fn new(sessions: Range<usize>, at_once: usize, addresses: Addresses, timeout: Duration) -> Self {
        let (waiting, now) = (sessions.rev().collect(), Instant::now());
        Self {
            addresses,
            timeout,
            waiting,
            trying: BTreeSet::new(),
            at_once,
            advanced: now,
            retry: now,
            last_error: None,
        }
    }

    pub fn unfinished(&self) -> usize {
        self.waiting.len() + self.trying.len()
    }

    pub fn next_due(&mut self) -> Option<usize> {
        self.waiting.pop_if(|_| self.trying.len() < self.at_once && Instant::now() >= self.retry)
    }

    pub fn dial(&mut self, fleet: &mut Fleet, number: usize, open: Open) -> Result<(), Failure> {
        let (source, reflector) = self.addresses.ends(Session(number));
        match fleet.connect(number, source, reflector, open) {
            Err(error) if error.kind() == io::ErrorKind::ConnectionRefused => fleet.lost.push((number, error.into())),
            Err(error) => return Err(self.no_session(Session(number), format!("{source}: {error}"))),
            Ok(()) => {}
        }
        self.trying.insert(number);
        Ok(())
    }

    /// Leaves in [`Fleet::lost`] only the sessions that had been up.
    pub fn are_done(&mut self, fleet: &mut Fleet) -> Result<bool, Failure> {
        for (number, error) in fleet.lost.extract_if(.., |(number, _)| self.trying.contains(number)).collect::<Vec<_>>()
        {
            self.trying.remove(&number);
            self.waiting.push(number);
            (self.retry, self.last_error) = (Instant::now() + Self::RETRY, Some((number, error)));
        }
        let before = self.trying.len();
        self.trying.retain(|number| fleet.link(*number).and_then(Link::agreed).is_none());
        if self.trying.len() < before {
            self.advanced = Instant::now();
        }
        let Some(&number) = self.trying.first().or(self.waiting.last()) else { return Ok(true) };
        if self.advanced.elapsed() <= self.timeout {
            return Ok(false);
        }
        Err(match self.last_error.take() {
            Some((number, LinkError::Io(error))) if error.kind() == io::ErrorKind::ConnectionRefused => {
                Failure::NoReflector(self.addresses.ends(Session(number)).1)
            }
            Some((number, error)) => self.no_session(Session(number), error.to_string()),
            None => self.no_session(Session(number), "no OPEN came".into()),
        })
    }

    fn no_session(&self, session: Session, cause: String) -> Failure {
        let topology = self.addresses.topology();
        topology.locate(session, Failure::NoSession { pe: topology.pe(session), cause })
    }
}
