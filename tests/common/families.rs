//! The families beside the default four, and a route of each.

use super::attribute::COMMUNITIES;
use super::*;

pub const IPV4: Family = Family(1, 1);
pub const IPV6: Family = Family(2, 1);
pub const LABELED4: Family = Family(1, 4);
pub const MVPN4: Family = Family(1, 5);
pub const MVPN6: Family = Family(2, 5);
pub const LINK_STATE: Family = Family(16388, 71);
pub const VPLS: Family = Family(25, 65);
pub const FLOWSPEC4: Family = Family(1, 133);
pub const SR_POLICY4: Family = Family(1, 73);
pub const CT4: Family = Family(1, 76);

pub const TUNNEL_ENCAPSULATION: u8 = 23;
pub const BGP_LS: u8 = 29;

/// That of the NLRI at the front, with its own length field. `None` in a family that vpnrr lacks.
pub fn nlri_length(family: Family, bytes: &[u8]) -> Option<usize> {
    let number = |range: std::ops::Range<usize>| take_number(&mut &bytes[range.clone()], range.len());
    Some(match family {
        Family(1 | 2, 1 | 4 | 73 | 76 | 128) | Family(1, 66 | 132) => 1 + number(0..1).div_ceil(8),
        Family(1 | 2, 5) | EVPN => 2 + number(1..2),
        Family(1 | 2, 133 | 134) if bytes[0] < 0xf0 => 1 + number(0..1),
        Family(1 | 2, 133 | 134) => 2 + (number(0..2) & 0xfff),
        VPLS => 2 + number(0..2),
        LINK_STATE => 4 + number(2..4),
        _ => return None,
    })
}

pub fn unicast(prefix: &str) -> Route {
    let model = vpn(0, prefix);
    let nlri = [&[model.nlri[0] - 88], &model.nlri[12..]].concat();
    if model.family == VPNV4 {
        Route::new(IPV4, nlri, octets("192.0.2.1"))
    } else {
        Route::new(IPV6, nlri, octets("2001:db8::1"))
    }
}

pub struct Sample {
    /// In `families`.
    pub family: &'static str,
    /// With the RT 192.0.2.9:1, and under the RD 65000:1 if its family has them.
    pub route: Route,
    pub name: &'static str,
    pub has_rd: bool,
    pub is_selected_by_target: bool,
}

pub const SAMPLE_TARGET: Rt = [1, 2, 192, 0, 2, 9, 0, 1];

pub fn samples() -> Vec<Sample> {
    let (rd, v6) = ("0000fde800000001", "20010db8000000000000000000000001");
    let rows = [
        ("ipv4", IPV4, "18 c63364".to_owned(), "198.51.100.0/24"),
        ("ipv6", IPV6, "20 20010db8".to_owned(), "2001:db8::/32"),
        ("ipv4-labeled", LABELED4, "38 000641 c0000207".to_owned(), "192.0.2.7/32"),
        ("ipv6-labeled", Family(2, 4), "48 000021 20010db80001".to_owned(), "2001:db8:1::/48"),
        (
            "mvpnv4",
            MVPN4,
            format!("07 16 {rd} 0000fde8 20 0a000001 20 e8010101"),
            "source-join,as=65000,source=10.0.0.1,group=232.1.1.1",
        ),
        (
            "mvpnv6",
            MVPN6,
            format!("04 12 01 0c {rd} c0000201 c0000202"),
            "leaf,originator=192.0.2.2,for=intra-as,originator=192.0.2.1",
        ),
        ("mdt", Family(1, 66), format!("80 {rd} c0000201 ef010101"), "mdt,pe=192.0.2.1,group=239.1.1.1"),
        (
            "link-state",
            LINK_STATE,
            "0001 001f 02 0000000000000007 0100 0012 0200 0004 0000fde8 0203 0006 192000002001".to_owned(),
            "node,protocol=isis-l2,instance=7,as=65000,router=1920.0000.2001",
        ),
        ("vpls", VPLS, format!("0011 {rd} 0005 0001 0008 000641"), "block,ve=5,offset=1"),
        ("flowspec4", FLOWSPEC4, "08 0118c00002 038106".to_owned(), "flow,dst=192.0.2.0/24,proto=tcp"),
        ("flowspec6", Family(2, 133), "07 01200020010db8".to_owned(), "flow,dst=2001:db8::/32"),
        ("vpn-flowspec4", Family(1, 134), format!("0d {rd} 0118c00002"), "flow,dst=192.0.2.0/24"),
        ("vpn-flowspec6", Family(2, 134), format!("0f {rd} 01200020010db8"), "flow,dst=2001:db8::/32"),
        (
            "sr-policy4",
            SR_POLICY4,
            "60 00000002 00000064 c0000201".to_owned(),
            "policy,color=100,endpoint=192.0.2.1,distinguisher=2",
        ),
        (
            "sr-policy6",
            Family(2, 73),
            format!("c0 00000002 00000064 {v6}"),
            "policy,color=100,endpoint=2001:db8::1,distinguisher=2",
        ),
        ("ct4", CT4, format!("78 000641 {rd} c0000208"), "192.0.2.8/32"),
        ("ct6", Family(2, 76), format!("78 000641 {rd} 20010db8"), "2001:db8::/32"),
    ];
    let sample = |(name_of_family, family, nlri, name): (_, _, String, _)| {
        let next_hop = match family {
            Family(_, 133 | 134) => Vec::new(),
            Family(2, _) => hex(v6),
            _ => octets("192.0.2.1"),
        };
        let route = Route::new(family, hex(&nlri), next_hop).targets(&[SAMPLE_TARGET]);
        let route = match family.1 {
            71 => route.with(OPTIONAL, BGP_LS, &hex("0402 0002 7231")),
            73 => route.with(OPTIONAL_TRANSITIVE, TUNNEL_ENCAPSULATION, &hex("000f 0008 0c06 0000 00000064")),
            _ => route.with(OPTIONAL_TRANSITIVE, COMMUNITIES, &[0xfd, 0xe8, 0, 1]),
        };
        let has_rd = nlri.contains(rd);
        Sample { family: name_of_family, route, name, has_rd, is_selected_by_target: has_rd && family.1 != 66 }
    };
    rows.into_iter().map(sample).collect()
}

/// The key `families` with all that there are.
pub fn every_family() -> String {
    let names: Vec<_> = samples().iter().map(|sample| sample.family).chain(["vpnv4", "vpnv6", "evpn", "rtc"]).collect();
    format!("families = {names:?}")
}

/// A PE with all families but RTC.
pub fn polyglot(number: u32) -> Pe {
    Pe::new(number)
        .families(&samples().iter().map(|sample| sample.route.family).chain(VPN_FAMILIES).collect::<Vec<_>>())
}
