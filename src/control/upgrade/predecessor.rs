//! The running program's side.

use std::ffi::{CStr, OsStr};
use std::io::{self, ErrorKind};
use std::os::fd::{AsRawFd, OwnedFd};
use std::os::unix::ffi::OsStrExt;
use std::os::unix::net::UnixStream;
use std::path::{self, Path, PathBuf};
use std::process::{Child, Command};
use std::thread;
use std::time::{Duration, Instant};

use tracing::warn;

use super::channel::Channel;
use super::{Lineage, SUCCESSOR_FLAG, UpgradeError};
use crate::control::daemon::Daemon;
use crate::control::logging;
use crate::engine::{HandOverError, Running};
use crate::state::{Done, Record, SavedSocket, Setup, VERSION};

/// The longest that nobody writes to the neighbours. With a hold time of 3 s, that leaves a second to spare.
const SILENT_TIME: Duration = Duration::from_secs(1);
/// For a process that has closed the channel or was killed.
const EXIT_TIME: Duration = Duration::from_secs(1);

/// A program that has taken over.
pub struct Successor {
    pub pid: u32,
    pub release: String,
    /// For how long no route has changed.
    pub paused: Duration,
    channel: Channel,
}

impl Successor {
    /// Waits until it has applied its configuration file.
    pub fn outcome(&mut self, patience: Duration) -> Done {
        let answer =
            self.channel.set_patience(patience).map_err(HandOverError::from).and_then(|()| self.channel.receive());
        match answer {
            Ok((Record::Done(done), _)) => done,
            _ => {
                Done { refusal: Some("it has not said what came of it: look at its log".to_owned()), ..Done::default() }
            }
        }
    }
}

/// The path that was executed. Unlike `/proc/self/exe` it keeps a symbolic link, which a release may point elsewhere.
pub(super) fn own_path() -> PathBuf {
    // SAFETY: it takes no pointer.
    let name = unsafe { libc::getauxval(libc::AT_EXECFN) } as *const libc::c_char;
    if name.is_null() {
        return std::env::current_exe().unwrap_or_default();
    }
    // SAFETY: the kernel has put a string with its zero there, for the life of the process.
    let name = Path::new(OsStr::from_bytes(unsafe { CStr::from_ptr(name) }.to_bytes()));
    path::absolute(name).unwrap_or_else(|_| name.to_owned())
}

/// On success the daemon is frozen for good. On an error it runs as before. No command changes it meanwhile.
pub fn hand_over(
    daemon: &Daemon,
    lineage: &Lineage,
    (binary, config_file): (&Path, &Path),
    patience: Duration,
) -> Result<Successor, UpgradeError> {
    let (ours, theirs) = UnixStream::pair()?;
    let child = Command::new(binary)
        .args(["run".as_ref(), "--config".as_ref(), config_file.as_os_str()])
        .arg(format!("--{SUCCESSOR_FLAG}"))
        .env_remove("WATCHDOG_PID")
        .stdin(OwnedFd::from(theirs))
        .spawn()
        .map_err(|cause| UpgradeError::Start { binary: binary.to_owned(), cause })?;
    let engine = Running::new(daemon.handle(), patience);
    let mut attempt = Attempt { child, channel: Channel::new(ours), engine, patience };
    let release = match attempt.prepare(daemon, lineage) {
        Ok(release) => release,
        Err(error) => return Err(attempt.give_up(error)),
    };
    let began = Instant::now();
    if let Err(error) = attempt.transfer() {
        if let Err(cause) = attempt.engine.resume() {
            warn!(%cause, "cannot resume");
        }
        return Err(attempt.give_up(error));
    }
    Ok(Successor { pid: attempt.child.id(), release, paused: began.elapsed(), channel: attempt.channel })
}

struct Attempt {
    child: Child,
    channel: Channel,
    engine: Running,
    /// That of the present step.
    patience: Duration,
}

impl Attempt {
    /// All that the new program can do while routes still flow. Gives its release.
    fn prepare(&mut self, daemon: &Daemon, lineage: &Lineage) -> Result<String, UpgradeError> {
        self.channel.set_patience(self.patience)?;
        let hello = match self.answer()? {
            Record::Hello(hello) if hello.pid != self.child.id() => return Err(UpgradeError::Stranger),
            Record::Hello(hello) if hello.reads < VERSION => return Err(UpgradeError::TooOld(hello.reads)),
            Record::Hello(hello) => hello,
            _ => return Err(UpgradeError::Stranger),
        };
        let listeners = self.engine.listeners()?;
        let all = listeners.iter().chain(daemon.listeners()).map(|(saved, socket)| (*saved, socket.as_raw_fd()));
        let keeper = lineage.keeper.as_ref().map(|keeper| (SavedSocket::Keeper, keeper.as_raw_fd()));
        let (sockets, descriptors): (Vec<_>, Vec<_>) = all.chain(keeper).unzip();
        let setup = Setup {
            version: VERSION,
            files: daemon.controls().files().into_texts(),
            installed: lineage.installed.clone().into(),
            log_level: logging::level(),
            uptime: lineage.age.started.elapsed(),
            upgrades: lineage.age.upgrades,
            sockets,
        };
        self.channel.send(&Record::Setup(Box::new(setup)), &descriptors)?;
        self.await_ready()?;
        Ok(hello.release)
    }

    fn transfer(&mut self) -> Result<(), UpgradeError> {
        self.engine.pause()?;
        self.engine.save(|record, descriptors| self.channel.send(&record, descriptors))?;
        self.await_ready()?;
        self.patience = SILENT_TIME;
        self.channel.set_patience(SILENT_TIME)?;
        let progress = self.engine.freeze()?;
        self.channel.send(&Record::Progress(progress), &[])?;
        let answer = self.answer().or_else(|error| {
            self.channel.stop_listening()?;
            self.answer().map_err(|_| error)
        });
        match answer? {
            Record::TakenOver => Ok(()),
            _ => Err(UpgradeError::Stranger),
        }
    }

    fn await_ready(&mut self) -> Result<(), UpgradeError> {
        match self.answer()? {
            Record::Ready => Ok(()),
            _ => Err(UpgradeError::Stranger),
        }
    }

    fn answer(&mut self) -> Result<Record, UpgradeError> {
        match self.channel.receive() {
            Ok((Record::Refused(cause), _)) => Err(UpgradeError::Refused(cause)),
            Ok((record, _)) => Ok(record),
            Err(HandOverError::Unreadable(_)) => Err(UpgradeError::Stranger),
            Err(error) => Err(error.into()),
        }
    }

    /// Ends the new program. Where the error is only that the channel broke, it finds out why.
    fn give_up(mut self, error: UpgradeError) -> UpgradeError {
        let kind = match &error {
            UpgradeError::HandOver(HandOverError::Io(cause)) => cause.kind(),
            _ => ErrorKind::Other,
        };
        let error = match kind {
            ErrorKind::WouldBlock => UpgradeError::Silent(self.patience),
            ErrorKind::UnexpectedEof | ErrorKind::BrokenPipe | ErrorKind::ConnectionReset => match self.answer() {
                Err(refusal @ UpgradeError::Refused(_)) => refusal,
                _ => self.exit_status().ok().flatten().map_or(UpgradeError::Stranger, UpgradeError::Ended),
            },
            _ => error,
        };
        if let Err(cause) = self.child.kill().and_then(|()| self.exit_status()) {
            warn!(%cause, pid = self.child.id(), "cannot end the new program");
        }
        error
    }

    fn exit_status(&mut self) -> io::Result<Option<std::process::ExitStatus>> {
        let deadline = Instant::now() + EXIT_TIME;
        loop {
            match self.child.try_wait()? {
                None if Instant::now() < deadline => thread::sleep(Duration::from_millis(2)),
                status => return Ok(status),
            }
        }
    }
}
