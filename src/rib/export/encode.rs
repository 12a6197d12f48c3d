//! Turns slots of one bundle into UPDATEs.

use super::verdict::Imports;
use crate::rib::store::{BundleId, Path, RouteId, Slots, Store};
use crate::wire::export::with_pull_marks;
use crate::wire::label_stack::push_labels;
use crate::wire::{RouteDistinguisher, RouteKey, RouteTarget, StoredAttributes, UpdateWriter, WireProfile};

/// Past this, a visit leaves the rest of its bundle to the next. Only large routes get there, and those of tests.
const VISIT_OCTETS: usize = if cfg!(test) { 150 } else { 64 << 10 };

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Delta {
    pub announce: Slots,
    pub withdraw: Slots,
}

impl Delta {
    #[inline]
    pub fn is_empty(&self) -> bool {
        (self.announce | self.withdraw).is_empty()
    }
}

/// Starts announcements with the attributes that a peer is sent.
#[inline]
fn begin<K: RouteKey>(
    writer: &mut UpdateWriter,
    stored: StoredAttributes<'_>,
    profile: WireProfile,
    imports: &[RouteTarget],
) {
    let marked = (!imports.is_empty()).then(|| with_pull_marks(stored, imports));
    let stored = marked.as_deref().map_or(stored, StoredAttributes::new);
    writer.announce(K::FAMILY, stored.next_hop(), |out| profile.write_attributes(stored, out));
}

#[inline]
fn write<K: RouteKey>(key: &K, rd: RouteDistinguisher, outer_labels: &[u8], label: &K::Label, out: &mut Vec<u8>) {
    let start = out.len();
    key.write(rd, label, out);
    push_labels(outer_labels, out, start);
}

/// Whether a path fits a message, once it has gained these Import RTs.
pub fn fits<K: RouteKey>(
    store: &Store<K>,
    route: RouteId,
    path: &Path<K>,
    profile: WireProfile,
    imports: &[RouteTarget],
) -> bool {
    let mut writer = UpdateWriter::new(profile.max_message);
    begin::<K>(&mut writer, store.attributes(path.place), profile, imports);
    let outer_labels = store.attributes(path.place).outer_labels();
    let nlri = |out: &mut Vec<u8>| write(store.key(route), store.class(path).rd, outer_labels, &path.label, out);
    writer.push(profile.add_path.then_some(path.id), nlri).is_ok()
}

/// A path's place in the order of encoding.
#[derive(Clone, Copy)]
#[repr(align(4))]
struct Turn {
    packing: u8,
    group: u8,
    slot: u8,
}

impl Turn {
    /// Paths with the same may share one.
    #[inline]
    fn message(self) -> u16 {
        u16::from_be_bytes([self.packing, self.group])
    }
}

#[derive(Default)]
pub struct Encoder {
    writer: UpdateWriter,
    order: Vec<Turn>,
}

impl Encoder {
    /// Gives the messages, and the part of the delta that they carry. Each announcement fits a message.
    /// Announcements come first, and if any is left over so are the withdrawals.
    pub fn encode<K: RouteKey>(
        &mut self,
        store: &Store<K>,
        id: BundleId,
        profile: WireProfile,
        delta: &Delta,
        imports: &[(u8, Imports)],
    ) -> (&[u8], Delta) {
        self.writer.clear();
        self.writer.set_max_message(profile.max_message);
        let announce = self.announce(store, id, profile, delta.announce, imports);
        let withdraw = if announce == delta.announce { delta.withdraw } else { Slots::NONE };
        if !withdraw.is_empty() {
            self.withdraw(store, id, profile, withdraw);
        }
        (self.writer.finish(), Delta { announce, withdraw })
    }

    fn withdraw<K: RouteKey>(&mut self, store: &Store<K>, id: BundleId, profile: WireProfile, slots: Slots) {
        let Some(bundle) = store.bundle(id) else { return };
        self.arrange(slots, |slot| Turn { packing: store.key(bundle.route(slot)).packing(), group: 0, slot });
        for alike in self.order.chunk_by(|first, second| first.packing == second.packing) {
            self.writer.withdraw(K::FAMILY);
            for &Turn { slot, .. } in alike {
                let route = bundle.route(slot);
                let (_, path) = store.path_at(route, (id, slot));
                let nlri =
                    |out: &mut Vec<u8>| store.key(route).write_withdrawal(bundle.class.rd, Some(&path.label), out);
                let pushed = self.writer.push(profile.add_path.then_some(path.id), nlri);
                debug_assert!(pushed.is_ok(), "a withdrawal fits any message");
            }
        }
    }

    #[inline]
    fn arrange(&mut self, slots: Slots, turn_of: impl Fn(u8) -> Turn) {
        self.order.clear();
        for slot in slots.iter() {
            self.order.push(turn_of(slot));
        }
        if !self.order.is_sorted_by_key(|turn| turn.message()) {
            self.order.sort_unstable_by_key(|turn| (turn.message(), turn.slot));
        }
    }

    /// Gives the slots that it got to.
    #[inline]
    fn announce<K: RouteKey>(
        &mut self,
        store: &Store<K>,
        id: BundleId,
        profile: WireProfile,
        slots: Slots,
        imports: &[(u8, Imports)],
    ) -> Slots {
        let Some(bundle) = store.bundle(id) else { return Slots::NONE };
        self.arrange(slots, |slot| {
            let route = bundle.route(slot);
            Turn { packing: store.key(route).packing(), group: store.place_at(route, (id, slot)).group, slot }
        });
        let imports_of = |slot| imports.binary_search_by_key(&slot, |it| it.0).map_or(&[][..], |at| &imports[at].1);
        let (mut current, mut outer_labels) = (None, &[][..]);
        for (position, turn) in self.order.iter().enumerate() {
            let slot = turn.slot;
            if self.writer.written() >= VISIT_OCTETS {
                return self.order[..position].iter().map(|turn| turn.slot).collect();
            }
            let route = bundle.route(slot);
            let (_, path) = store.path_at(route, (id, slot));
            if current != Some(turn.message())
                || !imports.is_empty() && imports_of(slot) != imports_of(self.order[position - 1].slot)
            {
                current = Some(turn.message());
                let attributes = store.attributes(path.place);
                outer_labels = attributes.outer_labels();
                begin::<K>(&mut self.writer, attributes, profile, imports_of(slot));
            }
            let nlri = |out: &mut Vec<u8>| write(store.key(route), bundle.class.rd, outer_labels, &path.label, out);
            let pushed = self.writer.push(profile.add_path.then_some(path.id), nlri);
            debug_assert!(pushed.is_ok(), "the verdict has found that it fits");
        }
        slots
    }
}
