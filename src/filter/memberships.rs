//! The RT memberships that one peer has announced (RFC 4684).

use smallvec::SmallVec;

use super::tally::{Serial, Tally};
use super::{MembershipAttributes, OverLimit, Prefix, Trie};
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

#[derive(Clone, Debug, PartialEq)]
pub(super) struct MembershipPath {
    pub path_id: u32,
    generation: u32,
    pub attributes: MembershipAttributes,
}

pub(super) type MembershipPaths = Trie<SmallVec<[MembershipPath; 1]>>;

#[derive(Clone, Debug, Default)]
pub struct Memberships {
    pub(super) paths: MembershipPaths,
    /// Each RT prefix, counted over the origin ASes that it came with.
    pub(super) targets: Tally,
    /// When the default membership last came.
    pub(super) default_since: Serial,
    /// The paths, and how many of them are stale.
    count: u32,
    stale: u32,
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
                visit(key.into(), new.path_id, Some(new.attributes.stored().bytes()));
            }
        });
    }

    /// Without room in memory, a known path is renewed and keeps its attributes.
    pub fn announce(
        &mut self,
        membership: Membership,
        path_id: u32,
        attributes: &MembershipAttributes,
        limits: &Limits,
        has_memory: bool,
    ) -> Result<(), OverLimit> {
        let (generation, is_full) = (self.generation, self.paths.len() >= limits.memberships as usize);
        self.paths.update(membership, |slot| {
            if let Some(known) = slot.iter_mut().flatten().find(|known| known.path_id == path_id) {
                self.stale -= u32::from(known.generation != generation);
                known.generation = generation;
                if !has_memory && known.attributes != *attributes {
                    return Err(OverLimit::Memory);
                }
                known.attributes = attributes.clone();
                return Ok(());
            }
            match (slot.as_ref().map_or(0, SmallVec::len), membership) {
                (0, _) if is_full => return Err(OverLimit::Entries),
                (siblings, _) if siblings >= limits.paths_per_route.into() => return Err(OverLimit::Paths),
                _ if !has_memory => return Err(OverLimit::Memory),
                (0, Membership::Targets { prefix, .. }) => self.targets.count_up(prefix),
                (0, Membership::Default) => self.default_since = Serial::next(),
                _ => {}
            }
            self.count += 1;
            slot.get_or_insert_default().push(MembershipPath { path_id, generation, attributes: attributes.clone() });
            Ok(())
        })
    }

    pub fn withdraw(&mut self, membership: Membership, path_id: u32) {
        self.paths.update(membership, |slot| {
            let Some(paths) = slot else { return };
            let Some(position) = paths.iter().position(|path| path.path_id == path_id) else { return };
            let path = paths.remove(position);
            self.stale -= u32::from(path.generation != self.generation);
            self.count -= 1;
            if paths.is_empty() {
                *slot = None;
                if let Membership::Targets { prefix, .. } = membership {
                    self.targets.count_down(prefix);
                }
            }
        });
    }

    pub fn mark_stale(&mut self) {
        self.generation = self.generation.wrapping_add(1);
        self.stale = self.count;
    }

    pub fn sweep(&mut self) {
        if self.stale == self.count {
            *self = Self { generation: self.generation, ..Self::default() };
        }
        let stale: Vec<_> = self.iter().filter(|(_, _, is_stale)| *is_stale).take(self.stale as usize).collect();
        for (membership, path_id, _) in stale {
            self.withdraw(membership, path_id);
        }
    }
}
