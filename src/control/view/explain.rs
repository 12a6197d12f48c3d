//! Why a neighbour is sent a route, or is not.

use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Attributes, RouteName, RouteView};
use crate::config::NeighborAddress;
use crate::policy::Term;
use crate::rib::query::{Passage, Step};
use crate::wire::{RouteDistinguisher, StoredAttributes};

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Explanation {
    pub neighbor: NeighborAddress,
    pub rd: Option<RouteDistinguisher>,
    pub route: RouteName,
    /// `route` is a host, and the paths are of the routes that cover it best.
    #[serde(default)]
    pub longest_match: bool,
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
    /// Its way through its source's import policy.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub import: Option<PassageView>,
    /// That through the neighbour's export policy, if it comes so far.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub export: Option<PassageView>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PassageView {
    pub policies: Vec<String>,
    /// In order, with the deciding one last.
    pub matched: Vec<MatchedTerm>,
    pub accepted: bool,
    pub before: Attributes,
    /// `None` if the path is rejected, or stays as it is.
    pub after: Option<Attributes>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct MatchedTerm {
    pub policy: String,
    pub term: usize,
    pub then: String,
}

impl PassageView {
    pub fn of(Passage { chain, decision, before, after }: &Passage) -> Self {
        let matched = decision.matched().map(|position| &chain.terms()[position]);
        let named = |term: &Arc<Term>| MatchedTerm {
            policy: term.policy.clone(),
            term: term.number,
            then: term.then.name().to_owned(),
        };
        let in_words = |stored: &Vec<u8>| Attributes::of(StoredAttributes::new(stored));
        Self {
            policies: chain.names().to_vec(),
            matched: matched.map(named).collect(),
            accepted: !decision.is_rejected(),
            before: in_words(before),
            after: after.as_ref().map(in_words),
        }
    }
}

impl fmt::Display for MatchedTerm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "policy {}, term {}", self.policy, self.term)
    }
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
    ImportPolicy,
    ExportPolicy,
}
