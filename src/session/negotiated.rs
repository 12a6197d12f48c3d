//! What two OPENs agree on.

use std::net::Ipv4Addr;
use std::time::Duration;

use crate::wire::{
    Asn, Capabilities, Family, FamilySet, GracefulRestart, MAX_EXTENDED_MESSAGE, MAX_MESSAGE, Open, OrfTypeSet,
    PerFamily,
};

/// The peer's graceful restart capability, cut to the session's families. `notification` needs both N bits.
pub type PeerRestart = GracefulRestart;

/// "Send" and "receive" are from our side, and every set lies within `families`.
#[derive(Clone, Debug)]
pub struct Negotiated {
    pub families: FamilySet,
    pub peer_id: Ipv4Addr,
    pub peer_as: Asn,
    /// The AS in our OPEN.
    pub local_as: Asn,
    /// Zero means no keepalives.
    pub hold_time: Duration,
    pub four_octet_as: bool,
    /// The peer may be asked for a refresh.
    pub route_refresh: bool,
    pub enhanced_refresh: bool,
    pub bfd_strict: bool,
    pub max_send: usize,
    pub max_receive: usize,
    pub add_path_send: FamilySet,
    pub add_path_receive: FamilySet,
    /// The peer takes IPv4 routes with IPv6 next hops.
    pub send_ipv6_next_hop: FamilySet,
    /// The most labels on a route that the peer takes. With more than one, it may send as many as it likes.
    pub max_labels: PerFamily<u8>,
    pub orf_receive: PerFamily<OrfTypeSet>,
    pub orf_send: PerFamily<OrfTypeSet>,
    /// `None` unless both sides offered it.
    pub graceful_restart: Option<PeerRestart>,
    /// The peer's long-lived stale time, capped by ours; never zero.
    pub long_lived: PerFamily<Option<Duration>>,
    /// The families with the F bit in the peer's long-lived restart capability.
    pub long_lived_forwarding: FamilySet,
    /// The peer may be sent LLGR_STALE routes.
    pub knows_long_lived: bool,
    /// The whole message.
    pub local_open: Vec<u8>,
    /// The whole message, as it arrived.
    pub peer_open: Vec<u8>,
    pub peer_capabilities: Capabilities,
}

impl Negotiated {
    pub(super) fn new(local: &Open, peer: Open, peer_open: Vec<u8>) -> Self {
        let (ours, theirs) = (&local.capabilities, &peer.capabilities);
        let families = ours.families & theirs.spoken_families();
        let common_orfs = |ours: &PerFamily<OrfTypeSet>, theirs: &PerFamily<OrfTypeSet>| {
            PerFamily::from_fn(|family| {
                let common = ours[family] & theirs[family];
                common.iter().filter(|kind| families.contains(family) && family.takes_orf(*kind)).collect()
            })
        };
        let offers_orf = |family| !theirs.orf_send[family].is_empty() || !theirs.orf_receive[family].is_empty();
        let max_message = |extended| if extended { MAX_EXTENDED_MESSAGE } else { MAX_MESSAGE };
        let graceful_restart = ours.graceful_restart.zip(theirs.graceful_restart).map(|(ours, theirs)| PeerRestart {
            notification: ours.notification && theirs.notification,
            families: theirs.families & families,
            forwarding: theirs.forwarding & families,
            ..theirs
        });
        // Void without graceful restart (RFC 9494, section 4.1).
        let long_lived = ours.long_lived.zip(theirs.long_lived).filter(|_| graceful_restart.is_some());
        Self {
            families,
            peer_id: peer.router_id,
            peer_as: peer.asn,
            local_as: local.asn,
            hold_time: Duration::from_secs(local.hold_time.min(peer.hold_time).into()),
            four_octet_as: ours.four_octet_as && theirs.four_octet_as,
            // The ORF capability implies it (RFC 5291, section 5).
            route_refresh: theirs.route_refresh || Family::ALL.into_iter().any(offers_orf),
            enhanced_refresh: ours.enhanced_refresh && theirs.enhanced_refresh,
            bfd_strict: ours.bfd_strict && theirs.bfd_strict,
            max_send: max_message(ours.extended_message && theirs.extended_message),
            max_receive: max_message(ours.extended_message),
            add_path_send: ours.add_path_send & theirs.add_path_receive & families,
            add_path_receive: ours.add_path_receive & theirs.add_path_send & families,
            send_ipv6_next_hop: theirs.extended_next_hop & families,
            max_labels: PerFamily::from_fn(|family| ours.max_labels[family].min(theirs.max_labels[family]).max(1)),
            orf_receive: common_orfs(&ours.orf_receive, &theirs.orf_send),
            orf_send: common_orfs(&ours.orf_send, &theirs.orf_receive),
            graceful_restart,
            long_lived: PerFamily::from_fn(|family| {
                let (ours, theirs) = long_lived.filter(|_| families.contains(family))?;
                Some(ours.stale_time[family].min(theirs.stale_time[family])).filter(|time| !time.is_zero())
            }),
            long_lived_forwarding: long_lived.map_or(FamilySet::EMPTY, |(_, theirs)| theirs.forwarding & families),
            // RFC 9494, section 4.3 asks only what the peer has sent.
            knows_long_lived: theirs.long_lived.is_some() && theirs.graceful_restart.is_some(),
            local_open: local.encode(),
            peer_open,
            peer_capabilities: peer.capabilities,
        }
    }

    /// The peer asked that some family's routes outlive the connection.
    pub fn restarts_gracefully(&self) -> bool {
        self.graceful_restart.is_some_and(|restart| !restart.families.is_empty())
            || self.long_lived.iter().any(|(_, time)| time.is_some())
    }

    /// Both sides set the N bit (RFC 8538).
    pub fn graceful_notification(&self) -> bool {
        self.graceful_restart.is_some_and(|restart| restart.notification)
    }
}
