//! Lists or counts the paths of a query, a slice at a time.

use std::sync::Arc;

use super::search::{Plan, Query, View};
use super::{Question, SLICE};
use crate::config::NeighborAddress;
use crate::history::Seconds;
use crate::rib::any_family::with_rib;
use crate::rib::export::Imports;
use crate::rib::family::FamilyRib;
use crate::rib::store::{BundleId, Path, RouteId, SetBuffer, TableId};
use crate::rib::{SessionId, Shard, Source};
use crate::wire::export::with_pull_marks;
use crate::wire::{Family, FamilySet, Nlri, PerFamily, RouteDistinguisher, RouteKey, StoredAttributes, WireProfile};

/// Attributes of this many octets add one path to the cost of a slice.
const OCTETS_FOR_A_PATH: usize = 512;

/// A copy of one path.
#[derive(Clone, Debug)]
pub struct Found {
    pub family: Family,
    pub rd: RouteDistinguisher,
    /// Without a path id, and without outer labels, which the attributes have.
    pub nlri: Vec<u8>,
    /// Stored attributes, after the policies that lie before the view. Paths that follow each other with the same ones share them.
    pub attributes: Arc<[u8]>,
    pub source_session: SessionId,
    pub source_address: NeighborAddress,
    /// Zero is the best path.
    pub rank: usize,
    /// The path id that its source gave it; zero without add-path.
    pub received_id: u32,
    /// The path id that we give it.
    pub id: u32,
    pub stale: bool,
    /// When its source last changed it.
    pub since: Option<Seconds>,
    /// By its source's import policy.
    pub rejected: bool,
    /// In [`View::SentTo`], how that peer's copy differs.
    pub export: Option<(WireProfile, Imports)>,
}

impl Found {
    pub(super) fn of<K: RouteKey>(
        rib: &FamilyRib<K>,
        sources: &[Option<Source>],
        (route, rank, path): (RouteId, usize, &Path<K>),
        attributes: StoredAttributes<'_>,
        previous: Option<&Self>,
    ) -> Self {
        let (class, stored, mut nlri) = (rib.store.class(path), attributes.bytes(), Vec::new());
        let source = sources[class.source.index()].as_ref().expect("a source is known before its paths");
        rib.store.key(route).write(rib.store.family(), class.rd, &path.label, &mut nlri);
        let shared = previous.map(|previous| &previous.attributes).filter(|shared| ***shared == *stored);
        Self {
            family: rib.store.family(),
            rd: class.rd,
            nlri,
            attributes: shared.map_or_else(|| stored.into(), Arc::clone),
            source_session: source.session,
            source_address: source.address,
            rank,
            received_id: path.received_id,
            id: path.id,
            stale: path.place.is_stale(),
            since: Some(rib.store.since(path.place)),
            rejected: class.is_rejected(),
            export: None,
        }
    }

    /// Of a path that is not in the table.
    pub fn copy(family: Family, nlri: Nlri<'_>, attributes: StoredAttributes<'_>, source: NeighborAddress) -> Self {
        Self {
            family,
            rd: nlri.rd(family).unwrap_or_default(),
            nlri: nlri.bytes.to_vec(),
            attributes: attributes.bytes().into(),
            source_session: SessionId::default(),
            source_address: source,
            rank: 0,
            received_id: nlri.path_id,
            id: 0,
            stale: false,
            since: None,
            rejected: false,
            export: None,
        }
    }

    /// The attributes in stored form as a view has them, always with 4-octet AS numbers.
    pub fn attributes_in(&self, view: View) -> Vec<u8> {
        let (stored, mut out) = (StoredAttributes::new(&self.attributes), Vec::new());
        StoredAttributes::begin(stored.next_hop(), &mut out);
        match (view, &self.export) {
            (View::Received | View::ReceivedFrom(_), _) => stored.write_as_received(&mut out),
            (View::SentTo(_), Some((profile, imports))) => {
                let marked = (!imports.is_empty()).then(|| with_pull_marks(stored, imports));
                let profile = WireProfile { four_octet_as: true, ..*profile };
                profile.write_attributes(marked.as_deref().map_or(stored, StoredAttributes::new), &mut out);
            }
            _ => out.extend_from_slice(stored.list()),
        }
        out
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Tally {
    pub routes: PerFamily<u64>,
    pub paths: PerFamily<u64>,
    /// The paths that were tested.
    pub examined: u64,
}

/// One query on its way through one shard.
///
/// A path that stays as it is from start to end is found exactly once. Without an RD, an RT or a peer in the query,
/// the paths of a route come together in one slice, best first.
#[derive(Debug)]
pub struct Scan {
    query: Query,
    copies: bool,
    families_left: FamilySet,
    plan: Option<Plan>,
    /// The asker empties it after each slice.
    pub found: Vec<Found>,
    pub tally: Tally,
}

impl Scan {
    pub fn listing(query: Query) -> Self {
        Self { copies: true, ..Self::counting(query) }
    }

    pub fn counting(query: Query) -> Self {
        let families_left = query.families();
        Self { query, copies: false, families_left, plan: None, found: Vec::new(), tally: Tally::default() }
    }
}

impl Question for Scan {
    fn is_done(&self) -> bool {
        self.families_left.is_empty()
    }

    fn advance(&mut self, shard: &Shard) {
        let mut work = 0;
        while let Some(family) = self.families_left.iter().next().filter(|_| work < SLICE) {
            match shard.families.get(family) {
                Some(any) => with_rib!(any, rib => self.advance_in(rib, &shard.sources, &mut work)),
                None => self.families_left.remove(family),
            }
        }
    }
}

impl Scan {
    fn advance_in<K: RouteKey>(&mut self, rib: &FamilyRib<K>, sources: &[Option<Source>], work: &mut usize) {
        if !self.copies && (Query { families: None, ..self.query }) == Query::default() {
            self.tally.routes[rib.store.family()] = rib.store.counts().routes as u64;
            self.tally.paths[rib.store.family()] = rib.store.counts().paths as u64;
            return self.families_left.remove(rib.store.family());
        }
        let mut plan = self.plan.take().unwrap_or_else(|| self.query.plan(rib));
        while *work < SLICE {
            let Some(cost) = self.step(&mut plan, rib, sources) else {
                return self.families_left.remove(rib.store.family());
            };
            *work += cost.max(1);
        }
        self.plan = Some(plan);
    }

    /// Takes on the plan's next table, bundle or route, and gives the cost. A freed one is empty.
    fn step<K: RouteKey>(&mut self, plan: &mut Plan, rib: &FamilyRib<K>, sources: &[Option<Source>]) -> Option<usize> {
        let store = &rib.store;
        Some(match plan {
            Plan::Routes(ids) => self.visit_route(rib, sources, RouteId(ids.next()?)),
            Plan::Probe(tables, prefixes) => {
                let table = TableId(tables.next()?);
                let Some(lengths) = store.table(table).map(|table| table.lengths) else { return Some(1) };
                let possible = prefixes.iter().filter(|prefix| lengths.may_have(prefix.prefix_len()));
                let routes = possible.map(|prefix| store.route(table, &K::from_prefix(*prefix)?));
                routes.map(|route| route.map_or(1, |route| self.visit_route(rib, sources, route))).sum()
            }
            Plan::Bundles(bundles) => {
                let id = BundleId(bundles.min()?);
                bundles.remove(id.0);
                store.members(id).map(|(route, rank, path)| self.visit(rib, sources, (route, rank, &path))).sum()
            }
        })
    }

    fn visit_route<K: RouteKey>(&mut self, rib: &FamilyRib<K>, sources: &[Option<Source>], route: RouteId) -> usize {
        rib.store
            .paths(route)
            .iter()
            .enumerate()
            .map(|(rank, path)| self.visit(rib, sources, (route, rank, path)))
            .sum()
    }

    fn visit<K: RouteKey>(
        &mut self,
        rib: &FamilyRib<K>,
        sources: &[Option<Source>],
        (route, rank, path): (RouteId, usize, &Path<K>),
    ) -> usize {
        self.tally.examined += 1;
        let Some(grant) = self.query.judge(rib, route, rank, path) else { return 1 };
        if !self.copies {
            let paths = rib.store.paths(route);
            let is_first = (0..rank).all(|better| self.query.judge(rib, route, better, &paths[better]).is_none());
            self.tally.routes[rib.store.family()] += u64::from(is_first);
            self.tally.paths[rib.store.family()] += 1;
            return 1 + rank;
        }
        let room = &mut SetBuffer::default();
        let outgoing = self.query.view.copy_of(path.place, &grant, &rib.store, room);
        let mut found = Found::of(rib, sources, (route, rank, path), outgoing.attributes, self.found.last());
        if let View::SentTo(peer) = self.query.view {
            found.export =
                rib.export.receiver(peer).map(|it| (outgoing.profile(it.recipient.profile), grant.imports.clone()));
        }
        let cost = 1 + found.attributes.len() / OCTETS_FOR_A_PATH;
        self.found.push(found);
        cost
    }
}
