//! Thousands of PEs on one thread. They send keepalives and what they are told to, and keep a [`Tally`] each.

use std::io::{ErrorKind, Read, Write};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use mio::net::TcpStream;
use mio::{Events, Interest, Poll, Registry, Token};

use super::{Daemon, HEADER, KEEPALIVE, PATIENCE, Pe, Tally, message, wait_for};

const TICK: Duration = Duration::from_millis(100);
const BOTH_WAYS: Interest = Interest::READABLE.add(Interest::WRITABLE);

struct Member {
    stream: TcpStream,
    unsent: Vec<u8>,
    /// The start of a message.
    unread: Vec<u8>,
    stalled: bool,
    keepalive_interval: Duration,
    last_keepalive: Instant,
    last_heard: Option<Instant>,
    tally: Tally,
}

impl Member {
    fn connect(pe: &Pe, daemon: &Daemon) -> Self {
        let mut stream = pe.tcp(daemon.address(), PATIENCE).unwrap();
        stream.set_nodelay(true).unwrap();
        stream.write_all(&[pe.open.encode(), message(KEEPALIVE, &[])].concat()).unwrap();
        // Without waiting for an answer, a crowd would pass `max-handshakes`.
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream.peek(&mut [0]).expect("the reflector's OPEN");
        stream.set_nonblocking(true).unwrap();
        Self {
            stream: TcpStream::from_std(stream),
            unsent: Vec::new(),
            unread: Vec::new(),
            stalled: false,
            keepalive_interval: Duration::from_secs(pe.open.hold_time.into()) / 4,
            last_keepalive: Instant::now(),
            last_heard: None,
            tally: Tally::default(),
        }
    }

    fn send(&mut self, bytes: &[u8]) {
        self.unsent.extend_from_slice(bytes);
        self.flush();
    }

    fn flush(&mut self) {
        // A full socket brings an event later, and a broken one shows in `read`.
        while !self.unsent.is_empty()
            && let Ok(count) = self.stream.write(&self.unsent)
        {
            self.unsent.drain(..count);
        }
    }

    fn keep_alive(&mut self, now: Instant) {
        if now - self.last_keepalive >= self.keepalive_interval {
            self.last_keepalive = now;
            self.send(&message(KEEPALIVE, &[]));
        }
    }

    fn read(&mut self, chunk: &mut [u8]) {
        while !self.stalled && !self.tally.closed {
            match self.stream.read(chunk) {
                Err(error) if error.kind() == ErrorKind::WouldBlock => return,
                Ok(0) | Err(_) => self.tally.closed = true,
                Ok(count) => self.hear(&chunk[..count]),
            }
        }
    }

    fn hear(&mut self, bytes: &[u8]) {
        let now = Instant::now();
        if let Some(last) = self.last_heard.replace(now) {
            self.tally.longest_silence = self.tally.longest_silence.max(now - last);
        }
        self.unread.extend_from_slice(bytes);
        let mut rest = self.unread.as_slice();
        while let Some(&[high, low]) = rest.get(16..18)
            && let Some(message) = rest.split_off(..usize::from(u16::from_be_bytes([high, low])).max(HEADER))
        {
            self.tally.count(message);
        }
        self.unread = rest.to_vec();
    }
}

struct Shared {
    members: Vec<Mutex<Member>>,
    stops: AtomicBool,
}

impl Shared {
    fn serve(&self, mut poll: Poll) {
        let (mut events, mut chunk, mut last_tick) = (Events::with_capacity(256), vec![0; 1 << 18], Instant::now());
        while !self.stops.load(Ordering::Relaxed) {
            if let Err(error) = poll.poll(&mut events, Some(TICK)) {
                assert_eq!(error.kind(), ErrorKind::Interrupted);
            }
            for event in &events {
                let mut member = self.members[event.token().0].lock().unwrap();
                member.flush();
                member.read(&mut chunk);
            }
            if last_tick.elapsed() >= TICK {
                last_tick = Instant::now();
                for member in &self.members {
                    member.lock().unwrap().keep_alive(last_tick);
                }
            }
        }
    }
}

/// Its PEs are known by their index. Dropping it closes their connections without a NOTIFICATION.
pub struct Crowd {
    shared: Arc<Shared>,
    registry: Registry,
    thread: Option<JoinHandle<()>>,
}

impl Crowd {
    /// Returns when the reflector has accepted every OPEN. The PEs must have a hold time, and no add-path.
    #[track_caller]
    pub fn connect(daemon: &Daemon, pes: impl IntoIterator<Item = Pe>) -> Self {
        let poll = Poll::new().unwrap();
        let registry = poll.registry().try_clone().unwrap();
        let mut members = Vec::new();
        for (index, pe) in pes.into_iter().enumerate() {
            let mut member = Member::connect(&pe, daemon);
            registry.register(&mut member.stream, Token(index), BOTH_WAYS).unwrap();
            members.push(Mutex::new(member));
        }
        let shared = Arc::new(Shared { members, stops: AtomicBool::new(false) });
        let served = shared.clone();
        let crowd = Self { shared, registry, thread: Some(thread::spawn(move || served.serve(poll))) };
        crowd.wait_all("the answer to their OPEN", |tally| tally.keepalives > 0);
        crowd
    }

    /// Does not wait for the reflector to read it.
    pub fn send(&self, index: usize, bytes: &[u8]) {
        self.shared.members[index].lock().unwrap().send(bytes);
    }

    pub fn send_from_all(&self, bytes: &[u8]) {
        for member in &self.shared.members {
            member.lock().unwrap().send(bytes);
        }
    }

    /// All stop reading. Keepalives go on.
    pub fn stall(&self) {
        for member in &self.shared.members {
            member.lock().unwrap().stalled = true;
        }
    }

    pub fn resume(&self, index: usize) {
        let mut member = self.shared.members[index].lock().unwrap();
        member.stalled = false;
        // This brings a new event for what has been waiting.
        self.registry.reregister(&mut member.stream, Token(index), BOTH_WAYS).unwrap();
    }

    pub fn tallies(&self) -> Vec<Tally> {
        self.shared.members.iter().map(|member| member.lock().unwrap().tally).collect()
    }

    /// Fails at once if a connection ends before the condition holds for it.
    #[track_caller]
    pub fn wait_all(&self, what: &str, holds: impl Fn(&Tally) -> bool) {
        wait_for(|| {
            let behind: Vec<_> = self.tallies().into_iter().filter(|tally| !holds(tally)).collect();
            if let Some(tally) = behind.iter().find(|tally| tally.closed) {
                panic!("a PE was closed while it waited for {what}: {tally:?}");
            }
            match behind.first() {
                None => Ok(()),
                Some(tally) => Err(format!("{} PEs wait for {what}, such as {tally:?}", behind.len())),
            }
        });
    }
}

impl Drop for Crowd {
    fn drop(&mut self) {
        self.shared.stops.store(true, Ordering::Relaxed);
        if let Some(thread) = self.thread.take() {
            assert!(thread.join().is_ok() || thread::panicking(), "the reflector sent a malformed message");
        }
    }
}
