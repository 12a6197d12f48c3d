//! What a shard has produced since its thread last looked: some buffers, and each peer's spans of them.

use std::ops::Range;

use bytes::Bytes;

use crate::filter::PeerId;
use crate::rib::journal::Journal;
use crate::rib::{Batch, Event, SessionId, Spreading};

/// Shorter messages are copied even from the cache, since a write of many small pieces is slow.
const SHORTEST_SHARED: usize = 512;

/// Whole messages in one of the buffers.
#[derive(Clone, Copy, Debug)]
pub struct Span {
    pub buffer: u32,
    start: u32,
    end: u32,
}

impl Span {
    #[inline]
    pub fn range(self) -> Range<usize> {
        self.start as usize..self.end as usize
    }
}

#[derive(Default)]
pub struct Outbox {
    /// Buffer zero.
    common: Vec<u8>,
    /// The further buffers, which the cache has too.
    cached: Vec<Bytes>,
    cached_octets: usize,
    /// By peer.
    spans: Vec<Vec<Span>>,
    addressed: Vec<PeerId>,
    pub events: Vec<Event>,
    /// For every I/O thread, behind the messages.
    pub spreading: Vec<Spreading>,
    /// If set, it takes the stale paths that a slice removes, as the withdrawals that their source never sent.
    pub swept: Option<(SessionId, Batch)>,
    /// It stays when the rest is taken.
    pub journal: Journal,
}

impl Outbox {
    pub fn is_empty(&self) -> bool {
        self.addressed.is_empty() && self.events.is_empty() && self.spreading.is_empty()
    }

    #[inline]
    pub fn size(&self) -> usize {
        self.common.len() + self.cached_octets
    }

    /// How many peers have messages.
    pub fn addressed(&self) -> usize {
        self.addressed.len()
    }

    #[inline]
    pub(super) fn add(&mut self, messages: &[u8]) -> Span {
        let start = self.common.len() as u32;
        self.common.extend_from_slice(messages);
        Span { buffer: 0, start, end: self.common.len() as u32 }
    }

    #[inline]
    pub(super) fn add_shared(&mut self, messages: &Bytes) -> Span {
        if messages.len() < SHORTEST_SHARED {
            return self.add(messages);
        }
        self.cached.push(messages.clone());
        self.cached_octets += messages.len();
        Span { buffer: self.cached.len() as u32, start: 0, end: messages.len() as u32 }
    }

    #[inline]
    pub(super) fn post(&mut self, peer: PeerId, span: Span) {
        if self.spans.len() <= peer.index() {
            self.spans.resize(peer.index() + 1, Vec::new());
        }
        let spans = &mut self.spans[peer.index()];
        match spans.last_mut() {
            Some(last) if (last.buffer, last.end) == (span.buffer, span.start) => last.end = span.end,
            Some(_) => spans.push(span),
            None => {
                spans.push(span);
                self.addressed.push(peer);
            }
        }
    }

    /// Empties the buffers into the result, buffer zero apart from the others, and hands each peer's spans of them to `deliver`.
    pub fn take_messages(&mut self, mut deliver: impl FnMut(PeerId, &[Span])) -> (Vec<u8>, Vec<Bytes>) {
        for peer in self.addressed.drain(..) {
            let spans = &mut self.spans[peer.index()];
            deliver(peer, spans);
            spans.clear();
            spans.shrink_to(32);
        }
        let buffers = (self.common.clone(), std::mem::take(&mut self.cached));
        self.common.clear();
        self.common.shrink_to(1 << 20);
        self.cached_octets = 0;
        buffers
    }
}
