//! The counts that the engine keeps as things change. Their cost follows the neighbours and never the table.

use std::time::Duration;

use foldhash::HashMap;

use super::neighbors::Snapshot;
use super::{Reflector, Result, by_family, problems};
use crate::config::NeighborAddress;
use crate::control::view::{NeighborView, RefusalsView, ShardView, Summary};
use crate::filter::PeerId;
use crate::rib::WalkStats;
use crate::rib::query::{FamilyStats, Sending};
use crate::wire::{Family, PerFamily};

#[derive(Debug)]
pub struct Status {
    pub summary: Summary,
    pub neighbors: Vec<NeighborView>,
    pub shards: Vec<ShardView>,
    /// By I/O thread.
    pub io_busy: Vec<Duration>,
    pub bfd_busy: Duration,
    /// In the order of `Discard::ALL`.
    pub bfd_discarded: Vec<u64>,
    pub refusals: RefusalsView,
}

struct ShardReport {
    busy: Duration,
    stats: Vec<(Family, FamilyStats)>,
    sending: Vec<(PeerId, Family, Sending)>,
}

impl ShardReport {
    fn view(&self, shard: usize) -> ShardView {
        let sum = |count: &dyn Fn(&FamilyStats) -> u64| self.stats.iter().map(|(_, stats)| count(stats)).sum();
        let bucket = |(index, bound): (usize, &Duration)| (bound.as_secs_f64(), sum(&|it| it.walks.by_time[index]));
        ShardView {
            shard,
            routes: sum(&|stats| stats.routes as u64),
            paths: sum(&|stats| stats.paths as u64),
            rds: sum(&|stats| stats.rds as u64),
            attribute_sets: sum(&|stats| stats.attribute_sets as u64),
            backlog: self.sending.iter().map(|(.., sending)| sending.backlog as u64).sum(),
            busy_seconds: self.busy.as_secs_f64(),
            walks_running: sum(&|stats| stats.walks_running as u64),
            walks: sum(&|stats| stats.walks.walks),
            routes_visited: sum(&|stats| stats.walks.routes_visited),
            walk_seconds: self.stats.iter().map(|(_, stats)| stats.walks.time).sum::<Duration>().as_secs_f64(),
            walks_by_seconds: WalkStats::BOUNDS.iter().enumerate().map(bucket).collect(),
        }
    }
}

impl Reflector {
    fn shard_reports(&self) -> Result<Vec<ShardReport>> {
        Ok(self.engine.ask_shards(|thread| ShardReport {
            busy: thread.busy,
            stats: thread.shard.stats().collect(),
            sending: thread.shard.sending().collect(),
        })?)
    }

    pub fn shards(&self) -> Result<Vec<ShardView>> {
        Ok(self.shard_reports()?.iter().enumerate().map(|(shard, report)| report.view(shard)).collect())
    }

    /// With one neighbour, or all.
    pub fn status(&self, only: Option<NeighborAddress>) -> Result<Status> {
        let (snapshots, reports) = (self.ask_neighbors(only, Snapshot::of)?, self.shard_reports()?);
        let refusals = self.engine.refusals()?;
        let mut sending = HashMap::<PeerId, PerFamily<Sending>>::default();
        for &(peer, family, part) in reports.iter().flat_map(|report| &report.sending) {
            sending.entry(peer).or_default()[family] += part;
        }
        let view = |snapshot: Snapshot| {
            let sending = sending.remove(&snapshot.id).unwrap_or_default();
            snapshot.into_view(&sending, &refusals)
        };
        let neighbors: Vec<_> = snapshots.into_values().map(view).collect();
        let shown = self.configured_families();
        let total = |count: fn(&FamilyStats) -> usize| {
            let mut sums = PerFamily::<u64>::default();
            for (family, stats) in reports.iter().flat_map(|report| &report.stats) {
                sums[*family] += count(stats) as u64;
            }
            by_family(shown, |family| sums[family])
        };
        let (routes_by_family, paths_by_family) = (total(|stats| stats.routes), total(|stats| stats.paths));
        let config = self.engine.config();
        let summary = Summary {
            version: env!("CARGO_PKG_VERSION").to_owned(),
            asn: config.asn,
            router_id: config.router_id,
            cluster_id: config.cluster_id,
            uptime_seconds: self.age.started.elapsed().as_secs(),
            upgrades: self.age.upgrades,
            routes: routes_by_family.values().sum(),
            paths: paths_by_family.values().sum(),
            rejected_paths: total(|stats| stats.rejected).values().sum(),
            routes_by_family,
            paths_by_family,
            refused_connections: refusals.connections,
            established: neighbors.iter().filter(|neighbor| neighbor.session.is_some()).count(),
            neighbors: neighbors.iter().map(|neighbor| neighbor.brief.clone()).collect(),
        };
        let shards = reports.iter().enumerate().map(|(shard, report)| report.view(shard)).collect();
        let (bfd_busy, bfd_discarded) = self.engine.ask_bfd(|thread| (thread.busy, thread.discarded.to_vec()))?;
        Ok(Status {
            summary,
            neighbors,
            shards,
            io_busy: self.engine.ask_neighbors(|peers| peers.busy)?,
            bfd_busy,
            bfd_discarded,
            refusals: problems::view(refusals),
        })
    }

    /// Returns once every shard, every I/O thread and the BFD thread have answered.
    pub fn ping(&self) -> Result<()> {
        self.engine.ask_shards(|_| ())?;
        self.engine.ask_neighbors(|_| ())?;
        self.engine.ask_bfd(|_| ())?;
        Ok(())
    }
}
