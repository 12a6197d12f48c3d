//! One reflector and its PEs, stepped one thing at a time. All that happens goes into the history.

use std::collections::{BTreeMap, VecDeque};
use std::net::Ipv4Addr;
use std::time::Duration;

use fastrand::Rng;

use super::history::History;
use super::judge::{Judge, Tally};
use super::listener::Listener;
use super::oracle::{Held, Oracle};
use super::reach::FAMILIES;
use super::speaker::Speaker;
use crate::config::Config;
use crate::engine::ShardThread;
use crate::filter::PeerId;
use crate::rib::query::{Effects, Query, Question, Scan};
use crate::rig::{IoRig, Rig, Tuning};
use crate::wire::{Family, FamilySet, Label};

/// Small enough for a few routes to fill every queue.
pub const CRAMPED: Tuning = Tuning {
    busy: 200,
    congested: 600,
    copies: usize::MAX,
    cache: 4000,
    peer_window: 20_000,
    thread_window: 50_000,
    delivery: 1,
    spread: 4,
    slice: Duration::ZERO,
    io_slice: Tuning::DEFAULT.io_slice,
};

pub const ROUTER_ID: Ipv4Addr = Ipv4Addr::new(198, 18, 0, 1);

pub struct World {
    /// The seed, for failures.
    pub name: String,
    pub rng: Rng,
    pub rig: Rig,
    pub speakers: Vec<Speaker>,
    /// Of the speakers whose sessions are up.
    pub listeners: Vec<Option<Listener>>,
    pub history: History,
    pub tally: Tally,
    pub hand_overs: u64,
    /// The messages that were read for the other reflector of a pair, and have yet to reach it.
    pub in_transit: VecDeque<Vec<u8>>,
    router_id: Ipv4Addr,
    last_label: u32,
}

/// As many seeds as `VPNRR_MODEL_SEEDS` says, or else `usual`.
pub fn seeds(usual: u64) -> u64 {
    std::env::var("VPNRR_MODEL_SEEDS").map_or(usual, |seeds| seeds.parse().unwrap())
}

fn config(router_id: Ipv4Addr, speakers: &[Speaker], shards: usize) -> Config {
    let neighbors: String = speakers.iter().map(Speaker::settings).collect();
    let threads = format!("shards = {shards}\nio-threads = {}", shards.min(2));
    format!("asn = 65000\nrouter-id = '{router_id}'\nstartup-wait = 0\n{threads}\n{neighbors}").parse().unwrap()
}

impl World {
    /// Every speaker is connected.
    pub fn new(seed: u64, shards: usize, speakers: impl FnOnce(&mut Rng) -> Vec<Speaker>) -> Self {
        let mut rng = Rng::with_seed(seed);
        let speakers = speakers(&mut rng);
        let mut world = Self::unconnected(format!("seed {seed}"), rng, ROUTER_ID, shards, speakers);
        for pe in 0..world.speakers.len() {
            world.connect(pe);
        }
        world
    }

    pub fn unconnected(name: String, mut rng: Rng, router_id: Ipv4Addr, shards: usize, speakers: Vec<Speaker>) -> Self {
        // The engine draws the seed of its sharding from here.
        fastrand::seed(rng.u64(..));
        Self {
            name,
            rng,
            rig: Rig::new(config(router_id, &speakers, shards), CRAMPED).unwrap(),
            listeners: speakers.iter().map(|_| None).collect(),
            history: History::new(&speakers, shards),
            speakers,
            tally: Tally::default(),
            hand_overs: 0,
            in_transit: VecDeque::new(),
            router_id,
            last_label: 16,
        }
    }

    pub fn new_label(&mut self) -> Label {
        self.last_label += 1;
        Label::new(self.last_label)
    }

    pub fn listener(&mut self, pe: usize) -> &mut Listener {
        self.listeners[pe].as_mut().expect("the session is up")
    }

    /// Whether the PE's session is up, and the reflector would read from it.
    pub fn may_send(&self, pe: usize) -> bool {
        self.listeners[pe]
            .as_ref()
            .is_some_and(|listener| self.rig.io_threads[listener.port.io_thread].may_read(listener.port))
    }

    /// Feeds messages that the speaker already reflects.
    pub fn send(&mut self, pe: usize, messages: &[u8]) {
        let port = self.listener(pe).port;
        self.rig.io_threads[port.io_thread].feed(port, messages);
        self.record();
    }

    pub fn connect(&mut self, pe: usize) {
        let speaker = &mut self.speakers[pe];
        speaker.come_up();
        let port = self.rig.connect(speaker.address, speaker.capabilities());
        self.listeners[pe] =
            Some(Listener::new(format!("{}, PE {pe}", self.name), port, speaker, self.history.now + 1));
        self.record();
    }

    pub fn disconnect(&mut self, pe: usize) {
        let Some(listener) = self.listeners[pe].take() else { return };
        self.rig.io_threads[listener.port.io_thread].disconnect(listener.port);
        self.speakers[pe].go_down();
        self.record();
    }

    pub fn reload(&mut self) {
        self.rig.reload(config(self.router_id, &self.speakers, self.rig.shards.len()));
        self.record();
    }

    /// Pauses the engine, and lets the PEs read a little. With `None` it then goes on, and else another with that many shards.
    pub fn hand_over(&mut self, shards: Option<usize>) {
        let mut frames = self.rig.save();
        self.tick(None);
        for pe in 0..self.speakers.len() {
            let octets = self.rng.usize(..600);
            if self.is_reading(pe) {
                self.read(pe, octets);
            }
        }
        frames.extend(self.rig.freeze());
        let Some(shards) = shards else { return self.rig.resume() };
        self.rig = Rig::restore(config(self.router_id, &self.speakers, shards), CRAMPED, self.rig.clock(), &frames);
        for listener in self.listeners.iter_mut().flatten() {
            listener.port = self.rig.moved(listener.port);
        }
        self.history.note_hand_over(shards);
        self.hand_overs += 1;
    }

    pub fn hand_over_at_random(&mut self) {
        let others = [1, 2, 3, 7].map(|shards| Some(shards).filter(|shards| *shards != self.rig.shards.len()));
        let shards = self.rng.choice(others).unwrap();
        self.hand_over(shards);
    }

    /// From quiet, a hand-over sends nothing, and changes no count.
    pub fn check_quiet_hand_over(&mut self) {
        let before = self.rig.counts();
        self.hand_over_at_random();
        self.check();
        for (after, before) in self.rig.counts().into_iter().zip(before) {
            assert_eq!(after, before, "{}: a hand-over was noticed", self.name);
        }
    }

    /// What [`Self::reload`] would send.
    pub fn preview(&self) -> BTreeMap<PeerId, Effects> {
        self.rig.preview(config(self.router_id, &self.speakers, self.rig.shards.len()))
    }

    pub fn let_all_timers_end(&mut self) {
        self.rig.pass_time(Duration::from_secs(1000));
        for speaker in &mut self.speakers {
            for family in Family::ALL {
                speaker.end_of_rib(family);
            }
            speaker.end_waits_for_refresh(FamilySet::ALL);
        }
        self.record();
    }

    /// The routes that lie elsewhere than at their RD's home.
    pub fn routes_away(&self) -> usize {
        let away = |thread: &ShardThread| {
            let mut scan = Scan::listing(Query { best_only: true, ..Query::default() });
            while !scan.is_done() {
                scan.advance(&thread.shard);
            }
            scan.found.iter().filter(|found| self.rig.home_of(found.rd) != thread.index).count()
        };
        self.rig.shards.iter().map(away).sum()
    }

    /// Follows whatever changes a speaker.
    fn record(&mut self) {
        self.tick(None);
        for (pe, speaker) in self.speakers.iter_mut().enumerate() {
            self.history.record(pe, speaker);
        }
    }

    /// Follows whatever the engine does: a turn of `shard`, or else something on an I/O thread.
    fn tick(&mut self, shard: Option<usize>) {
        self.history.now += 1;
        for listener in self.listeners.iter_mut().flatten() {
            listener.note_queued(&self.rig, shard, self.history.now);
        }
    }

    fn turn(&mut self, shard: usize) -> bool {
        let had_work = self.rig.shards[shard].step();
        if had_work {
            self.tick(Some(shard));
        } else if !self.rig.io_threads.iter().any(IoRig::holds_input) {
            self.history.now += 1;
            self.history.note_idle(shard);
        }
        had_work
    }

    fn step(&mut self, io_thread: usize) -> bool {
        let had_work = self.rig.io_threads[io_thread].step();
        if had_work {
            self.tick(None);
        }
        had_work
    }

    /// Lets a PE read at most `octets`, stalled or not, and judges them. Says whether anything happened.
    pub fn read(&mut self, pe: usize, octets: usize) -> bool {
        let Some(listener) = &mut self.listeners[pe] else { return false };
        let had_work = self.rig.io_threads[listener.port.io_thread].has_work();
        let octets = listener.read(&mut self.rig, octets);
        if octets == 0 && !had_work {
            return false;
        }
        self.tick(None);
        let Some(listener) = &mut self.listeners[pe] else { return false };
        while let Some(message) = listener.take_message() {
            let judge = Judge { history: &self.history, speakers: &self.speakers, pe, listener };
            for event in &message.events {
                judge.event(event, &mut self.tally);
            }
            if self.speakers[pe].is_reflector {
                self.in_transit.push_back(message.bytes);
            }
        }
        true
    }

    fn is_reading(&self, pe: usize) -> bool {
        self.listeners[pe].as_ref().is_some_and(|listener| !listener.is_stalled)
    }

    /// Lets one thread do one thing, or one PE read a little.
    pub fn step_at_random(&mut self) {
        let (shard, io_thread) = (self.rng.usize(..self.rig.shards.len()), self.rng.usize(..self.rig.io_threads.len()));
        let (pe, octets) = (self.rng.usize(..self.speakers.len()), self.rng.usize(1..2000));
        match self.rng.u8(..3) {
            0 if self.is_reading(pe) => self.read(pe, octets),
            1 => self.step(io_thread),
            _ => self.turn(shard),
        };
    }

    /// Gives every thread and every PE one go, the stalled only if `wakes_stalled`. Says whether anything happened.
    pub fn step_all(&mut self, wakes_stalled: bool) -> bool {
        let mut is_busy = false;
        for pe in 0..self.speakers.len() {
            if wakes_stalled || self.is_reading(pe) {
                is_busy |= self.read(pe, 4096);
            }
        }
        for shard in 0..self.rig.shards.len() {
            is_busy |= self.turn(shard);
        }
        for io_thread in 0..self.rig.io_threads.len() {
            while self.step(io_thread) {
                is_busy = true;
            }
        }
        is_busy
    }

    /// Runs until nothing is left but what waits for stalled PEs.
    pub fn run_around_stalls(&mut self) {
        run_until_quiet(&self.name.clone(), || self.step_all(false));
    }

    pub fn settle(&mut self) {
        run_until_quiet(&self.name.clone(), || self.step_all(true));
    }

    /// Once quiet, each PE holds what the oracle says, and the shards have counted that.
    pub fn check(&mut self) {
        self.settle();
        let oracle = Oracle::new(&self.speakers);
        for (speaker, listener) in self.speakers.iter().zip(&self.listeners) {
            let Some(listener) = listener else { continue };
            assert!(listener.has_read_all(), "{}: octets were queued that never arrived", listener.name);
            expect(listener, &listener.holds(), &oracle.due(speaker, &FAMILIES));
            let receivers = self.rig.shards.iter().flat_map(|it| it.shard.sending());
            let counted: usize =
                receivers.filter(|(peer, ..)| *peer == listener.port.peer).map(|(.., it)| it.sent).sum();
            assert_eq!(counted, listener.table.len(), "{}: the paths counted as sent", listener.name);
        }
    }
}

pub fn run_until_quiet(name: &str, mut step: impl FnMut() -> bool) {
    for _ in 0..100_000 {
        if !step() {
            return;
        }
    }
    panic!("{name}: the engine does not go quiet");
}

pub fn expect(listener: &Listener, held: &[Held], due: &[Held]) {
    if held != due {
        let missing: Vec<_> = due.iter().filter(|route| !held.contains(route)).collect();
        let unwanted: Vec<_> = held.iter().filter(|route| !due.contains(route)).collect();
        panic!("{}: {} paths for {}: missing {missing:?}, unwanted {unwanted:?}", listener.name, held.len(), due.len());
    }
}
