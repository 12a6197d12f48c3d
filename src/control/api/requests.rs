//! What the neighbours have asked for, and the limits that they have passed. Both are listed neighbour by neighbour.

use std::sync::Arc;

use super::{Reflector, Result, json_lines};
use crate::config::{NeighborAddress, NeighborSettings};
use crate::control::view::{AlarmView, FilterView};
use crate::filter::{Blanket, Memberships, RouteName};
use crate::neighbor::{Alarm, Established, Neighbor, Raised};
use crate::wire::{Family, OrfEntry, RouteTarget};

const ROWS_PER_PAGE: usize = 1024;

/// What is copied on a neighbour's thread. The neighbour's limits bound it.
struct Asked {
    settings: Arc<NeighborSettings>,
    unfiltered: Vec<Family>,
    held: Vec<(Family, &'static str)>,
    memberships: Memberships,
    route_filters: Vec<(RouteName, Family, RouteTarget, bool)>,
    orfs: Vec<(Family, OrfEntry, bool)>,
}

/// What a family waits for before anything is sent.
pub fn awaited(established: &Established, family: Family) -> Option<&'static str> {
    let outflow = established.exports.get(family)?;
    (outflow.awaits_refresh.then_some("the neighbour's first route refresh with its ORFs"))
        .or(outflow.awaits_route_filters.then_some("the End-of-RIB after the neighbour's route-filter routes"))
}

impl Asked {
    fn of(peer: &Neighbor) -> Self {
        let families = || {
            peer.established
                .iter()
                .flat_map(|established| established.routed_families().iter().map(move |it| (established, it)))
        };
        let is_unfiltered = |established: &Established, family| {
            let export = established.exports.get(family);
            export.is_some_and(|export| export.filter.load().blanket() == Some(Blanket::Unfiltered))
        };
        let orfs = peer.requests.orfs.iter().flat_map(|(family, orfs)| orfs.iter().map(move |it| (family, it.0, it.1)));
        Self {
            settings: peer.settings.clone(),
            unfiltered: families()
                .filter(|(established, family)| is_unfiltered(established, *family))
                .map(|it| it.1)
                .collect(),
            held: families()
                .filter_map(|(established, family)| Some((family, awaited(established, family)?)))
                .collect(),
            memberships: peer.requests.memberships.clone(),
            route_filters: peer.requests.route_filters.iter().collect(),
            orfs: orfs.collect(),
        }
    }

    fn into_views(mut self, neighbor: NeighborAddress) -> impl Iterator<Item = FilterView> + Send {
        let view = move |kind: &str, family, entry: String, state: Option<&str>| FilterView {
            neighbor,
            kind: kind.to_owned(),
            family,
            entry,
            state: state.unwrap_or("active").to_owned(),
        };
        self.route_filters.sort_unstable_by_key(|(_, family, target, _)| (*family, *target));
        let bound = self.settings.route_targets.as_ref().map_or(Vec::new(), |ranges| match &ranges[..] {
            [] => vec![None],
            _ => ranges.iter().copied().map(Some).collect(),
        });
        let bound = bound.into_iter().map(move |range| {
            view("bound", None, range.map_or("no route target".to_owned(), |range| range.to_string()), None)
        });
        let held = (self.held.into_iter()).map(move |(it, what)| view("held", Some(it), format!("until {what}"), None));
        let unfiltered = self.unfiltered.into_iter().map(move |it| {
            view(
                "unfiltered",
                Some(it),
                if it.is_selected_by_target() { "every RT" } else { "every route" }.into(),
                None,
            )
        });
        let memberships =
            self.memberships.iter().collect::<Vec<_>>().into_iter().map(move |(membership, id, stale)| {
                let entry = if id == 0 { membership.to_string() } else { format!("{membership}, path id {id}") };
                view("membership", None, entry, stale.then_some("stale"))
            });
        let route_filters = self.route_filters.into_iter().map(move |(name, family, target, stale)| {
            view("route-filter", Some(family), format!("{target} (route {name})"), stale.then_some("stale"))
        });
        let orfs = self.orfs.into_iter().map(move |(family, entry, deferred)| {
            view(&format!("{}-orf", entry.kind()), Some(family), entry.to_string(), deferred.then_some("deferred"))
        });
        bound.chain(held).chain(unfiltered).chain(memberships).chain(route_filters).chain(orfs)
    }
}

fn alarm_view(neighbor: NeighborAddress, alarm: Alarm, raised: Raised) -> AlarmView {
    let (kind, family, rd) = match alarm {
        Alarm::Routes(family) => ("routes", Some(family), None),
        Alarm::RoutesOfRd(family, rd) => ("routes-of-rd", Some(family), Some(rd)),
        Alarm::PathsOfRoute(family) => ("paths-of-route", Some(family), None),
        Alarm::Memberships => ("memberships", None, None),
        Alarm::RouteFilters => ("route-filters", None, None),
        Alarm::OrfEntries => ("orf-entries", None, None),
        Alarm::Memory => ("max-memory", None, None),
        Alarm::Unreadable(family) => ("unreadable", Some(family), None),
        Alarm::TooBig(family, rd) => ("too-big", Some(family), family.has_rd().then_some(rd)),
    };
    AlarmView {
        neighbor,
        kind: kind.to_owned(),
        family,
        rd,
        since: humantime::format_rfc3339_seconds(raised.since).to_string(),
        count: raised.count,
        rd_orf_sent: raised.orf.is_some(),
        message: alarm.to_string(),
    }
}

impl Reflector {
    /// Pages of JSON lines. A neighbour is asked when its turn comes, and is left out if it has gone by then.
    fn by_neighbor<T: Send + 'static, Views: Iterator<Item: serde::Serialize> + Send>(
        &self,
        only: Option<NeighborAddress>,
        copy: fn(&Neighbor) -> T,
        views: fn(T, NeighborAddress) -> Views,
    ) -> Result<impl Iterator<Item = Result<Vec<u8>>> + Send + use<T, Views>> {
        let (mut neighbors, engine) = (self.ask_neighbors(only, |_| ())?.into_keys(), self.engine.clone());
        let mut rest: Option<Views> = None;
        let mut next_page = move || loop {
            let page = json_lines(rest.iter_mut().flatten().take(ROWS_PER_PAGE))?;
            if !page.is_empty() {
                return Ok(Some(page));
            }
            let Some(neighbor) = neighbors.next() else { return Ok(None) };
            rest = engine.ask_neighbor(neighbor, copy)?.map(|copied| views(copied, neighbor));
        };
        Ok(std::iter::from_fn(move || next_page().transpose()))
    }

    pub fn filters(&self, only: Option<NeighborAddress>) -> Result<impl Iterator<Item = Result<Vec<u8>>> + use<>> {
        self.by_neighbor(only, Asked::of, Asked::into_views)
    }

    pub fn alarms(&self, only: Option<NeighborAddress>) -> Result<impl Iterator<Item = Result<Vec<u8>>> + use<>> {
        self.by_neighbor(
            only,
            |peer| peer.alarms.iter().map(|(alarm, raised)| (*alarm, *raised)).collect::<Vec<_>>(),
            |alarms, neighbor| alarms.into_iter().map(move |(alarm, raised)| alarm_view(neighbor, alarm, raised)),
        )
    }
}
