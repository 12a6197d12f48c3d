//! Neighbours on link-local addresses (RFC 4007). On each link the reflector is fe80::1, and the PE is fe80::2.

use std::net::{SocketAddr, TcpListener};
use std::time::Duration;

use serde_json::{Value, json};

use crate::common::namespace::{index_of, ip, isolated};
use crate::peer_up::{Collector, PeerUp};
use crate::scene::*;

/// The reflector's end is `eth` with the number, and the PE's is `pe`.
fn add_link(number: u32) {
    ip(&format!("link add name eth{number} type veth peer name pe{number}"));
    for (end, address) in [("eth", "fe80::1"), ("pe", "fe80::2")] {
        ip(&format!("link set {end}{number} addrgenmode none"));
        ip(&format!("address add {address}/64 dev {end}{number} nodad"));
        ip(&format!("link set {end}{number} up"));
    }
}

fn with_links(count: u32, test: fn()) {
    isolated(move || {
        for number in 1..=count {
            add_link(number);
        }
        test();
    });
}

fn on_all_links() -> Config {
    let config = Config::new();
    let listen = format!("listen = '[::]:{}'", config.port);
    config.set(&listen)
}

fn pe_on(link: u32) -> Pe {
    Pe::new(link).from("fe80::2").scope(index_of(&format!("pe{link}")))
}

fn reflector_on(link: u32, daemon: &Daemon) -> SocketAddr {
    format!("[fe80::1%{}]:{}", index_of(&format!("pe{link}")), daemon.port).parse().unwrap()
}

/// It tries again while the listener of a link is not open yet.
fn connect(link: u32, pe: Pe, daemon: &Daemon) -> Peer {
    pe.connect_to(reflector_on(link, daemon))
}

/// The kernel drops what fails MD5, so a refusal may be a time-out.
fn gets_in(link: u32, pe: Pe, daemon: &Daemon) -> bool {
    let stream = pe.tcp(reflector_on(link, daemon), Duration::from_millis(500));
    stream.is_ok_and(|stream| Peer::new(stream, pe.open).establish().is_ok())
}

fn column(rows: &Value, name: &str) -> Value {
    rows.as_array().unwrap().iter().map(|row| row[name].clone()).collect()
}

#[track_caller]
fn wait_neighbors(daemon: &Daemon, expected: &[&str]) {
    wait_for(|| {
        let listed = column(&daemon.query("/v1/neighbors"), "neighbor-address");
        if listed == json!(expected) { Ok(()) } else { Err(listed.to_string()) }
    });
}

#[test]
fn a_dial_says_which_zone_is_missing() {
    let daemon = Config::new().neighbor("fe80::2", "").neighbor("fe80::2%no-such-link", "").start();
    daemon.wait_log(&["no connection", "peer=fe80::2 ", "with its zone, as in fe80::2%eth1"]);
    daemon.wait_log(&["no connection", "peer=fe80::2%no-such-link", "interface no-such-link"]);
    let listed = daemon.json(&["show", "neighbors", "fe80::2%no-such-link"]);
    assert_eq!(column(&listed, "neighbor-address"), json!(["fe80::2%no-such-link"]));
}

#[test]
#[ignore = "needs root and iproute2"]
fn one_address_on_two_links_is_two_neighbours() {
    with_links(3, || {
        let config = on_all_links().neighbor("fe80::2%eth1", "passive = true");
        let daemon = config.clone().neighbor("fe80::2%eth2", "passive = true").start();
        let [a, b] = [1, 2].map(|link| connect(link, pe_on(link), &daemon));
        let (p, q) = (route(1, &[X]), route(2, &[X]));
        deliver(&a, &b, [&p]);
        deliver(&b, &a, [&q]);
        assert!(!gets_in(3, pe_on(3), &daemon));
        daemon.wait_log(&["refused", "fe80::2%eth3"]);
        daemon.wait_log(&["established", "fe80::2%eth2"]);

        let routes = daemon.json(&["show", "routes", "--received-from", "fe80::2%eth2"]);
        assert_eq!(column(&routes, "neighbor"), json!(["fe80::2%eth2"]));
        assert_eq!(daemon.json(&["explain", "--neighbor", "fe80::2%eth2", "65000:1", "10.1.0.0/16"])["sent"], true);
        assert_eq!(daemon.query("/v1/neighbors?neighbor=fe80::2%25eth1")[0]["neighbor-address"], "fe80::2%eth1");
        let control = std::os::unix::net::UnixStream::connect(daemon.socket()).unwrap();
        let (_, metrics) = http(control, "GET /metrics", "");
        assert!(metrics.contains("neighbor=\"fe80::2%eth1\"") && metrics.contains("neighbor=\"fe80::2%eth2\""));
        let ambiguous = daemon.output(&["neighbor", "reset", "fe80::2"]);
        assert!(String::from_utf8_lossy(&ambiguous.stderr).contains("as in fe80::2%eth1 or fe80::2%eth2"));

        daemon.run(&["neighbor", "refresh", "fe80::2%eth2", "out"]);
        b.wait_event(&Event::EndRefresh(VPNV4));
        daemon.reload(&config);
        assert_eq!(b.wait_notification().cause(), (6, 3));
        expect(&a, &a, [], [&q]);
        assert_eq!(daemon.json(&["show", "neighbors", "fe80::2"])[0]["established-transitions"], 1);
    });
}

#[test]
#[ignore = "needs root and iproute2"]
fn each_is_dialled_on_its_own_link_by_name_or_index_with_its_own_key() {
    with_links(2, || {
        let port = free_port();
        let listeners = [pe_on(1).md5("one").listen(port), pe_on(2).md5("two").listen(port)];
        let keys = format!("port = {port}\nconnect-retry = '100ms'");
        let _daemon = (on_all_links().neighbor("fe80::2%eth1", &format!("{keys}\nmd5-secret = 'one'")))
            .neighbor(
                format!("fe80::2%{}", index_of("eth2")),
                &format!("{keys}\nmd5-secret = 'two'\nlocal-address = 'fe80::1'\nttl-security = 255"),
            )
            .start();
        let [a, b] = listeners.map(|listener| listener.accept().establish().unwrap());
        deliver(&a, &b, [&route(1, &[X])]);
    });
}

#[test]
#[ignore = "needs root and iproute2"]
fn an_entry_without_a_zone_is_accepted_from_any_link_that_has_none_of_its_own() {
    with_links(2, || {
        let daemon = (on_all_links().neighbor("fe80::2", "passive = true\nhold-time = 30"))
            .neighbor(format!("fe80::2%{}", index_of("eth2")), "passive = true\nhold-time = 40")
            .start();
        assert_eq!([1, 2].map(|link| connect(link, pe_on(link), &daemon).open().hold_time), [30, 40]);
    });
}

#[test]
#[ignore = "needs root and iproute2"]
fn a_range_is_on_one_link_or_on_all_and_its_members_have_their_zones() {
    with_links(3, || {
        let config =
            on_all_links().neighbor("fe80::/64", "hold-time = 30").neighbor("fe80::%eth2/64", "hold-time = 40");
        let daemon = config.start();
        let [a, b, c] = [1, 2, 3].map(|link| connect(link, pe_on(link), &daemon));
        assert_eq!([&a, &b, &c].map(|peer| peer.open().hold_time), [30, 40, 30]);
        wait_neighbors(&daemon, &["fe80::2%eth1", "fe80::2%eth2", "fe80::2%eth3"]);
        deliver(&a, &c, [&route(1, &[X])]);
        daemon.reload(&config.without("fe80::/64"));
        wait_neighbors(&daemon, &["fe80::2%eth2"]);
        b.sync();
    });
}

#[test]
#[ignore = "needs root and iproute2"]
fn each_link_has_its_own_md5_key_also_after_a_reload() {
    with_links(3, || {
        let config = (on_all_links().neighbor("fe80::2%eth1", "passive = true\nmd5-secret = 'one'"))
            .neighbor("fe80::2%eth3", "passive = true")
            .neighbor("fe80::/64", "md5-secret = 'any'");
        let daemon = config.start();
        let a = connect(1, pe_on(1).md5("one"), &daemon);
        let (b, c) = (connect(2, pe_on(2).md5("any"), &daemon), connect(3, pe_on(3), &daemon));
        deliver(&a, &c, [&route(1, &[X])]);
        for (link, key) in [(1, "any"), (2, "one")] {
            assert!(pe_on(link).md5(key).tcp(reflector_on(link, &daemon), Duration::from_millis(500)).is_err());
        }
        daemon.reload(&config.neighbor("fe80::2%eth2", "passive = true\nmd5-secret = 'two'"));
        b.wait_closed();
        assert!(!gets_in(2, pe_on(2).md5("any"), &daemon) && !gets_in(2, pe_on(2), &daemon));
        connect(2, pe_on(2).md5("two"), &daemon).wait_table([&route(1, &[X])]);
        a.sync();
        assert!(TcpListener::bind(("::", daemon.port)).is_err(), "the port stays ours alone");
    });
}

#[test]
#[ignore = "needs root and iproute2"]
fn a_link_s_key_holds_when_the_link_comes_later_or_anew() {
    with_links(0, || {
        let daemon = on_all_links().neighbor("fe80::2%eth1", "passive = true\nmd5-secret = 'one'").start();
        for _ in 0..2 {
            add_link(1);
            assert!(!gets_in(1, pe_on(1), &daemon));
            let peer = connect(1, pe_on(1).md5("one"), &daemon);
            peer.sync();
            daemon.run(&["neighbor", "reset", "fe80::2%eth1"]);
            peer.wait_closed();
            ip("link delete eth1");
        }
    });
}

#[test]
#[ignore = "needs root and iproute2"]
fn bmp_and_dumps_tell_the_links_apart() {
    with_links(2, || {
        let collector = Collector::listen();
        let daemon = on_all_links().neighbor("fe80::/64", "").table(&collector.table()).start();
        let [a, b] = [1, 2].map(|link| connect(link, pe_on(link), &daemon));
        deliver(&a, &b, [&route(1, &[X])]);
        let local_instance = |link| PeerUp { peer_type: 2, distinguisher: index_of(link).into(), asn: ASN };
        assert_eq!(collector.peer_ups(2), ["eth1", "eth2"].map(local_instance));

        let dump = daemon.output(&["dump", "-"]).stdout;
        let peer = |number| [&[3][..], &router_id(number), &octets("fe80::2"), &ASN.to_be_bytes()].concat();
        let index = [peer(1), peer(2)].concat();
        assert_eq!(dump[20..20 + index.len()], index);
        let entry = &dump[20 + index.len() + 12 + 7 + route(1, &[X]).nlri.len()..];
        assert_eq!(entry[..4], [0, 1, 0, 0], "one path, from the first peer");
    });
}
