//! Sets of prefixes with ranges of lengths.
//!
//! No entry allows a length below its own, so a route matches if its address lies in an entry that allows its length.
//! The addresses are therefore cut into steps, each with one bit for each length that is allowed there. An index on the
//! leading bits finds the step, and where entries cluster, a slot of the index leads to a finer one.

use std::hash::{Hash, Hasher};

use ipnet::IpNet;

use super::nesting::flatten;
use super::values::Range;

/// The most steps that a lookup goes through one by one.
const SCAN: usize = 4;

/// `net.prefix_len() <= shortest <= longest <= net.max_prefix_len()`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PrefixRange {
    pub net: IpNet,
    pub shortest: u8,
    pub longest: u8,
}

#[derive(Hash)]
pub struct PrefixSet {
    v4: Table<u32>,
    v6: Table<u128>,
}

impl PrefixSet {
    pub fn new(entries: &[PrefixRange]) -> Self {
        let (v4, v6): (Vec<_>, Vec<_>) = entries.iter().partition(|entry| entry.net.addr().is_ipv4());
        Self { v4: Table::new(&v4), v6: Table::new(&v6) }
    }

    #[inline(always)]
    pub fn contains(&self, prefix: IpNet) -> bool {
        match prefix {
            IpNet::V4(prefix) => self.v4.contains(prefix.addr().to_bits(), prefix.prefix_len()),
            IpNet::V6(prefix) => self.v6.contains(prefix.addr().to_bits(), prefix.prefix_len()),
        }
    }

    pub fn has_ipv4(&self) -> bool {
        !self.v4.is_empty()
    }

    pub fn has_ipv6(&self) -> bool {
        !self.v6.is_empty()
    }

    pub fn covers(&self, other: &Self) -> bool {
        let holds = |ours: u128, theirs: u128| theirs & !ours == 0;
        self.v4.everywhere(&other.v4, holds) && self.v6.everywhere(&other.v6, holds)
    }

    pub fn is_disjoint(&self, other: &Self) -> bool {
        let holds = |ours: u128, theirs: u128| theirs & ours == 0;
        self.v4.everywhere(&other.v4, holds) && self.v6.everywhere(&other.v6, holds)
    }
}

/// As wide as an address, which keeps the IPv4 table small enough for the cache.
trait Bits: Copy + Ord + Hash + Into<u128> {
    const MAX: Self;
    fn narrow(bits: u128) -> Self;
    /// How many blocks of `1 << shift` addresses it lies above `base`. Zero if it lies below.
    fn blocks_above(self, base: Self, shift: u32) -> usize;
    fn has_bit(self, position: u8) -> bool;
}

macro_rules! bits {
    ($($type:ty),+) => {$(
        impl Bits for $type {
            const MAX: Self = Self::MAX;

            fn narrow(bits: u128) -> Self {
                bits as Self
            }

            #[inline]
            fn blocks_above(self, base: Self, shift: u32) -> usize {
                usize::try_from(self.saturating_sub(base) >> shift).unwrap_or(usize::MAX)
            }

            #[inline]
            fn has_bit(self, position: u8) -> bool {
                self >> position & 1 == 1
            }
        }
    )+};
}
bits!(u32, u128);

#[derive(Clone, Copy, Hash)]
struct Step<B> {
    /// It begins after the previous step's.
    last: B,
    /// The lowest bit is for length 1.
    lengths: B,
}

/// Cuts the addresses from `base` into equal blocks. The first and the last slot also take all that lies outside.
struct Index<B> {
    base: B,
    shift: u32,
    slots: Vec<Slot>,
}

/// The position of the step at which to begin, or of a finer index.
#[derive(Clone, Copy)]
struct Slot(u32);

impl Slot {
    const FINER: u32 = 1 << 31;

    #[inline]
    fn finer(self) -> Option<usize> {
        (self.0 >= Self::FINER).then(|| (self.0 - Self::FINER) as usize)
    }
}

struct Table<B> {
    has_default_route: bool,
    /// The last one ends at the highest address.
    steps: Vec<Step<B>>,
    root: Slot,
    indexes: Vec<Index<B>>,
}

impl<B: Bits> Table<B> {
    fn new(entries: &[&PrefixRange]) -> Self {
        let up_to = |length: u8| u128::MAX.checked_shr(128 - u32::from(length)).unwrap_or(0);
        let ranges = entries.iter().map(|entry| {
            let (first, last) = match entry.net {
                IpNet::V4(net) => (net.network().to_bits().into(), net.broadcast().to_bits().into()),
                IpNet::V6(net) => (net.network().to_bits(), net.broadcast().to_bits()),
            };
            (Range { first, last }, up_to(entry.longest) & !up_to(entry.shortest.saturating_sub(1)))
        });
        let mut starts = flatten(ranges.collect(), |outer, own| outer | own);
        starts.retain(|(start, _)| *start <= B::MAX.into());
        let ends = starts[1..].iter().map(|(start, _)| B::narrow(start - 1)).chain([B::MAX]);
        let steps = starts.iter().zip(ends).map(|((_, lengths), last)| Step { last, lengths: B::narrow(*lengths) });
        let has_default_route = entries.iter().any(|entry| entry.shortest == 0);
        let mut table = Self { has_default_route, steps: steps.collect(), root: Slot(0), indexes: Vec::new() };
        table.root = table.index(0, table.steps.len() - 1);
        table
    }

    /// The slot for addresses whose step is at one of the positions `from..=to`.
    fn index(&mut self, from: usize, to: usize) -> Slot {
        if to - from <= SCAN {
            return Slot(from as u32);
        }
        let (base, top) = (self.steps[from].last, self.steps[to - 1].last);
        let span_bits = (top.into() - base.into()).ilog2() + 1;
        let shift = span_bits.saturating_sub((to - from).ilog2() + 2);
        let (mut slots, mut first) = (Vec::new(), from);
        for block in 0..=top.blocks_above(base, shift) {
            let ending = self.steps[first..to].iter().take_while(|step| step.last.blocks_above(base, shift) == block);
            let last = first + ending.count();
            slots.push(self.index(first, last));
            first = last;
        }
        self.indexes.push(Index { base, shift, slots });
        Slot(Slot::FINER + self.indexes.len() as u32 - 1)
    }

    #[inline]
    fn position(&self, address: B) -> usize {
        let mut slot = self.root;
        while let Some(finer) = slot.finer() {
            let index = &self.indexes[finer];
            slot = index.slots[address.blocks_above(index.base, index.shift).min(index.slots.len() - 1)];
        }
        let mut position = slot.0 as usize;
        while self.steps[position].last < address {
            position += 1;
        }
        position
    }

    #[inline]
    fn contains(&self, address: B, length: u8) -> bool {
        match length {
            0 => self.has_default_route,
            _ => self.steps[self.position(address)].lengths.has_bit(length - 1),
        }
    }

    fn is_empty(&self) -> bool {
        !self.has_default_route && self.steps.len() == 1 && self.steps[0].lengths.into() == 0
    }

    /// Whether `holds` is true of the two tables' lengths wherever `other` has any.
    fn everywhere(&self, other: &Self, holds: impl Fn(u128, u128) -> bool) -> bool {
        let mut first = B::narrow(0);
        for theirs in &other.steps {
            if theirs.lengths.into() != 0 {
                let ours = &self.steps[self.position(first)..=self.position(theirs.last)];
                if !ours.iter().all(|ours| holds(ours.lengths.into(), theirs.lengths.into())) {
                    return false;
                }
            }
            first = B::narrow(theirs.last.into().wrapping_add(1));
        }
        holds(self.has_default_route.into(), other.has_default_route.into())
    }
}

/// The indexes follow from the steps.
impl<B: Bits> Hash for Table<B> {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (self.has_default_route, &self.steps).hash(state);
    }
}
