//! An MRT file, plain or compressed, as a sequence of UPDATEs.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::net::{IpAddr, Ipv4Addr};
use std::path::Path;

use bzip2::bufread::MultiBzDecoder;
use flate2::bufread::MultiGzDecoder;

use crate::wire::mrt::{self, Header, Record};
use crate::wire::{FamilySet, Update, UpdateContext};

const MAX_RECORD_MIB: u32 = 64;
pub const MAX_PEERS: usize = 59_999;

/// A number is that of a record, counted from one.
#[derive(Debug, thiserror::Error)]
pub enum FileError {
    #[error("{0}")]
    Open(io::Error),
    #[error("it is not a regular file, and a replay reads it twice")]
    NotRegular,
    #[error("it is not an MRT file, either plain or compressed with gzip or bzip2")]
    NotMrt,
    #[error("it is cut short in record {0}")]
    Truncated(usize),
    #[error("record {0} cannot be read: {1}")]
    Unreadable(usize, io::Error),
    #[error("record {0} is malformed")]
    Malformed(usize),
    #[error("record {0} claims more than {MAX_RECORD_MIB} MiB")]
    TooLong(usize),
    #[error("record {0} names peer {1}, which no PEER_INDEX_TABLE before it has")]
    UnknownPeer(usize, u16),
    #[error("it has routes from more than {MAX_PEERS} peers")]
    TooManyPeers,
    #[error("it has no VPNv4, VPNv6 or EVPN route in its {0} records")]
    NoRoutes(usize),
}

/// What one of the file's peers did.
pub enum Change<'a, 'b> {
    /// A table also knows the peer's BGP identifier.
    Update {
        update: &'a Update<'b>,
        four_octet_as: bool,
        router_id: Option<Ipv4Addr>,
    },
    SessionEnded,
}

pub struct MrtFile<'a> {
    input: Box<dyn Read + 'a>,
    peers: Vec<mrt::Peer>,
    record: Vec<u8>,
    update: Vec<u8>,
    pub records: usize,
    /// The records that gave no change.
    pub other_records: usize,
    /// The UPDATEs and paths that would have cost a session, or are treated as withdrawn (RFC 7606).
    pub malformed: usize,
}

impl<'a> MrtFile<'a> {
    pub fn open(path: &Path) -> Result<Self, FileError> {
        // Before it is opened, since that waits if it is a pipe.
        if !path.metadata().map_err(FileError::Open)?.is_file() {
            return Err(FileError::NotRegular);
        }
        Self::new(BufReader::new(File::open(path).map_err(FileError::Open)?))
    }

    pub fn new(mut input: impl BufRead + 'a) -> Result<Self, FileError> {
        let input: Box<dyn Read> = match input.fill_buf().map_err(FileError::Open)? {
            [0x1f, 0x8b, 8, ..] => Box::new(BufReader::new(MultiGzDecoder::new(input))),
            // The first four octets alone would also be a time in 2005.
            [b'B', b'Z', b'h', _, 0x31 | 0x17, ..] => Box::new(BufReader::new(MultiBzDecoder::new(input))),
            _ => Box::new(input),
        };
        let (peers, record, update) = Default::default();
        Ok(Self { input, peers, record, update, records: 0, other_records: 0, malformed: 0 })
    }

    /// Hands over the changes of the next record. The result is false at the end of the file.
    pub fn step(&mut self, mut receive: impl FnMut(IpAddr, Change<'_, '_>)) -> Result<bool, FileError> {
        let Some(header) = self.read_record()? else { return Ok(false) };
        let mut is_used = false;
        let mut decode = |peer, router_id, body: Option<&[u8]>, four_octet_as, add_path| {
            let add_path = if add_path { FamilySet::ALL } else { FamilySet::EMPTY };
            let context = UpdateContext { families: FamilySet::ALL, add_path, four_octet_as, external: false };
            let update = body.and_then(|body| Update::decode(body, &context).ok());
            let is_malformed = update.as_ref().is_none_or(Update::treats_as_withdraw);
            self.malformed += usize::from(is_malformed);
            is_used |= is_malformed;
            if let Some(update) = update.filter(|update| update.announced.or(update.withdrawn).is_some()) {
                is_used = true;
                receive(peer, Change::Update { update: &update, four_octet_as, router_id });
            }
        };
        match Record::decode(header, &self.record).ok_or(FileError::Malformed(self.records))? {
            Record::Peers(peers) => (self.peers, is_used) = (peers, true),
            Record::Paths(paths) => {
                for path in paths {
                    let unknown = FileError::UnknownPeer(self.records, path.peer);
                    let peer = self.peers.get(usize::from(path.peer)).ok_or(unknown)?;
                    self.update.clear();
                    let body = path.write_update(&mut self.update).map(|()| &self.update[..]);
                    decode(peer.address, Some(peer.router_id), body, true, path.path_id.is_some());
                }
            }
            Record::Update { peer, four_octet_as, add_path, body } => {
                decode(peer, None, Some(body), four_octet_as, add_path);
            }
            Record::SessionEnded(peer) => {
                is_used = true;
                receive(peer, Change::SessionEnded);
            }
            Record::Other => {}
        }
        self.other_records += usize::from(!is_used);
        Ok(true)
    }

    fn read_record(&mut self) -> Result<Option<Header>, FileError> {
        let number = self.records + 1;
        self.read_up_to(mrt::HEADER_LEN as u32)?;
        let header = match (self.record.first_chunk().copied().map(Header::decode), number) {
            (Some(Some(header)), _) => header,
            (_, 1) => return Err(FileError::NotMrt),
            (Some(None), _) => return Err(FileError::Malformed(number)),
            (None, _) if self.record.is_empty() => return Ok(None),
            (None, _) => return Err(FileError::Truncated(number)),
        };
        if header.length > MAX_RECORD_MIB << 20 {
            return Err(FileError::TooLong(number));
        }
        if self.read_up_to(header.length)? < header.length as usize {
            return Err(FileError::Truncated(number));
        }
        self.records = number;
        Ok(Some(header))
    }

    fn read_up_to(&mut self, length: u32) -> Result<usize, FileError> {
        self.record.clear();
        self.input.by_ref().take(length.into()).read_to_end(&mut self.record).map_err(|error| match error.kind() {
            io::ErrorKind::UnexpectedEof => FileError::Truncated(self.records + 1),
            _ => FileError::Unreadable(self.records + 1, error),
        })
    }
}
