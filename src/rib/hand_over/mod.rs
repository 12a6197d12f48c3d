//! A shard's routes as the runs of a hand-over, and back. No peer is sent anything meanwhile.

mod restore;
mod save;

pub use restore::Part;

use super::export::Cohort;
use super::store::{BundleId, Status};
use crate::state::runs::Standing;
use crate::wire::{FamilyMap, FamilySet};

/// How far a hand-over has come.
#[derive(Default)]
pub(super) struct HandOver {
    /// The families that are saved whole, and the next bundle of the one after them.
    saved: FamilySet,
    next_bundle: u32,
    /// Who holds the paths that were restored.
    holdings: FamilyMap<Vec<(BundleId, Cohort)>>,
}

impl From<Status> for Standing {
    fn from(status: Status) -> Self {
        match status {
            Status::Fresh => Self::Fresh,
            Status::Stale => Self::Stale,
            Status::Lost => Self::Lost,
            Status::Withdrawn => Self::Withdrawn,
        }
    }
}

impl From<Standing> for Status {
    fn from(standing: Standing) -> Self {
        match standing {
            Standing::Fresh => Self::Fresh,
            Standing::Stale => Self::Stale,
            Standing::Lost => Self::Lost,
            Standing::Withdrawn => Self::Withdrawn,
        }
    }
}
