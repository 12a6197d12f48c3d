//! Prefixes, which nest, to a flat list of steps over the addresses.

use std::cmp::Reverse;

use super::values::Range;

/// Each step holds from its address up to the next one's. The first is at zero, and no two in a row are equal.
///
/// A range's value is `inherit(the value around it, its own)`. Of equal ranges the later one is inside.
pub fn flatten<T: Copy + Default + Eq>(mut ranges: Vec<(Range, T)>, inherit: impl Fn(T, T) -> T) -> Vec<(u128, T)> {
    ranges.sort_by_key(|(range, _)| (range.first, Reverse(range.last)));
    let mut steps = Steps { done: vec![(0, T::default())], open: Vec::new() };
    for (range, own) in ranges {
        steps.close_below(range.first);
        let value = inherit(steps.innermost(), own);
        steps.open.push((range.last, value));
        steps.begin(range.first);
    }
    steps.close_below(u128::MAX);
    steps.done
}

struct Steps<T> {
    done: Vec<(u128, T)>,
    /// The ranges around the current address, by their last address, with the innermost on top.
    open: Vec<(u128, T)>,
}

impl<T: Copy + Default + Eq> Steps<T> {
    fn innermost(&self) -> T {
        self.open.last().map_or(T::default(), |(_, value)| *value)
    }

    fn begin(&mut self, address: u128) {
        let value = self.innermost();
        self.done.pop_if(|(start, _)| *start == address);
        if self.done.last().is_none_or(|(_, previous)| *previous != value) {
            self.done.push((address, value));
        }
    }

    fn close_below(&mut self, address: u128) {
        while let Some((last, _)) = self.open.pop_if(|(last, _)| *last < address) {
            self.begin(last + 1);
        }
    }
}
