//! Turns slots of one bundle into UPDATEs.

use super::evaluation::{Evaluation, Outgoing};
use super::plan::Plan;
use super::verdict::Imports;
use crate::rib::TableName;
use crate::rib::store::{BundleId, Member, Members, Path, Place, RouteId, SetBuffer, Slots, Store};
use crate::wire::export::with_pull_marks;
use crate::wire::label_stack::push_labels;
use crate::wire::{Family, RouteKey, RouteTarget, StoredAttributes, UpdateWriter, WireProfile};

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
fn begin(
    writer: &mut UpdateWriter,
    family: Family,
    outgoing: Outgoing<'_>,
    profile: WireProfile,
    imports: &[RouteTarget],
) {
    let (stored, profile) = (outgoing.attributes, outgoing.profile(profile));
    let marked = (!imports.is_empty()).then(|| with_pull_marks(stored, imports));
    let stored = marked.as_deref().map_or(stored, StoredAttributes::new);
    writer.announce(family, stored.next_hop(), |out| profile.write_attributes(stored, out));
}

#[inline(always)]
fn write<K: RouteKey>(key: &K, (family, rd): TableName, outer_labels: &[u8], label: &K::Label, out: &mut Vec<u8>) {
    let start = out.len();
    key.write(family, rd, label, out);
    if !outer_labels.is_empty() {
        push_labels(outer_labels, out, start);
    }
}

/// Whether a path fits a message, once it has gained these Import RTs.
pub fn fits<K: RouteKey>(
    store: &Store<K>,
    (route, path): (RouteId, &Path<K>),
    outgoing: Outgoing<'_>,
    profile: WireProfile,
    imports: &[RouteTarget],
) -> bool {
    let mut writer = UpdateWriter::new(profile.max_message);
    let table = (store.family(), store.class(path).rd);
    begin(&mut writer, table.0, outgoing, profile, imports);
    let outer_labels = outgoing.attributes.outer_labels();
    let nlri = |out: &mut Vec<u8>| write(store.key(route), table, outer_labels, &path.label, out);
    writer.push(profile.add_path.then_some(path.id), nlri).is_ok()
}

/// Puts them in the order of encoding.
#[inline]
fn arrange<K: RouteKey, T: Ord>(members: &mut Members<'_, K>, message_of: impl Fn(&Member<'_, K>) -> T) {
    if !members.is_sorted_by_key(&message_of) {
        members.sort_unstable_by_key(|member| (message_of(member), member.place.slot));
    }
}

#[derive(Default)]
pub struct Encoder {
    writer: UpdateWriter,
}

impl Encoder {
    /// Gives the messages, and the part of the delta that they carry. Each announcement fits a message.
    /// Announcements come first, and if any is left over so are the withdrawals.
    pub fn encode<K: RouteKey>(
        &mut self,
        store: &Store<K>,
        id: BundleId,
        profile: WireProfile,
        Plan { delta, imports, .. }: &Plan,
        evaluation: Option<&Evaluation>,
    ) -> (&[u8], Delta) {
        self.writer.clear();
        self.writer.set_max_message(profile.max_message);
        let announce = self.announce(store, id, profile, (delta.announce, imports), evaluation);
        let withdraw = if announce == delta.announce { delta.withdraw } else { Slots::NONE };
        if !withdraw.is_empty() {
            self.withdraw(store, id, profile, withdraw);
        }
        (self.writer.finish(), Delta { announce, withdraw })
    }

    fn withdraw<K: RouteKey>(&mut self, store: &Store<K>, id: BundleId, profile: WireProfile, slots: Slots) {
        let (rd, mut members) = (store.class_of(id).rd, Members::new());
        store.list_members(id, slots, &mut members);
        arrange(&mut members, |member| member.key.packing());
        for alike in members.chunk_by(|first, second| first.key.packing() == second.key.packing()) {
            self.writer.withdraw(store.family());
            for member in alike {
                let nlri = |out: &mut Vec<u8>| member.key.write_withdrawal(store.family(), rd, Some(member.label), out);
                let pushed = self.writer.push(profile.add_path.then_some(member.id), nlri);
                debug_assert!(pushed.is_ok(), "a withdrawal fits any message");
            }
        }
    }

    /// Gives the slots that it got to.
    #[inline]
    fn announce<K: RouteKey>(
        &mut self,
        store: &Store<K>,
        id: BundleId,
        profile: WireProfile,
        (slots, imports): (Slots, &[(u8, Imports)]),
        evaluation: Option<&Evaluation>,
    ) -> Slots {
        // Paths with the same may share a message.
        let variants = evaluation.map_or(&[0; 256], Evaluation::variants);
        let message_of = |member: &Member<'_, K>| {
            let Place { group, slot, .. } = member.place;
            u32::from(member.key.packing()) << 24 | u32::from(group) << 16 | u32::from(variants[usize::from(slot)])
        };
        let (table, mut members) = ((store.family(), store.class_of(id).rd), Members::new());
        store.list_members(id, slots, &mut members);
        arrange(&mut members, message_of);
        let imports_of = |member: &Member<'_, K>| {
            imports.binary_search_by_key(&member.place.slot, |it| it.0).map_or(&[][..], |at| &imports[at].1)
        };
        let are_alike = |first: &Member<'_, K>, second: &Member<'_, K>| {
            message_of(first) == message_of(second) && (imports.is_empty() || imports_of(first) == imports_of(second))
        };
        let (mut done, room) = (0, &mut SetBuffer::default());
        for alike in members.chunk_by(are_alike) {
            let outgoing = Outgoing::of(alike[0].place, evaluation, store, room);
            let outer_labels = outgoing.attributes.outer_labels();
            begin(&mut self.writer, table.0, outgoing, profile, imports_of(&alike[0]));
            for member in alike {
                if self.writer.written() >= VISIT_OCTETS {
                    return members[..done].iter().map(|member| member.place.slot).collect();
                }
                let nlri = |out: &mut Vec<u8>| write(member.key, table, outer_labels, member.label, out);
                let pushed = self.writer.push(profile.add_path.then_some(member.id), nlri);
                debug_assert!(pushed.is_ok(), "the verdict has found that it fits");
                done += 1;
            }
        }
        slots
    }
}
