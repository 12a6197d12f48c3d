//! The machine's interfaces, as the zones of link-local addresses (RFC 4007).
//!
//! An interface may come, go and change its index while we run, so each answer is looked up when it is needed.

use std::ffi::{CStr, CString};
use std::net::{IpAddr, Ipv6Addr, SocketAddr, SocketAddrV6};
use std::num::NonZeroU32;
use std::{fs, io};

use smallvec::{SmallVec, smallvec};

use crate::config::{NeighborAddress, Zone};

fn index_of(zone: Zone) -> io::Result<NonZeroU32> {
    if let Zone::Index(index) = zone {
        return Ok(index);
    }
    let name = CString::new(zone.to_string())?;
    // SAFETY: `name` ends with a zero, and is only read.
    let index = unsafe { libc::if_nametoindex(name.as_ptr()) };
    NonZeroU32::new(index).ok_or_else(|| {
        let cause = io::Error::last_os_error();
        io::Error::new(cause.kind(), format!("interface {zone}: {cause}"))
    })
}

fn name_of(index: NonZeroU32) -> Option<Zone> {
    let mut name = [0u8; libc::IF_NAMESIZE];
    // SAFETY: `name` has the IF_NAMESIZE octets that the call may write.
    let written = unsafe { libc::if_indextoname(index.get(), name.as_mut_ptr().cast()) };
    if written.is_null() {
        return None;
    }
    let zone = CStr::from_bytes_until_nul(&name).ok()?.to_str().ok()?.parse().ok()?;
    matches!(zone, Zone::Name(_)).then_some(zone)
}

/// The zones under which the configuration may name the link of a socket's address, in order of precedence.
/// The last is none.
pub fn zones_of(address: SocketAddr) -> SmallVec<[Option<Zone>; 3]> {
    let index = match address {
        SocketAddr::V6(address) if address.ip().is_unicast_link_local() => NonZeroU32::new(address.scope_id()),
        _ => None,
    };
    let zones = [index.and_then(name_of), index.map(Zone::Index)];
    zones.into_iter().filter(Option::is_some).chain([None]).collect()
}

/// Each address under which the configuration may name this one, in order of precedence.
pub fn spellings(address: NeighborAddress) -> SmallVec<[NeighborAddress; 3]> {
    let zones = socket_address(address, 0).map_or_else(|_| smallvec![address.zone, None], zones_of);
    zones.into_iter().map(|zone| NeighborAddress { zone, ..address }).collect()
}

/// The zone counts only for a link-local address, which needs one.
pub fn socket_address(address: NeighborAddress, port: u16) -> io::Result<SocketAddr> {
    match (address.ip, address.zone) {
        (IpAddr::V6(ip), Some(zone)) if address.is_link_local() => {
            Ok(SocketAddrV6::new(ip, port, 0, index_of(zone)?.get()).into())
        }
        (ip, _) if address.is_link_local() => {
            Err(io::Error::other(format!("{ip} is link-local: write the neighbour with its zone, as in fe80::2%eth1")))
        }
        (ip, _) => Ok(SocketAddr::new(ip, port)),
    }
}

/// The machine's link-local addresses, with port 0. Netlink would tell too, but the systemd unit bars it.
pub fn local_addresses() -> io::Result<Vec<SocketAddr>> {
    let parse = |line: &str| {
        let mut fields = line.split_whitespace();
        let ip = Ipv6Addr::from_bits(u128::from_str_radix(fields.next()?, 16).ok()?);
        let index = u32::from_str_radix(fields.next()?, 16).ok()?;
        ip.is_unicast_link_local().then(|| SocketAddrV6::new(ip, 0, 0, index).into())
    };
    Ok(fs::read_to_string("/proc/thread-self/net/if_inet6")?.lines().filter_map(parse).collect())
}
