//! Checked routes of one peer on their way to one shard.

use std::ops::Range;

use crate::wire::{Family, NlriBlock, RouteDistinguisher, StoredAttributes};

#[derive(Clone, Debug, Default)]
pub struct Batch {
    bytes: Vec<u8>,
    entries: Vec<Entry>,
    /// The attributes of the UPDATE being added, once they were copied here.
    current: Option<Range<u32>>,
    /// It is a small change by a peer that sends little else, and goes ahead of others' tables.
    pub is_urgent: bool,
}

#[derive(Clone, Debug)]
struct Entry {
    rd: RouteDistinguisher,
    family: Family,
    add_path: bool,
    /// Empty for a withdrawal.
    attributes: Range<u32>,
    nlri: Range<u32>,
}

/// NLRI with one RD.
#[derive(Clone, Copy, Debug)]
pub struct Record<'a> {
    pub rd: RouteDistinguisher,
    pub nlri: NlriBlock<'a>,
    /// `None` withdraws.
    pub attributes: Option<StoredAttributes<'a>>,
}

/// About how much of one RD comes next, so that its lists can be made at their final size.
#[derive(Clone, Copy, Debug, Default)]
pub struct Expected {
    pub routes: usize,
    pub attribute_sets: usize,
}

impl Batch {
    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    pub fn ends_in_withdrawal(&self) -> bool {
        self.entries.last().is_some_and(|entry| entry.attributes.is_empty())
    }

    /// The octets that it holds.
    pub fn size(&self) -> usize {
        self.bytes.len() + self.entries.len() * size_of::<Entry>()
    }

    /// Adds a record. With `same_update`, its attributes are those of this batch's last announcement.
    #[inline]
    pub fn push(&mut self, record: Record<'_>, same_update: bool) {
        let attributes = match (record.attributes, &self.current) {
            (None, _) => 0..0,
            (Some(_), Some(current)) if same_update => current.clone(),
            (Some(attributes), _) => {
                let range = self.append(attributes.bytes());
                self.current.insert(range).clone()
            }
        };
        let (NlriBlock { family, add_path, .. }, nlri) = (record.nlri, self.append(record.nlri.bytes()));
        self.entries.push(Entry { rd: record.rd, family, add_path, attributes, nlri });
    }

    #[inline]
    fn append(&mut self, bytes: &[u8]) -> Range<u32> {
        let start = self.bytes.len() as u32;
        self.bytes.extend_from_slice(bytes);
        start..self.bytes.len() as u32
    }

    /// Moves the records into a batch of exactly their size, and keeps the room for more.
    pub fn take(&mut self) -> Self {
        let taken = Self { bytes: self.bytes.clone(), entries: self.entries.clone(), ..Self::default() };
        self.bytes.clear();
        self.entries.clear();
        self.current = None;
        taken
    }

    pub fn records(&self) -> impl Iterator<Item = Record<'_>> {
        self.entries.iter().map(|entry| self.record(entry))
    }

    /// The records, in runs of one family and RD.
    #[inline]
    pub fn runs(&self) -> impl Iterator<Item = (Family, Expected, impl Iterator<Item = Record<'_>>)> {
        self.entries.chunk_by(|first, second| (first.rd, first.family) == (second.rd, second.family)).map(|run| {
            let announcing = run.iter().filter(|entry| !entry.attributes.is_empty());
            let (sets, octets) = announcing.fold((0, 0), |(sets, octets), entry| (sets + 1, octets + entry.nlri.len()));
            let one = self.record(&run[0]).nlri.next().map_or(usize::MAX, |first| first.bytes.len());
            (
                run[0].family,
                Expected { routes: octets / one, attribute_sets: sets },
                run.iter().map(|entry| self.record(entry)),
            )
        })
    }

    #[inline]
    fn record(&self, entry: &Entry) -> Record<'_> {
        let bytes = |range: &Range<u32>| &self.bytes[range.start as usize..range.end as usize];
        Record {
            rd: entry.rd,
            nlri: NlriBlock::trusted(entry.family, entry.add_path, bytes(&entry.nlri)),
            attributes: (!entry.attributes.is_empty()).then(|| StoredAttributes::new(bytes(&entry.attributes))),
        }
    }
}
