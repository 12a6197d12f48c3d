//! Streams in memory, and a clock that stands still.

use std::collections::VecDeque;
use std::io::{self, ErrorKind, Read, Write};
use std::time::Instant;

use crate::engine::parts::Network;

pub struct Memory {
    pub now: Instant,
}

#[derive(Default)]
pub struct Stream {
    pub input: VecDeque<u8>,
    pub is_closed: bool,
    pub output: Vec<u8>,
    /// The octets that it takes before it blocks.
    pub room: usize,
}

impl Network for Memory {
    type Stream = Stream;
    type Ticket = ();

    fn now(&self) -> Instant {
        self.now
    }

    fn has_input(stream: &Stream) -> bool {
        !stream.input.is_empty()
    }

    /// A stream in memory cannot lose its other end unnoticed.
    fn keep_alive(_: &Stream) -> io::Result<()> {
        Ok(())
    }

    fn end_output(_: &Stream) -> io::Result<()> {
        Ok(())
    }

    fn ticket(_: &Stream) {}
}

impl Read for Stream {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.input.is_empty() && !self.is_closed {
            return Err(ErrorKind::WouldBlock.into());
        }
        self.input.make_contiguous();
        self.input.read(buffer)
    }
}

impl Write for Stream {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.room == 0 {
            return Err(ErrorKind::WouldBlock.into());
        }
        let taken = &bytes[..bytes.len().min(self.room)];
        self.output.extend_from_slice(taken);
        self.room -= taken.len();
        Ok(taken.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
