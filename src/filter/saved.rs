//! A peer's requests and needs across a hand-over. No limit applies, as the peer was granted all of it.

use std::sync::Arc;

use bytes::Bytes;
use foldhash::HashMap;

use super::retargeting::Sources;
use super::tally::Tally;
use super::{Commit, Member, MembershipAttributes, Memberships, MemoryAccount, Needs, Requests, RtSet};
use crate::config::Limits;
use crate::state::{SavedMemberships, SavedNeeds, SavedOrfs, SavedRequests, Unreadable};
use crate::wire::{
    Family, HEADER_LEN, Membership, NlriBlock, OrfChange, OrfType, PerFamily, RouteRefresh, RouteTarget, RtPrefix,
    StoredAttributes, When,
};

pub(super) fn nlri_of(membership: Membership) -> Bytes {
    let mut nlri = Vec::new();
    membership.write(&mut nlri);
    nlri.into()
}

pub(super) fn membership_in(mut nlri: &[u8]) -> Result<Membership, Unreadable> {
    Membership::read(&mut nlri).ok_or_else(|| Unreadable::new("a membership is malformed"))
}

impl Requests {
    pub fn save(&self) -> SavedRequests {
        let messages = |family, changes| {
            RouteRefresh::encode_changes(family, When::Defer, changes).into_iter().map(Bytes::from).collect()
        };
        let orfs = self.orfs.iter().map(|(family, orfs)| {
            let [in_effect, deferred] = orfs.as_changes().map(|changes| messages(family, changes));
            SavedOrfs { in_effect, deferred }
        });
        SavedRequests {
            memberships: self.memberships.save(),
            route_filters: self.route_filters.save(),
            orfs: orfs.collect(),
        }
    }

    pub fn restore(
        saved: &SavedRequests,
        limits: &Limits,
        commit: Commit,
        account: &MemoryAccount,
    ) -> Result<Self, Unreadable> {
        let mut requests = Self::default();
        for are_stale in [true, false] {
            for group in saved.memberships.iter().filter(|group| group.is_stale == are_stale) {
                requests.memberships.restore(group, limits, account)?;
            }
            for route in saved.route_filters.iter().filter(|route| route.is_stale == are_stale) {
                requests.route_filters.restore(route)?;
            }
            if are_stale {
                for family in [Family::Rtc, Family::Vpnv4, Family::Vpnv6] {
                    requests.mark_stale(family);
                }
            }
        }
        for orfs in &saved.orfs {
            requests.restore_orfs(&orfs.in_effect)?;
        }
        for orfs in requests.orfs.values_mut() {
            orfs.commit(commit);
        }
        for orfs in &saved.orfs {
            requests.restore_orfs(&orfs.deferred)?;
        }
        Ok(requests)
    }

    fn restore_orfs(&mut self, messages: &[Bytes]) -> Result<(), Unreadable> {
        let every_type = PerFamily::from_fn(|_| OrfType::ALL.into_iter().collect());
        let refused = || Unreadable::new("an ORF entry is refused");
        for message in messages {
            let (family, changes): (_, Vec<OrfChange>) =
                match RouteRefresh::decode(message.get(HEADER_LEN..).unwrap_or_default(), &every_type) {
                    Ok(Some(RouteRefresh::Orf { family, changes, faults, .. })) if faults.is_empty() => {
                        (family, changes)
                    }
                    _ => return Err(refused()),
                };
            for change in changes {
                self.orfs.get_or_default(family).change(change, Ok(())).map_err(|_| refused())?;
            }
        }
        Ok(())
    }
}

impl Memberships {
    /// Those that share their attributes stay together, and so take no more memory than before.
    fn save(&self) -> Vec<SavedMemberships> {
        let mut groups = HashMap::<_, (&[u8], Vec<u8>)>::default();
        let paths = self.paths.iter().flat_map(|(_, paths)| paths);
        for ((membership, path_id, is_stale), path) in self.iter().zip(paths) {
            let attributes = path.attributes.stored().bytes();
            let (_, nlri) = groups.entry((attributes.as_ptr(), is_stale)).or_insert((attributes, Vec::new()));
            nlri.extend(path_id.to_be_bytes());
            membership.write(nlri);
        }
        let save = |((_, is_stale), (attributes, nlri)): (_, (_, Vec<u8>))| SavedMemberships {
            attributes: Bytes::copy_from_slice(attributes),
            nlri: nlri.into(),
            is_stale,
        };
        groups.into_iter().map(save).collect()
    }

    fn restore(
        &mut self,
        saved: &SavedMemberships,
        limits: &Limits,
        account: &MemoryAccount,
    ) -> Result<(), Unreadable> {
        let limits = Limits { memberships: u32::MAX, paths_per_route: u16::MAX, ..*limits };
        let attributes = MembershipAttributes::new(StoredAttributes::new(&saved.attributes), account);
        for nlri in NlriBlock::trusted(Family::Rtc, true, &saved.nlri) {
            let announced = self.announce(membership_in(nlri.bytes)?, nlri.path_id, &attributes, &limits, true);
            announced.map_err(|_| Unreadable::new("a membership has too many paths"))?;
        }
        Ok(())
    }
}

impl Needs {
    pub fn save(&self) -> SavedNeeds {
        let targets = |tally: &Tally| tally.iter().map(|(target, _)| target.word()).collect();
        SavedNeeds {
            everything: self.everything,
            implied: self.implied.each_ref().map(|tallies| tallies.each_ref().map(targets)),
            retargeted: self.retargeted.prefixes.iter().map(|(prefix, ())| (prefix.word(), prefix.length())).collect(),
            is_any_retargeted: self.retargeted.any,
        }
    }

    pub fn restore(saved: &SavedNeeds, member: Member, memberships: &Memberships, bound: Option<Arc<RtSet>>) -> Self {
        let tally = |targets: &Vec<u64>| {
            let mut tally = Tally::default();
            for target in targets {
                tally.count_up(RouteTarget(*target));
            }
            tally
        };
        let mut retargeted = Sources { any: saved.is_any_retargeted, ..Sources::default() };
        for &(bits, length) in &saved.retargeted {
            retargeted.prefixes.insert(RtPrefix::new(bits, length), ());
        }
        let implied = saved.implied.each_ref().map(|lists| lists.each_ref().map(tally));
        Self { member, paths: memberships.paths.clone(), implied, everything: saved.everything, bound, retargeted }
    }
}
