//! The table that a PE builds from what it is sent in one session, and when each message of that was encoded.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::net::Ipv4Addr;

use super::history::{Span, Time};
use super::oracle::Held;
use super::reach::{Reach, label_of};
use super::speaker::{PathKey, RouteName, Speaker};
use crate::rig::{Port, Rig};
use crate::wire::attribute::code;
use crate::wire::{Family, MessageType, Nlri, NlriBlock, PerFamily, RouteRefresh, Update, UpdateContext, next_frame};

/// What a message did to the table.
pub enum Event {
    Announced {
        held: Held,
        time: Time,
    },
    /// The route's last path went. The span begins at its last announcement.
    Lost {
        name: RouteName,
        shard: usize,
        span: Span,
    },
    /// The span begins with the session.
    EndOfRib(Family, Span),
    /// The span begins with the refresh.
    EndOfRefresh(Family, Span),
}

/// The paths that messages have brought, taken, and replaced.
#[derive(Clone, Copy, Debug, Default)]
pub struct Changes {
    pub gained: u64,
    pub lost: u64,
    pub changed: u64,
}

impl std::ops::Add for Changes {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { gained: self.gained + other.gained, lost: self.lost + other.lost, changed: self.changed + other.changed }
    }
}

pub struct Message {
    pub bytes: Vec<u8>,
    pub events: Vec<Event>,
}

/// Octets that were queued together, and are not yet read.
struct Queued {
    octets: usize,
    time: Time,
    shard: Option<usize>,
}

pub struct Listener {
    /// The seed and the PE, for failures.
    pub name: String,
    pub port: Port,
    pub is_stalled: bool,
    pub table: BTreeMap<PathKey, Held>,
    /// The announcements and withdrawals so far.
    pub heard: usize,
    pub changes: Changes,
    pub at_end_of_rib: PerFamily<Option<Vec<Held>>>,
    pub context: UpdateContext,
    address: Ipv4Addr,
    max_message: usize,
    connected: Time,
    last_announced: BTreeMap<RouteName, Time>,
    refresh_begun: PerFamily<Option<Time>>,
    /// What a refresh has yet to repeat.
    stale: BTreeSet<PathKey>,
    unread: Vec<u8>,
    queued: u64,
    /// Routes come from the shards and all else from the I/O thread. Each keeps its order, but may pass the other.
    from_shards: VecDeque<Queued>,
    from_io_thread: VecDeque<Queued>,
}

/// The paths in one block of an UPDATE, with their labels.
pub fn paths_in(update: &Update<'_>, block: Option<NlriBlock<'_>>) -> Vec<(PathKey, [u8; 3])> {
    let Some(block @ NlriBlock { family, .. }) = block.filter(|block| block.family != Family::Rtc) else {
        return Vec::new();
    };
    let read = |nlri: Nlri<'_>| {
        let name = (nlri.rd(family).unwrap(), Reach::read(family, nlri));
        ((name, nlri.path_id), label_of(family, nlri, update))
    };
    block.map(read).collect()
}

impl Listener {
    pub fn new(name: String, port: Port, speaker: &Speaker, now: Time) -> Self {
        let capabilities = speaker.capabilities();
        let (families, add_path) = (capabilities.families, capabilities.add_path_receive);
        Self {
            name,
            port,
            is_stalled: false,
            table: BTreeMap::new(),
            heard: 0,
            changes: Changes::default(),
            at_end_of_rib: PerFamily::default(),
            context: UpdateContext { families, add_path, four_octet_as: true, external: false },
            address: speaker.address,
            max_message: speaker.max_message(),
            connected: now,
            last_announced: BTreeMap::new(),
            refresh_begun: PerFamily::default(),
            stale: BTreeSet::new(),
            unread: Vec::new(),
            queued: 0,
            from_shards: VecDeque::new(),
            from_io_thread: VecDeque::new(),
        }
    }

    /// Sorted, and without the PE's own paths.
    pub fn holds(&self) -> Vec<Held> {
        let mut held: Vec<_> = self.table.values().filter(|held| held.originator != self.address).cloned().collect();
        held.sort();
        held
    }

    pub fn has_route(&self, name: RouteName) -> bool {
        self.table.range((name, 0)..=(name, u32::MAX)).next().is_some()
    }

    /// Puts what was queued since the last call down to a turn of `shard`, or else to the I/O thread.
    pub fn note_queued(&mut self, rig: &Rig, shard: Option<usize>, time: Time) {
        let total = rig.io_threads[self.port.io_thread].queued(self.port);
        if total > self.queued {
            let queue = if shard.is_some() { &mut self.from_shards } else { &mut self.from_io_thread };
            queue.push_back(Queued { octets: (total - self.queued) as usize, time, shard });
            self.queued = total;
        }
    }

    pub fn has_read_all(&self) -> bool {
        self.from_shards.is_empty() && self.from_io_thread.is_empty()
    }

    /// Reads at most `octets`, and gives how many there were.
    pub fn read(&mut self, rig: &mut Rig, octets: usize) -> usize {
        let read = rig.io_threads[self.port.io_thread].read(self.port, octets);
        self.unread.extend_from_slice(&read);
        read.len()
    }

    /// Applies the next whole message that has been read.
    pub fn take_message(&mut self) -> Option<Message> {
        let mut rest = &self.unread[..];
        let frame = next_frame(&mut rest, self.max_message);
        let frame = frame.unwrap_or_else(|error| panic!("{}: a bad or oversized message: {error:?}", self.name))?;
        let (kind, body_length, length) = (frame.kind, frame.body.len(), self.unread.len() - rest.len());
        let rest = self.unread.split_off(length);
        let bytes = std::mem::replace(&mut self.unread, rest);
        let body = &bytes[length - body_length..];
        let events = match kind {
            MessageType::Update => self.take_update(&Update::decode(body, &self.context).unwrap(), length),
            MessageType::RouteRefresh => {
                self.take_marker(RouteRefresh::decode(body, &PerFamily::default()).unwrap(), length)
            }
            MessageType::Notification => panic!("{}: the reflector sent a NOTIFICATION: {body:?}", self.name),
            MessageType::Open | MessageType::Keepalive => {
                self.take_octets(length, false);
                Vec::new()
            }
        };
        Some(Message { bytes, events })
    }

    /// Gives when the next message was queued, and by which shard.
    fn take_octets(&mut self, length: usize, has_routes: bool) -> (Time, Option<usize>) {
        let queue = if has_routes { &mut self.from_shards } else { &mut self.from_io_thread };
        let Some(first) = queue.front_mut().filter(|first| first.octets >= length) else {
            panic!("{}: a message of {length} octets is not among those that the rig counted as queued", self.name);
        };
        first.octets -= length;
        let origin = (first.time, first.shard);
        if first.octets == 0 {
            queue.pop_front();
        }
        origin
    }

    fn take_update(&mut self, update: &Update<'_>, length: usize) -> Vec<Event> {
        assert_eq!(update.fault, None, "{}", self.name);
        let (withdrawn, announced) = (paths_in(update, update.withdrawn), paths_in(update, update.announced));
        let (time, shard) = self.take_octets(length, !withdrawn.is_empty() || !announced.is_empty());
        let mut events = Vec::new();
        self.heard += withdrawn.len() + announced.len();
        for (key, _) in &withdrawn {
            let held = self.table.remove(key);
            self.changes.lost += 1;
            assert!(held.is_some(), "{}: {key:?} was withdrawn but not held", self.name);
        }
        for (key @ (name, _), label) in announced {
            let held = held(update, name, label);
            match self.table.insert(key, held.clone()) {
                None => self.changes.gained += 1,
                Some(_) => self.changes.changed += 1,
            }
            self.stale.remove(&key);
            self.last_announced.insert(name, time);
            events.push(Event::Announced { held, time });
        }
        for ((name, _), _) in withdrawn {
            if !self.has_route(name) {
                let span = Span { from: self.last_announced[&name], to: time };
                events.push(Event::Lost { name, shard: shard.unwrap(), span });
            }
        }
        if let Some(family) = update.end_of_rib.filter(|family| *family != Family::Rtc) {
            assert!(self.at_end_of_rib[family].is_none(), "{}: a second End-of-RIB of {family:?}", self.name);
            self.at_end_of_rib[family] =
                Some(self.holds().into_iter().filter(|held| held.name.1.family() == family).collect());
            events.push(Event::EndOfRib(family, Span { from: self.connected, to: time }));
        }
        events
    }

    fn take_marker(&mut self, marker: Option<RouteRefresh>, length: usize) -> Vec<Event> {
        let (time, _) = self.take_octets(length, false);
        match marker {
            Some(RouteRefresh::Begin(family)) => {
                self.stale.extend(self.table.keys().filter(|((_, reach), _)| reach.family() == family));
                self.refresh_begun[family] = Some(time);
                Vec::new()
            }
            Some(RouteRefresh::End(family)) => {
                for key in self.stale.extract_if(.., |((_, reach), _)| reach.family() == family) {
                    assert!(!self.table.contains_key(&key), "{}: the refresh did not repeat {key:?}", self.name);
                }
                let Some(from) = self.refresh_begun[family].take() else {
                    panic!("{}: a refresh of {family:?} ended that had not begun", self.name);
                };
                vec![Event::EndOfRefresh(family, Span { from, to: time })]
            }
            other => panic!("{}: unexpected {other:?}", self.name),
        }
    }
}

fn held(update: &Update<'_>, name: RouteName, label: [u8; 3]) -> Held {
    let originator = Ipv4Addr::from_bits(update.attribute(code::ORIGINATOR_ID).unwrap().words().next().unwrap());
    let communities = update.attribute(code::COMMUNITIES).map_or(0, |list| list.value.len() / 4);
    let list = update.attribute(code::EXTENDED_COMMUNITIES);
    let mut extended_communities: Vec<_> = list.into_iter().flat_map(|list| list.extended_communities()).collect();
    extended_communities.sort_unstable();
    extended_communities.dedup();
    let [local_pref, med] =
        [code::LOCAL_PREF, code::MED].map(|code| update.attribute(code).unwrap().words().next().unwrap());
    Held { name, label, originator, local_pref, med, communities, extended_communities }
}
