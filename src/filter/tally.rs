//! A set whose keys stay until they were removed as often as they were added.

use super::{Prefix, Trie};

pub type Tally = Trie<u32>;

impl Tally {
    pub fn count_up(&mut self, key: impl Into<Prefix>) {
        self.update(key, |count| *count = Some(count.unwrap_or(0) + 1));
    }

    pub fn count_down(&mut self, key: impl Into<Prefix>) {
        self.update(key, |count| *count = count.map(|count| count - 1).filter(|count| *count > 0));
    }
}
