//! FRR's `bgpd` as a PE that connects to the reflector. It originates `site(number, 1)`.
//!
//! It runs without zebra, so it changes nothing on the host.

use serde_json::Value;

use crate::common::*;
use crate::router::*;

pub const DAEMON: &str = "/usr/lib/frr/bgpd -Z -S -P 0 -f DIR/config -i DIR/pid -z DIR/zebra --vty_socket DIR";
pub const CLIENT: &str = "vtysh --vty_socket DIR -d bgpd";

pub struct Frr(Process);

/// Commands for `router bgp`, for its VPNv4 family, and for the top level.
#[derive(Default)]
pub struct FrrOptions<'a> {
    pub session: &'a str,
    pub vpnv4: &'a str,
    pub more: &'a str,
    /// Where it listens, if at all.
    pub port: Option<u16>,
}

impl Frr {
    pub fn start(n: u32, reflector_port: u16, FrrOptions { session, vpnv4, more, port }: FrrOptions) -> Self {
        let address = address(n);
        let config = format!(
            "log stdout
            bgp route-map delay-timer 1
            route-map site4 permit 10
                set extcommunity rt 65000:1
                set ipv4 vpn next-hop 192.0.2.{n}
            exit
            route-map site6 permit 10
                set extcommunity rt 65000:1
                set ipv6 vpn next-hop 2001:db8::{n}
            exit
            {more}
            router bgp {ASN}
                bgp router-id 10.0.0.{n}
                no bgp default ipv4-unicast
                no bgp network import-check
                neighbor 127.0.0.1 remote-as {ASN}
                neighbor 127.0.0.1 port {reflector_port}
                neighbor 127.0.0.1 update-source {address}
                neighbor 127.0.0.1 timers connect 1
                {session}
                address-family ipv4 vpn
                    neighbor 127.0.0.1 activate
                    network 10.{n}.0.0/16 rd 65000:{n} label {n}00 route-map site4
                    {vpnv4}
                exit-address-family
                address-family ipv6 vpn
                    neighbor 127.0.0.1 activate
                exit-address-family
                address-family l2vpn evpn
                    neighbor 127.0.0.1 activate
                exit-address-family
            exit\n"
        );
        let listening = port.map_or("-p 0".to_owned(), |port| format!("-l {address} -p {port}"));
        let process = Process::start(&config, &format!("{DAEMON} {listening}"));
        wait_for(|| process.ask(CLIENT, ["-c", "show bgp summary"]));
        Self(process)
    }

    #[track_caller]
    pub fn run(&self, commands: &[&str]) -> String {
        self.try_run(commands).unwrap()
    }

    pub fn try_run(&self, commands: &[&str]) -> Result<String, String> {
        self.0.ask(CLIENT, commands.iter().flat_map(|command| ["-c", command]))
    }

    /// Gives one command to a family of `router bgp`, such as `ipv4 vpn`.
    #[track_caller]
    pub fn configure(&self, family: &str, command: &str) {
        self.run(&["configure", &format!("router bgp {ASN}"), &format!("address-family {family}"), command]);
    }

    #[track_caller]
    pub fn show(&self, what: &str) -> Value {
        // It prints nothing for an empty EVPN table.
        let text = self.run(&[&format!("show bgp {what} json")]);
        if text.trim().is_empty() { Value::Null } else { parse_json(&text) }
    }

    pub fn neighbor(&self) -> Value {
        self.show("neighbors")["127.0.0.1"].take()
    }
}

impl Router for Frr {
    fn learned(&self) -> Vec<String> {
        let [v4, v6] = ["ipv4 vpn", "ipv6 vpn"].map(|family| self.show(family)["routes"]["routeDistinguishers"].take());
        let mut learned = Vec::new();
        for (rd, routes) in [v4, v6, self.show("l2vpn evpn")].iter().flat_map(members) {
            for (prefix, route) in members(routes) {
                let paths = elements(route.get("paths").unwrap_or(route)).filter(|path| path["peerId"] == "127.0.0.1");
                let next_hops = paths.map(|path| path["nexthops"][0]["ip"].as_str().unwrap());
                learned.extend(next_hops.map(|next_hop| format!("{rd} {prefix} via {next_hop}")));
            }
        }
        learned
    }

    fn is_established(&self) -> bool {
        self.neighbor()["bgpState"] == "Established"
    }
}
