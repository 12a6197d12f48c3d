//! BFD with BIRD and with FRR's `bfdd`, over one hop and over two.

pub mod network;
pub mod routers;
mod upgrade;

use serde_json::{Value, json};

use crate::common::namespace::isolated;
use crate::common::*;
use network::*;
use routers::*;

/// Not that of the routers, so that the two directions can be told apart.
const OUR_MULTIPLIER: u32 = 25;

/// The mode is left to `"auto"`.
fn config(network: &Network, interval_ms: u32, more: &str) -> Config {
    network.config_with(&format!("{{ interval = '{interval_ms}ms', multiplier = {OUR_MULTIPLIER} {more} }}"))
}

fn neighbor(daemon: &Daemon) -> Value {
    daemon.query("/v1/neighbors")[0].take()
}

/// Until BGP and BFD are up, and both ends go by this interval.
#[track_caller]
fn wait_pace(daemon: &Daemon, router: &impl BfdRouter, interval_ms: u32) {
    daemon.wait_bfd(json!({
        "session-state": "UP",
        "transmit-interval-ms": f64::from(interval_ms),
        "detection-time-ms": f64::from(interval_ms * MULTIPLIER),
    }));
    router.wait_timers(Some(Timers { transmit_ms: interval_ms, detection_ms: interval_ms * OUR_MULTIPLIER }));
    wait_until("BGP is established", || neighbor(daemon)["session-state"] == "ESTABLISHED");
}

#[track_caller]
fn assert_no_reset(daemon: &Daemon) {
    let view = neighbor(daemon);
    assert_eq!(view["session-state"], "ESTABLISHED", "{view}");
    assert_eq!([&view["established-transitions"], &view["bfd-failures"]], [1, 0], "{view}");
}

#[track_caller]
fn wait_failure(daemon: &Daemon) {
    daemon.wait_log(&["no BFD packet came for", "sent BFD down (6/10)"]);
    daemon.wait_bfd(json!({ "session-state": "DOWN", "failure-transitions": 1 }));
}

/// The slower side sets the pace, so each change is made by the one that is or becomes slower.
fn comes_up_follows_both_sides_and_fails<R: BfdRouter>(hops: Hops, start: fn(&Network) -> R) {
    isolated(|| {
        let network = Network::new(hops);
        let (daemon, router) = (config(&network, 50, "").start(), start(&network));
        wait_pace(&daemon, &router, 100);
        daemon.wait_bfd(json!({ "multihop": hops == Hops::Two, "discarded-packets": 0 }));
        for (ours, pace) in [(400, 400), (50, 100)] {
            daemon.reload(&config(&network, ours, ""));
            wait_pace(&daemon, &router, pace);
        }
        for theirs in [300, 80] {
            router.set_interval(theirs);
            wait_pace(&daemon, &router, theirs);
        }
        assert_no_reset(&daemon);
        match hops {
            Hops::One => router.freeze(),
            Hops::Two => network.cut(),
        }
        wait_failure(&daemon);
    });
}

#[test]
#[ignore = "needs root, iproute2 and bird2"]
fn bird_over_one_hop_changes_timers_and_is_found_stopped() {
    comes_up_follows_both_sides_and_fails(Hops::One, |network| BirdPe::start(network, 100, ""));
}

#[test]
#[ignore = "needs root, iproute2 and bird2"]
fn bird_over_two_hops_changes_timers_and_is_found_cut_off() {
    comes_up_follows_both_sides_and_fails(Hops::Two, |network| BirdPe::start(network, 100, ""));
}

#[test]
#[ignore = "needs root, iproute2 and frr"]
fn frr_over_one_hop_changes_timers_and_is_found_stopped() {
    comes_up_follows_both_sides_and_fails(Hops::One, |network| FrrPe::start(network, 100));
}

#[test]
#[ignore = "needs root, iproute2 and frr"]
fn frr_over_two_hops_changes_timers_and_is_found_cut_off() {
    comes_up_follows_both_sides_and_fails(Hops::Two, |network| FrrPe::start(network, 100));
}

#[test]
#[ignore = "needs root, iproute2 and bird2"]
fn bird_agrees_on_both_kinds_of_keyed_sha1_with_the_right_key_only() {
    for (hops, kind, is_meticulous) in [(Hops::One, "keyed sha1", false), (Hops::Two, "meticulous keyed sha1", true)] {
        isolated(|| {
            let network = Network::new(hops);
            let keyed = |secret: &str| {
                config(&network, 50, &format!(", secret = '{secret}', key-id = 7, meticulous = {is_meticulous}"))
            };
            let daemon = keyed("wrong").start();
            let bird = BirdPe::start(&network, 100, &format!("authentication {kind}; password \"right\" {{ id 7; }};"));
            daemon.wait_bfd(json!({ "last-discard": "authentication", "received-packets": 0 }));
            assert_eq!(bird.timers(), None);
            daemon.reload(&keyed("right"));
            wait_pace(&daemon, &bird, 100);
            assert_no_reset(&daemon);
            bird.freeze();
            wait_failure(&daemon);
        });
    }
}

#[test]
#[ignore = "needs root, iproute2 and bird2"]
fn bird_starts_bfd_before_bgp_and_so_passes_strict_mode() {
    isolated(|| {
        let network = Network::new(Hops::One);
        let (daemon, bird) = (config(&network, 50, ", strict = 'always'").start(), BirdPe::start(&network, 100, ""));
        wait_pace(&daemon, &bird, 100);
        assert_no_reset(&daemon);
    });
}

/// BIRD 2.0.12 takes AdminDown for a failure and ends BGP, so only our side is judged.
#[test]
#[ignore = "needs root, iproute2 and bird2"]
fn bird_is_back_after_we_switch_bfd_off_and_on() {
    isolated(|| {
        let network = Network::new(Hops::One);
        let (daemon, bird) = (config(&network, 50, "").start(), BirdPe::start(&network, 100, ""));
        wait_pace(&daemon, &bird, 100);
        daemon.reload(&network.config_with("false"));
        bird.wait_timers(None);
        daemon.reload(&config(&network, 50, ""));
        wait_pace(&daemon, &bird, 100);
        assert_eq!(neighbor(&daemon)["bfd-failures"], 0);
    });
}

#[test]
#[ignore = "needs root, iproute2 and frr"]
fn we_keep_bgp_when_frr_switches_bfd_off_and_on() {
    isolated(|| {
        let network = Network::new(Hops::One);
        let (daemon, frr) = (config(&network, 50, "").start(), FrrPe::start(&network, 100));
        wait_pace(&daemon, &frr, 100);
        frr.configure_peer(&["shutdown"]);
        daemon.wait_bfd(json!({ "session-state": "DOWN" }));
        frr.configure_peer(&["no shutdown"]);
        wait_pace(&daemon, &frr, 100);
        assert_no_reset(&daemon);
    });
}
