//! tshark decodes what the reflector sends. It reads a file, and captures nothing.

use std::fs;
use std::process::Command;

use crate::common::attribute::*;
use crate::common::*;
use crate::router::site;

#[track_caller]
fn output(command: &mut Command) -> String {
    let output = command.output().unwrap_or_else(|error| panic!("{command:?}: {error}; is tshark installed?"));
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}

/// What tshark prints about the messages of one session.
pub fn tshark(messages: &[Vec<u8>], arguments: &[&str]) -> String {
    let directory = tempfile::tempdir().unwrap();
    let octets = |message: &Vec<u8>| message.iter().map(|octet| format!(" {octet:02x}")).collect::<String>();
    let dump: String = messages.iter().map(|message| format!("000000{}\n", octets(message))).collect();
    fs::write(directory.path().join("dump"), dump).unwrap();
    output(Command::new("text2pcap").args(["-T", "179,40000", "dump", "pcap"]).current_dir(&directory));
    output(Command::new("tshark").args(["-n", "-r", "pcap"]).args(arguments).current_dir(&directory))
}

/// tshark's warnings and errors about the messages of one session.
fn complaints(messages: &[Vec<u8>]) -> Vec<String> {
    let select = |filter| tshark(messages, &["-Tfields", "-e_ws.expert.message", "-etcp.payload", "-Y", filter]);
    assert_eq!(select("bgp").lines().count(), messages.len());
    select("_ws.malformed || _ws.expert.severity >= warning").lines().map(str::to_owned).collect()
}

#[track_caller]
fn assert_no_complaint(peer: &Peer) {
    assert_eq!(complaints(&peer.heard(|heard| heard.messages.clone())), [""; 0]);
}

#[test]
#[ignore = "needs tshark"]
fn a_broken_update_draws_a_complaint() {
    let sound = pack(&[&site(1, 1)], true, &[]);
    let broken = pack(&[&site(1, 1).with(WELL_KNOWN, LOCAL_PREF, &[1])], true, &[]);
    assert_eq!(complaints(&[sound, broken]).len(), 1);
}

#[test]
#[ignore = "needs tshark"]
fn every_kind_of_message_to_every_kind_of_peer_is_decoded_without_complaint() {
    let config = Config::new().pes(1..=5, "long-lived-stale-time = 60").set("startup-wait = 0");
    let mut daemon = config.pe(4, "asn = 64500").pe(5, "client = false").start();
    let a = Pe::new(1).rtc().connect(&daemon).wanting(&[rt(1)]);
    let peers = [
        Pe::new(2).rtc().graceful_restart(0x4000, 120).long_lived_restart(60),
        Pe::new(3).rtc().without(capability::FOUR_OCTET_AS),
        Pe::new(4).rtc().asn(64500),
        Pe::new(5).rtc(),
    ]
    .map(|pe| pe.connect(&daemon));
    let (esi, flow) = ("00112233445566778899", "00000005 20c0000205 20e8000001 20c0000201");
    // Without EVPN type 8, past whose end tshark 4.0 reads when it has the layout of RFC 9251.
    let mut routes = vec![
        vpn(1, "0.0.0.0/0"),
        vpn(1, "2001:db8::/32"),
        vpn(2, "10.0.0.0/8").next_hop(&[vec![0; 8], octets("2001:db8::1")].concat()),
        evpn(1, 1, &hex(&format!("{esi} 00000005 000641"))),
        mac_route(1, [2; 6], &[10, 0, 0, 1]),
        evpn(3, 1, &hex("00000005 20c0000201")),
        evpn(4, 1, &hex(&format!("{esi} 20c0000201"))),
        evpn(5, 1, &hex(&format!("{esi} 00000005 180a010200 00000000 000641"))),
        evpn(6, 1, &hex(&format!("{flow} 04"))),
        evpn(7, 1, &hex(&format!("{esi} {flow} 04"))),
    ];
    routes.extend(hosts(&site(3, 1), 0..600));
    let dress = |route: Route| {
        (route.targets(&[rt(1)]).through(&[64999, 4_200_000_000]).med(5).aigp(9).communities(&[7]))
            .with(OPTIONAL_TRANSITIVE, AGGREGATOR, &hex("00010001 c0000209"))
            .with(OPTIONAL_TRANSITIVE, LARGE_COMMUNITIES, &words(&[1, 2, 3]))
    };
    let routes: Vec<_> = routes.into_iter().map(dress).collect();
    a.announce(&routes);
    for (peer, path) in peers.iter().zip([&[][..], &[], &[64500], &[]]) {
        peer.announce([&membership(rt(1)).through(path)]);
        peer.end_of_rib(&[RTC]);
        peer.wait_table(&routes);
        peer.wait_end_of_rib(&VPN_FAMILIES);
        peer.send(&refresh(VPNV6, 0));
        peer.wait_event(&Event::EndRefresh(VPNV6));
    }
    a.withdraw(&routes);
    a.leave(&[rt(1)]);
    for peer in peers.iter() {
        peer.wait_table([]);
    }
    daemon.run(&["neighbor", "refresh", "127.0.1.2", "in"]);
    peers[0].wait_event(&Event::Refresh(VPNV4, Vec::new()));
    daemon.run(&["neighbor", "shutdown", "127.0.1.3", "--message", "back at six"]);
    daemon.stop(libc::SIGTERM);
    for peer in &peers {
        peer.wait_notification();
        assert_no_complaint(peer);
    }
}

#[test]
#[ignore = "needs tshark and ../shared/captures"]
fn the_reflected_routes_of_real_routers_are_decoded_without_complaint() {
    let captures = captures();
    let daemon = Config::new().pes(1..=2, "").start();
    let [a, b] = [1, 2].map(|number| Pe::new(number).connect(&daemon));
    for message in captures.iter().flat_map(|capture| &capture.messages).filter(|message| message[18] == UPDATE) {
        let mut routes = Update::parse(&message[HEADER..], &[]).announced;
        routes.retain(|route| VPN_FAMILIES.contains(&route.family));
        if !routes.is_empty() {
            a.send(message);
        }
        // One at a time, so that no route is replaced before it has been sent.
        for route in &routes {
            b.wait_path(route, |path| path.nlri == route.nlri && path.next_hop == route.next_hop);
        }
    }
    assert!(b.routes().len() >= 100, "{}", b.routes().len());
    assert_no_complaint(&b);
}
