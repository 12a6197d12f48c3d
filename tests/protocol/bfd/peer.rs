//! A scripted BFD peer, with a codec of its own that is written from RFC 5880.
//!
//! It never times the reflector out, and asks for a detection time of 25 s until it falls silent. So a slow machine
//! causes no failure.

use std::io::IoSliceMut;
use std::net::{IpAddr, SocketAddr, SocketAddrV6, UdpSocket};
use std::os::fd::AsRawFd;
use std::sync::{Arc, Mutex, MutexGuard};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use nix::sys::socket::{ControlMessageOwned, MsgFlags, SockaddrStorage, recvmsg, setsockopt, sockopt};
use sha1::{Digest, Sha1};
use socket2::SockRef;

use crate::common::{wait_for, words};

pub const SINGLE_HOP: u16 = 3784;
pub const MULTIHOP: u16 = 4784;

pub const ADMIN_DOWN: u8 = 0;
pub const DOWN: u8 = 1;
pub const INIT: u8 = 2;
pub const UP: u8 = 3;

pub const POLL: u8 = 0x20;
pub const FINAL: u8 = 0x10;
pub const C_BIT: u8 = 0x08;
const AUTHENTICATED: u8 = 0x04;

pub const DISCRIMINATOR: u32 = 7;
const INTERVAL: Duration = Duration::from_millis(100);

#[derive(Clone, Copy)]
pub struct Script {
    pub port: u16,
    /// The index of the interface of a link-local address.
    pub scope: u32,
    pub ttl: u32,
    /// Set in every packet.
    pub flags: u8,
    /// For keyed SHA-1, with key id 1.
    pub secret: Option<&'static str>,
    pub is_admin_down: bool,
    pub is_silent: bool,
}

pub const PLAIN: Script =
    Script { port: SINGLE_HOP, scope: 0, ttl: 255, flags: 0, secret: None, is_admin_down: false, is_silent: false };
pub const LINE_CARD: Script = Script { flags: C_BIT, ..PLAIN };

/// One of the reflector's.
#[derive(Clone, Debug)]
pub struct Packet {
    pub diagnostic: u8,
    pub state: u8,
    pub flags: u8,
    pub multiplier: u8,
    pub discriminator: u32,
    pub desired_tx_ms: u32,
    pub required_rx_ms: u32,
    pub source: SocketAddr,
    pub ttl: i32,
    bytes: Vec<u8>,
}

impl Packet {
    fn receive(socket: &UdpSocket) -> Option<Self> {
        let (mut buffer, mut control) = ([0; 256], nix::cmsg_space!(i32));
        let mut slices = [IoSliceMut::new(&mut buffer)];
        let message =
            recvmsg::<SockaddrStorage>(socket.as_raw_fd(), &mut slices, Some(&mut control), MsgFlags::empty()).ok()?;
        let (ControlMessageOwned::Ipv4Ttl(ttl) | ControlMessageOwned::Ipv6HopLimit(ttl)) =
            message.cmsgs().ok()?.next()?
        else {
            return None;
        };
        let (source, length) = (message.address?.to_string().parse().unwrap(), message.bytes);
        let bytes = buffer[..length].to_vec();
        assert_eq!((bytes[0] >> 5, usize::from(bytes[3])), (1, length), "the version and the length");
        let word = |at: usize| u32::from_be_bytes(bytes[at..at + 4].try_into().unwrap());
        Some(Self {
            diagnostic: bytes[0] & 0x1f,
            state: bytes[1] >> 6,
            flags: bytes[1] & 0x3f,
            multiplier: bytes[2],
            discriminator: word(4),
            desired_tx_ms: word(12) / 1000,
            required_rx_ms: word(16) / 1000,
            source,
            ttl,
            bytes,
        })
    }

    pub fn has_secret(&self, secret: Option<&str>) -> bool {
        match secret {
            None => self.flags & AUTHENTICATED == 0,
            Some(secret) => self.bytes.len() == 52 && self.bytes == signed(&self.bytes[..32], secret),
        }
    }
}

fn signed(head: &[u8], secret: &str) -> Vec<u8> {
    let mut keyed = [head, secret.as_bytes()].concat();
    keyed.resize(52, 0);
    [head, &Sha1::digest(&keyed)].concat()
}

/// A packet without authentication.
pub fn encode(state: u8, flags: u8, multiplier: u8, your_discriminator: u32) -> Vec<u8> {
    let interval = INTERVAL.as_micros() as u32;
    let fields = words(&[DISCRIMINATOR, your_discriminator, interval, interval, 0]);
    [&[0x20, state << 6 | flags, multiplier, 24], &fields[..]].concat()
}

pub fn send_from(source: IpAddr, ttl: u32, to: SocketAddr, datagram: &[u8]) {
    send(&UdpSocket::bind((source, 0)).unwrap(), ttl, to, datagram);
}

fn send(socket: &UdpSocket, ttl: u32, to: SocketAddr, datagram: &[u8]) {
    match to {
        SocketAddr::V4(_) => socket.set_ttl(ttl).unwrap(),
        SocketAddr::V6(_) => SockRef::from(socket).set_unicast_hops_v6(ttl).unwrap(),
    }
    socket.send_to(datagram, to).unwrap();
}

fn scoped(address: IpAddr, port: u16, scope: u32) -> SocketAddr {
    match address {
        IpAddr::V4(_) => SocketAddr::new(address, port),
        IpAddr::V6(address) => SocketAddrV6::new(address, port, 0, scope).into(),
    }
}

struct Machine {
    script: Script,
    outlet: UdpSocket,
    reflector: SocketAddr,
    state: u8,
    your_discriminator: u32,
    sequence: u32,
    heard: Vec<Packet>,
    has_ended: bool,
}

impl Machine {
    fn send(&mut self, flags: u8, multiplier: u8) {
        let Script { ttl, secret, is_admin_down, is_silent, .. } = self.script;
        if is_silent {
            return;
        }
        let state = if is_admin_down { ADMIN_DOWN } else { self.state };
        let mut datagram = encode(state, flags | self.script.flags, multiplier, self.your_discriminator);
        if let Some(secret) = secret {
            self.sequence += 1;
            datagram[1] |= AUTHENTICATED;
            datagram[3] = 52;
            datagram = signed(&[datagram, vec![4, 28, 1, 0], words(&[self.sequence])].concat(), secret);
        }
        send(&self.outlet, ttl, self.reflector, &datagram);
    }

    /// Section 6.8.6.
    fn hear(&mut self, packet: Packet) {
        if packet.has_secret(self.script.secret) {
            self.your_discriminator = if packet.state == ADMIN_DOWN { 0 } else { packet.discriminator };
            self.state = match (self.state, packet.state) {
                _ if self.script.is_admin_down => DOWN,
                (_, ADMIN_DOWN) | (UP, DOWN) | (DOWN, UP) => DOWN,
                (_, DOWN) => INIT,
                _ => UP,
            };
            if packet.flags & POLL != 0 {
                self.send(FINAL, u8::MAX);
            }
        }
        self.heard.push(packet);
    }
}

pub struct BfdPeer {
    machine: Arc<Mutex<Machine>>,
    thread: Option<JoinHandle<()>>,
}

impl BfdPeer {
    pub fn start(address: IpAddr, reflector: IpAddr, script: Script) -> Self {
        let [socket, outlet] =
            [script.port, 0].map(|port| UdpSocket::bind(scoped(address, port, script.scope)).unwrap());
        let reflector = scoped(reflector, script.port, script.scope);
        socket.set_read_timeout(Some(INTERVAL / 4)).unwrap();
        match address {
            IpAddr::V4(_) => setsockopt(&socket, sockopt::Ipv4RecvTtl, &true).unwrap(),
            IpAddr::V6(_) => setsockopt(&socket, sockopt::Ipv6RecvHopLimit, &true).unwrap(),
        }
        let (your_discriminator, sequence, heard, has_ended) = Default::default();
        let machine =
            Machine { script, outlet, reflector, state: DOWN, your_discriminator, sequence, heard, has_ended };
        let machine = Arc::new(Mutex::new(machine));
        let served = machine.clone();
        Self { machine, thread: Some(thread::spawn(move || serve(&socket, &served))) }
    }

    fn machine(&self) -> MutexGuard<'_, Machine> {
        self.machine.lock().unwrap()
    }

    pub fn change(&self, change: impl FnOnce(&mut Script)) {
        change(&mut self.machine().script);
    }

    /// Its last packet cuts the detection time to one interval.
    pub fn fall_silent(&self) {
        let mut machine = self.machine();
        machine.send(0, 1);
        machine.script.is_silent = true;
    }

    /// Sends one Down, as a peer that has timed the reflector out.
    pub fn signal_down(&self) {
        let mut machine = self.machine();
        machine.state = DOWN;
        machine.send(0, u8::MAX);
        machine.script.is_silent = true;
    }

    pub fn heard(&self) -> Vec<Packet> {
        self.machine().heard.clone()
    }

    /// The first such packet.
    #[track_caller]
    pub fn wait(&self, fits: impl Fn(&Packet) -> bool) -> Packet {
        wait_for(|| {
            let heard = self.heard();
            heard.iter().find(|packet| fits(packet)).cloned().ok_or_else(|| format!("the last: {:?}", heard.last()))
        })
    }
}

impl Drop for BfdPeer {
    fn drop(&mut self) {
        self.machine().has_ended = true;
        let outcome = self.thread.take().unwrap().join();
        assert!(outcome.is_ok() || thread::panicking(), "the BFD peer has failed");
    }
}

fn serve(socket: &UdpSocket, machine: &Mutex<Machine>) {
    let mut due = Instant::now();
    loop {
        let packet = Packet::receive(socket);
        let mut machine = machine.lock().unwrap();
        if machine.has_ended {
            return;
        }
        if let Some(packet) = packet {
            machine.hear(packet);
        }
        if due <= Instant::now() {
            due = Instant::now() + INTERVAL / 2;
            machine.send(0, u8::MAX);
        }
    }
}
