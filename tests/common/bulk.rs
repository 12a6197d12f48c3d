//! UPDATEs for tables too large to build [`Route`] by [`Route`].

use std::ops::Range;

use super::{Route, pack, reach, unreach, update};

/// The UPDATEs that announce `routes`, without path ids.
pub fn announcements(routes: &[Route]) -> Vec<u8> {
    pack(&Vec::from_iter(routes), true, &[])
}

pub fn withdrawals(routes: &[Route]) -> Vec<u8> {
    pack(&Vec::from_iter(routes), false, &[])
}

/// The UPDATEs that announce [`hosts`](super::hosts) of these numbers.
pub fn host_announcements(model: &Route, numbers: Range<u32>) -> Vec<u8> {
    host_updates(model, numbers, |nlri| reach(model, nlri))
}

pub fn host_withdrawals(model: &Route, numbers: Range<u32>) -> Vec<u8> {
    host_updates(model, numbers, |nlri| unreach(model.family, nlri))
}

fn host_updates(model: &Route, numbers: Range<u32>, attributes: impl Fn(&[u8]) -> Vec<u8>) -> Vec<u8> {
    const SIZE: usize = 16;
    let mut nlri = [&[120], &model.nlri[1..12], &[0; 4]].concat().repeat(numbers.len());
    for (host, number) in nlri.chunks_mut(SIZE).zip(numbers) {
        host[12..].copy_from_slice(&(10 << 24 | number).to_be_bytes());
    }
    nlri.chunks(200 * SIZE).map(|chunk| update(&attributes(chunk))).collect::<Vec<_>>().concat()
}
