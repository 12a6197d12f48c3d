//! The PEs' connections, served in turns by one thread.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::{Duration, Instant};

use bytes::Bytes;
use mio::net::TcpStream;
use mio::{Events, Poll, Registry, Token};

use crate::lab::link::{Incoming, Link, LinkError, ReadBuffer};
use crate::wire::{Asn, Open};

const TICK: Duration = Duration::from_millis(100);

/// Where the sessions run.
#[derive(Clone, Copy, Debug)]
pub struct Addresses {
    pub reflector: SocketAddr,
    /// The address of the first PE. The others count up from it.
    pub source: IpAddr,
    pub asn: Asn,
}

impl Addresses {
    pub const FIRST_SOURCE: IpAddr = IpAddr::V4(Ipv4Addr::new(127, 0, 1, 1));
    pub const ASN: Asn = Asn(65000);

    pub fn of(&self, pe: usize) -> IpAddr {
        match self.source {
            IpAddr::V4(first) => Ipv4Addr::from_bits(first.to_bits().wrapping_add(pe as u32)).into(),
            IpAddr::V6(first) => Ipv6Addr::from_bits(first.to_bits().wrapping_add(pe as u128)).into(),
        }
    }
}

#[derive(Default)]
struct Slot {
    link: Option<Link>,
    /// It is in the fleet's list of those with work to do.
    listed: bool,
    stalled: bool,
}

pub struct Fleet {
    poll: Poll,
    events: Events,
    slots: Vec<Slot>,
    busy: Vec<usize>,
    buffer: ReadBuffer,
    next_tick: Instant,
    /// When a message other than a keepalive last arrived.
    pub last_input: Instant,
    /// The links that have died, for the owner to take.
    pub lost: Vec<(usize, LinkError)>,
    /// The octets after which a turn reads no further link.
    pub read_budget: usize,
}

impl Fleet {
    pub fn new(size: usize) -> io::Result<Self> {
        rlimit::increase_nofile_limit(u64::MAX)?;
        Ok(Self {
            poll: Poll::new()?,
            events: Events::with_capacity(size + 1),
            slots: (0..size).map(|_| Slot::default()).collect(),
            busy: Vec::new(),
            buffer: ReadBuffer::default(),
            next_tick: Instant::now(),
            last_input: Instant::now(),
            lost: Vec::new(),
            read_budget: usize::MAX,
        })
    }

    /// For one more source of events, under a token beyond the PEs'. It only ends the wait of a turn.
    pub fn registry(&self) -> &Registry {
        self.poll.registry()
    }

    pub fn connect(&mut self, pe: usize, addresses: &Addresses, open: Open) -> io::Result<()> {
        let link = Link::connect(addresses.reflector, Some(addresses.of(pe)), open, self.registry(), Token(pe))?;
        self.slots[pe].link = Some(link);
        Ok(())
    }

    pub fn adopt(&mut self, pe: usize, stream: TcpStream, open: Open) -> io::Result<()> {
        self.slots[pe].link = Some(Link::over(stream, open, self.registry(), Token(pe))?);
        Ok(())
    }

    pub fn link(&self, pe: usize) -> Option<&Link> {
        self.slots[pe].link.as_ref()
    }

    pub fn take(&mut self, pe: usize) -> Option<Link> {
        self.slots[pe].stalled = false;
        self.slots[pe].link.take()
    }

    pub fn send(&mut self, pe: usize, messages: impl Into<Bytes>) {
        if let Some(link) = &mut self.slots[pe].link {
            link.send(messages);
            self.list(pe);
        }
    }

    /// A stalled PE reads nothing, but goes on writing.
    pub fn set_stalled(&mut self, pe: usize, stalled: bool) {
        self.slots[pe].stalled = stalled;
        self.list(pe);
    }

    /// The octets that wait to be written, over all links.
    pub fn queued(&self) -> usize {
        self.slots.iter().filter_map(|slot| slot.link.as_ref()).map(Link::queued).sum()
    }

    fn list(&mut self, pe: usize) {
        if !std::mem::replace(&mut self.slots[pe].listed, true) {
            self.busy.push(pe);
        }
    }

    /// Waits up to `patience` for work, and gives each link that has some one write and one read. The result says
    /// whether the timers ran too, which they do ten times a second.
    #[inline]
    pub fn turn(&mut self, patience: Duration, mut receive: impl FnMut(usize, &[u8])) -> io::Result<bool> {
        let wait = if self.busy.is_empty() { patience.min(TICK) } else { Duration::ZERO };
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
        let (mut heard, mut budget) = (false, self.read_budget);
        self.busy.retain(|&pe| {
            let slot = &mut self.slots[pe];
            slot.listed = false;
            let Some(link) = &mut slot.link else { return false };
            let mut outcome = link.write(now);
            // After a failed write, what is left to read may say why.
            if link.can_read() && !slot.stalled && budget > 0 {
                let read = link.read(&mut self.buffer, now, |_, incoming| {
                    heard = true;
                    if let Incoming::Update(body) = incoming {
                        receive(pe, body);
                    }
                });
                match read {
                    Ok(count) => budget = budget.saturating_sub(count),
                    Err(error) if outcome.is_ok() || matches!(error, LinkError::Notified(_)) => outcome = Err(error),
                    Err(_) => {}
                }
            }
            match outcome {
                Ok(()) => slot.listed = link.can_write() || link.can_read() && !slot.stalled,
                Err(error) => {
                    slot.link = None;
                    self.lost.push((pe, error));
                }
            }
            slot.listed
        });
        if heard {
            self.last_input = now;
        }
        let due = now >= self.next_tick;
        if due {
            self.tick(now);
        }
        Ok(due)
    }

    fn tick(&mut self, now: Instant) {
        self.next_tick = now + TICK;
        for (pe, slot) in self.slots.iter_mut().enumerate() {
            if let Some(Err(error)) = slot.link.as_mut().map(|link| link.tick(now)) {
                slot.link = None;
                self.lost.push((pe, error));
            }
        }
    }
}
