//! The routes that an operator means by a name: the one that has it, those under any RD, or the longest matches.

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::net::IpAddr;

use super::{Reflector, Result};
use crate::control::http::ApiError;
use crate::control::view::{ExplainRequest, RouteName};
use crate::filter::PeerId;
use crate::rib::query::{Found, PrefixMatch, Query, View};
use crate::wire::route_fields::RouteFields;
use crate::wire::{Encoding, Family, FamilySet, RouteDistinguisher};

/// One MAC address can stand in any number of routes, and one prefix under any number of RDs.
pub const MAX_ROUTES: usize = 100;

pub struct Lookup {
    pub rd: Option<RouteDistinguisher>,
    pub route: RouteName,
    /// A path of each, with its shard. Those that the neighbour is sent are the last to be left out.
    pub routes: Vec<(usize, Found)>,
    /// There are more than [`MAX_ROUTES`].
    pub is_partial: bool,
    pub is_longest_match: bool,
}

/// The longest route of each RD and family, for the RDs where that is longest.
#[derive(Default)]
struct Longest(Vec<(u8, usize, Found)>);

impl Longest {
    fn offer(&mut self, shard: usize, found: Found) {
        let length = length_of(&found);
        if self.0.len() > MAX_ROUTES && self.0.last().is_some_and(|(shortest, ..)| *shortest >= length) {
            return;
        }
        let is_rival = |other: &Found| (other.family, other.rd) == (found.family, found.rd);
        if self.0.iter().any(|(other_length, _, other)| is_rival(other) && *other_length >= length) {
            return;
        }
        self.0.retain(|(.., other)| !is_rival(other));
        let place = self.0.partition_point(|(other_length, ..)| *other_length >= length);
        self.0.insert(place, (length, shard, found));
        self.0.truncate(MAX_ROUTES + 1);
    }
}

fn length_of(found: &Found) -> u8 {
    RouteFields::of(found.family, &found.nlri).prefix.map_or(0, |prefix| prefix.prefix_len())
}

fn name_of(found: &Found) -> (Family, RouteDistinguisher, String) {
    (found.family, found.rd, RouteFields::of(found.family, &found.nlri).to_string())
}

impl Reflector {
    pub(super) fn look_up(&self, request: &ExplainRequest, peer: PeerId) -> Result<Lookup> {
        let (rd, route) = match (request.rd, &request.route) {
            (Some(_), RouteName::UnderRd(..)) => return Err(ApiError::bad_request("give only one RD")),
            (None, RouteName::UnderRd(rd, route)) => (Some(*rd), &**route),
            (rd, route) => (rd, route),
        };
        let families = match request.family {
            Some(Family::Rtc) => return Err(ApiError::bad_request("`vpnrr show filters` lists the memberships")),
            Some(family) if rd.is_some() && !family.has_rd() => {
                return Err(ApiError::bad_request(format!("{family} routes have no RD: leave it out")));
            }
            Some(family) => FamilySet::of(&[family]),
            None => FamilySet::ROUTED,
        };
        let query =
            Query { rd, target: request.rt, families: Some(families), best_only: true, ..Query::all_received() };
        let exact = if let RouteName::Host(host) = route { RouteName::Prefix((*host).into()) } else { route.clone() };
        // A whole name comes first: with its RD, or in a family without them.
        let named = if rd.is_some() { families } else { families - FamilySet::WITH_RD };
        let routes = sent_first(Query { families: Some(named), ..query }, peer, |it| self.routes_named(&exact, it))?;
        let (mut routes, is_longest_match) = match route {
            RouteName::Host(host) if routes.is_empty() => {
                let routes = sent_first(query, peer, |it| self.longest_matches(*host, it))?;
                let has_match = !routes.is_empty();
                (routes, has_match)
            }
            _ if routes.is_empty() && rd.is_none() => {
                (sent_first(query, peer, |it| self.routes_named(&exact, it))?, false)
            }
            _ => (routes, false),
        };
        let is_partial = routes.len() > MAX_ROUTES;
        routes.truncate(MAX_ROUTES);
        if is_longest_match {
            routes.sort_by_cached_key(|(_, found)| Reverse(length_of(found)));
        }
        let route = if is_longest_match { route.clone() } else { exact };
        Ok(Lookup { rd, route, routes, is_partial, is_longest_match })
    }

    fn routes_named(&self, name: &RouteName, mut query: Query) -> Result<Vec<(usize, Found)>> {
        match name {
            RouteName::Prefix(prefix) => query.prefix = Some((*prefix, PrefixMatch::Exact)),
            RouteName::Mac(mac) => query.mac = Some(*mac),
            _ => {
                query.families =
                    Some(query.families().iter().filter(|it| !matches!(it.encoding(), Encoding::Prefix(_))).collect())
            }
        }
        let has_name = |found: &Found| match name {
            RouteName::Fields(name) => name_of(found).2 == *name,
            _ => true,
        };
        let mut routes = Vec::new();
        for shard in self.engine.shards() {
            for found in self.engine.listing_in(shard, query) {
                routes.extend(found?.into_iter().filter(has_name).map(|found| (shard, found)));
                if routes.len() > MAX_ROUTES {
                    return Ok(routes);
                }
            }
        }
        Ok(routes)
    }

    /// The longest under each RD.
    fn longest_matches(&self, host: IpAddr, query: Query) -> Result<Vec<(usize, Found)>> {
        // A flow specification names a prefix too, but leads nowhere.
        let forwards = |family: &Family| matches!(family.encoding(), Encoding::Prefix(_) | Encoding::Evpn);
        let families = Some(query.families().iter().filter(forwards).collect());
        let query = Query { families, prefix: Some((host.into(), PrefixMatch::Covering)), ..query };
        let mut longest = Longest::default();
        for shard in self.engine.shards() {
            for page in self.engine.listing_in(shard, query) {
                for found in page? {
                    longest.offer(shard, found);
                }
            }
        }
        Ok(longest.0.into_iter().map(|(_, shard, found)| (shard, found)).collect())
    }
}

/// What a search finds among the routes that a neighbour is sent, and then among all. Each route comes once.
fn sent_first(
    query: Query,
    peer: PeerId,
    search: impl Fn(Query) -> Result<Vec<(usize, Found)>>,
) -> Result<Vec<(usize, Found)>> {
    let (mut routes, mut names) = (Vec::new(), BTreeSet::new());
    for query in [Query { view: View::SentTo(peer), best_only: false, ..query }, query] {
        for (shard, found) in search(query)? {
            let is_new = names.insert(name_of(&found));
            if is_new {
                routes.push((shard, found));
            }
        }
    }
    Ok(routes)
}
