//! The Prefix-SID attribute (RFC 8669) and its SRv6 Service TLVs (RFC 9252): their checks, and the form that we send.

use smallvec::SmallVec;

use super::Family;
use super::attribute::{Attribute, each_tlv};
use super::update::FaultAction;

const LABEL_INDEX: u8 = 1;
const DEPRECATED_IPV6_SID: u8 = 2;
const ORIGINATOR_SRGB: u8 = 3;
const DEPRECATED_VPN_SID: u8 = 4;
const L3_SERVICE: u8 = 5;
const L2_SERVICE: u8 = 6;
const SID_INFORMATION: u8 = 1;
const SID_STRUCTURE: u8 = 1;
/// The octets of a SID Information sub-TLV before its own TLVs.
const SID_FIELDS: usize = 21;
const STRUCTURE_FIELDS: usize = 6;

/// A bad SRv6 Service TLV withdraws the route (RFC 9252, section 7); other damage discards (RFC 8669).
pub(super) fn check_prefix_sid(value: &[u8]) -> Option<FaultAction> {
    let (mut offset, mut has_service, mut damaged) = (0, false, value.is_empty());
    for tlv in each_tlv::<1>(value) {
        has_service |= matches!(value[offset], L3_SERVICE | L2_SERVICE);
        damaged |= !tlv.is_some_and(|([kind], body)| match kind {
            // No label block is large enough for the last index, which FRR takes for an error.
            LABEL_INDEX => body.len() == 7 && body[3..] != [0xff; 4],
            DEPRECATED_IPV6_SID | DEPRECATED_VPN_SID => body.len() == 19,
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

/// Whether the attribute holds an SRv6 service, and no SID that can be used (RFC 9252, sections 3.2.1 and 7).
pub(super) fn has_only_invalid_sids(value: &[u8], family: Family) -> bool {
    let label_bits = if family == Family::Evpn { 24 } else { 20 };
    let is_valid = |sid| {
        nested(sid, SID_FIELDS, SID_STRUCTURE).next().is_none_or(|structure| structure_is_valid(structure, label_bits))
    };
    // Only the first TLV of each service counts.
    let mut services = [L3_SERVICE, L2_SERVICE].into_iter().filter_map(|kind| nested(value, 0, kind).next()).peekable();
    services.peek().is_some() && !services.flat_map(|service| nested(service, 1, SID_INFORMATION)).any(is_valid)
}

type Buffer = SmallVec<[u8; 128]>;

/// Writes a checked attribute without the parts that a PE is to ignore, as some reset or crash on them instead:
/// repeated TLVs, and all of a service but its SIDs and their structures.
pub(super) fn write_prefix_sid(attribute: Attribute<'_>, out: &mut Vec<u8>) {
    let (mut value, mut seen) = (Buffer::new(), [false; L2_SERVICE as usize + 1]);
    for ([kind], body) in each_tlv::<1>(attribute.value).flatten() {
        if let LABEL_INDEX..=L2_SERVICE = kind {
            if seen[usize::from(kind)] {
                continue;
            }
            seen[usize::from(kind)] = true;
        }
        match kind {
            L3_SERVICE | L2_SERVICE => write_service(kind, body, &mut value),
            _ => write_tlv(kind, body, &[], &mut value),
        }
    }
    Attribute { value: &value, ..attribute }.write(out);
}

/// A SID whose structure cannot be read is left out, and so is a service with no other.
fn write_service(kind: u8, service: &[u8], out: &mut Buffer) {
    let mut sids = Buffer::new();
    for sid in nested(service, 1, SID_INFORMATION) {
        let Some(fields) = sid.get(..SID_FIELDS) else { continue };
        let mut structure = Buffer::new();
        match nested(sid, SID_FIELDS, SID_STRUCTURE).next() {
            Some(first) if first.len() == STRUCTURE_FIELDS => write_tlv(SID_STRUCTURE, first, &[], &mut structure),
            Some(_) => continue,
            None => {}
        }
        write_tlv(SID_INFORMATION, fields, &structure, &mut sids);
    }
    if !sids.is_empty() {
        write_tlv(kind, &service[..1], &sids, out);
    }
}

/// The length fits, as no TLV grows.
fn write_tlv(kind: u8, fixed: &[u8], nested: &[u8], out: &mut Buffer) {
    let [high, low] = ((fixed.len() + nested.len()) as u16).to_be_bytes();
    out.extend_from_slice(&[kind, high, low]);
    out.extend_from_slice(fixed);
    out.extend_from_slice(nested);
}

/// The values of the TLVs of one kind that follow `fixed` octets.
fn nested(bytes: &[u8], fixed: usize, kind: u8) -> impl Iterator<Item = &[u8]> {
    let tlvs = each_tlv::<1>(bytes.get(fixed..).unwrap_or_default()).flatten();
    tlvs.filter_map(move |([found], body)| (found == kind).then_some(body))
}

fn structure_is_valid(structure: &[u8], label_bits: u32) -> bool {
    let Ok(fields) = <[u8; STRUCTURE_FIELDS]>::try_from(structure) else { return false };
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
