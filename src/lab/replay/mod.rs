//! Feeds the routes of an MRT file into any reflector.
//!
//! The file is read twice. The `survey` finds its peers before a route is sent. Then `sessions` makes PEs of them, each
//! with a `sender` that encodes the routes for what its session agreed on, as fast as the reflector takes them. One
//! more PE, the `observer`, wants everything, and so shows when the reflector has come to rest.
//! A `preview` has the same PEs feed a reflector without sockets. A dump can also be read as a `table`, and `diff` compares two.
//!
//! Daemons bend the format, and die in the middle of a record. So `framing` cuts the `input` into records and finds
//! the next one after damage, `peers` says whose a path is, and `encoding` says how an UPDATE is really written.
//! `file` hands on what is certain, and notes the rest in its `findings`.

mod diff;
mod encoding;
mod file;
mod findings;
mod framing;
mod input;
mod observer;
mod peers;
mod preview;
mod regular;
mod run;
mod sender;
mod sessions;
mod survey;
mod table;

pub use diff::compare;
pub use file::{Change, FileError, MrtFile};
pub use findings::Findings;
pub use peers::PeerId;
pub use preview::preview;
pub use run::{Replay, Report};
pub use survey::Survey;
pub use table::{Table, TableError};

#[cfg(test)]
mod tests;
