//! Random routes and filter entries, from ranges so small that they meet.

use fastrand::Rng;
use ipnet::IpNet;

use super::reach::{FAMILIES, Reach};
use super::speaker::{Path, PathKey, Speaker};
use crate::wire::{
    Asn, CoveredHost, CoveringOrf, Family, Label, MacAddress, Membership, OrfEntry, PrefixOrf, RdOrf,
    RouteDistinguisher, RouteTarget, RtPrefix,
};

const PREFIXES: [[&str; 6]; 2] = [
    ["0.0.0.0/0", "10.0.0.0/8", "10.1.0.0/16", "10.1.1.0/24", "10.1.2.0/24", "10.1.1.1/32"],
    ["::/0", "2001::/16", "2001:db8::/32", "2001:db8:1::/48", "2001:db8:2::/48", "2001:db8:1::1/128"],
];

/// Each in a block of its own, and so on any shard once its table is spread.
const FURTHER_PREFIXES: [&str; 4] = ["10.2.0.0/24", "10.3.0.0/24", "10.4.0.0/24", "10.1.2.1/32"];

pub fn target(number: u32) -> RouteTarget {
    RouteTarget(0x0002_fde8 << 32 | u64::from(number))
}

pub fn some_targets(rng: &mut Rng, most: usize) -> Vec<RouteTarget> {
    (0..rng.usize(1..=most)).map(|_| target(rng.u32(..6))).collect()
}

pub fn some_rd(rng: &mut Rng) -> RouteDistinguisher {
    RouteDistinguisher(rng.u64(1..6))
}

pub fn some_reach(family: Family, rng: &mut Rng) -> Reach {
    match family {
        Family::Evpn => Reach::Mac(MacAddress([0, 0, 0, 0, 0, rng.u8(..4)])),
        Family::Ipv4 => Reach::Unicast(
            rng.choice(PREFIXES[0].iter().chain(&FURTHER_PREFIXES).collect::<Vec<_>>()).unwrap().parse().unwrap(),
        ),
        Family::Vpls => Reach::Site(rng.u8(..8)),
        Family::Vpnv4 if rng.u8(..4) == 0 => Reach::Prefix(rng.choice(FURTHER_PREFIXES).unwrap().parse().unwrap()),
        _ => Reach::Prefix(rng.choice(PREFIXES[family as usize]).unwrap().parse().unwrap()),
    }
}

/// Mostly one family, so that routes and filters meet.
pub fn some_family(rng: &mut Rng) -> Family {
    if rng.u8(..5) < 2 { Family::Vpnv4 } else { rng.choice(FAMILIES).unwrap() }
}

pub fn some_orf(family: Family, rng: &mut Rng) -> OrfEntry {
    let (sequence, reach) = (rng.u32(..), some_reach(family, rng));
    let host = match reach {
        Reach::Mac(mac) => CoveredHost::Mac(mac),
        Reach::Prefix(IpNet::V4(prefix)) => CoveredHost::V4(prefix.addr()),
        Reach::Prefix(IpNet::V6(prefix)) => CoveredHost::V6(prefix.addr()),
        Reach::Unicast(prefix) => CoveredHost::V4(prefix.addr()),
        Reach::Site(_) => panic!("VPLS has no ORFs"),
    };
    match (if family == Family::Ipv4 { 0 } else { rng.u8(..6) }, reach.prefix()) {
        (0, Some(prefix)) => {
            let max_len = if prefix.prefix_len() < host.width() && rng.u8(..4) > 0 { host.width() } else { 0 };
            OrfEntry::Prefix(PrefixOrf { sequence, permit: rng.u8(..4) > 0, prefix, min_len: 0, max_len })
        }
        (0 | 1, _) => OrfEntry::Rd(RdOrf { sequence, rd: some_rd(rng) }),
        _ => OrfEntry::Covering(CoveringOrf {
            sequence,
            min_len: rng.choice([0, 0, 9]).unwrap(),
            max_len: rng.choice([20, host.width(), host.width()]).unwrap(),
            vpn_target: target(rng.u32(..6)),
            import_target: target(rng.u32(4..8)),
            host,
        }),
    }
}

pub fn some_membership(rng: &mut Rng) -> Membership {
    let prefix = RtPrefix::new(target(rng.u32(..6)).0, rng.choice([0, 62, 63, 64, 64, 64, 64, 64, 64]).unwrap());
    let specific = Membership::Targets { origin: Asn(rng.u32(65000..65002)), prefix };
    if rng.u8(..12) == 0 { Membership::Default } else { specific }
}

/// The routes of one UPDATE and their path: new ones, or one that the speaker has, as it was or slightly changed.
pub fn some_announcement(speaker: &Speaker, label: Label, rng: &mut Rng) -> (Vec<PathKey>, Path) {
    match (rng.u8(..10), rng.choice(speaker.paths())) {
        (0 | 1, Some((key, path))) => (vec![*key], Path::clone(path)),
        (2, Some((key, path))) => (vec![*key], Path { label, med: 1 - path.med, ..Path::clone(path) }),
        (3, Some((key, path))) => (vec![*key], Path { label, targets: some_targets(rng, 2), ..Path::clone(path) }),
        _ => (some_routes(speaker, rng), some_path(speaker, label, rng)),
    }
}

pub fn some_withdrawals(speaker: &Speaker, rng: &mut Rng) -> Vec<PathKey> {
    let mut routes = Vec::new();
    for _ in 0..rng.usize(1..8) {
        let Some(key) = rng.choice(speaker.paths().keys()) else { break };
        routes.push(*key);
    }
    routes
}

fn some_routes(speaker: &Speaker, rng: &mut Rng) -> Vec<PathKey> {
    let (family, rd) = (some_family(rng), some_rd(rng));
    let path_id = if speaker.add_path.is_some() { rng.u32(..3) } else { 0 };
    let mut routes = Vec::new();
    for _ in 0..rng.u8(1..=6) {
        let rd = if rng.u8(..4) == 0 { some_rd(rng) } else { rd };
        let rd = if family == Family::Ipv4 { RouteDistinguisher::default() } else { rd };
        routes.push(((rd, some_reach(family, rng)), path_id));
    }
    routes
}

fn some_path(speaker: &Speaker, label: Label, rng: &mut Rng) -> Path {
    let mut path = Path {
        local_pref: rng.choice([100, 100, 200]).unwrap(),
        med: rng.u32(..2),
        targets: if rng.u8(..20) == 0 { Vec::new() } else { some_targets(rng, 2) },
        no_advertise: rng.u8(..20) == 0,
        ..Path::plain(speaker.address, label)
    };
    // Both sizes are so far from 4,096 that nothing added on the way out decides whether a path fits.
    let octets = if speaker.has_extended_messages && rng.u8(..3) > 0 { 4400 } else { 2400 };
    match rng.u8(..30) {
        0 => path.targets.extend((0..octets / 8).map(|number| target(100 + number))),
        1 | 2 => path.padding = octets as usize / 4,
        _ => {}
    }
    path
}
