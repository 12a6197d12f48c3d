//! What happens when a neighbour goes past a limit, and the record of it.

use std::collections::BTreeMap;
use std::fmt;
use std::time::SystemTime;

use tracing::warn;

use super::{Context, Disabled, Neighbor};
use crate::config::{LimitAction, Limits};
use crate::rib::Limit;
use crate::state::{SavedAlarm, SavedCause};
use crate::wire::{
    Cease, Family, FamilySet, Notification, OrfChange, OrfEntry, OrfType, RdOrf, RouteDistinguisher, RouteRefresh, When,
};

/// Past this, the excess of a further RD is still refused and counted, but gets no alarm or RD-ORF of its own.
pub const MAX_ALARMS: usize = 4096;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Alarm {
    Routes(Family),
    RoutesOfRd(Family, RouteDistinguisher),
    PathsOfRoute(Family),
    Memberships,
    RouteFilters,
    OrfEntries,
    Memory,
    Unreadable(Family),
    TooBig(Family, RouteDistinguisher),
}

impl Alarm {
    /// The families that only a refresh makes whole, once it is lifted.
    pub(super) fn incomplete(self) -> FamilySet {
        match self {
            // A peer need not have honoured an RD-ORF (RFC 5291, section 6), and then repeats nothing at its removal.
            Self::Routes(family)
            | Self::RoutesOfRd(family, _)
            | Self::PathsOfRoute(family)
            | Self::Unreadable(family) => FamilySet::of(&[family]),
            Self::Memberships => FamilySet::of(&[Family::Rtc]),
            Self::RouteFilters => FamilySet::of(&[Family::Vpnv4, Family::Vpnv6]),
            Self::Memory => FamilySet::ALL,
            Self::OrfEntries | Self::TooBig(..) => FamilySet::EMPTY,
        }
    }

    /// The key of its limit, if a change of the limits from `old` to `new` lifts it.
    pub(super) fn outdated_limit(self, old: &Limits, new: &Limits) -> Option<&'static str> {
        match self {
            _ if old == new => None,
            Self::Routes(_) => Some("max-routes"),
            Self::RoutesOfRd(..) => (old.routes_per_rd != new.routes_per_rd).then_some("max-routes-per-rd"),
            Self::PathsOfRoute(_) => Some("max-paths-per-route"),
            Self::Memberships | Self::RouteFilters => Some("max-memberships"),
            Self::Memory => Some("max-memory"),
            Self::OrfEntries | Self::Unreadable(_) | Self::TooBig(..) => None,
        }
    }
}

impl fmt::Display for Alarm {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Routes(family) => write!(f, "its {family} routes are past max-routes"),
            Self::RoutesOfRd(family, rd) => write!(f, "its {family} routes under RD {rd} are past max-routes-per-rd"),
            Self::PathsOfRoute(Family::Rtc) => f.write_str("its paths of a membership are past max-paths-per-route"),
            Self::PathsOfRoute(family) => write!(f, "its paths of a {family} route are past max-paths-per-route"),
            Self::Memberships => f.write_str("its memberships are past max-memberships"),
            Self::RouteFilters => f.write_str("the RTs of its route-filter routes are past max-memberships"),
            Self::OrfEntries => f.write_str("its ORF entries are past max-orf-entries"),
            Self::Memory => f.write_str("the memory that it causes is past max-memory"),
            Self::Unreadable(Family::Rtc) => f.write_str("some of its memberships could not be read, and are missing"),
            Self::Unreadable(family) => write!(f, "its {family} routes could not be read, and are all dropped"),
            Self::TooBig(family, _) if !family.has_rd() => write!(f, "a {family} route is too big for its messages"),
            Self::TooBig(family, rd) => write!(f, "a {family} route under RD {rd} is too big for its messages"),
        }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Raised {
    pub since: SystemTime,
    /// The paths or entries concerned.
    pub count: u64,
    /// The RD-ORF that the neighbour was sent for it.
    pub orf: Option<RdOrf>,
}

/// They last until the neighbour's next session, or until an operator clears their cause.
#[derive(Debug, Default)]
pub struct Alarms {
    raised: BTreeMap<Alarm, Raised>,
    last_sequence: u32,
}

impl Alarms {
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (&Alarm, &Raised)> {
        self.raised.iter()
    }

    pub(super) fn clear(&mut self) {
        self.raised.clear();
    }

    /// With the sequence number of the last RD-ORF.
    pub(super) fn save(&self) -> (Vec<SavedAlarm>, u32) {
        let save = |(alarm, raised): (&Alarm, &Raised)| {
            let cause = match *alarm {
                Alarm::Routes(family) => SavedCause::Routes(family),
                Alarm::RoutesOfRd(family, rd) => SavedCause::RoutesOfRd(family, rd.0),
                Alarm::PathsOfRoute(family) => SavedCause::PathsOfRoute(family),
                Alarm::Memberships => SavedCause::Memberships,
                Alarm::RouteFilters => SavedCause::RouteFilters,
                Alarm::OrfEntries => SavedCause::OrfEntries,
                Alarm::Memory => SavedCause::Memory,
                Alarm::Unreadable(family) => SavedCause::Unreadable(family),
                Alarm::TooBig(family, rd) => SavedCause::TooBig(family, rd.0),
            };
            SavedAlarm { cause, since: raised.since, count: raised.count, rd_orf: raised.orf.map(|orf| orf.sequence) }
        };
        (self.raised.iter().map(save).collect(), self.last_sequence)
    }

    pub(super) fn restore(&mut self, saved: &[SavedAlarm], last_sequence: u32) {
        self.last_sequence = last_sequence;
        for &SavedAlarm { cause, since, count, rd_orf } in saved {
            let alarm = match cause {
                SavedCause::Routes(family) => Alarm::Routes(family),
                SavedCause::RoutesOfRd(family, rd) => Alarm::RoutesOfRd(family, RouteDistinguisher(rd)),
                SavedCause::PathsOfRoute(family) => Alarm::PathsOfRoute(family),
                SavedCause::Memberships => Alarm::Memberships,
                SavedCause::RouteFilters => Alarm::RouteFilters,
                SavedCause::OrfEntries => Alarm::OrfEntries,
                SavedCause::Memory => Alarm::Memory,
                SavedCause::Unreadable(family) => Alarm::Unreadable(family),
                SavedCause::TooBig(family, rd) => Alarm::TooBig(family, RouteDistinguisher(rd)),
            };
            let orf = match alarm {
                Alarm::RoutesOfRd(_, rd) => rd_orf.map(|sequence| RdOrf { sequence, rd }),
                _ => None,
            };
            self.raised.insert(alarm, Raised { since, count, orf });
        }
    }
}

impl Neighbor {
    /// Counts what an alarm concerns, and says whether the alarm is new.
    pub(super) fn raise(&mut self, alarm: Alarm, count: u64, context: &Context) -> bool {
        let counters = &mut self.counters;
        match alarm {
            Alarm::Memberships | Alarm::RouteFilters | Alarm::PathsOfRoute(Family::Rtc) => {
                counters.memberships_over_limit += count;
            }
            Alarm::Routes(_) | Alarm::RoutesOfRd(..) | Alarm::PathsOfRoute(_) => counters.routes_over_limit += count,
            Alarm::Memory => counters.over_memory += count,
            Alarm::OrfEntries => counters.orf_entries_over_limit += count,
            Alarm::TooBig(..) => counters.too_big += count,
            // It is counted as a bad UPDATE.
            Alarm::Unreadable(_) => {}
        }
        let raised = &mut self.alarms.raised;
        if let Some(known) = raised.get_mut(&alarm) {
            known.count += count;
            return false;
        }
        let is_for_one_rd = matches!(alarm, Alarm::RoutesOfRd(..) | Alarm::TooBig(..));
        if is_for_one_rd && raised.len() >= MAX_ALARMS {
            return false;
        }
        raised.insert(alarm, Raised { since: SystemTime::now(), count, orf: None });
        match is_for_one_rd {
            true => self.complain("alarm", alarm, context),
            false => warn!(peer = %self.address, cause = %alarm, "alarm"),
        }
        true
    }

    pub(super) fn exceeded(&mut self, family: Family, limit: Limit, paths: u32, context: &mut Context) {
        let alarm = match limit {
            Limit::Routes => Alarm::Routes(family),
            Limit::RoutesOfRd(rd) => Alarm::RoutesOfRd(family, rd),
            Limit::PathsOfRoute => Alarm::PathsOfRoute(family),
            Limit::Memory => Alarm::Memory,
        };
        let (is_new, limits) = (self.raise(alarm, paths.into(), context), self.settings.limits);
        match limit {
            Limit::Routes if limits.action == LimitAction::Close => {
                // RFC 4486, section 4.
                let data = [&family.afi().to_be_bytes()[..], &[family.safi()], &limits.routes[family].to_be_bytes()];
                self.disabled = Some(Disabled::RouteLimit);
                self.stop(Notification::cease(Cease::MaxPrefixes).with_data(&data.concat()), context);
            }
            Limit::RoutesOfRd(rd) if is_new => self.cut_off(family, rd, context),
            _ => {}
        }
    }

    fn cut_off(&mut self, family: Family, rd: RouteDistinguisher, context: &mut Context) {
        let established = self
            .established
            .as_mut()
            .filter(|established| established.negotiated.orf_send[family].contains(OrfType::Rd));
        if let Some((established, raised)) = established.zip(self.alarms.raised.get_mut(&Alarm::RoutesOfRd(family, rd)))
        {
            self.alarms.last_sequence = self.alarms.last_sequence.wrapping_add(1);
            let entry = *raised.orf.insert(RdOrf { sequence: self.alarms.last_sequence, rd });
            let change = OrfChange::Add(OrfEntry::Rd(entry));
            established.output.send(RouteRefresh::encode_changes(family, When::Immediate, [change]).concat(), context);
        }
    }

    /// Clears alarms and takes back their RD-ORFs. Gives the families that only a refresh makes whole, if any
    /// alarm was cleared.
    pub(super) fn lift(&mut self, is_lifted: impl Fn(&Alarm) -> bool, context: &mut Context) -> Option<FamilySet> {
        let lifted: Vec<_> = self.alarms.raised.extract_if(.., |alarm, _| is_lifted(alarm)).collect();
        let mut incomplete = FamilySet::EMPTY;
        for (alarm, raised) in &lifted {
            incomplete = incomplete | alarm.incomplete();
            let Some(established) = &mut self.established else { continue };
            match (*alarm, raised.orf) {
                (Alarm::RoutesOfRd(family, _), Some(entry)) => {
                    let change = OrfChange::Remove(OrfEntry::Rd(entry));
                    established
                        .output
                        .send(RouteRefresh::encode_changes(family, When::Immediate, [change]).concat(), context);
                }
                (Alarm::Unreadable(family), _) => established.update_context.families.insert(family),
                _ => {}
            }
        }
        (!lifted.is_empty()).then_some(incomplete)
    }
}
