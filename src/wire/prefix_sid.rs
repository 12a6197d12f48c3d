//! The checks of the Prefix-SID attribute (RFC 8669) and of its SRv6 Service TLVs (RFC 9252).

use super::Family;
use super::attribute::each_tlv;
use super::update::FaultAction;

const LABEL_INDEX: u8 = 1;
const ORIGINATOR_SRGB: u8 = 3;
const L3_SERVICE: u8 = 5;
const L2_SERVICE: u8 = 6;
const SID_INFORMATION: u8 = 1;
const SID_STRUCTURE: u8 = 1;
/// The octets of a SID Information sub-TLV before its own TLVs.
const SID_FIELDS: usize = 21;

/// A bad SRv6 Service TLV withdraws the route (RFC 9252, section 7); other damage discards (RFC 8669).
pub(super) fn check_prefix_sid(value: &[u8]) -> Option<FaultAction> {
    let (mut offset, mut has_service, mut damaged) = (0, false, value.is_empty());
    for tlv in each_tlv::<1>(value) {
        has_service |= matches!(value[offset], L3_SERVICE | L2_SERVICE);
        damaged |= !tlv.is_some_and(|([kind], body)| match kind {
            LABEL_INDEX => body.len() == 7,
            ORIGINATOR_SRGB => body.len() > 2 && body.len() % 6 == 2,
            L3_SERVICE | L2_SERVICE => service_is_sound(body),
            _ => true,
        });
        offset += tlv.map_or(0, |(_, body)| 3 + body.len());
    }
    // Without its SID an SRv6 route would be forwarded on the label alone.
    damaged.then_some(if has_service { FaultAction::TreatAsWithdraw } else { FaultAction::DiscardAttribute })
}

fn service_is_sound(service: &[u8]) -> bool {
    let sid_is_sound =
        |sid: &[u8]| sid.get(SID_FIELDS..).is_some_and(|nested| each_tlv::<1>(nested).all(|tlv| tlv.is_some()));
    service.get(1..).is_some_and(|nested| {
        each_tlv::<1>(nested).all(|tlv| tlv.is_some_and(|([kind], body)| kind != SID_INFORMATION || sid_is_sound(body)))
    })
}

/// Whether the attribute holds SRv6 SIDs, and none of them can be used (RFC 9252, sections 3.2.1 and 7).
pub(super) fn has_only_invalid_sids(value: &[u8], family: Family) -> bool {
    let label_bits = if family == Family::Evpn { 24 } else { 20 };
    let is_valid = |sid| {
        nested(sid, SID_FIELDS, SID_STRUCTURE).next().is_none_or(|structure| structure_is_valid(structure, label_bits))
    };
    // Only the first TLV of each service counts.
    let services = [L3_SERVICE, L2_SERVICE].into_iter().filter_map(|kind| nested(value, 0, kind).next());
    let mut sids = services.flat_map(|service| nested(service, 1, SID_INFORMATION)).peekable();
    sids.peek().is_some() && !sids.any(is_valid)
}

/// The values of the TLVs of one kind that follow `fixed` octets.
fn nested(bytes: &[u8], fixed: usize, kind: u8) -> impl Iterator<Item = &[u8]> {
    let tlvs = each_tlv::<1>(bytes.get(fixed..).unwrap_or_default()).flatten();
    tlvs.filter_map(move |([found], body)| (found == kind).then_some(body))
}

fn structure_is_valid(structure: &[u8], label_bits: u32) -> bool {
    let Ok(fields) = <[u8; 6]>::try_from(structure) else { return false };
    let [block, node, function, argument, transposed, offset] = fields.map(u32::from);
    // The text wants the SID to be longer than the transposed part's end, but in its own examples they are equal.
    (offset + transposed..=128).contains(&(block + node + function + argument))
        && transposed <= label_bits
        && (transposed != 0 || offset == 0)
}

#[cfg(test)]
mod tests {
    use super::*;

    const GOOD: [u8; 6] = [40, 24, 16, 0, 16, 64];
    const TOO_LONG: [u8; 6] = [64, 64, 16, 0, 0, 0];

    fn tlv(kind: u8, fixed: usize, nested: &[u8]) -> Vec<u8> {
        [&[kind, 0, (fixed + nested.len()) as u8], &vec![0; fixed][..], nested].concat()
    }

    fn service(kind: u8, structures: &[[u8; 6]]) -> Vec<u8> {
        tlv(kind, 1, &structures.iter().flat_map(|structure| tlv(1, 21, &tlv(1, 0, structure))).collect::<Vec<_>>())
    }

    #[test]
    fn a_structure_must_fit_the_sid_and_the_label_of_its_family() {
        for (structure, expected) in [
            (GOOD, [false, false]),
            ([40, 24, 24, 0, 20, 68], [false, false]),
            ([40, 24, 24, 0, 24, 64], [true, false]),
            ([40, 24, 32, 0, 25, 64], [true, true]),
            ([40, 24, 16, 0, 16, 65], [true, true]),
            ([40, 24, 16, 0, 0, 64], [true, true]),
            (TOO_LONG, [true, true]),
        ] {
            let value = service(5, &[structure]);
            assert_eq!(check_prefix_sid(&value), None, "invalid is not malformed");
            let found = [Family::Vpnv4, Family::Evpn].map(|family| has_only_invalid_sids(&value, family));
            assert_eq!(found, expected, "{structure:?}");
        }
    }

    #[test]
    fn one_valid_sid_in_the_first_tlv_of_either_service_is_enough() {
        let invalid = |value: &[Vec<u8>]| has_only_invalid_sids(&value.concat(), Family::Evpn);
        assert!(!invalid(&[service(5, &[TOO_LONG, GOOD])]));
        assert!(!invalid(&[service(5, &[TOO_LONG]), service(6, &[GOOD])]));
        assert!(invalid(&[service(5, &[TOO_LONG]), service(5, &[GOOD])]));
        assert!(!invalid(&[tlv(5, 1, &tlv(1, 21, &[]))]), "the structure is optional");
        assert!(!invalid(&[tlv(1, 7, &[])]), "SR-MPLS has no such SIDs");
    }

    #[test]
    fn an_srgb_is_flags_and_whole_ranges() {
        let sound = |length| check_prefix_sid(&tlv(3, length, &[])).is_none();
        assert_eq!([2, 7, 8, 14].map(sound), [false, false, true, true]);
    }
}
