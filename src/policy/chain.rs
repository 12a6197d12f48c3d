//! A neighbour's policies in one direction, as one list of terms.

use std::fmt;
use std::sync::{Arc, OnceLock};

use super::target_index::TargetIndex;
use super::{Fingerprint, Policy, Term};
use crate::wire::{RouteTarget, RtRange};

/// The place of a term in its chain.
pub(super) type Position = u16;
pub const MAX_TERMS: usize = Position::MAX as usize;

/// A term that can put RTs on a route.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AddedTargets {
    pub added: Vec<RouteTarget>,
    /// The route came with one of these. `None` if it may have come with any RTs, or with none.
    pub from: Option<Vec<RtRange>>,
}

pub struct Chain {
    names: Vec<String>,
    /// How many terms each policy has.
    lengths: Vec<usize>,
    pub(super) terms: Vec<Arc<Term>>,
    pub(super) by_target: Option<TargetIndex>,
    fingerprint: Fingerprint,
    alters_audience: bool,
    alters_targets: bool,
    sets_next_hop: bool,
    /// Many chains are never asked for it.
    by_fingerprint: OnceLock<Vec<(Fingerprint, usize)>>,
}

impl Chain {
    /// The policies have at most [`MAX_TERMS`] terms together.
    pub fn new(policies: &[Arc<Policy>]) -> Self {
        let terms: Vec<_> = policies.iter().flat_map(|policy| &policy.terms).cloned().collect();
        assert!(terms.len() <= MAX_TERMS);
        let actions = || terms.iter().filter_map(|term| term.actions.as_ref());
        Self {
            names: policies.iter().map(|policy| policy.name.clone()).collect(),
            lengths: policies.iter().map(|policy| policy.terms.len()).collect(),
            by_target: TargetIndex::new(&terms),
            fingerprint: Fingerprint::of(&terms.iter().map(|term| term.fingerprint()).collect::<Vec<_>>()),
            alters_audience: actions().any(|actions| actions.alters_audience()),
            alters_targets: actions().any(|actions| actions.alters_targets()),
            sets_next_hop: actions().any(|actions| actions.next_hop.is_some()),
            by_fingerprint: OnceLock::new(),
            terms,
        }
    }

    pub fn fingerprint(&self) -> Fingerprint {
        self.fingerprint
    }

    pub fn names(&self) -> &[String] {
        &self.names
    }

    pub fn terms(&self) -> &[Arc<Term>] {
        &self.terms
    }

    pub fn added_targets(&self) -> impl Iterator<Item = AddedTargets> {
        self.terms.iter().filter_map(|term| {
            let added: Vec<_> = term.actions.as_ref()?.added_targets().collect();
            (!added.is_empty()).then(|| AddedTargets { added, from: term.required_targets().map(Iterator::collect) })
        })
    }

    /// Whether some term may change an RT, a well-known community or the next hop.
    pub fn alters_audience(&self) -> bool {
        self.alters_audience
    }

    /// Whether some term may add or remove an RT.
    pub fn alters_targets(&self) -> bool {
        self.alters_targets
    }

    pub fn sets_next_hop(&self) -> bool {
        self.sets_next_hop
    }

    /// How many terms lie between `from` and the next one that does what `term` does.
    pub(super) fn distance_to(&self, term: &Term, from: usize) -> Option<usize> {
        let sorted = self.by_fingerprint.get_or_init(|| {
            let mut all: Vec<_> = self.terms.iter().map(|term| term.fingerprint()).zip(0..).collect();
            all.sort_unstable();
            all
        });
        let (fingerprint, position) = sorted.get(sorted.partition_point(|it| *it < (term.fingerprint(), from)))?;
        (*fingerprint == term.fingerprint()).then(|| position - from)
    }
}

#[inline]
pub fn fingerprint_of(chain: Option<&Chain>) -> Option<Fingerprint> {
    chain.map(Chain::fingerprint)
}

/// Equal chains do the same, and their terms have the same names and numbers.
impl PartialEq for Chain {
    fn eq(&self, other: &Self) -> bool {
        (self.fingerprint, &self.names, &self.lengths) == (other.fingerprint, &other.names, &other.lengths)
    }
}

impl Eq for Chain {}

impl fmt::Debug for Chain {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Chain({:?}, {})", self.names, self.fingerprint)
    }
}
