//! The parts that the names of routes are made of.

use std::fmt::Display;
use std::net::IpAddr;

/// A name in the making: `kind,field=value,...`.
pub struct Name(String);

impl Name {
    pub fn new(kind: &str) -> Self {
        Self(kind.to_owned())
    }

    pub fn field(&mut self, field: impl Display, value: impl Display) {
        self.0 += &format!(",{field}={value}");
    }

    pub fn finish(self) -> String {
        self.0
    }
}

pub fn hex_digits(octets: &[u8]) -> String {
    octets.iter().map(|octet| format!("{octet:02x}")).collect()
}

/// An address whose length tells its family.
pub fn address(octets: &[u8]) -> Option<IpAddr> {
    match octets.len() {
        4 => <[u8; 4]>::try_from(octets).ok().map(IpAddr::from),
        _ => <[u8; 16]>::try_from(octets).ok().map(IpAddr::from),
    }
}

/// An address of which only the leading octets were sent.
pub fn padded_address(leading: &[u8], ipv6: bool) -> Option<IpAddr> {
    let mut room = [0; 16];
    let octets = &mut room[..if ipv6 { 16 } else { 4 }];
    octets.get_mut(..leading.len())?.copy_from_slice(leading);
    address(octets)
}
