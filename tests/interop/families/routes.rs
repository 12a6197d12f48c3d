//! Scripted routes of each family, written from the RFCs. They come from PE 1.

use crate::common::*;

pub const FAMILIES: [(&str, Family); 21] = [
    ("vpnv4", VPNV4),
    ("vpnv6", VPNV6),
    ("evpn", EVPN),
    ("rtc", RTC),
    ("ipv4", Family(1, 1)),
    ("ipv6", Family(2, 1)),
    ("ipv4-labeled", Family(1, 4)),
    ("ipv6-labeled", Family(2, 4)),
    ("mvpnv4", Family(1, 5)),
    ("mvpnv6", Family(2, 5)),
    ("mdt", Family(1, 66)),
    ("link-state", Family(16388, 71)),
    ("vpls", Family(25, 65)),
    ("flowspec4", Family(1, 133)),
    ("flowspec6", Family(2, 133)),
    ("vpn-flowspec4", Family(1, 134)),
    ("vpn-flowspec6", Family(2, 134)),
    ("sr-policy4", Family(1, 73)),
    ("sr-policy6", Family(2, 73)),
    ("ct4", Family(1, 76)),
    ("ct6", Family(2, 76)),
];

/// 65000:1.
pub const RD: &str = "0000fde800000001";
/// The descriptors of the IS-IS node 1920.0000.2001 in AS 65000.
pub const ISIS_NODE: &str = "0200 0004 0000fde8  0203 0006 192000002001";
/// Preference 200, and one segment list with the labels 16001 and 16002.
pub const CANDIDATE_PATH: &str = "0c06 0000 000000c8  80 0011 00 0106 0000 03e81000 0106 0000 03e82000";

/// The neighbour key that offers all of [`FAMILIES`].
pub fn all_families() -> String {
    format!("families = {:?}", FAMILIES.map(|(name, _)| name))
}

pub fn family_named(name: &str) -> Family {
    FAMILIES.iter().find(|(known, _)| *known == name).expect("the name of a family").1
}

/// `nlri` is whole, in hexadecimal. The next hop is of the route's own IP version.
pub fn route(family: &str, nlri: &str) -> Route {
    let next_hop = if family.contains('6') { "2001:db8::1" } else { "192.0.2.1" };
    Route::new(family_named(family), hex(nlri), octets(next_hop))
}

/// A TLV of RFC 9552.
pub fn tlv(kind: u16, value: &str) -> String {
    format!("{kind:04x}{}", to_hex(&counted(&hex(value))))
}

/// RFC 9552, section 5.2, in instance 0. `more` follows the descriptors of the local node.
pub fn link_state(kind: u16, protocol: u8, node: &str, more: &str) -> Route {
    route("link-state", &tlv(kind, &format!("{protocol:02x} 0000000000000000 {} {more}", tlv(256, node))))
}

/// [`ISIS_NODE`] with these TLVs in its BGP-LS attribute.
pub fn node_with(tlvs: &str) -> Route {
    link_state(1, 2, ISIS_NODE, "").with(OPTIONAL, 29, &hex(tlvs))
}

/// RFC 9830, section 2.1, with distinguisher 2 and colour 100. Its RT names the headend 10.0.0.4.
pub fn sr_policy(endpoint: &str, sub_tlvs: &str) -> Route {
    let endpoint = octets(endpoint);
    let family = if endpoint.len() == 4 { "sr-policy4" } else { "sr-policy6" };
    route(family, &format!("{:02x} 00000002 00000064 {}", 64 + 8 * endpoint.len(), to_hex(&endpoint)))
        .targets(&[[1, 2, 10, 0, 0, 4, 0, 0]])
        .with(OPTIONAL_TRANSITIVE, 23, &hex(&tlv(15, sub_tlvs)))
}

/// RFC 8955, section 4, with the action to discard. In a VPN, `components` begin with the RD.
pub fn flow(family: &str, components: &str) -> Route {
    let length = hex(components).len();
    let field = if length < 240 { format!("{length:02x}") } else { format!("f{length:03x}") };
    route(family, &format!("{field} {components}")).next_hop(&[]).targets(&[rt(1), [0x80, 6, 0, 0, 0, 0, 0, 0]])
}

/// RFC 4761, section 3.2.2. `fields` follow the RD.
pub fn vpls(fields: &str) -> Route {
    route("vpls", &to_hex(&counted(&hex(&format!("{RD} {fields}"))))).targets(&[rt(1)])
}

/// RFC 6514, section 4.
pub fn mvpn(family: &str, kind: u8, fields: &str) -> Route {
    route(family, &format!("{kind:02x} {:02x} {fields}", hex(fields).len())).targets(&[rt(1)])
}
