//! Ten times the input costs about ten times the CPU. Each load takes its size in tenths of the full one.

use std::time::Duration;

use crate::loads::*;
use crate::measure::{Outcome, cost};
use crate::scene::*;

const CP_ORF: u8 = 65;

pub fn tenfold(load: fn(u32) -> Duration) -> Outcome {
    let base = load(1);
    Outcome::ratio(load(10), base, 15.0)
}

/// 40,000 CP-ORF entries, whose longest cover is the same /8.
pub fn longest_pulls(tenths: u32) -> Duration {
    pull_cost("longest", &[vpn(1, "10.0.0.0/8").targets(&[X])], 4000 * tenths, 1)
}

/// 10,000 CP-ORF entries in a VPN of 20,000 RDs. Each finds one route.
pub fn pulls_against_many_rds(tenths: u32) -> Duration {
    let site = |number: u32| vpn(number, &format!("10.{}.{}.0/24", number >> 8, number & 0xff)).targets(&[X]);
    let routes: Vec<_> = (0..2000 * tenths).map(site).collect();
    pull_cost("all", &routes, 1000 * tenths, 1000 * tenths as usize)
}

/// A PE pulls one host in each of the first `entries` /24s of 10.0.0.0/8 at once, and gets `pulled` of `routes`.
fn pull_cost(matching: &str, routes: &[Route], entries: u32, pulled: usize) -> Duration {
    let daemon = reflector().pe(2, &format!("cp-orf-match = '{matching}'")).start();
    let source = Pe::new(1).connect(&daemon);
    source.announce(routes);
    wait_paths(&daemon, routes.len() as u32);
    let spoke = Pe::new(2).rtc().orf(VPNV4, &[CP_ORF], 2).connect(&daemon).wanting(&[]);

    // RFC 7543, section 2.
    let entry = |n: u32| [&[0][..], &words(&[n]), &[1, 32], &X, &Z, &[0], &words(&[10 << 24 | n << 8 | 1])].concat();
    let entries: Vec<_> = (0..entries).map(entry).collect();
    let mut messages = Vec::new();
    for (index, chunk) in entries.chunks(100).enumerate() {
        let when = if 100 * (index + 1) < entries.len() { DEFER } else { IMMEDIATE };
        messages.extend(orf(VPNV4, when, CP_ORF, &chunk.concat()));
    }
    let is_done = || spoke.routes().len() == pulled && shown(&daemon, 2)["orf-entries"] == entries.len();
    cost(&daemon, || spoke.send(&messages), is_done)
}

/// 2,000 PEs announce the same 100 routes under one RD. The best paths are there first, so that none is replaced.
pub fn paths_of_the_same_routes(tenths: u32) -> Duration {
    let (daemon, pes) = (reflector().start(), 200 * tenths);
    let crowd = Crowd::connect(&daemon, (1..=pes).map(Pe::new));
    let routes = host_announcements(&route(1, &[X]), 0..100);
    crowd.send(0, &routes);
    wait_paths(&daemon, 100);
    cost(&daemon, || crowd.send_from_all(&routes), || summary(&daemon, "paths") == u64::from(100 * pes))
}

/// The limit of `examples/pair-1.toml`, which two RDs just reach.
pub fn interleaved_limited_rds(tenths: u32) -> Duration {
    interleaving_cost(20_000 * tenths, "max-routes-per-rd = 200_000")
}

pub fn interleaved_rds_against_no_limit() -> Outcome {
    let base = interleaving_cost(200_000, "");
    Outcome::ratio(interleaved_limited_rds(10), base, 2.0)
}

/// Two RDs of one shard take turns, route by route.
fn interleaving_cost(routes_per_rd: u32, keys: &str) -> Duration {
    let daemon = reflector().set("shards = 1").pe(1, keys).start();
    let source = Pe::new(1).connect(&daemon);
    let [first, second] = [1, 2].map(|number| hosts(&route(number, &[X]), 0..routes_per_rd));
    let routes: Vec<_> = first.into_iter().zip(second).flat_map(<[Route; 2]>::from).collect();
    let updates = announcements(&routes);
    cost(&daemon, || source.send(&updates), || summary(&daemon, "paths") == routes.len() as u64)
}
