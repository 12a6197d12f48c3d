//! The workloads with the Internet's table, in which several PEs offer every route.
//!
//! The `prefixes` have the Internet's lengths, so no arithmetic leads from one to its number, and the `table` lists
//! them. It also draws for each group the source with the shortest AS path. Each source's `feed` has a MED that names
//! the group and the source. That leads `check` to the few prefixes that an UPDATE may announce, so only a withdrawal
//! needs a hash table.
//!
//! While the feeds race, any source's path may be the best so far. Each is checked, and the final state is judged.

mod check;
mod feed;
mod prefixes;
mod skim;
mod table;

use std::sync::Arc;

use super::bench::{Bench, LONG_QUIET, Progress, Result, Settings};
use super::plan::router_id;
use super::report::{Failure, Measurement};
use super::sessions::Session;
use crate::lab::link::plain_open;
use check::BestPaths;
pub use table::InternetTable;

impl Bench<BestPaths> {
    /// As [`Bench::connect`].
    pub fn connect_internet(
        table: InternetTable,
        settings: Settings,
        observer: impl FnMut(Progress) + 'static,
    ) -> Result<Self> {
        let (shape, table) = (table.shape, Arc::new(table));
        let (asn, topology) = (settings.addresses.asn, settings.addresses.topology());
        let mut bench = Self::new(shape, Arc::clone(&table), BestPaths::new(table, topology), settings, observer)?;
        bench.establish(0..shape.pes, |_, pe| plain_open(asn, router_id(pe), shape.families().iter()))?;
        for session in topology.numbers(0..shape.pes).map(Session) {
            let Some(agreed) = bench.agreed(session) else { continue };
            if let Some(family) = shape.families().iter().find(|family| !agreed.has(*family)) {
                return Err(topology.locate(session, Failure::NotOffered(family.name())));
            }
        }
        bench.settle(bench.start("connect"), LONG_QUIET)?;
        Ok(bench)
    }

    /// Feeds the whole table from each source.
    pub fn load(&mut self) -> Result<Measurement> {
        self.ledger.expect_table();
        self.load_with(|bench, pe| feed::messages(&bench.plan, pe))
    }
}

#[cfg(test)]
mod tests;
