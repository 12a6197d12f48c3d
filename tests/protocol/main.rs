//! The running daemon, as its neighbours see it over TCP.

#[path = "../common/mod.rs"]
mod common;
