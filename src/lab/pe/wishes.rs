//! What one reflector has asked of the PE: its RT memberships and its RD-ORFs.

use std::collections::{BTreeMap, BTreeSet};

use super::route::RouteGroup;
use crate::wire::{Asn, Family, Membership, OrfChange, OrfEntry, RdOrf, RouteDistinguisher, RouteTarget, RtPrefix};

pub const MAX_MEMBERSHIPS: usize = 250_000;
pub const MAX_RD_ORFS: usize = 10_000;

/// A wish was ignored, as the reflector has reached its limit.
#[derive(Debug)]
pub struct TooMany;

type Denial = (Family, RouteDistinguisher, u32);

#[derive(Debug, Default)]
pub struct Wishes {
    default: bool,
    prefixes: BTreeSet<(RtPrefix, Asn)>,
    /// In effect.
    denials: BTreeSet<Denial>,
    /// Added (`true`) or removed, and waiting for a refresh.
    deferred: BTreeMap<Denial, bool>,
}

impl Wishes {
    pub fn set_membership(&mut self, membership: Membership, present: bool) -> Result<(), TooMany> {
        match membership {
            Membership::Default => self.default = present,
            Membership::Targets { origin, prefix } if !present => drop(self.prefixes.remove(&(prefix, origin))),
            Membership::Targets { origin, prefix } => {
                if self.prefixes.len() == MAX_MEMBERSHIPS && !self.prefixes.contains(&(prefix, origin)) {
                    return Err(TooMany);
                }
                self.prefixes.insert((prefix, origin));
            }
        }
        Ok(())
    }

    pub fn memberships(&self) -> impl Iterator<Item = Membership> {
        let specific = self.prefixes.iter().map(|&(prefix, origin)| Membership::Targets { origin, prefix });
        self.default.then_some(Membership::Default).into_iter().chain(specific)
    }

    pub fn selects(&self, targets: &[RouteTarget]) -> bool {
        let has = |prefix| self.prefixes.range((prefix, Asn(0))..=(prefix, Asn(u32::MAX))).next().is_some();
        let covers = |target: &RouteTarget| (0..=64).rev().any(|length| has(RtPrefix::new(target.0, length)));
        self.default || targets.iter().any(covers)
    }

    /// Records a change, which [`Self::commit`] puts into effect.
    pub fn change_orf(&mut self, family: Family, change: OrfChange) -> Result<(), TooMany> {
        let (RdOrf { sequence, rd }, present) = match change {
            OrfChange::Add(OrfEntry::Rd(entry)) => (entry, true),
            OrfChange::Remove(OrfEntry::Rd(entry)) => (entry, false),
            OrfChange::RemoveAll(_) => {
                self.deferred.retain(|denial, _| denial.0 != family);
                self.deferred.extend(self.denials.iter().filter(|it| it.0 == family).map(|it| (*it, false)));
                return Ok(());
            }
            // No other type is offered, so none is decoded.
            OrfChange::Add(_) | OrfChange::Remove(_) => return Ok(()),
        };
        let denial = (family, rd, sequence);
        if self.denials.contains(&denial) == present {
            self.deferred.remove(&denial);
        } else if present && self.denials.len() + self.deferred.len() >= MAX_RD_ORFS {
            return Err(TooMany);
        } else {
            self.deferred.insert(denial, present);
        }
        Ok(())
    }

    pub fn commit(&mut self, family: Family) {
        for (denial, present) in self.deferred.extract_if(.., |denial, _| denial.0 == family) {
            match present {
                true => self.denials.insert(denial),
                false => self.denials.remove(&denial),
            };
        }
    }

    pub fn denies(&self, &RouteGroup { family, rd, .. }: &RouteGroup) -> bool {
        self.denials.range((family, rd, 0)..=(family, rd, u32::MAX)).next().is_some()
    }

    pub fn denied(&self) -> BTreeSet<RouteDistinguisher> {
        self.denials.iter().map(|(_, rd, _)| *rd).collect()
    }
}
