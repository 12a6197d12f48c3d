//! Routes, and who holds them. Numbers are big-endian, and a *field* is octets behind their length in four.
//!
//! | Part | Layout |
//! |---|---|
//! | the body of a frame | AFI (2), SAFI (1), runs |
//! | a run: up to 256 paths of one source and RD | source (2), RD (8), paths (2), a field of sets, a field of holders |
//! | a set: paths with the same attributes | flags (1), and the fields attributes, attributes as received, NLRI, ids and times |
//! | holders: neighbours in the same state | the paths held (32), those to be sent again (32), a field of neighbours |
//!
//! Attributes are as [`crate::wire::stored`] lays them out. Those as received are empty unless an import policy has
//! changed them. Ids are the source's path id (4) and ours (4) for each NLRI, and are empty if all are 0 and 1.
//! Times are the seconds since 1970 (4) at which each path last changed, and the last one holds for any further paths.
//! A set of paths is four words of 8 octets, in which bit N from the lowest stands for the run's Nth path. Neighbours
//! are pairs of a number divided by 16 (2), and a bit for each remainder (2).

use super::Unreadable;
use crate::history::Seconds;
use crate::wire::reader::{Reader, write_field};
use crate::wire::{Family, RouteDistinguisher};

const STANDING: u8 = 3;
const REJECTED: u8 = 4;
const LARGE: u8 = 8;

/// The ids of a path where none are given.
pub const USUAL_IDS: PathIds = PathIds { received: 0, ours: 1 };

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Standing {
    Fresh = 0,
    Stale = 1,
    /// Stale, and its source stopped answering.
    Lost = 2,
    /// It has no attributes, and stands only for those that have yet to hear of its end.
    Withdrawn = 3,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PathIds {
    pub received: u32,
    pub ours: u32,
}

pub struct Run<'a> {
    pub source: u16,
    pub rd: RouteDistinguisher,
    pub paths: u16,
    pub sets: &'a [u8],
    pub holders: &'a [u8],
}

#[derive(Clone, Copy)]
pub struct PathSet<'a> {
    pub standing: Standing,
    pub is_rejected: bool,
    /// A path of it may fit no message.
    pub is_large: bool,
    pub attributes: &'a [u8],
    pub received: &'a [u8],
    pub nlri: &'a [u8],
    pub ids: &'a [u8],
    pub times: &'a [u8],
}

pub struct Holders<'a> {
    pub held: [u64; 4],
    pub changed: [u64; 4],
    pub neighbors: &'a [u8],
}

pub fn begin(family: Family, out: &mut Vec<u8>) {
    out.extend(family.afi().to_be_bytes());
    out.push(family.safi());
}

/// The family and the runs of a frame.
pub fn read(body: &[u8]) -> Result<(Family, impl Iterator<Item = Result<Run<'_>, Unreadable>>), Unreadable> {
    let (&[high, low, safi], runs) = body.split_first_chunk().ok_or_else(cut_short)?;
    let family = Family::from_afi_safi(u16::from_be_bytes([high, low]), safi).filter(|family| *family != Family::Rtc);
    Ok((family.ok_or_else(|| Unreadable::new("it has routes of an unknown family"))?, each(runs, Run::read)))
}

fn cut_short() -> Unreadable {
    Unreadable::new("its routes are cut short")
}

/// It ends at the first fault.
fn each<'a, T>(bytes: &'a [u8], read: fn(&mut Reader<'a>) -> Option<T>) -> impl Iterator<Item = Result<T, Unreadable>> {
    let mut reader = Reader(bytes);
    std::iter::from_fn(move || {
        if reader.is_empty() {
            return None;
        }
        let item = read(&mut reader);
        if item.is_none() {
            reader.0 = &[];
        }
        Some(item.ok_or_else(cut_short))
    })
}

impl<'a> Run<'a> {
    fn read(reader: &mut Reader<'a>) -> Option<Self> {
        let (source, rd, paths) = (reader.u16()?, RouteDistinguisher(reader.u64()?), reader.u16()?);
        Some(Self { source, rd, paths, sets: reader.field()?, holders: reader.field()? })
    }

    pub fn write(&self, out: &mut Vec<u8>) {
        out.extend(self.source.to_be_bytes());
        out.extend(self.rd.0.to_be_bytes());
        out.extend(self.paths.to_be_bytes());
        write_field(self.sets, out);
        write_field(self.holders, out);
    }

    pub fn each_set(&self) -> impl Iterator<Item = Result<PathSet<'a>, Unreadable>> + use<'a> {
        each(self.sets, PathSet::read)
    }

    pub fn each_holders(&self) -> impl Iterator<Item = Result<Holders<'a>, Unreadable>> + use<'a> {
        each(self.holders, Holders::read)
    }
}

impl PathIds {
    pub fn write(self, out: &mut Vec<u8>) {
        out.extend(self.received.to_be_bytes());
        out.extend(self.ours.to_be_bytes());
    }
}

impl<'a> PathSet<'a> {
    #[inline]
    fn read(reader: &mut Reader<'a>) -> Option<Self> {
        let flags = reader.u8().filter(|flags| flags & !(STANDING | REJECTED | LARGE) == 0)?;
        Some(Self {
            standing: [Standing::Fresh, Standing::Stale, Standing::Lost, Standing::Withdrawn]
                [usize::from(flags & STANDING)],
            is_rejected: flags & REJECTED != 0,
            is_large: flags & LARGE != 0,
            attributes: reader.field()?,
            received: reader.field()?,
            nlri: reader.field()?,
            ids: reader.field()?,
            times: reader.field()?,
        })
    }

    #[inline]
    pub fn write(&self, out: &mut Vec<u8>) {
        out.push(self.standing as u8 | (u8::from(self.is_rejected) * REJECTED) | (u8::from(self.is_large) * LARGE));
        for bytes in [self.attributes, self.received, self.nlri, self.ids, self.times] {
            write_field(bytes, out);
        }
    }

    /// It has no end.
    #[inline]
    pub fn each_ids(&self) -> impl Iterator<Item = PathIds> + use<'a> {
        let mut reader = Reader(self.ids);
        let given = std::iter::from_fn(move || Some(PathIds { received: reader.u32()?, ours: reader.u32()? }));
        given.chain(std::iter::repeat(USUAL_IDS))
    }

    /// It has no end.
    #[inline]
    pub fn each_time(&self) -> impl Iterator<Item = Seconds> + use<'a> {
        let (mut reader, mut last) = (Reader(self.times), 0);
        std::iter::repeat_with(move || {
            last = reader.u32().unwrap_or(last);
            Seconds(last)
        })
    }
}

impl<'a> Holders<'a> {
    fn read(reader: &mut Reader<'a>) -> Option<Self> {
        let mut paths = || Some([reader.u64()?, reader.u64()?, reader.u64()?, reader.u64()?]);
        Some(Self { held: paths()?, changed: paths()?, neighbors: reader.field()? })
    }

    pub fn write(&self, out: &mut Vec<u8>) {
        for word in self.held.into_iter().chain(self.changed) {
            out.extend(word.to_be_bytes());
        }
        write_field(self.neighbors, out);
    }
}
