//! A route and its paths. The usual route, with one path, is 16 octets for VPNv4.

use std::ops::Deref;

use super::arena::{BundleId, PathListId, TableId};
use crate::wire::{RouteKey, Vpnv4Key};

/// The id of a route's first path.
pub const FIRST_PATH_ID: u32 = 1;

#[derive(Debug)]
pub struct Route<K: RouteKey> {
    pub key: K,
    /// That of the path in [`State::One`].
    pub label: K::Label,
    pub state: State,
}

const _: () = assert!(size_of::<Route<Vpnv4Key>>() == 16);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    One(Place),
    Many(PathListId),
    /// No path. The route stays while some peer's backlog owes its withdrawal.
    Gone(TableId),
}

/// Where a path's class and attributes are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Place {
    pub bundle: BundleId,
    pub group: u8,
    /// Its index among the bundle's members.
    pub slot: u8,
    pub stale: bool,
}

#[derive(Clone, Debug)]
pub struct Path<K: RouteKey> {
    pub label: K::Label,
    pub place: Place,
    /// The path id that its source gave it; zero without add-path.
    pub received_id: u32,
    /// The path id that we give it: the lowest that was free in its route.
    pub id: u32,
}

impl<K: RouteKey> Path<K> {
    /// Whether a peer would be sent the same bytes for both.
    #[inline]
    pub fn looks_like(&self, other: &Self) -> bool {
        (self.place.bundle, self.place.group) == (other.place.bundle, other.place.group) && self.label == other.label
    }
}

/// The paths of a route, best first.
pub enum Paths<'a, K: RouteKey> {
    One([Path<K>; 1]),
    Others(&'a [Path<K>]),
}

impl<K: RouteKey> Deref for Paths<'_, K> {
    type Target = [Path<K>];

    #[inline]
    fn deref(&self) -> &[Path<K>] {
        match self {
            Self::One(path) => path,
            Self::Others(paths) => paths,
        }
    }
}
