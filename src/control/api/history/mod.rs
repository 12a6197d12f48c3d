//! Answers from the shards' histories. The shards only lend their chunks, and all reading is done here.

mod busiest;
mod changes;
mod flaps;
mod growth;
mod moves;
mod sent;
mod watch;

use std::collections::BTreeMap;

use super::tables::checked_top;
use super::{Reflector, Result};
use crate::config::NeighborAddress;
use crate::control::http::ApiError;
use crate::control::view::{HistoryRequest, HistoryView, NeighborName, Reach, RouteName, RouteRequest, Since, Subject};
use crate::history::{Entry, Excerpt, Timestamp, entry};
use changes::{Newest, Selection};

pub use growth::Growth;
pub use watch::Watchers;

/// The entries later than `after`, each with its neighbour. Only those of one chunk are in order.
fn entries(excerpt: &Excerpt, after: Timestamp) -> impl Iterator<Item = (NeighborAddress, Timestamp, Entry<'_>)> {
    excerpt.chunks.iter().flat_map(move |(name, chunk)| {
        entry::read(chunk).filter(move |(time, _)| *time > after).map(|(time, entry)| (name.neighbor, time, entry))
    })
}

fn reach(excerpts: &[Excerpt], only: Option<NeighborAddress>) -> Reach {
    let since = excerpts.iter().map(|excerpt| excerpt.since).max().unwrap_or_default();
    let mut shortened = BTreeMap::new();
    for (name, time) in excerpts.iter().flat_map(|excerpt| &excerpt.shortened) {
        if *time > since && only.is_none_or(|only| only == name.neighbor) {
            let latest = shortened.entry(name.neighbor).or_insert(*time);
            *latest = (*latest).max(*time);
        }
    }
    Reach {
        since: since.to_string(),
        shortened: shortened.into_iter().map(|(neighbor, time)| (neighbor, time.to_string())).collect(),
        unrecorded_paths: excerpts.iter().map(|excerpt| excerpt.unrecorded).sum(),
    }
}

impl Reflector {
    fn excerpts(&self, after: Timestamp) -> Result<Vec<Excerpt>> {
        Ok(self.engine.ask_shards(move |thread| thread.shard.outbox.journal.history.excerpt(after))?)
    }

    pub(super) fn has_history(&self) -> bool {
        self.engine.config().max_history > 0
    }

    pub(super) fn require_history(&self) -> Result<()> {
        if !self.has_history() {
            return Err(ApiError::conflict("the history is switched off: set `max-history` and reload"));
        }
        Ok(())
    }

    pub fn history(&self, request: HistoryRequest) -> Result<HistoryView> {
        self.require_history()?;
        let after = request.since.map_or(Timestamp(0), Since::time);
        let until = request.until.map_or(Timestamp(u64::MAX), Since::time);
        if until < after {
            return Err(ApiError::bad_request("`since` is later than `until`"));
        }
        let (mut newest, excerpts) = (Newest::new(checked_top("last", request.last)?), self.excerpts(after)?);
        let routes = self.routes_of(&request, &excerpts)?;
        let selection = self.selection(&routes)?;
        for excerpt in &excerpts {
            for (neighbor, time, entry) in entries(excerpt, after).filter(|(_, time, _)| *time <= until) {
                selection.each_match((neighbor, time, entry), |change| newest.offer(change));
            }
        }
        let (changes, earlier) = newest.finish();
        let note = match (&request.subject, routes.covering) {
            (Some(Subject::Neighbor(host)), Some(_)) => {
                Some(format!("{host} is taken as a host, so these are the routes that cover it."))
            }
            (Some(Subject::Rd(rd)), _) if changes.is_empty() => {
                Some(format!("{rd} is taken as an RD. For an RT, use --rt."))
            }
            _ => None,
        };
        Ok(HistoryView { changes, earlier, note, reach: reach(&excerpts, selection.neighbor) })
    }

    fn routes_of(&self, request: &HistoryRequest, excerpts: &[Excerpt]) -> Result<RouteRequest> {
        let HistoryRequest { family, rd, rt, .. } = *request;
        let received_from = request.neighbor.clone();
        let mut routes = RouteRequest { family, rd, rt, received_from, ..RouteRequest::default() };
        let is_neighbor = |address: NeighborAddress| {
            let mut logs = excerpts.iter().flat_map(|excerpt| &excerpt.chunks);
            address.is_link_local() || self.peer_id(address).is_ok() || logs.any(|(log, _)| log.neighbor == address)
        };
        let is_open = routes.received_from.is_none();
        match &request.subject {
            None => {}
            Some(Subject::Neighbor(NeighborName::Address(host))) if !is_open || !is_neighbor(*host) => {
                routes.narrow_to(&RouteName::Host(host.ip)).map_err(ApiError::bad_request)?
            }
            Some(Subject::Neighbor(_)) if !is_open => return Err(ApiError::bad_request("give only one neighbour")),
            Some(Subject::Neighbor(name)) => routes.received_from = Some(name.clone()),
            Some(Subject::Route(name)) => routes.narrow_to(name).map_err(ApiError::bad_request)?,
            Some(Subject::Rd(rd)) => routes.narrow_to_rd(*rd).map_err(ApiError::bad_request)?,
        }
        Ok(routes)
    }

    /// A neighbour that is no longer one still has a history.
    fn selection(&self, request: &RouteRequest) -> Result<Selection> {
        let query = self.query(&RouteRequest { received_from: None, sent_to: None, ..request.clone() })?;
        let neighbor = request.received_from.as_ref().map(|name| self.complete(self.address_of(name)?));
        Ok(Selection::new(query, neighbor.transpose()?))
    }
}
