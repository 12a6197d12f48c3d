//! The MAC addresses that move between PEs.

use std::collections::BTreeSet;

use foldhash::HashMap;

use super::{Reflector, Result, entries};
use crate::config::NeighborAddress;
use crate::control::view::Since;
use crate::history::Entry;
use crate::wire::route_fields::RouteFields;
use crate::wire::{Family, MacAddress, RouteTarget};

/// RFC 7432, section 7.7.
const MAC_MOBILITY: u64 = 0x0600;

/// Each move raises the sequence number (RFC 7432, section 15), however many PEs and reflectors pass it on.
#[derive(Default)]
pub struct Moves {
    pub sequence_numbers: BTreeSet<u32>,
    pub neighbors: BTreeSet<NeighborAddress>,
}

/// The lowest RT stands for the bridge domain, as each PE has an RD of its own.
pub type MacInDomain = (MacAddress, Option<RouteTarget>);

impl Reflector {
    pub fn mac_moves(&self, since: Since) -> Result<HashMap<MacInDomain, Moves>> {
        let (after, mut all) = (since.time(), HashMap::<_, Moves>::default());
        for excerpt in self.excerpts(after)? {
            for (neighbor, _, entry) in entries(&excerpt, after) {
                let Entry::Paths(paths) = entry else { continue };
                let Some(attributes) = paths.attributes[1].filter(|_| paths.head.family == Family::Evpn) else {
                    continue;
                };
                let mobility = attributes.extended_communities().find(|bits| bits >> 48 == MAC_MOBILITY);
                let Some(number) = mobility.map(|bits| bits as u32).filter(|number| *number > 0) else { continue };
                let domain = attributes.targets().min();
                for mac in paths.nlri.filter_map(|nlri| RouteFields::of(Family::Evpn, nlri.bytes).mac) {
                    let moves = all.entry((mac, domain)).or_default();
                    moves.sequence_numbers.insert(number);
                    moves.neighbors.insert(neighbor);
                }
            }
        }
        Ok(all)
    }
}
