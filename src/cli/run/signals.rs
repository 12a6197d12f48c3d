//! The signals that the daemon answers. They are blocked in every thread and read from a descriptor, so one that
//! comes while the process becomes the keeper stays pending until that reads it.

use std::io;
use std::os::fd::AsFd;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use nix::sys::signal::{SigSet, Signal};
use nix::sys::signalfd::{SfdFlags, SignalFd};

use crate::control::daemon::Controls;
use crate::engine::Farewell;

#[derive(Clone)]
pub struct Signals(Arc<Shared>);

struct Shared {
    pending: SignalFd,
    /// Held from reading a signal until it has become a request.
    reading: Mutex<()>,
}

impl Signals {
    /// Comes before the first thread is started.
    pub fn block() -> io::Result<Self> {
        let answered: SigSet = [Signal::SIGHUP, Signal::SIGINT, Signal::SIGTERM, Signal::SIGUSR2].into_iter().collect();
        answered.thread_block()?;
        let pending = SignalFd::with_flags(&answered, SfdFlags::SFD_NONBLOCK | SfdFlags::SFD_CLOEXEC)?;
        Ok(Self(Arc::new(Shared { pending, reading: Mutex::new(()) })))
    }

    pub fn answer(&self, controls: &Controls) -> ! {
        loop {
            // An interrupted wait is followed by a read that finds nothing.
            let _ = poll(&mut [PollFd::new(self.0.pending.as_fd(), PollFlags::POLLIN)], PollTimeout::NONE);
            drop(self.request_pending(controls));
        }
    }

    /// Makes a request of each signal that has come. Later ones stay pending while the guard lives.
    pub fn request_pending(&self, controls: &Controls) -> MutexGuard<'_, ()> {
        let reading = self.0.reading.lock().unwrap_or_else(PoisonError::into_inner);
        while let Ok(Some(signal)) = self.0.pending.read_signal() {
            match Signal::try_from(signal.ssi_signo.cast_signed()) {
                Ok(Signal::SIGHUP) => controls.request_reload(),
                Ok(Signal::SIGUSR2) => controls.request_stop(Farewell::Silent),
                _ => controls.request_stop(Farewell::Cease),
            }
        }
        reading
    }
}
