//! What other peers must be asked for on one peer's behalf, as membership NLRI.

use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;

use smallvec::{SmallVec, smallvec};

use super::membership_attributes::{Scope, originated};
use super::memberships::MembershipPaths;
use super::tally::Tally;
use super::{MembershipAttributes, MemoryAccount, RtSet, Sources};
use crate::config::Role;
use crate::wire::attribute::{Attribute, OPTIONAL, code};
use crate::wire::{Asn, Family, Membership, RouteTarget, RtPrefix, StoredAttributes};

/// The peer whose needs they are.
#[derive(Clone, Debug, PartialEq)]
pub struct Member {
    pub(super) role: Role,
    asn: Asn,
    /// Those that its implied memberships would have had.
    attributes: MembershipAttributes,
}

impl Member {
    pub fn new(role: Role, asn: Asn, address: IpAddr, router_id: Ipv4Addr, cluster_id: Ipv4Addr) -> Self {
        let external = role == Role::External;
        let mut stored = originated(address, external.then_some(asn));
        if !external {
            Attribute::new(OPTIONAL, code::ORIGINATOR_ID, &router_id.octets()).write(&mut stored);
            Attribute::new(OPTIONAL, code::CLUSTER_LIST, &cluster_id.octets()).write(&mut stored);
        }
        let attributes = MembershipAttributes::new(StoredAttributes::new(&stored), &MemoryAccount::default());
        Self { role, asn, attributes }
    }
}

/// A snapshot.
#[derive(Clone, Debug)]
pub struct Needs {
    pub(super) member: Member,
    pub(super) paths: MembershipPaths,
    /// RTs that it needs without a membership: its legacy RTs, and the VPN RTs of its CP-ORF entries. By
    /// [`Family::VPN`].
    pub(super) implied: [[Tally; 2]; Family::VPN.len()],
    /// It takes a family unfiltered.
    pub(super) everything: bool,
    pub(super) bound: Option<Arc<RtSet>>,
    /// The RTs to which its export policy may add one that it takes. The bound has no say in these.
    pub(super) retargeted: Sources,
}

impl Needs {
    pub(super) fn nothing(member: Member) -> Self {
        let (paths, implied, retargeted) = Default::default();
        Self { member, paths, implied, everything: false, bound: None, retargeted }
    }

    fn takes_all(&self) -> bool {
        let mut paths = self.paths.get(Membership::Default).into_iter().flatten();
        self.everything || paths.any(|path| path.attributes.provenance().scope != Scope::Nowhere)
    }

    fn tallies(&self) -> impl Iterator<Item = &Tally> {
        self.implied.iter().flatten()
    }

    /// A bound stands for the default membership.
    fn whole_bound(&self) -> Option<&[RtPrefix]> {
        self.bound.as_ref().filter(|_| self.takes_all())?.to_ask_for()
    }

    pub(super) fn paths_of(&self, membership: Membership) -> SmallVec<[&MembershipAttributes; 2]> {
        let is_allowed = match membership {
            Membership::Default => self.bound.as_ref().is_none_or(|bound| bound.to_ask_for().is_none()),
            // It selects nothing, and GoBGP would drop the memberships beside it.
            Membership::Targets { prefix, .. }
                if prefix.length() >= 16 && RouteTarget::from_community(prefix.bits()).is_none() =>
            {
                false
            }
            Membership::Targets { prefix, .. } => self.bound.as_ref().is_none_or(|bound| bound.overlaps(prefix)),
        };
        match self.paths.get(membership) {
            Some(paths) if is_allowed => paths.iter().map(|path| &path.attributes).collect(),
            None if is_allowed && self.implies(membership) => smallvec![&self.member.attributes],
            _ if self.is_retargeted(membership) => smallvec![&self.member.attributes],
            _ => SmallVec::new(),
        }
    }

    fn is_retargeted(&self, membership: Membership) -> bool {
        let Membership::Targets { origin, prefix } = membership else { return self.retargeted.any };
        origin == self.member.asn && self.retargeted.prefixes.get(prefix).is_some()
    }

    fn implies(&self, membership: Membership) -> bool {
        let Membership::Targets { origin, prefix } = membership else { return self.everything };
        let is_in_bound = || self.whole_bound().is_some_and(|bound| bound.binary_search(&prefix).is_ok());
        origin == self.member.asn && (self.tallies().any(|tally| tally.get(prefix).is_some()) || is_in_bound())
    }

    /// The memberships whose paths may differ from `self` to `new`, some more than once.
    pub(super) fn touched(&self, new: &Self) -> Vec<Membership> {
        let mut touched = Vec::new();
        if self.bound == new.bound && self.member == new.member {
            self.add_touched(new, &mut touched);
        } else {
            for needs in [self, new] {
                needs.add_touched(&Self::nothing(needs.member.clone()), &mut touched);
            }
        }
        touched
    }

    /// Both have the same member, and the same bound or nothing.
    fn add_touched(&self, other: &Self, touched: &mut Vec<Membership>) {
        let implied = |prefix: RtPrefix| Membership::Targets { origin: self.member.asn, prefix };
        self.paths.diff(&other.paths, |key, _, _| touched.push(key.into()));
        for (own, others) in self.tallies().zip(other.tallies()) {
            own.diff_keys(others, |key, _| touched.push(implied(key.into())));
        }
        self.retargeted.prefixes.diff_keys(&other.retargeted.prefixes, |key, _| touched.push(implied(key.into())));
        if (self.everything, self.retargeted.any) != (other.everything, other.retargeted.any) {
            touched.push(Membership::Default);
        }
        if let (Some(bound), None) | (None, Some(bound)) = (self.whole_bound(), other.whole_bound()) {
            touched.extend(bound.iter().copied().map(implied));
        }
    }
}
