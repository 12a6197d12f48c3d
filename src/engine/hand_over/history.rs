//! The history across a hand-over. Readers look in every shard, so any chunk may go to any.

use std::sync::Arc;

use foldhash::HashMap;

use super::{Result, Threads};
use crate::history::{Excerpt, Timestamp};
use crate::state::SavedHistory;

const CHUNKS_IN_A_RECORD: usize = 256;

pub fn save<T: Threads>(threads: &mut T) -> Result<impl Iterator<Item = SavedHistory> + use<T>> {
    let excerpts = threads.on_shards(|thread| thread.shard.outbox.journal.history.excerpt(Timestamp(0)))?;
    let since = excerpts.iter().map(|excerpt| excerpt.since).max().unwrap_or_default();
    let mut unrecorded = Some(excerpts.iter().map(|excerpt| excerpt.unrecorded).sum());
    let mut shortened = HashMap::<_, Timestamp>::default();
    for (name, time) in excerpts.iter().flat_map(|excerpt| &excerpt.shortened) {
        shortened.entry(*name).and_modify(|latest| *latest = (*latest).max(*time)).or_insert(*time);
    }
    let mut rest = excerpts.into_iter().flat_map(|excerpt| excerpt.chunks);
    Ok(std::iter::from_fn(move || {
        let some = rest.by_ref().take(CHUNKS_IN_A_RECORD);
        let chunks: Vec<_> = some.map(|(name, it)| (name, it.to_vec().into(), shortened.get(&name).copied())).collect();
        let is_due = unrecorded.is_some() || !chunks.is_empty();
        is_due.then(|| SavedHistory { since, unrecorded: unrecorded.take().unwrap_or(0), chunks })
    }))
}

pub fn restore(threads: &mut impl Threads, saved: SavedHistory) -> Result {
    let (saved, shards) = (Arc::new(saved), threads.shared().shards.len());
    threads.on_shards(move |thread| {
        let own = saved.chunks.iter().skip(thread.index).step_by(shards);
        thread.shard.outbox.journal.history.restore(Excerpt {
            chunks: own.clone().map(|(name, records, _)| (*name, Arc::new(records.to_vec()))).collect(),
            shortened: own.filter_map(|(name, _, time)| Some((*name, (*time)?))).collect(),
            since: saved.since,
            unrecorded: if thread.index == 0 { saved.unrecorded } else { 0 },
            ..Excerpt::default()
        });
    })?;
    Ok(())
}
