//! Every shard sees every run, and takes its own paths from it. No limit applies, as they were admitted before.

use std::sync::atomic::Ordering::Relaxed;

use smallvec::SmallVec;

use crate::config::Role;
use crate::filter::{PeerId, PeerSet};
use crate::rib::any_family::{AnyRib, with_rib};
use crate::rib::batch::Expected;
use crate::rib::export::{Cohort, State};
use crate::rib::family::FamilyRib;
use crate::rib::store::{BundleId, NewClass, Slots, Traits, pair_with};
use crate::rib::{Shard, Source, Spread, TableName};
use crate::state::Unreadable;
use crate::state::runs::{self, PathSet, Run, Standing};
use crate::wire::{Family, NlriBlock, RouteDistinguisher, RouteKey, StoredAttributes};

/// Which routes a shard has.
pub trait Part {
    fn has_rd(&self, rd: RouteDistinguisher) -> bool;
    /// Of a table that is spread.
    fn has_block(&self, hash: u64) -> bool;
}

/// Where the paths of one run have gone: each bundle, with their positions in the run and their slots.
type Placed = SmallVec<[(BundleId, Vec<[u8; 2]>); 2]>;

impl Shard {
    /// Has a table spread before its first route comes.
    pub fn spread_early(&mut self, table @ (family, _): TableName) {
        self.families.get_or_insert_with(family, || AnyRib::new(family, self.cache));
        self.outbox.spreading.extend(self.spreads.close(table));
    }

    /// Takes the body of a frame. The sources are known, and no peer is attached.
    pub fn restore_some(&mut self, frame: &[u8], part: &impl Part) -> Result<(), Unreadable> {
        let (family, runs) = runs::read(frame)?;
        let any = self.families.get_or_insert_with(family, || AnyRib::new(family, self.cache));
        let holdings = self.hand_over.holdings.get_or_default(family);
        for run in runs {
            let run = run?;
            let spread = self.spreads.get((family, run.rd)).map(|spread| &**spread);
            if spread.is_some() || part.has_rd(run.rd) {
                let placed = with_rib!(&mut *any, rib => rib.restore(&run, spread, part, &self.sources))?;
                note_holders(&run, &placed, holdings)?;
            }
        }
        Ok(())
    }

    /// Ends a hand-over, once every peer has its filter.
    pub fn restore_holders(&mut self) {
        self.outbox.journal.end_first_tables();
        let mut holdings = std::mem::take(&mut self.hand_over.holdings);
        for (family, any) in self.families.families().iter().zip(self.families.values_mut()) {
            let holdings = std::mem::take(holdings.get_or_default(family));
            with_rib!(any, rib => rib.export.restore_holders(holdings, &mut rib.store));
        }
    }
}

impl<K: RouteKey> FamilyRib<K> {
    fn restore(
        &mut self,
        run: &Run<'_>,
        spread: Option<&Spread>,
        part: &impl Part,
        sources: &[Option<Source>],
    ) -> Result<Placed, Unreadable> {
        let (family, peer) = (self.store.family(), PeerId(run.source));
        // A withdrawn path may be from a neighbour that has gone.
        let source = sources.get(peer.index()).and_then(Option::as_ref);
        if let Some(source) = source {
            self.store.set_address(peer, source.address.ip);
        }
        let expected = Expected { routes: run.paths.into(), attribute_sets: run.each_set().count() };
        let (mut placed, mut positions, mut pair) = (Placed::new(), 0..=u8::MAX, Vec::new());
        let (mut paths, mut heap_octets) = (0, 0);
        for set in run.each_set() {
            let set = set?;
            let routes = NlriBlock::trusted(family, false, set.nlri);
            self.store.warm(run.rd, routes);
            let mut offer =
                self.store.offer(class_of(&set, run, family, source)?, as_offered(&set, &mut pair), expected);
            for ((nlri, ids), since) in routes.zip(set.each_ids()).zip(set.each_time()) {
                let position = positions.next().ok_or_else(|| Unreadable::new("a run has too many paths"))?;
                let (key, label) = K::read(family, nlri.bytes);
                if spread.is_some_and(|spread| !part.has_block(spread.block_of(&key).hash)) {
                    continue;
                }
                if set.standing != Standing::Withdrawn {
                    (paths, heap_octets) = (paths + 1, heap_octets + key.heap_octets(&label));
                }
                let place = self.store.restore_path((key, label, ids), set.standing.into(), &mut offer, sources);
                if !place.is_withdrawn() {
                    self.store.set_since(place, since);
                }
                if placed.last().is_none_or(|(bundle, _)| *bundle != place.bundle) {
                    placed.push((place.bundle, Vec::with_capacity(run.paths.into())));
                }
                if let Some((_, places)) = placed.last_mut() {
                    places.push([position, place.slot]);
                }
            }
        }
        let octets = self.take_charge() + heap_octets as i64;
        if let Some(source) = source {
            source.received[family].fetch_add(paths, Relaxed);
            source.memory.add(octets);
        }
        if let Some(spread) = spread {
            spread.paths_of(peer).fetch_add(paths, Relaxed);
        }
        Ok(placed)
    }
}

#[inline]
fn class_of(set: &PathSet<'_>, run: &Run<'_>, family: Family, source: Option<&Source>) -> Result<NewClass, Unreadable> {
    let (peer, rd) = (PeerId(run.source), run.rd);
    if set.standing == Standing::Withdrawn {
        return Ok(NewClass {
            source: peer,
            role: Role::Client,
            traits: Traits::default(),
            rd,
            targets: SmallVec::new(),
        });
    }
    let source = source.ok_or_else(|| Unreadable::new("a path has no source"))?;
    let mut class = NewClass::of(family, peer, source.role, rd, StoredAttributes::new(set.attributes));
    class.traits.set(Traits::LARGE, set.is_large);
    class.traits.set(Traits::REJECTED, set.is_rejected);
    class.traits.set(Traits::REWRITTEN, !set.received.is_empty());
    Ok(class)
}

#[inline]
fn as_offered<'a>(set: &PathSet<'a>, pair: &'a mut Vec<u8>) -> &'a [u8] {
    if set.received.is_empty() {
        return set.attributes;
    }
    pair.clear();
    pair.extend_from_slice(set.attributes);
    pair_with(StoredAttributes::new(set.received), pair);
    pair
}

fn note_holders(run: &Run<'_>, placed: &Placed, holdings: &mut Vec<(BundleId, Cohort)>) -> Result<(), Unreadable> {
    for holders in run.each_holders() {
        let holders = holders?;
        for (bundle, places) in placed {
            let slots_at = |positions: Slots| match positions {
                Slots::NONE => Slots::NONE,
                _ => {
                    places.iter().filter(|[position, _]| positions.contains(*position)).map(|[_, slot]| *slot).collect()
                }
            };
            let [held, changed] = [holders.held, holders.changed].map(Slots::from_words).map(slots_at);
            let state = State { held, changed };
            if state != State::default() {
                holdings.push((*bundle, Cohort { peers: PeerSet::read(holders.neighbors), state }));
            }
        }
    }
    Ok(())
}
