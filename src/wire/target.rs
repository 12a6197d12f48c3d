//! Route targets, and prefixes and ranges over their 64 bits.

use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;

use super::names::{ParseError, format_pair, parse_pair, parse_raw, serde_as_text, strip_prefix_ignoring_case};

const SUBTYPE: u64 = 0x02;
const ES_IMPORT: u64 = 0x06;
const TRANSPORT_CLASS: u64 = 0x0a;
const TRANSPORT_KEYWORD: &str = "transport-target:";

/// The whole extended community, type and subtype included.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RouteTarget(pub u64);

impl RouteTarget {
    /// Stands for the IPv6-specific RTs (RFC 5701) of an MVPN route, which no membership can name. No route has it.
    pub const IPV6_SPECIFIC: Self = Self(u64::MAX);
    /// The first two octets of those that [`Self::from_community`] takes.
    pub const TYPES: [u16; 6] = [0x0002, 0x0102, 0x0202, 0x0602, 0x0a02, 0x4a02];

    /// The community as an RT, if it is one of RFC 4360 or RFC 5668, an ES-Import RT (RFC 7432) or a Transport
    /// Class RT (RFC 9832).
    pub fn from_community(community: u64) -> Option<Self> {
        matches!(community >> 48, 0x0002 | 0x0102 | 0x0202 | 0x0602 | 0x0a02 | 0x4a02).then_some(Self(community))
    }

    /// The form that a legacy PE sends: types 0, 1 and 2 rotate, and others have no translation.
    pub fn translated(self) -> Option<Self> {
        self.rotated(1)
    }

    /// The inverse of [`Self::translated`].
    pub fn restored(self) -> Option<Self> {
        self.rotated(2)
    }

    fn rotated(self, steps: u64) -> Option<Self> {
        let kind = self.0 >> 56;
        (kind < 3).then_some(Self(((kind + steps) % 3) << 56 | self.0 & (u64::MAX >> 8)))
    }

    /// The number that follows the AS or the address.
    pub fn number(self) -> Option<u32> {
        (self.0 >> 56 < 3).then_some((self.0 & self.number_mask()) as u32)
    }

    /// The bits of the number that follows the administrator.
    fn number_mask(self) -> u64 {
        match self.0 >> 56 {
            0 | TRANSPORT_CLASS => 0xffff_ffff,
            ES_IMPORT => 0xffff_ffff_ffff,
            _ => 0xffff,
        }
    }
}

impl fmt::Display for RouteTarget {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let text = match (Self::from_community(self.0), self.0.to_be_bytes()) {
            (None, _) => None,
            (_, [6, _, mac @ ..]) => Some(format!("es-import:{}", mac.map(|octet| format!("{octet:02x}")).join(":"))),
            (_, [0x0a, ..]) => format_pair(0, self.0).map(|pair| format!("{TRANSPORT_KEYWORD}{pair}")),
            _ => format_pair(self.0 >> 56, self.0),
        };
        f.pad(&text.unwrap_or_else(|| format!("{:#018x}", self.0)))
    }
}

impl fmt::Debug for RouteTarget {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl FromStr for RouteTarget {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let refuse = |advice| ParseError::new(text, "a route target", advice);
        let trimmed = text.trim();
        if let Some(mac) = strip_prefix_ignoring_case(trimmed, "es-import:") {
            let mac = mac.parse::<super::MacAddress>().map_err(|_| refuse("write es-import:00:11:22:33:44:55"))?;
            return Ok(Self(ES_IMPORT << 56 | SUBTYPE << 48 | mac.to_bits()));
        }
        if let Some(pair) = strip_prefix_ignoring_case(trimmed, TRANSPORT_KEYWORD) {
            let Ok((0, value)) = parse_pair(pair) else { return Err(refuse("write transport-target:0:100")) };
            return Ok(Self(TRANSPORT_CLASS << 56 | SUBTYPE << 48 | value));
        }
        let bare = without_keyword(trimmed);
        match parse_raw(bare) {
            Some(bits) => Ok(Self(bits)),
            None => parse_pair(bare).map(|(kind, value)| Self(kind << 56 | SUBTYPE << 48 | value)).map_err(refuse),
        }
    }
}

fn without_keyword(text: &str) -> &str {
    let keywords = ["target:", "rt:", "route-target:"];
    keywords.into_iter().find_map(|keyword| strip_prefix_ignoring_case(text, keyword)).unwrap_or(text)
}

serde_as_text!(RouteTarget);

/// The leading 0 to 64 bits of an RT. The spare bits are zero.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RtPrefix {
    bits: u64,
    length: u8,
}

impl RtPrefix {
    pub fn new(bits: u64, length: u8) -> Self {
        let length = length.min(64);
        Self { bits: bits & !Self::spare(length), length }
    }

    fn spare(length: u8) -> u64 {
        u64::MAX.checked_shr(length.into()).unwrap_or(0)
    }

    pub fn bits(self) -> u64 {
        self.bits
    }

    pub fn length(self) -> u8 {
        self.length
    }

    pub fn covers(self, other: Self) -> bool {
        self.length <= other.length && other.bits & !Self::spare(self.length) == self.bits
    }
}

impl From<RouteTarget> for RtPrefix {
    fn from(target: RouteTarget) -> Self {
        Self { bits: target.0, length: 64 }
    }
}

impl fmt::Display for RtPrefix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.length {
            0 => f.pad("any"),
            64 => RouteTarget(self.bits).fmt(f),
            length => f.pad(&format!("{}/{length}", RouteTarget(self.bits))),
        }
    }
}

impl fmt::Debug for RtPrefix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// The RTs of one administrator from one number to another: `65000:1`, `65000:1-999`, or `65000:*`. Or all of
/// one type, such as `es-import:*`. Or some numbers under any AS or address: `*:10100`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RtRange {
    first: RouteTarget,
    last: RouteTarget,
    /// The two ends are then under AS 0.
    has_any_administrator: bool,
}

impl RtRange {
    pub const ES_IMPORT: Self = Self::of_type(ES_IMPORT);
    pub const ADDRESS: Self = Self::of_type(0x01);
    pub const TRANSPORT_CLASS: Self = Self::of_type(TRANSPORT_CLASS);
    const TYPES: [(&str, Self); 3] =
        [("es-import:*", Self::ES_IMPORT), ("address:*", Self::ADDRESS), ("transport-target:*", Self::TRANSPORT_CLASS)];

    const fn of_type(kind: u64) -> Self {
        let first = kind << 56 | SUBTYPE << 48;
        Self::between(RouteTarget(first), RouteTarget(first | u64::MAX >> 16))
    }

    /// `first` is not above `last`, and they have the same type.
    pub const fn between(first: RouteTarget, last: RouteTarget) -> Self {
        Self { first, last, has_any_administrator: false }
    }

    pub fn is_whole_type(self) -> bool {
        Self::TYPES.iter().any(|(_, range)| *range == self)
    }

    pub fn has_type_of(self, other: Self) -> bool {
        self.first.0 >> 56 == other.first.0 >> 56
    }

    /// The numbers, if it has them under any administrator. No prefixes cover such a range, so the methods below are
    /// not for it.
    pub fn numbers_of_any_administrator(self) -> Option<RangeInclusive<u32>> {
        self.has_any_administrator.then_some(self.first.0 as u32..=self.last.0 as u32)
    }

    pub fn ends(self) -> (RouteTarget, RouteTarget) {
        (self.first, self.last)
    }

    pub fn count(self) -> u64 {
        self.last.0 - self.first.0 + 1
    }

    pub fn targets(self) -> impl Iterator<Item = RouteTarget> {
        (self.first.0..=self.last.0).map(RouteTarget)
    }

    /// The fewest prefixes that cover exactly this range.
    pub fn prefixes(self) -> impl Iterator<Item = RtPrefix> {
        let mut next = Some(self.first.0);
        std::iter::from_fn(move || {
            let start = next.filter(|start| *start <= self.last.0)?;
            let spare_bits = start.trailing_zeros().min((self.last.0 - start + 1).ilog2());
            next = start.checked_add(1 << spare_bits);
            Some(RtPrefix::new(start, 64 - spare_bits as u8))
        })
    }
}

impl From<RouteTarget> for RtRange {
    fn from(target: RouteTarget) -> Self {
        Self::between(target, target)
    }
}

impl fmt::Display for RtRange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(numbers) = self.numbers_of_any_administrator() {
            write!(f, "*:{}", numbers.start())?;
            return if self.first == self.last { Ok(()) } else { write!(f, "-{}", numbers.end()) };
        }
        if let Some((name, _)) = Self::TYPES.iter().find(|(_, range)| range == self) {
            return f.write_str(name);
        }
        if self.first == self.last {
            return self.first.fmt(f);
        }
        write!(f, "{}-{}", self.first, self.last.0 & self.last.number_mask())
    }
}

impl FromStr for RtRange {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let refuse = |advice| ParseError::new(text, "a range of route targets", advice);
        if let Some((_, range)) = Self::TYPES.iter().find(|(name, _)| name.eq_ignore_ascii_case(text.trim())) {
            return Ok(*range);
        }
        if let Some(numbers) = without_keyword(text.trim()).strip_prefix("*:") {
            let range =
                format!("0:{numbers}").parse::<Self>().ok().filter(|range| range.first.0 >> 32 == SUBTYPE << 16);
            let range = range.ok_or_else(|| refuse("write *:10100 or *:100-199"))?;
            return Ok(Self { has_any_administrator: true, ..range });
        }
        if let Some(administrator) = text.trim().strip_suffix(":*") {
            let first: RouteTarget = format!("{administrator}:0").parse().map_err(|_| refuse("write 65000:*"))?;
            return Ok(Self::between(first, RouteTarget(first.0 | first.number_mask())));
        }
        let single = text.parse::<RouteTarget>();
        let Some((first, last)) = text.rsplit_once('-').filter(|(first, _)| single.is_err() && first.contains(':'))
        else {
            return single.map(Self::from);
        };
        let first: RouteTarget = first.parse()?;
        let mask = first.number_mask();
        let last = match last.trim().parse::<u64>() {
            Ok(number) if number <= mask => RouteTarget(first.0 & !mask | number),
            Ok(_) => return Err(refuse("its last number is too big for this type of route target")),
            Err(_) => last.parse().map_err(|_| refuse("write 65000:100-199"))?,
        };
        if first.0 & !mask != last.0 & !mask {
            return Err(refuse("both ends need the same administrator, as in 65000:100-199"));
        }
        if first > last {
            return Err(refuse("write the lower number first"));
        }
        Ok(Self::between(first, last))
    }
}

serde_as_text!(RtRange);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_vendors_spellings_name_one_rt() {
        for text in ["65000:1", "target:65000:1", "RT:65000:1", " Route-Target:65000:1 "] {
            assert_eq!(text.parse(), Ok(RouteTarget(0x0002_fde8_0000_0001)), "{text}");
        }
        let es_import = "es-import:00:11:22:33:44:55";
        assert_eq!(es_import.parse(), Ok(RouteTarget(0x0602_0011_2233_4455)));
        assert_eq!(RouteTarget(0x0602_0011_2233_4455).to_string(), es_import);
    }

    #[test]
    fn legacy_translation_follows_the_drafts_example() {
        let (import, sent) = (RouteTarget(0x0002_ffdc_0000_2fd4), RouteTarget(0x0102_ffdc_0000_2fd4));
        assert_eq!(import.translated(), Some(sent));
        assert_eq!(sent.restored(), Some(import));
        assert_eq!(RouteTarget(0x0002 << 48).restored(), Some(RouteTarget(0x0202 << 48)));
        assert_eq!(RouteTarget(0x0602 << 48).restored(), None);
    }

    #[test]
    fn the_prefixes_of_a_range_cover_it_exactly() {
        let range: RtRange = "65000:3-1000".parse().unwrap();
        for number in 0..1100 {
            let target = RouteTarget(0x0002_fde8_0000_0000 + number);
            let covering = range.prefixes().filter(|prefix| prefix.covers(target.into())).count();
            assert_eq!(covering, usize::from((3..=1000).contains(&number)), "{target}");
        }
        let whole_as: Vec<_> = "65000:*".parse::<RtRange>().unwrap().prefixes().collect();
        assert_eq!(whole_as, [RtPrefix::new(0x0002_fde8 << 32, 32)]);
    }

    #[test]
    fn a_backward_or_mixed_range_is_refused() {
        for text in ["65000:9-1", "65000:1-65001:9", "192.0.2.1:1-70000"] {
            assert!(text.parse::<RtRange>().is_err(), "{text}");
        }
    }
}
