//! What a run found. The field names are those of the JSON output.

use std::io;
use std::net::SocketAddr;

use serde::Serialize;

use super::bfd::BfdReport;
use super::chaos::ChaosReport;
use super::check::Tally;
use super::sessions::Member;
use super::shape::Shape;
use crate::lab::link::LinkError;

#[derive(Debug, thiserror::Error)]
pub enum Failure {
    #[error("{0}")]
    Io(#[from] io::Error),
    #[error("no reflector answers at {0}; start one with the configuration that --print-config gives")]
    NoReflector(SocketAddr),
    #[error("PE {} got no session: {cause}; --print-config shows the neighbours that the reflector needs", pe + 1)]
    NoSession { pe: usize, cause: String },
    #[error("BFD of PE {} did not come up; --print-config with --bfd shows what the reflector needs", pe + 1)]
    NoBfd { pe: usize },
    #[error("the session of PE {} ended: {cause}", pe + 1)]
    SessionLost { pe: usize, cause: LinkError },
    #[error("the reflector does not offer {0}")]
    NotOffered(&'static str),
    #[error("reflector {}: {cause}", member.number())]
    AtMember { member: Member, cause: Box<Failure> },
    /// A route is missing, unwanted or wrong, or a promise of the run was broken in another way.
    #[error("{0}")]
    Incorrect(String),
}

#[derive(Debug, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct Report {
    pub workload: String,
    pub shape: Shape,
    pub routes: usize,
    /// Two for a redundant pair.
    pub reflectors: usize,
    /// From the first connection until every session was up.
    pub connect_seconds: Option<f64>,
    /// The table load first, then the scenarios.
    pub measurements: Vec<Measurement>,
    /// Scenarios that this reflector or workload does not allow, each with the reason.
    pub skipped: Vec<String>,
    pub chaos: Option<ChaosReport>,
    pub bfd: Option<BfdReport>,
    /// Why the run failed, if it did.
    pub error: Option<String>,
}

impl Report {
    pub fn new(workload: String, shape: Shape, reflectors: usize) -> Self {
        let routes = shape.routes();
        Self {
            workload,
            shape,
            routes,
            reflectors,
            connect_seconds: None,
            measurements: Vec::new(),
            skipped: Vec::new(),
            chaos: None,
            bfd: None,
            error: None,
        }
    }
}

/// One change, from its first byte until every PE is exact again. Of several runs it is the median one.
#[derive(Clone, Debug, Default, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct Measurement {
    pub name: &'static str,
    pub seconds: f64,
    /// The seconds of every run, in order.
    pub runs: Vec<f64>,
    /// The routes that PEs had to gain, lose or replace.
    pub deliveries: usize,
    pub deliveries_per_second: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub routes_per_second: Option<f64>,
    /// `needless` and `echoed` are summed over all runs.
    #[serde(flatten)]
    pub tally: Tally,
    pub routes_per_update: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub latency: Option<Latency>,
    pub generator_cpu_seconds: f64,
    /// Of a pair, the sum.
    pub reflector_cpu_seconds: Option<f64>,
    /// Of a pair, the larger, as for the peak.
    pub reflector_rss_bytes: Option<u64>,
    /// Since the reflector started, up to the end of the last run.
    pub reflector_peak_rss_bytes: Option<u64>,
}

/// What happened while the sessions were kept up after the report.
#[derive(Clone, Copy, Debug, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct Kept {
    pub seconds: f64,
    /// Of any family, and End-of-RIB too.
    pub updates: usize,
    /// Those that PEs had yet to gain, lose or replace at the end.
    pub inexact_routes: usize,
}

/// The way of single routes from one PE to another.
#[derive(Clone, Copy, Debug, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct Latency {
    pub samples: u64,
    pub p50_seconds: f64,
    pub p99_seconds: f64,
    pub max_seconds: f64,
}

impl Measurement {
    /// Fills in the fields that follow from the others.
    pub(super) fn with_rates(self) -> Self {
        let routes = self.tally.announced + self.tally.withdrawn;
        Self {
            runs: vec![self.seconds],
            deliveries_per_second: self.deliveries as f64 / self.seconds.max(f64::EPSILON),
            routes_per_update: routes as f64 / self.tally.updates.max(1) as f64,
            ..self
        }
    }

    /// This step and the next, as one.
    pub(super) fn then(self, next: Self) -> Self {
        Self {
            seconds: self.seconds + next.seconds,
            deliveries: self.deliveries + next.deliveries,
            tally: Tally {
                updates: self.tally.updates + next.tally.updates,
                announced: self.tally.announced + next.tally.announced,
                withdrawn: self.tally.withdrawn + next.tally.withdrawn,
                needless: self.tally.needless + next.tally.needless,
                echoed: self.tally.echoed + next.tally.echoed,
            },
            generator_cpu_seconds: self.generator_cpu_seconds + next.generator_cpu_seconds,
            reflector_cpu_seconds: next
                .reflector_cpu_seconds
                .map(|cpu| cpu + self.reflector_cpu_seconds.unwrap_or(0.0)),
            ..next
        }
        .with_rates()
    }

    /// The median of the runs of each name, in the order in which the names first appear.
    pub(super) fn medians(mut all: Vec<Self>) -> Vec<Self> {
        let mut medians = Vec::new();
        while let Some(name) = all.first().map(|run| run.name) {
            let mut same: Vec<_> = all.extract_if(.., |run| run.name == name).collect();
            let runs = same.iter().map(|run| run.seconds).collect();
            let reflector_peak_rss_bytes = same.iter().filter_map(|run| run.reflector_peak_rss_bytes).max();
            let needless = same.iter().map(|run| run.tally.needless).sum();
            let echoed = same.iter().map(|run| run.tally.echoed).sum();
            same.sort_by(|a, b| a.seconds.total_cmp(&b.seconds));
            let median = same.swap_remove(same.len() / 2);
            let tally = Tally { needless, echoed, ..median.tally };
            medians.push(Self { runs, reflector_peak_rss_bytes, tally, ..median });
        }
        medians
    }
}
