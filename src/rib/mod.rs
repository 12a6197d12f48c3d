//! One shard of the RIB: the routes of some RDs, and what each peer must hear of them.
//!
//! The unit of work is the *bundle*: up to 256 paths that share their source, RD and RTs, and so their audience.
//! The RT trie leads to bundles, an audience is worked out once for a run of changes between the same bundles,
//! and a filter change walks only the bundles under the RTs and RDs that differ.
//!
//! No copy of what a peer holds is kept. It follows from the ranked paths and the filter that this shard last
//! applied, with two exceptions. A bundle that a walk has yet to visit is still under the walk's old filter. And a
//! route in the peer's backlog is whatever the backlog says: there, changes pile up as bits while the peer lags.
//!
//! Changes leave in two ways. `fanout` encodes a change once for all peers that keep up and need no test of the
//! single route. `sending` encodes for one peer: its walks, and its backlog, which also takes whatever prefix ORF
//! and CP-ORF decide route by route.
//!
//! A [`Shard`] does nothing by itself. Its thread hands it commands, calls it for one slice of work after another,
//! and empties its [`Outbox`].

mod arena;
mod backlog;
mod batch;
mod bundle;
mod command;
mod family;
mod fanout;
mod id_index;
mod id_lines;
mod intake;
mod interest;
mod outbox;
mod pulls;
pub mod query;
mod rank;
mod receiver;
mod route;
mod sending;
mod shard;
mod store;
mod verdict;
mod walk;

pub use batch::{Batch, Record};
pub use command::{Command, Event, EventKind, Input, Job, Limit, Pace, Recipient, SessionId, Source};
pub use outbox::Outbox;
pub use shard::Shard;
pub use walk::WalkStats;
