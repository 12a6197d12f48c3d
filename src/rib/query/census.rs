//! How many paths each RT and RD has, and who asks for them.

use std::collections::BTreeSet;

use roaring::RoaringBitmap;

use super::{Question, SLICE};
use crate::filter::{Filter, PeerId};
use crate::rib::Shard;
use crate::rib::any_family::with_rib;
use crate::rib::family::FamilyRib;
use crate::rib::store::{Bundle, BundleId, Store, TableId};
use crate::wire::{Family, FamilySet, PerFamily, RouteDistinguisher, RouteKey, RouteTarget, RtPrefix};

/// One slice of a census.
#[derive(Debug)]
pub struct Page<Row> {
    pub rows: Vec<Row>,
    /// Where the next slice starts. The first starts at zero.
    pub next: Option<u64>,
}

/// The paths in some bundles. The bundles add to `work`.
fn paths_in<K: RouteKey>(store: &Store<K>, bundles: impl Iterator<Item = BundleId>, work: &mut usize) -> u64 {
    let mut paths = 0;
    for bundle in bundles {
        *work += 1;
        paths += if store.class_of(bundle).is_rejected() { 0 } else { store.paths_in(bundle) as u64 };
    }
    paths
}

/// Prefixes, in order, that cover `first` and every RT after it.
fn onwards(first: u64) -> impl Iterator<Item = RtPrefix> {
    let later =
        (0..64).filter(move |bit| first >> bit & 1 == 0).map(move |bit| RtPrefix::new(first | 1 << bit, 64 - bit));
    std::iter::once(RouteTarget(first).into()).chain(later)
}

impl Shard {
    /// The RTs of one family in ascending order, each with its paths.
    pub fn count_targets(&self, family: Family, from: u64) -> Page<(RouteTarget, u64)> {
        let (mut page, mut work) = (Page { rows: Vec::new(), next: None }, 0);
        let Some(any) = self.families.get(family) else { return page };
        with_rib!(any, rib => {
            let index = rib.store.by_target();
            for (target, set) in onwards(from).flat_map(|prefix| index.within(prefix)) {
                let is_further_set = page.rows.last().is_some_and(|(last, _)| *last == target);
                if work >= SLICE && !is_further_set {
                    page.next = Some(target.0);
                    break;
                }
                let paths = paths_in(&rib.store, index.bundles_of(set), &mut work);
                match page.rows.last_mut() {
                    Some((_, sum)) if is_further_set => *sum += paths,
                    _ => page.rows.push((target, paths)),
                }
            }
        });
        page.rows.retain(|(target, paths)| *paths > 0 && *target != RouteTarget::IPV6_SPECIFIC);
        page
    }

    /// The RDs that have paths in `family` and in none before it, each with its paths in all.
    pub fn count_rds(&self, family: Family, from: u64) -> Page<(RouteDistinguisher, PerFamily<u64>)> {
        let (mut page, mut work) = (Page { rows: Vec::new(), next: None }, 0);
        let Some(any) = self.families.get(family).filter(|_| family.has_rd()) else { return page };
        for id in (from as u32..with_rib!(any, rib => rib.store.tables_end())).map(TableId) {
            if work >= SLICE {
                page.next = Some(id.0.into());
                break;
            }
            work += 1;
            let Some(rd) = with_rib!(any, rib => rib.store.table(id).map(|table| table.rd)) else {
                continue;
            };
            let mut paths = PerFamily::default();
            for (family, any) in self.families.iter().filter(|(family, _)| family.has_rd()) {
                paths[family] = with_rib!(any, rib => {
                    rib.store.table_of(rd).map_or(0, |table| paths_in(&rib.store, rib.store.bundles_in(table), &mut work))
                });
            }
            if FamilySet::WITH_RD.iter().find(|first| paths[*first] > 0) == Some(family) {
                page.rows.push((rd, paths));
            }
        }
        page
    }

    /// The peers whose filters select an RT, in any of these families.
    pub fn interested_in(&self, target: RouteTarget, families: FamilySet) -> BTreeSet<PeerId> {
        let mut peers = BTreeSet::new();
        for (_, any) in self.families.iter().filter(|(family, _)| families.contains(*family)) {
            let export = with_rib!(any, rib => &rib.export);
            let may_pass = |filter: &Filter| filter.alters_targets() || filter.is_within_bound(&[target]);
            let is_within = |peer: &PeerId| export.receiver(*peer).is_some_and(|it| may_pass(&it.filter));
            peers.extend(export.interest().peers(&[target]).iter().filter(is_within));
        }
        peers
    }
}

/// Who sends the paths of one RD, and whose filters select any of them.
#[derive(Debug)]
pub struct Survey {
    rd: RouteDistinguisher,
    /// `None` before the first slice.
    todo: Option<PerFamily<RoaringBitmap>>,
    pub sources: BTreeSet<PeerId>,
    pub interested: BTreeSet<PeerId>,
}

impl Survey {
    pub fn new(rd: RouteDistinguisher) -> Self {
        Self { rd, todo: None, sources: BTreeSet::new(), interested: BTreeSet::new() }
    }
}

impl Question for Survey {
    fn is_done(&self) -> bool {
        self.todo.as_ref().is_some_and(|todo| todo.iter().all(|(_, bundles)| bundles.is_empty()))
    }

    fn advance(&mut self, shard: &Shard) {
        let (is_first, mut todo, mut work) = (self.todo.is_none(), self.todo.take().unwrap_or_default(), 0);
        for (family, any) in shard.families.iter().filter(|(family, _)| family.has_rd()) {
            with_rib!(any, rib => {
                if let Some(table) = rib.store.table_of(self.rd).filter(|_| is_first) {
                    todo[family].extend(rib.store.bundles_in(table).map(u32::from));
                }
                while let Some(id) = todo[family].min().filter(|_| work < 8 * SLICE) {
                    todo[family].remove(id);
                    work += self.visit(rib, BundleId(id));
                }
            });
        }
        self.todo = Some(todo);
    }
}

impl Survey {
    /// Gives the peers tested.
    fn visit<K: RouteKey>(&mut self, rib: &FamilyRib<K>, id: BundleId) -> usize {
        let counts = |bundle: &&Bundle| bundle.paths() > 0 && bundle.class.rd == self.rd && !bundle.class.is_rejected();
        let Some(bundle) = rib.store.bundle(id).filter(counts) else { return 1 };
        let (targets, mut work) = (&bundle.class.targets, 1);
        self.sources.insert(bundle.class.source);
        for peer in rib.export.interest().peers(targets).iter() {
            work += 1;
            if rib.export.receiver(peer).is_some_and(|own| own.filter.bars(self.rd, targets).is_none()) {
                self.interested.insert(peer);
            }
        }
        work
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_prefixes_onwards_cover_each_later_rt_once_and_in_order() {
        for first in [0, 1, 0x0002_fde8_0000_0a0f, u64::MAX] {
            let mut next = u128::from(first);
            for prefix in onwards(first) {
                assert_eq!(u128::from(prefix.bits()), next);
                next += 1 << (64 - prefix.length());
            }
            assert_eq!(next, 1 << 64);
        }
    }
}
