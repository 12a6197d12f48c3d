//! Applies the actions of the terms that matched, in one pass over the stored attributes.

use std::cell::RefCell;

use smallvec::SmallVec;

use super::actions::ListChange;
use super::evaluate::number;
use super::{Actions, Chain, Decision};
use crate::wire::as_path::{AsPath, SEQUENCE};
use crate::wire::attribute::{Attribute, OPTIONAL, TRANSITIVE, code, community};
use crate::wire::{Asn, Family, StoredAttributes};

/// Only an attribute that overflowed has this length. It must stay too big to send, so nothing is taken out of it.
const CUT: usize = u16::MAX as usize;

/// The attributes that actions change, by ascending code, each with the flags that a new one gets.
const CHANGEABLE: [(u8, u8); 7] = [
    (code::ORIGIN, TRANSITIVE),
    (code::AS_PATH, TRANSITIVE),
    (code::MED, OPTIONAL),
    (code::LOCAL_PREF, TRANSITIVE),
    (code::COMMUNITIES, OPTIONAL | TRANSITIVE),
    (code::EXTENDED_COMMUNITIES, OPTIONAL | TRANSITIVE),
    (code::LARGE_COMMUNITIES, OPTIONAL | TRANSITIVE),
];

thread_local! {
    /// The new value of one attribute.
    static VALUE: RefCell<Vec<u8>> = const { RefCell::new(Vec::new()) };
}

impl Chain {
    /// Appends the stored attributes after the decision's actions. `false` leaves `out` alone: they come out the same.
    pub fn rewrite(
        &self,
        decision: &Decision,
        family: Family,
        attributes: StoredAttributes<'_>,
        out: &mut Vec<u8>,
    ) -> bool {
        let mut steps = SmallVec::<[&Actions; 8]>::new();
        for actions in self.actions(decision) {
            steps.push(actions);
        }
        if steps.is_empty() {
            return false;
        }
        let start = out.len();
        let mut is_changed = match steps.iter().rev().find_map(|it| it.next_hop) {
            Some(address) => attributes.write_head_with_next_hop(family, address, out),
            None => {
                out.extend_from_slice(attributes.head());
                false
            }
        };
        // What does not change is copied in runs: all of `pending` up to `rest`.
        let (mut pending, mut rest) = (attributes.list(), attributes.list());
        let (mut value, touched) = (VALUE.take(), steps.iter().fold(0, |all, actions| all | touched_by(actions)));
        for (position, (code, flags)) in CHANGEABLE.into_iter().enumerate() {
            if touched >> position & 1 == 0 {
                continue;
            }
            let (old, after) = seek(&mut rest, code);
            let old = old.unwrap_or(Attribute::new(flags, code, &[]));
            value.clear();
            write_value(&steps, old, &mut value);
            if old.value.len() == CUT || value[..] == *old.value {
                continue;
            }
            out.extend_from_slice(&pending[..pending.len() - rest.len()]);
            if !value.is_empty() {
                Attribute { value: &value, ..old }.write(out);
            }
            (pending, rest, is_changed) = (after, after, true);
        }
        VALUE.set(value);
        if is_changed {
            out.extend_from_slice(pending);
        } else {
            out.truncate(start);
        }
        is_changed
    }

    pub fn sets_med(&self, decision: &Decision) -> bool {
        self.actions(decision).any(|actions| actions.med.is_some())
    }

    fn actions(&self, decision: &Decision) -> impl Iterator<Item = &Actions> {
        decision.matched().filter_map(|position| self.terms[position].actions.as_ref())
    }
}

/// Moves `rest` to where the attribute is or belongs. Gives the attribute, and what follows it.
fn seek<'a>(rest: &mut &'a [u8], code: u8) -> (Option<Attribute<'a>>, &'a [u8]) {
    let mut after = *rest;
    while let Some(attribute) = Attribute::read(&mut after).filter(|attribute| attribute.code <= code) {
        if attribute.code == code {
            return (Some(attribute), after);
        }
        *rest = after;
    }
    (None, *rest)
}

/// A bit for each of [`CHANGEABLE`].
#[inline]
fn touched_by(actions: &Actions) -> u8 {
    let touches = |code| match code {
        code::ORIGIN => actions.origin.is_some(),
        code::AS_PATH => !actions.prepend.is_empty(),
        code::MED => actions.med.is_some(),
        code::LOCAL_PREF => actions.local_pref.is_some(),
        _ => list_change(actions, code).is_some(),
    };
    CHANGEABLE.iter().rev().fold(0, |bits, (code, _)| bits << 1 | u8::from(touches(*code)))
}

#[inline]
fn list_change(actions: &Actions, code: u8) -> Option<&ListChange> {
    match code {
        code::COMMUNITIES => actions.communities.as_ref(),
        code::EXTENDED_COMMUNITIES => actions.extended.as_ref(),
        _ => actions.large.as_ref(),
    }
}

fn write_value(steps: &[&Actions], old: Attribute<'_>, out: &mut Vec<u8>) {
    let mut latest_first = steps.iter().rev();
    let mut word = |word: Option<u32>| out.extend_from_slice(&word.unwrap_or_default().to_be_bytes());
    match old.code {
        code::MED => word(latest_first.find_map(|it| it.med)),
        code::LOCAL_PREF => word(latest_first.find_map(|it| it.local_pref)),
        code::ORIGIN => out.extend(latest_first.find_map(|it| it.origin)),
        code::AS_PATH => {
            let added: SmallVec<[Asn; 32]> = latest_first.flat_map(|it| &it.prepend).copied().collect();
            write_path(&added, old.value, out);
        }
        code::COMMUNITIES => write_list::<4>(steps, old, out),
        code::EXTENDED_COMMUNITIES => write_list::<8>(steps, old, out),
        _ => write_list::<12>(steps, old, out),
    }
}

/// The segments of a confederation stay in front (RFC 5065, section 4.1).
fn write_path(added: &[Asn], old: &[u8], out: &mut Vec<u8>) {
    const LONGEST_SEGMENT: usize = u8::MAX as usize;
    let confederation = AsPath::new(old).segments().take_while(|segment| segment.is_confederation());
    let (front, mut rest) = old.split_at(confederation.map(|segment| 2 + 4 * segment.numbers().len()).sum());
    out.extend_from_slice(front);
    let mut count_offset = 0;
    for numbers in added.chunks(LONGEST_SEGMENT) {
        count_offset = out.len() + 1;
        out.extend_from_slice(&[SEQUENCE, numbers.len() as u8]);
        for asn in numbers {
            out.extend_from_slice(&asn.0.to_be_bytes());
        }
    }
    if let [SEQUENCE, count, numbers @ ..] = rest
        && let Some(joined) = out[count_offset].checked_add(*count)
    {
        out[count_offset] = joined;
        rest = numbers;
    }
    out.extend_from_slice(rest);
}

/// The last term that adds or removes a community settles it. One that stays keeps its place, and new ones follow
/// in order, so that the order of the terms does not show.
fn write_list<const SIZE: usize>(steps: &[&Actions], old: Attribute<'_>, out: &mut Vec<u8>) {
    let changes = || steps.iter().filter_map(|actions| list_change(actions, old.code));
    let stays = |value: u128| {
        old.code == code::COMMUNITIES && value == community::LLGR_STALE.into()
            || changes().rev().find_map(|change| change.leaves(value)).unwrap_or(true)
    };
    for octets in old.value.as_chunks::<SIZE>().0 {
        if stays(number(octets)) {
            out.extend_from_slice(octets);
        }
    }
    let mut merged = Vec::new();
    let added = match changes().nth(1) {
        None => changes().next().map_or(&[][..], |only| &only.added),
        Some(_) => {
            merged.extend(changes().flat_map(|change| &change.added));
            merged.sort_unstable();
            merged.dedup();
            &merged
        }
    };
    for &value in added {
        if out.len() > CUT {
            break;
        }
        if stays(value) && !out.as_chunks::<SIZE>().0.iter().any(|present| number(present) == value) {
            out.extend_from_slice(&value.to_be_bytes()[16 - SIZE..]);
        }
    }
}
