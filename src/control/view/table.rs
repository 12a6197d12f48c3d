//! The table seen by RT, RD, shard and structure.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::config::NeighborAddress;
use crate::wire::{Family, RouteDistinguisher, RouteTarget};

pub type ByFamily<T> = BTreeMap<Family, T>;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct RtView {
    pub rt: RouteTarget,
    pub paths: u64,
    /// The paths gained in the time asked for, as far as the history has them. `None` if it is switched off.
    #[serde(default)]
    pub change: Option<i64>,
    /// The history has lost some of the changes.
    #[serde(default)]
    pub change_is_partial: bool,
    pub paths_by_family: ByFamily<u64>,
    pub interested: Vec<NeighborAddress>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct RdView {
    pub rd: RouteDistinguisher,
    /// Its home, which has all its routes unless it is spread.
    pub shard: usize,
    #[serde(default)]
    pub spread: bool,
    pub paths: u64,
    #[serde(default)]
    pub change: Option<i64>,
    /// The history has lost some of the changes.
    #[serde(default)]
    pub change_is_partial: bool,
    pub paths_by_family: ByFamily<u64>,
    pub sources: Vec<NeighborAddress>,
    pub interested: Vec<NeighborAddress>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct ShardView {
    pub shard: usize,
    pub routes: u64,
    pub paths: u64,
    /// An RD counts once for each family that has it, and in each shard that has a part of it.
    pub rds: u64,
    pub attribute_sets: u64,
    pub backlog: u64,
    pub busy_seconds: f64,
    pub walks_running: u64,
    /// This and the rest are of finished walks.
    pub walks: u64,
    pub routes_visited: u64,
    pub walk_seconds: f64,
    /// Pairs of a bound in seconds and the walks that took at most that, and more than the bound before.
    pub walks_by_seconds: Vec<(f64, u64)>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct MemoryView {
    pub structures: Vec<StructureView>,
    pub accounted_bytes: u64,
    pub resident_bytes: Option<u64>,
    pub paths: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct StructureView {
    pub structure: String,
    pub bytes: u64,
}
