//! The first process after an upgrade. Whoever started it still waits for it and signals it, so it stays: it passes
//! signals on to the process that has the sessions, and ends as that one does.
//!
//! Each further upgrade writes the new process id to its standard input, as a line. A keeper is never replaced, so
//! every later release keeps to that.

use std::io::{self, Read, Write};
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::net::UnixStream;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::Command;

use nix::sys::prctl;
use nix::sys::signal::{self, SigSet, Signal};
use nix::sys::wait::{WaitPidFlag, WaitStatus, waitpid};
use nix::unistd::Pid;

/// The hidden flag of `vpnrr run` that makes it a keeper.
pub const KEEPER_FLAG: &str = "keep";

fn awaited() -> SigSet {
    [Signal::SIGCHLD, Signal::SIGHUP, Signal::SIGINT, Signal::SIGTERM, Signal::SIGUSR2].into_iter().collect()
}

/// Comes before the first upgrade, so that later processes become our children when their parents end. Gives the
/// keeper's end of its socket, and the other.
pub fn prepare() -> io::Result<(UnixStream, UnixStream)> {
    prctl::set_child_subreaper(true)?;
    UnixStream::pair()
}

/// `keeper` is the end that the processes with the sessions have.
pub fn announce(mut keeper: &UnixStream, pid: u32) -> io::Result<()> {
    keeper.write_all(format!("{pid}\n").as_bytes())
}

/// Returns once the keeper has ended, which it does before us only if it is killed.
pub fn await_end(mut keeper: UnixStream) {
    // Nothing is ever written, so any outcome is the end.
    let _ = keeper.read_to_end(&mut Vec::new());
}

/// Makes this process the keeper, which gives back its memory and its sockets. It returns only if that fails.
pub fn replace_process(own_end: &UnixStream, config_file: &Path, successor: &Path) -> io::Error {
    let exec = |program: &Path| -> io::Result<io::Error> {
        awaited().thread_block()?;

        let mut command = Command::new(program);
        command.arg0(std::env::args_os().next().unwrap_or_default());
        command.args(["run".as_ref(), "--config".as_ref(), config_file.as_os_str()]).arg(format!("--{KEEPER_FLAG}"));
        Ok(command.stdin(OwnedFd::from(own_end.try_clone()?)).exec())
    };
    // A container may lack /proc.
    drop(exec(Path::new("/proc/self/exe")));
    exec(successor).unwrap_or_else(|error| error)
}

/// Gives the exit status to end with.
pub fn run() -> io::Result<i32> {
    prctl::set_name(c"vpnrr")?;
    let mut announcements = UnixStream::from(io::stdin().as_fd().try_clone_to_owned()?);
    announcements.set_nonblocking(true)?;
    let mut current = newest(&mut announcements).ok_or_else(|| io::Error::other("there is no process to keep"))?;
    loop {
        // As process 1 of a container it inherits every orphan.
        loop {
            let ended = waitpid(None, Some(WaitPidFlag::WNOHANG))?;
            // A process names its successor before it ends.
            current = newest(&mut announcements).unwrap_or(current);
            match ended {
                WaitStatus::StillAlive => break,
                WaitStatus::Exited(pid, code) if pid == current => return Ok(code),
                WaitStatus::Signaled(pid, signal, _) if pid == current => return Ok(128 + signal as i32),
                _ => {}
            }
        }
        let signal = awaited().wait()?;
        current = newest(&mut announcements).unwrap_or(current);
        if signal != Signal::SIGCHLD {
            current = pass_on(signal, current, &mut announcements);
        }
    }
}

/// A process that has named its successor meanwhile may no longer read its signals. Gives the newest process.
fn pass_on(signal: Signal, mut current: Pid, announcements: &mut UnixStream) -> Pid {
    loop {
        // It fails only for a process that has ended, which the next wait finds.
        let _ = signal::kill(current, signal);
        let Some(successor) = newest(announcements) else { return current };
        current = successor;
    }
}

fn newest(announcements: &mut UnixStream) -> Option<Pid> {
    let mut lines = Vec::new();
    // It ends with an error when nothing more is there, and keeps what it has read.
    let _ = announcements.read_to_end(&mut lines);
    str::from_utf8(&lines).ok()?.lines().last()?.parse().ok().map(Pid::from_raw)
}
