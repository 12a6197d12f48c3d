//! What has happened, within a limit in octets. Each shard keeps one [`History`].
//!
//! Each neighbour has a log of its routes and one of its sessions and filters. Room is made in whichever log is the
//! largest, so a neighbour that flaps shortens only its own. A log is a series of small *chunks*, which readers share
//! and put into words on their own threads.

pub mod entry;
mod logs;
mod timestamp;

pub use entry::{Best, Cause, Entry, Head, Paths, Topic};
pub use logs::{CHUNK, Excerpt, History, LogName};
pub use timestamp::{Seconds, Timestamp};
