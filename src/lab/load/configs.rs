//! A configuration for each known reflector that matches a workload.
//!
//! BIRD and FRR have no RT Constraint, so where PEs want their own VPNs each gets a static export filter.

use std::fmt::{self, Write};

use super::fleet::Addresses;
use super::plan::{Plan, vpn_target};
use super::shape::Wants;
use crate::wire::Family;

const ROUTER_ID: &str = "198.18.0.1";

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Reflector {
    Vpnrr,
    Bird,
    Gobgp,
    Frr,
}

/// The neighbours are the workload's PEs and the guest of the scenarios.
pub fn configuration(reflector: Reflector, plan: &Plan, addresses: &Addresses) -> Result<String, &'static str> {
    let write = match reflector {
        Reflector::Bird if plan.shape.family == Family::Evpn => return Err("BIRD 2 has no EVPN"),
        Reflector::Vpnrr => vpnrr,
        Reflector::Bird => bird,
        Reflector::Gobgp => gobgp,
        Reflector::Frr => frr,
    };
    let mut text = String::new();
    write(&mut text, plan, addresses).expect("a string takes any text");
    Ok(text)
}

/// The VPNs of a PE's static filter; `None` if it needs no filter.
fn static_filter(plan: &Plan, pe: usize) -> Option<Vec<usize>> {
    (plan.shape.wants == Wants::Own && pe != plan.guest()).then(|| plan.own_vpns(pe))
}

fn vpnrr(out: &mut String, plan: &Plan, addresses: &Addresses) -> fmt::Result {
    let Addresses { reflector, asn, .. } = addresses;
    writeln!(
        out,
        "asn = {asn}\nrouter-id = \"{ROUTER_ID}\"\nlisten = [\"{reflector}\"]\ncontrol-socket = \"vpnrr.sock\""
    )?;
    (0..=plan.guest())
        .try_for_each(|pe| writeln!(out, "\n[[neighbor]]\naddress = \"{}\"\npassive = true", addresses.of(pe)))
}

fn bird(out: &mut String, plan: &Plan, addresses: &Addresses) -> fmt::Result {
    let (address, port, asn) = (addresses.reflector.ip(), addresses.reflector.port(), addresses.asn);
    let (channel, extended) =
        if plan.shape.family == Family::Vpnv6 { ("vpn6", " extended next hop;") } else { ("vpn4", "") };
    writeln!(
        out,
        "router id {ROUTER_ID};
ipv4 table hops;
{channel} table reflected;
protocol device {{}}
protocol static {{ ipv4 {{ table hops; }}; route 198.18.0.0/15 via \"lo\"; }}

template bgp edge {{
  local {address} port {port} as {asn};
  strict bind; passive; rr client; error wait time 1, 1;
  {channel} mpls {{ table reflected; igp table hops;{extended} import all; export all; }};
}}
"
    )?;
    for pe in 0..=plan.guest() {
        let filter = static_filter(plan, pe).map_or(String::new(), |vpns| {
            let targets: Vec<_> =
                vpns.iter().map(|vpn| format!("(rt,{})", vpn_target(*vpn)).replace(':', ",")).collect();
            match targets[..] {
                [] => format!(" {channel} mpls {{ export none; }};"),
                _ => format!(" {channel} mpls {{ export where bgp_ext_community ~ [{}]; }};", targets.join(", ")),
            }
        });
        writeln!(out, "protocol bgp pe{} from edge {{ neighbor {} as {asn};{filter} }}", pe + 1, addresses.of(pe))?;
    }
    Ok(())
}

fn gobgp(out: &mut String, plan: &Plan, addresses: &Addresses) -> fmt::Result {
    let (address, port, asn) = (addresses.reflector.ip(), addresses.reflector.port(), addresses.asn);
    let family = match plan.shape.family {
        Family::Vpnv4 => "l3vpn-ipv4-unicast",
        Family::Vpnv6 => "l3vpn-ipv6-unicast",
        _ => "l2vpn-evpn",
    };
    writeln!(
        out,
        "[global.config]\nas = {asn}\nrouter-id = \"{ROUTER_ID}\"\nport = {port}\nlocal-address-list = [\"{address}\"]"
    )?;
    for pe in 0..=plan.guest() {
        writeln!(
            out,
            "
[[neighbors]]
config = {{ neighbor-address = \"{}\", peer-as = {asn} }}
transport.config.passive-mode = true
route-reflector.config = {{ route-reflector-client = true, route-reflector-cluster-id = \"{ROUTER_ID}\" }}",
            addresses.of(pe)
        )?;
        for name in [family, "rtc"] {
            writeln!(out, "[[neighbors.afi-safis]]\nconfig.afi-safi-name = \"{name}\"")?;
        }
    }
    Ok(())
}

fn frr(out: &mut String, plan: &Plan, addresses: &Addresses) -> fmt::Result {
    let (address, port, asn) = (addresses.reflector.ip(), addresses.reflector.port(), addresses.asn);
    let family = match plan.shape.family {
        Family::Vpnv4 => "ipv4 vpn",
        Family::Vpnv6 => "ipv6 vpn",
        _ => "l2vpn evpn",
    };
    writeln!(out, "! bgpd -Z -l {address} -p {port} -f FILE")?;
    // Without this, route maps take effect five seconds after they are read.
    writeln!(out, "bgp route-map delay-timer 1")?;
    for (pe, vpns) in (0..plan.guest()).filter_map(|pe| Some((pe + 1, static_filter(plan, pe)?))) {
        for vpn in &vpns {
            writeln!(out, "bgp extcommunity-list standard pe{pe} permit rt {}", vpn_target(*vpn))?;
        }
        writeln!(out, "route-map pe{pe} permit 10\n match extcommunity pe{pe}\nexit")?;
    }
    writeln!(out, "router bgp {asn}\n bgp router-id {ROUTER_ID}\n no bgp default ipv4-unicast")?;
    let neighbors = || (0..=plan.guest()).map(|pe| (pe, addresses.of(pe)));
    for (_, neighbor) in neighbors() {
        writeln!(out, " neighbor {neighbor} remote-as {asn}\n neighbor {neighbor} passive")?;
    }
    writeln!(out, " address-family {family}")?;
    for (pe, neighbor) in neighbors() {
        writeln!(out, "  neighbor {neighbor} activate\n  neighbor {neighbor} route-reflector-client")?;
        if static_filter(plan, pe).is_some() {
            writeln!(out, "  neighbor {neighbor} route-map pe{} out", pe + 1)?;
        }
    }
    writeln!(out, " exit-address-family")
}
