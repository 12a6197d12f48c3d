//! One field of a route, held against one set.

use std::sync::Arc;

use super::set::{Members, Set};
use crate::wire::{Encoding, Family, FamilySet};

/// In the order in which conditions are judged: the cheap ones first, and last those that differ from route to route.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Field {
    Family,
    Rd,
    RouteTarget,
    Neighbor,
    Origin,
    Med,
    LocalPref,
    NextHop,
    Community,
    Color,
    ExtCommunity,
    LargeCommunity,
    AsPathLength,
    OriginAs,
    AsPath,
    EvpnRouteType,
    Mac,
    Prefix,
    Vni,
}

impl Field {
    /// Its key in the file.
    pub fn name(self) -> &'static str {
        match self {
            Self::Family => "family",
            Self::Rd => "rd",
            Self::RouteTarget => "route-target",
            Self::Neighbor => "neighbor",
            Self::Origin => "origin",
            Self::Med => "med",
            Self::LocalPref => "local-pref",
            Self::NextHop => "next-hop",
            Self::Community => "community",
            Self::Color => "color",
            Self::ExtCommunity => "ext-community",
            Self::LargeCommunity => "large-community",
            Self::AsPathLength => "as-path-length",
            Self::OriginAs => "origin-as",
            Self::AsPath => "as-path",
            Self::EvpnRouteType => "evpn-route-type",
            Self::Mac => "mac",
            Self::Prefix => "prefix",
            Self::Vni => "vni",
        }
    }

    /// Whether it is in the NLRI, and not the RD.
    pub(super) fn is_of_route(self) -> bool {
        self >= Self::EvpnRouteType
    }

    /// Whether one route can match entries that have nothing in common.
    pub fn has_many_values(self) -> bool {
        use Field::*;
        matches!(self, RouteTarget | Community | Color | ExtCommunity | LargeCommunity | AsPath | Vni)
    }
}

/// It holds if the route has a value of the field in the set. Negated, it holds if the route has none there.
#[derive(Clone, Debug, Hash)]
pub struct Condition {
    pub field: Field,
    pub is_negated: bool,
    pub set: Arc<Set>,
}

impl Condition {
    /// The families in which it can hold.
    pub(super) fn families(&self) -> FamilySet {
        let can_hold = |family: &Family| match (self.field, &self.set.members) {
            (Field::Family, Members::Values(values)) => values.contains(*family as u8) != self.is_negated,
            _ if self.is_negated => true,
            (Field::Rd, _) => family.has_rd(),
            (Field::EvpnRouteType | Field::Mac | Field::Vni, _) => *family == Family::Evpn,
            (_, Members::Prefixes(prefixes)) => match family.encoding() {
                Encoding::Prefix(layout) if layout.is_ipv6() => prefixes.has_ipv6(),
                Encoding::Prefix(_) => prefixes.has_ipv4(),
                _ => true,
            },
            _ => true,
        };
        FamilySet::ROUTED.iter().filter(can_hold).collect()
    }

    /// Whether `other` holds wherever this one does. Only `true` is certain.
    pub(super) fn implies(&self, other: &Self) -> bool {
        self.field == other.field
            && match (self.is_negated, other.is_negated) {
                (false, false) => other.set.covers(&self.set),
                (true, true) => self.set.covers(&other.set),
                (false, true) => !self.field.has_many_values() && other.set.is_disjoint(&self.set),
                (true, false) => false,
            }
    }

    /// Whether `other` fails wherever this one holds. Only `true` is certain.
    pub(super) fn excludes(&self, other: &Self) -> bool {
        self.implies(&Self { is_negated: !other.is_negated, ..other.clone() })
    }
}
