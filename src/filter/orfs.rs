//! The ORF entries that one peer has installed for one family (RFC 5291).

use std::collections::{BTreeMap, BTreeSet};

use foldhash::HashMap;
use ipnet::IpNet;

use super::prefix_list::PrefixList;
use super::tally::{Serial, Tally};
use super::{Lengths, OverLimit, Pull, PullId, Trie};
use crate::config::CpOrfMatch;
use crate::wire::{CoveredHost, CoveringOrf, OrfChange, OrfEntry, OrfType, RouteDistinguisher};

/// Prefix entries that name one prefix are tried one by one, so their number is bounded apart.
pub const MAX_ENTRIES_FOR_A_PREFIX: u16 = 256;

/// A release has to be known only until the shards have seen it, which takes a moment.
const RELEASES_KEPT: usize = 4096;

/// How CP-ORF entries take effect.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Commit {
    pub mode: CpOrfMatch,
    pub shards: usize,
}

/// What a shard last said of its longest cover for one entry.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Report {
    Longest(Option<u8>),
    Awaited,
}

#[derive(Debug, Default)]
pub struct Orfs {
    /// By type, in the order of [`OrfType::ALL`].
    entries: [BTreeSet<OrfEntry>; 3],
    for_prefix: HashMap<IpNet, u16>,
    /// Entries added (`true`) or removed since the last commit.
    deferred: BTreeMap<OrfEntry, bool>,
    pull_ids: HashMap<CoveringOrf, PullId>,
    next_pull: u64,
    reports: HashMap<PullId, Vec<Report>>,
    pub(super) denied_rds: Tally,
    /// RDs whose denial has ended, and when.
    pub(super) released_rds: Trie<Serial>,
    pub(super) prefixes: PrefixList,
    pub(super) pulls: Trie<Pull>,
    pub(super) pulled_targets: Tally,
}

fn slot(kind: OrfType) -> usize {
    kind as usize - OrfType::Prefix as usize
}

impl Orfs {
    pub fn len(&self) -> usize {
        self.entries.iter().map(BTreeSet::len).sum()
    }

    /// Each entry, with whether it waits for a refresh to take effect.
    pub fn iter(&self) -> impl Iterator<Item = (OrfEntry, bool)> {
        self.entries.iter().flatten().map(|entry| (*entry, self.deferred.contains_key(entry)))
    }

    /// The changes that lead to the entries in effect, and those that wait behind them.
    pub(super) fn as_changes(&self) -> [Vec<OrfChange>; 2] {
        let deferred = |is_added: bool| {
            self.deferred.iter().filter(move |(_, added)| **added == is_added).map(|(entry, _)| *entry)
        };
        let in_effect =
            self.iter().filter(|(_, is_deferred)| !is_deferred).map(|(entry, _)| entry).chain(deferred(false));
        [
            in_effect.map(OrfChange::Add).collect(),
            deferred(false).map(OrfChange::Remove).chain(deferred(true).map(OrfChange::Add)).collect(),
        ]
    }

    /// Records a change, which [`Self::commit`] puts into effect.
    pub(super) fn change(&mut self, change: OrfChange, room: Result<(), OverLimit>) -> Result<(), OverLimit> {
        let entries = &mut self.entries[slot(change.kind())];
        match change {
            OrfChange::Add(entry) if !entries.contains(&entry) => {
                let crowded = matches!(entry, OrfEntry::Prefix(entry)
                    if self.for_prefix.get(&entry.prefix) == Some(&MAX_ENTRIES_FOR_A_PREFIX));
                if crowded {
                    return Err(OverLimit::Entries);
                }
                room?;
                entries.insert(entry);
                self.defer(entry, true);
            }
            OrfChange::Remove(entry) if entries.contains(&entry) => {
                entries.remove(&entry);
                self.defer(entry, false);
            }
            OrfChange::RemoveAll(_) => {
                for entry in std::mem::take(entries) {
                    self.defer(entry, false);
                }
            }
            OrfChange::Add(_) | OrfChange::Remove(_) => {}
        }
        Ok(())
    }

    fn defer(&mut self, entry: OrfEntry, added: bool) {
        let undone = self.deferred.remove(&entry);
        if undone.is_none() {
            self.deferred.insert(entry, added);
        }
        if let OrfEntry::Prefix(entry) = entry {
            let count = self.for_prefix.entry(entry.prefix).or_default();
            *count = if added { *count + 1 } else { *count - 1 };
            if *count == 0 {
                self.for_prefix.remove(&entry.prefix);
            }
        }
    }

    pub fn commit(&mut self, commit: Commit) {
        for change in std::mem::take(&mut self.deferred) {
            match change {
                (OrfEntry::Rd(entry), true) => self.denied_rds.count_up(entry.rd),
                (OrfEntry::Rd(entry), false) => self.release(entry.rd),
                (OrfEntry::Prefix(entry), true) => self.prefixes.insert(entry),
                (OrfEntry::Prefix(entry), false) => self.prefixes.remove(entry),
                (OrfEntry::Covering(entry), true) => self.add_pull(entry, commit, Lengths::None),
                (OrfEntry::Covering(entry), false) => self.remove_pull(entry),
            }
        }
    }

    fn release(&mut self, rd: RouteDistinguisher) {
        self.denied_rds.count_down(rd);
        if self.released_rds.len() >= RELEASES_KEPT {
            self.released_rds = Trie::default();
        }
        self.released_rds.insert(rd, Serial::next());
    }

    /// Applies another mode to the pulls in effect. They send all covers until the longest is known.
    pub fn rematch(&mut self, commit: Commit) {
        for (_, pull) in self.pulls.clone().iter() {
            self.remove_pull(pull.entry);
            self.add_pull(pull.entry, commit, Lengths::All);
        }
    }

    fn add_pull(&mut self, entry: CoveringOrf, commit: Commit, meanwhile: Lengths) {
        let id = PullId(self.next_pull);
        self.next_pull += 1;
        // RFC 7543 has no most-specific rule for EVPN.
        let tracks_longest =
            commit.mode == CpOrfMatch::Longest && matches!(entry.host, CoveredHost::V4(_) | CoveredHost::V6(_));
        if tracks_longest {
            self.reports.insert(id, vec![Report::Awaited; commit.shards]);
        }
        let lengths = if tracks_longest { meanwhile } else { Lengths::All };
        self.pulls.insert(id.0, Pull { id, entry, lengths, tracks_longest });
        self.pull_ids.insert(entry, id);
        self.pulled_targets.count_up(entry.vpn_target);
    }

    fn remove_pull(&mut self, entry: CoveringOrf) {
        if let Some(id) = self.pull_ids.remove(&entry) {
            self.pulls.remove(id.0);
            self.reports.remove(&id);
            self.pulled_targets.count_down(entry.vpn_target);
        }
    }

    /// Takes one shard's longest cover for a pull, and says whether that changed the filter.
    pub fn report_longest(&mut self, id: PullId, shard: usize, longest: Option<u8>) -> bool {
        let (Some(reports), Some(&pull)) = (self.reports.get_mut(&id), self.pulls.get(id.0)) else { return false };
        reports[shard] = Report::Longest(longest);
        let Some(Report::Longest(longest)) = reports.iter().max() else { return false };
        let lengths = longest.map_or(Lengths::None, Lengths::Only);
        if lengths != pull.lengths {
            self.pulls.insert(id.0, Pull { lengths, ..pull });
        }
        lengths != pull.lengths
    }
}
