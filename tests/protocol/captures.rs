//! Messages that real routers sent, through the running daemon.

use crate::scene::attribute::*;
use crate::scene::*;

/// The capture of RT memberships, whose session has two-octet AS numbers.
const MEMBERSHIPS: &str = "bgp-rt-prefix.hex";

/// What a reflector makes of a route from PE 1.
pub fn expected(route: &Route) -> Route {
    let clusters = [&ROUTER_ID, route.get(CLUSTER_LIST).unwrap_or_default()].concat();
    let mut expected = route.clone().without(NEXT_HOP).with(OPTIONAL, CLUSTER_LIST, &clusters);
    if route.get(ORIGINATOR_ID).is_none() {
        expected = expected.originator(router_id(1));
    }
    if route.get(LOCAL_PREF).is_none() {
        expected = expected.local_pref(100);
    }
    expected
}

#[test]
#[ignore = "needs ../shared/captures"]
fn every_captured_message_is_taken_and_its_vpn_routes_come_out_unchanged() {
    let captures = captures();
    let daemon = config("").start();
    let (b, mut compared) = (Pe::new(2).connect(&daemon), 0);
    for Capture { name, messages } in &captures {
        let pe = if name == MEMBERSHIPS { Pe::new(1).without(capability::FOUR_OCTET_AS) } else { Pe::new(1) };
        let a = pe.rtc().connect(&daemon).wanting(&[]);
        for message in messages.iter().filter(|message| [UPDATE, KEEPALIVE, ROUTE_REFRESH].contains(&message[18])) {
            a.send(message);
            let update = if message[18] == UPDATE { Update::parse(&message[HEADER..], &[]) } else { Update::default() };
            for route in update.announced.iter().filter(|route| VPN_FAMILIES.contains(&route.family)) {
                let expected = expected(route);
                b.wait_path(route, |path| *path == expected);
                compared += 1;
            }
            for route in &update.withdrawn {
                b.wait(&format!("a withdrawal from {name}"), |heard| heard.paths(route).is_empty());
            }
        }
        sentinel(&a, &b, X);
        drop(a);
        b.wait_table([]);
    }
    assert!(compared >= 300, "{compared}");
}

#[test]
#[ignore = "needs ../shared/captures"]
fn every_captured_open_starts_a_session_and_every_notification_ends_one() {
    let captures = captures();
    let of_kind =
        |kind| captures.iter().flat_map(|capture| &capture.messages).filter(move |message| message[18] == kind);
    let opens: std::collections::BTreeSet<_> = of_kind(OPEN).collect();
    assert!(opens.len() >= 20, "{}", opens.len());
    let numbered = || (1..).zip(opens.iter().map(|message| (*message, Open::parse(&message[HEADER..]))));
    let config = numbered().fold(Config::new(), |config, (number, (_, open))| {
        let four_octets = open.capability(capability::FOUR_OCTET_AS);
        let asn = four_octets.map_or(open.asn.into(), |value| take_number(&mut &value[..], 4));
        config.pe(number, &format!("asn = {asn}"))
    });
    let daemon = config.start();
    for ((number, (message, open)), farewell) in numbered().zip(of_kind(NOTIFICATION).cycle()) {
        let peer = Peer::new(Pe::new(number).tcp(daemon.address(), PATIENCE).unwrap(), open);
        peer.send(message);
        peer.wait(&format!("the answer to {}", to_hex(message)), |heard| heard.keepalives > 0);
        peer.confirm();
        wait_shown(&daemon, number, "/session-state", "ESTABLISHED");
        peer.send(farewell);
        assert_eq!(peer.wait_closed(), None);
    }
}

#[test]
#[ignore = "needs ../shared/captures"]
fn captured_memberships_of_every_length_select_their_routes() {
    let captures = captures();
    let capture = captures.iter().find(|capture| capture.name == MEMBERSHIPS).unwrap();
    let (daemon, a, b) = scene("", Pe::new(2).rtc().without(capability::FOUR_OCTET_AS));
    let b = b.wanting(&[]);
    let target = |text: &str| -> Rt { hex(text).try_into().unwrap() };
    let targets = ["0002000100010001", "0002fde800000001", "0202000186a0ffff", "0202000100000007", "0102010203040001"];
    let routes: Vec<_> = (1..).zip(targets).map(|(number, text)| route(number, &[target(text)])).collect();
    a.announce(&routes);
    // From the longest of the five announcements to the shortest.
    for (index, gained) in [(4, 2), (3, 0), (2, 3), (1, 1), (0, 4)] {
        b.send(&capture.messages[index]);
        expect(&a, &b, [&routes[gained]], []);
    }
    b.send(&capture.messages[5..].concat());
    expect_nothing(&a, &b);
    assert_eq!(daemon.log_lines(&["malformed"]), [""; 0]);
}
