//! RT Constraint (RFC 4684).

use crate::scene::attribute::*;
use crate::scene::*;

#[test]
fn joining_brings_a_route_and_leaving_withdraws_it() {
    let (_daemon, a, b) = rtc_scene(&[]);
    let wanted = [route(1, &[X]), vpn(1, "2001:db8::/32").targets(&[X])];
    a.announce(wanted.iter().chain([&route(2, &[Y])]));
    expect_nothing(&a, &b);
    b.join(&[X]);
    expect(&a, &b, &wanted, []);
    b.leave(&[X]);
    expect(&a, &b, [], &wanted);
}

#[test]
fn a_route_of_two_targets_stays_until_both_are_left() {
    let (_daemon, a, b) = rtc_scene(&[X]);
    let p = route(1, &[X, Y]);
    deliver(&a, &b, [&p]);
    b.join(&[Y]);
    expect_nothing(&a, &b);
    b.leave(&[X]);
    expect_nothing(&a, &b);
    b.leave(&[Y]);
    expect(&a, &b, [], [&p]);
}

#[test]
fn a_route_that_changes_its_target_leaves_its_old_audience() {
    let (daemon, a, b) = rtc_scene(&[X]);
    let c = Pe::new(3).rtc().connect(&daemon).wanting(&[Z]);
    deliver(&a, &b, [&route(1, &[X])]);
    deliver(&a, &c, [&route(1, &[Z])]);
    expect(&a, &b, [], [&route(1, &[X])]);
    a.withdraw([&route(1, &[Z])]);
    expect(&a, &c, [], [&route(1, &[Z])]);
    expect_nothing(&a, &b);
}

#[test]
fn a_target_held_under_two_origins_or_two_path_ids_survives_the_loss_of_one() {
    let (_daemon, a, b) = scene("add-path = 'all'", Pe::new(2).rtc().add_path());
    let (b, p) = (b.wanting(&[]), route(1, &[X]));
    a.announce([&p]);
    for twin in [membership_prefix(64500, X, 96), membership(X).path_id(2)] {
        b.announce([&membership(X), &twin]);
        expect(&a, &b, [&p], []);
        b.leave(&[X]);
        expect_nothing(&a, &b);
        b.withdraw([&twin]);
        expect(&a, &b, [], [&p]);
    }
}

#[test]
fn a_membership_announced_twice_goes_with_one_withdrawal() {
    let (_daemon, a, b) = rtc_scene(&[X]);
    let p = route(1, &[X]);
    deliver(&a, &b, [&p]);
    b.join(&[X]);
    expect_nothing(&a, &b);
    b.leave(&[X]);
    expect(&a, &b, [], [&p]);
}

#[test]
fn a_further_client_that_joins_a_vpn_is_news_to_nobody() {
    let daemon = config("").pe(4, "client = false").start();
    let [a, b, other] = [1, 2, 4].map(|number| Pe::new(number).rtc().connect(&daemon).wanting(&[X]));
    other.wait_memberships([&membership(X)]);
    deliver(&a, &b, [&route(1, &[X])]);
    settle(&[&a, &b, &other]);
    drop([&a, &b, &other].map(Peer::take_events));
    let c = Pe::new(3).rtc().connect(&daemon).wanting(&[X]);
    c.wait_table([&route(1, &[X])]);
    settle(&[&c, &a, &b, &other]);
    assert_eq!([&a, &b, &other].map(Peer::take_events), [[], [], []]);
}

#[test]
fn a_client_is_sent_a_complete_default_membership_and_then_end_of_rib() {
    let (_daemon, _a, b) = rtc_scene(&[X]);
    b.wait_end_of_rib(&[RTC]);
    b.sync();
    let mut events = b.take_events();
    events.retain(|event| !matches!(event, Event::EndOfRib(family) if *family != RTC));
    let [Event::Announce(default), Event::EndOfRib(RTC)] = &events[..] else { panic!("{events:?}") };
    assert_eq!((&default.nlri[..], &default.next_hop[..]), (&[0][..], &[127, 0, 0, 1][..]));
    let values = [ORIGIN, AS_PATH, LOCAL_PREF].map(|code| default.get(code).map(to_hex));
    assert_eq!(values, ["00", "", "00000064"].map(|value| Some(value.to_owned())));
}

#[test]
fn withdrawing_the_default_leaves_the_routes_of_the_other_memberships() {
    let (_daemon, a, b) = rtc_scene(&[X]);
    let (kept, others) = (route(1, &[X]), [route(2, &[Y]), vpn(3, "10.3.0.0/16")]);
    a.announce(others.iter().chain([&kept]));
    expect(&a, &b, [&kept], []);
    b.announce([&default_membership()]);
    b.announce([&default_membership()]);
    expect(&a, &b, &others, []);
    b.withdraw([&default_membership()]);
    expect(&a, &b, [], &others);
}

#[test]
fn memberships_match_as_prefixes_with_spare_bits_masked() {
    let (_daemon, a, b) = rtc_scene(&[]);
    let target = |text: &str| -> Rt { hex(text).try_into().unwrap() };
    let targets =
        ["01020102 0304e000", "01020102 0304ffff", "01020102 0304dfff", "01020909 09090001", "0002fde8 00000001"];
    let routes: Vec<_> = (1..).zip(targets).map(|(number, text)| route(number, &[target(text)])).collect();
    a.announce(&routes);
    for (length, matched) in [(83, 2), (48, 4), (32, 5)] {
        b.announce([&membership_prefix(23, target("01020102 0304ff00"), length)]);
        expect(&a, &b, &routes[..matched], []);
        b.withdraw([&membership_prefix(23, target("01020102 0304e000"), length)]);
        expect(&a, &b, [], &routes[..matched]);
    }
}

#[test]
fn routes_flow_at_once_and_end_of_rib_waits_for_the_peers_own() {
    let (_daemon, a, b) = scene("rtc-wait = 86400", Pe::new(2).rtc());
    let (early, late) = (spread(1, 200, X), spread(21, 200, Y));
    a.announce(early.iter().chain(&late));
    b.wait_end_of_rib(&[RTC]);
    b.join(&[X]);
    b.wait_table(&early);
    sentinel(&a, &b, X);
    assert_eq!(b.heard(|heard| heard.ends_of_rib.clone()), [RTC]);
    let b = b.wanting(&[Y]);
    b.wait_table(early.iter().chain(&late));
    assert_routes_precede(&b, &Event::EndOfRib(VPNV4));
    expect(&a, &b, early.iter().chain(&late), []);
}

#[test]
fn the_wait_for_an_end_of_rib_that_never_comes_is_bounded() {
    let (_daemon, a, b) = scene("rtc-wait = '300ms'", Pe::new(2).rtc());
    let p = route(1, &[X]);
    a.announce([&p]);
    b.join(&[X]);
    b.wait_end_of_rib(&[RTC, VPNV4, VPNV6, EVPN]);
    expect(&a, &b, [&p], []);
    b.end_of_rib(&[RTC]);
    expect_nothing(&a, &b);
    assert_eq!(b.heard(|heard| heard.ends_of_rib.len()), 4);
}

#[test]
fn a_thousand_memberships_withdrawn_at_once_cost_the_routes_affected() {
    let targets: Vec<_> = (1000..2000).map(rt).collect();
    let (daemon, a, b) = rtc_scene(&targets);
    let affected: Vec<_> = (0..100).map(|index| route(index, &[targets[usize::from(index) * 10]])).collect();
    a.announce(&spread(500, 20_000, X));
    deliver(&a, &b, &affected);
    let before: u64 = visited(&daemon).iter().sum();
    b.leave(&targets);
    expect(&a, &b, [], &affected);
    let cost = visited(&daemon).iter().sum::<u64>() - before;
    assert!((100..=200).contains(&cost), "{cost}");
}

#[test]
fn tens_of_thousands_of_memberships_may_arrive_one_to_an_update() {
    let (_daemon, a, b) = rtc_scene(&[]);
    let wanted = [route(1, &[rt(1000)]), route(2, &[rt(30_999)])];
    a.announce(wanted.iter().chain([&route(3, &[rt(31_000)])]));
    let model = membership(X);
    let update_of = |number: u32| update(&reach(&model, &[&model.nlri[..9], &number.to_be_bytes()].concat()));
    b.send(&(1000..31_000).flat_map(update_of).collect::<Vec<_>>());
    expect(&a, &b, &wanted, []);
}

#[test]
fn memberships_end_with_their_session() {
    let (daemon, a, b) = rtc_scene(&[X]);
    deliver(&a, &b, [&route(1, &[X])]);
    drop(b);
    expect_nothing(&a, &Pe::new(2).rtc().connect(&daemon).wanting(&[Y]));
}

#[test]
fn a_non_client_is_asked_for_what_the_others_need() {
    let daemon = config("client = false").start();
    let b = Pe::new(2).rtc().connect(&daemon).wanting(&[Z]);
    let a = Pe::new(1).rtc().connect(&daemon).wanting(&[X, Y]);
    b.wait_memberships([&membership(X), &membership(Y)]);
    a.leave(&[Y]);
    b.wait_memberships([&membership(X)]);
    let takes_everything = Pe::new(3).connect(&daemon);
    b.wait_route(&default_membership());
    drop(takes_everything);
    b.wait_memberships([&membership(X)]);
}

#[test]
fn a_client_that_is_asked_for_what_is_needed_hears_us_as_originator() {
    let daemon = Config::new().pes(1..=2, "rtc-request = 'needed'").start();
    let [a, b] = [(1, X), (2, Y)].map(|(number, target)| Pe::new(number).rtc().connect(&daemon).wanting(&[target]));
    for peer in [&a, &b] {
        peer.wait_memberships([&membership(X), &membership(Y)]);
        let asked = peer.wait_route(&membership(X));
        assert_eq!((asked.get(ORIGINATOR_ID), &asked.next_hop[..]), (Some(&ROUTER_ID[..]), &[127, 0, 0, 1][..]));
    }
}

#[test]
fn a_bound_holds_whatever_the_neighbour_asks_for() {
    let (_daemon, a, b) = scene("route-targets = ['65000:1-2']", Pe::new(2).rtc());
    let b = b.wanting(&[Z]);
    let inside = [route(1, &[X]), route(2, &[Y])];
    a.announce(inside.iter().chain([&route(3, &[Z])]));
    expect_nothing(&a, &b);
    b.announce([&default_membership()]);
    expect(&a, &b, &inside, []);
}

#[test]
fn a_reflector_with_a_share_asks_for_and_keeps_only_that() {
    let daemon = config("").set("route-targets = ['65000:1']").start();
    let (a, b) = (Pe::new(1).rtc().connect(&daemon).wanting(&[]), Pe::new(2).connect(&daemon));
    a.wait_memberships([&membership(X)]);
    a.announce([&route(1, &[X, Y]), &route(2, &[Y])]);
    expect(&a, &b, [&route(1, &[X])], []);
    a.announce([&route(1, &[Y])]);
    expect(&a, &b, [], [&route(1, &[X])]);
}

/// Reflector `number`, with one client of that number. It connects to the reflectors in `lower`, and accepts the others.
fn reflector(number: u8, lower: &[&Daemon]) -> Daemon {
    let link = |number: u8| format!("127.0.2.{}", number + 1);
    let mut config = Config::new().set(&format!("router-id = '198.18.1.{number}'")).pe(number.into(), "");
    for other in (0..3).filter(|other| *other != number) {
        let dialling = match lower.get(usize::from(other)) {
            Some(daemon) => format!("port = {}\nlocal-address = '{}'", daemon.port, link(number)),
            None => "passive = true".to_owned(),
        };
        config = config.neighbor(link(other), &format!("client = {}\n{dialling}", number == 0));
    }
    let listen = format!("listen = ['127.0.0.1:{0}', '{1}:{0}']", config.port, link(number));
    config.set(&listen).start()
}

#[test]
fn routes_flow_both_ways_between_two_reflectors_that_are_peers_and_clients_of_a_third() {
    let top = reflector(0, &[]);
    let left = reflector(1, &[&top]);
    let mut reflectors = [reflector(2, &[&top, &left]), left, top];
    let [a, b] = [(1, 1), (2, 0)].map(|(pe, home)| Pe::new(pe).rtc().connect(&reflectors[home]).wanting(&[X]));
    for (from, to, number) in [(&a, &b, 1), (&b, &a, 2)] {
        from.announce([&route(number, &[X]), &route(number + 10, &[Y])]);
        // The direct path has the shorter CLUSTER_LIST.
        to.wait_path(&route(number, &[X]), |path| path.get(CLUSTER_LIST).unwrap().len() == 8);
        to.wait_table([&route(number, &[X])]);
    }
    reflectors[2].kill();
    sentinel(&a, &b, X);
    sentinel(&b, &a, X);
    a.wait_table([&route(2, &[X])]);
    b.wait_table([&route(1, &[X])]);
}
