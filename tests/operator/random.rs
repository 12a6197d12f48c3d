//! `explain` and `show routes --sent-to` against what peers really hold, for random routes and filters.

use std::collections::BTreeSet;
use std::os::unix::net::UnixStream;

use fastrand::Rng;
use serde_json::Value;

use crate::scene::*;

const PEERS: u32 = 8;
const RDS: u32 = 4;
const NAMES: [&str; 6] = ["10.0.0.0/8", "10.1.0.0/16", "10.1.1.0/24", "10.2.0.0/16", "0.0.0.0/0", "02:00:00:00:00:01"];

fn route(rd: u32, name: &str) -> Route {
    if name.contains('/') { vpn(rd, name) } else { mac_route(rd, MAC, &[]) }
}

fn targets(random: &mut Rng) -> Vec<Rt> {
    (1..=4).filter(|_| random.u8(..3) == 0).map(rt).collect()
}

/// A peer of a random kind, which has asked for random routes. VPNv6 stays empty for [`settle`].
fn connect(daemon: &Daemon, number: u32, random: &mut Rng) -> Peer {
    let (has_rtc, has_orf) = (random.bool(), random.bool());
    let mut pe = if has_rtc { Pe::new(number).rtc() } else { Pe::new(number) };
    if random.u8(..3) == 0 {
        pe = pe.add_path();
    }
    if has_orf {
        pe = pe.orf(VPNV4, &[PREFIX_ORF, COVERING_ORF, RD_ORF], 2);
    }
    let mut peer = pe.connect(daemon);
    if has_rtc {
        peer = peer.wanting(&targets(random));
    } else if random.u8(..3) == 0 {
        peer.announce([&route_filter(&[rt(random.u32(1..=4))])]);
    }
    if has_orf {
        peer.send(&orf(VPNV4, IMMEDIATE, RD_ORF, &rd_entry(1, random.u32(1..=RDS))));
        if random.bool() {
            peer.send(&orf(
                VPNV4,
                IMMEDIATE,
                COVERING_ORF,
                &covering_entry(1, rt(random.u32(1..=4)), rt(9), "10.1.1.1"),
            ));
        }
        if random.bool() {
            let entries = [prefix_entry(false, 1, NAMES[random.usize(..4)], 0), prefix_entry(true, 2, NAMES[0], 32)];
            peer.send(&orf(VPNV4, IMMEDIATE, PREFIX_ORF, &entries.concat()));
        }
    }
    peer
}

fn announce(peer: &Peer, number: u32, random: &mut Rng) {
    for _ in 0..8 {
        let route = route(random.u32(1..=RDS), NAMES[random.usize(..NAMES.len())]).targets(&targets(random));
        let route = route.local_pref(100 + random.u32(..2)).med(random.u32(..2)).originator(router_id(number));
        peer.announce([&if random.u8(..12) == 0 { route.communities(&[NO_ADVERTISE]) } else { route }]);
    }
}

/// Gives the reasons that came up.
fn check(daemon: &Daemon, number: u32, peer: &Peer) -> Result<Vec<String>, String> {
    let (neighbor, mut reasons) = (address(number), Vec::new());
    for (rd, name) in (1..=RDS).flat_map(|rd| NAMES.map(|name| (rd, name))) {
        let request = format!("GET /v1/explain?neighbor={neighbor}&rd=65000:{rd}&route={name}");
        let (_, body) = http(UnixStream::connect(daemon.socket()).unwrap(), &request, "");
        let explanation: Value = serde_json::from_str(&body).unwrap();
        let paths = explanation["paths"].as_array().unwrap_or_else(|| panic!("{body}"));
        reasons.extend(paths.iter().map(|path| path["reason"].as_str().unwrap().to_owned()));
        let originator = |path: &Value| octets(path["path"]["attributes"]["originator-id"].as_str().unwrap());
        let said: BTreeSet<_> = paths.iter().filter(|path| path["sent"] == true).map(originator).collect();
        let held = peer.heard(|heard| heard.paths(&route(rd, name)));
        let held: BTreeSet<_> = held.iter().map(|path| path.get(attribute::ORIGINATOR_ID).unwrap().to_vec()).collect();
        if said != held || explanation["sent"] == held.is_empty() {
            return Err(format!("{neighbor} holds the paths of {held:?}: {explanation:#}"));
        }
    }
    let listed = daemon.rows(&format!("show routes --sent-to {neighbor}")).len();
    (listed == peer.routes().len()).then_some(reasons).ok_or(format!("{listed} paths are listed for {neighbor}"))
}

#[test]
fn explain_agrees_with_what_each_peer_holds() {
    let mut reasons = BTreeSet::new();
    for seed in 0..6 {
        let random = &mut Rng::with_seed(seed);
        let keys = [
            "client = false",
            "add-path = 'all'",
            "add-path = 2",
            "cp-orf-match = 'longest'",
            "route-targets = '65000:1-2'",
        ];
        let configure = |config: Config, number| config.pe(number, keys.get(random.usize(..7)).unwrap_or(&""));
        let daemon = (1..=PEERS).fold(Config::new(), configure).start();
        let peers: Vec<_> = (1..=PEERS).map(|number| (number, connect(&daemon, number, random))).collect();
        for (number, peer) in peers.iter() {
            announce(peer, *number, random);
        }
        settle(&peers.iter().map(|(_, peer)| peer).collect::<Vec<_>>());
        for (number, peer) in &peers {
            reasons.extend(wait_for(|| check(&daemon, *number, peer).map_err(|why| format!("seed {seed}: {why}"))));
        }
    }
    let expected = "unfiltered membership legacy-route covering-orf outranked own-route no-advertise bound rd-orf \
                    prefix-orf not-asked";
    assert!(expected.split(' ').all(|reason| reasons.contains(reason)), "{reasons:?}");
}
