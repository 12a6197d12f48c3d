//! Reads just enough of an UPDATE to check it. All NLRI of a workload have one length, and are read as an array.

use std::ops::Range;

use super::plan::{FIRST_V4, MAC_BLOCK, V6_BLOCK};
use crate::wire::attribute::{Attribute, code, community};
use crate::wire::{Family, evpn};

const WINDOW: usize = 16;

/// The parts of an UPDATE that are checked.
#[derive(Default)]
pub struct Skim<'a> {
    pub announced: &'a [u8],
    pub withdrawn: &'a [u8],
    med: &'a [u8],
    pub next_hop: &'a [u8],
    pub prefix_sid: &'a [u8],
    /// Without colours, which a reflector's policy may add.
    pub community_sum: u64,
}

impl<'a> Skim<'a> {
    /// `None` if the lengths do not add up. NLRI of other families are left out.
    #[inline(always)]
    pub fn of(body: &'a [u8], family: Family) -> Option<Self> {
        let [0, 0, high, low, list @ ..] = body else { return None };
        let mut list = Some(list).filter(|list| list.len() == usize::from(u16::from_be_bytes([*high, *low])))?;
        let [high, low] = family.afi().to_be_bytes();
        let in_family = |value: &'a [u8]| value.strip_prefix(&[high, low, family.safi()]);
        let mut skim = Self::default();
        while !list.is_empty() {
            let attribute = Attribute::read(&mut list)?;
            match attribute.code {
                code::MP_REACH_NLRI => {
                    let Some([length, rest @ ..]) = in_family(attribute.value) else { continue };
                    let (next_hop, rest) = rest.split_at_checked(usize::from(*length))?;
                    (skim.next_hop, skim.announced) = (next_hop, rest.get(1..)?);
                }
                code::MP_UNREACH_NLRI => skim.withdrawn = in_family(attribute.value).unwrap_or_default(),
                code::PREFIX_SID => skim.prefix_sid = attribute.value,
                code::MED => skim.med = attribute.value,
                code::EXTENDED_COMMUNITIES => {
                    let checked = attribute.extended_communities().filter(|it| it >> 48 != community::COLOR >> 48);
                    skim.community_sum = checked.fold(0, u64::wrapping_add);
                }
                _ => {}
            }
        }
        Some(skim)
    }

    /// Zero if there is none.
    #[inline]
    pub fn med(&self) -> u32 {
        self.med.try_into().map_or(0, u32::from_be_bytes)
    }
}

/// Recognizes UPDATEs that differ from an earlier one only in their NLRI and the group in their MED.
///
/// The groups of a VRF mostly arrive in a row, and a few wide comparisons cost far less than a walk over the
/// attributes.
#[derive(Default)]
pub struct Pattern {
    /// Of the body. Zero matches nothing.
    length: usize,
    nlri: Range<usize>,
    med: usize,
    /// The octets that must be equal, with their places. They may overlap.
    windows: Vec<(usize, [u8; WINDOW])>,
}

impl Pattern {
    pub fn clear(&mut self) {
        self.length = 0;
    }

    /// `skim` must be that of `body`, with announcements and a MED. Some layouts give no pattern.
    #[inline]
    pub fn learn(&mut self, body: &[u8], skim: &Skim<'_>) {
        let place = |part: &[u8]| part.as_ptr().addr() - body.as_ptr().addr();
        (self.nlri, self.med) = (place(skim.announced)..place(skim.announced) + skim.announced.len(), place(skim.med));
        let (nlri, group) = (self.nlri.clone(), self.med + 1..self.med + 4);
        let (first, second) = if nlri.start < group.start { (nlri, group) } else { (group, nlri) };
        self.length = body.len();
        self.windows.clear();
        for fixed in [0..first.start, first.end..second.start, second.end..body.len()] {
            if (1..WINDOW).contains(&fixed.len()) {
                return self.clear();
            }
            let places = fixed.clone().step_by(WINDOW).map(|at| at.min(fixed.end - WINDOW));
            self.windows.extend(places.map(|at| (at, field(body, at))));
        }
    }

    /// The MED and the NLRI of a body that matches.
    #[inline(always)]
    pub fn read<'a>(&self, body: &'a [u8]) -> Option<(u32, &'a [u8])> {
        let is_same = |(at, octets): &(usize, _)| field::<WINDOW>(body, *at) == *octets;
        (body.len() == self.length && self.windows.iter().all(is_same))
            .then(|| (word(body, self.med), &body[self.nlri.clone()]))
    }
}

/// An NLRI in numbers.
#[derive(Clone, Copy)]
pub struct Route {
    pub rd: u64,
    /// Its place in its VPN.
    pub number: usize,
    /// Twenty bits, since some reflectors rewrite the other four.
    pub label: u32,
}

#[inline(always)]
fn field<const N: usize>(bytes: &[u8], at: usize) -> [u8; N] {
    bytes[at..at + N].try_into().expect("the range has that length")
}

#[inline(always)]
fn word(bytes: &[u8], at: usize) -> u32 {
    u32::from_be_bytes(field(bytes, at))
}

#[inline(always)]
fn route(nlri: &[u8], rd_at: usize, label_at: usize, number: u32) -> Route {
    let label = word(nlri, label_at - 1) >> 4 & 0xf_ffff;
    Route { rd: u64::from_be_bytes(field(nlri, rd_at)), number: number as usize, label }
}

#[inline(always)]
pub fn read_v4(nlri: &[u8; 15]) -> Option<Route> {
    (nlri[0] == 88 + 24).then(|| route(nlri, 4, 1, (word(nlri, 11) & 0xff_ffff).wrapping_sub(FIRST_V4)))
}

#[inline(always)]
pub fn read_v6(nlri: &[u8; 20]) -> Option<Route> {
    (nlri[0] == 88 + 64 && word(nlri, 12) == V6_BLOCK).then(|| route(nlri, 4, 1, word(nlri, 16)))
}

#[inline(always)]
pub fn read_mac(nlri: &[u8; 35]) -> Option<Route> {
    let ours = field(nlri, 0) == [evpn::MAC_IP, 33]
        && field(nlri, 10) == [0; 14]
        && field(nlri, 24) == [48, MAC_BLOCK[0], MAC_BLOCK[1]]
        && nlri[31] == 0;
    ours.then(|| route(nlri, 2, 32, word(nlri, 27)))
}

/// The first of some NLRI, if it is one of a workload's.
pub fn first_route(family: Family, nlri: &[u8]) -> Option<Route> {
    match family {
        Family::Vpnv4 => read_v4(nlri.first_chunk()?),
        Family::Vpnv6 => read_v6(nlri.first_chunk()?),
        _ => read_mac(nlri.first_chunk()?),
    }
}
