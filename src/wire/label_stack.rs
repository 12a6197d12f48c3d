//! How many labels an NLRI has (RFC 8277).
//!
//! The bottom-of-stack bit alone cannot tell: some speakers leave it out of their one label, and others send a stack
//! without the capability. So both readings are tried. One counts if it leaves a prefix of a possible length, and of
//! two the one whose RD has a known type. Without an RD, the stack counts, unless the other reading is a host route.

use std::collections::BTreeSet;

use super::attribute::code;
use super::prefix::Layout;
use super::{RouteTarget, Update};

pub const LABEL: usize = 3;
const LABEL_BITS: u8 = 24;
const BOTTOM: u8 = 0x01;

/// What decides where both readings have an RD of a known type.
#[derive(Debug, Default)]
pub struct Expectation {
    /// The Multiple Labels capability is in effect.
    pub takes_stacks: bool,
    /// ASes and addresses that an RD of this speaker may well begin with.
    pub administrators: BTreeSet<u32>,
}

impl Expectation {
    /// With the administrators of the UPDATE's RTs, and its next hop.
    pub fn of(update: &Update<'_>, takes_stacks: bool) -> Self {
        let communities =
            update.attribute(code::EXTENDED_COMMUNITIES).into_iter().flat_map(|it| it.extended_communities());
        let targets = communities.filter_map(RouteTarget::from_community).map(|target| target.0.to_be_bytes());
        let next_hop = update.next_hop.last_chunk().map(|address| u32::from_be_bytes(*address));
        let administrators = targets.map(|[kind, _, value @ ..]| administrator(kind, &value)).chain(next_hop).collect();
        Self { takes_stacks, administrators }
    }

    fn is_familiar(&self, nlri: &[u8], labels: usize) -> bool {
        let rd = &nlri[1 + labels * LABEL..];
        self.administrators.contains(&administrator(rd[1], &rd[2..]))
    }
}

/// Of the six octets of an RD or an RT.
fn administrator(kind: u8, value: &[u8]) -> u32 {
    value[..if kind == 0 { 2 } else { 4 }].iter().fold(0, |number, octet| number << 8 | u32::from(*octet))
}

/// The length of the prefix that so many labels and any RD leave.
#[inline]
fn prefix_bits(layout: Layout, nlri: &[u8], labels: usize) -> Option<usize> {
    usize::from(nlri[0]).checked_sub((labels - 1) * usize::from(LABEL_BITS) + usize::from(layout.head_bits()))
}

#[inline]
fn fits(layout: Layout, nlri: &[u8], labels: usize) -> bool {
    prefix_bits(layout, nlri, labels).is_some_and(|bits| bits <= layout.address_bits.into())
}

/// For a number of labels that fits.
#[inline]
fn has_known_rd(nlri: &[u8], labels: usize) -> bool {
    matches!(nlri[1 + labels * LABEL..], [0, 0..=2, ..])
}

/// The labels up to the bottom of the stack, if they are several and fit.
fn stack(layout: Layout, nlri: &[u8]) -> Option<&[[u8; LABEL]]> {
    let labels = nlri[1..].as_chunks::<LABEL>().0;
    let depth = 1 + labels.iter().position(|label| label[2] & BOTTOM != 0)?;
    (depth > 1 && fits(layout, nlri, depth)).then(|| &labels[..depth])
}

/// Whether it is well formed with one label, whatever is expected.
#[inline(always)]
pub(super) fn has_one_label(layout: Layout, nlri: &[u8], is_withdrawal: bool) -> bool {
    fits(layout, nlri, 1) && (nlri[LABEL] & BOTTOM != 0 || is_no_stack(layout, nlri, is_withdrawal))
}

/// One label fits, and lacks the bottom-of-stack bit.
fn is_no_stack(layout: Layout, nlri: &[u8], is_withdrawal: bool) -> bool {
    let beats = |stack: &[_]| layout.has_rd() && has_known_rd(nlri, 1) && !has_known_rd(nlri, stack.len());
    is_withdrawal && has_placeholder(layout, nlri) || stack(layout, nlri).is_none_or(beats)
}

/// Section 2.4: these two stand in a withdrawal for any labels. One label fits.
#[inline]
fn has_placeholder(layout: Layout, nlri: &[u8]) -> bool {
    matches!(nlri[1..], [0x80 | 0, 0, 0, ..]) && (!layout.has_rd() || has_known_rd(nlri, 1))
}

/// The labels before the last, and the NLRI without them. `None` if it is malformed.
pub(super) fn split<'a>(layout: Layout, nlri: &'a [u8], expectation: &Expectation) -> Option<(&'a [u8], Vec<u8>)> {
    let labels = match stack(layout, nlri).map(<[_]>::len) {
        Some(depth) if !fits(layout, nlri, 1) || is_stack(layout, nlri, depth, expectation) => depth,
        _ if fits(layout, nlri, 1) => 1,
        _ => return None,
    };
    Some((&nlri[1..][..(labels - 1) * LABEL], with_last_label(nlri, labels)))
}

/// Both `depth` labels and one fit.
fn is_stack(layout: Layout, nlri: &[u8], depth: usize, expectation: &Expectation) -> bool {
    if !layout.has_rd() {
        return expectation.takes_stacks || prefix_bits(layout, nlri, 1) != Some(layout.address_bits.into());
    }
    let merit =
        |labels| (has_known_rd(nlri, labels), has_known_rd(nlri, labels) && expectation.is_familiar(nlri, labels));
    if merit(depth) != merit(1) {
        return merit(depth) > merit(1);
    }
    // Few RDs in use read as exactly one further label, and many as two or more.
    expectation.takes_stacks || depth == 2 && has_known_rd(nlri, depth)
}

/// The routes that a withdrawal may mean. The wrong one of two has an RD that its sender never used. Without
/// an RD it could be a real route, so there is only one.
pub(super) fn readings(layout: Layout, nlri: &[u8], takes_stacks: bool) -> impl Iterator<Item = Vec<u8>> {
    let mut single = fits(layout, nlri, 1).then_some(1);
    let mut depth = stack(layout, nlri).filter(|_| !has_one_label(layout, nlri, true)).map(<[_]>::len);
    if let (Some(_), Some(labels), false) = (single, depth, layout.has_rd()) {
        match is_stack(layout, nlri, labels, &Expectation { takes_stacks, ..Expectation::default() }) {
            true => single = None,
            false => depth = None,
        }
    }
    single.into_iter().chain(depth).map(|labels| with_last_label(nlri, labels))
}

fn with_last_label(nlri: &[u8], labels: usize) -> Vec<u8> {
    let outer = (labels - 1) * LABEL;
    [&[nlri[0] - 8 * outer as u8], &nlri[1 + outer..]].concat()
}

/// Puts labels before the one of the NLRI that begins at `start` and ends `out`. They came off an NLRI of its length.
pub fn push_labels(outer: &[u8], out: &mut Vec<u8>, start: usize) {
    out[start] += 8 * outer.len() as u8;
    out.splice(start + 1..start + 1, outer.iter().copied());
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::reader::hex;

    fn outer_labels(layout: Layout, nlri: &str, takes_stacks: bool, familiar: &[u32]) -> Option<usize> {
        let (nlri, administrators) = (hex(nlri), familiar.iter().copied().collect());
        let (outer, mut single) = split(layout, &nlri, &Expectation { takes_stacks, administrators })?;
        assert!(outer.is_empty() || !has_one_label(layout, &nlri, false));
        assert!(readings(layout, &nlri, takes_stacks).any(|reading| reading == single));
        push_labels(outer, &mut single, 0);
        assert_eq!(single, nlri);
        Some(outer.len() / LABEL)
    }

    #[test]
    fn a_stack_is_told_from_one_label_that_lacks_the_bottom_bit() {
        let (v4, v6) = (Layout::VPN_IPV4, Layout::VPN_IPV6);
        for (layout, nlri, familiar, outer) in [
            (v4, "70 000c80 000641 0000fde800000001", None, [1, 1]),
            (v4, "88 000c80 000641 0000fde800000001 c00002", None, [1, 1]),
            (v4, "70 000c80 000001 0000fde800000001", None, [1, 1]),
            (v4, "70 000c80 000103 0000fde800000001", None, [1, 1]),
            (v4, "88 000100 000c80 000641 0001c00002010007", None, [2, 2]),
            (v4, "70 000640 0000fde800000001 c00002", None, [0, 0]),
            (v4, "70 000640 0001c00002010007 c00002", None, [0, 0]),
            (v4, "70 000640 0000fd0000000001 c00002", Some(64768), [0, 0]),
            (v4, "70 000640 0001010000010001 0a0101", Some(0x0100_0001), [0, 0]),
            (Layout::LABELED_IPV4, "50 000c80 000641 c0000201", None, [1, 1]),
            (Layout::LABELED_IPV4, "38 000640 0a000101", None, [0, 1]),
            (Layout::LABELED_IPV6, "50 000c80 000641 20010db8", None, [1, 1]),
            (v6, "88 000640 0001c00002010001 20010db80001", None, [0, 2]),
            (v6, "88 000640 0001c00002010001 20010db80001", Some(0xc000_0201), [0, 0]),
        ] {
            let read = [false, true].map(|takes_stacks| outer_labels(layout, nlri, takes_stacks, familiar.as_slice()));
            assert_eq!(read, outer.map(Some), "{nlri}");
        }
        assert_eq!(outer_labels(v4, "79 000641 0000fde800000001 c000020100", true, &[]), None);
    }
}
