//! The next hop of MP_REACH_NLRI, from any form whose meaning is certain to the one that every PE takes.

use smallvec::SmallVec;

use super::Family;

const RD: [u8; 8] = [0; 8];
/// What makes an IPv4 address an IPv6 one (RFC 4659, section 3.2.1.2).
const MAPPED: [u8; 12] = [0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0xff, 0xff];

pub type NextHop = SmallVec<[u8; 48]>;

/// Appends the standard form to `out`. An RD in a next hop means nothing, and is zero. `None` if no form has this length.
#[inline]
pub(super) fn standardize(family: Family, field: &[u8], out: &mut NextHop) -> Option<()> {
    if family == Family::Vpnv4 && field.len() == 12 && field.starts_with(&RD) {
        out.extend_from_slice(field);
        return Some(());
    }
    let (global, link_local): (&[u8], &[u8]) = match field.len() {
        4 | 16 => (field, &[]),
        12 | 24 => (&field[8..], &[]),
        32 => field.split_at(16),
        40 => field[8..].split_at(16),
        48 => (&field[8..24], &field[32..]),
        _ => return None,
    };
    let global =
        global.strip_prefix(&MAPPED).filter(|_| family == Family::Vpnv4 && link_local.is_empty()).unwrap_or(global);
    let has_rd = matches!(family, Family::Vpnv4 | Family::Vpnv6);
    for address in [global, link_local].into_iter().filter(|address| !address.is_empty()) {
        if has_rd {
            out.extend_from_slice(&RD);
        }
        if family == Family::Vpnv6 && address.len() == 4 {
            out.extend_from_slice(&MAPPED);
        }
        out.extend_from_slice(address);
    }
    Some(())
}
