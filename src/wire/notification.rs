//! NOTIFICATION messages (RFC 4271, section 4.5) and what they mean, in words.

use std::fmt;

use super::frame::{HEADER_LEN, MAX_MESSAGE, MessageType, message};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Notification {
    pub code: u8,
    pub subcode: u8,
    pub data: Vec<u8>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum HeaderError {
    NotSynchronized = 1,
    BadLength = 2,
    BadType = 3,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum OpenError {
    Malformed = 0,
    UnsupportedVersion = 1,
    BadPeerAs = 2,
    BadIdentifier = 3,
    UnsupportedParameter = 4,
    UnacceptableHoldTime = 6,
}

/// The subcodes of RFC 4486, RFC 8538 and RFC 9384.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cease {
    MaxPrefixes = 1,
    AdminShutdown = 2,
    PeerDeconfigured = 3,
    AdminReset = 4,
    ConnectionRejected = 5,
    ConfigChange = 6,
    Collision = 7,
    HardReset = 9,
    BfdDown = 10,
}

impl Notification {
    pub const HEADER_ERROR: u8 = 1;
    pub const OPEN_ERROR: u8 = 2;
    pub const UPDATE_ERROR: u8 = 3;
    pub const HOLD_TIMER_EXPIRED: u8 = 4;
    pub const STATE_MACHINE_ERROR: u8 = 5;
    pub const CEASE: u8 = 6;
    pub const REFRESH_ERROR: u8 = 7;
    pub const SEND_HOLD_TIMER_EXPIRED: u8 = 8;

    /// The most data that fits a message which every peer accepts.
    pub const MAX_DATA: usize = MAX_MESSAGE - HEADER_LEN - 2;

    pub fn new(code: u8, subcode: u8) -> Self {
        Self { code, subcode, data: Vec::new() }
    }

    pub fn header(error: HeaderError) -> Self {
        Self::new(Self::HEADER_ERROR, error as u8)
    }

    pub fn open(error: OpenError) -> Self {
        Self::new(Self::OPEN_ERROR, error as u8)
    }

    pub fn cease(reason: Cease) -> Self {
        Self::new(Self::CEASE, reason as u8)
    }

    /// Sets the data, cut to [`Self::MAX_DATA`].
    pub fn with_data(self, data: &[u8]) -> Self {
        Self { data: data[..data.len().min(Self::MAX_DATA)].to_vec(), ..self }
    }

    /// Adds an operator's words, cut to 255 octets (RFC 9003). Only an administrative shutdown or reset has
    /// room for them; any other notification stays as it is.
    pub fn with_message(self, text: &str) -> Self {
        if !self.carries_message() {
            return self;
        }
        let text = &text[..text.floor_char_boundary(255)];
        self.with_data(&[&[text.len() as u8], text.as_bytes()].concat())
    }

    /// The operator's words, if they are there and well formed. They are not escaped.
    pub fn message(&self) -> Option<&str> {
        let (&length, text) = self.data.split_first().filter(|_| self.carries_message())?;
        str::from_utf8(text.get(..length.into())?).ok().filter(|text| !text.is_empty())
    }

    fn carries_message(&self) -> bool {
        self.is(Cease::AdminShutdown) || self.is(Cease::AdminReset)
    }

    pub fn is(&self, reason: Cease) -> bool {
        (self.code, self.subcode) == (Self::CEASE, reason as u8)
    }

    /// Wraps this in a Hard Reset (RFC 8538, section 3.1), unless it is one.
    pub fn into_hard_reset(self) -> Self {
        if self.is(Cease::HardReset) { self } else { Self::cease(Cease::HardReset).with_data(&self.body()) }
    }

    /// The notification inside a Hard Reset.
    pub fn hard_reset_cause(&self) -> Option<Self> {
        (self.is(Cease::HardReset) && self.data.len() >= 2).then(|| Self::decode(&self.data))
    }

    /// Never fails, as an error in a NOTIFICATION cannot be answered (RFC 4271, section 6.4).
    pub fn decode(body: &[u8]) -> Self {
        match *body {
            [code, subcode, ref data @ ..] => Self::new(code, subcode).with_data(data),
            _ => Self::new(0, 0),
        }
    }

    pub fn encode(&self) -> Vec<u8> {
        message(MessageType::Notification, &self.body())
    }

    fn body(&self) -> Vec<u8> {
        [&[self.code, self.subcode], &self.data[..self.data.len().min(Self::MAX_DATA)]].concat()
    }

    fn words(&self) -> &'static str {
        match (self.code, self.subcode) {
            (1, 1) => "connection not synchronized",
            (1, 2) => "bad message length",
            (1, 3) => "bad message type",
            (1, _) => "message header error",
            (2, 1) => "unsupported BGP version",
            (2, 2) => "bad peer AS",
            (2, 3) => "bad BGP identifier",
            (2, 4) => "unsupported optional parameter",
            (2, 6) => "unacceptable hold time",
            (2, 7) => "unsupported capability",
            (2, 11) => "role mismatch",
            (2, _) => "OPEN message error",
            (3, 1) => "malformed attribute list",
            (3, 2) => "unrecognized well-known attribute",
            (3, 3) => "missing well-known attribute",
            (3, 4) => "attribute flags error",
            (3, 5) => "attribute length error",
            (3, 6) => "invalid ORIGIN attribute",
            (3, 8) => "invalid NEXT_HOP attribute",
            (3, 9) => "optional attribute error",
            (3, 10) => "invalid network field",
            (3, 11) => "malformed AS_PATH",
            (3, _) => "UPDATE message error",
            (4, _) => "hold timer expired",
            (5, 1) => "unexpected message in OpenSent",
            (5, 2) => "unexpected message in OpenConfirm",
            (5, 3) => "unexpected message in Established",
            (5, _) => "state machine error",
            (6, 1) => "maximum number of prefixes reached",
            (6, 2) => "administrative shutdown",
            (6, 3) => "peer de-configured",
            (6, 4) => "administrative reset",
            (6, 5) => "connection rejected",
            (6, 6) => "configuration change",
            (6, 7) => "connection collision",
            (6, 8) => "out of resources",
            (6, 9) => "hard reset",
            (6, 10) => "BFD down",
            (6, _) => "cease",
            (7, 1) => "invalid ROUTE-REFRESH length",
            (7, _) => "ROUTE-REFRESH message error",
            (8, _) => "send hold timer expired",
            _ => "unknown error",
        }
    }
}

impl fmt::Display for Notification {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const SHOWN_OCTETS: usize = 16;
        write!(f, "{} ({}/{})", self.words(), self.code, self.subcode)?;
        // One level only: a peer could nest Hard Resets two thousand deep.
        if let Some(cause) = self.hard_reset_cause().filter(|cause| !cause.is(Cease::HardReset)) {
            write!(f, ": {cause}")
        } else if let Some(text) = self.message() {
            write!(f, ": {text:?}")
        } else if self.data.is_empty() || (self.carries_message() && self.data == [0]) {
            Ok(())
        } else {
            f.write_str(", data ")?;
            self.data.iter().take(SHOWN_OCTETS).try_for_each(|octet| write!(f, "{octet:02x}"))?;
            f.write_str(if self.data.len() > SHOWN_OCTETS { "..." } else { "" })
        }
    }
}

impl std::error::Error for Notification {}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::reader::hex;

    #[test]
    fn a_hard_reset_wraps_the_shutdown_and_its_message() {
        let shutdown = Notification::cease(Cease::AdminShutdown).with_message("bye");
        let wire = shutdown.clone().into_hard_reset().into_hard_reset().encode();
        assert_eq!(wire[16..], hex("001b 03 06 09 06 02 03 627965"));
        let received = Notification::decode(&wire[HEADER_LEN..]);
        assert_eq!(received.hard_reset_cause(), Some(shutdown));
        assert_eq!(received.to_string(), r#"hard reset (6/9): administrative shutdown (6/2): "bye""#);
    }

    #[test]
    fn a_long_message_is_cut_between_characters() {
        let reset = Notification::cease(Cease::AdminReset).with_message(&"é".repeat(200));
        assert_eq!(reset.message(), Some(&*"é".repeat(127)));
    }

    #[test]
    fn only_a_shutdown_or_reset_takes_a_message() {
        assert_eq!(Notification::cease(Cease::MaxPrefixes).with_message("x"), Notification::new(6, 1));
    }

    #[test]
    fn a_peers_text_is_escaped_or_shown_as_octets() {
        let shown = |text| Notification::decode(&hex(text)).to_string();
        assert_eq!(shown("0602 06 1b 0a 41 e280ae"), r#"administrative shutdown (6/2): "\u{1b}\nA\u{202e}""#);
        assert_eq!(shown("0602 02 c328"), "administrative shutdown (6/2), data 02c328");
        assert_eq!(shown("0602 09 41"), "administrative shutdown (6/2), data 0941");
    }

    #[test]
    fn neither_the_message_nor_its_words_grow_with_the_data() {
        let nested = Notification { code: 6, subcode: 9, data: [6, 9].repeat(30_000) };
        assert_eq!(nested.encode().len(), MAX_MESSAGE);
        assert!(nested.to_string().len() < 80, "{nested}");
    }
}
