//! Graceful restart, of the reflector and of a PE. PE 1 is scripted.

use crate::bird::{Bird, BirdOptions};
use crate::common::*;
use crate::exchange::BIRD_V6;
use crate::frr::Frr;
use crate::gobgp::{Gobgp, GobgpOptions};
use crate::router::*;

const GRACEFUL: &str = "graceful restart on;";

fn pes_lose_no_route_over_a_restart(signal: i32) {
    let (neighbor, family) = ("graceful-restart.config.enabled = true", "mp-graceful-restart.config.enabled = true");
    let gobgp = Gobgp::start(4, GobgpOptions { rtc: true, neighbor, family, ..Default::default() });
    gobgp.run("vrf add red rd 65000:44 rt both 65000:1");
    gobgp.originate_site();
    // GoBGP 3.10 crashes when a default membership goes stale. With a share, we send it that in place of the default.
    let mut daemon = gobgp.added_to(Config::new().pes(1..=3, "").set("route-targets = '65000:1'"), "").start();
    let bird = Bird::start(2, daemon.port, BirdOptions { session: GRACEFUL, ..Default::default() });
    let frr = Frr::start(3, daemon.port, Default::default());
    let routers: [(&dyn Router, &[&str]); 3] = [
        (&bird, &[SITE_1, SITE_3, SITE_4]),
        (&frr, &[SITE_1, SITE_2, BIRD_V6, SITE_4]),
        (&gobgp, &[SITE_1, SITE_2, BIRD_V6, SITE_3]),
    ];
    let all_hold =
        |extra: &[&str]| routers.iter().try_for_each(|(pe, paths)| pe.holds_exactly(&[paths, extra].concat()));
    let pe = Pe::new(1).graceful_restart(0, 120);
    let a = pe.connect(&daemon);
    a.announce(&[site(1, 1), site(5, 1)]);
    a.end_of_rib(&VPN_FAMILIES);
    a.wait_end_of_rib(&VPN_FAMILIES);
    wait_for(|| all_hold(&[SITE_5]));

    daemon.stop(signal);
    wait_until("all have noticed", || routers.iter().all(|(router, _)| !router.is_established()));
    all_hold(&[SITE_5]).unwrap();

    // The routers return, and have given us their routes, before PE 1 gives us its own.
    daemon.restart();
    let a = pe.connect(&daemon);
    a.wait_table(&[site(2, 1), vpn(2, "2001:db8:2::/48"), site(3, 1), site(4, 1)]);
    all_hold(&[SITE_5]).unwrap();

    // That site 5 goes shows that our End-of-RIB has made each router purge what is stale.
    a.announce([&site(1, 1)]);
    a.end_of_rib(&VPN_FAMILIES);
    wait_for(|| all_hold(&[]));
    let removed = bird.logged("> removed");
    assert!(matches!(&removed[..], [line] if line.contains("10.5.0.0/16")), "{removed:?}");
}

#[test]
#[ignore = "needs bird2, frr and gobgpd"]
fn pes_lose_no_route_when_the_reflector_is_killed_and_restarted() {
    pes_lose_no_route_over_a_restart(libc::SIGKILL);
}

#[test]
#[ignore = "needs bird2, frr and gobgpd"]
fn pes_lose_no_route_when_the_reflector_is_stopped_for_an_upgrade() {
    pes_lose_no_route_over_a_restart(libc::SIGUSR2);
}

#[test]
#[ignore = "needs bird2"]
fn the_others_hear_only_what_has_changed_when_bird_is_killed_and_restarted() {
    let daemon = Config::new().pes(1..=2, "").set("startup-wait = 0").start();
    let more = "protocol static passing {
        disabled; vpn4 { import filter in_vpn; }; route 65000:5 10.5.0.0/16 blackhole;
    }";
    let mut bird = Bird::start(2, daemon.port, BirdOptions { session: GRACEFUL, more, ..Default::default() });
    bird.run("enable passing");
    let a = Pe::new(1).connect(&daemon);
    a.announce([&site(1, 1)]);
    a.wait_table(&[site(2, 1), vpn(2, "2001:db8:2::/48"), site(5, 1)]);
    a.take_events();

    bird.kill();
    wait_until("we have noticed", || daemon.json(&["show", "neighbors", "127.0.1.2"])[0]["session-state"] == "ACTIVE");
    a.sync();
    assert_eq!(a.take_changes(), []);
    bird.recover();
    bird.wait_learned(&[SITE_1]);
    a.wait_table(&[site(2, 1), vpn(2, "2001:db8:2::/48")]);
    a.sync();
    assert_eq!(a.take_changes().len(), 1);
}
