//! The loads that the tests run scaled down, and `benches/networks` at full size.

pub mod many_targets;
pub mod segments;
pub mod storm;
pub mod tide;

use crate::scene::*;

pub const MB: u64 = 1_000_000;

/// A reflector for any PE, with the threads that it would choose on two cores.
pub fn reflector() -> Config {
    Config::new().set("shards = 2").set("io-threads = 1").any_pe()
}

/// A figure of `vpnrr show summary`.
pub fn summary(daemon: &Daemon, field: &str) -> u64 {
    daemon.query("/v1/summary")[field].as_u64().unwrap()
}

/// One figure of each neighbour in `vpnrr show summary`.
pub fn column(daemon: &Daemon, field: &str) -> Vec<u64> {
    let summary = daemon.query("/v1/summary");
    summary["neighbors"].as_array().unwrap().iter().map(|row| row[field].as_u64().unwrap()).collect()
}

/// Until the reflector holds so many paths, and has nothing left to do.
#[track_caller]
pub fn wait_paths(daemon: &Daemon, paths: u32) {
    wait_for(|| {
        let held = summary(daemon, "paths");
        if held == u64::from(paths) { Ok(()) } else { Err(format!("{held} paths of {paths}")) }
    });
    daemon.wait_idle();
}

/// The UPDATEs by which a PE joins `targets` and ends its initial memberships.
pub fn joining(targets: impl IntoIterator<Item = Rt>) -> Vec<u8> {
    let memberships: Vec<_> = targets.into_iter().map(membership).collect();
    [announcements(&memberships), update(&unreach(RTC, &[]))].concat()
}

/// Resident memory before a load, and at its highest.
#[derive(Clone, Copy)]
pub struct Footprint {
    pub before: u64,
    pub peak: u64,
}
