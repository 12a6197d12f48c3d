//! Boundary values of each family go through the reflector to each router, which must come to no harm.
//!
//! A scripted PE announces one case and withdraws it. After each step a VPNv4 marker must reach the router over its
//! first session.

use std::time::{Duration, Instant};

use super::raw_peer::{RawPeer, SCRIPTED};
use super::routes::family_named;
use super::speakers::{Kind, Member, Setup, start_all};
use super::sweep_cases::{Case, cases};
use super::sweep_exemptions::EXEMPT;
use crate::common::*;

/// How long a router that keeps its session may take to show a marker.
const MARKER_PATIENCE: Duration = Duration::from_secs(15);

struct Scene {
    daemon: Daemon,
    target: Member,
    source: RawPeer,
    serial: u32,
}

impl Scene {
    /// With one shard, a marker cannot overtake its case by way of another.
    fn start(kind: Kind) -> Self {
        let config = RawPeer::added_to(Config::new().set("shards = 1"), SCRIPTED);
        let (daemon, [target]) = start_all(config, [Setup::of(kind)]);
        Self { source: RawPeer::connect(SCRIPTED, &daemon), daemon, target, serial: 7_000_000 }
    }

    fn holds_marker(&self) -> Result<bool, String> {
        let paths = self.target.speaker.paths("vpnv4");
        self.target.first_session(&self.daemon)?;
        self.target.speaker.check_health()?;
        Ok(paths?.iter().any(|path| path.contains(&format!("65000:{}", self.serial))))
    }

    fn pass_marker(&mut self) -> Result<(), String> {
        // Until the reflector has applied the case, a marker of another family could overtake it.
        let path = format!("/v1/neighbors?neighbor={}", address(SCRIPTED));
        wait_until("the case is applied", || self.daemon.query(&path)[0]["unapplied-bytes"] == 0);
        self.serial += 1;
        let marker = vpn(self.serial, "203.0.113.0/24").targets(&[rt(1)]);
        let deadline = Instant::now() + MARKER_PATIENCE;
        self.source.announce([&marker]);
        let outcome = wait_for(|| match self.holds_marker() {
            Ok(false) if Instant::now() < deadline => Err("the marker has not arrived".to_owned()),
            Ok(false) => Ok(Err("the marker did not arrive".to_owned())),
            outcome => Ok(outcome.map(drop)),
        });
        self.source.withdraw([&marker]);
        outcome
    }

    /// An error tells the harm, after which the scene is of no use.
    fn play(&mut self, case: &Case) -> Result<(), String> {
        self.source.announce(&case.routes);
        self.pass_marker().map_err(|harm| format!("announced: {harm}"))?;
        self.source.withdraw(&case.routes);
        self.pass_marker().map_err(|harm| format!("withdrawn: {harm}"))
    }
}

fn sweep(kind: Kind) {
    let families: Vec<_> = kind.families().into_iter().map(family_named).collect();
    let applies = |case: &Case| families.contains(&case.routes[0].family) && !EXEMPT.contains(&(kind, case.name));
    let (mut scene, mut findings) = (Scene::start(kind), Vec::new());
    for case in cases().into_iter().filter(applies) {
        if let Err(harm) = scene.play(&case) {
            findings.push(format!("{:?}: {:?}\n    {harm}", case.name, case.routes[0]));
            scene = Scene::start(kind);
        }
    }
    // The logs of a scene that came to no harm would only mislead.
    drop(scene);
    assert!(findings.is_empty(), "{kind:?} is harmed by\n{}", findings.join("\n"));
}

#[test]
#[ignore = "needs bird2"]
fn nothing_that_we_reflect_harms_bird() {
    sweep(Kind::Bird);
}

#[test]
#[ignore = "needs frr"]
fn nothing_that_we_reflect_harms_frr() {
    sweep(Kind::Frr);
}

#[test]
#[ignore = "needs frr"]
fn no_labelled_route_that_we_reflect_harms_frr() {
    sweep(Kind::FrrLabeled);
}

#[test]
#[ignore = "needs gobgpd"]
fn nothing_that_we_reflect_harms_gobgp() {
    sweep(Kind::Gobgp);
}

#[test]
#[ignore = "needs exabgp"]
fn nothing_that_we_reflect_harms_exabgp() {
    sweep(Kind::Exabgp);
}

/// Otherwise a router would pass the sweep without having seen the case.
#[test]
fn every_case_is_reflected() {
    let daemon = [SCRIPTED, 2].into_iter().fold(Config::new(), RawPeer::added_to).start();
    let [source, receiver] = [SCRIPTED, 2].map(|number| RawPeer::connect(number, &daemon));
    let cases = cases();
    for (_, name) in EXEMPT {
        assert!(cases.iter().any(|case| case.name == *name), "no case is named {name:?}");
    }
    let mut changed = Vec::new();
    for (serial, case) in (7_000_000..).zip(&cases) {
        // The MED tells this case's announcements from earlier ones.
        let med = encode_attribute(OPTIONAL, attribute::MED, &words(&[serial]));
        for route in &case.routes {
            source.announce([&route.clone().med(serial)]);
            let update = to_hex(&receiver.next_update_with(&med));
            let mut parts = route.attributes.iter().map(|it| &it.value).chain([&route.nlri, &route.next_hop]);
            if !parts.all(|part| update.contains(&to_hex(part))) {
                changed.push(format!("{:?}: {route:?} became {update}", case.name));
            }
        }
    }
    assert!(changed.is_empty(), "{}", changed.join("\n"));
}
