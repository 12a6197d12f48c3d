//! Each bundle becomes one run.

use super::HandOver;
use crate::filter::PeerSet;
use crate::rib::any_family::with_rib;
use crate::rib::family::FamilyRib;
use crate::rib::store::{BundleId, Path, RouteId, SetBuffer, Slots, Store, Traits};
use crate::rib::{Shard, TableName};
use crate::state::runs::{self, Holders, PathIds, PathSet, Run, USUAL_IDS};
use crate::wire::RouteKey;

/// What one step writes, give or take a run. Tests take little, to have many steps.
const FRAME_OCTETS: usize = if cfg!(test) { 500 } else { 1 << 20 };

impl Shard {
    /// Begins a hand-over. Gives the tables that are spread, or would be with more shards.
    pub fn begin_saving(&mut self, fewest_routes: usize) -> Vec<TableName> {
        self.hand_over = HandOver::default();
        let mut tables: Vec<_> = self.spreads.tables().collect();
        for any in self.families.values() {
            with_rib!(any, rib => tables.extend(crate::rib::spread::large_tables(&rib.store, fewest_routes)));
        }
        tables
    }

    /// The body of the next frame, if any routes are left.
    pub fn save_some(&mut self) -> Option<Vec<u8>> {
        let HandOver { saved, next_bundle, .. } = &mut self.hand_over;
        let (family, any) = self.families.iter().find(|(family, _)| !saved.contains(*family))?;
        let mut frame = Vec::with_capacity(FRAME_OCTETS + FRAME_OCTETS / 8);
        runs::begin(family, &mut frame);
        with_rib!(any, rib => {
            let mut writer = RunWriter::new(rib);
            while *next_bundle < rib.store.bundles_end() && frame.len() < FRAME_OCTETS {
                writer.write(BundleId(*next_bundle), &mut frame);
                *next_bundle += 1;
            }
            if *next_bundle == rib.store.bundles_end() {
                saved.insert(family);
                *next_bundle = 0;
            }
        });
        Some(frame)
    }
}

struct RunWriter<'a, K: RouteKey> {
    rib: &'a FamilyRib<K>,
    resent: PeerSet,
    /// These are kept for their room.
    paths: Vec<(RouteId, Path<K>)>,
    sets: Vec<u8>,
    holders: Vec<u8>,
    fields: [Vec<u8>; 3],
}

impl<'a, K: RouteKey> RunWriter<'a, K> {
    fn new(rib: &'a FamilyRib<K>) -> Self {
        let (paths, sets, holders, fields) = Default::default();
        Self { rib, resent: rib.export.awaiting_resends(), paths, sets, holders, fields }
    }

    fn write(&mut self, id: BundleId, out: &mut Vec<u8>) {
        let store = &self.rib.store;
        let Some(bundle) = store.bundle(id) else { return };
        let slots = bundle.slots() | bundle.withdrawn();
        let set_of = |(_, path): &(RouteId, Path<K>)| (path.place.status as u8, path.place.group);
        self.paths.clear();
        self.paths.extend(store.paths_at(id, slots));
        if !self.paths.is_sorted_by_key(set_of) {
            self.paths.sort_by_key(set_of);
        }
        self.sets.clear();
        for set in self.paths.chunk_by(|first, second| set_of(first) == set_of(second)) {
            write_set(set, store, &mut self.fields, &mut self.sets);
        }
        self.holders.clear();
        for cohort in self.rib.export.holders(id, &self.resent, store) {
            let [held, changed] =
                [cohort.state.held, cohort.state.changed].map(|part| self.positions(part, slots).words());
            let [neighbors, ..] = &mut self.fields;
            neighbors.clear();
            cohort.peers.write(neighbors);
            Holders { held, changed, neighbors }.write(&mut self.holders);
        }
        let (source, rd, paths) = (bundle.class.source.0, bundle.class.rd, self.paths.len() as u16);
        Run { source, rd, paths, sets: &self.sets, holders: &self.holders }.write(out);
    }

    /// Where in the run a part of all its slots stands.
    fn positions(&self, part: Slots, all: Slots) -> Slots {
        if part == all || part.is_empty() {
            return Slots::below(part.len());
        }
        let within = self.paths.iter().enumerate().filter(|(_, (_, path))| part.contains(path.place.slot));
        within.map(|(position, _)| position as u8).collect()
    }
}

#[inline]
fn write_set<K: RouteKey>(
    paths: &[(RouteId, Path<K>)],
    store: &Store<K>,
    [nlri, ids, times]: &mut [Vec<u8>; 3],
    out: &mut Vec<u8>,
) {
    let place = paths[0].1.place;
    let class = store.class_of(place.bundle);
    let ids_of = |(_, path): &(RouteId, Path<K>)| PathIds { received: path.received_id, ours: path.id };
    nlri.clear();
    for (route, path) in paths {
        store.key(*route).write(store.family(), class.rd, &path.label, nlri);
    }
    ids.clear();
    if paths.iter().any(|path| ids_of(path) != USUAL_IDS) {
        for path in paths {
            ids_of(path).write(ids);
        }
    }
    times.clear();
    if !place.is_withdrawn() {
        let are_alike = paths.iter().all(|(_, path)| store.since(path.place) == store.since(place));
        for (_, path) in if are_alike { &paths[..1] } else { paths } {
            times.extend(store.since(path.place).0.to_be_bytes());
        }
    }
    let [in_effect, received] = &mut <[SetBuffer; 2]>::default();
    let mut set = PathSet {
        standing: place.status.into(),
        is_rejected: false,
        is_large: false,
        attributes: &[],
        received: &[],
        nlri,
        ids,
        times,
    };
    if !place.is_withdrawn() {
        (set.is_rejected, set.is_large) = (class.is_rejected(), class.traits.has(Traits::LARGE));
        set.attributes = store.attributes(place, in_effect).bytes();
        if class.traits.has(Traits::REWRITTEN) {
            set.received = store.received(place, received).bytes();
        }
    }
    set.write(out);
}
