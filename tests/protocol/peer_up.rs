//! A BMP collector that heeds only who is reported up.

use std::io::Read;
use std::net::TcpListener;

use crate::scene::*;

const PEER_UP: u8 = 3;

/// Of the per-peer header (RFC 7854, section 4.2).
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct PeerUp {
    pub peer_type: u8,
    pub distinguisher: u64,
    pub asn: u32,
}

pub struct Collector(TcpListener);

impl Collector {
    pub fn listen() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        socket2::SockRef::from(&listener).set_read_timeout(Some(PATIENCE)).unwrap();
        Self(listener)
    }

    pub fn table(&self) -> String {
        format!("[[bmp]]\naddress = '{}'", self.0.local_addr().unwrap())
    }

    /// The first `count` of them, sorted.
    pub fn peer_ups(&self, count: usize) -> Vec<PeerUp> {
        let (mut stream, mut ups) = (self.0.accept().unwrap().0, Vec::new());
        while ups.len() < count {
            let mut header = [0; 6];
            stream.read_exact(&mut header).unwrap();
            let mut body = vec![0; take_number(&mut &header[1..], 4) - header.len()];
            stream.read_exact(&mut body).unwrap();
            if header[5] == PEER_UP {
                let (distinguisher, asn) = (take_number(&mut &body[2..], 8), take_number(&mut &body[26..], 4));
                ups.push(PeerUp { peer_type: body[0], distinguisher: distinguisher as u64, asn: asn as u32 });
            }
        }
        ups.sort_unstable();
        ups
    }
}
