//! Cuts a file into records, and finds the next record after damage.
//!
//! MRT has neither markers nor checksums. A daemon that dies in a record and later appends to the file leaves a
//! header whose length reaches into the next record, and the mixture may well decode. So a length is believed at once
//! only if the fields fill it and a header follows. Otherwise the record is searched for the start of another.

use std::io;

use super::findings::Omission;
use super::input::Input;
use crate::wire::mrt::{HEADER_LEN, Header, Record};

pub const MAX_RECORD_MIB: usize = 64;
/// The longest record that a search finds. It bounds the work for each octet of damage.
const MAX_FOUND_RECORD: usize = 128 << 10;
/// The shortest body that is taken for a record inside another; communities can spell a shorter one.
const MIN_INNER_RECORD: usize = 20;
/// A file in which no record starts this early is of another format.
const MAX_LEADING_DAMAGE: usize = 1 << 20;

pub enum Piece<'a> {
    /// Its length is right, though its body may be malformed.
    Record(Header, &'a [u8]),
    /// All up to the next record, or to the end of the file.
    Damage { why: Omission, octets: usize },
    /// A compressed stream may be cut short between two records.
    End { is_cut_short: bool },
}

pub struct Framing<'a> {
    input: Input<'a>,
    /// The length of the record that was last handed out, which the input has yet to pass.
    lent: usize,
    last_was_damage: bool,
}

impl<'a> Framing<'a> {
    pub fn new(input: Input<'a>) -> Self {
        Self { input, lent: 0, last_was_damage: false }
    }

    pub fn looks_like_mrt(&mut self) -> io::Result<bool> {
        Ok(self.header_at(0)?.is_some()
            || self.first_record_before(MAX_LEADING_DAMAGE)?.is_some()
            || self.input.is_cut_short())
    }

    pub fn next_piece(&mut self) -> io::Result<Piece<'_>> {
        self.input.advance(std::mem::take(&mut self.lent));
        let Some(header) = self.header_at(0)? else {
            return match self.input.peek(0, HEADER_LEN)?.len() {
                0 => Ok(Piece::End { is_cut_short: self.input.is_cut_short() && !self.last_was_damage }),
                HEADER_LEN => self.skip(Omission::NoHeader),
                _ => self.skip(Omission::CutShort),
            };
        };
        let length = header.length as usize;
        if length > MAX_RECORD_MIB << 20 {
            return self.skip(Omission::TooLong);
        }
        // The other types are small numbers, which damage is full of.
        if !header.is_bgp() && !self.is_boundary(HEADER_LEN + length)? && self.header_at(HEADER_LEN + length)?.is_none()
        {
            return self.skip(Omission::NoHeader);
        }
        if !self.is_whole(header)? {
            return self.skip(Omission::CutShort);
        }
        (self.lent, self.last_was_damage) = (HEADER_LEN + length, false);
        let body = self.input.peek(HEADER_LEN, length)?;
        // It may lack just as much as the next record has, or a peer may have put that in an attribute.
        if ends_with_record(body) {
            return Ok(Piece::Damage { why: Omission::CutShort, octets: self.lent });
        }
        Ok(Piece::Record(header, body))
    }

    /// Whether all the octets that the header in front claims are its record's own.
    fn is_whole(&mut self, header: Header) -> io::Result<bool> {
        let length = header.length as usize;
        let (body, end) = (self.input.peek(HEADER_LEN, length)?, HEADER_LEN + length);
        if body.len() < length {
            return Ok(false);
        }
        let is_filled = match Record::decode(header, body) {
            Some(Record::Update(logged)) => logged.surplus == 0,
            record => record.is_some(),
        };
        if is_filled && self.is_boundary(end)? {
            return Ok(true);
        }
        // After a crash, a file system may have zeros in place of what was last written.
        let fades_into_zeros = self.input.peek(end - 1, HEADER_LEN + 1)? == [0; HEADER_LEN + 1];
        Ok(!fades_into_zeros && self.first_record_before(end)?.is_none())
    }

    fn skip(&mut self, why: Omission) -> io::Result<Piece<'_>> {
        let mut octets = 0;
        loop {
            self.input.advance(1);
            octets += 1;
            if self.input.peek(0, 1)?.is_empty() || self.is_record(0)? {
                self.last_was_damage = true;
                return Ok(Piece::Damage { why, octets });
            }
        }
    }

    /// The offset of a record other than the one in front.
    fn first_record_before(&mut self, end: usize) -> io::Result<Option<usize>> {
        for offset in 1..self.input.peek(0, end)?.len() {
            if self.is_record(offset)? {
                return Ok(Some(offset));
            }
        }
        Ok(None)
    }

    /// Whether a record starts here beyond doubt: its fields fill it, or if we do not read those, a header follows.
    fn is_record(&mut self, offset: usize) -> io::Result<bool> {
        let Some(header) = self.header_at(offset)? else { return Ok(false) };
        let length = header.length as usize;
        if !header.is_bgp() || length > MAX_FOUND_RECORD {
            return Ok(false);
        }
        let body = self.input.peek(offset + HEADER_LEN, length)?;
        if body.len() < length {
            return Ok(false);
        }
        match Record::decode(header, body) {
            Some(Record::Other) => Ok(length > 0 && self.is_boundary(offset + HEADER_LEN + length)?),
            record => Ok(record.is_some()),
        }
    }

    fn is_boundary(&mut self, offset: usize) -> io::Result<bool> {
        let is_likely = |header: Header| header.is_bgp() && header.length as usize <= MAX_RECORD_MIB << 20;
        Ok(self.input.peek(offset, 1)?.is_empty() || self.header_at(offset)?.is_some_and(is_likely))
    }

    fn header_at(&mut self, offset: usize) -> io::Result<Option<Header>> {
        Ok(self.input.peek(offset, HEADER_LEN)?.first_chunk().copied().and_then(Header::decode))
    }
}

fn ends_with_record(body: &[u8]) -> bool {
    let longest = body.len().saturating_sub(HEADER_LEN).min(MAX_FOUND_RECORD);
    (MIN_INNER_RECORD..=longest).any(|length| {
        let (front, inner) = body.split_at(body.len() - length);
        let header = front.last_chunk().filter(|header| header.ends_with(&(length as u32).to_be_bytes()));
        let header = header.copied().and_then(Header::decode);
        header.is_some_and(|header| header.is_bgp() && Record::decode(header, inner).is_some())
    })
}
