//! The limits on what one source may add, for the length of one batch.

use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use foldhash::HashMap;

use super::spread::Spreads;
use super::store::Store;
use super::{Event, EventKind, Limit, Outbox, Source, TableName};
use crate::config::LimitAction;
use crate::filter::PeerId;
use crate::wire::{Family, RouteDistinguisher, RouteKey};

/// Further than this below its limit, a source's paths are counted once for a batch and not one by one.
const NEAR_LIMIT: u32 = 1 << 18;

/// The paths of one source under each RD. An RD is entered when `max-routes-per-rd` first asks for it.
pub type PathsByRd = HashMap<TableName, u32>;

pub struct Intake<'a> {
    pub peer: PeerId,
    pub source: &'a Source,
    by_rd: &'a mut PathsByRd,
    spreads: &'a Spreads,
    /// The table whose paths come and go. The next four fields are of that one.
    table: TableName,
    is_near_limit: bool,
    limit_for_rd: Option<u32>,
    /// The source's paths in all its parts, if it is spread.
    in_all_parts: Option<Arc<AtomicU32>>,
    /// The changes in the source's paths that the shared counts do not show yet, for the family and for the table.
    unpublished: (i32, i32),
    /// The octets that it had left at the start, and those that it has caused since.
    room: i64,
    charged: i64,
}

impl<'a> Intake<'a> {
    pub(super) fn new(peer: PeerId, source: &'a Source, by_rd: &'a mut PathsByRd, spreads: &'a Spreads) -> Self {
        Self {
            peer,
            source,
            by_rd,
            spreads,
            // No shard has this one.
            table: (Family::Rtc, RouteDistinguisher::default()),
            is_near_limit: false,
            limit_for_rd: None,
            in_all_parts: None,
            unpublished: (0, 0),
            room: source.limits.memory as i64 - source.memory.octets() as i64,
            charged: 0,
        }
    }

    /// Comes before the paths of a table are admitted or released.
    #[inline]
    pub fn enter(&mut self, table @ (family, _): TableName) {
        if table == self.table {
            return;
        }
        self.publish_table();
        if family != self.table.0 {
            self.publish_family();
            let (limits, received) = (&self.source.limits, self.source.received[family].load(Relaxed));
            self.is_near_limit = limits.routes[family].saturating_sub(received) < NEAR_LIMIT;
            self.limit_for_rd = limits.routes_per_rd.filter(|_| family.has_rd());
        }
        self.table = table;
        self.in_all_parts = self.spreads.get(table).map(|spread| spread.paths_of(self.peer));
    }

    fn publish_family(&mut self) {
        self.source.received[self.table.0].fetch_add(self.unpublished.0.cast_unsigned(), Relaxed);
        self.unpublished.0 = 0;
    }

    #[inline]
    fn publish_table(&mut self) {
        if let Some(paths) = &self.in_all_parts {
            paths.fetch_add(self.unpublished.1.cast_unsigned(), Relaxed);
        }
        self.unpublished.1 = 0;
    }

    #[inline]
    pub fn charge(&mut self, octets: i64) {
        self.charged += octets;
    }

    /// Whether a path may take the place of another.
    #[inline]
    pub fn admit_replacement(&self, outbox: &mut Outbox) -> bool {
        if self.charged >= self.room {
            self.exceed(Limit::Memory, outbox);
        }
        self.charged < self.room
    }

    /// Counts a further path, beside `siblings` of the same source in its route, unless it is refused.
    #[inline]
    pub fn admit<K: RouteKey>(&mut self, store: &Store<K>, siblings: usize, outbox: &mut Outbox) -> bool {
        if siblings >= self.source.limits.paths_per_route.into() {
            self.exceed(Limit::PathsOfRoute, outbox);
            return false;
        }
        let has_room_in_rd = self.count_in_rd(store);
        if !has_room_in_rd {
            self.exceed(Limit::RoutesOfRd(self.table.1), outbox);
            return false;
        }
        let is_admitted = self.admit_replacement(outbox) && self.count_in_family(outbox);
        if !is_admitted {
            self.release_in_rd();
        }
        is_admitted
    }

    /// Whether the first paths of some hundred further routes may be counted afterwards, by [`Self::admit_many`].
    #[inline]
    pub fn is_far_from_limits(&self) -> bool {
        !self.is_near_limit && self.limit_for_rd.is_none() && self.charged < self.room
    }

    #[inline]
    pub fn admit_many(&mut self, paths: u16) {
        self.unpublished.0 += i32::from(paths);
        self.unpublished.1 += i32::from(paths);
    }

    #[inline]
    pub fn release(&mut self) {
        if self.is_near_limit {
            self.source.received[self.table.0].fetch_sub(1, Relaxed);
        } else {
            self.unpublished.0 -= 1;
        }
        self.release_in_rd();
    }

    /// Counts a path towards `max-routes`, unless that refuses it.
    #[inline]
    fn count_in_family(&mut self, outbox: &mut Outbox) -> bool {
        if !self.is_near_limit {
            self.unpublished.0 += 1;
            return true;
        }
        let (family, limits) = (self.table.0, &self.source.limits);
        let (has_room, warns) = (|paths| paths < limits.routes[family], limits.action == LimitAction::Warn);
        let count = &self.source.received[family];
        let before = count.fetch_update(Relaxed, Relaxed, |paths| (warns || has_room(paths)).then_some(paths + 1));
        if !before.is_ok_and(has_room) {
            self.exceed(Limit::Routes, outbox);
        }
        before.is_ok()
    }

    /// Counts a path towards `max-routes-per-rd`, unless that refuses it.
    #[inline]
    fn count_in_rd<K: RouteKey>(&mut self, store: &Store<K>) -> bool {
        let Some(limit) = self.limit_for_rd else {
            self.unpublished.1 += 1;
            return true;
        };
        if let Some(paths) = &self.in_all_parts {
            return paths.fetch_update(Relaxed, Relaxed, |paths| (paths < limit).then_some(paths + 1)).is_ok();
        }
        let paths = self.by_rd.entry(self.table).or_insert_with(|| {
            let bundles = store.table_of(self.table.1).map(|table| store.bundles_in_table_from(table, self.peer));
            bundles.into_iter().flatten().map(|bundle| store.paths_in(bundle) as u32).sum()
        });
        let has_room = *paths < limit;
        *paths += u32::from(has_room);
        has_room
    }

    #[inline]
    fn release_in_rd(&mut self) {
        match (self.limit_for_rd, &self.in_all_parts) {
            (None, _) => self.unpublished.1 -= 1,
            (Some(_), Some(paths)) => {
                paths.fetch_sub(1, Relaxed);
            }
            (Some(_), None) => match self.by_rd.get_mut(&self.table) {
                Some(paths @ 2..) => *paths -= 1,
                _ => {
                    self.by_rd.remove(&self.table);
                }
            },
        }
    }

    #[cold]
    fn exceed(&self, limit: Limit, outbox: &mut Outbox) {
        let (peer, family, session, revision) = (self.peer, self.table.0, self.source.session, self.source.revision);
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
        self.publish_family();
        self.publish_table();
        self.source.memory.add(self.charged);
        if self.by_rd.len() < self.by_rd.capacity() / 8 {
            self.by_rd.shrink_to_fit();
        }
    }
}
