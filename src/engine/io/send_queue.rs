//! What waits to be written to one socket.

use std::collections::VecDeque;
use std::io::{self, IoSlice, Write};
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;

use bytes::{Buf, Bytes};

use crate::engine::counted::counted;
use crate::rib::Span;

/// The most that `writev` takes on Linux.
const MAX_SLICES: usize = 1024;

/// Whole messages, but for the first chunk once its writing has begun.
struct Chunk {
    bytes: Bytes,
    /// It keeps alive a buffer that is mostly for other peers.
    is_sparse: bool,
}

#[derive(Default)]
pub struct SendQueue {
    chunks: VecDeque<Chunk>,
    octets: usize,
}

impl SendQueue {
    pub fn is_empty(&self) -> bool {
        self.chunks.is_empty()
    }

    pub fn octets(&self) -> usize {
        self.octets
    }

    pub fn slices(&self) -> impl Iterator<Item = &Bytes> {
        self.chunks.iter().map(|chunk| &chunk.bytes)
    }

    #[inline]
    pub fn push(&mut self, bytes: Bytes, is_sparse: bool) {
        self.octets += bytes.len();
        self.chunks.push_back(Chunk { bytes, is_sparse });
    }

    /// Only the first buffer has messages for several peers side by side.
    pub fn push_spans(&mut self, buffers: &[Bytes], spans: &[Span]) {
        let of_first: usize = spans.iter().filter(|span| span.buffer == 0).map(|span| span.range().len()).sum();
        for span in spans {
            let buffer = &buffers[span.buffer as usize];
            self.push(buffer.slice(span.range()), span.buffer == 0 && of_first < buffer.len() / 4);
        }
    }

    /// Copies the sparse chunks among the last `count`, so that a blocked peer holds little more than it is owed.
    pub fn release_buffers(&mut self, count: usize, total: &Arc<AtomicUsize>) {
        let tail = Vec::from(self.chunks.split_off(self.chunks.len().saturating_sub(count)));
        for run in tail.chunk_by(|first, second| first.is_sparse && second.is_sparse) {
            let bytes = if run[0].is_sparse {
                counted(run.iter().map(|chunk| &chunk.bytes[..]).collect::<Vec<_>>().concat(), total)
            } else {
                run[0].bytes.clone()
            };
            self.chunks.push_back(Chunk { bytes, is_sparse: false });
        }
    }

    /// Keeps only the chunk whose writing may have begun.
    pub fn cut_short(&mut self) {
        self.chunks.truncate(1);
        self.octets = self.chunks.front().map_or(0, |chunk| chunk.bytes.len());
    }

    /// Writes until the queue is empty or `budget` is spent. Gives the octets written, and any error after them.
    pub fn write_to(&mut self, socket: &mut impl Write, budget: usize) -> (usize, io::Result<()>) {
        let mut written = 0;
        while !self.is_empty() && written < budget {
            let (mut slices, mut offered) = (Vec::with_capacity(self.chunks.len().min(MAX_SLICES)), written);
            for chunk in self.chunks.iter().take(MAX_SLICES) {
                slices.push(IoSlice::new(&chunk.bytes));
                offered += chunk.bytes.len();
                if offered >= budget {
                    break;
                }
            }
            match socket.write_vectored(&slices) {
                Ok(0) => return (written, Err(io::ErrorKind::WriteZero.into())),
                Ok(octets) => {
                    written += octets;
                    self.advance(octets);
                }
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return (written, Err(error)),
            }
        }
        if self.is_empty() {
            self.chunks.shrink_to(16);
        }
        (written, Ok(()))
    }

    /// Drops octets that were written.
    pub fn advance(&mut self, mut octets: usize) {
        self.octets -= octets;
        while let Some(chunk) = self.chunks.pop_front_if(|chunk| chunk.bytes.len() <= octets) {
            octets -= chunk.bytes.len();
        }
        if let Some(chunk) = self.chunks.front_mut() {
            chunk.bytes.advance(octets);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::Ordering::Relaxed;

    use super::*;

    #[test]
    fn a_blocked_queue_lets_go_of_shared_buffers_and_keeps_its_order() {
        let (buffer, total) = (Bytes::from((0..=255).collect::<Vec<u8>>()), Arc::default());
        let mut queue = SendQueue::default();
        queue.push(buffer.slice(0..10), true);
        queue.push(buffer.slice(20..25), true);
        queue.push(Bytes::from_static(b"own"), false);
        queue.push(buffer.slice(30..32), true);
        let mut first = [0; 4];
        assert_eq!(queue.write_to(&mut &mut first[..], usize::MAX).0, 4);

        queue.release_buffers(usize::MAX, &total);
        assert!(buffer.is_unique());
        assert_eq!((total.load(Relaxed), queue.octets()), (13, 16));
        let mut rest = Vec::new();
        assert_eq!(queue.write_to(&mut rest, usize::MAX).0, 16);
        assert_eq!(rest, [&buffer[4..10], &buffer[20..25], b"own", &buffer[30..32]].concat());
        assert_eq!(total.load(Relaxed), 0);
    }
}
