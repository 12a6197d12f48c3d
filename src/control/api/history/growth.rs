//! The paths that each RT and RD has gained or lost. Tables that come and go with sessions do not count.

use std::collections::BTreeSet;

use foldhash::HashMap;

use super::{Reflector, Result, entries};
use crate::control::view::Since;
use crate::history::{Cause, Entry, Paths};
use crate::wire::{RouteDistinguisher, RouteTarget, StoredAttributes};

#[derive(Clone, Copy, Default)]
pub struct Growth {
    pub paths: i64,
    /// A neighbour that has changed its paths has lost a part of its history in that time.
    pub is_partial: bool,
}

impl Growth {
    fn add(&mut self, each: Self, times: usize) {
        self.paths += each.paths * times as i64;
        self.is_partial |= each.is_partial;
    }
}

impl Reflector {
    pub fn growth_of_rts(&self, since: Since) -> Result<HashMap<RouteTarget, Growth>> {
        let mut growth = HashMap::<_, Growth>::default();
        self.each_side(since, |paths, attributes, each| {
            if paths.head.family.is_selected_by_target() {
                let count = paths.nlri.count();
                for target in attributes.targets().collect::<BTreeSet<_>>() {
                    growth.entry(target).or_default().add(each, count);
                }
            }
        })?;
        Ok(growth)
    }

    pub fn growth_of_rds(&self, since: Since) -> Result<HashMap<RouteDistinguisher, Growth>> {
        let mut growth = HashMap::<_, Growth>::default();
        self.each_side(since, |paths, _, each| {
            let family = paths.head.family;
            for rd in paths.nlri.filter(|_| family.has_rd()).filter_map(|nlri| nlri.rd(family)) {
                growth.entry(rd).or_default().add(each, 1);
            }
        })?;
        Ok(growth)
    }

    /// Visits the accepted paths that went, with -1, and those that came, with 1.
    fn each_side(&self, since: Since, mut visit: impl FnMut(&Paths<'_>, StoredAttributes<'_>, Growth)) -> Result<()> {
        let after = since.time();
        for excerpt in self.excerpts(after)? {
            let shortened: BTreeSet<_> =
                excerpt.shortened.iter().filter(|(log, _)| !log.has_notes).map(|(log, _)| log.neighbor).collect();
            for (neighbor, _, entry) in entries(&excerpt, after) {
                let Entry::Paths(paths) = entry else { continue };
                let counts = matches!(paths.head.cause, Cause::Update | Cause::Reload);
                for (side, sign) in [(0, -1), (1, 1)] {
                    if let Some(attributes) = paths.attributes[side].filter(|_| counts && !paths.head.is_rejected[side])
                    {
                        visit(&paths, attributes, Growth { paths: sign, is_partial: shortened.contains(&neighbor) });
                    }
                }
            }
        }
        Ok(())
    }
}
