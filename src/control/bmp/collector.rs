//! The thread of one collector: its connections, and the pace at which each is fed.

use std::io::{self, ErrorKind, Write};
use std::mem::MaybeUninit;
use std::net::TcpStream;
use std::sync::Arc;
use std::time::{Duration, Instant};

use arc_swap::ArcSwap;
use crossbeam::channel::{Receiver, RecvTimeoutError, TryRecvError};
use socket2::{SockRef, TcpKeepalive};
use tracing::{debug, info, warn};

use super::reporter::Reporter;
use crate::config::BmpCollector;
use crate::engine::{Handle, Monitor, MonitorError, Stopped};
use crate::wire::bmp::Termination;

const CONNECT_TIME: Duration = Duration::from_secs(10);
/// The longest that any wait goes without a look at the monitor, the socket and the order to stop.
const PATIENCE: Duration = Duration::from_millis(200);
const KEEPALIVE: TcpKeepalive = TcpKeepalive::new().with_time(Duration::from_secs(60));
/// Messages are gathered up to this size, while more news is waiting.
const WRITE_SIZE: usize = 64 << 10;

/// Why a connection ends.
#[derive(Debug, thiserror::Error)]
enum End {
    #[error("{0}")]
    Io(#[from] io::Error),
    #[error("it closed the connection")]
    Closed,
    #[error(transparent)]
    Monitor(#[from] MonitorError),
    #[error("we closed the connection")]
    Told(Termination),
}

impl From<Stopped> for End {
    fn from(stopped: Stopped) -> Self {
        Self::Monitor(stopped.into())
    }
}

impl End {
    /// `None` if no one is left to hear it.
    fn termination(&self) -> Option<Termination> {
        match self {
            Self::Io(_) | Self::Closed => None,
            Self::Monitor(MonitorError::Overflow) => Some(Termination::OutOfResources),
            Self::Monitor(MonitorError::Stopped(_)) => Some(Termination::AdministrativelyClosed),
            Self::Told(reason) => Some(*reason),
        }
    }
}

pub(super) struct Collector {
    pub engine: Handle,
    pub settings: Arc<ArcSwap<BmpCollector>>,
    pub stopped: Receiver<Termination>,
}

impl Collector {
    pub fn run(self) {
        let (collector, mut last_failure) = (self.settings.load().address, None);
        loop {
            match TcpStream::connect_timeout(&collector, CONNECT_TIME) {
                Err(cause) if last_failure.replace(cause.kind()) == Some(cause.kind()) => {
                    debug!(%collector, %cause, "no connection to the BMP collector");
                }
                Err(cause) => warn!(%collector, %cause, "no connection to the BMP collector"),
                Ok(stream) => {
                    last_failure = None;
                    info!(%collector, "connected to the BMP collector");
                    match self.serve(stream) {
                        End::Told(_) | End::Monitor(MonitorError::Stopped(_)) => return,
                        cause => warn!(%collector, %cause, "lost the BMP collector, which will get a fresh dump"),
                    }
                }
            }
            if !self.waits_to_retry() {
                return;
            }
        }
    }

    /// Says whether to try again. A reload may shorten the wait.
    fn waits_to_retry(&self) -> bool {
        let start = Instant::now();
        while let Some(left) = self.settings.load().retry.checked_sub(start.elapsed()) {
            if self.stopped.recv_timeout(left.min(Duration::from_secs(1))) != Err(RecvTimeoutError::Timeout) {
                return false;
            }
        }
        true
    }

    fn serve(&self, mut stream: TcpStream) -> End {
        let mut reporter = Reporter::new(self.engine.config().router_id);
        let Err(end) = self.feed(&mut stream, &mut reporter);
        if let Some(reason) = end.termination() {
            // After what is still unwritten, if the socket takes it all without more ado.
            reporter.out.termination(reason);
            let _ = stream.write(&reporter.out.messages);
        }
        end
    }

    fn feed(&self, stream: &mut TcpStream, reporter: &mut Reporter) -> Result<std::convert::Infallible, End> {
        stream.set_nodelay(true)?;
        stream.set_write_timeout(Some(PATIENCE))?;
        SockRef::from(&*stream).set_tcp_keepalive(&KEEPALIVE)?;
        let (mut monitor, mut last_statistics) = (Monitor::open(&self.engine)?, Instant::now());
        loop {
            let (interval, start) = (self.settings.load().statistics_interval, Instant::now());
            let mut patience = interval.saturating_sub(last_statistics.elapsed()).min(PATIENCE);
            while reporter.out.messages.len() < WRITE_SIZE
                && start.elapsed() < PATIENCE
                && let Some(news) = monitor.next(std::mem::take(&mut patience))?
            {
                reporter.hear(news);
            }
            let has_statistics = last_statistics.elapsed() >= interval;
            if has_statistics {
                reporter.report_statistics(&self.engine)?;
            }
            self.write(stream, &mut reporter.out.messages, &monitor)?;
            // From the end of the writing, so that reports alone never keep a slow collector busy.
            last_statistics = if has_statistics { Instant::now() } else { last_statistics };
            discard_input(stream)?;
        }
    }

    /// On an error, what is unwritten stays in `messages`.
    fn write(&self, stream: &mut TcpStream, messages: &mut Vec<u8>, monitor: &Monitor) -> Result<(), End> {
        loop {
            monitor.check()?;
            match self.stopped.try_recv() {
                Err(TryRecvError::Empty) => {}
                told => return Err(End::Told(told.unwrap_or(Termination::AdministrativelyClosed))),
            }
            if messages.is_empty() {
                messages.shrink_to(4 * WRITE_SIZE);
                return Ok(());
            }
            match stream.write(messages) {
                Ok(count) => drop(messages.drain(..count)),
                Err(error) if is_passing(&error) => {}
                Err(error) => return Err(error.into()),
            }
        }
    }
}

/// A collector has nothing to say (section 3.2), but only reading shows that it has gone.
fn discard_input(stream: &TcpStream) -> Result<(), End> {
    match SockRef::from(stream).recv_with_flags(&mut [MaybeUninit::uninit(); 4096], libc::MSG_DONTWAIT) {
        Ok(0) => Err(End::Closed),
        Err(error) if !is_passing(&error) => Err(error.into()),
        _ => Ok(()),
    }
}

fn is_passing(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted)
}
