//! Puts long questions to the shards, one slice for each message, so that live updates pass in between.

use std::collections::BTreeSet;
use std::ops::Range;

use crate::engine::{Handle, Stopped};
use crate::rib::Shard;
use crate::rib::query::{Found, Query, Question, Scan};
use crate::wire::RouteDistinguisher;

impl Handle {
    pub fn shards(&self) -> Range<usize> {
        0..self.config().shards
    }

    /// The RDs of which some family is spread.
    pub fn spread_rds(&self) -> Result<BTreeSet<RouteDistinguisher>, Stopped> {
        let tables = self.ask_shards(|thread| thread.shard.spread_tables().collect::<Vec<_>>())?;
        Ok(tables.into_iter().flatten().filter(|(family, _)| family.has_rd()).map(|(_, rd)| rd).collect())
    }

    pub fn ask_rib<T: Send + 'static>(
        &self,
        shard: usize,
        ask: impl FnOnce(&Shard) -> T + Send + 'static,
    ) -> Result<T, Stopped> {
        self.ask_shard(shard, |thread| ask(&thread.shard))
    }

    fn advance<Q: Question>(&self, shard: usize, mut question: Q) -> Result<Q, Stopped> {
        self.ask_rib(shard, |rib| {
            question.advance(rib);
            question
        })
    }

    pub fn complete<Q: Question>(&self, shard: usize, mut question: Q) -> Result<Q, Stopped> {
        while !question.is_done() {
            question = self.advance(shard, question)?;
        }
        Ok(question)
    }

    /// The paths of a query, shard after shard. Each item is one slice, which is made when asked for and may be empty.
    pub fn listing(&self, query: Query) -> impl Iterator<Item = Result<Vec<Found>, Stopped>> + Send + use<> {
        let engine = self.clone();
        self.shards().flat_map(move |shard| engine.listing_in(shard, query))
    }

    pub fn listing_in(&self, shard: usize, query: Query) -> impl Iterator<Item = Result<Vec<Found>, Stopped>> + use<> {
        let (engine, mut rest) = (self.clone(), Some(Scan::listing(query)));
        std::iter::from_fn(move || {
            let advanced = engine.advance(shard, rest.take().filter(|scan| !scan.is_done())?);
            Some(advanced.map(|scan| std::mem::take(&mut rest.insert(scan).found)))
        })
    }
}
