//! The daemon in networks with slow PEs, many PEs and large routes, where only CPU time or the full size can tell.
//!
//! `cargo bench --bench networks [-- NAME...]` runs the cases whose names contain any NAME, prints a line for each, and
//! exits with 1 if one misses its limit. `VPNRR_BINARY` names another binary to measure.

#[path = "../../tests/common/mod.rs"]
mod common;
#[path = "../../tests/networks/loads/mod.rs"]
mod loads;
#[allow(dead_code, reason = "the protocol tests use the rest")]
#[path = "../../tests/protocol/scene.rs"]
mod scene;

mod bystanders;
mod footprint;
mod growth;
mod measure;
mod memberships;

use std::env;
use std::process::ExitCode;

use loads::segments::Asking;
use measure::Outcome;

type Case = (&'static str, fn() -> Outcome);

const CASES: &[Case] = &[
    ("memberships_with_a_non_client_configured", memberships::with_a_non_client_configured),
    ("memberships_with_a_non_client_connected", memberships::with_a_non_client_connected),
    ("keepalives_while_pes_join_and_leave", memberships::keepalives),
    ("unchanged_reload_with_a_share", memberships::unchanged_reload),
    ("ordinary_routes_after_large_ones", bystanders::ordinary_routes_after_large_ones),
    ("changes_that_no_stalled_pe_wants", bystanders::changes_that_no_stalled_pe_wants),
    ("growth_of_longest_pulls_under_one_route", || growth::tenfold(growth::longest_pulls)),
    ("growth_of_pulls_against_many_rds", || growth::tenfold(growth::pulls_against_many_rds)),
    ("growth_of_paths_of_the_same_routes", || growth::tenfold(growth::paths_of_the_same_routes)),
    ("growth_of_interleaved_limited_rds", || growth::tenfold(growth::interleaved_limited_rds)),
    ("interleaved_rds_against_no_limit", growth::interleaved_rds_against_no_limit),
    ("memory_of_stalled_leaves_that_ask_late", || footprint::stalled_leaves(Asking::AfterTheRoutes)),
    ("memory_of_stalled_leaves_that_ask_early", || footprint::stalled_leaves(Asking::BeforeTheRoutes)),
    ("memory_of_one_update_with_many_targets", footprint::one_update),
    ("memory_of_many_updates_with_many_targets", footprint::many_updates),
    ("memory_after_routes_are_withdrawn", footprint::after_routes),
    ("memory_after_evpn_rds_are_withdrawn", footprint::after_evpn_rds),
    ("memory_after_a_session_ends", footprint::after_a_session),
];

fn main() -> ExitCode {
    let (options, names): (Vec<_>, Vec<_>) = env::args().skip(1).partition(|argument| argument.starts_with('-'));
    // `cargo test --benches` runs this too.
    if !options.iter().any(|option| option == "--bench") {
        return ExitCode::SUCCESS;
    }
    let is_chosen = |case: &&Case| names.is_empty() || names.iter().any(|name| case.0.contains(name));
    let chosen: Vec<_> = CASES.iter().filter(is_chosen).collect();
    if chosen.is_empty() {
        // No failure: `cargo bench NAME` gives the name to every benchmark.
        eprintln!("No case matches. There are: {}", CASES.iter().map(|case| case.0).collect::<Vec<_>>().join(", "));
    }
    let mut status = ExitCode::SUCCESS;
    for (name, run) in chosen {
        let outcome = run();
        println!("{name:<42} {outcome}");
        if !outcome.is_met() {
            status = ExitCode::FAILURE;
        }
    }
    status
}
