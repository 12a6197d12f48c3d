//! Packs NLRI into as few UPDATEs as a message size allows.

use super::Family;
use super::attribute::{Attribute, EXTENDED_LENGTH, OPTIONAL, TRANSITIVE, code};
use super::frame::HEADER_LEN;

/// The header, an empty withdrawn field, and the start of a multiprotocol attribute with its lengths blank.
const START: [u8; 27] = {
    let mut start = [0xff; 27];
    let mut index = 16;
    while index < 27 {
        start[index] = 0;
        index += 1;
    }
    start[18] = 2;
    start[FLAGS_OFFSET] = OPTIONAL | EXTENDED_LENGTH;
    start
};
const FLAGS_OFFSET: usize = 23;

/// Where a message has its NLRI.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
enum Field {
    #[default]
    Multiprotocol,
    /// These two are for IPv4 unicast.
    WithdrawnRoutes,
    AfterAttributes,
}

/// Writes UPDATEs one after another into one buffer.
///
/// The multiprotocol attribute comes first (RFC 7606, section 5.1), so a message is a fixed head, NLRI,
/// and a fixed tail of the other attributes. IPv4 unicast has fields of its own before and after the attributes.
#[derive(Debug, Default)]
pub struct UpdateWriter {
    messages: Vec<u8>,
    max_message: usize,
    field: Field,
    /// ExaBGP resets on a message with several VPLS routes, of which there are few anyway.
    takes_one: bool,
    head: Vec<u8>,
    tail: Vec<u8>,
    /// Where the unfinished message starts.
    open: Option<usize>,
}

/// One route and its attributes exceed the message size.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TooBig;

impl UpdateWriter {
    pub fn new(max_message: usize) -> Self {
        Self { max_message, ..Self::default() }
    }

    pub fn set_max_message(&mut self, max_message: usize) {
        self.max_message = max_message;
    }

    /// The NLRI that follow are announced, with the attributes that `attributes` writes.
    #[inline]
    pub fn announce(&mut self, family: Family, next_hop: &[u8], attributes: impl FnOnce(&mut Vec<u8>)) {
        if family == Family::Ipv4 && next_hop.len() == 4 {
            self.start_ipv4(Field::AfterAttributes);
            attributes(&mut self.tail);
            return self.move_attributes_ahead(next_hop);
        }
        self.start(family, code::MP_REACH_NLRI);
        self.head.push(next_hop.len() as u8);
        self.head.extend_from_slice(next_hop);
        self.head.push(0);
        attributes(&mut self.tail);
    }

    /// The NLRI that follow are withdrawn.
    pub fn withdraw(&mut self, family: Family) {
        if family == Family::Ipv4 {
            self.start_ipv4(Field::WithdrawnRoutes);
            return self.tail.extend([0, 0]);
        }
        self.start(family, code::MP_UNREACH_NLRI);
    }

    fn start_ipv4(&mut self, field: Field) {
        self.close();
        (self.field, self.takes_one) = (field, false);
        self.head.clear();
        self.head.extend_from_slice(&START[..HEADER_LEN + 2]);
        self.tail.clear();
    }

    /// Moves the attributes from the tail into the head, with NEXT_HOP in its place among them.
    fn move_attributes_ahead(&mut self, next_hop: &[u8]) {
        let mut later = &self.tail[..];
        while let [_, ..code::NEXT_HOP, ..] = later {
            let Some(_) = Attribute::read(&mut later) else { break };
        }
        self.head.extend([0, 0]);
        self.head.extend_from_slice(&self.tail[..self.tail.len() - later.len()]);
        Attribute::new(TRANSITIVE, code::NEXT_HOP, next_hop).write(&mut self.head);
        self.head.extend_from_slice(later);
        let length = (self.head.len() - FLAGS_OFFSET) as u16;
        self.head[FLAGS_OFFSET - 2..FLAGS_OFFSET].copy_from_slice(&length.to_be_bytes());
        self.tail.clear();
    }

    #[inline]
    fn start(&mut self, family: Family, code: u8) {
        self.close();
        (self.field, self.takes_one) = (Field::Multiprotocol, family == Family::Vpls);
        let mut head = [0; START.len() + 3];
        head[..START.len()].copy_from_slice(&START);
        head[FLAGS_OFFSET + 1] = code;
        head[START.len()..START.len() + 2].copy_from_slice(&family.afi().to_be_bytes());
        head[START.len() + 2] = family.safi();
        self.head.clear();
        self.head.extend_from_slice(&head);
        self.tail.clear();
    }

    /// Adds the NLRI that `nlri` writes, behind a path id if there is one.
    #[inline(always)]
    pub fn push(&mut self, path_id: Option<u32>, nlri: impl FnOnce(&mut Vec<u8>)) -> Result<(), TooBig> {
        if self.takes_one {
            self.close();
        }
        let start = self.open_message();
        let nlri_start = self.messages.len();
        if let Some(id) = path_id {
            self.messages.extend_from_slice(&id.to_be_bytes());
        }
        nlri(&mut self.messages);
        if self.messages.len() - start + self.tail.len() <= self.max_message {
            return Ok(());
        }
        self.overflow(start, nlri_start)
    }

    /// The finished messages.
    #[inline]
    pub fn finish(&mut self) -> &[u8] {
        self.close();
        &self.messages
    }

    /// The octets written so far.
    pub fn written(&self) -> usize {
        self.messages.len()
    }

    /// Forgets the messages; further NLRI still get the same attributes.
    pub fn clear(&mut self) {
        self.messages.clear();
        self.open = None;
    }

    #[inline]
    fn open_message(&mut self) -> usize {
        *self.open.get_or_insert_with(|| {
            self.messages.extend_from_slice(&self.head);
            self.messages.len() - self.head.len()
        })
    }

    /// Moves the last NLRI into a message of its own.
    #[cold]
    fn overflow(&mut self, start: usize, nlri_start: usize) -> Result<(), TooBig> {
        let nlri = self.messages.split_off(nlri_start);
        if nlri_start == start + self.head.len() {
            self.messages.truncate(start);
            self.open = None;
        }
        self.close();
        let alone = self.head.len() + nlri.len();
        let excess = (alone + self.tail.len()).saturating_sub(self.max_message);
        if excess > usize::from(self.field == Field::Multiprotocol && alone - START.len() <= 255) {
            return Err(TooBig);
        }
        let start = self.open_message();
        self.messages.extend_from_slice(&nlri);
        if excess == 1 {
            // The route just fits if its attribute's length takes one octet.
            self.close();
            self.messages[start + FLAGS_OFFSET] = OPTIONAL;
            self.messages.remove(start + FLAGS_OFFSET + 2);
            self.set_lengths(start);
        }
        Ok(())
    }

    #[inline]
    fn close(&mut self) {
        let Some(start) = self.open.take() else { return };
        if self.field != Field::Multiprotocol {
            return self.close_ipv4(start);
        }
        let value_length = (self.messages.len() - start - START.len()) as u16;
        self.messages[start + FLAGS_OFFSET + 2..][..2].copy_from_slice(&value_length.to_be_bytes());
        self.messages.extend_from_slice(&self.tail);
        self.set_lengths(start);
    }

    fn close_ipv4(&mut self, start: usize) {
        self.messages.extend_from_slice(&self.tail);
        let message = &mut self.messages[start..];
        let length = message.len();
        message[16..18].copy_from_slice(&(length as u16).to_be_bytes());
        if self.field == Field::WithdrawnRoutes {
            message[HEADER_LEN..][..2].copy_from_slice(&((length - FLAGS_OFFSET) as u16).to_be_bytes());
        }
    }

    #[inline]
    fn set_lengths(&mut self, start: usize) {
        let message = &mut self.messages[start..];
        let length = message.len();
        message[16..18].copy_from_slice(&(length as u16).to_be_bytes());
        message[21..23].copy_from_slice(&((length - FLAGS_OFFSET) as u16).to_be_bytes());
    }
}

/// The End-of-RIB marker of a family (RFC 4724, section 2).
pub fn end_of_rib(family: Family) -> Vec<u8> {
    if family == Family::Ipv4 {
        return [&START[..16], &[0, 23, 2, 0, 0, 0, 0]].concat();
    }
    let [high, low] = family.afi().to_be_bytes();
    [&START[..16], &[0, 29, 2, 0, 0, 0, 6, OPTIONAL, code::MP_UNREACH_NLRI, 3, high, low, family.safi()]].concat()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::{FamilySet, Update, UpdateContext, next_frame};

    const NLRI: [u8; 15] = [112, 0, 1, 1, 0, 0, 0xfd, 0xe8, 0, 0, 0, 1, 192, 0, 2];

    /// The size and route count of each message, for `routes` routes beside `padding` octets of attribute.
    fn pack(padding: usize, routes: usize) -> Result<Vec<(usize, usize)>, TooBig> {
        let mut writer = UpdateWriter::new(4096);
        writer.announce(Family::Vpnv4, &[0; 12], |out| {
            out.extend([0x40, 1, 1, 0, 0x40, 2, 0, 0xd0, 99]);
            out.extend((padding as u16).to_be_bytes());
            out.resize(out.len() + padding, 0);
        });
        for _ in 0..routes {
            writer.push(None, |out| out.extend(NLRI))?;
        }
        let context = UpdateContext {
            families: FamilySet::ALL,
            add_path: FamilySet::EMPTY,
            four_octet_as: true,
            external: false,
        };
        let mut bytes = writer.finish();
        let frames = std::iter::from_fn(|| next_frame(&mut bytes, 4096).unwrap());
        let routes = |body| Update::decode(body, &context).unwrap().announced.unwrap().count();
        Ok(frames.map(|frame| (19 + frame.body.len(), routes(frame.body))).collect())
    }

    #[test]
    fn routes_fill_a_message_and_go_on_in_the_next() {
        assert_eq!(pack(0, 300), Ok(vec![(55 + 269 * 15, 269), (55 + 31 * 15, 31)]));
    }

    #[test]
    fn a_route_is_too_big_only_if_no_encoding_fits() {
        assert_eq!(pack(4026, 2), Ok(vec![(4096, 1), (4096, 1)]));
        assert_eq!(pack(4027, 2), Ok(vec![(4096, 1), (4096, 1)]));
        assert_eq!(pack(4028, 1), Err(TooBig));
    }
}
