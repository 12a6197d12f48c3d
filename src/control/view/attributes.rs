//! Path attributes in words.

use std::net::{IpAddr, Ipv4Addr};

use serde::{Deserialize, Serialize};

use crate::wire::as_path::{AsPath, SEQUENCE, SET};
use crate::wire::attribute::{Attribute, code, community};
use crate::wire::{MacAddress, RouteDistinguisher, RouteTarget, StoredAttributes};

const ENCAPSULATION: u64 = 0x030c;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case", default)]
pub struct Attributes {
    pub next_hop: Option<IpAddr>,
    pub origin: String,
    pub as_path: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub local_pref: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub med: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub aigp: Option<u64>,
    pub route_targets: Vec<RouteTarget>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub communities: Vec<String>,
    /// Those that are not route targets.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub extended_communities: Vec<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub large_communities: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub originator_id: Option<Ipv4Addr>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub cluster_list: Vec<Ipv4Addr>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub others: Vec<OtherAttribute>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct OtherAttribute {
    pub code: u8,
    pub flags: u8,
    /// In hexadecimal.
    pub value: String,
}

impl Attributes {
    pub fn of(stored: StoredAttributes<'_>) -> Self {
        let mut view = Self { next_hop: stored.next_hop_address(), ..Self::default() };
        for attribute in stored.iter() {
            match attribute.code {
                code::ORIGIN => view.origin = origin(attribute.value).to_owned(),
                code::AS_PATH => view.as_path = as_path(AsPath::new(attribute.value)),
                code::MED => view.med = attribute.words().next(),
                code::LOCAL_PREF => view.local_pref = attribute.words().next(),
                code::AIGP => view.aigp = stored.aigp(),
                code::COMMUNITIES => view.communities = attribute.words().map(plain_community).collect(),
                code::ORIGINATOR_ID => view.originator_id = attribute.words().next().map(Ipv4Addr::from_bits),
                code::CLUSTER_LIST => view.cluster_list = attribute.words().map(Ipv4Addr::from_bits).collect(),
                code::EXTENDED_COMMUNITIES => {
                    for bits in attribute.extended_communities() {
                        match RouteTarget::from_community(bits) {
                            Some(target) => view.route_targets.push(target),
                            None => view.extended_communities.push(extended_community(bits)),
                        }
                    }
                }
                code::LARGE_COMMUNITIES => view.large_communities = large_communities(attribute),
                code => {
                    let value = attribute.value.iter().map(|octet| format!("{octet:02x}")).collect();
                    view.others.push(OtherAttribute { code, flags: attribute.flags, value });
                }
            }
        }
        view
    }

    /// With names for more kinds of extended community.
    pub fn for_people(&self) -> Self {
        let named = self.extended_communities.iter().map(|text| name_for_people(text).unwrap_or_else(|| text.clone()));
        Self { extended_communities: named.collect(), ..self.clone() }
    }
}

fn origin(value: &[u8]) -> &'static str {
    match value {
        [0] => "igp",
        [1] => "egp",
        _ => "incomplete",
    }
}

fn as_path(path: AsPath<'_>) -> String {
    let segments = path.segments().map(|segment| {
        let numbers = segment.numbers().map(|asn| asn.to_string()).collect::<Vec<_>>().join(" ");
        match segment.kind {
            SEQUENCE => numbers,
            SET => format!("{{{numbers}}}"),
            _ => format!("({numbers})"),
        }
    });
    segments.collect::<Vec<_>>().join(" ")
}

fn plain_community(value: u32) -> String {
    let name = match value {
        community::LLGR_STALE => "llgr-stale",
        community::NO_LLGR => "no-llgr",
        community::NO_EXPORT => "no-export",
        community::NO_ADVERTISE => "no-advertise",
        community::NO_EXPORT_SUBCONFED => "no-export-subconfed",
        _ => return format!("{}:{}", value >> 16, value & 0xffff),
    };
    name.to_owned()
}

fn extended_community(bits: u64) -> String {
    match bits.to_be_bytes() {
        _ if bits == community::CP_ORF => "cp-orf".to_owned(),
        // Route origin differs from a route target by one bit of its subtype (RFC 4360, section 5).
        [0..=2, 0x03, ..] => format!("origin:{}", RouteTarget(bits ^ 1 << 48)),
        _ if bits >> 48 == ENCAPSULATION => format!("encapsulation:{}", bits as u16),
        [0x06, 0x00, flags, ..] => {
            format!("mac-mobility:{}{}", bits as u32, if flags & 1 == 1 { ":sticky" } else { "" })
        }
        [0x06, 0x03, mac @ ..] => format!("router-mac:{}", MacAddress(mac)),
        _ => format!("{bits:#018x}"),
    }
}

/// The name of a community that JSON has in numbers, as programs expect it there.
fn name_for_people(text: &str) -> Option<String> {
    if let Some(kind) = text.strip_prefix("encapsulation:") {
        return tunnel_name(kind.parse().ok()?).map(str::to_owned);
    }
    let bits = u64::from_str_radix(text.strip_prefix("0x")?, 16).ok()?;
    let pair = |kind: u8| RouteDistinguisher(u64::from(kind) << 48 | bits & u64::MAX >> 16);
    Some(match bits.to_be_bytes() {
        _ if bits >> 32 == community::COLOR >> 32 => format!("color:{}", bits as u32),
        // The actions of a flow specification (RFC 8955, section 7).
        [0x80, 0x06, ..] => format!("rate-limit:{}", f32::from_bits(bits as u32)),
        [0x80, 0x0c, ..] => format!("rate-limit-packets:{}", f32::from_bits(bits as u32)),
        [0x80, 0x07, .., flags] => {
            format!("traffic-action:{}", ["none", "continue", "sample", "sample+continue"][usize::from(flags & 3)])
        }
        [kind @ 0x80..=0x82, 0x08, ..] => format!("redirect:{}", pair(kind & 3)),
        [0x80, 0x09, .., dscp] => format!("mark:{}", dscp & 0x3f),
        // RFC 6514, sections 6 and 7.
        [0x00, 0x09, ..] => format!("source-as:{}", (bits >> 32) as u16),
        [0x02, 0x09, ..] => format!("source-as:{}", (bits >> 16) as u32),
        [0x01, 0x0b, ..] => format!("vrf-route-import:{}", pair(1)),
        _ => return None,
    })
}

/// From IANA's BGP Tunnel Encapsulation Attribute Tunnel Types.
fn tunnel_name(kind: u16) -> Option<&'static str> {
    Some(match kind {
        1 => "l2tpv3",
        2 => "gre",
        7 => "ip-in-ip",
        8 => "vxlan",
        9 => "nvgre",
        10 => "mpls",
        11 => "mpls-in-gre",
        12 => "vxlan-gpe",
        13 => "mpls-in-udp",
        19 => "geneve",
        _ => return None,
    })
}

fn large_communities(attribute: Attribute<'_>) -> Vec<String> {
    let words: Vec<_> = attribute.words().collect();
    words.as_chunks().0.iter().map(|[global, first, second]| format!("{global}:{first}:{second}")).collect()
}
