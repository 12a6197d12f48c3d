//! AS numbers and route distinguishers, and the `administrator:number` text that RDs share with RTs.

use std::fmt;
use std::net::Ipv4Addr;
use std::str::FromStr;

/// Text that does not spell the value asked for, with what to write instead.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{text:?} is not {expected}: {advice}")]
pub struct ParseError {
    text: String,
    expected: &'static str,
    advice: &'static str,
}

impl ParseError {
    pub(crate) fn new(text: &str, expected: &'static str, advice: &'static str) -> Self {
        Self { text: text.to_owned(), expected, advice }
    }
}

/// Serializes a type through its `Display` and `FromStr`.
macro_rules! serde_as_text {
    ($type:ty) => {
        impl serde::Serialize for $type {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
                serializer.collect_str(self)
            }
        }

        impl<'de> serde::Deserialize<'de> for $type {
            fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
            }
        }
    };
}
pub(crate) use serde_as_text;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize, serde::Deserialize)]
pub struct Asn(pub u32);

impl Asn {
    /// Stands in for a 4-octet AS where only two octets fit (RFC 6793).
    pub const TRANS: Self = Self(23456);

    pub fn two_octets(self) -> u16 {
        u16::try_from(self.0).unwrap_or(Self::TRANS.0 as u16)
    }
}

impl fmt::Display for Asn {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl FromStr for Asn {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let digits = strip_prefix_ignoring_case(text.trim(), "as").unwrap_or(text.trim());
        let number = match digits.split_once('.') {
            Some((high, low)) => (high.parse::<u16>().ok().zip(low.parse::<u16>().ok()))
                .map(|(high, low)| u32::from(high) << 16 | u32::from(low)),
            None => digits.parse().ok(),
        };
        number.map(Self).ok_or_else(|| {
            ParseError::new(text, "an AS number", "write a number up to 4294967295, or the dotted form, as in 1.10")
        })
    }
}

#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RouteDistinguisher(pub u64);

impl fmt::Display for RouteDistinguisher {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match format_pair(self.0 >> 48, self.0) {
            Some(text) => f.pad(&text),
            None => f.pad(&format!("{:#018x}", self.0)),
        }
    }
}

impl fmt::Debug for RouteDistinguisher {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl FromStr for RouteDistinguisher {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let bare = strip_prefix_ignoring_case(text.trim(), "rd:").unwrap_or(text.trim());
        parse_raw(bare)
            .map_or_else(|| parse_pair(bare).map(|(kind, value)| kind << 48 | value), Ok)
            .map(Self)
            .map_err(|advice| ParseError::new(text, "a route distinguisher", advice))
    }
}

serde_as_text!(RouteDistinguisher);

pub(crate) fn strip_prefix_ignoring_case<'a>(text: &'a str, prefix: &str) -> Option<&'a str> {
    let (head, rest) = text.split_at_checked(prefix.len())?;
    head.eq_ignore_ascii_case(prefix).then_some(rest)
}

/// All eight octets as `0x` and 16 digits, the spelling of values of unknown type.
pub(super) fn parse_raw(text: &str) -> Option<u64> {
    let digits = strip_prefix_ignoring_case(text, "0x").filter(|digits| digits.len() == 16)?;
    u64::from_str_radix(digits, 16).ok()
}

/// Spells the low six octets of `value` for type 0, 1 or 2. `L` marks a small AS in the 4-octet form.
pub(super) fn format_pair(kind: u64, value: u64) -> Option<String> {
    let (wide, narrow) = ((value >> 16) as u32, value as u16);
    match kind {
        0 => Some(format!("{}:{}", (value >> 32) as u16, value as u32)),
        1 => Some(format!("{}:{narrow}", Ipv4Addr::from(wide))),
        2 if wide <= 0xffff => Some(format!("{wide}L:{narrow}")),
        2 => Some(format!("{wide}:{narrow}")),
        _ => None,
    }
}

/// The type and six value octets of `administrator:number`, or advice on how to write it.
pub(super) fn parse_pair(text: &str) -> Result<(u64, u64), &'static str> {
    const FORMS: &str = "write AS:number or IPv4-address:number, as in 65000:1";
    let (administrator, number) = text.split_once(':').ok_or(FORMS)?;
    let administrator = administrator.trim();
    let number: u64 = number.trim().parse().map_err(|_| FORMS)?;
    let (kind, administrator) = if let Ok(address) = administrator.parse::<Ipv4Addr>() {
        (1, address.to_bits())
    } else {
        let four_octets = administrator.strip_suffix(['L', 'l']);
        let Asn(asn) = four_octets.unwrap_or(administrator).parse().map_err(|_| FORMS)?;
        (if four_octets.is_some() || asn > 0xffff { 2 } else { 0 }, asn)
    };
    match kind {
        0 if number > 0xffff_ffff => Err("after a 2-octet AS the number is at most 4294967295"),
        0 => Ok((kind, u64::from(administrator) << 32 | number)),
        _ if number > 0xffff => Err("after an address or a 4-octet AS the number is at most 65535"),
        _ => Ok((kind, u64::from(administrator) << 16 | number)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_rd_type_reads_and_prints_alike() {
        for (text, bits) in [
            ("65000:100", 0x0000_fde8_0000_0064),
            ("192.0.2.1:7", 0x0001_c000_0201_0007),
            ("65546:7", 0x0002_0001_000a_0007),
            ("100L:7", 0x0002_0000_0064_0007),
            ("0x0009000000000001", 0x0009_0000_0000_0001),
        ] {
            assert_eq!(text.parse(), Ok(RouteDistinguisher(bits)));
            assert_eq!(RouteDistinguisher(bits).to_string(), text);
        }
    }

    #[test]
    fn a_number_too_big_for_its_type_is_refused_with_the_limit() {
        let error = "192.0.2.1:65536".parse::<RouteDistinguisher>().unwrap_err();
        assert!(error.to_string().contains("at most 65535"), "{error}");
    }

    #[test]
    fn an_as_is_plain_or_dotted() {
        assert_eq!("1.10".parse(), Ok(Asn(65546)));
        assert_eq!("AS65000".parse(), Ok(Asn(65000)));
        assert!("1.65536".parse::<Asn>().is_err());
    }
}
