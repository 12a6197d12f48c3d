//! A relay between two reflectors that reads what they tell each other.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{self, Read, Write};
use std::net::{Ipv4Addr, Shutdown, SocketAddr, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;

use crate::common::*;

/// What has passed in one direction.
#[derive(Default)]
pub struct Flow {
    table: BTreeMap<Key, Route>,
    /// Each route and membership that was announced or withdrawn.
    pub changes: Vec<Route>,
}

/// The number in the RD of a VPNv4 route.
pub fn site_of(route: &Route) -> Option<u32> {
    (route.family == VPNV4).then(|| u32::from_be_bytes(route.nlri[8..12].try_into().unwrap()))
}

impl Flow {
    pub fn sites(&self) -> BTreeSet<u32> {
        self.table.values().filter_map(site_of).collect()
    }
}

/// It carries one connection, so a session that drops fails its test.
pub struct Relay {
    pub port: u16,
    /// From the reflector that dials, and to it.
    pub flows: [Arc<Mutex<Flow>>; 2],
}

impl Relay {
    pub fn new() -> Self {
        Self { port: free_port(), flows: Default::default() }
    }

    /// Listens as `answerer`, and connects to the running reflector at `remote` as `dialler`.
    pub fn open(&self, dialler: Ipv4Addr, answerer: Ipv4Addr, remote: SocketAddr) {
        let (listener, [forth, back]) = (TcpListener::bind((answerer, self.port)).unwrap(), self.flows.clone());
        thread::spawn(move || {
            let near = listener.accept().unwrap().0;
            let far = Pe::new(0).from(&dialler.to_string()).tcp(remote, PATIENCE).unwrap();
            thread::scope(|scope| {
                for (from, to, flow) in [(&near, &far, &forth), (&far, &near, &back)] {
                    scope.spawn(move || relay(from, to, flow).or_else(|_| to.shutdown(Shutdown::Both)));
                }
            });
        });
    }
}

fn relay(mut from: &TcpStream, mut to: &TcpStream, flow: &Mutex<Flow>) -> io::Result<()> {
    to.set_nodelay(true)?;
    loop {
        let mut message = vec![0; HEADER];
        from.read_exact(&mut message)?;
        message.resize(u16::from_be_bytes([message[16], message[17]]).into(), 0);
        from.read_exact(&mut message[HEADER..])?;
        if message[18] == UPDATE {
            let (update, mut flow) = (Update::parse(&message[HEADER..], &[]), flow.lock().unwrap());
            for route in update.withdrawn.iter() {
                drop(flow.table.remove(&route.key()));
            }
            flow.table.extend(update.announced.iter().map(|route| (route.key(), route.clone())));
            flow.changes.extend(update.withdrawn.into_iter().chain(update.announced));
        }
        to.write_all(&message)?;
    }
}
