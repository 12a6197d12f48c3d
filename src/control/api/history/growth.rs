//! The paths that each RT and RD has gained or lost. Tables that come and go with sessions do not count.

use std::collections::BTreeSet;

use foldhash::HashMap;

use super::{Reflector, Result, entries};
use crate::control::view::Since;
use crate::history::{Cause, Entry, Paths};
use crate::wire::{RouteDistinguisher, RouteTarget, StoredAttributes};

impl Reflector {
    pub fn growth_of_rts(&self, since: Since) -> Result<HashMap<RouteTarget, i64>> {
        let mut growth = HashMap::default();
        self.each_side(since, |paths, attributes, sign| {
            if paths.head.family.is_selected_by_target() {
                let change = sign * paths.nlri.count() as i64;
                for target in attributes.targets().collect::<BTreeSet<_>>() {
                    *growth.entry(target).or_default() += change;
                }
            }
        })?;
        Ok(growth)
    }

    pub fn growth_of_rds(&self, since: Since) -> Result<HashMap<RouteDistinguisher, i64>> {
        let mut growth = HashMap::default();
        self.each_side(since, |paths, _, sign| {
            let family = paths.head.family;
            for rd in paths.nlri.filter(|_| family.has_rd()).filter_map(|nlri| nlri.rd(family)) {
                *growth.entry(rd).or_default() += sign;
            }
        })?;
        Ok(growth)
    }

    /// Visits the accepted paths that went, with -1, and those that came, with 1.
    fn each_side(&self, since: Since, mut visit: impl FnMut(&Paths<'_>, StoredAttributes<'_>, i64)) -> Result<()> {
        let after = since.time();
        for excerpt in self.excerpts(after)? {
            for (.., entry) in entries(&excerpt, after) {
                let Entry::Paths(paths) = entry else { continue };
                let counts = matches!(paths.head.cause, Cause::Update | Cause::Reload);
                for (side, sign) in [(0, -1), (1, 1)] {
                    if let Some(attributes) = paths.attributes[side].filter(|_| counts && !paths.head.is_rejected[side])
                    {
                        visit(&paths, attributes, sign);
                    }
                }
            }
        }
        Ok(())
    }
}
