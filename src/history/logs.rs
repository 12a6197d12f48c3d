//! The logs of one shard, and which of them gives way.

use std::collections::{BTreeSet, VecDeque};
use std::sync::Arc;

use foldhash::HashMap;
use serde::{Deserialize, Serialize};

use super::{Timestamp, entry};
use crate::config::NeighborAddress;

/// The octets of a chunk, unless one record has more.
pub const CHUNK: usize = 4096;
/// What a log and a chunk are taken to cost beside their records.
const LOG_OVERHEAD: usize = 384;
const CHUNK_OVERHEAD: usize = 96;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub struct LogName {
    pub neighbor: NeighborAddress,
    /// Of its sessions and filters, and not of its routes.
    pub has_notes: bool,
}

struct Chunk {
    records: Arc<Vec<u8>>,
    last: Timestamp,
}

impl Chunk {
    fn octets(&self) -> usize {
        CHUNK_OVERHEAD + self.records.capacity()
    }
}

#[derive(Default)]
struct Log {
    /// Oldest first.
    chunks: VecDeque<Chunk>,
    octets: usize,
    /// The time of the newest record that has given way.
    shortened: Option<Timestamp>,
}

#[derive(Default)]
pub struct History {
    logs: HashMap<LogName, Log>,
    by_size: BTreeSet<(usize, LogName)>,
    octets: usize,
    limit: usize,
    /// No log is known to be whole before it.
    since: Timestamp,
    now: Timestamp,
    /// That of the newest record. No two have the same.
    last: Timestamp,
    recorded: u64,
    unrecorded: u64,
}

/// A history at one moment. It shares the chunks.
#[derive(Debug, Default)]
pub struct Excerpt {
    pub chunks: Vec<(LogName, Arc<Vec<u8>>)>,
    pub since: Timestamp,
    /// The logs that reach back less far, each with the time after which it is whole.
    pub shortened: Vec<(LogName, Timestamp)>,
    pub last: Timestamp,
    /// The changes so far, whether they are still kept or not.
    pub recorded: u64,
    pub unrecorded: u64,
}

impl History {
    /// A limit of zero keeps nothing.
    pub fn prepare(&mut self, now: Timestamp, limit: usize) {
        if self.limit == 0 {
            self.since = now;
        }
        (self.now, self.limit) = (now, limit);
        self.make_room();
    }

    pub fn limit(&self) -> usize {
        self.limit
    }

    pub fn octets(&self) -> usize {
        self.octets
    }

    #[inline]
    pub fn count_unrecorded(&mut self, paths: u64) {
        self.unrecorded += paths;
    }

    /// Adds a record whose entries have this many changes.
    pub fn add(&mut self, name: LogName, entries: &[u8], changes: u64) {
        let (time, length) = (self.now.max(Timestamp(self.last.0 + 1)), entry::record_length(entries));
        (self.last, self.recorded) = (time, self.recorded + changes);
        self.change(name, |log| {
            let open = log.chunks.pop_back_if(|chunk| chunk.records.len() + length <= CHUNK);
            log.octets -= open.as_ref().map_or(0, Chunk::octets);
            let mut chunk = open.unwrap_or_else(|| Chunk { records: Arc::default(), last: time });
            let records = Arc::make_mut(&mut chunk.records);
            if records.len() + length > records.capacity() {
                records.reserve_exact(length.max(records.len().min(CHUNK - records.len())));
            }
            entry::write_record(time, entries, records);
            chunk.last = time;
            log.octets += chunk.octets();
            log.chunks.push_back(chunk);
        });
        self.make_room();
    }

    /// With the chunks that have a record later than `after`.
    pub fn excerpt(&self, after: Timestamp) -> Excerpt {
        let Self { since, last, recorded, unrecorded, .. } = *self;
        let mut excerpt = Excerpt { since, last, recorded, unrecorded, ..Excerpt::default() };
        if last <= after {
            return excerpt;
        }
        for (name, log) in &self.logs {
            let first = log.chunks.partition_point(|chunk| chunk.last <= after);
            excerpt.chunks.extend(log.chunks.range(first..).map(|chunk| (*name, chunk.records.clone())));
            excerpt.shortened.extend(log.shortened.filter(|time| *time > after).map(|time| (*name, time)));
        }
        excerpt
    }

    /// Takes a part of the history of the program before us.
    pub fn restore(&mut self, earlier: Excerpt) {
        (self.since, self.unrecorded) = (earlier.since, self.unrecorded + earlier.unrecorded);
        for (name, records) in earlier.chunks {
            let Some((last, _)) = entry::read(&records).last() else { continue };
            self.last = self.last.max(last);
            self.change(name, |log| {
                let chunk = Chunk { records, last };
                log.octets += chunk.octets();
                log.chunks.insert(log.chunks.partition_point(|other| other.last <= last), chunk);
            });
        }
        for (name, time) in earlier.shortened {
            if let Some(log) = self.logs.get_mut(&name) {
                log.shortened = log.shortened.max(Some(time));
            }
        }
    }

    /// Keeps the sizes right, and forgets a log that is left empty.
    fn change(&mut self, name: LogName, change: impl FnOnce(&mut Log)) {
        let log = self.logs.entry(name).or_default();
        let size = |log: &Log| if log.chunks.is_empty() { 0 } else { LOG_OVERHEAD + log.octets };
        let before = size(log);
        change(log);
        let after = size(log);
        if before == after {
            return;
        }
        self.octets = self.octets - before + after;
        self.by_size.remove(&(before, name));
        if after > 0 {
            self.by_size.insert((after, name));
        } else if let Some(Log { shortened: Some(time), .. }) = self.logs.remove(&name) {
            self.since = self.since.max(time);
        }
    }

    fn make_room(&mut self) {
        while self.octets > self.limit {
            let Some(&(_, largest)) = self.by_size.last() else { return };
            self.change(largest, |log| {
                let Some(oldest) = log.chunks.pop_front() else { return };
                (log.octets, log.shortened) = (log.octets - oldest.octets(), log.shortened.max(Some(oldest.last)));
                if log.chunks.len() < log.chunks.capacity() / 4 {
                    log.chunks.shrink_to_fit();
                }
            });
        }
    }
}

#[cfg(test)]
mod tests {
    use std::net::Ipv4Addr;

    use super::*;
    use crate::history::{Entry, Topic};

    fn name(number: u8) -> LogName {
        LogName { neighbor: Ipv4Addr::new(192, 0, 2, number).into(), has_notes: true }
    }

    fn add(history: &mut History, number: u8, text: &str) {
        let mut entries = Vec::new();
        entry::write_note(Topic::Session, text, &mut entries);
        history.add(name(number), &entries, 1);
    }

    fn texts(excerpt: &Excerpt, number: u8) -> Vec<&str> {
        let chunks = excerpt.chunks.iter().filter(|(log, _)| *log == name(number));
        let text = |(_, entry)| if let Entry::Note(_, text) = entry { text } else { "paths" };
        chunks.flat_map(|(_, chunk)| entry::read(chunk)).map(text).collect()
    }

    #[test]
    fn the_largest_log_gives_way_from_its_oldest_end() {
        let mut history = History::default();
        history.prepare(Timestamp(1), 8 * CHUNK);
        add(&mut history, 1, "quiet");
        let held = history.excerpt(Timestamp(0));
        for number in 0..10_000 {
            add(&mut history, 2, &number.to_string());
            assert!(history.octets() <= 8 * CHUNK);
        }
        add(&mut history, 1, "still");

        let excerpt = history.excerpt(Timestamp(0));
        assert_eq!((texts(&held, 1), texts(&excerpt, 1)), (vec!["quiet"], vec!["quiet", "still"]));
        let kept = texts(&excerpt, 2);
        assert!(kept.len() > 1000);
        assert_eq!(kept, Vec::from_iter((10_000 - kept.len()..10_000).map(|number| number.to_string())));
        assert_eq!(excerpt.shortened, [(name(2), Timestamp(10_001 - kept.len() as u64))]);
        assert_eq!((excerpt.since, excerpt.recorded), (Timestamp(1), 10_002));

        history.prepare(Timestamp(2), 0);
        assert_eq!((history.octets(), history.logs.len(), history.by_size.len()), (0, 0, 0));
    }
}
