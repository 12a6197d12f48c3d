//! The bases of all sets of attributes, each stored once for all RDs of its source. The first small set of each length is
//! the base of all others of that length, whose patches lie in their bundles. A large set is its own base.
//!
//! A set that an import policy has rewritten is a *pair*: the result, the attributes as they came, and the length of
//! the result in four octets. Its class says so.

use std::hash::BuildHasher;

use super::arena::{Arena, AttributesId};
use super::class::Traits;
use super::id_index::{Hasher, IdIndex};
use super::patch::{self, Patches};
use crate::filter::PeerId;
use crate::wire::StoredAttributes;

/// Makes a pair of the rewritten attributes in `result`.
#[inline]
pub fn pair_with(received: StoredAttributes<'_>, result: &mut Vec<u8>) {
    let length = result.len() as u32;
    result.extend_from_slice(received.bytes());
    result.extend_from_slice(&length.to_ne_bytes());
}

/// The attributes in effect and those that came, of a set whose class has these traits.
#[inline]
pub(super) fn unpair(set: &[u8], traits: Traits) -> [StoredAttributes<'_>; 2] {
    if !traits.has(Traits::REWRITTEN) {
        return [StoredAttributes::new(set); 2];
    }
    let (both, length) = set.split_last_chunk().expect("a pair ends with a length");
    let (result, received) = both.split_at(u32::from_ne_bytes(*length) as usize);
    [result, received].map(StoredAttributes::new)
}

struct Pooled {
    bytes: Box<[u8]>,
    source: PeerId,
    hash: u64,
    users: u32,
}

impl Pooled {
    #[inline]
    fn is_base_of(&self, source: PeerId, set: &[u8]) -> bool {
        self.source == source && self.bytes.len() == set.len() && (patch::is_patched(set) || *self.bytes == *set)
    }
}

#[derive(Default)]
pub struct AttributePool {
    sets: Arena<AttributesId, Pooled>,
    index: IdIndex<AttributesId>,
    hasher: Hasher,
    /// The next set mostly has the same base.
    last: AttributesId,
    octets: usize,
}

impl AttributePool {
    /// Those of its sets.
    pub fn octets(&self) -> usize {
        self.octets
    }

    #[inline]
    pub fn get(&self, id: AttributesId) -> &[u8] {
        &self.sets[id].bytes
    }

    /// Gives a set's base, and appends its patches. [`Self::hold`] follows, unless some group has that base.
    #[inline]
    pub fn split(&mut self, source: PeerId, set: &[u8], patches: &mut Patches) -> AttributesId {
        if !self.sets.get(self.last).is_some_and(|last| last.is_base_of(source, set)) {
            self.last = self.find_or_add(source, set);
        }
        if patch::is_patched(set) {
            patch::compare(self.get(self.last), set, patches);
        }
        self.last
    }

    fn find_or_add(&mut self, source: PeerId, set: &[u8]) -> AttributesId {
        let hash = match patch::is_patched(set) {
            true => self.hasher.hash_one((source, set.len())),
            false => self.hasher.hash_one((source, set)),
        };
        if let Some(id) = self.index.find(hash, |id| self.sets[id].is_base_of(source, set)) {
            return id;
        }
        let id = self.sets.insert(Pooled { bytes: set.into(), source, hash, users: 0 });
        self.index.insert(hash, id, |id| self.sets[id].hash);
        self.octets += set.len();
        id
    }

    #[inline]
    pub fn hold(&mut self, id: AttributesId) {
        self.sets[id].users += 1;
    }

    #[inline]
    pub fn release(&mut self, id: AttributesId) {
        self.sets[id].users -= 1;
        if self.sets[id].users == 0 {
            self.index.remove(self.sets[id].hash, id, |id| self.sets[id].hash);
            self.octets -= self.sets.remove(id).bytes.len();
        }
    }
}
