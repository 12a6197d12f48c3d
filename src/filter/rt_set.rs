//! A configured list of RTs and RT ranges: a neighbour's bound, or the reflector's share of the VPNs.

use std::sync::OnceLock;

use super::Trie;
use crate::wire::{RouteTarget, RtPrefix, RtRange};

/// The largest set that is asked for RT by RT, which suits PEs that do not match memberships as prefixes.
const MAX_SPELLED_OUT: u64 = 10_000;

#[derive(Debug)]
pub struct RtSet {
    ranges: Vec<RtRange>,
    pub(super) prefixes: Trie<()>,
    to_ask_for: OnceLock<Vec<RtPrefix>>,
}

impl PartialEq for RtSet {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self, other) || self.ranges == other.ranges
    }
}

impl RtSet {
    pub fn new(ranges: &[RtRange]) -> Self {
        let mut prefixes = Trie::default();
        for prefix in ranges.iter().flat_map(|range| range.prefixes()) {
            prefixes.insert(prefix, ());
        }
        Self { ranges: ranges.to_vec(), prefixes, to_ask_for: OnceLock::new() }
    }

    pub fn contains(&self, target: RouteTarget) -> bool {
        self.prefixes.covering(target).next().is_some()
    }

    pub fn overlaps(&self, prefix: RtPrefix) -> bool {
        self.prefixes.covering(prefix).next().or_else(|| self.prefixes.within(prefix).next()).is_some()
    }

    /// The prefixes by which to ask for the set, in order.
    pub fn to_ask_for(&self) -> &[RtPrefix] {
        self.to_ask_for.get_or_init(|| {
            let size = self.ranges.iter().map(|range| range.count()).fold(0, u64::saturating_add);
            let mut prefixes: Vec<RtPrefix> = if size <= MAX_SPELLED_OUT {
                self.ranges.iter().flat_map(|range| range.targets()).map(RtPrefix::from).collect()
            } else {
                self.prefixes.iter().map(|(prefix, ())| prefix.into()).collect()
            };
            prefixes.sort_unstable();
            prefixes
        })
    }
}
