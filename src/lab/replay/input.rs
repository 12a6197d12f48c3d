//! The octets of a file, plain or compressed, with a view ahead.

use std::io::{self, BufRead, Read};

use bzip2::bufread::MultiBzDecoder;
use flate2::bufread::MultiGzDecoder;

const READ_AHEAD: usize = 64 << 10;

/// It holds at most twice the farthest view that is asked of it.
pub struct Input<'a> {
    source: Box<dyn Read + 'a>,
    buffer: Vec<u8>,
    /// The place in `buffer` that offsets count from.
    start: usize,
    has_ended: bool,
    /// The compressed stream lacks its end.
    is_cut_short: bool,
}

impl<'a> Input<'a> {
    pub fn new(mut file: impl BufRead + 'a) -> io::Result<Self> {
        let source: Box<dyn Read> = match file.fill_buf()? {
            [0x1f, 0x8b, 8, ..] => Box::new(MultiGzDecoder::new(file)),
            // The first four octets alone would also be a time in 2005.
            [b'B', b'Z', b'h', _, 0x31 | 0x17, ..] => Box::new(MultiBzDecoder::new(file)),
            _ => Box::new(file),
        };
        Ok(Self { source, buffer: Vec::new(), start: 0, has_ended: false, is_cut_short: false })
    }

    /// The `length` octets at `offset`, or as many of them as the file has.
    pub fn peek(&mut self, offset: usize, length: usize) -> io::Result<&[u8]> {
        let missing = (self.start + offset + length).saturating_sub(self.buffer.len());
        if missing > 0 && !self.has_ended {
            self.read(missing + READ_AHEAD)?;
        }
        let rest = self.buffer.get(self.start + offset..).unwrap_or_default();
        Ok(rest.get(..length).unwrap_or(rest))
    }

    /// Passes octets that were peeked at.
    pub fn advance(&mut self, octets: usize) {
        self.start += octets;
        debug_assert!(self.start <= self.buffer.len());
    }

    pub fn is_cut_short(&self) -> bool {
        self.is_cut_short
    }

    fn read(&mut self, octets: usize) -> io::Result<()> {
        if self.start >= self.buffer.len() / 2 {
            self.buffer.drain(..self.start);
            self.start = 0;
        }
        match self.source.by_ref().take(octets as u64).read_to_end(&mut self.buffer) {
            Ok(read) => self.has_ended = read < octets,
            Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => {
                (self.has_ended, self.is_cut_short) = (true, true);
            }
            Err(error) => return Err(error),
        }
        Ok(())
    }
}
