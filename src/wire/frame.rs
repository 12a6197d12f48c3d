//! The message header: cutting a stream into messages (RFC 4271, sections 4.1 and 6.1).

use std::fmt;

use super::notification::{HeaderError, Notification};

pub const HEADER_LEN: usize = 19;
pub const MAX_MESSAGE: usize = 4096;
/// The limit once the receiver has offered extended messages (RFC 8654).
pub const MAX_EXTENDED_MESSAGE: usize = 65535;
pub const KEEPALIVE: [u8; HEADER_LEN] = header(MessageType::Keepalive, HEADER_LEN as u16);

const MARKER: [u8; 16] = [0xff; 16];

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum MessageType {
    Open = 1,
    Update = 2,
    Notification = 3,
    Keepalive = 4,
    RouteRefresh = 5,
}

impl fmt::Display for MessageType {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Self::Open => "OPEN",
            Self::Update => "UPDATE",
            Self::Notification => "NOTIFICATION",
            Self::Keepalive => "KEEPALIVE",
            Self::RouteRefresh => "ROUTE-REFRESH",
        })
    }
}

/// One message whose header was valid.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Frame<'a> {
    pub kind: MessageType,
    /// The octets after the header.
    pub body: &'a [u8],
}

impl Frame<'_> {
    /// The whole message, exactly as it arrived.
    pub fn encode(&self) -> Vec<u8> {
        message(self.kind, self.body)
    }
}

/// Takes one whole message off the front of `bytes`, or leaves them alone if it is incomplete.
///
/// A bad header is refused as soon as its 19 octets are there.
#[inline]
pub fn next_frame<'a>(bytes: &mut &'a [u8], max: usize) -> Result<Option<Frame<'a>>, Notification> {
    let Some(&[marker @ .., high, low, code]) = bytes.first_chunk::<HEADER_LEN>() else {
        return Ok(None);
    };
    if marker != MARKER {
        return Err(refusal(HeaderError::NotSynchronized, &[]));
    }
    let length = usize::from(u16::from_be_bytes([high, low]));
    let (kind, shortest, longest) = match code {
        2 => (MessageType::Update, 23, max),
        4 => (MessageType::Keepalive, HEADER_LEN, HEADER_LEN),
        1 => (MessageType::Open, 29, MAX_MESSAGE),
        3 => (MessageType::Notification, 21, max),
        // Its decoder checks the least length, since the error depends on the subtype (RFC 7313, section 5).
        5 => (MessageType::RouteRefresh, HEADER_LEN, max),
        _ if (HEADER_LEN..=max).contains(&length) => return Err(refusal(HeaderError::BadType, &[code])),
        _ => return Err(refusal(HeaderError::BadLength, &[high, low])),
    };
    if length < shortest || length > longest {
        return Err(refusal(HeaderError::BadLength, &[high, low]));
    }
    let Some((whole, rest)) = bytes.split_at_checked(length) else {
        return Ok(None);
    };
    *bytes = rest;
    Ok(Some(Frame { kind, body: &whole[HEADER_LEN..] }))
}

#[cold]
fn refusal(error: HeaderError, data: &[u8]) -> Notification {
    Notification::header(error).with_data(data)
}

/// The header of a message of `length` octets, the header included.
pub const fn header(kind: MessageType, length: u16) -> [u8; HEADER_LEN] {
    let mut header = [0xff; HEADER_LEN];
    [header[16], header[17]] = length.to_be_bytes();
    header[18] = kind as u8;
    header
}

/// Puts a header before `body`, which must fit an extended message.
pub fn message(kind: MessageType, body: &[u8]) -> Vec<u8> {
    let length = u16::try_from(HEADER_LEN + body.len()).expect("the body fits a message");
    [&header(kind, length), body].concat()
}

/// Whether the first of some whole messages is one.
pub fn is_notification(messages: &[u8]) -> bool {
    messages.get(HEADER_LEN - 1) == Some(&(MessageType::Notification as u8))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::reader::hex;

    fn marked(text: &str) -> Vec<u8> {
        [&[0xff; 16], &hex(text)[..]].concat()
    }

    fn refused(bytes: &[u8], max: usize) -> (u8, u8, Vec<u8>) {
        let Notification { code, subcode, data } = next_frame(&mut &*bytes, max).unwrap_err();
        (code, subcode, data)
    }

    #[test]
    fn messages_come_off_one_by_one_and_a_partial_one_stays() {
        let update = marked("0017 02 00000000");
        assert_eq!(KEEPALIVE[..], marked("0013 04"));
        for cut in 0..update.len() {
            let stream = [&KEEPALIVE, &update[..], &update[..cut]].concat();
            let mut rest = &stream[..];
            assert_eq!(next_frame(&mut rest, 4096), Ok(Some(Frame { kind: MessageType::Keepalive, body: &[] })));
            assert_eq!(next_frame(&mut rest, 4096), Ok(Some(Frame { kind: MessageType::Update, body: &[0; 4] })));
            assert_eq!(next_frame(&mut rest, 4096), Ok(None));
            assert_eq!(rest, &update[..cut]);
        }
    }

    #[test]
    fn a_bad_header_is_refused_with_the_offending_field() {
        assert_eq!(refused(&[0; 19], 4096), (1, 1, vec![]));
        assert_eq!(refused(&marked("0013 06"), 4096), (1, 3, vec![6]));
        for text in ["0012 05", "0000 09", "0014 04", "001c 01", "0016 02", "0014 03", "1001 02"] {
            assert_eq!(refused(&marked(text), 4096), (1, 2, hex(&text[..4])), "{text}");
        }
    }

    #[test]
    fn extended_messages_do_not_extend_open() {
        for text in ["ffff 02", "ffff 03", "ffff 05"] {
            assert_eq!(next_frame(&mut &marked(text)[..], MAX_EXTENDED_MESSAGE), Ok(None));
        }
        assert_eq!(refused(&marked("1001 01"), MAX_EXTENDED_MESSAGE), (1, 2, vec![0x10, 1]));
    }
}
