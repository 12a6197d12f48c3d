//! Holds the manual's table of limits to the engine.

use std::time::Instant;

use super::Tuning;
use crate::config::documented_limit;
use crate::filter::MAX_ENTRIES_FOR_A_PREFIX;
use crate::neighbor::{MAX_ALARMS, Throttle};
use crate::rib::MAX_SPREAD;

#[test]
fn the_manual_has_the_fixed_limits_of_the_engine() {
    const KIB: usize = 1 << 10;
    const MIB: usize = 1 << 20;
    let (tuning, mut throttle, now) = (Tuning::DEFAULT, Throttle::default(), Instant::now());
    for (what, unit, limit) in [
        ("prefix-ORF entries", 1, MAX_ENTRIES_FOR_A_PREFIX.into()),
        ("alarms of a neighbour", 1, MAX_ALARMS),
        ("log lines in", 1, std::iter::from_fn(|| throttle.admit(now)).count()),
        ("KiB of one neighbour's input", KIB, tuning.peer_window),
        ("MiB of such input", MIB, tuning.thread_window),
        ("KiB of unsent output", KIB, tuning.busy as usize),
        ("MiB of unsent output", MIB, tuning.congested as usize),
        ("MiB of output that is copied", MIB, tuning.copies),
        ("routes of one table", 1, tuning.spread),
        ("spread tables", 1, MAX_SPREAD),
        ("MiB of encoded UPDATEs", MIB, tuning.cache),
    ] {
        assert_eq!(documented_limit(what) * unit, limit, "{what}");
    }
}
