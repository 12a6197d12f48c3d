//! What one peer may be sent.
//!
//! A peer asks in four ways: RT memberships, legacy route-filter routes, ORFs and its settings. [`Requests`]
//! collects them on the peer's I/O thread and folds them into one immutable [`Filter`] for each family. Every
//! set inside is a copy-on-write [`Trie`], so a snapshot costs a few pointers, a change copies one branch, and
//! the [`Difference`] of two snapshots costs what differs.
//!
//! The same snapshots carry RT Constraint onwards. Each peer's [`Needs`] merge into the reflector's [`Demand`],
//! and [`Asking`] turns two versions of it into the memberships that another peer must hear of.

mod asking;
mod demand;
mod legacy;
mod memberships;
mod orfs;
mod prefix_list;
mod pull;
mod requests;
mod rt_set;
mod snapshot;
mod tally;
mod trie;

pub use asking::{Asked, Asker, Asking};
pub use demand::{Demand, Needs, Wisher};
pub use legacy::{RouteFilter, RouteName};
pub use memberships::Memberships;
pub use orfs::Commit;
#[cfg(test)]
pub use orfs::MAX_ENTRIES_FOR_A_PREFIX;
pub use pull::{Lengths, Pull, PullId};
pub use requests::{Policy, Requests};
pub use rt_set::RtSet;
pub use snapshot::{Bar, Blanket, Difference, Filter, Selection};
pub use trie::{Prefix, Trie};

/// A neighbour's number, dense from zero. It is reused only once nothing refers to it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PeerId(pub u16);

impl PeerId {
    pub fn index(self) -> usize {
        self.0.into()
    }
}

/// A request was ignored, as the peer has reached its limit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct OverLimit;
