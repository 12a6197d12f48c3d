//! All that the PEs have said and when, and from that the states that a shard can have been in.
//!
//! A filter is in force from the moment it is fed, since a turn reads all its messages first. Routes wait in a queue for
//! each PE, and the shard takes from those in any order: of each PE it has applied at least what was fed before the
//! shard was last idle, and at most what has been fed. So it is with import policies. Every combination of such
//! versions is a possible state.

use std::collections::BTreeMap;
use std::rc::Rc;

use super::filter::Filter;
use super::oracle::{Candidate, offers};
use super::policy::Policy;
use super::speaker::{Path, RouteName, Speaker};
use crate::wire::Family;

/// Counts what has happened: each move, each turn of a shard and each read has a time of its own.
pub type Time = u32;

/// Both ends are included.
#[derive(Clone, Copy, Debug)]
pub struct Span {
    pub from: Time,
    pub to: Time,
}

/// The versions of something, each with the time that it was fed. The first is from time 0.
#[derive(Clone)]
struct Timeline<T>(Vec<(Time, T)>);

impl<T> Timeline<T> {
    fn new(first: T) -> Self {
        Self(vec![(0, first)])
    }

    fn during(&self, span: Span) -> &[(Time, T)] {
        let fed_by = |time| self.0.partition_point(|(fed, _)| *fed <= time);
        &self.0[fed_by(span.from) - 1..fed_by(span.to)]
    }

    fn at(&self, time: Time) -> &T {
        &self.during(Span { from: time, to: time })[0].1
    }

    /// The times after the span's first at which it changed.
    fn changes(&self, span: Span) -> impl Iterator<Item = Time> {
        self.during(span)[1..].iter().map(|(fed, _)| *fed)
    }
}

/// One PE's paths of one route, by path id.
type Paths = BTreeMap<u32, Rc<Path>>;

pub struct History {
    pub now: Time,
    /// By PE, as are the timelines of a route.
    filters: Vec<Timeline<Filter>>,
    routes: BTreeMap<RouteName, Vec<Timeline<Paths>>>,
    /// Each with the PE that sent it.
    by_label: BTreeMap<[u8; 3], (usize, Rc<Path>)>,
    /// By shard, the time up to which it has surely applied all input.
    applied: Vec<Timeline<Time>>,
}

impl History {
    pub fn new(speakers: &[Speaker], shards: usize) -> Self {
        let filters = speakers.iter().map(|speaker| Timeline::new(speaker.filter.clone())).collect();
        Self {
            now: 0,
            filters,
            routes: BTreeMap::new(),
            by_label: BTreeMap::new(),
            applied: vec![Timeline::new(0); shards],
        }
    }

    /// Notes what a PE has changed just now.
    pub fn record(&mut self, pe: usize, speaker: &mut Speaker) {
        if *self.filters[pe].at(self.now) != speaker.filter {
            self.filters[pe].0.push((self.now, speaker.filter.clone()));
        }
        for name in speaker.take_changed_routes() {
            let mut new = Paths::new();
            for ((_, path_id), path) in speaker.paths().range((name, 0)..=(name, u32::MAX)) {
                new.insert(*path_id, path.clone());
                self.by_label.insert(path.label.0, (pe, path.clone()));
            }
            let sources =
                self.routes.entry(name).or_insert_with(|| vec![Timeline::new(Paths::new()); self.filters.len()]);
            for version in steps_between(sources[pe].at(self.now), &new) {
                sources[pe].0.push((self.now, version));
            }
        }
    }

    pub fn note_idle(&mut self, shard: usize) {
        self.applied[shard].0.push((self.now, self.now));
    }

    /// Each new shard has applied all input, and may have the routes of any of the old ones.
    pub fn note_hand_over(&mut self, shards: usize) {
        let mut times: Vec<_> = self.applied.iter().flat_map(|shard| &shard.0).map(|(time, _)| *time).collect();
        times.sort_unstable();
        times.dedup();
        let slowest = |time| (time, self.applied.iter().map(|shard| *shard.at(time)).min().unwrap());
        let mut merged: Vec<_> = times.into_iter().map(slowest).collect();
        merged.dedup_by_key(|(_, applied)| *applied);
        self.now += 1;
        merged.push((self.now, self.now));
        self.applied = vec![Timeline(merged); shards];
    }

    pub fn path(&self, label: [u8; 3]) -> Option<&(usize, Rc<Path>)> {
        self.by_label.get(&label)
    }

    /// Those that some shard may have applied to a path of the PE.
    pub fn import_policies(&self, pe: usize, time: Time) -> Vec<&Policy> {
        let applied = self.applied.iter().map(|shard| *shard.at(time)).min().unwrap();
        self.imports_during(pe, Span { from: applied, to: time })
    }

    fn imports_during(&self, pe: usize, span: Span) -> Vec<&Policy> {
        let mut policies: Vec<_> = self.filters[pe].during(span).iter().map(|(_, filter)| &filter.import).collect();
        policies.dedup();
        policies
    }

    /// What a shard may have of one PE's paths of a route, when it has applied the input of the span in part.
    fn versions<'a>(&self, (pe, source): (usize, &'a Speaker), name: RouteName, span: Span) -> Vec<Vec<Candidate<'a>>> {
        let (policies, mut versions) = (self.imports_during(pe, span), Vec::new());
        for (_, paths) in self.routes[&name][pe].during(span) {
            // A path that comes during a reload meets the new policy before its siblings do.
            let mut mixes = vec![Vec::new()];
            for (id, path) in paths {
                let forms = policies.iter().map(|policy| Candidate::imported(policy, source, (name, *id), path));
                mixes = forms.flat_map(|form| mixes.iter().map(move |mix| [mix, form.as_slice()].concat())).collect();
            }
            versions.extend(mixes);
        }
        versions.dedup_by(|first: &mut Vec<_>, second| first.is_empty() && second.is_empty());
        versions
    }

    pub fn filter(&self, pe: usize, time: Time) -> &Filter {
        self.filters[pe].at(time)
    }

    pub fn routes(&self, family: Family) -> impl Iterator<Item = RouteName> {
        self.routes.keys().copied().filter(move |(_, reach)| reach.family() == family)
    }

    /// When the PE ceased to delay our End-of-RIB, in a session that spans these times.
    pub fn end_of_waits(&self, pe: usize, family: Family, session: Span) -> Option<Time> {
        let (fed, _) = self.filters[pe].during(session).iter().find(|(_, filter)| !filter.delays_end_of_rib(family))?;
        Some(session.from.max(*fed))
    }

    /// Whether the PE wanted a usable path of the route in every state that the shard, or else any shard, can have
    /// been in.
    pub fn was_due_throughout(
        &self,
        speakers: &[Speaker],
        pe: usize,
        name: RouteName,
        shard: Option<usize>,
        span: Span,
    ) -> bool {
        let sources = &self.routes[&name];
        // After a hand-over, one shard's past is as good as another's.
        let shard = shard.map(|shard| shard % self.applied.len());
        let shards = shard.map_or(&self.applied[..], |shard| &self.applied[shard..=shard]);
        // Further states become possible only when something is fed.
        let changes = sources
            .iter()
            .flat_map(|source| source.changes(span))
            .chain(self.filters.iter().flat_map(|filter| filter.changes(span)));
        changes.chain([span.from]).all(|time| {
            let applied = shards.iter().map(|shard| *shard.at(time)).min().unwrap();
            let versions =
                speakers.iter().enumerate().map(|it| self.versions(it, name, Span { from: applied, to: time }));
            let filter = self.filter(pe, time);
            let is_due = |candidates: &[Candidate<'_>]| {
                offers(name, candidates, &speakers[pe], filter).iter().any(|offer| filter.surely_wants(name, offer))
            };
            holds_in_every_state(&versions.collect::<Vec<_>>(), &[], &is_due)
        })
    }
}

/// A sweep or an UPDATE changes several paths of a route in any order. Gives every state on the way, and `new` last.
fn steps_between(old: &Paths, new: &Paths) -> Vec<Paths> {
    let gone = old.keys().filter(|path_id| !new.contains_key(path_id));
    let changed = new.keys().filter(|path_id| old.get(path_id) != new.get(path_id));
    let mut states = vec![old.clone()];
    for path_id in gone.chain(changed) {
        for mut state in states.clone() {
            match new.get(path_id) {
                Some(path) => state.insert(*path_id, path.clone()),
                None => state.remove(path_id),
            };
            states.push(state);
        }
    }
    states.split_off(1)
}

/// Tries `chosen` with every combination of one version from each source.
fn holds_in_every_state<'a>(
    sources: &[Vec<Vec<Candidate<'a>>>],
    chosen: &[Candidate<'a>],
    holds: &impl Fn(&[Candidate<'a>]) -> bool,
) -> bool {
    let Some((versions, others)) = sources.split_first() else { return holds(chosen) };
    versions.iter().all(|version| holds_in_every_state(others, &[chosen, version].concat(), holds))
}
