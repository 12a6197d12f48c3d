//! Neighbours whose AS is not fixed: `asn = "external"`, and spans.

use crate::peer_up::{Collector, PeerUp};
use crate::scene::attribute::LOCAL_PREF;
use crate::scene::*;

/// PE 1 is a client, and the others come through a range.
fn fabric(keys: &str) -> Config {
    Config::new().set("startup-wait = 0").pe(1, "").neighbor("127.0.1.0/24", keys)
}

fn outside(route: Route, path: &[u32]) -> Route {
    route.through(path).without(LOCAL_PREF)
}

#[test]
fn only_the_named_as_numbers_get_in() {
    for (asn, admitted, refused) in
        [("'external'", [1, 4_200_000_000], [ASN, AS_TRANS]), ("'64496-64511'", [64496, 64511], [64495, 64512])]
    {
        let daemon = fabric(&format!("asn = {asn}")).start();
        for (number, asn) in (2..).zip(admitted) {
            let _peer = Pe::new(number).asn(asn).connect(&daemon);
            wait_shown(&daemon, number, "/peer-as", asn);
            wait_shown(&daemon, number, "/role", "external");
        }
        for (number, asn) in (4..).zip(refused) {
            let (pe, peer) = (Pe::new(number).asn(asn), Pe::new(number).dial(&daemon));
            peer.send(&pe.open.encode());
            assert_eq!(peer.wait_notification().cause(), (2, 2), "AS {asn}");
        }
    }
}

#[test]
fn leaves_hear_each_other_and_are_reported_and_dumped_under_their_own_as() {
    let collector = Collector::listen();
    let daemon = fabric("asn = 'external'").table(&collector.table()).start();
    let [b, c] = [2, 3].map(|number| Pe::new(number).asn(64500 + number).connect(&daemon));
    b.announce([&outside(route(1, &[X]), &[64502]), &outside(route(2, &[X]), &[64502, ASN])]);
    expect(&b, &c, [&route(1, &[X])], []);
    assert_eq!(c.routes(), [outside(route(1, &[X]), &[ASN, 64502])]);
    assert_eq!(collector.peer_ups(2), [64502, 64503].map(|asn| PeerUp { peer_type: 0, distinguisher: 0, asn }));
    let peer = |number| [&[2][..], &router_id(number), &address(number).octets(), &words(&[64500 + number])].concat();
    let index = [peer(2), peer(3)].concat();
    assert_eq!(daemon.output(&["dump", "-"]).stdout[20..20 + index.len()], index);
}

#[test]
fn a_neighbour_in_our_own_as_within_the_span_is_a_client() {
    let daemon = fabric("asn = '64512-65534'").start();
    let (a, b) = (Pe::new(1).connect(&daemon), Pe::new(2).rtc().connect(&daemon).wanting(&[X]));
    let c = Pe::new(3).asn(64512).connect(&daemon);
    let p = route(1, &[X]).aigp(5);
    a.announce([&p]);
    assert_eq!(b.wait_route(&p), reflected(&p, 1));
    assert_eq!(c.wait_route(&p), outside(route(1, &[X]), &[ASN]));
    b.wait_memberships([&default_membership()]);
    assert_eq!([2, 3].map(|number| shown(&daemon, number)["role"].clone()), ["client", "external"]);
}

#[test]
fn memberships_on_a_neighbour_s_behalf_have_its_as() {
    let daemon = fabric("asn = 'external'\nroute-targets = '65000:1'").pe(1, "client = false").start();
    let (a, _b) = (Pe::new(1).rtc().connect(&daemon).wanting(&[]), Pe::new(2).asn(64502).connect(&daemon));
    let implied = membership_prefix(64502, X, 96);
    assert_eq!(a.wait_route(&implied).attributes, implied.through(&[64502]).attributes);
}

#[test]
fn a_neighbour_that_returns_with_another_as_keeps_no_stale_route() {
    let daemon = fabric("asn = 'external'").start();
    let (a, p) = (Pe::new(1).connect(&daemon), outside(route(1, &[X]), &[64502]));
    let restarting = |asn| Pe::new(2).asn(asn).graceful_restart(0, 4000).connect(&daemon);
    let b = restarting(64502);
    deliver(&b, &a, [&p]);
    lose(&daemon, 2, b);
    assert_eq!(shown(&daemon, 2)["peer-as"], 64502);
    let b = restarting(64502);
    expect_nothing(&b, &a);
    let b = restarting(64503);
    expect(&b, &a, [], [&p]);
    assert_eq!(shown(&daemon, 2)["peer-as"], 64503);
}

#[test]
fn a_reload_ends_only_the_sessions_that_the_new_span_leaves_out() {
    let config = fabric("asn = 'external'");
    let daemon = config.start();
    let [b, c] = [2, 3].map(|number| Pe::new(number).asn(64500 + number).graceful_restart(0x4000, 99).connect(&daemon));
    let p = outside(route(1, &[X]), &[64503]);
    deliver(&c, &b, [&p]);
    daemon.reload(&config.neighbor("127.0.1.0/24", "asn = '64496-64502'"));
    assert_eq!(c.wait_notification().cause(), (6, 6));
    expect(&b, &b, [], [&p]);
}

#[test]
fn a_single_neighbour_s_as_is_unknown_until_its_first_session() {
    let daemon = config("asn = 'external'").start();
    assert!(shown(&daemon, 2)["peer-as"].is_null());
    assert!(daemon.run(&["show", "neighbors", "127.0.1.2"]).contains("AS unknown"));
    let _b = Pe::new(2).asn(64502).connect(&daemon);
    wait_shown(&daemon, 2, "/peer-as", 64502);
}
