//! A bad NLRI costs that route alone, and NLRI that cannot be told apart cost their family.

use crate::orf::{ADD, COVERING};
use crate::scene::*;

#[test]
fn a_malformed_route_between_two_sound_ones_is_dropped_alone() {
    let (daemon, a, b) = plain_scene();
    let families: [fn(u8) -> Route; 3] = [
        |number| route(number, &[X]),
        |number| vpn(number.into(), "2001:db8::/32").targets(&[X]),
        |number| mac_route(number.into(), [2; 6], &[]).targets(&[X]),
    ];
    let cases = [
        (0, "79 000641 0000fde800000001 0a00000000"),
        (0, "50 000641 0000fde8000000"),
        (0, "00"),
        (1, "d9 000641 0000fde800000001 20010db800000000000000000000000000"),
        (2, "06 17 0000fde800000001 00000000 00 20e8000001 20c0000201"),
        (2, "02 02 0000"),
        (2, "0b 00"),
    ];
    for (number, (family, bad)) in (1..).zip(cases) {
        let (p, q) = (families[family](2 * number), families[family](2 * number + 1));
        let nlri = [&p.nlri[..], &hex(bad), &q.nlri].concat();
        a.send(&update(&reach(&p, &nlri)));
        expect(&a, &b, [&p, &q], []);
        a.send(&update(&unreach(p.family, &nlri)));
        expect(&a, &b, [], [&p, &q]);
    }
    wait_shown(&daemon, 1, "/bad-updates/treat-as-withdraw", 2 * cases.len());
    daemon.wait_log(&["127.0.1.1", "an NLRI is malformed"]);
}

#[test]
fn a_route_that_lacks_its_flags_withdraws_its_earlier_version_and_leaves_other_families() {
    let (_daemon, a, b) = plain_scene();
    let fields = hex("00000000 00 20e8000001 20c0000201 02");
    let (whole, cut) = (evpn(6, 1, &fields).targets(&[X]), evpn(6, 1, &fields[..fields.len() - 1]).targets(&[X]));
    deliver(&a, &b, [&route(1, &[X]), &whole]);
    a.announce([&cut]);
    expect(&a, &b, [], [&whole]);
}

#[test]
fn a_membership_of_an_impossible_length_leaves_the_others() {
    let (daemon, a, b) = rtc_scene(&[]);
    let p = route(1, &[Y]);
    a.announce([&p]);
    b.announce([&membership_prefix(ASN, X, 24), &membership(Y)]);
    expect(&a, &b, [&p], []);
    b.send(&update(&reach(&membership(X), &membership(X).nlri[..5])));
    wait_shown(&daemon, 2, "/alarms", 1);
    expect_nothing(&a, &b);
    b.leave(&[Y]);
    expect(&a, &b, [], [&p]);
}

#[test]
fn routes_that_cannot_be_told_apart_disable_their_family_until_it_is_asked_for_again() {
    let (daemon, a, b) = plain_scene();
    let (p, mac) = (route(1, &[X]), mac_route(1, [2; 6], &[]).targets(&[X]));
    deliver(&a, &b, [&p]);
    let cases = [reach(&mac, &hex("02 21 0000")), unreach(EVPN, &mac.nlri[..12]), hex("800e06 001946 20 0000")];
    for (count, case) in (1..).zip(&cases) {
        deliver(&a, &b, [&mac]);
        a.send(&update(case));
        expect(&a, &b, [], [&mac]);
        a.announce([&mac]);
        expect_nothing(&a, &b);
        wait_shown(&daemon, 1, "/bad-updates/family-disable", count);
        assert_eq!(daemon.json(&["show", "alarms"])[0]["family"], "evpn");
        daemon.run(&["neighbor", "refresh", "127.0.1.1", "in"]);
    }
    wait_shown(&daemon, 1, "/established-transitions", 1);
}

#[test]
fn the_route_types_of_rfc_9572_are_reflected_and_named() {
    let (daemon, a, b) = plain_scene();
    let selective = evpn(10, 1, &hex("00000005 200a000001 20e8000001 20c0000201"));
    let leaf = |originator: &str| {
        let fields = [selective.nlri.clone(), hex(originator)].concat();
        Route { nlri: [vec![11, fields.len() as u8], fields].concat(), ..selective.clone() }
    };
    let routes =
        [evpn(9, 1, &hex("00000005 0009fde800000000")), leaf("20c0000202"), leaf("20c0000203"), selective.clone()];
    let routes = routes.map(|route| route.targets(&[X]));
    deliver(&a, &b, &routes);
    for route in &routes {
        assert_eq!(b.wait_route(route), reflected(route, 1));
    }
    let name =
        "leaf,originator=192.0.2.2,for=selective-pmsi,tag=5,source=10.0.0.1,group=232.0.0.1,originator=192.0.2.1";
    assert_eq!(daemon.json(&["explain", "--neighbor", "127.0.1.2", "65000:1", name])["sent"], true);
    a.withdraw(&routes[..2]);
    expect(&a, &b, [], &routes[..2]);
}

#[test]
fn whatever_is_dropped_is_counted_and_logged_once() {
    let daemon = config("").set("route-targets = '65000:1'").pe(1, "families = ['vpnv4', 'evpn']").start();
    let a = Pe::new(1).connect(&daemon);
    for (counter, route) in [
        ("routes-of-unknown-type", evpn(12, 1, &[0; 4]).targets(&[X])),
        ("messages-of-other-families", vpn(1, "2001:db8::/32").targets(&[X])),
        ("looped-updates", route(1, &[X]).cluster_list(&[ROUTER_ID])),
        ("updates-outside-share", route(1, &[Y])),
    ] {
        a.send(&pack(&[&route], true, &[]).repeat(2));
        wait_shown(&daemon, 1, &format!("/ignored/{counter}"), 2);
        daemon.wait_log(&["127.0.1.1", counter]);
        assert_eq!(daemon.log_lines(&[counter]).len(), 1);
    }
}

#[test]
fn a_mac_route_of_length_zero_goes_only_to_those_who_pull_it() {
    let (daemon, a, b) = plain_scene();
    let c = Pe::new(3).rtc().orf(EVPN, &[COVERING], 2).connect(&daemon).wanting(&[X]);
    let default = evpn(2, 1, &[&[0; 22][..], &[0, 0, 100]].concat()).targets(&[X]);
    let [before, after] = [1, 2].map(|host| mac_route(1, [host; 6], &[]).targets(&[X]));
    a.announce([&before, &default, &after]);
    expect(&a, &b, [&before, &after], []);
    expect(&a, &c, [&before, &after], []);
    c.send(&orf(EVPN, 1, COVERING, &[&[ADD, 0, 0, 0, 1, 0, 0][..], &X, &Z, &[2], &[0; 6]].concat()));
    expect(&a, &c, [&default], []);
    expect_nothing(&a, &b);
    let explained = daemon.json(&["explain", "--neighbor", "127.0.1.2", "65000:1", "mac-ip,tag=0"]);
    assert_eq!(explained["paths"][0]["reason"], "not-pulled");
}

#[test]
fn newer_evpn_types_share_no_update_with_others() {
    let (_daemon, a, b) = plain_scene();
    let selective = evpn(6, 1, &hex("00000000 00 20e8000001 20c0000201 02"));
    let routes = [mac_route(1, [1; 6], &[]), selective, mac_route(1, [2; 6], &[])].map(|route| route.targets(&[X]));
    let has = |message: &[u8], route: &Route| message.windows(route.nlri.len()).any(|octets| octets == route.nlri);
    deliver(&a, &b, &routes);
    a.withdraw(&routes);
    expect(&a, &b, [], &routes);
    let carried = |message: &Vec<u8>| routes.each_ref().map(|route| has(message, route));
    let packed: Vec<_> = b.heard(|heard| heard.messages.iter().map(carried).filter(|it| it.contains(&true)).collect());
    assert_eq!(packed, [[true, false, true], [false, true, false]].repeat(2));
}

#[test]
fn a_membership_of_what_is_no_rt_goes_no_further() {
    let daemon = config("client = false").start();
    let [a, b] = [1, 2].map(|number| Pe::new(number).rtc().connect(&daemon));
    a.join(&[[6, 11, 0, 0, 0, 0, 0, 1], X]);
    b.wait_memberships([&membership(X)]);
}
