//! The counts that a shard keeps as things change. Reading them costs the same at any table size.

use std::ops::AddAssign;

use crate::filter::PeerId;
use crate::rib::shard::in_family;
use crate::rib::{Shard, WalkStats};
use crate::wire::Family;

#[derive(Clone, Copy, Debug, Default)]
pub struct FamilyStats {
    pub routes: usize,
    pub paths: usize,
    pub rds: usize,
    pub attribute_sets: usize,
    pub walks: WalkStats,
    pub walks_running: usize,
}

/// What one peer has of one family.
#[derive(Clone, Copy, Debug, Default)]
pub struct Sending {
    pub sent: usize,
    pub backlog: usize,
    pub visited: u64,
}

impl AddAssign for Sending {
    fn add_assign(&mut self, other: Self) {
        self.sent += other.sent;
        self.backlog += other.backlog;
        self.visited += other.visited;
    }
}

impl Shard {
    pub fn stats(&self, family: Family) -> FamilyStats {
        in_family!((&) self.families, family, rib => FamilyStats {
            routes: rib.store.counts().routes,
            paths: rib.store.counts().paths,
            rds: rib.store.table_count(),
            attribute_sets: rib.store.counts().attribute_sets,
            walks: rib.export.walk_stats(),
            walks_running: rib.export.walks_running(),
        })
    }

    pub fn sending(&self, family: Family) -> impl Iterator<Item = (PeerId, Sending)> {
        in_family!((&) self.families, family, rib => &rib.export).receivers().map(|receiver| {
            let sending = Sending { sent: receiver.sent, backlog: receiver.owed, visited: receiver.visited };
            (receiver.recipient.peer, sending)
        })
    }
}
