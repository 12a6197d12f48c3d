//! A small hash table of ids in which a search, and the insertion after it, touch one cache line.
//!
//! In a table of a million routes each probe misses the cache. `hashbrown` misses twice, for its tags and its slots,
//! and has no way to fetch a line ahead of its use.

const SLOTS: usize = 12;
/// The mean number of ids in a line at which the table is full.
const FILL: usize = 10;

#[derive(Clone, Copy, Default)]
#[repr(C, align(64))]
struct Line {
    /// Zero is a free slot.
    tags: [u8; SLOTS],
    /// The ids that found this line full, and lie in a later one.
    passed: u32,
    ids: [u32; SLOTS],
}

const _: () = assert!(size_of::<Line>() == 64);

impl Line {
    /// The slots with this tag. Past the first, some may be false.
    #[inline]
    fn matching(&self, tag: u8) -> impl Iterator<Item = usize> + use<> {
        const ONES: u128 = (u128::MAX / 0xff) >> (8 * (16 - SLOTS));
        let mut tags = [0; 16];
        tags[..SLOTS].copy_from_slice(&self.tags);
        let differences = u128::from_le_bytes(tags) ^ u128::from_le_bytes([tag; 16]);
        let mut zeros = differences.wrapping_sub(ONES) & !differences & ONES << 7;
        std::iter::from_fn(move || {
            let slot = (zeros != 0).then(|| zeros.trailing_zeros() as usize / 8)?;
            zeros &= zeros - 1;
            Some(slot)
        })
    }
}

/// It uses the low 32 bits of a hash, and the top seven.
#[derive(Default)]
pub struct IdLines {
    lines: Box<[Line]>,
    len: u32,
}

#[inline]
fn tag_of(hash: u64) -> u8 {
    (hash >> 57) as u8 | 0x80
}

impl IdLines {
    pub fn with_room(ids: usize) -> Self {
        Self { lines: vec![Line::default(); ids.div_ceil(FILL)].into(), len: 0 }
    }

    pub fn len(&self) -> usize {
        self.len as usize
    }

    pub fn room(&self) -> usize {
        self.lines.len() * FILL
    }

    pub fn memory(&self) -> usize {
        size_of_val(&*self.lines)
    }

    pub fn iter(&self) -> impl Iterator<Item = u32> {
        self.lines
            .iter()
            .flat_map(|line| line.tags.iter().zip(line.ids).filter(|(tag, _)| **tag != 0).map(|(_, id)| id))
    }

    #[inline]
    fn home(&self, hash: u64) -> usize {
        ((u64::from(hash as u32) * self.lines.len() as u64) >> 32) as usize
    }

    #[inline]
    fn after(&self, line: usize) -> usize {
        if line + 1 == self.lines.len() { 0 } else { line + 1 }
    }

    /// Starts to bring the hash's line into the cache.
    #[inline]
    pub fn warm(&self, hash: u64) {
        let Some(line) = self.lines.get(self.home(hash)) else { return };
        #[cfg(target_arch = "x86_64")]
        // SAFETY: a prefetch reads nothing, and every x86-64 has it.
        unsafe {
            std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(std::ptr::from_ref(line).cast());
        }
        #[cfg(not(target_arch = "x86_64"))]
        std::hint::black_box(line.passed);
    }

    /// The line and the slot.
    #[inline]
    fn locate(&self, hash: u64, is_wanted: impl Fn(u32) -> bool) -> Option<(usize, usize)> {
        let mut index = self.home(hash);
        for _ in 0..self.lines.len() {
            let line = &self.lines[index];
            // A false match differs in the lowest bit of its tag, so its slot is in use.
            if let Some(slot) = line.matching(tag_of(hash)).find(|slot| is_wanted(line.ids[*slot])) {
                return Some((index, slot));
            }
            if line.passed == 0 {
                break;
            }
            index = self.after(index);
        }
        None
    }

    #[inline]
    pub fn find(&self, hash: u64, is_wanted: impl Fn(u32) -> bool) -> Option<u32> {
        self.locate(hash, is_wanted).map(|(line, slot)| self.lines[line].ids[slot])
    }

    /// There must be room.
    #[inline]
    pub fn insert(&mut self, hash: u64, id: u32) {
        let mut index = self.home(hash);
        self.len += 1;
        loop {
            let line = &mut self.lines[index];
            if let Some(slot) = line.matching(0).next() {
                (line.tags[slot], line.ids[slot]) = (tag_of(hash), id);
                return;
            }
            line.passed += 1;
            index = self.after(index);
        }
    }

    /// Says whether it was there.
    #[inline]
    pub fn remove(&mut self, hash: u64, id: u32) -> bool {
        let Some((line, slot)) = self.locate(hash, |other| other == id) else { return false };
        self.lines[line].tags[slot] = 0;
        self.len -= 1;
        let mut index = self.home(hash);
        while index != line {
            self.lines[index].passed -= 1;
            index = self.after(index);
        }
        true
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn it_agrees_with_a_set_even_when_hashes_collide() {
        let mut random = fastrand::Rng::with_seed(1);
        let hashes: Vec<u64> = (0..120).map(|_| random.u64(..4) << 57 | random.u64(..3) << 31).collect();
        let (mut table, mut model) = (IdLines::with_room(80), BTreeSet::new());
        for _ in 0..20_000 {
            let id = random.u32(..120);
            let hash = hashes[id as usize];
            assert_eq!(table.find(hash, |other| other == id), model.get(&id).copied());
            if model.len() < table.room() && !model.contains(&id) {
                model.insert(id);
                table.insert(hash, id);
            } else {
                assert_eq!(table.remove(hash, id), model.remove(&id));
            }
        }
        assert_eq!((table.len(), table.iter().collect()), (model.len(), model));
    }
}
