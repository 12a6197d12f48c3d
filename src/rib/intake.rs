//! The limits on what one source may add, for the length of one batch.

use std::sync::atomic::Ordering::Relaxed;

use super::arena::TableId;
use super::store::Store;
use super::{Event, EventKind, Limit, Outbox, Source};
use crate::config::LimitAction;
use crate::filter::PeerId;
use crate::wire::{Family, PerFamily, RouteKey};

/// Further than this below its limit, a source's paths are counted once for a batch and not one by one.
const NEAR_LIMIT: u32 = 1 << 18;

pub struct Intake<'a> {
    pub peer: PeerId,
    pub source: &'a Source,
    is_near_limit: PerFamily<bool>,
    /// The change in the source's paths that the shared count does not show yet.
    unpublished: PerFamily<i32>,
    /// The source's paths in the table that it last added to.
    in_table: Option<(Family, TableId, u32)>,
}

impl<'a> Intake<'a> {
    pub fn new(peer: PeerId, source: &'a Source) -> Self {
        let room = |family| source.limits.routes[family].saturating_sub(source.received[family].load(Relaxed));
        let is_near_limit = PerFamily::from_fn(|family| room(family) < NEAR_LIMIT);
        Self { peer, source, is_near_limit, unpublished: PerFamily::default(), in_table: None }
    }

    /// Counts a further path in `table`, beside `siblings` of the same source in its route, unless it is refused.
    #[inline]
    pub fn admit<K: RouteKey>(
        &mut self,
        store: &Store<K>,
        table: TableId,
        siblings: usize,
        outbox: &mut Outbox,
    ) -> bool {
        let (family, limits) = (K::FAMILY, &self.source.limits);
        if siblings >= limits.paths_per_route.into() {
            self.exceed(family, Limit::PathsOfRoute, outbox);
            return false;
        }
        if limits.routes_per_rd.is_some_and(|limit| self.count_in(store, table) >= limit) {
            self.exceed(family, Limit::RoutesOfRd(store.tables[table].rd), outbox);
            return false;
        }
        if self.is_near_limit[family] {
            let (count, warns) = (&self.source.received[family], limits.action == LimitAction::Warn);
            let has_room = |paths| paths < limits.routes[family];
            let before = count.fetch_update(Relaxed, Relaxed, |paths| (warns || has_room(paths)).then_some(paths + 1));
            if !before.is_ok_and(has_room) {
                self.exceed(family, Limit::Routes, outbox);
            }
            if before.is_err() {
                return false;
            }
        } else {
            self.unpublished[family] += 1;
        }
        self.in_table.iter_mut().for_each(|(_, _, paths)| *paths += 1);
        true
    }

    #[inline]
    pub fn release(&mut self, family: Family) {
        if self.is_near_limit[family] {
            self.source.received[family].fetch_sub(1, Relaxed);
        } else {
            self.unpublished[family] -= 1;
        }
        self.in_table = None;
    }

    fn count_in<K: RouteKey>(&mut self, store: &Store<K>, table: TableId) -> u32 {
        self.in_table.take_if(|(family, other, _)| (*family, *other) != (K::FAMILY, table));
        let count =
            || store.bundles_from(self.peer, Some(table)).map(|id| store.bundles[id].members.len() as u32).sum();
        self.in_table.get_or_insert_with(|| (K::FAMILY, table, count())).2
    }

    #[cold]
    fn exceed(&self, family: Family, limit: Limit, outbox: &mut Outbox) {
        let (peer, session, revision) = (self.peer, self.source.session, self.source.revision);
        let event = |paths| Event { peer, session, kind: EventKind::Exceeded { family, limit, revision, paths } };
        if let Some(last) = outbox.events.last_mut()
            && let EventKind::Exceeded { paths, .. } = last.kind
            && *last == event(paths)
        {
            *last = event(paths + 1);
        } else {
            outbox.events.push(event(1));
        }
    }
}

impl Drop for Intake<'_> {
    fn drop(&mut self) {
        for (family, change) in self.unpublished.iter().filter(|(_, change)| **change != 0) {
            self.source.received[family].fetch_add(change.cast_unsigned(), Relaxed);
        }
    }
}
