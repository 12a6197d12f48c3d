//! What the history says of a neighbour's sessions and filters.

use std::fmt::{Display, Write};

use super::{Context, Neighbor, ShardOrder};
use crate::history::Topic;
use crate::rib::Command;

/// The changes of a filter that one note names.
const NAMED_CHANGES: usize = 64;

/// Those since the last note.
#[derive(Default)]
pub(super) struct FilterChanges {
    text: String,
    count: usize,
    /// Those before the session's End-of-RIB are only counted.
    first_memberships: usize,
}

impl FilterChanges {
    pub fn add(&mut self, verb: &str, what: impl Display) {
        self.count += 1;
        if self.count <= NAMED_CHANGES {
            // A string takes anything.
            let _ = write!(self.text, "{}{verb} {what}", if self.count > 1 { "; " } else { "" });
        }
    }

    pub fn add_first_membership(&mut self) {
        self.first_memberships += 1;
    }
}

impl Neighbor {
    pub(super) fn note(&self, topic: Topic, text: String, context: &mut Context) {
        let shard = self.id.index() % context.shards.count();
        context.shards.order(shard, ShardOrder::Rib(Command::Note(Box::new((self.address, topic, text)))));
    }

    /// A peer tries again and again, so only a new cause is noted.
    pub(super) fn note_failed_handshake(&mut self, cause: String, context: &mut Context) {
        if self.noted_failure.as_ref() != Some(&cause) {
            self.note(Topic::Session, format!("the handshake failed: {cause}"), context);
            self.noted_failure = Some(cause);
        }
    }

    #[inline]
    pub(super) fn note_filter_changes(&mut self, context: &mut Context) {
        if self.filter_changes.count + self.filter_changes.first_memberships == 0 {
            return;
        }
        let FilterChanges { text, count, first_memberships } = std::mem::take(&mut self.filter_changes);
        if first_memberships > 0 {
            self.note(Topic::Filter, format!("first memberships: {first_memberships}"), context);
        }
        match count {
            0 => {}
            1..=NAMED_CHANGES => self.note(Topic::Filter, text, context),
            _ => self.note(Topic::Filter, format!("{text}; and {} more", count - NAMED_CHANGES), context),
        }
    }
}
