//! What becomes of a neighbour's routes when they go stale: graceful restart (RFC 4724 and RFC 8538), long-lived
//! restart (RFC 9494) and enhanced route refresh (RFC 7313).
//!
//! The tables need one bit for each path: [`StaleAction::MarkStale`] sets it and a new announcement clears it. Each
//! family runs by itself, but for one rule beyond the RFCs: memberships are retained as long as any VPN family is,
//! whatever the peer says of RTC. Without them, the routes that a restarting PE still forwards by would be withdrawn
//! further up, and its first table would be cut short.

mod saved;

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::{Down, Negotiated};
use crate::wire::{Family, FamilyMap, FamilySet};

/// What to do with the neighbour's paths in one family.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum StaleAction {
    /// All present paths become stale.
    MarkStale,
    /// The same, and they lose to any other.
    MarkLost,
    /// Of the stale paths, drop those with NO_LLGR and tag the rest LLGR_STALE. Some may have the tag already.
    KeepLongLived,
    /// Remove the stale paths.
    Sweep,
    /// Remove all paths.
    Purge,
}

/// How a session ended.
#[derive(Clone, Copy, Debug)]
pub struct Loss {
    /// Routes may be retained.
    is_graceful: bool,
    /// The neighbour stopped answering.
    is_silent: bool,
    max_restart_time: Duration,
}

impl Loss {
    pub fn of(down: &Down, max_restart_time: Duration) -> Self {
        Self { is_graceful: down.graceful, is_silent: down.is_silent, max_restart_time }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Phase {
    /// Nothing is stale.
    #[default]
    Fresh,
    /// The session is down, and the restart time is running.
    Restarting { until: Instant, long_lived: Duration },
    /// The session is down, and the restart time is over.
    LongLived,
    /// The session is back, and End-of-RIB is awaited.
    Returned { since: Instant },
    /// Between the markers of an enhanced refresh.
    Refreshing { since: Instant },
}

/// One family's way from stale to fresh.
#[derive(Clone, Copy, Debug, Default)]
struct Track {
    phase: Phase,
    /// Runs on through later sessions, until End-of-RIB (RFC 9494, section 4.2).
    long_lived_until: Option<Instant>,
    /// That timer ended while End-of-RIB was awaited, so the next loss is final.
    long_lived_spent: bool,
    /// When the neighbour first came back to the oldest of the stale paths.
    first_return: Option<Instant>,
}

/// The two periods for which a family is retained.
#[derive(Clone, Copy, Default)]
struct Grace {
    restart: Duration,
    long_lived: Duration,
}

impl Grace {
    fn of(negotiated: &Negotiated, family: Family, max_restart_time: Duration) -> Self {
        let asked = |family| Self {
            restart: (negotiated.graceful_restart.filter(|restart| restart.families.contains(family)))
                .map_or(Duration::ZERO, |restart| restart.time.min(max_restart_time)),
            long_lived: negotiated.long_lived[family].unwrap_or_default(),
        };
        match family {
            Family::Rtc => (FamilySet::SELECTED_BY_TARGET | FamilySet::DEFAULT)
                .iter()
                .map(asked)
                .fold(Self::default(), Self::covering),
            _ => asked(family),
        }
    }

    fn total(self) -> Duration {
        self.restart + self.long_lived
    }

    fn covering(self, other: Self) -> Self {
        let restart = self.restart.max(other.restart);
        Self { restart, long_lived: self.total().max(other.total()) - restart }
    }
}

#[derive(Debug)]
pub struct Retention {
    stale_time: Duration,
    /// Of the families that have ever been stale.
    tracks: FamilyMap<Track>,
    /// The families in which the present session may mark a refresh.
    refreshable: FamilySet,
    /// Those in which it must first send End-of-RIB (RFC 7313, section 4).
    awaiting_end_of_rib: FamilySet,
    actions: VecDeque<(Family, StaleAction)>,
}

impl Retention {
    /// `stale_time` bounds the wait for End-of-RIB once the neighbour is back, and for the end of a refresh.
    pub fn new(stale_time: Duration) -> Self {
        Self {
            stale_time,
            tracks: FamilyMap::default(),
            refreshable: FamilySet::EMPTY,
            awaiting_end_of_rib: FamilySet::EMPTY,
            actions: VecDeque::new(),
        }
    }

    /// Applies to the waits under way too.
    pub fn set_stale_time(&mut self, stale_time: Duration) {
        self.stale_time = stale_time;
    }

    /// The session that had `negotiated` has ended.
    pub fn down(&mut self, negotiated: &Negotiated, loss: Loss, now: Instant) {
        self.tick(now);
        self.refreshable = FamilySet::EMPTY;
        // RTC comes last, when the fate of the other families is known.
        for family in negotiated.families.iter() {
            let grace = Grace::of(negotiated, family, loss.max_restart_time);
            let spent = self.track(family).long_lived_spent && !self.follows_routes(family);
            if !loss.is_graceful || grace.total().is_zero() || spent {
                self.finish(family, StaleAction::Purge);
                continue;
            }
            // Paths still stale from an earlier restart go (RFC 4724), unless the N bit or long-lived restart
            // keeps them. Even then a neighbour that never sends End-of-RIB cannot keep them for ever.
            let survives = negotiated.graceful_notification() || !grace.long_lived.is_zero();
            let patience = if survives { self.stale_time.saturating_add(grace.long_lived) } else { Duration::ZERO };
            if self.track(family).first_return.is_some_and(|first| now.saturating_duration_since(first) >= patience) {
                self.finish(family, StaleAction::Sweep);
            }
            self.tracks.get_or_default(family).phase =
                Phase::Restarting { until: now + grace.restart, long_lived: grace.long_lived };
            self.actions
                .push_back((family, if loss.is_silent { StaleAction::MarkLost } else { StaleAction::MarkStale }));
        }
        // A restart time may be zero.
        self.tick(now);
    }

    /// A session is established. Call it for the first one too.
    pub fn up(&mut self, negotiated: &Negotiated, now: Instant) {
        self.tick(now);
        self.refreshable = if negotiated.enhanced_refresh { negotiated.families } else { FamilySet::EMPTY };
        self.awaiting_end_of_rib = negotiated.graceful_restart.map_or(FamilySet::EMPTY, |_| negotiated.families);
        for family in self.tracks.families().iter() {
            let forwarding = match self.track(family).phase {
                Phase::Fresh => continue,
                Phase::LongLived => negotiated.long_lived_forwarding,
                _ => negotiated.graceful_restart.map_or(FamilySet::EMPTY, |restart| restart.forwarding),
            };
            if forwarding.contains(family) || (negotiated.families.contains(family) && self.follows_routes(family)) {
                self.tracks.get_or_default(family).phase = Phase::Returned { since: now };
                self.tracks.get_or_default(family).first_return.get_or_insert(now);
            } else {
                self.finish(family, StaleAction::Sweep);
            }
        }
    }

    pub fn end_of_rib(&mut self, family: Family) {
        self.awaiting_end_of_rib.remove(family);
        if let Some(track) = self.tracks.get_mut(family) {
            track.long_lived_spent = false;
        }
        if let Phase::Returned { .. } = self.track(family).phase {
            self.finish(family, StaleAction::Sweep);
        }
    }

    /// Ignored without enhanced refresh, and before a graceful-restart peer's End-of-RIB.
    pub fn refresh_begun(&mut self, family: Family, now: Instant) {
        if self.refreshable.contains(family) && !self.awaiting_end_of_rib.contains(family) {
            self.tracks.get_or_default(family).phase = Phase::Refreshing { since: now };
            self.actions.push_back((family, StaleAction::MarkStale));
        }
    }

    pub fn refresh_ended(&mut self, family: Family) {
        if let Phase::Refreshing { .. } = self.track(family).phase {
            self.finish(family, StaleAction::Sweep);
        }
    }

    /// Drops whatever is retained from earlier sessions.
    pub fn abandon(&mut self) {
        for family in self.tracks.families().iter() {
            if self.is_retained(family) {
                self.finish(family, StaleAction::Sweep);
            }
        }
    }

    pub fn tick(&mut self, now: Instant) {
        for family in self.tracks.families().iter() {
            while let Some(deadline) = self.deadline(family).filter(|deadline| *deadline <= now) {
                self.expire(family, deadline);
            }
        }
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        self.tracks.families().iter().filter_map(|family| self.deadline(family)).min()
    }

    /// The families of which some paths may be stale.
    pub fn stale(&self) -> FamilySet {
        self.tracks.iter().filter(|(_, track)| track.phase != Phase::Fresh).map(|(family, _)| family).collect()
    }

    pub fn poll_action(&mut self) -> Option<(Family, StaleAction)> {
        self.actions.pop_front()
    }

    fn track(&self, family: Family) -> Track {
        self.tracks.get(family).copied().unwrap_or_default()
    }

    /// Whether this is RTC, and routes are retained for whose sake the memberships must stay.
    fn follows_routes(&self, family: Family) -> bool {
        family == Family::Rtc && FamilySet::SELECTED_BY_TARGET.iter().any(|family| self.is_retained(family))
    }

    fn is_retained(&self, family: Family) -> bool {
        !matches!(self.track(family).phase, Phase::Fresh | Phase::Refreshing { .. })
    }

    fn long_lived_deadline(&self, family: Family) -> Option<Instant> {
        self.track(family).long_lived_until.filter(|_| !self.follows_routes(family))
    }

    fn deadline(&self, family: Family) -> Option<Instant> {
        let phase_ends = match self.track(family).phase {
            Phase::Fresh | Phase::LongLived => None,
            Phase::Restarting { until, .. } => Some(until),
            Phase::Returned { since } | Phase::Refreshing { since } => since.checked_add(self.stale_time),
        };
        phase_ends.into_iter().chain(self.long_lived_deadline(family)).min()
    }

    fn expire(&mut self, family: Family, deadline: Instant) {
        let long_lived_over = self.long_lived_deadline(family) == Some(deadline);
        let track = self.tracks.get_or_default(family);
        match track.phase {
            Phase::Restarting { long_lived, .. } if !long_lived_over && !long_lived.is_zero() => {
                track.phase = Phase::LongLived;
                track.long_lived_until.get_or_insert(deadline + long_lived);
                self.actions.push_back((family, StaleAction::KeepLongLived));
            }
            phase => {
                self.finish(family, StaleAction::Sweep);
                self.tracks.get_or_default(family).long_lived_spent =
                    long_lived_over && matches!(phase, Phase::Returned { .. });
            }
        }
    }

    fn finish(&mut self, family: Family, action: StaleAction) {
        if let Some(track) = self.tracks.get_mut(family) {
            *track = Track::default();
        }
        self.actions.push_back((family, action));
    }
}
