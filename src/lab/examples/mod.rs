//! The worked examples of the specifications, played by lab PEs around a real reflector on loopback.
//!
//! Each tells its story and checks every sentence of it against what the PEs hold, so it is a demonstration and a
//! test at once. The caller starts a reflector with [`Example::reflector_file`], and gives its address to
//! [`Example::run`].

mod cp_orf;
mod rd_orf;
mod route_targets;
mod stage;

use std::io::Write;
use std::net::SocketAddr;
use std::path::Path;

pub use stage::Failure;
use stage::{MAX_PES, Result, Stage};

pub struct Example {
    pub name: &'static str,
    pub summary: &'static str,
    asn: u32,
    /// The reflector's further keys for the PEs with these numbers.
    neighbors: &'static [(u8, &'static str)],
    play: fn(&mut Stage<'_>) -> Result,
}

pub const EXAMPLES: [Example; 7] = [
    Example {
        name: "two-vrfs",
        summary: "RT Constraint with a red and a green VRF",
        asn: 1,
        neighbors: &[],
        play: route_targets::two_vrfs,
    },
    Example {
        name: "legacy",
        summary: "PEs that name their RTs in route-filter routes",
        asn: 65500,
        neighbors: &[(1, "rtc-request = 'needed'"), (2, "legacy-rtc = 'always'"), (3, "legacy-rtc = 'always'")],
        play: route_targets::legacy,
    },
    Example {
        name: "rd-orf-1",
        summary: "RD-ORF: a flood with one RT",
        asn: 100,
        neighbors: &[],
        play: rd_orf::one_target,
    },
    Example {
        name: "rd-orf-2",
        summary: "RD-ORF: a flood with two RTs",
        asn: 100,
        neighbors: &[],
        play: rd_orf::two_targets,
    },
    Example {
        name: "rd-orf-3",
        summary: "RD-ORF: a flood under the whole VPN's RD",
        asn: 100,
        neighbors: &[],
        play: rd_orf::shared_rd,
    },
    Example {
        name: "cp-orf-hub",
        summary: "CP-ORF: a spoke pulls the routes to a host",
        asn: 65000,
        neighbors: &[(5, "cp-orf-match = 'longest'")],
        play: cp_orf::hub_and_spoke,
    },
    Example {
        name: "cp-orf-evpn",
        summary: "CP-ORF: an EVPN spoke pulls a MAC address",
        asn: 65000,
        neighbors: &[],
        play: cp_orf::evpn,
    },
];

impl Example {
    pub fn named(name: &str) -> Option<&'static Self> {
        EXAMPLES.iter().find(|example| example.name.eq_ignore_ascii_case(name))
    }

    /// The configuration of its reflector, which listens on a free port of 127.0.0.1.
    pub fn reflector_file(&self, control_socket: &Path) -> String {
        let (asn, socket) = (self.asn, toml::Value::from(control_socket.to_string_lossy().as_ref()));
        let mut text = format!(
            "asn = {asn}\nrouter-id = '198.18.0.1'\nlisten = '127.0.0.1:0'\ncontrol-socket = {socket}\n\
             shards = 2\nio-threads = 1\n"
        );
        for number in 1..=MAX_PES {
            let keys = self.neighbors.iter().find(|(pe, _)| *pe == number).map_or("", |(_, keys)| keys);
            text += &format!("\n[[neighbor]]\naddress = '127.0.1.{number}'\npassive = true\n{keys}\n");
        }
        text
    }

    /// Writes the story to `narration`, and fails at the first thing in it that does not come true.
    pub fn run(&self, reflector: SocketAddr, narration: &mut dyn Write) -> Result {
        (self.play)(&mut Stage::new(narration, self.asn, reflector))?;
        writeln!(narration, "\nEvery check passed.").map_err(Failure::Narration)
    }
}
