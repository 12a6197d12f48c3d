//! BIRD and FRR as a PE with BGP and BFD, in the PE's namespace of a [`Network`].

use super::network::{Hops, LINK, Network, REFLECTOR};
use crate::common::*;
use crate::router::*;
use crate::{bird, frr};

/// Large, so that a busy machine causes no failure.
pub const MULTIPLIER: u32 = 20;

/// What a router says of its session while that is up.
#[derive(Debug, PartialEq, Eq)]
pub struct Timers {
    pub transmit_ms: u32,
    pub detection_ms: u32,
}

/// How often a router has seen its session come up, and go down from there.
#[derive(Debug, PartialEq, Eq)]
pub struct Transitions {
    pub up: u64,
    pub down: u64,
}

pub trait BfdRouter {
    /// `None` unless its session is up.
    fn timers(&self) -> Option<Timers>;

    fn transitions(&self) -> Transitions;

    /// Changes both its intervals while it runs.
    fn set_interval(&self, milliseconds: u32);

    /// Stops the process that runs BFD, and leaves its sockets open.
    fn freeze(&self);

    #[track_caller]
    fn wait_timers(&self, expected: Option<Timers>) {
        wait_for(|| {
            let timers = self.timers();
            if timers == expected { Ok(()) } else { Err(format!("it has {timers:?}, and not {expected:?}")) }
        });
    }
}

pub struct BirdPe {
    process: Process,
    /// With `INTERVAL` for the milliseconds.
    config: String,
}

impl BirdPe {
    /// `authentication` has the statements for that, if any.
    pub fn start(network: &Network, interval_ms: u32, authentication: &str) -> Self {
        Self::with_multiplier(network, interval_ms, MULTIPLIER, authentication)
    }

    pub fn with_multiplier(network: &Network, interval_ms: u32, multiplier: u32, authentication: &str) -> Self {
        let (address, port) = (network.pe_address, network.config.port);
        let (session, distance) = match network.hops {
            Hops::One => (format!("interface \"{LINK}\""), "direct"),
            Hops::Two => ("multihop".to_owned(), "multihop"),
        };
        let config = format!(
            "log stderr all;
            router id 10.0.0.1;
            vpn4 table v4;
            protocol device {{}}
            protocol bfd {{
                debug {{ states, events }};
                {session} {{ interval INTERVAL ms; multiplier {multiplier}; {authentication} }};
            }}
            protocol bgp reflector {{
                local {address} as {ASN}; neighbor {REFLECTOR} port {port} as {ASN}; {distance}; bfd on;
                connect delay time 1; connect retry time 1; error wait time 1, 1; debug {{ states, events }};
                vpn4 mpls {{ import all; export none; }};
            }}"
        );
        let text = config.replace("INTERVAL", &interval_ms.to_string());
        let process = network.pe.run(|| Process::start(&text, bird::DAEMON));
        wait_for(|| process.ask(bird::CLIENT, ["show status"]));
        Self { process, config }
    }
}

impl BfdRouter for BirdPe {
    fn timers(&self) -> Option<Timers> {
        let listing = self.process.ask(bird::CLIENT, ["show bfd sessions"]).unwrap();
        let row: Vec<_> = listing.lines().find(|line| line.starts_with(REFLECTOR))?.split_whitespace().collect();
        let [_, _, "Up", .., interval, timeout] = row[..] else { return None };
        let milliseconds = |seconds: &str| seconds.replace('.', "").parse().unwrap();
        Some(Timers { transmit_ms: milliseconds(interval), detection_ms: milliseconds(timeout) })
    }

    fn transitions(&self) -> Transitions {
        let log = self.process.log();
        let changes =
            || log.lines().filter_map(|line| line.split_once(" changed state from ")).map(|(_, change)| change);
        Transitions {
            up: changes().filter(|change| change.ends_with("to Up")).count() as u64,
            down: changes().filter(|change| change.starts_with("Up to")).count() as u64,
        }
    }

    fn set_interval(&self, milliseconds: u32) {
        self.process.write("config", &self.config.replace("INTERVAL", &milliseconds.to_string()));
        let answer = self.process.ask(bird::CLIENT, ["configure"]).unwrap();
        assert!(answer.contains("Reconfigur"), "{answer}");
    }

    fn freeze(&self) {
        self.process.signal(libc::SIGSTOP);
    }
}

const BFDD: &str = "/usr/lib/frr/bfdd -P 0 -f DIR/config -i DIR/pid -z DIR/zebra --vty_socket DIR --bfdctl DIR/control";
const BFDD_CLIENT: &str = "vtysh --vty_socket DIR -d bfdd";

/// Without zebra, `bfdd` has a static peer and `bgpd` knows nothing of it. So it is always the reflector that ends BGP.
pub struct FrrPe {
    bfdd: Process,
    _bgpd: Process,
    /// The command that enters the peer's node.
    peer: String,
}

impl FrrPe {
    pub fn start(network: &Network, interval_ms: u32) -> Self {
        Self::with_multiplier(network, interval_ms, MULTIPLIER)
    }

    pub fn with_multiplier(network: &Network, interval_ms: u32, multiplier: u32) -> Self {
        let (address, port) = (network.pe_address, network.config.port);
        let mode = if network.hops == Hops::Two { "multihop " } else { "" };
        let peer = format!("peer {REFLECTOR} {mode}local-address {address}");
        let bfd = format!(
            "log stdout
            bfd
                {peer}
                    detect-multiplier {multiplier}
                    transmit-interval {interval_ms}
                    receive-interval {interval_ms}
                exit
            exit\n"
        );
        let bgp = format!(
            "log stdout
            router bgp {ASN}
                bgp router-id 10.0.0.1
                no bgp default ipv4-unicast
                neighbor {REFLECTOR} remote-as {ASN}
                neighbor {REFLECTOR} port {port}
                neighbor {REFLECTOR} timers connect 1
                address-family ipv4 vpn
                    neighbor {REFLECTOR} activate
                exit-address-family
            exit\n"
        );
        let bfdd = network.pe.run(|| Process::start_for("frr", &bfd, BFDD));
        let bgpd = network.pe.run(|| Process::start(&bgp, &format!("{} -p 0", frr::DAEMON)));
        wait_for(|| bfdd.ask(BFDD_CLIENT, ["-c", "show bfd peers"]));
        Self { bfdd, _bgpd: bgpd, peer }
    }

    #[track_caller]
    pub fn configure_peer(&self, commands: &[&str]) {
        let all = ["configure", "bfd", &self.peer].into_iter().chain(commands.iter().copied());
        self.bfdd.ask(BFDD_CLIENT, all.flat_map(|command| ["-c", command])).unwrap();
    }
}

impl BfdRouter for FrrPe {
    fn timers(&self) -> Option<Timers> {
        let peer = parse_json(&self.bfdd.ask(BFDD_CLIENT, ["-c", "show bfd peers json"]).unwrap())[0].take();
        let number = |key: &str| peer[key].as_u64().unwrap() as u32;
        (peer["status"] == "up").then(|| Timers {
            transmit_ms: number("transmit-interval").max(number("remote-receive-interval")),
            detection_ms: number("receive-interval").max(number("remote-transmit-interval"))
                * number("remote-detect-multiplier"),
        })
    }

    fn transitions(&self) -> Transitions {
        let peer = parse_json(&self.bfdd.ask(BFDD_CLIENT, ["-c", "show bfd peers counters json"]).unwrap())[0].take();
        Transitions { up: peer["session-up"].as_u64().unwrap(), down: peer["session-down"].as_u64().unwrap() }
    }

    fn set_interval(&self, milliseconds: u32) {
        self.configure_peer(&[
            &format!("transmit-interval {milliseconds}"),
            &format!("receive-interval {milliseconds}"),
        ]);
    }

    fn freeze(&self) {
        self.bfdd.signal(libc::SIGSTOP);
    }
}
