//! The checks of the PMSI Tunnel attribute (RFC 6514) and the Tunnel Encapsulation attribute (RFC 9012).

use super::attribute::each_tlv;

const NO_TUNNEL: u8 = 0;
const INGRESS_REPLICATION: u8 = 6;
/// The bit of a PMSI tunnel type that adds ingress replication to another tunnel (RFC 8317).
const COMPOSITE: u8 = 0x80;
const EGRESS_ENDPOINT: u8 = 6;
const SR_POLICY: [u8; 2] = [0, 15];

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
        let Some((_, sub_tlvs)) = tlv else { return false };
        for kind in sub_tlv_types(sub_tlvs) {
            let Some(kind) = kind else { return false };
            has_endpoint |= kind == EGRESS_ENDPOINT;
        }
        tunnels += 1;
    }
    has_endpoint || tunnels == 1
}

/// RFC 9830, section 2.2: one tunnel, of that type.
pub(super) fn describes_sr_policy(value: &[u8]) -> bool {
    each_tlv::<2>(value).map(|tlv| tlv.map(|(kind, _)| kind)).eq([Some(SR_POLICY)])
}

/// Whether it has one of the sub-TLVs of RFC 9830.
pub(super) fn has_sr_policy_fields(value: &[u8]) -> bool {
    let mut kinds = each_tlv::<2>(value).flatten().flat_map(|(_, sub_tlvs)| sub_tlv_types(sub_tlvs)).flatten();
    kinds.any(|kind| matches!(kind, 12..=15 | 20 | 128..=130))
}

/// `None` stands for an overrun, and is the last.
fn sub_tlv_types(mut bytes: &[u8]) -> impl Iterator<Item = Option<u8>> {
    std::iter::from_fn(move || {
        if bytes.is_empty() {
            return None;
        }
        let first = skip_sub_tlv(bytes);
        bytes = first.map_or(&[], |(_, rest)| rest);
        Some(first.map(|(kind, _)| kind))
    })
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
