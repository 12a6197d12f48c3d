//! Settings that are valid, and probably not what was meant.

use std::fmt::Display;
use std::net::IpAddr;

use super::settings::{AcceptedTargets, Config, Neighbor, NeighborSettings, Role};
use crate::wire::{Family, FamilySet, RtRange};

/// The neighbours that one warning names.
const NAMED: usize = 3;

/// Routes of some families have RTs of a type of their own, which a list of VPNs' RTs leaves out.
const OWN_TARGETS: [(&[Family], RtRange, &str); 3] = [
    (
        &[Family::Evpn],
        RtRange::ES_IMPORT,
        "has no ES-Import RT, so it bars Ethernet Segment routes and breaks EVPN multihoming",
    ),
    (
        &[Family::Mvpnv4, Family::Mvpnv6],
        RtRange::ADDRESS,
        "has no RT with an address, so it bars the C-multicast and Leaf A-D routes of MVPN",
    ),
    (
        &[Family::Ct4, Family::Ct6],
        RtRange::TRANSPORT_CLASS,
        "has no Transport Class RT, so it bars classful transport routes",
    ),
];

const NO_POLICY: &str = "only VPN routes are exchanged with an eBGP neighbour (RFC 8212): \
    for its other families, give it an import and an export policy, or set ebgp-requires-policy = false";

const ANY_VPN: &str = "an eBGP neighbour can put routes into any VPN: set accept-route-targets, if need be to \"all\"";

const NO_ZONE: &str = "a link-local address without a zone is accepted from any link and cannot be dialled: \
    add the interface, as in \"fe80::2%eth1\"";

const BFD_UNHEARD: &str = "BFD is heard only on the addresses of listen: add the one that the neighbour sends to";

impl Config {
    pub(crate) fn warnings(&self) -> Vec<String> {
        let mut warnings = Vec::new();
        let without_zone =
            self.neighbors.iter().filter(|it| it.address.lacks_zone()).map(|it| &it.address as &dyn Display);
        warnings.extend(some_of(without_zone).map(|neighbors| format!("{neighbors}: {NO_ZONE}")));
        let unheard = self.neighbors.iter().filter(|it| self.misses_bfd(it)).map(|it| &it.address as &dyn Display);
        warnings.extend(some_of(unheard).map(|neighbors| format!("{neighbors}: {BFD_UNHEARD}")));
        warnings.extend(self.warn_of(accepts_any_vpn_from_outside, ANY_VPN));
        warnings.extend(self.warn_of(|it| !(it.families & it.barred_families()).is_empty(), NO_POLICY));
        for (families, own, effect) in OWN_TARGETS {
            let advice = format!("route-targets {effect}: add \"{own}\"");
            // An empty list is meant to bar everything.
            let bars = |settings: &NeighborSettings, list: Option<&[RtRange]>| {
                !(settings.families & FamilySet::of(families)).is_empty()
                    && list.is_some_and(|list| !list.is_empty() && !list.iter().any(|range| range.has_type_of(own)))
            };
            if self.entries().any(|(_, settings)| bars(settings, self.route_targets.as_deref())) {
                warnings.push(format!("the reflector's {advice}"));
            }
            warnings.extend(self.warn_of(|it| bars(it, it.route_targets.as_deref()), &advice));
            warnings.extend(self.warn_of(|it| bars(it, it.accept_route_targets.list()), &format!("accept-{advice}")));
        }
        warnings.extend(self.policy_warnings());
        warnings
    }

    fn misses_bfd(&self, neighbor: &Neighbor) -> bool {
        let serves = |ip: IpAddr| {
            ip.is_ipv4() == neighbor.address.ip.is_ipv4()
                && (ip.is_unspecified() || neighbor.settings.local_address.is_none_or(|local| local == ip))
        };
        neighbor.settings.bfd.is_some() && !self.listen.iter().any(|address| serves(address.ip()))
    }

    fn warn_of(&self, applies: impl Fn(&NeighborSettings) -> bool, warning: &str) -> Option<String> {
        let addresses = self.entries().filter(|(_, settings)| applies(settings)).map(|(address, _)| address);
        some_of(addresses).map(|neighbors| format!("{neighbors}: {warning}"))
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
        && !(settings.families & FamilySet::SELECTED_BY_TARGET).is_empty()
}
