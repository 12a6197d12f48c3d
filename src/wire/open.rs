//! OPEN messages (RFC 4271, section 4.2), with the extended parameter lengths of RFC 9072.

use std::net::Ipv4Addr;

use super::Asn;
use super::capability::Capabilities;
use super::frame::{MessageType, message};
use super::notification::{Notification, OpenError};
use super::reader::Reader;

const VERSION: u8 = 4;
const CAPABILITIES: u8 = 2;
const EXTENDED: u8 = 255;
/// The octets of capabilities that fit without the extended lengths.
const MOST_CAPABILITIES: u16 = 253;

/// Whether the values are acceptable is for the session to say.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Open {
    /// From the 4-octet AS capability, if there is one.
    pub asn: Asn,
    /// In seconds.
    pub hold_time: u16,
    pub router_id: Ipv4Addr,
    pub capabilities: Capabilities,
}

impl Open {
    pub fn decode(body: &[u8]) -> Result<Self, Notification> {
        let malformed = || Notification::open(OpenError::Malformed);
        let mut reader = Reader(body);
        if reader.u8().ok_or_else(malformed)? != VERSION {
            return Err(Notification::open(OpenError::UnsupportedVersion).with_data(&[0, VERSION]));
        }
        let mut open = Self {
            asn: Asn(reader.u16().ok_or_else(malformed)?.into()),
            hold_time: reader.u16().ok_or_else(malformed)?,
            router_id: reader.u32().ok_or_else(malformed)?.into(),
            capabilities: Capabilities::default(),
        };
        for (kind, value) in parameters(reader).ok_or_else(malformed)? {
            if kind != CAPABILITIES {
                return Err(Notification::open(OpenError::UnsupportedParameter));
            }
            open.capabilities.read(value, &mut open.asn).ok_or_else(malformed)?;
        }
        Ok(open)
    }

    /// Whether only a speaker with RFC 9072 can read it.
    pub fn is_long(&self) -> bool {
        self.capabilities.to_bytes(self.asn).len() > usize::from(MOST_CAPABILITIES)
    }

    /// Whether the body of a message is in the form of RFC 9072.
    pub fn has_long_form(body: &[u8]) -> bool {
        matches!(body.get(9..11), Some([1..=u8::MAX, EXTENDED]))
    }

    pub fn encode(&self) -> Vec<u8> {
        let mut body = vec![VERSION];
        body.extend(self.asn.two_octets().to_be_bytes());
        body.extend(self.hold_time.to_be_bytes());
        body.extend(self.router_id.octets());
        let capabilities = self.capabilities.to_bytes(self.asn);
        body.extend(parameter_header(capabilities.len() as u16));
        body.extend(capabilities);
        message(MessageType::Open, &body)
    }
}

/// The type and value of each optional parameter; `None` unless they fill the message exactly.
fn parameters(mut reader: Reader<'_>) -> Option<Vec<(u8, &[u8])>> {
    let mut total = usize::from(reader.u8()?);
    let extended = total != 0 && reader.0.first() == Some(&EXTENDED);
    if extended {
        reader.u8()?;
        total = reader.u16()?.into();
    }
    if total != reader.0.len() {
        return None;
    }
    let mut parameters = Vec::new();
    while let Some(kind) = reader.u8() {
        let length = if extended { reader.u16()? } else { reader.u8()?.into() };
        parameters.push((kind, reader.take(length.into())?));
    }
    Some(parameters)
}

/// What stands between the identifier and `length` octets of capabilities.
fn parameter_header(length: u16) -> Vec<u8> {
    match length {
        0 => vec![0],
        1..=MOST_CAPABILITIES => vec![length as u8 + 2, CAPABILITIES, length as u8],
        _ => [&[EXTENDED, EXTENDED][..], &(length + 3).to_be_bytes(), &[CAPABILITIES], &length.to_be_bytes()].concat(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::Family;
    use crate::wire::reader::hex;

    fn with_parameters(text: &str) -> Result<Open, Notification> {
        Open::decode(&hex(&format!("04 5ba0 005a c0000201 {text}")))
    }

    fn example() -> Open {
        let families = [Family::Vpnv4].into_iter().collect();
        let capabilities = Capabilities { families, four_octet_as: true, ..Capabilities::default() };
        Open { asn: Asn(65546), hold_time: 90, router_id: Ipv4Addr::new(192, 0, 2, 1), capabilities }
    }

    #[test]
    fn a_wide_as_travels_in_its_capability() {
        assert_eq!(example().encode()[16..], hex("002b 01 04 5ba0 005a c0000201 0e 020c 0104 00010080 4104 0001000a"));
    }

    #[test]
    fn capabilities_may_share_a_parameter_or_not_in_either_length_form() {
        for text in [
            "0e 020c 0104 00010080 4104 0001000a",
            "10 0206 0104 00010080 0206 4104 0001000a",
            "ff ff 0012 020006 0104 00010080 020006 4104 0001000a",
            "01 ff 000f 02000c 0104 00010080 4104 0001000a",
        ] {
            assert_eq!(with_parameters(text), Ok(example()), "{text}");
        }
        assert_eq!(with_parameters("ff ff 0000").unwrap().capabilities, Capabilities::default());
    }

    #[test]
    fn the_extended_form_is_sent_only_past_255_octets() {
        assert_eq!(parameter_header(253), hex("ff 02 fd"));
        assert_eq!(parameter_header(254), hex("ff ff 0101 02 00fe"));
    }

    #[test]
    fn each_fault_has_its_subcode() {
        assert_eq!(Open::decode(&hex("03 fde8 005a c0000201 00")), Err(Notification::new(2, 1).with_data(&[0, 4])));
        assert_eq!(with_parameters("03 0101 00"), Err(Notification::new(2, 4)));
        for text in ["", "01", "00 00", "02 0205", "04 0202 4104", "06 0204 4102 fde8", "ff ff 00"] {
            assert_eq!(with_parameters(text), Err(Notification::new(2, 0)), "{text}");
        }
    }
}
