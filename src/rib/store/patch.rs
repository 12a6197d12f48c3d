//! A set of attributes as the places in which it differs from a *base* of the same length.
//!
//! The sets of one source have most of their octets in common: the next hop, the originator, and every header.

use smallvec::SmallVec;

/// A longer set is its own base.
pub const LONGEST_PATCHED: usize = 256;
const WIDTH: usize = 4;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Patch {
    offset: u8,
    octets: [u8; WIDTH],
}

pub type Patches = SmallVec<[Patch; LONGEST_PATCHED / WIDTH]>;

/// Where a set is put together.
pub struct SetBuffer([u8; LONGEST_PATCHED]);

impl Default for SetBuffer {
    #[inline]
    fn default() -> Self {
        Self([0; LONGEST_PATCHED])
    }
}

/// Whether a set is kept as patches of a base that only has its length.
#[inline]
pub fn is_patched(set: &[u8]) -> bool {
    (WIDTH..=LONGEST_PATCHED).contains(&set.len())
}

/// Appends what makes `set` of `base`. Equal sets give equal patches.
#[inline]
pub fn compare(base: &[u8], set: &[u8], patches: &mut Patches) {
    debug_assert!(base.len() == set.len() && is_patched(set));
    let mut position = 0;
    while let Some(difference) = first_difference(base, set, position) {
        let offset = difference.min(set.len() - WIDTH);
        let octets = *set[offset..].first_chunk().expect("the offset leaves room");
        patches.push(Patch { offset: offset as u8, octets });
        position = offset + WIDTH;
    }
}

#[inline]
fn first_difference(base: &[u8], set: &[u8], from: usize) -> Option<usize> {
    let words = base[from..].as_chunks::<8>().0.iter().zip(set[from..].as_chunks::<8>().0);
    let near = from + 8 * words.take_while(|(first, second)| first == second).count();
    base[near..].iter().zip(&set[near..]).position(|(first, second)| first != second).map(|further| near + further)
}

#[inline]
pub fn apply<'a>(base: &'a [u8], patches: &[Patch], room: &'a mut SetBuffer) -> &'a [u8] {
    if patches.is_empty() {
        return base;
    }
    let set = &mut room.0[..base.len()];
    set.copy_from_slice(base);
    for patch in patches {
        set[usize::from(patch.offset)..][..WIDTH].copy_from_slice(&patch.octets);
    }
    set
}

/// Tells most lists of patches apart. A peer that makes them collide gains a search of 256 at most.
#[inline]
pub fn tag_of(patches: &[Patch]) -> u8 {
    let mix = |hash: u32, patch: &Patch| (hash ^ u32::from_le_bytes(patch.octets)).wrapping_mul(0x9e37_79b1);
    patches.iter().fold(0, mix).to_be_bytes()[0]
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn patches_give_the_set_back_and_are_no_more_than_its_differences() {
        let mut random = fastrand::Rng::with_seed(1);
        for length in (WIDTH..=LONGEST_PATCHED).flat_map(|length| [length; 20]) {
            let base: Vec<_> = (0..length).map(|_| random.u8(..)).collect();
            let (mut set, mut patches) = (base.clone(), Patches::new());
            let differences = random.choice([0, 1, 2, 5, 2 * length]).unwrap();
            for _ in 0..differences {
                set[random.usize(..length)] = random.u8(..);
            }
            compare(&base, &set, &mut patches);
            assert_eq!(apply(&base, &patches, &mut SetBuffer::default()), set);
            assert!(patches.len() <= differences.min(length.div_ceil(WIDTH)));
        }
    }
}
