//! Feeds the routes of an MRT file into any reflector.
//!
//! The file is read twice. The `survey` finds its peers, and any damage before a route is sent. Then each peer
//! becomes a PE, whose `sender` encodes the routes for what its session agreed on, as fast as the reflector takes
//! them. One more PE, the `observer`, wants everything, and so shows when the reflector has come to rest.

mod file;
mod observer;
mod run;
mod sender;
mod survey;

pub use file::{Change, FileError, MrtFile};
pub use run::{Replay, Report};
pub use survey::Survey;
