//! BIRD has a table for each family, and originates from a static protocol in an included file.

use super::{Sample, Setup, Speaker};
use crate::bird::{Bird, BirdOptions};

/// Our name, its type of table, and its channel.
pub const FAMILIES: [(&str, &str, &str); 6] = [
    ("ipv4", "ipv4", "ipv4"),
    ("ipv6", "ipv6", "ipv6"),
    ("ipv4-labeled", "ipv4", "ipv4 mpls"),
    ("ipv6-labeled", "ipv6", "ipv6 mpls"),
    ("flowspec4", "flow4", "flow4"),
    ("flowspec6", "flow6", "flow6"),
];

fn table(family: &str) -> String {
    if family == "vpnv4" { "v4".to_owned() } else { format!("all_{}", family.replace('-', "_")) }
}

pub fn start(Setup { number, port, add_path, .. }: Setup, reflector_port: u16) -> Bird {
    let mut session = format!("passive {};", if port.is_some() { "on" } else { "off" });
    let mut more = String::new();
    for (family, kind, channel) in FAMILIES {
        let next_hop = match family {
            "ipv4" | "ipv6" => "next hop keep; extended next hop;".to_owned(),
            // It sends a label only with a next hop of its own.
            "ipv4-labeled" | "ipv6-labeled" => {
                format!("next hop address {}; extended next hop;", Sample::new(family, number).next_hop)
            }
            _ => String::new(),
        };
        let (table, add_paths) = (table(family), if add_path { "on" } else { "off" });
        more += &format!("{kind} table {table};\n");
        session += &format!(
            "{channel} {{ table {table}; import all; export where source = RTS_STATIC;
                add paths {add_paths}; {next_hop} }};\n"
        );
    }
    more += "include \"routes-*\";\n";
    Bird::start(number, reflector_port, BirdOptions { port, session: &session, more: &more, ..Default::default() })
}

fn destination(sample: &Sample) -> String {
    match sample.family {
        "flowspec4" => format!("flow4 {{ dst {}; proto 6; dport 80; }}", sample.prefix),
        "flowspec6" => format!("flow6 {{ dst {}; next header 6; dport 80; }}", sample.prefix),
        _ => sample.prefix.clone(),
    }
}

impl Speaker for Bird {
    fn originate(&self, sample: &Sample) {
        let (family, kind, _) = FAMILIES.into_iter().find(|row| row.0 == sample.family).unwrap();
        let rest = match family {
            "ipv4" | "ipv6" => format!("blackhole {{ bgp_next_hop = {}; }}", sample.next_hop),
            "flowspec4" | "flowspec6" => "{ bgp_ext_community.add((generic, 0x80060000, 0)); }".to_owned(),
            _ => "blackhole".to_owned(),
        };
        let (table, destination) = (table(family), destination(sample));
        let protocol =
            format!("protocol static own_{table} {{ {kind} {{ table {table}; }}; route {destination} {rest}; }}\n");
        self.include(&format!("routes-{family}"), &protocol);
    }

    fn withdraw(&self, sample: &Sample) {
        self.include(&format!("routes-{}", sample.family), "");
    }

    fn paths(&self, family: &str) -> Result<Vec<String>, String> {
        let listing = self.try_run(&format!("show route table {} where source = RTS_BGP all", table(family)))?;
        let (mut destination, mut paths) = ("", Vec::<String>::new());
        for line in listing.lines() {
            if let Some((head, _)) = line.split_once("[reflector") {
                // Only the first path names its destination.
                if !line.starts_with([' ', '\t']) {
                    destination = head;
                }
                paths.push(destination.to_owned());
            } else if let Some(path) = paths.last_mut() {
                *path += &format!("{};", line.trim());
            }
        }
        Ok(paths)
    }

    fn words(&self, sample: &Sample) -> Vec<String> {
        let Sample { family, pe, next_hop, label, .. } = sample;
        let mut words = vec![destination(sample), format!("originator_id: 10.0.0.{pe};BGP.cluster_list: 198.18.0.1;")];
        if family.contains("flowspec") {
            words.push("(generic, 0x80060000, 0x0)".to_owned());
        } else {
            words.push(format!("next_hop: {next_hop};"));
        }
        if family.ends_with("labeled") {
            words.push(format!("mpls_label_stack: {label};"));
        }
        words
    }
}
