//! Neighbours from ranges that are down, and when they are forgotten.

use std::time::Instant;

use super::Roster;
use crate::config::NeighborAddress;
use crate::filter::PeerId;
use crate::neighbor::{ActionError, Idleness};

/// Of all ranges together.
pub const MAX_IDLE: usize = 10_000;

impl Roster {
    pub fn note_idleness(&mut self, id: PeerId, idleness: Option<Idleness>) {
        let Some(member) = self.members.get(&id) else { return };
        let until = idleness.filter(|idleness| idleness.accepted == member.accepted).map(|idleness| idleness.until);
        self.set_idle(id, until);
    }

    /// Forgets those whose time is over, and gives when the next one's is.
    pub fn forget_overdue(&mut self, now: Instant) -> Option<Instant> {
        loop {
            let &(until, id) = self.ranges.0.iter().filter_map(|range| range.idle.first()).min()?;
            let idle: usize = self.ranges.0.iter().map(|range| range.idle.len()).sum();
            if until > now && idle <= MAX_IDLE {
                return Some(until);
            }
            self.forget(id);
        }
    }

    pub fn forget_early(&mut self, address: NeighborAddress) -> Result<(), ActionError> {
        let member = self.member(address).ok_or(ActionError::Unknown)?;
        if member.idle_until.is_none() {
            return Err(ActionError::NotIdle);
        }
        self.forget(member.assignment.id);
        Ok(())
    }

    pub(super) fn set_idle(&mut self, id: PeerId, until: Option<Instant>) {
        let Some(member) = self.members.get_mut(&id).filter(|member| member.idle_until != until) else { return };
        let Some(range) = self.ranges.with_prefix(member.range) else { return };
        if let Some(earlier) = member.idle_until {
            range.idle.remove(&(earlier, id));
        }
        member.idle_until = until;
        range.idle.extend(until.map(|until| (until, id)));
    }

    pub(super) fn forget(&mut self, id: PeerId) {
        self.set_idle(id, None);
        let Some(member) = self.members.remove(&id) else { return };
        if let Some(range) = self.ranges.with_prefix(member.range) {
            range.members -= 1;
        }
        self.dismiss(&member);
    }
}
