//! The PEs' BFD sessions. They have a thread of their own, as on a line card, so no timer waits for the routes.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::ops::RangeInclusive;
use std::sync::mpsc::{self, Receiver, RecvTimeoutError, Sender};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use mio::net::UdpSocket;
use mio::{Events, Interest, Poll, Token};
use socket2::SockRef;

use super::addresses::Addresses;
use crate::bfd::{Cause, Session};
use crate::config::BfdSettings;
use crate::wire::bfd::{BfdState, MULTIHOP_PORT, Packet};

pub const MULTIPLIER: u8 = 3;
/// The sleep between two looks at the sockets and the timers.
const ROUND: Duration = Duration::from_millis(1);
/// A longer round means that the machine has not run us.
const STALL: Duration = Duration::from_millis(20);
/// RFC 5881, section 4.
const SOURCE_PORTS: RangeInclusive<u16> = 49152..=u16::MAX;
const TTL: u32 = 255;
const NICENESS: i32 = -10;

#[derive(Clone, Copy, Debug, Default)]
pub struct Census {
    /// The sessions that are up at both ends and have their final pace.
    pub up: usize,
    pub first_not_up: Option<usize>,
    /// How often a PE timed the reflector out.
    pub down_at_pes: usize,
    /// How often the reflector ended a session that was up.
    pub down_at_reflector: usize,
}

enum Order {
    Count(Sender<Census>),
    /// The answer is the time of the PE's last packet.
    Silence(usize, Sender<Instant>),
    Stop,
}

/// Dropping it says AdminDown for every PE.
pub struct BfdFleet {
    orders: Sender<Order>,
    thread: Option<JoinHandle<()>>,
}

impl BfdFleet {
    pub fn start(addresses: &Addresses, pes: usize, interval: Duration) -> io::Result<Self> {
        let settings = BfdSettings { interval, multiplier: MULTIPLIER, ..BfdSettings::DEFAULT };
        let reflector = SocketAddr::new(addresses.reflector.ip(), MULTIHOP_PORT);
        let mut runner = Runner { poll: Poll::new()?, speakers: Vec::new(), losses: Census::default() };
        for pe in 0..pes {
            let (address, session) =
                (addresses.of(pe), Session::new(&settings, pe as u32 + 1, fastrand::Rng::new(), Instant::now()));
            let mut speaker = Speaker::open(address, reflector, session)
                .map_err(|error| io::Error::new(error.kind(), format!("cannot run BFD on {address}: {error}")))?;
            runner.poll.registry().register(&mut speaker.inlet, Token(pe), Interest::READABLE)?;
            runner.speakers.push(speaker);
        }
        let (orders, inbox) = mpsc::channel();
        let thread = thread::Builder::new().name("pe-bfd".into()).spawn(move || runner.run(&inbox))?;
        Ok(Self { orders, thread: Some(thread) })
    }

    pub fn census(&self) -> Census {
        self.ask(Order::Count)
    }

    /// The PE sends nothing more, and keeps its sockets. The result is the time of its last packet.
    pub fn silence(&self, pe: usize) -> Instant {
        self.ask(|answer| Order::Silence(pe, answer))
    }

    fn ask<T>(&self, order: impl FnOnce(Sender<T>) -> Order) -> T {
        let (sender, answer) = mpsc::channel();
        self.orders.send(order(sender)).expect("the thread runs until it is told to stop");
        answer.recv().expect("the thread answers every order")
    }
}

impl Drop for BfdFleet {
    fn drop(&mut self) {
        // Both fail only after a panic of the thread, which has been printed.
        let _ = self.orders.send(Order::Stop);
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

struct Runner {
    poll: Poll,
    /// By PE.
    speakers: Vec<Speaker>,
    losses: Census,
}

impl Runner {
    fn run(mut self, orders: &Receiver<Order>) {
        // SAFETY: it takes no pointer. Without the privilege it fails, and the thread keeps its priority.
        unsafe { libc::setpriority(libc::PRIO_PROCESS, 0, NICENESS) };
        let (mut events, mut last_round) = (Events::with_capacity(self.speakers.len()), Instant::now());
        loop {
            let order = orders.recv_timeout(ROUND);
            let now = Instant::now();
            if now - last_round > STALL {
                for speaker in &mut self.speakers {
                    speaker.session.excuse(now - last_round, now);
                }
            }
            last_round = now;
            self.round(&mut events, now);
            // An answer fails only if the asker has gone.
            match order {
                Ok(Order::Count(answer)) => drop(answer.send(self.census())),
                Ok(Order::Silence(pe, answer)) => drop(answer.send(self.speakers[pe].silence())),
                Ok(Order::Stop) | Err(RecvTimeoutError::Disconnected) => break,
                Err(RecvTimeoutError::Timeout) => {}
            }
        }
        for speaker in self.speakers.iter_mut().filter(|speaker| !speaker.is_silent) {
            for datagram in speaker.session.last_words(Instant::now()) {
                speaker.send(&datagram);
            }
        }
    }

    /// All that arrived before `now` is taken first, so a timer is never judged on an unread packet.
    fn round(&mut self, events: &mut Events, now: Instant) {
        if self.poll.poll(events, Some(Duration::ZERO)).is_err() {
            return;
        }
        for event in events.iter() {
            self.speakers[event.token().0].receive(&mut self.losses);
        }
        for speaker in &mut self.speakers {
            if speaker.due.is_some_and(|due| due <= now) {
                speaker.act(now, &mut self.losses);
            }
        }
    }

    fn census(&self) -> Census {
        let up = self.speakers.iter().filter(|speaker| speaker.is_settled()).count();
        Census { up, first_not_up: self.speakers.iter().position(|speaker| !speaker.is_settled()), ..self.losses }
    }
}

/// One PE's session and sockets.
struct Speaker {
    session: Session,
    inlet: UdpSocket,
    outlet: UdpSocket,
    reflector: SocketAddr,
    due: Option<Instant>,
    last_sent: Instant,
    was_up: bool,
    is_silent: bool,
}

impl Speaker {
    fn open(address: IpAddr, reflector: SocketAddr, session: Session) -> io::Result<Self> {
        let (inlet, outlet) = (UdpSocket::bind(SocketAddr::new(address, MULTIHOP_PORT))?, open_outlet(address)?);
        match address {
            IpAddr::V4(_) => outlet.set_ttl(TTL)?,
            IpAddr::V6(_) => SockRef::from(&outlet).set_unicast_hops_v6(TTL)?,
        }
        let now = Instant::now();
        Ok(Self { session, inlet, outlet, reflector, due: Some(now), last_sent: now, was_up: false, is_silent: false })
    }

    fn is_settled(&self) -> bool {
        let report = self.session.report();
        (report.state, report.remote_state) == (BfdState::Up, BfdState::Up) && !self.session.is_changing_pace()
    }

    fn silence(&mut self) -> Instant {
        (self.is_silent, self.due) = (true, None);
        self.last_sent
    }

    fn receive(&mut self, losses: &mut Census) {
        let mut buffer = [0; u8::MAX as usize];
        while let Ok((length, sender)) = self.inlet.recv_from(&mut buffer) {
            let (datagram, now) = (&buffer[..length], Instant::now());
            let Some(packet) = Packet::decode(datagram) else { continue };
            if self.is_silent || sender.ip() != self.reflector.ip() {
                continue;
            }
            if self.session.received(&packet, datagram, now).is_ok() {
                self.act(now, losses);
            }
        }
    }

    fn act(&mut self, now: Instant, losses: &mut Census) {
        self.session.tick(now);
        let report = self.session.report();
        if self.was_up && report.state != BfdState::Up {
            match report.failure.map(|failure| failure.cause) {
                Some(Cause::Silence(_)) => losses.down_at_pes += 1,
                Some(Cause::Signaled(_)) | None => losses.down_at_reflector += 1,
            }
            self.session.forget_failure();
        }
        self.was_up = report.state == BfdState::Up;
        while let Some(datagram) = self.session.poll_packet(now) {
            self.send(&datagram);
        }
        self.due = self.session.next_deadline();
    }

    /// Adds the C bit, which a [`Session`] never sets. A packet that cannot be sent is lost, as on a network.
    fn send(&mut self, datagram: &[u8]) {
        let packet = Packet::decode(datagram).expect("a session's own packet is sound");
        let now = Instant::now();
        if self.outlet.send_to(&Packet { is_independent: true, ..packet }.encode(&[]), self.reflector).is_ok() {
            self.last_sent = now;
        }
    }
}

fn open_outlet(address: IpAddr) -> io::Result<UdpSocket> {
    for port in SOURCE_PORTS {
        match UdpSocket::bind(SocketAddr::new(address, port)) {
            Err(error) if error.kind() == io::ErrorKind::AddrInUse => {}
            bound => return bound,
        }
    }
    Err(io::ErrorKind::AddrInUse.into())
}
