//! The text of one entry of a set to the values that it stands for.

mod communities;
mod prefixes;

pub(super) use communities::{every_target, of_same_kind};
pub(super) use prefixes::prefix_range;

use super::Field;
use super::values::{Pattern, address_ranges};
use crate::wire::route_fields::EVPN_TYPE_NAMES;
use crate::wire::{Asn, Family, MacAddress, ParseError, RouteDistinguisher};

type Result<T> = std::result::Result<T, ParseError>;

/// For any field but the prefix and the AS path.
pub(super) fn patterns(field: Field, text: &str) -> Result<Vec<Pattern>> {
    const FORMS: &str = "write a whole number, a range such as \"100-199\", or a bound such as \"ge 100\" or \"le 9\"";
    let numbers = |most, expected| span(text, most).ok_or_else(|| ParseError::new(text, expected, FORMS));
    let (first, last) = match field {
        Field::Community => return communities::standard(text),
        Field::LargeCommunity => return communities::large(text),
        Field::ExtCommunity => return communities::extended(text),
        Field::RouteTarget => return communities::targets(text),
        Field::Color => return communities::colors(text),
        Field::Rd => return rds(text),
        Field::Mac => return macs(text),
        Field::Neighbor | Field::NextHop => {
            let ranges = address_ranges(prefixes::net(text)?);
            return Ok(ranges.into_iter().map(|range| Pattern { ignored: 0, range }).collect());
        }
        Field::Family => family(text).map(|family| (family as u32, family as u32))?,
        Field::Origin => origin(text).map(|origin| (origin.into(), origin.into()))?,
        Field::OriginAs => asns(text)?,
        Field::EvpnRouteType => evpn_types(text)?,
        Field::Vni => numbers(0xff_ffff, "a VNI from 0 to 16777215")?,
        Field::Med | Field::LocalPref | Field::AsPathLength => numbers(u32::MAX, "a number from 0 to 4294967295")?,
        Field::Prefix | Field::AsPath => unreachable!("these sets do not hold numbers"),
    };
    Ok(vec![Pattern::between(first, last)])
}

/// The value of the ORIGIN attribute.
pub fn origin(text: &str) -> Result<u8> {
    let position = ["igp", "egp", "incomplete"].iter().position(|name| name.eq_ignore_ascii_case(text));
    let refusal = || ParseError::new(text, "an ORIGIN", "write igp, egp or incomplete (an AS goes under origin-as)");
    position.map(|value| value as u8).ok_or_else(refusal)
}

/// `7`, `7-9`, `7..9`, `*`, `eq 7`, `ge 7`, `le 9` or `ge 7 le 9`, with no number above `most`.
fn span(text: &str, most: u32) -> Option<(u32, u32)> {
    let number = |text: &str| text.trim().parse::<u32>().ok();
    let text = text.trim().to_ascii_lowercase().replace(">=", "ge ").replace("<=", "le ");
    let (first, last) = match text.split_whitespace().collect::<Vec<_>>()[..] {
        ["*"] => (0, most),
        ["eq", only] => (number(only)?, number(only)?),
        ["ge", first] => (number(first)?, most),
        ["le", last] => (0, number(last)?),
        ["ge", first, "le", last] | ["le", last, "ge", first] => (number(first)?, number(last)?),
        _ => {
            let (first, last) = text.split_once('-').or(text.split_once("..")).unwrap_or((&text, &text));
            (number(first)?, number(last)?)
        }
    };
    (first <= last && last <= most).then_some((first, last))
}

fn family(text: &str) -> Result<Family> {
    match text.parse()? {
        Family::Rtc => Err(ParseError::new(text, "a family of routes", "memberships do not pass through policies")),
        family => Ok(family),
    }
}

fn asns(text: &str) -> Result<(u32, u32)> {
    let (first, last) = text.split_once('-').unwrap_or((text, text));
    match (first.parse()?, last.parse()?) {
        (Asn(first), Asn(last)) if first <= last => Ok((first, last)),
        _ => Err(ParseError::new(text, "a range of AS numbers", "write the lower number first")),
    }
}

fn evpn_types(text: &str) -> Result<(u32, u32)> {
    const ADVICE: &str = "write its number, or a name such as auto-discovery, mac-ip, multicast, segment or ip-prefix";
    let named = EVPN_TYPE_NAMES.iter().zip(1..).find(|(name, _)| name.eq_ignore_ascii_case(text));
    let types = named.map(|(_, kind)| (kind, kind)).or_else(|| span(text, 255).filter(|(_, last)| *last > 0));
    types.ok_or_else(|| ParseError::new(text, "an EVPN route type", ADVICE))
}

/// An RD, or `administrator:` and a range of numbers, where the administrator may be `*`.
fn rds(text: &str) -> Result<Vec<Pattern>> {
    const ADVICE: &str = "write one as in 65000:1 or 192.0.2.1:7, or several as in 65000:1-99, 192.0.2.1:* or *:7";
    if !text.contains(['*', '-']) {
        return text.parse().map(|RouteDistinguisher(rd)| vec![Pattern::one(rd)]);
    }
    let patterns = pairs(text, |kind| kind << 48);
    patterns.ok_or_else(|| ParseError::new(text, "a range of route distinguishers", ADVICE))
}

/// `administrator:numbers`, as RDs and many extended communities have it. `head` makes the first two octets of the
/// administrator's type: 0 for a 2-octet AS, 1 for an address, and 2 for a 4-octet AS.
fn pairs(text: &str, head: impl Fn(u64) -> u64) -> Option<Vec<Pattern>> {
    const VALUE: u64 = u64::MAX >> 16;
    let most = |kind| if kind == 0 { u32::MAX } else { 0xffff };
    let under =
        |base: u64, (first, last): (u32, u32)| Pattern::between(base | u64::from(first), base | u64::from(last));
    let (administrator, numbers) = if text == "*" { ("*", "*") } else { text.rsplit_once(':')? };
    if administrator.trim() != "*" {
        let RouteDistinguisher(base) = format!("{administrator}:0").parse().ok()?;
        return Some(vec![under(head(base >> 48) | base & VALUE, span(numbers, most(base >> 48))?)]);
    }
    let (first, last) = span(numbers, u32::MAX)?;
    let of_type = |kind| match (first, last) {
        (0, u32::MAX) => Pattern::between(head(kind), head(kind) | VALUE),
        _ => under(head(kind), (first, last.min(most(kind)))).ignoring(VALUE & !u64::from(most(kind))),
    };
    Some((0..3).filter(|kind| first <= most(*kind)).map(of_type).collect())
}

/// An address, or its leading bits as in `00:00:5e:00:00:00/24`.
fn macs(text: &str) -> Result<Vec<Pattern>> {
    let (address, length) =
        if text == "*" { ("000000000000", "0") } else { text.split_once('/').unwrap_or((text, "48")) };
    let bits = address.parse::<MacAddress>()?.to_bits();
    let length = length.trim().parse::<u32>().ok().filter(|length| *length <= 48);
    let spare = length.map(|length| (1 << (48 - length)) - 1).filter(|spare| bits & spare == 0).ok_or_else(|| {
        ParseError::new(
            text,
            "a block of MAC addresses",
            "write one with its spare bits clear, as in 00:00:5e:00:00:00/24",
        )
    })?;
    Ok(vec![Pattern::between(bits, bits | spare)])
}
