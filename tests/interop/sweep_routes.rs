//! The sweep's NLRI and next hops.

use crate::common::*;
use crate::sweep_cases::Cases;

const NO_ESI: &str = "00 000000000000000000";
const ESI: &str = "00 112233445566778899";
const TAG: &str = "00000000";
const MAC: &str = "30 020000000001";
const LABEL: &str = "000641";
const V4: &str = "20 c0000201";
const V6: &str = "80 20010db8000000000000000000000001";
const GROUP_V4: &str = "20 e8000001";
const GROUP_V6: &str = "80 ff3e0000000000000000000000000001";

pub fn add(cases: &mut Cases) {
    next_hops(cases);
    distinguishers(cases);
    vpn_prefixes(cases);
    evpn_unicast(cases);
    evpn_multicast(cases);
    memberships(cases);
}

fn next_hops(cases: &mut Cases) {
    let addresses = [
        ("next hop", &["192.0.2.1", "2001:db8::1", "::ffff:192.0.2.1", "::192.0.2.1"][..]),
        ("unspecified next hop", &["0.0.0.0", "::", "::ffff:0.0.0.0"]),
        ("multicast next hop", &["224.0.0.1", "ff02::1", "::ffff:224.0.0.1"]),
        ("reserved next hop", &["0.0.0.1", "240.0.0.1", "255.255.255.255", "127.0.0.1", "::1"]),
        ("the PE's own address as next hop", &["127.0.1.2", "10.0.0.2"]),
        ("link-local next hop", &["169.254.0.1", "fe80::1"]),
    ];
    for family in [VPNV4, VPNV6, EVPN, RTC] {
        let is_vpn = matches!(family, VPNV4 | VPNV6);
        let zero_rd = if is_vpn { vec![0; 8] } else { Vec::new() };
        let field = |address: &str| [zero_rd.clone(), octets(address)].concat();
        let mut add = |name, next_hop: &[u8]| cases.add(name, cases.plain(family).next_hop(next_hop));
        for (name, addresses) in addresses {
            for address in addresses.iter().filter(|address| family != VPNV6 || address.contains(':')) {
                add(name, &field(address));
            }
        }
        for (global, local) in [("2001:db8::1", "fe80::1"), ("::", "fe80::1"), ("fe80::1", "fe80::1")] {
            add("next hop with a link-local address", &[field(global), field(local)].concat());
        }
        for second in ["::", "2001:db8::2", "ff02::1"] {
            add("next hop with another second address", &[field("2001:db8::1"), field(second)].concat());
        }
        if is_vpn {
            let (global, local) = (octets("2001:db8::1"), octets("fe80::1"));
            add("next hop with an RD", &[&rd(1)[..], &global].concat());
            add("next hop with an RD", &[&zero_rd[..], &global, &rd(1), &local].concat());
            add("next hop without an RD", &global);
            add("next hop without an RD", &[global, local].concat());
        }
    }
    cases.add("next hop with an RD", cases.plain(VPNV4).next_hop(&[&rd(1)[..], &[192, 0, 2, 1]].concat()));
    cases.add("next hop without an RD", cases.plain(VPNV4).next_hop(&[192, 0, 2, 1]));
}

fn distinguishers(cases: &mut Cases) {
    for (family, offset) in [(VPNV4, 4), (VPNV6, 4), (EVPN, 2)] {
        for kind in ["0000", "0001", "0002", "0003", "00ff", "0100", "ffff"] {
            for value in ["000000000000", "ffffffffffff"] {
                let mut route = cases.plain(family);
                route.nlri[offset..offset + 8].copy_from_slice(&hex(&format!("{kind}{value}")));
                cases.add("RD", route);
            }
        }
    }
}

fn vpn_prefixes(cases: &mut Cases) {
    let v4 = ["0.0.0.0/0", "128.0.0.0/1", "0.0.0.0/32", "127.0.0.1/32", "224.0.0.0/4", "255.255.255.255/31"];
    let v6 = ["::/0", "8000::/1", "::/128", "::1/128", "fe80::/64", "ff00::/8", "::ffff:10.0.0.0/104", "::ff/127"];
    for prefix in v4.into_iter().chain(v6) {
        cases.add("prefix", vpn(cases.number(), prefix));
    }
    for prefix in ["0.0.0.0/0", "10.1.1.0/24", "10.1.1.1/32", "::/0", "2001:db8::/64", "2001:db8::1/128"] {
        for label in [0, 1, 2, 3, 7, 13, 15, 16, 0x8_0000, 0xf_ffff] {
            for low_bits in [0x0, 0x1, 0xf] {
                cases.add("label", vpn(cases.number(), prefix).label_field(label << 4 | low_bits));
            }
        }
        let mut stacked = vpn(cases.number(), prefix);
        stacked.nlri[0] += 24;
        stacked.nlri.splice(1..1, hex("000c80"));
        cases.add("two labels", stacked);
    }
}

fn add_evpn(cases: &mut Cases, name: &'static str, kind: u8, fields: &[&str]) {
    cases.add(name, evpn(kind, cases.number(), &hex(&fields.concat())));
}

fn evpn_unicast(cases: &mut Cases) {
    for kind in [0, 1, 2, 3, 4, 5, 6, 255] {
        for value in ["000000000000000000", "ffffffffffffffff00", "ffffffffffffffffff"] {
            let is_padded = matches!(kind, 1 | 2 | 4 | 5);
            let name = if is_padded && value.ends_with("ff") { "ESI whose spare octet is set" } else { "ESI" };
            let esi = &format!("{kind:02x}{value}");
            add_evpn(cases, name, 1, &[esi, TAG, LABEL]);
            add_evpn(cases, name, 2, &[esi, TAG, MAC, "00", LABEL]);
            add_evpn(cases, name, 4, &[esi, V4]);
            add_evpn(cases, name, 5, &[esi, TAG, V4, "00000000", LABEL]);
        }
    }
    for tag in [TAG, "ffffffff"] {
        for label in ["000000", "000001", "800000", "ffffff"] {
            add_evpn(cases, "tag and label", 1, &[ESI, tag, label]);
            add_evpn(cases, "tag and label", 5, &[NO_ESI, tag, V4, "00000000", label]);
            for address in ["00", V4, V6] {
                add_evpn(cases, "tag and label", 2, &[NO_ESI, tag, MAC, address, label]);
                add_evpn(cases, "tag and label", 2, &[NO_ESI, tag, MAC, address, label, label]);
            }
        }
        add_evpn(cases, "tag and label", 3, &[tag, V4]);
    }
    for octet in ["00", "ff"] {
        let (v4, v6) = (&octet.repeat(4), &octet.repeat(16));
        add_evpn(cases, "EVPN address", 2, &[NO_ESI, TAG, "30", &octet.repeat(6), "20", v4, LABEL]);
        add_evpn(cases, "EVPN address", 2, &[NO_ESI, TAG, MAC, "80", v6, LABEL]);
        add_evpn(cases, "EVPN address", 3, &[TAG, "20", v4]);
        add_evpn(cases, "EVPN address", 4, &[ESI, "20", v4]);
        for (address, lengths) in [(v4, ["00", "01", "1f", "20"]), (v6, ["00", "20", "7f", "80"])] {
            for length in lengths {
                add_evpn(cases, "type 5 prefix", 5, &[NO_ESI, TAG, length, address, address, LABEL]);
            }
        }
    }
    add_evpn(cases, "type 3 from an IPv6 router", 3, &[TAG, V6]);
    add_evpn(cases, "type 4 from an IPv6 router", 4, &[ESI, V6]);
    add_evpn(cases, "type 5 with two overlay indexes", 5, &[ESI, TAG, V4, "c0000202", LABEL]);
    add_evpn(cases, "MAC of length 0", 2, &[NO_ESI, TAG, "00 000000000000 00", LABEL]);

    let name = "malformed EVPN route";
    for kind in 1..=11 {
        add_evpn(cases, name, kind, &[]);
        add_evpn(cases, name, kind, &[&"ff".repeat(247)]);
    }
    add_evpn(cases, name, 2, &[NO_ESI, TAG, "2f 020000000001 00", LABEL]);
    add_evpn(cases, name, 2, &[NO_ESI, TAG, MAC, "18 c00002", LABEL]);
    add_evpn(cases, name, 3, &[TAG, "00"]);
    add_evpn(cases, name, 4, &[ESI, "00"]);
    add_evpn(cases, name, 5, &[NO_ESI, TAG, "21 c0000201 00000000", LABEL]);
    add_evpn(cases, name, 6, &[TAG, V4, GROUP_V4, V4]);
}

fn evpn_multicast(cases: &mut Cases) {
    for (source, group, router) in [(V4, GROUP_V4, V4), (V6, GROUP_V6, V6), ("00", GROUP_V4, V6), ("00", "00", V4)] {
        for flags in ["00", "04", "ff"] {
            add_evpn(cases, "types 6 to 8", 6, &[TAG, source, group, router, flags]);
            add_evpn(cases, "types 6 to 8", 7, &[ESI, TAG, source, group, router, flags]);
            add_evpn(cases, "types 6 to 8", 8, &[ESI, TAG, source, group, router, "00000000 ff", flags]);
        }
        add_evpn(cases, "types 9 to 11", 10, &[TAG, source, group, router]);
    }
    for region in ["0000000000000000", "0009fde800000000", "ffffffffffffffff"] {
        add_evpn(cases, "types 9 to 11", 9, &[TAG, region]);
    }
    for router in [V4, V6] {
        // A Leaf A-D route starts with the whole route that it answers.
        let body = [cases.plain(EVPN).nlri, hex(router)].concat();
        let nlri = [vec![11, body.len() as u8], body].concat();
        cases.add("types 9 to 11", Route { nlri, ..cases.plain(EVPN) });
    }
    for kind in [0, 12, 255] {
        add_evpn(cases, "unknown EVPN type", kind, &[TAG]);
    }
}

fn memberships(cases: &mut Cases) {
    for origin in [0, AS_TRANS, u32::MAX] {
        cases.add("membership origin", membership_prefix(origin, rt(cases.number()), 96));
    }
    for kind in [0x00, 0x01, 0x02, 0x03, 0x06, 0x0c, 0x40, 0x80, 0x81, 0x82, 0xff] {
        for subtype in [0x00, 0x02, 0x0b, 0xff] {
            let name = if subtype == 2 && matches!(kind, 0..=2 | 6) { "membership" } else { "membership of no RT" };
            for octet in [0x00, 0xff] {
                cases.add(name, membership([kind, subtype, octet, octet, octet, octet, octet, octet]));
            }
        }
    }
    // No prefix covers the markers, which would then not be sent.
    for length in [40, 47, 48, 64, 88, 89, 95] {
        cases.add("membership of an RT prefix", membership_prefix(ASN, [1, 2, 192, 0, 2, 1, 0, 0], length));
    }
}
