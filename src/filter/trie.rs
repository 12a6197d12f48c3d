//! A radix trie whose copies share every branch that neither has changed.

use std::convert::Infallible;
use std::ops::ControlFlow;
use std::sync::Arc;

use ipnet::IpNet;

use crate::wire::{RouteDistinguisher, RouteTarget, RtPrefix};

/// Up to 128 leading bits. The spare ones are zero.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(C, packed(8))]
pub struct Prefix {
    bits: u128,
    length: u8,
}

impl Prefix {
    pub const ROOT: Self = Self { bits: 0, length: 0 };

    pub fn new(bits: u128, length: u8) -> Self {
        Self { bits: bits & !u128::MAX.checked_shr(length.into()).unwrap_or(0), length }
    }

    pub fn bits(self) -> u128 {
        self.bits
    }

    pub fn length(self) -> u8 {
        self.length
    }

    /// The first 64 bits.
    pub fn word(self) -> u64 {
        (self.bits >> 64) as u64
    }

    #[inline]
    fn covers(self, other: Self) -> bool {
        self.length <= other.length && (self.bits ^ other.bits).leading_zeros() >= self.length.into()
    }

    /// Which child of `self` leads to `other`.
    #[inline]
    fn side_of(self, other: Self) -> usize {
        (other.bits.wrapping_shl(self.length.into()) >> 127) as usize
    }

    /// Whether it comes later in a walk of the trie.
    fn follows(self, other: Self) -> bool {
        (self.bits, self.length) > (other.bits, other.length)
    }

    fn common(self, other: Self) -> Self {
        let equal_bits = (self.bits ^ other.bits).leading_zeros() as u8;
        Self::new(self.bits, equal_bits.min(self.length).min(other.length))
    }
}

impl From<u64> for Prefix {
    fn from(word: u64) -> Self {
        Self { bits: u128::from(word) << 64, length: 64 }
    }
}

impl From<RouteTarget> for Prefix {
    fn from(target: RouteTarget) -> Self {
        target.0.into()
    }
}

impl From<RouteDistinguisher> for Prefix {
    fn from(rd: RouteDistinguisher) -> Self {
        rd.0.into()
    }
}

impl From<RtPrefix> for Prefix {
    fn from(prefix: RtPrefix) -> Self {
        Self { bits: u128::from(prefix.bits()) << 64, length: prefix.length() }
    }
}

impl From<Prefix> for RtPrefix {
    fn from(prefix: Prefix) -> Self {
        Self::new(prefix.word(), prefix.length)
    }
}

impl From<IpNet> for Prefix {
    fn from(prefix: IpNet) -> Self {
        match prefix {
            IpNet::V4(net) => Self::new(u128::from(net.addr().to_bits()) << 96, net.prefix_len()),
            IpNet::V6(net) => Self::new(net.addr().to_bits(), net.prefix_len()),
        }
    }
}

/// Which keys of two tries are visited.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Visits {
    All,
    /// Not those in the branches that they share.
    Unshared,
}

type Link<V> = Option<Arc<Node<V>>>;

/// A node without a value has two children.
#[derive(Clone, Debug)]
struct Node<V> {
    prefix: Prefix,
    children: [Link<V>; 2],
    value: Option<V>,
}

#[derive(Debug)]
pub struct Trie<V> {
    root: Link<V>,
    len: usize,
}

impl<V> Default for Trie<V> {
    fn default() -> Self {
        Self { root: None, len: 0 }
    }
}

impl<V> Clone for Trie<V> {
    fn clone(&self) -> Self {
        Self { root: self.root.clone(), len: self.len }
    }
}

impl<V> Trie<V> {
    /// The octets of one entry, with its share of the inner nodes.
    pub const ENTRY_SIZE: usize = 2 * (size_of::<Node<V>>() + 2 * size_of::<usize>());

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.root.is_none()
    }

    /// Whether neither has changed since one was cloned from the other.
    pub fn is_same(&self, other: &Self) -> bool {
        self.root.as_ref().map(Arc::as_ptr) == other.root.as_ref().map(Arc::as_ptr)
    }

    pub fn get(&self, key: impl Into<Prefix>) -> Option<&V> {
        let key = key.into();
        self.covering(key).find(|(prefix, _)| *prefix == key).map(|(_, value)| value)
    }

    /// The entries at or above `key`, shortest first.
    #[inline]
    pub fn covering(&self, key: impl Into<Prefix>) -> impl Iterator<Item = (Prefix, &V)> {
        let key = key.into();
        let mut next = self.root.as_deref();
        std::iter::from_fn(move || {
            loop {
                let node = next.filter(|node| node.prefix.covers(key))?;
                next = node.children[node.prefix.side_of(key)].as_deref();
                if let Some(value) = &node.value {
                    return Some((node.prefix, value));
                }
            }
        })
    }

    /// The entries at or below `key`, in order.
    pub fn within(&self, key: impl Into<Prefix>) -> impl Iterator<Item = (Prefix, &V)> {
        let key = key.into();
        let mut top = self.root.as_deref();
        while let Some(node) = top.filter(|node| !key.covers(node.prefix)) {
            top = node.children[node.prefix.side_of(key)].as_deref().filter(|_| node.prefix.covers(key));
        }
        let mut stack: smallvec::SmallVec<[&Node<V>; 16]> = top.into_iter().collect();
        std::iter::from_fn(move || {
            loop {
                let node = stack.pop()?;
                stack.extend(node.children.iter().rev().filter_map(Option::as_deref));
                if let Some(value) = &node.value {
                    return Some((node.prefix, value));
                }
            }
        })
    }

    pub fn iter(&self) -> impl Iterator<Item = (Prefix, &V)> {
        self.within(Prefix::ROOT)
    }

    /// Visits every key whose value may differ from `self` to `new`, and skips the branches that they share.
    pub fn diff<'a>(&'a self, new: &'a Self, mut visit: impl FnMut(Prefix, Option<&'a V>, Option<&'a V>)) {
        let ControlFlow::Continue(()) = self.merge(new, Visits::Unshared, None, |key, before, after| {
            visit(key, before, after);
            ControlFlow::<Infallible>::Continue(())
        });
    }

    /// Visits the keys of both in order, with both values, from the first that comes after `after`.
    pub fn merge<'a, B>(
        &'a self,
        new: &'a Self,
        visits: Visits,
        after: Option<Prefix>,
        mut visit: impl FnMut(Prefix, Option<&'a V>, Option<&'a V>) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        merge([self.root.as_deref(), new.root.as_deref()], visits, after, &mut visit)
    }

    /// Visits the keys that only one of the two has, with whether `new` has it.
    pub fn diff_keys(&self, new: &Self, mut visit: impl FnMut(Prefix, bool)) {
        self.diff(new, |key, before, after| {
            if before.is_some() != after.is_some() {
                visit(key, after.is_some());
            }
        });
    }
}

impl<V: Clone> Trie<V> {
    /// Lets `change` set, alter or clear the value at `key`.
    pub fn update<T>(&mut self, key: impl Into<Prefix>, change: impl FnOnce(&mut Option<V>) -> T) -> T {
        let len = &mut self.len;
        update(&mut self.root, key.into(), |value| {
            *len -= usize::from(value.is_some());
            let outcome = change(value);
            *len += usize::from(value.is_some());
            outcome
        })
    }

    pub fn insert(&mut self, key: impl Into<Prefix>, value: V) -> Option<V> {
        self.update(key, |slot| slot.replace(value))
    }

    pub fn remove(&mut self, key: impl Into<Prefix>) -> Option<V> {
        self.update(key, Option::take)
    }
}

fn update<V: Clone, T>(link: &mut Link<V>, key: Prefix, change: impl FnOnce(&mut Option<V>) -> T) -> T {
    let Some(node) = link.as_mut().filter(|node| node.prefix.covers(key)) else {
        let mut value = None;
        let outcome = change(&mut value);
        if value.is_some() {
            *link = Some(join(Node { prefix: key, children: [None, None], value }, link.take()));
        }
        return outcome;
    };
    let node = Arc::make_mut(node);
    let outcome = if node.prefix == key {
        change(&mut node.value)
    } else {
        update(&mut node.children[node.prefix.side_of(key)], key, change)
    };
    if let (None, [only, None] | [None, only]) = (&node.value, &mut node.children) {
        *link = only.take();
    }
    outcome
}

/// Puts a new leaf above or beside a branch that does not cover it.
fn join<V>(mut leaf: Node<V>, branch: Link<V>) -> Arc<Node<V>> {
    let Some(branch) = branch else { return Arc::new(leaf) };
    let prefix = leaf.prefix.common(branch.prefix);
    let side = prefix.side_of(branch.prefix);
    if prefix == leaf.prefix {
        leaf.children[side] = Some(branch);
        return Arc::new(leaf);
    }
    let mut children = [Some(branch), Some(Arc::new(leaf))];
    children.swap(0, side);
    Arc::new(Node { prefix, children, value: None })
}

fn merge<'a, V, B>(
    [old, new]: [Option<&'a Node<V>>; 2],
    visits: Visits,
    after: Option<Prefix>,
    visit: &mut impl FnMut(Prefix, Option<&'a V>, Option<&'a V>) -> ControlFlow<B>,
) -> ControlFlow<B> {
    let top = match (old, new) {
        (Some(old), Some(new)) if visits == Visits::All || !std::ptr::eq(old, new) => old.prefix.common(new.prefix),
        (Some(only), None) | (None, Some(only)) => only.prefix,
        _ => return ControlFlow::Continue(()),
    };
    let after = after.filter(|after| !top.follows(*after));
    if after.is_some_and(|after| !top.covers(after)) {
        return ControlFlow::Continue(());
    }
    // Each side as it looks from `top`: its value there, and what lies to the left and right.
    let split = |node: Option<&'a Node<V>>| match node {
        Some(node) if node.prefix == top => (node.value.as_ref(), node.children.each_ref().map(Option::as_deref)),
        _ => (None, [0, 1].map(|side| node.filter(|node| top.side_of(node.prefix) == side))),
    };
    let ((old_value, old), (new_value, new)) = (split(old), split(new));
    if after.is_none() && (old_value.is_some() || new_value.is_some()) {
        visit(top, old_value, new_value)?;
    }
    merge([old[0], new[0]], visits, after, visit)?;
    merge([old[1], new[1]], visits, after, visit)
}

#[cfg(test)]
mod tests {
    use std::collections::{BTreeMap, BTreeSet};

    use super::*;

    type Model = BTreeMap<(u128, u8), u32>;

    fn pair(prefix: Prefix) -> (u128, u8) {
        (prefix.bits(), prefix.length())
    }

    #[test]
    fn it_agrees_with_a_sorted_map_and_leaves_its_snapshots_alone() {
        let mut random = fastrand::Rng::with_seed(1);
        let (mut trie, mut model) = (Trie::default(), Model::new());
        for _ in 0..200 {
            let (old_trie, old_model) = (trie.clone(), model.clone());
            let mut key = Prefix::ROOT;
            for _ in 0..random.usize(..8) {
                key = Prefix::new(random.u128(..) & (7 << 125 | 1), random.choice([0, 1, 2, 3, 127, 128]).unwrap());
                if random.bool() {
                    let value = random.u32(..);
                    assert_eq!(trie.insert(key, value), model.insert(pair(key), value));
                } else {
                    assert_eq!(trie.remove(key), model.remove(&pair(key)));
                }
            }
            let keys = |test: &dyn Fn(Prefix) -> bool| -> Vec<_> {
                model.keys().map(|&(bits, length)| Prefix::new(bits, length)).filter(|other| test(*other)).collect()
            };
            assert_eq!(trie.len(), model.len());
            assert_eq!(trie.covering(key).map(|entry| entry.0).collect::<Vec<_>>(), keys(&|other| other.covers(key)));
            assert_eq!(trie.within(key).map(|entry| entry.0).collect::<Vec<_>>(), keys(&|other| key.covers(other)));
            assert_eq!(old_trie.iter().map(|(key, value)| (pair(key), *value)).collect::<Model>(), old_model);
            let mut patched = old_model;
            old_trie.diff(&trie, |key, before, after| {
                assert_eq!(patched.remove(&pair(key)).as_ref(), before);
                patched.extend(after.map(|value| (pair(key), *value)));
            });
            assert_eq!(patched, model);
            let mut resumed = Vec::new();
            let next = |after| old_trie.merge(&trie, Visits::All, after, |key, _, _| ControlFlow::Break(key));
            while let ControlFlow::Break(key) = next(resumed.last().copied()) {
                resumed.push(key);
            }
            let all: BTreeSet<_> = old_trie.iter().chain(trie.iter()).map(|(key, _)| pair(key)).collect();
            assert!(resumed.into_iter().map(pair).eq(all));
        }
    }

    #[test]
    fn a_diff_visits_only_what_changed() {
        let mut old = Trie::default();
        for key in 0..10_000_u64 {
            old.insert(key, ());
        }
        let mut new = old.clone();
        new.remove(77_u64);
        let mut visited = Vec::new();
        old.diff(&new, |key, _, _| visited.push(key.word()));
        assert_eq!(visited, [77]);
    }
}
