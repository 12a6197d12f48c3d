//! Sets of numbers: communities, RDs, addresses, metrics.

use std::net::{IpAddr, Ipv4Addr};

use ipnet::IpNet;

/// Both ends are included.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Range {
    pub first: u128,
    pub last: u128,
}

/// The numbers that lie in a range once some of their bits are cleared.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Pattern {
    pub ignored: u128,
    pub range: Range,
}

impl Pattern {
    pub fn between(first: impl Into<u128>, last: impl Into<u128>) -> Self {
        Self { ignored: 0, range: Range { first: first.into(), last: last.into() } }
    }

    pub fn one(value: impl Into<u128> + Copy) -> Self {
        Self::between(value, value)
    }

    pub fn ignoring(self, bits: impl Into<u128>) -> Self {
        Self { ignored: bits.into(), ..self }
    }
}

/// Both versions share one space, in which IPv4 has its mapped addresses.
#[inline]
pub fn address_bits(address: IpAddr) -> u128 {
    match address {
        IpAddr::V4(address) => address.to_ipv6_mapped().to_bits(),
        IpAddr::V6(address) => address.to_bits(),
    }
}

/// The [`address_bits`] of a prefix. A short IPv6 one has a hole where IPv4 is.
pub fn address_ranges(net: IpNet) -> Vec<Range> {
    let (first, last) = (address_bits(net.network()), address_bits(net.broadcast()));
    let [low, high] = [Ipv4Addr::UNSPECIFIED, Ipv4Addr::BROADCAST].map(|address| address_bits(address.into()));
    if first >= low || last < high {
        return vec![Range { first, last }];
    }
    let parts = [Range { first, last: low - 1 }, Range { first: high + 1, last }];
    parts.into_iter().filter(|part| part.first <= part.last).collect()
}

/// Sorted ranges that neither overlap nor touch.
#[derive(Clone, Debug, Default, Hash)]
struct Ranges(Vec<Range>);

impl Ranges {
    /// Ranges must come in ascending order.
    fn push(&mut self, range: Range) {
        match self.0.last_mut() {
            Some(previous) if range.first <= previous.last.saturating_add(1) => {
                previous.last = previous.last.max(range.last);
            }
            _ => self.0.push(range),
        }
    }

    /// The first range that does not end below `value`.
    #[inline]
    fn reaching(&self, value: u128) -> Option<&Range> {
        self.0.get(self.0.partition_point(|range| range.last < value))
    }

    #[inline]
    fn contains(&self, value: u128) -> bool {
        match self.0[..] {
            [only] => only.first <= value && value <= only.last,
            _ => self.reaching(value).is_some_and(|range| range.first <= value),
        }
    }

    fn covers(&self, other: Range) -> bool {
        self.reaching(other.last).is_some_and(|range| range.first <= other.first)
    }

    fn overlaps(&self, other: Range) -> bool {
        self.reaching(other.first).is_some_and(|range| range.first <= other.last)
    }
}

#[derive(Clone, Debug, Default, Hash)]
pub struct Values {
    plain: Ranges,
    /// By the bits that they ignore. The syntax allows only a few such masks.
    masked: Vec<(u128, Ranges)>,
}

impl Values {
    pub fn new(mut patterns: Vec<Pattern>) -> Self {
        patterns.sort_unstable();
        let mut values = Self::default();
        for alike in patterns.chunk_by(|a, b| a.ignored == b.ignored) {
            let mut ranges = Ranges::default();
            for pattern in alike {
                ranges.push(pattern.range);
            }
            match alike[0].ignored {
                0 => values.plain = ranges,
                ignored => values.masked.push((ignored, ranges)),
            }
        }
        values
    }

    #[inline]
    pub fn contains(&self, value: impl Into<u128>) -> bool {
        let value = value.into();
        self.plain.contains(value) || self.masked.iter().any(|(ignored, ranges)| ranges.contains(value & !ignored))
    }

    pub fn is_empty(&self) -> bool {
        self.plain.0.is_empty() && self.masked.is_empty()
    }

    /// The whole set, unless some of it has a mask.
    pub fn as_ranges(&self) -> Option<&[Range]> {
        self.masked.is_empty().then_some(&self.plain.0)
    }

    fn parts(&self) -> impl Iterator<Item = (u128, &Ranges)> {
        [(0, &self.plain)].into_iter().chain(self.masked.iter().map(|(ignored, ranges)| (*ignored, ranges)))
    }

    /// Whether it has a value in `block`, whose common leading bits no mask may touch.
    pub fn overlaps(&self, block: Range) -> bool {
        self.parts().any(|(_, ranges)| ranges.overlaps(block))
    }

    /// `true` is certain. `false` may be wrong where masks differ.
    pub fn covers(&self, other: &Self) -> bool {
        other.parts().all(|(ignored, ranges)| {
            ranges.0.iter().all(|range| {
                let is_one_value = ignored == 0 && range.first == range.last;
                is_one_value && self.contains(range.first)
                    || self.plain.covers(Range { last: range.last | ignored, ..*range }) && range.first == range.last
                    || self.parts().any(|(ours, ranges)| ours == ignored && ranges.covers(*range))
            })
        })
    }

    /// `true` is certain. `false` may be wrong where there are masks.
    pub fn is_disjoint(&self, other: &Self) -> bool {
        self.masked.is_empty() && other.as_ranges().is_some_and(|it| !it.iter().any(|it| self.plain.overlaps(*it)))
    }
}
