//! One VPN family on its way to a peer: the first wait, each new filter, and the markers that follow all shards.

use std::sync::Arc;
use std::time::Instant;

use arc_swap::ArcSwap;

use super::{Link, Peer};
use crate::config::{LegacyRtc, NeighborSettings};
use crate::engine::mail::Order;
use crate::engine::startup::Stage;
use crate::engine::wiring::Wiring;
use crate::filter::{Filter, PeerId, Policy};
use crate::rib::{Command, Job};
use crate::session::Negotiated;
use crate::wire::{Family, RouteRefresh, end_of_rib};

/// How often a marker waits again for CP-ORF's longest matches to settle. They need not, under churn.
const EXTRA_ROUNDS: u8 = 2;

pub struct Outflow {
    /// What the shards read.
    pub filter: Arc<ArcSwap<Filter>>,
    /// The peer sends ORFs, and has sent no refresh yet.
    pub awaits_refresh: bool,
    /// With `legacy-rtc = "always"`, the peer has not sent its End-of-RIB yet.
    pub awaits_route_filters: bool,
    /// A filter has been published.
    pub(super) has_begun: bool,
    pub(super) filter_changed: bool,
    pub(super) owes_refresh: bool,
    barrier: Option<Barrier>,
}

/// A wait for every shard to send all that it owed.
struct Barrier {
    shards_left: usize,
    then: Marker,
    rounds: u8,
    /// A longest match has moved meanwhile, so further routes are on their way.
    is_overtaken: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Marker {
    EndOfRib,
    EndOfRefresh,
    None,
}

impl Outflow {
    pub(super) fn new(family: Family, negotiated: &Negotiated, settings: &NeighborSettings) -> Self {
        Self {
            filter: Arc::default(),
            awaits_refresh: !negotiated.orf_receive[family].is_empty(),
            awaits_route_filters: settings.legacy_rtc == LegacyRtc::Always
                && matches!(family, Family::Vpnv4 | Family::Vpnv6)
                && negotiated.families.contains(family),
            has_begun: false,
            filter_changed: true,
            owes_refresh: false,
            barrier: None,
        }
    }

    pub fn is_held(&self) -> bool {
        self.awaits_refresh || self.awaits_route_filters
    }

    pub(super) fn note_passed(&mut self) {
        self.barrier.iter_mut().for_each(|barrier| barrier.shards_left -= 1);
    }

    pub(super) fn note_new_longest(&mut self) {
        self.filter_changed = true;
        self.barrier.iter_mut().for_each(|barrier| barrier.is_overtaken = true);
    }

    fn raise_barrier(&mut self, (peer, family): (PeerId, Family), then: Marker, rounds: u8, wiring: &mut Wiring) {
        wiring.order_all(|| job(peer, family, Job::Barrier));
        self.barrier = Some(Barrier { shards_left: wiring.shards(), then, rounds, is_overtaken: false });
    }
}

fn job(peer: PeerId, family: Family, job: Job) -> Order {
    Order::Rib(Command::Job(peer, family, job))
}

impl Peer {
    pub(super) fn policy(&self, link: &Link) -> Policy {
        Policy { families: link.negotiated.families, legacy: self.settings.legacy_rtc, bound: self.bound.clone() }
    }

    /// Something that bears on every family's filter has changed.
    pub(super) fn requests_changed(&mut self) {
        self.needs_changed = true;
        if let Some(link) = &mut self.link {
            Family::VPN.into_iter().for_each(|family| link.outflows[family].filter_changed = true);
        }
    }

    pub(super) fn next_wait(&self) -> Option<Instant> {
        let link = self.link.as_ref()?;
        let any = |waits: fn(&Outflow) -> bool| link.outflows.iter().any(|(_, outflow)| waits(outflow));
        let rtc = link.awaits_memberships || any(|outflow| outflow.awaits_route_filters);
        let waits = [(rtc, self.settings.rtc_wait), (any(|outflow| outflow.awaits_refresh), self.settings.orf_wait)];
        waits.into_iter().filter_map(|(waits, longest)| waits.then_some(self.since + longest)).min()
    }

    /// Ends the waits that the peer's End-of-RIB or the time has ended.
    pub(super) fn end_waits(&mut self, wiring: &Wiring) {
        let waited = wiring.now.saturating_duration_since(self.since);
        for family in Family::ALL {
            let Some(link) = &mut self.link else { return };
            if link.ends_received.contains(family) || waited >= self.settings.rtc_wait {
                link.awaits_memberships &= family != Family::Rtc;
                self.needs_changed |= std::mem::take(&mut link.outflows[family].awaits_route_filters);
            }
            if link.outflows[family].awaits_refresh && waited >= self.settings.orf_wait {
                self.commit_orfs(family, wiring);
            }
        }
    }

    pub(super) fn publish_filters(&mut self, wiring: &mut Wiring) {
        for family in Family::VPN {
            let Some(link) = &self.link else { return };
            let outflow = &link.outflows[family];
            if !outflow.filter_changed || outflow.is_held() || !link.negotiated.families.contains(family) {
                continue;
            }
            let new = Arc::new(self.requests.filter(family, &self.policy(link)));
            let old = outflow.filter.swap(new.clone());
            if old.same_but_for_rds(&new) {
                let mut shards: Vec<_> =
                    old.changed_rds(&new).into_iter().map(|rd| wiring.shared.shard_of(rd)).collect();
                shards.sort_unstable();
                shards.dedup();
                shards.into_iter().for_each(|shard| wiring.order(shard, job(self.id, family, Job::Sync)));
            } else {
                wiring.order_all(|| job(self.id, family, Job::Sync));
            }
            if let Some(link) = &mut self.link {
                (link.outflows[family].filter_changed, link.outflows[family].has_begun) = (false, true);
            }
        }
    }

    /// Whether our own start lets the peer have an End-of-RIB that depends on this stage of the others.
    pub(super) fn startup_allows(&self, stage: Stage, wiring: &Wiring) -> bool {
        let restart = self.link.as_ref().and_then(|link| link.negotiated.graceful_restart);
        restart.is_none_or(|restart| wiring.shared.startup.allows(stage, self.address, restart.restarting, wiring.now))
    }

    /// Sends the marker of a barrier that has passed, and raises the next.
    pub(super) fn advance(&mut self, family: Family, wiring: &mut Wiring) {
        let Some(link) = self.link.as_mut().filter(|link| link.outflows[family].has_begun) else { return };
        let (route, outflow) = ((self.id, family), &mut link.outflows[family]);
        match outflow.barrier.take_if(|barrier| barrier.shards_left == 0) {
            Some(Barrier { is_overtaken: true, then, rounds: rounds @ ..EXTRA_ROUNDS, .. }) => {
                outflow.raise_barrier(route, then, rounds + 1, wiring);
            }
            Some(Barrier { then: Marker::EndOfRib, .. }) => {
                link.ends_sent.insert(family);
                link.send(end_of_rib(family), wiring);
            }
            Some(Barrier { then: Marker::EndOfRefresh, .. }) => link.send(RouteRefresh::End(family).encode(), wiring),
            _ => {}
        }
        if link.outflows[family].barrier.is_some() {
            return;
        }
        // The VPNv4 route-filter routes may serve VPNv6 too.
        let awaits_requests =
            link.awaits_memberships || family == Family::Vpnv6 && link.outflows[Family::Vpnv4].awaits_route_filters;
        let ends = !link.ends_sent.contains(family) && !awaits_requests && self.startup_allows(Stage::Routes, wiring);
        let Some(link) = &mut self.link else { return };
        if ends {
            link.outflows[family].raise_barrier(route, Marker::EndOfRib, 0, wiring);
        } else if link.has_caught_up() && std::mem::take(&mut link.outflows[family].owes_refresh) {
            let then = if link.marks_refresh(family) { Marker::EndOfRefresh } else { Marker::None };
            if then == Marker::EndOfRefresh {
                link.send(RouteRefresh::Begin(family).encode(), wiring);
            }
            wiring.order_all(|| job(self.id, family, Job::Resend));
            link.outflows[family].raise_barrier(route, then, 0, wiring);
        }
    }
}
