//! What every family has, tried on one route of each.

use crate::common::families::*;
use crate::scene::attribute::*;
use crate::scene::*;

pub fn scene_of_all(keys: &str, first: Pe, second: Pe) -> (Daemon, Peer, Peer) {
    let daemon = Config::new().set("startup-wait = 0").pes(1..=4, &format!("{}\n{keys}", every_family())).start();
    let (a, b) = (first.connect(&daemon), second.connect(&daemon));
    (daemon, a, b)
}

fn routes() -> Vec<Route> {
    samples().into_iter().map(|sample| sample.route).collect()
}

fn families() -> Vec<Family> {
    routes().iter().map(|route| route.family).collect()
}

#[test]
fn a_route_of_each_family_is_reflected_as_it_came_and_withdrawn() {
    let (daemon, a, b) = scene_of_all("", polyglot(1), polyglot(2));
    b.wait_end_of_rib(&families());
    let routes = routes();
    deliver(&a, &b, &routes);
    let late = polyglot(3).connect(&daemon);
    late.wait_end_of_rib(&families());
    for route in &routes {
        for peer in [&b, &late] {
            assert_eq!(peer.heard(|heard| heard.paths(route)), [reflected(route, 1)]);
        }
    }
    a.withdraw(&routes);
    expect(&a, &b, [], &routes);
    assert_eq!(daemon.json(&["show", "routes", "--count"])["paths"], 0);
}

#[test]
fn by_default_no_further_family_is_offered_or_taken() {
    let (daemon, a, b) = scene("", polyglot(2));
    assert_eq!(b.open().families(), [VPNV4, VPNV6, EVPN, RTC]);
    b.announce(&routes());
    expect_nothing(&b, &a);
    wait_shown(&daemon, 2, "/ignored/messages-of-other-families", routes().len());
}

#[test]
fn each_family_is_shown_counted_and_explained() {
    let (daemon, a, b) = scene_of_all("", polyglot(1), polyglot(2));
    deliver(&a, &b, &routes());
    for Sample { family, name, has_rd, .. } in samples() {
        let listed = daemon.json(&["show", "routes", "--family", family]);
        assert_eq!((&listed[0]["route"], listed[0]["rd"].as_str()), (&name.into(), has_rd.then_some("65000:1")));
        let rd = has_rd.then_some("65000:1");
        let command: Vec<_> =
            ["explain", "-n", "127.0.1.2", "--family", family].into_iter().chain(rd).chain([name]).collect();
        let explained = daemon.json(&command);
        assert_eq!((&explained["sent"], &explained["paths"][0]["path"]["family"]), (&true.into(), &family.into()));
        assert_eq!(daemon.json(&["show", "summary"])["routes-by-family"][family], 1);
        assert_eq!(shown(&daemon, 2)["families"][family]["sent"], 1);
    }
    let found = daemon.json(&["show", "routes", "--covering", "232.1.1.1"]);
    assert_eq!((found.as_array().unwrap().len(), &found[0]["family"]), (1, &"mvpnv4".into()));
    let with_rd = samples().iter().filter(|sample| sample.has_rd).count();
    let rds = daemon.json(&["show", "rds"]);
    assert_eq!((rds.as_array().unwrap().len(), &rds[0]["paths"]), (1, &with_rd.into()));
}

#[test]
fn memberships_and_bounds_select_only_in_the_families_of_vpns() {
    let of_kind = |is_selected| -> Vec<_> {
        samples().into_iter().filter(|it| it.is_selected_by_target == is_selected).map(|it| it.route).collect()
    };
    let (selected, others) = (of_kind(true), of_kind(false));
    let config =
        Config::new().pes(1..=3, &every_family()).pe(3, &format!("{}\nroute-targets = '65000:1'", every_family()));
    let daemon = config.start();
    let [a, b, bounded] = [polyglot(1), polyglot(2).rtc(), polyglot(3)].map(|pe| pe.connect(&daemon));
    // Only the families that memberships select wait for them.
    b.wait_end_of_rib(&others.iter().map(|route| route.family).collect::<Vec<_>>());
    assert!(!b.heard(|heard| heard.ends_of_rib.contains(&VPLS)));
    let b = b.wanting(&[]);
    a.announce(&routes());
    expect(&a, &b, &others, []);
    expect(&a, &bounded, &others, []);
    b.join(&[SAMPLE_TARGET]);
    expect(&a, &b, &selected, []);
    b.leave(&[SAMPLE_TARGET]);
    expect(&a, &b, [], &selected);
}

#[test]
fn a_share_keeps_the_other_families_whole_and_can_name_the_rts_of_mvpn_and_transport_classes() {
    let mut config = Config::new().set("route-targets = '65000:1'").pes(1..=2, &every_family());
    let daemon = config.start();
    daemon.wait_log(&["C-multicast", "address:*"]);
    daemon.wait_log(&["transport-target:*"]);
    let [a, b] = [1, 2].map(|number| polyglot(number).rtc().connect(&daemon));
    b.announce([&default_membership()]);
    let (a, b) = (a.wanting(&[]), b.wanting(&[]));
    let gold = routes().pop().unwrap().targets(&[[0x0a, 2, 0, 0, 0, 0, 0, 100]]);
    let all: Vec<_> = routes().into_iter().filter(|it| it.family != Family(2, 76)).chain([gold]).collect();
    let is_kept = |route: &&Route| samples().iter().any(|it| it.route == **route && !it.is_selected_by_target);
    a.announce(&all);
    expect(&a, &b, all.iter().filter(is_kept), []);
    config = config.set("route-targets = ['65000:1', 'address:*', 'transport-target:*']");
    daemon.reload(&config);
    a.wait_memberships(&[
        membership(X),
        membership_prefix(ASN, [1, 2, 0, 0, 0, 0, 0, 0], 48),
        membership_prefix(ASN, [10, 2, 0, 0, 0, 0, 0, 0], 48),
    ]);
    a.wait_event(&Event::Refresh(MVPN4, Vec::new()));
    a.announce(&all);
    expect(&a, &b, all.iter().filter(|route| !is_kept(route)), []);
    assert_eq!(daemon.json(&["show", "routes", "--rt", "transport-target:0:100"])[0]["family"], "ct6");
}

#[test]
fn an_mvpn_route_with_an_ipv6_specific_rt_needs_no_membership() {
    let (_daemon, a, b) = scene_of_all("", polyglot(1), polyglot(2).rtc());
    let (b, join) = (b.wanting(&[]), routes().into_iter().find(|route| route.family == MVPN4).unwrap());
    let target = [&[0, 2][..], &octets("2001:db8::9"), &[0, 1]].concat();
    deliver(&a, &b, [&join.clone().without(EXTENDED_COMMUNITIES).with(OPTIONAL_TRANSITIVE, 25, &target)]);
    a.announce([&join]);
    expect(&a, &b, [], [&join]);
}

#[test]
fn each_family_has_add_path_and_refresh() {
    let (_daemon, a, b) = scene_of_all("add-path = 'all'", polyglot(1).add_path(), polyglot(2).add_path());
    let twice: Vec<_> = routes().into_iter().flat_map(|it| [it.clone().path_id(7), it.path_id(8).med(1)]).collect();
    deliver(&a, &b, &twice);
    b.send(&families().into_iter().flat_map(|family| refresh(family, 0)).collect::<Vec<_>>());
    expect(&a, &b, &twice, []);
    a.withdraw(twice.iter().step_by(2));
    b.wait_table(&routes());
    assert!(b.routes().iter().all(|route| route.get(MED).is_some()));
}

#[test]
fn each_family_outlasts_a_graceful_restart_until_its_own_end_of_rib() {
    let restarting = || polyglot(1).graceful_restart(0, 120);
    let (daemon, a, b) = scene_of_all("", restarting(), polyglot(2));
    let routes = routes();
    deliver(&a, &b, &routes);
    lose(&daemon, 1, a);
    let a = restarting().connect(&daemon);
    expect_nothing(&a, &b);
    for route in &routes {
        a.end_of_rib(&[route.family]);
        expect(&a, &b, [], [route]);
    }
}

#[test]
fn each_family_has_a_limit_of_its_own() {
    let (daemon, a, b) =
        scene_of_all("max-routes = { ipv4-unicast = 2 }\nmax-routes-per-rd = 1", polyglot(1), polyglot(2));
    let v4 = ["10.0.0.0/8", "11.0.0.0/8", "12.0.0.0/8"].map(unicast);
    let v6 = ["2001::/16", "2002::/16", "2003::/16"].map(unicast);
    a.announce(v4.iter().chain(&v6));
    expect(&a, &b, v4[..2].iter().chain(&v6), []);
    assert_eq!(daemon.json(&["show", "alarms"])[0]["family"], "ipv4");
}

#[test]
fn an_external_neighbour_exchanges_only_vpn_routes_until_it_is_opted_in() {
    let keys = |more: &str| format!("{}\nasn = 64496\n{more}", every_family());
    let mut config = Config::new().pe(1, &every_family()).pe(2, &keys(""));
    let daemon = config.start();
    daemon.wait_log(&["127.0.1.2", "ebgp-requires-policy"]);
    let (a, b) = (polyglot(1).connect(&daemon), polyglot(2).asn(64496).connect(&daemon));
    let (ours, theirs) = (unicast("10.0.0.0/8"), unicast("11.0.0.0/8").through(&[64496]).without(LOCAL_PREF));
    a.announce([&ours, &route(1, &[X])]);
    b.announce([&theirs]);
    expect(&a, &b, [&route(1, &[X])], []);
    expect_nothing(&b, &a);
    wait_shown(&daemon, 2, "/ignored/routes-without-policy", 1);
    assert_eq!(daemon.json(&["explain", "-n", "127.0.1.2", "10.0.0.0/8"])["paths"][0]["reason"], "no-policy");

    config = config.pe(2, &keys("ebgp-requires-policy = false"));
    daemon.reload(&config);
    b.wait_event(&Event::Refresh(IPV4, Vec::new()));
    let sent = b.wait_route(&ours);
    assert_eq!((sent.get(AS_PATH), &sent.next_hop), (Some(&as_sequence(&[ASN])[..]), &ours.next_hop));
    deliver(&b, &a, [&theirs]);

    daemon.reload(&config.pe(2, &keys("")));
    b.wait_table([&route(1, &[X])]);
    a.wait_table([]);
}

#[test]
fn a_neighbour_with_a_short_open_is_sent_one_however_many_families_it_may_have() {
    let (_daemon, a, b) = scene_of_all("add-path = 2", polyglot(1).add_path().graceful_restart(0, 1), Pe::new(2));
    let is_long = |peer: &Peer| peer.heard(|heard| heard.messages[0][HEADER + 10] == 255);
    assert_eq!((is_long(&a), a.open().families().len()), (true, 21));
    assert_eq!((is_long(&b), b.open().families()), (false, VPN_FAMILIES.into()));
}

#[test]
#[ignore = "needs ../shared/samples"]
fn the_routes_of_exabgp_s_samples_come_out_unchanged() {
    let messages = sample_messages("exabgp/other-families.hex");
    let (daemon, a, b) = scene_of_all("", polyglot(1), polyglot(2));
    let mut fates = std::collections::BTreeMap::<&str, usize>::new();
    for message in &messages {
        let routes = Update::parse(&message[HEADER..], &[]).announced;
        let (route, mut next_hop) = (&routes[0], routes[0].next_hop.clone());
        let fate = match route.family {
            // RFC 9830, section 4.2.1.
            Family(_, 73) if route.get(EXTENDED_COMMUNITIES).is_none() => "a policy for no head-end",
            // RFC 8956, section 3.1.
            Family(2, 133) if route.nlri.windows(3).any(|octets| octets == [2, 128, 120]) => "bits before an offset",
            // RFC 2545, section 3 knows no next hop of four octets.
            IPV6 if route.next_hop.len() == 4 => {
                next_hop = [&octets("::ffff:0:0")[..12], &route.next_hop].concat();
                "mapped next hop"
            }
            _ => "unchanged",
        };
        *fates.entry(fate).or_default() += 1;
        a.send(message);
        if matches!(fate, "unchanged" | "mapped next hop") {
            for route in &routes {
                b.wait_path(route, |path| *path == crate::captures::expected(route).next_hop(&next_hop));
            }
            a.withdraw(&routes);
        }
        settle(&[&a, &b]);
        assert_eq!(b.routes(), []);
    }
    let expected =
        [("a policy for no head-end", 4), ("bits before an offset", 1), ("mapped next hop", 1), ("unchanged", 63)];
    assert_eq!(fates, expected.into());
    assert_eq!(shown(&daemon, 1)["bad-updates"]["treat-as-withdraw"], 5);
}
