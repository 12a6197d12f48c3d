//! What a PE of a [`Crowd`](super::Crowd) makes of the messages that it receives: counts, and no table.

use std::time::Duration;

use super::attribute::{MP_REACH, MP_UNREACH};
use super::{EVPN, Family, HEADER, KEEPALIVE, NOTIFICATION, RTC, UPDATE, take, take_counted, take_number};

#[derive(Clone, Copy, Debug, Default)]
pub struct Tally {
    pub keepalives: usize,
    /// VPN routes, each as often as it came.
    pub announced: usize,
    pub withdrawn: usize,
    /// Announced ones.
    pub memberships: usize,
    /// Code and subcode.
    pub notification: Option<(u8, u8)>,
    pub closed: bool,
    /// The longest time between two reads that brought something.
    pub longest_silence: Duration,
}

impl Tally {
    /// NLRI must have no path ids.
    pub(super) fn count(&mut self, message: &[u8]) {
        let body = &message[HEADER..];
        match message[18] {
            KEEPALIVE => self.keepalives += 1,
            NOTIFICATION => self.notification = Some((body[0], body[1])),
            UPDATE => self.count_update(body),
            _ => {}
        }
    }

    fn count_update(&mut self, mut body: &[u8]) {
        take_counted(&mut body, 2);
        let mut attributes = take_counted(&mut body, 2);
        while let [flags, code, rest @ ..] = attributes {
            attributes = rest;
            let mut value = take_counted(&mut attributes, if flags & 0x10 == 0 { 1 } else { 2 });
            if !matches!(*code, MP_REACH | MP_UNREACH) {
                continue;
            }
            let family = Family(take_number(&mut value, 2) as u16, take(&mut value, 1)[0]);
            if *code == MP_REACH {
                let next_hop = take_number(&mut value, 1);
                let counter = if family == RTC { &mut self.memberships } else { &mut self.announced };
                *counter += count_nlri(family, &value[next_hop + 1..]);
            } else if family != RTC {
                self.withdrawn += count_nlri(family, value);
            }
        }
    }
}

/// It calls nothing in its loop, so that even a debug build keeps up with the reflector.
fn count_nlri(family: Family, nlri: &[u8]) -> usize {
    let (is_evpn, end) = (family == EVPN, nlri.len());
    let (mut position, mut count) = (0, 0);
    while position < end {
        position += if is_evpn { 2 + nlri[position + 1] as usize } else { (nlri[position] as usize + 15) / 8 };
        count += 1;
    }
    count
}
