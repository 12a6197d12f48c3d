//! The next hop of MP_REACH_NLRI, from any form whose meaning is certain to the one that every PE takes.

use std::net::Ipv6Addr;

use smallvec::SmallVec;

use super::Family;

const RD: [u8; 8] = [0; 8];
/// What makes an IPv4 address an IPv6 one (RFC 4659, section 3.2.1.2).
const MAPPED: [u8; 12] = [0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0xff, 0xff];

pub type NextHop = SmallVec<[u8; 48]>;

/// The next hops of a family.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum NextHops {
    /// Or IPv6 ones, by RFC 8950.
    Ipv4,
    Ipv6,
    /// The same two, each behind an RD.
    VpnIpv4,
    VpnIpv6,
    /// An address of either version.
    Either,
    /// The same, with or without an RD.
    AsTheyCome,
    /// The same, or none. Flow specifications need none, but some routers redirect to it.
    Optional,
}

/// Appends the standard form to `out`. An RD in a next hop means nothing, and is zero. `None` if no form has this length.
#[inline]
pub(super) fn standardize(family: Family, field: &[u8], out: &mut NextHop) -> Option<()> {
    let form = family.next_hops();
    if form == NextHops::VpnIpv4 && field.len() == 12 && field.starts_with(&RD) {
        out.extend_from_slice(field);
        return Some(());
    }
    let (global, link_local): (&[u8], &[u8]) = match field.len() {
        4 | 16 => (field, &[]),
        12 | 24 => (&field[8..], &[]),
        32 => field.split_at(16),
        40 => field[8..].split_at(16),
        48 => (&field[8..24], &field[32..]),
        // RFC 8955, section 4 has it ignored.
        _ => return (form == NextHops::Optional).then_some(()),
    };
    // RFC 2545, section 3: it is for speakers on the next hop's link, and would mislead all others.
    let link_local = if family.is_unicast() { &[] } else { link_local };
    let is_unmapped = family.has_ipv4_next_hops() && link_local.is_empty();
    let global = global.strip_prefix(&MAPPED).filter(|_| is_unmapped).unwrap_or(global);
    let has_rd = match form {
        NextHops::VpnIpv4 | NextHops::VpnIpv6 => true,
        NextHops::AsTheyCome | NextHops::Optional => !matches!(field.len(), 4 | 16 | 32),
        NextHops::Ipv4 | NextHops::Ipv6 | NextHops::Either => false,
    };
    for address in [global, link_local].into_iter().filter(|address| !address.is_empty()) {
        if has_rd {
            out.extend_from_slice(&RD);
        }
        if matches!(form, NextHops::Ipv6 | NextHops::VpnIpv6) && address.len() == 4 {
            out.extend_from_slice(&MAPPED);
        }
        out.extend_from_slice(address);
    }
    Some(())
}

/// Whether the standard form can be reflected. Some PEs reset on a unicast route whose next hop is not a router's.
#[inline]
pub(super) fn is_usable(family: Family, standard: &[u8]) -> bool {
    !family.is_unicast() || is_host(standard)
}

/// Whether it names one host, on whichever link it is read (RFC 4271, section 6.3, and RFC 2545, section 3).
pub fn is_host(address: &[u8]) -> bool {
    match address.strip_prefix(&MAPPED).unwrap_or(address) {
        [first, _, _, _] => matches!(first, 1..224),
        other => <[u8; 16]>::try_from(other)
            .map(Ipv6Addr::from)
            .is_ok_and(|it| !(it.is_unspecified() || it.is_unicast_link_local() || it.is_multicast())),
    }
}
