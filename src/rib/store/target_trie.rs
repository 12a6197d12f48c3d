//! The radix trie from RTs and RT prefixes to the sets of RTs that have them. An RT takes 32 octets.

use roaring::RoaringBitmap;
use smallvec::SmallVec;

use super::arena::TargetSetId;
use crate::wire::{RouteTarget, RtPrefix};

enum Node {
    Leaf(RouteTarget, TargetSetId),
    /// A leaf with several sets.
    Shared(Box<(RouteTarget, RoaringBitmap)>),
    /// The RTs beneath agree in all bits before this one.
    Branch(u8, Box<[Node; 2]>),
}

/// Bits count from the highest.
fn side(target: RouteTarget, bit: u8) -> usize {
    (target.0 << bit >> 63) as usize
}

fn first_difference(first: RouteTarget, second: RouteTarget) -> u8 {
    (first.0 ^ second.0).leading_zeros() as u8
}

impl Node {
    const PLACEHOLDER: Self = Self::Leaf(RouteTarget(0), TargetSetId(0));

    /// The RT beneath that has the most leading bits in common with `target`.
    fn nearest(&self, target: RouteTarget) -> RouteTarget {
        match self {
            Self::Leaf(own, _) => *own,
            Self::Shared(leaf) => leaf.0,
            Self::Branch(bit, children) => children[side(target, *bit)].nearest(target),
        }
    }

    /// `bit` is where the RT first differs from the nearest, and 64 if that is itself.
    fn insert(&mut self, target: RouteTarget, set: TargetSetId, bit: u8) {
        match self {
            Self::Branch(own, children) if *own < bit => children[side(target, *own)].insert(target, set, bit),
            Self::Leaf(own, other) if *own == target => {
                if *other != set {
                    *self = Self::Shared(Box::new((target, RoaringBitmap::from_iter([other.0, set.0]))));
                }
            }
            Self::Shared(leaf) if leaf.0 == target => {
                leaf.1.insert(set.0);
            }
            _ => {
                let mut children = [Self::Leaf(target, set), std::mem::replace(self, Self::PLACEHOLDER)];
                children.swap(0, side(target, bit));
                *self = Self::Branch(bit, Box::new(children));
            }
        }
    }

    fn is_leaf_of(&self, target: RouteTarget, set: TargetSetId) -> bool {
        matches!(self, Self::Leaf(own, only) if (*own, *only) == (target, set))
    }

    /// It is not itself the leaf of just that set. Says whether the RT went with it.
    fn remove(&mut self, target: RouteTarget, set: TargetSetId) -> bool {
        match self {
            Self::Branch(bit, children) => {
                let side = side(target, *bit);
                if !children[side].is_leaf_of(target, set) {
                    return children[side].remove(target, set);
                }
                *self = std::mem::replace(&mut children[1 - side], Self::PLACEHOLDER);
                true
            }
            Self::Shared(leaf) if leaf.0 == target => {
                leaf.1.remove(set.0);
                if let Some(only) = leaf.1.min().filter(|lowest| Some(*lowest) == leaf.1.max()) {
                    *self = Self::Leaf(target, TargetSetId(only));
                }
                false
            }
            Self::Leaf(..) | Self::Shared(_) => false,
        }
    }
}

#[derive(Default)]
pub struct TargetTrie {
    root: Option<Node>,
    /// Its RTs.
    len: usize,
}

impl TargetTrie {
    pub const ENTRY_SIZE: usize = 2 * size_of::<Node>();

    pub fn memory(&self) -> usize {
        self.len * Self::ENTRY_SIZE
    }

    pub fn insert(&mut self, target: RouteTarget, set: TargetSetId) {
        let Some(root) = &mut self.root else {
            (self.root, self.len) = (Some(Node::Leaf(target, set)), 1);
            return;
        };
        let nearest = root.nearest(target);
        root.insert(target, set, first_difference(target, nearest));
        self.len += usize::from(nearest != target);
    }

    pub fn remove(&mut self, target: RouteTarget, set: TargetSetId) {
        let Some(root) = &mut self.root else { return };
        if root.is_leaf_of(target, set) {
            *self = Self::default();
            return;
        }
        let has_gone = root.remove(target, set);
        self.len -= usize::from(has_gone);
    }

    /// In ascending order.
    pub fn within(&self, prefix: RtPrefix) -> impl Iterator<Item = (RouteTarget, TargetSetId)> {
        let (lowest, mut top) = (RouteTarget(prefix.bits()), self.root.as_ref());
        while let Some(Node::Branch(bit, children)) = top
            && *bit < prefix.length()
        {
            top = Some(&children[side(lowest, *bit)]);
        }
        let top = top.filter(|node| first_difference(lowest, node.nearest(lowest)) >= prefix.length());
        let mut stack: SmallVec<[&Node; 16]> = top.into_iter().collect();
        let leaves = std::iter::from_fn(move || {
            loop {
                match stack.pop()? {
                    Node::Leaf(target, set) => return Some((*target, Some(set.0), None)),
                    Node::Shared(leaf) => return Some((leaf.0, None, Some(&leaf.1))),
                    Node::Branch(_, children) => stack.extend(children.iter().rev()),
                }
            }
        });
        leaves.flat_map(|(target, only, several)| {
            only.into_iter().chain(several.into_iter().flatten()).map(move |set| (target, TargetSetId(set)))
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
            assert_eq!(trie.len, model.iter().map(|entry| entry.0).collect::<BTreeSet<_>>().len());
        }
    }
}
