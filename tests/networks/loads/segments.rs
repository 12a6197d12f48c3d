//! 6 MiB of EVPN per-ES routes, each with the RTs of 400 EVIs, for leaves that do not read.

use super::*;

const ROUTES: u32 = 2000;
const TARGETS: u32 = 400;

#[derive(Clone, Copy)]
pub enum Asking {
    AfterTheRoutes,
    BeforeTheRoutes,
}

/// RFC 7432, section 8.2.1: the tag is MAX-ET, and each segment has an ESI label of its own.
fn per_segment_routes() -> Vec<Route> {
    let targets: Vec<_> = (0..TARGETS).map(rt).collect();
    let route = |segment: u32| {
        let fields = [&[0; 6][..], &words(&[1 + segment, u32::MAX]), &[0; 3]].concat();
        let esi_label = (0x0601 << 48 | u64::from(16 + segment) << 4).to_be_bytes();
        evpn(1, segment / 40, &fields).targets(&[&targets[..], &[esi_label]].concat())
    };
    (0..ROUTES).map(route).collect()
}

/// Each leaf asks for one of the RTs, and so for every route.
pub fn footprint(leaves: u32, asking: Asking) -> Footprint {
    let daemon = reflector().start();
    let (before, source) = (daemon.rss(), Pe::new(1).connect(&daemon));
    let crowd = Crowd::connect(&daemon, (0..leaves).map(|leaf| Pe::new(100 + leaf).rtc().slow_link()));
    crowd.stall();
    let announce = || {
        source.announce(&per_segment_routes());
        wait_paths(&daemon, ROUTES);
    };
    let ask = || {
        for leaf in 0..leaves {
            crowd.send(leaf as usize, &joining([rt(leaf % TARGETS)]));
        }
        wait_until("every leaf has asked", || column(&daemon, "memberships").iter().sum::<u64>() == u64::from(leaves));
        daemon.wait_idle();
    };
    match asking {
        Asking::AfterTheRoutes => {
            announce();
            ask();
        }
        Asking::BeforeTheRoutes => {
            ask();
            announce();
        }
    }

    // The memory must not have been saved by dropping leaves or routes.
    assert_eq!(summary(&daemon, "established"), u64::from(1 + leaves));
    for leaf in [0, leaves as usize - 1] {
        crowd.resume(leaf);
        wait_until("a leaf that reads has every route", || crowd.tallies()[leaf].announced == ROUTES as usize);
    }
    Footprint { before, peak: daemon.peak_rss() }
}
