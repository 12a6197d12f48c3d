//! ExaBGP keeps no table. Its API process takes commands from one file, and writes what was received to another.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::Write;

use serde_json::Value;
use tempfile::TempDir;

use super::{Sample, Setup, Speaker, unquoted};
use crate::common::{ASN, address};
use crate::router::{Process, elements, members};

const DAEMON: &str = "env exabgp.daemon.drop=false exabgp.api.cli=false exabgp.api.ack=false \
    exabgp.log.destination=stdout /usr/sbin/exabgp DIR/config";
/// Both halves end with the daemon.
const API: &str = "cd \"${0%/*}\"\ntail -n +1 -s 0.05 -f --pid=$PPID commands &\nexec cat >heard\n";

/// Our name and its own.
pub const FAMILIES: [(&str, &str); 10] = [
    ("ipv4", "ipv4 unicast"),
    ("ipv6", "ipv6 unicast"),
    ("ipv4-labeled", "ipv4 nlri-mpls"),
    ("ipv6-labeled", "ipv6 nlri-mpls"),
    ("flowspec4", "ipv4 flow"),
    ("flowspec6", "ipv6 flow"),
    ("vpn-flowspec4", "ipv4 flow-vpn"),
    ("vpn-flowspec6", "ipv6 flow-vpn"),
    ("vpls", "l2vpn vpls"),
    ("link-state", "bgp-ls bgp-ls"),
];
const VPNV4: &str = "ipv4 mpls-vpn";

pub struct Exabgp {
    _process: Process,
    commands: File,
    files: TempDir,
}

impl Exabgp {
    pub fn start(Setup { number, port, add_path, exabgp_ipv6_next_hops, .. }: Setup, reflector_port: u16) -> Self {
        let files = tempfile::tempdir().unwrap();
        let (api, commands) = (files.path().join("api"), File::create(files.path().join("commands")).unwrap());
        fs::write(&api, API).unwrap();
        let transport = port.map_or(format!("connect {reflector_port};"), |port| format!("passive; listen {port};"));
        let (api, address, families) = (api.display(), address(number), FAMILIES.map(|row| row.1).join("; "));
        let add_path = if add_path { "send/receive" } else { "disable" };
        let next_hops = if exabgp_ipv6_next_hops { "nexthop { ipv4 unicast ipv6; }" } else { "" };
        let config = format!(
            "process api {{ run /bin/sh {api}; encoder json; }}
            neighbor 127.0.0.1 {{
                router-id 10.0.0.{number}; local-address {address}; local-as {ASN}; peer-as {ASN}; {transport}
                capability {{ add-path {add_path}; nexthop {exabgp_ipv6_next_hops}; }}
                family {{ {VPNV4}; {families}; }}
                {next_hops}
                api {{ processes [ api ]; receive {{ parsed; update; }} }}
            }}\n"
        );
        // It reads one statement from a line.
        let config = config.replace("; ", ";\n").replace("{ ", "{\n").replace("} ", "}\n");
        Self { _process: Process::start(&config, DAEMON), commands, files }
    }

    fn change(&self, verb: &str, sample: &Sample) {
        let Sample { family, pe, prefix, next_hop, label } = sample;
        let protocol = if sample.is_ipv6() { "next-header" } else { "protocol" };
        let flow = format!("match {{ destination {prefix}; {protocol} tcp; destination-port =80; }}");
        let target = "extended-community [ target:65000:1 ]";
        let route = match *family {
            "ipv4" | "ipv6" => format!("route {prefix} next-hop {next_hop}"),
            "ipv4-labeled" | "ipv6-labeled" => format!("route {prefix} next-hop {next_hop} label {label}"),
            "flowspec4" | "flowspec6" => format!("flow route {{ {flow} then {{ discard; }} }}"),
            "vpls" => {
                format!("vpls rd 65000:{pe} endpoint {pe} base {label} offset 1 size 8 next-hop {next_hop} {target}")
            }
            _ => format!("flow route {{ rd 65000:{pe}; {flow} then {{ discard; {target}; }} }}"),
        };
        (&self.commands).write_all(format!("{verb} {route}\n").as_bytes()).unwrap();
    }
}

/// An NLRI without the fields that its withdrawal need not repeat.
fn key(nlri: &Value) -> String {
    let fields = members(nlri).filter(|(name, _)| !["label", "nexthop"].contains(&name.as_str()));
    fields.map(|(name, value)| format!("{name}={value} ")).collect()
}

impl Speaker for Exabgp {
    fn originate(&self, sample: &Sample) {
        self.change("announce", sample);
    }

    fn withdraw(&self, sample: &Sample) {
        self.change("withdraw", sample);
    }

    fn paths(&self, family: &str) -> Result<Vec<String>, String> {
        let family = FAMILIES.iter().find(|row| row.0 == family).map_or(VPNV4, |row| row.1);
        let heard = fs::read(self.files.path().join("heard")).map_err(|error| error.to_string())?;
        let mut paths = BTreeMap::new();
        for line in String::from_utf8_lossy(&heard).lines().filter(|line| line.contains(family)) {
            // The last line may be unfinished.
            let Ok(event) = serde_json::from_str::<Value>(line) else { continue };
            let update = &event["neighbor"]["message"]["update"];
            for nlri in elements(&update["withdraw"][family]) {
                paths.remove(&key(nlri));
            }
            for (next_hop, announced) in members(&update["announce"][family]) {
                for nlri in elements(announced) {
                    paths.insert(
                        key(nlri),
                        format!("{} via {next_hop} {}", unquoted(nlri), unquoted(&update["attribute"])),
                    );
                }
            }
        }
        Ok(paths.into_values().collect())
    }

    fn words(&self, sample: &Sample) -> Vec<String> {
        let Sample { family, pe, prefix, next_hop, label } = sample;
        let (via, target) = (format!("via {next_hop} "), "target:65000:1,".to_owned());
        let flow = if sample.is_ipv6() {
            format!("flow destination-ipv6 {prefix}/0 next-header =tcp destination-port =80")
        } else {
            format!("flow destination-ipv4 {prefix} protocol =tcp destination-port =80")
        };
        let mut words = match *family {
            "ipv4" | "ipv6" => vec![format!("nlri:{prefix}"), via],
            "ipv4-labeled" | "ipv6-labeled" => vec![format!("label:[[{label}]],nlri:{prefix}"), via],
            "flowspec4" | "flowspec6" => vec![flow, "rate-limit:0,".into()],
            "vpls" => vec![format!("base:{label},endpoint:{pe},offset:1,rd:65000:{pe},size:8"), via, target],
            "link-state" => vec!["autonomous-system:65000,router-id:192000002001".into(), "node-name:pe1".into(), via],
            _ => vec![format!("{flow} rd 65000:{pe}"), "rate-limit:0,".into(), target],
        };
        words.extend([format!("originator-id:10.0.0.{pe}"), "cluster-list:[198.18.0.1]".to_owned()]);
        words
    }
}
