//! The limits on what one source may add, for the length of one batch.

use std::sync::atomic::Ordering::Relaxed;

use foldhash::HashMap;

use super::store::Store;
use super::{Event, EventKind, Limit, Outbox, Source};
use crate::config::LimitAction;
use crate::filter::PeerId;
use crate::wire::{Family, PerFamily, RouteDistinguisher, RouteKey};

/// Further than this below its limit, a source's paths are counted once for a batch and not one by one.
const NEAR_LIMIT: u32 = 1 << 18;

/// The paths of one source under each RD. An RD is entered when `max-routes-per-rd` first asks for it.
pub type PathsByRd = HashMap<(Family, RouteDistinguisher), u32>;

pub struct Intake<'a> {
    pub peer: PeerId,
    pub source: &'a Source,
    by_rd: &'a mut PathsByRd,
    is_near_limit: PerFamily<bool>,
    /// The change in the source's paths that the shared count does not show yet.
    unpublished: PerFamily<i32>,
    /// The octets that it had left at the start, and those that it has caused since.
    room: i64,
    charged: i64,
}

impl<'a> Intake<'a> {
    pub fn new(peer: PeerId, source: &'a Source, by_rd: &'a mut PathsByRd) -> Self {
        let room = |family| source.limits.routes[family].saturating_sub(source.received[family].load(Relaxed));
        let is_near_limit = PerFamily::from_fn(|family| room(family) < NEAR_LIMIT);
        let room = source.limits.memory as i64 - source.memory.octets() as i64;
        Self { peer, source, by_rd, is_near_limit, unpublished: PerFamily::default(), room, charged: 0 }
    }

    #[inline]
    pub fn charge(&mut self, octets: i64) {
        self.charged += octets;
    }

    /// Whether a path may take the place of another.
    #[inline]
    pub fn admit_replacement(&self, family: Family, outbox: &mut Outbox) -> bool {
        if self.charged >= self.room {
            self.exceed(family, Limit::Memory, outbox);
        }
        self.charged < self.room
    }

    /// Counts a further path, beside `siblings` of the same source in its route, unless it is refused.
    #[inline]
    pub fn admit<K: RouteKey>(
        &mut self,
        store: &Store<K>,
        rd: RouteDistinguisher,
        siblings: usize,
        outbox: &mut Outbox,
    ) -> bool {
        let (family, limits) = (K::FAMILY, &self.source.limits);
        let in_rd = if limits.routes_per_rd.is_some() { self.paths_under(rd, store) } else { 0 };
        let passed = match limits.routes_per_rd {
            _ if siblings >= limits.paths_per_route.into() => Some(Limit::PathsOfRoute),
            Some(limit) if in_rd >= limit => Some(Limit::RoutesOfRd(rd)),
            _ if self.charged >= self.room => Some(Limit::Memory),
            _ => None,
        };
        if let Some(limit) = passed {
            self.exceed(family, limit, outbox);
            return false;
        }
        let is_counted = self.count(family, outbox);
        if is_counted && limits.routes_per_rd.is_some() {
            self.by_rd.insert((family, rd), in_rd + 1);
        }
        is_counted
    }

    #[inline]
    pub fn release(&mut self, family: Family, rd: RouteDistinguisher) {
        if self.is_near_limit[family] {
            self.source.received[family].fetch_sub(1, Relaxed);
        } else {
            self.unpublished[family] -= 1;
        }
        match self.by_rd.get_mut(&(family, rd)) {
            Some(paths @ 2..) => *paths -= 1,
            Some(_) => {
                self.by_rd.remove(&(family, rd));
            }
            None => {}
        }
    }

    /// Counts a path towards `max-routes`, unless that refuses it.
    #[inline]
    fn count(&mut self, family: Family, outbox: &mut Outbox) -> bool {
        if !self.is_near_limit[family] {
            self.unpublished[family] += 1;
            return true;
        }
        let (count, limits) = (&self.source.received[family], &self.source.limits);
        let (has_room, warns) = (|paths| paths < limits.routes[family], limits.action == LimitAction::Warn);
        let before = count.fetch_update(Relaxed, Relaxed, |paths| (warns || has_room(paths)).then_some(paths + 1));
        if !before.is_ok_and(has_room) {
            self.exceed(family, Limit::Routes, outbox);
        }
        before.is_ok()
    }

    fn paths_under<K: RouteKey>(&mut self, rd: RouteDistinguisher, store: &Store<K>) -> u32 {
        if let Some(paths) = self.by_rd.get(&(K::FAMILY, rd)) {
            return *paths;
        }
        let Some(table) = store.table_of(rd) else { return 0 };
        let paths = store.bundles_from(self.peer, Some(table)).map(|bundle| store.paths_in(bundle) as u32).sum();
        if paths > 0 {
            self.by_rd.insert((K::FAMILY, rd), paths);
        }
        paths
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
        self.source.memory.add(self.charged);
        if self.by_rd.len() < self.by_rd.capacity() / 8 {
            self.by_rd.shrink_to_fit();
        }
    }
}
