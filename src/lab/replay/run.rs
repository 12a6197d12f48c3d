//! The sessions of a replay, and the pace at which the file goes into them.

use std::collections::BTreeSet;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use serde::Serialize;

use super::observer::Observer;
use super::sender::{Sender, Sent};
use super::{Findings, MrtFile, PeerId, Survey};
use crate::lab::link::{Link, plain_open};
use crate::lab::load::{Addresses, Failure, Fleet, Handshakes, Progress, router_id};
use crate::wire::{Cease, Family, Notification, Open};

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
    /// The peer in the file of each PE but the observer, which comes after them.
    peers: Vec<PeerId>,
    senders: Vec<Sender>,
    observer: Observer,
    timeout: Duration,
    records: usize,
}

impl Replay {
    pub fn connect(survey: &Survey, addresses: &Addresses, timeout: Duration) -> Result<Self, Failure> {
        let open = |router_id| {
            let mut open = plain_open(addresses.asn, router_id, survey.families.iter());
            (open.capabilities.extended_message, open.capabilities.extended_next_hop) =
                (true, open.capabilities.families & crate::wire::FamilySet::WITH_IPV4_NEXT_HOPS);
            open.capabilities.max_labels[Family::Vpnv4] = u8::MAX;
            open.capabilities.max_labels[Family::Vpnv6] = u8::MAX;
            open
        };
        // A route is not reflected to the router whose identifier it bears.
        let taken: BTreeSet<_> = survey.speakers.values().filter_map(|speaker| speaker.router_id).collect();
        let mut free_ids = (0..).map(router_id).filter(|id| !taken.contains(id));
        let mut opens: Vec<Open> = Vec::new();
        for speaker in survey.speakers.values() {
            let mut open = open(speaker.router_id.or_else(|| free_ids.next()).expect("the range has no end"));
            // With RT Constraint, it is sent only what the file has it ask for.
            open.capabilities.families.insert(Family::Rtc);
            open.capabilities.add_path_send = speaker.add_path;
            opens.push(open);
        }
        opens.extend(free_ids.next().map(open));

        let mut fleet = Fleet::new(opens.len())?;
        let mut handshakes = Handshakes::new(0..opens.len(), *addresses, timeout);
        let (observer, mut early) = (survey.speakers.len(), Vec::new());
        while !handshakes.are_done(&mut fleet)? {
            while let Some(pe) = handshakes.next_due() {
                handshakes.dial(&mut fleet, pe, opens[pe].clone())?;
            }
            fleet.turn(Handshakes::RETRY, |pe, body| early.extend((pe == observer).then(|| body.to_vec())))?;
        }
        if let Some((pe, cause)) = fleet.lost.pop() {
            return Err(Failure::SessionLost { pe, cause });
        }

        let agreed = |pe| fleet.link(pe).and_then(Link::agreed).expect("every session is up");
        let senders = survey.speakers.values().enumerate();
        let senders = senders.map(|(pe, speaker)| Sender::new(agreed(pe).clone(), speaker.session_ends)).collect();
        let mut observer = Observer::new(agreed(observer).context);
        for body in early.iter() {
            observer.receive(body);
        }
        let peers = survey.speakers.keys().copied().collect();
        Ok(Self { fleet, peers, senders, observer, timeout, records: survey.records })
    }

    /// Feeds the file that was surveyed, and waits for the reflector to come to rest.
    pub fn feed(&mut self, mut file: MrtFile<'_>, mut show: impl FnMut(Progress)) -> Result<Report, Failure> {
        let (start, mut sent) = (Instant::now(), Sent::default());
        while self.feed_slice(&mut file, &mut sent)? {
            show(Progress { step: "replay", done: file.records, total: self.records });
            self.drain_to(MAX_QUEUED)?;
        }
        for (pe, sender) in self.senders.iter().enumerate() {
            self.fleet.send(pe, sender.ends_of_rib());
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
            peers: self.peers.len(),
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
                let Ok(pe) = self.peers.binary_search(&peer) else { return };
                let before = self.senders[pe].pending();
                self.senders[pe].apply(change, sent);
                octets += self.senders[pe].pending().saturating_sub(before);
            });
            has_more = step.map_err(|error| Failure::Incorrect(format!("the file has changed: {error}")))?;
        }
        for (pe, sender) in self.senders.iter_mut().enumerate().filter(|(_, sender)| sender.pending() > 0) {
            self.fleet.send(pe, sender.take());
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
            if pe == self.peers.len() {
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
        for link in (0..=self.peers.len()).filter_map(|pe| self.fleet.take(pe)) {
            link.close(Notification::cease(Cease::AdminShutdown));
        }
    }
}
