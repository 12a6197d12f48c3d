//! Settings that are valid, and probably not what was meant.

use std::fmt::Display;

use super::settings::{AcceptedTargets, Config, NeighborSettings, Role};
use crate::wire::{Family, FamilySet, RtRange};

/// The neighbours that one warning names.
const NAMED: usize = 3;

const NO_SEGMENTS: &str =
    "has no ES-Import RT, so it bars Ethernet Segment routes and breaks EVPN multihoming: add \"es-import:*\"";

const NO_ZONE: &str = "a link-local address without a zone is accepted from any link and cannot be dialled: \
    add the interface, as in \"fe80::2%eth1\"";

type Check = fn(&NeighborSettings) -> bool;

impl Config {
    pub(crate) fn warnings(&self) -> Vec<String> {
        let checks: [(Check, String); 3] = [
            (
                accepts_any_vpn_from_outside,
                "an eBGP neighbour can put routes into any VPN: set accept-route-targets, if need be to \"all\"".into(),
            ),
            (|it| bars_segments(it, it.route_targets.as_deref()), format!("route-targets {NO_SEGMENTS}")),
            (|it| bars_segments(it, it.accept_route_targets.list()), format!("accept-route-targets {NO_SEGMENTS}")),
        ];
        let mut warnings = Vec::new();
        if self.entries().any(|(_, settings)| bars_segments(settings, self.route_targets.as_deref())) {
            warnings.push(format!("the reflector's route-targets {NO_SEGMENTS}"));
        }
        let without_zone =
            self.neighbors.iter().filter(|it| it.address.lacks_zone()).map(|it| &it.address as &dyn Display);
        warnings.extend(some_of(without_zone).map(|neighbors| format!("{neighbors}: {NO_ZONE}")));
        for (applies, warning) in checks {
            let addresses = self.entries().filter(|(_, settings)| applies(settings)).map(|(address, _)| address);
            warnings.extend(some_of(addresses).map(|neighbors| format!("{neighbors}: {warning}")));
        }
        warnings
    }
}

fn some_of<'a>(mut addresses: impl Iterator<Item = &'a dyn Display>) -> Option<String> {
    let named: Vec<_> = addresses.by_ref().take(NAMED).map(ToString::to_string).collect();
    match (named.len(), addresses.count()) {
        (0, _) => None,
        (_, 0) => Some(named.join(", ")),
        (_, more) => Some(format!("{} and {more} more", named.join(", "))),
    }
}

fn accepts_any_vpn_from_outside(settings: &NeighborSettings) -> bool {
    settings.role == Role::External
        && matches!(settings.accept_route_targets, AcceptedTargets::Unset)
        && !(settings.families & FamilySet::VPN).is_empty()
}

/// An empty list is meant to bar everything.
fn bars_segments(settings: &NeighborSettings, list: Option<&[RtRange]>) -> bool {
    settings.families.contains(Family::Evpn)
        && list.is_some_and(|list| !list.is_empty() && !list.iter().any(|range| range.is_es_import()))
}
