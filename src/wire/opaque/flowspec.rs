//! Flow Specification NLRI for IPv4 (RFC 8955, section 4) and IPv6 (RFC 8956, section 3), with or without an RD
//! (RFC 8955, section 8).
//!
//! A name lists the components. Among the terms of one, `+` is OR and `_` is AND, which binds tighter. A number is
//! compared as `80`, `ne80`, `lt80`, `le80`, `gt80`, `ge80` or `80-90`. Bits are joined by `.`, and any of them
//! matches unless `all-` comes first; `not-` negates: `tcp-flags=all-syn.ack+not-fin.rst`.

use std::borrow::Cow;
use std::net::{IpAddr, Ipv6Addr};

use ipnet::IpNet;

use super::codec::{Codec, Description, Soundness};
use super::words::{Name, padded_address};
use crate::wire::reader::Reader;

/// A first octet from here up begins a length of two octets (section 4.1).
const EXTENDED_LENGTH: u8 = 0xf0;
const RD: usize = 8;

const DESTINATION: u8 = 1;
const SOURCE: u8 = 2;
const PROTOCOL: u8 = 3;
const TCP_FLAGS: u8 = 9;
const DSCP: u8 = 11;
const FRAGMENT: u8 = 12;
const FLOW_LABEL: u8 = 13;

/// Component types 1 to 13.
const COMPONENT_NAMES: [&str; 13] = [
    "dst",
    "src",
    "proto",
    "port",
    "dport",
    "sport",
    "icmp-type",
    "icmp-code",
    "tcp-flags",
    "length",
    "dscp",
    "fragment",
    "flow-label",
];
/// From the lowest bit up.
const TCP_FLAG_NAMES: [&str; 8] = ["fin", "syn", "rst", "psh", "ack", "urg", "ece", "cwr"];
const FRAGMENT_NAMES: [&str; 4] = ["dont-fragment", "is-fragment", "first", "last"];

pub struct Flowspec {
    pub ipv6: bool,
    pub has_rd: bool,
}

/// What a component matches.
enum Condition<'a> {
    Prefix(Prefix<'a>),
    /// The octets of a whole list of terms.
    Terms(&'a [u8]),
}

/// The bits of an address from `offset` up to `length`.
struct Prefix<'a> {
    length: u8,
    offset: u8,
    pattern: &'a [u8],
}

impl<'a> Prefix<'a> {
    fn read(reader: &mut Reader<'a>, ipv6: bool) -> Option<Self> {
        let length = reader.u8()?;
        let (offset, longest) = if ipv6 { (reader.u8()?, 128) } else { (0, 32) };
        if length > longest || (offset > 0 && offset >= length) {
            return None;
        }
        Some(Self { length, offset, pattern: reader.take((length - offset).div_ceil(8).into())? })
    }

    /// The padding bits that are set in the last octet of the pattern.
    fn stray_bits(&self) -> u8 {
        match (self.pattern.last(), (self.length - self.offset) % 8) {
            (Some(last), used @ 1..) => last & (0xff >> used),
            _ => 0,
        }
    }

    /// The pattern in its place in an address.
    fn network(&self, ipv6: bool) -> Option<IpNet> {
        let address = match padded_address(self.pattern, ipv6)? {
            IpAddr::V6(pattern) => Ipv6Addr::from_bits(pattern.to_bits() >> self.offset).into(),
            pattern => pattern,
        };
        Some(IpNet::new(address, self.length).ok()?.trunc())
    }
}

/// A numeric or bitmask operator (section 4.2.1) and its value.
#[derive(Clone, Copy)]
struct Term {
    operator: u8,
    value: u64,
}

impl Term {
    const END_OF_LIST: u8 = 0x80;
    const AND: u8 = 0x40;
    const LESS: u8 = 0x04;
    const GREATER: u8 = 0x02;
    const EQUAL: u8 = 0x01;
    const NOT: u8 = 0x02;
    const MATCH_ALL: u8 = 0x01;

    fn read(reader: &mut Reader<'_>) -> Option<Self> {
        let mut term = Self { operator: reader.u8()?, value: 0 };
        for octet in reader.take(term.width())? {
            term.value = (term.value << 8) | u64::from(*octet);
        }
        Some(term)
    }

    fn has(self, flag: u8) -> bool {
        self.operator & flag != 0
    }

    /// The octets of the value.
    fn width(self) -> usize {
        1 << ((self.operator >> 4) & 3)
    }

    /// A row of table 1.
    fn comparison(self) -> &'static str {
        match (self.has(Self::LESS), self.has(Self::GREATER), self.has(Self::EQUAL)) {
            (false, false, false) => "false",
            (false, false, true) => "eq",
            (false, true, false) => "gt",
            (false, true, true) => "ge",
            (true, false, false) => "lt",
            (true, false, true) => "le",
            (true, true, false) => "ne",
            (true, true, true) => "true",
        }
    }

    fn numeric_text(self, kind: u8) -> String {
        match (self.comparison(), kind, self.value) {
            ("eq", PROTOCOL, 1) => "icmp".into(),
            ("eq", PROTOCOL, 6) => "tcp".into(),
            ("eq", PROTOCOL, 17) => "udp".into(),
            ("eq", PROTOCOL, 47) => "gre".into(),
            ("eq", PROTOCOL, 50) => "esp".into(),
            ("eq", PROTOCOL, 58) => "icmpv6".into(),
            ("eq", PROTOCOL, 132) => "sctp".into(),
            ("eq", _, value) => value.to_string(),
            (comparison, _, value) => format!("{comparison}{value}"),
        }
    }

    fn bitmask_text(self, names: &[&str]) -> String {
        let mut bits = Vec::new();
        let mut unnamed = self.value;
        for (position, name) in names.iter().enumerate() {
            let bit = 1 << position;
            if unnamed & bit != 0 {
                bits.push(name.to_string());
                unnamed -= bit;
            }
        }
        if unnamed != 0 || bits.is_empty() {
            bits.push(format!("{unnamed:#x}"));
        }
        let not = if self.has(Self::NOT) { "not-" } else { "" };
        let all = if self.has(Self::MATCH_ALL) { "all-" } else { "" };
        format!("{not}{all}{}", bits.join("."))
    }
}

fn read_terms<'a>(reader: &mut Reader<'a>, kind: u8) -> Option<&'a [u8]> {
    // These widths are a MUST, and those of the other types a SHOULD (section 4.2.2).
    let widest = match kind {
        DSCP | FRAGMENT => 1,
        TCP_FLAGS => 2,
        _ => 8,
    };
    let start = reader.0;
    loop {
        let term = Term::read(reader)?;
        if term.width() > widest {
            return None;
        }
        if term.has(Term::END_OF_LIST) {
            return Some(&start[..start.len() - reader.0.len()]);
        }
    }
}

fn terms_text(kind: u8, terms: &[u8]) -> String {
    let mut reader = Reader(terms);
    let mut terms = std::iter::from_fn(|| Term::read(&mut reader)).peekable();
    let mut text = String::new();
    while let Some(term) = terms.next() {
        if !text.is_empty() {
            text.push(if term.has(Term::AND) { '_' } else { '+' });
        }
        let ends_range = |next: &Term| term.comparison() == "ge" && next.has(Term::AND) && next.comparison() == "le";
        text += &match kind {
            TCP_FLAGS => term.bitmask_text(&TCP_FLAG_NAMES),
            FRAGMENT => term.bitmask_text(&FRAGMENT_NAMES),
            _ => match terms.next_if(ends_range) {
                Some(end) => format!("{}-{}", term.value, end.value),
                None => term.numeric_text(kind),
            },
        };
    }
    text
}

/// The octets of the length field.
fn head(nlri: &[u8]) -> usize {
    if matches!(nlri, [EXTENDED_LENGTH..=u8::MAX, ..]) { 2 } else { 1 }
}

impl Flowspec {
    fn components<'a>(&self, nlri: &'a [u8]) -> Reader<'a> {
        Reader(nlri.get(head(nlri) + if self.has_rd { RD } else { 0 }..).unwrap_or_default())
    }

    /// `None` at the end, or if it is malformed.
    fn read_component<'a>(&self, reader: &mut Reader<'a>) -> Option<(u8, Condition<'a>)> {
        let kind = reader.u8()?;
        let condition = match kind {
            DESTINATION | SOURCE => Condition::Prefix(Prefix::read(reader, self.ipv6)?),
            PROTOCOL..=FRAGMENT => Condition::Terms(read_terms(reader, kind)?),
            FLOW_LABEL if self.ipv6 => Condition::Terms(read_terms(reader, kind)?),
            _ => return None,
        };
        Some((kind, condition))
    }
}

impl Codec for Flowspec {
    fn length(&self, bytes: &[u8]) -> Option<usize> {
        match *bytes {
            [length @ ..EXTENDED_LENGTH, ..] => Some(1 + usize::from(length)),
            [high, low, ..] => Some(2 + usize::from(u16::from_be_bytes([high - EXTENDED_LENGTH, low]))),
            _ => None,
        }
    }

    /// One component or more, of known types in strictly rising order (section 4.2).
    fn check(&self, nlri: &[u8]) -> Soundness {
        let mut reader = self.components(nlri);
        let mut previous = 0;
        loop {
            match self.read_component(&mut reader) {
                Some((kind, _)) if kind > previous => previous = kind,
                _ => return Soundness::Malformed,
            }
            if reader.is_empty() {
                return Soundness::Sound;
            }
        }
    }

    fn rd_offset(&self, nlri: &[u8]) -> Option<usize> {
        self.has_rd.then(|| head(nlri))
    }

    /// The shortest length field, and prefixes padded with zeros. Terms stay as they came, since routers compare them
    /// as strings of octets (section 5.1).
    fn key<'a>(&self, nlri: &'a [u8]) -> Cow<'a, [u8]> {
        let shortest = match nlri {
            [EXTENDED_LENGTH, ..EXTENDED_LENGTH, ..] => &nlri[1..],
            _ => nlri,
        };
        let mut key = Cow::Borrowed(shortest);
        let mut reader = self.components(shortest);
        while let Some((_, Condition::Prefix(prefix))) = self.read_component(&mut reader) {
            if prefix.stray_bits() != 0 {
                let last = shortest.len() - reader.0.len() - 1;
                key.to_mut()[last] -= prefix.stray_bits();
            }
        }
        key
    }

    fn describe(&self, nlri: &[u8]) -> Description {
        let mut name = Name::new("flow");
        let mut destination = None;
        let mut reader = self.components(nlri);
        while let Some((kind, condition)) = self.read_component(&mut reader) {
            let field = COMPONENT_NAMES[usize::from(kind - 1)];
            match condition {
                Condition::Terms(terms) => name.field(field, terms_text(kind, terms)),
                Condition::Prefix(prefix) => {
                    let Some(network) = prefix.network(self.ipv6) else { continue };
                    if prefix.offset > 0 {
                        // The notation of RFC 8956, section 3.1. No prefix stands for such a pattern.
                        name.field(field, format_args!("{}/{}-{}", network.addr(), prefix.offset, prefix.length));
                        continue;
                    }
                    name.field(field, network);
                    if kind == DESTINATION {
                        destination = Some(network);
                    }
                }
            }
        }
        Description { name: name.finish(), prefix: destination, label_field: None }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::reader::hex;

    const V4: Flowspec = Flowspec { ipv6: false, has_rd: false };
    const V6: Flowspec = Flowspec { ipv6: true, has_rd: false };
    const VPN: Flowspec = Flowspec { ipv6: false, has_rd: true };

    fn nlri(value: &str) -> Vec<u8> {
        [vec![hex(value).len() as u8], hex(value)].concat()
    }

    #[test]
    fn a_rule_is_named_by_its_components() {
        for (codec, value, name) in [
            // RFC 8955, section 4.3, and RFC 8956, section 3.8.
            (V4, "01 18 c00002  03 8106  04 8119", "dst=192.0.2.0/24,proto=tcp,port=25"),
            (
                V4,
                "01 18 c00002  02 18 cb0071  04 0389 458b 911f90",
                "dst=192.0.2.0/24,src=203.0.113.0/24,port=137-139+8080",
            ),
            (V4, "01 20 c0000201  0c 8005", "dst=192.0.2.1/32,fragment=dont-fragment.first"),
            (V6, "01 20 00 20010db8  02 68 40 123456789a", "dst=2001:db8::/32,src=::1234:5678:9a00:0/64-104"),
            (V6, "02 68 41 2468acf134", "src=::1234:5678:9a00:0/65-104"),
            (V6, "01 00 00  0d a1000fffff", "dst=::/0,flow-label=1048575"),
            (V4, "05 0250 445a 8600  0a 0340 8550", "dport=gt80_lt90+ne0,length=ge64+le80"),
            (V4, "09 0112 4205 900100", "tcp-flags=all-syn.ack_not-fin.rst+0x100"),
            // A first AND bit and the reserved bit are ignored (section 4.2.1.1).
            (V4, "0b c92e", "dscp=46"),
            (VPN, "0000fde800000001  01 08 0a", "dst=10.0.0.0/8"),
        ] {
            assert_eq!(codec.check(&nlri(value)), Soundness::Sound, "{value}");
            assert_eq!(codec.describe(&nlri(value)).name, format!("flow,{name}"));
        }
    }

    #[test]
    fn a_rule_is_found_under_a_destination_that_has_no_offset() {
        assert_eq!(V4.describe(&nlri("01 07 0b  02 08 0c")).prefix, "10.0.0.0/7".parse().ok());
        assert_eq!(V4.describe(&nlri("02 08 0c")).prefix, None);
        assert_eq!(V6.describe(&nlri("01 10 08 01")).prefix, None);
    }

    #[test]
    fn a_length_has_one_octet_or_two() {
        for (bytes, length) in [("", None), ("ef", Some(240)), ("f0", None), ("f0f0", Some(242)), ("ffff", Some(4097))]
        {
            assert_eq!(V4.length(&hex(bytes)), length);
        }
    }

    #[test]
    fn the_key_has_the_shortest_length_and_no_stray_padding() {
        assert_eq!(V4.key(&hex("f00a 01 07 0b  02 09 0aff  03 8106")), hex("0a 01 07 0a  02 09 0a80  03 8106"));
        assert_eq!(V6.key(&nlri("02 68 41 2468acf135")), nlri("02 68 41 2468acf134"));
        let extended = hex("f00b 0000fde800000001 01 08 0b");
        assert_eq!((VPN.rd_offset(&extended), VPN.rd_offset(&VPN.key(&extended))), (Some(2), Some(1)));
        let long = hex(&format!("f0f0 01 08 0a  04 {} 8150", "0119".repeat(117)));
        assert_eq!((V4.check(&long), &*V4.key(&long)), (Soundness::Sound, &*long));
    }

    #[test]
    fn what_is_not_encoded_as_specified_is_malformed() {
        for (codec, value, fault) in [
            (V4, "", "no components"),
            (VPN, "0000fde800000001", "only an RD"),
            (VPN, "01 08 0a", "no RD"),
            (V4, "03 8106  01 08 0a", "out of order"),
            (V4, "03 8106  03 8111", "a type twice"),
            (V4, "00 8106", "type 0"),
            (V4, "0d 8101", "a flow label in IPv4"),
            (V6, "0e 8101", "an unknown type"),
            (V4, "03 0106", "no end of list"),
            (V4, "04 9101", "a short value"),
            (V4, "09 a000000002", "wide TCP flags"),
            (V4, "0b 91002e", "a wide DSCP"),
            (V4, "0c 900001", "a wide fragment mask"),
            (V4, "01 21 0a00000000", "33 bits"),
            (V4, "01 18 0a00", "a short prefix"),
            (V6, "01 81 80 00", "129 bits"),
            (V6, "01 40 40", "an offset that leaves no bits"),
        ] {
            assert_eq!(codec.check(&nlri(value)), Soundness::Malformed, "{fault}");
        }
    }
}
