//! The PEs' connections, served in turns by one thread. Each is known by the number of its slot.
//!
//! A paced link reads what its token bucket allows. If that leaves input in its socket, it is throttled: it goes on
//! writing, and reads again in the next round, which all throttled links share. The thread sleeps between rounds.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::num::NonZeroUsize;
use std::time::{Duration, Instant};

use bytes::Bytes;
use mio::net::TcpStream;
use mio::{Events, Poll, Registry, Token};

use super::pace::{Pace, TokenBucket};
use crate::lab::link::{self, Incoming, Link, LinkError, ReadBuffer};
use crate::wire::Open;

const TICK: Duration = Duration::from_millis(100);
/// How often throttled links read.
const ROUND: Duration = Duration::from_millis(10);

#[derive(Default)]
struct Slot {
    link: Option<Link>,
    /// It is in the fleet's list of those with work to do.
    listed: bool,
    stalled: bool,
    bucket: Option<TokenBucket>,
    /// It is in the fleet's list of those that wait for the next round.
    throttled: bool,
}

impl Slot {
    fn has_input(&self) -> bool {
        !self.stalled && !self.throttled && self.link.as_ref().is_some_and(Link::can_read)
    }

    /// Reads once, and throttles the link if its pace left input unread. The result is the number of octets.
    #[inline]
    fn read(
        &mut self,
        buffer: &mut ReadBuffer,
        now: Instant,
        mut receive: impl FnMut(Incoming<'_>),
    ) -> Result<usize, LinkError> {
        let Some(link) = &mut self.link else { return Ok(0) };
        let allowance = self.bucket.as_mut().map_or(usize::MAX, |bucket| bucket.refill(now));
        let count = match NonZeroUsize::new(allowance) {
            Some(limit) => link.read_at_most(limit, buffer, now, |_, incoming| receive(incoming))?,
            None => 0,
        };
        if let Some(bucket) = &mut self.bucket {
            bucket.spend(count);
            self.throttled = count == allowance;
        }
        Ok(count)
    }
}

pub struct Fleet {
    poll: Poll,
    events: Events,
    slots: Vec<Slot>,
    busy: Vec<usize>,
    throttled: Vec<usize>,
    next_round: Instant,
    buffer: ReadBuffer,
    next_tick: Instant,
    /// When a message other than a keepalive last arrived, or input last waited for a link's pace.
    pub last_input: Instant,
    /// The links that have died, for the owner to take.
    pub lost: Vec<(usize, LinkError)>,
    /// The octets after which a turn reads no further link.
    pub read_budget: usize,
    /// The octets of `SO_RCVBUF` for links that connect from now on. `None` leaves the size to the kernel.
    pub receive_buffer: Option<usize>,
}

impl Fleet {
    pub fn new(size: usize) -> io::Result<Self> {
        rlimit::increase_nofile_limit(u64::MAX)?;
        Ok(Self {
            poll: Poll::new()?,
            events: Events::with_capacity(size + 1),
            slots: (0..size).map(|_| Slot::default()).collect(),
            busy: Vec::new(),
            throttled: Vec::new(),
            next_round: Instant::now(),
            buffer: ReadBuffer::default(),
            next_tick: Instant::now(),
            last_input: Instant::now(),
            lost: Vec::new(),
            read_budget: usize::MAX,
            receive_buffer: None,
        })
    }

    /// Holds each link to a pace.
    pub fn set_pace(&mut self, pace: Pace) {
        let bucket = TokenBucket::new(pace, Instant::now());
        for slot in &mut self.slots {
            slot.bucket = Some(bucket);
        }
    }

    /// Whether some link has input that its pace has kept it from reading.
    pub fn is_throttled(&self) -> bool {
        !self.throttled.is_empty()
    }

    /// For one more source of events, under a token beyond the slots'. It only ends the wait of a turn.
    pub fn registry(&self) -> &Registry {
        self.poll.registry()
    }

    pub fn connect(&mut self, index: usize, source: IpAddr, reflector: SocketAddr, open: Open) -> io::Result<()> {
        self.adopt(index, link::dial(reflector, Some(source), self.receive_buffer)?, open)
    }

    pub fn adopt(&mut self, index: usize, stream: TcpStream, open: Open) -> io::Result<()> {
        self.slots[index].link = Some(Link::over(stream, open, self.registry(), Token(index))?);
        Ok(())
    }

    pub fn link(&self, index: usize) -> Option<&Link> {
        self.slots[index].link.as_ref()
    }

    pub fn take(&mut self, index: usize) -> Option<Link> {
        self.slots[index].stalled = false;
        self.slots[index].link.take()
    }

    pub fn send(&mut self, index: usize, messages: impl Into<Bytes>) {
        if let Some(link) = &mut self.slots[index].link {
            link.send(messages);
            self.list(index);
        }
    }

    /// A stalled link reads nothing, but goes on writing.
    pub fn set_stalled(&mut self, index: usize, stalled: bool) {
        self.slots[index].stalled = stalled;
        self.list(index);
    }

    /// The octets that wait to be written, over all links.
    pub fn queued(&self) -> usize {
        self.slots.iter().filter_map(|slot| slot.link.as_ref()).map(Link::queued).sum()
    }

    fn list(&mut self, index: usize) {
        if !std::mem::replace(&mut self.slots[index].listed, true) {
            self.busy.push(index);
        }
    }

    /// Waits up to `patience` for work, and gives each link that has some one write and one read. The result says
    /// whether the timers ran too, which they do ten times a second.
    #[inline]
    pub fn turn(&mut self, patience: Duration, mut receive: impl FnMut(usize, &[u8])) -> io::Result<bool> {
        let wait = patience.min(self.time_to_next_work());
        match self.poll.poll(&mut self.events, Some(wait)) {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => return Ok(false),
            other => other?,
        }
        for event in &self.events {
            let Some(Slot { link: Some(link), listed, .. }) = self.slots.get_mut(event.token().0) else { continue };
            link.ready(event);
            if !std::mem::replace(listed, true) {
                self.busy.push(event.token().0);
            }
        }
        let now = Instant::now();
        if now >= self.next_round {
            self.start_round(now);
        }
        let (mut heard, mut budget) = (false, self.read_budget);
        self.busy.retain(|&index| {
            let slot = &mut self.slots[index];
            slot.listed = false;
            let Some(link) = &mut slot.link else { return false };
            let mut outcome = link.write(now);
            // After a failed write, what is left to read may say why.
            if slot.has_input() && budget > 0 {
                let read = slot.read(&mut self.buffer, now, |incoming| {
                    heard = true;
                    if let Incoming::Update(body) = incoming {
                        receive(index, body);
                    }
                });
                if slot.throttled {
                    self.throttled.push(index);
                }
                match read {
                    Ok(count) => budget = budget.saturating_sub(count),
                    Err(error) if outcome.is_ok() || matches!(error, LinkError::Notified(_)) => outcome = Err(error),
                    Err(_) => {}
                }
            }
            match outcome {
                Ok(()) => slot.listed = slot.has_input() || slot.link.as_ref().is_some_and(Link::can_write),
                Err(error) => {
                    slot.link = None;
                    self.lost.push((index, error));
                }
            }
            slot.listed
        });
        if heard || self.is_throttled() {
            self.last_input = now;
        }
        let due = now >= self.next_tick;
        if due {
            self.tick(now);
        }
        Ok(due)
    }

    fn time_to_next_work(&self) -> Duration {
        if !self.busy.is_empty() {
            Duration::ZERO
        } else if self.is_throttled() {
            self.next_round.saturating_duration_since(Instant::now())
        } else {
            TICK
        }
    }

    fn start_round(&mut self, now: Instant) {
        self.next_round = now + ROUND;
        for index in std::mem::take(&mut self.throttled) {
            self.slots[index].throttled = false;
            self.list(index);
        }
    }

    fn tick(&mut self, now: Instant) {
        self.next_tick = now + TICK;
        for (index, slot) in self.slots.iter_mut().enumerate() {
            if let Some(Err(error)) = slot.link.as_mut().map(|link| link.tick(now)) {
                slot.link = None;
                self.lost.push((index, error));
            }
        }
    }
}
