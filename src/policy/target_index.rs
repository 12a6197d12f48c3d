//! The terms of a long chain by the RTs that they require.

use std::sync::Arc;

use smallvec::SmallVec;

use super::chain::Position;
use super::values::Range;
use super::{Field, Term};

/// Fewer terms are as quickly tried one by one.
const WORTHWHILE: usize = 16;
/// A term with more ranges is left out, as each chain would copy them.
const MOST_RANGES: usize = 16;
/// A term with a wider range is left out, as a lookup passes over all the entries that a range spans.
const WIDEST: u128 = 4096;

struct Entry {
    first: u64,
    last: u64,
    /// The highest `last` up to here.
    reach: u64,
    term: Position,
}

pub struct TargetIndex {
    /// By ascending `first`.
    entries: Vec<Entry>,
    /// The terms that are tried for every route.
    others: Vec<Position>,
}

impl TargetIndex {
    pub fn new(terms: &[Arc<Term>]) -> Option<Self> {
        let is_narrow = |it: &&[Range]| it.len() <= MOST_RANGES && it.iter().all(|it| it.last - it.first < WIDEST);
        let (mut entries, mut others) = (Vec::new(), Vec::new());
        for (term, position) in terms.iter().zip(0..=Position::MAX) {
            let Some(ranges) = term.required(Field::RouteTarget).filter(is_narrow) else {
                others.push(position);
                continue;
            };
            let entry = |it: &Range| Entry { first: it.first as u64, last: it.last as u64, reach: 0, term: position };
            entries.extend(ranges.iter().map(entry));
        }
        entries.sort_unstable_by_key(|entry| entry.first);
        let mut reach = 0;
        for entry in &mut entries {
            reach = entry.last.max(reach);
            entry.reach = reach;
        }
        (terms.len() - others.len() >= WORTHWHILE).then_some(Self { entries, others })
    }

    /// In order, the terms that can match a route with these extended communities.
    pub fn candidates(&self, communities: impl Iterator<Item = u64>) -> impl Iterator<Item = Position> {
        let mut named = SmallVec::<[Position; 32]>::new();
        for community in communities {
            let begun = &self.entries[..self.entries.partition_point(|entry| entry.first <= community)];
            let near = begun.iter().rev().take_while(|entry| entry.reach >= community);
            named.extend(near.filter(|entry| entry.last >= community).map(|entry| entry.term));
        }
        // Descending, so that they come off the end.
        named.sort_unstable_by(|a, b| b.cmp(a));
        named.dedup();
        let mut others = self.others.iter().copied().peekable();
        std::iter::from_fn(move || {
            others.next_if(|other| named.last().is_none_or(|next| other < next)).or_else(|| named.pop())
        })
    }
}
