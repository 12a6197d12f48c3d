//! BFD at 3 x 100 ms through `vpnrr upgrade`, as the routers see it.

use serde_json::json;

use super::network::*;
use super::routers::*;
use super::{assert_no_reset, neighbor, wait_failure};
use crate::common::namespace::isolated;
use crate::common::*;
use crate::upgrade::{THREADS, upgrade_to};

/// Until both ends are at 3 x 100 ms, and have been for several detection times.
#[track_caller]
fn wait_full_pace(daemon: &Daemon, router: &impl BfdRouter) {
    daemon.wait_bfd(json!({ "session-state": "UP", "transmit-interval-ms": 100.0, "detection-time-ms": 300.0 }));
    router.wait_timers(Some(Timers { transmit_ms: 100, detection_ms: 300 }));
    let received = || daemon.query("/v1/bfd")[0]["received-packets"].as_u64().unwrap();
    let before = received();
    wait_until("ten more packets have come", || received() >= before + 10);
}

/// `more` has further keys for our side.
fn outlasts_upgrades_and_then_fails<R: BfdRouter>(hops: Hops, more: &str, start: fn(&Network) -> R) {
    isolated(|| {
        let network = Network::new(hops);
        let config = network.config_with(&format!("{{ interval = '100ms', multiplier = 3 {more} }}"));
        let (daemon, router) = (config.start(), start(&network));
        wait_until("BGP is established", || neighbor(&daemon)["session-state"] == "ESTABLISHED");
        wait_full_pace(&daemon, &router);
        for threads in THREADS {
            upgrade_to(&daemon, &config, threads);
            wait_full_pace(&daemon, &router);
            assert_eq!(router.transitions(), Transitions { up: 1, down: 0 }, "after the upgrade to {threads:?}");
        }
        daemon.wait_bfd(json!({ "failure-transitions": 0, "discarded-packets": 0 }));
        assert_no_reset(&daemon);
        router.freeze();
        wait_failure(&daemon);
    });
}

#[test]
#[ignore = "needs root, iproute2 and bird2"]
fn bird_stays_up_over_upgrades() {
    outlasts_upgrades_and_then_fails(Hops::One, "", |network| BirdPe::with_multiplier(network, 100, 3, ""));
}

#[test]
#[ignore = "needs root, iproute2 and bird2"]
fn bird_stays_up_over_upgrades_with_meticulous_keyed_sha1() {
    const THEIRS: &str = "authentication meticulous keyed sha1; password \"right\" { id 7; };";
    let ours = ", secret = 'right', key-id = 7, meticulous = true";
    outlasts_upgrades_and_then_fails(Hops::Two, ours, |network| BirdPe::with_multiplier(network, 100, 3, THEIRS));
}

#[test]
#[ignore = "needs root, iproute2 and bird2"]
fn bird_stays_up_while_listen_goes_between_the_wildcard_and_one_address() {
    isolated(|| {
        let network = Network::new(Hops::One);
        let narrow = network.config_with("{ interval = '100ms', multiplier = 3 }");
        let wide = narrow.clone().set(&format!("listen = ['0.0.0.0:{}']", narrow.port));
        let (daemon, bird) = (wide.start(), BirdPe::with_multiplier(&network, 100, 3, ""));
        wait_until("BGP is established", || neighbor(&daemon)["session-state"] == "ESTABLISHED");
        wait_full_pace(&daemon, &bird);
        for config in [&narrow, &wide, &narrow] {
            upgrade_to(&daemon, config, THREADS[0]);
            wait_full_pace(&daemon, &bird);
            assert_eq!(bird.transitions(), Transitions { up: 1, down: 0 });
        }
        assert_no_reset(&daemon);
    });
}

#[test]
#[ignore = "needs root, iproute2 and frr"]
fn frr_stays_up_over_upgrades() {
    for hops in [Hops::One, Hops::Two] {
        outlasts_upgrades_and_then_fails(hops, "", |network| FrrPe::with_multiplier(network, 100, 3));
    }
}
