//! Real PEs that ask for their routes: by RT Constraint and by route-filter routes.

use crate::common::*;
use crate::frr::{Frr, FrrOptions};
use crate::gobgp::{Gobgp, GobgpOptions};
use crate::router::*;

/// PE `pe`'s VRF of the VPN 65000:`vpn` has the RD 65000:`pe``vpn`, and one route in each IP family.
fn add_vrf(router: &Gobgp, pe: u32, vpn: u32) {
    router.run(&format!("vrf add v{vpn} rd 65000:{pe}{vpn} rt both 65000:{vpn}"));
    router.run(&format!("vrf v{vpn} rib add 10.{pe}.0.0/16 nexthop 192.0.2.{pe}"));
    router.run(&format!("vrf v{vpn} rib add -a ipv6 2001:db8:{pe}::/48 nexthop 2001:db8::{pe}"));
}

/// Waits until each PE holds the routes of the others in its own VPNs, and has been sent no more.
#[track_caller]
fn wait_exact(routers: &[Gobgp], vpns: [&[u32]; 3]) {
    for (index, router) in routers.iter().enumerate() {
        let mut paths = Vec::new();
        for (pe, theirs) in (1..).zip(vpns).filter(|(pe, _)| *pe != index + 1) {
            for vpn in theirs.iter().filter(|vpn| vpns[index].contains(vpn)) {
                paths.push(format!("65000:{pe}{vpn} 10.{pe}.0.0/16 via 192.0.2.{pe}"));
                paths.push(format!("65000:{pe}{vpn} 2001:db8:{pe}::/48 via 2001:db8::{pe}"));
            }
        }
        router.wait_learned(&paths.iter().map(String::as_str).collect::<Vec<_>>());
    }
}

/// Three PEs, which gain VRFs before and after their sessions start.
fn vrfs_are_added(keys: &str) -> (Daemon, [Gobgp; 3]) {
    let routers = [1, 2, 3].map(|number| Gobgp::start(number, GobgpOptions { rtc: true, ..Default::default() }));
    let [a, b, c] = &routers;
    for (router, pe, vpn) in [(a, 1, 1), (a, 1, 2), (b, 2, 1), (c, 3, 2), (c, 3, 3)] {
        add_vrf(router, pe, vpn);
    }
    let daemon = routers.iter().fold(Config::new(), |config, router| router.added_to(config, keys)).start();
    wait_exact(&routers, [&[1, 2], &[1], &[2, 3]]);
    assert!(b.run("vrf v1 rib").contains("10.1.0.0/16"));
    add_vrf(b, 2, 3);
    add_vrf(b, 2, 2);
    wait_exact(&routers, [&[1, 2], &[1, 2, 3], &[2, 3]]);
    (daemon, routers)
}

#[test]
#[ignore = "needs gobgpd"]
fn gobgp_pes_hold_exactly_their_vpns_under_the_default_membership() {
    vrfs_are_added("");
}

/// GoBGP 3.10 crashes on `vrf del` while it holds a default membership, so it is asked only for what is needed.
#[test]
#[ignore = "needs gobgpd"]
fn gobgp_pes_hold_exactly_their_vpns_as_vrfs_are_added_and_deleted() {
    let (_daemon, routers) = vrfs_are_added("rtc-request = 'needed'");
    let [a, b, _] = &routers;
    a.run("vrf del v2");
    wait_exact(&routers, [&[1], &[1, 2, 3], &[2, 3]]);
    b.run("vrf del v1");
    add_vrf(a, 1, 3);
    wait_exact(&routers, [&[1, 3], &[2, 3], &[2, 3]]);
}

/// PE 1, with one site in each of the VPNs 1, 2 and 5.
fn source(daemon: &Daemon) -> Peer {
    let source = Pe::new(1).connect(daemon);
    source.announce(&[site(1, 1), site(2, 2), site(5, 5)]);
    source.sync();
    source
}

#[test]
#[ignore = "needs frr"]
fn frr_as_a_legacy_pe_receives_only_its_vpns() {
    // The communities are set on the way out, as FRR would not send a route that has NO_ADVERTISE.
    let more = "route-map outbound permit 10
            match tag 999
            set community route-filter-v4 no-advertise no-export
        exit
        route-map outbound permit 20
        exit
        route-map imports permit 10
            set tag 999
            set extcommunity rt 65000:1 65000:2
            set ipv4 vpn next-hop 192.0.2.3
        exit
        route-map more-imports permit 10
            set tag 999
            set extcommunity rt 65000:2 65000:5
            set ipv4 vpn next-hop 192.0.2.3
        exit";
    let vpnv4 = "network 198.51.100.1/32 rd 65000:999 label 999 route-map imports
        neighbor 127.0.0.1 route-map outbound out";
    let daemon = Config::new().pe(1, "").pe(3, "legacy-rtc = 'always'").start();
    let source = source(&daemon);
    let frr = Frr::start(3, daemon.port, FrrOptions { vpnv4, more, ..Default::default() });
    frr.wait_learned(&[SITE_1, SITE_2]);
    frr.configure("ipv4 vpn", "network 198.51.100.2/32 rd 65000:999 label 999 route-map more-imports");
    frr.wait_learned(&[SITE_1, SITE_2, SITE_5]);
    frr.configure("ipv4 vpn", "no network 198.51.100.1/32 rd 65000:999 label 999");
    frr.wait_learned(&[SITE_2, SITE_5]);
    source.sync();
    source.wait_table([&site(3, 1)]);
}

#[test]
#[ignore = "needs gobgpd"]
fn gobgp_as_a_legacy_pe_with_translated_targets_receives_only_its_vpns() {
    let gobgp = Gobgp::start(4, Default::default());
    let daemon = gobgp.added_to(Config::new().pe(1, ""), "").start();
    let source = source(&daemon);
    gobgp.wait_learned(&[SITE_1, SITE_2, SITE_5]);
    // 65000:2 travels as 253.232.0.0:2.
    let route = "198.51.100.1/32 label 999 rd 65000:999";
    let marks = "community route-filter-translated-v4,no-advertise,no-export";
    gobgp.run(&format!("global rib -a vpnv4 add {route} rt 253.232.0.0:2 nexthop 192.0.2.4 {marks}"));
    gobgp.wait_learned(&[SITE_2]);
    source.sync();
    assert_eq!(source.routes(), []);
    gobgp.run(&format!("global rib -a vpnv4 del {route}"));
    gobgp.wait_learned(&[SITE_1, SITE_2, SITE_5]);
}
