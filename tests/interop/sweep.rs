//! Boundary values of all that we reflect go through the reflector to each router, which must come to no harm.
//!
//! A scripted PE announces a batch of cases and withdraws it. After each step a marker route of the same family must
//! reach the router over its first session. A batch that fails is repeated in parts, to name the culprits.

use std::time::{Duration, Instant};

use crate::bird::{Bird, BirdOptions};
use crate::common::*;
use crate::frr::{Frr, FrrOptions};
use crate::gobgp::{Gobgp, GobgpOptions};
use crate::sweep_cases::{Case, Cases};
use crate::sweep_exemptions::{EXEMPT, Implementation};

const BATCH: usize = 100;
/// How long a router that keeps its session may take to show a marker.
const MARKER_PATIENCE: Duration = Duration::from_secs(15);

enum Target {
    Bird(Bird),
    Frr(Frr),
    Gobgp(Gobgp),
}

impl Target {
    /// The router as PE 2, and its reflector. With one shard, a marker cannot overtake its batch by way of another.
    fn start(implementation: Implementation) -> (Self, Daemon) {
        let config = Config::new().set("shards = 1").pe(1, "");
        match implementation {
            Implementation::Bird => {
                let daemon = config.pe(2, "").start();
                let (session, channel) = ("enable extended messages;", "extended next hop; aigp;");
                (
                    Self::Bird(Bird::start(2, daemon.port, BirdOptions { session, channel, ..Default::default() })),
                    daemon,
                )
            }
            Implementation::Frr => {
                let daemon = config.pe(2, "").start();
                let session = "neighbor 127.0.0.1 capability extended-nexthop";
                (Self::Frr(Frr::start(2, daemon.port, FrrOptions { session, ..Default::default() })), daemon)
            }
            Implementation::Gobgp => {
                let gobgp = Gobgp::start(2, GobgpOptions { rtc: true, ..Default::default() });
                gobgp.run("vrf add cases rd 65000:1 rt import 65000:1");
                gobgp.run("vrf add markers rd 65000:2 rt import 65000:2");
                let daemon = gobgp.added_to(config, "rtc-request = 'needed'").start();
                (Self::Gobgp(gobgp), daemon)
            }
        }
    }

    /// Whether it holds [`marker`]. The cases are not listed, so that only their reception is judged.
    fn holds_marker(&self, family: Family, serial: u32) -> Result<bool, String> {
        let rd = format!("65000:{serial}");
        let (table, frr_family, gobgp_family, destination) = match family {
            VPNV4 | RTC => ("v4", "ipv4 vpn", "ipv4", "203.0.113.0"),
            VPNV6 => ("v6", "ipv6 vpn", "ipv6", "2001:db8:ffff::"),
            _ => ("evpn", "l2vpn evpn", "evpn", "02:00:00:00:00:01"),
        };
        let shown = match self {
            Self::Bird(bird) => bird.try_run(&format!("show route table {table} where net.rd = {rd} all")),
            Self::Frr(frr) => frr.try_run(&[&format!("show bgp {frr_family} rd {rd}")]),
            Self::Gobgp(gobgp) if gobgp.has_disabled_a_family() => return Err("it disabled the family".into()),
            // A membership shows in the route that it draws.
            Self::Gobgp(gobgp) if family == RTC => {
                gobgp.try_run(&format!("global rib -a vpnv4 add 203.0.113.0/24 label 100 rd {rd} rt {rd}"))?;
                gobgp.try_run("neighbor 127.0.0.1 adj-out -a vpnv4")
            }
            Self::Gobgp(gobgp) => gobgp.try_run(&format!("vrf markers rib -a {gobgp_family}")),
        };
        // An answer that there is no such route may name the RD, but not the destination.
        shown.map(|text| text.contains(&serial.to_string()) && text.contains(destination))
    }
}

/// A plain route that every listing shows with the number `serial`.
fn marker(family: Family, serial: u32) -> Route {
    let route = match family {
        VPNV4 => vpn(serial, "203.0.113.0/24"),
        VPNV6 => vpn(serial, "2001:db8:ffff::/48"),
        EVPN => mac_route(serial, [2, 0, 0, 0, 0, 1], &[]),
        _ => return membership(rt(serial)),
    };
    route.targets(&[rt(2)]).med(serial)
}

struct Scene {
    target: Target,
    daemon: Daemon,
    source: Peer,
    serial: u32,
}

impl Scene {
    fn start(implementation: Implementation) -> Self {
        let (target, daemon) = Target::start(implementation);
        let source = source().connect(&daemon).wanting(&[]);
        source.end_of_rib(&VPN_FAMILIES);
        let scene = Self { target, daemon, source, serial: 7_000_000 };
        wait_for(|| scene.check_sessions());
        scene
    }

    fn check_sessions(&self) -> Result<(), String> {
        if self.source.heard(|heard| heard.closed) {
            return Err("the reflector reset the sender".into());
        }
        let neighbor = &self.daemon.query(&format!("/v1/neighbors?neighbor={}", address(2)))[0];
        if neighbor["session-state"] == "ESTABLISHED" && neighbor["established-transitions"] == 1 {
            return Ok(());
        }
        Err(self.daemon.log_lines(&[&address(2).to_string()]).pop().unwrap_or_default())
    }

    fn send(&self, messages: &[u8]) -> Result<(), String> {
        self.source.try_send(messages).map_err(|_| "the reflector reset the sender".into())
    }

    fn send_with_marker(&mut self, family: Family, messages: &[u8]) -> Result<(), String> {
        self.serial += 1;
        let (marker, deadline) = (marker(family, self.serial), Instant::now() + MARKER_PATIENCE);
        self.send(&[messages, &pack(&[&marker], true, &[])].concat())?;
        wait_for(|| {
            let held = self.target.holds_marker(family, self.serial);
            match self.check_sessions().and(held) {
                Ok(false) if Instant::now() < deadline => Err("the marker has not arrived".into()),
                Ok(false) => Ok(Err("the marker did not arrive".to_owned())),
                outcome => Ok(outcome.map(drop)),
            }
        })?;
        self.send(&pack(&[&marker], false, &[]))
    }

    /// Announces and withdraws cases of one family. An error tells the harm, after which the scene is of no use.
    fn play(&mut self, cases: &[&Case]) -> Result<(), String> {
        let family = cases[0].route.family;
        self.send_with_marker(family, &cases.iter().flat_map(|case| case.announcement()).collect::<Vec<_>>())?;
        self.send_with_marker(family, &cases.iter().flat_map(|case| case.withdrawal()).collect::<Vec<_>>())
    }
}

fn source() -> Pe {
    Pe::new(1).rtc().offer(capability::EXTENDED_MESSAGES, &[])
}

struct Sweep {
    implementation: Implementation,
    scene: Scene,
    guilty_names: Vec<&'static str>,
    findings: Vec<String>,
}

impl Sweep {
    /// Plays a batch, and if that does harm, each tenth of it.
    fn search(&mut self, batch: &[&Case]) {
        // One culprit of a name is enough, as each costs a start.
        let batch: Vec<_> = batch.iter().copied().filter(|case| !self.guilty_names.contains(&case.name)).collect();
        let Some(first) = batch.first() else { return };
        let Err(harm) = self.scene.play(&batch) else { return };
        self.scene = Scene::start(self.implementation);
        if batch.len() == 1 {
            self.guilty_names.push(first.name);
            self.findings.push(format!("{:?}: {:?}\n    {harm}", first.name, first.route));
            return;
        }
        let earlier = self.findings.len();
        for part in batch.chunks(batch.len().div_ceil(10)) {
            self.search(part);
        }
        if self.findings.len() == earlier {
            self.findings.push(format!("{} cases together, from {:?}\n    {harm}", batch.len(), first.route));
        }
    }
}

fn sweep(implementation: Implementation, families: &[Family]) {
    let all = Cases::all();
    let is_spared = |case: &Case| EXEMPT.contains(&(implementation, case.name));
    let scene = Scene::start(implementation);
    let mut sweep = Sweep { implementation, scene, guilty_names: Vec::new(), findings: Vec::new() };
    for family in families {
        let cases: Vec<_> = all.iter().filter(|case| case.route.family == *family && !is_spared(case)).collect();
        for batch in cases.chunks(BATCH) {
            sweep.search(batch);
        }
    }
    // The logs of a scene that came to no harm would only mislead.
    drop(sweep.scene);
    assert!(sweep.findings.is_empty(), "{implementation:?} is harmed by\n{}", sweep.findings.join("\n"));
}

#[test]
#[ignore = "needs bird2"]
fn nothing_that_we_reflect_harms_bird() {
    sweep(Implementation::Bird, &[VPNV4, VPNV6]);
}

#[test]
#[ignore = "needs frr"]
fn nothing_that_we_reflect_harms_frr() {
    sweep(Implementation::Frr, &VPN_FAMILIES);
}

#[test]
#[ignore = "needs gobgpd"]
fn nothing_that_we_reflect_harms_gobgp() {
    sweep(Implementation::Gobgp, &[VPNV4, VPNV6, EVPN, RTC]);
}

#[test]
fn every_exempt_value_is_reflected() {
    let daemon = Config::new().pes(1..=2, "").start();
    let (source, other) = (source().connect(&daemon), Pe::new(2).connect(&daemon));
    let all = Cases::all();
    for (_, name) in EXEMPT.iter() {
        assert!(all.iter().any(|case| case.name == *name), "no case is named {name:?}");
    }
    let is_exempt = |case: &&Case| EXEMPT.iter().any(|(_, name)| *name == case.name);
    for case in all.iter().filter(is_exempt).filter(|case| case.route.family != RTC) {
        source.send(&case.announcement());
        let reflected = other.wait_route(&case.route);
        assert_eq!(reflected.nlri, case.route.nlri, "{}", case.name);
        for sent in case.route.attributes.iter() {
            assert_eq!(reflected.get(sent.code), Some(&sent.value[..]), "{}", case.name);
        }
    }
}
