//! The way back through a policy that adds RTs: from the RTs that are wanted behind it to those that routes have
//! before it. RT Constraint and the RT index both work with the latter.

use std::sync::Arc;

use super::{RtSet, Trie};
use crate::policy::{AddedTargets, Chain};
use crate::wire::{RouteTarget, RtPrefix, RtRange};

/// The RTs that routes may have before a policy.
#[derive(Clone, Debug, Default)]
pub struct Sources {
    /// Any, or none at all.
    pub(super) any: bool,
    pub(super) prefixes: Trie<()>,
}

impl Sources {
    #[inline]
    pub(super) fn may_have(&self, targets: &[RouteTarget]) -> bool {
        self.any || targets.iter().any(|target| self.prefixes.covering(*target).next().is_some())
    }

    fn insert(&mut self, prefixes: Option<impl IntoIterator<Item = RtPrefix>>) {
        self.any |= prefixes.is_none();
        for prefix in prefixes.into_iter().flatten() {
            self.prefixes.insert(prefix, ());
        }
    }
}

/// An RT that a term adds.
#[derive(Debug)]
pub(super) struct Added {
    pub target: RouteTarget,
    /// A route that gains it has one of these. `None` if it need not.
    from: Option<Arc<RtSet>>,
}

impl Added {
    /// `None` if no memberships but the default would do.
    pub fn to_ask_for(&self) -> Option<&[RtPrefix]> {
        self.from.as_ref()?.to_ask_for()
    }

    fn prefixes(&self) -> Option<impl Iterator<Item = RtPrefix>> {
        let from = self.from.as_ref().filter(|from| from.numbers.is_empty())?;
        Some(from.prefixes.iter().map(|(prefix, ())| prefix.into()))
    }
}

/// The RTs that the terms of a policy add, in order.
#[derive(Debug)]
pub struct Retargeting(Vec<Added>);

impl Retargeting {
    /// `None` if the policy adds no RT.
    pub fn of(chain: &Chain) -> Option<Self> {
        let mut all = Vec::new();
        for AddedTargets { added, from } in chain.added_targets() {
            let from = from.map(|ranges| Arc::new(RtSet::new(&ranges)));
            all.extend(added.into_iter().map(|target| Added { target, from: from.clone() }));
        }
        all.sort_by_key(|added| added.target);
        (!all.is_empty()).then_some(Self(all))
    }

    pub(super) fn under(&self, prefix: RtPrefix) -> impl Iterator<Item = &Added> {
        let first = self.0.partition_point(|added| added.target.0 < prefix.bits());
        self.0[first..].iter().take_while(move |added| prefix.covers(added.target.into()))
    }

    /// Of the added RTs within any of the prefixes.
    pub(super) fn sources_under<'a>(&self, prefixes: impl IntoIterator<Item = &'a RtPrefix>) -> Sources {
        let mut sources = Sources::default();
        for added in prefixes.into_iter().flat_map(|prefix| self.under(*prefix)) {
            sources.insert(added.prefixes());
        }
        sources
    }

    pub(super) fn sources_of(&self, is_wanted: impl Fn(RouteTarget) -> bool) -> Sources {
        let mut sources = Sources::default();
        for added in self.0.iter().filter(|added| is_wanted(added.target)) {
            sources.insert(added.prefixes());
        }
        sources
    }

    /// The same, as they are asked for.
    pub(super) fn to_ask_for(&self, is_wanted: impl Fn(RouteTarget) -> bool) -> Sources {
        let mut sources = Sources::default();
        for added in self.0.iter().filter(|added| is_wanted(added.target)) {
            sources.insert(added.to_ask_for().map(|prefixes| prefixes.iter().copied()));
        }
        sources
    }

    /// The RTs of which a route needs one to leave the policy with one of the set. `None` if it needs none.
    pub fn widened(&self, set: &RtSet) -> Option<Vec<RtRange>> {
        let mut ranges = set.ranges.clone();
        for added in self.0.iter().filter(|added| set.contains(added.target)) {
            ranges.extend(&added.from.as_ref()?.ranges);
        }
        Some(ranges)
    }
}
