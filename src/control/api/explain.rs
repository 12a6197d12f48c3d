//! Joins a shard's verdicts on a route with what the neighbour's thread knows of their causes.

use super::lookup::{Lookup, MAX_ROUTES};
use super::requests::awaited;
use super::words::{Background, ranking};
use super::{Reflector, Result};
use crate::config::{LimitAction, NeighborAddress, NeighborSettings};

use crate::control::view::{ExplainRequest, ExplainedPath, Explanation, PassageView, Reason, RouteName, RouteView};
use crate::filter::Selection;
use crate::neighbor::{Alarm, Neighbor};
use crate::rib::query::{self, Found, Grant, Outcome, View};

use crate::wire::{Family, OrfEntry, RouteDistinguisher, RouteTarget};

const MAX_SUSPECTS: usize = 8;
const NO_POLICY: &str =
    "an eBGP neighbour exchanges only VPN routes, unless it has a policy or `ebgp-requires-policy = false`";

/// `legacy` are the RTs by which route-filter routes select.
fn background(peer: &Neighbor, family: Family, rd: RouteDistinguisher, legacy: &[RouteTarget]) -> Background {
    let Some(established) = &peer.established else {
        let why = format!("the session is not established, but {}", peer.session.state());
        return Background { hindrance: Some((Reason::NoSession, why)), ..Background::default() };
    };
    let hindrance = match established.routed_families().contains(family) {
        false => Some((Reason::FamilyNotNegotiated, format!("the session has not negotiated {family}"))),
        true if peer.settings.barred_out().contains(family) => Some((Reason::NoPolicy, NO_POLICY.to_owned())),
        true => awaited(established, family).map(|what| (Reason::FamilyHeld, format!("{family} waits for {what}"))),
    };
    let rd_orfs =
        peer.requests.orfs.get(family).into_iter().flat_map(|orfs| orfs.iter()).filter_map(|(entry, _)| match entry {
            OrfEntry::Rd(entry) if entry.rd == rd => Some(entry),
            _ => None,
        });
    // The VPNv4 route-filter routes serve VPNv6 only while it has none of its own.
    let named = |wanted: &RouteTarget| {
        let routes =
            peer.requests.route_filters.iter().filter(|(_, side, target, _)| target == wanted && *side <= family);
        routes.max_by_key(|(_, side, ..)| *side).map(|(name, ..)| (*wanted, name))
    };
    Background {
        hindrance,
        has_rtc: established.negotiated.families.contains(Family::Rtc),
        has_legacy: peer.requests.legacy_targets(family, peer.settings.legacy_rtc).is_some(),
        has_pulls: established.exports.get(family).is_some_and(|it| it.filter.load().pulls().next().is_some()),
        rd_orfs: rd_orfs.collect(),
        route_filters: legacy.iter().filter_map(named).collect(),
    }
}

impl Reflector {
    pub fn explain(&self, request: ExplainRequest) -> Result<Explanation> {
        let neighbor = self.address_of(&request.neighbor)?;
        let peer = self.peer_id(neighbor)?;
        let Lookup { rd, route, routes, is_partial, is_longest_match } = self.look_up(&request, peer)?;
        let (mut paths, mut notes) = (Vec::new(), Vec::new());
        if is_partial {
            let advice = if rd.is_none() { " Give an RD or --rt." } else { "" };
            notes.push(format!("Only {MAX_ROUTES} of the routes with this name are explained.{advice}"));
        }
        let mut is_unsettled = false;
        for (shard, Found { family, rd, nlri, .. }) in routes {
            let Some(route) = self.engine.ask_rib(shard, move |rib| rib.explain(family, &nlri, peer))? else {
                continue;
            };
            is_unsettled |= route.is_queued || route.is_walking;
            paths.extend(self.in_words(neighbor, (family, rd), route)?);
        }
        if is_unsettled {
            notes.push("The neighbour has a backlog or a filter change under way, so what it holds may differ.".into());
        }
        if paths.is_empty() {
            notes.push("The reflector has no such route.".to_owned());
            let is_host = |name: &RouteName| matches!(name, RouteName::Host(_));
            if is_host(&request.route) || matches!(&request.route, RouteName::UnderRd(_, name) if is_host(name)) {
                notes.push("Nor has it one that covers this host.".to_owned());
            }

            notes.extend(self.possible_refusals(rd)?);
        }

        Ok(Explanation {
            neighbor,
            rd,
            route,
            longest_match: is_longest_match,
            sent: paths.iter().any(|path| path.sent),
            paths,
            notes,
        })
    }

    fn in_words(
        &self,
        neighbor: NeighborAddress,
        (family, rd): (Family, RouteDistinguisher),
        route: query::Explanation,
    ) -> Result<Vec<ExplainedPath>> {
        let legacy = route.paths.iter().filter_map(|path| match path.outcome {
            Outcome::Sent(Grant { selection: Some(Selection::Legacy(target)), .. }, _) => Some(target),
            _ => None,
        });
        let legacy: Vec<_> = legacy.collect();
        let background = self.ask_neighbor(neighbor, move |peer| background(peer, family, rd, &legacy))?;
        let won_at = route.paths.iter().filter_map(|path| path.lost_at).max();
        let explained = route.paths.iter().map(|explained| {
            let (path, step) = (RouteView::of(&explained.path, View::Rib), explained.lost_at.or(won_at));
            let [import, export] = [&explained.import, &explained.export].map(|it| it.as_ref().map(PassageView::of));
            let as_sent = export.as_ref().and_then(|export| export.after.as_ref()).unwrap_or(&path.attributes);
            let (reason, mut why) = background.why(&explained.outcome, family, &as_sent.route_targets);
            let rejecting = match reason {
                Reason::ImportPolicy => import.as_ref(),
                Reason::ExportPolicy => export.as_ref(),
                _ => None,
            };
            if let Some(term) = rejecting.filter(|passage| !passage.accepted).and_then(|passage| passage.matched.last())
            {
                why = format!("{why} ({term})");
            }
            let ranking =
                if path.rejected { "Takes no part in the decision".to_owned() } else { ranking(path.best, step) };
            let sent = matches!(explained.outcome, Outcome::Sent(..));
            ExplainedPath { ranking, path, step, sent, reason, why, import, export }
        });
        Ok(explained.collect())
    }

    /// No copy of a refused route is kept, so only its possible causes can be named.
    fn possible_refusals(&self, rd: Option<RouteDistinguisher>) -> Result<Vec<String>> {
        let refusal = move |peer: &Neighbor| {
            peer.alarms.iter().map(|(alarm, _)| *alarm).find(|alarm| match alarm {
                Alarm::RoutesOfRd(_, own) => rd.is_none_or(|rd| rd == *own),
                Alarm::Memory => true,
                Alarm::Unreadable(family) => *family != Family::Rtc,
                Alarm::Routes(_) => peer.settings.limits.action != LimitAction::Warn,
                _ => false,
            })
        };
        let alarms = self.ask_neighbors(None, refusal)?;
        let note = |(source, alarm): (NeighborAddress, Option<Alarm>)| {
            Some(format!("It may have been refused from {source}: {}.", alarm?))
        };
        let share = "If none of its RTs is within this reflector's `route-targets`, it was not kept.";
        let config = self.engine.config();
        let is_barred = |settings: &NeighborSettings| !(settings.families & settings.barred_in()).is_empty();
        let share = config.route_targets.is_some().then(|| share.to_owned());
        let may_be_barred = rd.is_none() && config.entries().any(|(_, it)| is_barred(it));
        let barred = may_be_barred.then(|| format!("It may not have been kept: {NO_POLICY}."));
        Ok(alarms.into_iter().filter_map(note).take(MAX_SUSPECTS).chain(share).chain(barred).collect())
    }
}
