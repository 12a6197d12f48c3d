//! The first file of the manual, and those in `examples/`.

use std::collections::BTreeSet;
use std::fs;

use crate::scene::attribute::*;
use crate::scene::*;

const THEIR_AS: u32 = 65001;
/// 65000:100 and 65001:900.
const OURS: Rt = [0, 2, 0xfd, 0xe8, 0, 0, 0, 100];
const THEIRS: Rt = [0, 2, 0xfd, 0xe9, 0, 0, 3, 0x84];

/// Runs an example on loopback. Its range is that of the PEs, and its single neighbour is PE 2. Both get `keys`.
fn start(name: &str, keys: &str) -> Daemon {
    let text = fs::read_to_string(format!("{}/examples/policy-{name}.toml", env!("CARGO_MANIFEST_DIR"))).unwrap();
    let on_loopback = |line: &str| match line.strip_prefix("address = ") {
        Some(range) if range.contains('/') => format!("address = '127.0.1.0/24'\n{keys}\n"),
        Some(_) => format!("address = '127.0.1.2'\npassive = true\n{keys}\n"),
        None => format!("{line}\n"),
    };
    let (port, text) = (free_port(), text.lines().map(on_loopback).collect::<String>());
    Daemon::start(&format!("listen = '127.0.0.1:{port}'\ncontrol-socket = 'vpnrr.sock'\nshards = 3\n{text}"), port)
}

#[test]
fn the_first_file_of_the_manual_colours_and_rejects() {
    let daemon = config("import = [\"tagged\"]\nexport = [\"gold\"]").table(GOLD_AND_TAGGED).start();
    let [a, b, c] = connect(&daemon, [1, 2, 3]);
    let (gold, plain, short) =
        (route(1, &[X]), route(2, &[Y]).communities(&[TAG]), vpn(3, "10.3.1.0/24").targets(&[Y]));
    let long = [vpn(3, "10.3.1.0/25").targets(&[X]), vpn(3, "10.3.2.1/32").targets(&[Y])];
    deliver(&a, &c, long.iter().chain([&gold, &plain, &short]));
    expect(&a, &b, [&gold, &plain, &short], []);
    assert_eq!(b.wait_route(&gold), reflected(&gold, 1).targets(&[X, color(100)]).local_pref(250));
    assert_eq!([b.wait_route(&plain), c.wait_route(&gold)], [reflected(&plain, 1), reflected(&gold, 1)]);

    let own = route(4, &[X]).communities(&[TAG + 1]);
    b.announce([&route(5, &[X]).communities(&[1, TAG]), &own]);
    expect(&b, &a, [&own], []);
    assert_eq!(a.wait_route(&own), reflected(&own, 2));
    b.announce([&own.clone().communities(&[TAG])]);
    expect(&b, &a, [], [&own]);
}

#[test]
fn routes_are_coloured_by_their_targets() {
    let daemon = start("color", "");
    let [a, b] = connect(&daemon, [1, 2]);
    let cases = [
        (vec![rt(100), color(7)], vec![rt(100), color(100)]),
        (vec![rt(119), rt(200)], vec![rt(119), rt(200), color(100)]),
        (vec![rt(200)], vec![rt(200), color(200)]),
        (vec![rt(120), color(7)], vec![rt(120), color(7)]),
    ];
    for (number, (received, sent)) in (1..).zip(cases) {
        let p = route(number, &received);
        deliver(&a, &b, [&p]);
        assert_eq!(b.wait_route(&p).get_targets(), sent);
    }
}

#[test]
fn bogons_are_kept_out_of_one_vpn_alone() {
    let daemon = start("bogons", "");
    let [a, b] = connect(&daemon, [1, 2]);
    let all = |number, target| {
        let prefixes = ["10.1.0.0/16", "240.0.0.0/4", "11.0.0.0/25", "fc00::/7", "3fff::/49"];
        let paths = [("12.0.0.0/8", 64512), ("13.0.0.0/8", 4_200_000_000)];
        let private = paths.map(|(prefix, origin)| vpn(number, prefix).through(&[64496, origin]));
        let routes = prefixes.map(|prefix| vpn(number, prefix)).into_iter().chain(private);
        routes.map(|route| route.targets(&[target])).collect::<Vec<_>>()
    };
    let public = [vpn(1, "0.0.0.0/0"), vpn(1, "11.0.0.0/24").through(&[64512, 64496]), vpn(1, "3fff::/48")];
    let (public, bogons, elsewhere) = (public.map(|route| route.targets(&[X])), all(1, X), all(2, Y));
    a.announce(bogons.iter().chain(&public).chain(&elsewhere));
    expect(&a, &b, public.iter().chain(&elsewhere), []);
    assert_eq!(daemon.value("show summary")["rejected-paths"], bogons.len());
}

fn border(keys: &str) -> (Daemon, Peer, Peer) {
    let daemon = start("rt-rewrite", keys);
    let [a, b] = [Pe::new(1), Pe::new(2).asn(THEIR_AS)].map(|pe| pe.rtc().connect(&daemon).wanting(&[]));
    (daemon, a, b)
}

fn from_them(route: Route) -> Route {
    route.through(&[THEIR_AS]).without(LOCAL_PREF)
}

fn their_membership(target: Rt) -> Route {
    from_them(membership_prefix(THEIR_AS, target, 96))
}

/// Until a peer is asked for exactly these RTs, in the name of whichever AS.
#[track_caller]
fn wait_asked(peer: &Peer, targets: &[Rt]) {
    let expected: BTreeSet<_> = targets.iter().map(|target| &target[..]).collect();
    peer.wait(&format!("memberships of {targets:?}"), |heard| {
        heard.memberships().map(|it| it.nlri.get(5..).unwrap_or_default()).collect::<BTreeSet<_>>() == expected
    });
}

#[test]
fn the_other_as_asks_for_and_is_sent_its_own_target() {
    for keys in ["", "rtc-request = 'all'", "rtc-request = 'needed'"] {
        let (_daemon, a, b) = border(keys);
        let p = route(1, &[OURS, X]);
        a.announce([&p, &route(2, &[X]), &route(3, &[THEIRS])]);
        b.announce([&their_membership(OURS), &their_membership(X)]);
        expect_nothing(&a, &b);
        b.announce([&their_membership(THEIRS)]);
        expect(&a, &b, [&p], []);
        assert_eq!(b.wait_route(&p), route(1, &[THEIRS]).through(&[ASN]).without(LOCAL_PREF), "{keys}");
        b.withdraw([&their_membership(THEIRS)]);
        expect(&a, &b, [], [&p]);
        b.announce([&from_them(default_membership())]);
        expect(&a, &b, [&p], []);
    }
}

#[test]
fn our_pes_ask_for_and_are_sent_our_target() {
    for keys in ["", "rtc-request = 'all'", "rtc-request = 'needed'"] {
        let (_daemon, a, b) = border(keys);
        let p = from_them(route(1, &[THEIRS, X]));
        b.announce([&p, &from_them(route(2, &[OURS]))]);
        a.join(&[THEIRS, X]);
        expect_nothing(&b, &a);
        a.join(&[OURS]);
        expect(&b, &a, [&p], []);
        assert_eq!(a.wait_route(&p), route(1, &[OURS]).through(&[THEIR_AS]), "{keys}");
        a.leave(&[OURS]);
        expect(&b, &a, [], [&p]);
    }
}

#[test]
fn the_other_as_is_asked_for_its_own_target_while_a_pe_needs_ours() {
    for keys in ["", "rtc-request = 'needed'"] {
        let (_daemon, a, b) = border(keys);
        a.join(&[X, OURS]);
        wait_asked(&b, &[THEIRS]);
        a.leave(&[OURS]);
        wait_asked(&b, &[]);
    }
    let (_daemon, _a, b) = border("rtc-request = 'all'");
    wait_asked(&b, &[THEIRS]);
}

#[test]
fn our_pes_are_asked_for_our_target_while_the_other_as_needs_its_own() {
    let (_daemon, a, b) = border("rtc-request = 'needed'");
    b.announce([&their_membership(THEIRS), &their_membership(X)]);
    wait_asked(&a, &[OURS, THEIRS]);
    b.withdraw([&their_membership(THEIRS)]);
    wait_asked(&a, &[]);
}
