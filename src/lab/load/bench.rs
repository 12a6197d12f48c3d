//! The PEs of a workload at a reflector, and the clock that times each change.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use bytes::Bytes;

use super::addresses::Addresses;
use super::bfd::BfdRun;
use super::check::Tally;
use super::checker::Checker;
use super::feed::Feed;
use super::fleet::Fleet;
use super::ledger::Ledger;
use super::plan::Plan;
use super::process::{self, Process};
use super::report::{Failure, Kept, Measurement};
use super::sessions::{Session, Topology};
use super::shape::Shape;
use crate::wire::{Cease, Notification, end_of_rib};

pub(super) type Result<T = ()> = std::result::Result<T, Failure>;

/// The silence that ends a small step. Anything that arrives within it is still checked and counted.
pub(super) const SHORT_QUIET: Duration = Duration::from_millis(20);
pub(super) const LONG_QUIET: Duration = Duration::from_millis(200);
/// More than the socket buffers between a reflector and a PE hold.
const MAX_IN_FLIGHT: u64 = 8 << 20;
/// Left alone, the kernel may grow the buffer to megabytes, and so hide a slow reader from the reflector.
const PACED_RECEIVE_BUFFER: usize = 128 << 10;

#[derive(Clone, Debug)]
pub struct Settings {
    pub addresses: Addresses,
    /// How long a step may go without coming closer to its end.
    pub timeout: Duration,
    /// How many sessions are brought up at once.
    pub handshakes: usize,
    /// Those of the reflectors, where they are known.
    pub processes: Vec<Process>,
    /// How often scenarios run; `None` leaves it to each.
    pub repeat: Option<usize>,
    /// Of churn and idling.
    pub duration: Duration,
    /// Changes a second, under churn and chaos.
    pub rate: u32,
    /// The sessions are set up for [`Bench::chaos`]: a short hold time, and ORFs.
    pub chaos: bool,
    /// Some PE is going to stop reading.
    pub stalls: bool,
}

impl Settings {
    pub fn new(addresses: Addresses) -> Self {
        let (timeout, duration) = (Duration::from_secs(30), Duration::from_secs(2));
        Self {
            addresses,
            timeout,
            handshakes: super::Handshakes::FEW,
            processes: Vec::new(),
            repeat: None,
            duration,
            rate: 1000,
            chaos: false,
            stalls: false,
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Progress {
    pub step: &'static str,
    pub done: usize,
    pub total: usize,
}

impl Progress {
    pub(super) fn in_time(step: &'static str, done: Duration, total: Duration) -> Self {
        Self { step, done: done.as_millis() as usize, total: total.as_millis() as usize }
    }
}

/// The counters at the start of a step.
pub(super) struct Clock {
    name: &'static str,
    deliveries: usize,
    tally: Tally,
    reflector_cpu: Option<Duration>,
    own_cpu: Duration,
    pub start: Instant,
}

pub struct Bench<C: Checker = Ledger> {
    pub(super) shape: Shape,
    pub plan: Arc<C::Plan>,
    /// From the first connection until the workload's PEs were all up.
    pub connect_time: Option<Duration>,
    pub(super) settings: Settings,
    pub(super) ledger: C,
    pub(super) fleet: Fleet,
    pub(super) bfd: Option<BfdRun>,
    /// A PE that reads nothing, and is not waited for.
    pub(super) laggard: Option<usize>,
    pub(super) progress: Progress,
    /// All that the PEs were sent, whatever they held.
    updates: usize,
    observer: Box<dyn FnMut(Progress)>,
}

impl Bench {
    /// Brings up every PE's session and filter. `observer` hears of progress ten times a second.
    pub fn connect(plan: Plan, settings: Settings, observer: impl FnMut(Progress) + 'static) -> Result<Self> {
        let (shape, plan) = (plan.shape, Arc::new(plan));
        let topology = settings.addresses.topology();
        let mut bench = Self::new(shape, Arc::clone(&plan), Ledger::new(plan, topology), settings, observer)?;
        // Of two paths, the worse may well be reflected first. In a pair, the twin's copy outlives a withdrawal.
        bench.ledger.in_flux = shape.paths > 1 || topology == Topology::Pair;
        for pe in 0..shape.pes {
            bench.choose_filter(pe);
            bench.ledger.set_up(pe);
        }
        bench.establish(0..shape.pes, Self::open)?;
        for session in topology.numbers(0..shape.pes).map(Session) {
            bench.check_offer(session).map_err(|failure| topology.locate(session, failure))?;
        }
        for pe in 0..shape.pes {
            bench.send_filter(pe);
        }
        if shape.cp_orf > 0 {
            bench.await_ends_of_rib()?;
        }
        bench.settle(bench.start("connect"), LONG_QUIET)?;
        Ok(bench)
    }

    /// Silence does not show that many CP-ORF entries are in effect, and a route that overtook its entry would come
    /// without marks at first. The reflector's End-of-RIB follows the filter.
    fn await_ends_of_rib(&mut self) -> Result {
        let (topology, pes) = (self.ledger.topology, self.plan.shape.pes);
        for session in topology.numbers(0..pes).map(Session) {
            let start = Instant::now();
            self.progress = Progress { step: "filters", done: topology.pe(session), total: pes };
            while !self.ledger.tables[session.0].has_end_of_rib {
                if start.elapsed() > self.settings.timeout {
                    let pe = topology.describe(session);
                    return Err(Failure::Incorrect(format!("{pe} got no End-of-RIB after its filter")));
                }
                self.turn(Duration::MAX)?;
            }
        }
        Ok(())
    }

    /// Puts all of a PE's routes on offer in the ledger, and gives their UPDATEs.
    pub(super) fn table(&mut self, pe: usize) -> [Bytes; 2] {
        self.ledger.set_feeding(pe, true);
        self.offered_table(pe)
    }

    /// The UPDATEs of what a PE has on offer, and its End-of-RIB.
    pub(super) fn offered_table(&self, pe: usize) -> [Bytes; 2] {
        [Feed::new(pe).table(&self.ledger, true), end_of_rib(self.plan.shape.family).into()]
    }

    /// Feeds the whole table.
    pub fn load(&mut self) -> Result<Measurement> {
        self.load_with(Self::table)
    }

    /// One of the workload's PEs starts to import a VPN, by RT Constraint.
    pub fn join(&mut self, pe: usize, vpn: usize) -> Result<Measurement> {
        let message = self.import(pe, vpn, true);
        self.measure("join", &[(pe, message.into())], SHORT_QUIET)
    }
}

impl<C: Checker> Bench<C> {
    /// With no session yet.
    pub(super) fn new(
        shape: Shape,
        plan: Arc<C::Plan>,
        ledger: C,
        settings: Settings,
        observer: impl FnMut(Progress) + 'static,
    ) -> Result<Self> {
        let topology = settings.addresses.topology();
        let mut bench = Self {
            shape,
            ledger,
            fleet: Fleet::new((shape.pes + 1) * topology.reflectors())?,
            bfd: None,
            laggard: None,
            connect_time: None,
            progress: Progress { step: "connect", done: 0, total: shape.pes },
            updates: 0,
            observer: Box::new(observer),
            plan,
            settings,
        };
        if let Some(pace) = shape.pace {
            bench.fleet.set_pace(pace.shared_by(topology));
            // Small segments can overrun a buffer of fixed size. Linux then ignores ACKs until the PE reads, which
            // would hold up the feed and the KEEPALIVEs of a stalled PE.
            bench.fleet.receive_buffer = (!bench.settings.stalls).then_some(PACED_RECEIVE_BUFFER);
        }
        Ok(bench)
    }

    pub(super) fn topology(&self) -> Topology {
        self.settings.addresses.topology()
    }

    /// Encodes what `table` gives for each PE, and then times its way.
    pub(super) fn load_with(&mut self, table: impl Fn(&mut Self, usize) -> [Bytes; 2]) -> Result<Measurement> {
        let mut feeds = Vec::new();
        for pe in 0..self.shape.pes {
            self.progress = Progress { step: "encode", done: pe, total: self.shape.pes };
            feeds.extend(table(self, pe).map(|messages| (pe, messages)));
            self.turn(Duration::ZERO)?;
        }
        let load = self.measure("load", &feeds, LONG_QUIET)?;
        Ok(Measurement { routes_per_second: Some(self.shape.routes() as f64 / load.seconds), ..load })
    }

    /// Keeps the sessions up, and goes on checking, until `stop` is set.
    pub fn keep(&mut self, stop: &AtomicBool) -> Result<Kept> {
        self.observer = Box::new(|_| {});
        let (start, before) = (Instant::now(), self.updates);
        while !stop.load(Ordering::Relaxed) {
            self.turn(Duration::MAX)?;
        }
        let seconds = start.elapsed().as_secs_f64();
        Ok(Kept { seconds, updates: self.updates - before, inexact_routes: self.outstanding() })
    }

    /// Queues messages on each session that a PE has.
    pub(super) fn send(&mut self, pe: usize, messages: impl Into<Bytes>) {
        let messages = messages.into();
        for session in self.topology().sessions(pe) {
            self.fleet.send(session.0, messages.clone());
        }
    }

    pub(super) fn set_stalled(&mut self, pe: usize, stalled: bool) {
        for session in self.topology().sessions(pe) {
            self.fleet.set_stalled(session.0, stalled);
        }
    }

    /// Sends messages whose effect the ledger has, and times it. The caller frees them, off the clock.
    pub(super) fn measure(
        &mut self,
        name: &'static str,
        sends: &[(usize, Bytes)],
        quiet: Duration,
    ) -> Result<Measurement> {
        for (pe, messages) in sends {
            self.send(*pe, messages.clone());
        }
        self.settle(self.start(name), quiet)
    }

    pub(super) fn start(&self, name: &'static str) -> Clock {
        Clock {
            name,
            deliveries: self.outstanding(),
            tally: self.ledger.tally(),
            reflector_cpu: process::total_cpu(&self.settings.processes),
            own_cpu: process::own_cpu(),
            start: Instant::now(),
        }
    }

    pub(super) fn read(&self, clock: &Clock) -> Measurement {
        let (seconds, own_cpu) = (clock.start.elapsed().as_secs_f64(), process::own_cpu());
        let reflector_cpu = process::total_cpu(&self.settings.processes).zip(clock.reflector_cpu);
        Measurement {
            name: clock.name,
            seconds,
            deliveries: clock.deliveries,
            generator_cpu_seconds: (own_cpu - clock.own_cpu).as_secs_f64(),
            reflector_cpu_seconds: reflector_cpu.map(|(now, then)| now.saturating_sub(then).as_secs_f64()),
            ..Measurement::default()
        }
    }

    /// Runs until every PE is exact and has then heard nothing for `quiet`. The clock stops at the moment since
    /// which they have been exact.
    pub(super) fn settle(&mut self, clock: Clock, quiet: Duration) -> Result<Measurement> {
        let (mut least, mut advanced, mut exact) = (usize::MAX, Instant::now(), None);
        let (mut waiting_since, backlog_time) = (advanced, self.backlog_time());
        loop {
            let outstanding = self.outstanding();
            let mut patience = Duration::MAX;
            if outstanding == 0 {
                let measurement = exact.get_or_insert_with(|| self.read(&clock));
                patience = quiet.saturating_sub(self.fleet.last_input.max(clock.start).elapsed());
                if patience.is_zero() && self.fleet.queued() == 0 && !self.fleet.is_throttled() {
                    return Ok(self.complete(&clock, measurement.clone()));
                }
                patience = patience.max(Duration::from_millis(1));
            } else {
                exact = None;
            }
            if outstanding < least {
                (least, advanced) = (outstanding, Instant::now());
                waiting_since = advanced;
            } else if self.fleet.is_throttled() && advanced.elapsed() < backlog_time {
                waiting_since = Instant::now();
            } else if waiting_since.elapsed() > self.settings.timeout + quiet {
                let state = if outstanding == 0 {
                    "the reflector does not come to rest".into()
                } else {
                    self.ledger.differences()
                };
                return Err(Failure::Incorrect(format!("{} timed out: {state}", clock.name)));
            }
            self.progress = Progress {
                step: clock.name,
                done: clock.deliveries.saturating_sub(outstanding),
                total: clock.deliveries,
            };
            self.turn(patience)?;
        }
    }

    /// How long a paced PE may rightly read without coming closer to its table: outdated copies in the sockets, and
    /// then the answer to a refresh. The bound lets a reflector that never stops sending time out all the same.
    fn backlog_time(&self) -> Duration {
        let shape = self.shape;
        let Some(pace) = shape.pace else { return Duration::ZERO };
        pace.shared_by(self.topology()).time_for(MAX_IN_FLIGHT + shape.table_octets())
    }

    /// Adds what has arrived since the clock started, and the reflector's memory.
    pub(super) fn complete(&self, clock: &Clock, measurement: Measurement) -> Measurement {
        Measurement {
            tally: self.ledger.tally() - clock.tally,
            reflector_rss_bytes: process::largest(&self.settings.processes, Process::rss),
            reflector_peak_rss_bytes: process::largest(&self.settings.processes, Process::peak_rss),
            ..measurement
        }
        .with_rates()
    }

    fn outstanding(&self) -> usize {
        self.ledger.outstanding(self.laggard)
    }

    /// Moves and checks messages once, waiting at most `patience` for any.
    pub(super) fn turn(&mut self, patience: Duration) -> Result {
        self.serve(patience)?;
        self.verdict()
    }

    #[inline(never)]
    pub(super) fn serve(&mut self, patience: Duration) -> io::Result<()> {
        let has_ticked = self.fleet.turn(patience, |number, body| {
            self.updates += 1;
            self.ledger.receive(Session(number), body)
        })?;
        if has_ticked {
            (self.observer)(self.progress);
        }
        Ok(())
    }

    pub(super) fn verdict(&mut self) -> Result {
        match (self.ledger.take_fault(), self.fleet.lost.pop()) {
            (Some(fault), _) => Err(Failure::Incorrect(fault)),
            (None, Some((number, cause))) => {
                let (topology, session) = (self.topology(), Session(number));
                Err(topology.locate(session, Failure::SessionLost { pe: topology.pe(session), cause }))
            }
            (None, None) => Ok(()),
        }
    }

    /// Ends a PE's sessions with a Cease, so that no reflector keeps its routes or holds the end against it.
    pub(super) fn close(&mut self, pe: usize) {
        for session in self.topology().sessions(pe) {
            if let Some(link) = self.fleet.take(session.0) {
                link.close(Notification::cease(Cease::AdminShutdown));
            }
        }
    }
}

impl<C: Checker> Drop for Bench<C> {
    fn drop(&mut self) {
        // The last is the guest.
        for pe in 0..=self.shape.pes {
            self.close(pe);
        }
    }
}
