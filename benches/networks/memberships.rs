//! What the memberships of many PEs cost, on the way in and on the way out.

use std::time::Duration;

use crate::common::*;
use crate::loads::storm::{self, NON_CLIENT, Storm};
use crate::loads::*;
use crate::measure::{Outcome, cost};

/// 1,000 PEs join and leave the same 1,000 RTs.
fn storm_cost(daemon: &Daemon) -> Duration {
    let storm = Storm::gather(daemon, 1000, 1000);
    cost(daemon, || storm.join(), || storm.has_joined(daemon))
        + cost(daemon, || storm.leave(), || storm.has_left(daemon))
}

pub fn with_a_non_client_configured() -> Outcome {
    let base = storm_cost(&reflector().start());
    Outcome::ratio(storm_cost(&storm::with_non_client().start()), base, 2.0)
}

pub fn with_a_non_client_connected() -> Outcome {
    let base = storm_cost(&reflector().start());
    let daemon = storm::with_non_client().start();
    let _non_client = Pe::new(NON_CLIENT).rtc().connect(&daemon).wanting(&[]);
    Outcome::ratio(storm_cost(&daemon), base, 2.0)
}

/// A real PE would end its session after its hold time of silence.
pub fn keepalives() -> Outcome {
    let bystanders = storm::bystanders(1500, 1000);
    let silence = bystanders.iter().map(|tally| tally.longest_silence).max().unwrap();
    let closed = bystanders.iter().filter(|tally| tally.closed).count();
    let detail = format!("the longest silence towards a PE; {closed} sessions ended");
    Outcome { figure: silence.as_secs_f64(), limit: 3.0, unit: "s", detail }
}

/// The share of `examples/share-1.toml`, for which each of 5,000 PEs is asked RT by RT.
pub fn unchanged_reload() -> Outcome {
    let config = reflector().set("route-targets = ['65000:0-4999']");
    let daemon = config.start();
    let crowd = Crowd::connect(&daemon, (1..=5000).map(|number| Pe::new(number).rtc()));
    crowd.send_from_all(&joining([]));
    crowd.wait_all("the share", |tally| tally.memberships == 5000);
    let spent = cost(&daemon, || daemon.reload(&config), || summary(&daemon, "established") == 5000);
    Outcome { figure: spent.as_secs_f64(), limit: 0.5, unit: "s", detail: "of CPU".to_owned() }
}
