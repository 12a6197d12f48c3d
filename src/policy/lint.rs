//! Finds terms that can never match. Whatever it says is certain, but it does not find them all.

use std::collections::HashMap;

use super::set::Members;
use super::{Chain, Condition, Field, Fingerprint, Policy, Term, Then};
use crate::wire::FamilySet;
use crate::wire::evpn::MAC_IP;

/// A term is held against this many accepting or rejecting ones, and against any with the very same conditions.
const COMPARED: usize = 64;

impl Policy {
    /// Each with the reason.
    pub fn dead_terms(&self) -> Vec<(&Term, String)> {
        dead_terms(self.terms.iter().map(|term| &**term), |_, _| true)
    }
}

impl Chain {
    /// Those that an earlier policy of the chain leaves no route for, each with the reason.
    pub fn shadowed_terms(&self) -> Vec<(&Term, String)> {
        let possible = self.terms.iter().map(|term| &**term).filter(|term| term.contradiction().is_none());
        dead_terms(possible, |earlier, term| earlier.policy != term.policy)
    }
}

fn dead_terms<'a>(
    terms: impl Iterator<Item = &'a Term>,
    is_reported: impl Fn(&Term, &Term) -> bool,
) -> Vec<(&'a Term, String)> {
    let (mut dead, mut deciding, mut by_conditions) = (Vec::new(), Vec::<&Term>::new(), HashMap::new());
    for term in terms {
        if let Some(reason) = term.contradiction() {
            dead.push((term, reason));
            continue;
        }
        let conditions = Fingerprint::of(&(term.families, &term.path_conditions, &term.route_conditions));
        let shadow = by_conditions.get(&conditions).or_else(|| deciding.iter().find(|earlier| earlier.covers(term)));
        match shadow {
            Some(earlier) if is_reported(earlier, term) => {
                let of = if earlier.policy == term.policy { String::new() } else { format!(" of {}", earlier.policy) };
                dead.push((term, format!("term {}{of} {}s all its routes first", earlier.number, earlier.then.name())));
            }
            None if term.then != Then::Next => {
                by_conditions.insert(conditions, term);
                if deciding.len() < COMPARED || term.conditions().next().is_none() {
                    deciding.push(term);
                }
            }
            _ => {}
        }
    }
    dead
}

impl Term {
    /// Whether it matches every route that `other` does.
    fn covers(&self, other: &Self) -> bool {
        (other.families - self.families).is_empty()
            && self.conditions().all(|ours| other.conditions().any(|theirs| theirs.implies(ours)))
    }

    fn contradiction(&self) -> Option<String> {
        if let Some(condition) = self.conditions().find(|it| it.set.is_empty()) {
            return Some(format!("it has an empty set for {}", condition.field.name()));
        }
        if self.families == FamilySet::EMPTY {
            return Some("no family has routes that meet all its conditions".to_owned());
        }
        for (position, one) in self.conditions().enumerate() {
            let clashes = |other: &&Condition| one.excludes(other) || lacks_macs(one, other);
            if let Some(other) = self.conditions().skip(position + 1).find(clashes) {
                let (one, other) = (one.field.name(), other.field.name());
                let fields = if one == other { one.to_owned() } else { format!("{one} and {other}") };
                return Some(format!("its conditions on {fields} contradict each other"));
            }
        }
        None
    }
}

/// Whether `mac` asks for a MAC address of types of route that have none.
fn lacks_macs(types: &Condition, mac: &Condition) -> bool {
    let Members::Values(values) = &types.set.members else { return false };
    (types.field, mac.field, mac.is_negated) == (Field::EvpnRouteType, Field::Mac, false)
        && values.contains(MAC_IP) == types.is_negated
}
