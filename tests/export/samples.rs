//! Routes of every family beyond the default ones, and their UPDATEs, written from the RFCs.

use std::io::Write;
use std::net::TcpStream;
use std::sync::Arc;

use crate::common::*;

pub const IPV4: Family = Family(1, 1);
pub const IPV6: Family = Family(2, 1);
pub const LINK_STATE: Family = Family(16388, 71);

const RD: &str = "0000fde800000001";
const V4: &str = "c0000201";
const V6: &str = "20010db8000000000000000000000001";

/// The keys of a neighbour that takes them all.
pub const EVERY_FAMILY: &str = "add-path = 'all'
    families = ['vpnv4', 'vpnv6', 'evpn', 'rtc', 'ipv4', 'ipv6', 'ipv4-labeled', 'ipv6-labeled', 'mvpnv4', 'mvpnv6',
        'mdt', 'link-state', 'vpls', 'flowspec4', 'flowspec6', 'vpn-flowspec4', 'vpn-flowspec6', 'sr-policy4',
        'sr-policy6', 'ct4', 'ct6']";

pub fn route(family: Family, nlri: &str, next_hop: &str) -> Route {
    Route::new(family, hex(nlri), hex(next_hop))
}

/// A node, with an opaque TLV of so many octets.
pub fn node(padding: usize) -> Route {
    let descriptors = "0100 0012 0200 0004 0000fde8 0203 0006 192000002001";
    let opaque = if padding > 0 { format!("0400 {padding:04x} {}", "ab".repeat(padding)) } else { String::new() };
    let value = hex(&format!("02 0000000000000007 {descriptors} {opaque}"));
    Route::new(LINK_STATE, [vec![0, 1], counted(&value)].concat(), hex(V4))
}

pub fn samples() -> Vec<Route> {
    let policy = |route: Route| {
        let tunnel = hex("000f 0008 0c06 0000 00000064");
        route.with(OPTIONAL_TRANSITIVE, 23, &tunnel).targets(&[[1, 2, 192, 0, 2, 9, 0, 0]])
    };
    let global = [
        route(IPV4, "18 c63364", V4).through(&[64512, 4_200_000_000]).med(5),
        route(IPV4, "00", V4),
        route(IPV4, "18 cb0071", V6),
        route(IPV6, "30 20010db80001", V6),
        route(Family(1, 4), "38 000641 c0000201", V4),
        route(Family(1, 4), "50 000c80 000641 c0000202", V4),
        route(Family(2, 4), "48 000641 20010db80001", V6),
        route(Family(1, 66), &format!("80 {RD} {V4} ef010101"), V4),
        node(0).with(OPTIONAL, 29, &hex("0402 0002 7231")),
        node(300),
        route(Family(1, 133), "08 01 18 c00002 03 8106", ""),
        route(Family(1, 133), &format!("f0f0 01 08 0a 04 {} 8150", "0119".repeat(117)), V4),
        route(Family(2, 133), "07 01 20 00 20010db8", ""),
        policy(route(Family(1, 73), &format!("60 00000002 00000064 {V4}"), V4)),
        policy(route(Family(2, 73), &format!("c0 00000002 00000064 {V6}"), V6)),
    ];
    let in_vpns = [
        route(Family(1, 5), &format!("07 16 {RD} 0000fde8 20 0a000001 20 e8010101"), V4),
        route(Family(2, 5), &format!("01 18 {RD} {V6}"), V6),
        route(Family(25, 65), &format!("0011 {RD} 0005 0001 0008 0c3501"), V4),
        route(Family(1, 134), &format!("0b {RD} 01 08 0a"), ""),
        route(Family(2, 134), &format!("0f {RD} 01 20 00 20010db8"), ""),
        route(Family(1, 76), &format!("78 000641 {RD} {V4}"), V4),
        route(Family(2, 76), &format!("d8 000641 {RD} {V6}"), V6),
    ];
    global.into_iter().chain(in_vpns.map(|route| route.targets(&[rt(1)]))).collect()
}

pub fn families_of(routes: &[Route]) -> Vec<Family> {
    std::collections::BTreeSet::from_iter(routes.iter().map(|route| route.family)).into_iter().collect()
}

/// A PE for these routes, with long messages, IPv6 next hops for IPv4 routes, and stacks of labels.
pub fn pe_for(number: u32, routes: &[Route]) -> Pe {
    (Pe::new(number).families(&families_of(routes)).without(capability::EXTENDED_NEXT_HOP))
        .offer(capability::EXTENDED_NEXT_HOP, &hex("0001 0001 0002 0001 0080 0002"))
        .offer(capability::EXTENDED_MESSAGES, &[])
        .offer(8, &hex("0001 04 ff"))
}

/// A session that only sends, as a [`Peer`] takes no family but the default ones. It has no hold timer.
pub struct Feeder(TcpStream);

impl Feeder {
    pub fn connect(pe: Pe, daemon: &Daemon) -> Self {
        let feeder = Self(pe.tcp(daemon.address(), PATIENCE).unwrap());
        feeder.send(&[pe.hold_time(0).open.encode(), message(KEEPALIVE, &[])].concat());
        feeder
    }

    pub fn send(&self, messages: &[u8]) {
        (&self.0).write_all(messages).unwrap();
    }
}

fn field(route: &Route, add_path: bool) -> Vec<u8> {
    [&route.path_id.to_be_bytes()[..if add_path { 4 } else { 0 }], &route.nlri].concat()
}

/// An UPDATE for each route, with IPv4 unicast in its own fields where that can be.
pub fn announcements(routes: &[Route], add_path: bool) -> Vec<u8> {
    let one = |route: &Route| {
        if route.family != IPV4 || route.next_hop.len() != 4 {
            return update(&reach(route, &field(route, add_path)));
        }
        let attributes = route.clone().with(WELL_KNOWN, attribute::NEXT_HOP, &route.next_hop).attributes;
        let encoded: Vec<_> = attributes.iter().flat_map(|it| encode_attribute(it.flags, it.code, &it.value)).collect();
        message(UPDATE, &[vec![0, 0], counted(&encoded), field(route, add_path)].concat())
    };
    routes.iter().flat_map(one).collect()
}

pub fn withdrawals(routes: &[Route], add_path: bool) -> Vec<u8> {
    let one = |route: &Route| match route.family {
        IPV4 => message(UPDATE, &[counted(&field(route, add_path)), vec![0, 0]].concat()),
        family => update(&unreach(family, &field(route, add_path))),
    };
    routes.iter().flat_map(one).collect()
}

/// As [`Route::key`], and without the labels of labelled unicast (RFC 8277, section 2.4).
pub fn key_of(route: &Route) -> Key {
    if route.family.1 != 4 {
        return route.key();
    }
    let octets = 3 + 3 * route.nlri[1..].chunks(3).position(|label| label[2] & 1 == 1).unwrap();
    (route.family, [&[route.nlri[0] - 8 * octets as u8], &route.nlri[1 + octets..]].concat())
}

pub fn take_nlri(family: Family, bytes: &mut &[u8]) -> Vec<u8> {
    let number = |at: usize| take_number(&mut &bytes[at..], 2);
    let length = match family.1 {
        5 | 70 => 2 + usize::from(bytes[1]),
        65 => 2 + number(0),
        71 => 4 + number(2),
        133 | 134 if bytes[0] >= 0xf0 => 2 + (number(0) & 0xfff),
        133 | 134 => 1 + usize::from(bytes[0]),
        _ => 1 + usize::from(bytes[0].div_ceil(8)),
    };
    take(bytes, length).to_vec()
}

pub fn parse_attributes(mut bytes: &[u8]) -> Vec<Attribute> {
    let mut attributes = Vec::new();
    while !bytes.is_empty() {
        let (flags, code) = (take(&mut bytes, 1)[0], take(&mut bytes, 1)[0]);
        let value = take_counted(&mut bytes, if flags & 0x10 == 0 { 1 } else { 2 }).to_vec();
        attributes.push(Attribute { flags: flags & !0x10, code, value });
    }
    attributes
}

pub fn remove(attributes: &mut Vec<Attribute>, code: u8) -> Option<Vec<u8>> {
    attributes.iter().position(|it| it.code == code).map(|place| attributes.remove(place).value)
}

/// Reads an UPDATE of any family. It fails on IPv4 unicast in a multiprotocol attribute, unless the next hop is IPv6.
pub fn parse_update(mut body: &[u8], add_path: &[Family]) -> Update {
    let routes = |family, mut field: &[u8], next_hop: &[u8], attributes: &[Attribute]| {
        let (mut routes, attributes) = (Vec::new(), Arc::new(attributes.to_vec()));
        while !field.is_empty() {
            let path_id = take_number(&mut field, if add_path.contains(&family) { 4 } else { 0 }) as u32;
            let nlri = take_nlri(family, &mut field);
            routes.push(Route { family, path_id, nlri, next_hop: next_hop.to_vec(), attributes: attributes.clone() });
        }
        routes
    };
    let take_family = |value: &mut &[u8]| Family(take_number(value, 2) as u16, take(value, 1)[0]);
    let mut update = Update { end_of_rib: (body == [0; 4]).then_some(IPV4), ..Update::default() };
    update.withdrawn = routes(IPV4, take_counted(&mut body, 2), &[], &[]);
    let mut attributes = parse_attributes(take_counted(&mut body, 2));
    let [next_hop, reach, unreach] =
        [attribute::NEXT_HOP, attribute::MP_REACH, attribute::MP_UNREACH].map(|code| remove(&mut attributes, code));
    assert!(attributes.is_sorted_by(|a, b| a.code < b.code), "{attributes:?}");
    assert_eq!(next_hop.is_some(), !body.is_empty(), "NEXT_HOP goes with the UPDATE's own NLRI");
    update.announced = routes(IPV4, body, &next_hop.unwrap_or_default(), &attributes);
    if let Some(mut value) = reach.as_deref() {
        let (family, next_hop) = (take_family(&mut value), take_counted(&mut value, 1));
        assert!(family != IPV4 || next_hop.len() > 4, "IPv4 unicast in MP_REACH_NLRI");
        assert_eq!(take(&mut value, 1), [0], "the reserved octet");
        update.announced.extend(routes(family, value, next_hop, &attributes));
    }
    if let Some(mut value) = unreach.as_deref() {
        let family = take_family(&mut value);
        assert_ne!(family, IPV4, "in MP_UNREACH_NLRI");
        update.end_of_rib = value.is_empty().then_some(family);
        update.withdrawn.extend(routes(family, value, &[], &[]));
    }
    update
}
