//! AS migration (RFC 7705): neighbours that know us under an old AS.

use crate::scene::attribute::{AS_PATH, LOCAL_PREF};
use crate::scene::*;

const OLD: u32 = 64510;
const THEIRS: u32 = 64496;
const EXTERNAL: &str = "asn = 64496\nlocal-as = 64510";

fn outside(route: Route, path: &[u32]) -> Route {
    route.through(path).without(LOCAL_PREF)
}

fn offered_as(peer: &Peer) -> u32 {
    take_number(&mut &peer.open().capability(capability::FOUR_OCTET_AS).unwrap()[..], 4) as u32
}

#[test]
fn the_old_as_is_prepended_in_both_directions_unless_an_option_says_otherwise() {
    for (options, inward, outward) in [
        ("", &[OLD, THEIRS][..], &[OLD, ASN, 64499][..]),
        ("local-as-no-prepend = true", &[THEIRS], &[OLD, ASN, 64499]),
        ("local-as-replace-as = true", &[OLD, THEIRS], &[OLD, 64499]),
        ("local-as-no-prepend = true\nlocal-as-replace-as = true", &[THEIRS], &[OLD, 64499]),
    ] {
        let daemon = config(&format!("{EXTERNAL}\n{options}")).pe(3, "asn = 64497").start();
        let [a, b, c] =
            [(1, ASN), (2, THEIRS), (3, 64497)].map(|(number, asn)| Pe::new(number).asn(asn).connect(&daemon));
        assert_eq!([&a, &b, &c].map(offered_as), [ASN, OLD, ASN]);
        let (p, q) = (route(1, &[X]), route(2, &[X]));
        a.announce([&p.clone().through(&[64499])]);
        b.announce([&outside(q.clone(), &[THEIRS])]);
        assert_eq!(b.wait_route(&p), outside(p, outward), "{options}");
        assert_eq!(a.wait_route(&q), q.clone().through(inward), "{options}");
        assert_eq!(c.wait_route(&q), outside(q, &[&[ASN], inward].concat()), "{options}");
    }
}

#[test]
fn a_dump_has_the_path_as_it_arrived() {
    let (daemon, a, b) = scene(EXTERNAL, Pe::new(2).asn(THEIRS));
    deliver(&b, &a, [&outside(route(1, &[X]), &[THEIRS, 64499])]);
    let path = encode_attribute(WELL_KNOWN, AS_PATH, &as_sequence(&[THEIRS, 64499]));
    assert!(to_hex(&daemon.output(&["dump", "-"]).stdout).contains(&to_hex(&path)));
}

#[test]
fn either_of_our_as_numbers_is_a_loop_beyond_the_number_allowed() {
    let (_daemon, a, b) = scene(&format!("{EXTERNAL}\nallow-own-as = 1"), Pe::new(2).asn(THEIRS));
    for looped in [[THEIRS, OLD, OLD], [THEIRS, ASN, ASN]] {
        deliver(&b, &a, [&outside(route(1, &[X]), &[THEIRS, OLD, ASN])]);
        b.announce([&outside(route(1, &[X]), &looped)]);
        expect(&b, &a, [], [&route(1, &[X])]);
    }
}

#[test]
fn memberships_leave_under_the_old_as_too() {
    let daemon = config(EXTERNAL).start();
    let _a = Pe::new(1).rtc().connect(&daemon).wanting(&[Y]);
    let b = Pe::new(2).asn(THEIRS).rtc().connect(&daemon).wanting(&[]);
    assert_eq!(b.wait_route(&membership(Y)).attributes, outside(membership(Y), &[OLD, ASN]).attributes);
}

#[test]
fn a_reload_of_the_old_as_drops_the_routes_that_bear_it() {
    let config = config(EXTERNAL);
    let daemon = config.start();
    let a = Pe::new(1).connect(&daemon);
    let b = Pe::new(2).asn(THEIRS).graceful_restart(0x4000, 4000).connect(&daemon);
    b.announce([&outside(route(1, &[X]), &[THEIRS])]);
    a.wait_table([&route(1, &[X])]);
    daemon.reload(&config.pe(2, "asn = 64496"));
    assert_eq!(b.wait_notification().cause(), (6, 6));
    a.wait_table([]);
    assert_eq!(offered_as(&Pe::new(2).asn(THEIRS).connect(&daemon)), ASN);
}

#[test]
fn an_internal_neighbour_may_connect_in_either_as_and_is_answered_in_kind() {
    for asn in ["", "asn = 64510", "asn = '64496-65000'"] {
        let daemon = Config::new().neighbor("127.0.1.0/24", &format!("local-as = {OLD}\n{asn}")).start();
        let (a, b) = (Pe::new(1).connect(&daemon), Pe::new(2).asn(OLD).connect(&daemon));
        assert_eq!([&a, &b].map(offered_as), [ASN, OLD], "{asn}");
        let (p, q) = (route(1, &[X]).local_pref(7), route(2, &[X]).local_pref(9));
        a.announce([&p]);
        b.announce([&q]);
        assert_eq!((b.wait_route(&p), a.wait_route(&q)), (reflected(&p, 1), reflected(&q, 2)), "{asn}");
        let shown = shown(&daemon, 2);
        assert_eq!((&shown["role"], &shown["session"]["local-as"]), (&"client".into(), &OLD.into()));
        assert!(Pe::new(3).asn(1).dial(&daemon).establish().is_err());
    }
}

#[test]
fn we_dial_an_internal_neighbour_under_our_as_and_change_over_at_each_bad_peer_as() {
    let port = free_port();
    let listener = Pe::new(2).asn(OLD).listen(port);
    let keys = format!("port = {port}\nlocal-as = {OLD}\nconnect-retry = '10ms'");
    let daemon = Config::new().neighbor(address(2), &keys).start();
    for expected in [ASN, OLD, ASN] {
        let peer = listener.accept();
        assert_eq!(offered_as(&peer), expected);
        peer.send(&notification(2, 2, &[]));
        peer.wait_closed();
    }
    let peer = listener.accept().establish().unwrap();
    assert_eq!(offered_as(&peer), OLD);
    wait_shown(&daemon, 2, "/session-state", "ESTABLISHED");
}
