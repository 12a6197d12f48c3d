//! Two sessions joined by pretend connections, in virtual time.

mod machine;
mod negotiation;
mod retention;

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use super::*;
use crate::config::Config;
use crate::wire::{Cease, Family, FamilySet, MessageType, next_frame};

/// A has the lower identifier.
const FAMILIES: [Family; 4] = [Family::Vpnv4, Family::Vpnv6, Family::Evpn, Family::Rtc];
const A: usize = 0;
const B: usize = 1;

fn secs(seconds: u64) -> Duration {
    Duration::from_secs(seconds)
}

fn set(families: &[Family]) -> FamilySet {
    families.iter().copied().collect()
}

/// The session that a configuration file with these neighbour keys gives to `side`.
fn configured(side: usize, keys: &str) -> SessionConfig {
    let text = format!("asn = 65000\nrouter-id = '192.0.2.{}'\n[[neighbor]]\naddress = '127.0.0.9'\n{keys}", side + 1);
    let config: Config = text.parse().unwrap();
    SessionConfig::for_neighbor(&config, &config.neighbors[0].settings)
}

struct Side {
    session: Session,
    retention: Retention,
    negotiated: Option<Arc<Negotiated>>,
    dialling: bool,
    /// What it sends is lost, its FINs too.
    mute: bool,
    /// What the other side has sent; `None` is a FIN.
    inbox: VecDeque<(ConnectionId, Option<Vec<u8>>)>,
    dials: Vec<Instant>,
    sent: Vec<Vec<u8>>,
    ups: usize,
    downs: Vec<Down>,
}

impl Side {
    fn new(config: SessionConfig) -> Self {
        Self {
            session: Session::new(config),
            retention: Retention::new(secs(180)),
            negotiated: None,
            dialling: false,
            mute: false,
            inbox: VecDeque::new(),
            dials: Vec::new(),
            sent: Vec::new(),
            ups: 0,
            downs: Vec::new(),
        }
    }

    fn sent_of(&self, kind: MessageType) -> impl Iterator<Item = &[u8]> {
        self.sent.iter().filter(move |message| message[18] == kind as u8).map(|message| &message[19..])
    }

    fn notifications(&self) -> Vec<&[u8]> {
        self.sent_of(MessageType::Notification).collect()
    }
}

struct Pair {
    now: Instant,
    sides: [Side; 2],
    /// Otherwise dials are refused.
    reachable: bool,
    connections: u32,
}

impl Pair {
    fn started(configs: [SessionConfig; 2]) -> Self {
        let mut pair = Self { now: Instant::now(), sides: configs.map(Side::new), reachable: true, connections: 0 };
        for side in pair.sides.iter_mut() {
            side.session.start(pair.now);
        }
        pair.act();
        pair
    }

    /// B has dialled A, which is passive, and the handshake has run its course.
    fn joined(a: SessionConfig, b: SessionConfig) -> Self {
        let mut pair = Self::started([SessionConfig { passive: true, ..a }, b]);
        pair.settle();
        pair
    }

    fn with_keys(a: &str, b: &str) -> Self {
        Self::joined(configured(A, a), configured(B, b))
    }

    fn states(&self) -> [State; 2] {
        self.sides.each_ref().map(|side| side.session.state())
    }

    fn connection(&self, side: usize) -> ConnectionId {
        self.sides[side].session.established().unwrap().0
    }

    fn negotiated(&self, side: usize) -> &Negotiated {
        self.sides[side].session.established().unwrap().1
    }

    /// Gives one side an event, and lets everything that follows from it happen.
    fn tell(&mut self, side: usize, event: impl FnOnce(&mut Session, Instant)) {
        event(&mut self.sides[side].session, self.now);
        self.settle();
    }

    fn break_connection(&mut self) {
        let id = self.connection(A);
        for side in &mut self.sides {
            side.session.closed(id, "connection reset".into(), self.now);
        }
        self.settle();
    }

    /// Carries out both sides' actions.
    fn act(&mut self) {
        for index in [A, B] {
            let [side, other] = self.sides.get_disjoint_mut([index, 1 - index]).unwrap();
            while let Some(action) = side.session.poll_action() {
                match action {
                    Action::Connect => {
                        side.dialling = true;
                        side.dials.push(self.now);
                    }
                    Action::AbortConnect => side.dialling = false,
                    Action::Send(id, message) => {
                        other.inbox.extend((!side.mute).then(|| (id, Some(message.clone()))));
                        side.sent.push(message);
                    }
                    Action::Close(id) => other.inbox.extend((!side.mute).then_some((id, None))),
                    Action::Established(_, negotiated) => {
                        side.ups += 1;
                        side.retention.up(&negotiated, self.now);
                        assert!(side.negotiated.replace(negotiated).is_none(), "no Down between two sessions");
                    }
                    Action::Down(down) => {
                        side.retention.down(&side.negotiated.take().unwrap(), Loss::of(&down, Duration::MAX), self.now);
                        side.downs.push(down);
                    }
                }
            }
        }
    }

    fn answer_dial(&mut self, side: usize) -> bool {
        if !std::mem::take(&mut self.sides[side].dialling) {
            return false;
        }
        if self.reachable {
            self.connections += 1;
            self.sides[side].session.connected(ConnectionId(self.connections), Direction::Outbound, self.now);
            self.sides[1 - side].session.connected(ConnectionId(self.connections), Direction::Inbound, self.now);
        } else {
            self.sides[side].session.connect_failed("connection refused".into(), self.now);
        }
        self.act();
        true
    }

    /// Delivers one message or FIN, from the given connection or from any.
    fn deliver(&mut self, side: usize, from: Option<ConnectionId>) -> bool {
        let Side { session, inbox, .. } = &mut self.sides[side];
        let next = inbox.iter().position(|(id, _)| from.is_none_or(|from| from == *id));
        match next.and_then(|index| inbox.remove(index)) {
            Some((id, Some(message))) => {
                let frame = next_frame(&mut &message[..], session.max_receive(id)).unwrap().unwrap();
                session.received(id, frame, self.now);
            }
            Some((id, None)) => session.closed(id, "closed by the peer".into(), self.now),
            None => return false,
        }
        self.act();
        true
    }

    fn settle(&mut self) {
        self.act();
        while self.answer_dial(A) || self.answer_dial(B) || self.deliver(A, None) | self.deliver(B, None) {}
    }

    /// Jumps from one deadline to the next, so a deadline that is not announced is not served.
    fn advance(&mut self, time: Duration) {
        let end = self.now + time;
        let deadlines = |side: &Side| [side.session.next_deadline(), side.retention.next_deadline()];
        while let Some(next) = self.sides.iter().flat_map(deadlines).flatten().min().filter(|next| *next <= end) {
            self.now = self.now.max(next);
            for side in &mut self.sides {
                side.session.tick(self.now);
                side.retention.tick(self.now);
            }
            self.settle();
        }
        self.now = end;
    }
}
