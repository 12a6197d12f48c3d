//! Everything about a path, apart from its prefix, that decides who is sent it.

use std::sync::Arc;

use smallvec::SmallVec;

use super::targets::TargetSet;
use crate::config::Role;
use crate::filter::PeerId;
use crate::policy::Chain;
use crate::wire::attribute::{code, community};
use crate::wire::label_stack::LABEL;
use crate::wire::{Family, Notes, RouteDistinguisher, RouteTarget, StoredAttributes};

/// Attributes up to this size fit 4,096 octets in every encoding, with any NLRI of a usual length.
const ALWAYS_FITS: usize = 2048;

/// Its RTs are sorted, each once. Those of a stored class are shared with all classes that have the same.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Class<Targets = Arc<TargetSet>> {
    pub source: PeerId,
    pub role: Role,
    pub traits: Traits,
    pub rd: RouteDistinguisher,
    pub targets: Targets,
}

/// The class of a path that is not stored yet.
pub type NewClass = Class<SmallVec<[RouteTarget; 2]>>;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
pub struct Traits(u16);

impl Traits {
    pub const ROUTE_FILTER: Self = Self(1);
    pub const NO_ADVERTISE: Self = Self(2);
    pub const NO_EXPORT: Self = Self(4);
    pub const LONG_LIVED_STALE: Self = Self(8);
    /// An IPv4 route with an IPv6 next hop.
    pub const IPV6_NEXT_HOP: Self = Self(16);
    /// It may not fit a message.
    pub const LARGE: Self = Self(32);
    pub const ONLY_FOR_PULLS: Self = Self(64);
    /// Its source's import policy rejects it. It is kept as it came, and ranks last.
    pub const REJECTED: Self = Self(128);
    /// That policy has changed its attributes, and those that it came with are kept behind them.
    pub const REWRITTEN: Self = Self(256);
    /// The top bits count the labels before the last.
    const LABELS_SHIFT: u8 = 12;

    pub fn labels(self) -> u8 {
        1 + (self.0 >> Self::LABELS_SHIFT) as u8
    }

    pub fn has(self, wanted: Self) -> bool {
        self.0 & wanted.0 != 0
    }

    pub fn set(&mut self, added: Self, condition: bool) {
        self.0 |= if condition { added.0 } else { 0 };
    }
}

impl<Targets> Class<Targets> {
    #[inline]
    pub fn with_targets<Other>(&self, targets: Other) -> Class<Other> {
        Class { source: self.source, role: self.role, traits: self.traits, rd: self.rd, targets }
    }
}

impl Class {
    /// As that of a path which comes anew with the attributes in effect.
    #[inline]
    pub fn to_new(&self) -> NewClass {
        let traits = Traits(self.traits.0 & !(Traits::REJECTED.0 | Traits::REWRITTEN.0));
        Class { traits, ..self.with_targets(SmallVec::from_slice(&self.targets)) }
    }

    #[inline]
    pub fn is_rejected(&self) -> bool {
        self.traits.has(Traits::REJECTED)
    }

    /// The form in which classes are hashed and compared.
    #[inline]
    pub(super) fn key(&self) -> Class<&[RouteTarget]> {
        self.with_targets(&self.targets[..])
    }
}

impl NewClass {
    #[inline]
    pub fn of(
        family: Family,
        source: PeerId,
        role: Role,
        rd: RouteDistinguisher,
        stored: StoredAttributes<'_>,
    ) -> Self {
        let outer_labels = (stored.outer_labels().len() / LABEL) as u16;
        let (mut traits, mut targets) = (Traits(outer_labels << Traits::LABELS_SHIFT), SmallVec::new());
        traits.set(Traits::ONLY_FOR_PULLS, stored.notes().contains(Notes::ONLY_FOR_PULLS));
        traits.set(Traits::ROUTE_FILTER, stored.notes().contains(Notes::ROUTE_FILTER));
        traits.set(Traits::IPV6_NEXT_HOP, family.has_ipv4_next_hops() && stored.next_hop().len() > 12);
        traits.set(Traits::LARGE, stored.bytes().len() > ALWAYS_FITS);
        for attribute in stored.iter() {
            match attribute.code {
                code::COMMUNITIES => {
                    for value in attribute.words() {
                        let stays_inside = matches!(value, community::NO_EXPORT | community::NO_EXPORT_SUBCONFED);
                        traits.set(Traits::NO_ADVERTISE, value == community::NO_ADVERTISE);
                        traits.set(Traits::NO_EXPORT, stays_inside);
                        traits.set(Traits::LONG_LIVED_STALE, value == community::LLGR_STALE);
                    }
                }
                code::EXTENDED_COMMUNITIES => {
                    for target in attribute.extended_communities().filter_map(RouteTarget::from_community) {
                        targets.push(target);
                    }
                }
                code::IPV6_EXTENDED_COMMUNITIES if family.is_mvpn() && stored.has_ipv6_target() => {
                    targets.push(RouteTarget::IPV6_SPECIFIC);
                }
                _ => {}
            }
        }
        if targets.len() > 1 {
            targets.sort_unstable();
            targets.dedup();
        }
        Self { source, role, traits, rd, targets }
    }

    /// That of a path of the class `like` with other attributes. It stays large, as that may be for its NLRI.
    #[inline]
    pub fn like<Targets>(like: &Class<Targets>, family: Family, stored: StoredAttributes<'_>) -> Self {
        let mut class = Self::of(family, like.source, like.role, like.rd, stored);
        class.traits.set(Traits::LARGE, like.traits.has(Traits::LARGE));
        class
    }

    /// The same, where the attributes are what `chain` has made of the path's. Mostly they need not be read.
    #[inline]
    pub fn rewritten(mut self, chain: &Chain, family: Family, stored: StoredAttributes<'_>) -> Self {
        if chain.alters_audience() {
            return Self::like(&self, family, stored);
        }
        self.traits.set(Traits::LARGE, stored.bytes().len() > ALWAYS_FITS);
        debug_assert_eq!(self, Self::like(&self, family, stored));
        self
    }

    #[inline]
    pub(super) fn key(&self) -> Class<&[RouteTarget]> {
        self.with_targets(&self.targets[..])
    }
}
