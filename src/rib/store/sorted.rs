//! An ordered set of small values in runs. Values that come in order leave the nodes of a `BTreeSet` half empty, at
//! nearly three times their size.

use std::collections::BTreeMap;
use std::ops::Bound::{Excluded, Unbounded};

/// The most values in a run. Tests take few, so that runs divide.
const RUN: usize = if cfg!(test) { 4 } else { 128 };

pub struct SortedSet<T> {
    /// None is empty. Each is under a value that is no more than its first, and more than any in the run before.
    runs: BTreeMap<T, Vec<T>>,
}

impl<T> Default for SortedSet<T> {
    fn default() -> Self {
        Self { runs: BTreeMap::new() }
    }
}

impl<T: Copy + Ord> SortedSet<T> {
    pub fn memory(&self) -> usize {
        self.runs.values().map(|run| size_of::<(T, Vec<T>)>() + run.capacity() * size_of::<T>()).sum()
    }

    /// The values from this one on, in order.
    pub fn iter_from(&self, first: T) -> impl Iterator<Item = T> {
        let own = self.runs.range(..=first).next_back().map_or(&[][..], |(_, run)| run);
        let later = std::iter::once_with(move || self.runs.range((Excluded(first), Unbounded))).flatten();
        own[own.partition_point(|value| *value < first)..].iter().chain(later.flat_map(|(_, run)| run)).copied()
    }

    pub fn insert(&mut self, value: T) {
        if self.runs.first_key_value().is_none_or(|(bound, _)| value < *bound) {
            let first = self.runs.pop_first().map_or(Vec::new(), |(_, run)| run);
            self.runs.insert(value, first);
        }
        let is_last = self.runs.last_key_value().is_some_and(|(bound, _)| *bound <= value);
        let (_, run) = self.runs.range_mut(..=value).next_back().expect("the first run is low enough");
        let Err(position) = run.binary_search(&value) else { return };
        if run.len() == RUN {
            // Values that come in order leave full runs behind.
            let upper = if is_last && position == RUN { vec![value] } else { run.split_off(RUN / 2) };
            self.runs.insert(upper[0], upper);
            return self.insert(value);
        }
        if run.len() == run.capacity() {
            run.reserve_exact((RUN / 4).min(RUN - run.len()));
        }
        run.insert(position, value);
    }

    pub fn remove(&mut self, value: T) {
        let Some((&bound, run)) = self.runs.range_mut(..=value).next_back() else { return };
        let Ok(position) = run.binary_search(&value) else { return };
        run.remove(position);
        if run.is_empty() {
            self.runs.remove(&bound);
        } else if run.len() < run.capacity() / 4 {
            run.shrink_to_fit();
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn it_agrees_with_a_tree() {
        let (mut random, mut set, mut model) = (fastrand::Rng::with_seed(1), SortedSet::default(), BTreeSet::new());
        for round in 0..10_000 {
            let (value, first) = (random.u8(..100), random.u8(..100));
            if random.u32(..2000) > round % 2000 {
                set.insert(value);
                model.insert(value);
            } else {
                set.remove(value);
                model.remove(&value);
            }
            assert!(set.iter_from(first).eq(model.range(first..).copied()));
            assert!(set.runs.values().all(|run| (1..=RUN).contains(&run.len())));
        }
    }

    #[test]
    fn values_in_order_fill_their_runs() {
        let mut set = SortedSet::default();
        for value in 0..100 * RUN {
            set.insert(value);
        }
        assert_eq!(set.runs.len(), 100);
    }
}
