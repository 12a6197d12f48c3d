//! The RT memberships that one peer has announced (RFC 4684).

use std::sync::Arc;

use smallvec::SmallVec;

use super::tally::Tally;
use super::{OverLimit, Prefix, Trie};
use crate::config::Limits;
use crate::wire::{Asn, Membership, RtPrefix};

impl From<Membership> for Prefix {
    fn from(membership: Membership) -> Self {
        match membership {
            Membership::Default => Self::ROOT,
            Membership::Targets { origin, prefix } => {
                Self::new(u128::from(origin.0) << 96 | u128::from(prefix.bits()) << 32, 32 + prefix.length())
            }
        }
    }
}

impl From<Prefix> for Membership {
    fn from(key: Prefix) -> Self {
        key.length().checked_sub(32).map_or(Self::Default, |length| Self::Targets {
            origin: Asn((key.bits() >> 96) as u32),
            prefix: RtPrefix::new((key.bits() >> 32) as u64, length),
        })
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct MembershipPath {
    pub path_id: u32,
    generation: u32,
    /// Stored attributes.
    pub attributes: Arc<[u8]>,
}

pub(super) type MembershipPaths = Trie<SmallVec<[MembershipPath; 1]>>;

#[derive(Clone, Debug, Default)]
pub struct Memberships {
    pub(super) paths: MembershipPaths,
    /// Each RT prefix, counted over the origin ASes that it came with.
    pub(super) targets: Tally,
    count: u32,
    /// Paths of an earlier generation are stale.
    generation: u32,
}

impl Memberships {
    pub fn count(&self) -> u32 {
        self.count
    }

    pub fn has_default(&self) -> bool {
        self.paths.get(Membership::Default).is_some()
    }

    /// Each membership with its path id and whether it is stale.
    pub fn iter(&self) -> impl Iterator<Item = (Membership, u32, bool)> {
        self.paths.iter().flat_map(move |(key, paths)| {
            paths.iter().map(move |path| (key.into(), path.path_id, path.generation != self.generation))
        })
    }

    /// Visits each path that has gone since `earlier`, and with its stored attributes each that is new and not stale.
    pub fn changes_since<'a>(&'a self, earlier: &'a Self, mut visit: impl FnMut(Membership, u32, Option<&'a [u8]>)) {
        earlier.paths.diff(&self.paths, |key, before, after| {
            let [before, after] = [before, after].map(|paths| paths.map_or(&[][..], |paths| paths));
            for gone in before.iter().filter(|old| after.iter().all(|new| new.path_id != old.path_id)) {
                visit(key.into(), gone.path_id, None);
            }
            for new in after.iter().filter(|new| new.generation == self.generation && !before.contains(new)) {
                visit(key.into(), new.path_id, Some(&new.attributes));
            }
        });
    }

    pub fn announce(
        &mut self,
        membership: Membership,
        path_id: u32,
        attributes: &Arc<[u8]>,
        limits: &Limits,
    ) -> Result<(), OverLimit> {
        let path = MembershipPath { path_id, generation: self.generation, attributes: attributes.clone() };
        self.paths.update(membership, |slot| {
            if let Some(known) = slot.iter_mut().flatten().find(|known| known.path_id == path_id) {
                *known = path;
                return Ok(());
            }
            let siblings = slot.as_ref().map_or(0, SmallVec::len);
            if self.count >= limits.memberships || siblings >= limits.paths_per_route.into() {
                return Err(OverLimit);
            }
            if let (0, Membership::Targets { prefix, .. }) = (siblings, membership) {
                self.targets.count_up(prefix);
            }
            self.count += 1;
            slot.get_or_insert_default().push(path);
            Ok(())
        })
    }

    pub fn withdraw(&mut self, membership: Membership, path_id: u32) {
        self.paths.update(membership, |slot| {
            let Some(paths) = slot else { return };
            let Some(position) = paths.iter().position(|path| path.path_id == path_id) else { return };
            paths.remove(position);
            self.count -= 1;
            if let (Some(_), Membership::Targets { prefix, .. }) = (slot.take_if(|paths| paths.is_empty()), membership)
            {
                self.targets.count_down(prefix);
            }
        });
    }

    pub fn mark_stale(&mut self) {
        self.generation = self.generation.wrapping_add(1);
    }

    pub fn sweep(&mut self) {
        let stale: Vec<_> = self.iter().filter(|(_, _, stale)| *stale).collect();
        stale.into_iter().for_each(|(membership, path_id, _)| self.withdraw(membership, path_id));
    }
}
