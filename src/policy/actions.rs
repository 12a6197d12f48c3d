//! What a term does to the attributes of a route.

use std::net::IpAddr;

use super::values::{Pattern, Values};
use super::{Field, syntax};
use crate::wire::attribute::community::{COLOR, LLGR_STALE, NO_ADVERTISE, NO_EXPORT, NO_EXPORT_SUBCONFED};
use crate::wire::{Asn, ParseError, RouteTarget};

#[derive(Clone, Debug, Default, Hash)]
pub struct Actions {
    pub origin: Option<u8>,
    /// As they will stand in the path.
    pub prepend: Vec<Asn>,
    pub next_hop: Option<IpAddr>,
    pub med: Option<u32>,
    pub local_pref: Option<u32>,
    pub(super) communities: Option<ListChange>,
    pub(super) extended: Option<ListChange>,
    pub(super) large: Option<ListChange>,
}

impl Actions {
    /// Takes all of a term's edits at once. Their order does not matter, as what is added wins over what is removed.
    pub fn set_edits(&mut self, edits: &[ListEdit]) {
        use CommunityKind::*;
        let of = |kinds: &[CommunityKind]| ListChange::new(edits.iter().filter(|edit| kinds.contains(&edit.kind)));
        self.communities = of(&[Standard]);
        self.extended = of(&[Extended, RouteTarget, Color]);
        self.large = of(&[Large]);
    }

    pub(super) fn is_empty(&self) -> bool {
        let Self { origin, prepend, next_hop, med, local_pref, communities, extended, large } = self;
        (origin, next_hop, med, local_pref) == (&None, &None, &None, &None)
            && prepend.is_empty()
            && [communities, extended, large].iter().all(|change| change.is_none())
    }

    pub(super) fn added_targets(&self) -> impl Iterator<Item = RouteTarget> {
        let added = self.extended.iter().flat_map(|change| &change.added);
        added.filter_map(|community| RouteTarget::from_community(*community as u64))
    }

    /// Whether it may change what the rules of reflection and the filters look at, other than the size.
    pub(super) fn alters_audience(&self) -> bool {
        let touches_well_known = |change: &ListChange| {
            [NO_EXPORT, NO_ADVERTISE, NO_EXPORT_SUBCONFED, LLGR_STALE]
                .iter()
                .any(|it| change.leaves((*it).into()).is_some())
        };
        self.alters_targets() || self.next_hop.is_some() || self.communities.as_ref().is_some_and(touches_well_known)
    }

    pub(super) fn alters_targets(&self) -> bool {
        let removes = |change: &ListChange| syntax::every_target().iter().any(|it| change.removed.overlaps(it.range));
        self.added_targets().next().is_some() || self.extended.as_ref().is_some_and(removes)
    }
}

/// RTs and colours are extended communities with keys of their own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CommunityKind {
    Standard,
    Extended,
    Large,
    RouteTarget,
    Color,
}

impl CommunityKind {
    fn field(self) -> Field {
        match self {
            Self::Standard => Field::Community,
            Self::Extended => Field::ExtCommunity,
            Self::Large => Field::LargeCommunity,
            Self::RouteTarget => Field::RouteTarget,
            Self::Color => Field::Color,
        }
    }
}

/// One key of a term that adds, removes or replaces communities, while it is read.
pub struct ListEdit {
    kind: CommunityKind,
    removed: Vec<Pattern>,
    added: Vec<u128>,
}

impl ListEdit {
    pub fn new(kind: CommunityKind) -> Self {
        Self { kind, removed: Vec::new(), added: Vec::new() }
    }

    pub fn add(&mut self, text: &str) -> Result<(), ParseError> {
        match self.parse(text)?[..] {
            [Pattern { range, .. }] if range.first == range.last && !text.contains('*') => self.added.push(range.first),
            _ => return Err(ParseError::new(text, "one value", "ranges and * are only for matching and removing")),
        }
        Ok(())
    }

    pub fn remove(&mut self, text: &str) -> Result<(), ParseError> {
        self.removed.extend(self.parse(text)?);
        Ok(())
    }

    /// Makes what was added replace the rest of its kind.
    pub fn remove_others(&mut self) {
        self.removed = match self.kind {
            CommunityKind::Standard | CommunityKind::Large => vec![Pattern::between(0_u128, u128::MAX)],
            CommunityKind::RouteTarget => syntax::every_target(),
            CommunityKind::Color => syntax::of_same_kind(COLOR),
            CommunityKind::Extended => self.added.iter().flat_map(|it| syntax::of_same_kind(*it as u64)).collect(),
        };
    }

    fn parse(&self, text: &str) -> Result<Vec<Pattern>, ParseError> {
        let patterns = syntax::patterns(self.kind.field(), text)?;
        if self.kind == CommunityKind::Standard && patterns == [Pattern::one(LLGR_STALE)] {
            return Err(ParseError::new(text, "for a policy to change", "long-lived restart sets it (RFC 9494)"));
        }
        Ok(patterns)
    }
}

/// What a term does to one attribute that is a list of communities.
#[derive(Clone, Debug, Hash)]
pub(super) struct ListChange {
    removed: Values,
    /// Sorted.
    pub added: Vec<u128>,
}

impl ListChange {
    fn new<'a>(edits: impl Iterator<Item = &'a ListEdit>) -> Option<Self> {
        let (mut removed, mut added) = (Vec::new(), Vec::new());
        for edit in edits {
            removed.extend_from_slice(&edit.removed);
            added.extend_from_slice(&edit.added);
        }
        added.sort_unstable();
        added.dedup();
        (!removed.is_empty() || !added.is_empty()).then(|| Self { removed: Values::new(removed), added })
    }

    /// Whether the community is there afterwards. `None` if that is as it was before.
    #[inline]
    pub fn leaves(&self, community: u128) -> Option<bool> {
        if self.added.binary_search(&community).is_ok() {
            return Some(true);
        }
        self.removed.contains(community).then_some(false)
    }
}
