//! What a running reflector hands to the program that replaces it. It is a stored format: every later release reads it.
//!
//! It speaks in the protocol's terms, so that the reader may have other structures and another number of threads.
//! OPENs, NLRI, attributes and ORF entries stand as on the wire. What follows from the configuration is left out, as
//! the files of that come along.
//!
//! A stream is a series of [`Record`]s, each a *frame*: a kind in one octet, a length in four, and the body. A body is
//! CBOR with named fields, but for the routes, which are [`runs`]. Sockets travel beside the frame that names them.
//!
//! | From the old program | From the new |
//! |---|---|
//! | | `Hello` |
//! | `Setup` | `Ready` |
//! | `Head`, any `Buffers`, each `Neighbor`, any `Routes`, any `History`, `End` | `Ready` |
//! | `Progress` | `TakenOver`, `Done` |
//!
//! In place of any answer up to `TakenOver`, the new one may say `Refused`.
//!
//! A field may be added with `#[serde(default)]`, since a reader skips those that it does not know. Any other change
//! raises [`VERSION`], and keeps a way to read the earlier ones.

mod bfd;
mod history;
mod neighbor;
mod process;
mod reflector;
mod refusals;
pub mod runs;
mod session;
mod time;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

pub use bfd::*;
pub use history::*;
pub use neighbor::*;
pub use process::*;
pub use reflector::*;
pub use refusals::*;
pub use session::*;
pub use time::{Clock, Time};

pub const VERSION: u32 = 1;

pub const HEADER_LEN: usize = 5;
const CBOR: u8 = 0;
const RUNS: u8 = 1;

#[derive(Debug, thiserror::Error)]
#[error("the state cannot be read: {0}")]
pub struct Unreadable(pub String);

impl Unreadable {
    pub fn new(what: impl ToString) -> Self {
        Self(what.to_string())
    }
}

#[derive(Debug, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Record {
    Hello(Hello),
    Setup(Box<Setup>),
    Ready,
    Refused(String),
    Head(Box<Head>),
    /// Unsent output. They are numbered through all such records.
    Buffers(Vec<Bytes>),
    /// With a socket for each of its connections.
    Neighbor(Box<SavedNeighbor>),
    #[serde(skip)]
    Routes(Bytes),
    History(SavedHistory),
    End,
    Progress(Progress),
    /// The sockets are the new program's from here on.
    TakenOver,
    Done(Done),
}

impl Record {
    /// The header and the body of its frame.
    pub fn encode(&self) -> ([u8; HEADER_LEN], Bytes) {
        let (kind, body) = match self {
            Self::Routes(runs) => (RUNS, runs.clone()),
            _ => {
                let mut body = Vec::new();
                ciborium::into_writer(self, &mut body).expect("a record serializes, and memory takes it");
                (CBOR, body.into())
            }
        };
        let [a, b, c, d] = u32::try_from(body.len()).expect("the limits keep a record small").to_be_bytes();
        ([kind, a, b, c, d], body)
    }

    pub fn body_length([_, length @ ..]: [u8; HEADER_LEN]) -> usize {
        u32::from_be_bytes(length) as usize
    }

    pub fn decode([kind, ..]: [u8; HEADER_LEN], body: Bytes) -> Result<Self, Unreadable> {
        match kind {
            CBOR => ciborium::from_reader(&body[..]).map_err(Unreadable::new),
            RUNS => Ok(Self::Routes(body)),
            _ => Err(Unreadable::new(format!("a frame is of the unknown kind {kind}"))),
        }
    }
}
