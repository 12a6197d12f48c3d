//! The internals that `benches/` measures. Only the `bench` feature builds this, and none of it is API.

pub use crate::filter::{MembershipAttributes, MemoryAccount, Provisions, Requests, Trie};
pub use crate::lab::messages::{
    PathAttributes, Reach, announce_memberships, announce_routes, change_orfs, withdraw_memberships, withdraw_routes,
};
pub use crate::rig::{IoRig, Port, Rig, Tuning};
pub use crate::wire::*;

pub mod config {
    pub use crate::config::{LegacyRtc, LimitAction, Limits};
}
