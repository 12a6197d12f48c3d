//! The way from one [`Asking`] to the next, in steps of bounded size.

use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::sync::Arc;

use bytes::Bytes;

use super::saved::nlri_of;
use super::trie::{Trie, Visits};
use super::{Asking, Prefix};
use crate::config::RtcRequest;
use crate::wire::Membership;

/// What one step takes on, in memberships and in octets of their attributes. Tests take few, to catch it under way.
const STEP: usize = if cfg!(test) { 2 } else { 4096 };
const OCTETS_FOR_A_MEMBERSHIP: usize = 256;

/// One path of a membership, with its stored attributes or as a withdrawal.
pub struct MembershipChange {
    pub membership: Membership,
    pub path_id: Option<u32>,
    pub attributes: Option<Arc<[u8]>>,
}

/// Announcements come first, so that a route which both old and new memberships select is never withdrawn.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Pass {
    AnnounceDefault,
    AnnounceOthers,
    WithdrawDefault,
    WithdrawOthers,
    Done,
}

#[derive(Clone, Debug)]
pub struct Transition {
    pub old: Asking,
    pub new: Asking,
    /// What has not changed is announced too.
    pub repeats: bool,
    pass: Pass,
    /// The last membership that the pass has dealt with.
    after: Option<Prefix>,
    has_withdrawals: bool,
}

impl Transition {
    pub fn new(old: Asking, new: Asking, repeats: bool) -> Self {
        Self { old, new, repeats, pass: Pass::AnnounceDefault, after: None, has_withdrawals: false }
    }

    pub fn is_done(&self) -> bool {
        self.pass == Pass::Done
    }

    /// Whether nothing in it depends on who is asked.
    pub fn is_common(&self) -> bool {
        let is_plain = |asking: &Asking| asking.shortlists.is_empty() && asking.listed.is_none();
        is_plain(&self.old) && is_plain(&self.new) && self.new.asker.request == RtcRequest::All
    }

    /// For two that are common, whether they send the same.
    pub fn is_common_with(&self, other: &Self) -> bool {
        self.old.is_common_with(&other.old) && self.new.is_common_with(&other.new) && self.repeats == other.repeats
    }

    pub fn step(&mut self) -> Vec<MembershipChange> {
        let (mut changes, mut work) = (Vec::new(), 0);
        while !self.is_done() {
            self.after = self.go_on(&mut changes, &mut work).break_value();
            self.pass = match self.pass {
                _ if self.after.is_some() => break,
                Pass::AnnounceDefault => Pass::AnnounceOthers,
                Pass::AnnounceOthers if self.has_withdrawals => Pass::WithdrawDefault,
                Pass::WithdrawDefault => Pass::WithdrawOthers,
                Pass::AnnounceOthers | Pass::WithdrawOthers | Pass::Done => Pass::Done,
            };
        }
        changes
    }

    /// Each NLRI that the peer holds after the steps so far, with the attributes of its paths.
    pub fn save(&self) -> Vec<(Bytes, Vec<Bytes>)> {
        let mut held = Trie::<BTreeMap<Option<u32>, Arc<[u8]>>>::default();
        let mut apply = |changes: Vec<MembershipChange>| {
            for MembershipChange { membership, path_id, attributes } in changes {
                held.update(membership, |paths| match attributes {
                    Some(attributes) => paths.get_or_insert_default().insert(path_id, attributes),
                    None => paths.get_or_insert_default().remove(&path_id),
                });
            }
        };
        let mut first = Self::new(self.old.nothing(), self.old.clone(), false);
        while !first.is_done() {
            apply(first.step());
        }
        let mut again = Self::new(self.old.clone(), self.new.clone(), self.repeats);
        while (again.pass, again.after) != (self.pass, self.after) {
            apply(again.step());
        }
        let held = held.iter().filter(|(_, paths)| !paths.is_empty());
        held.map(|(key, paths)| (nlri_of(key.into()), paths.values().map(|it| Bytes::copy_from_slice(it)).collect()))
            .collect()
    }

    /// Goes on with the present pass, and breaks at the membership with which the step is full.
    fn go_on(&mut self, changes: &mut Vec<MembershipChange>, work: &mut usize) -> ControlFlow<Prefix> {
        let Self { old, new, repeats, pass, after, has_withdrawals } = self;
        let announces = matches!(pass, Pass::AnnounceDefault | Pass::AnnounceOthers);
        let looks_at_all = *repeats || old.asker != new.asker || old.listed.is_some() || new.listed.is_some();
        let looks_at_default = looks_at_all || old.default != new.default;
        let mut visit = |key: Prefix| {
            let (before, now) = (old.paths(key), new.paths(key));
            let change = |position: usize, attributes| MembershipChange {
                membership: key.into(),
                path_id: new.asker.add_path.map(|_| position as u32 + 1),
                attributes,
            };
            *has_withdrawals |= before.len() > now.len();
            *work += 1 + now.iter().map(|path| path.len() / OCTETS_FOR_A_MEMBERSHIP).sum::<usize>();
            if announces {
                let paths = now.iter().enumerate().filter(|(at, path)| *repeats || before.get(*at) != Some(path));
                changes.extend(paths.map(|(position, path)| change(position, Some(path.clone()))));
            } else {
                changes.extend((now.len()..before.len()).map(|position| change(position, None)));
            }
            if *work >= STEP { ControlFlow::Break(key) } else { ControlFlow::Continue(()) }
        };
        match pass {
            Pass::AnnounceDefault | Pass::WithdrawDefault if looks_at_default => {
                old.default_keys.merge(&new.default_keys, Visits::All, *after, |key, _, _| visit(key))
            }
            Pass::AnnounceOthers | Pass::WithdrawOthers => {
                let visits = if looks_at_all { Visits::All } else { Visits::Unshared };
                let is_default = |key| old.default_keys.get(key).is_some() || new.default_keys.get(key).is_some();
                old.shortlists.merge(&new.shortlists, visits, *after, |key, _, _| {
                    if looks_at_default && is_default(key) { ControlFlow::Continue(()) } else { visit(key) }
                })
            }
            _ => ControlFlow::Continue(()),
        }
    }
}
