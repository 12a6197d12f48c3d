//! What lasts as long as one established session.

use std::sync::Arc;

use super::asking::MembershipFlow;
use super::outflow::Outflow;
use crate::config::{AddPath, Config, NeighborSettings, Role};
use crate::engine::pipe::Pipe;
use crate::engine::wiring::{SocketJob, Wiring};
use crate::rib::SessionId;
use crate::session::Negotiated;
use crate::wire::{Family, FamilySet, Import, PerFamily, UpdateContext, WireProfile};

pub struct Link {
    pub pipe: Arc<Pipe>,
    pub negotiated: Arc<Negotiated>,
    /// The families in which the peer has sent End-of-RIB.
    pub ends_received: FamilySet,
    /// The families in which we have.
    pub ends_sent: FamilySet,
    /// Only those of negotiated VPN families are in use.
    pub outflows: PerFamily<Outflow>,
    pub memberships: MembershipFlow,
    /// Our VPN End-of-RIB waits for the peer's RTC End-of-RIB.
    pub awaits_memberships: bool,
    pub(super) context: UpdateContext,
    pub(super) import: Import,
    /// The shards' answers that are due for the peer's End-of-RIBs.
    pub(super) unabsorbed: usize,
    /// By [`crate::engine::startup::Stage`].
    pub(super) has_reached: [bool; 2],
    /// How often the limits have changed.
    pub(super) revision: u32,
    /// The families that the peer was asked to repeat since they last did.
    pub(super) asked_again: FamilySet,
    /// Where in the pipe our last own message ends, until it is written.
    unwritten_until: Option<u64>,
}

impl Link {
    pub(super) fn new(
        pipe: Arc<Pipe>,
        negotiated: Arc<Negotiated>,
        config: &Config,
        settings: &NeighborSettings,
    ) -> Self {
        let external = settings.role == Role::External;
        let Negotiated { families, four_octet_as, .. } = *negotiated;
        Self {
            pipe,
            ends_received: FamilySet::EMPTY,
            ends_sent: FamilySet::EMPTY,
            outflows: PerFamily::from_fn(|family| Outflow::new(family, &negotiated, settings)),
            memberships: MembershipFlow::default(),
            awaits_memberships: families.contains(Family::Rtc),
            context: UpdateContext { families, add_path: negotiated.add_path_receive, four_octet_as, external },
            import: Import {
                local_as: config.asn,
                router_id: config.router_id,
                cluster_id: config.cluster_id,
                peer_id: negotiated.peer_id,
                external,
                four_octet_as,
                aigp: settings.aigp,
                allow_own_as: settings.allow_own_as,
            },
            negotiated,
            unabsorbed: 0,
            has_reached: [false; 2],
            revision: 0,
            asked_again: FamilySet::EMPTY,
            unwritten_until: None,
        }
    }

    pub fn session(&self) -> SessionId {
        SessionId(self.pipe.connection.0)
    }

    pub fn vpn_families(&self) -> FamilySet {
        self.negotiated.families & FamilySet::VPN
    }

    /// The families that send nothing until the peer has said what it wants.
    pub fn held(&self) -> FamilySet {
        self.vpn_families().iter().filter(|family| self.outflows[*family].is_held()).collect()
    }

    /// Every shard has applied what came before the End-of-RIBs so far.
    pub fn has_absorbed_ends(&self) -> bool {
        self.unabsorbed == 0
    }

    pub(super) fn owes_end_of_rib(&self) -> bool {
        self.ends_sent != self.negotiated.families
    }

    pub(super) fn profile(&self, family: Family) -> WireProfile {
        WireProfile {
            prepend: self.import.external.then_some(self.import.local_as),
            four_octet_as: self.negotiated.four_octet_as,
            aigp: self.import.aigp,
            add_path: self.negotiated.add_path_send.contains(family),
            max_message: self.negotiated.max_send,
        }
    }

    /// How many paths of a route the peer takes, if it takes path ids.
    pub(super) fn add_path(&self, family: Family, setting: AddPath) -> Option<usize> {
        self.negotiated.add_path_send.contains(family).then_some(match setting {
            AddPath::Off => 1,
            AddPath::Best(paths) => paths.into(),
            AddPath::All => usize::MAX,
        })
    }

    /// RFC 7313, section 4: with graceful restart, no refresh begins before End-of-RIB.
    pub(super) fn marks_refresh(&self, family: Family) -> bool {
        self.negotiated.enhanced_refresh
            && (self.ends_sent.contains(family) || self.negotiated.graceful_restart.is_none())
    }

    pub(super) fn send(&mut self, messages: Vec<u8>, wiring: &mut Wiring) {
        if !messages.is_empty() {
            self.unwritten_until = Some(self.pipe.fill(messages.len()));
            wiring.socket_jobs.push(SocketJob::Send(self.pipe.connection, messages));
        }
    }

    /// What a peer can make us send again and again waits for this, and so stays bounded if it does not read.
    pub(super) fn has_caught_up(&self) -> bool {
        self.unwritten_until.is_none()
    }

    /// Says whether the last write has made [`Self::has_caught_up`] true.
    pub(super) fn catches_up(&mut self) -> bool {
        self.unwritten_until.take_if(|end| self.pipe.written() >= *end).is_some()
    }
}
