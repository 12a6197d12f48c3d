//! Terms, which RFC 9067 calls statements, and the policies that list them.

use std::sync::Arc;

use super::values::Range;
use super::{Actions, Condition, Field, Fingerprint};
use crate::wire::{FamilySet, RouteTarget, RtRange};

#[derive(Clone, Debug, PartialEq)]
pub struct Policy {
    pub name: String,
    pub terms: Vec<Arc<Term>>,
}

/// What follows when a term matches. Accepting and rejecting end the whole chain.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Then {
    Accept,
    Reject,
    Next,
}

impl Then {
    pub fn name(self) -> &'static str {
        match self {
            Self::Accept => "accept",
            Self::Reject => "reject",
            Self::Next => "next",
        }
    }
}

#[derive(Debug)]
pub struct Term {
    pub policy: String,
    /// Its place in the policy, from 1.
    pub number: usize,
    pub then: Then,
    /// A field for which it has an empty set under `not`. That is no condition at all.
    pub empty_negation: Option<Field>,
    /// Those that its conditions allow. This stands for the conditions on the family itself.
    pub(super) families: FamilySet,
    pub(super) path_conditions: Vec<Condition>,
    pub(super) route_conditions: Vec<Condition>,
    /// `None` if it changes nothing.
    pub(super) actions: Option<Actions>,
    fingerprint: Fingerprint,
}

impl Term {
    pub fn new(policy: &str, number: usize, mut conditions: Vec<Condition>, actions: Actions, then: Then) -> Self {
        let families = conditions.iter().fold(FamilySet::ROUTED, |families, it| families & it.families());
        let is_empty_negation = |it: &Condition| it.is_negated && it.set.is_empty();
        let empty_negation = conditions.iter().find(|it| is_empty_negation(it)).map(|it| it.field);
        conditions.retain(|it| it.field != Field::Family && !is_empty_negation(it));
        conditions.sort_by_key(|it| (it.field, it.is_negated, it.set.fingerprint()));
        let actions = (then != Then::Reject && !actions.is_empty()).then_some(actions);
        let fingerprint = Fingerprint::of(&(families, &conditions, &actions, then));
        let (route_conditions, path_conditions) = conditions.into_iter().partition(|it| it.field.is_of_route());
        let policy = policy.to_owned();
        Self { policy, number, then, empty_negation, families, path_conditions, route_conditions, actions, fingerprint }
    }

    pub fn fingerprint(&self) -> Fingerprint {
        self.fingerprint
    }

    pub(super) fn conditions(&self) -> impl Iterator<Item = &Condition> + Clone {
        self.path_conditions.iter().chain(&self.route_conditions)
    }

    /// Ranges in which a route must have a value of the field for the term to match.
    pub(super) fn required(&self, field: Field) -> Option<&[Range]> {
        let positive = self.conditions().filter(|it| it.field == field && !it.is_negated);
        positive.filter_map(|it| it.set.as_ranges()).min_by_key(|ranges| ranges.len())
    }

    pub(super) fn required_targets(&self) -> Option<impl Iterator<Item = RtRange>> {
        let ranges = self.required(Field::RouteTarget)?.iter();
        Some(ranges.map(|range| RtRange::between(RouteTarget(range.first as u64), RouteTarget(range.last as u64))))
    }
}

impl PartialEq for Term {
    fn eq(&self, other: &Self) -> bool {
        (self.fingerprint, self.number, &self.policy) == (other.fingerprint, other.number, &other.policy)
    }
}
