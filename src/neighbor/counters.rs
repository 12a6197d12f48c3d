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

impl Counters {
    /// The names are those of a hand-over, and so stay.
    pub(super) fn by_name(&mut self) -> impl Iterator<Item = (&'static str, &mut u64)> {
        let Self {
            established_transitions,
            bfd_failures,
            octets_received,
            octets_sent,
            messages_received,
            updates_received,
            refreshes_received,
            notifications_received,
            notifications_sent,
            update_faults,
            orf_faults,
            dropped,
            routes_over_limit,
            memberships_over_limit,
            orf_entries_over_limit,
            over_memory,
            too_big,
        } = self;
        let single = [
            ("established-transitions", established_transitions),
            ("bfd-failures", bfd_failures),
            ("octets-received", octets_received),
            ("octets-sent", octets_sent),
            ("messages-received", messages_received),
            ("updates-received", updates_received),
            ("refreshes-received", refreshes_received),
            ("notifications-received", notifications_received),
            ("notifications-sent", notifications_sent),
            ("orf-faults", orf_faults),
            ("routes-over-limit", routes_over_limit),
            ("memberships-over-limit", memberships_over_limit),
            ("orf-entries-over-limit", orf_entries_over_limit),
            ("over-memory", over_memory),
            ("too-big", too_big),
        ];
        let faults = FaultAction::ALL.map(FaultAction::name).into_iter().zip(update_faults);
        single.into_iter().chain(faults).chain(Dropped::ALL.map(Dropped::name).into_iter().zip(dropped))
    }
}
