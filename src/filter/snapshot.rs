//! One peer's filter for one family, and the difference of two.

use std::sync::Arc;

use super::prefix_list::PrefixList;
use super::tally::{Serial, Tally};
use super::{Pull, Retargeting, RtSet, Sources, Trie};
use crate::policy::Chain;
use crate::wire::{Destination, PrefixOrf, RouteDistinguisher, RouteTarget, RtPrefix};

/// A route is sent if nothing bars it, and its RTs select it or a CP-ORF pulls it. The default sends nothing.
///
/// The selectors and the bound meet the RTs that the export policy leaves a route with.
#[derive(Clone, Debug, Default)]
pub struct Filter {
    pub(super) blanket: Option<Blanket>,
    pub(super) default_since: Serial,
    pub(super) memberships: Tally,
    pub(super) legacy: Tally,
    pub(super) pulls: Trie<Pull>,
    pub(super) bound: Option<Arc<RtSet>>,
    pub(super) denied_rds: Tally,
    pub(super) released_rds: Trie<Serial>,
    pub(super) prefixes: PrefixList,
    pub(super) export: Option<Arc<Chain>>,
    pub(super) retargeting: Option<Arc<Retargeting>>,
    /// The stored RTs to which that policy may add a selected one.
    pub(super) retargeted: Sources,
    pub(super) reloads: u64,
}

/// Why every route is selected.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Blanket {
    /// The peer has no way of asking.
    Unfiltered,
    DefaultMembership,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Selection {
    Blanket(Blanket),
    Membership(RtPrefix),
    Legacy(RouteTarget),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Bar {
    /// No RT lies within the neighbour's `route-targets`.
    Bound,
    RdOrf,
    /// The entry that denies, or `None` if no entry matches.
    PrefixOrf(Option<PrefixOrf>),
}

/// Where two filters may judge a route differently.
#[derive(Debug, Default)]
pub struct Difference {
    /// RT prefixes that entered or left [`Filter::selectors`].
    pub selectors: Vec<RtPrefix>,
    /// Those that entered or left the bound, and those to which the policy may add an RT whose standing has changed.
    pub targets: Vec<RtPrefix>,
    pub rds: Vec<RouteDistinguisher>,
    /// Any route that either filter could send may be affected.
    pub broad: bool,
    pub renewed: Renewed,
    pub pulls_set: Vec<Pull>,
    pub pulls_removed: Vec<Pull>,
}

/// What the peer gave up between two filters, and asked for again. It may have flushed those routes.
#[derive(Debug, Default)]
pub struct Renewed {
    pub everything: bool,
    pub selectors: Vec<RtPrefix>,
    pub rds: Vec<RouteDistinguisher>,
}

impl Difference {
    /// Adds the routes to which a policy may add one of its RTs.
    fn trace_back(&mut self, retargeting: &Retargeting) {
        let changed = retargeting.sources_under(self.selectors.iter().chain(&self.targets));
        self.broad |= changed.any;
        self.targets.extend(changed.prefixes.iter().map(|(prefix, ())| RtPrefix::from(prefix)));
        let renewed = retargeting.sources_under(&self.renewed.selectors);
        self.renewed.everything |= renewed.any;
        self.renewed.selectors.extend(renewed.prefixes.iter().map(|(prefix, ())| RtPrefix::from(prefix)));
    }
}

impl Filter {
    /// How many came before the settings that it was made under.
    pub fn reloads(&self) -> u64 {
        self.reloads
    }

    pub fn blanket(&self) -> Option<Blanket> {
        self.blanket
    }

    pub fn has_selector(&self, prefix: RtPrefix) -> bool {
        let is_retargeted = self.retargeted.prefixes.get(prefix).is_some();
        self.memberships.get(prefix).is_some() || self.legacy.get(prefix).is_some() || is_retargeted
    }

    /// The stored RTs by which a route may be selected, unless [`Self::may_select_any`].
    pub fn selectors(&self) -> impl Iterator<Item = RtPrefix> {
        let asked = self.memberships.iter().chain(self.legacy.iter()).map(|(prefix, _)| prefix);
        asked.chain(self.retargeted.prefixes.iter().map(|(prefix, ())| prefix)).map(RtPrefix::from)
    }

    #[inline]
    pub fn may_select_any(&self) -> bool {
        self.blanket.is_some() || self.retargeted.any
    }

    /// Whether a route with these stored RTs may be selected. That is certain unless [`Self::alters_targets`].
    #[inline]
    pub fn may_select(&self, targets: &[RouteTarget]) -> bool {
        self.selects(targets).is_some() || self.retargeted.may_have(targets)
    }

    /// If not, it has never let a route through.
    pub fn sends_any(&self) -> bool {
        self.may_select_any() || self.selectors().next().is_some() || !self.pulls.is_empty()
    }

    #[inline]
    pub fn export(&self) -> Option<&Chain> {
        self.export.as_deref()
    }

    pub fn shared_export(&self) -> Option<Arc<Chain>> {
        self.export.clone()
    }

    #[inline]
    pub fn alters_targets(&self) -> bool {
        self.export().is_some_and(Chain::alters_targets)
    }

    pub fn pulls(&self) -> impl Iterator<Item = &Pull> {
        self.pulls.iter().map(|(_, pull)| pull)
    }

    #[inline]
    pub fn selects(&self, targets: &[RouteTarget]) -> Option<Selection> {
        let by_target = |target: &RouteTarget| {
            let membership = self.memberships.covering(*target).next();
            (membership.map(|(prefix, _)| Selection::Membership(prefix.into())))
                .or_else(|| self.legacy.get(*target).map(|_| Selection::Legacy(*target)))
        };
        self.blanket.map(Selection::Blanket).or_else(|| targets.iter().find_map(by_target))
    }

    #[inline]
    pub fn is_within_bound(&self, targets: &[RouteTarget]) -> bool {
        self.bound.as_ref().is_none_or(|bound| targets.iter().any(|target| bound.contains(*target)))
    }

    /// What bars all routes with this RD and these stored RTs.
    #[inline]
    pub fn bars(&self, rd: RouteDistinguisher, targets: &[RouteTarget]) -> Option<Bar> {
        if !self.is_within_bound(targets) && !self.alters_targets() {
            return Some(Bar::Bound);
        }
        self.denied_rds.get(rd).map(|_| Bar::RdOrf)
    }

    pub fn has_prefix_orf(&self) -> bool {
        !self.prefixes.is_empty()
    }

    pub fn bars_prefix(&self, route: Destination) -> Option<Bar> {
        match route {
            Destination::Prefix(prefix) if self.has_prefix_orf() => {
                let entry = self.prefixes.deciding(prefix);
                entry.is_none_or(|entry| !entry.permit).then_some(Bar::PrefixOrf(entry))
            }
            _ => None,
        }
    }

    /// Whether nothing but RD denials changed from `self` to `new`.
    pub fn same_but_for_rds(&self, new: &Self) -> bool {
        (self.blanket, self.default_since) == (new.blanket, new.default_since)
            && self.memberships.is_same(&new.memberships)
            && self.legacy.is_same(&new.legacy)
            && self.pulls.is_same(&new.pulls)
            && self.prefixes.is_same(&new.prefixes)
            && self.bound == new.bound
            && self.export == new.export
    }

    pub fn changed_rds(&self, new: &Self) -> Vec<RouteDistinguisher> {
        let mut rds = Vec::new();
        self.denied_rds.diff_keys(&new.denied_rds, |rd, _| rds.push(RouteDistinguisher(rd.word())));
        rds.extend(self.renewed_rds(new));
        rds
    }

    fn renewed_rds(&self, new: &Self) -> Vec<RouteDistinguisher> {
        let mut rds = Vec::new();
        self.released_rds.diff(&new.released_rds, |rd, before, after| {
            if after.is_some() && before != after {
                rds.push(RouteDistinguisher(rd.word()));
            }
        });
        rds
    }

    pub fn difference(&self, new: &Self) -> Difference {
        let mut difference = Difference {
            rds: self.changed_rds(new),
            broad: self.blanket.is_some() != new.blanket.is_some()
                || self.retargeted.any != new.retargeted.any
                || self.bound.is_some() != new.bound.is_some()
                || self.bound.as_ref().zip(new.bound.as_ref()).is_some_and(|(old, new)| old.numbers != new.numbers)
                || !self.prefixes.is_same(&new.prefixes),
            renewed: Renewed {
                everything: self.blanket.and(new.blanket).is_some() && self.default_since != new.default_since,
                selectors: Vec::new(),
                rds: self.renewed_rds(new),
            },
            ..Difference::default()
        };
        for (old, new) in [(&self.memberships, &new.memberships), (&self.legacy, &new.legacy)] {
            old.changes(new, |prefix, is_renewed| {
                let list = if is_renewed { &mut difference.renewed.selectors } else { &mut difference.selectors };
                list.push(prefix.into());
            });
        }
        if let (Some(old), Some(new)) = (&self.bound, &new.bound) {
            old.prefixes.diff_keys(&new.prefixes, |prefix, _| difference.targets.push(prefix.into()));
        }
        if let Some(retargeting) = &new.retargeting {
            difference.trace_back(retargeting);
        }
        self.retargeted
            .prefixes
            .diff_keys(&new.retargeted.prefixes, |prefix, _| difference.selectors.push(prefix.into()));
        self.pulls.diff(&new.pulls, |_, before, after| match after {
            Some(pull) if before != after => difference.pulls_set.push(*pull),
            Some(_) => {}
            None => difference.pulls_removed.extend(before),
        });
        difference
    }
}
