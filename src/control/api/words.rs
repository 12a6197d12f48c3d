//! The RIB's verdicts and steps, as an operator is told them. Nothing here decides anything.

use std::fmt::Display;

use crate::control::view::Reason;
use crate::filter::{Bar, Blanket, RouteName, Selection};
use crate::rib::query::{Grant, Outcome, Step, Withheld};
use crate::wire::{CoveringOrf, Family, RdOrf, RouteTarget};

/// The items of a list that one sentence names.
const NAMED: usize = 4;

/// What the neighbour's own thread knows, which names the cause of a verdict.
#[derive(Clone, Debug, Default)]
pub struct Background {
    /// Why it is sent nothing of the family at present.
    pub hindrance: Option<(Reason, String)>,
    /// The ways in which it asks for the family's routes.
    pub has_rtc: bool,
    pub has_legacy: bool,
    pub has_pulls: bool,
    /// The RD-ORF entries that name the route's RD.
    pub rd_orfs: Vec<RdOrf>,
    /// For some RTs, a route-filter route that has it.
    pub route_filters: Vec<(RouteTarget, RouteName)>,
}

fn some<T: Display>(items: &[T], separator: &str) -> String {
    let named: Vec<_> = items.iter().take(NAMED).map(ToString::to_string).collect();
    match items.len() - named.len() {
        0 => named.join(separator),
        more => format!("{} and {more} more", named.join(separator)),
    }
}

pub fn ranking(is_best: bool, step: Option<Step>) -> String {
    let Some(step) = step else { return "The only path".to_owned() };
    let criterion = match step {
        Step::NotRejected => "a path that its import policy accepts first",
        Step::NotRouteFilter => "an ordinary route before a route-filter route",
        Step::NotLongLivedStale => "a path without LLGR_STALE first",
        Step::NotLost => "a path whose source has not gone silent first",
        Step::NotShuttingDown => "a path without GRACEFUL_SHUTDOWN first",
        Step::StickyMac => "a sticky MAC first",
        Step::MacSequence => "the highest MAC mobility sequence",
        Step::LocalPref => "the highest LOCAL_PREF",
        Step::Aigp => "the lowest AIGP metric",
        Step::AsPathLength => "the shortest AS_PATH",
        Step::Origin => "the lowest ORIGIN",
        Step::Med => "the lowest MED within a neighbouring AS",
        Step::External => "eBGP before iBGP",
        Step::RouterId => "the lowest router id or ORIGINATOR_ID",
        Step::ClusterListLength => "the shortest CLUSTER_LIST",
        Step::PeerAddress => "the lowest neighbour address",
        Step::PathId => "the lowest path id",
    };
    format!("{} at the step: {criterion}", if is_best { "Best, and won" } else { "Lost" })
}

impl Background {
    /// `targets` are the path's.
    pub fn why(&self, outcome: &Outcome, family: Family, targets: &[RouteTarget]) -> (Reason, String) {
        match (outcome, &self.hindrance) {
            (Outcome::Sent(grant, pulls), _) => self.granted(grant, family, pulls),
            (Outcome::NoReceiver | Outcome::Withheld(Withheld::NotAsked, _), Some(hindrance)) => hindrance.clone(),
            (Outcome::NoReceiver, None) => (Reason::FamilyHeld, format!("the session has not begun to send {family}")),
            (Outcome::Outranked(1), _) => (Reason::Outranked, "the neighbour is offered only the best path".into()),
            (Outcome::Outranked(paths), _) => (
                Reason::Outranked,
                format!("the neighbour is offered only the best {paths} paths with different next hops"),
            ),
            (Outcome::Withheld(cause, covered), _) => self.withheld(*cause, covered, targets),
        }
    }

    fn granted(&self, grant: &Grant, family: Family, pulls: &[CoveringOrf]) -> (Reason, String) {
        let pulled = format!("its CP-ORF pulls it ({}), so it gains {}", some(pulls, "; "), some(&grant.imports, " "));
        let (reason, selected) = match grant.selection {
            None => return (Reason::CoveringOrf, pulled),
            Some(Selection::Blanket(_)) if !family.is_selected_by_target() => {
                (Reason::Unfiltered, format!("RTs do not select {family} routes, so the neighbour takes all"))
            }
            Some(Selection::Legacy(RouteTarget::IPV6_SPECIFIC)) => {
                (Reason::Unfiltered, "it has an IPv6-specific RT, which no membership can ask for".into())
            }
            Some(Selection::Blanket(Blanket::Unfiltered)) => {
                (Reason::Unfiltered, "the neighbour uses no RT Constraint or other way to ask, so takes all".into())
            }
            Some(Selection::Blanket(Blanket::DefaultMembership)) => {
                (Reason::DefaultMembership, "the neighbour's default membership selects every route".into())
            }
            Some(Selection::Membership(prefix)) => {
                (Reason::Membership, format!("the neighbour's membership {prefix} selects it"))
            }
            Some(Selection::Legacy(target)) => {
                let route = self.route_filters.iter().find(|(own, _)| *own == target);
                let name = route.map(|(_, name)| format!(" {name}")).unwrap_or_default();
                (Reason::LegacyRoute, format!("the neighbour's route-filter route{name} asks for {target}"))
            }
        };
        (reason, if pulls.is_empty() { selected } else { format!("{selected}, and {pulled}") })
    }

    fn withheld(&self, cause: Withheld, covered: &[CoveringOrf], targets: &[RouteTarget]) -> (Reason, String) {
        let (reason, words) = match cause {
            Withheld::OwnRoute => (Reason::OwnRoute, "a path is not sent back to the neighbour that it came from"),
            Withheld::ImportPolicy => (Reason::ImportPolicy, "its source's import policy rejects it"),
            Withheld::ExportPolicy => (Reason::ExportPolicy, "the neighbour's export policy rejects it"),
            Withheld::RouteFilter => (Reason::RouteFilter, "it is a route-filter route, which is never reflected"),
            Withheld::NoAdvertise => (Reason::NoAdvertise, "it has the community NO_ADVERTISE"),
            Withheld::NoExport => (Reason::NoExport, "it is marked NO_EXPORT, and the neighbour is in another AS"),
            Withheld::BetweenNonClients => {
                (Reason::BetweenNonClients, "a path from a non-client is not reflected to a non-client (RFC 4456)")
            }
            Withheld::LongLivedStale => {
                (Reason::LongLivedStale, "it is marked LLGR_STALE, and the neighbour did not offer long-lived restart")
            }
            Withheld::Ipv6NextHop => {
                (Reason::Ipv6NextHop, "its next hop is IPv6, and the neighbour did not offer to take that (RFC 8950)")
            }
            Withheld::TooManyLabels => {
                (Reason::TooManyLabels, "it has more labels than the neighbour offered to take (RFC 8277)")
            }
            Withheld::NotPulled => {
                (Reason::NotPulled, "a MAC route of length 0 goes only to neighbours that pull it by CP-ORF")
            }
            Withheld::TooBig => (Reason::TooBig, "it does not fit the largest message that the neighbour takes"),
            Withheld::Barred(Bar::Bound) => {
                (Reason::Bound, "none of its RTs is within the `route-targets` configured for the neighbour")
            }
            Withheld::Barred(Bar::PrefixOrf(None)) => {
                (Reason::PrefixOrf, "the neighbour has a prefix ORF, and no entry of it matches")
            }
            Withheld::Barred(Bar::PrefixOrf(Some(entry))) => {
                return (Reason::PrefixOrf, format!("the neighbour's prefix ORF denies it ({entry})"));
            }
            Withheld::Barred(Bar::RdOrf) if self.rd_orfs.is_empty() => {
                (Reason::RdOrf, "the neighbour's RD-ORF denies it, until a refresh puts its removal into effect")
            }
            Withheld::Barred(Bar::RdOrf) => {
                return (Reason::RdOrf, format!("the neighbour's RD-ORF denies it ({})", some(&self.rd_orfs, "; ")));
            }
            Withheld::NotAsked if !covered.is_empty() => {
                let entries = some(covered, "; ");
                return (Reason::NotLongest, format!("it is not the longest cover for the CP-ORF ({entries})"));
            }
            Withheld::NotAsked => return (Reason::NotAsked, self.not_asked(targets)),
        };
        (reason, words.to_owned())
    }

    fn not_asked(&self, targets: &[RouteTarget]) -> String {
        let ways = [(self.has_rtc, "membership"), (self.has_legacy, "route-filter route"), (self.has_pulls, "CP-ORF")];
        let ways: Vec<_> = ways.into_iter().filter_map(|(is_used, way)| is_used.then_some(way)).collect();
        match (targets, ways.is_empty()) {
            (_, true) => "the neighbour's filter is not yet applied".to_owned(),
            ([], _) => "it has no RT, and the neighbour asks for routes by RT".to_owned(),
            _ => format!("no {} of the neighbour asks for it under {}", ways.join(" or "), some(targets, " or ")),
        }
    }
}
