//! A route and its paths. The usual route, with one path, is 16 octets for VPNv4.

use std::ops::Deref;

use smallvec::SmallVec;

use super::arena::{BundleId, PathListId};
use crate::wire::{Ipv4Key, RouteKey};

/// The id of a route's first path.
pub const FIRST_PATH_ID: u32 = 1;

#[derive(Debug)]
pub struct Route<K: RouteKey> {
    pub key: K,
    /// That of the path in [`State::One`].
    pub label: K::Label,
    pub state: State,
}

const _: () = assert!(size_of::<Option<Route<Ipv4Key>>>() == 16);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    /// Its id is [`FIRST_PATH_ID`].
    One(Place),
    Many(PathListId),
}

/// Where a path's class and attributes are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Place {
    pub bundle: BundleId,
    pub slot: u8,
    /// Void once the path is withdrawn.
    pub group: u8,
    pub status: Status,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Status {
    Fresh,
    /// Kept from before a restart or a refresh.
    Stale,
    /// Stale, and its source stopped answering.
    Lost,
    /// It is no part of the RIB any more, and only stays until no peer holds it.
    Withdrawn,
}

impl Place {
    #[inline]
    pub fn is_withdrawn(self) -> bool {
        self.status == Status::Withdrawn
    }

    #[inline]
    pub fn is_stale(self) -> bool {
        matches!(self.status, Status::Stale | Status::Lost)
    }

    /// What names the path, whatever its attributes and status.
    #[inline]
    pub fn address(self) -> (BundleId, u8) {
        (self.bundle, self.slot)
    }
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

/// A path in its bundle.
pub struct Member<'a, K: RouteKey> {
    pub key: &'a K,
    pub label: &'a K::Label,
    pub place: Place,
    pub id: u32,
}

/// Those of one bundle.
pub type Members<'a, K> = SmallVec<[Member<'a, K>; 256]>;
