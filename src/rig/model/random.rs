//! One reflector under every move at random, and what single changes cost it.

use super::filter_moves::membership_of;
use super::judge::Tally;
use super::moves::routes_of_vpn;
use super::oracle::Oracle;
use super::reach::FAMILIES;
use super::speaker::Speaker;
use super::world::{World, expect, seeds};
use crate::rig::Rig;

impl World {
    /// From quiet, one change of a filter sends the difference and nothing else.
    fn check_one_change(&mut self, pe: usize) {
        let Some(listener) = &self.listeners[pe] else { return };
        let (table, heard) = (listener.table.clone(), listener.heard);
        self.change_filter(pe);
        self.check();
        let listener = self.listeners[pe].as_ref().unwrap();
        let gone = table.keys().filter(|path| !listener.table.contains_key(path)).count();
        let new = listener.table.iter().filter(|(path, route)| table.get(path) != Some(route)).count();
        // A route that the old and the new entries both pull, with other marks, may be sent once for each.
        if !self.speakers[pe].has_pulled {
            assert_eq!(listener.heard - heard, gone + new, "{}: more than the difference was sent", listener.name);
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
        for _ in 0..200 {
            self.step_at_random();
        }
        self.check();
        let (listener, oracle) = (self.listeners[pe].as_ref().unwrap(), Oracle::new(&self.speakers));
        for family in FAMILIES {
            let Some(held) = &listener.at_end_of_rib[family] else { panic!("{}: no End-of-RIB", listener.name) };
            expect(listener, held, &oracle.due(&self.speakers[pe], &[family]));
        }
    }

    /// The paths that some PE would hold if it took extended messages.
    fn count_too_big(&self) -> u64 {
        let (oracle, mut count) = (Oracle::new(&self.speakers), 0);
        for (speaker, listener) in self.speakers.iter().zip(&self.listeners) {
            let Some(listener) = listener else { continue };
            let mut roomy = speaker.clone();
            roomy.has_extended_messages = true;
            count += oracle.due(&roomy, &FAMILIES).len() - listener.table.len();
        }
        count as u64
    }
}

fn hold_to_the_model(shards: usize) {
    let seeds = seeds(28);
    let (mut tally, mut routes_checked, mut too_big, mut away) = (Tally::default(), 0, 0, 0);
    for seed in (0..seeds).map(|seed| seed * 10 + shards as u64) {
        let mut world = World::new(seed, shards, |rng| (0..5).map(|pe| Speaker::random(pe, rng)).collect());
        for _ in 0..6 {
            let pace = world.rng.usize(1..12 * shards);
            for _ in 0..120 {
                world.move_at_random();
                for _ in 0..world.rng.usize(..pace) {
                    world.step_at_random();
                }
            }
            world.check();
            away += world.routes_away() as u64;
            routes_checked += world.listeners.iter().flatten().map(|pe| pe.table.len()).sum::<usize>();
            for pe in 0..world.speakers.len() {
                world.check_one_change(pe);
            }
        }
        too_big += world.count_too_big();
        world.check_end_of_rib(0);
        tally += world.tally;
    }
    assert!(routes_checked as u64 > 100 * seeds, "the PEs held too little for the test to mean much");
    assert!(too_big > seeds / 10, "only {too_big} paths were withheld for their size");
    assert!(shards == 1 || away > 10 * seeds, "only {away} routes were in a further part of a spread table");
    tally.assert_each_exceeds(2 * seeds);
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
        for vpn in 0..vpns {
            let path = world.path_in_vpn(0, vpn);
            world.announce(0, &routes_of_vpn(vpn, 25), path);
        }
        world.settle();
        let visited = |rig: &Rig| {
            rig.shards
                .iter()
                .flat_map(|thread| thread.shard.stats())
                .map(|(_, stats)| stats.walks.routes_visited)
                .sum::<u64>()
        };
        let before = visited(&world.rig);
        world.join(1, membership_of(1));
        world.check();
        assert_eq!((visited(&world.rig) - before, world.listeners[1].as_ref().unwrap().table.len()), (25, 25));
    }
}
