//! TCP MD5 (RFC 2385), GTSM (RFC 5082) and TCP keepalive on Linux, and the sockets that we listen and dial with.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::os::fd::{AsFd, AsRawFd};
use std::time::Duration;

use ipnet::IpNet;
use libc::c_int;
use mio::net::TcpStream;
use socket2::{Domain, SockAddr, SockAddrStorage, SockRef, Socket, TcpKeepalive, Type};

use super::links;
use crate::config::{NeighborAddress, NeighborSettings, Secret};

/// We always send with it, so that a peer can check it.
const HIGHEST_TTL: u8 = 255;
/// The DSCP of network control (RFC 4594), in its place above the two bits of ECN.
const CS6: u32 = 48 << 2;
/// The silence before TCP's first probe, and between probes.
const PROBE_INTERVAL: Duration = Duration::from_secs(10);
/// With these unanswered, the silence has lasted as long as the default hold time.
const PROBES: u32 = 8;

/// What the kernel has taken can no longer be merged or held back, and left alone it takes megabytes for a slow peer.
const UNSENT_IN_THE_KERNEL: u32 = 512 << 10;

/// `struct tcp_md5sig` of `linux/tcp.h`.
#[repr(C)]
struct Md5Signature {
    address: SockAddrStorage,
    flags: u8,
    prefix_length: u8,
    key_length: u16,
    interface: c_int,
    key: [u8; libc::TCP_MD5SIG_MAXKEYLEN],
}

fn set_option<T>(socket: &impl AsFd, level: c_int, name: c_int, value: &T) -> io::Result<()> {
    let (value, length) = (std::ptr::from_ref(value).cast(), size_of::<T>() as libc::socklen_t);
    // SAFETY: the descriptor is open, and the kernel only reads the `length` octets of `value`.
    match unsafe { libc::setsockopt(socket.as_fd().as_raw_fd(), level, name, value, length) } {
        0 => Ok(()),
        _ => Err(io::Error::last_os_error()),
    }
}

/// Sets the key for some addresses, or with `None` removes it.
pub fn set_md5_key(socket: &impl AsFd, addresses: IpNet, secret: Option<&Secret>) -> io::Result<()> {
    const WITH_PREFIX: u8 = 1;
    let secret = secret.map_or(&[][..], Secret::expose);
    let mut key = [0; libc::TCP_MD5SIG_MAXKEYLEN];
    key.get_mut(..secret.len()).ok_or(io::ErrorKind::InvalidInput)?.copy_from_slice(secret);
    let signature = Md5Signature {
        address: SockAddr::from(SocketAddr::new(addresses.network(), 0)).as_storage(),
        flags: WITH_PREFIX,
        prefix_length: addresses.prefix_len(),
        key_length: secret.len() as u16,
        interface: 0,
        key,
    };
    set_option(socket, libc::IPPROTO_TCP, libc::TCP_MD5SIG_EXT, &signature)
}

pub fn least_ttl(hops: u8) -> u8 {
    HIGHEST_TTL - hops.saturating_sub(1)
}

/// Has the kernel drop what comes from more than `hops` away.
fn set_hop_limit(socket: &impl AsFd, peer: IpAddr, hops: u8) -> io::Result<()> {
    let least = c_int::from(least_ttl(hops));
    match peer {
        IpAddr::V4(_) => set_option(socket, libc::IPPROTO_IP, libc::IP_MINTTL, &least),
        IpAddr::V6(_) => set_option(socket, libc::IPPROTO_IPV6, libc::IPV6_MINHOPCOUNT, &least),
    }
}

/// Applies GTSM to an accepted connection, and says whether its SYN came from near enough.
///
/// One listener serves neighbours with different limits, so what arrives before the accept passes unchecked. With
/// SYN cookies the kernel keeps no SYN, and only later segments are checked.
pub fn enforce_hop_limit(stream: &TcpStream, peer: IpAddr, hops: u8) -> io::Result<bool> {
    set_hop_limit(stream, peer, hops)?;
    let mut headers = [0u8; 512];
    let (buffer, mut length) = (headers.as_mut_ptr().cast(), headers.len() as libc::socklen_t);
    // SAFETY: the descriptor is open, and the kernel writes at most `length` octets to `headers`.
    if unsafe { libc::getsockopt(stream.as_raw_fd(), libc::IPPROTO_TCP, libc::TCP_SAVED_SYN, buffer, &mut length) } != 0
    {
        return Err(io::Error::last_os_error());
    }
    let ttl_offset = if peer.is_ipv4() { 8 } else { 7 };
    Ok(length == 0 || headers[ttl_offset] >= least_ttl(hops))
}

/// A peer that has rebooted answers the next probe with a reset, which makes way for its new connection.
pub fn keep_alive(stream: &TcpStream) -> io::Result<()> {
    let probes = TcpKeepalive::new().with_time(PROBE_INTERVAL).with_interval(PROBE_INTERVAL).with_retries(PROBES);
    SockRef::from(stream).set_tcp_keepalive(&probes)
}

/// A wildcard address is left out on a machine that lacks its IP version.
pub fn lacks_ip_version(address: SocketAddr, cause: &io::Error) -> bool {
    cause.raw_os_error() == Some(libc::EAFNOSUPPORT) && address.ip().is_unspecified()
}

/// A listener passes its options on to its SYN-ACKs and connections.
pub fn new_socket(address: SocketAddr, kind: Type) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(address), kind.nonblocking(), None)?;
    if kind == Type::STREAM {
        socket.set_tcp_notsent_lowat(UNSENT_IN_THE_KERNEL)?;
    }
    if address.is_ipv4() {
        socket.set_ttl_v4(HIGHEST_TTL.into())?;
        socket.set_tos_v4(CS6)?;
    } else {
        socket.set_only_v6(true)?;
        socket.set_unicast_hops_v6(HIGHEST_TTL.into())?;
        socket.set_tclass_v6(CS6)?;
    }
    Ok(socket)
}

fn new_listener(address: SocketAddr) -> io::Result<Socket> {
    let socket = new_socket(address, Type::STREAM)?;
    socket.set_reuse_address(true)?;
    set_option(&socket, libc::IPPROTO_TCP, libc::TCP_SAVE_SYN, &c_int::from(true))?;
    Ok(socket)
}

/// A socket that has yet to listen, so that its keys can be set first.
pub fn bind(address: SocketAddr, replaced: &[(SocketAddr, Socket)]) -> io::Result<Socket> {
    let socket = new_listener(address)?;
    bind_over(&socket, address, replaced.iter().map(|(address, socket)| (*address, socket)))?;
    Ok(socket)
}

/// Binds a socket, though one of ours that it is about to replace overlaps its address.
pub fn bind_over<'a, S: AsFd + 'a>(
    socket: &Socket,
    address: SocketAddr,
    ours: impl Iterator<Item = (SocketAddr, &'a S)>,
) -> io::Result<()> {
    for (other, old) in ours {
        let either_is_any = other.ip().is_unspecified() || address.ip().is_unspecified();
        if either_is_any && (other.port(), other.is_ipv4()) == (address.port(), address.is_ipv4()) {
            SockRef::from(old).set_reuse_port(true)?;
            socket.set_reuse_port(true)?;
        }
    }
    socket.bind(&address.into())
}

/// As [`bind`], for a link-local address on the port of a `wildcard` listener. The address may still be tentative.
///
/// The wildcard listener shares its port only once it has it, so a second daemon still finds the port taken.
pub fn bind_beside(wildcard: &impl AsFd, address: SocketAddr) -> io::Result<Socket> {
    SockRef::from(wildcard).set_reuse_port(true)?;
    let socket = new_listener(address)?;
    socket.set_reuse_port(true)?;
    socket.set_freebind_v6(true)?;
    socket.bind(&address.into())?;
    Ok(socket)
}

/// Starts to connect.
pub fn dial(peer: NeighborAddress, settings: &NeighborSettings) -> io::Result<TcpStream> {
    let remote = links::socket_address(peer, settings.port)?;
    let socket = new_socket(remote, Type::STREAM)?;
    if let Some(ip) = settings.local_address {
        socket.bind(&links::socket_address(NeighborAddress { ip, ..peer }, 0)?.into())?;
    }
    if let Some(secret) = &settings.md5_secret {
        set_md5_key(&socket, peer.ip.into(), Some(secret))?;
    }
    if let Some(hops) = settings.ttl_security {
        set_hop_limit(&socket, peer.ip, hops)?;
    }
    match socket.connect(&remote.into()) {
        Err(error) if error.raw_os_error() != Some(libc::EINPROGRESS) => Err(error),
        _ => Ok(TcpStream::from_std(socket.into())),
    }
}
