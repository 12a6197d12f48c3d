//! An MRT file, plain or compressed, as a sequence of UPDATEs.

use std::fs::File;
use std::io::{self, BufRead, BufReader};
use std::net::Ipv4Addr;
use std::path::Path;

use super::encoding::{Encoding, Encodings};
use super::findings::{Finding, Findings, Omission, Quirk};
use super::framing::{Framing, Piece};
use super::input::Input;
use super::peers::{PeerId, PeerIndex};
use super::regular::each_regular;
use crate::wire::mrt::{self, LoggedUpdate, Record};
use crate::wire::update::{Cause, Fault};
use crate::wire::{FamilySet, FaultAction, Update};

pub const MAX_PEERS: usize = 59_999;

/// Why nothing of a file is replayed.
#[derive(Debug, thiserror::Error)]
pub enum FileError {
    #[error("{0}")]
    Open(io::Error),
    #[error("it is not a regular file, and a replay reads it twice")]
    NotRegular,
    #[error("it is not an MRT file, either plain or compressed with gzip or bzip2")]
    NotMrt,
    /// A wrong checksum puts the records before it in doubt too.
    #[error("record {0} cannot be read: {1}")]
    Unreadable(usize, io::Error),
    #[error("it has routes from more than {MAX_PEERS} peers")]
    TooManyPeers,
    #[error("it has no route of a family that vpnrr knows in its {0} records")]
    NoRoutes(usize),
    #[error("it has no route that can be read for certain: {0}")]
    NoCertainRoutes(Finding),
}

/// What one of the file's peers did.
pub enum Change<'a, 'b> {
    /// A table also knows the peer's BGP identifier.
    Update {
        update: &'a Update<'b>,
        /// Those that stand before the label of each announcement.
        outer_labels: &'a [u8],
        four_octet_as: bool,
        router_id: Option<Ipv4Addr>,
    },
    SessionEnded,
}

pub struct MrtFile<'a> {
    framing: Framing<'a>,
    peers: PeerIndex,
    encodings: Encodings,
    /// Room for an UPDATE that does not stand in the file as it is.
    update: Vec<u8>,
    /// A stretch of damage counts as one.
    pub records: usize,
    /// The sound records that gave no change.
    pub other_records: usize,
    pub findings: Findings,
}

impl<'a> MrtFile<'a> {
    pub fn open(path: &Path) -> Result<Self, FileError> {
        // Before it is opened, since that waits if it is a pipe.
        if !path.metadata().map_err(FileError::Open)?.is_file() {
            return Err(FileError::NotRegular);
        }
        Self::new(BufReader::new(File::open(path).map_err(FileError::Open)?))
    }

    pub fn new(input: impl BufRead + 'a) -> Result<Self, FileError> {
        let mut framing = Framing::new(Input::new(input).map_err(FileError::Open)?);
        if !framing.looks_like_mrt().map_err(|error| FileError::Unreadable(1, error))? {
            return Err(FileError::NotMrt);
        }
        let (peers, encodings, update, findings) = Default::default();
        Ok(Self { framing, peers, encodings, update, records: 0, other_records: 0, findings })
    }

    /// Those of the latest PEER_INDEX_TABLE.
    pub fn take_peers(&mut self) -> Vec<mrt::Peer> {
        std::mem::take(&mut self.peers).into_peers()
    }

    /// Hands over the changes of the next record. The result is false at the end of the file.
    pub fn step(&mut self, receive: impl FnMut(PeerId, Change<'_, '_>)) -> Result<bool, FileError> {
        let record = self.records + 1;
        let piece = self.framing.next_piece().map_err(|error| FileError::Unreadable(record, error))?;
        let mut outlet = Outlet { receive, findings: &mut self.findings, record, is_used: false };
        match piece {
            Piece::End { is_cut_short } => {
                if is_cut_short {
                    outlet.leave_out(Omission::CutShort);
                }
                return Ok(false);
            }
            Piece::Damage { why, octets } => {
                self.peers.note_gap();
                outlet.skip(why, octets);
            }
            Piece::Record(header, body) => match Record::decode(header, body) {
                Some(Record::Peers(peers)) => {
                    self.peers.replace(peers);
                    outlet.is_used = true;
                }
                Some(Record::Paths(paths)) => {
                    for path in paths {
                        outlet.path(&path, &mut self.peers, &mut self.update);
                    }
                }
                Some(Record::Update(logged)) => outlet.logged_update(logged, &mut self.encodings),
                Some(Record::Open { peer, body }) => self.encodings.note_open(peer, body),
                Some(Record::SessionEnded(peer)) => {
                    self.encodings.forget(peer);
                    outlet.change(PeerId::Address(peer), Change::SessionEnded);
                }
                Some(Record::Other) => {}
                None => {
                    if header.is_peer_index() {
                        self.peers.replace(Vec::new());
                    } else {
                        self.peers.note_gap();
                    }
                    outlet.skip(Omission::MalformedRecord, mrt::HEADER_LEN + body.len());
                }
            },
        }
        self.other_records += usize::from(!outlet.is_used);
        self.records = record;
        Ok(true)
    }
}

/// Where the contents of one record go: to the receiver if they are certain, and otherwise into the findings.
struct Outlet<'a, R> {
    receive: R,
    findings: &'a mut Findings,
    record: usize,
    is_used: bool,
}

impl<R: FnMut(PeerId, Change<'_, '_>)> Outlet<'_, R> {
    fn path(&mut self, path: &mrt::Path<'_>, peers: &mut PeerIndex, body: &mut Vec<u8>) {
        let Some((peer, router_id)) = peers.sender_of(path) else {
            return self.leave_out(Omission::NoPeerIndex(path.peer));
        };
        let add_path = if path.path_id.is_some() { FamilySet::ALL } else { FamilySet::EMPTY };
        let encoding = Encoding { add_path, four_octet_as: true };
        body.clear();
        let update = match path.write_update(peer.may_be_the_writer(), body).and_then(|()| encoding.decode(body)) {
            Ok(Update { fault: Some(Fault { cause, .. }), .. }) if path.defies_subtype => {
                return self.leave_out(Omission::MalformedRoutes(cause));
            }
            Ok(update) => update,
            Err(cause) => return self.leave_out(Omission::MalformedRoutes(cause)),
        };
        let quirks = [
            matches!(peer, PeerId::Unlisted(_)).then_some(Quirk::UnlistedPeer),
            path.defies_subtype.then_some(Quirk::path_ids(path.path_id.is_some())),
        ];
        self.update(peer, router_id, &update, encoding, quirks);
    }

    fn logged_update(&mut self, logged: LoggedUpdate<'_>, encodings: &mut Encodings) {
        match encodings.read(logged) {
            Ok((update, encoding)) => {
                let further_announced = update.further_announced.map(|(routes, _)| routes);
                let mut blocks = [update.announced, update.withdrawn, further_announced, update.further_withdrawn]
                    .into_iter()
                    .flatten();
                let quirks = [
                    blocks.find(|block| block.add_path != logged.add_path).map(|block| Quirk::path_ids(block.add_path)),
                    (encoding.four_octet_as != logged.four_octet_as).then_some(Quirk::AsWidth),
                ];
                self.update(PeerId::Address(logged.peer), None, &update, encoding, quirks);
            }
            Err(why) => self.leave_out(why),
        }
        if logged.surplus > 0 {
            self.skip(Omission::Surplus, logged.surplus);
        }
    }

    fn update(
        &mut self,
        peer: PeerId,
        router_id: Option<Ipv4Addr>,
        update: &Update<'_>,
        encoding: Encoding,
        quirks: [Option<Quirk>; 2],
    ) {
        let has_routes = update.announced.is_some() || update.withdrawn.is_some() || update.irregularity().is_some();
        match update.fault {
            None => {}
            Some(Fault { cause: cause @ Cause::NextHop, .. }) => {
                return self.leave_out(Omission::MalformedRoutes(cause));
            }
            Some(Fault { action: FaultAction::DiscardAttribute, .. }) if !has_routes => {}
            Some(Fault { action: FaultAction::DiscardAttribute, cause }) => self.leave_out(Omission::Attribute(cause)),
            Some(Fault { cause, .. }) if update.treats_as_withdraw() => self.leave_out(Omission::Withdrawn(cause)),
            Some(Fault { cause, .. }) => return self.leave_out(Omission::MalformedRoutes(cause)),
        }
        if !has_routes {
            return;
        }
        for quirk in quirks.into_iter().flatten() {
            self.findings.note_quirk(self.record, quirk);
        }
        let four_octet_as = encoding.four_octet_as;
        let malformed = each_regular(update, |update, outer_labels| {
            self.change(peer, Change::Update { update, outer_labels, four_octet_as, router_id });
        });
        if malformed > 0 {
            self.leave_out(Omission::MalformedRoutes(Cause::Nlri));
        }
    }

    fn change(&mut self, peer: PeerId, change: Change<'_, '_>) {
        self.is_used = true;
        (self.receive)(peer, change);
    }

    fn skip(&mut self, why: Omission, octets: usize) {
        self.findings.damaged_octets += octets;
        self.leave_out(why);
    }

    fn leave_out(&mut self, why: Omission) {
        self.is_used = true;
        self.findings.note_omission(self.record, why);
    }
}
