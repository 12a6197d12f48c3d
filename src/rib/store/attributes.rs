//! Large sets of attributes, which are stored once for all RDs of their source. Small ones lie in their bundle.
//!
//! A set that an import policy has rewritten is a *pair*: the result, the attributes as they came, and the length of
//! the result in four octets. Its class says so.

use std::hash::BuildHasher;

use super::arena::{Arena, AttributesId};
use super::class::Traits;
use super::id_index::{Hasher, IdIndex};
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

#[derive(Default)]
pub struct AttributePool {
    sets: Arena<AttributesId, Pooled>,
    index: IdIndex<AttributesId>,
    hasher: Hasher,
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

    pub fn insert(&mut self, source: PeerId, bytes: &[u8]) -> AttributesId {
        let hash = self.hasher.hash_one((source, bytes));
        let is_same = |id| self.sets[id].source == source && *self.sets[id].bytes == *bytes;
        if let Some(id) = self.index.find(hash, is_same) {
            self.sets[id].users += 1;
            return id;
        }
        let id = self.sets.insert(Pooled { bytes: bytes.into(), source, hash, users: 1 });
        self.index.insert(hash, id, |id| self.sets[id].hash);
        self.octets += bytes.len();
        id
    }

    pub fn release(&mut self, id: AttributesId) {
        self.sets[id].users -= 1;
        if self.sets[id].users == 0 {
            self.index.remove(self.sets[id].hash, id, |id| self.sets[id].hash);
            self.octets -= self.sets.remove(id).bytes.len();
        }
    }
}
