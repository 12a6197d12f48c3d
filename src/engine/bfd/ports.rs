//! The UDP sockets of BFD: those on which all packets arrive, and the one from which each session sends.

use std::collections::BTreeSet;
use std::io::{self, IoSliceMut};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::ops::RangeInclusive;
use std::os::fd::{AsRawFd, OwnedFd};
use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use nix::sys::socket::{self, ControlMessageOwned, MsgFlags, SockaddrStorage, sockopt};
use socket2::{Socket, Type};

use crate::config::Config;
use crate::engine::socket_options;
use crate::wire::bfd::{MULTIHOP_PORT, SINGLE_HOP_PORT};

/// RFC 5881, section 4.
pub const SOURCE_PORTS: RangeInclusive<u16> = 49152..=u16::MAX;
/// For thousands of packets. Without privileges the kernel cuts it to `net.core.rmem_max`.
const RECEIVE_BUFFER: usize = 4 << 20;

#[derive(Debug, thiserror::Error)]
#[error("cannot listen for BFD on {address}: {cause}{}", advice(cause))]
pub struct PortError {
    address: SocketAddr,
    cause: io::Error,
}

fn advice(cause: &io::Error) -> &'static str {
    match cause.kind() {
        io::ErrorKind::AddrInUse => "; stop the other BFD daemon, or give each an address of its own in `listen`",
        _ => "",
    }
}

/// Where packets arrive.
pub struct Port {
    pub address: SocketAddr,
    pub socket: UdpSocket,
    /// The kernel's count of the packets that it has dropped, as we last saw it.
    pub dropped: AtomicU32,
}

pub struct Arrival {
    pub length: usize,
    /// With port 0.
    pub remote: SocketAddr,
    pub destination: Option<IpAddr>,
    pub ttl: Option<u8>,
    /// The packets that the kernel has dropped since the one before.
    pub overflow: u32,
}

/// The ports that the configuration needs. Those that are `open` already are kept.
pub fn open(config: &Config, open: &[Arc<Port>]) -> Result<Vec<Arc<Port>>, PortError> {
    open_at(needed(config), open)
}

/// As [`open`], beside a process that still reads its ports. A wildcard one stands in for the addresses that it covers,
/// as a port of their own would take that process's packets.
pub fn open_beside(config: &Config, inherited: &[Arc<Port>]) -> Result<Vec<Arc<Port>>, PortError> {
    let in_its_place = |address: SocketAddr| {
        let mut same_port = inherited.iter().map(|port| port.address).filter(|it| it.port() == address.port());
        same_port.find(|it| receives(it.ip(), address.ip())).unwrap_or(address)
    };
    open_at(needed(config).into_iter().map(in_its_place).collect(), inherited)
}

/// Whether a port at the address `bound` gets what is sent to `destination`.
pub fn receives(bound: IpAddr, destination: IpAddr) -> bool {
    bound == destination || bound.is_unspecified() && bound.is_ipv4() == destination.is_ipv4()
}

fn open_at(addresses: BTreeSet<SocketAddr>, open: &[Arc<Port>]) -> Result<Vec<Arc<Port>>, PortError> {
    let mut ports = Vec::new();
    for address in addresses {
        let known = open.iter().find(|port| port.address == address).cloned();
        match known.map_or_else(|| Port::bind(address, open).map(Arc::new), Ok) {
            Ok(port) => ports.push(port),
            Err(cause) if socket_options::lacks_ip_version(address, &cause) => {}
            Err(cause) => return Err(PortError { address, cause }),
        }
    }
    Ok(ports)
}

fn needed(config: &Config) -> BTreeSet<SocketAddr> {
    let modes: Vec<_> = config.entries().filter_map(|(_, settings)| Some(settings.bfd.as_ref()?.multihop)).collect();
    let is_covered =
        |it: &SocketAddr| config.listen.iter().any(|other| other.ip() != it.ip() && receives(other.ip(), it.ip()));
    let mut addresses = BTreeSet::new();
    for (port, is_multihop) in [(SINGLE_HOP_PORT, false), (MULTIHOP_PORT, true)] {
        if modes.iter().any(|mode| *mode != Some(!is_multihop)) {
            addresses.extend(config.listen.iter().filter(|it| !is_covered(it)).map(|it| with_port(*it, port)));
        }
    }
    addresses
}

pub fn with_port(mut address: SocketAddr, port: u16) -> SocketAddr {
    address.set_port(port);
    address
}

impl Port {
    fn bind(address: SocketAddr, others: &[Arc<Self>]) -> io::Result<Self> {
        let socket = socket_options::new_socket(address, Type::DGRAM)?;
        if socket::setsockopt(&socket, sockopt::RcvBufForce, &RECEIVE_BUFFER).is_err() {
            socket.set_recv_buffer_size(RECEIVE_BUFFER)?;
        }
        socket::setsockopt(&socket, sockopt::RxqOvfl, &1)?;
        if address.is_ipv4() {
            socket::setsockopt(&socket, sockopt::Ipv4RecvTtl, &true)?;
            socket::setsockopt(&socket, sockopt::Ipv4PacketInfo, &true)?;
        } else {
            socket::setsockopt(&socket, sockopt::Ipv6RecvHopLimit, &true)?;
            socket::setsockopt(&socket, sockopt::Ipv6RecvPacketInfo, &true)?;
        }
        socket_options::bind_over(&socket, address, others.iter().map(|other| (other.address, &other.socket)))?;
        Ok(Self { address, socket: socket.into(), dropped: AtomicU32::new(0) })
    }

    pub fn inherit(socket: OwnedFd, dropped: u32) -> io::Result<Self> {
        let socket = UdpSocket::from(socket);
        Ok(Self { address: socket.local_addr()?, socket, dropped: AtomicU32::new(dropped) })
    }

    /// The rest of a datagram that is longer than `buffer` is lost.
    pub fn receive(&self, buffer: &mut [u8]) -> io::Result<Arrival> {
        // Aligned for control messages, with room for the three that we ask for.
        #[repr(align(8))]
        struct Control([u8; 128]);

        let (mut slices, mut control) = ([IoSliceMut::new(buffer)], Control([0; 128]));
        let descriptor = self.socket.as_raw_fd();
        let message =
            socket::recvmsg::<SockaddrStorage>(descriptor, &mut slices, Some(&mut control.0), MsgFlags::empty())?;
        let remote = message.address.and_then(|it| {
            let ipv4 = it.as_sockaddr_in().map(|it| SocketAddr::from(*it));
            ipv4.or_else(|| it.as_sockaddr_in6().map(|it| SocketAddr::from(*it)))
        });
        let remote = with_port(remote.ok_or(io::ErrorKind::InvalidData)?, 0);
        let mut arrival = Arrival { length: message.bytes, remote, destination: None, ttl: None, overflow: 0 };
        for control in message.cmsgs()? {
            match control {
                ControlMessageOwned::Ipv4Ttl(ttl) | ControlMessageOwned::Ipv6HopLimit(ttl) => {
                    arrival.ttl = ttl.try_into().ok();
                }
                ControlMessageOwned::Ipv4PacketInfo(info) => {
                    arrival.destination = Some(Ipv4Addr::from(info.ipi_addr.s_addr.to_ne_bytes()).into());
                }
                ControlMessageOwned::Ipv6PacketInfo(info) => {
                    arrival.destination = Some(Ipv6Addr::from(info.ipi6_addr.s6_addr).into());
                }
                ControlMessageOwned::RxqOvfl(total) => {
                    arrival.overflow = total.wrapping_sub(self.dropped.swap(total, Relaxed));
                }
                _ => {}
            }
        }
        Ok(arrival)
    }
}

/// Where one session's packets leave. With a socket for all, a neighbour that answers no ARP would fill its buffer.
pub struct Outlet {
    /// Once it is open, it stays the same unless another program takes it.
    pub port: u16,
    /// With the address that was asked for.
    socket: Option<(UdpSocket, Option<IpAddr>)>,
}

impl Outlet {
    pub fn new(port: u16) -> Self {
        Self { port, socket: None }
    }

    pub fn local_address(&self) -> Option<IpAddr> {
        Some(self.socket.as_ref()?.0.local_addr().ok()?.ip())
    }

    /// Without a `source` the kernel chooses.
    pub fn send(&mut self, datagram: &[u8], source: Option<IpAddr>, remote: SocketAddr) -> io::Result<()> {
        let socket = match self.socket.take() {
            Some((socket, bound)) if bound == source => socket,
            _ => self.open(source, remote)?,
        };
        let sent = match socket.send_to(datagram, remote) {
            // It may be the answer to an earlier packet, which the kernel reports in place of sending this one.
            Err(error) if error.kind() != io::ErrorKind::WouldBlock => socket.send_to(datagram, remote),
            sent => sent,
        };
        if sent.as_ref().is_ok() || sent.as_ref().is_err_and(|error| error.kind() == io::ErrorKind::WouldBlock) {
            self.socket = Some((socket, source));
        }
        sent.map(drop)
    }

    fn open(&mut self, source: Option<IpAddr>, remote: SocketAddr) -> io::Result<UdpSocket> {
        const TRIES: usize = 16;
        let any = if remote.is_ipv4() { Ipv4Addr::UNSPECIFIED.into() } else { Ipv6Addr::UNSPECIFIED.into() };
        // This keeps the scope of a link-local peer.
        let mut local = remote;
        local.set_ip(source.unwrap_or(any));
        let socket: Socket = socket_options::new_socket(remote, Type::DGRAM)?;
        // The process before us may still have the port. Nothing is read from it.
        socket.set_reuse_address(true)?;
        socket.set_recv_buffer_size(0)?;
        for _ in 0..TRIES {
            match socket.bind(&with_port(local, self.port).into()) {
                Err(error) if error.kind() == io::ErrorKind::AddrInUse => self.port = fastrand::u16(SOURCE_PORTS),
                bound => return bound.and_then(|()| socket.connect(&remote.into())).map(|()| socket.into()),
            }
        }
        Err(io::ErrorKind::AddrInUse.into())
    }
}
