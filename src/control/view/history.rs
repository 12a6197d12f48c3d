//! What has happened, and what is asked about it.

use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::{Attributes, NeighborName, RouteView, Subject};
use crate::config::NeighborAddress;
use crate::history::{Cause, Timestamp};
use crate::wire::names::serde_as_text;
use crate::wire::{Family, ParseError, RouteDistinguisher, RouteTarget};

/// Where a look back begins.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Since {
    Ago(Duration),
    Time(Timestamp),
}

impl Since {
    pub const AN_HOUR: Self = Self::Ago(Duration::from_secs(3600));

    pub fn time(self) -> Timestamp {
        match self {
            Self::Ago(time) => Timestamp::now().earlier_by(time),
            Self::Time(time) => time,
        }
    }
}

impl FromStr for Since {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let time = text.trim();
        let mut spellings = ["", ":00", " 00:00:00"].into_iter().map(|rest| format!("{time}{rest}"));
        let time_of_day = spellings.find_map(|time| humantime::parse_rfc3339_weak(&time).ok());
        (humantime::parse_duration(time).ok().map(Self::Ago))
            .or(time_of_day.map(|time| Self::Time(time.into())))
            .ok_or_else(|| {
                ParseError::new(text, "a time", "write how long ago, as in 12h, or UTC, as in 2026-01-31T22:00")
            })
    }
}

impl fmt::Display for Since {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Ago(time) => humantime::format_duration(*time).fmt(f),
            Self::Time(time) => time.fmt(f),
        }
    }
}

serde_as_text!(Since);

#[derive(Clone, Debug, Serialize, Deserialize, clap::Args)]
#[serde(deny_unknown_fields, default)]
pub struct HistoryRequest {
    /// A prefix, a MAC address, an RD, a neighbour, or a host that routes cover [default: everything]
    pub subject: Option<Subject>,
    /// From this long ago, as in 12h, or from this time in UTC [default: all that is kept]
    #[arg(long, value_name = "TIME")]
    pub since: Option<Since>,
    /// Up to this long ago, or to this time [default: now]
    #[arg(long, value_name = "TIME")]
    pub until: Option<Since>,
    /// This neighbour's routes, sessions and filters
    #[arg(short, long, value_name = "ADDRESS")]
    pub neighbor: Option<NeighborName>,
    /// Routes of this family
    #[arg(long)]
    pub family: Option<Family>,
    /// Routes under this route distinguisher
    #[arg(long)]
    pub rd: Option<RouteDistinguisher>,
    /// Routes that had or got this route target, and the filter changes that name it
    #[arg(long)]
    pub rt: Option<RouteTarget>,
    /// How many of the newest changes
    #[arg(long, value_name = "COUNT", default_value_t = Self::default().last)]
    pub last: usize,
}

impl Default for HistoryRequest {
    fn default() -> Self {
        Self { subject: None, since: None, until: None, neighbor: None, family: None, rd: None, rt: None, last: 100 }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize, clap::Args)]
#[serde(deny_unknown_fields, default)]
pub struct FlapRequest {
    /// How many paths
    #[arg(long, value_name = "COUNT", default_value_t = Self::default().top)]
    pub top: usize,
    /// From this long ago, or from this time in UTC
    #[arg(long, value_name = "TIME", default_value_t = Self::default().since)]
    pub since: Since,
}

impl Default for FlapRequest {
    fn default() -> Self {
        Self { top: 20, since: Since::AN_HOUR }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum ChangeKind {
    Announced,
    Changed,
    Withdrawn,
    /// The path is the same, and has become the best or ceased to be.
    Ranked,
    Session,
    Filter,
    /// The first line of a watch.
    Watching,
    Missed,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct ChangeView {
    /// RFC 3339.
    pub time: String,
    pub kind: ChangeKind,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub neighbor: Option<NeighborAddress>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub cause: Option<Cause>,
    /// As it is after the change, or was before its withdrawal.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub path: Option<RouteView>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub before: Option<EarlierPath>,
    /// Only if the route has another best path than before, or none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub best: Option<BestMove>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub message: Option<String>,
    /// Changes, or in a watch of what is sent, UPDATEs.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub missed: Option<u64>,
}

impl ChangeView {
    pub fn new(time: Timestamp, kind: ChangeKind, neighbor: Option<NeighborAddress>) -> Self {
        let (cause, path, before, best, message, missed) = Default::default();
        Self { time: time.to_string(), kind, neighbor, cause, path, before, best, message, missed }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct EarlierPath {
    pub labels: Vec<u32>,
    pub rejected: bool,
    pub attributes: Attributes,
}

/// The sources of the two paths.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct BestMove {
    pub before: Option<IpAddr>,
    pub after: Option<IpAddr>,
}

/// How far back the answer reaches.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Reach {
    pub since: String,
    /// The neighbours whose older changes have given way, each with the time after which none has.
    pub shortened: Vec<(NeighborAddress, String)>,
    /// The paths of first tables that were not recorded, since the start.
    pub unrecorded_paths: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct HistoryView {
    /// Oldest first.
    pub changes: Vec<ChangeView>,
    /// Those that match, and are older than these.
    pub earlier: u64,
    /// How the subject was understood, where that may surprise.
    pub note: Option<String>,
    pub reach: Reach,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct FlapView {
    pub family: Family,
    pub rd: Option<RouteDistinguisher>,
    pub route: String,
    pub neighbor: NeighborAddress,
    pub path_id: u32,
    pub withdrawals: u64,
    pub changes: u64,
    pub last: String,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Flaps {
    pub paths: Vec<FlapView>,
    /// The neighbours whose sessions have ended, with how often, most first.
    pub sessions: Vec<(NeighborAddress, u64)>,
    pub reach: Reach,
}
