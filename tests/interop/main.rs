//! vpnrr among other implementations: GoBGP, BIRD, FRR and ExaBGP as PEs, and tshark as a decoder.
//!
//! These tests need Debian's `gobgpd`, `bird2`, `frr`, `exabgp` and `tshark`, so they are ignored by default. Run them
//! with `cargo test --test interop -- --ignored`. All run on loopback, but for those of BFD, which have network
//! namespaces of their own.

#[path = "../common/mod.rs"]
mod common;

mod bird;
mod frr;
mod gobgp;
mod router;

mod bfd;
mod exchange;
mod families;
mod features;
mod filters;
mod restart;
mod sweep;
mod sweep_attributes;
mod sweep_cases;
mod sweep_exemptions;
mod sweep_routes;
mod tshark;
mod upgrade;
