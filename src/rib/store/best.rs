//! The best few paths of a route, for peers with add-path.
//!
//! A second path is a backup only if it leads elsewhere, so a limited number are the best with different next hops.

use std::net::IpAddr;

use smallvec::SmallVec;

use super::{Path, RouteId, Store};
use crate::wire::RouteKey;

impl<K: RouteKey> Store<K> {
    /// Of a route's usable paths, in their order. A `count` of `usize::MAX` is all of them.
    #[inline]
    pub fn best<'a>(&'a self, paths: &'a [Path<K>], count: usize) -> impl Iterator<Item = &'a Path<K>> {
        let (mut rest, mut seen) = (paths.iter(), SmallVec::<[Option<IpAddr>; 4]>::new());
        let takes_any = count == 1 || count == usize::MAX || paths.len() == 1;
        let next = move || {
            for path in rest.by_ref() {
                if takes_any {
                    return Some(path);
                }
                let next_hop = self.attributes(path.place).next_hop_address();
                if let Err(position) = seen.binary_search(&next_hop) {
                    seen.insert(position, next_hop);
                    return Some(path);
                }
            }
            None
        };
        std::iter::from_fn(next).take(count)
    }

    /// Whether the usable path with this rank is among [`Self::best`].
    #[inline]
    pub fn is_among_best(&self, route: RouteId, rank: usize, count: usize) -> bool {
        if rank == 0 || count == usize::MAX {
            return true;
        }
        let paths = self.paths(route);
        self.best(&paths[..=rank], count).any(|path| path.place == paths[rank].place)
    }
}
