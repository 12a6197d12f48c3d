//! UPDATE messages (RFC 4271, section 4.3, and RFC 4760).

use std::sync::Arc;

use super::attribute::{MP_REACH, MP_UNREACH, NEXT_HOP};
use super::families::{IPV4, nlri_length};
use super::{Attribute, EVPN, Family, OPTIONAL, Route, UPDATE};
use super::{counted, message, take, take_counted, take_number};

const EXTENDED_LENGTH: u8 = 0x10;

pub fn encode_attribute(flags: u8, code: u8, value: &[u8]) -> Vec<u8> {
    match u8::try_from(value.len()) {
        Ok(length) => [&[flags, code, length], value].concat(),
        Err(_) => [vec![flags | EXTENDED_LENGTH, code], counted(value)].concat(),
    }
}

/// An UPDATE of these encoded attributes alone.
pub fn update(attributes: &[u8]) -> Vec<u8> {
    message(UPDATE, &[vec![0, 0], counted(attributes)].concat())
}

/// The encoded attributes that announce `nlri` with the family, next hop and attributes of `model`.
pub fn reach(model: &Route, nlri: &[u8]) -> Vec<u8> {
    let value = [&model.family.bytes()[..], &[model.next_hop.len() as u8], &model.next_hop, &[0], nlri].concat();
    let mut encoded = encode_attribute(OPTIONAL, MP_REACH, &value);
    for Attribute { flags, code, value } in model.attributes.iter() {
        encoded.extend(encode_attribute(*flags, *code, value));
    }
    encoded
}

pub fn unreach(family: Family, nlri: &[u8]) -> Vec<u8> {
    encode_attribute(OPTIONAL, MP_UNREACH, &[&family.bytes(), nlri].concat())
}

/// UPDATEs for `routes` in their order. Those that follow each other and share attributes share a message.
pub fn pack(routes: &[&Route], announce: bool, add_path: &[Family]) -> Vec<u8> {
    let alike = |a: &&Route, b: &&Route| {
        a.family == b.family && (!announce || (a.next_hop == b.next_hop && a.attributes == b.attributes))
    };
    let mut messages = Vec::new();
    for batch in routes.chunk_by(alike).flat_map(|run| run.chunks(if run[0].family == EVPN { 50 } else { 100 })) {
        let mut nlri = Vec::new();
        for route in batch {
            if add_path.contains(&route.family) {
                nlri.extend_from_slice(&route.path_id.to_be_bytes());
            }
            nlri.extend_from_slice(&route.nlri);
        }
        messages.extend(update(&if announce { reach(batch[0], &nlri) } else { unreach(batch[0].family, &nlri) }));
    }
    messages
}

/// What an UPDATE says about the families of vpnrr. The NEXT_HOP of IPv4 routes is their next hop, and no attribute.
#[derive(Debug, Default)]
pub struct Update {
    pub announced: Vec<Route>,
    pub withdrawn: Vec<Route>,
    pub end_of_rib: Option<Family>,
    /// It also speaks of another family.
    pub foreign: bool,
}

impl Update {
    /// `add_path` has the families whose NLRI carry a path id.
    pub fn parse(mut body: &[u8], add_path: &[Family]) -> Self {
        let (mut withdrawn, mut encoded) = (take_counted(&mut body, 2), take_counted(&mut body, 2));
        let is_empty = withdrawn.is_empty() && body.is_empty() && encoded.is_empty();
        let mut attributes: Vec<Attribute> = Vec::new();
        while !encoded.is_empty() {
            let (flags, code) = (take(&mut encoded, 1)[0], take(&mut encoded, 1)[0]);
            let value = take_counted(&mut encoded, if flags & EXTENDED_LENGTH == 0 { 1 } else { 2 }).to_vec();
            assert!(attributes.iter().all(|earlier| earlier.code != code), "attribute {code} is repeated");
            attributes.push(Attribute { flags: flags & !EXTENDED_LENGTH, code, value });
        }
        attributes.sort_by_key(|attribute| attribute.code);
        let containers: Vec<_> = attributes.extract_if(.., |a| matches!(a.code, MP_REACH | MP_UNREACH)).collect();
        let mut update = Self { end_of_rib: is_empty.then_some(IPV4), ..Self::default() };
        let mut ipv4 = Route { family: IPV4, path_id: 0, nlri: vec![], next_hop: vec![], attributes: Arc::default() };
        update.withdrawn = parse_nlri(&mut withdrawn, &ipv4, add_path);
        if !body.is_empty() {
            ipv4.attributes = Arc::new(attributes.clone());
            ipv4.next_hop = ipv4.get(NEXT_HOP).expect("a NEXT_HOP").to_vec();
            update.announced = parse_nlri(&mut body, &ipv4.without(NEXT_HOP), add_path);
        }
        let attributes = Arc::new(attributes);
        for Attribute { code, value, .. } in &containers {
            let value = &mut value.as_slice();
            let family = Family(take_number(value, 2) as u16, take(value, 1)[0]);
            let mut model = Route { family, path_id: 0, nlri: vec![], next_hop: vec![], attributes: Arc::default() };
            if nlri_length(family, &[0; 4]).is_none() {
                update.foreign = true;
            } else if *code == MP_REACH {
                (model.next_hop, model.attributes) = (take_counted(value, 1).to_vec(), attributes.clone());
                assert_eq!(take(value, 1), [0], "the reserved octet");
                update.announced.extend(parse_nlri(value, &model, add_path));
            } else if value.is_empty() {
                update.end_of_rib = Some(family);
            } else {
                update.withdrawn.extend(parse_nlri(value, &model, add_path));
            }
        }
        update
    }
}

fn parse_nlri(bytes: &mut &[u8], model: &Route, add_path: &[Family]) -> Vec<Route> {
    let mut routes = Vec::new();
    while !bytes.is_empty() {
        let path_id = if add_path.contains(&model.family) { take_number(bytes, 4) as u32 } else { 0 };
        let length = nlri_length(model.family, bytes).unwrap();
        routes.push(Route { path_id, nlri: take(bytes, length).to_vec(), ..model.clone() });
    }
    routes
}
