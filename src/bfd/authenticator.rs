//! Keyed SHA-1 and its sequence numbers (RFC 5880, section 6.7.4).

use crate::config::BfdKey;
use crate::wire::bfd::{self, Authentication, Packet};

#[derive(Debug)]
pub(super) struct Authenticator {
    pub key: Option<BfdKey>,
    pub next_sequence: u32,
    /// That of the peer's last packet, unless it has been silent for long.
    pub heard_sequence: Option<u32>,
}

impl Authenticator {
    pub fn new(key: Option<BfdKey>, first_sequence: u32) -> Self {
        Self { key, next_sequence: first_sequence, heard_sequence: None }
    }

    /// Every packet has the next number, which suits both kinds.
    pub fn sign(&mut self, packet: Packet) -> Vec<u8> {
        let Some(key) = &self.key else { return packet.encode(&[]) };
        let sequence = self.next_sequence;
        self.next_sequence = sequence.wrapping_add(1);
        let authentication = Authentication::Sha1 { is_meticulous: key.is_meticulous, key_id: key.id, sequence };
        Packet { authentication, ..packet }.encode(key.secret.expose())
    }

    /// Says whether the packet is authentic, and if so notes its number.
    pub fn admit(&mut self, packet: &Packet, datagram: &[u8]) -> bool {
        let (Some(key), Authentication::Sha1 { is_meticulous, key_id, sequence }) = (&self.key, packet.authentication)
        else {
            return self.key.is_none() && packet.authentication == Authentication::None;
        };
        let window = u32::from(is_meticulous)..=3 * u32::from(packet.multiplier);
        let is_authentic = (is_meticulous, key_id) == (key.is_meticulous, key.id)
            && self.heard_sequence.is_none_or(|last| window.contains(&sequence.wrapping_sub(last)))
            && bfd::is_signed_with(datagram, key.secret.expose());
        if is_authentic {
            self.heard_sequence = Some(sequence);
        }
        is_authentic
    }
}
