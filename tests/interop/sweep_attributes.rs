//! The sweep's path attributes.

use crate::common::attribute::*;
use crate::common::*;
use crate::sweep_cases::Cases;

const PMSI_TUNNEL: u8 = 22;
const TUNNEL_ENCAPSULATION: u8 = 23;
const IPV6_EXTENDED_COMMUNITIES: u8 = 25;
const PREFIX_SID: u8 = 40;
const ATTR_SET: u8 = 128;

/// The codes that IANA has assigned or that routers have taken, with a sound value where the form is simple.
const SOUND: &[(u8, u8, &str)] = &[
    (WELL_KNOWN, ORIGIN, "02"),
    (WELL_KNOWN, AS_PATH, "0201 0000fde9"),
    (WELL_KNOWN, NEXT_HOP, "c0000201"),
    (OPTIONAL, MED, "00000001"),
    (WELL_KNOWN, LOCAL_PREF, "00000001"),
    (WELL_KNOWN, ATOMIC_AGGREGATE, ""),
    (OPTIONAL_TRANSITIVE, AGGREGATOR, "0000fde9 c0000201"),
    (OPTIONAL_TRANSITIVE, COMMUNITIES, "fde80001"),
    (OPTIONAL, ORIGINATOR_ID, "c0000201"),
    (OPTIONAL, CLUSTER_LIST, "c0000201"),
    (OPTIONAL_TRANSITIVE, EXTENDED_COMMUNITIES, "0002fde800000001"),
    (OPTIONAL_TRANSITIVE, AS4_PATH, "0201 00010000"),
    (OPTIONAL_TRANSITIVE, AS4_AGGREGATOR, "00010000 c0000201"),
    (OPTIONAL_TRANSITIVE, PMSI_TUNNEL, "00 06 000064 c0000201"),
    (OPTIONAL_TRANSITIVE, TUNNEL_ENCAPSULATION, "0008 000c 060a 00000000 0001 c0000201"),
    (OPTIONAL, 24, "01010000 0000000000000000 0000000000000000 0000000000000000 0000000000000000"),
    (OPTIONAL_TRANSITIVE, IPV6_EXTENDED_COMMUNITIES, "0002 20010db8000000000000000000000001 0001"),
    (OPTIONAL, AIGP, "01000b 0000000000000001"),
    (OPTIONAL_TRANSITIVE, LARGE_COMMUNITIES, "0000fde8 00000001 00000001"),
    (OPTIONAL_TRANSITIVE, PREFIX_SID, "010007 00 0000 00000001"),
    (OPTIONAL_TRANSITIVE, ATTR_SET, "0000fde9 40010100"),
];

pub fn add(cases: &mut Cases) {
    every_code(cases);
    flags_and_lengths(cases);
    paths_and_metrics(cases);
    communities(cases);
    pmsi_tunnels(cases);
    tunnels(cases);
    prefix_sids(cases);
    srv6_services(cases);
}

/// On a route of each VPN family.
fn add_everywhere(cases: &mut Cases, name: &'static str, flags: u8, code: u8, value: &[u8]) {
    for family in VPN_FAMILIES {
        cases.add(name, cases.plain(family).with(flags, code, value));
    }
}

fn add_once(cases: &mut Cases, name: &'static str, flags: u8, code: u8, value: &[u8]) {
    cases.add(name, cases.plain(VPNV4).with(flags, code, value));
}

fn every_code(cases: &mut Cases) {
    for code in (0..=255).filter(|code| !matches!(*code, MP_REACH | MP_UNREACH)) {
        let name = match code {
            29 => "BGP-LS",
            35 => "OTC",
            _ => "any code",
        };
        for value in ["", "ff", "00000000", "ffffffffffffffff", "0404 0001 ff"] {
            add_once(cases, name, OPTIONAL_TRANSITIVE, code, &hex(value));
        }
    }
    for flags in [OPTIONAL, OPTIONAL_TRANSITIVE] {
        for value in ["0000fde9", "ffffffff", "0000fde900"] {
            add_everywhere(cases, "OTC", flags, 35, &hex(value));
        }
        for kind in [1024_u16, 1034, 1035, 1036, 1089, 1095, 1099, 1101, 1158] {
            for length in [0, 1, 5] {
                add_once(cases, "BGP-LS", flags, 29, &[&kind.to_be_bytes()[..], &counted(&vec![0; length])].concat());
            }
        }
    }
    // Around the extended length, and the size of a plain and of an extended message.
    for length in [255, 256, 65_000].into_iter().chain(3990..4020) {
        add_once(cases, "size", OPTIONAL_TRANSITIVE, 240, &vec![0; length]);
    }
}

fn flags_and_lengths(cases: &mut Cases) {
    for &(flags, code, value) in SOUND {
        let value = hex(value);
        add_everywhere(cases, "sound attribute", flags, code, &value);
        cases.add("sound attribute", cases.plain(RTC).with(flags, code, &value));
        for other in (0..16).map(|bits| bits << 4).chain([flags | 0x0f]) {
            add_once(cases, "flags", other, code, &value);
        }
        for length in 0..value.len() {
            add_once(cases, "cut attribute", flags, code, &value[..length]);
        }
        for octet in [0x00, 0xff] {
            add_once(cases, "filled attribute", flags, code, &vec![octet; value.len()]);
            add_once(cases, "overlong attribute", flags, code, &[&value[..], &[octet]].concat());
        }
        let twice = cases.plain(VPNV4).with(flags, code, &value).with_another(flags, code, &value);
        cases.add("repeated attribute", twice);
    }
    for code in [ORIGIN, AS_PATH, LOCAL_PREF] {
        cases.add("missing attribute", cases.plain(VPNV4).without(code));
    }
}

fn paths_and_metrics(cases: &mut Cases) {
    for kind in 0..=5 {
        for numbers in [&[][..], &[0], &[AS_TRANS], &[ASN], &[65535], &[u32::MAX], &[0x0201_0201; 2], &[65001; 255]] {
            let segment = [vec![kind, numbers.len() as u8], words(numbers)].concat();
            add_once(cases, "AS_PATH", WELL_KNOWN, AS_PATH, &segment);
            add_once(cases, "AS_PATH", WELL_KNOWN, AS_PATH, &[as_sequence(&[65001]), segment.repeat(3)].concat());
        }
    }
    for asn in [0, AS_TRANS, u32::MAX] {
        add_once(cases, "AGGREGATOR", OPTIONAL_TRANSITIVE, AGGREGATOR, &words(&[asn, 0]));
    }
    for code in [ORIGINATOR_ID, CLUSTER_LIST] {
        add_everywhere(cases, "the PE's own identifier", OPTIONAL, code, &router_id(2));
    }
    for count in [62, 63, 64, 255, 256, 900] {
        add_once(cases, "CLUSTER_LIST", OPTIONAL, CLUSTER_LIST, &words(&Vec::from_iter(1..=count)));
    }
    let metric = "01000b fffffffffffffffe";
    for value in [metric, &metric.repeat(2), "020003", "020004 00", &format!("{metric} 020003"), "010003", "000000"] {
        add_once(cases, "AIGP", OPTIONAL, AIGP, &hex(value));
    }
    for nested in ["", "400101 09", "800e00", "c08004 0000fde9", "c02301 00", "400204 0201fde9"] {
        add_once(cases, "ATTR_SET", OPTIONAL_TRANSITIVE, ATTR_SET, &hex(&format!("0000fde9 {nested}")));
    }
}

fn communities(cases: &mut Cases) {
    // 65535:2 to 65535:5 would make the route a filter.
    for community in [0, 1, 6, 7, 8, 9, 666, 0xff01, 0xff03, 0xff04].map(|low| 0xffff_0000 | low) {
        add_everywhere(cases, "well-known community", OPTIONAL_TRANSITIVE, COMMUNITIES, &words(&[community; 2]));
    }
    for code in [COMMUNITIES, LARGE_COMMUNITIES] {
        add_once(cases, "many communities", OPTIONAL_TRANSITIVE, code, &words(&Vec::from_iter(0..900)));
        add_once(cases, "many communities", OPTIONAL_TRANSITIVE, code, &words(&[1; 900]));
    }
    cases.add("many communities", cases.plain(VPNV4).targets(&Vec::from_iter((3..450).chain([1]).map(rt))));
    for kind in (0x00..=0x0c).chain(0x40..=0x44).chain(0x80..=0x83).chain([0xff]) {
        for subtype in (0x00..=0x10).chain([0xff]) {
            let name = match (kind, subtype) {
                (0x80..=0x82, 0x0b) => "experimental extended community of subtype 11",
                _ => "extended community",
            };
            // Each is last in its message, where a read past its end cannot go unnoticed.
            let families: &[Family] = if matches!(kind, 0x03 | 0x06) { &[VPNV4, EVPN] } else { &[VPNV4] };
            for (family, octet) in families.iter().flat_map(|family| [(*family, 0x00), (*family, 0xff)]) {
                let community = [kind, subtype, octet, octet, octet, octet, octet, octet];
                cases.add(name, cases.plain(family).targets(&[rt(1), community]));
            }
        }
    }
    for kind in [0x00, 0x01, 0x40, 0x80, 0x81, 0x82, 0xff] {
        for (subtype, octet) in [0x02, 0x03, 0x0b, 0x0d, 0xff].into_iter().flat_map(|it| [(it, 0x00), (it, 0xff)]) {
            let value = [&[kind, subtype][..], &[octet; 18]].concat();
            add_once(cases, "IPv6 extended community", OPTIONAL_TRANSITIVE, IPV6_EXTENDED_COMMUNITIES, &value);
        }
    }
}

fn pmsi_tunnels(cases: &mut Cases) {
    for kind in (0x00..=0x0e).chain([0x7b, 0x7f, 0x80, 0x81, 0x86, 0x8b, 0xfb, 0xff]) {
        for length in [0, 3, 4, 5, 8, 12, 16, 17, 32] {
            let name = match (kind, length) {
                (6, 16) => "ingress replication to an IPv6 address",
                (6, _) => "ingress replication",
                (0x08 | 0x0a..=0x0d | 0x81 | 0x8b, _) => "PMSI tunnel type newer than RFC 6514",
                _ => "PMSI tunnel type",
            };
            let value = [vec![0xff, kind, 0xff, 0xff, 0xff], vec![1; length]].concat();
            cases.add(name, cases.plain(EVPN).with(OPTIONAL_TRANSITIVE, PMSI_TUNNEL, &value));
        }
    }
}

fn tunnels(cases: &mut Cases) {
    let endpoint = hex("060a 00000000 0001 c0000201");
    let tunnel = |kind: u16, sub_tlvs: &[u8]| [&kind.to_be_bytes()[..], &counted(sub_tlvs)].concat();
    let mut add = |name, value: &[u8]| add_once(cases, name, OPTIONAL_TRANSITIVE, TUNNEL_ENCAPSULATION, value);
    for kind in [0, 1, 2, 8, 11, 13, 15, 19, 65535] {
        add("tunnel type", &tunnel(kind, &[]));
        add("tunnel type", &tunnel(kind, &endpoint));
    }
    add("several tunnels without an endpoint", &[tunnel(8, &[]), tunnel(2, &[])].concat());
    add("several tunnels", &[tunnel(2, &endpoint), tunnel(8, &endpoint)].concat());
    for kind in (0..=16).chain([20, 127, 128, 129, 130, 131, 255]) {
        for length in [0, 1, 2, 3, 4, 6, 8, 10, 12, 18, 22] {
            let name = match (kind, length) {
                (12..=15 | 20 | 128..=130, _) => "SR Policy sub-TLV",
                (128.., _) => "tunnel sub-TLV with a two-octet length",
                (_, 0 | 1) => "tunnel that ends in a sub-TLV of under two octets",
                _ => "tunnel sub-TLV",
            };
            for octet in [0x00, 0x01] {
                let head = if kind < 128 { vec![kind, length] } else { vec![kind, 0, length] };
                add(name, &tunnel(8, &[endpoint.clone(), head, vec![octet; length.into()]].concat()));
            }
        }
    }
}

fn tlv(kind: u8, parts: &[&[u8]]) -> Vec<u8> {
    [vec![kind], counted(&parts.concat())].concat()
}

fn prefix_sids(cases: &mut Cases) {
    for kind in [0, 1, 2, 3, 4, 5, 6, 7, 255] {
        let name = match kind {
            1 => "label index",
            2 | 4 => "deprecated Prefix-SID TLV",
            5 | 6 => "SRv6 service without a SID",
            _ => "Prefix-SID TLV",
        };
        for length in [0, 1, 2, 4, 7, 8, 14, 18, 19, 20] {
            for octet in [0x00, 0xff] {
                let value = tlv(kind, &[&vec![octet; length]]);
                add_once(cases, name, OPTIONAL_TRANSITIVE, PREFIX_SID, &value);
                add_once(cases, "repeated Prefix-SID TLV", OPTIONAL_TRANSITIVE, PREFIX_SID, &value.repeat(2));
            }
        }
    }
}

fn srv6_services(cases: &mut Cases) {
    let fields = hex("00 20010db8000000010000000000000000 00 0013 00");
    let structure = tlv(1, &[&[40, 24, 16, 0, 16, 64]]);
    let sid = |nested: &[u8]| tlv(1, &[&fields, nested]);
    let sound = sid(&structure);
    for (kind, other, several) in [(5, 6, "several SIDs in an SRv6 L3 service"), (6, 5, "several SIDs")] {
        let service = |sub_tlvs: &[&[u8]]| tlv(kind, &[&[0], &sub_tlvs.concat()]);
        let mut add = |name, value: &[u8]| add_everywhere(cases, name, OPTIONAL_TRANSITIVE, PREFIX_SID, value);
        add("SRv6 service", &service(&[&sound]));
        add("SRv6 service", &service(&[&sid(&[])]));
        add("SRv6 service", &service(&[&tlv(1, &[&[0xff; 21]])]));
        add("SRv6 service", &service(&[&tlv(1, &[&fields[..20]])]));
        add("SRv6 service", &[service(&[&sound]), tlv(other, &[&[0], &sound])].concat());
        add("SRv6 service", &[service(&[&sid(&[])]), tlv(1, &[&[0; 7]])].concat());
        add("SRv6 service without a SID", &[service(&[]), tlv(other, &[&[0], &sound])].concat());
        add("repeated SRv6 service", &service(&[&sound]).repeat(2));
        add(several, &service(&[&sound, &sound]));
        add("repeated SID structure", &service(&[&sid(&structure.repeat(2))]));
        for length in [0, 1, 5, 6, 7] {
            let (unknown, odd) = (tlv(9, &[&vec![0; length]]), sid(&tlv(1, &[&vec![0xff; length]])));
            add("unknown SRv6 sub-TLV", &service(&[&unknown]));
            add("unknown SRv6 sub-TLV", &service(&[&unknown, &sound]));
            add("unknown SRv6 sub-TLV", &service(&[&sound, &unknown]));
            add("unknown SRv6 sub-sub-TLV", &service(&[&sid(&unknown)]));
            add("unknown SRv6 sub-sub-TLV", &service(&[&sid(&[&structure[..], &unknown].concat())]));
            add("invalid SID structure", &service(&[&odd]));
            add("invalid SID structure", &[tlv(other, &[&[0], &sound]), service(&[&odd])].concat());
        }
    }
}
