//! A neighbour from a range that is down. It stays listed for a while, so that operators and alerts see it.

use std::time::{Duration, Instant};

use super::{Context, Neighbor, Notice};

/// For one that has never been up, such as a port scanner. A PE that keeps trying stays longer, and so raises an alert.
const NEVER_UP_TIME: Duration = Duration::from_secs(240);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Idleness {
    /// The inbound connections that it has seen. With a further one on its way, it is not idle.
    pub accepted: u64,
    /// When it is to be forgotten.
    pub until: Instant,
}

impl Neighbor {
    /// Nothing is left of a dynamic neighbour but its counters.
    pub(super) fn is_idle(&self) -> bool {
        self.is_dynamic && self.connections.is_empty() && self.disabled.is_none() && !self.has_stale_routes()
    }

    pub(super) fn report_idleness(&mut self, context: &mut Context) {
        let idleness = self.is_idle().then(|| Idleness { accepted: self.accepted, until: self.end_of_listing() });
        if idleness == self.idleness {
            return;
        }
        self.idleness = idleness;
        context.notices.push(Notice::Idle(self.id, idleness));
        self.bfd.note_change();
        self.request_bfd(context);
    }

    fn end_of_listing(&self) -> Instant {
        let last_seen = self.session.last_error_time().map_or(self.since, |time| time.max(self.since));
        match self.counters.established_transitions {
            0 => last_seen + self.settings.forget_after.min(NEVER_UP_TIME),
            _ => last_seen + self.settings.forget_after,
        }
    }
}
