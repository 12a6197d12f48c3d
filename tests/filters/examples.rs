//! The worked examples, as `vpnrr demo` plays them. Each checks itself.

use std::process::Command;

use crate::common::VPNRR;

/// Plays an example, which must get as far as telling `climax`.
fn play(name: &str, climax: &str) {
    let output = Command::new(VPNRR).args(["demo", name]).output().unwrap();
    let (story, errors) = (String::from_utf8_lossy(&output.stdout), String::from_utf8_lossy(&output.stderr));
    assert!(output.status.success(), "{story}{errors}");
    assert!(story.contains(climax) && story.ends_with("Every check passed.\n"), "{story}");
}

#[test]
fn a_pe_under_rt_constraint_gets_the_routes_of_its_vrfs_alone() {
    play("two-vrfs", "PE2 in all: 3 announced, 2 withdrawn");
}

#[test]
fn a_translated_rt_is_restored() {
    play("legacy", "PE1 is asked for: 65500:12244, 255.220.0.0:12244");
}

#[test]
fn a_flood_with_one_rt_is_refused_once_no_vrf_has_room() {
    play("rd-orf-1", "PE2's alarm: RD 100:31 overflowed VPN1, VPN2; RD-ORF 1 was sent to RR");
}

#[test]
fn a_flood_with_two_rts_is_refused_once_no_vrf_has_room() {
    play("rd-orf-2", "PE1's alarm: RD 100:31 overflowed VPN1, VPN2; RD-ORF 1 was sent to RR");
}

#[test]
fn a_flood_under_a_shared_rd_costs_the_whole_vpn() {
    play("rd-orf-3", "PE2 is sent no route");
}

#[test]
fn a_spoke_pulls_the_routes_that_cover_a_host() {
    play("cp-orf-hub", "RD 1:3 192.0.2.0/25 RT 65000:100 65000:200, pulled");
}

#[test]
fn an_evpn_spoke_pulls_one_mac() {
    play("cp-orf-evpn", "RD 1:1 02:00:00:00:00:01 RT 65000:100, pulled");
}
