//! The checks of the PMSI Tunnel attribute (RFC 6514) and the Tunnel Encapsulation attribute (RFC 9012).

use super::attribute::each_tlv;

const NO_TUNNEL: u8 = 0;
const INGRESS_REPLICATION: u8 = 6;
/// The bit of a PMSI tunnel type that adds ingress replication to another tunnel (RFC 8317).
const COMPOSITE: u8 = 0x80;
const EGRESS_ENDPOINT: u8 = 6;

/// RFC 6514, section 5: a defined type, and for ingress replication an address.
pub(super) fn pmsi_tunnel_is_sound(value: &[u8]) -> bool {
    let [_flags, kind, _, _, _, ref identifier @ ..] = *value else { return false };
    match kind {
        NO_TUNNEL => true,
        INGRESS_REPLICATION => matches!(identifier.len(), 4 | 16),
        // RSVP-TE, mLDP and PIM; the transport tunnel; assisted replication, BIER, and SR-MPLS and SRv6 trees.
        _ => matches!(kind & !COMPOSITE, 1..=5 | 7 | 8 | 0x0a..=0x0d),
    }
}

/// RFC 9012, section 13: each TLV ends exactly with its last sub-TLV, and one is valid, which takes an egress endpoint.
/// A lone TLV may lack that, as it did under RFC 5512.
pub(super) fn tunnels_are_sound(value: &[u8]) -> bool {
    let (mut tunnels, mut has_endpoint) = (0, false);
    for tlv in each_tlv::<2>(value) {
        let Some((_, mut sub_tlvs)) = tlv else { return false };
        while !sub_tlvs.is_empty() {
            let Some((kind, rest)) = skip_sub_tlv(sub_tlvs) else { return false };
            if describes_sr_policy(kind) {
                return false;
            }
            has_endpoint |= kind == EGRESS_ENDPOINT;
            sub_tlvs = rest;
        }
        tunnels += 1;
    }
    has_endpoint || tunnels == 1
}

/// The type of the first sub-TLV, and what follows it; `None` for an overrun.
fn skip_sub_tlv(bytes: &[u8]) -> Option<(u8, &[u8])> {
    let (kind, length, body) = match *bytes {
        [kind @ ..=127, length, ref body @ ..] => (kind, u16::from(length), body),
        [kind @ 128..=255, high, low, ref body @ ..] => (kind, u16::from_be_bytes([high, low]), body),
        _ => return None,
    };
    Some((kind, body.get(length.into()..)?))
}

/// The sub-TLVs of RFC 9830, which belong to the SR Policy family. Some PEs crash on them in any family.
fn describes_sr_policy(kind: u8) -> bool {
    matches!(kind, 12..=15 | 20 | 128..=130)
}
