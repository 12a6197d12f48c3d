//! How many paths each term of the policies matches. They are counted when asked for, so policy pays nothing for it.

use std::sync::Arc;

use foldhash::HashMap;

use super::{Question, SLICE};
use crate::policy::Chain;
use crate::rib::Shard;
use crate::rib::any_family::with_rib;
use crate::rib::family::FamilyRib;
use crate::rib::store::{BundleId, Members, Place, SetBuffer, Slots, Store, Traits};
use crate::wire::{FamilySet, RouteKey, StoredAttributes};

/// One neighbour's policies in one direction, for all neighbours that have the same.
#[derive(Debug)]
pub struct TermCounts {
    pub chain: Arc<Chain>,
    /// By the term's place in the chain.
    pub matched: Vec<u64>,
}

/// By the chain's address, as equal terms may have other names.
type ByChain = HashMap<usize, TermCounts>;

/// One census on its way through one shard.
///
/// An import term counts the paths that are kept. An export term counts a path once for each neighbour that it is
/// judged for: one that it ranks high enough for, and whose filter may select it.
#[derive(Debug)]
pub struct TermCensus {
    families_left: FamilySet,
    next: u32,
    pub import: ByChain,
    pub export: ByChain,
}

impl Default for TermCensus {
    fn default() -> Self {
        Self { families_left: FamilySet::ROUTED, next: 0, import: HashMap::default(), export: HashMap::default() }
    }
}

impl Question for TermCensus {
    fn is_done(&self) -> bool {
        self.families_left.is_empty()
    }

    fn advance(&mut self, shard: &Shard) {
        let mut work = 0;
        while let Some(family) = self.families_left.iter().next().filter(|_| work < SLICE) {
            let any = shard.families.get(family);
            let Some(any) = any.filter(|any| self.next < with_rib!(any, rib => rib.store.bundles_end())) else {
                self.families_left.remove(family);
                self.next = 0;
                continue;
            };
            work += 1 + with_rib!(any, rib => self.visit(rib, shard, BundleId(self.next)));
            self.next += 1;
        }
    }
}

impl TermCensus {
    fn visit<K: RouteKey>(&mut self, rib: &FamilyRib<K>, shard: &Shard, id: BundleId) -> usize {
        let (store, mut work) = (&rib.store, 0);
        let Some(bundle) = store.bundle(id).filter(|it| !it.class.traits.has(Traits::ROUTE_FILTER)) else { return 0 };
        if let Some(chain) = shard.imports.shared(bundle.class.source) {
            let counts = counts_of(&mut self.import, chain);
            work += counts.add((store, id), bundle.slots(), 1, Store::received);
        }
        let mut alike = HashMap::<_, (_, u64)>::default();
        for receiver in rib.export.concerned(&bundle.class).iter().filter_map(|peer| rib.export.receiver(peer)) {
            work += 1;
            if let Some(chain) = receiver.filter.shared_export().filter(|_| receiver.may_want(&bundle.class)) {
                alike.entry((Arc::as_ptr(&chain), receiver.recipient.paths)).or_insert((chain, 0)).1 += 1;
            }
        }
        for ((_, paths), (chain, peers)) in alike {
            let offered = store.members(id).filter(|(route, rank, _)| store.is_among_best(*route, *rank, paths));
            let slots = offered.map(|(_, _, path)| path.place.slot).collect();
            work += counts_of(&mut self.export, chain).add((store, id), slots, peers, Store::attributes);
        }
        work
    }
}

fn counts_of(all: &mut ByChain, chain: Arc<Chain>) -> &mut TermCounts {
    all.entry(Arc::as_ptr(&chain).addr()).or_insert_with(|| TermCounts { matched: vec![0; chain.terms().len()], chain })
}

impl TermCounts {
    /// Counts each path `times`, and gives their number.
    fn add<K: RouteKey>(
        &mut self,
        (store, id): (&Store<K>, BundleId),
        slots: Slots,
        times: u64,
        attributes: for<'a> fn(&'a Store<K>, Place, &'a mut SetBuffer) -> StoredAttributes<'a>,
    ) -> usize {
        let (mut members, room) = (Members::new(), &mut SetBuffer::default());
        store.list_members(id, slots, &mut members);
        members.sort_unstable_by_key(|member| member.place.group);
        for group in members.chunk_by(|first, second| first.place.group == second.place.group) {
            let prepared =
                self.chain.prepare(&store.subject(store.class_of(id), attributes(store, group[0].place, room)));
            for member in group {
                for term in prepared.decide(member.key, member.label).matched() {
                    self.matched[term] += times;
                }
            }
        }
        members.len()
    }
}
