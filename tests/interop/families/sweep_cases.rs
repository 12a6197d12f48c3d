//! Valid routes at the edges of each family that a router here speaks.

use super::routes::{CANDIDATE_PATH, ISIS_NODE, RD, flow, link_state, node_with, route, sr_policy, tlv, vpls};
use crate::common::*;

const HOST6: &str = "20010db8000000000000000000000009";

/// Routes of one family, which are announced together.
pub struct Case {
    pub name: &'static str,
    pub routes: Vec<Route>,
}

fn one(name: &'static str, route: Route) -> Case {
    Case { name, routes: vec![route] }
}

fn several<const N: usize>(name: &'static str, routes: [Route; N]) -> Case {
    Case { name, routes: routes.to_vec() }
}

pub fn cases() -> Vec<Case> {
    [unicast(), labeled(), flows(), vpls_routes(), link_states(), sr_policies()].into_iter().flatten().collect()
}

fn unicast() -> Vec<Case> {
    let (v4, v6) = (|nlri: &str| route("ipv4", nlri), |nlri: &str| route("ipv6", nlri));
    vec![
        several("IPv4 prefixes of every sort", ["00", "01 80", "20 ffffffff", "08 7f", "04 e0", "04 f0"].map(v4)),
        several("IPv6 prefixes of every sort", ["00", &format!("80 {HOST6}"), "0a fe80", "08 ff"].map(v6)),
        one("IPv4 with an IPv6 next hop", v4("10 0a01").next_hop(&hex(HOST6))),
        one("IPv6 with a mapped next hop", v6("20 20010db8").next_hop(&octets("::ffff:192.0.2.1"))),
    ]
}

fn labeled() -> Vec<Case> {
    let (v4, v6) = (|nlri: &str| route("ipv4-labeled", nlri), |nlri: &str| route("ipv6-labeled", nlri));
    let with_sid = |tlvs: &str| v4("38 000641 0a010001").with(OPTIONAL_TRANSITIVE, 40, &hex(tlvs));
    vec![
        one("labelled IPv4 default", v4("18 000641")),
        one("labelled IPv6 default", v6("18 000641")),
        several("labels 0, 3 and 1048575", ["28 000001 0a01", "28 000031 0a02", "28 fffff1 0a03"].map(v4)),
        one("label 524288", v4("28 800001 0a01")),
        one("6PE", v6(&format!("98 000021 {HOST6}")).next_hop(&octets("::ffff:192.0.2.1"))),
        one("labelled IPv4 with an IPv6 next hop", v4("28 000641 0a01").next_hop(&hex(HOST6))),
        one("two labels", v4("50 000640 000c81 0a010001")),
        one("nine labels", v4(&format!("f8 {} 000c81 0a010001", "000640".repeat(8)))),
        one("label index", with_sid("01 0007 00 0000 00000009")),
        one(
            "label index and two SRGBs",
            with_sid("01 0007 00 0000 00000009  03 000e 0000 003e80 001f40 0186a0 0003e8"),
        ),
    ]
}

fn flows() -> Vec<Case> {
    let (v4, v6) = (|parts: &str| flow("flowspec4", parts), |parts: &str| flow("flowspec6", parts));
    let (to4, to6) = ("01 10 0a01", "01 20 00 20010db8");
    let ports = |count: usize| v4(&format!("{to4} 05 {} 91 0050", "11 1f90".repeat(count - 1)));
    let others = "038106 048150 058150 068150 078108 088100 098102 0a9105dc 0b812e 0c8102";
    let redirect = hex(&format!("000d {HOST6} 0001"));
    vec![
        several("several flows", [to4, "01 10 0a02", "01 20 0a030001"].map(v4)),
        one("flow to the IPv4 default", v4("01 00")),
        one("flow to the IPv6 default", v6("01 00 00")),
        one("flow without a prefix", v4("03 81 06")),
        one("every IPv4 component", v4(&format!("{to4} 02 10 0a02 {others}"))),
        one("every IPv6 component", v6(&format!("{to6} 02 80 00 {HOST6} {others} 0d a1 000fffff"))),
        one("flow with 5 ports", ports(5)),
        one("flow with 6 ports", ports(6)),
        one("flow of 239 octets", ports(78)),
        one("flow of 242 octets", ports(79)),
        one("flow of 3,005 octets", ports(1000)),
        one("flow operators true and false", v4(&format!("{to4} 05 00 00 87 00"))),
        one("flow value of four octets", v4(&format!("{to4} 0a a1 000005dc"))),
        one("flow value of eight octets", v4(&format!("{to4} 0a b1 00000000000005dc"))),
        one("TCP flags of two octets", v4(&format!("{to4} 09 93 0fff"))),
        one("IPv6 flow with an offset", v6("01 68 40 123456789a")),
        one("IPv6 flow with an offset within an octet", v6("01 68 41 2468acf134")),
        one("IPv4 flow with a next hop", v4(to4).next_hop(&octets("192.0.2.1"))),
        one("IPv6 flow with a next hop", v6(to6).next_hop(&hex(HOST6))),
        one("flow without an action", v4(to4).without(attribute::EXTENDED_COMMUNITIES)),
        one("flow redirected to an IPv6 RT", v6(to6).with(OPTIONAL_TRANSITIVE, 25, &redirect)),
        several(
            "VPN flows under each type of RD",
            [RD, "0001c00002010001", "0002fa56ea000001"].map(|rd| flow("vpn-flowspec4", &format!("{rd} {to4}"))),
        ),
        one(
            "VPN flow with a next hop",
            flow("vpn-flowspec4", &format!("{RD} {to4}")).next_hop(&hex("0000000000000000 c0000201")),
        ),
        one("IPv6 VPN flow to a host", flow("vpn-flowspec6", &format!("{RD} 01 80 00 {HOST6}"))),
    ]
}

fn vpls_routes() -> Vec<Case> {
    vec![
        one("the greatest label block", vpls("ffff ffff ffff f00001")),
        one("empty label block", vpls("0001 0000 0000 000000")),
        several("several label blocks", ["0001 0001 0008 000641", "0001 0009 0008 000c81"].map(vpls)),
        one("label block with an IPv6 next hop", vpls("0001 0001 0008 000641").next_hop(&hex(HOST6))),
        one("label block with a circuit status vector", vpls("0001 0001 0008 000641 01 0008 00")),
        one("VPLS auto-discovery", vpls("c0000201")),
    ]
}

fn link_states() -> Vec<Case> {
    let node = |protocol, router| link_state(1, protocol, &(tlv(512, "0000fde8") + &tlv(515, router)), "");
    let isis = |kind, more: &str| link_state(kind, 2, ISIS_NODE, more);
    let remote = tlv(257, &tlv(515, "192000002002"));
    let link = |descriptors: &str| isis(2, &format!("{remote} {descriptors}"));
    let speaker = |id| tlv(512, "0000fde8") + &tlv(516, id);
    vec![
        several("several nodes", [node(1, "192000002001"), node(2, "192000002002")]),
        one("IS-IS pseudonode", node(2, "19200000200101")),
        several(
            "OSPF routers and a pseudonode",
            [node(3, "c0000201"), node(6, "c0000201"), node(3, "c00002010a000001")],
        ),
        one("node of a static configuration", node(5, "c0000201")),
        one("node of an unknown protocol", node(200, "c0000201")),
        one("node with an unknown descriptor", link_state(1, 2, &format!("{ISIS_NODE} {}", tlv(600, "01")), "")),
        one("node with an IPv6 next hop", isis(1, "").next_hop(&hex(HOST6))),
        one("IPv4 link", link(&(tlv(259, "0a000001") + &tlv(260, "0a000002")))),
        one("unnumbered link", link(&tlv(258, "00000001 00000002"))),
        one("IPv6 link in a topology", link(&(tlv(261, HOST6) + &tlv(263, "0002")))),
        one("link to a BGP peer", link_state(2, 7, &speaker("c0000201"), &tlv(257, &speaker("c0000202")))),
        several("link-state prefixes", [isis(3, &tlv(265, "20 0a000001")), isis(4, &tlv(265, &format!("80 {HOST6}")))]),
        one("link-state IPv4 default", isis(3, &tlv(265, "00"))),
        one("link-state IPv6 default", isis(4, &tlv(265, "00"))),
        one("SRv6 SID NLRI", isis(6, &tlv(518, HOST6))),
        one("unknown link-state NLRI", route("link-state", &tlv(200, "01020304"))),
        one("unknown link-state attribute", node_with(&tlv(2000, "0102"))),
        one("node name of 255 octets", node_with(&tlv(1026, &"61".repeat(255)))),
        one("SR capabilities", node_with(&(tlv(1034, "80 00 001f40 0489 0003 003e80") + &tlv(1035, "0001")))),
    ]
}

fn sr_policies() -> Vec<Case> {
    let policy = |sub_tlvs: &str| sr_policy("192.0.2.9", sub_tlvs);
    let path_with = |more: &str| policy(&format!("{more} {CANDIDATE_PATH}"));
    let segments = |list: &str| policy(&format!("80 {}", to_hex(&counted(&hex(&format!("00 {list}"))))));
    vec![
        several("several policies", ["0.0.0.0", "192.0.2.9"].map(|endpoint| sr_policy(endpoint, CANDIDATE_PATH))),
        one("policy to the IPv6 null endpoint", sr_policy("::", CANDIDATE_PATH)),
        one("IPv4 policy with an IPv6 next hop", policy(CANDIDATE_PATH).next_hop(&hex(HOST6))),
        one("IPv6 policy with an IPv4 next hop", sr_policy("::", CANDIDATE_PATH).next_hop(&octets("192.0.2.1"))),
        one("policy without sub-TLVs", policy("")),
        one("empty binding SID", path_with("0d02 0000")),
        one("binding label", path_with("0d06 0000 03e80000")),
        one("SRv6 binding SID", path_with(&format!("1412 0000 {HOST6}"))),
        one("priority, ENLP and names", path_with("0f02 0500  0e03 000001  81 0003 00 6370  82 0003 00 706f")),
        one("empty segment list", segments("")),
        one("weighted segment list", segments("0906 0000 00000005  0106 0000 03e81000")),
        one("SRv6 segment", segments(&format!("0d12 0000 {HOST6}"))),
        one("SRv6 segment with its structure", segments(&format!("0d1a 1000 {HOST6} 0001 0000 20101000"))),
        one("segment that names a node", segments("0306 0000 c0000209")),
    ]
}
