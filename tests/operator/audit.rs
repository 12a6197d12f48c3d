//! `vpnrr audit` on random networks, clean and with planted mistakes.

use std::collections::BTreeSet;

use fastrand::Rng;
use serde_json::Value;

use crate::scene::*;

const PES: u32 = 5;

fn moved(sequence: u32) -> Rt {
    (0x0600 << 48 | u64::from(sequence)).to_be_bytes()
}

/// Full meshes, hubs with spokes, an RD that PEs share without harm, and a MAC address that moves twice.
fn clean_network(daemon: &Daemon, random: &mut Rng) -> Vec<Peer> {
    let peers: Vec<_> = (1..=PES).map(|number| Pe::new(number).rtc().connect(daemon).wanting(&[rt(1)])).collect();
    for vpn_number in 2..random.u32(6..20) {
        let (has_hub, shares_rd) = (random.bool(), random.bool());
        for (site, number) in random.choose_multiple(1..=PES, 3).into_iter().enumerate() {
            let (export, import) = match (has_hub, site) {
                (false, _) => (vpn_number, vpn_number),
                (true, 0) => (vpn_number, 100 + vpn_number),
                (true, _) => (100 + vpn_number, vpn_number),
            };
            let rd = if shares_rd && !has_hub { vpn_number } else { 1000 * number + vpn_number };
            let extra = if random.bool() { vec![rt(1)] } else { Vec::new() };
            let model = vpn(rd, "10.0.0.0/32").targets(&[vec![rt(export)], extra].concat());
            let peer = &peers[number as usize - 1];
            peer.join(&[rt(import)]);
            peer.announce(&hosts(&from_pe(model, number), 1000 * number..1000 * number + random.u32(1..400)));
        }
    }
    for peer in &peers {
        peer.end_of_rib(&VPN_FAMILIES);
    }
    for number in 1..=3 {
        let route = mac_route(number, MAC, &[]).targets(&[rt(1), moved(number - 1)]);
        peers[number as usize - 1].announce([&from_pe(route, number)]);
    }
    peers
}

fn findings(daemon: &Daemon, peers: &[Peer]) -> BTreeSet<String> {
    settle(&peers.iter().collect::<Vec<_>>());
    let audit = daemon.verdict("audit", "findings");
    let line =
        |it: &Value| format!("{} {} {}", it["kind"].as_str().unwrap(), it["subject"].as_str().unwrap(), it["count"]);
    audit["findings"].as_array().unwrap().iter().map(line).collect()
}

/// Gives the finding that it should cause.
fn plant(mistake: usize, daemon: &Daemon, peers: &mut Vec<Peer>, [a, b]: [u32; 2]) -> String {
    let announce = |number: u32, route: Route| peers[number as usize - 1].announce([&from_pe(route, number)]);
    match mistake {
        0 => {
            announce(a, vpn(500, "10.5.0.0/24").targets(&[rt(500)]));
            "rt-not-imported 65000:500 1".to_owned()
        }
        1 => {
            peers[a as usize - 1].join(&[rt(501)]);
            "rt-not-exported 65000:501 1".to_owned()
        }
        2 => {
            announce(a, vpn(502, "10.5.1.0/24").targets(&[rt(1), rt(2)]));
            announce(b, vpn(502, "10.5.2.0/24").targets(&[rt(1), rt(3)]));
            "rd-with-different-rts 65000:502 2".to_owned()
        }
        3 => {
            announce(a, vpn(503, "10.5.0.0/24").targets(&[rt(1)]));
            announce(b, vpn(503, "10.5.0.0/24").targets(&[rt(1)]));
            "hidden-paths 65000:503 1".to_owned()
        }
        4 => {
            for sequence in 1..=6 {
                let number = [a, b][sequence as usize % 2];
                announce(number, mac_route(600 + number, [2, 0, 0, 0, 0, 9], &[]).targets(&[rt(1), moved(sequence)]));
            }
            "moving-mac 02:00:00:00:00:09 6".to_owned()
        }
        _ => {
            peers.push(Pe::new(9).connect(daemon));
            format!("no-rtc {}", address(9))
        }
    }
}

#[test]
fn it_finds_each_planted_mistake_and_nothing_in_a_clean_network() {
    for seed in 0..4 {
        let random = &mut Rng::with_seed(seed);
        let daemon = Config::new().any_pe().start();
        let mut peers = clean_network(&daemon, random);
        assert_eq!(findings(&daemon, &peers), BTreeSet::new(), "seed {seed}");
        assert_line(&daemon.text("audit"), "No findings");
        let (mut mistakes, mut expected) = ([0, 1, 2, 3, 4, 5], BTreeSet::new());
        random.shuffle(&mut mistakes);
        for mistake in mistakes {
            let culprits = random.choose_multiple(1..=PES, 2).try_into().unwrap();
            expected.insert(plant(mistake, &daemon, &mut peers, culprits));
            let found = findings(&daemon, &peers);
            let agree =
                found.len() == expected.len() && found.iter().zip(&expected).all(|(it, start)| it.starts_with(start));
            assert!(agree, "seed {seed}: {found:?} for {expected:?}");
        }
        let text = String::from_utf8(daemon.output(&["audit"]).stdout).unwrap();
        assert_line(&text, "RDs that hide paths: 1");
        assert_line(&text, &format!("127.0.1.9 it takes every route of vpnv4,evpn: {} paths", peers[5].routes().len()));
    }
}

#[test]
fn remedies_and_a_partners_copies_are_no_findings() {
    let config = Config::new().pes(1..=2, "add-path = 'all'").pe(3, "route-targets = '65000:7'");
    let daemon = config.pe(4, "client = false\nadd-path = 'all'").start();
    let mut peers: Vec<_> =
        (1..=2).map(|number| Pe::new(number).rtc().add_path().connect(&daemon).wanting(&[rt(1)])).collect();
    peers.extend([Pe::new(3).connect(&daemon), Pe::new(4).add_path().connect(&daemon)]);
    for number in [1, 2, 4] {
        peers[number as usize - 1].announce([&from_pe(vpn(1, "10.1.0.0/24").targets(&[rt(1)]), number)]);
    }
    peers[2].announce([&vpn(7, "10.7.0.0/24").targets(&[rt(7)])]);
    peers[3].announce([&vpn(1, "10.8.0.0/24").targets(&[rt(8)])]);
    assert_eq!(findings(&daemon, &peers), BTreeSet::new());

    // The partner takes every RT, so one of its PEs may import this.
    peers[0].announce([&vpn(9, "10.9.0.0/24").targets(&[rt(9)])]);
    settle(&[&peers[0]]);
    assert_line(&daemon.text("audit"), "65000:9 suspected: no neighbour asks for its 1 path");
}
