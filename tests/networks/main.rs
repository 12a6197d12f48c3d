//! The running daemon in networks with slow PEs, many PEs, redundant pairs and large routes.
//!
//! These tests count messages, routes and octets. What only CPU time can tell is in `benches/networks`.

#[path = "../common/mod.rs"]
mod common;
#[allow(dead_code, reason = "the protocol tests use the rest")]
#[path = "../protocol/scene.rs"]
mod scene;

mod first_table;
mod footprint;
mod loads;
mod max_memory;
mod narrowing;
mod pair;
mod timers;
