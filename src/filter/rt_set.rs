//! A configured list of RTs and RT ranges: a neighbour's bound, or the reflector's share of the VPNs.

use std::sync::OnceLock;

use roaring::RoaringBitmap;

use super::Trie;
use crate::wire::{RouteTarget, RtPrefix, RtRange};

/// The largest set that is asked for RT by RT, which suits PEs that do not match memberships as prefixes.
const MAX_SPELLED_OUT: u64 = 10_000;

#[derive(Debug)]
pub struct RtSet {
    pub(super) ranges: Vec<RtRange>,
    pub(super) prefixes: Trie<()>,
    /// The numbers that it has under any administrator.
    pub(super) numbers: RoaringBitmap,
    to_ask_for: OnceLock<Vec<RtPrefix>>,
}

impl PartialEq for RtSet {
    fn eq(&self, other: &Self) -> bool {
        std::ptr::eq(self, other) || self.ranges == other.ranges
    }
}

impl RtSet {
    pub fn new(ranges: &[RtRange]) -> Self {
        let (mut prefixes, mut numbers) = (Trie::default(), RoaringBitmap::new());
        for range in ranges {
            if let Some(range) = range.numbers_of_any_administrator() {
                numbers.insert_range(range);
                continue;
            }
            for prefix in range.prefixes() {
                prefixes.insert(prefix, ());
            }
        }
        Self { ranges: ranges.to_vec(), prefixes, numbers, to_ask_for: OnceLock::new() }
    }

    pub fn contains(&self, target: RouteTarget) -> bool {
        self.prefixes.covering(target).next().is_some() || target.number().is_some_and(|it| self.numbers.contains(it))
    }

    pub fn covers(&self, prefix: RtPrefix) -> bool {
        match prefix.length() {
            64 => self.contains(RouteTarget(prefix.bits())),
            _ => self.prefixes.covering(prefix).next().is_some(),
        }
    }

    /// It may err towards yes.
    pub fn overlaps(&self, prefix: RtPrefix) -> bool {
        self.covers(prefix)
            || prefix.length() < 64 && (!self.numbers.is_empty() || self.prefixes.within(prefix).next().is_some())
    }

    /// The prefixes by which to ask for the set, in order. `None` if no memberships but the default would do.
    pub fn to_ask_for(&self) -> Option<&[RtPrefix]> {
        self.numbers.is_empty().then(|| &self.to_ask_for.get_or_init(|| self.spelled_out())[..])
    }

    /// ES-Import RTs and all others of one type are far too many, and leave the others as they are.
    fn spelled_out(&self) -> Vec<RtPrefix> {
        let is_vast = |range: &&RtRange| range.has_type_of(RtRange::ES_IMPORT) || range.is_whole_type();
        let (vast, others): (Vec<RtRange>, _) = self.ranges.iter().partition(is_vast);
        let size = others.iter().map(|range| range.count()).fold(0, u64::saturating_add);
        let mut prefixes: Vec<RtPrefix> = if size <= MAX_SPELLED_OUT {
            let targets = others.iter().flat_map(|range| range.targets()).map(RtPrefix::from);
            targets.chain(vast.iter().flat_map(|range| range.prefixes())).collect()
        } else {
            self.prefixes.iter().map(|(prefix, ())| prefix.into()).collect()
        };
        prefixes.sort_unstable();
        prefixes
    }
}
