//! Add-path, TCP MD5, GTSM, enhanced refresh and shutdown messages. PE 1 is scripted.

use crate::bird::{Bird, BirdOptions};
use crate::common::*;
use crate::exchange::BIRD_V6;
use crate::frr::{Frr, FrrOptions};
use crate::gobgp::{Gobgp, GobgpOptions};
use crate::router::*;

#[test]
#[ignore = "needs bird2, frr and gobgpd"]
fn all_paths_reach_each_router_and_are_withdrawn_one_by_one() {
    let keys = "add-path = 'all'\nfamilies = ['vpnv4', 'evpn']";
    let gobgp = Gobgp::start(4, GobgpOptions { family: "add-paths.config.receive = true", ..Default::default() });
    let daemon = gobgp.added_to(Config::new().pes(1..=3, keys), keys).start();
    let more = "protocol static twin { vpn4 { import filter in_vpn; }; route 65000:2 10.2.0.0/16 prohibit; }";
    let bird = Bird::start(2, daemon.port, BirdOptions { channel: "add paths on;", more, ..Default::default() });
    let frr = Frr::start(3, daemon.port, Default::default());
    let a = Pe::new(1).add_path().connect(&daemon);
    let (first, second) = (site(1, 1).path_id(7), site(1, 1).path_id(8).next_hop(&site(9, 1).next_hop));
    let other = "65000:1 10.1.0.0/16 via 192.0.2.9";
    a.announce([&first, &second]);
    a.wait_table(&[site(2, 1), site(2, 1), site(3, 1)]);
    bird.wait_learned(&[SITE_1, other, SITE_3]);
    frr.wait_learned(&[SITE_1, other, SITE_2, SITE_2]);
    gobgp.wait_learned(&[SITE_1, other, SITE_2, SITE_2, SITE_3]);

    a.withdraw([&first]);
    bird.run("disable twin");
    a.wait_table(&[site(2, 1), site(3, 1)]);
    bird.wait_learned(&[other, SITE_3]);
    frr.wait_learned(&[other, SITE_2]);
    gobgp.wait_learned(&[other, SITE_2, SITE_3]);
}

#[test]
#[ignore = "needs bird2, frr and gobgpd"]
fn md5_admits_each_router_with_its_secret_and_none_with_another() {
    let gobgp = Gobgp::start(4, GobgpOptions { neighbor: "config.auth-password = 'four'", ..Default::default() });
    let config = Config::new().pe(2, "md5-secret = 'two'").pe(3, "md5-secret = 'three'").pe(5, "md5-secret = 'five'");
    let daemon = gobgp.added_to(config, "md5-secret = 'four'").start();
    let bird_with_two =
        |n| Bird::start(n, daemon.port, BirdOptions { session: "password \"two\";", ..Default::default() });
    let mistaken = bird_with_two(5);
    wait_until("it has tried twice", || mistaken.logged("Connecting to").len() >= 2);
    let bird = bird_with_two(2);
    let frr =
        Frr::start(3, daemon.port, FrrOptions { session: "neighbor 127.0.0.1 password three", ..Default::default() });
    gobgp.originate_site();
    bird.wait_learned(&[SITE_3, SITE_4]);
    frr.wait_learned(&[SITE_2, BIRD_V6, SITE_4]);
    gobgp.wait_learned(&[SITE_2, BIRD_V6, SITE_3]);
    assert_eq!(mistaken.logged("Connected"), [""; 0]);
}

#[test]
#[ignore = "needs bird2"]
fn gtsm_works_with_a_router_that_checks_it_too() {
    let daemon = Config::new().pe(1, "").pe(2, "ttl-security = 1").start();
    let bird = Bird::start(2, daemon.port, BirdOptions { session: "ttl security on;", ..Default::default() });
    let a = Pe::new(1).connect(&daemon);
    a.announce([&site(1, 1)]);
    bird.wait_learned(&[SITE_1]);
    a.wait_route(&site(2, 1));
}

#[test]
#[ignore = "needs bird2 and frr"]
fn an_enhanced_refresh_in_either_direction_changes_nothing() {
    let daemon = Config::new().pes(1..=3, "families = ['vpnv4', 'evpn']").set("startup-wait = 0").start();
    let (bird, frr) = (Bird::start(2, daemon.port, Default::default()), Frr::start(3, daemon.port, Default::default()));
    let a = Pe::new(1).connect(&daemon);
    a.announce([&site(1, 1)]);
    a.wait_table(&[site(2, 1), site(3, 1)]);
    bird.wait_learned(&[SITE_1, SITE_3]);
    frr.wait_learned(&[SITE_1, SITE_2]);
    bird.wait_logged("Got END-OF-RIB", 1);
    a.take_events();

    // They ask. At our second marker, each purges what we did not repeat.
    bird.run("reload in reflector");
    bird.wait_logged("Got END-OF-RR", 1);
    assert_eq!((bird.logged("Got BEGIN-OF-RR").len(), bird.logged("removed")), (1, vec![]));
    frr.run(&["clear bgp ipv4 vpn 127.0.0.1 soft in"]);
    wait_until("FRR has both markers", || frr.neighbor()["messageStats"]["routeRefreshRecv"] == 2);
    frr.holds_exactly(&[SITE_1, SITE_2]).unwrap();

    // We ask. The withdrawal that follows BIRD's markers is the only change.
    daemon.run(&["neighbor", "refresh", "127.0.1.2", "in"]);
    bird.wait_logged("Sending END-OF-RR", 1);
    bird.holds_exactly(&[SITE_1, SITE_3]).unwrap();
    a.sync();
    assert_eq!(a.take_changes(), []);
    bird.run("disable site4");
    a.wait_table([&site(3, 1)]);
    assert_eq!(a.take_changes().len(), 1);
}

#[test]
#[ignore = "needs bird2"]
fn shutdown_messages_are_read_on_both_sides() {
    let daemon = Config::new().pe(2, "").start();
    let bird = Bird::start(2, daemon.port, Default::default());
    bird.wait_established();
    bird.run("restart reflector \"ticket 7\"");
    daemon.wait_log(&["127.0.1.2", "ticket 7"]);
    bird.wait_established();
    daemon.run(&["neighbor", "shutdown", "127.0.1.2", "--message", "back at six"]);
    bird.wait_logged("Administrative shutdown: \"back at six\"", 1);
}
