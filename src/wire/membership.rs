//! RT membership NLRI (RFC 4684, section 4).

use std::fmt;

use super::{Asn, RouteTarget, RtPrefix};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Membership {
    /// Length 0: every route, with or without an RT.
    Default,
    /// Lengths 32 to 96: the routes with an RT under the prefix. The origin only tells NLRI apart.
    Targets { origin: Asn, prefix: RtPrefix },
}

impl Membership {
    pub fn of(origin: Asn, target: RouteTarget) -> Self {
        Self::Targets { origin, prefix: target.into() }
    }

    /// Whether it has a prefix that is shorter than an RT.
    pub fn is_wide(self) -> bool {
        matches!(self, Self::Targets { prefix, .. } if prefix.length() < 64)
    }

    /// Reads one NLRI off the front of `bytes`; `None` if its length is invalid or overruns.
    pub fn read(bytes: &mut &[u8]) -> Option<Self> {
        let (&length, rest) = bytes.split_first()?;
        if !matches!(length, 0 | 32..=96) {
            return None;
        }
        let (body, rest) = rest.split_at_checked(usize::from(length).div_ceil(8))?;
        *bytes = rest;
        let Some((origin, leading)) = body.split_first_chunk() else {
            return Some(Self::Default);
        };
        let mut target = [0; 8];
        target[..leading.len()].copy_from_slice(leading);
        let prefix = RtPrefix::new(u64::from_be_bytes(target), length - 32);
        Some(Self::Targets { origin: Asn(u32::from_be_bytes(*origin)), prefix })
    }

    pub fn write(self, out: &mut Vec<u8>) {
        match self {
            Self::Default => out.push(0),
            Self::Targets { origin, prefix } => {
                out.push(32 + prefix.length());
                out.extend(origin.0.to_be_bytes());
                out.extend(&prefix.bits().to_be_bytes()[..usize::from(prefix.length()).div_ceil(8)]);
            }
        }
    }
}

impl fmt::Display for Membership {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Default => f.pad("default"),
            Self::Targets { origin, prefix } => f.pad(&format!("{prefix} (origin AS {origin})")),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spare_bits_are_masked() {
        let mut bytes: &[u8] = &[83, 0, 0, 0, 22, 0x00, 0x02, 0xfd, 0xe8, 0x00, 0x00, 0xff];
        let expected = Membership::Targets { origin: Asn(22), prefix: RtPrefix::new(0x0002_fde8_0000_e000, 51) };
        assert_eq!(Membership::read(&mut bytes), Some(expected));
        assert!(bytes.is_empty());
    }

    #[test]
    fn lengths_below_32_and_above_96_are_invalid() {
        for length in [1, 31, 97, 255] {
            assert_eq!(Membership::read(&mut &[length; 40][..]), None);
        }
    }
}
