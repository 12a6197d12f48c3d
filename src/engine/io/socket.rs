//! One connection with its unsent output and its unfinished input.

use std::collections::VecDeque;
use std::io::{self, Read};
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;

use bytes::Bytes;

use super::send_queue::SendQueue;
use crate::engine::channel::Permit;
use crate::filter::PeerId;
use crate::neighbor::{Connection, SMALL_INPUT};
use crate::rib::Span;
use crate::session::ConnectionId;
use crate::wire::{MAX_MESSAGE, is_notification};

/// The most that one read takes, so that peers take turns.
pub const READ_SIZE: usize = 64 << 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    Handshake,
    Established,
    /// The session is done with it. It stays for the peer to read our NOTIFICATION.
    Closing,
}

pub struct Socket<Stream> {
    pub stream: Stream,
    pub peer: PeerId,
    pub connection: Arc<Connection>,
    pub phase: Phase,
    pub permit: Option<Permit>,
    pub queue: SendQueue,
    /// The start of a message.
    pub partial: Vec<u8>,
    /// It is in the thread's list of sockets to read, as the next two are for their lists.
    pub is_reading: bool,
    pub is_writing: bool,
    pub is_gathering: bool,
    pub is_blocked: bool,
    /// Its last read was no [`SMALL_INPUT`].
    pub is_streaming: bool,
    /// The peer has closed its side, which no further event will tell.
    pub has_hung_up: bool,
    pub has_notification: bool,
}

impl<Stream: Read> Socket<Stream> {
    pub fn new(stream: Stream, peer: PeerId, connection: Arc<Connection>, permit: Option<Permit>) -> Self {
        Self {
            stream,
            peer,
            connection,
            phase: Phase::Handshake,
            permit,
            queue: SendQueue::default(),
            partial: Vec::new(),
            is_reading: false,
            is_writing: false,
            is_gathering: false,
            is_blocked: false,
            is_streaming: false,
            has_hung_up: false,
            has_notification: false,
        }
    }

    /// A NOTIFICATION does not wait behind routes that the peer is about to drop.
    pub fn send(&mut self, messages: Bytes) {
        self.has_notification = is_notification(&messages);
        if self.has_notification && self.queue.octets() > MAX_MESSAGE {
            self.queue.cut_short();
        }
        self.queue.push(messages, false);
    }

    pub fn send_spans(&mut self, buffers: &[Bytes], spans: &[Span], copied: &Arc<AtomicUsize>) {
        self.queue.push_spans(buffers, spans);
        if self.is_blocked {
            self.queue.release_buffers(spans.len(), copied);
        }
    }

    /// Lists it for the next round of writing, if it has output and may take some.
    #[inline]
    pub fn list_for_writing(&mut self, to_write: &mut VecDeque<ConnectionId>) {
        if !self.is_writing && !self.is_blocked && !self.queue.is_empty() {
            self.is_writing = true;
            to_write.push_back(self.connection.id);
        }
    }

    /// Fills the front of `buffer` with the unfinished message and up to `most` octets that have arrived since, and says
    /// whether more may be waiting.
    pub fn read<'a>(&mut self, buffer: &'a mut [u8], most: usize) -> io::Result<(&'a [u8], bool)> {
        let start = self.partial.len();
        match self.stream.read(&mut buffer[start..start + most])? {
            0 => Err(io::ErrorKind::UnexpectedEof.into()),
            octets => {
                buffer[..start].copy_from_slice(&std::mem::take(&mut self.partial));
                self.is_streaming = octets >= SMALL_INPUT;
                Ok((&buffer[..start + octets], octets == most || self.has_hung_up))
            }
        }
    }
}
