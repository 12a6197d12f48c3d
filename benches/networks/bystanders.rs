//! Large routes and stalled PEs must not make other work dearer.

use std::time::Duration;

use crate::loads::*;
use crate::measure::{Outcome, cost};
use crate::scene::*;

/// With 260 RTs the attributes are over half of a message, and with 240 they are not.
pub fn ordinary_routes_after_large_ones() -> Outcome {
    let base = delivery_cost(240);
    Outcome::ratio(delivery_cost(260), base, 2.0)
}

/// Eight routes with so many RTs, and then 1M ordinary ones, go to 100 PEs.
fn delivery_cost(targets: u32) -> Duration {
    let daemon = reflector().start();
    let source = Pe::new(1).connect(&daemon);
    let crowd = Crowd::connect(&daemon, (100..200).map(Pe::new));
    let targets: Vec<_> = (0..targets).map(rt).collect();
    let mut updates = announcements(&(1..=8).map(|number| route(number, &targets)).collect::<Vec<_>>());
    for number in 1000..2000 {
        updates.extend_from_slice(&host_announcements(&vpn(number, "0.0.0.0/0").targets(&[rt(number)]), 0..1000));
    }
    cost(&daemon, || source.send(&updates), || crowd.tallies().iter().all(|tally| tally.announced == 1_000_008))
}

pub fn changes_that_no_stalled_pe_wants() -> Outcome {
    let base = change_cost(0);
    Outcome::ratio(change_cost(1000), base, 2.0)
}

/// 100,000 routes of another VPN come in an UPDATE each, while so many PEs are stalled within their first table.
fn change_cost(stalled: u32) -> Duration {
    const TABLE: u32 = 200_000;
    let daemon = reflector().start();
    let source = Pe::new(1).connect(&daemon);
    source.announce(&spread(1, TABLE, X));
    wait_paths(&daemon, TABLE);
    let crowd = Crowd::connect(&daemon, (0..stalled).map(|pe| Pe::new(100 + pe).rtc().slow_link()));
    crowd.stall();
    crowd.send_from_all(&joining([X]));
    wait_until("every PE is partly served", || {
        daemon.wait_idle();
        column(&daemon, "sent").iter().filter(|sent| (1..TABLE.into()).contains(*sent)).count() == stalled as usize
    });

    let models: Vec<_> = (1000..2000).map(|number| vpn(number, "0.0.0.0/0").targets(&[Y])).collect();
    let mut changes = Vec::new();
    for host in 0..100 {
        for model in &models {
            changes.extend_from_slice(&host_announcements(model, host..host + 1));
        }
    }
    cost(&daemon, || source.send(&changes), || summary(&daemon, "paths") == u64::from(TABLE) + 100_000)
}
