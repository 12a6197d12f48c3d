//! What one peer may be sent.
//!
//! A peer asks in four ways: RT memberships, legacy route-filter routes, ORFs and its settings. [`Requests`]
//! collects them on the peer's I/O thread and folds them into one immutable [`Filter`] for each family. Every
//! set inside is a copy-on-write [`Trie`], so a snapshot costs a few pointers, a change copies one branch, and
//! the [`Difference`] of two snapshots costs what differs.
//!
//! The same snapshots carry RT Constraint onwards. Each peer's [`Needs`] are counted in the reflector's [`Demand`].
//! An [`Asking`] is what one peer is asked for, and a [`Transition`] gives the UPDATEs from one to the next.

mod account;
mod asking;
mod demand;
mod legacy;
mod membership_attributes;
mod memberships;
mod needs;
mod orfs;
mod peer_set;
mod prefix_list;
mod pull;
mod requests;
mod retargeting;
mod rt_set;
mod saved;
mod share;
mod snapshot;
mod tally;
mod transition;
mod trie;

pub use account::{Charge, MemoryAccount};
pub use asking::{Asker, Asking};
pub use demand::{Demand, Needed, Shortlists};
pub use legacy::{RouteFilter, RouteName};
pub use membership_attributes::MembershipAttributes;
pub use memberships::Memberships;
pub use needs::{Member, Needs};
pub use orfs::Commit;
#[cfg(test)]
pub use orfs::MAX_ENTRIES_FOR_A_PREFIX;
pub use peer_set::PeerSet;
pub use pull::{Lengths, Pull, PullId};
pub use requests::{Provisions, Requests};
pub use retargeting::{Retargeting, Sources};
pub use rt_set::RtSet;
pub use share::Share;
pub use snapshot::{Bar, Blanket, Difference, Filter, Renewed, Selection};
pub use transition::{MembershipChange, Transition};
pub use trie::{Prefix, Trie};

/// A neighbour's number, dense from zero. It is reused only once nothing refers to it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PeerId(pub u16);

impl PeerId {
    pub fn index(self) -> usize {
        self.0.into()
    }
}

/// The limit for which a request was ignored.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OverLimit {
    /// That on its own kind of entries.
    Entries,
    /// That on the paths of one membership.
    Paths,
    Memory,
}
