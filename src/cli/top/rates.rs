//! Rates, from the counters of two moments.

use std::collections::VecDeque;
use std::time::Instant;

use foldhash::HashMap;

use crate::control::view::{Activity, Traffic};

/// More than the widest sparkline shows.
const SAMPLES: usize = 256;

/// What passed in each second.
pub type Rate = Traffic;

/// All neighbours together, at one look.
#[derive(Clone, Copy)]
pub struct Sample {
    pub rate: Rate,
    pub backlog: u64,
}

pub struct Rates {
    pub activity: Activity,
    taken: Instant,
    /// In the order of the summary's neighbours.
    pub neighbors: Vec<Rate>,
    /// The latest last.
    pub samples: VecDeque<Sample>,
    /// The part of the time that each has worked.
    pub shards: Vec<f64>,
    pub io_threads: Vec<f64>,
}

impl Rates {
    pub fn new(activity: Activity, taken: Instant) -> Self {
        Self {
            neighbors: vec![Rate::default(); activity.traffic.len()],
            samples: VecDeque::new(),
            shards: vec![0.0; activity.shards.len()],
            io_threads: vec![0.0; activity.io_busy_seconds.len()],
            activity,
            taken,
        }
    }

    /// A counter that has gone back, as after a restart, gives no rate.
    pub fn take(&mut self, new: Activity, taken: Instant) {
        let (old, seconds) = (&self.activity, taken.duration_since(self.taken).as_secs_f64().max(1e-3));
        let before: HashMap<_, _> =
            old.summary.neighbors.iter().map(|it| it.neighbor_address).zip(&old.traffic).collect();
        let per_second = |now: u64, before: u64| (now.saturating_sub(before) as f64 / seconds).round() as u64;
        let rates = new.summary.neighbors.iter().zip(&new.traffic).map(|(neighbor, now)| {
            let before = before.get(&neighbor.neighbor_address).map_or(Traffic::default(), |before| **before);
            Rate {
                updates_received: per_second(now.updates_received, before.updates_received),
                bytes_received: per_second(now.bytes_received, before.bytes_received),
                bytes_sent: per_second(now.bytes_sent, before.bytes_sent),
            }
        });
        self.neighbors = rates.collect();
        let busy = |activity: &Activity| activity.shards.iter().map(|shard| shard.busy_seconds).collect::<Vec<_>>();
        self.shards = loads(&busy(old), &busy(&new), seconds);
        self.io_threads = loads(&old.io_busy_seconds, &new.io_busy_seconds, seconds);
        let sum = |count: fn(&Rate) -> u64| self.neighbors.iter().map(count).sum();
        let rate = Rate {
            updates_received: sum(|rate| rate.updates_received),
            bytes_received: sum(|rate| rate.bytes_received),
            bytes_sent: sum(|rate| rate.bytes_sent),
        };
        if self.samples.len() == SAMPLES {
            self.samples.pop_front();
        }
        self.samples.push_back(Sample { rate, backlog: new.summary.neighbors.iter().map(|it| it.backlog).sum() });
        (self.activity, self.taken) = (new, taken);
    }
}

fn loads(before: &[f64], now: &[f64], seconds: f64) -> Vec<f64> {
    let load = |(thread, now): (usize, &f64)| before.get(thread).map_or(0.0, |before| (now - before) / seconds);
    now.iter().enumerate().map(load).map(|load| load.clamp(0.0, 1.0)).collect()
}
