//! The timers of stale routes across a hand-over.

use super::{Phase, Retention, Track};
use crate::state::{Clock, SavedPhase, SavedRetention, SavedStale};
use crate::wire::{Family, FamilySet};

impl Retention {
    /// It has no action left.
    pub fn save(&self, clock: Clock) -> SavedRetention {
        let save = |(family, track): (Family, &Track)| SavedStale {
            family,
            phase: match track.phase {
                Phase::Fresh => SavedPhase::Fresh,
                Phase::Restarting { until, long_lived } => {
                    SavedPhase::Restarting { until: clock.time(until), long_lived }
                }
                Phase::LongLived => SavedPhase::LongLived,
                Phase::Returned { since } => SavedPhase::Returned { since: clock.time(since) },
                Phase::Refreshing { since } => SavedPhase::Refreshing { since: clock.time(since) },
            },
            long_lived_until: track.long_lived_until.map(|until| clock.time(until)),
            is_long_lived_spent: track.long_lived_spent,
            first_return: track.first_return.map(|first| clock.time(first)),
        };
        SavedRetention {
            families: self.tracks.iter().map(save).collect(),
            refreshable: self.refreshable.iter().collect(),
            awaiting_end_of_rib: self.awaiting_end_of_rib.iter().collect(),
        }
    }

    pub fn restore(&mut self, saved: &SavedRetention, clock: Clock) {
        self.refreshable = FamilySet::of(&saved.refreshable);
        self.awaiting_end_of_rib = FamilySet::of(&saved.awaiting_end_of_rib);
        for stale in &saved.families {
            *self.tracks.get_or_default(stale.family) = Track {
                phase: match stale.phase {
                    SavedPhase::Fresh => Phase::Fresh,
                    SavedPhase::Restarting { until, long_lived } => {
                        Phase::Restarting { until: clock.instant(until), long_lived }
                    }
                    SavedPhase::LongLived => Phase::LongLived,
                    SavedPhase::Returned { since } => Phase::Returned { since: clock.instant(since) },
                    SavedPhase::Refreshing { since } => Phase::Refreshing { since: clock.instant(since) },
                },
                long_lived_until: stale.long_lived_until.map(|until| clock.instant(until)),
                long_lived_spent: stale.is_long_lived_spent,
                first_return: stale.first_return.map(|first| clock.instant(first)),
            };
        }
    }
}
