//! EVPN NLRI of types 1 to 8 (RFC 7432, RFC 9136, RFC 9251).
//!
//! After the RD every type has the same shape: perhaps an ESI that is not part of the key, the key
//! fields, and then labels or flags that are not. Both parts are kept as the bytes that came.

use std::ops::Range;

use ipnet::IpNet;
use smallvec::SmallVec;

use super::nlri::{Destination, RouteKey};
use super::{Family, MacAddress, RouteDistinguisher};

pub const MAC_IP: u8 = 2;
pub const IP_PREFIX: u8 = 5;

pub(super) const RD_OFFSET: usize = 2;
const FIELDS_OFFSET: usize = 10;
const ESI: usize = 10;
const TAG: usize = 4;
const LABEL: usize = 3;

pub(super) fn is_known(nlri: &[u8]) -> bool {
    matches!(nlri.first(), Some(1..=8))
}

/// An unknown type is well formed: it is skipped by its length (RFC 7606, section 5.4).
pub(super) fn is_well_formed(nlri: &[u8]) -> bool {
    !is_known(nlri) || nlri.get(FIELDS_OFFSET..).and_then(|fields| key_range(nlri[0], fields)).is_some()
}

/// Where the key lies among the fields after the RD; `None` if they do not fit the type.
#[inline]
fn key_range(route_type: u8, fields: &[u8]) -> Option<Range<usize>> {
    let optional_address = |at: usize| match fields.get(at)? {
        bits @ (0 | 32 | 128) => Some(at + 1 + usize::from(bits / 8)),
        _ => None,
    };
    let address = |at: usize| optional_address(at).filter(|end| *end > at + 1);
    let multicast = |at: usize| address(optional_address(optional_address(at)?)?);
    let (key, tails): (_, &[usize]) = match route_type {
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
        6 => (0..multicast(TAG)?, &[1]),
        7 => (0..multicast(ESI + TAG)?, &[1]),
        8 => (0..multicast(ESI + TAG)?, &[6]),
        _ => return None,
    };
    tails.contains(&fields.len().checked_sub(key.end)?).then_some(key)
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
pub struct EvpnKey(SmallVec<[u8; 24]>);

/// The fields before and after the key, joined.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct EvpnLabel(SmallVec<[u8; 24]>);

impl EvpnKey {
    fn write_around(&self, rd: RouteDistinguisher, others: &[u8], out: &mut Vec<u8>) {
        let (route_type, key) = (self.0[0], &self.0[1..]);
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
    const FAMILY: Family = Family::Evpn;
    type Label = EvpnLabel;

    #[inline]
    fn read(nlri: &[u8]) -> (Self, EvpnLabel) {
        let fields = &nlri[FIELDS_OFFSET..];
        let range = key_range(nlri[0], fields).unwrap_or(0..fields.len());
        let join = |first: &[u8], second: &[u8]| {
            let mut inline = [0; 24];
            let Some(room) = inline.get_mut(..first.len() + second.len()) else {
                return SmallVec::from_vec([first, second].concat());
            };
            room[..first.len()].copy_from_slice(first);
            room[first.len()..].copy_from_slice(second);
            SmallVec::from_buf_and_len(inline, first.len() + second.len())
        };
        (Self(join(&nlri[..1], &fields[range.clone()])), EvpnLabel(join(&fields[..range.start], &fields[range.end..])))
    }

    #[inline]
    fn write(&self, rd: RouteDistinguisher, label: &EvpnLabel, out: &mut Vec<u8>) {
        self.write_around(rd, &label.0, out);
    }

    fn write_withdrawal(&self, rd: RouteDistinguisher, label: Option<&EvpnLabel>, out: &mut Vec<u8>) {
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

    fn from_prefix(_: IpNet) -> Option<Self> {
        None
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
        ]
    }

    #[test]
    fn every_type_goes_out_byte_for_byte_and_is_known_by_its_key_alone() {
        for (route, zeroed) in routes(7).into_iter().zip(routes(0)) {
            assert!(is_well_formed(&route), "{route:?}");
            let (key, label) = EvpnKey::read(&route);
            assert_eq!(key, EvpnKey::read(&zeroed).0);
            let (mut announced, mut withdrawn) = (Vec::new(), Vec::new());
            key.write(RD, &label, &mut announced);
            key.write_withdrawal(RD, None, &mut withdrawn);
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
