//! A neighbour with all 21 families, whose capabilities outgrow an OPEN of RFC 4271, comes up with each router.
//!
//! GoBGP 3.10 cannot read the longer form of RFC 9072, and names 15 families itself.

use super::raw_peer::{RawPeer, SCRIPTED};
use super::routes::all_families;
use super::speakers::{Kind, Setup};
use crate::common::*;

const OTHERS: [Kind; 4] = [Kind::Bird, Kind::Frr, Kind::FrrLabeled, Kind::Exabgp];

#[derive(PartialEq)]
enum Connects {
    Router,
    Reflector,
}

fn come_up<const N: usize>(kinds: [Kind; N], connects: Connects) {
    let setups = kinds.map(|kind| Setup { port: (connects == Connects::Reflector).then(free_port), ..Setup::of(kind) });
    let config = RawPeer::added_to(Config::new(), SCRIPTED).set("startup-wait = 0");
    let daemon = setups.iter().fold(config, |config, setup| setup.added_to(config, &all_families())).start();
    let members = setups.map(|setup| setup.start(daemon.port));
    let source = RawPeer::connect(SCRIPTED, &daemon);
    source.announce([&vpn(77, "203.0.113.0/24").targets(&[rt(1)])]);
    for member in &members {
        let session = wait_for(|| member.first_session(&daemon));
        for family in member.kind.families() {
            assert!(session["families"][family].is_object(), "{:?} has no {family}: {session}", member.kind);
        }
        wait_until(&format!("{:?} holds the route", member.kind), || {
            member.speaker.paths("vpnv4").is_ok_and(|paths| paths.iter().any(|path| path.contains("65000:77")))
        });
    }
}

#[test]
#[ignore = "needs bird2, exabgp and frr"]
fn bird_frr_and_exabgp_come_up_when_they_connect() {
    come_up(OTHERS, Connects::Router);
}

#[test]
#[ignore = "needs bird2, exabgp and frr"]
fn bird_frr_and_exabgp_come_up_when_we_connect() {
    come_up(OTHERS, Connects::Reflector);
}

#[test]
#[ignore = "needs gobgpd"]
fn gobgp_comes_up_when_it_connects() {
    come_up([Kind::Gobgp], Connects::Router);
}

#[test]
#[ignore = "needs gobgpd"]
fn gobgp_comes_up_when_we_connect() {
    come_up([Kind::Gobgp], Connects::Reflector);
}
