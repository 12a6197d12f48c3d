//! BFD Control packets (RFC 5880, section 4), with keyed SHA-1.

use std::fmt;
use std::time::Duration;

use sha1::{Digest, Sha1};
use subtle::ConstantTimeEq;

use super::reader::Reader;

pub const SINGLE_HOP_PORT: u16 = 3784;
pub const MULTIHOP_PORT: u16 = 4784;
/// The octets of a key, and of a hash.
pub const MAX_KEY: usize = 20;

const VERSION: u8 = 1;
const HEADER_LEN: usize = 24;
const SHA1_SECTION_LEN: usize = 8 + MAX_KEY;
const KEYED_SHA1: u8 = 4;
const METICULOUS_SHA1: u8 = 5;

const POLL: u8 = 0x20;
const FINAL: u8 = 0x10;
const INDEPENDENT: u8 = 0x08;
const AUTHENTICATED: u8 = 0x04;
const DEMAND: u8 = 0x02;
const MULTIPOINT: u8 = 0x01;

/// Spelled as OpenConfig's `bfd-session-state`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
pub enum BfdState {
    AdminDown = 0,
    #[default]
    Down = 1,
    Init = 2,
    Up = 3,
}

impl fmt::Display for BfdState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::AdminDown => "ADMIN_DOWN",
            Self::Down => "DOWN",
            Self::Init => "INIT",
            Self::Up => "UP",
        })
    }
}

/// Why a system's session last changed its state. It has five bits.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Diagnostic(pub u8);

impl Diagnostic {
    pub const NONE: Self = Self(0);
    pub const DETECTION_TIME_EXPIRED: Self = Self(1);
    pub const NEIGHBOR_SIGNALED_DOWN: Self = Self(3);
    pub const ADMINISTRATIVELY_DOWN: Self = Self(7);
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self.0 {
            0 => "no diagnostic",
            1 => "detection time expired",
            2 => "echo function failed",
            3 => "neighbour signalled session down",
            4 => "forwarding plane reset",
            5 => "path down",
            6 => "concatenated path down",
            7 => "administratively down",
            8 => "reverse concatenated path down",
            _ => "unknown diagnostic",
        })
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Authentication {
    #[default]
    None,
    Sha1 {
        is_meticulous: bool,
        key_id: u8,
        sequence: u32,
    },
    /// A password or MD5, which we neither accept nor send.
    Other,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Packet {
    pub diagnostic: Diagnostic,
    pub state: BfdState,
    pub is_poll: bool,
    pub is_final: bool,
    /// The C bit: the sender's BFD outlives its control plane.
    pub is_independent: bool,
    pub demand: bool,
    pub multiplier: u8,
    pub my_discriminator: u32,
    pub your_discriminator: u32,
    pub desired_tx: Duration,
    pub required_rx: Duration,
    pub authentication: Authentication,
}

impl Packet {
    /// `None` for what section 6.8.6 discards whichever session it is for.
    pub fn decode(datagram: &[u8]) -> Option<Self> {
        let mut reader = Reader(datagram.get(..(*datagram.get(3)?).into())?);
        let [first, flags, multiplier, _] = reader.array()?;
        let has = |flag: u8| flags & flag != 0;
        let micros = |value: u32| Duration::from_micros(value.into());
        let mut packet = Self {
            diagnostic: Diagnostic(first & 0x1f),
            state: [BfdState::AdminDown, BfdState::Down, BfdState::Init, BfdState::Up][usize::from(flags >> 6)],
            is_poll: has(POLL),
            is_final: has(FINAL),
            is_independent: has(INDEPENDENT),
            demand: has(DEMAND),
            multiplier,
            my_discriminator: reader.u32()?,
            your_discriminator: reader.u32()?,
            desired_tx: micros(reader.u32()?),
            required_rx: micros(reader.u32()?),
            authentication: Authentication::None,
        };
        let _required_echo_rx = reader.u32()?;
        if has(AUTHENTICATED) {
            packet.authentication = Authentication::read(reader)?;
        }
        let names_us = packet.your_discriminator != 0 || matches!(packet.state, BfdState::Down | BfdState::AdminDown);
        let is_sound = first >> 5 == VERSION && multiplier != 0 && !has(MULTIPOINT) && packet.my_discriminator != 0;
        (is_sound && names_us).then_some(packet)
    }

    /// `secret` counts only with [`Authentication::Sha1`].
    pub fn encode(&self, secret: &[u8]) -> Vec<u8> {
        let is_signed = matches!(self.authentication, Authentication::Sha1 { .. });
        let flags = [
            (self.is_poll, POLL),
            (self.is_final, FINAL),
            (self.is_independent, INDEPENDENT),
            (is_signed, AUTHENTICATED),
            (self.demand, DEMAND),
        ];
        let flags: u8 = flags.into_iter().filter(|(is_set, _)| *is_set).map(|(_, flag)| flag).sum();
        let length = HEADER_LEN + if is_signed { SHA1_SECTION_LEN } else { 0 };
        let mut out = Vec::with_capacity(length);
        out.extend([VERSION << 5 | self.diagnostic.0, (self.state as u8) << 6 | flags, self.multiplier, length as u8]);
        let micros = |time: Duration| u32::try_from(time.as_micros()).unwrap_or(u32::MAX);
        // We loop back no Echo packets.
        for field in
            [self.my_discriminator, self.your_discriminator, micros(self.desired_tx), micros(self.required_rx), 0]
        {
            out.extend(field.to_be_bytes());
        }
        if let Authentication::Sha1 { is_meticulous, key_id, sequence } = self.authentication {
            out.extend([if is_meticulous { METICULOUS_SHA1 } else { KEYED_SHA1 }, SHA1_SECTION_LEN as u8, key_id, 0]);
            out.extend(sequence.to_be_bytes());
            out.extend(hash(&out, secret));
        }
        out
    }
}

impl Authentication {
    fn read(mut reader: Reader<'_>) -> Option<Self> {
        let [kind, length] = reader.array()?;
        let is_whole = usize::from(length) == SHA1_SECTION_LEN && reader.0.len() == SHA1_SECTION_LEN - 2;
        if !is_whole || !matches!(kind, KEYED_SHA1 | METICULOUS_SHA1) {
            return Some(Self::Other);
        }
        let [key_id, _] = reader.array()?;
        Some(Self::Sha1 { is_meticulous: kind == METICULOUS_SHA1, key_id, sequence: reader.u32()? })
    }
}

/// Whether a datagram with [`Authentication::Sha1`] has the hash of this secret.
pub fn is_signed_with(datagram: &[u8], secret: &[u8]) -> bool {
    let Some(packet) = datagram.get(..HEADER_LEN + SHA1_SECTION_LEN) else { return false };
    let (front, received) = packet.split_at(packet.len() - MAX_KEY);
    hash(front, secret).ct_eq(received).into()
}

/// Section 6.7.4: of the packet with the padded key in the place of the hash.
fn hash(front: &[u8], secret: &[u8]) -> [u8; MAX_KEY] {
    let padding = &[0; MAX_KEY][secret.len().min(MAX_KEY)..];
    Sha1::new().chain_update(front).chain_update(secret).chain_update(padding).finalize().into()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::reader::hex;

    const UP: &str = "20 e8 03 18 00000001 00000002 000186a0 000493e0 00000000";

    #[test]
    fn a_packet_reads_as_section_4_lays_it_out() {
        let expected = Packet {
            state: BfdState::Up,
            is_poll: true,
            is_independent: true,
            multiplier: 3,
            my_discriminator: 1,
            your_discriminator: 2,
            desired_tx: Duration::from_millis(100),
            required_rx: Duration::from_millis(300),
            ..Packet::default()
        };
        assert_eq!(Packet::decode(&hex(UP)), Some(expected));
        assert_eq!(expected.encode(&[]), hex(UP));
        assert_eq!(Packet::decode(&[hex(UP), vec![0; 100]].concat()), Some(expected), "padding (RFC 9764)");
    }

    #[test]
    fn what_section_6_8_6_discards_does_not_decode() {
        let faults = [
            (0, 0x40, "version 2"),
            (1, 0xc1, "multipoint"),
            (1, 0xc4, "no room for authentication"),
            (2, 0, "no multiplier"),
            (3, 23, "too short"),
            (3, 25, "longer than the datagram"),
            (7, 0, "no discriminator of its own"),
            (11, 0, "up with nobody"),
        ];
        for (offset, value, fault) in faults {
            let mut datagram = hex(UP);
            datagram[offset] = value;
            assert_eq!(Packet::decode(&datagram), None, "{fault}");
        }
    }

    #[test]
    fn the_hash_covers_the_packet_and_the_padded_key() {
        let authentication = Authentication::Sha1 { is_meticulous: true, key_id: 7, sequence: 9 };
        let packet = Packet { authentication, ..Packet::decode(&hex(UP)).unwrap() };
        let signed = packet.encode(b"secret");
        assert_eq!(signed[24..], hex("05 1c 07 00 00000009 c24c0e629bbc06512128b9b21a4cd6cabbac89a3"));
        assert_eq!(Packet::decode(&signed), Some(packet));
        assert!(is_signed_with(&signed, b"secret") && !is_signed_with(&signed, b"secreT"));
        for offset in 0..signed.len() {
            let mut damaged = signed.clone();
            damaged[offset] ^= 1;
            assert!(!is_signed_with(&damaged, b"secret"), "{offset}");
        }
    }
}
