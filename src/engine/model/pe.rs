//! The table that a PE builds from what it is sent in one session.

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;

use super::oracle::{Held, RouteName};
use crate::engine::rig::{Plug, Rig};
use crate::lab::messages::Reach;
use crate::wire::attribute::code;
use crate::wire::{
    Destination, EvpnKey, Family, FamilySet, MAX_MESSAGE, MessageType, Nlri, NlriBlock, PerFamily, RouteKey,
    RouteRefresh, Update, UpdateContext, Vpnv4Key, Vpnv6Key, next_frame,
};

pub struct Listener {
    pub plug: Plug,
    pub is_stalled: bool,
    /// With the path id.
    pub table: BTreeMap<(RouteName, u32), Held>,
    /// The announcements and withdrawals so far.
    pub heard: usize,
    pub at_end_of_rib: PerFamily<Option<Vec<Held>>>,
    /// What a refresh has yet to repeat.
    stale: BTreeSet<(RouteName, u32)>,
    context: UpdateContext,
    unread: Vec<u8>,
}

fn name_and_label(family: Family, nlri: Nlri<'_>) -> (RouteName, [u8; 3]) {
    let (destination, label) = match family {
        Family::Vpnv4 => (Vpnv4Key::read(nlri.bytes).0.destination(), nlri.bytes[1..].first_chunk()),
        Family::Vpnv6 => (Vpnv6Key::read(nlri.bytes).0.destination(), nlri.bytes[1..].first_chunk()),
        _ => (EvpnKey::read(nlri.bytes).0.destination(), nlri.bytes.last_chunk()),
    };
    let reach = match destination {
        Destination::Prefix(prefix) => Reach::Prefix(prefix),
        Destination::Mac(mac) => Reach::Mac(mac),
        Destination::EvpnType(kind) => panic!("nobody has sent a route of type {kind}"),
    };
    ((nlri.rd(family).unwrap(), reach), *label.unwrap())
}

impl Listener {
    pub fn new(plug: Plug, add_path: FamilySet) -> Self {
        let context = UpdateContext { families: FamilySet::VPN, add_path, four_octet_as: true, external: false };
        let (table, at_end_of_rib, stale, unread) = Default::default();
        Self { plug, is_stalled: false, table, heard: 0, at_end_of_rib, stale, context, unread }
    }

    pub fn holds(&self) -> Vec<Held> {
        let mut held: Vec<_> = self.table.values().cloned().collect();
        held.sort();
        held
    }

    /// Reads at most `octets`, and gives how many there were.
    pub fn read(&mut self, rig: &mut Rig, octets: usize) -> usize {
        let mut buffer = vec![0; octets];
        let octets = rig.desks[self.plug.desk].drain(self.plug, &mut &mut buffer[..]);
        let stream = [&self.unread[..], &buffer[..octets]].concat();
        let mut rest = &stream[..];
        while let Some(frame) = next_frame(&mut rest, MAX_MESSAGE).unwrap() {
            match frame.kind {
                MessageType::Update => self.take_update(&Update::decode(frame.body, &self.context).unwrap()),
                MessageType::RouteRefresh => {
                    self.take_marker(RouteRefresh::decode(frame.body, &PerFamily::default()).unwrap())
                }
                MessageType::Notification => panic!("the reflector sent a NOTIFICATION: {frame:?}"),
                MessageType::Open | MessageType::Keepalive => {}
            }
        }
        self.unread = rest.to_vec();
        octets
    }

    fn take_update(&mut self, update: &Update<'_>) {
        assert_eq!(update.fault, None);
        let paths = |block: Option<NlriBlock<'_>>| -> Vec<_> {
            let read =
                |block: NlriBlock<'_>| block.map(|nlri| (name_and_label(block.family, nlri), nlri.path_id)).collect();
            block.map_or(Vec::new(), read)
        };
        for ((name, _), path_id) in paths(update.withdrawn) {
            assert!(self.table.remove(&(name, path_id)).is_some(), "{name:?} was withdrawn but not held");
            self.heard += 1;
        }
        for ((name, label), path_id) in paths(update.announced) {
            let originator =
                Ipv4Addr::from_bits(update.attribute(code::ORIGINATOR_ID).unwrap().words().next().unwrap());
            let communities = update.attribute(code::EXTENDED_COMMUNITIES);
            let extended_communities = communities.into_iter().flat_map(|list| list.extended_communities()).collect();
            self.table.insert((name, path_id), Held { name, label, originator, extended_communities });
            self.stale.remove(&(name, path_id));
            self.heard += 1;
        }
        if let Some(family) = update.end_of_rib {
            let held = self.holds().into_iter().filter(|held| held.name.1.family() == family).collect();
            assert!(self.at_end_of_rib[family].replace(held).is_none(), "a second End-of-RIB");
        }
    }

    fn take_marker(&mut self, marker: Option<RouteRefresh>) {
        match marker {
            Some(RouteRefresh::Begin(family)) => {
                self.stale.extend(self.table.keys().filter(|((_, reach), _)| reach.family() == family));
            }
            Some(RouteRefresh::End(family)) => {
                for path in self.stale.extract_if(.., |((_, reach), _)| reach.family() == family) {
                    assert!(!self.table.contains_key(&path), "the refresh did not repeat {path:?}");
                }
            }
            other => panic!("unexpected {other:?}"),
        }
    }
}
