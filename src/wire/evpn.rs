//! EVPN NLRI of types 1 to 11 (RFC 7432, RFC 9136, RFC 9251, RFC 9572).
//!
//! After the RD every type has the same shape: perhaps an ESI that is not part of the key, the key
//! fields, and then labels or flags that are not. Both parts are kept as the bytes that came.
//!
//! A Leaf A-D route begins with the whole NLRI of the route that it answers, and stands under that one's RD.

use std::hash::Hash;
use std::ops::Range;

use ipnet::IpNet;

use super::nlri::{Destination, RouteKey};
use super::short::ShortOctets;
use super::{Family, MacAddress, RouteDistinguisher};

pub const MAC_IP: u8 = 2;
pub const IP_PREFIX: u8 = 5;
pub const LEAF: u8 = 11;

const RD_OFFSET: usize = 2;
const FIELDS_OFFSET: usize = 10;
const ESI: usize = 10;
const TAG: usize = 4;
const LABEL: usize = 3;
const REGION: usize = 8;
/// The type and length of the route that a Leaf A-D route answers.
const ANSWERED_HEAD: usize = 2;

/// `None` for an unknown type.
#[inline]
pub(super) fn rd_offset(nlri: &[u8]) -> Option<usize> {
    match *nlri.first()? {
        1..LEAF => Some(RD_OFFSET),
        LEAF => Some(RD_OFFSET + ANSWERED_HEAD),
        _ => None,
    }
}

/// An unknown type is well formed: it is skipped by its length (RFC 7606, section 5.4).
#[inline]
pub(super) fn is_well_formed(nlri: &[u8]) -> bool {
    match nlri[0] {
        LEAF => is_well_formed_leaf(nlri),
        1..LEAF => layout(nlri).is_some_and(|(key, tails)| tails.contains(&(nlri.len() - FIELDS_OFFSET - key.end))),
        _ => true,
    }
}

fn is_well_formed_leaf(nlri: &[u8]) -> bool {
    let [_, _, _, length @ 8..=255, ref rest @ ..] = *nlri else { return false };
    rest.get(length.into()..).is_some_and(|originator| originator_length(originator) == Some(originator.len()))
}

/// With its length octet, for which RFC 9572 names no unit.
fn originator_length(field: &[u8]) -> Option<usize> {
    match field.first()? {
        4 | 32 => Some(5),
        16 | 128 => Some(17),
        _ => None,
    }
}

/// Where the key lies among the fields after the RD, and how many octets may follow it. `None` if it cannot be found.
#[inline]
fn layout(nlri: &[u8]) -> Option<(Range<usize>, &'static [usize])> {
    let fields = nlri.get(FIELDS_OFFSET..)?;
    let optional_address = |at: usize| match fields.get(at)? {
        bits @ (0 | 32 | 128) => Some(at + 1 + usize::from(bits / 8)),
        _ => None,
    };
    let address = |at: usize| optional_address(at).filter(|end| *end > at + 1);
    let flow = |at: usize| optional_address(optional_address(at)?);
    let (key, tails): (_, &[usize]) = match nlri[0] {
        1 => (0..ESI + TAG, &[LABEL]),
        MAC_IP if matches!(fields.get(ESI + TAG)?, 0 | 48) => {
            (ESI..optional_address(ESI + TAG + 7)?, &[LABEL, 2 * LABEL])
        }
        3 => (0..address(TAG)?, &[0]),
        4 => (0..address(ESI)?, &[0]),
        IP_PREFIX => match (fields.len(), fields.get(ESI + TAG)?) {
            (26, ..=32) => (ESI..ESI + TAG + 5, &[4 + LABEL]),
            (50, ..=128) => (ESI..ESI + TAG + 17, &[16 + LABEL]),
            _ => return None,
        },
        6 => (0..address(flow(TAG)?)?, &[1]),
        7 => (0..address(flow(ESI + TAG)?)?, &[1]),
        8 => (0..address(flow(ESI + TAG)?)?, &[6]),
        9 => (0..TAG + REGION, &[0]),
        10 => {
            let originator = flow(TAG)?;
            (0..originator + originator_length(fields.get(originator..)?)?, &[0])
        }
        _ => return None,
    };
    (key.end <= fields.len()).then_some((key, tails))
}

/// A well-formed withdrawal of a route whose key is whole, and whose other fields are too short or too long.
pub(super) fn withdrawal_of_damaged(nlri: &[u8]) -> Option<Vec<u8>> {
    let (key, tails) = layout(nlri)?;
    let mut withdrawal = nlri[..FIELDS_OFFSET + key.end].to_vec();
    withdrawal.resize(withdrawal.len() + tails[0], 0);
    withdrawal[1] = (withdrawal.len() - RD_OFFSET) as u8;
    Some(withdrawal)
}

/// The default MAC route of draft-bonica-l3vpn-orf-covering-prefixes, which RFC 7432 does not allow.
#[inline]
pub fn has_empty_mac(nlri: &[u8]) -> bool {
    nlri[0] == MAC_IP && nlri[FIELDS_OFFSET + ESI + TAG] == 0
}

/// Whether RFC 9136, section 3.2 has this NLRI treated as withdrawn: an IP prefix route with two overlay
/// indexes, or with neither an index nor a label. The attributes may supply a router MAC or an SRv6 SID.
pub fn lacks_valid_overlay(nlri: &[u8], attributes_resolve: impl FnOnce() -> bool) -> bool {
    if nlri[0] != IP_PREFIX {
        return false;
    }
    let is_set = |octets: &[u8]| octets.iter().any(|octet| *octet != 0);
    let (fields, label) = nlri[FIELDS_OFFSET..].split_at(nlri.len() - FIELDS_OFFSET - LABEL);
    let address_octets = (fields.len() - ESI - TAG - 1) / 2;
    match (is_set(&fields[..ESI]), is_set(&fields[fields.len() - address_octets..])) {
        (true, true) => true,
        (false, false) => !is_set(label) && !attributes_resolve(),
        _ => false,
    }
}

/// The route type, then the key fields.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct EvpnKey(ShortOctets);

/// The fields before and after the key, joined.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct EvpnLabel(ShortOctets);

impl EvpnKey {
    fn write_around(&self, rd: RouteDistinguisher, others: &[u8], out: &mut Vec<u8>) {
        let (route_type, key) = (self.0[0], &self.0[1..]);
        if route_type == LEAF {
            let (head, rest) = key.split_at(ANSWERED_HEAD);
            return out.extend([&[LEAF, 8 + key.len() as u8], head, &rd.0.to_be_bytes(), rest].concat());
        }
        let (before, after) = others.split_at(if matches!(route_type, MAC_IP | IP_PREFIX) { ESI } else { 0 });
        let mut head = [route_type; FIELDS_OFFSET];
        head[1] = (8 + key.len() + others.len()) as u8;
        head[RD_OFFSET..].copy_from_slice(&rd.0.to_be_bytes());
        out.extend_from_slice(&head);
        out.extend_from_slice(before);
        out.extend_from_slice(key);
        out.extend_from_slice(after);
    }
}

impl RouteKey for EvpnKey {
    type Label = EvpnLabel;

    #[inline]
    fn read(_: Family, nlri: &[u8]) -> (Self, EvpnLabel) {
        if nlri[0] == LEAF {
            let key = [&[LEAF], &nlri[RD_OFFSET..][..ANSWERED_HEAD], &nlri[FIELDS_OFFSET + ANSWERED_HEAD..]].concat();
            return (Self(ShortOctets::join(&key, &[])), EvpnLabel(ShortOctets::join(&[], &[])));
        }
        let fields = &nlri[FIELDS_OFFSET..];
        let range = layout(nlri).map_or(0..fields.len(), |(key, _)| key);
        let join = ShortOctets::join;
        (Self(join(&nlri[..1], &fields[range.clone()])), EvpnLabel(join(&fields[..range.start], &fields[range.end..])))
    }

    #[inline]
    fn write(&self, _: Family, rd: RouteDistinguisher, label: &EvpnLabel, out: &mut Vec<u8>) {
        self.write_around(rd, &label.0, out);
    }

    fn write_withdrawal(&self, _: Family, rd: RouteDistinguisher, label: Option<&EvpnLabel>, out: &mut Vec<u8>) {
        let shortest = match self.0[0] {
            1 => LABEL,
            MAC_IP => ESI + LABEL,
            IP_PREFIX => ESI + (self.0.len() - TAG - 2) + LABEL,
            6 | 7 => 1,
            8 => 6,
            _ => 0,
        };
        self.write_around(rd, label.map_or(&[0; ESI + 16 + LABEL][..shortest], |label| &label.0), out);
    }

    #[inline]
    fn destination(&self) -> Destination {
        match self.0[..] {
            [MAC_IP, _, _, _, _, 48, a, b, c, d, e, f, ..] => Destination::Mac(MacAddress([a, b, c, d, e, f])),
            [MAC_IP, ..] => Destination::Mac(MacAddress::default()),
            _ => Destination::EvpnType(self.0[0]),
        }
    }

    /// GoBGP drops a whole UPDATE for one route of a type that it does not know.
    #[inline]
    fn packing(&self) -> u8 {
        self.0[0].saturating_sub(IP_PREFIX)
    }

    fn from_prefix(_: IpNet) -> Option<Self> {
        None
    }

    #[inline]
    fn block(&self) -> impl Hash + Eq {
        // The address of either type follows its length.
        const ADDRESS: usize = 1 + TAG + 1;
        match self.0[0] {
            MAC_IP => &self.0[ADDRESS..ADDRESS + 5],
            IP_PREFIX => &self.0[ADDRESS..ADDRESS + usize::from(self.0[ADDRESS - 1].saturating_sub(1) / 8)],
            _ => &self.0[..self.0.len() - 1],
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const RD: RouteDistinguisher = RouteDistinguisher(0x0001_c000_0201_0007);
    const V4: [u8; 5] = [32, 192, 0, 2, 1];

    fn nlri(route_type: u8, fields: &[&[u8]]) -> Vec<u8> {
        let body = [&RD.0.to_be_bytes()[..], &fields.concat()].concat();
        [&[route_type, body.len() as u8][..], &body].concat()
    }

    /// One route of each type, with `other` in every octet that is not part of the key.
    fn routes(other: u8) -> Vec<Vec<u8>> {
        let (esi, tag, mac) = ([9; 10], [0, 0, 0, 5], [48, 2, 0, 0, 0, 0, 1]);
        let v6 = [&[128][..], &[0x20; 16]].concat();
        vec![
            nlri(1, &[&esi, &tag, &[other; 3]]),
            nlri(2, &[&[other; 10], &tag, &mac, &[0], &[other; 3]]),
            nlri(2, &[&[other; 10], &tag, &mac, &v6, &[other; 3]]),
            nlri(3, &[&tag, &V4]),
            nlri(4, &[&esi, &v6]),
            nlri(5, &[&[other; 10], &tag, &V4, &[other; 7]]),
            nlri(5, &[&[other; 10], &tag, &v6, &[other; 19]]),
            nlri(6, &[&tag, &[0], &V4, &V4, &[other]]),
            nlri(7, &[&esi, &tag, &V4, &V4, &V4, &[other]]),
            nlri(8, &[&esi, &tag, &v6, &v6, &v6, &[other; 6]]),
            nlri(9, &[&tag, &[3; 8]]),
            nlri(10, &[&tag, &[0], &V4, &v6]),
            [&[LEAF, 24][..], &nlri(3, &[&tag, &V4]), &V4].concat(),
        ]
    }

    #[test]
    fn every_type_goes_out_byte_for_byte_and_is_known_by_its_key_alone() {
        for (route, zeroed) in routes(7).into_iter().zip(routes(0)) {
            assert!(is_well_formed(&route), "{route:?}");
            let (key, label) = EvpnKey::read(Family::Evpn, &route);
            assert_eq!(key, EvpnKey::read(Family::Evpn, &zeroed).0);
            let (mut announced, mut withdrawn) = (Vec::new(), Vec::new());
            key.write(Family::Evpn, RD, &label, &mut announced);
            key.write_withdrawal(Family::Evpn, RD, None, &mut withdrawn);
            assert_eq!((announced, withdrawn), (route, zeroed));
        }
    }

    #[test]
    fn a_known_type_one_octet_short_or_long_is_malformed() {
        for route in routes(7) {
            assert!(!is_well_formed(&route[..route.len() - 1]), "{route:?}");
            assert!(!is_well_formed(&[&route[..], &[0]].concat()), "{route:?}");
        }
    }

    #[test]
    fn a_prefix_route_needs_exactly_one_way_to_resolve() {
        let route = |esi, gateway, label| nlri(5, &[&[esi; 10], &[0; 4], &V4, &[gateway; 4], &[label; 3]]);
        assert!(lacks_valid_overlay(&route(1, 1, 1), || true));
        assert!(lacks_valid_overlay(&route(0, 0, 0), || false));
        assert!(!lacks_valid_overlay(&route(0, 0, 0), || true));
        for valid in [route(1, 0, 0), route(0, 1, 0), route(0, 0, 1)] {
            assert!(!lacks_valid_overlay(&valid, || false));
        }
    }
}
