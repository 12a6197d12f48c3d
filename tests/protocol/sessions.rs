//! Opening, keeping and closing sessions.

use std::net::{Ipv6Addr, SocketAddr};

use crate::scene::capability::*;
use crate::scene::*;

#[test]
fn the_minimal_configuration_works_as_it_stands() {
    let port = free_port();
    let text = format!(
        r#"asn = 65000
router-id = "198.18.0.1"
listen = ["127.0.0.1:{port}"]
control-socket = "vpnrr.sock"

[[neighbor]]
address = "127.0.1.1"
passive = true
"#
    );
    let daemon = Daemon::start(&text, port);
    let a = Pe::new(1).rtc().connect(&daemon).wanting(&[]);
    let open = a.open();
    assert_eq!((open.asn, open.id, open.hold_time), (65000, ROUTER_ID, 90));
    let mut families = open.families();
    families.sort();
    assert_eq!(families, [VPNV4, RTC, VPNV6, EVPN]);
    assert_eq!(open.capability(FOUR_OCTET_AS), Some(hex("0000fde8")));
    assert_eq!(open.capability(EXTENDED_NEXT_HOP), Some(hex("0001 0080 0002")));
    for code in [REFRESH, ENHANCED_REFRESH, EXTENDED_MESSAGES, GRACEFUL_RESTART] {
        assert!(open.capability(code).is_some(), "capability {code}");
    }
    assert_eq!((open.capability(ADD_PATH), open.capability(LONG_LIVED_RESTART)), (None, None));
    a.wait_end_of_rib(&families);
    a.wait_memberships([&default_membership()]);
    wait_shown(&daemon, 1, "/session-state", "ESTABLISHED");
}

/// A reflector that connects to PE 2 on `port`.
fn dialling(port: u16) -> Daemon {
    Config::new().pe(1, "").neighbor(address(2), &format!("port = {port}\nconnect-retry = '50ms'")).start()
}

#[test]
fn it_connects_out_and_does_so_again_after_a_loss() {
    let port = free_port();
    let daemon = dialling(port);
    let (a, p) = (Pe::new(1).connect(&daemon), route(1, &[X]));
    a.announce([&p]);
    let listener = Pe::new(2).listen(port);
    for _ in 0..2 {
        listener.accept().establish().unwrap().wait_table([&p]);
    }
}

#[test]
fn it_connects_from_the_local_address() {
    let port = free_port();
    let listener = Pe::new(2).listen(port);
    let _daemon = Config::new().neighbor(address(2), &format!("port = {port}\nlocal-address = '127.0.0.9'")).start();
    assert_eq!(listener.accept().remote().ip().to_string(), "127.0.0.9");
}

#[test]
fn sessions_run_over_ipv6_in_and_out() {
    let (config, port) = (Config::new(), free_port());
    let listen = format!("listen = ['127.0.0.1:{0}', '[::1]:{0}']", config.port);
    let config = config.set(&listen).pe(1, "").neighbor("::1", &format!("port = {port}\nconnect-retry = '50ms'"));
    let daemon = config.start();
    let (a, p) = (Pe::new(1).connect(&daemon), route(1, &[X]));
    a.announce([&p]);
    let pe = Pe::new(2).from("::1").rtc();
    let inbound = pe.connect_to(SocketAddr::from((Ipv6Addr::LOCALHOST, daemon.port))).wanting(&[X]);
    inbound.wait_table([&p]);
    assert_eq!(inbound.wait_route(&default_membership()).next_hop, octets("::1"));
    drop(inbound);
    pe.listen(port).accept().establish().unwrap().wanting(&[X]).wait_table([&p]);
}

#[test]
fn a_collision_keeps_the_connection_of_the_higher_identifier() {
    for (id, ours_stays) in [([10, 0, 0, 2], false), ([203, 0, 113, 2], true)] {
        let (port, pe) = (free_port(), Pe::new(2).id(id));
        let listener = pe.listen(port);
        let daemon = dialling(port);
        let (theirs, ours) = (listener.accept(), pe.dial(&daemon));
        for connection in [&theirs, &ours] {
            connection.open();
        }
        for connection in [&theirs, &ours] {
            let _ = connection.try_send(&pe.open.encode());
        }
        let (winner, loser) = if ours_stays { (ours, theirs) } else { (theirs, ours) };
        assert_eq!(loser.wait_notification().cause(), (6, 7));
        winner.confirm();
        winner.wait_end_of_rib(&VPN_FAMILIES);
    }
}

#[test]
fn a_second_connection_does_not_displace_an_established_session() {
    let (daemon, a, b) = plain_scene();
    deliver(&a, &b, [&route(1, &[X])]);
    let second = Pe::new(1).dial(&daemon);
    second.send(&Pe::new(1).open.encode());
    assert_eq!(second.wait_notification().code, 6);
    expect_nothing(&a, &b);
}

#[test]
fn families_that_are_not_served_are_ignored() {
    let (unicast, flowspec) = (Family(1, 1), Family(1, 133));
    let (_daemon, a, b) = scene("", Pe::new(2).families(&[unicast, flowspec, VPNV4, EVPN]).offer(200, &[1, 2, 3]));
    b.send(&message(UPDATE, &hex("0000 0015 40010100 400200 400304c0000201 40050400000064 18c00002")));
    b.announce([&Route::new(flowspec, hex("05 0118c00002"), Vec::new()), &vpn(1, "2001:db8::/32").targets(&[X])]);
    b.send(&[update(&[]), refresh(unicast, 0), refresh(VPNV6, 0)].concat());
    deliver(&b, &a, [&route(1, &[X])]);
    a.announce([&vpn(2, "2001:db8::/32").targets(&[X])]);
    sentinel(&a, &b, X);
    assert_eq!(b.routes(), []);
    b.heard(|heard| assert!(heard.ends_of_rib.iter().all(|family| [VPNV4, EVPN].contains(family))));
}

#[test]
fn an_open_with_extended_parameters_is_accepted() {
    let pe = (0..4).fold(Pe::new(2), |pe, index| pe.offer(240 + index, &[0; 200]));
    assert_eq!(pe.open.encode()[28..30], [255, 255]);
    let (_daemon, a, b) = scene("", pe);
    deliver(&a, &b, [&route(1, &[X])]);
}

#[test]
fn a_bad_start_gets_the_notification_of_its_fault() {
    let daemon = config("").start();
    let patched = |offset: usize, value: u8| {
        let mut open = Pe::new(1).open.encode();
        open[offset] = value;
        open
    };
    let header = |length: &str, kind: u8| [vec![0xff; 16], hex(length), vec![kind]].concat();
    for (bytes, cause) in [
        (patched(3, 0), (1, 1)),
        (header("0012", KEEPALIVE), (1, 2)),
        (header("1001", OPEN), (1, 2)),
        (header("0013", 9), (1, 3)),
        (patched(HEADER, 3), (2, 1)),
        (Pe::new(1).asn(65001).open.encode(), (2, 2)),
        (Pe::new(1).id([0; 4]).open.encode(), (2, 3)),
        (Pe::new(1).id(ROUTER_ID).open.encode(), (2, 3)),
        (Pe::new(1).hold_time(2).open.encode(), (2, 6)),
        (message(KEEPALIVE, &[]), (5, 1)),
        ([Pe::new(1).open.encode(), update(&[])].concat(), (5, 2)),
    ] {
        let a = Pe::new(1).dial(&daemon);
        a.send(&bytes);
        assert_eq!(a.wait_notification().cause(), cause, "{}", to_hex(&bytes));
    }
    Pe::new(1).connect(&daemon).wait_end_of_rib(&VPN_FAMILIES);
}

#[test]
fn the_hold_timer_ends_a_silent_session_alone() {
    let daemon = config("").start();
    let [a, b, c] = [(1, 3), (2, 3), (3, 0)].map(|(number, hold)| Pe::new(number).hold_time(hold).connect(&daemon));
    c.stop_keepalives();
    let p = route(1, &[X]);
    deliver(&a, &b, [&p]);
    a.stop_keepalives();
    assert_eq!(a.wait_notification().cause(), (4, 0));
    assert!(a.heard(|heard| heard.keepalives) >= 3);
    expect(&c, &b, [], [&p]);
    assert_eq!(c.heard(|heard| heard.keepalives), 1);
}

#[test]
fn messages_may_arrive_an_octet_at_a_time() {
    let (_daemon, a, b) = plain_scene();
    let p = route(1, &[X]);
    a.stop_keepalives();
    for octet in pack(&[&p], true, &[]).chunks(1) {
        a.send(octet);
    }
    expect(&a, &b, [&p], []);
}

#[test]
fn half_a_message_of_an_old_connection_does_not_touch_the_next() {
    let (daemon, a, b) = plain_scene();
    let (old, new) = (spread(1, 3000, X), route(100, &[X]));
    let bytes = pack(&Vec::from_iter(&old), true, &[]);
    a.stop_keepalives();
    a.send(&bytes[..bytes.len() - 7]);
    drop(a);
    let a = Pe::new(1).connect(&daemon);
    a.announce([&new, &old[0]]);
    settle(&[&a, &b]);
    b.wait_table([&new, &old[0]]);
}

#[test]
fn sigterm_closes_each_session_with_a_cease() {
    let (mut daemon, a, b) = scene("", Pe::new(2).graceful_restart(0x4000, 120).rtc());
    a.sync();
    b.wait_end_of_rib(&[RTC]);
    assert!(daemon.stop(libc::SIGTERM).success());
    let (plain, hard) = (a.wait_notification(), b.wait_notification());
    assert_eq!((plain.code, plain.subcode), (6, 2));
    assert_eq!((hard.subcode, hard.cause()), (9, (6, 2)));
    assert!(!daemon.socket().exists());
}

#[test]
fn sigusr2_stops_without_a_notification_or_a_withdrawal() {
    let (mut daemon, a, b) = plain_scene();
    let routes = spread(1, 32, X);
    deliver(&a, &b, &routes);
    assert!(daemon.stop(libc::SIGUSR2).success());
    assert_eq!((a.wait_closed(), b.wait_closed()), (None, None));
    assert_eq!(b.take_changes(), []);
}

#[test]
fn a_shutdown_message_is_sent_and_the_neighbour_stays_down() {
    let (daemon, a, b) = plain_scene();
    b.sync();
    daemon.run(&["neighbor", "shutdown", "127.0.1.2", "--message", "zurück um 6"]);
    let farewell = b.wait_notification();
    assert_eq!((farewell.cause(), farewell.data), ((6, 2), [&[12], "zurück um 6".as_bytes()].concat()));
    assert!(Pe::new(2).dial(&daemon).establish().is_err());
    daemon.run(&["neighbor", "enable", "127.0.1.2"]);
    deliver(&a, &Pe::new(2).connect(&daemon), [&route(1, &[X])]);
}

#[test]
fn a_shutdown_message_is_logged_as_one_harmless_line() {
    let (daemon, a, _b) = plain_scene();
    let text = b"ticket 7\n\x1b[2Jforged";
    a.send(&notification(6, 2, &[&[text.len() as u8][..], text].concat()));
    assert_eq!(a.wait_closed(), None);
    daemon.wait_log(&["127.0.1.1", "ticket 7", "forged"]);
    assert!(!daemon.log().contains('\x1b'));
}

#[test]
fn a_thousand_neighbours_fit_under_the_usual_limit_on_files() {
    // With a second, idle connection from some, they pass 1,024 whatever else the daemon has open.
    let daemon = Config::new().pes(1..=1000, "").start();
    let peers: Vec<_> = (1..=1000).map(|number| Pe::new(number).hold_time(0).connect(&daemon)).collect();
    let idle: Vec<_> = (1..=50).map(|number| Pe::new(number).dial(&daemon)).collect();
    for connection in idle.iter() {
        drop(connection.open());
    }
    let p = route(1, &[X]);
    peers[0].announce([&p]);
    for peer in peers[1..].iter() {
        peer.wait_table([&p]);
    }
}
