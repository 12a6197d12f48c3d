//! The AS numbers that a neighbour may have.

use std::fmt;

use serde::{Serialize, Serializer};

use super::reader::Result;
use super::value::Value;
use crate::wire::Asn;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PeerAs {
    One(Asn),
    /// From the first to the last, which differ.
    Span(Asn, Asn),
    /// Any but ours.
    External,
}

impl PeerAs {
    pub(super) fn read(value: Value<'_>) -> Result<Self> {
        if value.is("external") {
            return Ok(Self::External);
        }
        let Some((first, last)) = value.scalar().and_then(|text| text.split_once('-')) else {
            return value.asn().map(Self::One);
        };
        match (first.parse(), last.parse()) {
            (Ok(first @ Asn(1..)), Ok(last)) if first < last => Ok(Self::Span(first, last)),
            (Ok(first @ Asn(1..)), Ok(last)) if first == last && first != Asn::TRANS => Ok(Self::One(first)),
            _ => Err(value.expected("an AS, \"external\", or a span from low to high, as in \"64496-64511\"")),
        }
    }

    pub fn single(self) -> Option<Asn> {
        match self {
            Self::One(asn) => Some(asn),
            Self::Span(..) | Self::External => None,
        }
    }

    /// Whether a neighbour may be in `asn`. An internal one may be in any AS that `is_ours` (RFC 7705, section 4.2).
    pub fn admits(self, asn: Asn, is_ours: impl Fn(Asn) -> bool) -> bool {
        match self {
            Self::One(expected) => asn == expected || is_ours(expected) && is_ours(asn),
            _ if matches!(asn, Asn(0) | Asn::TRANS) => false,
            Self::Span(first, last) => (first..=last).contains(&asn),
            Self::External => !is_ours(asn),
        }
    }
}

impl fmt::Display for PeerAs {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::One(asn) => asn.fmt(f),
            Self::Span(first, last) => write!(f, "{first}-{last}"),
            Self::External => f.pad("external"),
        }
    }
}

/// One AS is a number.
impl Serialize for PeerAs {
    fn serialize<S: Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
        match self {
            Self::One(asn) => asn.serialize(serializer),
            Self::Span(..) | Self::External => serializer.collect_str(self),
        }
    }
}
