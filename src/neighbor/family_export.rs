//! One family on its way to a peer: the first wait, each new filter, and the markers that follow all shards.

use std::sync::Arc;

use arc_swap::ArcSwap;

use super::ShardOrder;
use super::dispatch::Dispatch;
use crate::config::{LegacyRtc, NeighborSettings};
use crate::filter::{Filter, PeerId};
use crate::rib::{Command, Job};
use crate::session::Negotiated;
use crate::state::{SavedExport, SavedMarker};
use crate::wire::Family;

/// How often a marker waits again for CP-ORF's longest matches to settle. They need not, under churn.
const EXTRA_ROUNDS: u8 = 2;

pub struct FamilyExport {
    /// What the shards read.
    pub filter: Arc<ArcSwap<Filter>>,
    /// The peer sends ORFs, and has sent no refresh yet.
    pub awaits_refresh: bool,
    /// With `legacy-rtc = "always"`, the peer has not sent its End-of-RIB yet.
    pub awaits_route_filters: bool,
    peer: PeerId,
    family: Family,
    /// A filter has been published.
    has_begun: bool,
    filter_changed: bool,
    owes_refresh: bool,
    barrier: Option<Barrier>,
}

/// A wait for every shard to send all that it owed.
struct Barrier {
    shards_left: usize,
    then: Option<Marker>,
    rounds: u8,
    /// A longest match has moved meanwhile, so further routes are on their way.
    is_overtaken: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Marker {
    EndOfRib,
    EndOfRefresh,
}

impl FamilyExport {
    pub(super) fn new(peer: PeerId, family: Family, negotiated: &Negotiated, settings: &NeighborSettings) -> Self {
        Self {
            filter: Arc::default(),
            awaits_refresh: !negotiated.orf_receive[family].is_empty(),
            awaits_route_filters: settings.legacy_rtc == LegacyRtc::Always
                && matches!(family, Family::Vpnv4 | Family::Vpnv6),
            peer,
            family,
            has_begun: false,
            filter_changed: true,
            owes_refresh: false,
            barrier: None,
        }
    }

    pub fn is_held(&self) -> bool {
        self.awaits_refresh || self.awaits_route_filters
    }

    /// Whether routes flow, and no marker is waiting.
    pub(super) fn is_ready(&self) -> bool {
        self.has_begun && self.barrier.is_none()
    }

    pub(super) fn owes_refresh(&self) -> bool {
        self.owes_refresh
    }

    pub(super) fn note_change(&mut self) {
        self.filter_changed = true;
    }

    /// Nothing is owed if nothing was sent yet.
    pub(super) fn note_refresh(&mut self) {
        self.owes_refresh |= self.has_begun;
    }

    pub(super) fn note_passed(&mut self) {
        if let Some(barrier) = &mut self.barrier {
            barrier.shards_left -= 1;
        }
    }

    pub(super) fn note_new_longest(&mut self) {
        self.filter_changed = true;
        if let Some(barrier) = &mut self.barrier {
            barrier.is_overtaken = true;
        }
    }

    /// Publishes the filter if it has changed, and tells the shards that this concerns.
    pub(super) fn publish(&mut self, filter: impl FnOnce() -> Filter, shards: &mut Dispatch) {
        if !self.filter_changed || self.is_held() {
            return;
        }
        (self.filter_changed, self.has_begun) = (false, true);
        let new = Arc::new(filter());
        let old = self.filter.swap(new.clone());
        if !old.same_but_for_rds(&new) {
            return shards.command_all(|| self.job(Job::Sync));
        }
        let mut concerned: Vec<_> =
            old.changed_rds(&new).into_iter().flat_map(|rd| shards.shards_of((self.family, rd))).collect();
        concerned.sort_unstable();
        concerned.dedup();
        for shard in concerned {
            shards.order(shard, ShardOrder::Rib(self.job(Job::Sync)));
        }
    }

    /// Has [`Self::take_marker`] give End-of-RIB behind all that is owed now.
    pub(super) fn end_rib(&mut self, shards: &mut Dispatch) {
        self.raise_barrier(Some(Marker::EndOfRib), 0, shards);
    }

    /// Has all routes sent again, and [`Self::take_marker`] give the end of that if it is marked.
    pub(super) fn refresh(&mut self, is_marked: bool, shards: &mut Dispatch) {
        self.owes_refresh = false;
        shards.command_all(|| self.job(Job::Resend));
        self.raise_barrier(is_marked.then_some(Marker::EndOfRefresh), 0, shards);
    }

    /// The marker of a barrier that every shard has passed.
    pub(super) fn take_marker(&mut self, shards: &mut Dispatch) -> Option<Marker> {
        let barrier = self.barrier.take_if(|barrier| barrier.shards_left == 0)?;
        if barrier.is_overtaken && barrier.rounds < EXTRA_ROUNDS {
            self.raise_barrier(barrier.then, barrier.rounds + 1, shards);
            return None;
        }
        barrier.then
    }

    pub(super) fn save(&self) -> SavedExport {
        let marker = self.barrier.as_ref().map(|barrier| match barrier.then {
            Some(Marker::EndOfRib) => SavedMarker::EndOfRib,
            Some(Marker::EndOfRefresh) => SavedMarker::EndOfRefresh,
            None => SavedMarker::Unmarked,
        });
        let Self { family, awaits_refresh, awaits_route_filters, owes_refresh, .. } = *self;
        SavedExport { family, awaits_refresh, awaits_route_filters, owes_refresh, marker }
    }

    /// The shards hear nothing of it before [`Self::go_on`].
    pub(super) fn restore(&mut self, saved: &SavedExport) {
        (self.awaits_refresh, self.awaits_route_filters) = (saved.awaits_refresh, saved.awaits_route_filters);
        (self.owes_refresh, self.filter_changed) = (saved.owes_refresh, false);
        self.barrier = saved.marker.map(|marker| {
            let then = match marker {
                SavedMarker::EndOfRib => Some(Marker::EndOfRib),
                SavedMarker::EndOfRefresh => Some(Marker::EndOfRefresh),
                SavedMarker::Unmarked => None,
            };
            Barrier { shards_left: 0, then, rounds: 0, is_overtaken: false }
        });
    }

    pub(super) fn go_on(&mut self, shards: &mut Dispatch) {
        self.filter_changed = true;
        if let Some(barrier) = self.barrier.take() {
            self.raise_barrier(barrier.then, 0, shards);
        }
    }

    fn raise_barrier(&mut self, then: Option<Marker>, rounds: u8, shards: &mut Dispatch) {
        shards.command_all(|| self.job(Job::Barrier));
        self.barrier = Some(Barrier { shards_left: shards.count(), then, rounds, is_overtaken: false });
    }

    fn job(&self, job: Job) -> Command {
        Command::Job(self.peer, self.family, job)
    }
}
