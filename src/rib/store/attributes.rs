//! Where the octets of attributes lie. Large sets are stored once for all RDs of their source; for small ones, the
//! search would cost more than the copy.

use std::hash::BuildHasher;

use super::arena::{Arena, AttributesId};
use super::id_index::{Hasher, IdIndex};
use crate::filter::PeerId;
use crate::wire::StoredAttributes;

const LARGEST_COPY: usize = 256;

#[derive(Debug)]
pub enum Attributes {
    Own(Box<[u8]>),
    Pooled(AttributesId),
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
    /// Those of all attributes that it has given out.
    pub fn octets(&self) -> usize {
        self.octets
    }

    #[inline]
    pub fn get<'a>(&'a self, attributes: &'a Attributes) -> StoredAttributes<'a> {
        StoredAttributes::new(match attributes {
            Attributes::Own(bytes) => bytes,
            Attributes::Pooled(id) => &self.sets[*id].bytes,
        })
    }

    #[inline]
    pub fn insert(&mut self, source: PeerId, bytes: &[u8]) -> Attributes {
        if bytes.len() <= LARGEST_COPY {
            self.octets += bytes.len();
            return Attributes::Own(bytes.into());
        }
        let hash = self.hasher.hash_one((source, bytes));
        let is_same = |id| self.sets[id].source == source && *self.sets[id].bytes == *bytes;
        if let Some(id) = self.index.find(hash, is_same) {
            self.sets[id].users += 1;
            return Attributes::Pooled(id);
        }
        let id = self.sets.insert(Pooled { bytes: bytes.into(), source, hash, users: 1 });
        self.index.insert(hash, id, |id| self.sets[id].hash);
        self.octets += bytes.len();
        Attributes::Pooled(id)
    }

    #[inline]
    pub fn release(&mut self, attributes: Attributes) {
        match attributes {
            Attributes::Own(bytes) => self.octets -= bytes.len(),
            Attributes::Pooled(id) if self.sets[id].users > 1 => self.sets[id].users -= 1,
            Attributes::Pooled(id) => {
                self.index.remove(self.sets[id].hash, id, |id| self.sets[id].hash);
                self.octets -= self.sets.remove(id).bytes.len();
            }
        }
    }
}
