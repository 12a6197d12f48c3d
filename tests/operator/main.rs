//! The built binary as an operator uses it: every command, the API and the metrics.

#[path = "../common/mod.rs"]
mod common;

mod audit;
mod diff;
mod explain;
mod failures;
mod habits;
mod history;
mod monitoring;
mod neighbors;
mod process;
mod random;
mod routes;
mod scene;
mod tables;
mod terminal;
mod watch;
