//! What the table says about the PEs' configuration, RD by RD.
//!
//! Paths from non-clients count as exported and no more: they are other reflectors' to judge, and a partner's copies
//! would be counted twice.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use foldhash::HashSet;

use super::{Question, SLICE};
use crate::config::Role;
use crate::filter::PeerId;
use crate::rib::Shard;
use crate::rib::any_family::with_rib;
use crate::rib::family::FamilyRib;
use crate::rib::store::{BundleId, Class, TableId, Traits};
use crate::wire::{FamilySet, RouteDistinguisher, RouteKey, RouteTarget, RtPrefix};

/// Of each kind.
pub const MAX_FINDINGS: usize = 100_000;
/// The neighbours that one finding names.
pub const MAX_NAMED: usize = 8;

/// What the neighbours have asked for by name.
#[derive(Debug, Default)]
pub struct Imports {
    pub targets: HashSet<RouteTarget>,
    /// Memberships for more than one RT, and the lengths among them.
    pub prefixes: HashSet<RtPrefix>,
    pub lengths: BTreeSet<u8>,
    /// Clients that take every RT. They are taken to import what they export.
    pub silent: HashSet<PeerId>,
}

impl Imports {
    pub fn add(&mut self, prefix: RtPrefix) {
        if prefix.length() == 64 {
            self.targets.insert(RouteTarget(prefix.bits()));
        } else {
            self.prefixes.insert(prefix);
            self.lengths.insert(prefix.length());
        }
    }

    fn has_prefix_of(&self, target: RouteTarget) -> bool {
        self.lengths.iter().any(|length| self.prefixes.contains(&RtPrefix::new(target.0, *length)))
    }
}

/// Some paths, and some of their sources.
#[derive(Debug, Default)]
pub struct Evidence {
    pub paths: u64,
    pub sources: BTreeSet<PeerId>,
}

impl Evidence {
    fn add(&mut self, paths: u64, source: PeerId) {
        self.paths += paths;
        if self.sources.len() < MAX_NAMED {
            self.sources.insert(source);
        }
    }
}

/// Two sources under one RD, each with an RT that the other lacks.
pub type Clash = [(PeerId, RouteTarget); 2];

/// It goes from shard to shard, and adds up what it finds.
#[derive(Debug, Default)]
pub struct Inspection {
    imports: Arc<Imports>,
    families_left: FamilySet,
    next_table: u32,
    table: Option<OpenTable>,
    /// Those of the imported RTs that some path has.
    pub exported: HashSet<RouteTarget>,
    /// The RTs that nobody asks for by name.
    pub unasked: BTreeMap<RouteTarget, Evidence>,
    /// Those of them that a silent client exports.
    pub excused: HashSet<RouteTarget>,
    pub clashes: BTreeMap<RouteDistinguisher, Clash>,
    pub hidden: BTreeMap<RouteDistinguisher, Evidence>,
    /// Some findings had no room.
    pub is_incomplete: bool,
}

#[derive(Debug)]
struct OpenTable {
    rd: RouteDistinguisher,
    bundles_left: Vec<BundleId>,
    targets: BTreeMap<PeerId, BTreeSet<RouteTarget>>,
}

impl Inspection {
    pub fn new(imports: Arc<Imports>) -> Self {
        Self { imports, ..Self::default() }
    }

    pub fn for_next_shard(self) -> Self {
        Self { families_left: FamilySet::SELECTED_BY_TARGET, ..self }
    }

    /// Gives the work done. `None` at the end of the family.
    fn step<K: RouteKey>(&mut self, rib: &FamilyRib<K>) -> Option<usize> {
        let Some(table) = &mut self.table else { return self.open_table(rib) };
        let rd = table.rd;
        match table.bundles_left.pop() {
            Some(bundle) => Some(1 + self.visit(rib, rd, bundle)),
            None => Some(1 + self.close_table()),
        }
    }

    fn open_table<K: RouteKey>(&mut self, rib: &FamilyRib<K>) -> Option<usize> {
        if self.next_table >= rib.store.tables_end() {
            return None;
        }
        let id = TableId(self.next_table);
        self.next_table += 1;
        if let Some(table) = rib.store.table(id) {
            let bundles_left = rib.store.bundles_in(id).collect();
            self.table = Some(OpenTable { rd: table.rd, bundles_left, targets: BTreeMap::new() });
        }
        Some(1)
    }

    fn visit<K: RouteKey>(&mut self, rib: &FamilyRib<K>, rd: RouteDistinguisher, id: BundleId) -> usize {
        let counts = |class: &Class| class.rd == rd && !class.is_rejected() && !class.traits.has(Traits::ROUTE_FILTER);
        let Some(bundle) = rib.store.bundle(id).filter(|bundle| bundle.paths() > 0 && counts(&bundle.class)) else {
            return 0;
        };
        let class = &bundle.class;
        for target in class.targets.iter().filter(|target| **target != RouteTarget::IPV6_SPECIFIC) {
            self.note_export(*target, class, bundle.paths() as u64);
        }
        if class.role == Role::NonClient || !rib.store.family().has_rd() {
            return class.targets.len();
        }
        // An eBGP neighbour passes on the routes of many PEs.
        if let Some(table) = self.table.as_mut().filter(|_| class.role == Role::Client) {
            table.targets.entry(class.source).or_default().extend(class.targets.iter());
        }
        let (hidden, work) = hidden_paths(rib, id, class);
        if hidden > 0 {
            self.is_incomplete |= !note(&mut self.hidden, rd, |evidence| evidence.add(hidden, class.source));
        }
        class.targets.len() + work
    }

    fn note_export(&mut self, target: RouteTarget, class: &Class, paths: u64) {
        if self.imports.targets.contains(&target) {
            self.exported.insert(target);
        } else if self.imports.silent.contains(&class.source) {
            if self.excused.len() < MAX_FINDINGS || self.unasked.contains_key(&target) {
                self.excused.insert(target);
            }
        } else if class.role != Role::NonClient && !self.imports.has_prefix_of(target) {
            self.is_incomplete |= !note(&mut self.unasked, target, |evidence| evidence.add(paths, class.source));
        }
    }

    /// Gives the work done. A PE that only adds RTs to those of another is no mistake.
    fn close_table(&mut self) -> usize {
        let Some(OpenTable { rd, targets, .. }) = self.table.take() else { return 0 };
        let mut sets: Vec<_> = targets.into_iter().collect();
        sets.sort_by_key(|(_, targets)| targets.len());
        let clash = sets.array_windows().find_map(|[(first, fewer), (second, more)]| {
            Some([(*first, *fewer.difference(more).next()?), (*second, *more.difference(fewer).next()?)])
        });
        match clash {
            Some(clash) if self.clashes.len() < MAX_FINDINGS => {
                self.clashes.insert(rd, clash);
            }
            Some(_) => self.is_incomplete = true,
            None => {}
        }
        sets.iter().map(|(_, targets)| targets.len()).sum()
    }
}

/// Says whether there was room.
fn note<K: Ord>(findings: &mut BTreeMap<K, Evidence>, key: K, add: impl FnOnce(&mut Evidence)) -> bool {
    let has_room = findings.len() < MAX_FINDINGS || findings.contains_key(&key);
    if has_room {
        add(findings.entry(key).or_default());
    }
    has_room
}

/// The paths that lose to one with another next hop, and that a neighbour which wants them is therefore not sent.
/// It also gives the work done.
fn hidden_paths<K: RouteKey>(rib: &FamilyRib<K>, id: BundleId, class: &Class) -> (u64, usize) {
    let (store, mut work, mut outranked) = (&rib.store, 0, Vec::new());
    for (route, rank, path) in store.members(id) {
        work += 1;
        let next_hop = |place| store.next_hop(place);
        if rank > 0 && store.paths(route).first().is_some_and(|best| next_hop(best.place) != next_hop(path.place)) {
            outranked.push((route, rank));
        }
    }
    if outranked.is_empty() {
        return (0, work);
    }
    let mut fewest = usize::MAX;
    for peer in rib.export.concerned(class).iter().filter(|peer| *peer != class.source) {
        work += 1;
        if let Some(receiver) = rib.export.receiver(peer).filter(|receiver| receiver.may_want(class)) {
            fewest = fewest.min(receiver.recipient.paths);
        }
    }
    let is_hidden = |(route, rank): &(_, usize)| fewest != usize::MAX && !store.is_among_best(*route, *rank, fewest);
    (outranked.into_iter().filter(is_hidden).count() as u64, work)
}

impl Question for Inspection {
    fn is_done(&self) -> bool {
        self.families_left.is_empty()
    }

    fn advance(&mut self, shard: &Shard) {
        let mut work = 0;
        while let Some(family) = self.families_left.iter().next().filter(|_| work < 4 * SLICE) {
            match shard.families.get(family).and_then(|any| with_rib!(any, rib => self.step(rib))) {
                Some(done) => work += done,
                None => {
                    self.families_left.remove(family);
                    (self.next_table, self.table) = (0, None);
                }
            }
        }
    }
}
