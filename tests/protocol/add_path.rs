//! Several paths of one route (RFC 7911). Paths are told apart by their labels.

use std::collections::BTreeMap;

use crate::scene::*;

/// PE 1 sends and takes all paths, and PE 2 has `add-path = SETTING`.
fn add_path_scene(setting: &str, second: Pe) -> (Daemon, Peer, Peer) {
    let daemon = config(&format!("add-path = {setting}")).pe(1, "add-path = 'all'").start();
    let (a, b) = (Pe::new(1).add_path().connect(&daemon), second.add_path().connect(&daemon));
    (daemon, a, b)
}

/// The higher the rank, the better the path.
fn path(rank: u32) -> Route {
    route(1, &[X]).path_id(rank).label(rank).local_pref(rank).next_hop(&words(&[0, 0, 0xc000_0200 + rank]))
}

/// Path ids by label, once all is quiet.
fn ids(a: &Peer, b: &Peer) -> BTreeMap<u32, u32> {
    settle(&[a, b]);
    b.routes().iter().map(|path| (path.get_label(), path.path_id)).collect()
}

fn labels(a: &Peer, b: &Peer) -> Vec<u32> {
    ids(a, b).into_keys().collect()
}

#[test]
fn paths_are_received_and_sent_in_every_vpn_family() {
    let (_daemon, a, b) = add_path_scene("'all'", Pe::new(2));
    for model in [vpn(1, "10.1.0.0/16"), vpn(1, "2001:db8::/32"), mac_route(1, [2; 6], &[])] {
        let [first, second] = [0, u32::MAX].map(|id| model.clone().targets(&[X]).path_id(id).med(id));
        deliver(&a, &b, [&first, &second]);
        b.wait_table([&first, &second]);
        a.withdraw([&first, &model.clone().path_id(7)]);
        expect(&a, &b, [], [&first]);
        assert_eq!(b.routes()[0].attributes, reflected(&second, 1).attributes);
        a.withdraw([&second]);
        expect(&a, &b, [], [&second]);
    }
}

#[test]
fn path_ids_are_unique_across_sources_and_stable() {
    let (daemon, a, b) = add_path_scene("'all'", Pe::new(2));
    let c = Pe::new(3).connect(&daemon);
    a.announce([&path(1).path_id(0), &path(2)]);
    c.announce([&path(3)]);
    c.sync();
    let mut first = ids(&a, &b);
    assert_eq!(first.len(), 3);
    b.take_events();
    a.withdraw([&path(1).path_id(0)]);
    a.announce([&path(2).local_pref(500)]);
    expect(&a, &b, [&path(2)], [&path(1)]);
    first.remove(&1);
    assert_eq!(ids(&a, &b), first);
}

#[test]
fn a_peer_without_add_path_gets_the_best_and_a_source_gets_only_the_paths_of_others() {
    let (daemon, a, b) = add_path_scene("'off'", Pe::new(2));
    assert_eq!(b.open().add_path(3), []);
    a.announce([&path(2), &path(3)]);
    Pe::new(3).connect(&daemon).wait_path(&path(3), |path| path.get_label() == 3);
    b.announce([&path(1)]);
    assert_eq!((labels(&a, &b), labels(&b, &a)), (vec![3], vec![1]));
}

#[test]
fn with_rt_constraint_a_withdrawal_has_the_id_that_was_given() {
    let (_daemon, a, b) = add_path_scene("'all'", Pe::new(2).rtc());
    let b = b.wanting(&[]);
    a.announce([&path(1), &path(2), &path(3).targets(&[Y])]);
    a.sync();
    b.join(&[X]);
    expect(&a, &b, [&path(1), &path(2)], []);
    a.withdraw([&path(2)]);
    expect(&a, &b, [], [&path(2)]);
    assert_eq!(labels(&a, &b), [1]);
    b.leave(&[X]);
    expect(&a, &b, [], [&path(1)]);
    assert_eq!(b.routes(), []);
}

#[test]
fn a_limit_sends_the_best_paths_and_a_refresh_sends_the_same() {
    let (_daemon, a, b) = add_path_scene("2", Pe::new(2));
    a.announce(&[1, 4, 2, 3].map(path));
    let before = ids(&a, &b);
    assert_eq!(labels(&a, &b), [3, 4]);
    b.take_events();
    b.send(&refresh(VPNV4, 0));
    expect(&a, &b, [&path(3), &path(4)], []);
    assert_eq!(ids(&a, &b), before);
    a.withdraw([&path(4)]);
    assert_eq!(labels(&a, &b), [2, 3]);
    a.announce([&path(5)]);
    assert_eq!(labels(&a, &b), [3, 5]);
}

#[test]
fn the_best_paths_are_taken_before_the_filter() {
    let (_daemon, a, b) = add_path_scene("2", Pe::new(2).rtc());
    let b = b.wanting(&[X]);
    a.announce([&path(1), &path(2), &path(3).targets(&[Y])]);
    assert_eq!(labels(&a, &b), [2]);
}
