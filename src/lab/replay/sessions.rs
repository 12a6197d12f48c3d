//! Which peers of a file become PEs, and what they offer.
//!
//! The observer connects first, and so learns the reflector's families. A peer that has routes in other families alone
//! gets no PE. So a reflector of VPNs needs no neighbours for the many peers that give a file only unicast routes.

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;
use std::time::Duration;

use super::observer::Observer;
use super::sender::Sender;
use super::survey::Speaker;
use super::{PeerId, Survey};
use crate::lab::link::{Agreed, Link, plain_open};
use crate::lab::load::{Addresses, Failure, Fleet, Handshakes, router_id};
use crate::wire::{Asn, Family, FamilySet, Open};

/// The PEs, once all are up. Their numbers have no gap.
pub struct Sessions {
    pub fleet: Fleet,
    /// By the peer in the file, each with the number of its PE.
    pub senders: BTreeMap<PeerId, (usize, Sender)>,
    pub observer: Observer,
    pub observer_pe: usize,
}

impl Sessions {
    pub fn open(survey: &Survey, addresses: &Addresses, timeout: Duration) -> Result<Self, Failure> {
        let has_routes_in = |speaker: &Speaker, families| !(speaker.families & families).is_empty();
        // It follows the PEs that connect to any reflector.
        let observer_pe = survey.speakers.values().filter(|it| has_routes_in(it, FamilySet::DEFAULT)).count();
        // A route is not reflected to the router whose identifier it bears.
        let taken: BTreeSet<_> = survey.speakers.values().filter_map(|speaker| speaker.router_id).collect();
        let mut free_ids = (0..).map(router_id).filter(|id| !taken.contains(id));
        let mut free_id = || free_ids.next().expect("the range has no end");
        let ids: Vec<_> = survey.speakers.values().map(|it| it.router_id.unwrap_or_else(&mut free_id)).collect();

        let fleet = Fleet::new(survey.speakers.len() + 1)?;
        let mut dialer = Dialer { fleet, addresses, timeout, observer_pe, early: Vec::new() };
        dialer.connect(observer_pe, &[offer(addresses.asn, free_id(), survey.families)])?;
        let context = dialer.agreed(observer_pe).context;

        let wanted = context.families | FamilySet::DEFAULT;
        let chosen: Vec<_> = survey.speakers.iter().zip(ids).filter(|((_, it), _)| has_routes_in(it, wanted)).collect();
        if chosen.is_empty() {
            return Err(Failure::Incorrect(format!(
                "the reflector offers none of the file's families: {}",
                survey.families
            )));
        }
        let mut opens = Vec::new();
        for ((_, speaker), id) in &chosen {
            let mut open = offer(addresses.asn, *id, survey.families);
            // With RT Constraint, it is sent only the VPN routes that the file has it ask for.
            open.capabilities.families.insert(Family::Rtc);
            open.capabilities.add_path_send = speaker.add_path;
            opens.push(open);
        }
        let (before, after) = opens.split_at(observer_pe);
        dialer.connect(0, before)?;
        dialer.connect(observer_pe + 1, after)?;

        let mut senders = BTreeMap::new();
        for (pe, ((peer, speaker), _)) in (0..).filter(|pe| *pe != observer_pe).zip(chosen) {
            senders.insert(*peer, (pe, Sender::new(dialer.agreed(pe).clone(), speaker.session_ends)));
        }
        let mut observer = Observer::new(context);
        for body in &dialer.early {
            observer.receive(body);
        }
        Ok(Self { fleet: dialer.fleet, senders, observer, observer_pe })
    }
}

/// With no families but the file's, since not every reflector reads the long OPEN (RFC 9072) that all would take.
pub(super) fn offer(asn: Asn, router_id: Ipv4Addr, families: FamilySet) -> Open {
    let mut open = plain_open(asn, router_id, families.iter());
    open.capabilities.extended_message = true;
    open.capabilities.extended_next_hop = families & FamilySet::WITH_IPV4_NEXT_HOPS;
    for family in families.iter().filter(|family| family.has_labels()) {
        open.capabilities.max_labels[family] = u8::MAX;
    }
    open
}

struct Dialer<'a> {
    fleet: Fleet,
    addresses: &'a Addresses,
    timeout: Duration,
    observer_pe: usize,
    /// The UPDATEs that the observer was sent meanwhile.
    early: Vec<Vec<u8>>,
}

impl Dialer<'_> {
    /// Brings up one PE for each OPEN, from the number `first` on.
    fn connect(&mut self, first: usize, opens: &[Open]) -> Result<(), Failure> {
        let mut handshakes =
            Handshakes::new(first..first + opens.len(), Handshakes::FEW, *self.addresses, self.timeout);
        while !handshakes.are_done(&mut self.fleet)? {
            while let Some(pe) = handshakes.next_due() {
                handshakes.dial(&mut self.fleet, pe, opens[pe - first].clone())?;
            }
            self.fleet.turn(Handshakes::RETRY, |pe, body| {
                if pe == self.observer_pe {
                    self.early.push(body.to_vec());
                }
            })?;
        }
        self.fleet.lost.pop().map_or(Ok(()), |(pe, cause)| Err(Failure::SessionLost { pe, cause }))
    }

    fn agreed(&self, pe: usize) -> &Agreed {
        self.fleet.link(pe).and_then(Link::agreed).expect("the session is up")
    }
}
