//! The prefix ORF of one family (RFC 5292), matched without the RD.

use ipnet::IpNet;

use super::Trie;
use crate::wire::PrefixOrf;

#[derive(Clone, Debug, Default)]
pub struct PrefixList(Trie<Vec<PrefixOrf>>);

impl PrefixList {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn is_same(&self, other: &Self) -> bool {
        self.0.is_same(&other.0)
    }

    pub fn insert(&mut self, entry: PrefixOrf) {
        self.0.update(entry.prefix, |entries| entries.get_or_insert_default().push(entry));
    }

    pub fn remove(&mut self, entry: PrefixOrf) {
        self.0.update(entry.prefix, |slot| {
            let mut entries = slot.take().unwrap_or_default();
            entries.retain(|other| *other != entry);
            *slot = (!entries.is_empty()).then_some(entries);
        });
    }

    /// The matching entry with the lowest sequence number; of two with one number, the one that denies.
    pub fn deciding(&self, route: IpNet) -> Option<PrefixOrf> {
        let length = route.prefix_len();
        let matches = |entry: &&PrefixOrf| match (entry.min_len, entry.max_len) {
            (0, 0) => length == entry.prefix.prefix_len(),
            (min, 0) => length >= min,
            (min, max) => (min..=max).contains(&length),
        };
        self.0.covering(route).flat_map(|(_, entries)| entries).filter(matches).min().copied()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn entry(sequence: u32, prefix: &str, min_len: u8, max_len: u8) -> PrefixOrf {
        PrefixOrf { sequence, permit: true, prefix: prefix.parse().unwrap(), min_len, max_len }
    }

    #[test]
    fn the_lowest_sequence_whose_lengths_fit_decides() {
        let mut list = PrefixList::default();
        list.insert(entry(1, "10.0.0.0/8", 0, 0));
        list.insert(entry(2, "10.1.0.0/16", 25, 0));
        list.insert(entry(3, "10.0.0.0/8", 0, 26));
        let deciding = |route: &str| list.deciding(route.parse().unwrap()).map(|entry| entry.sequence);
        assert_eq!(deciding("10.0.0.0/8"), Some(1));
        assert_eq!(deciding("10.1.0.0/25"), Some(2));
        assert_eq!(deciding("10.1.0.0/24"), Some(3));
        assert_eq!(deciding("10.2.0.0/27"), None);
        assert_eq!(deciding("10.0.0.0/7"), None);
    }
}
