//! A set whose keys stay until they were removed as often as they were added.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use super::{Prefix, Trie};

/// Tells a request from the same one made again later, which two snapshots would otherwise show alike.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Serial(u32);

impl Serial {
    pub(super) fn next() -> Self {
        static LAST: AtomicU32 = AtomicU32::new(0);
        Self(LAST.fetch_add(1, Relaxed).wrapping_add(1))
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Count {
    times: u32,
    /// When the key came in.
    since: Serial,
}

pub type Tally = Trie<Count>;

impl Tally {
    pub fn count_up(&mut self, key: impl Into<Prefix>) {
        self.update(key, |count| count.get_or_insert_with(|| Count { times: 0, since: Serial::next() }).times += 1);
    }

    pub fn count_down(&mut self, key: impl Into<Prefix>) {
        self.update(key, |count| {
            *count = count.filter(|it| it.times > 1).map(|it| Count { times: it.times - 1, ..it })
        });
    }

    /// Visits the keys that came or went, and with `true` those that went and came again.
    pub fn changes(&self, new: &Self, mut visit: impl FnMut(Prefix, bool)) {
        self.diff(new, |key, before, after| match before.zip(after) {
            Some((before, after)) if before.since == after.since => {}
            both => visit(key, both.is_some()),
        });
    }
}
