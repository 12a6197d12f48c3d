//! What a condition holds a field against, whether the file names it or writes it in place.

use std::fmt;
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use ipnet::IpNet;

use super::nesting::flatten;
use super::path_regex::PathRegex;
use super::prefix_set::{PrefixRange, PrefixSet};
use super::values::{Pattern, Range, Values, address_ranges};
use super::{Field, Fingerprint, syntax};
use crate::wire::ParseError;

/// A set while it is read.
pub struct Entries {
    field: Field,
    count: usize,
    patterns: Vec<Pattern>,
    prefixes: Vec<PrefixRange>,
    regexes: Vec<Arc<PathRegex>>,
}

impl Entries {
    pub fn new(field: Field) -> Self {
        Self { field, count: 0, patterns: Vec::new(), prefixes: Vec::new(), regexes: Vec::new() }
    }

    /// The addresses whose longest prefix is a member. Of equal prefixes the later one counts.
    pub fn of_neighbors(mut prefixes: Vec<(IpNet, bool)>) -> Self {
        prefixes.sort_by_key(|(net, _)| net.prefix_len());
        let ranges = prefixes
            .iter()
            .flat_map(|(net, is_member)| address_ranges(*net).into_iter().map(|range| (range, *is_member)));
        let steps = flatten(ranges.collect(), |_, own| own);
        let ends = steps[1..].iter().map(|(start, _)| start - 1).chain([u128::MAX]);
        let members = steps.iter().zip(ends).filter(|((_, is_member), _)| *is_member);
        let patterns: Vec<_> = members.map(|((first, _), last)| Pattern::between(*first, last)).collect();
        Self { count: patterns.len(), patterns, ..Self::new(Field::Neighbor) }
    }

    pub fn add(&mut self, text: &str) -> Result<(), ParseError> {
        match self.field {
            Field::Prefix => self.prefixes.push(syntax::prefix_range(text)?),
            Field::AsPath => self.regexes.push(Arc::new(PathRegex::new(text)?)),
            field => self.patterns.extend(syntax::patterns(field, text)?),
        }
        self.count += 1;
        Ok(())
    }

    pub fn extend(&mut self, other: &Self) {
        self.count += other.count;
        self.patterns.extend_from_slice(&other.patterns);
        self.prefixes.extend_from_slice(&other.prefixes);
        self.regexes.extend_from_slice(&other.regexes);
    }

    pub fn count(&self) -> usize {
        self.count
    }

    pub fn compile(&self) -> Arc<Set> {
        let members = match self.field {
            Field::Prefix => Members::Prefixes(Box::new(PrefixSet::new(&self.prefixes))),
            Field::AsPath => {
                let mut regexes = self.regexes.clone();
                regexes.sort_by(|a, b| a.text.cmp(&b.text));
                regexes.dedup_by(|a, b| a.text == b.text);
                Members::Paths(regexes)
            }
            _ => Members::Values(Values::new(self.patterns.clone())),
        };
        Arc::new(Set { fingerprint: Fingerprint::of(&members), members })
    }
}

#[derive(Hash)]
pub(super) enum Members {
    Values(Values),
    Prefixes(Box<PrefixSet>),
    Paths(Vec<Arc<PathRegex>>),
}

pub struct Set {
    pub(super) members: Members,
    fingerprint: Fingerprint,
}

impl Set {
    pub fn fingerprint(&self) -> Fingerprint {
        self.fingerprint
    }

    pub(super) fn is_empty(&self) -> bool {
        match &self.members {
            Members::Values(values) => values.is_empty(),
            Members::Prefixes(prefixes) => !prefixes.has_ipv4() && !prefixes.has_ipv6(),
            Members::Paths(regexes) => regexes.is_empty(),
        }
    }

    /// The whole set, if plain ranges of numbers can say it.
    pub(super) fn as_ranges(&self) -> Option<&[Range]> {
        if let Members::Values(values) = &self.members { values.as_ranges() } else { None }
    }

    /// Only `true` is certain.
    pub(super) fn covers(&self, other: &Self) -> bool {
        match (&self.members, &other.members) {
            _ if self.fingerprint == other.fingerprint => true,
            (Members::Values(ours), Members::Values(theirs)) => ours.covers(theirs),
            (Members::Prefixes(ours), Members::Prefixes(theirs)) => ours.covers(theirs),
            (Members::Paths(ours), Members::Paths(theirs)) => {
                theirs.iter().all(|regex| ours.binary_search_by_key(&&regex.text, |it| &it.text).is_ok())
            }
            _ => false,
        }
    }

    /// Only `true` is certain.
    pub(super) fn is_disjoint(&self, other: &Self) -> bool {
        match (&self.members, &other.members) {
            (Members::Values(ours), Members::Values(theirs)) => ours.is_disjoint(theirs),
            (Members::Prefixes(ours), Members::Prefixes(theirs)) => ours.is_disjoint(theirs),
            _ => false,
        }
    }
}

impl Hash for Set {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.fingerprint.hash(state);
    }
}

impl fmt::Debug for Set {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Set({})", self.fingerprint)
    }
}
