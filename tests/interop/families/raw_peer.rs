//! A scripted peer of any family. It parses no UPDATE, and with a hold time of 0 it needs no thread.

use std::io::{Read, Write};
use std::net::TcpStream;

use super::routes::{FAMILIES, all_families};
use crate::common::*;

/// The scripted PE, beside the routers.
pub const SCRIPTED: u32 = 1;

/// RFC 8277, section 2.1.
const MULTIPLE_LABELS: u8 = 8;

pub struct RawPeer(TcpStream);

impl RawPeer {
    /// `config` with such a peer as a neighbour.
    pub fn added_to(config: Config, number: u32) -> Config {
        config.pe(number, &all_families())
    }

    /// It offers every family but RT Constraint, IPv6 next hops, and label stacks.
    pub fn connect(number: u32, daemon: &Daemon) -> Self {
        let families: Vec<_> = FAMILIES.iter().map(|(_, family)| *family).filter(|family| *family != RTC).collect();
        let next_hops = hex("0001 0001 0002  0001 0004 0002");
        let pe = Pe::new(number).hold_time(0).families(&families).without(capability::EXTENDED_NEXT_HOP);
        let pe = pe.offer(capability::EXTENDED_NEXT_HOP, &next_hops);
        let pe = pe.offer(MULTIPLE_LABELS, &hex("0001 04 ff  0002 04 ff"));
        let peer = Self(pe.tcp(daemon.address(), PATIENCE).unwrap());
        peer.0.set_read_timeout(Some(PATIENCE)).unwrap();
        peer.0.set_nodelay(true).unwrap();
        peer.send(&[pe.open.encode(), message(KEEPALIVE, &[])].concat());
        assert_eq!([peer.next_message()[18], peer.next_message()[18]], [OPEN, KEEPALIVE]);
        peer
    }

    fn send(&self, messages: &[u8]) {
        (&self.0).write_all(messages).expect("the reflector reads this connection");
    }

    pub fn announce<'a>(&self, routes: impl IntoIterator<Item = &'a Route>) {
        self.send(&pack(&Vec::from_iter(routes), true, &[]));
    }

    pub fn withdraw<'a>(&self, routes: impl IntoIterator<Item = &'a Route>) {
        self.send(&pack(&Vec::from_iter(routes), false, &[]));
    }

    fn next_message(&self) -> Vec<u8> {
        let mut message = vec![0; HEADER];
        (&self.0).read_exact(&mut message).expect("a message from the reflector");
        message.resize(u16::from_be_bytes([message[16], message[17]]).into(), 0);
        (&self.0).read_exact(&mut message[HEADER..]).unwrap();
        message
    }

    /// Skips to the next UPDATE that holds these octets.
    pub fn next_update_with(&self, octets: &[u8]) -> Vec<u8> {
        loop {
            let message = self.next_message();
            if message[18] == UPDATE && message[HEADER..].windows(octets.len()).any(|part| part == octets) {
                return message;
            }
        }
    }
}
