//! The judgements on single messages: nothing is harmed on the way, and the newest filter governs.

use std::ops::AddAssign;

use super::filter::Filter;
use super::history::{History, Span, Time};
use super::listener::{Event, Listener};
use super::oracle::{Held, Offer};
use super::policy::Policy;
use super::speaker::{RouteName, Speaker};
use crate::wire::Family;
use crate::wire::attribute::community;

/// What has been judged, so that a test can tell that it meant something.
#[derive(Clone, Copy, Debug, Default)]
pub struct Tally {
    pub announcements: u64,
    /// The announcements that only an extended message holds.
    pub extended: u64,
    pub withdrawals: u64,
    /// The routes that had to precede an End-of-RIB.
    pub before_end_of_rib: u64,
    pub before_end_of_refresh: u64,
}

impl AddAssign for Tally {
    fn add_assign(&mut self, other: Self) {
        self.announcements += other.announcements;
        self.extended += other.extended;
        self.withdrawals += other.withdrawals;
        self.before_end_of_rib += other.before_end_of_rib;
        self.before_end_of_refresh += other.before_end_of_refresh;
    }
}

impl Tally {
    pub fn assert_each_exceeds(self, least: u64) {
        let Self { announcements, extended, withdrawals, before_end_of_rib, before_end_of_refresh } = self;
        let counts = [announcements, extended, withdrawals, before_end_of_rib, before_end_of_refresh];
        assert!(counts.iter().all(|count| *count > least), "too little was judged for the test to mean much: {self:?}");
    }
}

pub struct Judge<'a> {
    pub history: &'a History,
    pub speakers: &'a [Speaker],
    pub pe: usize,
    /// It has applied the message, and none after it.
    pub listener: &'a Listener,
}

impl Judge<'_> {
    pub fn event(&self, event: &Event, tally: &mut Tally) {
        match *event {
            Event::Announced { ref held, time } => self.announcement(held, time, tally),
            Event::Lost { name, shard, span } => {
                self.withdrawal(name, shard, span);
                tally.withdrawals += 1;
            }
            Event::EndOfRib(family, session) => {
                let Some(from) = self.history.end_of_waits(self.pe, family, session) else {
                    panic!("{}: the End-of-RIB of {family:?} did not wait for the PE's filter", self.listener.name);
                };
                tally.before_end_of_rib += self.marker("End-of-RIB", family, Span { from, ..session });
            }
            Event::EndOfRefresh(family, span) => {
                tally.before_end_of_refresh += self.marker("end of the refresh", family, span)
            }
        }
    }

    fn announcement(&self, held: &Held, time: Time, tally: &mut Tally) {
        let (who, name) = (&self.listener.name, held.name);
        let Some((pe, path)) = self.history.path(held.label) else {
            panic!("{who}: {name:?} has a label that nobody sent")
        };
        let (filter, source) = (self.history.filter(self.pe, time), self.speakers[*pe].address);
        let offer = |import: &Policy| {
            let stored = import.apply(name, source, path)?;
            Some(Offer { sent: filter.export.apply(name, source, &stored)?, stored: stored.targets })
        };
        let offers: Vec<_> = self.history.import_policies(*pe, time).into_iter().filter_map(offer).collect();
        let faults: Vec<_> = offers.iter().map(|offer| fault(held, offer, filter)).collect();
        let Some(sound) = faults.iter().position(Option::is_none) else {
            let fault = faults.last().copied().flatten().unwrap_or("is rejected by a policy in");
            panic!("{who}: {held:?} was announced at time {time}, but {fault} the filter that the shard had seen");
        };
        tally.announcements += 1;
        tally.extended += u64::from(offers[sound].sent.needs_extended_messages());
    }

    fn withdrawal(&self, name: RouteName, shard: usize, span: Span) {
        assert!(
            !self.history.was_due_throughout(self.speakers, self.pe, name, Some(shard), span),
            "{}: {name:?} lost its last path at time {}, but was wanted and usable since it was announced at {}",
            self.listener.name,
            span.to,
            span.from,
        );
    }

    /// Gives the number of routes that had to come first.
    fn marker(&self, marker: &str, family: Family, span: Span) -> u64 {
        let mut due = 0;
        for name in self.history.routes(family) {
            if self.history.was_due_throughout(self.speakers, self.pe, name, None, span) {
                assert!(
                    self.listener.has_route(name),
                    "{}: the {marker} at time {} came before {name:?}, which was wanted and usable since {}",
                    self.listener.name,
                    span.to,
                    span.from,
                );
                due += 1;
            }
        }
        due
    }
}

/// Why an offer cannot be what was announced under a filter.
fn fault(held: &Held, Offer { stored, sent }: &Offer, filter: &Filter) -> Option<&'static str> {
    let name @ (_, reach) = held.name;
    let is_pulled = held.extended_communities.contains(&community::CP_ORF);
    let mut imports: Vec<_> = filter.covering(reach, stored).map(|entry| entry.import_target.0).collect();
    imports.retain(|import| is_pulled && held.extended_communities.contains(import));
    if filter.bars(name, &sent.targets) {
        Some("is barred by")
    } else if *held != Held::of(name, sent, &imports) {
        Some("has other attributes than those from the policies and CP-ORF entries in")
    } else {
        (!is_pulled && !filter.selects(reach.family(), &sent.targets)).then_some("is not selected by")
    }
}
