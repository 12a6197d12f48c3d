//! The CPU time and memory of a reflector on this machine, which upgrades may move from process to process.

use std::time::Duration;
use std::{fs, io};

use libc::pid_t;

use super::lineage;

/// Known by its first process.
#[derive(Clone, Copy, Debug)]
pub struct Process {
    pid: pid_t,
}

/// The CPU time of one thread of the process that has the routes.
#[derive(Clone, Copy, Debug)]
pub(super) struct ThreadTime {
    pid: pid_t,
    cpu: Duration,
    /// Counted from the machine's boot.
    at: Duration,
}

impl ThreadTime {
    /// The CPU time, and the span in which it was spent. After an upgrade, that is the life of the new process.
    pub(super) fn since(self, earlier: Self) -> Option<(Duration, Duration)> {
        if self.pid == earlier.pid {
            return Some((self.cpu.saturating_sub(earlier.cpu), self.at.saturating_sub(earlier.at)));
        }
        Some((self.cpu, self.at.saturating_sub(lineage::start_time(self.pid)?)))
    }
}

impl Process {
    pub fn new(pid: u32) -> io::Result<Self> {
        // Zero and below would address whole groups of processes.
        let pid = pid_t::try_from(pid).ok().filter(|pid| *pid > 0).ok_or(io::ErrorKind::InvalidInput)?;
        cpu_clock(pid).map(|_| Self { pid })
    }

    /// User and system time, over all threads. It counts on through upgrades.
    pub(super) fn cpu(self) -> Option<Duration> {
        let cpu = |pid| read_clock(cpu_clock(pid).ok()?);
        let first = cpu(self.pid)?;
        if lineage::holder(self.pid)? == self.pid {
            return Some(first);
        }
        let living: Duration = lineage::descendants(self.pid).into_iter().filter_map(cpu).sum();
        Some(first + living + lineage::cpu_of_ended_children(self.pid)?)
    }

    pub(super) fn thread_time(self, name: &str) -> Option<ThreadTime> {
        let pid = lineage::holder(self.pid)?;
        let mut tasks = fs::read_dir(format!("/proc/{pid}/task")).ok()?.flatten().map(|task| task.path());
        let task = tasks.find(|task| fs::read_to_string(task.join("comm")).is_ok_and(|it| it.trim_end() == name))?;
        let nanoseconds = fs::read_to_string(task.join("schedstat")).ok()?.split(' ').next()?.parse().ok()?;
        Some(ThreadTime { pid, cpu: Duration::from_nanos(nanoseconds), at: read_clock(libc::CLOCK_BOOTTIME)? })
    }

    pub(super) fn rss(self) -> Option<u64> {
        self.bytes("VmRSS:")
    }

    pub(super) fn peak_rss(self) -> Option<u64> {
        self.bytes("VmHWM:")
    }

    /// Sends SIGHUP, unless the process has no handler for it and would die. The result says whether it was sent.
    /// A keeper passes it on.
    pub(super) fn reload(self) -> bool {
        let has_hangup = |key| {
            let mask = self.status(key).and_then(|mask| u64::from_str_radix(&mask, 16).ok());
            mask.is_some_and(|mask| mask >> (libc::SIGHUP - 1) & 1 == 1)
        };
        // A process that reads its signals from a descriptor blocks them.
        if !has_hangup("SigCgt:") && !has_hangup("SigBlk:") {
            return false;
        }
        // SAFETY: `kill` takes no pointers, and the id is that of a single process.
        unsafe { libc::kill(self.pid, libc::SIGHUP) == 0 }
    }

    fn bytes(self, key: &str) -> Option<u64> {
        Some(self.status(key)?.parse::<u64>().ok()? * 1024)
    }

    /// Of the process that has the routes.
    fn status(self, key: &str) -> Option<String> {
        let status = fs::read_to_string(format!("/proc/{}/status", lineage::holder(self.pid)?)).ok()?;
        Some(status.lines().find_map(|line| line.strip_prefix(key))?.split_whitespace().next()?.to_owned())
    }
}

/// `None` if there is no process, or one has ended.
pub(super) fn total_cpu(processes: &[Process]) -> Option<Duration> {
    if processes.is_empty() { None } else { processes.iter().copied().map(Process::cpu).sum() }
}

pub(super) fn largest(processes: &[Process], size: fn(Process) -> Option<u64>) -> Option<u64> {
    processes.iter().copied().filter_map(size).max()
}

/// User and system time of the calling thread.
pub(super) fn own_cpu() -> Duration {
    read_clock(libc::CLOCK_THREAD_CPUTIME_ID).unwrap_or_default()
}

fn cpu_clock(pid: pid_t) -> io::Result<libc::clockid_t> {
    let mut clock = 0;
    // SAFETY: `clock` is a valid place for the result.
    match unsafe { libc::clock_getcpuclockid(pid, &mut clock) } {
        0 => Ok(clock),
        code => Err(io::Error::from_raw_os_error(code)),
    }
}

fn read_clock(clock: libc::clockid_t) -> Option<Duration> {
    let mut time = libc::timespec::default();
    // SAFETY: `time` is a valid place for the result.
    let read = unsafe { libc::clock_gettime(clock, &mut time) } == 0;
    read.then(|| Duration::new(time.tv_sec as u64, time.tv_nsec as u32))
}
