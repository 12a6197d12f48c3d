//! The built binary as an operator uses it: every command, the API and the metrics.

#[path = "../common/mod.rs"]
mod common;

mod explain;
mod monitoring;
mod neighbors;
mod process;
mod random;
mod routes;
mod scene;
mod tables;
