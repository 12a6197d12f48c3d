//! What operators ask of a shard.
//!
//! A question whose cost grows with the table is a value that the asker keeps, such as a [`Scan`]. It goes to the
//! shard once for each slice of work, so live updates pass in between, and a question that is dropped leaves
//! nothing behind. Answers are plain copies, to be put into words on another thread.

mod audit;
mod census;
mod explain;
mod memory;
mod preview;
mod scan;
mod search;
mod stats;
mod terms;

pub use audit::{Evidence, Imports, Inspection, MAX_FINDINGS, MAX_NAMED};
pub use census::{Page, Survey};
pub use explain::{Explanation, Outcome, Passage};
pub use memory::Measuring;
pub use preview::{Effect, Effects, Preview, Proposal, ProposedSource};
pub use scan::{Found, Scan};
pub use search::{PrefixMatch, Query, View};
pub use stats::{FamilyStats, Sending};
pub use terms::{TermCensus, TermCounts};

pub use super::export::{Grant, Withheld};
pub use super::store::{Step, Structure};

use super::Shard;

/// A question that one shard answers in slices.
pub trait Question: Send + 'static {
    fn is_done(&self) -> bool;
    /// Does one slice.
    fn advance(&mut self, shard: &Shard);
}

/// The paths, bundles or tables that one slice takes on, give or take a bundle.
const SLICE: usize = 1024;
