//! One TCP connection with its unsent output and its unfinished input.

use std::io::{self, Read};
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;

use bytes::Bytes;
use mio::net::TcpStream;

use super::mail::Permit;
use super::pipe::Pipe;
use super::send_queue::SendQueue;
use crate::filter::PeerId;
use crate::wire::{HEADER_LEN, MAX_MESSAGE, MessageType};

/// The most that one read takes, so that peers take turns.
pub const READ_SIZE: usize = 64 << 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Phase {
    Handshake,
    Established,
    /// The session is done with it. It stays for the peer to read our NOTIFICATION.
    Closing,
}

pub struct Socket {
    pub stream: TcpStream,
    pub peer: PeerId,
    pub pipe: Arc<Pipe>,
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
    /// The peer has closed its side, which no further event will tell.
    pub has_hung_up: bool,
    pub has_notification: bool,
}

impl Socket {
    pub fn new(stream: TcpStream, peer: PeerId, pipe: Arc<Pipe>, permit: Option<Permit>) -> Self {
        Self {
            stream,
            peer,
            pipe,
            phase: Phase::Handshake,
            permit,
            queue: SendQueue::default(),
            partial: Vec::new(),
            is_reading: false,
            is_writing: false,
            is_gathering: false,
            is_blocked: false,
            has_hung_up: false,
            has_notification: false,
        }
    }

    /// A NOTIFICATION does not wait behind routes that the peer is about to drop.
    pub fn send(&mut self, messages: Vec<u8>) {
        self.has_notification = messages.get(HEADER_LEN - 1) == Some(&(MessageType::Notification as u8));
        if self.has_notification && self.queue.octets() > MAX_MESSAGE {
            self.queue.cut_short();
        }
        self.queue.push(messages.into(), false);
    }

    pub fn send_spans(&mut self, buffer: &Bytes, spans: &[Range<u32>], copied: &Arc<AtomicUsize>) {
        self.queue.push_spans(buffer, spans);
        if self.is_blocked {
            self.queue.release_buffers(spans.len(), copied);
        }
    }

    /// Asks the kernel too: after the thread was paused, timers fall due before any event tells of the input.
    pub fn has_input(&self) -> bool {
        self.is_reading || self.stream.peek(&mut [0]).is_ok_and(|octets| octets > 0)
    }

    /// Fills the front of `buffer` with the unfinished message and what has arrived since, and says whether more
    /// may be waiting.
    pub fn read<'a>(&mut self, buffer: &'a mut [u8]) -> io::Result<(&'a [u8], bool)> {
        let start = self.partial.len();
        match self.stream.read(&mut buffer[start..start + READ_SIZE])? {
            0 => Err(io::ErrorKind::UnexpectedEof.into()),
            octets => {
                buffer[..start].copy_from_slice(&std::mem::take(&mut self.partial));
                Ok((&buffer[..start + octets], octets == READ_SIZE || self.has_hung_up))
            }
        }
    }
}
