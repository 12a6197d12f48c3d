//! Routes of each family between different implementations. BIRD is PE 2, FRR is PE 3 and GoBGP is PE 4.

use crate::bird::{Bird, BirdOptions};
use crate::common::*;
use crate::frr::Frr;
use crate::gobgp::Gobgp;
use crate::router::*;

pub const BIRD_V6: &str = "65000:2 2001:db8:2::/48 via 2001:db8::2";

#[test]
#[ignore = "needs bird2, frr and gobgpd"]
fn bird_frr_and_gobgp_exchange_and_withdraw_vpn_routes() {
    const FRR_V6: &str = "65000:3 2001:db8:3::/48 via 2001:db8::3";
    let gobgp = Gobgp::start(4, Default::default());
    let daemon = gobgp.added_to(Config::new().pes(2..=3, ""), "").start();
    let (bird, frr) = (Bird::start(2, daemon.port, Default::default()), Frr::start(3, daemon.port, Default::default()));
    gobgp.originate_site();
    frr.configure("ipv6 vpn", "network 2001:db8:3::/48 rd 65000:3 label 306 route-map site6");
    bird.wait_learned(&[SITE_3, FRR_V6, SITE_4]);
    frr.wait_learned(&[SITE_2, BIRD_V6, SITE_4]);
    gobgp.wait_learned(&[SITE_2, BIRD_V6, SITE_3, FRR_V6]);

    let at_bird = bird.run("show route table v4 65000:3 10.3.0.0/16 all");
    for line in ["originator_id: 10.0.0.3", "cluster_list: 198.18.0.1", "(rt, 65000, 1)", "mpls_label_stack: 300"] {
        assert!(at_bird.contains(line), "{line}: {at_bird}");
    }
    let at_frr = &frr.show("ipv4 vpn 10.4.0.0/16")["65000:4"]["paths"][0];
    assert!(
        at_frr["remoteLabel"] == 400 && at_frr["originatorId"] == "10.0.0.4" && at_frr["valid"] == true,
        "{at_frr}"
    );

    bird.run("disable site6");
    frr.configure("ipv4 vpn", "no network 10.3.0.0/16 rd 65000:3 label 300");
    gobgp.run("global rib -a vpnv4 del 10.4.0.0/16 label 400 rd 65000:4");
    bird.wait_learned(&[FRR_V6]);
    frr.wait_learned(&[SITE_2]);
    gobgp.wait_learned(&[SITE_2, FRR_V6]);
    assert_eq!(frr.neighbor()["connectionsEstablished"], 1);
    assert_eq!(daemon.log_lines(&["malformed"]), [""; 0]);
}

#[test]
#[ignore = "needs frr and gobgpd"]
fn frr_and_gobgp_exchange_and_withdraw_evpn_routes() {
    const ESI: &str = "ARBITRARY 11:22:33:44:55:66:77:88:99";
    let gobgp = Gobgp::start(4, Default::default());
    let daemon = gobgp.added_to(Config::new().pe(3, "families = ['evpn']"), "").start();
    let frr = Frr::start(3, daemon.port, Default::default());
    let routes = [
        (format!("a-d esi {ESI} etag 0 label 400"), "[1]:[0]:[00:11:22:33:44:55:66:77:88:99]:[32]:[0.0.0.0]:[0]"),
        (
            "macadv 02:00:00:00:00:04 10.0.0.4 etag 0 label 400".into(),
            "[2]:[0]:[48]:[02:00:00:00:00:04]:[32]:[10.0.0.4]",
        ),
        ("multicast 192.0.2.4 etag 0".into(), "[3]:[0]:[32]:[192.0.2.4]"),
        (format!("esi 192.0.2.4 esi {ESI}"), "[4]:[00:11:22:33:44:55:66:77:88:99]:[32]:[192.0.2.4]"),
        ("prefix 10.4.0.0/16 etag 0 label 400".into(), "[5]:[0]:[16]:[10.4.0.0]"),
    ];
    for (route, _) in &routes {
        gobgp.run(&format!("global rib -a evpn add {route} rd 65000:4 rt 65000:1 encap vxlan nexthop 192.0.2.4"));
    }
    let shown = routes.each_ref().map(|(_, shown)| format!("65000:4 {shown} via 192.0.2.4"));
    frr.wait_learned(&shown.each_ref().map(String::as_str));

    let prefix = "network 10.3.0.0/16 rd 65000:3 ethtag 0 label 300 esi 00:00:00:00:00:00:00:00:00:00 gwip 0.0.0.0";
    frr.configure("l2vpn evpn", &format!("{prefix} routermac 02:00:00:00:00:03"));
    gobgp.wait_learned(&["[type:Prefix][rd:65000:3][etag:0][prefix:10.3.0.0/16] via 127.0.1.3"]);

    frr.configure("l2vpn evpn", &format!("no {prefix}"));
    gobgp.wait_learned(&[]);
    for (route, _) in &routes {
        gobgp.run(&format!("global rib -a evpn del {route} rd 65000:4"));
    }
    frr.wait_learned(&[]);
    assert_eq!(frr.neighbor()["connectionsEstablished"], 1);
}

#[test]
#[ignore = "needs bird2 and frr"]
fn routes_cross_to_another_as_with_their_next_hops() {
    const THEIR_AS: u32 = 4_200_000_000;
    let daemon = Config::new().pe(2, &format!("asn = {THEIR_AS}")).pe(3, "").start();
    let bird = Bird::start(2, daemon.port, BirdOptions { asn: Some(THEIR_AS), ..Default::default() });
    let frr = Frr::start(3, daemon.port, Default::default());
    bird.wait_learned(&[SITE_3]);
    frr.wait_learned(&[SITE_2, BIRD_V6]);
    assert!(bird.run("show route table v4 65000:3 10.3.0.0/16 all").contains("BGP.as_path: 65000\n"));
    assert_eq!(frr.show("ipv4 vpn 10.2.0.0/16")["65000:2"]["paths"][0]["aspath"]["string"], "4200000000");
}
