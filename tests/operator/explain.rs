//! What `vpnrr explain` says for each way in which a route is sent or held back.

use serde_json::json;

use crate::scene::*;

/// Waits for the reason given for the best path, and checks its words.
#[track_caller]
fn assert_reason(daemon: &Daemon, number: u32, route: &str, reason: &str, words: &str) {
    let command = format!("explain --neighbor {} {route}", address(number));
    daemon.wait_value(&command, "/paths/0/reason", reason);
    let text = daemon.text(&command);
    assert!(text.contains(words), "{text}");
}

#[test]
fn it_says_which_path_won_and_at_which_step() {
    let daemon = Config::new().pes(1..=4, "").start();
    let peers = [1, 2, 3, 4].map(|number| Pe::new(number).connect(&daemon));
    let route = vpn(1, "10.1.0.0/24").targets(&[rt(1)]);
    peers[0].announce([&route.clone().local_pref(50)]);
    peers[1].announce([&route.clone().med(20)]);
    peers[2].announce([&route.med(10)]);
    daemon.wait_paths(3);
    settle(&peers.each_ref());
    let command = "explain --neighbor 127.0.1.4 65000:1 10.1.0.0/24";
    let paths = daemon.value(command)["paths"].as_array().unwrap().clone();
    let brief: Vec<_> =
        paths.iter().map(|path| json!([path["path"]["neighbor"], path["step"], path["reason"]])).collect();
    let expected = json!([
        ["127.0.1.3", "med", "unfiltered"],
        ["127.0.1.2", "med", "outranked"],
        ["127.0.1.1", "local-pref", "outranked"]
    ]);
    assert_eq!(json!(brief), expected);
    let text = daemon.text(command);
    assert_line(&text, "127.0.1.4 is sent 65000:1 10.1.0.0/24");
    assert_line(&text, "Lost at the step: the highest LOCAL_PREF");
    assert_reason(&daemon, 3, "65000:1 10.1.0.0/24", "own-route", "127.0.1.3 is not sent");
}

#[test]
fn it_names_the_membership_legacy_route_or_bound() {
    let daemon = Config::new().pes(1..=3, "").pe(4, "route-targets = ['65000:2']").start();
    let [a, legacy, _bounded] = [1, 3, 4].map(|number| Pe::new(number).connect(&daemon));
    let b = Pe::new(2).rtc().connect(&daemon).wanting(&[rt(2)]);
    a.announce([&vpn(1, "10.1.0.0/24").targets(&[rt(1)])]);
    let route = "65000:1 10.1.0.0/24";
    assert_reason(&daemon, 2, route, "not-asked", "no membership of the neighbour asks for it under 65000:1");
    b.announce([&membership_prefix(ASN, rt(0), 88)]);
    assert_reason(&daemon, 2, route, "membership", "membership 65000:0/56");
    b.announce([&default_membership()]);
    assert_reason(&daemon, 2, route, "default-membership", "default membership");
    legacy.announce([&route_filter(&[rt(5)])]);
    assert_reason(&daemon, 3, route, "not-asked", "no route-filter route");
    legacy.announce([&route_filter(&[rt(1)])]);
    assert_reason(&daemon, 3, route, "legacy-route", "route-filter route 65000:999 198.51.100.3/32 asks for 65000:1");
    assert_reason(&daemon, 1, "65000:999 198.51.100.3", "route-filter", "never reflected");
    assert_reason(&daemon, 4, route, "bound", "route-targets");
}

#[test]
fn it_names_the_orf_entry_and_a_family_that_waits_for_one() {
    let daemon = Config::new().pe(1, "").pe(2, "cp-orf-match = 'longest'").start();
    let a = Pe::new(1).connect(&daemon);
    let b = Pe::new(2).orf(VPNV4, &[PREFIX_ORF, COVERING_ORF, RD_ORF], 2).connect(&daemon);
    a.announce([&vpn(1, "10.1.0.0/24").targets(&[rt(1)]), &vpn(2, "10.0.0.0/8").targets(&[rt(1)])]);
    let route = "65000:1 10.1.0.0/24";
    assert_reason(&daemon, 2, route, "family-held", "vpnv4");
    b.send(&orf(VPNV4, IMMEDIATE, COVERING_ORF, &covering_entry(7, rt(1), rt(9), "10.1.0.1")));
    assert_reason(&daemon, 2, route, "covering-orf", "seq 7 cover 10.1.0.1 length 1-32 in 65000:1 import 65000:9");
    assert_reason(&daemon, 2, "65000:2 10.0.0.0/8", "not-longest", "seq 7");
    let sent = &daemon.rows("show routes --sent-to 127.0.1.2")[0]["attributes"];
    assert_eq!(
        json!([sent["route-targets"], sent["extended-communities"]]),
        json!([["65000:1", "65000:9"], ["cp-orf"]])
    );
    b.send(&orf(VPNV4, IMMEDIATE, PREFIX_ORF, &prefix_entry(false, 5, "10.1.0.0/16", 24)));
    assert_reason(&daemon, 2, route, "prefix-orf", "seq 5 deny 10.1.0.0/16 le 24");
    assert_reason(&daemon, 2, "65000:2 10.0.0.0/8", "prefix-orf", "no entry");
    b.send(&orf(VPNV4, IMMEDIATE, RD_ORF, &rd_entry(3, 1)));
    assert_reason(&daemon, 2, route, "rd-orf", "seq 3 deny RD 65000:1");
}

#[test]
fn it_names_the_rule_of_reflection_or_what_the_session_lacks() {
    let daemon = Config::new().pes(1..=2, "client = false").pe(3, "asn = 65003").pes(4..=5, "").start();
    let [a, _b] = [1, 2].map(|number| Pe::new(number).connect(&daemon));
    let _external = Pe::new(3).asn(65003).connect(&daemon);
    let _old = Pe::new(4).families(&[VPNV4]).without(capability::EXTENDED_NEXT_HOP).connect(&daemon);
    a.announce([
        &vpn(1, "10.1.0.0/24").communities(&[NO_EXPORT]),
        &vpn(1, "10.2.0.0/24").communities(&[NO_ADVERTISE]),
        &vpn(1, "10.3.0.0/24").next_hop(&[vec![0; 8], octets("2001:db8::1")].concat()),
        &vpn(1, "10.4.0.0/24").communities(&[0xffff_0006]),
        &vpn(1, "2001:db8::/32"),
    ]);
    for (number, route, reason, words) in [
        (2, "10.1.0.0/24", "between-non-clients", "non-client"),
        (3, "10.1.0.0/24", "no-export", "NO_EXPORT"),
        (4, "10.2.0.0/24", "no-advertise", "NO_ADVERTISE"),
        (4, "10.3.0.0/24", "ipv6-next-hop", "RFC 8950"),
        (4, "10.4.0.0/24", "long-lived-stale", "LLGR_STALE"),
        (4, "2001:db8::/32", "family-not-negotiated", "vpnv6"),
        (5, "10.1.0.0/24", "no-session", "ACTIVE"),
    ] {
        assert_reason(&daemon, number, &format!("65000:1 {route}"), reason, words);
    }
}

#[test]
fn an_evpn_route_is_named_by_its_mac_or_as_listings_print_it() {
    let daemon = Config::new().pes(1..=2, "").start();
    let [a, _b] = [1, 2].map(|number| Pe::new(number).connect(&daemon));
    a.announce([
        &mac_route(1, MAC, &[]),
        &mac_route(1, MAC, &[10, 0, 0, 1]),
        &evpn(3, 1, &hex("00000000 20 c0000201")),
    ]);
    daemon.wait_paths(3);
    let paths = |name: &str| daemon.value(&format!("explain -n 127.0.1.2 65000:1 {name}"))["paths"].clone();
    assert_eq!(paths("02-00-00-00-00-01").as_array().unwrap().len(), 2);
    let rows = daemon.rows("show routes");
    assert_eq!(rows.len(), 3);
    for row in rows {
        let paths = paths(&row["route"].as_str().unwrap().to_uppercase());
        assert_eq!((paths.as_array().unwrap().len(), &paths[0]["path"]), (1, &row));
    }
}

#[test]
fn a_route_that_is_not_there_comes_with_the_limit_that_may_have_refused_it() {
    let daemon = Config::new().pe(1, "max-routes-per-rd = 2").pe(2, "").start();
    let a = Pe::new(1).connect(&daemon);
    a.announce(&hosts(&vpn(1, "0.0.0.0/0"), 1..=3));
    daemon.wait_value("show alarms", "/0/rd", "65000:1");
    let text = daemon.text("explain --neighbor 127.0.1.2 65000:1 10.0.0.3");
    assert!(
        ["is not sent", "no such route", "127.0.1.1", "max-routes-per-rd"].iter().all(|w| text.contains(w)),
        "{text}"
    );
    assert!(!daemon.text("explain --neighbor 127.0.1.2 65000:2 10.0.0.3").contains("max-routes-per-rd"));
    daemon.refuses("explain --neighbor 127.0.1.9 65000:1 10.0.0.3", 1, "127.0.1.9 is not a neighbour");
    daemon.refuses("explain --neighbor 127.0.1.2 65000:1 blue", 2, "write a prefix, a MAC address");
}

#[test]
fn a_limit_that_only_warns_is_no_suspect() {
    for (action, is_suspect) in [("warn", false), ("refuse", true)] {
        let daemon = Config::new().pe(1, &format!("max-routes = 2\nmax-routes-action = '{action}'")).start();
        let a = Pe::new(1).connect(&daemon);
        a.announce(&hosts(&vpn(1, "0.0.0.0/0"), 1..=3));
        daemon.wait_value("show alarms", "/0/kind", "routes");
        assert_eq!(daemon.text("explain -n 127.0.1.1 65000:1 10.9.9.9").contains("max-routes"), is_suspect);
    }
}

#[test]
fn a_route_too_big_for_the_neighbour_is_explained_and_an_alarm() {
    let daemon = Config::new().pes(1..=2, "").start();
    let (a, _b) = (Pe::new(1).offer(capability::EXTENDED_MESSAGES, &[]).connect(&daemon), Pe::new(2).connect(&daemon));
    a.announce([&vpn(1, "10.0.0.0/8").with(OPTIONAL_TRANSITIVE | PARTIAL, 240, &[0; 5000])]);
    assert_reason(&daemon, 2, "65000:1 10.0.0.0/8", "too-big", "largest message");
    daemon.wait_value("show alarms 127.0.1.2", "/0/kind", "too-big");
}

#[test]
fn a_mac_in_very_many_routes_is_explained_in_part() {
    let daemon = Config::new().pe(1, "").start();
    let a = Pe::new(1).connect(&daemon);
    a.announce(&(0..150).map(|host| mac_route(1, MAC, &[10, 0, 0, host])).collect::<Vec<_>>());
    daemon.wait_paths(150);
    let explanation = daemon.value("explain -n 127.0.1.1 65000:1 02:00:00:00:00:01");
    assert_eq!(explanation["paths"].as_array().unwrap().len(), 100);
    assert!(explanation["notes"][0].as_str().unwrap().starts_with("Only 100"));
}

#[test]
fn the_route_that_is_sent_is_found_among_very_many_that_are_not() {
    let daemon = Config::new().pes(1..=2, "").start();
    let (a, b) = (Pe::new(1).connect(&daemon), Pe::new(2).rtc().connect(&daemon));
    a.announce(&(1..=400).map(|number| vpn(number, "10.1.0.0/24").targets(&[rt(number)])).collect::<Vec<_>>());
    a.announce([&vpn(401, "10.0.0.0/8").targets(&[rt(401)])]);
    daemon.wait_paths(401);
    for (wanted, name) in [(400, "10.1.0.0/24"), (401, "10.1.0.5")] {
        b.announce([&membership(rt(wanted))]);
        daemon.wait_value(&format!("explain -n 127.0.1.2 {name}"), "/sent", true);
        b.withdraw([&membership(rt(wanted))]);
        daemon.wait_value(&format!("explain -n 127.0.1.2 {name}"), "/sent", false);
    }
}
