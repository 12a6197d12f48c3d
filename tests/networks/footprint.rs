//! Resident memory follows what is stored. The figures are growth, since a debug build starts larger.

use crate::loads::segments::Asking;
use crate::loads::tide::Tide;
use crate::loads::*;
use crate::scene::*;

/// An eighth of 1,000 leaves.
const LEAVES: u32 = 125;
/// An eighth of their 300 MB, and room for the table and the shared buffers, which do not shrink with the leaves.
const LEAVES_CAP: u64 = 38 * MB + 37 * MB;

#[track_caller]
fn assert_growth_below(footprint: Footprint, cap: u64) {
    let growth = footprint.peak - footprint.before;
    assert!(growth < cap, "grew by {} MB, and may by {} MB", growth / MB, cap / MB);
}

#[track_caller]
fn wait_until_half_is_returned(tide: &Tide) {
    let Footprint { before, peak } = tide.footprint;
    wait_for(|| match tide.daemon.rss() {
        now if now < before.midpoint(peak) => Ok(()),
        now => Err(format!("from {} MB to {} MB, and still {} MB", before / MB, peak / MB, now / MB)),
    });
}

#[test]
fn stalled_leaves_that_ask_for_large_routes_cost_little() {
    assert_growth_below(segments::footprint(LEAVES, Asking::AfterTheRoutes), LEAVES_CAP);
}

#[test]
fn large_routes_that_arrive_for_stalled_leaves_cost_little() {
    assert_growth_below(segments::footprint(LEAVES, Asking::BeforeTheRoutes), LEAVES_CAP);
}

#[test]
fn one_update_with_thousands_of_targets_and_rds_costs_little() {
    assert_growth_below(many_targets::footprint(1, 4080, 2700), 32 * MB);
}

/// A quarter of 1,000 UPDATEs and of their 200 MB.
#[test]
fn many_updates_with_hundreds_of_targets_and_rds_cost_little() {
    assert_growth_below(many_targets::footprint(250, 250, 165), 50 * MB);
}

/// A quarter of 4M.
#[test]
fn memory_goes_back_when_routes_are_withdrawn() {
    let tide = Tide::of_routes(1_000_000);
    tide.withdraw();
    wait_until_half_is_returned(&tide);
}

/// A third of 300,000.
#[test]
fn memory_goes_back_when_evpn_rds_are_withdrawn() {
    let tide = Tide::of_evpn_rds(100_000);
    tide.withdraw();
    wait_until_half_is_returned(&tide);
}

#[test]
fn memory_goes_back_when_evpn_rds_go_with_their_session() {
    let tide = Tide::of_evpn_rds(100_000);
    tide.end_session();
    wait_until_half_is_returned(&tide);
}
