//! A slow PE that narrows its filter early in its first table is sent little more of what the filter bars.

use crate::loads::*;
use crate::scene::*;

const FULL_SIZE: u32 = 1_000_000;
/// A quarter, which is 4 MB.
const SCALED: u32 = FULL_SIZE / 4;
/// The routes in 1 MiB, which is ample for what was already in the queues and the sockets.
const UNDER_WAY: usize = 65_536;

const RD_ORF: u8 = 66;
const ROUTE_FILTER_V4: u32 = 0xffff_0003;

/// The table is `count` routes with RD 1 and the RT X, and a few others. `start` has `pe` ask for all of them, and
/// `narrow` for the others alone.
fn narrow_at_route_1000(count: u32, pe: Pe, start: impl Fn(&Peer), narrow: impl Fn(&Peer)) {
    let daemon = reflector().pe(2, "").start();
    let (source, kept) = (Pe::new(1).connect(&daemon), spread(2, 64, Y));
    source.send(&host_announcements(&vpn(1, "0.0.0.0/0").targets(&[X]), 0..count));
    source.announce(&kept);
    wait_paths(&daemon, count + 64);

    let slow = pe.slow_link().dial(&daemon);
    slow.stall_at(1000);
    let slow = slow.establish().unwrap();
    start(&slow);
    slow.wait("the start of the table", |heard| heard.table.len() >= 1000);
    daemon.wait_idle();
    narrow(&slow);
    // Once a later route of the PE has come through, the reflector has seen the filter.
    let marker = route(200, &[Z]);
    slow.announce([&marker]);
    source.wait_route(&marker);

    slow.resume();
    slow.wait_end_of_rib(&[VPNV4]);
    slow.wait("the barred routes to go", |heard| heard.table.len() < 1000);
    slow.wait_table(&kept);
    slow.sync();
    let changes = slow.take_changes();
    let announced = changes.iter().filter(|event| matches!(event, Event::Announce(_))).count();
    let withdrawn = changes.len() - announced;
    assert!(announced < UNDER_WAY && withdrawn < UNDER_WAY, "{announced} announced and {withdrawn} withdrawn");
}

fn by_rd_orf(count: u32) {
    let deny = [&[0x20][..], &words(&[1]), &rd(1)].concat();
    narrow_at_route_1000(
        count,
        Pe::new(2).orf(VPNV4, &[RD_ORF], 2),
        |pe| pe.send(&refresh(VPNV4, 0)),
        |pe| pe.send(&orf(VPNV4, IMMEDIATE, RD_ORF, &deny)),
    );
}

fn by_membership(count: u32) {
    narrow_at_route_1000(count, Pe::new(2).rtc(), |pe| pe.send(&joining([X, Y])), |pe| pe.leave(&[X]));
}

fn by_legacy_filter(count: u32) {
    let filter = vpn(999, "198.51.100.3/32").targets(&[Y]).communities(&[ROUTE_FILTER_V4, NO_EXPORT, NO_ADVERTISE]);
    narrow_at_route_1000(count, Pe::new(2), |_| {}, |pe| pe.announce([&filter]));
}

#[test]
fn an_rd_orf_stops_the_routes_of_its_rd() {
    by_rd_orf(SCALED);
}

#[test]
fn a_withdrawn_membership_stops_the_routes_of_its_target() {
    by_membership(SCALED);
}

#[test]
fn a_legacy_filter_stops_the_routes_of_other_targets() {
    by_legacy_filter(SCALED);
}

#[test]
#[ignore = "slow"]
fn each_kind_of_filter_stops_a_million_routes() {
    by_rd_orf(FULL_SIZE);
    by_membership(FULL_SIZE);
    by_legacy_filter(FULL_SIZE);
}
