//! The RIB as an MRT table dump, a page at a time.

use std::collections::BTreeMap;
use std::time::SystemTime;

use tracing::warn;

use super::api::Result;
use crate::config::NeighborAddress;
use crate::engine::Handle;
use crate::neighbor::Neighbor;
use crate::rib::query::Query;
use crate::wire::StoredAttributes;
use crate::wire::mrt::{self, TableWriter};

pub fn pages(engine: &Handle) -> Result<impl Iterator<Item = Result<Vec<u8>>> + use<>> {
    let index = index(engine)?;
    let peers: Vec<_> = index.values().copied().collect();
    let time = SystemTime::UNIX_EPOCH.elapsed().map_or(0, |time| time.as_secs() as u32);
    let mut writer = TableWriter::new(time, engine.config().router_id, &peers);
    let places: BTreeMap<_, _> = index.into_keys().zip(0..=u16::MAX).collect();
    Ok(engine.listing(Query::all_received()).map(move |paths| {
        let (mut nlri, mut too_long) = (Vec::new(), BTreeMap::<_, usize>::new());
        for path in paths? {
            // A neighbour that first comes up after the index was written has no place in it.
            let Some(&place) = places.get(&path.source_address) else { continue };
            let path_id = Some(path.received_id).filter(|id| *id != 0);
            let attributes = StoredAttributes::new(&path.attributes);
            nlri.clear();
            attributes.write_nlri(&path.nlri, &mut nlri);
            if writer.push(place, path.family, path_id, &nlri, attributes).is_err() {
                *too_long.entry((path.source_address, path.family)).or_default() += 1;
            }
        }
        for ((peer, family), paths) in too_long {
            warn!(%peer, %family, paths, "the dump leaves out paths whose attributes are too long for MRT");
        }
        Ok(writer.take())
    }))
}

/// The neighbours that are up or have been, by address. One that is down may have routes retained.
fn index(engine: &Handle) -> Result<BTreeMap<NeighborAddress, mrt::Peer>> {
    let describe = |peer: &Neighbor| {
        let router_id = peer.established.as_ref().map(|established| established.negotiated.peer_id);
        Some((peer.id, peer.address, peer.peer_as?, router_id))
    };
    let neighbors = engine.ask_neighbors(move |peers| peers.iter().filter_map(describe).collect::<Vec<_>>())?.concat();
    Ok(engine.ask_rib(0, move |shard| {
        let entry = |(id, address, asn, router_id): (_, NeighborAddress, _, Option<_>)| {
            let earlier = shard.source(id).filter(|source| source.address == address);
            let router_id = router_id.or(earlier.map(|source| source.router_id))?;
            Some((address, mrt::Peer { address: address.ip, asn, router_id }))
        };
        neighbors.into_iter().filter_map(entry).collect()
    })?)
}
