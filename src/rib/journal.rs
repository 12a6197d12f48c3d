//! Writes the changes of paths into the shard's history. Changes that are alike and follow each other share an entry.

use std::time::Duration;

use super::store::{Added, Change, Path, Place, SetBuffer, SetName, Store};
use super::{SessionId, Source};
use crate::config::NeighborAddress;
use crate::filter::PeerId;
use crate::history::{Best, CHUNK, Cause, Head, History, LogName, Seconds, Timestamp, Topic, entry};
use crate::wire::reader::write_field;
use crate::wire::{Family, FamilySet, RouteKey};

/// A first table without an End-of-RIB counts as complete after this.
pub const FIRST_TABLE_TIME: Duration = Duration::from_secs(120);
/// So does one that has paused for this long.
const FIRST_TABLE_PAUSE: Duration = Duration::from_secs(5);
/// The paths of a first table that one shard records while its history is nearly empty.
pub const FIRST_PATHS: u32 = 256;

/// A first table would push everything else out, so little of it is recorded.
#[derive(Clone, Copy, Debug, Default)]
struct FirstTable {
    session: SessionId,
    began: Timestamp,
    /// When its latest path came.
    last: Option<Timestamp>,
    awaited: FamilySet,
    free_paths: u32,
    /// As many paths as were recorded as lost are recorded as they return.
    lost_paths: u32,
}

#[derive(Default)]
pub struct Journal {
    pub history: History,
    now: Timestamp,
    /// By peer.
    first_tables: Vec<FirstTable>,
    /// Whose paths are changing, and why. `None` while there is no history.
    source: Option<(PeerId, NeighborAddress)>,
    cause: Cause,
    first_table: FirstTable,
    entries: Vec<u8>,
    changes: u64,
    /// The entry that the next change may join, with the place of its NLRI.
    open: Option<(Head, usize)>,
    /// Those of the last change, before and after.
    attributes: [Vec<u8>; 2],
    names: [Option<SetName>; 2],
    nlri_before: Vec<u8>,
}

impl Journal {
    pub fn prepare(&mut self, now: Timestamp, limit: usize) {
        self.now = now;
        self.history.prepare(now, limit);
    }

    #[inline]
    pub(super) fn seconds(&self) -> Seconds {
        self.now.seconds()
    }

    pub(super) fn note(&mut self, neighbor: NeighborAddress, topic: Topic, text: &str) {
        let mut entries = Vec::new();
        entry::write_note(topic, text, &mut entries);
        self.history.add(LogName { neighbor, has_notes: true }, &entries, 1);
    }

    pub(super) fn introduce(&mut self, peer: PeerId, Source { session, .. }: &Source) {
        if self.first_tables.len() <= peer.index() {
            self.first_tables.resize(peer.index() + 1, FirstTable::default());
        }
        let table = &mut self.first_tables[peer.index()];
        if table.session != *session {
            let (session, began) = (*session, self.now);
            *table =
                FirstTable { session, began, last: None, awaited: FamilySet::ALL, free_paths: FIRST_PATHS, ..*table };
        }
    }

    pub(super) fn end_first_table(&mut self, peer: PeerId, family: Family) {
        if let Some(table) = self.first_tables.get_mut(peer.index()) {
            table.awaited.remove(family);
        }
    }

    /// The sessions of a hand-over are not new.
    pub(super) fn end_first_tables(&mut self) {
        for table in &mut self.first_tables {
            table.awaited = FamilySet::EMPTY;
        }
    }

    /// [`Self::end`] follows the changes of this source's paths.
    #[inline]
    pub(super) fn begin(&mut self, peer: PeerId, source: &Source, cause: Cause) {
        self.source = (self.history.limit() > 0).then_some((peer, source.address));
        (self.cause, self.first_table) = (cause, self.first_tables[peer.index()]);
        let has_paused = self.first_table.last.is_some_and(|last| last < self.now.earlier_by(FIRST_TABLE_PAUSE));
        if has_paused || self.first_table.began < self.now.earlier_by(FIRST_TABLE_TIME) {
            self.first_table.awaited = FamilySet::EMPTY;
        }
        if self.history.octets() > self.history.limit() / 8 {
            self.first_table.free_paths = 0;
        }
    }

    #[inline]
    pub(super) fn end(&mut self) {
        self.commit();
        if let Some((peer, _)) = self.source.take() {
            self.first_tables[peer.index()] = self.first_table;
        }
    }

    #[inline]
    fn commit(&mut self) {
        let Some((_, neighbor)) = self.source.filter(|_| self.changes > 0) else { return };
        self.close();
        self.history.add(LogName { neighbor, has_notes: false }, &self.entries, self.changes);
        self.entries.clear();
        self.changes = 0;
    }

    /// A path that takes the place of none.
    #[inline(always)]
    pub(super) fn added<K: RouteKey>(&mut self, change: &Change, store: &Store<K>) {
        if self.source.is_none() {
            return;
        }
        let (table, mut cause) = (&mut self.first_table, self.cause);
        if table.awaited.contains(store.family()) {
            table.last = Some(self.now);
            let left = if table.lost_paths > 0 { &mut table.lost_paths } else { &mut table.free_paths };
            if *left == 0 {
                return self.history.count_unrecorded(1);
            }
            (*left, cause) = (*left - 1, Cause::FirstTable);
        }
        self.set_attributes(0, None, store);
        self.write(cause, None, change, store);
    }

    /// As [`Self::added`] for each.
    #[inline]
    pub(super) fn added_all<K: RouteKey>(&mut self, added: &Added, store: &Store<K>) {
        if self.source.is_none() {
            return;
        }
        let table = &mut self.first_table;
        if table.awaited.contains(store.family()) && table.lost_paths == 0 && table.free_paths == 0 {
            table.last = Some(self.now);
            return self.history.count_unrecorded(added.count.into());
        }
        for change in added.changes(store) {
            self.added(&change, store);
        }
    }

    /// Comes before the store forgets the path's attributes, and [`Self::changed`] after.
    #[inline]
    pub(super) fn changing<K: RouteKey>(&mut self, path: &Path<K>, store: &Store<K>) {
        if self.source.is_some() {
            self.set_attributes(0, Some(path.place), store);
        }
    }

    #[inline]
    pub(super) fn changed<K: RouteKey>(&mut self, before: &Path<K>, change: &Change, store: &Store<K>) {
        if self.source.is_none() {
            return;
        }
        let table = &mut self.first_table;
        match self.cause {
            _ if !change.new.is_withdrawn() => {}
            // A PE that takes a route back is past its first table.
            Cause::Update => table.awaited.remove(store.family()),
            _ => table.lost_paths = table.lost_paths.saturating_add(1),
        }
        self.write(self.cause, Some(before), change, store);
    }

    /// The path is the same, and its rank may not be.
    pub(super) fn ranked<K: RouteKey>(&mut self, change: &Change, store: &Store<K>) {
        if change.old_first.map(Place::address) != Some(change.new_first.address()) {
            let (_, path) = store.path_at(change.route, change.new.address());
            self.changing(&path, store);
            self.changed(&path, change, store);
        }
    }

    /// `None` is no path.
    #[inline(always)]
    fn set_attributes<K: RouteKey>(&mut self, side: usize, place: Option<Place>, store: &Store<K>) {
        let name = place.map(|place| store.name_of_set(place));
        if self.names[side] != name {
            self.names[side] = name;
            self.copy_attributes(side, place, store);
        }
    }

    #[inline(never)]
    fn copy_attributes<K: RouteKey>(&mut self, side: usize, place: Option<Place>, store: &Store<K>) {
        let room = &mut SetBuffer::default();
        let attributes = place.map(|place| store.attributes(place, room).bytes());
        if attributes.is_some_and(|attributes| self.attributes[side] == attributes) {
            return;
        }
        self.close();
        self.attributes[side].clear();
        if let Some(attributes) = attributes {
            self.attributes[side].extend_from_slice(attributes);
        }
    }

    /// Fills in the length of the open entry's NLRI.
    #[inline]
    fn close(&mut self) {
        if let Some((_, start)) = self.open.take() {
            let length = (self.entries.len() - start) as u32;
            self.entries[start - size_of::<u32>()..start].copy_from_slice(&length.to_be_bytes());
        }
    }

    #[inline(never)]
    fn open(&mut self, head: Head, nlri_before: &[u8]) {
        self.close();
        head.write(&mut self.entries);
        for field in [&self.attributes[0][..], &self.attributes[1], nlri_before] {
            write_field(field, &mut self.entries);
        }
        self.entries.extend_from_slice(&[0; size_of::<u32>()]);
        self.open = Some((head, self.entries.len()));
    }

    #[inline(never)]
    fn write<K: RouteKey>(&mut self, cause: Cause, before: Option<&Path<K>>, change: &Change, store: &Store<K>) {
        let (family, key, class) = (store.family(), store.key(change.route), store.class_of(change.new.bundle));
        let (_, path) = store.path_at(change.route, change.new.address());
        self.set_attributes(1, Some(change.new).filter(|place| !place.is_withdrawn()), store);
        let head = Head {
            cause,
            family,
            is_rejected: [before.is_some_and(|path| store.class(path).is_rejected()), class.is_rejected()],
            best: [best(change.old_first, change.old, store), best(Some(change.new_first), Some(change.new), store)],
        };
        let relabelled = before.filter(|before| before.label != path.label);
        if let Some(before) = relabelled {
            let mut nlri_before = std::mem::take(&mut self.nlri_before);
            nlri_before.clear();
            key.write(family, class.rd, &before.label, &mut nlri_before);
            self.open(head, &nlri_before);
            self.nlri_before = nlri_before;
        } else if self.open.as_ref().is_none_or(|(open, _)| *open != head) {
            self.open(head, &[]);
        }
        self.entries.extend_from_slice(&path.received_id.to_be_bytes());
        key.write(family, class.rd, &path.label, &mut self.entries);
        self.changes += 1;
        if relabelled.is_some() {
            self.close();
        }
        if self.entries.len() >= CHUNK {
            self.commit();
        }
    }
}

#[inline(always)]
fn best<K: RouteKey>(first: Option<Place>, own: Option<Place>, store: &Store<K>) -> Best {
    match first.filter(|first| store.is_accepted(*first)) {
        None => Best::None,
        Some(first) if own.map(Place::address) == Some(first.address()) => Best::This,
        Some(first) => Best::From(store.source_address(first)),
    }
}
