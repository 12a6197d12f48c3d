//! One reflector under every move at random, with policies that reloads keep changing.

use super::judge::Tally;
use super::listener::Changes;
use super::speaker::Speaker;
use super::world::{World, seeds};
use crate::config::CpOrfMatch;

impl World {
    /// Edits some policies, and says whether an import policy is among them. Neighbours often have the same.
    fn edit_policies(&mut self) -> bool {
        let (before, pes) =
            (self.speakers.iter().map(|it| it.filter.import.clone()).collect::<Vec<_>>(), self.speakers.len());
        for _ in 0..self.rng.usize(1..5) {
            let (pe, is_import) = (self.rng.usize(..pes), self.rng.u8(..5) < 2);
            let filter = &self.speakers[pe].filter;
            let mut policy = if is_import { filter.import.clone() } else { filter.export.clone() };
            policy.edit(&mut self.rng);
            for (other, speaker) in self.speakers.iter_mut().enumerate() {
                if other == pe || self.rng.u8(..4) == 0 {
                    *if is_import { &mut speaker.filter.import } else { &mut speaker.filter.export } = policy.clone();
                }
            }
        }
        !self.speakers.iter().map(|it| &it.filter.import).eq(&before)
    }

    /// From quiet, a reload sends what its dry run has said. Gives that, summed over the PEs.
    fn check_dry_run(&mut self) -> Changes {
        let (has_new_import, pe) = (self.edit_policies(), self.rng.usize(..self.speakers.len()));
        if self.rng.u8(..3) == 0 {
            let cp_orf_match = self.speakers[pe].filter.cp_orf_match;
            self.speakers[pe].draw_reloadable_settings(&mut self.rng);
            self.speakers[pe].filter.cp_orf_match = cp_orf_match;
        }
        let (foreseen, mut total) = (self.preview(), Changes::default());
        let mut tables = Vec::new();
        for listener in &mut self.listeners {
            tables.push(listener.as_ref().map(|listener| listener.table.clone()));
            if let Some(listener) = listener {
                listener.changes = Changes::default();
            }
        }
        self.reload();
        for _ in 0..self.rng.usize(..100) {
            self.step_at_random();
        }
        self.check();
        for ((listener, table), speaker) in self.listeners.iter().zip(tables).zip(&self.speakers) {
            let (Some(listener), Some(table)) = (listener, table) else { continue };
            // A preview takes the longest matches as they are.
            if has_new_import && speaker.has_pulled && speaker.filter.cp_orf_match == CpOrfMatch::Longest {
                continue;
            }
            let effects = foreseen.get(&listener.port.peer).cloned().unwrap_or_default();
            let Changes { gained, lost, changed } = listener.changes;
            let counts = [effects.gained.count, effects.lost.count, effects.changed.count];
            assert_eq!(counts, [gained, lost, changed], "{}: gained, lost and changed", listener.name);
            let gone = table.keys().filter(|path| !listener.table.contains_key(path)).count();
            assert_eq!(lost, gone as u64, "{}: a path was withdrawn, and came back", listener.name);
            // What an import policy changes is sent again, even if the export policy hides the change.
            // So is a pulled route to which a new export policy adds the Import RT that it has anyway.
            if !has_new_import && !speaker.has_pulled {
                let new = listener.table.iter().filter(|(path, route)| table.get(path) != Some(route)).count();
                assert_eq!(gained + changed, new as u64, "{}: more than the difference was sent", listener.name);
            }
            total = total + listener.changes;
        }
        total
    }
}

fn hold_policies_to_the_model(shards: usize) {
    let (seeds, mut tally, mut previewed) = (seeds(16), Tally::default(), Changes::default());
    for seed in (0..seeds).map(|seed| seed * 10 + shards as u64) {
        let mut world = World::new(seed, shards, |rng| (0..5).map(|pe| Speaker::random(pe, rng)).collect());
        for _ in 0..6 {
            let pace = world.rng.usize(1..12 * shards);
            for _ in 0..120 {
                if world.rng.u8(..15) == 0 {
                    world.edit_policies();
                    world.reload();
                }
                world.move_at_random();
                if seed % 20 < 10 && world.rng.u8(..15) == 0 {
                    world.hand_over_at_random();
                }
                for _ in 0..world.rng.usize(..pace) {
                    world.step_at_random();
                }
            }
            world.check();
            for _ in 0..4 {
                previewed = previewed + world.check_dry_run();
            }
        }
        tally += world.tally;
    }
    let Changes { gained, lost, changed } = previewed;
    assert!(gained.min(lost).min(changed) > 10 * seeds, "the reloads did too little to mean much: {previewed:?}");
    tally.assert_each_exceeds(seeds);
}

#[test]
fn policies_on_one_shard_agree_with_the_model() {
    hold_policies_to_the_model(1);
}

#[test]
fn policies_on_three_shards_agree_with_the_model() {
    hold_policies_to_the_model(3);
}
