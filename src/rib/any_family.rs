//! The RIB of a family, whichever kind of key it has.

use super::family::FamilyRib;
use crate::wire::{Encoding, EvpnKey, Family, Ipv4Key, Ipv6Key, OpaqueKey};

pub(super) enum AnyRib {
    Ipv4(FamilyRib<Ipv4Key>),
    Ipv6(FamilyRib<Ipv6Key>),
    Evpn(FamilyRib<EvpnKey>),
    Opaque(FamilyRib<OpaqueKey>),
}

/// Evaluates `$body` with `$rib` bound to the [`FamilyRib`] behind a reference to an [`AnyRib`].
macro_rules! with_rib {
    ($any:expr, $rib:ident => $body:expr) => {
        match $any {
            $crate::rib::any_family::AnyRib::Ipv4($rib) => $body,
            $crate::rib::any_family::AnyRib::Ipv6($rib) => $body,
            $crate::rib::any_family::AnyRib::Evpn($rib) => $body,
            $crate::rib::any_family::AnyRib::Opaque($rib) => $body,
        }
    };
}
pub(super) use with_rib;

impl AnyRib {
    pub fn new(family: Family, cache: usize) -> Self {
        match family.encoding() {
            Encoding::Prefix(layout) if layout.is_ipv6() => Self::Ipv6(FamilyRib::new(family, cache)),
            Encoding::Prefix(_) => Self::Ipv4(FamilyRib::new(family, cache)),
            Encoding::Evpn => Self::Evpn(FamilyRib::new(family, cache)),
            Encoding::Opaque(_) => Self::Opaque(FamilyRib::new(family, cache)),
            Encoding::Membership => unreachable!("memberships stay with their neighbour"),
        }
    }
}
