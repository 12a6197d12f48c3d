//! Who a scripted peer is and what it offers, before it connects.

use std::io;
use std::net::{IpAddr, Ipv4Addr, SocketAddr, TcpListener, TcpStream};
use std::os::fd::AsRawFd;
use std::time::Duration;

use socket2::{Domain, SockAddr, Socket, Type};

use super::capability::*;
use super::{AS_TRANS, ASN, Daemon, Family, Open, PATIENCE, Peer, RTC, VPN_FAMILIES, wait_for};

/// The source address of PE `number`: 127.0.1.1 for the first.
pub fn address(number: u32) -> Ipv4Addr {
    Ipv4Addr::from_bits(0x7f00_0100 + number)
}

/// The BGP identifier of PE `number`: 10.0.0.1 for the first.
pub fn router_id(number: u32) -> [u8; 4] {
    (0x0a00_0000 + number).to_be_bytes()
}

#[derive(Clone)]
pub struct Pe {
    pub address: IpAddr,
    pub open: Open,
    scope: u32,
    md5: Option<String>,
    ttl: Option<u32>,
    least_ttl: i32,
    small_window: bool,
    slow_link: bool,
}

impl Pe {
    /// An iBGP peer with the three VPN families, four-octet AS, IPv6 next hops, and plain and enhanced refresh.
    pub fn new(number: u32) -> Self {
        let open = Open { asn: 0, hold_time: 90, id: router_id(number), capabilities: Vec::new() };
        let address = address(number).into();
        Self { address, open, scope: 0, md5: None, ttl: None, least_ttl: 0, small_window: false, slow_link: false }
            .asn(ASN)
            .families(&VPN_FAMILIES)
            .offer(REFRESH, &[])
            .offer(ENHANCED_REFRESH, &[])
            .offer(EXTENDED_NEXT_HOP, &[0, 1, 0, 128, 0, 2])
    }

    pub fn offer(mut self, code: u8, value: &[u8]) -> Self {
        self.open.capabilities.push((code, value.to_vec()));
        self
    }

    pub fn without(mut self, code: u8) -> Self {
        self.open.capabilities.retain(|(offered, _)| *offered != code);
        self
    }

    pub fn from(self, address: &str) -> Self {
        Self { address: address.parse().unwrap(), ..self }
    }

    /// The index of the interface that has its link-local address.
    pub fn scope(self, scope: u32) -> Self {
        Self { scope, ..self }
    }

    pub fn id(mut self, id: [u8; 4]) -> Self {
        self.open.id = id;
        self
    }

    pub fn asn(mut self, asn: u32) -> Self {
        self.open.asn = u16::try_from(asn).unwrap_or(AS_TRANS as u16);
        self.without(FOUR_OCTET_AS).offer(FOUR_OCTET_AS, &asn.to_be_bytes())
    }

    pub fn hold_time(mut self, seconds: u16) -> Self {
        self.open.hold_time = seconds;
        self
    }

    pub fn families(self, families: &[Family]) -> Self {
        families.iter().fold(self.without(MULTIPROTOCOL), |pe, family| pe.offer(MULTIPROTOCOL, &family.around(0)))
    }

    pub fn rtc(self) -> Self {
        self.offer(MULTIPROTOCOL, &RTC.around(0))
    }

    /// Each family offered so far, followed by `tail`.
    fn for_each_family(&self, tail: &[u8]) -> Vec<u8> {
        self.open.families().iter().flat_map(|family| [&family.bytes(), tail].concat()).collect()
    }

    /// In both directions, for the families offered so far.
    pub fn add_path(self) -> Self {
        let value = self.for_each_family(&[3]);
        self.offer(ADD_PATH, &value)
    }

    /// With forwarding state kept for the families offered so far. `flags` may have R (0x8000) and N (0x4000).
    pub fn graceful_restart(self, flags: u16, seconds: u16) -> Self {
        let value = [(flags | seconds).to_be_bytes().to_vec(), self.for_each_family(&[0x80])].concat();
        self.without(GRACEFUL_RESTART).offer(GRACEFUL_RESTART, &value)
    }

    pub fn long_lived_restart(self, seconds: u32) -> Self {
        let value = self.for_each_family(&(0x8000_0000 | seconds).to_be_bytes());
        self.offer(LONG_LIVED_RESTART, &value)
    }

    /// Mode 1 offers to receive these ORF types, 2 to send them, 3 both.
    pub fn orf(self, family: Family, types: &[u8], mode: u8) -> Self {
        let pairs: Vec<_> = types.iter().flat_map(|kind| [*kind, mode]).collect();
        self.offer(ORF, &[&family.around(0)[..], &[types.len() as u8], &pairs].concat())
    }

    pub fn md5(self, secret: &str) -> Self {
        Self { md5: Some(secret.to_owned()), ..self }
    }

    pub fn ttl(self, ttl: u32) -> Self {
        Self { ttl: Some(ttl), ..self }
    }

    /// Drops what arrives with a lower TTL.
    pub fn least_ttl(self, least_ttl: i32) -> Self {
        Self { least_ttl, ..self }
    }

    /// So that a stall is felt after little data.
    pub fn small_window(self) -> Self {
        Self { small_window: true, ..self }
    }

    /// A small window and Ethernet's segments. With those of loopback, the reflector's socket alone takes megabytes.
    pub fn slow_link(self) -> Self {
        Self { slow_link: true, ..self }
    }

    fn socket(&self, port: u16, remote: IpAddr) -> Socket {
        let mut local = SocketAddr::new(self.address, port);
        if let SocketAddr::V6(local) = &mut local {
            local.set_scope_id(self.scope);
        }
        let socket = Socket::new(Domain::for_address(local), Type::STREAM, None).unwrap();
        if let Some(secret) = &self.md5 {
            set_md5(&socket, remote, secret);
        }
        if let Some(ttl) = self.ttl {
            socket.set_ttl_v4(ttl).unwrap();
        }
        if self.small_window {
            socket.set_recv_buffer_size(64 << 10).unwrap();
        }
        if self.slow_link {
            socket.set_recv_buffer_size(16 << 10).unwrap();
            socket.set_tcp_mss(1460).unwrap();
        }
        socket.set_reuse_address(port != 0).unwrap();
        socket.bind(&local.into()).unwrap();
        socket
    }

    pub fn tcp(&self, remote: SocketAddr, patience: Duration) -> io::Result<TcpStream> {
        let socket = self.socket(0, remote.ip());
        socket.connect_timeout(&remote.into(), patience)?;
        // Only now, as a listener that serves neighbours with and without GTSM may answer the SYN with any TTL.
        set_option(&socket, libc::IPPROTO_IP, libc::IP_MINTTL, &self.least_ttl);
        Ok(socket.into())
    }

    /// A connection on which nothing has been sent.
    pub fn dial(&self, daemon: &Daemon) -> Peer {
        Peer::new(self.tcp(daemon.address(), PATIENCE).unwrap(), self.open.clone()).of(daemon)
    }

    /// An established session. It tries again while the reflector refuses, as it may just after a session's end.
    #[track_caller]
    pub fn connect(&self, daemon: &Daemon) -> Peer {
        self.connect_to(daemon.address()).of(daemon)
    }

    #[track_caller]
    pub fn connect_to(&self, remote: SocketAddr) -> Peer {
        wait_for(|| {
            let stream = self.tcp(remote, PATIENCE).map_err(|error| error.to_string())?;
            Peer::new(stream, self.open.clone()).establish()
        })
    }

    /// Listens for a reflector that connects from 127.0.0.1, or on a link from fe80::1.
    pub fn listen(&self, port: u16) -> Listener {
        let reflector = if self.scope == 0 { "127.0.0.1" } else { "fe80::1" };
        let socket = self.socket(port, reflector.parse().unwrap());
        socket.listen(16).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        Listener { socket: socket.into(), open: self.open.clone() }
    }
}

pub struct Listener {
    socket: TcpListener,
    open: Open,
}

impl Listener {
    /// The next connection, on which nothing has been sent.
    pub fn accept(&self) -> Peer {
        Peer::new(self.socket.accept().expect("a connection from the reflector").0, self.open.clone())
    }
}

fn set_md5(socket: &Socket, remote: IpAddr, secret: &str) {
    /// `struct tcp_md5sig` of linux/tcp.h.
    #[repr(C)]
    struct Signature {
        address: socket2::SockAddrStorage,
        flags_and_prefix: [u8; 2],
        key_length: u16,
        interface: i32,
        key: [u8; 80],
    }
    let address = SockAddr::from(SocketAddr::new(remote, 0)).as_storage();
    let mut value =
        Signature { address, flags_and_prefix: [0; 2], key_length: secret.len() as u16, interface: 0, key: [0; 80] };
    value.key[..secret.len()].copy_from_slice(secret.as_bytes());
    set_option(socket, libc::IPPROTO_TCP, libc::TCP_MD5SIG, &value);
}

pub fn set_option<T>(socket: &Socket, level: i32, name: i32, value: &T) {
    let (pointer, size) = (std::ptr::from_ref(value).cast(), size_of::<T>() as u32);
    // SAFETY: the pointer and the size are those of a live value, which the kernel only reads.
    let result = unsafe { libc::setsockopt(socket.as_raw_fd(), level, name, pointer, size) };
    assert_eq!(result, 0, "socket option {name}: {}", io::Error::last_os_error());
}
