//! GoBGP as a PE. It waits many seconds before it connects, so it listens and the reflector connects.

use serde_json::Value;

use crate::common::*;
use crate::router::*;

const CLIENT: &str = "gobgp --target unix://DIR/api";

pub struct Gobgp {
    number: u32,
    port: u16,
    process: Process,
}

/// Lines for its neighbour, and for each family.
#[derive(Default)]
pub struct GobgpOptions<'a> {
    pub rtc: bool,
    pub neighbor: &'a str,
    pub family: &'a str,
    /// Its names of families beyond the VPN ones.
    pub more_families: &'a [&'a str],
    /// Where it listens, if that matters.
    pub port: Option<u16>,
    /// With this it connects after all.
    pub reflector_port: Option<u16>,
}

impl Gobgp {
    pub fn start(number: u32, options: GobgpOptions) -> Self {
        let GobgpOptions { rtc, neighbor, family, more_families, port, reflector_port } = options;
        let (port, address) = (port.unwrap_or_else(free_port), address(number));
        let transport = match reflector_port {
            Some(port) => format!(
                "transport.config = {{ local-address = '{address}', remote-port = {port} }}
                timers.config.connect-retry = 1"
            ),
            None => "transport.config.passive-mode = true".to_owned(),
        };
        let mut config = format!(
            "[global.config]
            as = {ASN}
            router-id = '10.0.0.{number}'
            port = {port}
            local-address-list = ['{address}']
            [[neighbors]]
            config.neighbor-address = '127.0.0.1'
            config.peer-as = {ASN}
            {transport}
            {neighbor}\n"
        );
        let vpn_families = ["l3vpn-ipv4-unicast", "l3vpn-ipv6-unicast", "l2vpn-evpn"];
        for name in vpn_families.iter().chain(rtc.then_some(&"rtc")).chain(more_families) {
            config += &format!("[[neighbors.afi-safis]]\nconfig.afi-safi-name = '{name}'\n{family}\n");
        }
        let process =
            Process::start(&config, "gobgpd -t toml -f DIR/config --api-hosts unix://DIR/api --pprof-disable");
        wait_for(|| process.ask(CLIENT, ["neighbor", "127.0.0.1"]));
        Self { number, port, process }
    }

    /// `config` with this PE as a neighbour that has `keys`.
    pub fn added_to(&self, config: Config, keys: &str) -> Config {
        let dialling = format!("port = {}\nlocal-address = '127.0.0.1'\nconnect-retry = '200ms'", self.port);
        config.neighbor(address(self.number), &format!("{dialling}\n{keys}"))
    }

    #[track_caller]
    pub fn run(&self, command: &str) -> String {
        self.try_run(command).unwrap()
    }

    pub fn try_run(&self, command: &str) -> Result<String, String> {
        self.process.ask(CLIENT, command.split_whitespace())
    }

    pub fn log(&self) -> String {
        self.process.log()
    }

    /// Whether it has met an NLRI that it cannot read. It then drops the UPDATE and marks the family as disabled.
    pub fn has_disabled_a_family(&self) -> bool {
        self.process.log().contains("Capability was disabled")
    }

    /// Its route `site(number, 1)`.
    pub fn originate_site(&self) {
        let n = self.number;
        self.run(&format!(
            "global rib -a vpnv4 add 10.{n}.0.0/16 label {n}00 rd 65000:{n} rt 65000:1 nexthop 192.0.2.{n}"
        ));
    }

    /// All that the reflector has sent in a family, imported or not, by key.
    pub fn received(&self, family: &str) -> Value {
        parse_json(&self.run(&format!("--json global rib -a {family}")))
    }
}

impl Router for Gobgp {
    fn learned(&self) -> Vec<String> {
        let mut learned = Vec::new();
        for table in ["vpnv4", "vpnv6", "evpn"].map(|family| self.received(family)) {
            for (key, paths) in members(&table) {
                // 65000:1:10.1.0.0/16, or [type:multicast][rd:65000:1]... for EVPN, which stays as it is.
                let route = match key.splitn(3, ':').collect::<Vec<_>>()[..] {
                    [asn, number, prefix] if !key.starts_with('[') => format!("{asn}:{number} {prefix}"),
                    _ => key.clone(),
                };
                for path in elements(paths).filter(|path| path["neighbor-ip"] == "127.0.0.1") {
                    let next_hop = elements(&path["attrs"]).find_map(|attribute| attribute["nexthop"].as_str());
                    learned.push(format!("{route} via {}", next_hop.unwrap()));
                }
            }
        }
        learned
    }

    fn is_established(&self) -> bool {
        self.run("neighbor").contains("Establ")
    }
}
