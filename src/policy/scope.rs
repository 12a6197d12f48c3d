//! The routes for which a change of policy can matter.

use super::{Chain, Field, Term};
use crate::wire::{RouteDistinguisher, RtPrefix};

/// A change that names more RDs, or more prefixes of RTs, counts as one of every route.
const MOST_NAMED: usize = 1 << 18;

/// The routes that enter the chain with one of these RTs, and those under one of these RDs.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Scope {
    pub is_everything: bool,
    pub targets: Vec<RtPrefix>,
    pub rds: Vec<RouteDistinguisher>,
}

impl Scope {
    /// Adds all that the term can match.
    fn add(&mut self, term: &Term) {
        if let Some(ranges) = term.required_targets() {
            let room = MOST_NAMED + 1 - self.targets.len();
            self.targets.extend(ranges.flat_map(|range| range.prefixes()).take(room));
        } else if let Some(ranges) = term.required(Field::Rd) {
            let (rds, room) = (ranges.iter().flat_map(|it| it.first..=it.last), MOST_NAMED + 1 - self.rds.len());
            self.rds.extend(rds.map(|rd| RouteDistinguisher(rd as u64)).take(room));
        } else {
            self.is_everything = true;
        }
        self.is_everything |= self.targets.len().max(self.rds.len()) > MOST_NAMED;
    }
}

/// Outside it, two chains give every route the same result.
///
/// It is what the terms match that are not in a common subsequence of the two. Any such subsequence is right, and the
/// greedy one is the longest for the usual edits.
pub fn changed_scope(old: Option<&Chain>, new: Option<&Chain>) -> Scope {
    let mut scope = Scope::default();
    if old.map(Chain::fingerprint) == new.map(Chain::fingerprint) {
        return scope;
    }
    let (old_terms, new_terms) = (old.map_or(&[][..], Chain::terms), new.map_or(&[][..], Chain::terms));
    let distance = |chain: Option<&Chain>, term, from| chain?.distance_to(term, from);
    let (mut in_old, mut in_new) = (0, 0);
    while !scope.is_everything {
        let is_dropped = match (old_terms.get(in_old), new_terms.get(in_new)) {
            (None, None) => break,
            (Some(was), Some(is)) if was.fingerprint() == is.fingerprint() => {
                (in_old, in_new) = (in_old + 1, in_new + 1);
                continue;
            }
            // The term that comes back later, or never, is the one that moved.
            (Some(was), Some(is)) => {
                distance(new, was, in_new).unwrap_or(usize::MAX) >= distance(old, is, in_old).unwrap_or(usize::MAX)
            }
            (was, _) => was.is_some(),
        };
        if is_dropped {
            scope.add(&old_terms[in_old]);
            in_old += 1;
        } else {
            scope.add(&new_terms[in_new]);
            in_new += 1;
        }
    }
    if scope.is_everything {
        return Scope { is_everything: true, ..Scope::default() };
    }
    scope.targets.sort_unstable();
    scope.targets.dedup();
    scope.rds.sort_unstable();
    scope.rds.dedup();
    scope
}
