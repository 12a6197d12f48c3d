//! Holds the engine to a naive model, under random routes, filters, stalls, resets, reloads and schedules.
//!
//! A `world` is one reflector and its PEs. Each `speaker` knows what a PE has said, its `filter` and `policy` included, and each
//! `listener` what it was sent. `moves` and `filter_moves` are the things that can happen, with values from `draw`,
//! and `reach` puts routes on the wire. Tables are spread at a few routes, so that it happens while all else does.
//!
//! The engine is judged twice. Whenever it is quiet, each PE must hold what the `oracle` finds in a full rescan. On
//! the way, `judge` holds every message to the `history` of states that its shard can have been in.
//!
//! The tests are in `random`, in `reloads`, which adds policies and their previews, in `overtaking`, which aims
//! changes at a stalled walk, in `hand_overs`, and in `pair`.

mod draw;
mod filter;
mod filter_moves;
mod hand_overs;
mod history;
mod judge;
mod listener;
mod moves;
mod oracle;
mod overtaking;
mod pair;
mod policy;
mod random;
mod reach;
mod reloads;
mod speaker;
mod world;
