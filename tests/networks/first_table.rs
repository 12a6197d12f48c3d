//! A route that changes while a slow PE is sent its first table is replaced, and never withdrawn.

use std::collections::{BTreeMap, BTreeSet};

use crate::loads::*;
use crate::scene::*;

/// A twenty-fifth of a table of 1M routes. Padding makes it 5 MB, far more than queues and sockets hold.
const ROUTES: u32 = 40_000;

#[derive(Clone, Copy, PartialEq)]
enum Change {
    Med,
    Targets,
    FailOver,
}

/// All under one RD. The last few have the RT that the changed ones move to.
fn table() -> Vec<Route> {
    let ten = |first| {
        let target = if first < ROUTES - 10 { X } else { Y };
        hosts(&padded(vpn(1, "0.0.0.0/0").targets(&[target]), 1000, first), first..first + 10)
    };
    (0..ROUTES).step_by(10).flat_map(ten).collect()
}

/// How often a withdrawal took the last path of a route.
fn losses(events: &[Event]) -> usize {
    let (mut paths, mut losses) = (BTreeMap::<Key, BTreeSet<u32>>::new(), 0);
    for event in events {
        match event {
            Event::Announce(route) => {
                paths.entry(route.key()).or_default().insert(route.path_id);
            }
            Event::Withdraw(route) => {
                let held = paths.entry(route.key()).or_default();
                held.remove(&route.path_id);
                losses += usize::from(held.is_empty());
            }
            _ => {}
        }
    }
    losses
}

fn change_during_the_first_table(change: Change, add_path: &str) {
    let daemon = reflector().pe(2, &format!("add-path = '{add_path}'")).start();
    let [primary, backup] = [1, 3].map(|number| Pe::new(number).rtc().connect(&daemon).wanting(&[]));
    let routes = table();
    primary.announce(&routes);
    primary.sync();
    // They are spread over the table, since its order on the way out is the reflector's choice.
    let mut chosen: Vec<_> = routes.iter().step_by(25).collect();
    let as_backup = |route: &Route| route.clone().without(240).local_pref(50);
    if change == Change::FailOver {
        backup.announce(&chosen.iter().copied().map(as_backup).collect::<Vec<_>>());
        backup.sync();
    }

    let slow = Pe::new(2).rtc().add_path().slow_link().connect(&daemon);
    slow.stall_at(1000);
    let slow = slow.wanting(&[X, Y]);
    slow.wait("the start of the table", |heard| heard.table.len() >= 1000);
    daemon.wait_idle();
    chosen.retain(|route| slow.holds(route));
    assert!(!chosen.is_empty());

    let changed = chosen.iter().map(|&route| match change {
        Change::Med => reflected(route, 1).med(7),
        Change::Targets => reflected(route, 1).targets(&[Y]),
        Change::FailOver => reflected(&as_backup(route), 3),
    });
    let changed: Vec<_> = changed.collect();
    if change == Change::FailOver {
        primary.withdraw(chosen);
    } else {
        let unreflected =
            |route: &Route| route.clone().without(attribute::ORIGINATOR_ID).without(attribute::CLUSTER_LIST);
        primary.announce(&changed.iter().map(unreflected).collect::<Vec<_>>());
    }
    primary.sync();
    assert!(shown(&daemon, 2)["sent"].as_u64().unwrap() < u64::from(ROUTES), "the first table ended too soon");

    slow.resume();
    slow.wait_end_of_rib(&[VPNV4]);
    slow.wait("the changed routes", |heard| {
        let is_only_path =
            |route: &Route| matches!(&heard.paths(route)[..], [path] if path.attributes == route.attributes);
        changed.iter().all(is_only_path)
    });
    slow.sync();
    assert_eq!(losses(&slow.take_events()), 0, "routes withdrawn, of {} that changed", changed.len());
    assert_eq!(slow.heard(|heard| heard.routes().map(Route::key).collect::<BTreeSet<_>>().len()), routes.len());
}

#[test]
fn a_new_med_replaces_the_route() {
    change_during_the_first_table(Change::Med, "off");
}

#[test]
fn a_new_med_replaces_the_route_with_add_path() {
    change_during_the_first_table(Change::Med, "all");
}

#[test]
fn another_wanted_target_replaces_the_route() {
    change_during_the_first_table(Change::Targets, "off");
}

#[test]
fn another_wanted_target_replaces_the_route_with_add_path() {
    change_during_the_first_table(Change::Targets, "all");
}

#[test]
fn a_backup_replaces_the_route() {
    change_during_the_first_table(Change::FailOver, "off");
}

#[test]
fn a_backup_arrives_before_the_last_path_goes_with_add_path() {
    change_during_the_first_table(Change::FailOver, "all");
}
