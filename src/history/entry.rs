//! The layout of a chunk. A hand-over passes chunks on as they are, so it is a part of the stored state.
//!
//! Numbers are big-endian, and a *field* is octets behind their length in four.
//!
//! | Part | Layout |
//! |---|---|
//! | a chunk | records |
//! | a record | microseconds since 1970 (8), a field of entries |
//! | an entry of paths | 0, cause (1), AFI (2), SAFI (1), flags (1), the best path before and after, and the fields attributes before, attributes after, NLRI before, and NLRI with path ids |
//! | a best path | 0 for none, 1 for this one, or the length of its source's address (1) and that address |
//! | a note | 1 for a session or 2 for a filter, a field of text |
//!
//! Attributes are as [`crate::wire::stored`] lays them out, and empty where there is no path. The NLRI before is empty
//! unless the label has changed. The flags say that the import policy rejects the path before (1) and after (2).

use std::net::IpAddr;

use serde::{Deserialize, Serialize};

use super::Timestamp;
use crate::wire::reader::{Reader, write_field};
use crate::wire::{Family, NlriBlock, StoredAttributes};

const PATHS: u8 = 0;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Cause {
    #[default]
    Update = 0,
    /// An UPDATE before the session's End-of-RIB, with a path that is new.
    FirstTable = 1,
    SessionEnd = 2,
    /// It was stale, and its source has not sent it again.
    NotRepeated = 3,
    Reload = 4,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Topic {
    Session = 1,
    Filter = 2,
}

/// A route's best path, as seen from one of its paths.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Best {
    None,
    This,
    From(IpAddr),
}

/// Each pair is before and after.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Head {
    pub cause: Cause,
    pub family: Family,
    pub is_rejected: [bool; 2],
    pub best: [Best; 2],
}

/// The same change of some paths of one source.
#[derive(Clone, Copy, Debug)]
pub struct Paths<'a> {
    pub head: Head,
    pub attributes: [Option<StoredAttributes<'a>>; 2],
    pub nlri_before: Option<&'a [u8]>,
    pub nlri: NlriBlock<'a>,
}

#[derive(Clone, Copy, Debug)]
pub enum Entry<'a> {
    Paths(Paths<'a>),
    Note(Topic, &'a str),
}

impl Best {
    #[inline]
    fn write(self, out: &mut Vec<u8>) {
        match self {
            Self::None => out.push(0),
            Self::This => out.push(1),
            Self::From(IpAddr::V4(address)) => out.extend([4].into_iter().chain(address.octets())),
            Self::From(IpAddr::V6(address)) => out.extend([16].into_iter().chain(address.octets())),
        }
    }

    fn read(reader: &mut Reader<'_>) -> Option<Self> {
        match reader.u8()? {
            0 => Some(Self::None),
            1 => Some(Self::This),
            4 => Some(Self::From(reader.array::<4>()?.into())),
            16 => Some(Self::From(reader.array::<16>()?.into())),
            _ => None,
        }
    }
}

impl Head {
    /// Begins an entry of paths, whose four fields follow.
    #[inline]
    pub fn write(&self, out: &mut Vec<u8>) {
        let ([high, low], [before, after]) = (self.family.afi().to_be_bytes(), self.is_rejected.map(u8::from));
        out.extend([PATHS, self.cause as u8, high, low, self.family.safi(), before | after << 1]);
        for best in self.best {
            best.write(out);
        }
    }

    fn read(reader: &mut Reader<'_>) -> Option<Self> {
        let causes = [Cause::Update, Cause::FirstTable, Cause::SessionEnd, Cause::NotRepeated, Cause::Reload];
        Some(Self {
            cause: *causes.get(usize::from(reader.u8()?))?,
            family: Family::from_afi_safi(reader.u16()?, reader.u8()?)?,
            is_rejected: reader.u8().map(|flags| [flags & 1 != 0, flags & 2 != 0])?,
            best: [Best::read(reader)?, Best::read(reader)?],
        })
    }
}

impl<'a> Entry<'a> {
    fn read(reader: &mut Reader<'a>) -> Option<Self> {
        let topic = match reader.u8()? {
            PATHS => return Paths::read(reader).map(Self::Paths),
            1 => Topic::Session,
            2 => Topic::Filter,
            _ => return None,
        };
        Some(Self::Note(topic, str::from_utf8(reader.field()?).ok()?))
    }
}

impl<'a> Paths<'a> {
    fn read(reader: &mut Reader<'a>) -> Option<Self> {
        let head = Head::read(reader)?;
        let fields = [reader.field()?, reader.field()?, reader.field()?];
        let [before, after, nlri_before] = fields.map(|field| (!field.is_empty()).then_some(field));
        let attributes = [before, after].map(|bytes| bytes.map(StoredAttributes::new));
        Some(Self { head, attributes, nlri_before, nlri: NlriBlock::trusted(head.family, true, reader.field()?) })
    }
}

pub fn write_note(topic: Topic, text: &str, out: &mut Vec<u8>) {
    out.push(topic as u8);
    write_field(text.as_bytes(), out);
}

pub fn record_length(entries: &[u8]) -> usize {
    size_of::<u64>() + size_of::<u32>() + entries.len()
}

pub fn write_record(time: Timestamp, entries: &[u8], out: &mut Vec<u8>) {
    out.extend(time.0.to_be_bytes());
    write_field(entries, out);
}

/// The entries of a chunk, oldest first.
pub fn read(chunk: &[u8]) -> impl Iterator<Item = (Timestamp, Entry<'_>)> {
    let mut chunk = Reader(chunk);
    let records = std::iter::from_fn(move || Some((Timestamp(chunk.u64()?), Reader(chunk.field()?))));
    records.flat_map(|(time, mut entries)| std::iter::from_fn(move || Some((time, Entry::read(&mut entries)?))))
}
