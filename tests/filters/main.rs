//! Every way to ask for routes, from end to end: lab PEs and reflectors as processes of the built binary.

#[path = "../common/mod.rs"]
mod common;

mod asking;
mod examples;
mod lab_pe;
mod pe_commands;
mod relay;
mod shares;
mod topologies;
