//! The largest RTs and RDs, and the memory by structure.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::hash::Hash;
use std::str::FromStr;

use foldhash::HashMap;

use super::history::Growth;
use super::{Reflector, Result, by_family};
use crate::config::NeighborAddress;
use crate::control::http::ApiError;
use crate::control::view::{MemoryView, RdView, RtView, Since, StructureView, TopRequest};
use crate::filter::PeerId;
use crate::rib::Shard;
use crate::rib::query::{Measuring, Page, Structure, Survey};
use crate::wire::{Family, FamilySet, ParseError, PerFamily, RouteTarget};

pub const MAX_TOP: usize = 10_000;

pub fn checked_top(name: &str, count: usize) -> Result<usize> {
    if !(1..=MAX_TOP).contains(&count) {
        return Err(ApiError::bad_request(format!("{name} must be at least 1 and at most {MAX_TOP}")));
    }
    Ok(count)
}

/// Growth and paths, the largest first.
type Size = Reverse<(i64, u64)>;

/// The keys with the most paths so far, or the most growth; of equal ones, the lowest.
struct Largest<K> {
    most: usize,
    only: Option<K>,
    growth: HashMap<K, Growth>,
    /// Those that are listed even without paths, and have not been offered.
    absent: BTreeSet<K>,
    by_growth: bool,
    kept: BTreeMap<(Size, K), PerFamily<u64>>,
}

impl<K: Copy + Ord + Hash + FromStr<Err = ParseError>> Largest<K> {
    fn new(request: &TopRequest, growth: impl FnOnce(Since) -> Result<HashMap<K, Growth>>) -> Result<Self> {
        let most = checked_top("top", request.top)?;
        let only = request.only.as_deref().map(str::parse).transpose().map_err(ApiError::bad_request)?;
        let growth = growth(request.since.unwrap_or(Since::AN_HOUR))?;
        let shrunk = growth.iter().filter(|(_, growth)| request.growing && growth.paths < 0).map(|(key, _)| *key);
        let absent = shrunk.chain(only).collect();
        Ok(Self { most, only, growth, absent, by_growth: request.growing, kept: BTreeMap::new() })
    }

    fn change(&self, key: K) -> Growth {
        self.growth.get(&key).copied().unwrap_or_default()
    }

    fn offer_absent(&mut self) {
        for key in std::mem::take(&mut self.absent) {
            self.offer(key, PerFamily::default());
        }
    }

    fn offer(&mut self, key: K, paths: PerFamily<u64>) {
        if self.only.is_some_and(|only| only != key) {
            return;
        }
        self.absent.remove(&key);
        let growth = if self.by_growth { self.change(key).paths } else { 0 };
        self.kept.insert((Reverse((growth, paths.iter().map(|(_, paths)| paths).sum())), key), paths);
        if self.kept.len() > self.most {
            self.kept.pop_last();
        }
    }

    /// Each with its paths in all, and its change.
    fn rows(&self) -> impl Iterator<Item = (K, PerFamily<u64>, u64, Growth)> {
        self.kept.iter().map(|(&(Reverse((_, total)), key), paths)| (key, *paths, total, self.change(key)))
    }
}

fn addresses(peers: &BTreeSet<PeerId>, known: &BTreeMap<PeerId, NeighborAddress>) -> Vec<NeighborAddress> {
    let mut addresses: Vec<_> = peers.iter().filter_map(|peer| known.get(peer)).copied().collect();
    addresses.sort_unstable();
    addresses
}

impl Reflector {
    /// The rows of one shard and family. The shard is asked for a page when the last one is used up.
    fn census<Row: Send + 'static>(
        &self,
        (shard, family): (usize, Family),
        count: fn(&Shard, Family, u64) -> Page<Row>,
    ) -> impl Iterator<Item = Result<Row>> {
        let (mut rows, mut next) = (Vec::new().into_iter(), Some(0));
        std::iter::from_fn(move || {
            while rows.len() == 0 {
                let from = next.take()?;
                match self.engine.ask_rib(shard, move |rib| count(rib, family, from)) {
                    Ok(page) => (rows, next) = (page.rows.into_iter(), page.next),
                    Err(stopped) => return Some(Err(stopped.into())),
                }
            }
            rows.next().map(Ok)
        })
    }

    fn parts(&self, families: FamilySet) -> Result<impl Iterator<Item = (usize, Family)>> {
        let used =
            self.engine.ask_shards(|thread| thread.shard.stats().map(|(family, _)| family).collect::<FamilySet>())?;
        let of_shard =
            move |(shard, used): (usize, FamilySet)| (used & families).iter().map(move |family| (shard, family));
        Ok(used.into_iter().enumerate().flat_map(of_shard))
    }

    /// An RT's paths lie in every shard, so the shards' ordered counts are merged.
    pub fn rts(&self, request: &TopRequest) -> Result<Vec<RtView>> {
        if request.growing {
            self.require_history()?;
        }
        let mut largest = Largest::new(request, |since| self.growth_of_rts(since))?;
        let mut parts: Vec<_> = self
            .parts(FamilySet::SELECTED_BY_TARGET)?
            .map(|part| (part.1, self.census(part, Shard::count_targets)))
            .collect();
        let mut heads = BTreeMap::<RouteTarget, Vec<(usize, u64)>>::new();
        let mut due: Vec<_> = (0..parts.len()).collect();
        loop {
            for part in due {
                if let Some((target, paths)) = parts[part].1.next().transpose()? {
                    heads.entry(target).or_default().push((part, paths));
                }
            }
            let Some((target, counts)) = heads.pop_first() else { break };
            let mut paths = PerFamily::default();
            for (part, count) in counts.iter() {
                paths[parts[*part].0] += count;
            }
            largest.offer(target, paths);
            due = counts.into_iter().map(|(part, _)| part).collect();
        }
        largest.offer_absent();
        let known = self.addresses()?;
        let view = |(rt, paths, total, change): (RouteTarget, PerFamily<u64>, u64, Growth)| {
            let families =
                FamilySet::SELECTED_BY_TARGET.iter().filter(|family| total == 0 || paths[*family] > 0).collect();
            // Every shard has every peer's selectors.
            let interested = addresses(&self.engine.ask_rib(0, move |rib| rib.interested_in(rt, families))?, &known);
            Ok(RtView {
                rt,
                paths: total,
                change: self.has_history().then_some(change.paths),
                change_is_partial: change.is_partial,
                paths_by_family: by_family(FamilySet::EMPTY, |family| paths[family]),
                interested,
            })
        };
        largest.rows().map(view).collect()
    }

    pub fn rds(&self, request: &TopRequest) -> Result<Vec<RdView>> {
        if request.growing {
            self.require_history()?;
        }
        let mut largest = Largest::new(request, |since| self.growth_of_rds(since))?;
        let mut spread: BTreeMap<_, PerFamily<u64>> =
            self.engine.spread_rds()?.into_iter().map(|rd| (rd, PerFamily::default())).collect();
        for part @ (shard, _) in self.parts(FamilySet::WITH_RD)? {
            for row in self.census(part, Shard::count_rds) {
                let (rd, paths) = row?;
                match spread.get_mut(&rd) {
                    Some(sum) => *sum = PerFamily::from_fn(|family| sum[family] + paths[family]),
                    None if shard == self.engine.home_of(rd) => largest.offer(rd, paths),
                    // It has been spread just now.
                    None => {}
                }
            }
        }
        for (rd, paths) in spread.iter().filter(|(_, paths)| **paths != PerFamily::default()) {
            largest.offer(*rd, *paths);
        }
        largest.offer_absent();
        let (known, mut views) = (self.addresses()?, Vec::new());
        for (rd, paths, total, change) in largest.rows() {
            let (shard, spread) = (self.engine.home_of(rd), spread.contains_key(&rd));
            let (mut sources, mut interested) = (BTreeSet::new(), BTreeSet::new());
            for shard in if spread { self.engine.shards() } else { shard..shard + 1 } {
                let survey = self.engine.complete(shard, Survey::new(rd))?;
                sources.extend(survey.sources);
                interested.extend(survey.interested);
            }
            let [sources, interested] = [sources, interested].map(|peers| addresses(&peers, &known));
            let paths_by_family = by_family(FamilySet::EMPTY, |family| paths[family]);
            views.push(RdView {
                rd,
                shard,
                spread,
                paths: total,
                change: self.has_history().then_some(change.paths),
                change_is_partial: change.is_partial,
                paths_by_family,
                sources,
                interested,
            });
        }
        Ok(views)
    }

    fn memory_of_neighbors(&self) -> Result<[(&'static str, usize); 2]> {
        let octets = self.ask_neighbors(None, |peer| (peer.requests.memory(), peer.in_flight))?;
        let queues = octets.values().map(|it| it.1).sum::<usize>() + self.engine.output_memory();
        Ok([("filters", octets.values().map(|it| it.0).sum()), ("queues", queues)])
    }

    pub fn memory(&self) -> Result<MemoryView> {
        let mut sums = BTreeMap::<Structure, usize>::new();
        for shard in self.engine.shards() {
            for (structure, octets) in self.engine.complete(shard, Measuring::default())?.octets {
                *sums.entry(structure).or_default() += octets;
            }
        }
        let of_shards = sums.into_iter().map(|(structure, octets)| (structure.name(), octets));
        let structures: Vec<_> = (of_shards.chain(self.memory_of_neighbors()?))
            .map(|(name, octets)| StructureView { structure: name.to_owned(), bytes: octets as u64 })
            .collect();
        Ok(MemoryView {
            accounted_bytes: structures.iter().map(|view| view.bytes).sum(),
            structures,
            resident_bytes: resident_bytes(),
            paths: self.count_routes(&Default::default())?.paths,
        })
    }
}

pub fn resident_bytes() -> Option<u64> {
    let status = std::fs::read_to_string("/proc/self/status").ok()?;
    let kibibytes = status.lines().find_map(|line| line.strip_prefix("VmRSS:"))?.trim().strip_suffix(" kB")?;
    Some(kibibytes.parse::<u64>().ok()? * 1024)
}
