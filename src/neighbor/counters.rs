//! What one neighbour has done since it was added.

use super::Dropped;
use crate::wire::FaultAction;

#[derive(Clone, Copy, Debug, Default)]
pub struct Counters {
    pub established_transitions: u64,
    pub bfd_failures: u64,
    pub octets_received: u64,
    pub octets_sent: u64,
    pub messages_received: u64,
    pub updates_received: u64,
    pub refreshes_received: u64,
    /// On established sessions, as is `notifications_sent`.
    pub notifications_received: u64,
    pub notifications_sent: u64,
    /// Bad UPDATEs, in the order of [`FaultAction::ALL`].
    pub update_faults: [u64; FaultAction::ALL.len()],
    /// ROUTE-REFRESH messages with bad ORF entries.
    pub orf_faults: u64,
    /// In the order of [`Dropped::ALL`].
    pub dropped: [u64; Dropped::ALL.len()],
    /// Paths past a limit, refused or not.
    pub routes_over_limit: u64,
    /// With the route-filter routes.
    pub memberships_over_limit: u64,
    pub orf_entries_over_limit: u64,
    /// Paths, memberships and ORF entries past `max-memory`.
    pub over_memory: u64,
    /// How often routes were withheld from it as too big.
    pub too_big: u64,
}
