//! A BMP collector written from RFC 7854, which fails on a message that comes out of order.

use std::collections::BTreeMap;
use std::io::{BufReader, ErrorKind, Read};
use std::net::{Ipv4Addr, TcpListener, TcpStream};

use crate::common::*;
use crate::samples::{key_of, parse_update};

pub fn table_for(port: u16) -> String {
    format!("[[bmp]]\naddress = '127.0.0.1:{port}'\nretry = '50ms'\nstatistics-interval = '200ms'")
}

pub struct Collector(TcpListener);

impl Collector {
    pub fn listen(port: u16) -> Self {
        let listener = TcpListener::bind(("127.0.0.1", port)).unwrap();
        socket2::SockRef::from(&listener).set_read_timeout(Some(PATIENCE)).unwrap();
        Self(listener)
    }

    pub fn accept(&self) -> Station {
        let stream = self.0.accept().expect("a connection from the reflector").0;
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        let (name, peers, downs, termination) = Default::default();
        Station { stream: BufReader::new(stream), name, peers, downs, termination, recording: None }
    }
}

pub struct Monitored {
    pub asn: u32,
    pub router_id: [u8; 4],
    pub local: (Ipv4Addr, u16),
    /// The reflector's, and the peer's.
    pub opens: [Open; 2],
    pub table: BTreeMap<(Key, u32), Route>,
    /// Each with the size of the table at that moment.
    pub ends_of_rib: Vec<(Family, usize)>,
    /// The type and value of each statistic in the last report.
    pub statistics: Vec<(usize, Vec<u8>)>,
}

/// One connection from the reflector.
pub struct Station {
    stream: BufReader<TcpStream>,
    pub name: Option<String>,
    pub peers: BTreeMap<Ipv4Addr, Monitored>,
    /// The reason of each Peer Down, and what follows it.
    pub downs: Vec<(Ipv4Addr, Vec<u8>)>,
    pub termination: Option<usize>,
    /// Every message so far, once a test has set it to `Some`.
    pub recording: Option<Vec<Vec<u8>>>,
}

impl Station {
    #[track_caller]
    pub fn wait(&mut self, what: &str, holds: impl Fn(&Self) -> bool) {
        let start = std::time::Instant::now();
        while !holds(self) {
            assert!(start.elapsed() < PATIENCE, "timed out waiting for {what}");
            assert!(self.read(), "the connection ended before {what}");
        }
    }

    /// Until PE `number` has exactly these routes and memberships.
    #[track_caller]
    pub fn wait_table<'a>(&mut self, number: u32, routes: impl IntoIterator<Item = &'a Route>) {
        let table = routes.into_iter().map(|route| ((key_of(route), route.path_id), route.clone())).collect();
        let is_exact = |station: &Self| station.peers.get(&address(number)).is_some_and(|peer| peer.table == table);
        self.wait(&format!("the table of PE {number}"), is_exact);
    }

    pub fn peer(&self, number: u32) -> &Monitored {
        &self.peers[&address(number)]
    }

    pub fn wait_closed(&mut self) {
        while self.read() {}
    }

    fn read(&mut self) -> bool {
        let mut header = [0; 6];
        if !self.fill(&mut header) {
            return false;
        }
        assert_eq!(header[0], 3, "the version");
        let mut body = vec![0; take_number(&mut &header[1..], 4) - header.len()];
        if !self.fill(&mut body) {
            return false;
        }
        if let Some(messages) = &mut self.recording {
            messages.push([&header[..], &body].concat());
        }
        self.hear(header[5], &body);
        true
    }

    fn fill(&mut self, buffer: &mut [u8]) -> bool {
        let ended = |kind| matches!(kind, ErrorKind::UnexpectedEof | ErrorKind::ConnectionReset);
        self.stream.read_exact(buffer).inspect_err(|error| assert!(ended(error.kind()), "{error}")).is_ok()
    }

    fn hear(&mut self, kind: u8, mut body: &[u8]) {
        assert_eq!((self.name.is_none(), self.termination), (kind == 4, None), "a message of type {kind}");
        let body = &mut body;
        match kind {
            4 => {
                let [(1, description), (2, name)] = &tlvs(body)[..] else { panic!("sysDescr and sysName") };
                assert!(description.starts_with(b"vpnrr "));
                self.name = Some(String::from_utf8(name.clone()).unwrap());
            }
            5 => self.termination = Some(take_number(&mut &tlvs(body)[0].1[..], 2)),
            _ => self.hear_of_peer(kind, body),
        }
    }

    fn hear_of_peer(&mut self, kind: u8, body: &mut &[u8]) {
        assert_eq!(take(body, 10), [0; 10], "a global IPv4 peer, before policy and with 4-octet AS numbers");
        let (address, asn, router_id) = (take_address(body), take_number(body, 4) as u32, take(body, 4));
        take(body, 8);
        if kind == 3 {
            let (local, _remote_port) = ((take_address(body), take_number(body, 2) as u16), take(body, 2));
            let opens = [(); 2].map(|()| Open::parse(take_message(body, OPEN)));
            let (router_id, (table, ends_of_rib, statistics)) = (router_id.try_into().unwrap(), Default::default());
            let peer = Monitored { asn, router_id, local, opens, table, ends_of_rib, statistics };
            return assert!(self.peers.insert(address, peer).is_none(), "{address} comes up twice");
        }
        let peer = self.peers.get_mut(&address).unwrap_or_else(|| panic!("type {kind} while {address} is down"));
        match kind {
            0 => {
                let mut add_path = peer.opens[0].add_path(1);
                add_path.retain(|family| peer.opens[1].add_path(2).contains(family));
                let update = parse_update(take_message(body, UPDATE), &add_path);
                for route in update.withdrawn.iter() {
                    drop(peer.table.remove(&(key_of(route), route.path_id)));
                }
                peer.table.extend(update.announced.into_iter().map(|route| ((key_of(&route), route.path_id), route)));
                peer.ends_of_rib.extend(update.end_of_rib.map(|family| (family, peer.table.len())));
                assert!(body.is_empty(), "one UPDATE to a message");
            }
            1 => {
                let count = take_number(body, 4);
                peer.statistics = tlvs(body);
                assert_eq!(peer.statistics.len(), count);
            }
            2 => {
                self.peers.remove(&address);
                self.downs.push((address, body.to_vec()));
            }
            _ => panic!("a message of type {kind}"),
        }
    }
}

fn take_address(bytes: &mut &[u8]) -> Ipv4Addr {
    assert_eq!(take(bytes, 12), [0; 12]);
    Ipv4Addr::from_bits(take_number(bytes, 4) as u32)
}

fn take_message<'a>(bytes: &mut &'a [u8], kind: u8) -> &'a [u8] {
    assert_eq!(take(bytes, 16), [0xff; 16]);
    let length = take_number(bytes, 2);
    assert_eq!(take(bytes, 1), [kind]);
    take(bytes, length - HEADER)
}

fn tlvs(bytes: &mut &[u8]) -> Vec<(usize, Vec<u8>)> {
    std::iter::from_fn(|| (!bytes.is_empty()).then(|| (take_number(bytes, 2), take_counted(bytes, 2).to_vec())))
        .collect()
}
