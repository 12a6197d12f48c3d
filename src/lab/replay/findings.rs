//! What was left out of a file, and what was read against the letter of its format.

use std::fmt;

use serde::Serialize;

use super::framing::MAX_RECORD_MIB;
use crate::wire::update::Cause;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Omission {
    CutShort,
    NoHeader,
    TooLong,
    MalformedRecord,
    Surplus,
    /// With the place that the path names.
    NoPeerIndex(u16),
    Ambiguous,
    MalformedRoutes(Cause),
    /// The routes are sent, but as withdrawals.
    Withdrawn(Cause),
    /// The routes are sent without it.
    Attribute(Cause),
}

impl Omission {
    fn kind(self) -> (&'static str, Option<Cause>) {
        match self {
            Self::CutShort => ("cut-short", None),
            Self::NoHeader => ("no-header", None),
            Self::TooLong => ("too-long", None),
            Self::MalformedRecord => ("malformed-record", None),
            Self::Surplus => ("surplus-octets", None),
            Self::NoPeerIndex(_) => ("no-peer-index", None),
            Self::Ambiguous => ("ambiguous", None),
            Self::MalformedRoutes(cause) => ("malformed-routes", Some(cause)),
            Self::Withdrawn(cause) => ("treat-as-withdraw", Some(cause)),
            Self::Attribute(cause) => ("attribute-discard", Some(cause)),
        }
    }

    fn message(self, record: usize) -> String {
        match self {
            Self::CutShort => format!("the file is cut short in record {record}"),
            Self::NoHeader => format!("record {record} has no MRT header"),
            Self::TooLong => format!("record {record} claims more than {MAX_RECORD_MIB} MiB"),
            Self::MalformedRecord => format!("record {record} is malformed"),
            Self::Surplus => format!("record {record} has more octets after its UPDATE"),
            Self::NoPeerIndex(peer) => format!("record {record} names peer {peer} before any PEER_INDEX_TABLE"),
            Self::Ambiguous => format!("record {record} can be read both with and without path ids"),
            Self::MalformedRoutes(cause) => format!("record {record} has routes that cannot be read, as {cause}"),
            Self::Withdrawn(cause) => format!("record {record} has routes that count as withdrawn, as {cause}"),
            Self::Attribute(cause) => format!("record {record} loses an attribute, as {cause}"),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Quirk {
    UnlistedPeer,
    UnstatedPathIds,
    AbsentPathIds,
    AsWidth,
}

impl Quirk {
    /// That of routes whose subtype says the opposite.
    pub fn path_ids(are_present: bool) -> Self {
        if are_present { Self::UnstatedPathIds } else { Self::AbsentPathIds }
    }

    fn name_and_text(self) -> (&'static str, &'static str) {
        match self {
            Self::UnlistedPeer => ("unlisted-peer", "has a path from a peer that the PEER_INDEX_TABLE lacks"),
            Self::UnstatedPathIds => ("unstated-path-ids", "has path ids under a subtype without them"),
            Self::AbsentPathIds => ("absent-path-ids", "has no path ids under an add-path subtype"),
            Self::AsWidth => ("other-as-width", "has AS numbers of another width than its subtype says"),
        }
    }
}

/// All the cases of one reason and cause.
#[derive(Clone, Debug, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct Finding {
    pub reason: &'static str,
    #[serde(skip)]
    cause: Option<Cause>,
    pub count: usize,
    /// Counted from one.
    pub first_record: usize,
    /// Of the first case.
    pub message: String,
}

impl fmt::Display for Finding {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.count {
            1 => f.write_str(&self.message),
            count => write!(f, "{} (and {} more like it)", self.message, count - 1),
        }
    }
}

/// The lists are in the order of first cases. No file makes them longer than there are reasons and causes.
#[derive(Debug, Default, Serialize)]
#[serde(rename_all = "kebab-case")]
pub struct Findings {
    /// The UPDATEs and paths that would have cost a session, or are treated as withdrawn (RFC 7606).
    pub malformed: usize,
    pub damaged_octets: usize,
    pub left_out: Vec<Finding>,
    pub quirks: Vec<Finding>,
}

impl Findings {
    pub(super) fn note_omission(&mut self, record: usize, why: Omission) {
        self.malformed += usize::from(matches!(why, Omission::MalformedRoutes(_) | Omission::Withdrawn(_)));
        count(&mut self.left_out, why.kind(), record, || why.message(record));
    }

    pub(super) fn note_quirk(&mut self, record: usize, quirk: Quirk) {
        let (name, text) = quirk.name_and_text();
        count(&mut self.quirks, (name, None), record, || format!("record {record} {text}"));
    }
}

fn count(list: &mut Vec<Finding>, kind: (&'static str, Option<Cause>), record: usize, message: impl Fn() -> String) {
    match list.iter_mut().find(|finding| (finding.reason, finding.cause) == kind) {
        Some(finding) => finding.count += 1,
        None => {
            list.push(Finding { reason: kind.0, cause: kind.1, count: 1, first_record: record, message: message() })
        }
    }
}
