//! The pace at which the file goes into the sessions, and when a replay has ended.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use serde::Serialize;

use super::observer::Observer;
use super::sender::{Sender, Sent};
use super::sessions::Sessions;
use super::{Findings, MrtFile, PeerId, Survey};
use crate::lab::load::{Addresses, Failure, Fleet, Progress};
use crate::wire::{Cease, Notification};

/// The octets that are encoded between turns at the sockets, and the records that are read at most.
const SLICE_OCTETS: usize = 1 << 20;
const SLICE_RECORDS: usize = 16_384;
/// The file waits while this much has yet to be written.
const MAX_QUEUED: usize = 8 << 20;
/// The silence that ends a replay, and the longer one if the observer has been sent no route at all.
const QUIET: Duration = Duration::from_secs(1);
const FIRST_QUIET: Duration = Duration::from_secs(5);

#[derive(Debug, Default, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct Report {
    pub peers: usize,
    pub records: usize,
    pub other_records: usize,
    #[serde(flatten)]
    pub findings: Findings,
    #[serde(flatten)]
    pub sent: Sent,
    /// The routes that the observer holds at the end.
    pub reflected: usize,
    /// From the first record until the last route has been sent, and the last change has reached the observer.
    pub seconds: f64,
}

pub struct Replay {
    fleet: Fleet,
    /// By the peer in the file, each with the number of its PE.
    senders: BTreeMap<PeerId, (usize, Sender)>,
    observer: Observer,
    observer_pe: usize,
    timeout: Duration,
    peers: usize,
    records: usize,
}

impl Replay {
    pub fn connect(survey: &Survey, addresses: &Addresses, timeout: Duration) -> Result<Self, Failure> {
        let Sessions { fleet, senders, observer, observer_pe } = Sessions::open(survey, addresses, timeout)?;
        let (peers, records) = (survey.speakers.len(), survey.records);
        Ok(Self { fleet, senders, observer, observer_pe, timeout, peers, records })
    }

    /// Feeds the file that was surveyed, and waits for the reflector to come to rest.
    pub fn feed(&mut self, mut file: MrtFile<'_>, mut show: impl FnMut(Progress)) -> Result<Report, Failure> {
        let (start, mut sent) = (Instant::now(), Sent::default());
        while self.feed_slice(&mut file, &mut sent)? {
            show(Progress { step: "replay", done: file.records, total: self.records });
            self.drain_to(MAX_QUEUED)?;
        }
        for (pe, sender) in self.senders.values() {
            self.fleet.send(*pe, sender.ends_of_rib());
        }
        self.drain_to(0)?;
        let fed = Instant::now();
        let end = loop {
            let last_change = self.observer.last_change;
            let (end, quiet) = last_change.map_or((fed, FIRST_QUIET), |last| (last.max(fed), QUIET));
            match quiet.checked_sub(end.elapsed()) {
                Some(patience) => self.turn(patience)?,
                None => break end,
            }
        };
        Ok(Report {
            peers: self.peers,
            records: file.records,
            other_records: file.other_records,
            findings: file.findings,
            sent,
            reflected: self.observer.routes(),
            seconds: (end - start).as_secs_f64(),
        })
    }

    /// Keeps the sessions up until `stop` is set.
    pub fn keep(&mut self, stop: &AtomicBool) -> Result<(), Failure> {
        while !stop.load(Ordering::Relaxed) {
            self.turn(Duration::MAX)?;
        }
        Ok(())
    }

    /// The result is false once the file has ended.
    fn feed_slice(&mut self, file: &mut MrtFile<'_>, sent: &mut Sent) -> Result<bool, Failure> {
        let (last, mut octets, mut has_more) = (file.records + SLICE_RECORDS, 0, true);
        while has_more && octets < SLICE_OCTETS && file.records < last {
            let step = file.step(|peer, change| {
                let Some((_, sender)) = self.senders.get_mut(&peer) else { return sent.skip(change) };
                let before = sender.pending();
                sender.apply(change, sent);
                octets += sender.pending().saturating_sub(before);
            });
            has_more = step.map_err(|error| Failure::Incorrect(format!("the file has changed: {error}")))?;
        }
        for (pe, sender) in self.senders.values_mut().filter(|(_, sender)| sender.pending() > 0) {
            self.fleet.send(*pe, sender.take());
        }
        Ok(has_more)
    }

    fn drain_to(&mut self, wanted: usize) -> Result<(), Failure> {
        let (mut least, mut advanced) = (usize::MAX, Instant::now());
        self.turn(Duration::ZERO)?;
        while let Some(queued) = Some(self.fleet.queued()).filter(|queued| *queued > wanted) {
            if queued < least {
                (least, advanced) = (queued, Instant::now());
            } else if advanced.elapsed() > self.timeout {
                return Err(Failure::Incorrect("the replay timed out: the reflector has stopped reading".into()));
            }
            self.turn(Duration::MAX)?;
        }
        Ok(())
    }

    fn turn(&mut self, patience: Duration) -> Result<(), Failure> {
        self.fleet.turn(patience, |pe, body| {
            if pe == self.observer_pe {
                self.observer.receive(body);
            }
        })?;
        match (self.observer.fault.take(), self.fleet.lost.pop()) {
            (Some(fault), _) => Err(Failure::Incorrect(fault)),
            (None, Some((pe, cause))) => Err(Failure::SessionLost { pe, cause }),
            (None, None) => Ok(()),
        }
    }
}

impl Drop for Replay {
    /// With a Cease, so that no reflector keeps the routes.
    fn drop(&mut self) {
        for link in (0..=self.senders.len()).filter_map(|pe| self.fleet.take(pe)) {
            link.close(Notification::cease(Cease::AdminShutdown));
        }
    }
}
