//! The connections that never reached a neighbour.

use serde::{Deserialize, Serialize};

use crate::config::NeighborAddress;
use crate::history::Timestamp;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct Refusals {
    /// With those whose addresses are no longer listed.
    pub connections: u64,
    /// The latest last.
    pub addresses: Vec<Refused>,
    /// In the order of [`Md5Fault::ALL`].
    pub md5: [Md5Drops; 3],
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Refused {
    pub address: NeighborAddress,
    pub connections: u64,
    pub first: Timestamp,
    pub last: Timestamp,
    /// That of the last.
    pub cause: String,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct Md5Drops {
    pub segments: u64,
    /// When they were last seen to grow.
    pub last: Option<Timestamp>,
}

/// Why the kernel drops a TCP segment. It does not say whose.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Md5Fault {
    WrongKey,
    Unsigned,
    Unexpected,
}

impl Md5Fault {
    pub const ALL: [Self; 3] = [Self::WrongKey, Self::Unsigned, Self::Unexpected];

    pub fn name(self) -> &'static str {
        match self {
            Self::WrongKey => "wrong-key",
            Self::Unsigned => "unsigned",
            Self::Unexpected => "unexpected",
        }
    }

    /// What follows "segments that are".
    pub fn words(self) -> &'static str {
        match self {
            Self::WrongKey => "signed with another MD5 key",
            Self::Unsigned => "not signed though we have an MD5 key",
            Self::Unexpected => "signed though we have no MD5 key",
        }
    }
}
