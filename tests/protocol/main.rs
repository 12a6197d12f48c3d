//! The running daemon, as its neighbours see it over TCP.
//!
//! `a` is PE 1 and usually the source of routes, `b` is PE 2 and usually the one whose table is judged.

#[path = "../common/mod.rs"]
mod common;

mod accepted_targets;
mod add_path;
mod admission;
mod asking_again;
mod bad_routes;
mod bad_updates;
mod bfd;
mod captures;
mod covering_orf;
mod decision;
mod evpn;
mod external;
mod families;
mod harmful_attributes;
mod interplay;
mod labels;
mod legacy;
mod limits;
mod link_local;
mod local_as;
mod memberships;
mod next_hops;
mod non_transitive;
mod opaque;
mod orf;
mod peer_as;
mod peer_up;
mod pressure;
mod rd_orf;
mod reflection;
mod refresh;
mod reload;
mod restart;
mod scene;
mod sessions;
mod spread;
mod transport;
mod unicast;
mod usable_paths;
