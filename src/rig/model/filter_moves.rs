//! What a PE can do with its filter. Each move tells the engine and the speaker the same thing.

use super::draw::{some_family, some_membership, some_orf, some_targets, target};
use super::world::World;
use crate::lab::messages::{RouteFilterVrf, announce_memberships, withdraw_memberships};
use crate::wire::{Asn, Family, FamilySet, Membership, OrfChange, OrfType, RouteRefresh, RouteTarget, When};

pub fn membership_of(vpn: u32) -> Membership {
    Membership::of(Asn(65000), target(vpn))
}

impl World {
    /// Asks for some routes, and says that this is all.
    pub fn finish_starting(&mut self, pe: usize) {
        for family in self.speakers[pe].filter.awaits_refresh.iter() {
            let entry = some_orf(family, &mut self.rng);
            self.send_orfs(pe, family, When::Immediate, vec![OrfChange::Add(entry)]);
        }
        if self.speakers[pe].filter.has_rtc {
            self.join(pe, membership_of(1));
        }
        for family in self.speakers[pe].capabilities().families.iter() {
            self.end_of_rib(pe, family);
        }
    }

    pub fn change_filter(&mut self, pe: usize) {
        let speaker = &self.speakers[pe];
        match self.rng.u8(..8) {
            0..4 if speaker.sends_orfs => self.change_orfs(pe),
            0..7 if speaker.filter.has_rtc => match self.membership_to_leave(pe) {
                Some(membership) => self.leave(pe, membership),
                None => {
                    let membership = some_membership(&mut self.rng);
                    self.join(pe, membership);
                }
            },
            // Route-filter routes are written without path ids.
            _ if speaker.add_path.is_none() => {
                let imports = if self.rng.u8(..3) == 0 { Vec::new() } else { some_targets(&mut self.rng, 4) };
                self.send_legacy_filter(pe, imports);
            }
            _ => {}
        }
    }

    /// The more a PE has, the likelier there is one.
    pub fn membership_to_leave(&mut self, pe: usize) -> Option<Membership> {
        let memberships = &self.speakers[pe].filter.memberships;
        if self.rng.usize(..5) < memberships.len() { self.rng.choice(memberships.keys()).copied() } else { None }
    }

    pub fn join(&mut self, pe: usize, membership: Membership) {
        let speaker = &mut self.speakers[pe];
        speaker.filter.memberships.insert(membership, false);
        speaker.end_waits_for_refresh(FamilySet::VPN);
        self.send(pe, &announce_memberships(self.speakers[pe].address.into(), [membership]));
    }

    pub fn leave(&mut self, pe: usize, membership: Membership) {
        self.speakers[pe].filter.memberships.remove(&membership);
        self.send(pe, &withdraw_memberships([membership]));
    }

    pub fn send_legacy_filter(&mut self, pe: usize, imports: Vec<RouteTarget>) {
        let (speaker, translate) = (&mut self.speakers[pe], self.rng.bool());
        let mut vrf = RouteFilterVrf { translate, announced: 1, ..RouteFilterVrf::new(speaker.address.into()) };
        let messages = vrf.set(&imports);
        speaker.filter.legacy = (!imports.is_empty()).then_some((imports, false));
        self.send(pe, &messages);
    }

    fn change_orfs(&mut self, pe: usize) {
        let rng = &mut self.rng;
        let (family, mut changes) = (some_family(rng), Vec::new());
        if family == Family::Vpls {
            return;
        }
        let entries = &self.speakers[pe].orfs_sent[family];
        for _ in 0..rng.usize(1..4) {
            let removed = if rng.usize(..6) < entries.len() { rng.choice(entries).copied() } else { None };
            changes.push(match removed {
                Some(entry) if rng.u8(..6) == 0 => OrfChange::RemoveAll(OrfChange::Add(entry).kind()),
                Some(entry) => OrfChange::Remove(entry),
                None => OrfChange::Add(some_orf(family, rng)),
            });
        }
        let when = if rng.u8(..4) == 0 { When::Defer } else { When::Immediate };
        self.send_orfs(pe, family, when, changes);
    }

    pub fn send_orfs(&mut self, pe: usize, family: Family, when: When, changes: Vec<OrfChange>) {
        let speaker = &mut self.speakers[pe];
        let entries = &mut speaker.orfs_sent[family];
        for change in &changes {
            match *change {
                OrfChange::Add(entry) => {
                    entries.insert(entry);
                }
                OrfChange::Remove(entry) => {
                    entries.remove(&entry);
                }
                OrfChange::RemoveAll(kind) => entries.retain(|entry| OrfChange::Add(*entry).kind() != kind),
            }
            speaker.has_pulled |= change.kind() == OrfType::CoveringPrefix;
        }
        if when == When::Immediate {
            speaker.commit_orfs(family);
        }
        self.send(pe, &RouteRefresh::encode_changes(family, when, changes).concat());
    }
}
