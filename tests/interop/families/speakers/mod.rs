//! The routers as PEs of every family that they speak.

mod bird;
mod exabgp;
mod frr;
mod gobgp;

use serde_json::Value;

use super::sample::Sample;
use crate::common::*;

pub trait Speaker {
    /// It may have one route of its own in each family.
    fn originate(&self, sample: &Sample);

    fn withdraw(&self, sample: &Sample);

    /// Comes before the routes of a family that it can show only in its log.
    fn log_updates(&self) {}

    /// The paths that it holds from the reflector in one of its families or in `vpnv4`, each in its own words.
    fn paths(&self, family: &str) -> Result<Vec<String>, String>;

    /// What it says of the fields of `sample`.
    fn words(&self, sample: &Sample) -> Vec<String>;

    /// Harm that leaves its session up.
    fn check_health(&self) -> Result<(), String> {
        Ok(())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Bird,
    Frr,
    /// FRR cannot have unicast and labelled unicast in one session.
    FrrLabeled,
    Gobgp,
    Exabgp,
}

impl Kind {
    pub const ALL: [Self; 5] = [Self::Bird, Self::Frr, Self::Gobgp, Self::Exabgp, Self::FrrLabeled];

    /// The families that it receives, beside the VPN ones.
    pub fn families(self) -> Vec<&'static str> {
        match self {
            Self::Bird => bird::FAMILIES.map(|row| row.0).to_vec(),
            Self::Frr => vec!["ipv4", "ipv6", "flowspec4", "flowspec6"],
            Self::FrrLabeled => vec!["ipv4-labeled", "ipv6-labeled"],
            Self::Gobgp => gobgp::FAMILIES.map(|row| row.0).to_vec(),
            Self::Exabgp => exabgp::FAMILIES.map(|row| row.0).to_vec(),
        }
    }

    /// Whether its commands or its configuration can make a route of one of its families.
    pub fn originates(self, family: &str) -> bool {
        match family {
            "link-state" | "sr-policy4" | "sr-policy6" => false,
            "vpls" => self == Self::Exabgp,
            "flowspec4" | "flowspec6" => self != Self::Frr,
            _ => true,
        }
    }
}

/// A PE before it starts.
#[derive(Clone, Copy)]
pub struct Setup {
    pub kind: Kind,
    pub number: u32,
    /// Where it waits for the reflector. Without a port, it connects.
    pub port: Option<u16>,
    /// With add-path, it is offered only `ipv4` and `ipv6`.
    pub add_path: bool,
    /// Whether ExaBGP offers RFC 8950. It then resets the session at any flow specification without a next hop.
    pub exabgp_ipv6_next_hops: bool,
}

impl Setup {
    /// PEs 2 to 6, in the order of [`Kind::ALL`]. Only GoBGP listens, as it is slow to connect.
    pub fn of(kind: Kind) -> Self {
        let number = 2 + Kind::ALL.iter().position(|other| *other == kind).unwrap() as u32;
        Self {
            kind,
            number,
            port: (kind == Kind::Gobgp).then(free_port),
            add_path: false,
            exabgp_ipv6_next_hops: false,
        }
    }

    /// `config` with this PE as a neighbour that has `keys`.
    pub fn added_to(&self, config: Config, keys: &str) -> Config {
        let Some(port) = self.port else { return config.pe(self.number, keys) };
        let dialling = format!("port = {port}\nlocal-address = '127.0.0.1'\nconnect-retry = '200ms'");
        config.neighbor(address(self.number), &format!("{dialling}\n{keys}"))
    }

    /// Keys that keep the reflector's OPEN within the form of RFC 4271.
    fn keys(&self) -> String {
        if self.add_path {
            return "families = ['ipv4', 'ipv6']\nadd-path = 'all'".to_owned();
        }
        format!("families = {:?}\ngraceful-restart = false", [self.kind.families(), vec!["vpnv4"]].concat())
    }

    pub fn start(self, reflector_port: u16) -> Member {
        let speaker: Box<dyn Speaker> = match self.kind {
            Kind::Bird => Box::new(bird::start(self, reflector_port)),
            Kind::Frr | Kind::FrrLabeled => Box::new(frr::start(self, reflector_port)),
            Kind::Gobgp => Box::new(gobgp::start(self, reflector_port)),
            Kind::Exabgp => Box::new(exabgp::Exabgp::start(self, reflector_port)),
        };
        Member { kind: self.kind, number: self.number, speaker }
    }
}

/// A PE that runs.
pub struct Member {
    pub kind: Kind,
    pub number: u32,
    pub speaker: Box<dyn Speaker>,
}

impl Member {
    pub fn sample(&self, family: &'static str) -> Sample {
        let sample = Sample::new(family, self.number);
        // BIRD 2.0, and FRR without zebra, allocate no label and send Implicit NULL.
        if matches!(self.kind, Kind::Bird | Kind::FrrLabeled) { Sample { label: 3, ..sample } } else { sample }
    }

    /// Until its paths from the reflector in `family` are these and no others.
    #[track_caller]
    pub fn wait_holds(&self, family: &str, samples: &[&Sample]) {
        let expected: Vec<_> = samples.iter().map(|sample| self.speaker.words(sample)).collect();
        wait_for(|| {
            let paths = self.speaker.paths(family)?;
            let is_held = |words: &Vec<String>| paths.iter().any(|path| words.iter().all(|word| path.contains(word)));
            if paths.len() == expected.len() && expected.iter().all(is_held) {
                return Ok(());
            }
            Err(format!("in {family}, {:?} holds {paths:#?}, and not {expected:#?}", self.kind))
        });
    }

    /// The reflector's view of the session, if it is the first and is still up.
    pub fn first_session(&self, daemon: &Daemon) -> Result<Value, String> {
        let neighbor = daemon.query(&format!("/v1/neighbors?neighbor={}", address(self.number)))[0].take();
        if neighbor["session-state"] == "ESTABLISHED" && neighbor["established-transitions"] == 1 {
            return Ok(neighbor);
        }
        let lines = daemon.log_lines(&["WARN", &address(self.number).to_string()]);
        Err(format!("{:?} is not in its first session: {:#?}", self.kind, &lines[..lines.len().min(3)]))
    }
}

/// Starts the reflector with these PEs beside the neighbours of `config`, and waits for their sessions.
pub fn start_all<const N: usize>(config: Config, setups: [Setup; N]) -> (Daemon, [Member; N]) {
    let config = setups.iter().fold(config, |config, setup| setup.added_to(config, &setup.keys()));
    let daemon = config.set("startup-wait = 0").start();
    let members = setups.map(|setup| setup.start(daemon.port));
    for member in &members {
        wait_for(|| member.first_session(&daemon));
    }
    (daemon, members)
}

/// JSON without its quotes, which is easier to write expectations for.
fn unquoted(value: &Value) -> String {
    value.to_string().replace('"', "")
}
