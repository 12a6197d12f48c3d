//! A configuration for each known reflector that matches a workload.
//!
//! BIRD, FRR and OpenBGPD have no RT Constraint, so where PEs want their own VPNs each gets a static export filter.

use std::fmt::{self, Write};
use std::time::Duration;

use super::addresses::Addresses;
use super::bfd_fleet::MULTIPLIER;
use super::internet::InternetTable;
use super::plan::{Plan, vpn_target};
use super::sessions::Member;
use super::shape::Wants;
use crate::wire::{Family, FamilySet};

const ROUTER_ID: &str = "198.18.0.1";
const FAMILIES: [Family; 5] = [Family::Vpnv4, Family::Vpnv6, Family::Evpn, Family::Ipv4, Family::Ipv6];

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Reflector {
    Vpnrr,
    Bird,
    Gobgp,
    Frr,
    Openbgpd,
}

/// The PEs that a configuration is for.
pub struct Neighbors {
    /// For each PE, the VPNs of its static filter; `None` if it needs no filter.
    pub filters: Vec<Option<Vec<usize>>>,
    pub families: FamilySet,
    /// They send path ids.
    pub add_path: bool,
    /// The interval at which all but the last, which is the guest, run BFD.
    pub bfd: Option<Duration>,
}

impl Neighbors {
    /// The workload's PEs and the guest of the scenarios.
    pub fn of(plan: &Plan) -> Self {
        let filter = |pe| (plan.shape.wants == Wants::Own && pe != plan.guest()).then(|| plan.own_vpns(pe));
        let families = [plan.shape.family].into_iter().collect();
        Self { filters: (0..=plan.guest()).map(filter).collect(), families, add_path: false, bfd: None }
    }

    /// For a run without scenarios.
    pub fn without_guest(mut self) -> Self {
        self.filters.pop();
        self
    }

    /// The same PEs for the Internet's table.
    pub fn of_internet(table: &InternetTable) -> Self {
        Self { filters: vec![None; table.shape.pes + 1], families: table.shape.families(), add_path: false, bfd: None }
    }

    /// A reflector's names for their families, out of those for [`FAMILIES`].
    fn family_names(&self, names: [&'static str; 5]) -> impl Iterator<Item = &'static str> {
        FAMILIES.into_iter().zip(names).filter(|(family, _)| self.families.contains(*family)).map(|(_, name)| name)
    }

    fn has_unicast(&self) -> bool {
        self.families.contains(Family::Ipv4) || self.families.contains(Family::Ipv6)
    }

    fn if_add_path(&self, setting: &'static str) -> &'static str {
        if self.add_path { setting } else { "" }
    }
}

pub fn configuration(reflector: Reflector, pes: &Neighbors, addresses: &Addresses) -> Result<String, &'static str> {
    let write = match reflector {
        Reflector::Bird if pes.families.contains(Family::Evpn) => return Err("BIRD 2 has no EVPN"),
        Reflector::Openbgpd if pes.families.contains(Family::Evpn) => return Err("OpenBGPD 7 has no EVPN"),
        Reflector::Vpnrr => vpnrr,
        _ if pes.bfd.is_some() => return Err("with --bfd, --print-config knows only vpnrr"),
        Reflector::Bird => bird,
        Reflector::Gobgp => gobgp,
        Reflector::Frr => frr,
        Reflector::Openbgpd => openbgpd,
    };
    let mut text = String::new();
    write(&mut text, pes, addresses).expect("a string takes any text");
    Ok(text)
}

/// vpnrr's configuration for one reflector of a pair.
pub fn member_configuration(member: Member, pes: &Neighbors, addresses: &Addresses) -> String {
    let mut text = String::new();
    vpnrr_member(&mut text, member, pes, addresses).expect("a string takes any text");
    text
}

/// Each has its own cluster id, and so takes from its twin the routes of a PE that it has lost.
fn vpnrr_member(out: &mut String, member: Member, pes: &Neighbors, addresses: &Addresses) -> fmt::Result {
    let (own, twin) = (addresses.of_member(member), addresses.of_member(member.twin()));
    let (asn, number) = (addresses.asn, member.number());
    writeln!(
        out,
        r#"asn = {asn}
router-id = "198.18.0.{number}"
cluster-id = "198.18.0.{number}"
listen = ["{own}"]
control-socket = "vpnrr-{number}.sock"

[[neighbor]]
address = "{}"
port = {}
local-address = "{}"
description = "reflector {}"
client = false
connect-retry = 1{}"#,
        twin.ip(),
        twin.port(),
        own.ip(),
        member.twin().number(),
        vpnrr_families(pes),
    )?;
    vpnrr_clients(out, pes, addresses)
}

fn vpnrr(out: &mut String, pes: &Neighbors, addresses: &Addresses) -> fmt::Result {
    let Addresses { reflector, asn, .. } = addresses;
    writeln!(
        out,
        "asn = {asn}\nrouter-id = \"{ROUTER_ID}\"\nlisten = [\"{reflector}\"]\ncontrol-socket = \"vpnrr.sock\""
    )?;
    vpnrr_clients(out, pes, addresses)
}

/// The line that a neighbour needs for families beyond the default ones.
fn vpnrr_families(pes: &Neighbors) -> String {
    if !pes.has_unicast() {
        return String::new();
    }
    format!("\nfamilies = {:?}", pes.families.iter().map(Family::name).collect::<Vec<_>>())
}

fn vpnrr_clients(out: &mut String, pes: &Neighbors, addresses: &Addresses) -> fmt::Result {
    let add_path = pes.if_add_path("\nadd-path = \"all\"");
    let families = vpnrr_families(pes);
    for pe in 0..pes.filters.len() {
        writeln!(out, "\n[[neighbor]]\naddress = \"{}\"\npassive = true{families}{add_path}", addresses.of(pe))?;
        if let Some(interval) = pes.bfd.filter(|_| pe + 1 < pes.filters.len()).map(humantime::format_duration) {
            writeln!(out, "bfd = {{ interval = \"{interval}\", multiplier = {MULTIPLIER}, multihop = true }}")?;
        }
    }
    Ok(())
}

fn bird(out: &mut String, pes: &Neighbors, addresses: &Addresses) -> fmt::Result {
    let (address, port, asn) = (addresses.reflector.ip(), addresses.reflector.port(), addresses.asn);
    let channels = || pes.family_names(["vpn4", "vpn6", "", "ipv4", "ipv6"]);
    writeln!(out, "router id {ROUTER_ID};\nipv4 table hops;")?;
    channels().try_for_each(|channel| writeln!(out, "{channel} table reflected_{channel};"))?;
    if pes.families.contains(Family::Ipv6) {
        writeln!(
            out,
            "ipv6 table hops6;\nprotocol static {{ ipv6 {{ table hops6; }}; route 2001:2::/48 via \"lo\"; }}"
        )?;
    }
    writeln!(
        out,
        "protocol device {{}}
protocol static {{ ipv4 {{ table hops; }}; route 198.18.0.0/15 via \"lo\"; }}

template bgp edge {{
  local {address} port {port} as {asn};
  strict bind; passive; rr client; error wait time 1, 1;"
    )?;
    for channel in channels() {
        // Next hops resolve in small tables of their own, so no reflected route makes BIRD look at them again.
        let (kind, hops) = match channel {
            "vpn4" => (" mpls", "hops;"),
            "vpn6" => (" mpls", "hops; extended next hop;"),
            "ipv6" => ("", "hops6; next hop address 2001:2::1; next hop keep;"),
            _ => ("", "hops;"),
        };
        let options = format!("{} import all; export all;", pes.if_add_path(" add paths rx;"));
        writeln!(out, "  {channel}{kind} {{ table reflected_{channel}; igp table {hops}{options} }};")?;
    }
    writeln!(out, "}}\n")?;
    for (pe, vpns) in pes.filters.iter().enumerate() {
        let filter = vpns.iter().zip(channels()).map(|(vpns, channel)| {
            let targets: Vec<_> =
                vpns.iter().map(|vpn| format!("(rt,{})", vpn_target(*vpn)).replace(':', ",")).collect();
            match targets[..] {
                [] => format!(" {channel} mpls {{ export none; }};"),
                _ => format!(" {channel} mpls {{ export where bgp_ext_community ~ [{}]; }};", targets.join(", ")),
            }
        });
        let filter: String = filter.collect();
        writeln!(out, "protocol bgp pe{} from edge {{ neighbor {} as {asn};{filter} }}", pe + 1, addresses.of(pe))?;
    }
    Ok(())
}

fn gobgp(out: &mut String, pes: &Neighbors, addresses: &Addresses) -> fmt::Result {
    let (address, port, asn) = (addresses.reflector.ip(), addresses.reflector.port(), addresses.asn);
    writeln!(
        out,
        "[global.config]\nas = {asn}\nrouter-id = \"{ROUTER_ID}\"\nport = {port}\nlocal-address-list = [\"{address}\"]"
    )?;
    let add_path = pes.if_add_path("\nadd-paths.config.receive = true");
    for pe in 0..pes.filters.len() {
        writeln!(
            out,
            "
[[neighbors]]
config = {{ neighbor-address = \"{}\", peer-as = {asn} }}
transport.config.passive-mode = true
route-reflector.config = {{ route-reflector-client = true, route-reflector-cluster-id = \"{ROUTER_ID}\" }}",
            addresses.of(pe)
        )?;
        let names = ["l3vpn-ipv4-unicast", "l3vpn-ipv6-unicast", "l2vpn-evpn", "ipv4-unicast", "ipv6-unicast"];
        for name in pes.family_names(names).chain(["rtc"]) {
            writeln!(out, "[[neighbors.afi-safis]]\nconfig.afi-safi-name = \"{name}\"{add_path}")?;
        }
    }
    Ok(())
}

/// FRR takes path ids unless it is told not to.
fn frr(out: &mut String, pes: &Neighbors, addresses: &Addresses) -> fmt::Result {
    let (address, port, asn) = (addresses.reflector.ip(), addresses.reflector.port(), addresses.asn);
    writeln!(out, "! bgpd -Z -l {address} -p {port} -f FILE")?;
    // Without this, route maps take effect five seconds after they are read.
    writeln!(out, "bgp route-map delay-timer 1")?;
    for (pe, vpns) in pes.filters.iter().enumerate().filter_map(|(pe, vpns)| Some((pe + 1, vpns.as_ref()?))) {
        for vpn in vpns {
            writeln!(out, "bgp extcommunity-list standard pe{pe} permit rt {}", vpn_target(*vpn))?;
        }
        writeln!(out, "route-map pe{pe} permit 10\n match extcommunity pe{pe}\nexit")?;
    }
    writeln!(out, "router bgp {asn}\n bgp router-id {ROUTER_ID}\n no bgp default ipv4-unicast")?;
    // By default a new peer waits over a second for others to share its UPDATEs, of which at most 40 are queued.
    writeln!(out, " coalesce-time 0\n bgp default subgroup-pkt-queue-max 100")?;
    let neighbors = || (0..pes.filters.len()).map(|pe| (pe, addresses.of(pe)));
    for (_, neighbor) in neighbors() {
        writeln!(out, " neighbor {neighbor} remote-as {asn}\n neighbor {neighbor} passive")?;
    }
    for family in pes.family_names(["ipv4 vpn", "ipv6 vpn", "l2vpn evpn", "ipv4 unicast", "ipv6 unicast"]) {
        writeln!(out, " address-family {family}")?;
        for (pe, neighbor) in neighbors() {
            writeln!(out, "  neighbor {neighbor} activate\n  neighbor {neighbor} route-reflector-client")?;
            if pes.filters[pe].is_some() {
                writeln!(out, "  neighbor {neighbor} route-map pe{} out", pe + 1)?;
            }
        }
        writeln!(out, " exit-address-family")?;
    }
    Ok(())
}

/// The control socket is in the working directory, and the kernel's routing table is left alone.
fn openbgpd(out: &mut String, pes: &Neighbors, addresses: &Addresses) -> fmt::Result {
    let (address, port, asn) = (addresses.reflector.ip(), addresses.reflector.port(), addresses.asn);
    writeln!(
        out,
        "AS {asn}
router-id {ROUTER_ID}
listen on {address} port {port}
socket \"bgpd.sock\"
fib-update no
nexthop qualify via default

group pes {{
  remote-as {asn}
  passive
  route-reflector"
    )?;
    for family in pes.family_names(["IPv4 vpn", "IPv6 vpn", "", "IPv4 unicast", "IPv6 unicast"]) {
        writeln!(out, "  announce {family}")?;
    }
    if pes.add_path {
        writeln!(out, "  announce add-path recv yes")?;
    }
    for pe in 0..pes.filters.len() {
        writeln!(out, "  neighbor {}", addresses.of(pe))?;
    }
    writeln!(out, "}}\n\nallow from any")?;
    if pes.filters.iter().all(Option::is_none) {
        return writeln!(out, "allow to any");
    }
    // A neighbour's rules stand together, so that OpenBGPD skips those of the others in one step each.
    for (pe, vpns) in pes.filters.iter().enumerate() {
        let neighbor = addresses.of(pe);
        let Some(vpns) = vpns else {
            writeln!(out, "allow quick to {neighbor}")?;
            continue;
        };
        for vpn in vpns {
            writeln!(out, "allow quick to {neighbor} ext-community rt {}", vpn_target(*vpn))?;
        }
    }
    Ok(())
}
