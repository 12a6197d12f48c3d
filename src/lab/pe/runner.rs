//! A router on a thread of its own, with a connection to each reflector.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use mio::{Events, Poll, Token, Waker};

use super::config::{PeConfig, Speaker};
use super::peer::Terms;
use super::router::Router;
use crate::lab::link::{Agreed, Incoming, Link, LinkError, ReadBuffer};
use crate::wire::{Cease, Notification, OpenError, OrfTypeSet, PerFamily};

const WAKER: Token = Token(usize::MAX);
const TICK: Duration = Duration::from_millis(250);

/// A running PE. Dropping it closes its sessions with a Cease.
pub struct Pe {
    shared: Arc<PeHandle>,
    thread: Option<JoinHandle<()>>,
}

/// The way to a running PE's router, from any thread.
pub struct PeHandle {
    router: Mutex<Router>,
    waker: Waker,
    stopping: AtomicBool,
}

impl PeHandle {
    /// The sessions stand still meanwhile, so `look` must not wait for anything.
    pub fn inspect<T>(&self, look: impl FnOnce(&Router) -> T) -> T {
        look(&self.router())
    }

    /// Changes the router, and has the reflectors told.
    pub fn command<T>(&self, change: impl FnOnce(&mut Router) -> T) -> T {
        let outcome = change(&mut self.router());
        self.wake();
        outcome
    }

    fn router(&self) -> MutexGuard<'_, Router> {
        self.router.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn wake(&self) {
        // At worst the next tick does the work.
        let _ = self.waker.wake();
    }
}

impl Pe {
    pub fn start(config: PeConfig) -> io::Result<Self> {
        let (poll, speaker, now) = (Poll::new()?, config.speaker.clone(), Instant::now());
        let waker = Waker::new(poll.registry(), WAKER)?;
        let shared = Arc::new(PeHandle { router: Router::new(config).into(), waker, stopping: false.into() });
        let slots = speaker.reflectors.iter().map(|_| Slot::Waiting(now)).collect();
        let runner = Runner { shared: shared.clone(), speaker, poll, slots, buffer: ReadBuffer::default() };
        let thread = thread::Builder::new().name("pe".to_owned()).spawn(move || runner.run())?;
        Ok(Self { shared, thread: Some(thread) })
    }

    pub fn handle(&self) -> &Arc<PeHandle> {
        &self.shared
    }
}

impl Drop for Pe {
    fn drop(&mut self) {
        self.shared.stopping.store(true, Ordering::Relaxed);
        self.shared.wake();
        // A panic on that thread has been reported already.
        let _ = self.thread.take().map(JoinHandle::join);
    }
}

enum Slot {
    /// Until the next attempt.
    Waiting(Instant),
    Linked(Box<Link>),
}

struct Runner {
    shared: Arc<PeHandle>,
    speaker: Speaker,
    poll: Poll,
    /// One for each reflector; its position is its token.
    slots: Vec<Slot>,
    buffer: ReadBuffer,
}

impl Runner {
    fn run(mut self) {
        let mut events = Events::with_capacity(64);
        while !self.shared.stopping.load(Ordering::Relaxed) {
            let now = Instant::now();
            let timeout = self.slots.iter().fold(TICK, |timeout, slot| match slot {
                Slot::Waiting(until) => timeout.min(until.saturating_duration_since(now)),
                Slot::Linked(link) if link.can_read() || link.can_write() => Duration::ZERO,
                Slot::Linked(_) => timeout,
            });
            if let Err(error) = self.poll.poll(&mut events, Some(timeout)) {
                assert_eq!(error.kind(), io::ErrorKind::Interrupted, "epoll fails only for a signal");
            }
            for event in &events {
                if let Some(Slot::Linked(link)) = self.slots.get_mut(event.token().0) {
                    link.ready(event);
                }
            }
            // What one reflector sends may have to be told to all, so all are read before any is written.
            self.for_each_slot(Self::read);
            self.for_each_slot(Self::write);
        }
        for slot in self.slots {
            if let Slot::Linked(link) = slot {
                link.close(Notification::cease(Cease::AdminShutdown));
            }
        }
    }

    fn for_each_slot(&mut self, step: fn(&mut Self, usize, Instant) -> Result<(), LinkError>) {
        for index in 0..self.slots.len() {
            let now = Instant::now();
            if let Err(error) = step(self, index, now) {
                self.slots[index] = Slot::Waiting(now + self.speaker.connect_retry);
                self.shared.router().lost(index, error.to_string());
            }
        }
    }

    fn read(&mut self, index: usize, now: Instant) -> Result<(), LinkError> {
        let link = match &mut self.slots[index] {
            Slot::Linked(link) if link.can_read() => link,
            _ => return Ok(()),
        };
        let (mut router, mut verdict) = (self.shared.router(), Ok(()));
        link.read(&mut self.buffer, now, |agreed, incoming| {
            verdict = verdict.clone().and_then(|()| match incoming {
                Incoming::Established if agreed.context.external => Err(Notification::open(OpenError::BadPeerAs)),
                Incoming::Established => {
                    router.established(index, terms(agreed, &self.speaker), now);
                    Ok(())
                }
                Incoming::Update(body) => router.update(index, body),
                Incoming::RouteRefresh(body) => router.refresh(index, body),
            });
        })?;
        verdict.map_err(|notification| {
            if let Slot::Linked(link) = std::mem::replace(&mut self.slots[index], Slot::Waiting(now)) {
                link.close(notification.clone());
            }
            LinkError::Refused(notification)
        })
    }

    fn write(&mut self, index: usize, now: Instant) -> Result<(), LinkError> {
        match &mut self.slots[index] {
            Slot::Waiting(until) if now < *until => {}
            Slot::Waiting(_) => {
                let (reflector, registry) = (self.speaker.reflectors[index], self.poll.registry());
                let link = Link::connect(
                    reflector.address,
                    reflector.local_address,
                    self.speaker.open(),
                    registry,
                    Token(index),
                )?;
                self.slots[index] = Slot::Linked(Box::new(link));
            }
            Slot::Linked(link) => {
                link.write(now)?;
                if link.queued() == 0 {
                    link.send(self.shared.router().output(index, now));
                }
                link.tick(now)?;
            }
        }
        Ok(())
    }
}

fn terms(agreed: &Agreed, speaker: &Speaker) -> Terms {
    let (ours, theirs) = (speaker.open().capabilities, &agreed.reflector.capabilities);
    let in_session = |types: &dyn Fn(_) -> OrfTypeSet| {
        PerFamily::from_fn(|family| if agreed.has(family) { types(family) } else { OrfTypeSet::default() })
    };
    Terms {
        context: agreed.context,
        route_refresh: theirs.route_refresh,
        orf_send: in_session(&|family| agreed.orf_send(family)),
        orf_receive: in_session(&|family| ours.orf_receive[family] & theirs.orf_send[family]),
    }
}
