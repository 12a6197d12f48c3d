//! BIRD 2 as a PE that connects to the reflector. It originates `site(number, 1)` and a VPNv6 route like it.

use crate::common::*;
use crate::router::*;

pub const DAEMON: &str = "/usr/sbin/bird -f -c DIR/config -s DIR/socket";
pub const CLIENT: &str = "/usr/sbin/birdc -s DIR/socket";

pub struct Bird(Process);

/// Statements for its BGP protocol, for both its channels, and for the top level. `asn` is its own AS if not ours.
#[derive(Default)]
pub struct BirdOptions<'a> {
    pub asn: Option<u32>,
    /// Where it listens, if that matters.
    pub port: Option<u16>,
    pub session: &'a str,
    pub channel: &'a str,
    pub more: &'a str,
}

impl Bird {
    pub fn start(n: u32, reflector_port: u16, BirdOptions { asn, port, session, channel, more }: BirdOptions) -> Self {
        let (address, port, asn) = (address(n), port.unwrap_or_else(free_port), asn.unwrap_or(ASN));
        let channel = format!("import all; export where source = RTS_STATIC; {channel}");
        let config = format!(
            "log stderr all;
            router id 10.0.0.{n};
            vpn4 table v4; vpn6 table v6;
            filter in_vpn {{ bgp_ext_community.add((rt, 65000, 1)); accept; }}
            protocol device {{}}
            protocol static site4 {{ vpn4 {{ import filter in_vpn; }}; route 65000:{n} 10.{n}.0.0/16 blackhole; }}
            protocol static site6 {{ vpn6 {{ import filter in_vpn; }}; route 65000:{n} 2001:db8:{n}::/48 blackhole; }}
            {more}
            protocol bgp reflector {{
                local {address} port {port} as {asn}; neighbor 127.0.0.1 port {reflector_port} as {ASN};
                strict bind; multihop 1; connect delay time 1; connect retry time 1; error wait time 1, 1;
                debug {{ states, events, routes, packets }}; {session}
                vpn4 mpls {{ next hop address 192.0.2.{n}; {channel} }};
                vpn6 mpls {{ next hop address 2001:db8::{n}; {channel} }};
            }}"
        );
        let bird = Self(Process::start(&config, DAEMON));
        bird.wait_ready();
        bird
    }

    fn wait_ready(&self) {
        wait_for(|| self.0.ask(CLIENT, ["show status"]));
    }

    pub fn kill(&mut self) {
        self.0.kill();
    }

    /// Starts again as a router that has kept its forwarding state.
    pub fn recover(&mut self) {
        self.0.replace(&format!("{DAEMON} -R"));
        self.wait_ready();
    }

    #[track_caller]
    pub fn run(&self, command: &str) -> String {
        self.try_run(command).unwrap()
    }

    pub fn try_run(&self, command: &str) -> Result<String, String> {
        self.0.ask(CLIENT, [command])
    }

    /// Makes or replaces a file that its configuration includes, and has it read.
    #[track_caller]
    pub fn include(&self, name: &str, text: &str) {
        self.0.write(name, text);
        let answer = self.run("configure");
        assert!(answer.contains("Reconfigur"), "{answer}");
    }

    /// The lines of its log that hold `text`. The log traces every message and every change of a route.
    pub fn logged(&self, text: &str) -> Vec<String> {
        self.0.log().lines().filter(|line| line.contains(text)).map(str::to_owned).collect()
    }

    #[track_caller]
    pub fn wait_logged(&self, text: &str, count: usize) {
        wait_until(&format!("BIRD has logged {text:?} {count} times"), || self.logged(text).len() == count);
    }
}

impl Router for Bird {
    fn learned(&self) -> Vec<String> {
        let listing = self.run("show route table v4 table v6 where source = RTS_BGP all");
        let (mut route, mut learned) = (String::new(), Vec::new());
        for line in listing.lines() {
            if line.starts_with("65000:") {
                route = line.split_whitespace().take(2).collect::<Vec<_>>().join(" ");
            } else if let Some(next_hop) = line.trim().strip_prefix("BGP.next_hop: ") {
                learned.push(format!("{route} via {next_hop}"));
            }
        }
        learned
    }

    fn is_established(&self) -> bool {
        self.run("show protocols reflector").contains("Established")
    }
}
