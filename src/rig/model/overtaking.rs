//! Changes that overtake a stalled PE's first table or walk, each kind by itself. The judgements do the asserting.

use super::draw::target;
use super::filter_moves::membership_of;
use super::moves::routes_of_vpn;
use super::speaker::{Path, PathKey, Speaker};
use super::world::World;
use crate::wire::{
    CoveredHost, CoveringOrf, Family, Membership, OrfChange, OrfEntry, PrefixOrf, RdOrf, RouteDistinguisher, When,
};

const PRIMARY: usize = 0;
const BACKUP: usize = 1;
const SLOW: usize = 2;
const RDS: u32 = 24;
const ROUTES_PER_RD: u8 = 6;

/// The first half of the routes of each RD, and then the second halves.
fn halves() -> Vec<Vec<PathKey>> {
    let (first, second): (Vec<_>, Vec<_>) = (0..RDS)
        .map(|rd| routes_of_vpn(rd, ROUTES_PER_RD))
        .map(|routes| (routes[..routes.len() / 2].to_vec(), routes[routes.len() / 2..].to_vec()))
        .unzip();
    [first, second].concat()
}

/// Stalls a PE at several points of the walk that `ask` starts over VPN 1, and lets `change` overtake the walk.
fn overtake(slow: &Speaker, ask: impl Fn(&mut World), change: impl Fn(&mut World)) {
    let total = RDS as usize * ROUTES_PER_RD as usize;
    let cases = [(1, None, 0), (1, None, total / 2), (2, None, total / 4), (1, Some(2), total / 4)];
    for (seed, (shards, add_path, read_first)) in cases.into_iter().enumerate() {
        let mut slow = slow.clone();
        slow.add_path = add_path;
        let mut world = World::new(seed as u64, shards, |_| vec![Speaker::plain(0), Speaker::plain(1), slow]);
        world.disconnect(SLOW);
        for (source, local_pref) in [(PRIMARY, 200), (BACKUP, 100)] {
            for routes in halves() {
                let path = Path { local_pref, ..world.path_in_vpn(source, 1) };
                world.announce(source, &routes, path);
            }
            world.settle();
        }
        // Last in the table, a route of VPN 2 under each RD, for a route whose RT changes to be stored beside.
        for rd in 0..RDS {
            let path = world.path_in_vpn(PRIMARY, 2);
            world.announce(PRIMARY, &routes_of_vpn(rd, ROUTES_PER_RD + 1)[ROUTES_PER_RD.into()..], path);
        }
        world.settle();
        world.connect(SLOW);
        ask(&mut world);
        let heard = world.listener(SLOW).heard;
        while world.listener(SLOW).heard - heard <= read_first {
            let is_busy = world.step_all(true);
            assert!(is_busy, "seed {seed}: the slow PE was sent too little");
        }
        world.listener(SLOW).is_stalled = true;
        world.run_around_stalls();
        world.read(SLOW, 1 << 20);
        assert!(world.listener(SLOW).heard - heard < total, "seed {seed}: the walk ended before the change");
        change(&mut world);
        world.run_around_stalls();
        world.check();
    }
}

/// Lets a change of routes overtake a first table, the walk for a membership, and a refresh.
fn overtake_with_routes(change: impl Fn(&mut World)) {
    overtake(&Speaker::unfiltered(2), |_| {}, &change);
    let join = |world: &mut World| {
        world.join(SLOW, membership_of(1));
        world.join(SLOW, membership_of(2));
        world.end_of_rib(SLOW, Family::Rtc);
    };
    overtake(&Speaker::plain(2), join, &change);
    let refresh = |world: &mut World| {
        join(world);
        world.settle();
        world.refresh(SLOW, Family::Vpnv4);
    };
    overtake(&Speaker::plain(2), refresh, &change);
}

/// Announces each of the primary's routes again by itself.
fn replace_each(world: &mut World, change: impl Fn(usize, Path) -> Path) {
    for (index, key) in halves().concat().into_iter().enumerate() {
        let path = Path { local_pref: 200, ..world.path_in_vpn(PRIMARY, 1) };
        world.announce(PRIMARY, &[key], change(index, path));
    }
}

/// Starts the walk with `first` as the ORF entries, and overtakes it with `then`.
fn overtake_with_orfs(first: &[OrfChange], then: &[OrfChange]) {
    let mut slow = Speaker::unfiltered(2);
    slow.sends_orfs = true;
    let ask = |world: &mut World| {
        world.send_orfs(SLOW, Family::Vpnv4, When::Defer, first.to_vec());
        world.refresh(SLOW, Family::Vpnv4);
    };
    overtake(&slow, ask, |world| world.send_orfs(SLOW, Family::Vpnv4, When::Immediate, then.to_vec()));
}

#[test]
fn a_new_med_replaces_a_route() {
    overtake_with_routes(|world| replace_each(world, |index, path| Path { med: index as u32 + 1, ..path }));
}

#[test]
fn a_change_between_wanted_rts_replaces_a_route() {
    overtake_with_routes(|world| replace_each(world, |_, path| Path { targets: vec![target(2)], ..path }));
}

#[test]
fn a_backup_replaces_a_route() {
    overtake_with_routes(|world| world.disconnect(PRIMARY));
}

#[test]
fn a_route_that_outgrows_a_message_is_withdrawn() {
    overtake_with_routes(|world| {
        world.disconnect(BACKUP);
        world.speakers[BACKUP].has_extended_messages = true;
        world.connect(BACKUP);
        for routes in halves().iter().step_by(4) {
            let path = Path { local_pref: 300, padding: 1100, ..world.path_in_vpn(BACKUP, 1) };
            world.announce(BACKUP, routes, path);
        }
    });
}

#[test]
fn a_withdrawn_membership_stops_a_walk() {
    for membership in [membership_of(1), Membership::Default] {
        overtake(&Speaker::plain(2), |world| world.join(SLOW, membership), |world| world.leave(SLOW, membership));
    }
}

#[test]
fn a_legacy_filter_stops_a_walk() {
    let send_filter = |world: &mut World| {
        // Route-filter routes are written without path ids.
        if world.speakers[SLOW].add_path.is_none() {
            world.send_legacy_filter(SLOW, vec![target(2)]);
        }
    };
    overtake(&Speaker::unfiltered(2), |_| {}, send_filter);
}

#[test]
fn a_new_bound_stops_a_walk() {
    let reload = |world: &mut World| {
        world.speakers[SLOW].filter.bound = Some(vec![target(2)]);
        world.reload();
    };
    overtake(&Speaker::unfiltered(2), |_| {}, reload);
}

#[test]
fn an_rd_orf_stops_a_walk() {
    let deny = |rd: u32| OrfChange::Add(OrfEntry::Rd(RdOrf { sequence: rd, rd: RouteDistinguisher(rd.into()) }));
    overtake_with_orfs(&[], &(0..RDS).step_by(2).map(deny).collect::<Vec<_>>());
}

#[test]
fn a_prefix_orf_stops_a_walk() {
    let prefix = "10.0.0.0/31".parse().unwrap();
    let entry = OrfEntry::Prefix(PrefixOrf { sequence: 1, permit: true, prefix, min_len: 0, max_len: 32 });
    overtake_with_orfs(&[], &[OrfChange::Add(entry)]);
}

#[test]
fn a_removed_cp_orf_entry_stops_a_walk() {
    let entry = |host: u8| {
        OrfEntry::Covering(CoveringOrf {
            sequence: host.into(),
            min_len: 0,
            max_len: 32,
            vpn_target: target(1),
            import_target: target(2),
            host: CoveredHost::V4([10, 0, 0, host].into()),
        })
    };
    let added: Vec<_> = (0..ROUTES_PER_RD).map(entry).map(OrfChange::Add).collect();
    let removed: Vec<_> = (1..ROUTES_PER_RD).map(entry).map(OrfChange::Remove).collect();
    overtake_with_orfs(&added, &removed);
}
