//! Who gets in: strangers, ranges, groups, TCP MD5, GTSM and unfinished handshakes.

use std::fs;
use std::time::Duration;

use crate::scene::*;

/// Whether a session comes up. The kernel drops what fails MD5 or GTSM, so a refusal can only be a time-out.
fn gets_in(pe: &Pe, daemon: &Daemon) -> bool {
    let patience = Duration::from_millis(500);
    let Ok(stream) = pe.tcp(daemon.address(), patience) else { return false };
    let peer = Peer::new(stream, pe.open.clone());
    let _ = peer.try_send(&pe.open.encode());
    peer.within(patience, |heard| heard.keepalives > 0)
}

#[test]
fn a_stranger_is_refused_and_learns_nothing() {
    let (daemon, a, b) = plain_scene();
    let stranger = Pe::new(9).dial(&daemon);
    let _ = stranger.try_send(&Pe::new(9).open.encode());
    stranger.wait_closed();
    assert_eq!(stranger.heard(|heard| heard.open.clone()), None);
    daemon.wait_log(&["127.0.1.9"]);
    deliver(&a, &b, [&route(1, &[X])]);
}

#[test]
fn a_disabled_neighbour_is_refused() {
    let daemon = config("enabled = false").start();
    assert!(Pe::new(2).dial(&daemon).establish().is_err());
}

#[test]
fn five_hundred_neighbours_arrive_through_one_range() {
    let daemon = Config::new().neighbor("127.0.0.0/22", "").start();
    let peers: Vec<_> = (1..=500).map(|number| Pe::new(number).hold_time(0).connect(&daemon)).collect();
    let p = route(1, &[X]);
    peers[499].announce([&p]);
    for peer in peers[..499].iter() {
        peer.wait_table([&p]);
    }
    assert!(Pe::new(1000).dial(&daemon).establish().is_err());
}

#[test]
fn a_full_range_refuses_until_a_neighbour_leaves() {
    let daemon = Config::new().neighbor("127.0.1.0/24", "max-neighbors = 2").start();
    let [a, b] = [1, 2].map(|number| Pe::new(number).connect(&daemon));
    let p = route(1, &[X]);
    deliver(&a, &b, [&p]);
    assert!(Pe::new(3).dial(&daemon).establish().is_err());
    expect_nothing(&a, &b);
    drop(b);
    Pe::new(3).connect(&daemon).wait_table([&p]);
}

#[test]
fn the_most_specific_entry_and_then_its_group_decide() {
    let daemon = (Config::new().table("[group.pe]\nhold-time = 30\nfamilies = ['vpnv4']"))
        .neighbor("127.0.1.0/24", "group = 'pe'")
        .neighbor("127.0.1.0/30", "hold-time = 40")
        .pe(1, "group = 'pe'\nhold-time = 50")
        .start();
    let offered = |number| {
        let open = Pe::new(number).connect(&daemon).open();
        (open.hold_time, open.families().len())
    };
    assert_eq!([1, 2, 9].map(offered), [(50, 1), (40, 4), (30, 1)]);
}

#[test]
fn md5_admits_only_the_right_secret_and_never_shows_it() {
    let secrets = tempfile::tempdir().unwrap();
    let file = secrets.path().join("key");
    fs::write(&file, "hush-two\n").unwrap();
    let daemon = (Config::new().set("log-level = 'trace'"))
        .pe(1, "md5-secret = 'hush-one'")
        .pe(2, &format!("md5-secret-file = '{}'", file.display()))
        .neighbor("127.0.1.0/24", "md5-secret = 'hush-range'")
        .start();
    assert!(!gets_in(&Pe::new(1), &daemon));
    assert!(!gets_in(&Pe::new(1).md5("hush-range"), &daemon));
    let [a, b, c] =
        [(1, "hush-one"), (2, "hush-two"), (3, "hush-range")].map(|(n, key)| Pe::new(n).md5(key).connect(&daemon));
    deliver(&a, &b, [&route(1, &[X])]);
    c.wait_table([&route(1, &[X])]);
    let output = [daemon.run(&["show", "neighbors"]), daemon.run(&["show", "neighbors", "--json"]), daemon.log()];
    assert!(!output.concat().contains("hush"));
}

#[test]
fn a_neighbour_without_a_secret_gets_in_from_within_a_range_that_has_one() {
    let daemon = Config::new().pe(1, "").neighbor("127.0.1.0/24", "md5-secret = 'hush'").start();
    assert!(!gets_in(&Pe::new(2), &daemon));
    Pe::new(1).connect(&daemon).sync();
}

#[test]
fn md5_signs_the_connections_that_we_open() {
    let port = free_port();
    let listener = Pe::new(2).md5("hush").listen(port);
    let _daemon = Config::new().neighbor(address(2), &format!("port = {port}\nmd5-secret = 'hush'")).start();
    listener.accept().establish().unwrap().sync();
}

#[test]
fn gtsm_admits_only_what_is_near_and_sends_with_the_highest_ttl() {
    let daemon = config("ttl-security = 2").start();
    assert!(!gets_in(&Pe::new(2).ttl(253), &daemon));
    let (a, b) = (Pe::new(1).ttl(1).connect(&daemon), Pe::new(2).ttl(254).least_ttl(255).connect(&daemon));
    deliver(&a, &b, [&route(1, &[X])]);
}

#[test]
fn unfinished_handshakes_are_bounded_and_lock_nobody_out() {
    let daemon = config("").set("max-handshakes = 8").neighbor("127.0.1.0/24", "").start();
    let a = Pe::new(1).connect(&daemon);
    a.sync();
    let idle: Vec<_> = (10..60).map(|number| Pe::new(number).dial(&daemon)).collect();
    wait_until("at most 8 are open", || idle.iter().filter(|peer| !peer.heard(|heard| heard.closed)).count() <= 8);
    deliver(&a, &Pe::new(2).connect(&daemon), [&route(1, &[X])]);
}

#[test]
fn all_single_neighbours_may_be_in_their_handshakes_at_once() {
    let daemon = Config::new().set("max-handshakes = 2").pes(1..=30, "").start();
    let dialled: Vec<_> = (1..=30).map(|number| Pe::new(number).dial(&daemon)).collect();
    for peer in &dialled {
        peer.open();
    }
    for peer in dialled {
        peer.establish().unwrap();
    }
}

#[test]
fn one_neighbour_cannot_hoard_unfinished_handshakes() {
    let daemon = config("").start();
    let idle: Vec<_> = (0..20).map(|_| Pe::new(2).dial(&daemon)).collect();
    wait_until("at most 2 are open", || idle.iter().filter(|peer| !peer.heard(|heard| heard.closed)).count() <= 2);
    Pe::new(2).connect(&daemon).sync();
}
