//! GoBGP's client cannot name VPLS or SR policies, and crashes on listing link-state routes. For those, the daemon's
//! count says how many paths it holds, and its debug log what it read.

use super::{Sample, Setup, Speaker, unquoted};
use crate::families::routes::family_named;
use crate::gobgp::{Gobgp, GobgpOptions};
use crate::router::{elements, members, parse_json};

/// Our name, that in its configuration, and that in its client.
pub const FAMILIES: [(&str, &str, Option<&str>); 12] = [
    ("ipv4", "ipv4-unicast", Some("ipv4")),
    ("ipv6", "ipv6-unicast", Some("ipv6")),
    ("ipv4-labeled", "ipv4-labelled-unicast", Some("ipv4-mpls")),
    ("ipv6-labeled", "ipv6-labelled-unicast", Some("ipv6-mpls")),
    ("flowspec4", "ipv4-flowspec", Some("ipv4-flowspec")),
    ("flowspec6", "ipv6-flowspec", Some("ipv6-flowspec")),
    ("vpn-flowspec4", "l3vpn-ipv4-flowspec", Some("ipv4-l3vpn-flowspec")),
    ("vpn-flowspec6", "l3vpn-ipv6-flowspec", Some("ipv6-l3vpn-flowspec")),
    ("vpls", "l2vpn-vpls", None),
    ("link-state", "ls", None),
    ("sr-policy4", "ipv4-srpolicy", None),
    ("sr-policy6", "ipv6-srpolicy", None),
];

fn client_name(family: &str) -> Option<&str> {
    FAMILIES.iter().find(|row| row.0 == family).map_or(Some(family), |row| row.2)
}

pub fn start(Setup { number, port, add_path, .. }: Setup, reflector_port: u16) -> Gobgp {
    let options = GobgpOptions {
        port,
        reflector_port: port.is_none().then_some(reflector_port),
        more_families: &FAMILIES.map(|row| row.1),
        family: if add_path { "add-paths.config = { receive = true, send-max = 8 }" } else { "" },
        ..Default::default()
    };
    Gobgp::start(number, options)
}

fn change(gobgp: &Gobgp, verb: &str, Sample { family, pe, prefix, next_hop, label }: &Sample) {
    let flow = format!("match destination {prefix} protocol tcp destination-port ==80 then discard");
    let route = match *family {
        "ipv4" | "ipv6" => format!("{prefix} nexthop {next_hop} origin igp"),
        "ipv4-labeled" | "ipv6-labeled" => format!("{prefix} {label} nexthop {next_hop}"),
        "flowspec4" | "flowspec6" => flow,
        _ => format!("rd 65000:{pe} {flow} rt 65000:1"),
    };
    gobgp.run(&format!("global rib -a {} {verb} {route}", client_name(family).unwrap()));
}

/// The attributes of the last announcements in a family, as many as it has accepted.
fn logged_paths(gobgp: &Gobgp, family: &str) -> Result<Vec<String>, String> {
    let family = family_named(family);
    let is_ours = |value: &serde_json::Value| value["afi"] == family.0 && value["safi"] == family.1;
    let neighbor = parse_json(&gobgp.try_run("--json neighbor 127.0.0.1")?);
    let state = elements(&neighbor["afi_safis"]).map(|it| &it["state"]).find(|state| is_ours(&state["family"]));
    let accepted = state.unwrap()["accepted"].as_u64().unwrap_or(0);
    let mut paths = Vec::new();
    for line in gobgp.log().lines().rev().filter(|line| line.contains("received update") && line.ends_with('}')) {
        let attributes = &parse_json(line)["attributes"];
        if elements(attributes).any(|attribute| attribute["type"] == 14 && is_ours(attribute)) {
            paths.push(unquoted(attributes));
        }
    }
    paths.resize(accepted as usize, "a path that was not logged".to_owned());
    Ok(paths)
}

impl Speaker for Gobgp {
    fn originate(&self, sample: &Sample) {
        change(self, "add", sample);
    }

    fn withdraw(&self, sample: &Sample) {
        change(self, "del", sample);
    }

    fn log_updates(&self) {
        self.run("log-level debug");
    }

    fn paths(&self, family: &str) -> Result<Vec<String>, String> {
        let Some(name) = client_name(family) else { return logged_paths(self, family) };
        let table = parse_json(&self.try_run(&format!("--json global rib -a {name}"))?);
        let mut paths = Vec::new();
        for (key, route) in members(&table) {
            let learned = elements(route).filter(|path| path["neighbor-ip"] == "127.0.0.1");
            paths.extend(learned.map(|path| format!("{key} {}", unquoted(&path["attrs"]))));
        }
        Ok(paths)
    }

    fn words(&self, sample: &Sample) -> Vec<String> {
        let Sample { family, pe, prefix, next_hop, label } = sample;
        let (via, target) = (format!("nexthop:{next_hop},"), "subtype:2,type:0,value:65000:1".to_owned());
        let offset = if sample.is_ipv6() { "/0" } else { "" };
        let flow = format!("[destination: {prefix}{offset}][protocol: ==tcp][destination-port: ==80]");
        let discard = "as:0,rate:0,subtype:6,type:128".to_owned();
        let mut words = match *family {
            "ipv4" | "ipv6" => vec![prefix.clone(), via],
            "ipv4-labeled" | "ipv6-labeled" => vec![format!("labels:[{label}],prefix:{prefix}"), via],
            "flowspec4" | "flowspec6" => vec![flow, discard],
            "vpn-flowspec4" | "vpn-flowspec6" => vec![format!("[rd: 65000:{pe}]{flow}"), discard, target],
            "vpls" => {
                let block = format!("base:{{Labels:[{label}]}},blockoffset:1,blocksize:8,id:{pe}");
                vec![format!("{block},rd:{{admin:65000,assigned:{pe},"), via, target]
            }
            "link-state" => vec!["AS:65000 BGP-LS ID:0 1920.0000.2001 ISIS-L2:0".into(), "name:pe1".into(), via],
            _ => {
                let policy = ["color:100,distinguisher:2,", "preference:200,", "label:16001,", "label:16002,"];
                [&policy.map(str::to_owned)[..], &[via]].concat()
            }
        };
        words.push(format!("{{type:9,value:10.0.0.{pe}}},{{type:10,value:[198.18.0.1]}}"));
        words
    }

    fn check_health(&self) -> Result<(), String> {
        if self.has_disabled_a_family() { Err("it disabled the family".to_owned()) } else { Ok(()) }
    }
}
