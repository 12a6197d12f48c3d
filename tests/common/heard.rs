//! What a scripted peer makes of the messages that it receives.

use std::collections::{BTreeMap, BTreeSet};

use super::*;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Event {
    Announce(Route),
    Withdraw(Route),
    EndOfRib(Family),
    /// A request, with what follows its SAFI: nothing, or the When octet and ORF blocks.
    Refresh(Family, Vec<u8>),
    BeginRefresh(Family),
    EndRefresh(Family),
}

/// All that a peer has heard.
#[derive(Default)]
pub struct Heard {
    pub open: Option<Open>,
    pub keepalives: usize,
    pub notification: Option<Notification>,
    pub closed: bool,
    /// Routes and memberships, by key and path id.
    pub table: BTreeMap<(Key, u32), Route>,
    pub ends_of_rib: Vec<Family>,
    /// Since the last [`Peer::take_events`].
    pub events: Vec<Event>,
    /// Every message, whole.
    pub messages: Vec<Vec<u8>>,
    /// What a refresh in progress has not yet repeated. Its end purges them (RFC 7313, section 4).
    unrefreshed: BTreeSet<(Key, u32)>,
    pub(super) malformed: Option<String>,
    pub(super) stalled: bool,
    /// The size of the table at which it stalls.
    pub(super) stalls_at: Option<usize>,
    pub(super) sends_keepalives: bool,
}

impl Heard {
    /// The VPN routes held, without the memberships.
    pub fn routes(&self) -> impl Iterator<Item = &Route> {
        self.table.values().filter(|route| route.family != RTC)
    }

    pub fn memberships(&self) -> impl Iterator<Item = &Route> {
        self.table.values().filter(|route| route.family == RTC)
    }

    /// The paths held under the key of `route`.
    pub fn paths(&self, route: &Route) -> Vec<Route> {
        self.table.range((route.key(), 0)..=(route.key(), u32::MAX)).map(|(_, path)| path.clone()).collect()
    }

    pub(super) fn hear(&mut self, message: &[u8], ours: &Open) {
        let extended = ours.capability(capability::EXTENDED_MESSAGES).is_some();
        assert!(message[..16] == [0xff; 16] && (extended || message.len() <= 4096), "a bad header");
        let body = &message[HEADER..];
        match message[18] {
            OPEN => self.open = Some(Open::parse(body)),
            KEEPALIVE => self.keepalives += 1,
            NOTIFICATION => {
                self.notification = Some(Notification { code: body[0], subcode: body[1], data: body[2..].into() })
            }
            UPDATE => self.hear_update(body, ours),
            ROUTE_REFRESH => self.hear_refresh(body),
            kind => panic!("a message of type {kind}"),
        }
        self.messages.push(message.to_vec());
    }

    fn hear_update(&mut self, body: &[u8], ours: &Open) {
        let update = Update::parse(body, &with_path_ids(self.open.as_ref().unwrap(), ours));
        let families = Some(ours.families()).filter(|named| !named.is_empty()).unwrap_or(vec![families::IPV4]);
        let mut used = update.announced.iter().chain(&update.withdrawn).map(|it| it.family).chain(update.end_of_rib);
        assert!(!update.foreign && used.all(|family| families.contains(&family)), "a family not negotiated");
        for route in update.withdrawn {
            self.table.remove(&(route.key(), route.path_id));
            self.events.push(Event::Withdraw(route));
        }
        for route in update.announced {
            let key = (route.key(), route.path_id);
            self.unrefreshed.remove(&key);
            self.table.insert(key, route.clone());
            self.events.push(Event::Announce(route));
        }
        self.ends_of_rib.extend(update.end_of_rib);
        self.events.extend(update.end_of_rib.map(Event::EndOfRib));
    }

    fn hear_refresh(&mut self, body: &[u8]) {
        let family = Family(u16::from_be_bytes([body[0], body[1]]), body[3]);
        let of_family = |key: &(Key, u32)| key.0.0 == family;
        self.events.push(match body[2] {
            0 => Event::Refresh(family, body[4..].to_vec()),
            1 => {
                self.unrefreshed.extend(self.table.keys().filter(|key| of_family(key)).cloned());
                Event::BeginRefresh(family)
            }
            2 => {
                for key in self.unrefreshed.extract_if(.., of_family) {
                    self.table.remove(&key);
                }
                Event::EndRefresh(family)
            }
            subtype => panic!("a refresh of subtype {subtype}"),
        });
    }
}

pub(super) fn with_path_ids(sender: &Open, receiver: &Open) -> Vec<Family> {
    sender.add_path(2).into_iter().filter(|family| receiver.add_path(1).contains(family)).collect()
}
