//! A copy of what peers send, for a reader outside the engine that may be slow.
//!
//! Every thread adds to one queue for each reader, and never waits for it: past [`MAX_QUEUED_MIB`] the reader has
//! lost its monitor. An I/O thread reports a session before it posts that session's routes, and a shard reports routes
//! as it applies them. The pages of the first dump are also queued by the shard, between two changes, so the last
//! word on each path is its present state.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::time::{Duration, SystemTime};

use crossbeam::channel::{self, Receiver, Sender};
use foldhash::HashMap;

use super::{Handle, Neighbors, Stopped};
use crate::filter::Memberships;
use crate::neighbor::{Neighbor, SessionUp};
use crate::rib::query::{Found, Query, Question, Scan};
use crate::rib::{Batch, Input, Lane, Record, SessionId, Shard};
use crate::session::{Down, Negotiated};
use crate::wire::{Family, FamilySet, NlriBlock, RouteDistinguisher, StoredAttributes};

const MAX_QUEUED_MIB: usize = 64;
/// What an entry of the queue is taken to cost beside its routes.
const OVERHEAD: usize = 256;

#[derive(Clone, Debug)]
pub enum SessionNews {
    Up(SessionUp),
    /// It was up before the monitor was, with these memberships. Its routes come in the dump.
    AlreadyUp(SessionUp, Box<Memberships>),
    Down(Box<Down>),
    /// Routes or memberships. Those that come before the news of their session, or after its end, are void.
    Changes(Arc<Batch>),
    /// All that the peer sent before it has been reported.
    EndOfRib(Family),
}

#[derive(Debug)]
pub enum News {
    Session(SessionId, SystemTime, SessionNews),
    Page(Vec<Found>),
    EndOfDump,
}

#[derive(Debug, thiserror::Error)]
pub enum MonitorError {
    #[error("it fell more than {MAX_QUEUED_MIB} MiB behind")]
    Overflow,
    #[error(transparent)]
    Stopped(#[from] Stopped),
}

struct Queue {
    /// Each with its cost.
    sender: Sender<(News, usize)>,
    queued: AtomicUsize,
    is_closed: AtomicBool,
}

impl Queue {
    /// Says whether the queue is still open.
    fn push(&self, news: News, cost: usize) -> bool {
        let queued = self.queued.fetch_add(cost, Relaxed) + cost;
        if queued > MAX_QUEUED_MIB << 20 {
            self.is_closed.store(true, Relaxed);
        }
        !self.is_closed.load(Relaxed) && self.sender.send((news, cost)).is_ok()
    }
}

/// The reader's end.
pub struct Monitor {
    engine: Handle,
    queue: Arc<Queue>,
    receiver: Receiver<(News, usize)>,
    /// The shard that is being dumped, and how far that has come.
    dump: Option<(usize, Scan)>,
    /// The next page is taken only once the reader has had the last, so the dump goes at its pace.
    has_page: bool,
}

impl Monitor {
    pub fn open(engine: &Handle) -> Result<Self, Stopped> {
        let (sender, receiver) = channel::unbounded();
        let queue = Arc::new(Queue { sender, queued: AtomicUsize::new(0), is_closed: AtomicBool::new(false) });
        let dump = Some((0, Scan::listing(Query::all_received())));
        let monitor = Self { engine: engine.clone(), queue, receiver, dump, has_page: false };
        // The shards first, so that a session which comes up later has all its routes reported.
        let (for_shards, for_neighbors) = (monitor.queue.clone(), monitor.queue.clone());
        engine.ask_shards(move |thread| thread.monitors.add(for_shards))?;
        engine.tell_neighbors(move |neighbors| neighbors.open_monitor(for_neighbors))?;
        Ok(monitor)
    }

    pub fn check(&self) -> Result<(), MonitorError> {
        if self.queue.is_closed.load(Relaxed) { Err(MonitorError::Overflow) } else { Ok(()) }
    }

    /// `None` if nothing has happened for `patience`.
    pub fn next(&mut self, patience: Duration) -> Result<Option<News>, MonitorError> {
        self.check()?;
        if let Some((shard, mut scan)) = self.dump.take_if(|_| !self.has_page) {
            if shard == self.engine.shared().shards.len() {
                return Ok(Some(News::EndOfDump));
            }
            let queue = self.queue.clone();
            let scan = self.engine.ask_shard(shard, move |thread| {
                scan.advance(&thread.shard);
                queue.push(News::Page(std::mem::take(&mut scan.found)), 0);
                scan
            })?;
            self.dump =
                Some(if scan.is_done() { (shard + 1, Scan::listing(Query::all_received())) } else { (shard, scan) });
            self.has_page = true;
        }
        let Ok((news, cost)) = self.receiver.recv_timeout(patience) else { return Ok(None) };
        self.queue.queued.fetch_sub(cost, Relaxed);
        self.has_page &= !matches!(news, News::Page(_));
        Ok(Some(news))
    }
}

impl Drop for Monitor {
    fn drop(&mut self) {
        self.queue.is_closed.store(true, Relaxed);
    }
}

/// The queues that one thread adds to.
#[derive(Default)]
pub(super) struct Monitors(Vec<Arc<Queue>>);

impl Monitors {
    fn add(&mut self, queue: Arc<Queue>) {
        self.0.retain(|queue| !queue.is_closed.load(Relaxed));
        self.0.push(queue);
    }

    fn report(&mut self, session: SessionId, news: SessionNews) {
        let size = match &news {
            SessionNews::Up(up) => 2 * up.negotiated.peer_open.len() + size_of::<Negotiated>(),
            SessionNews::Down(down) => down.sent.iter().chain(&down.received).map(|it| it.data.len()).sum(),
            SessionNews::Changes(batch) => batch.size(),
            SessionNews::AlreadyUp(..) | SessionNews::EndOfRib(_) => 0,
        };
        let now = SystemTime::now();
        self.0.retain(|queue| queue.push(News::Session(session, now, news.clone()), OVERHEAD + size));
    }

    fn report_changes(&mut self, session: SessionId, batch: Batch) {
        if !batch.is_empty() {
            self.report(session, SessionNews::Changes(Arc::new(batch)));
        }
    }

    /// [`Shard::ingest`], with a report of what it has changed.
    #[inline]
    pub fn ingest(&mut self, shard: &mut Shard, lane: Lane) {
        if self.0.is_empty() {
            shard.ingest(lane);
            return;
        }
        shard.outbox.swept = Some(Default::default());
        if let Some((peer, Input::Routes(batch))) = shard.ingest(lane)
            && let Some(source) = shard.source(peer)
        {
            self.report_changes(source.session, batch);
        }
        if let Some((session, batch)) = shard.outbox.swept.take() {
            self.report_changes(session, batch);
        }
    }
}

/// The monitors of an I/O thread, with the memberships and ends of RIB that they have had of each session.
#[derive(Default)]
pub(super) struct SessionMonitors {
    monitors: Monitors,
    reported: HashMap<SessionId, (Memberships, FamilySet)>,
}

impl SessionMonitors {
    pub fn came_up(&mut self, session: SessionId, up: SessionUp, memberships: Memberships) {
        if !self.monitors.0.is_empty() {
            self.reported.insert(session, (memberships, FamilySet::EMPTY));
            self.monitors.report(session, SessionNews::Up(up));
        }
    }

    pub fn went_down(&mut self, session: SessionId, down: Box<Down>) {
        let reported = self.reported.remove(&session);
        if reported.is_some() {
            self.monitors.report(session, SessionNews::Down(down));
        }
    }

    /// Reports what has changed about a session that is up.
    #[inline]
    pub fn follow(&mut self, peer: &Neighbor) {
        if self.reported.is_empty() {
            return;
        }
        if self.monitors.0.is_empty() {
            self.reported = HashMap::default();
        }
        let Some(established) = &peer.established else { return };
        let Some((memberships, ends)) = self.reported.get_mut(&established.session()) else { return };
        let earlier = std::mem::replace(memberships, peer.requests.memberships.clone());
        self.monitors.report_changes(established.session(), membership_changes(&earlier, memberships));
        for family in established.ends_received.iter().filter(|_| established.has_absorbed_ends()) {
            if !ends.contains(family) {
                ends.insert(family);
                self.monitors.report(established.session(), SessionNews::EndOfRib(family));
            }
        }
    }
}

impl Neighbors {
    fn open_monitor(&mut self, queue: Arc<Queue>) {
        let mut monitors = std::mem::take(&mut self.monitors);
        for (peer, established) in self.iter().filter_map(|peer| Some((peer, peer.established.as_ref()?))) {
            let memberships = &peer.requests.memberships;
            let ends = if established.has_absorbed_ends() { established.ends_received } else { FamilySet::EMPTY };
            monitors.reported.entry(established.session()).or_insert((memberships.clone(), ends));
            let news = SessionNews::AlreadyUp(established.describe(peer.address), Box::new(memberships.clone()));
            queue.push(News::Session(established.session(), SystemTime::now() - peer.since.elapsed(), news), 0);
        }
        monitors.monitors.add(queue);
        self.monitors = monitors;
    }
}

/// The memberships that were announced or withdrawn since `earlier`, all with path ids.
pub fn membership_changes(earlier: &Memberships, present: &Memberships) -> Batch {
    let (mut batch, mut nlri, mut last) = (Batch::default(), Vec::new(), None);
    present.changes_since(earlier, |membership, path_id, attributes| {
        nlri.clear();
        nlri.extend(path_id.to_be_bytes());
        membership.write(&mut nlri);
        let same_update = attributes == last;
        last = attributes.or(last);
        let (nlri, attributes) = (NlriBlock::trusted(Family::Rtc, true, &nlri), attributes.map(StoredAttributes::new));
        batch.push(Record { rd: RouteDistinguisher::default(), nlri, attributes }, same_update);
    });
    batch
}
