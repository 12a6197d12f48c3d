//! The memory of a shard by structure.

use std::collections::BTreeMap;

use super::{Question, SLICE, Structure};
use crate::rib::Shard;
use crate::rib::any_family::with_rib;

/// One measurement on its way through one shard.
#[derive(Debug, Default)]
pub struct Measuring {
    /// The ids from here on are still to be measured, in every arena.
    from: u32,
    is_done: bool,
    pub octets: BTreeMap<Structure, usize>,
}

impl Question for Measuring {
    fn is_done(&self) -> bool {
        self.is_done
    }

    fn advance(&mut self, shard: &Shard) {
        let (ids, mut end) = (self.from..self.from.saturating_add(SLICE as u32), 0);
        let mut add = |structure, octets| *self.octets.entry(structure).or_default() += octets;
        if ids.start == 0 {
            add(Structure::RdTables, shard.spreads.memory());
            add(Structure::History, shard.outbox.journal.history.octets());
        }
        for any in shard.families.values() {
            with_rib!(any, rib => {
                rib.store.measure(ids.clone(), &mut add);
                rib.export.measure(ids.clone(), &mut add);
                end = end.max(rib.store.measured_end());
            });
        }
        (self.from, self.is_done) = (ids.end, end <= ids.end);
    }
}
