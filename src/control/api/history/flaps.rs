//! The paths that change most, and the sessions that end most.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use foldhash::HashMap;

use super::changes::kind;
use super::{Reflector, Result, checked_top, reach};
use crate::config::NeighborAddress;
use crate::control::view::{ChangeKind, FlapRequest, FlapView, Flaps};
use crate::history::{Cause, Entry, Timestamp, Topic, entry};
use crate::neighbor::SESSION_ENDED;
use crate::wire::nlri::with_key;
use crate::wire::route_fields::RouteFields;
use crate::wire::{Family, Nlri, RouteKey};

/// What one neighbour's UPDATEs have done to one path.
struct Tally<'a> {
    nlri: Nlri<'a>,
    withdrawals: u32,
    changes: u32,
    last: Timestamp,
}

/// Most first, and then the latest.
type Ranking<'a> = BTreeMap<(Reverse<(u32, Timestamp)>, usize), (NeighborAddress, Family, Tally<'a>)>;

impl Reflector {
    pub fn flaps(&self, request: FlapRequest) -> Result<Flaps> {
        self.require_history()?;
        let (top, after) = (checked_top("top", request.top)?, request.since.time());
        let excerpts = self.excerpts(after)?;
        let mut chunks: Vec<_> = excerpts.iter().flat_map(|excerpt| &excerpt.chunks).collect();
        chunks.sort_by_key(|(log, _)| log.neighbor);

        let (mut ranking, mut sessions, mut ranked) = (Ranking::new(), Vec::new(), 0);
        for own in chunks.chunk_by(|first, second| first.0.neighbor == second.0.neighbor) {
            let neighbor = own[0].0.neighbor;
            let entries = own.iter().flat_map(|(_, chunk)| entry::read(chunk)).filter(|(time, _)| *time > after);
            let (paths, ends) = count(entries);
            sessions.extend((ends > 0).then_some((neighbor, ends)));
            for (family, tally) in paths {
                ranked += 1;
                let rank = Reverse((tally.withdrawals + tally.changes, tally.last));
                ranking.insert((rank, ranked), (neighbor, family, tally));
                if ranking.len() > top {
                    ranking.pop_last();
                }
            }
        }
        sessions.sort_by_key(|(_, ends)| Reverse(*ends));
        sessions.truncate(top);
        Ok(Flaps { paths: ranking.into_values().map(view).collect(), sessions, reach: reach(&excerpts, None) })
    }
}

/// The paths of one neighbour, and how many of its sessions have ended.
fn count<'a>(
    entries: impl Iterator<Item = (Timestamp, Entry<'a>)>,
) -> (impl Iterator<Item = (Family, Tally<'a>)>, u64) {
    let (mut tallies, mut ends) = (HashMap::default(), 0);
    for (time, entry) in entries {
        let paths = match entry {
            Entry::Paths(paths) if paths.head.cause == Cause::Update => paths,
            Entry::Paths(_) => continue,
            Entry::Note(topic, text) => {
                ends += u64::from(topic == Topic::Session && text.starts_with(SESSION_ENDED));
                continue;
            }
        };
        let (family, kind) = (paths.head.family, kind(&paths));
        for nlri in paths.nlri.filter(|_| matches!(kind, ChangeKind::Withdrawn | ChangeKind::Changed)) {
            let new = Tally { nlri, withdrawals: 0, changes: 0, last: time };
            let tally = tallies.entry((family, identity(family, nlri))).or_insert(new);
            tally.withdrawals += u32::from(kind == ChangeKind::Withdrawn);
            tally.changes += u32::from(kind == ChangeKind::Changed);
            tally.last = tally.last.max(time);
        }
    }
    (tallies.into_iter().map(|((family, _), tally)| (family, tally)), ends)
}

/// The same for a path whatever its label.
fn identity(family: Family, nlri: Nlri<'_>) -> Vec<u8> {
    let (rd, mut octets) = (nlri.rd(family).unwrap_or_default(), nlri.path_id.to_be_bytes().to_vec());
    with_key!(family, Key => Key::read(family, nlri.bytes).0.write_withdrawal(family, rd, None, &mut octets), ());
    octets
}

fn view((neighbor, family, tally): (NeighborAddress, Family, Tally<'_>)) -> FlapView {
    FlapView {
        family,
        rd: tally.nlri.rd(family).filter(|_| family.has_rd()),
        route: RouteFields::of(family, tally.nlri.bytes).to_string(),
        neighbor,
        path_id: tally.nlri.path_id,
        withdrawals: tally.withdrawals.into(),
        changes: tally.changes.into(),
        last: tally.last.to_string(),
    }
}
