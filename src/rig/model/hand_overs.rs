//! Every move at random, with hand-overs between any two steps. Some of those fail, and the old engine goes on.

use super::judge::Tally;
use super::speaker::Speaker;
use super::world::{World, seeds};

#[test]
fn hand_overs_to_other_numbers_of_shards_agree_with_the_model() {
    let seeds = seeds(24);
    let (mut tally, mut hand_overs, mut away) = (Tally::default(), 0, 0);
    for seed in 0..seeds {
        let mut world = World::new(seed, 2, |rng| (0..5).map(|pe| Speaker::random(pe, rng)).collect());
        for _ in 0..4 {
            let pace = world.rng.usize(1..30);
            for _ in 0..120 {
                world.move_at_random();
                for _ in 0..world.rng.usize(..pace) {
                    world.step_at_random();
                }
                if world.rng.u8(..20) == 0 {
                    world.hand_over_at_random();
                }
            }
            world.check();
            world.check_quiet_hand_over();
            away += world.routes_away() as u64;
        }
        tally += world.tally;
        hand_overs += world.hand_overs;
    }
    assert!(hand_overs > 10 * seeds, "only {hand_overs} hand-overs were made");
    assert!(away > 10 * seeds, "only {away} routes were in a further part of a spread table");
    tally.assert_each_exceeds(2 * seeds);
}
