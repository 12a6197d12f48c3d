//! `vpnrr upgrade` as the routers see it. PE 1 is scripted, BIRD is PE 2, FRR is PE 3 and GoBGP is PE 4.

use std::fs;

use crate::bird::Bird;
use crate::common::*;
use crate::exchange::BIRD_V6;
use crate::frr::Frr;
use crate::gobgp::{Gobgp, GobgpOptions};
use crate::router::*;

/// `shards` and `io-threads` of one upgrade after another. A [`Config`] begins with 3 and 2.
pub const THREADS: [(usize, usize); 4] = [(1, 1), (8, 4), (2, 3), (5, 1)];
const HOLD_TIME: u64 = 3;

/// Returns once the new program has these threads, and has walked every neighbour's routes.
#[track_caller]
pub fn upgrade_to(daemon: &Daemon, config: &Config, (shards, io_threads): (usize, usize)) {
    let config = config.clone().set(&format!("shards = {shards}")).set(&format!("io-threads = {io_threads}"));
    daemon.write_config(&config.text());
    let pid = daemon.json(&["upgrade"])["pid"].take();
    let threads = fs::read_dir(format!("/proc/{pid}/task")).unwrap().flatten();
    let names = threads.filter_map(|thread| fs::read_to_string(thread.path().join("comm")).ok());
    assert_eq!(names.filter(|name| name.starts_with("io-")).count(), io_threads);
    wait_until("the shards are at rest", || {
        let views = daemon.json(&["show", "shards"]);
        assert_eq!(elements(&views).count(), shards);
        elements(&views).all(|shard| shard["walks-running"] == 0 && shard["backlog"] == 0)
    });
}

/// The messages that a router has had from the reflector over all its sessions, by its own count.
#[derive(Clone, Copy, Debug)]
struct Received {
    opens: u64,
    updates: u64,
    keepalives: u64,
}

trait Counting: Router {
    fn messages(&self) -> Received;
}

impl Counting for Bird {
    fn messages(&self) -> Received {
        let count = |kind: &str| self.logged(&format!("Got {kind}")).len() as u64;
        Received { opens: count("OPEN"), updates: count("UPDATE"), keepalives: count("KEEPALIVE") }
    }
}

impl Counting for Frr {
    fn messages(&self) -> Received {
        let counters = self.neighbor()["messageStats"].take();
        let count = |key: &str| counters[key].as_u64().unwrap();
        Received { opens: count("opensRecv"), updates: count("updatesRecv"), keepalives: count("keepalivesRecv") }
    }
}

impl Counting for Gobgp {
    fn messages(&self) -> Received {
        let counters = parse_json(&self.run("--json neighbor 127.0.0.1"))["state"]["messages"]["received"].take();
        let count = |key: &str| counters[key].as_u64().unwrap();
        Received { opens: count("open"), updates: count("update"), keepalives: count("keepalive") }
    }
}

/// They come once a second, which also shows that the short hold time is in effect.
fn wait_keepalives(routers: [&dyn Counting; 3], more: u64) {
    for (router, before) in routers.map(|router| (router, router.messages().keepalives)) {
        wait_until("more KEEPALIVEs have come", || router.messages().keepalives >= before + more);
    }
}

#[test]
#[ignore = "needs bird2, frr and gobgpd"]
fn pes_count_no_reset_and_no_update_over_upgrades_to_other_threads() {
    let gobgp = Gobgp::start(4, GobgpOptions { rtc: true, ..Default::default() });
    gobgp.run("vrf add red rd 65000:44 rt both 65000:1");
    gobgp.originate_site();
    let hold_time = format!("hold-time = {HOLD_TIME}");
    let config = gobgp.added_to(Config::new().pe(1, "").pes(2..=3, &hold_time).set("startup-wait = 0"), &hold_time);
    let daemon = config.start();
    let (bird, frr) = (Bird::start(2, daemon.port, Default::default()), Frr::start(3, daemon.port, Default::default()));
    let routers: [&dyn Counting; 3] = [&bird, &frr, &gobgp];
    let wait_all_hold = |scripted: &[&str]| {
        bird.wait_learned(&[&[SITE_3, SITE_4], scripted].concat());
        frr.wait_learned(&[&[SITE_2, BIRD_V6, SITE_4], scripted].concat());
        gobgp.wait_learned(&[&[SITE_2, BIRD_V6, SITE_3], scripted].concat());
    };
    let a = Pe::new(1).connect(&daemon);
    a.announce([&site(1, 1)]);
    wait_all_hold(&[SITE_1]);
    wait_keepalives(routers, 2);
    let before = routers.map(Counting::messages);

    for threads in THREADS {
        upgrade_to(&daemon, &config, threads);
        wait_keepalives(routers, 1);
    }
    wait_keepalives(routers, HOLD_TIME + 1);
    wait_all_hold(&[SITE_1]);

    // Anything that an upgrade has sent lies before this one UPDATE.
    a.announce([&site(5, 1)]);
    wait_all_hold(&[SITE_1, SITE_5]);
    for ((name, router), before) in ["BIRD", "FRR", "GoBGP"].into_iter().zip(routers).zip(before) {
        let now = router.messages();
        assert!(router.is_established(), "{name}");
        assert_eq!([now.opens, now.updates], [before.opens, before.updates + 1], "{name}");
    }
    assert_eq!(frr.neighbor()["connectionsDropped"], 0);

    // Each router's own routes are still heard, too.
    bird.run("disable site6");
    frr.configure("ipv4 vpn", "no network 10.3.0.0/16 rd 65000:3 label 300");
    gobgp.run("global rib -a vpnv4 del 10.4.0.0/16 label 400 rd 65000:4");
    bird.wait_learned(&[SITE_1, SITE_5]);
    frr.wait_learned(&[SITE_1, SITE_2, SITE_5]);
    gobgp.wait_learned(&[SITE_1, SITE_2, SITE_5]);
}
