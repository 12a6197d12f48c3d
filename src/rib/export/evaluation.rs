//! What export policies make of the paths of one bundle. Peers with the same policy share one evaluation.

use std::ops::Range;

use smallvec::SmallVec;

use crate::policy::{Chain, Decision, Fingerprint};
use crate::rib::store::{BundleId, Member, Members, NewClass, Place, SetBuffer, Slots, Store};
use crate::wire::{RouteKey, StoredAttributes, WireProfile};

/// The policies whose evaluations one bundle keeps for peers that come by later.
const MAX_KEPT: usize = 4;

/// The attributes that a path leaves with, before its peer's profile shapes them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Outgoing<'a> {
    pub attributes: StoredAttributes<'a>,
    /// The policy has set its MED, or else it is of our own AS, which the AS_PATH may no longer show.
    pub has_own_med: bool,
}

impl<'a> Outgoing<'a> {
    /// Of a usable path that the policy accepts, if there is one.
    #[inline]
    pub fn of<K: RouteKey>(
        place: Place,
        evaluation: Option<&'a Evaluation>,
        store: &'a Store<K>,
        room: &'a mut SetBuffer,
    ) -> Self {
        let rewritten = evaluation.and_then(|evaluation| evaluation.rewritten(place.slot));
        rewritten.unwrap_or_else(|| Self { attributes: store.attributes(place, room), has_own_med: false })
    }

    #[inline]
    pub fn profile(self, profile: WireProfile) -> WireProfile {
        WireProfile { any_med: self.has_own_med, ..profile }
    }
}

/// What becomes of the paths with one set of attributes and one decision, unless they are rejected.
#[derive(Clone, Copy)]
struct Accepted {
    class: usize,
    variant: u16,
}

#[derive(Debug)]
struct Variant {
    attributes: Range<u32>,
    has_own_med: bool,
}

#[derive(Debug)]
pub struct Evaluation {
    policy: Fingerprint,
    judged: Slots,
    /// The accepted slots, by the class that they leave with.
    pub classes: SmallVec<[(NewClass, Slots); 1]>,
    rewritten: Slots,
    /// By slot, the number of its variant from 1, or 0 if it leaves as it is.
    variant_of: [u16; 256],
    variants: Vec<Variant>,
    octets: Vec<u8>,
}

impl Evaluation {
    pub fn new(chain: &Chain) -> Self {
        let (judged, classes, rewritten, variants, octets) = Default::default();
        Self { policy: chain.fingerprint(), judged, classes, rewritten, variant_of: [0; 256], variants, octets }
    }

    /// Takes in further slots of usable paths.
    pub fn extend<K: RouteKey>(&mut self, chain: &Chain, store: &Store<K>, id: BundleId, slots: Slots) {
        if (slots - self.judged).is_empty() {
            return;
        }
        let mut members = Members::new();
        store.list_members(id, slots - self.judged, &mut members);
        if !members.is_sorted_by_key(|member| member.place.group) {
            members.sort_unstable_by_key(|member| member.place.group);
        }
        self.judged |= slots;
        let room = &mut SetBuffer::default();
        let mut known = SmallVec::<[(Decision, Option<Accepted>); 2]>::new();
        for mut group in members.chunk_by(|first, second| first.place.group == second.place.group) {
            let stored = store.attributes(group[0].place, room);
            let prepared = chain.prepare(&store.subject(store.class_of(id), stored));
            known.clear();
            while let [first, others @ ..] = group {
                let decision = prepared.decide(first.key, first.label);
                let is_alike = |other: &&Member<'_, K>| prepared.decides_alike(&decision, other.key, other.label);
                let (run, rest) = group.split_at(1 + others.iter().take_while(is_alike).count());
                let earlier = known.iter().find(|(other, _)| *other == decision).map(|(_, accepted)| *accepted);
                let accepted = earlier.unwrap_or_else(|| self.apply(chain, &decision, store, (id, stored)));
                if earlier.is_none() && !rest.is_empty() {
                    known.push((decision, accepted));
                }
                if let Some(accepted) = accepted {
                    self.accept(run.iter().map(|member| member.place.slot), accepted);
                }
                group = rest;
            }
        }
    }

    fn apply<K: RouteKey>(
        &mut self,
        chain: &Chain,
        decision: &Decision,
        store: &Store<K>,
        (id, stored): (BundleId, StoredAttributes<'_>),
    ) -> Option<Accepted> {
        if decision.is_rejected() {
            return None;
        }
        let (class, start) = (store.class_of(id), self.octets.len());
        let is_rewritten = chain.rewrite(decision, store.family(), stored, &mut self.octets);
        let sets_med = chain.sets_med(decision);
        if !is_rewritten && !sets_med {
            let class = self.position_of(class.to_new());
            return Some(Accepted { class, variant: 0 });
        }
        if !is_rewritten {
            self.octets.extend_from_slice(stored.bytes());
        }
        let has_own_med = sets_med || stored.as_path().length() == 0;
        self.variants.push(Variant { attributes: start as u32..self.octets.len() as u32, has_own_med });
        let class = class.to_new().rewritten(chain, store.family(), StoredAttributes::new(&self.octets[start..]));
        Some(Accepted { class: self.position_of(class), variant: self.variants.len() as u16 })
    }

    fn position_of(&mut self, class: NewClass) -> usize {
        self.classes.iter().rposition(|(other, _)| *other == class).unwrap_or_else(|| {
            self.classes.push((class, Slots::NONE));
            self.classes.len() - 1
        })
    }

    #[inline]
    fn accept(&mut self, slots: impl Iterator<Item = u8>, accepted: Accepted) {
        let mut all = Slots::NONE;
        for slot in slots {
            all.insert(slot);
            self.variant_of[usize::from(slot)] = accepted.variant;
        }
        self.classes[accepted.class].1 |= all;
        if accepted.variant != 0 {
            self.rewritten |= all;
        }
    }

    /// By slot. Paths of one group leave with the same attributes if they have the same of these.
    #[inline]
    pub fn variants(&self) -> &[u16; 256] {
        &self.variant_of
    }

    #[inline]
    pub fn rewritten(&self, slot: u8) -> Option<Outgoing<'_>> {
        let Variant { attributes, has_own_med } =
            &self.variants[usize::from(self.variant_of[usize::from(slot)].checked_sub(1)?)];
        let attributes = StoredAttributes::new(&self.octets[attributes.start as usize..attributes.end as usize]);
        Some(Outgoing { attributes, has_own_med: *has_own_med })
    }

    fn memory(&self) -> usize {
        let classes = self.classes.len() * size_of::<(NewClass, Slots)>();
        size_of::<Self>() + classes + self.variants.capacity() * size_of::<Variant>() + self.octets.capacity()
    }
}

/// Those of one bundle. They hold until a path of it changes.
#[derive(Debug, Default)]
pub struct Evaluations(Vec<Evaluation>);

impl Evaluations {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    #[inline]
    pub fn memory(&self) -> usize {
        self.0.iter().map(Evaluation::memory).sum()
    }

    /// That of a policy, with at least these slots of usable paths.
    pub fn of<K: RouteKey>(&mut self, chain: &Chain, store: &Store<K>, id: BundleId, slots: Slots) -> &Evaluation {
        let position = self.0.iter().rposition(|it| it.policy == chain.fingerprint()).unwrap_or_else(|| {
            self.0.reserve_exact(usize::from(self.0.is_empty()));
            self.0.push(Evaluation::new(chain));
            self.0.len() - 1
        });
        self.0[position].extend(chain, store, id, slots);
        &self.0[position]
    }

    /// What [`Self::of`] has made.
    #[inline]
    pub fn get(&self, policy: Option<Fingerprint>) -> Option<&Evaluation> {
        let policy = policy?;
        self.0.iter().rfind(|it| it.policy == policy)
    }

    /// Those of the slots whose attributes leave differently under two policies, where both accept them.
    pub fn differing<K: RouteKey>(
        &mut self,
        chains: [Option<&Chain>; 2],
        profile: WireProfile,
        (store, id): (&Store<K>, BundleId),
        slots: Slots,
    ) -> Slots {
        let mut rewritten = Slots::NONE;
        for chain in chains.into_iter().flatten() {
            rewritten |= self.of(chain, store, id, slots).rewritten;
        }
        let evaluations = chains.map(|chain| self.get(chain.map(Chain::fingerprint)));
        let (mut differing, mut last, mut members) = (Slots::NONE, None, Members::new());
        store.list_members(id, slots & rewritten, &mut members);
        let [old, new] = &mut <[SetBuffer; 2]>::default();
        for &Member { place, .. } in &members {
            let variants = (place.group, evaluations.map(|it| it.map(|it| it.variant_of[usize::from(place.slot)])));
            let differs = match last {
                Some((known, differs)) if known == variants => differs,
                _ => differ(
                    [Outgoing::of(place, evaluations[0], store, old), Outgoing::of(place, evaluations[1], store, new)],
                    profile,
                ),
            };
            last = Some((variants, differs));
            if differs {
                differing.insert(place.slot);
            }
        }
        differing
    }

    /// Forgets the oldest, if they are too many to keep.
    #[inline]
    pub fn trim(&mut self) {
        self.0.drain(..self.0.len().saturating_sub(MAX_KEPT));
    }
}

/// Whether a peer with this profile can tell the two apart.
pub fn differ(copies: [Outgoing<'_>; 2], profile: WireProfile) -> bool {
    let [first, second] = copies.map(|copy| {
        move || {
            let mut sent = copy.attributes.next_hop().to_vec();
            copy.profile(profile).write_attributes(copy.attributes, &mut sent);
            sent
        }
    });
    copies[0] != copies[1] && first() != second()
}
