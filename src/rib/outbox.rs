//! What a shard has produced since its thread last looked: one buffer, and each peer's spans of it.

use std::ops::Range;

use bytes::Bytes;

use super::{Batch, Event, SessionId};
use crate::filter::PeerId;

#[derive(Debug, Default)]
pub struct Outbox {
    bytes: Vec<u8>,
    /// By peer. Every span is whole messages.
    spans: Vec<Vec<Range<u32>>>,
    addressed: Vec<PeerId>,
    pub events: Vec<Event>,
    /// If set, it takes the stale paths that a slice removes, as the withdrawals that their source never sent.
    pub swept: Option<(SessionId, Batch)>,
}

impl Outbox {
    pub fn is_empty(&self) -> bool {
        self.bytes.is_empty() && self.events.is_empty()
    }

    pub fn size(&self) -> usize {
        self.bytes.len()
    }

    #[inline]
    pub(super) fn post(&mut self, messages: &[u8], peers: &[PeerId]) {
        if !messages.is_empty() && !peers.is_empty() {
            self.post_with(peers, |out| out.extend_from_slice(messages));
        }
    }

    /// Posts the messages that `write` appends.
    #[inline]
    pub(super) fn post_with(&mut self, peers: &[PeerId], write: impl FnOnce(&mut Vec<u8>)) {
        let start = self.bytes.len() as u32;
        write(&mut self.bytes);
        let end = self.bytes.len() as u32;
        if start == end {
            return;
        }
        for peer in peers {
            if self.spans.len() <= peer.index() {
                self.spans.resize(peer.index() + 1, Vec::new());
            }
            let spans = &mut self.spans[peer.index()];
            match spans.last_mut() {
                Some(last) if last.end == start => last.end = end,
                Some(_) => spans.push(start..end),
                None => {
                    spans.push(start..end);
                    self.addressed.push(*peer);
                }
            }
        }
    }

    /// Empties the buffer into the result, and hands each peer's spans of it to `deliver`.
    pub fn take_messages(&mut self, mut deliver: impl FnMut(PeerId, &[Range<u32>])) -> Bytes {
        for peer in self.addressed.drain(..) {
            let spans = &mut self.spans[peer.index()];
            deliver(peer, spans);
            spans.clear();
            spans.shrink_to(64);
        }
        let messages = Bytes::copy_from_slice(&self.bytes);
        self.bytes.clear();
        self.bytes.shrink_to(1 << 20);
        messages
    }
}
