//! Paths that share an audience, and the attributes among them.

use smallvec::SmallVec;

use super::arena::{RouteId, TableId};
use super::batch::Expected;
use crate::config::Role;
use crate::filter::PeerId;
use crate::wire::attribute::{code, community};
use crate::wire::{Family, Notes, RouteDistinguisher, RouteTarget, StoredAttributes};

/// A path's place and its group then fit one octet each, and a bundle is one short slice of a walk.
/// Tests take few, so that bundles fill up.
const CAPACITY: usize = if cfg!(test) { 4 } else { 256 };

/// Attributes up to this size fit 4,096 octets in every encoding, with any NLRI.
const ALWAYS_FITS: usize = 2048;

/// Everything about a path, apart from its prefix, that decides who is sent it.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Class {
    pub source: PeerId,
    pub role: Role,
    pub traits: Traits,
    pub rd: RouteDistinguisher,
    /// Sorted, each once.
    pub targets: SmallVec<[RouteTarget; 2]>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Traits(u8);

impl Traits {
    pub const ROUTE_FILTER: Self = Self(1);
    pub const NO_ADVERTISE: Self = Self(2);
    pub const NO_EXPORT: Self = Self(4);
    pub const LONG_LIVED_STALE: Self = Self(8);
    /// A VPNv4 route with an IPv6 next hop.
    pub const IPV6_NEXT_HOP: Self = Self(16);
    /// It may not fit a message.
    pub const LARGE: Self = Self(32);

    pub fn has(self, wanted: Self) -> bool {
        self.0 & wanted.0 != 0
    }

    fn set(&mut self, added: Self, condition: bool) {
        self.0 |= if condition { added.0 } else { 0 };
    }
}

impl Class {
    #[inline]
    pub fn of(
        family: Family,
        source: PeerId,
        role: Role,
        rd: RouteDistinguisher,
        stored: StoredAttributes<'_>,
    ) -> Self {
        let (mut traits, mut targets) = (Traits::default(), SmallVec::new());
        traits.set(Traits::ROUTE_FILTER, stored.notes().contains(Notes::ROUTE_FILTER));
        traits.set(Traits::IPV6_NEXT_HOP, family == Family::Vpnv4 && stored.next_hop().len() > 12);
        traits.set(Traits::LARGE, stored.bytes().len() > ALWAYS_FITS);
        for attribute in stored.iter() {
            match attribute.code {
                code::COMMUNITIES => attribute.words().for_each(|value| {
                    traits.set(Traits::NO_ADVERTISE, value == community::NO_ADVERTISE);
                    traits
                        .set(Traits::NO_EXPORT, matches!(value, community::NO_EXPORT | community::NO_EXPORT_SUBCONFED));
                    traits.set(Traits::LONG_LIVED_STALE, value == community::LLGR_STALE);
                }),
                code::EXTENDED_COMMUNITIES => {
                    attribute
                        .extended_communities()
                        .filter_map(RouteTarget::from_community)
                        .for_each(|rt| targets.push(rt));
                }
                _ => {}
            }
        }
        if targets.len() > 1 {
            targets.sort_unstable();
            targets.dedup();
        }
        Self { source, role, traits, rd, targets }
    }
}

/// One set of attributes. A free group has no paths and no bytes.
#[derive(Debug, Default)]
struct Group {
    bytes: Box<[u8]>,
    hash: u32,
    paths: u16,
}

#[derive(Debug)]
pub struct Bundle {
    pub class: Class,
    pub table: TableId,
    /// The route of each path. A free bundle has none.
    pub members: Vec<RouteId>,
    groups: Vec<Group>,
    free_groups: u16,
}

impl Bundle {
    pub fn new(class: Class, table: TableId, expected: Expected) -> Self {
        let paths = expected.routes.min(CAPACITY);
        let (members, groups) =
            (Vec::with_capacity(paths), Vec::with_capacity(expected.attribute_sets * paths / expected.routes.max(1)));
        Self { class, table, members, groups, free_groups: 0 }
    }

    pub fn is_full(&self) -> bool {
        self.members.len() == CAPACITY
    }

    #[inline]
    pub fn attributes(&self, group: u8) -> StoredAttributes<'_> {
        StoredAttributes::new(&self.groups[usize::from(group)].bytes)
    }

    /// The octets of its lists, apart from the attributes' own.
    pub fn memory(&self) -> usize {
        self.members.capacity() * size_of::<RouteId>() + self.groups.capacity() * size_of::<Group>()
    }

    #[inline]
    pub fn find_group(&self, bytes: &[u8], hash: u32) -> Option<u8> {
        self.groups.iter().position(|group| group.hash == hash && *group.bytes == *bytes).map(|group| group as u8)
    }

    /// The bundle is not full, and a path joins the group at once.
    #[inline]
    pub fn add_group(&mut self, bytes: &[u8], hash: u32) -> u8 {
        let group = Group { bytes: bytes.into(), hash, paths: 0 };
        let free = (self.free_groups > 0).then(|| self.groups.iter().position(|group| group.paths == 0)).flatten();
        let Some(free) = free else {
            push_within_capacity(&mut self.groups, group);
            return (self.groups.len() - 1) as u8;
        };
        self.groups[free] = group;
        self.free_groups -= 1;
        free as u8
    }

    /// Gives the new path's slot.
    #[inline]
    pub fn join(&mut self, route: RouteId, group: u8) -> u8 {
        self.groups[usize::from(group)].paths += 1;
        push_within_capacity(&mut self.members, route);
        (self.members.len() - 1) as u8
    }

    /// The last member moves into `slot`. Gives the size of the attributes, if they went with this path.
    #[inline]
    pub fn leave(&mut self, slot: u8, group: u8) -> Option<usize> {
        self.members.swap_remove(slot.into());
        if self.members.len() <= self.members.capacity() / 8 {
            self.members.shrink_to(2 * self.members.len());
        }
        let group = &mut self.groups[usize::from(group)];
        group.paths -= 1;
        let freed = (group.paths == 0).then(|| std::mem::take(group).bytes.len())?;
        self.free_groups += 1;
        if self.members.is_empty() {
            (self.groups, self.free_groups) = (Vec::new(), 0);
        }
        Some(freed)
    }
}

/// Grows a list by half, and never past [`CAPACITY`].
#[inline]
fn push_within_capacity<T>(list: &mut Vec<T>, value: T) {
    if list.len() == list.capacity() {
        list.reserve_exact((list.len() / 2).max(4).min(CAPACITY - list.len()));
    }
    list.push(value);
}
