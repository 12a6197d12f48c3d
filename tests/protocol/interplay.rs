//! Where features meet, and messages that ask for far more work than their size suggests.

use crate::orf::{ADD, COVERING, PREFIX};
use crate::scene::*;

const AS_IS_V4: u32 = 0xffff_0003;

/// PE 2 restarts gracefully and sends ORFs. Until it has sent them again, the reflector above must be asked for
/// the same, or it would withdraw the routes that PE 2 is about to be sent.
#[test]
fn the_needs_of_a_restarting_neighbour_outlast_the_wait_for_its_orfs() {
    let pull = [&[ADD, 0, 0, 0, 1, 1, 32][..], &X, &Z, &[0, 192, 0, 2, 1]].concat();
    let cases = [
        (COVERING, orf(VPNV4, IMMEDIATE, COVERING, &pull), membership(X)),
        (PREFIX, refresh(VPNV4, 0), default_membership()),
    ];
    for (kind, first_refresh, need) in cases {
        let daemon = config("").pe(1, "client = false").set("startup-wait = 0").start();
        let pe = Pe::new(2).families(&[VPNV4]).graceful_restart(0, 4000).orf(VPNV4, &[kind], 2);
        let (above, b) = (Pe::new(1).rtc().connect(&daemon).wanting(&[]), pe.connect(&daemon));
        b.send(&first_refresh);
        above.wait_memberships([&need]);
        above.take_events();
        lose(&daemon, 2, b);
        let b = pe.connect(&daemon);
        wait_shown(&daemon, 2, "/session-state", "ESTABLISHED");
        above.sync();
        assert_eq!(above.take_changes(), []);

        // Then they are its own again.
        b.send(&refresh(VPNV4, 0));
        above.wait_memberships([&default_membership()]);
    }
}

/// Each repetition must not take all the RTs out of the filter and put them back.
#[test]
fn a_route_filter_route_with_thousands_of_rts_may_be_repeated_thousands_of_times() {
    let (_daemon, a, b) = plain_scene();
    let (wanted, other) = (route(1, &[rt(4000)]), route(2, &[rt(4001)]));
    deliver(&a, &b, [&wanted, &other]);
    let targets: Vec<_> = (1..=4000).map(rt).collect();
    let filter = vpn(999, "0.0.0.0/0").targets(&targets).communities(&[AS_IS_V4, NO_ADVERTISE]);
    b.send(&update(&reach(&filter, &filter.nlri.repeat(2500))).repeat(8));
    expect(&a, &b, [], [&other]);
}

/// The end of a refresh must not search the route-filter routes of another family.
#[test]
fn a_pe_with_many_route_filter_routes_may_refresh_another_family_again_and_again() {
    let (_daemon, a, b) = plain_scene();
    let (wanted, other) = (route(1, &[X]), route(2, &[Y]));
    deliver(&a, &b, [&wanted, &other]);
    b.announce(&hosts(&vpn(999, "0.0.0.0/0").targets(&[X]).communities(&[AS_IS_V4, NO_ADVERTISE]), 0..80_000));
    b.send(&[refresh(VPNV6, 1), refresh(VPNV6, 2)].concat().repeat(40_000));
    expect(&a, &b, [], [&other]);
}
