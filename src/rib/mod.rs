//! One shard of the RIB: the routes of some RDs, a part of each huge table, and what each peer must hear of them.
//!
//! The unit of work is the *bundle*: up to 256 paths that share their source, RD and RTs, and so their audience.
//! The RT trie leads to bundles, verdicts are given for a bundle at once where they can be, and a filter change walks
//! only the bundles under the RTs and RDs that differ.
//!
//! | Part | Job |
//! |---|---|
//! | `store` | the routes and their indexes, and the order of each route's paths |
//! | `export` | what each peer holds, who is sent what, and the UPDATEs |
//! | `query` | what operators ask |
//! | `hand_over` | all of it as the state for the next program, and back |
//!
//! The files beside them take input, hold it to its source's limits and import policy, and pass each change from
//! `store` to `export` and to the history.
//!
//! A [`Shard`] does nothing by itself. Its thread hands it commands, calls it for one slice of work after another,
//! and empties its [`Outbox`].

mod any_family;
mod batch;
mod command;
mod export;
mod family;
mod hand_over;
mod import;
mod intake;
mod journal;
pub mod query;
mod reimport;
mod shard;
mod spread;
mod store;

pub use batch::{Batch, Record};
pub use command::{Command, Event, EventKind, Input, Job, Limit, Pace, Recipient, SessionId, Source};
pub use export::{Outbox, Span, WalkStats};
pub use hand_over::Part;
pub use shard::{Lane, Shard};
#[cfg(test)]
pub use spread::MAX_SPREAD;
pub use spread::{Block, Spread, SpreadRule, Spreading, TableName};
