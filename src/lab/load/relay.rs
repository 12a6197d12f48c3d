//! The floor under every reflector: a relay that copies each UPDATE to its audience and stores nothing.
//!
//! It knows the workload, and so each route's audience, in advance. It is only good for timing a table load.

use std::io;
use std::net::Ipv4Addr;
use std::time::Duration;

use bytes::BytesMut;
use mio::net::TcpListener;
use mio::{Interest, Token};

use super::addresses::Addresses;
use super::fleet::Fleet;
use super::internet::InternetTable;
use super::plan::{Generation, Plan};
use super::shape::{Shape, Wants};
use super::skim::{Skim, first_route};
use crate::lab::link::plain_open;
use crate::wire::frame::header;
use crate::wire::{HEADER_LEN, MessageType};

/// Serves one run of the workload, and returns when a PE leaves.
pub fn relay(plan: &Plan, addresses: &Addresses) -> io::Result<()> {
    let shape = plan.shape;
    serve(shape, addresses, |source, body, batches| {
        let Some(skim) = Skim::of(body, shape.family) else { return };
        let Some(vrf) = first_route(shape.family, skim.announced).and_then(|route| plan.vrf_of_rd(route.rd)) else {
            return;
        };
        match shape.wants {
            _ if Generation::of_med(skim.med()).0 == Generation::BACKUP => {}
            Wants::Everything => batches.copy(source),
            Wants::Own => {
                for site in plan.sites(vrf.vpn).iter().filter(|site| site.pe != source) {
                    batches.copy(site.pe);
                }
            }
        }
    })
}

/// As [`relay`]. It knows the best paths too, and copies no other.
pub fn relay_internet(table: &InternetTable, addresses: &Addresses) -> io::Result<()> {
    serve(table.shape, addresses, |source, body, batches| {
        if table.is_best(body) {
            batches.copy(source);
        }
    })
}

/// The batches that one UPDATE may be added to.
struct Batches<'a> {
    all: &'a mut [BytesMut],
    body: &'a [u8],
}

impl Batches<'_> {
    #[inline]
    fn copy(&mut self, pe: usize) {
        self.all[pe].extend_from_slice(&header(MessageType::Update, (HEADER_LEN + self.body.len()) as u16));
        self.all[pe].extend_from_slice(self.body);
    }
}

fn serve(shape: Shape, addresses: &Addresses, audience: impl Fn(usize, &[u8], &mut Batches<'_>)) -> io::Result<()> {
    let mut fleet = Fleet::new(shape.pes)?;
    let mut listener = TcpListener::bind(addresses.reflector)?;
    fleet.registry().register(&mut listener, Token(shape.pes), Interest::READABLE)?;
    let open = plain_open(addresses.asn, Ipv4Addr::new(198, 18, 0, 1), shape.families().iter());
    // By receiver where PEs want their own VPNs, and otherwise by sender, for all others to share.
    let mut batches = vec![BytesMut::new(); shape.pes];
    // Enough for large writes, and little enough that the batches stay in the cache.
    fleet.read_budget = (shape.pes << 12).max(1 << 19);
    let mut absent = shape.pes;
    while fleet.lost.is_empty() {
        while absent > 0 {
            let (stream, from) = match listener.accept() {
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => break,
                other => other?,
            };
            if let Some(pe) = (0..shape.pes).find(|pe| addresses.of(*pe) == from.ip() && fleet.link(*pe).is_none()) {
                fleet.adopt(pe, stream, open.clone())?;
                absent -= 1;
            }
        }
        fleet.turn(Duration::MAX, |source, body| {
            audience(source, body, &mut Batches { all: &mut batches, body });
        })?;
        for (owner, batch) in batches.iter_mut().enumerate().filter(|(_, batch)| !batch.is_empty()) {
            let batch = batch.split().freeze();
            match shape.wants {
                Wants::Own => fleet.send(owner, batch),
                Wants::Everything => {
                    for pe in (0..shape.pes).filter(|pe| *pe != owner) {
                        fleet.send(pe, batch.clone());
                    }
                }
            }
        }
    }
    Ok(())
}
