//! Up to 256 paths of one class, and so with one audience, and the attributes among them.
//!
//! A path keeps its slot for as long as it is in the bundle, so a set of slots can say which paths a peer holds.

use smallvec::SmallVec;

use super::arena::{AttributesId, RouteId, TableId};
use super::attributes::AttributePool;
use super::class::Class;
use super::groups::{Groups, Set};
use super::patch::{self, SetBuffer};
use super::slots::Slots;
use crate::history::Seconds;
use crate::rib::batch::Expected;

/// A path's slot and its group then fit one octet each, and a bundle is one short step of a walk.
/// Tests take few, so that bundles fill up.
const CAPACITY: usize = if cfg!(test) { 4 } else { 256 };

const VACANT: RouteId = RouteId(u32::MAX);

#[derive(Debug)]
pub struct Bundle {
    pub class: Class,
    pub table: TableId,
    /// When its paths came, as `ages` keeps it.
    pub(super) since: Seconds,
    /// The route in each slot.
    routes: SmallVec<[RouteId; 4]>,
    pub(super) groups: Groups,
    /// The slots of withdrawn paths, which stay while some peer holds them.
    withdrawn: Option<Box<Slots>>,
    /// Those that are not withdrawn.
    paths: u16,
    vacant_slots: u16,
    /// The octets of its lists and attributes that its source is charged for.
    charged: u32,
}

const _: () = assert!(size_of::<Option<Bundle>>() == 96);

impl Bundle {
    pub(super) fn new(class: Class, table: TableId, expected: Expected) -> Self {
        let paths = expected.routes.min(CAPACITY);
        let routes = SmallVec::with_capacity(paths);
        let groups = Groups::with_room(expected.attribute_sets * paths / expected.routes.max(1));
        Self {
            class,
            table,
            since: Seconds::default(),
            routes,
            groups,
            withdrawn: None,
            paths: 0,
            vacant_slots: 0,
            charged: 0,
        }
    }

    /// Those that are not withdrawn.
    #[inline]
    pub fn paths(&self) -> usize {
        self.paths.into()
    }

    /// The slots of those paths.
    pub fn slots(&self) -> Slots {
        if self.vacant_slots == 0 {
            return Slots::below(self.routes.len()) - self.withdrawn();
        }
        let used = self.routes.iter().enumerate().filter(|(_, route)| **route != VACANT);
        used.map(|(slot, _)| slot as u8).collect::<Slots>() - self.withdrawn()
    }

    #[inline]
    pub fn withdrawn(&self) -> Slots {
        self.withdrawn.as_deref().copied().unwrap_or(Slots::NONE)
    }

    #[inline]
    pub fn route(&self, slot: u8) -> RouteId {
        self.routes[usize::from(slot)]
    }

    /// By slot.
    #[inline]
    pub(super) fn routes(&self) -> &[RouteId] {
        &self.routes
    }

    /// Every slot lies below it.
    #[inline]
    pub(super) fn capacity(&self) -> usize {
        self.routes.capacity()
    }

    /// One set, or a pair.
    #[inline]
    pub(super) fn set_of<'a>(&self, group: u8, pool: &'a AttributePool, room: &'a mut SetBuffer) -> &'a [u8] {
        let Set { base, patches } = self.groups.get(group);
        patch::apply(pool.get(base), patches, room)
    }

    /// The octets that its slots have outside it.
    #[inline]
    pub fn memory(&self) -> usize {
        if self.routes.spilled() { self.routes.capacity() * size_of::<RouteId>() } else { 0 }
    }

    /// The lists keep their size when paths go, and count for as long as any is left. Gives the change.
    #[inline]
    pub(super) fn recharge(&mut self) -> isize {
        let (before, now) =
            (self.charged, if self.paths > 0 { (self.memory() + self.groups.memory()) as u32 } else { 0 });
        self.charged = now;
        now as isize - before as isize
    }

    #[inline]
    pub(super) fn is_full(&self) -> bool {
        self.routes.len() == CAPACITY && self.vacant_slots == 0
    }

    pub(super) fn is_vacant(&self) -> bool {
        self.routes.len() == usize::from(self.vacant_slots)
    }

    #[inline]
    pub(super) fn join_group(&mut self, group: u8, paths: u16) {
        self.groups.join(group, paths);
        self.paths += paths;
    }

    /// Gives the base of the attributes, if they went with this path.
    #[inline]
    pub(super) fn leave_group(&mut self, group: u8) -> Option<AttributesId> {
        self.paths -= 1;
        self.groups.leave(group)
    }

    /// Gives back the room that it has for further paths.
    pub(super) fn shrink(&mut self) {
        self.groups.shrink();
        self.routes.shrink_to_fit();
    }

    /// The bundle is not full.
    #[inline(always)]
    pub(super) fn occupy(&mut self, route: RouteId) -> u8 {
        if self.vacant_slots > 0
            && let Some(slot) = self.routes.iter().position(|route| *route == VACANT)
        {
            self.routes[slot] = route;
            self.vacant_slots -= 1;
            return slot as u8;
        }
        let slot = self.routes.len();
        if slot == self.routes.capacity() {
            self.routes.reserve_exact(growth(slot));
        }
        self.routes.push(route);
        slot as u8
    }

    #[inline]
    pub(super) fn vacate(&mut self, slot: u8) {
        self.unmark_withdrawn(slot);
        self.routes[usize::from(slot)] = VACANT;
        self.vacant_slots += 1;
    }

    #[inline]
    pub(super) fn mark_withdrawn(&mut self, slot: u8) {
        self.withdrawn.get_or_insert_default().insert(slot);
    }

    #[inline]
    pub(super) fn unmark_withdrawn(&mut self, slot: u8) {
        let Some(withdrawn) = &mut self.withdrawn else { return };
        withdrawn.remove(slot);
        if withdrawn.is_empty() {
            self.withdrawn = None;
        }
    }
}

/// A full list grows by half, and never past [`CAPACITY`].
#[inline]
pub(super) fn growth(length: usize) -> usize {
    debug_assert!(length < CAPACITY);
    (length / 2).max(4).min(CAPACITY - length)
}
