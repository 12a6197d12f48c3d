//! Prefix ORFs, IPv6 next hops and add-path in the unicast families.

use std::collections::BTreeSet;

use super::raw_peer::{RawPeer, SCRIPTED};
use super::routes::route;
use super::sample::Sample;
use super::speakers::{Kind, Member, Setup, start_all};
use crate::common::*;
use crate::frr::{Frr, FrrOptions};
use crate::router::members;

/// Until FRR has been sent exactly these. With soft reconfiguration, it also lists what its own filter would drop.
#[track_caller]
fn wait_sent(frr: &Frr, family: &str, prefixes: &[&str]) {
    wait_for(|| {
        let listing = frr.show(&format!("{family} unicast neighbors 127.0.0.1 received-routes"));
        let sent: BTreeSet<_> = members(&listing["receivedRoutes"]).map(|(prefix, _)| prefix.as_str()).collect();
        if sent == prefixes.iter().copied().collect() {
            Ok(())
        } else {
            Err(format!("it was sent {sent:?}, and not {prefixes:?}"))
        }
    });
}

#[test]
#[ignore = "needs frr"]
fn frr_is_sent_only_what_its_prefix_orf_permits_as_the_list_changes() {
    let config = RawPeer::added_to(Config::new(), SCRIPTED).set("startup-wait = 0");
    let daemon = config.pe(3, "families = ['ipv4', 'ipv6']").start();
    let source = RawPeer::connect(SCRIPTED, &daemon);
    source.announce(&["10 0a01", "18 0a0101", "10 0a02"].map(|nlri| route("ipv4", nlri)));
    source.announce(&["30 20010db80001", "40 20010db800010001", "30 20010db80002"].map(|nlri| route("ipv6", nlri)));
    let activate = |family| {
        format!(
            "address-family {family} unicast
                neighbor 127.0.0.1 activate
                neighbor 127.0.0.1 capability orf prefix-list send
                neighbor 127.0.0.1 prefix-list wanted in
                neighbor 127.0.0.1 soft-reconfiguration inbound
            exit-address-family\n"
        )
    };
    let session = &(activate("ipv4") + &activate("ipv6"));
    let more = "ip prefix-list wanted seq 10 permit 10.1.0.0/16\nipv6 prefix-list wanted seq 10 permit 2001:db8:1::/48";
    let frr = Frr::start(3, daemon.port, FrrOptions { session, more, ..Default::default() });
    for (family, keyword, range, [first, longer, second]) in [
        ("ipv4", "ip", "10.0.0.0/8 ge 16 le 24", ["10.1.0.0/16", "10.1.1.0/24", "10.2.0.0/16"]),
        ("ipv6", "ipv6", "2001:db8::/32 ge 48 le 64", ["2001:db8:1::/48", "2001:db8:1:1::/64", "2001:db8:2::/48"]),
    ] {
        let change = |command: String| {
            frr.run(&["configure", &command]);
            frr.run(&[&format!("clear bgp {family} unicast 127.0.0.1 in prefix-filter")]);
        };
        wait_sent(&frr, family, &[first]);
        change(format!("{keyword} prefix-list wanted seq 20 permit {range}"));
        wait_sent(&frr, family, &[first, longer, second]);
        change(format!("{keyword} prefix-list wanted seq 5 deny {first}"));
        wait_sent(&frr, family, &[longer, second]);
        change(format!("no {keyword} prefix-list wanted seq 5 deny {first}"));
        wait_sent(&frr, family, &[first, longer, second]);
        change(format!("no {keyword} prefix-list wanted seq 20 permit {range}"));
        wait_sent(&frr, family, &[first]);
    }
    assert_eq!(frr.neighbor()["connectionsEstablished"], 1);
}

#[test]
#[ignore = "needs bird2, exabgp, frr and gobgpd"]
fn ipv4_routes_with_ipv6_next_hops_reach_only_the_routers_that_offer_to_take_them() {
    let kinds = [Kind::Bird, Kind::Gobgp, Kind::Exabgp, Kind::Frr];
    let setups = kinds.map(|kind| Setup { exabgp_ipv6_next_hops: true, ..Setup::of(kind) });
    let (daemon, members) = start_all(Config::new(), setups);
    // FRR makes no such offer in a session over IPv4.
    let [able @ .., frr] = &members;
    let plain = frr.sample("ipv4");
    for sender in able {
        let sample = sender.sample("ipv4").via(&format!("2001:db8::{}", sender.number));
        let receivers = || able.iter().filter(|member| member.number != sender.number);
        sender.speaker.originate(&sample);
        frr.speaker.originate(&plain);
        for receiver in receivers() {
            receiver.wait_holds("ipv4", &[&sample, &plain]);
        }
        assert_eq!(frr.first_session(&daemon).unwrap()["families"]["ipv4"]["sent"], 0);
        sender.speaker.withdraw(&sample);
        for receiver in receivers() {
            receiver.wait_holds("ipv4", &[&plain]);
        }
    }
    for member in &members {
        member.first_session(&daemon).unwrap();
    }
}

#[test]
#[ignore = "needs bird2 and frr"]
fn frr_exchanges_ipv4_routes_with_ipv6_next_hops_in_a_session_over_ipv6() {
    let config = Config::new();
    let listen = format!("listen = ['127.0.0.1:{0}', '[::1]:{0}']", config.port);
    let config = config.set(&listen).neighbor("::1", "passive = true\nfamilies = ['ipv4']");
    let (daemon, [bird]) = start_all(config, [Setup::of(Kind::Bird)]);
    let session = &format!(
        "neighbor 127.0.0.1 shutdown
        neighbor ::1 remote-as {ASN}
        neighbor ::1 port {}
        neighbor ::1 timers connect 1
        neighbor ::1 capability extended-nexthop
        address-family ipv4 unicast
            neighbor ::1 activate
        exit-address-family",
        daemon.port
    );
    let speaker = Box::new(Frr::start(3, daemon.port, FrrOptions { session, ..Default::default() }));
    let frr = Member { kind: Kind::Frr, number: 3, speaker };
    for (sender, receiver) in [(&bird, &frr), (&frr, &bird)] {
        let sample = sender.sample("ipv4").via(&format!("2001:db8::{}", sender.number));
        sender.speaker.originate(&sample);
        receiver.wait_holds("ipv4", &[&sample]);
        sender.speaker.withdraw(&sample);
        receiver.wait_holds("ipv4", &[]);
    }
}

#[test]
#[ignore = "needs bird2, exabgp, frr and gobgpd"]
fn all_paths_of_a_prefix_reach_each_router_and_are_withdrawn_one_by_one() {
    let setups = [Kind::Bird, Kind::Frr, Kind::Gobgp, Kind::Exabgp].map(|it| Setup { add_path: true, ..Setup::of(it) });
    let (_daemon, members) = start_all(Config::new(), setups);
    for (family, prefix) in [("ipv4", "198.51.100.0/24"), ("ipv6", "2001:db8:ffff::/48")] {
        let samples: Vec<_> = members.iter().map(|member| member.sample(family).to(prefix)).collect();
        let wait_all_hold = |samples: &[Sample]| {
            for member in &members {
                let others: Vec<_> = samples.iter().filter(|sample| sample.pe != member.number).collect();
                member.wait_holds(family, &others);
            }
        };
        for (member, sample) in members.iter().zip(&samples) {
            member.speaker.originate(sample);
        }
        wait_all_hold(&samples);
        for (index, member) in members.iter().enumerate() {
            member.speaker.withdraw(&samples[index]);
            wait_all_hold(&samples[index + 1..]);
        }
    }
}
