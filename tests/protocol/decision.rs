//! The decision process. Paths of one route are told apart by their labels.

use crate::scene::attribute::AS_PATH;
use crate::scene::*;

fn path(label: u32) -> Route {
    route(1, &[X]).label(label)
}

#[track_caller]
fn assert_best(peers: &[&Peer], judge: &Peer, label: u32, step: &str) {
    settle(peers);
    judge.sync();
    assert_eq!(judge.routes().iter().map(Route::get_label).collect::<Vec<_>>(), [label], "{step}");
}

#[test]
fn each_step_decides_before_those_after_it() {
    let (daemon, a, b) = plain_scene();
    let judge = Pe::new(3).connect(&daemon);
    let as_set = [as_sequence(&[64500]), hex("0103 00000001 00000002 00000003")].concat();
    // B's path is better at the step named and worse at a later one; A has the lower identifier and address.
    let (win, lose) = (|| path(2), || path(1));
    for (step, winner, loser) in [
        ("not long-lived stale", win(), lose().local_pref(200).communities(&[0xffff_0006])),
        ("LOCAL_PREF", win().local_pref(101), lose().aigp(1)),
        ("has AIGP", win().aigp(1000).through(&[1]), lose()),
        ("lower AIGP", win().aigp(1).through(&[1]), lose().aigp(2)),
        ("AS_PATH", win().through(&[1]).origin(2), lose().through(&[1, 2])),
        ("a set counts once", win().with(WELL_KNOWN, AS_PATH, &as_set), lose().through(&[1, 2, 3])),
        ("ORIGIN", win().origin(1).med(9), lose().origin(2)),
        ("MED", win().through(&[1]).med(1), lose().through(&[1]).med(2)),
        ("no MED is 0", win(), lose().med(1)),
        ("MED of another AS", win().through(&[1]).med(9).originator([1; 4]), lose().through(&[2]).med(1)),
        ("ORIGINATOR_ID", win().originator([1; 4]).cluster_list(&[[8; 4]]), lose()),
        ("CLUSTER_LIST", win().originator([1; 4]), lose().originator([1; 4]).cluster_list(&[[8; 4]])),
    ] {
        for order in [[(&a, &loser), (&b, &winner)], [(&b, &winner), (&a, &loser)]] {
            for (peer, path) in order {
                peer.announce([path]);
                peer.sync();
            }
            assert_best(&[], &judge, 2, step);
            b.withdraw([&winner]);
            b.sync();
            a.withdraw([&loser]);
            judge.wait_table([]);
        }
    }
}

#[test]
fn the_identifier_and_then_the_address_break_ties() {
    let (daemon, a, b) = scene("", Pe::new(2).id([1; 4]));
    let judge = Pe::new(3).connect(&daemon);
    a.announce([&path(1)]);
    b.announce([&path(2)]);
    assert_best(&[&a, &b], &judge, 2, "identifier");
    a.announce([&path(1).originator([1; 4])]);
    assert_best(&[&a, &b], &judge, 1, "address");
}

#[test]
fn an_external_path_beats_an_internal_one() {
    let (daemon, a, b) = scene("asn = 64500", Pe::new(2).asn(64500));
    let judge = Pe::new(3).connect(&daemon);
    a.announce([&path(1).through(&[64500])]);
    b.announce([&path(2).through(&[64500]).without(attribute::LOCAL_PREF)]);
    assert_best(&[&a, &b], &judge, 2, "eBGP");
}

#[test]
fn med_gives_one_winner_in_every_order_of_arrival() {
    let daemon = config("").start();
    let [a, b, c, judge] = [1, 2, 3, 4].map(|number| Pe::new(number).connect(&daemon));
    // Taken in pairs they go round: 1 beats 2 and 2 beats 3 by identifier, and 3 beats 1 by MED.
    let paths = [(&a, path(1).through(&[1]).med(20)), (&b, path(2).through(&[2])), (&c, path(3).through(&[1]).med(10))];
    for order in [[0, 1, 2], [0, 2, 1], [1, 0, 2], [1, 2, 0], [2, 0, 1], [2, 1, 0]] {
        for (peer, path) in order.map(|index| &paths[index]) {
            peer.announce([path]);
            peer.sync();
        }
        assert_best(&[], &judge, 2, &format!("{order:?}"));
        c.withdraw([&path(3)]);
        assert_best(&[&c], &judge, 1, "a path that was not the best has gone");
        for (peer, path) in paths.iter() {
            peer.withdraw([path]);
        }
        settle(&[&a, &b, &c]);
    }
}

#[test]
fn the_source_of_a_new_best_path_loses_the_route_that_it_had_from_us() {
    let (_daemon, a, b) = plain_scene();
    deliver(&a, &b, [&path(1)]);
    b.announce([&path(2).local_pref(200)]);
    expect(&a, &b, [], [&path(1)]);
    expect(&b, &a, [&path(2)], []);
    b.withdraw([&path(2)]);
    expect(&a, &b, [&path(1)], []);
    expect(&b, &a, [], [&path(2)]);
}

#[test]
fn a_worse_path_is_silent_until_the_best_is_lost() {
    let (daemon, a, b) = plain_scene();
    let judge = Pe::new(3).connect(&daemon);
    deliver(&a, &judge, [&path(1)]);
    b.announce([&path(2)]);
    expect_nothing(&b, &judge);
    drop(a);
    expect(&b, &judge, [&path(2)], []);
    assert_eq!(judge.routes(), [reflected(&path(2), 2)]);
}

#[test]
fn aigp_is_neither_taken_nor_sent_where_it_is_off() {
    let (_daemon, a, b) = scene("aigp = false", Pe::new(2));
    let (p, q) = (route(1, &[X]), route(2, &[X]));
    a.announce([&p.clone().aigp(5)]);
    b.announce([&q.clone().aigp(5)]);
    assert_eq!((b.wait_route(&p), a.wait_route(&q)), (reflected(&p, 1), reflected(&q, 2)));
}
