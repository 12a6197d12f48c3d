//! Framing, families, OPEN, NOTIFICATION and ROUTE-REFRESH.

pub const OPEN: u8 = 1;
pub const UPDATE: u8 = 2;
pub const NOTIFICATION: u8 = 3;
pub const KEEPALIVE: u8 = 4;
pub const ROUTE_REFRESH: u8 = 5;
pub const HEADER: usize = 19;
pub const AS_TRANS: u32 = 23456;

/// AFI and SAFI.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Family(pub u16, pub u8);

pub const VPNV4: Family = Family(1, 128);
pub const VPNV6: Family = Family(2, 128);
pub const EVPN: Family = Family(25, 70);
pub const RTC: Family = Family(1, 132);
pub const VPN_FAMILIES: [Family; 3] = [VPNV4, VPNV6, EVPN];

impl Family {
    pub fn bytes(self) -> [u8; 3] {
        let [high, low] = self.0.to_be_bytes();
        [high, low, self.1]
    }

    /// With an octet between AFI and SAFI, as in capabilities 1 and 3 and in ROUTE-REFRESH.
    pub fn around(self, middle: u8) -> [u8; 4] {
        let [high, low, safi] = self.bytes();
        [high, low, middle, safi]
    }
}

pub mod capability {
    pub const MULTIPROTOCOL: u8 = 1;
    pub const REFRESH: u8 = 2;
    pub const ORF: u8 = 3;
    pub const EXTENDED_NEXT_HOP: u8 = 5;
    pub const EXTENDED_MESSAGES: u8 = 6;
    pub const GRACEFUL_RESTART: u8 = 64;
    pub const FOUR_OCTET_AS: u8 = 65;
    pub const ADD_PATH: u8 = 69;
    pub const ENHANCED_REFRESH: u8 = 70;
    pub const LONG_LIVED_RESTART: u8 = 71;
}

/// Takes `count` octets off the front. Like all parsing here it panics on what is malformed, which fails the test.
pub fn take<'a>(bytes: &mut &'a [u8], count: usize) -> &'a [u8] {
    bytes.split_off(..count).expect("a field overruns what holds it")
}

pub fn take_number(bytes: &mut &[u8], width: usize) -> usize {
    take(bytes, width).iter().fold(0, |number, byte| number << 8 | usize::from(*byte))
}

/// Takes a length of `width` octets and what it counts.
pub fn take_counted<'a>(bytes: &mut &'a [u8], width: usize) -> &'a [u8] {
    let length = take_number(bytes, width);
    take(bytes, length)
}

/// `bytes` behind their length in two octets.
pub fn counted(bytes: &[u8]) -> Vec<u8> {
    [&u16::try_from(bytes.len()).unwrap().to_be_bytes(), bytes].concat()
}

pub fn message(kind: u8, body: &[u8]) -> Vec<u8> {
    [&[0xff; 16][..], &u16::try_from(HEADER + body.len()).unwrap().to_be_bytes(), &[kind], body].concat()
}

pub fn notification(code: u8, subcode: u8, data: &[u8]) -> Vec<u8> {
    message(NOTIFICATION, &[&[code, subcode], data].concat())
}

/// Subtype 0 is a request, 1 begins a refresh and 2 ends it (RFC 7313).
pub fn refresh(family: Family, subtype: u8) -> Vec<u8> {
    message(ROUTE_REFRESH, &family.around(subtype))
}

pub const IMMEDIATE: u8 = 1;
pub const DEFER: u8 = 2;

/// A ROUTE-REFRESH with one block of ORF entries (RFC 5291, section 4).
pub fn orf(family: Family, when: u8, kind: u8, entries: &[u8]) -> Vec<u8> {
    message(ROUTE_REFRESH, &[&family.around(0)[..], &[when, kind], &counted(entries)].concat())
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Notification {
    pub code: u8,
    pub subcode: u8,
    pub data: Vec<u8>,
}

impl Notification {
    /// Code and subcode, from inside a Hard Reset if this is one (RFC 8538).
    pub fn cause(&self) -> (u8, u8) {
        if (self.code, self.subcode) == (6, 9) { (self.data[0], self.data[1]) } else { (self.code, self.subcode) }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Open {
    /// The two-octet field.
    pub asn: u16,
    pub hold_time: u16,
    pub id: [u8; 4],
    pub capabilities: Vec<(u8, Vec<u8>)>,
}

impl Open {
    /// One parameter for each capability, in the form of RFC 9072 if they need it.
    pub fn encode(&self) -> Vec<u8> {
        let parameters = |width: usize| -> Vec<u8> {
            let parameter = |(code, value): &(u8, Vec<u8>)| {
                let length = (value.len() as u16 + 2).to_be_bytes();
                [&[2], &length[2 - width..], &[*code, value.len() as u8], value].concat()
            };
            self.capabilities.iter().flat_map(parameter).collect()
        };
        let options = match u8::try_from(parameters(1).len()) {
            Ok(length) => [vec![length], parameters(1)].concat(),
            Err(_) => [vec![255, 255], counted(&parameters(2))].concat(),
        };
        message(OPEN, &[&[4][..], &self.asn.to_be_bytes(), &self.hold_time.to_be_bytes(), &self.id, &options].concat())
    }

    pub fn parse(mut body: &[u8]) -> Self {
        let body = &mut body;
        assert_eq!(take(body, 1), [4], "the version");
        let (asn, hold_time) = (take_number(body, 2) as u16, take_number(body, 2) as u16);
        let mut open = Self { asn, hold_time, id: take(body, 4).try_into().unwrap(), capabilities: Vec::new() };
        let width = if body.get(1) == Some(&255) { take(body, 2).len() } else { 1 };
        let mut parameters = take_counted(body, width);
        assert!(body.is_empty(), "octets after the parameters");
        while !parameters.is_empty() {
            assert_eq!(take(&mut parameters, 1), [2], "the parameter type");
            let mut capabilities = take_counted(&mut parameters, width);
            while !capabilities.is_empty() {
                open.capabilities.push((take(&mut capabilities, 1)[0], take_counted(&mut capabilities, 1).to_vec()));
            }
        }
        open
    }

    /// The values of all capabilities with this code, joined.
    pub fn capability(&self, code: u8) -> Option<Vec<u8>> {
        let values: Vec<_> = self.capabilities.iter().filter(|(c, _)| *c == code).map(|(_, v)| v.as_slice()).collect();
        (!values.is_empty()).then(|| values.concat())
    }

    pub fn families(&self) -> Vec<Family> {
        let values = self.capability(capability::MULTIPROTOCOL).unwrap_or_default();
        values.chunks(4).map(|value| Family(u16::from_be_bytes([value[0], value[1]]), value[3])).collect()
    }

    /// The families in which this side offers to receive (mode 1) or to send (mode 2) path ids.
    pub fn add_path(&self, mode: u8) -> Vec<Family> {
        let values = self.capability(capability::ADD_PATH).unwrap_or_default();
        let offers = values.chunks(4).filter(|value| value[3] & mode != 0);
        offers.map(|value| Family(u16::from_be_bytes([value[0], value[1]]), value[2])).collect()
    }

    /// The ORF types offered for a family, each with its mode.
    pub fn orf_types(&self, family: Family) -> Vec<(u8, u8)> {
        let values = self.capability(capability::ORF).unwrap_or_default();
        let (mut values, mut types) = (values.as_slice(), Vec::new());
        while !values.is_empty() {
            let ours = take(&mut values, 4) == family.around(0);
            let count = take_number(&mut values, 1);
            types.extend(take(&mut values, 2 * count).chunks(2).filter(|_| ours).map(|pair| (pair[0], pair[1])));
        }
        types.sort_unstable();
        types
    }
}
