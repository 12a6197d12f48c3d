//! Communities of each kind, with ranges and wildcards.

use super::{Result, pairs, span};
use crate::policy::values::Pattern;
use crate::wire::attribute::community::{self, COLOR};
use crate::wire::{MacAddress, ParseError, RouteTarget, RtRange};

const COLOR_FLAGS: u64 = 0xffff << 32;
/// All of an extended community but its type and subtype.
const VALUE: u64 = u64::MAX >> 16;

const WELL_KNOWN: [(&str, u32); 9] = [
    ("graceful-shutdown", community::GRACEFUL_SHUTDOWN),
    ("accept-own", 0xffff_0001),
    ("llgr-stale", community::LLGR_STALE),
    ("no-llgr", community::NO_LLGR),
    ("blackhole", 0xffff_029a),
    ("no-export", community::NO_EXPORT),
    ("no-advertise", community::NO_ADVERTISE),
    ("no-export-subconfed", community::NO_EXPORT_SUBCONFED),
    ("no-peer", 0xffff_ff04),
];

/// Tunnel types of the Encapsulation Extended Community (RFC 8365, section 5.1.3).
const TUNNELS: [(&str, u16); 5] = [("vxlan", 8), ("nvgre", 9), ("mpls", 10), ("vxlan-gpe", 12), ("geneve", 19)];

pub fn standard(text: &str) -> Result<Vec<Pattern>> {
    const ADVICE: &str = "write two numbers up to 65535 as in 65000:1, several as in 65000:1-99, 65000:* or *:1, \
        or a name such as no-export";
    let name = text.to_ascii_lowercase().replace('_', "-");
    let named = WELL_KNOWN.iter().find(|(known, _)| *known == name).map(|(_, value)| Pattern::one(*value));
    let pattern = named.or_else(|| parts(text, 2, 16));
    pattern.map(|it| vec![it]).ok_or_else(|| ParseError::new(text, "a community", ADVICE))
}

pub fn large(text: &str) -> Result<Vec<Pattern>> {
    const ADVICE: &str = "write three numbers as in 65000:1:2, or several as in 65000:1:2-9 or 65000:*:2";
    let lower = text.to_ascii_lowercase();
    let pattern = parts(lower.strip_prefix("large:").unwrap_or(&lower), 3, 32);
    pattern.map(|it| vec![it]).ok_or_else(|| ParseError::new(text, "a large community", ADVICE))
}

/// `count` numbers of `width` bits, with colons between. Any may be `*`, and the last that is not may be a range.
fn parts(text: &str, count: usize, width: u32) -> Option<Pattern> {
    let most = u32::MAX >> (32 - width);
    let parts: Vec<_> = if text == "*" { vec!["*"; count] } else { text.split(':').collect() };
    let spans: Vec<_> = parts.iter().map(|part| span(part, most)).collect::<Option<_>>()?;
    let last_given = spans.iter().rposition(|span| *span != (0, most)).unwrap_or(0);
    let (mut ignored, mut first, mut last) = (0_u128, 0_u128, 0_u128);
    for (position, &(low, high)) in spans.iter().enumerate() {
        let (skipped, high) = match (low, high) {
            _ if position >= last_given || low == high => (0, high),
            _ if (low, high) == (0, most) => (most, 0),
            _ => return None,
        };
        ignored = ignored << width | u128::from(skipped);
        first = first << width | u128::from(low);
        last = last << width | u128::from(high);
    }
    (spans.len() == count).then_some(Pattern::between(first, last).ignoring(ignored))
}

pub fn every_target() -> Vec<Pattern> {
    RouteTarget::TYPES.iter().map(|head| of_type(u64::from(*head) << 48)).collect()
}

fn of_type(community: u64) -> Pattern {
    Pattern::between(community & !VALUE, community | VALUE)
}

/// The extended communities that serve the same purpose as this one, whatever their type of administrator.
pub fn of_same_kind(community: u64) -> Vec<Pattern> {
    match community.to_be_bytes() {
        _ if RouteTarget::from_community(community).is_some() => every_target(),
        [0..=2, ..] | [0x80..=0x82, 0x08, ..] => (0..3).map(|it| of_type(community & !(3 << 56) | it << 56)).collect(),
        _ => vec![of_type(community)],
    }
}

pub fn targets(text: &str) -> Result<Vec<Pattern>> {
    if matches!(text, "*" | "*:*") {
        return Ok(every_target());
    }
    let range: RtRange = text.parse()?;
    let (first, last) = range.ends();
    let patterns = match range.numbers_of_any_administrator() {
        Some(numbers) => pairs(&format!("*:{}-{}", numbers.start(), numbers.end()), |kind| kind << 56 | 2 << 48),
        None => RouteTarget::from_community(first.0).map(|_| vec![Pattern::between(first.0, last.0)]),
    };
    patterns.ok_or_else(|| ParseError::new(text, "a route target", "write other types under ext-community"))
}

/// Whatever their flags.
pub fn colors(text: &str) -> Result<Vec<Pattern>> {
    const ADVICE: &str = "write a number up to 4294967295, or a range such as \"100-199\"";
    let lower = text.to_ascii_lowercase();
    // Junos writes the flags too.
    let numbers = lower.strip_prefix("color:0:").or(lower.strip_prefix("color:")).unwrap_or(&lower);
    let (first, last) = span(numbers, u32::MAX).ok_or_else(|| ParseError::new(text, "a colour", ADVICE))?;
    Ok(vec![Pattern::between(COLOR | u64::from(first), COLOR | u64::from(last)).ignoring(COLOR_FLAGS)])
}

pub fn extended(text: &str) -> Result<Vec<Pattern>> {
    const ADVICE: &str = "write its kind first, as in origin:65000:1, target:65000:1, color:100 or encapsulation:vxlan, \
        or its 16 hexadecimal digits, as in 0x0003fde800000001 or 0x0003*";
    let lower = text.to_ascii_lowercase();
    let (kind, value) = lower.split_once(':').map_or((lower.as_str(), ""), |(kind, value)| (kind.trim(), value.trim()));
    let one = |head: u64, bits: Option<u64>| match value {
        "*" => Some(vec![of_type(head << 48)]),
        _ => Some(vec![Pattern::one(head << 48 | bits?)]),
    };
    let rate = || value.parse::<f32>().ok().filter(|it| it.is_finite() && *it >= 0.0).map(|it| it.to_bits().into());
    let patterns = match kind {
        "target" | "rt" | "route-target" => return targets(value),
        "es-import" | "transport-target" => return targets(text),
        "color" => return colors(text),
        "*" if lower == "*" => Some(vec![Pattern::between(0_u64, u64::MAX)]),
        "cp-orf" if value.is_empty() => Some(vec![Pattern::one(community::CP_ORF)]),
        "origin" | "soo" | "route-origin" => pairs(value, |kind| kind << 56 | 0x03 << 48),
        "vrf-route-import" => pairs(value, |kind| kind << 56 | 0x0b << 48),
        "redirect" => pairs(value, |kind| (0x80 | kind) << 56 | 0x08 << 48),
        "encapsulation" => {
            let named = TUNNELS.iter().find(|(name, _)| *name == value).map(|(_, tunnel)| *tunnel);
            one(0x030c, named.or(value.parse().ok()).map(u64::from))
        }
        "router-mac" => one(0x0603, value.parse().ok().map(MacAddress::to_bits)),
        "mac-mobility" => one(0x0600, value.parse::<u32>().ok().map(u64::from)),
        "rate-limit" => one(0x8006, rate()),
        "rate-limit-packets" => one(0x800c, rate()),
        "mark" => one(0x8009, value.parse().ok().filter(|dscp| *dscp < 64)),
        _ => hexadecimal(&lower).map(|pattern| vec![pattern]),
    };
    patterns.ok_or_else(|| ParseError::new(text, "an extended community", ADVICE))
}

/// All 16 digits, or the leading ones and `*`.
fn hexadecimal(text: &str) -> Option<Pattern> {
    let digits = text.strip_prefix("0x")?;
    let digits = digits.strip_suffix('*').filter(|it| it.len() < 16).or((digits.len() == 16).then_some(digits))?;
    let bits = u64::from_str_radix(digits, 16).ok().filter(|_| !digits.starts_with('+'))?;
    let spare = 64 - 4 * digits.len() as u32;
    Some(Pattern::between(bits << spare, bits << spare | ((1 << spare) - 1)))
}
