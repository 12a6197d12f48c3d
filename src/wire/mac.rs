//! MAC addresses.

use std::fmt;
use std::str::FromStr;

use super::names::{ParseError, serde_as_text};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct MacAddress(pub [u8; 6]);

impl MacAddress {
    pub fn to_bits(self) -> u64 {
        self.0.iter().fold(0, |bits, octet| bits << 8 | u64::from(*octet))
    }
}

impl fmt::Display for MacAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0.map(|octet| format!("{octet:02x}")).join(":"))
    }
}

impl FromStr for MacAddress {
    type Err = ParseError;

    /// Reads `00:11:22:33:44:55`, `00-11-22-33-44-55` and `0011.2233.4455`.
    fn from_str(text: &str) -> Result<Self, ParseError> {
        let digits: String = text.trim().chars().filter(|c| !matches!(c, ':' | '-' | '.')).collect();
        let well_formed = digits.len() == 12 && digits.bytes().all(|digit| digit.is_ascii_hexdigit());
        match u64::from_str_radix(&digits, 16).map(u64::to_be_bytes) {
            Ok([_, _, octets @ ..]) if well_formed => Ok(Self(octets)),
            _ => Err(ParseError::new(text, "a MAC address", "write six octets, as in 00:11:22:33:44:55")),
        }
    }
}

serde_as_text!(MacAddress);
