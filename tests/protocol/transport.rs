//! What TCP and IP do for a session: CS6, and keepalives where there is no hold timer.

use std::collections::BTreeSet;
use std::fs;
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};

use socket2::{Domain, SockRef, Socket, Type};

use crate::common::namespace::isolated;
use crate::scene::*;

const SYN: u8 = 0x02;
const PSH: u8 = 0x08;
const ACK: u8 = 0x10;

/// Every IP packet of the namespace from now on.
fn capture() -> Socket {
    let protocol = i32::from((libc::ETH_P_ALL as u16).to_be());
    let socket = Socket::new(Domain::PACKET, Type::DGRAM.nonblocking(), Some(protocol.into())).unwrap();
    socket.set_recv_buffer_size(1 << 20).unwrap();
    socket
}

/// The flags and the DSCP of the TCP segments whose source and destination ports are `wanted`.
fn segments(mut capture: &Socket, wanted: impl Fn(u16, u16) -> bool) -> BTreeSet<(u8, u8)> {
    let (mut seen, mut packet) = (BTreeSet::new(), vec![0; 1 << 16]);
    while capture.read(&mut packet).is_ok() {
        let (class, protocol, tcp) = match packet[0] >> 4 {
            4 => (packet[1], packet[9], &packet[20..]),
            _ => (packet[0] << 4 | packet[1] >> 4, packet[6], &packet[40..]),
        };
        if protocol == 6 && wanted(u16::from_be_bytes([tcp[0], tcp[1]]), u16::from_be_bytes([tcp[2], tcp[3]])) {
            seen.insert((tcp[13], class >> 2));
        }
    }
    seen
}

#[track_caller]
fn assert_cs6(mut segments: BTreeSet<(u8, u8)>, first: u8) {
    segments.remove(&(ACK, 48));
    assert_eq!(segments, [(first, 48), (PSH | ACK, 48)].into());
}

#[test]
#[ignore = "needs root and iproute2"]
fn accepted_connections_carry_cs6_from_the_syn_ack_on() {
    isolated(|| {
        for (ours, theirs) in [("127.0.0.1", "127.0.1.1"), ("::1", "::1")] {
            let config = Config::new().neighbor(theirs, "passive = true");
            let address = SocketAddr::new(ours.parse().unwrap(), config.port);
            let (_daemon, capture) = (config.set(&format!("listen = '{address}'")).start(), capture());
            let peer = Pe::new(1).from(theirs).connect_to(address);
            peer.wait_end_of_rib(&VPN_FAMILIES);
            assert_cs6(segments(&capture, |source, _| source == address.port()), SYN | ACK);
        }
    });
}

#[test]
#[ignore = "needs root and iproute2"]
fn dialled_connections_carry_cs6_from_the_syn_on() {
    isolated(|| {
        for theirs in ["127.0.1.1", "::1"] {
            let (port, capture) = (free_port(), capture());
            let listener = Pe::new(1).from(theirs).listen(port);
            let _daemon = Config::new().neighbor(theirs, &format!("port = {port}")).start();
            let peer = listener.accept().establish().unwrap();
            peer.wait_end_of_rib(&VPN_FAMILIES);
            assert_cs6(segments(&capture, |_, destination| destination == port), SYN);
        }
    });
}

/// Whether the next timer of the reflector's connection with PE `number` is TCP keepalive, as the kernel lists it.
fn is_probed(daemon: &Daemon, number: u32) -> bool {
    let table = fs::read_to_string("/proc/thread-self/net/tcp").unwrap();
    let (local, remote) = (format!(":{:04X}", daemon.port), u32::from_ne_bytes(address(number).octets()));
    table.lines().map(|line| Vec::from_iter(line.split_whitespace())).any(|fields| {
        fields[1].ends_with(&local) && fields[2].starts_with(&format!("{remote:08X}")) && fields[5].starts_with("02")
    })
}

#[test]
fn tcp_keepalive_runs_where_either_side_turns_the_hold_timer_off() {
    let daemon = config("hold-time = 0").start();
    let peers = [Pe::new(1), Pe::new(2), Pe::new(3).hold_time(0)].map(|pe| pe.connect(&daemon));
    settle(&peers.each_ref());
    wait_until("only the sessions without a hold timer are probed", || {
        [1, 2, 3].map(|number| is_probed(&daemon, number)) == [false, true, true]
    });
}

/// Closes it without a FIN or a reset, as a loss of power does.
fn lose_silently(stream: TcpStream) {
    set_option(&SockRef::from(&stream), libc::IPPROTO_TCP, libc::TCP_REPAIR, &1);
}

#[test]
#[ignore = "needs root and iproute2"]
fn a_rebooted_pe_without_a_hold_timer_gets_back_in() {
    isolated(|| {
        let (daemon, pe) = (config("hold-time = 0").start(), Pe::new(2));
        let mut stream = pe.tcp(daemon.address(), PATIENCE).unwrap();
        stream.write_all(&[pe.open.encode(), message(KEEPALIVE, &[])].concat()).unwrap();
        wait_shown(&daemon, 2, "/session/end-of-rib-sent", vec!["vpnv4", "vpnv6", "evpn"]);
        wait_shown(&daemon, 2, "/queued-bytes", 0);
        wait_until("all that was sent is acknowledged", || is_probed(&daemon, 2));
        lose_silently(stream);
        assert!(pe.dial(&daemon).establish().is_err(), "the old session still stands");
        let _peer = pe.connect(&daemon);
        wait_shown(&daemon, 2, "/established-transitions", 2);
    });
}
