//! What one peer is owed, as bits. However often a route changes, it is owed once.

use std::collections::BTreeMap;

use roaring::RoaringBitmap;

use super::arena::{Column, RouteId};

/// Announcements go out first, so that a path is replaced before its like is withdrawn.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Debt {
    /// The peer does not hold it.
    Announce,
    Replace,
    Withdraw,
}

impl Debt {
    /// What a peer is owed that holds a path or not, and that should hold it or not.
    #[inline]
    pub fn between(holds: bool, should_hold: bool) -> Option<Self> {
        match (holds, should_hold) {
            (false, false) => None,
            (false, true) => Some(Self::Announce),
            (true, true) => Some(Self::Replace),
            (true, false) => Some(Self::Withdraw),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Owed {
    pub debt: Debt,
    /// Zero for a peer without add-path: whichever path is best.
    pub path_id: u32,
    pub route: RouteId,
}

/// For each route, how many withdrawals are owed to anyone. Its key must last until they have gone out.
#[derive(Default)]
pub struct Pins {
    counts: Column<RouteId>,
}

impl Pins {
    pub fn memory(&self) -> usize {
        self.counts.memory()
    }

    #[inline]
    pub fn holds(&self, route: RouteId) -> bool {
        self.counts.get(route) > 0
    }

    fn pin(&mut self, route: RouteId) {
        self.counts.set(route, self.counts.get(route) + 1);
    }

    /// Says whether that was the last pin.
    pub fn unpin(&mut self, route: RouteId) -> bool {
        let left = self.counts.get(route) - 1;
        self.counts.set(route, left);
        left == 0
    }
}

#[derive(Debug, Default)]
pub struct Backlog {
    /// None is empty.
    routes: BTreeMap<(Debt, u32), RoaringBitmap>,
    len: usize,
    /// Draining goes round, so that no route starves under churn.
    cursor: Option<Owed>,
    rounds: u64,
}

impl Backlog {
    pub fn len(&self) -> usize {
        self.len
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub fn memory(&self) -> usize {
        self.routes.values().map(RoaringBitmap::serialized_size).sum()
    }

    /// How often draining has reached the end. Two rounds from now, all that is here has gone out.
    pub fn rounds(&self) -> u64 {
        self.rounds
    }

    pub fn debt(&self, route: RouteId, path_id: u32) -> Option<Debt> {
        let has = |debt: &Debt| self.routes.get(&(*debt, path_id)).is_some_and(|routes| routes.contains(route.0));
        [Debt::Announce, Debt::Replace, Debt::Withdraw].into_iter().find(has)
    }

    /// Adds a change that a peer in step would be sent, and merges it with what is already owed.
    pub fn note(&mut self, change: Owed, pins: &mut Pins) {
        let Owed { path_id, route, .. } = change;
        let earlier = self.debt(route, path_id);
        let holds = earlier.unwrap_or(change.debt) != Debt::Announce;
        let debt = Debt::between(holds, change.debt != Debt::Withdraw);
        if debt == earlier {
            return;
        }
        if let Some(earlier) = earlier {
            self.remove(earlier, path_id, |routes| _ = routes.remove(route.0));
            self.len -= 1;
        }
        if let Some(debt) = debt {
            self.routes.entry((debt, path_id)).or_default().insert(route.0);
            self.len += 1;
        }
        if debt == Some(Debt::Withdraw) {
            pins.pin(route);
        } else if earlier == Some(Debt::Withdraw) {
            pins.unpin(route);
        }
    }

    /// Moves up to `most` into `taken`, and stops at the end of a round. The caller unpins the withdrawals.
    pub fn take(&mut self, most: usize, taken: &mut Vec<Owed>) {
        while taken.len() < most {
            let from = self.cursor.unwrap_or(Owed { debt: Debt::Announce, path_id: 0, route: RouteId(0) });
            let next = self.routes.range((from.debt, from.path_id)..).find_map(|(&(debt, path_id), routes)| {
                let first = if (debt, path_id) == (from.debt, from.path_id) { from.route.0 } else { 0 };
                routes.range(first..).next().map(|first| (debt, path_id, routes.range(first..)))
            });
            let Some((debt, path_id, routes)) = next else {
                (self.cursor, self.rounds) = (None, self.rounds + 1);
                if taken.is_empty() && !self.is_empty() {
                    continue;
                }
                return;
            };
            let start = taken.len();
            taken.extend(routes.take(most - start).map(|route| Owed { debt, path_id, route: RouteId(route) }));
            let (first, last) = (taken[start].route.0, taken[taken.len() - 1].route.0);
            self.remove(debt, path_id, |routes| _ = routes.remove_range(first..=last));
            self.len -= taken.len() - start;
            self.cursor = Some(Owed { debt, path_id, route: RouteId(last + 1) });
        }
    }

    /// The route of each withdrawal that is owed.
    pub fn into_pinned(mut self) -> impl Iterator<Item = RouteId> {
        self.routes.split_off(&(Debt::Withdraw, 0)).into_values().flatten().map(RouteId)
    }

    fn remove(&mut self, debt: Debt, path_id: u32, remove: impl FnOnce(&mut RoaringBitmap)) {
        if let std::collections::btree_map::Entry::Occupied(mut routes) = self.routes.entry((debt, path_id)) {
            remove(routes.get_mut());
            if routes.get().is_empty() {
                routes.remove();
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn changes_to_one_route_merge_into_what_the_peer_lacks() {
        use Debt::*;
        let cases: [(&[Debt], _); 4] = [
            (&[Announce, Replace], Some(Announce)),
            (&[Announce, Withdraw], None),
            (&[Withdraw, Announce], Some(Replace)),
            (&[Withdraw, Announce, Withdraw], Some(Withdraw)),
        ];
        for (changes, left) in cases {
            let (mut backlog, mut pins, route) = (Backlog::default(), Pins::default(), RouteId(7));
            changes.iter().for_each(|&debt| backlog.note(Owed { debt, path_id: 0, route }, &mut pins));
            assert_eq!((backlog.debt(route, 0), pins.holds(route)), (left, left == Some(Withdraw)), "{changes:?}");
            assert_eq!(backlog.len(), usize::from(left.is_some()));
        }
    }
}
