//! FRR originates with `network`. It only receives flow specifications.

use super::{Sample, Setup, Speaker, unquoted};
use crate::frr::{Frr, FrrOptions};
use crate::router::{elements, members, parse_json};

fn address_family(family: &str) -> &'static str {
    match family {
        "ipv4" => "ipv4 unicast",
        "ipv6" => "ipv6 unicast",
        "ipv4-labeled" => "ipv4 labeled-unicast",
        "ipv6-labeled" => "ipv6 labeled-unicast",
        "flowspec4" => "ipv4 flowspec",
        "flowspec6" => "ipv6 flowspec",
        _ => panic!("FRR has no {family}"),
    }
}

/// Its labelled routes are those of its unicast table.
fn unicast(sample: &Sample) -> &'static str {
    if sample.is_ipv6() { "ipv6 unicast" } else { "ipv4 unicast" }
}

pub fn start(Setup { kind, number, port, .. }: Setup, reflector_port: u16) -> Frr {
    let mut session = if port.is_some() { "neighbor 127.0.0.1 passive\n" } else { "" }.to_owned();
    for family in kind.families().into_iter().map(address_family) {
        session += &format!("address-family {family}\nneighbor 127.0.0.1 activate\nexit-address-family\n");
    }
    Frr::start(number, reflector_port, FrrOptions { port, session: &session, ..Default::default() })
}

impl Speaker for Frr {
    fn originate(&self, sample: &Sample) {
        let Sample { family, prefix, next_hop, .. } = sample;
        let field = if next_hop.contains(':') { "ipv6 next-hop global" } else { "ip next-hop" };
        self.run(&["configure", &format!("route-map own-{family} permit 10"), &format!("set {field} {next_hop}")]);
        self.configure(unicast(sample), &format!("network {prefix} route-map own-{family}"));
    }

    fn withdraw(&self, sample: &Sample) {
        self.configure(unicast(sample), &format!("no network {}", sample.prefix));
    }

    fn paths(&self, family: &str) -> Result<Vec<String>, String> {
        let split = |command: &str, head: &str| {
            self.try_run(&[command]).map(|listing| listing.split(head).skip(1).map(str::to_owned).collect())
        };
        if family == "vpnv4" {
            return split("show bgp ipv4 vpn neighbors 127.0.0.1 routes", "Route Distinguisher");
        }
        if family.contains("flowspec") {
            return split(&format!("show bgp {} detail", address_family(family)), "BGP flowspec entry");
        }
        let table = parse_json(&self.try_run(&[&format!("show bgp {} json detail", address_family(family))])?);
        let mut paths = Vec::new();
        for (prefix, route) in members(&table["routes"]) {
            let learned = elements(route).filter(|path| path["peer"]["routerId"] == "198.18.0.1");
            paths.extend(learned.map(|path| format!("{prefix} {}", unquoted(path))));
        }
        Ok(paths)
    }

    fn words(&self, Sample { family, pe, prefix, next_hop, label }: &Sample) -> Vec<String> {
        if family.contains("flowspec") {
            let rest = ["IP Protocol = 6 ", "Destination Port = 80 ", "FS:rate 0.000000"].map(str::to_owned);
            return [&[format!("Destination Address {prefix}")], &rest[..]].concat();
        }
        let mut words = vec![prefix.clone(), format!("ip:{next_hop},"), format!("originatorId:10.0.0.{pe},")];
        words.push("clusterList:{list:[198.18.0.1]}".to_owned());
        if family.ends_with("labeled") {
            words.push(format!("remoteLabel:{label},"));
        }
        words
    }
}
