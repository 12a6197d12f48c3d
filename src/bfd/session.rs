//! One BFD session (RFC 5880, section 6.8).

mod saved;

use std::time::{Duration, Instant};

use super::authenticator::Authenticator;
use super::pace::{Intervals, Pace, Poll};
use super::{Cause, Discard, Failure, Report};
use crate::config::{BfdKey, BfdSettings};
use crate::wire::bfd::{BfdState, Diagnostic, Packet};

/// The least time between our packets while the session is not up, or is slowed.
const SLOW: Duration = Duration::from_secs(1);
/// How often a session that ends says so.
const FAREWELLS: u8 = 3;

#[derive(Debug)]
pub struct Session {
    interval: Duration,
    multiplier: u8,
    is_slowed: bool,
    state: BfdState,
    diagnostic: Diagnostic,
    discriminator: u32,
    /// When it began, or last came up or went down.
    since: Instant,
    pace: Pace,
    /// The peer's last packet, until the detection time has passed.
    remote: Option<Packet>,
    last_heard: Instant,
    /// When the peer may begin its sequence numbers anew.
    sequence_expires: Instant,
    last_sent: Instant,
    /// The share of the interval that the next packet waits, in percent.
    jitter: u32,
    owes_packet: bool,
    owes_final: bool,
    farewells_left: u8,
    failure: Option<Failure>,
    authenticator: Authenticator,
    random: fastrand::Rng,
}

impl Session {
    /// `discriminator` is not zero, and no other session has it.
    pub fn new(settings: &BfdSettings, discriminator: u32, mut random: fastrand::Rng, now: Instant) -> Self {
        Self {
            interval: settings.interval,
            multiplier: settings.multiplier,
            is_slowed: false,
            state: BfdState::Down,
            diagnostic: Diagnostic::NONE,
            discriminator,
            since: now,
            pace: Pace::new(Intervals { tx: settings.interval.max(SLOW), rx: settings.interval }),
            remote: None,
            last_heard: now,
            sequence_expires: now,
            last_sent: now,
            jitter: 100,
            owes_packet: true,
            owes_final: false,
            farewells_left: FAREWELLS,
            failure: None,
            authenticator: Authenticator::new(settings.key.clone(), random.u32(..)),
            random,
        }
    }

    /// Changes the timers. Another key takes another session.
    pub fn retime(&mut self, settings: &BfdSettings) {
        self.owes_packet |= self.multiplier != settings.multiplier;
        (self.interval, self.multiplier) = (settings.interval, settings.multiplier);
        self.steer_pace();
    }

    /// While it is slowed, the peer puts up with a silence of seconds. We find its failure as quickly as ever.
    pub fn set_slowed(&mut self, is_slowed: bool) {
        self.is_slowed = is_slowed;
        self.steer_pace();
    }

    /// Goes to AdminDown for good. It keeps its pace, so that the peer hears of it before it times us out.
    pub fn shut_down(&mut self, now: Instant) {
        if self.state != BfdState::AdminDown {
            self.enter(BfdState::AdminDown, Diagnostic::ADMINISTRATIVELY_DOWN, now);
        }
    }

    /// It was shut down, and has said so often enough.
    pub fn has_ended(&self) -> bool {
        self.state == BfdState::AdminDown && self.farewells_left == 0
    }

    pub fn received(&mut self, packet: &Packet, datagram: &[u8], now: Instant) -> Result<(), Discard> {
        if packet.your_discriminator != 0 && packet.your_discriminator != self.discriminator {
            return Err(Discard::OtherSession);
        }
        if now >= self.sequence_expires {
            self.authenticator.heard_sequence = None;
        }
        let is_authentic = self.authenticator.admit(packet, datagram);
        if !is_authentic {
            return Err(Discard::Authentication);
        }
        self.pace.heard(packet.is_final);
        self.owes_final |= packet.is_poll;
        match (self.state, packet.state) {
            (BfdState::Init | BfdState::Up, BfdState::AdminDown) => {
                self.enter(BfdState::Down, Diagnostic::NEIGHBOR_SIGNALED_DOWN, now);
            }
            (BfdState::Up, BfdState::Down) => self.fail(Cause::Signaled(packet.diagnostic), now),
            (BfdState::Down, BfdState::Down) => self.enter(BfdState::Init, self.diagnostic, now),
            (BfdState::Down, BfdState::Init) | (BfdState::Init, BfdState::Init | BfdState::Up) => {
                self.enter(BfdState::Up, Diagnostic::NONE, now);
            }
            _ => {}
        }
        (self.remote, self.last_heard) = (Some(*packet), now);
        self.sequence_expires = now + 2 * self.detection_time().unwrap_or_default();
        self.steer_pace();
        Ok(())
    }

    /// Call it only after the packets that have arrived.
    pub fn tick(&mut self, now: Instant) {
        let Some(silence) = self.detection_time().filter(|time| self.last_heard + *time <= now) else { return };
        match self.state {
            BfdState::Up => self.fail(Cause::Silence(silence), now),
            BfdState::Init => self.enter(BfdState::Down, Diagnostic::DETECTION_TIME_EXPIRED, now),
            BfdState::Down | BfdState::AdminDown => {}
        }
        self.remote = None;
    }

    /// We were not running for this long, which says nothing about the peer.
    pub fn excuse(&mut self, absence: Duration, now: Instant) {
        self.last_heard = now.min(self.last_heard + absence);
    }

    pub fn poll_packet(&mut self, now: Instant) -> Option<Vec<u8>> {
        if self.owes_final {
            self.owes_final = false;
            return Some(self.packet(true));
        }
        let is_due = self.owes_packet || self.next_packet().is_some_and(|due| due <= now);
        if !is_due || self.has_ended() {
            return None;
        }
        // Section 6.8.7.
        self.jitter = self.random.u32(75..=if self.multiplier == 1 { 90 } else { 100 });
        (self.last_sent, self.owes_packet) = (now, false);
        self.farewells_left -= u8::from(self.state == BfdState::AdminDown);
        Some(self.packet(false))
    }

    /// All that is left of its AdminDown packets, for a caller that cannot wait.
    pub fn last_words(&mut self, now: Instant) -> Vec<Vec<u8>> {
        self.shut_down(now);
        (0..std::mem::take(&mut self.farewells_left)).map(|_| self.packet(false)).collect()
    }

    pub fn next_deadline(&self) -> Option<Instant> {
        let expiry = self.detection_time().map(|time| self.last_heard + time);
        expiry.into_iter().chain(self.next_packet()).min()
    }

    pub fn report(&self) -> Report {
        let remote_state = self.remote.map_or(BfdState::Down, |packet| packet.state);
        Report { state: self.state, remote_state, failure: self.failure }
    }

    /// Its failure has been reported.
    pub fn forget_failure(&mut self) {
        self.failure = None;
    }

    pub fn state(&self) -> BfdState {
        self.state
    }

    pub fn since(&self) -> Instant {
        self.since
    }

    pub fn discriminator(&self) -> u32 {
        self.discriminator
    }

    pub fn diagnostic(&self) -> Diagnostic {
        self.diagnostic
    }

    pub fn key(&self) -> Option<&BfdKey> {
        self.authenticator.key.as_ref()
    }

    /// The peer's last packet, unless it has fallen silent.
    pub fn remote(&self) -> Option<&Packet> {
        self.remote.as_ref()
    }

    /// Section 6.8.4.
    pub fn detection_time(&self) -> Option<Duration> {
        self.remote.map(|remote| remote.desired_tx.max(self.pace.effective.rx) * remote.multiplier.into())
    }

    pub fn transmit_interval(&self) -> Duration {
        self.pace.effective.tx.max(self.remote.map_or(Duration::ZERO, |remote| remote.required_rx))
    }

    /// Whether the peer has yet to confirm the intervals that we want.
    pub fn is_changing_pace(&self) -> bool {
        self.state == BfdState::Up && self.pace.effective != self.wanted()
    }

    fn next_packet(&self) -> Option<Instant> {
        let wants_none = self.remote.is_some_and(|remote| {
            let is_on_demand = remote.demand && (self.state, remote.state) == (BfdState::Up, BfdState::Up);
            remote.required_rx.is_zero() || is_on_demand && self.pace.poll != Poll::Running
        });
        let interval = match self.state {
            BfdState::AdminDown if self.has_ended() => return None,
            // Its end must not wait on what the peer asks for.
            BfdState::AdminDown => self.transmit_interval().min(SLOW),
            _ if wants_none => return None,
            _ => self.transmit_interval(),
        };
        Some(self.last_sent + interval * self.jitter / 100)
    }

    fn wanted(&self) -> Intervals {
        let is_fast = self.state == BfdState::Up && !self.is_slowed;
        Intervals { tx: if is_fast { self.interval } else { self.interval.max(SLOW) }, rx: self.interval }
    }

    fn steer_pace(&mut self) {
        let wanted = self.wanted();
        match self.state {
            BfdState::Up => self.owes_packet |= self.pace.aim_at(wanted),
            BfdState::Down | BfdState::Init => self.pace = Pace::new(wanted),
            BfdState::AdminDown => (self.pace.advertised, self.pace.poll) = (wanted, Poll::None),
        }
    }

    fn fail(&mut self, cause: Cause, now: Instant) {
        let is_independent = self.remote.is_some_and(|remote| remote.is_independent);
        self.failure = Some(Failure { cause, is_independent, last_up: self.last_heard });
        let diagnostic = match cause {
            Cause::Silence(_) => Diagnostic::DETECTION_TIME_EXPIRED,
            Cause::Signaled(_) => Diagnostic::NEIGHBOR_SIGNALED_DOWN,
        };
        self.enter(BfdState::Down, diagnostic, now);
    }

    fn enter(&mut self, state: BfdState, diagnostic: Diagnostic, now: Instant) {
        if state == BfdState::Up || self.state == BfdState::Up {
            self.since = now;
        }
        (self.state, self.diagnostic, self.owes_packet) = (state, diagnostic, true);
        self.steer_pace();
    }

    fn packet(&mut self, is_final: bool) -> Vec<u8> {
        self.authenticator.sign(Packet {
            diagnostic: self.diagnostic,
            state: self.state,
            is_poll: !is_final && self.pace.poll == Poll::Running,
            is_final,
            multiplier: self.multiplier,
            my_discriminator: self.discriminator,
            your_discriminator: self.remote.map_or(0, |remote| remote.my_discriminator),
            desired_tx: self.pace.advertised.tx,
            required_rx: self.pace.advertised.rx,
            // The C bit stays clear, as BFD ends with this process.
            ..Packet::default()
        })
    }
}
