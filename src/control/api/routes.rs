//! Listings and counts of paths.

use super::{Reflector, Result, by_family, json_lines};
use crate::control::http::ApiError;
use crate::control::view::{RouteCount, RouteRequest, RouteView};
use crate::rib::query::{PrefixMatch, Query, Scan, View};
use crate::wire::{Family, FamilySet};

impl Reflector {
    pub(super) fn query(&self, request: &RouteRequest) -> Result<Query> {
        if request.family == Some(Family::Rtc) {
            return Err(ApiError::bad_request("memberships are not in the table: `vpnrr show filters` lists them"));
        }
        if let Some(family) = request.family.filter(|family| request.rd.is_some() && !family.has_rd()) {
            return Err(ApiError::bad_request(format!("{family} routes have no RD: leave it out")));
        }
        let ways = [
            (request.prefix, PrefixMatch::Exact),
            (request.covering, PrefixMatch::Covering),
            (request.longer, PrefixMatch::Longer),
        ];
        let mut prefixes = ways.into_iter().filter_map(|(prefix, how)| Some((prefix?.0, how)));
        let (prefix, None) = (prefixes.next(), prefixes.next()) else {
            return Err(ApiError::bad_request("give only one of prefix, covering and longer"));
        };
        let view = match (&request.received_from, &request.sent_to) {
            (None, None) => View::Rib,
            (Some(name), None) => View::ReceivedFrom(self.peer_id(self.address_of(name)?)?),
            (None, Some(name)) => View::SentTo(self.peer_id(self.address_of(name)?)?),
            (Some(_), Some(_)) => return Err(ApiError::bad_request("give only one of received-from and sent-to")),
        };
        let RouteRequest { family, rd, rt: target, mac, next_hop, best: best_only, .. } = *request;
        Ok(Query {
            view,
            families: family.map(|family| FamilySet::of(&[family])),
            rd,
            target,
            prefix,
            mac,
            next_hop,
            best_only,
        })
    }

    /// Pages of JSON lines.
    pub fn routes(&self, request: &RouteRequest) -> Result<impl Iterator<Item = Result<Vec<u8>>> + use<>> {
        let query = self.query(request)?;
        Ok(self.engine.listing(query).map(move |found| json_lines(RouteView::of_all(&found?, query.view))))
    }

    pub fn count_routes(&self, request: &RouteRequest) -> Result<RouteCount> {
        let query = self.query(request)?;
        let mut tallies = Vec::new();
        for shard in self.engine.shards() {
            tallies.push(self.engine.complete(shard, Scan::counting(query))?.tally);
        }
        let shown = self.configured_families();
        let routes_by_family = by_family(shown, |family| tallies.iter().map(|tally| tally.routes[family]).sum());
        let paths_by_family = by_family(shown, |family| tallies.iter().map(|tally| tally.paths[family]).sum());
        Ok(RouteCount {
            routes: routes_by_family.values().sum(),
            paths: paths_by_family.values().sum(),
            routes_by_family,
            paths_by_family,
            paths_examined: tallies.iter().map(|tally| tally.examined).sum(),
        })
    }
}
