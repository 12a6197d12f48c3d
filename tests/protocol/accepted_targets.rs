//! `accept-route-targets`, ranges with a star, and the warnings about both.

use std::fs;
use std::process::Command;

use crate::scene::attribute::*;
use crate::scene::*;

const THEIR_AS: u32 = 64500;
const SEGMENT: Rt = [6, 2, 0, 1, 2, 3, 4, 5];

fn outsider(accepted: &str) -> Config {
    config(&format!("asn = {THEIR_AS}\naccept-route-targets = {accepted}"))
}

fn theirs(number: u8, targets: &[Rt]) -> Route {
    route(number, targets).through(&[THEIR_AS]).without(LOCAL_PREF)
}

#[test]
fn other_targets_are_removed_and_a_route_with_none_left_is_refused() {
    let config = outsider("'65000:1'");
    let daemon = config.start();
    let (a, b) = (Pe::new(1).connect(&daemon), Pe::new(2).asn(THEIR_AS).connect(&daemon));
    let (colour, ipv6_target) = ([3, 11, 0, 0, 0, 0, 0, 7], [&[0, 2][..], &[1; 18]].concat());
    let p = theirs(1, &[Y, colour, X, SEGMENT]).with(OPTIONAL_TRANSITIVE, 25, &ipv6_target);
    b.announce([&p, &theirs(2, &[Y]), &theirs(3, &[X]).without(EXTENDED_COMMUNITIES)]);
    expect(&b, &a, [&p], []);
    assert_eq!(a.wait_route(&p), theirs(1, &[colour, X]).local_pref(100));
    b.announce([&theirs(1, &[Y])]);
    expect(&b, &a, [], [&p]);
    wait_shown(&daemon, 2, "/ignored/routes-not-accepted", 3);
    daemon.wait_log(&["127.0.1.2", "accept-route-targets"]);

    daemon.reload(&config.pe(2, &format!("asn = {THEIR_AS}\naccept-route-targets = '65000:1-2'")));
    b.wait("a request for its routes", |heard| heard.events.contains(&Event::Refresh(VPNV4, Vec::new())));
    deliver(&b, &a, [&theirs(1, &[Y])]);
}

#[test]
fn the_neighbour_is_asked_for_no_other_targets() {
    let daemon = outsider("'65000:1-2'").start();
    let (a, b) = (Pe::new(1).rtc().connect(&daemon), Pe::new(2).asn(THEIR_AS).rtc().connect(&daemon));
    a.join(&[Z, X]);
    b.wait_memberships([&membership(X)]);
    for wide in [membership_prefix(ASN, X, 64), default_membership()] {
        a.announce([&wide]);
        b.wait_memberships([&membership(X), &membership(Y)]);
        a.withdraw([&wide]);
        b.wait_memberships([&membership(X)]);
    }
}

#[test]
fn only_what_is_accepted_and_in_the_reflectors_share_is_asked_for() {
    let daemon = config("accept-route-targets = '65000:2-9'").set("route-targets = '65000:1-3'").start();
    Pe::new(2).rtc().connect(&daemon).wait_memberships([&membership(Y), &membership(Z)]);
}

#[test]
fn a_star_stands_for_every_segment_or_every_administrator() {
    let config = config("");
    let bound = |list: &str| config.clone().pe(2, &format!("route-targets = {list}"));
    let daemon = bound("['es-import:*', '*:10100']").start();
    let (a, b) = (Pe::new(1).connect(&daemon), Pe::new(2).connect(&daemon));
    let targets = ["0002fde800002774", "0102c00002012774", "0202000100002774", "0002fde800002775", "0002fde800012774"];
    let routes: Vec<_> = (1..).zip(targets).map(|(number, rt)| route(number, &[hex(rt).try_into().unwrap()])).collect();
    let segment = evpn(4, 1, &hex("00112233445566778899 20c0000201")).targets(&[SEGMENT]);
    a.announce(routes.iter().chain([&segment]));
    expect(&a, &b, routes[..3].iter().chain([&segment]), []);
    daemon.reload(&bound("['es-import:*', '*:10101-10199']"));
    expect(&a, &b, [&routes[3]], &routes[..3]);
}

#[test]
fn a_share_of_any_administrator_is_asked_for_by_the_default() {
    let daemon = config("").set("route-targets = '*:1'").start();
    let (a, b) = (Pe::new(1).rtc().connect(&daemon).wanting(&[]), Pe::new(2).connect(&daemon));
    a.wait_memberships([&default_membership()]);
    a.announce([&route(1, &[X]), &route(2, &[Y])]);
    expect(&a, &b, [&route(1, &[X])], []);
}

#[test]
fn check_warns_of_an_open_border_and_of_barred_segments() {
    let file = tempfile::NamedTempFile::new().unwrap();
    for (keys, warning) in [
        ("asn = 64500", Some("127.0.1.2: an eBGP neighbour can put routes into any VPN")),
        ("asn = 64500\naccept-route-targets = 'all'", None),
        ("route-targets = '65000:*'", Some("127.0.1.2: route-targets has no ES-Import RT")),
        ("accept-route-targets = '65000:*'", Some("127.0.1.2: accept-route-targets has no ES-Import RT")),
        ("route-targets = ['65000:*', 'es-import:*']", None),
        ("route-targets = '65000:*'\nfamilies = 'vpnv4'", None),
        ("route-targets = []", None),
        ("[[neighbor]]\naddress = 'fe80::2'", Some("fe80::2: a link-local address without a zone")),
    ] {
        fs::write(&file, config(keys).text()).unwrap();
        let output =
            Command::new(env!("CARGO_BIN_EXE_vpnrr")).args(["check", "--config"]).arg(file.path()).output().unwrap();
        let said = String::from_utf8(output.stderr).unwrap();
        assert!(output.status.success() && said.lines().count() == warning.iter().count(), "{keys}: {said}");
        assert!(said.contains(warning.unwrap_or_default()), "{keys}: {said}");
    }
}

#[test]
fn a_narrower_list_holds_at_once_for_the_routes_of_a_neighbour_that_is_down() {
    let config = outsider("'65000:1-2'").set("startup-wait = 0");
    let daemon = config.start();
    let (a, b) = (Pe::new(1).connect(&daemon), Pe::new(2).asn(THEIR_AS).graceful_restart(0, 120).connect(&daemon));
    let [kept, mixed, barred] = [theirs(1, &[X]), theirs(2, &[X, Y]), theirs(3, &[Y])];
    deliver(&b, &a, [&kept, &mixed, &barred]);
    lose(&daemon, 2, b);
    daemon.reload(&config.pe(2, &format!("asn = {THEIR_AS}\naccept-route-targets = '65000:1'")));
    expect(&a, &a, [&mixed], [&barred]);
    assert_eq!(a.wait_route(&mixed).get_targets(), [X]);
    assert_eq!(daemon.json(&["show", "routes", "--prefix", "10.2.0.0/16"])[0]["stale"], true);
}

#[test]
fn a_redirect_to_another_vpn_is_removed() {
    let flowspec = Family(1, 134);
    let keys = "families = ['vpnv4', 'vpn-flowspec4']";
    let daemon = config(&format!("{keys}\naccept-route-targets = '65000:1'")).pe(1, keys).start();
    let [a, b] = [1, 2].map(|number| Pe::new(number).families(&[VPNV4, flowspec]).connect(&daemon));
    let [own, other] = [1, 2].map(|number| [0x80, 8, 0xfd, 0xe8, 0, 0, 0, number]);
    let flow = Route::new(flowspec, hex("0d 0000fde800000001 0118c00002"), Vec::new());
    b.announce([&flow.clone().targets(&[X, other, own])]);
    assert_eq!(a.wait_route(&flow).get(EXTENDED_COMMUNITIES), Some(&[X, own].concat()[..]));
}
