//! The radix trie from RTs and RT prefixes to the sets of RTs that have them. An entry takes 32 octets.

use smallvec::SmallVec;

use super::arena::TargetSetId;
use crate::wire::{RouteTarget, RtPrefix};

enum Node {
    Leaf(RouteTarget, TargetSetId),
    /// The keys beneath agree in all bits before this one.
    Branch(u8, Box<[Node; 2]>),
}

/// An RT and then a set, from the highest bit on.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Key(u128);

impl Key {
    fn new(target: RouteTarget, set: TargetSetId) -> Self {
        Self(u128::from(target.0) << 64 | u128::from(set.0) << 32)
    }

    fn side(self, bit: u8) -> usize {
        (self.0 << bit >> 127) as usize
    }

    fn first_difference(self, other: Self) -> u8 {
        (self.0 ^ other.0).leading_zeros() as u8
    }
}

impl Node {
    const PLACEHOLDER: Self = Self::Leaf(RouteTarget(0), TargetSetId(0));

    /// The key beneath that has the most leading bits in common with `key`.
    fn nearest(&self, key: Key) -> Key {
        match self {
            Self::Leaf(target, set) => Key::new(*target, *set),
            Self::Branch(bit, children) => children[key.side(*bit)].nearest(key),
        }
    }

    /// Puts a leaf beside the keys from which it first differs at `bit`.
    fn insert(&mut self, leaf: Self, key: Key, bit: u8) {
        match self {
            Self::Branch(own, children) if *own < bit => children[key.side(*own)].insert(leaf, key, bit),
            _ => {
                let mut children = [leaf, std::mem::replace(self, Self::PLACEHOLDER)];
                children.swap(0, key.side(bit));
                *self = Self::Branch(bit, Box::new(children));
            }
        }
    }

    /// Removes a key that is beneath this branch.
    fn remove(&mut self, key: Key) {
        let Self::Branch(bit, children) = self else { return };
        let side = key.side(*bit);
        match children[side] {
            Self::Leaf(..) => *self = std::mem::replace(&mut children[1 - side], Self::PLACEHOLDER),
            Self::Branch(..) => children[side].remove(key),
        }
    }
}

#[derive(Default)]
pub struct TargetTrie {
    root: Option<Node>,
    len: usize,
}

impl TargetTrie {
    pub const ENTRY_SIZE: usize = 2 * size_of::<Node>();

    pub fn memory(&self) -> usize {
        self.len * Self::ENTRY_SIZE
    }

    pub fn insert(&mut self, target: RouteTarget, set: TargetSetId) {
        let (leaf, key) = (Node::Leaf(target, set), Key::new(target, set));
        match &mut self.root {
            None => self.root = Some(leaf),
            Some(root) => match root.nearest(key) {
                nearest if nearest == key => return,
                nearest => root.insert(leaf, key, key.first_difference(nearest)),
            },
        }
        self.len += 1;
    }

    pub fn remove(&mut self, target: RouteTarget, set: TargetSetId) {
        let key = Key::new(target, set);
        match self.root.as_mut().filter(|root| root.nearest(key) == key) {
            None => return,
            Some(Node::Leaf(..)) => self.root = None,
            Some(branch) => branch.remove(key),
        }
        self.len -= 1;
    }

    /// In ascending order.
    pub fn within(&self, prefix: RtPrefix) -> impl Iterator<Item = (RouteTarget, TargetSetId)> {
        let (key, mut top) = (Key::new(RouteTarget(prefix.bits()), TargetSetId(0)), self.root.as_ref());
        while let Some(Node::Branch(bit, children)) = top
            && *bit < prefix.length()
        {
            top = Some(&children[key.side(*bit)]);
        }
        let top = top.filter(|node| key.first_difference(node.nearest(key)) >= prefix.length());
        let mut stack: SmallVec<[&Node; 16]> = top.into_iter().collect();
        std::iter::from_fn(move || {
            loop {
                match stack.pop()? {
                    Node::Leaf(target, set) => return Some((*target, *set)),
                    Node::Branch(_, children) => stack.extend(children.iter().rev()),
                }
            }
        })
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn it_agrees_with_a_sorted_set() {
        let mut random = fastrand::Rng::with_seed(1);
        let (mut trie, mut model) = (TargetTrie::default(), BTreeSet::new());
        for round in 0..4000 {
            let (target, set) = (RouteTarget(random.u64(..) & (3 << 62 | 1 << 30 | 3)), TargetSetId(random.u32(..3)));
            if random.u32(..4000) > round {
                trie.insert(target, set);
                model.insert((target, set));
            } else {
                trie.remove(target, set);
                model.remove(&(target, set));
            }
            let prefix = RtPrefix::new(target.0, random.choice([0, 1, 2, 40, 63, 64]).unwrap());
            assert!(trie.within(prefix).eq(model.iter().copied().filter(|entry| prefix.covers(entry.0.into()))));
            assert_eq!(trie.len, model.len());
        }
    }
}
