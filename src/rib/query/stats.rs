//! The counts that a shard keeps as things change. Reading them costs the same at any table size.

use std::ops::AddAssign;

use crate::filter::PeerId;
use crate::rib::any_family::with_rib;
use crate::rib::{Shard, TableName, WalkStats};
use crate::wire::Family;

#[derive(Clone, Copy, Debug, Default)]
pub struct FamilyStats {
    pub routes: usize,
    pub paths: usize,
    pub rejected: usize,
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
    /// Of each family that some peer has used.
    pub fn stats(&self) -> impl Iterator<Item = (Family, FamilyStats)> {
        self.families.iter().map(|(family, any)| {
            let stats = with_rib!(any, rib => FamilyStats {
                routes: rib.store.counts().routes,
                paths: rib.store.counts().paths,
                rejected: rib.store.counts().rejected,
                rds: if family.has_rd() { rib.store.table_count() } else { 0 },
                attribute_sets: rib.store.counts().attribute_sets,
                walks: rib.export.walk_stats(),
                walks_running: rib.export.walks_running(),
            });
            (family, stats)
        })
    }

    pub fn sending(&self) -> impl Iterator<Item = (PeerId, Family, Sending)> {
        self.families.iter().flat_map(|(family, any)| {
            with_rib!(any, rib => &rib.export).receivers().map(move |receiver| {
                let sending = Sending { sent: receiver.sent, backlog: receiver.owed, visited: receiver.visited };
                (receiver.recipient.peer, family, sending)
            })
        })
    }

    /// The tables that are spread, as far as it has heard. It is the first to hear of those whose home it is.
    pub fn spread_tables(&self) -> impl Iterator<Item = TableName> {
        self.spreads.tables()
    }
}
