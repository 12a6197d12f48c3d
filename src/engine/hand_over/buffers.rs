//! Unsent output is mostly slices of buffers that many peers share. It stays shared, or it would grow a thousandfold.

use bytes::Bytes;

/// Gives buffers that have each octet of the slices once, and for each slice its buffer, its start and its length.
pub fn share(slices: &[Bytes]) -> (Vec<Bytes>, Vec<[u32; 3]>) {
    let address = |index: usize| slices[index].as_ptr().addr();
    let mut order: Vec<_> = (0..slices.len()).collect();
    order.sort_unstable_by_key(|index| address(*index));
    // Each with the address of its first octet.
    let (mut buffers, mut pieces) = (Vec::<(usize, Vec<u8>)>::new(), vec![[0; 3]; slices.len()]);
    for index in order {
        let slice = &slices[index];
        if buffers.last().is_none_or(|(first, octets)| first + octets.len() <= address(index)) {
            buffers.push((address(index), Vec::new()));
        }
        let last = buffers.len() - 1;
        let (first, octets) = &mut buffers[last];
        let start = address(index) - *first;
        octets.extend_from_slice(slice.get(octets.len() - start..).unwrap_or_default());
        pieces[index] = [last, start, slice.len()].map(|number| number as u32);
    }
    (buffers.into_iter().map(|(_, octets)| octets.into()).collect(), pieces)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn slices_that_overlap_share_a_buffer_and_read_as_before() {
        let (first, second) = (Bytes::from_iter(0..100), Bytes::from_iter(100..200));
        let slices = [first.slice(10..50), second.clone(), first.slice(40..60), first.slice(20..30), first.slice(90..)];
        let (buffers, pieces) = share(&slices);
        assert_eq!((buffers.len(), buffers.concat().len()), (3, 50 + 10 + 100));
        let read = |[buffer, start, length]: [u32; 3]| {
            buffers[buffer as usize].slice(start as usize..(start + length) as usize)
        };
        assert_eq!(pieces.into_iter().map(read).collect::<Vec<_>>(), slices);
    }
}
