//! What a session offers and expects.

use std::net::Ipv4Addr;
use std::time::Duration;

use super::Negotiated;
use crate::config::{AddPath, Config, NeighborSettings, PeerAs, Strictness};
use crate::wire::{Asn, Capabilities, FamilySet, GracefulRestart, LongLivedRestart, Open, OrfType, PerFamily};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SessionConfig {
    /// The AS in our OPEN, unless an internal peer turns out to be in `other_as`.
    pub local_as: Asn,
    /// With `local-as` we have two (RFC 7705).
    pub other_as: Option<Asn>,
    pub router_id: Ipv4Addr,
    pub peer_as: PeerAs,
    /// Zero, or whole seconds from 3 to 65,535.
    pub hold_time: Duration,
    pub capabilities: Capabilities,
    /// Never dial.
    pub passive: bool,
    /// The longest wait between two dials.
    pub connect_retry: Duration,
    /// `None` is the default of RFC 9687; zero is off.
    pub send_hold_time: Option<Duration>,
    pub bfd_strict: Strictness,
}

impl SessionConfig {
    /// An iBGP speaker that dials, and offers `families`, 4-octet AS, route refresh and IPv6 next hops.
    #[cfg(test)]
    pub fn internal(asn: Asn, router_id: Ipv4Addr, families: FamilySet) -> Self {
        Self {
            local_as: asn,
            other_as: None,
            router_id,
            peer_as: PeerAs::One(asn),
            hold_time: Duration::from_secs(90),
            capabilities: basic_capabilities(families),
            passive: false,
            connect_retry: Duration::from_secs(5),
            send_hold_time: None,
            bfd_strict: Strictness::Off,
        }
    }

    pub fn for_neighbor(config: &Config, settings: &NeighborSettings) -> Self {
        let (local_as, other_as) = match settings.local_as {
            Some(local_as) if settings.asn != PeerAs::One(config.asn) => (local_as, Some(config.asn)),
            other_as => (config.asn, other_as),
        };
        Self {
            local_as,
            other_as,
            router_id: config.router_id,
            peer_as: settings.asn,
            hold_time: settings.hold_time,
            capabilities: reflector_capabilities(settings),
            passive: settings.passive,
            connect_retry: settings.connect_retry,
            send_hold_time: settings.send_hold_time,
            bfd_strict: settings.bfd.as_ref().map_or(Strictness::Off, |bfd| bfd.strict),
        }
    }

    /// Whether we send the same OPENs under both, but for strict mode, which concerns only the handshake.
    pub fn offers_like(&self, other: &Self) -> bool {
        let other = Self { bfd_strict: self.bfd_strict, ..other.clone() };
        self.other_as == other.other_as && self.open(false) == other.open(false)
    }

    /// Whether a handshake with this outcome waits for BFD.
    pub(super) fn requires_bfd(&self, negotiated: &Negotiated) -> bool {
        match self.bfd_strict {
            Strictness::Off => false,
            Strictness::Negotiated => negotiated.bfd_strict,
            Strictness::Always => true,
        }
    }

    pub(super) fn is_ours(&self, asn: Asn) -> bool {
        asn == self.local_as || Some(asn) == self.other_as
    }

    pub(super) fn admits(&self, peer_as: Asn) -> bool {
        self.peer_as.admits(peer_as, |asn| self.is_ours(asn))
    }

    /// Our other AS, if the peer may be in it and then expects it in our OPEN (RFC 7705, section 4.2).
    pub(super) fn alias(&self) -> Option<Asn> {
        self.other_as.filter(|asn| self.admits(*asn))
    }

    pub(super) fn open(&self, restarting: bool) -> Open {
        let mut capabilities =
            Capabilities { bfd_strict: self.bfd_strict != Strictness::Off, ..self.capabilities.clone() };
        if let Some(restart) = &mut capabilities.graceful_restart {
            restart.restarting |= restarting;
        }
        let hold_time = self.hold_time.as_secs().try_into().unwrap_or(u16::MAX);
        Open { asn: self.local_as, hold_time, router_id: self.router_id, capabilities }
    }

    /// How long output may stand still under the negotiated `hold_time` (RFC 9687, section 4).
    pub(super) fn send_hold_time(&self, hold_time: Duration) -> Option<Duration> {
        const LEAST_DEFAULT: Duration = Duration::from_secs(8 * 60);
        let time = self.send_hold_time.unwrap_or(LEAST_DEFAULT.max(2 * hold_time));
        (!hold_time.is_zero() && !time.is_zero()).then_some(time)
    }
}

fn basic_capabilities(families: FamilySet) -> Capabilities {
    Capabilities {
        families,
        four_octet_as: true,
        route_refresh: true,
        extended_next_hop: families & FamilySet::WITH_IPV4_NEXT_HOPS,
        ..Capabilities::default()
    }
}

fn reflector_capabilities(settings: &NeighborSettings) -> Capabilities {
    let families = settings.families;
    let add_path = if settings.add_path == AddPath::Off { FamilySet::EMPTY } else { families };
    let orf_types = |offered: &dyn Fn(OrfType) -> bool| {
        PerFamily::from_fn(|family| {
            let wanted = |kind: &OrfType| families.contains(family) && family.takes_orf(*kind) && offered(*kind);
            OrfType::ALL.into_iter().filter(wanted).collect()
        })
    };
    let stale_time = settings.long_lived_stale_time;
    Capabilities {
        enhanced_refresh: settings.enhanced_refresh,
        extended_message: settings.extended_messages,
        max_labels: PerFamily::from_fn(
            |family| if families.contains(family) && family.has_labels() { u8::MAX } else { 0 },
        ),
        add_path_send: add_path,
        add_path_receive: add_path,
        // A reflector is off the forwarding path, so forwarding survives its every restart.
        graceful_restart: settings.graceful_restart.then_some(GracefulRestart {
            restarting: false,
            notification: true,
            time: settings.restart_time,
            families,
            forwarding: families,
        }),
        long_lived: (settings.graceful_restart && !stale_time.is_zero()).then(|| LongLivedRestart {
            families,
            forwarding: families,
            stale_time: PerFamily::from_fn(
                |family| if families.contains(family) { stale_time } else { Duration::ZERO },
            ),
        }),
        orf_receive: orf_types(&|kind| match kind {
            OrfType::Prefix => settings.orf.prefix,
            OrfType::CoveringPrefix => settings.orf.covering_prefix,
            OrfType::Rd => settings.orf.rd,
        }),
        orf_send: orf_types(&|kind| kind == OrfType::Rd && settings.limits.routes_per_rd.is_some()),
        ..basic_capabilities(families)
    }
}
