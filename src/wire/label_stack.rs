//! How many labels a VPNv4 or VPNv6 NLRI has (RFC 8277).
//!
//! The bottom-of-stack bit alone cannot tell: some speakers leave it out of their one label, and others send a stack
//! without the capability. So both readings are tried. One counts if it leaves a prefix of a possible length, and of
//! two the one whose RD has a known type.

use super::Family;

pub const LABEL: usize = 3;
const LABEL_BITS: u8 = 24;
const RD_BITS: u8 = 64;
const BOTTOM: u8 = 0x01;
const RESERVED: u8 = 0x0e;
const FIRST_UNRESERVED_LABEL: u32 = 16;

/// What decides where both readings are equally good.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Expectation {
    /// The Multiple Labels capability is in effect.
    Stacks,
    OneLabel,
}

fn address_bits(family: Family) -> u8 {
    if family == Family::Vpnv4 { 32 } else { 128 }
}

/// Whether so many labels leave an RD and a prefix.
#[inline]
fn fits(family: Family, nlri: &[u8], labels: usize) -> bool {
    let prefix_bits = usize::from(nlri[0]).checked_sub(labels * usize::from(LABEL_BITS) + usize::from(RD_BITS));
    prefix_bits.is_some_and(|bits| bits <= address_bits(family).into())
}

/// For a number of labels that fits.
#[inline]
fn has_known_rd(nlri: &[u8], labels: usize) -> bool {
    matches!(nlri[1 + labels * LABEL..], [0, 0..=2, ..])
}

/// The labels up to the bottom of the stack, if they are several and fit.
fn stack(family: Family, nlri: &[u8]) -> Option<&[[u8; LABEL]]> {
    let labels = nlri[1..].as_chunks::<LABEL>().0;
    let depth = 1 + labels.iter().position(|label| label[2] & BOTTOM != 0)?;
    (depth > 1 && fits(family, nlri, depth)).then(|| &labels[..depth])
}

/// Whether it is well formed with one label, whatever is expected.
#[inline]
pub(super) fn has_one_label(family: Family, nlri: &[u8], is_withdrawal: bool) -> bool {
    if !fits(family, nlri, 1) {
        return false;
    }
    // Section 2.4: these two stand in a withdrawal for any labels.
    let is_placeholder = || is_withdrawal && matches!(nlri[1..], [0x80 | 0, 0, 0, ..]) && has_known_rd(nlri, 1);
    let beats = |stack: &[_]| has_known_rd(nlri, 1) && !has_known_rd(nlri, stack.len());
    nlri[LABEL] & BOTTOM != 0 || is_placeholder() || stack(family, nlri).is_none_or(beats)
}

/// The labels before the last, and the NLRI without them. `None` if it is malformed.
pub(super) fn split(family: Family, nlri: &[u8], expectation: Expectation) -> Option<(&[u8], Vec<u8>)> {
    let is_stack = |stack: &&[[u8; LABEL]]| match (fits(family, nlri, 1), has_known_rd(nlri, stack.len())) {
        (false, _) => true,
        (true, is_known) if is_known != has_known_rd(nlri, 1) => is_known,
        (true, is_known) => expectation == Expectation::Stacks || is_known && looks_like_labels(stack),
    };
    let outer = match stack(family, nlri).filter(is_stack) {
        Some(stack) => stack[..stack.len() - 1].as_flattened(),
        None if fits(family, nlri, 1) => &[],
        None => return None,
    };
    Some((outer, [&[nlri[0] - 8 * outer.len() as u8], &nlri[1 + outer.len()..]].concat()))
}

/// The start of an RD, read as a label, mostly has reserved bits set or a reserved value.
fn looks_like_labels(stack: &[[u8; LABEL]]) -> bool {
    let is_unreserved = |label: &[u8; LABEL]| super::Label(*label).value() >= FIRST_UNRESERVED_LABEL;
    stack.iter().all(|label| label[2] & RESERVED == 0) && stack.last().is_some_and(is_unreserved)
}

/// Puts labels before the one of the NLRI that begins at `start` and ends `out`. They came off an NLRI of its length.
#[inline]
pub fn push_labels(outer: &[u8], out: &mut Vec<u8>, start: usize) {
    if !outer.is_empty() {
        out[start] += 8 * outer.len() as u8;
        out.splice(start + 1..start + 1, outer.iter().copied());
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::reader::hex;

    fn outer_labels(nlri: &str, expectation: Expectation) -> Option<usize> {
        let nlri = hex(nlri);
        let (outer, mut single) = split(Family::Vpnv4, &nlri, expectation)?;
        assert!(outer.is_empty() || !has_one_label(Family::Vpnv4, &nlri, false));
        push_labels(outer, &mut single, 0);
        assert_eq!(single, nlri);
        Some(outer.len() / LABEL)
    }

    #[test]
    fn a_stack_is_told_from_one_label_that_lacks_the_bottom_bit() {
        for (nlri, without, with) in [
            ("70 000c80 000641 0000fde800000001", 1, 1),
            ("88 000c80 000641 0000fde800000001 c00002", 1, 1),
            ("70 000c80 000101 0000fde800000001", 1, 1),
            ("88 000000 000c80 000641 0001c00002010007", 2, 2),
            ("70 000640 0000fde800000001 c00002", 0, 0),
            ("70 000640 0001c00002010007 c00002", 0, 0),
            // RD 64768:1, or the reserved label 15 and RD 0:29360130.
            ("70 000640 0000fd0000000001 c00002", 0, 1),
        ] {
            assert_eq!(outer_labels(nlri, Expectation::OneLabel), Some(without), "{nlri}");
            assert_eq!(outer_labels(nlri, Expectation::Stacks), Some(with), "{nlri}");
        }
        assert_eq!(outer_labels("79 000641 0000fde800000001 c000020100", Expectation::Stacks), None);
    }
}
