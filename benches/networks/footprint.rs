//! The daemon's resident memory at full size.

use std::thread;
use std::time::{Duration, Instant};

use crate::loads::segments::Asking;
use crate::loads::tide::Tide;
use crate::loads::*;
use crate::measure::Outcome;

fn peak(footprint: Footprint, limit: f64) -> Outcome {
    let detail = format!("at the peak, from {} MB", footprint.before / MB);
    Outcome { figure: footprint.peak as f64 / MB as f64, limit, unit: "MB", detail }
}

pub fn stalled_leaves(asking: Asking) -> Outcome {
    peak(segments::footprint(1000, asking), 300.0)
}

pub fn one_update() -> Outcome {
    peak(many_targets::footprint(1, 4080, 2700), 32.0)
}

pub fn many_updates() -> Outcome {
    peak(many_targets::footprint(1000, 250, 165), 200.0)
}

pub fn after_routes() -> Outcome {
    left_after(&Tide::of_routes(4_000_000), Tide::withdraw)
}

pub fn after_evpn_rds() -> Outcome {
    left_after(&Tide::of_evpn_rds(300_000), Tide::withdraw)
}

pub fn after_a_session() -> Outcome {
    left_after(&Tide::of_routes(4_000_000), Tide::end_session)
}

/// The share of the peak that is resident once it is under half, or else 10 s after the table has gone.
fn left_after(tide: &Tide, empty: fn(&Tide)) -> Outcome {
    empty(tide);
    let (start, peak) = (Instant::now(), tide.footprint.peak);
    while tide.daemon.rss() >= peak / 2 && start.elapsed() < Duration::from_secs(10) {
        thread::sleep(Duration::from_millis(100));
    }
    let detail = format!("of a peak of {} MB, after {:.1?}", peak / MB, start.elapsed());
    Outcome { figure: 100.0 * tide.daemon.rss() as f64 / peak as f64, limit: 50.0, unit: "%", detail }
}
