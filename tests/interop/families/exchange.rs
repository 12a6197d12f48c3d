//! Each router's route in each family reaches every other router that has the family, and so does its withdrawal.

use super::raw_peer::{RawPeer, SCRIPTED};
use super::routes::{CANDIDATE_PATH, node_with, sr_policy, tlv};
use super::sample::Sample;
use super::speakers::{Kind, Member, Setup, start_all};
use crate::common::{Config, to_hex};

/// Until every router but the sender holds each of the samples that it has the family for, or else none of them.
#[track_caller]
fn wait_everywhere(members: &[Member], samples: &[Sample], held: bool) {
    for sample in samples {
        let receives = |member: &&Member| member.number != sample.pe && member.kind.families().contains(&sample.family);
        assert!(members.iter().any(|member| receives(&member)), "nobody receives {sample:?}");
        for member in members.iter().filter(receives) {
            member.wait_holds(sample.family, held.then_some(sample).as_slice());
        }
    }
}

#[test]
#[ignore = "needs bird2, exabgp, frr and gobgpd"]
fn routers_exchange_and_withdraw_routes_of_every_family_that_they_speak() {
    let (daemon, members) = start_all(RawPeer::added_to(Config::new(), SCRIPTED), Kind::ALL.map(Setup::of));
    for member in &members {
        member.speaker.log_updates();
    }
    for sender in &members {
        let families = sender.kind.families().into_iter().filter(|family| sender.kind.originates(family));
        let samples: Vec<_> = families.map(|family| sender.sample(family)).collect();
        for sample in &samples {
            sender.speaker.originate(sample);
        }
        wait_everywhere(&members, &samples, true);
        for sample in &samples {
            sender.speaker.withdraw(sample);
        }
        wait_everywhere(&members, &samples, false);
    }

    // No router originates these.
    let samples = ["link-state", "sr-policy4", "sr-policy6"].map(|family| Sample::new(family, SCRIPTED));
    let routes = [
        node_with(&tlv(1026, &to_hex(b"pe1"))),
        sr_policy("192.0.2.9", CANDIDATE_PATH),
        sr_policy("2001:db8::9", CANDIDATE_PATH),
    ];
    let source = RawPeer::connect(SCRIPTED, &daemon);
    source.announce(&routes);
    wait_everywhere(&members, &samples, true);
    source.withdraw(&routes);
    wait_everywhere(&members, &samples, false);

    for member in &members {
        member.first_session(&daemon).unwrap();
        member.speaker.check_health().unwrap();
    }
}
