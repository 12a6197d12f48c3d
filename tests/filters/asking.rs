//! What a reflector asks of a non-client, and of a PE that floods it.

use serde_json::json;

use crate::common::*;
use crate::lab_pe::{LabPe, member, site, vrf, wait_eq};

const LEGACY: &str = "families = ['vpnv4', 'vpnv6']\norf = false\nsignal = 'legacy-translated'";

#[track_caller]
fn wait_asked(peer: &Peer, targets: &[u32]) {
    peer.wait_memberships(&targets.iter().map(|number| membership(rt(*number))).collect::<Vec<_>>());
}

#[test]
fn a_non_client_is_asked_for_exactly_what_the_clients_need() {
    let daemon = Config::new().pes(1..=4, "").pes(8..=9, "client = false").start();
    let reflector = [daemon.address()];
    let asked = Pe::new(9).rtc().connect(&daemon).wanting(&[rt(90)]);
    let _other_non_client = Pe::new(8).rtc().connect(&daemon).wanting(&[rt(80)]);

    let by_rtc = LabPe::start(1, &reflector, "", &(member(1, 1) + &member(1, 2)));
    wait_asked(&asked, &[1, 2]);
    let legacy = LabPe::start(2, &reflector, LEGACY, &(member(2, 2) + &member(2, 3)));
    wait_asked(&asked, &[1, 2, 3]);
    let spoke = LabPe::start(3, &reflector, "", &vrf(3, 4, "import = '65000:5'"));
    wait_asked(&asked, &[1, 2, 3, 5]);
    spoke.run("pull add vpn4 192.0.2.1");
    wait_asked(&asked, &[1, 2, 3, 4, 5]);

    // The non-client's answer reaches each kind of PE.
    let routes = [1, 3, 4].map(|vpn| vpn_route(9, vpn));
    asked.announce(&routes);
    wait_eq("the sites by RTC", [site(2, 2), site(9, 1)].into(), || by_rtc.sites());
    wait_eq("the sites of the legacy PE", [site(1, 2), site(9, 3)].into(), || legacy.sites());
    wait_eq("the sites of the spoke", [site(9, 4)].into(), || spoke.sites());

    let unfiltered = LabPe::start(4, &reflector, "signal = 'none'", "");
    asked.wait_memberships([&default_membership()]);
    drop(unfiltered);
    wait_asked(&asked, &[1, 2, 3, 4, 5]);

    spoke.run("pull remove vpn4 192.0.2.1");
    wait_asked(&asked, &[1, 2, 3, 5]);
    by_rtc.set_vrfs("");
    wait_asked(&asked, &[2, 3, 5]);
    drop(legacy);
    wait_asked(&asked, &[5]);
}

fn vpn_route(pe: u32, number: u32) -> Route {
    vpn(site(pe, number), "192.0.2.0/24").targets(&[rt(number)])
}

#[test]
fn a_bound_keeps_a_pe_that_takes_everything_from_drawing_in_the_whole_table() {
    let daemon = Config::new().pe(1, "route-targets = ['65000:6-7']").pe(9, "client = false").start();
    let asked = Pe::new(9).rtc().connect(&daemon).wanting(&[]);
    let _pe = LabPe::start(1, &[daemon.address()], "signal = 'none'", "");
    wait_asked(&asked, &[6, 7]);
}

#[test]
fn a_reflector_that_asks_its_clients_for_what_is_needed_is_sent_only_that() {
    let daemon = Config::new().pes(1..=2, "rtc-request = 'needed'").start();
    let exports = |vpn| vrf(1, vpn, "routes = '10.1.0.0/24'");
    let source = LabPe::start(1, &[daemon.address()], "", &(exports(1) + &exports(2) + &member(1, 3)));
    let sink = LabPe::start(2, &[daemon.address()], "", &member(2, 1));
    wait_eq("the memberships", vec![json!(["65000:1", "65000:3"])], || source.sessions("memberships"));
    wait_eq("the sites", [site(1, 1)].into(), || sink.sites());
    wait_eq("the routes sent", vec![json!(2)], || source.sessions("routes-sent"));
    drop(sink);
    wait_eq("the routes sent", vec![json!(1)], || source.sessions("routes-sent"));
}

#[test]
fn a_runaway_vrf_is_cut_off_at_its_pe_until_the_limit_is_lifted() {
    let daemon = Config::new().pe(1, "max-routes-per-rd = 50").pe(2, "").start();
    let vrfs = |count| vrf(1, 1, &format!("routes = {{ route = '10.1.0.0/24', count = {count} }}")) + &member(1, 2);
    let source = LabPe::start(1, &[daemon.address()], "", &vrfs(50));
    let sink = LabPe::start(2, &[daemon.address()], "", &(member(2, 1) + &member(2, 2)));
    let received = || sink.sessions("routes-received");
    wait_eq("the routes", vec![json!(51)], received);

    source.set_vrfs(&vrfs(500));
    let denial = json!({ "kind": "denied", "rd": "65000:100001", "reflector": daemon.address() });
    wait_eq("the alarms", vec![denial], || source.list("show alarms"));
    wait_eq("the sites", [site(1, 2)].into(), || sink.sites());

    source.set_vrfs(&vrfs(40));
    assert_eq!(source.sessions("routes-sent"), [1]);
    daemon.run(&["neighbor", "lift", "127.0.1.1", "65000:100001"]);
    wait_eq("the routes", vec![json!(41)], received);
    assert!(source.list("show alarms").is_empty());
    assert_eq!(source.sessions("established-transitions"), [1]);
}

#[test]
fn a_neighbour_that_ignored_the_rd_orf_is_asked_for_the_refused_routes_again() {
    let config = Config::new().pe(1, "max-routes-per-rd = 10");
    let daemon = config.start();
    let source = Pe::new(1).orf(VPNV4, &[66], 1).connect(&daemon);
    source.announce(&hosts(&vpn(1, "10.0.0.0/32").targets(&[rt(1)]), 0..20));
    let is_orf = |event: &Event| matches!(event, Event::Refresh(VPNV4, entries) if !entries.is_empty());
    source.wait("an RD-ORF", |heard| heard.events.iter().any(is_orf));
    source.take_events();
    daemon.reload(&config.pe(1, "max-routes-per-rd = 20"));
    source.wait_event(&Event::Refresh(VPNV4, Vec::new()));
}

/// Two reflectors that are each other's non-clients. The first has these further keys for the second.
fn two_reflectors(near: Config, far: Config, keys: &str) -> [Daemon; 2] {
    let far = far.set("router-id = '198.18.0.2'").neighbor("127.0.2.1", "client = false\npassive = true").start();
    let keys = format!("client = false\nport = {}\nlocal-address = '127.0.2.1'\n{keys}", far.port);
    [near.neighbor("127.0.0.1", &keys).start(), far]
}

#[test]
fn legacy_filters_and_pulls_draw_routes_from_a_pe_behind_another_reflector() {
    let near = Config::new().pe(1, "legacy-rtc = 'always'").pe(2, "");
    let [near, far] = two_reflectors(near, Config::new().pe(3, "rtc-request = 'needed'"), "");
    let exports: String = (1..=3).map(|vpn| vrf(3, vpn, "routes = ['10.3.0.0/24', '10.4.0.0/24']")).collect();
    let source = LabPe::start(3, &[far.address()], "", &exports);
    let wait_sent = |count: u32| wait_eq("the routes sent", vec![json!(count)], || source.sessions("routes-sent"));

    let legacy = LabPe::start(1, &[near.address()], LEGACY, &member(1, 1));
    wait_eq("the sites of the legacy PE", [site(3, 1)].into(), || legacy.sites());
    wait_sent(2);

    let spoke = LabPe::start(2, &[near.address()], "", &vrf(2, 2, "import = '65000:9'\npulls = '10.4.0.1'"));
    let pulled = || spoke.list("show routes").iter().map(|it| json!([it["route"], it["route-targets"]])).collect();
    wait_eq("the pulled routes", vec![json!(["10.4.0.0/24", ["65000:2", "65000:9"]])], pulled);
    wait_sent(4);

    spoke.run("pull remove vpn2 10.4.0.1");
    legacy.set_vrfs("");
    wait_sent(0);
}

#[test]
fn one_reflector_cuts_a_runaway_rd_off_at_another() {
    let [near, far] = two_reflectors(Config::new().pe(1, ""), Config::new().pes(2..=3, ""), "max-routes-per-rd = 50");
    let vrfs = |count| vrf(3, 1, &format!("routes = {{ route = '10.3.0.0/24', count = {count} }}")) + &member(3, 2);
    let source = LabPe::start(3, &[far.address()], "", &vrfs(50));
    let sink =
        |number, at: &Daemon| LabPe::start(number, &[at.address()], "", &(member(number, 1) + &member(number, 2)));
    let (beyond, beside) = (sink(1, &near), sink(2, &far));
    wait_eq("the routes beyond the limit", vec![json!(53)], || beyond.sessions("routes-received"));

    source.set_vrfs(&vrfs(500));
    wait_eq("the sites beyond the limit", [site(2, 1), site(2, 2), site(3, 2)].into(), || beyond.sites());
    wait_eq("the routes beside the source", vec![json!(503)], || beside.sessions("routes-received"));

    source.set_vrfs(&vrfs(40));
    wait_eq("the routes beside the source", vec![json!(43)], || beside.sessions("routes-received"));
    near.run(&["neighbor", "lift", "127.0.0.1", "65000:300001"]);
    wait_eq("the routes beyond the limit", vec![json!(43)], || beyond.sessions("routes-received"));
}
