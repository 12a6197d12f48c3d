//! A table dump in memory, without what reflection changes, so that two reflectors' tables can be compared.

use std::hash::BuildHasher;
use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;

use foldhash::HashMap;
use foldhash::quality::RandomState;

use super::findings::Finding;
use super::{Change, FileError, MrtFile, PeerId};
use crate::wire::attribute::{Attribute, PARTIAL, code};
use crate::wire::nlri::with_key;
use crate::wire::{Family, Import, Nlri, Notes, RouteKey, StoredAttributes};

#[derive(Debug, thiserror::Error)]
pub enum TableError {
    #[error(transparent)]
    File(#[from] FileError),
    #[error("it is a log of UPDATEs, not a table: make one with `vpnrr dump`")]
    NotATable,
    #[error("it is empty")]
    Empty,
    #[error("not all of it can be read: {0}")]
    Damaged(Finding),
}

#[derive(Clone, Copy)]
pub struct Entry {
    /// A hash of its route, which leaves labels out.
    pub route: u64,
    /// Its NLRI's place in the table's octets.
    start: usize,
    attributes: u32,
    length: u16,
    pub family: Family,
    /// It has not come from another reflector.
    is_direct: bool,
}

/// One path as it is compared.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Path<'a> {
    pub family: Family,
    pub nlri: &'a [u8],
    pub attributes: &'a [u8],
}

#[derive(Default)]
pub struct Table {
    /// By route, and the direct ones last.
    pub entries: Vec<Entry>,
    nlri: Vec<u8>,
    /// Each with the neighbour that it came from.
    attributes: Vec<(Arc<[u8]>, IpAddr)>,
}

/// A table while it is read.
struct Reading<'a> {
    table: Table,
    hasher: &'a RandomState,
    known: HashMap<(Arc<[u8]>, IpAddr), u32>,
    /// The attributes of the latest path, which the next mostly shares, with their source and their number.
    latest: (Vec<u8>, Option<(IpAddr, u32)>),
    scratch: Vec<u8>,
    is_log: bool,
}

impl Table {
    /// Tables that are compared have the same `hasher`.
    pub fn read(mut file: MrtFile<'_>, hasher: &RandomState) -> Result<Self, TableError> {
        let mut reading = Reading {
            table: Self::default(),
            hasher,
            known: HashMap::default(),
            latest: Default::default(),
            scratch: Vec::new(),
            is_log: false,
        };
        loop {
            let has_more = file.step(|peer, change| reading.take(peer, change))?;
            if reading.is_log {
                return Err(TableError::NotATable);
            }
            if !has_more {
                break;
            }
        }
        if let Some(finding) = file.findings.left_out.into_iter().next() {
            return Err(TableError::Damaged(finding));
        }
        reading.table.entries.sort_unstable_by_key(|entry| (entry.route, entry.is_direct));
        Ok(reading.table)
    }

    pub fn path(&self, entry: &Entry) -> Path<'_> {
        let nlri = &self.nlri[entry.start..][..entry.length.into()];
        Path { family: entry.family, nlri, attributes: &self.attributes[entry.attributes as usize].0 }
    }

    pub fn source(&self, entry: &Entry) -> IpAddr {
        self.attributes[entry.attributes as usize].1
    }
}

impl Reading<'_> {
    fn take(&mut self, peer: PeerId, change: Change<'_, '_>) {
        let source = match peer {
            PeerId::Address(address) => address,
            _ => Ipv4Addr::UNSPECIFIED.into(),
        };
        match change {
            Change::Update { update, outer_labels, four_octet_as, .. } if update.withdrawn.is_none() => {
                let Some(routes) = update.announced.filter(|routes| routes.family != Family::Rtc) else { return };
                self.scratch.clear();
                Import::unchanging(four_octet_as)
                    .store(update, Notes::LOOPED, &mut self.scratch)
                    .expect("loops are allowed");
                if !outer_labels.is_empty() {
                    self.scratch = StoredAttributes::new(&self.scratch).with_outer_labels(outer_labels);
                }
                let is_direct = StoredAttributes::new(&self.scratch).earlier_clusters().next().is_none();
                let attributes = self.number(source);
                for nlri in routes {
                    self.add(routes.family, nlri, attributes, is_direct);
                }
            }
            _ => self.is_log = true,
        }
    }

    /// That of the attributes in `scratch`.
    fn number(&mut self, source: IpAddr) -> u32 {
        if let (latest, Some((own_source, number))) = &self.latest
            && *own_source == source
            && *latest == self.scratch
        {
            return *number;
        }
        let (key, next) =
            ((Arc::from(comparable(StoredAttributes::new(&self.scratch))), source), self.table.attributes.len() as u32);
        let number = *self.known.entry(key.clone()).or_insert(next);
        if number == next {
            self.table.attributes.push(key);
        }
        std::mem::swap(&mut self.latest.0, &mut self.scratch);
        self.latest.1 = Some((source, number));
        number
    }

    fn add(&mut self, family: Family, nlri: Nlri<'_>, attributes: u32, is_direct: bool) {
        let rd = nlri.rd(family);
        let route = with_key!(family, Key => self.hasher.hash_one((family, rd, Key::read(family, nlri.bytes).0)), 0);
        let (start, length) = (self.table.nlri.len(), nlri.bytes.len() as u16);
        self.table.entries.push(Entry { is_direct, route, start, attributes, length, family });
        self.table.nlri.extend_from_slice(nlri.bytes);
    }
}

/// Stored attributes without ORIGINATOR_ID, CLUSTER_LIST and Partial bits, with a LOCAL_PREF, and with the
/// communities in order.
fn comparable(stored: StoredAttributes<'_>) -> Vec<u8> {
    let mut out = Vec::new();
    StoredAttributes::begin(stored.next_hop(), &mut out);
    for attribute in stored.iter() {
        let item = match attribute.code {
            code::ORIGINATOR_ID | code::CLUSTER_LIST => continue,
            code::COMMUNITIES => 4,
            code::EXTENDED_COMMUNITIES => 8,
            code::LARGE_COMMUNITIES => 12,
            _ => usize::MAX,
        };
        let mut items: Vec<_> = attribute.value.chunks(item).collect();
        items.sort_unstable();
        Attribute::new(attribute.flags & !PARTIAL, attribute.code, &items.concat()).write(&mut out);
    }
    if stored.outer_labels().is_empty() {
        out
    } else {
        StoredAttributes::new(&out).with_outer_labels(stored.outer_labels())
    }
}
