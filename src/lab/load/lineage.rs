//! Which process has a reflector's routes. After `vpnrr upgrade` the first one is only a keeper, and each successor is
//! the child of its predecessor until that ends, and then the keeper's.

use std::collections::VecDeque;
use std::fs;
use std::time::Duration;

use libc::pid_t;

use crate::control::upgrade::SUCCESSOR_FLAG;
use crate::control::upgrade::keeper::KEEPER_FLAG;

/// Fields of `/proc/PID/stat`, as proc(5) numbers them.
const PARENT: usize = 4;
const CHILDREN_USER_TIME: usize = 16;
const CHILDREN_SYSTEM_TIME: usize = 17;
const START_TIME: usize = 22;

/// `first` itself, unless it has made way. During an upgrade it is the old process, for as long as that lives.
pub fn holder(first: pid_t) -> Option<pid_t> {
    // A process has no arguments while it ends, or turns into the keeper.
    let words = arguments(first);
    if !words.is_empty() && !is_run_with(&words, KEEPER_FLAG) {
        return Some(first);
    }
    descendants(first).into_iter().find(|pid| is_run_with(&arguments(*pid), SUCCESSOR_FLAG))
}

/// Parents come before their children. `/proc/PID/task/TID/children` would be quicker, but many kernels lack it.
pub fn descendants(first: pid_t) -> Vec<pid_t> {
    let entries = fs::read_dir("/proc").into_iter().flatten().flatten();
    let pids = entries.filter_map(|entry| entry.file_name().to_str()?.parse().ok());
    let mut others: Vec<(pid_t, u64)> = pids.filter_map(|pid| Some((pid, stat(pid, PARENT)?))).collect();
    let (mut found, mut parents) = (Vec::new(), VecDeque::from([first]));
    while let Some(next) = parents.pop_front() {
        for (child, _) in others.extract_if(.., |(_, parent)| *parent == next as u64) {
            found.push(child);
            parents.push_back(child);
        }
    }
    found
}

/// The CPU time of the children that have ended and were waited for.
pub fn cpu_of_ended_children(pid: pid_t) -> Option<Duration> {
    Some(from_ticks(stat(pid, CHILDREN_USER_TIME)? + stat(pid, CHILDREN_SYSTEM_TIME)?))
}

/// Counted from the machine's boot.
pub fn start_time(pid: pid_t) -> Option<Duration> {
    stat(pid, START_TIME).map(from_ticks)
}

fn arguments(pid: pid_t) -> Vec<String> {
    let line = fs::read(format!("/proc/{pid}/cmdline")).unwrap_or_default();
    String::from_utf8_lossy(&line).split_terminator('\0').map(str::to_owned).collect()
}

fn is_run_with(arguments: &[String], flag: &str) -> bool {
    matches!(arguments, [_, command, .., last] if command == "run" && last.strip_prefix("--") == Some(flag))
}

fn stat(pid: pid_t, field: usize) -> Option<u64> {
    let line = fs::read_to_string(format!("/proc/{pid}/stat")).ok()?;
    // The second field is the name in brackets, which may hold anything.
    line.rsplit_once(") ")?.1.split(' ').nth(field - 3)?.parse().ok()
}

fn from_ticks(ticks: u64) -> Duration {
    // SAFETY: `sysconf` takes no pointers.
    let ticks_per_second = unsafe { libc::sysconf(libc::_SC_CLK_TCK) };
    Duration::from_secs(ticks) / ticks_per_second as u32
}
