//! Holds the engine to a naive model, under random routes, filters, stalls, resets, reloads and schedules.
//!
//! `oracle` knows what each PE has said, and rescans all of it. `pe` reads what the engine sends, and `moves` are
//! the things that can happen. Whenever the engine is quiet, each PE must hold what the oracle says.

mod moves;
mod oracle;
mod pe;

use std::time::Duration;

use fastrand::Rng;

use super::rig::{Rig, Tuning};
use crate::config::Config;
use crate::wire::Family;
use oracle::{Held, Speaker};
use pe::Listener;

/// Small enough for a few routes to fill every queue.
const CRAMPED: Tuning = Tuning {
    busy: 200,
    congested: 600,
    copies: usize::MAX,
    peer_window: 20_000,
    thread_window: 50_000,
    delivery: 1,
    slice: Duration::ZERO,
};

struct World {
    seed: u64,
    rng: Rng,
    rig: Rig,
    shards: usize,
    speakers: Vec<Speaker>,
    /// Of the speakers whose sessions are up.
    listeners: Vec<Option<Listener>>,
    last_label: u32,
}

fn config(speakers: &[Speaker], shards: usize) -> Config {
    let neighbors: String = speakers.iter().map(Speaker::settings).collect();
    let threads = format!("shards = {shards}\nio-threads = {}", shards.min(2));
    format!("asn = 65000\nrouter-id = '198.18.0.1'\nstartup-wait = 0\n{threads}\n{neighbors}").parse().unwrap()
}

impl World {
    fn new(seed: u64, shards: usize, speakers: impl FnOnce(&mut Rng) -> Vec<Speaker>) -> Self {
        // The engine draws the seed of its sharding from here.
        fastrand::seed(seed);
        let mut rng = Rng::with_seed(seed);
        let speakers = speakers(&mut rng);
        let rig = Rig::new(config(&speakers, shards), CRAMPED).unwrap();
        let listeners = speakers.iter().map(|_| None).collect();
        let mut world = Self { seed, rng, rig, shards, speakers, listeners, last_label: 16 };
        (0..world.speakers.len()).for_each(|pe| world.connect(pe));
        world
    }

    /// Lets one thread do one thing, or one PE read a little.
    fn step_at_random(&mut self) {
        let (shard, desk) = (self.rng.usize(..self.shards), self.rng.usize(..self.rig.desks.len()));
        match (self.rng.u8(..3), self.rng.choice(self.listeners.iter_mut()).and_then(Option::as_mut)) {
            (0, Some(listener)) if !listener.is_stalled => _ = listener.read(&mut self.rig, self.rng.usize(1..1000)),
            (1, _) => _ = self.rig.desks[desk].read_mail(),
            _ => _ = self.rig.shards[shard].step(),
        }
    }

    fn settle(&mut self) {
        for _ in 0..100_000 {
            let read: usize = self.listeners.iter_mut().flatten().map(|pe| pe.read(&mut self.rig, 4096)).sum();
            if !self.rig.step() && read == 0 {
                return;
            }
        }
        panic!("seed {}: the engine does not go quiet", self.seed);
    }

    fn check(&mut self) {
        self.settle();
        for (pe, listener) in self.listeners.iter().enumerate() {
            let Some(listener) = listener else { continue };
            self.expect(pe, &Family::VPN, listener.holds());
            let receivers = self
                .rig
                .shards
                .iter()
                .flat_map(|it| Family::VPN.into_iter().flat_map(|family| it.shard.sending(family)));
            let counted: usize = receivers.filter(|(peer, _)| *peer == listener.plug.peer).map(|(_, it)| it.sent).sum();
            assert_eq!(counted, listener.table.len(), "seed {}, PE {pe}", self.seed);
        }
    }

    fn expect(&self, pe: usize, families: &[Family], held: Vec<Held>) {
        let due = oracle::due(&self.speakers, pe, families);
        let missing: Vec<_> = due.iter().filter(|route| !held.contains(route)).collect();
        let unwanted: Vec<_> = held.iter().filter(|route| !due.contains(route)).collect();
        assert!(held == due, "seed {}, PE {pe}: missing {missing:?}, unwanted {unwanted:?}", self.seed);
    }

    /// From quiet, one change of a filter sends the difference and nothing else.
    fn check_one_change(&mut self, pe: usize) {
        let Some(before) = self.listeners[pe].as_ref().map(|listener| (listener.table.clone(), listener.heard)) else {
            return;
        };
        self.change_filter(pe);
        self.check();
        let listener = self.listeners[pe].as_ref().unwrap();
        let gone = before.0.keys().filter(|path| !listener.table.contains_key(path)).count();
        let new = listener.table.iter().filter(|(path, route)| before.0.get(path) != Some(route)).count();
        // A route that the old and the new entries both pull, with other marks, may be sent once for each.
        if !self.speakers[pe].has_pulled {
            assert_eq!(listener.heard - before.1, gone + new, "seed {}, PE {pe}", self.seed);
        }
    }

    /// From quiet, a new session has each family whole at its End-of-RIB.
    fn check_end_of_rib(&mut self, pe: usize) {
        self.disconnect(pe);
        self.connect(pe);
        self.finish_starting(pe);
        self.check();
        self.disconnect(pe);
        self.settle();
        self.connect(pe);
        self.finish_starting(pe);
        (0..200).for_each(|_| self.step_at_random());
        self.check();
        for family in Family::VPN {
            let held = self.listeners[pe].as_ref().unwrap().at_end_of_rib[family].clone();
            self.expect(pe, &[family], held.unwrap_or_else(|| panic!("seed {}: no End-of-RIB", self.seed)));
        }
    }
}

fn hold_to_the_model(shards: usize) {
    let seeds = std::env::var("VPNRR_MODEL_SEEDS").map_or(40, |seeds| seeds.parse().unwrap());
    let mut routes_checked = 0;
    for seed in (0..seeds).map(|seed| seed * 10 + shards as u64) {
        let mut world = World::new(seed, shards, |rng| (0..5).map(|pe| Speaker::random(pe, rng)).collect());
        for _ in 0..6 {
            let pace = world.rng.usize(1..6 * shards);
            for _ in 0..120 {
                world.move_at_random();
                (0..world.rng.usize(..pace)).for_each(|_| world.step_at_random());
            }
            world.check();
            routes_checked += world.listeners.iter().flatten().map(|pe| pe.table.len()).sum::<usize>();
            (0..world.speakers.len()).for_each(|pe| world.check_one_change(pe));
        }
        world.check_end_of_rib(0);
    }
    assert!(routes_checked as u64 > 100 * seeds, "the PEs held too little for the test to mean much");
}

#[test]
fn one_shard_agrees_with_the_model() {
    hold_to_the_model(1);
}

#[test]
fn two_shards_agree_with_the_model() {
    hold_to_the_model(2);
}

#[test]
fn seven_shards_agree_with_the_model() {
    hold_to_the_model(7);
}

#[test]
fn a_join_visits_the_routes_of_its_vpn_however_large_the_table() {
    for vpns in [2, 20, 2000] {
        let mut world = World::new(1, 2, |_| (0..2).map(Speaker::plain).collect());
        (0..vpns).for_each(|vpn| world.announce_vpn(0, vpn, 25));
        world.settle();
        let visited = |rig: &Rig| {
            rig.shards.iter().map(|thread| thread.shard.stats(Family::Vpnv4).walks.routes_visited).sum::<u64>()
        };
        let before = visited(&world.rig);
        world.join(1, 1);
        world.check();
        assert_eq!((visited(&world.rig) - before, world.listeners[1].as_ref().unwrap().table.len()), (25, 25));
    }
}
