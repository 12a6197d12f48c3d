//! The best few paths of a route, for peers with add-path.
//!
//! A second path is a backup only if it leads elsewhere, so a limited number are the best with different next hops.
//! And a peer cannot see that a path's source went silent, so such a path is offered only while no fresh one leads elsewhere.

use std::net::IpAddr;

use smallvec::SmallVec;

use super::{Path, Place, RouteId, Status, Store, Traits};
use crate::wire::RouteKey;

#[inline]
fn is_lost<K: RouteKey>(path: &Path<K>) -> bool {
    path.place.status == Status::Lost
}

impl<K: RouteKey> Store<K> {
    /// Of a route's usable paths, in their order. A `count` of `usize::MAX` is all of them.
    #[inline]
    pub fn best<'a>(&'a self, paths: &'a [Path<K>], count: usize) -> impl Iterator<Item = &'a Path<K>> {
        let (mut rest, mut seen) = (paths.iter(), SmallVec::<[Option<IpAddr>; 4]>::new());
        let takes_any = count == 1 || count == usize::MAX || paths.len() == 1;
        let next = move || {
            for path in rest.by_ref() {
                if self.is_eclipsed(path, paths) {
                    continue;
                }
                if takes_any {
                    return Some(path);
                }
                let next_hop = self.next_hop(path.place);
                if let Err(position) = seen.binary_search(&next_hop) {
                    seen.insert(position, next_hop);
                    return Some(path);
                }
            }
            None
        };
        std::iter::from_fn(next).take(count)
    }

    /// The lost paths of a route, each with whether it is among all of [`Self::best`].
    pub fn lost_paths(&self, route: RouteId) -> Vec<(Place, bool)> {
        let paths = self.paths(route);
        let ranks_lower = |traits: Traits| {
            [Traits::LONG_LIVED_STALE, Traits::ROUTE_FILTER, Traits::REJECTED].into_iter().any(|it| traits.has(it))
        };
        let last = paths.iter().rev().take_while(|path| is_lost(path) || ranks_lower(self.class(path).traits));
        last.filter(|path| is_lost(path)).map(|path| (path.place, !self.is_eclipsed(path, &paths))).collect()
    }

    #[inline]
    fn is_eclipsed(&self, path: &Path<K>, paths: &[Path<K>]) -> bool {
        let next_hop = |path: &Path<K>| self.next_hop(path.place);
        is_lost(path) && paths.iter().take_while(|it| !is_lost(it)).any(|fresh| next_hop(fresh) != next_hop(path))
    }

    /// Whether the usable path with this rank is among [`Self::best`].
    #[inline]
    pub fn is_among_best(&self, route: RouteId, rank: usize, count: usize) -> bool {
        if rank == 0 {
            return true;
        }
        let paths = self.paths(route);
        if count == usize::MAX {
            return !self.is_eclipsed(&paths[rank], &paths);
        }
        self.best(&paths[..=rank], count).any(|path| path.place == paths[rank].place)
    }
}
