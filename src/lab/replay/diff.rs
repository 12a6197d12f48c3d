//! Where two tables differ.

use std::collections::BTreeMap;

use super::table::{Entry, Path, Table};
use crate::control::view::{DiffKind, Difference, Differences, RouteView};
use crate::rib::query::{Found, View};
use crate::wire::route_fields::RouteFields;
use crate::wire::{Family, Nlri, RouteDistinguisher, StoredAttributes};

type Pair<'a> = [Option<&'a Entry>; 2];
/// By family, RD and route, and then as they were found.
type Place = (Family, Option<RouteDistinguisher>, Option<ipnet::IpNet>, u64);

struct Comparison<'a> {
    tables: [&'a Table; 2],
    counts: Differences,
    top: usize,
    first: BTreeMap<Place, Pair<'a>>,
}

/// It lists `top` of the differences.
pub fn compare(tables: [&Table; 2], top: usize) -> Differences {
    let mut comparison = Comparison { tables, counts: Differences::default(), top, first: BTreeMap::new() };
    let mut rest = tables.map(|table| &table.entries[..]);
    while let Some(route) = rest.iter().filter_map(|entries| entries.first()).map(|entry| entry.route).min() {
        let counts = rest.map(|entries| entries.iter().take_while(|entry| entry.route == route).count());
        comparison.compare_route([0, 1].map(|side| &rest[side][..counts[side]]));
        rest = [0, 1].map(|side| &rest[side][counts[side]..]);
    }
    let differences = comparison.first.values().map(|pair| view(tables, *pair)).collect();
    Differences { differences, ..comparison.counts }
}

impl<'a> Comparison<'a> {
    fn compare_route(&mut self, entries: [&'a [Entry]; 2]) {
        let [a, b] = self.tables;
        if let [[first], [second]] = entries
            && a.path(first) == b.path(second)
        {
            self.counts.same += 1;
            return;
        }
        let distinct = |side: usize| entries[side].iter().map(|entry| (self.tables[side].path(entry), entry)).collect();
        let (in_a, mut in_b): (BTreeMap<Path<'_>, _>, BTreeMap<Path<'_>, _>) = (distinct(0), distinct(1));
        let mut only_in_a = Vec::new();
        for (path, entry) in in_a {
            match in_b.remove(&path) {
                Some(_) => self.counts.same += 1,
                None => only_in_a.push((path, entry)),
            }
        }
        // Paths with one next hop are one PE's.
        let next_hop = |path: &Path<'a>| StoredAttributes::new(path.attributes).next_hop();
        let mut by_next_hop = BTreeMap::<_, Vec<_>>::new();
        for (path, entry) in in_b {
            by_next_hop.entry(next_hop(&path)).or_default().push(entry);
        }
        for (path, entry) in only_in_a {
            let partner = by_next_hop.get_mut(next_hop(&path)).and_then(Vec::pop);
            self.note([Some(entry), partner]);
        }
        for entry in by_next_hop.into_values().flatten() {
            self.note([None, Some(entry)]);
        }
    }

    fn note(&mut self, pair: Pair<'a>) {
        let path = match pair {
            [Some(entry), _] => self.tables[0].path(entry),
            [None, Some(entry)] => self.tables[1].path(entry),
            [None, None] => return,
        };
        match kind(pair) {
            DiffKind::OnlyInA => self.counts.only_in_a += 1,
            DiffKind::OnlyInB => self.counts.only_in_b += 1,
            DiffKind::Different => self.counts.different += 1,
        }
        let prefix = RouteFields::of(path.family, path.nlri).prefix;
        self.first.insert((path.family, nlri(&path).rd(path.family), prefix, self.counts.count()), pair);
        if self.first.len() > self.top {
            self.first.pop_last();
        }
    }
}

fn kind(pair: Pair<'_>) -> DiffKind {
    match pair {
        [_, None] => DiffKind::OnlyInA,
        [None, _] => DiffKind::OnlyInB,
        _ => DiffKind::Different,
    }
}

fn nlri<'a>(path: &Path<'a>) -> Nlri<'a> {
    Nlri { path_id: 0, bytes: path.nlri }
}

fn view(tables: [&Table; 2], pair: Pair<'_>) -> Difference {
    let [a, b] = [0, 1].map(|side| {
        let (table, entry) = (tables[side], pair[side]?);
        let path = table.path(entry);
        let found =
            Found::copy(path.family, nlri(&path), StoredAttributes::new(path.attributes), table.source(entry).into());
        Some(RouteView { best: false, ..RouteView::of(&found, View::Rib) })
    });
    Difference { kind: kind(pair), a, b }
}
