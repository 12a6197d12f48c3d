//! A session and its retention under any order of events.
//!
//! An input is a script. Each step is an octet whose low five bits choose the event and whose high bits are its
//! argument; a message follows its step, behind one octet of length.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::messages::{assert_one_plain_line, open_seeds};
use crate::config::Config;
use crate::session::*;
use crate::wire::{Cease, Family, FamilySet, Frame, MAX_MESSAGE, MessageType, Notification, next_frame};

#[derive(Clone, Copy)]
enum Step {
    Start,
    Stop,
    StopHard,
    Reset,
    Reconfigure,
    Accept,
    DialAnswered,
    DialFailed,
    Closed,
    Fail,
    Open,
    Keepalive,
    Notification,
    Update,
    Heard,
    Blocked,
    Flowing,
    Wait,
    EndOfRib,
    RefreshBegun,
    RefreshEnded,
    Abandon,
}

#[rustfmt::skip]
const STEPS: [Step; 22] = {
    use Step::*;
    [
        Start, Stop, StopHard, Reset, Reconfigure, Accept, DialAnswered, DialFailed, Closed, Fail, Open, Keepalive,
        Notification, Update, Heard, Blocked, Flowing, Wait, EndOfRib, RefreshBegun, RefreshEnded, Abandon,
    ]
};
const WAITS: [u64; 8] = [0, 1, 3, 29, 60, 121, 600, 4000];

fn configs() -> &'static [SessionConfig] {
    static CONFIGS: std::sync::LazyLock<Vec<SessionConfig>> = std::sync::LazyLock::new(|| {
        let keys = ["long-lived-stale-time = 1000", "passive = true", "graceful-restart = false", "hold-time = 0"];
        let head = "asn = 65000\nrouter-id = '192.0.2.1'\n[[neighbor]]\naddress = '127.0.0.9'\n";
        let configs = keys.map(|keys| format!("{head}{keys}").parse::<Config>().unwrap());
        configs.iter().map(|config| SessionConfig::for_neighbor(config, &config.neighbors[0].settings)).collect()
    });
    &CONFIGS
}

/// Believes only what the actions tell it.
struct Caller {
    session: Session,
    retention: Retention,
    now: Instant,
    last_id: u32,
    open: BTreeSet<ConnectionId>,
    dialling: bool,
    established: Option<(ConnectionId, Arc<Negotiated>)>,
    /// The families of the last session.
    families: FamilySet,
    /// The families in which the tables would hold stale paths.
    stale: FamilySet,
    sessions: usize,
}

pub(super) fn play(mut script: &[u8]) -> bool {
    fastrand::seed(0);
    let mut caller = Caller {
        session: Session::new(configs()[0].clone()),
        retention: Retention::new(Duration::from_secs(180)),
        now: Instant::now(),
        last_id: 0,
        open: BTreeSet::new(),
        dialling: false,
        established: None,
        families: FamilySet::EMPTY,
        stale: FamilySet::EMPTY,
        sessions: 0,
    };
    while let Some(octet) = script.split_off_first() {
        caller.step(STEPS[usize::from(octet & 31) % STEPS.len()], octet >> 5, &mut script);
        caller.obey();
    }
    // Whatever went before, a stopped session lets go of everything.
    caller.step(Step::Stop, 0, &mut script);
    caller.obey();
    caller.retention.tick(caller.now + Duration::from_secs(4095 + 1000));
    caller.obey();
    assert!(caller.session.state() == State::Idle && caller.stale.is_empty());
    caller.sessions > 0
}

impl Caller {
    fn step(&mut self, step: Step, argument: u8, script: &mut &[u8]) {
        let Self { session, retention, now, .. } = self;
        // One of the last few connections, whether or not it is still open.
        let id = ConnectionId(self.last_id.saturating_sub((argument % 4).into()));
        let family = [Family::Vpnv4, Family::Vpnv6, Family::Evpn, Family::Rtc][usize::from(argument % 4)];
        let mut body = || {
            let length = script.split_off_first().map_or(0, |length| usize::from(*length));
            script.split_off(..length).unwrap_or_default()
        };
        let mut connect = |direction| {
            self.last_id += 1;
            self.open.insert(ConnectionId(self.last_id));
            session.set_restarting(argument % 2 == 1);
            session.connected(ConnectionId(self.last_id), direction, *now);
        };
        let up = self.established.is_some();
        match step {
            Step::Start => session.start(*now),
            Step::Stop => session.stop(Notification::cease(Cease::AdminShutdown), *now),
            Step::StopHard => session.stop_hard(Notification::cease(Cease::PeerDeconfigured), *now),
            Step::Reset => session.reset(Notification::cease(Cease::AdminReset), *now),
            Step::Reconfigure => session.reconfigure(configs()[usize::from(argument % 4)].clone(), *now),
            Step::Accept => connect(Direction::Inbound),
            Step::DialAnswered => {
                self.dialling = false;
                connect(Direction::Outbound);
            }
            Step::DialFailed => {
                self.dialling = false;
                session.connect_failed("refused".into(), *now);
            }
            Step::Closed => session.closed(id, "closed".into(), *now),
            Step::Fail => session.fail(id, Notification::new(3, 1), *now),
            Step::Open => session.received(id, Frame { kind: MessageType::Open, body: body() }, *now),
            Step::Notification => session.received(id, Frame { kind: MessageType::Notification, body: body() }, *now),
            Step::Keepalive => session.received(id, Frame { kind: MessageType::Keepalive, body: &[] }, *now),
            Step::Update => session.received(id, Frame { kind: MessageType::Update, body: &[0; 4] }, *now),
            Step::Heard => session.heard(*now),
            Step::Blocked => session.output_blocked(*now),
            Step::Flowing => session.output_flowing(*now),
            Step::Wait => {
                *now += Duration::from_secs(WAITS[usize::from(argument)]);
                session.tick(*now);
                retention.tick(*now);
                let mut deadlines = session.next_deadline().into_iter().chain(retention.next_deadline());
                assert!(deadlines.all(|deadline| deadline > *now), "the caller would spin");
            }
            Step::EndOfRib if up => retention.end_of_rib(family),
            Step::RefreshBegun if up => retention.refresh_begun(family, *now),
            Step::RefreshEnded if up => retention.refresh_ended(family),
            Step::EndOfRib | Step::RefreshBegun | Step::RefreshEnded => {}
            Step::Abandon => retention.abandon(),
        }
    }

    fn obey(&mut self) {
        while let Some(action) = self.session.poll_action() {
            self.carry_out(action);
        }
        while let Some((family, action)) = self.retention.poll_action() {
            match action {
                StaleAction::MarkStale | StaleAction::MarkLost => self.stale.insert(family),
                StaleAction::KeepLongLived => assert!(self.stale.contains(family)),
                StaleAction::Sweep | StaleAction::Purge => self.stale.remove(family),
            }
        }
        self.check_session();
        self.check_retention();
    }

    fn carry_out(&mut self, action: Action) {
        match action {
            Action::Connect => assert!(!std::mem::replace(&mut self.dialling, true) && !self.session.config().passive),
            Action::AbortConnect => assert!(std::mem::take(&mut self.dialling)),
            Action::Send(id, message) => {
                assert!(self.open.contains(&id));
                assert_eq!(next_frame(&mut &message[..], MAX_MESSAGE).unwrap().unwrap().encode(), message);
            }
            Action::Close(id) => assert!(self.open.remove(&id)),
            Action::Established(id, negotiated) => {
                assert_eq!(self.open, BTreeSet::from([id]));
                self.retention.up(&negotiated, self.now);
                (self.families, self.sessions) = (negotiated.families, self.sessions + 1);
                assert!(self.established.replace((id, negotiated)).is_none());
            }
            Action::Down(down) => {
                let (id, negotiated) = self.established.take().unwrap();
                assert!(!self.open.contains(&id) && (!down.graceful || negotiated.graceful_restart.is_some()));
                self.retention.down(&negotiated, Loss::of(&down, Duration::MAX), self.now);
            }
        }
    }

    fn check_session(&self) {
        let Self { session, established, .. } = self;
        assert_eq!(session.established().map(|(id, _)| id), established.as_ref().map(|(id, _)| *id));
        assert!(self.open.len() <= 2 + usize::from(established.is_some()));
        if let Some(words) = session.last_error() {
            assert_one_plain_line(words);
        }
        match session.state() {
            State::Idle => assert!(self.open.is_empty() && !self.dialling && session.next_deadline().is_none()),
            State::Active if session.config().passive => assert!(self.open.is_empty()),
            State::Established => assert!(!self.dialling),
            _ => assert!(session.next_deadline().is_some(), "it could wait for ever"),
        }
    }

    fn check_retention(&self) {
        assert_eq!(self.stale, self.retention.stale());
        assert_eq!(self.stale.is_empty(), self.retention.next_deadline().is_none());
        if self.established.is_none() && self.families.contains(Family::Rtc) && !self.stale.is_empty() {
            assert!(self.stale.contains(Family::Rtc), "the routes outlast the memberships");
        }
    }
}

pub(super) fn seeds() -> Vec<Vec<u8>> {
    use Step::*;
    let scripts: [&[(Step, u8)]; 4] = [
        &[
            (DialFailed, 0),
            (Wait, 1),
            (DialAnswered, 0),
            (Open, 0),
            (Keepalive, 0),
            (Blocked, 0),
            (Wait, 3),
            (Heard, 0),
        ],
        &[(Accept, 0), (DialAnswered, 0), (Open, 1), (Open, 0), (Keepalive, 0), (Keepalive, 1), (Notification, 0)],
        &[(Accept, 0), (Open, 0), (Keepalive, 0), (EndOfRib, 0), (RefreshBegun, 0), (Closed, 0), (Wait, 5)],
        &[(Reconfigure, 1), (Accept, 0), (Open, 0), (Keepalive, 0), (Accept, 0), (Open, 0), (Update, 1), (Wait, 4)],
    ];
    let mut seeds = Vec::new();
    for open in open_seeds() {
        for script in scripts {
            let mut seed = vec![Start as u8];
            for &(step, argument) in script.iter().chain(script) {
                seed.push(argument << 5 | step as u8);
                match step {
                    Open => seed.extend([open.len() as u8].iter().chain(&open)),
                    Notification => seed.extend([2, 6, 4]),
                    _ => {}
                }
            }
            seeds.push(seed);
        }
    }
    seeds
}
