//! UPDATEs that are half RTs and half RDs, so that an index of pairs would be far larger than its input.

use super::*;

/// Sends `updates` UPDATEs, each with RTs and RDs that no other has.
pub fn footprint(updates: u32, targets: u32, rds: u32) -> Footprint {
    let daemon = reflector().start();
    let source = Pe::new(1).offer(capability::EXTENDED_MESSAGES, &[]).connect(&daemon);
    source.sync();
    let (before, model) = (daemon.rss(), vpn(0, "0.0.0.0/0"));
    for index in 0..updates {
        let targets: Vec<_> = (index * targets..(index + 1) * targets).map(rt).collect();
        let nlri: Vec<_> = (index * rds..(index + 1) * rds).map(|n| [&model.nlri[..4], &rd(n)].concat()).collect();
        source.send(&update(&reach(&model.clone().targets(&targets), &nlri.concat())));
    }
    wait_paths(&daemon, updates * rds);
    Footprint { before, peak: daemon.peak_rss() }
}
