//! Why a neighbour is sent a route, or is not.

use serde::{Deserialize, Serialize};

use super::{RouteName, RouteView};
use crate::config::NeighborAddress;
use crate::rib::query::Step;
use crate::wire::RouteDistinguisher;

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Explanation {
    pub neighbor: NeighborAddress,
    pub rd: Option<RouteDistinguisher>,
    pub route: RouteName,
    /// Some path is sent.
    pub sent: bool,
    /// Of every route that has the name, each route's best first.
    pub paths: Vec<ExplainedPath>,
    pub notes: Vec<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct ExplainedPath {
    pub path: RouteView,
    /// Where it lost, or for the best path where its last rival did. `None` for an only path.
    pub step: Option<Step>,
    pub ranking: String,
    pub sent: bool,
    pub reason: Reason,
    pub why: String,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Reason {
    Unfiltered,
    DefaultMembership,
    Membership,
    LegacyRoute,
    CoveringOrf,
    NoSession,
    FamilyNotNegotiated,
    FamilyHeld,
    Outranked,
    OwnRoute,
    RouteFilter,
    NoAdvertise,
    NoExport,
    BetweenNonClients,
    LongLivedStale,
    Ipv6NextHop,
    Bound,
    RdOrf,
    PrefixOrf,
    NotLongest,
    NotAsked,
    TooBig,
    TooManyLabels,
    NotPulled,
    NoPolicy,
}
