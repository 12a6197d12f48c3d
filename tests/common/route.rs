//! Routes as they are on the wire, and short ways to write them.

use std::fmt;
use std::net::IpAddr;
use std::sync::Arc;

use super::{ASN, EVPN, Family, RTC, VPNV4, VPNV6, to_hex};

pub mod attribute {
    pub const ORIGIN: u8 = 1;
    pub const AS_PATH: u8 = 2;
    pub const NEXT_HOP: u8 = 3;
    pub const MED: u8 = 4;
    pub const LOCAL_PREF: u8 = 5;
    pub const ATOMIC_AGGREGATE: u8 = 6;
    pub const AGGREGATOR: u8 = 7;
    pub const COMMUNITIES: u8 = 8;
    pub const ORIGINATOR_ID: u8 = 9;
    pub const CLUSTER_LIST: u8 = 10;
    pub const MP_REACH: u8 = 14;
    pub const MP_UNREACH: u8 = 15;
    pub const EXTENDED_COMMUNITIES: u8 = 16;
    pub const AS4_PATH: u8 = 17;
    pub const AS4_AGGREGATOR: u8 = 18;
    pub const AIGP: u8 = 26;
    pub const LARGE_COMMUNITIES: u8 = 32;
}

pub const WELL_KNOWN: u8 = 0x40;
pub const OPTIONAL: u8 = 0x80;
pub const OPTIONAL_TRANSITIVE: u8 = 0xc0;
pub const PARTIAL: u8 = 0x20;
pub const NO_EXPORT: u32 = 0xffff_ff01;
pub const NO_ADVERTISE: u32 = 0xffff_ff02;

/// A route target or any other extended community.
pub type Rt = [u8; 8];

/// The route target 65000:`number`.
pub fn rt(number: u32) -> Rt {
    (0x0002 << 48 | u64::from(ASN) << 32 | u64::from(number)).to_be_bytes()
}

/// The route distinguisher 65000:`number`.
pub fn rd(number: u32) -> [u8; 8] {
    (u64::from(ASN) << 32 | u64::from(number)).to_be_bytes()
}

pub fn octets(address: &str) -> Vec<u8> {
    match address.parse().unwrap() {
        IpAddr::V4(address) => address.octets().to_vec(),
        IpAddr::V6(address) => address.octets().to_vec(),
    }
}

/// `flags` never has the Extended Length bit, which follows from the value.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Attribute {
    pub flags: u8,
    pub code: u8,
    pub value: Vec<u8>,
}

/// One path, to be sent or as received. `path_id` goes on the wire only where add-path was negotiated.
#[derive(Clone, PartialEq, Eq)]
pub struct Route {
    pub family: Family,
    pub path_id: u32,
    pub nlri: Vec<u8>,
    pub next_hop: Vec<u8>,
    pub attributes: Arc<Vec<Attribute>>,
}

/// The fields of an NLRI that identify its route.
pub type Key = (Family, Vec<u8>);

/// A VPNv4 or VPNv6 route under the RD 65000:`rd_number`, with label 100 and no route target.
pub fn vpn(rd_number: u32, prefix: &str) -> Route {
    let (address, length) = prefix.split_once('/').unwrap();
    let (address, length) = (octets(address), length.parse::<u8>().unwrap());
    let nlri = [&[88 + length, 0x00, 0x06, 0x41][..], &rd(rd_number), &address[..length.div_ceil(8).into()]].concat();
    let (family, next_hop) = if address.len() == 4 { (VPNV4, "192.0.2.1") } else { (VPNV6, "::ffff:192.0.2.1") };
    Route::new(family, nlri, [vec![0; 8], octets(next_hop)].concat())
}

/// One VPNv4 host route in 10.0.0.0/8 for each number, all like `model` but for the prefix.
pub fn hosts(model: &Route, numbers: impl IntoIterator<Item = u32>) -> Vec<Route> {
    let nlri = |number: u32| [&[120], &model.nlri[1..12], &(10 << 24 | number).to_be_bytes()].concat();
    numbers.into_iter().map(|number| Route { nlri: nlri(number), ..model.clone() }).collect()
}

/// An EVPN route of any type; `fields` follow the RD.
pub fn evpn(kind: u8, rd_number: u32, fields: &[u8]) -> Route {
    Route::new(EVPN, [&[kind, 8 + fields.len() as u8][..], &rd(rd_number), fields].concat(), vec![192, 0, 2, 1])
}

/// An EVPN type 2 route. `ip` has 0, 4 or 16 octets.
pub fn mac_route(rd_number: u32, mac: [u8; 6], ip: &[u8]) -> Route {
    evpn(2, rd_number, &[&[0; 14][..], &[48], &mac, &[8 * ip.len() as u8], ip, &[0, 0, 100]].concat())
}

pub fn membership(target: Rt) -> Route {
    membership_prefix(ASN, target, 96)
}

pub fn default_membership() -> Route {
    membership_prefix(0, [0; 8], 0)
}

/// Spare bits in the last octet are sent as they are in `target`.
pub fn membership_prefix(origin: u32, target: Rt, length: u8) -> Route {
    let mut nlri = [&[length][..], &origin.to_be_bytes(), &target].concat();
    nlri.truncate(1 + usize::from(length.div_ceil(8)));
    Route::new(RTC, nlri, vec![192, 0, 2, 1])
}

impl Route {
    /// With ORIGIN IGP, an empty AS_PATH and LOCAL_PREF 100.
    pub fn new(family: Family, nlri: Vec<u8>, next_hop: Vec<u8>) -> Self {
        Self { family, path_id: 0, nlri, next_hop, attributes: Arc::default() }.origin(0).through(&[]).local_pref(100)
    }

    /// Sets or replaces an attribute.
    pub fn with(self, flags: u8, code: u8, value: &[u8]) -> Self {
        self.without(code).with_another(flags, code, value)
    }

    /// Adds an attribute even if the route has one of this type.
    pub fn with_another(mut self, flags: u8, code: u8, value: &[u8]) -> Self {
        let attributes = Arc::make_mut(&mut self.attributes);
        attributes.push(Attribute { flags, code, value: value.to_vec() });
        attributes.sort_by_key(|attribute| attribute.code);
        self
    }

    pub fn without(mut self, code: u8) -> Self {
        Arc::make_mut(&mut self.attributes).retain(|attribute| attribute.code != code);
        self
    }

    pub fn targets(self, targets: &[Rt]) -> Self {
        self.with(OPTIONAL_TRANSITIVE, attribute::EXTENDED_COMMUNITIES, targets.as_flattened())
    }

    pub fn communities(self, communities: &[u32]) -> Self {
        self.with(OPTIONAL_TRANSITIVE, attribute::COMMUNITIES, &words(communities))
    }

    pub fn origin(self, origin: u8) -> Self {
        self.with(WELL_KNOWN, attribute::ORIGIN, &[origin])
    }

    /// An AS_PATH of one sequence.
    pub fn through(self, sequence: &[u32]) -> Self {
        self.with(WELL_KNOWN, attribute::AS_PATH, &as_sequence(sequence))
    }

    pub fn local_pref(self, preference: u32) -> Self {
        self.with(WELL_KNOWN, attribute::LOCAL_PREF, &preference.to_be_bytes())
    }

    pub fn med(self, med: u32) -> Self {
        self.with(OPTIONAL, attribute::MED, &med.to_be_bytes())
    }

    pub fn originator(self, id: [u8; 4]) -> Self {
        self.with(OPTIONAL, attribute::ORIGINATOR_ID, &id)
    }

    pub fn cluster_list(self, ids: &[[u8; 4]]) -> Self {
        self.with(OPTIONAL, attribute::CLUSTER_LIST, ids.as_flattened())
    }

    pub fn aigp(self, metric: u64) -> Self {
        self.with(OPTIONAL, attribute::AIGP, &[&[1, 0, 11][..], &metric.to_be_bytes()].concat())
    }

    pub fn path_id(self, path_id: u32) -> Self {
        Self { path_id, ..self }
    }

    /// The whole field, with its zero RD where the family has one.
    pub fn next_hop(self, next_hop: &[u8]) -> Self {
        Self { next_hop: next_hop.to_vec(), ..self }
    }

    /// The MPLS label of a VPNv4 or VPNv6 route.
    pub fn label(self, label: u32) -> Self {
        self.label_field(label << 4 | 1)
    }

    pub fn label_field(mut self, field: u32) -> Self {
        self.nlri[1..4].copy_from_slice(&field.to_be_bytes()[1..]);
        self
    }

    /// Puts labels before that of a VPNv4 or VPNv6 route.
    pub fn under(mut self, labels: &[u32]) -> Self {
        self.nlri[0] += 24 * labels.len() as u8;
        self.nlri.splice(1..1, labels.iter().flat_map(|label| (label << 4).to_be_bytes()[1..].to_vec()));
        self
    }

    /// The labels before an RD of [`rd`], or else one. Without an RD, those up to the bottom of the stack.
    fn labels(&self) -> usize {
        if self.family.1 == 4 {
            return 1 + self.nlri[1..].chunks(3).position(|label| label == [0x80, 0, 0] || label[2] & 1 == 1).unwrap();
        }
        let stands_before_rd =
            |labels: &usize| self.nlri.get(1 + 3 * labels..).is_some_and(|it| it.starts_with(&rd(0)[..4]));
        (1..=7).find(stands_before_rd).unwrap_or(1)
    }

    pub fn get_label(&self) -> u32 {
        u32::from_be_bytes([0, self.nlri[1], self.nlri[2], self.nlri[3]]) >> 4
    }

    pub fn get(&self, code: u8) -> Option<&[u8]> {
        self.attributes.iter().find(|attribute| attribute.code == code).map(|attribute| attribute.value.as_slice())
    }

    pub fn get_targets(&self) -> Vec<Rt> {
        self.get(attribute::EXTENDED_COMMUNITIES).unwrap_or_default().as_chunks().0.to_vec()
    }

    pub fn get_communities(&self) -> Vec<u32> {
        let (words, _) = self.get(attribute::COMMUNITIES).unwrap_or_default().as_chunks();
        words.iter().copied().map(u32::from_be_bytes).collect()
    }

    /// RFC 8277, section 2.4; RFC 7432, section 7; RFC 9136, section 3.1; RFC 9251, section 9.
    pub fn key(&self) -> Key {
        let (nlri, end) = (&self.nlri, self.nlri.len());
        let key = match (self.family, nlri[0]) {
            (Family(25, 65), _) if end >= 19 => nlri[2..14].to_vec(),
            (Family(_, 4 | 76 | 128), _) => {
                let labels = 3 * self.labels();
                [&[nlri[0] + 24 - 8 * labels as u8], &nlri[1 + labels..]].concat()
            }
            (EVPN, kind) => {
                let fields = match kind {
                    1 => 10..24,
                    2 => 20..32 + usize::from(nlri[31] / 8),
                    5 => 20..if end == 36 { 29 } else { 41 },
                    6 | 7 => 10..end - 1,
                    8 => 10..end - 6,
                    _ => 10..end,
                };
                [&[kind], &nlri[2..10], &nlri[fields]].concat()
            }
            _ => nlri.clone(),
        };
        (self.family, key)
    }
}

impl fmt::Debug for Route {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "<{:?} #{} {} via {}", self.family, self.path_id, to_hex(&self.nlri), to_hex(&self.next_hop))?;
        for Attribute { flags, code, value } in self.attributes.iter() {
            write!(f, " {code}/{flags:x}={:.80}", to_hex(value))?;
        }
        write!(f, ">")
    }
}

pub fn words(numbers: &[u32]) -> Vec<u8> {
    numbers.iter().flat_map(|number| number.to_be_bytes()).collect()
}

/// The value of an AS_PATH with four-octet numbers.
pub fn as_sequence(sequence: &[u32]) -> Vec<u8> {
    if sequence.is_empty() { Vec::new() } else { [vec![2, sequence.len() as u8], words(sequence)].concat() }
}
